"""What the benchmarks share: the reference images, the CPU's name, and tables in Markdown."""

import os
import platform
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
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


def landscapes() -> list[NDArray[np.uint8]]:
    """Kodak's photos, all at 768x512."""
    return [p if p.shape[1] > len(p) else np.rot90(p).copy() for p in photos("kodak")]


def mosaic(width: int, height: int) -> NDArray[np.uint8]:
    """A mosaic of strips of every photo, so that a small one has the content of a large one."""
    column = np.vstack([photo[224:288] for photo in landscapes()])
    more = (0, max(height - len(column), 0)), (0, max(width - column.shape[1], 0)), (0, 0)
    return np.pad(column, more, "symmetric")[:height, :width].copy()


def cpu_name() -> str:
    """The CPU's name, on Linux with its widest vectors. A virtual machine may give a family."""
    with suppress(OSError, IndexError):
        info = Path("/proc/cpuinfo").read_text()
        name = re.findall(r"model name\s*: (.*)", info)[0]
        return name + (" with AVX-512" if "avx512f" in info else " with AVX2" * ("avx2" in info))
    return platform.processor() or platform.machine()


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
