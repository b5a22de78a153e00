"""Time `--network` against the same network alone in the same runtime, and measure its memory.

UPSCALE_DATA=FOLDER python benchmarks/network.py [--memory]

Times are those of the CPU on one thread, and the least of three runs that take turns. The network
alone gets the whole picture at once, which spares it the margins of tiles.
"""

import importlib.util
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from common import cpu_name, data_folder, mosaic, show
from PIL import Image
from programs import Command

import upscale

CASES = [((320, 240), 2), ((640, 480), 4)]


def by_opencv(model: Path) -> Callable[[np.ndarray], np.ndarray]:
    cv2.setNumThreads(1)
    net = cv2.dnn.readNetFromONNX(str(model))

    def run(planes: np.ndarray) -> np.ndarray:
        net.setInput(planes[None])
        return net.forward()[0]

    return run


def by_ncnn(model: Path) -> Callable[[np.ndarray], np.ndarray]:
    import ncnn

    net = ncnn.Net()
    net.opt.num_threads = 1
    net.load_param(str(model))
    net.load_model(str(model.with_suffix(".bin")))

    def run(planes: np.ndarray) -> np.ndarray:
        extractor = net.create_extractor()
        extractor.input("data", ncnn.Mat(planes))
        return np.array(extractor.extract("output")[1])

    return run


def alone(run: Callable[[np.ndarray], np.ndarray], photo: np.ndarray) -> np.ndarray:
    large = run(np.ascontiguousarray(np.moveaxis(photo, 2, 0), np.float32) / 255)
    return np.uint8(np.moveaxis(large, 0, 2).clip(0, 1) * 255 + 0.5)


def seconds(work: Callable[[np.ndarray], object], photo: np.ndarray) -> float:
    start = time.process_time()
    work(photo)
    return time.process_time() - start


def timed(model: Path, size: tuple[int, int], factor: int) -> list[str]:
    config = {"extends": "photo", "network": {"model": model}}
    run, photo = (by_opencv if model.suffix == ".onnx" else by_ncnn)(model), mosaic(*size)
    both = partial(alone, run), partial(upscale.resize, scale=factor, config=config, jobs=1)
    theirs, ours = np.min([[seconds(work, photo) for work in both] for _ in range(3)], axis=0)
    label = f"{size[0]}x{size[1]} at x{factor}"
    return [model.name, label, f"{theirs:.1f} s", f"{ours:.1f} s", f"{ours / theirs:.2f}"]


def memory(model: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(mosaic(4000, 3000)).save(photo := Path(folder, "photo.jpg"), quality=92)
        words = [sys.executable, "-m", "upscale", photo, "-s", 4, "-j", 2, "--network", model]
        return [model.name, f"{Command(words, dict(os.environ)).usage().megabytes:.0f} MB"]


if __name__ == "__main__":
    suffixes = ["onnx", *["param"] * bool(importlib.util.find_spec("ncnn"))]
    models = [data_folder() / f"networks/general-x4.{suffix}" for suffix in suffixes]
    rows = (timed(model, *case) for model in models for case in CASES)
    show(cpu_name(), ["Model", "Input", "The network alone", "`--network`", "Ratio"], rows)
    if "--memory" in sys.argv:  # It takes some minutes for each model.
        show("12 megapixels at x4, on 2 workers", ["Model", "Peak memory"], map(memory, models))
