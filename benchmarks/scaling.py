"""How the default preset scales with size and over small files, and the cost of starting.

    UPSCALE_DATA=FOLDER python benchmarks/scaling.py

Large images are mosaics of kodak. Runs alternate, and times are medians.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import cpu_name, mosaic, photos, show
from PIL import Image

import upscale

Row = tuple[str, str]

IMPORTS = "import click, joblib, llvmlite.binding, numpy, PIL.Image, pydantic.main, yaml"
"""The libraries that enlarging a JPEG needs."""


def medians(*jobs: Callable[[], Any], rounds: int = 3) -> list[float]:
    def timed(job: Callable[[], Any]) -> float:
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return np.median([list(map(timed, jobs)) for _ in range(rounds)], axis=0).tolist()


def python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def size_and_files(folder: Path) -> Iterator[Row]:
    small, large = mosaic(1562, 1536), mosaic(6000, 4000)
    upscale.resize(small)
    little, much = medians(*(partial(upscale.resize, image, jobs=2) for image in (small, large)))
    growth = much / large.size / (little / small.size) - 1
    yield "Time per pixel, from 2.4 to 24 megapixels", f"{growth:+.0%}"

    (folder / "many").mkdir()
    for number, photo in enumerate(photos("kodak") * 3):
        Image.fromarray(photo).reduce(2).save(folder / f"many/{number}.jpg", quality=90)
    batch = partial(upscale.resize_folder, folder / "many", overwrite=True)
    one, two = medians(partial(batch, jobs=1), partial(batch, jobs=2))
    yield "Two workers against one, 72 JPEGs of 384x256", f"{one / two:.2f} times as fast"


def starting(folder: Path) -> Iterator[Row]:
    Image.fromarray(photos("kodak")[0][:480, :640]).save(folder / "small.jpg", quality=90)
    command = partial(python, "-m", "upscale", folder / "small.jpg", "--overwrite")
    command()
    ours, imports = medians(command, partial(python, "-c", IMPORTS), rounds=9)
    yield "The command on a 640x480 JPEG", f"{ours:.2f} s, {ours / imports:.1f} times `{IMPORTS}`"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = [*starting(Path(scratch)), *size_and_files(Path(scratch))]
    show(f"`photo` at x2, on {cpu_name()}", ["Figure", "Measured"], rows)
