"""Score and time the recovery behind unusual sensors that are declared, and measure its memory.

UPSCALE_DATA=FOLDER python benchmarks/sensors.py
"""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np
from common import cpu_name, landscapes, mosaic, photos, show

import upscale
from upscale.evaluation.methods import BASELINE
from upscale.evaluation.scoring import Protocol, mean_scores, score_photo

PRESETS = ("fast", "photo")
SENSORS = {
    "`motion: [5, 0]`": upscale.Sensor(motion=(5, 0), noise=1),
    "`motion: [8, 3]`": upscale.Sensor(motion=(8, 3), noise=1),
    "`defocus: 2.5`": upscale.Sensor(defocus=2.5, noise=1),
    "A box with `blur: [1.5, 0.3]`": upscale.Sensor(shape="box", blur=(1.5, 0.3), noise=1),
    "A ghost, 2 pixels off": upscale.Sensor(weights=[[3, 0, 1]], cells=1, noise=1),
}
TIMED = SENSORS | {"`motion: [30, 8]`": upscale.Sensor(motion=(30, 8), noise=1)}


def gains() -> Iterator[list[str]]:
    for name, sensor in SENSORS.items():
        configs = {preset: upscale.load_config(preset, sensor=sensor) for preset in PRESETS}
        random, protocol = np.random.default_rng(0), Protocol(2, sensor, None)
        means = mean_scores([score_photo(x, protocol, configs, random) for x in photos("set14")])
        yield [name, *(f"{means[each].psnr - means[BASELINE].psnr:+.2f}" for each in PRESETS)]


def seconds(photo: np.ndarray, sensor: upscale.Sensor | None) -> float:
    start = time.perf_counter()
    upscale.resize(photo, sensor=sensor)
    return time.perf_counter() - start


def times() -> Iterator[list[str]]:
    some = landscapes()[::8]
    for name, sensor in TIMED.items():
        seconds(some[0], sensor)
        pairs = np.array([(seconds(photo, sensor), seconds(photo, None)) for photo in some])
        yield [name, f"{np.median(pairs[:, 0]):.2f}", f"{np.median(pairs[:, 0] / pairs[:, 1]):.0f}"]


def memory() -> Iterator[list[str]]:
    for side in 1152, 2304:
        photo = mosaic(side, side)
        tracemalloc.start()
        result = upscale.resize(photo, sensor={"motion": (4, -3)})
        peak = tracemalloc.get_traced_memory()[1] - result.nbytes
        tracemalloc.stop()
        yield [f"{side}x{side}", f"{peak / 1e6:.0f}"]


if __name__ == "__main__":
    show("Set14 at x2: dB over Lanczos", ["Sensor", *(f"`{name}`" for name in PRESETS)], gains())
    show(f"768x512 at x2, on {cpu_name()}", ["Sensor", "Seconds", "Plain enlargements"], times())
    show("Memory beside the result", ["Input", "Peak MB"], memory())
