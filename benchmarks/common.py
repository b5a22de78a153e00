"""What the benchmarks share: the reference images, and tables in Markdown."""

import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image


def data_folder() -> Path:
    """The folder that UPSCALE_DATA names."""
    data = Path(os.environ.get("UPSCALE_DATA", ""))
    if not (data / "kodak").is_dir():
        sys.exit("set UPSCALE_DATA to the folder that holds kodak/ and the other sets of images")
    return data


def photos(name: str) -> list[NDArray[np.uint8]]:
    """The images of a set, grey or RGB."""
    images = map(Image.open, sorted((data_folder() / name).glob("*.png")))
    return [np.asarray(image if image.mode == "L" else image.convert("RGB")) for image in images]


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
