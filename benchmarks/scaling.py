"""How the default preset scales with workers and size, and what the command costs to start.

    UPSCALE_DATA=FOLDER python benchmarks/scaling.py

Large images are mosaics of kodak. Runs alternate, and times are medians. It needs Linux.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import photos, show
from PIL import Image

import upscale

Row = tuple[str, str]


def medians(*jobs: Callable[[], Any], rounds: int = 3) -> list[float]:
    def timed(job: Callable[[], Any]) -> float:
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return np.median([list(map(timed, jobs)) for _ in range(rounds)], axis=0).tolist()


def python(*arguments: object, **environment: str) -> None:
    subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        check=True,
        capture_output=True,
    )


def mosaic(width: int, height: int) -> np.ndarray:
    """Strips of every photo, so that a small mosaic has the same content as a large one."""
    strips = [(p if p.shape[1] == 768 else p.swapaxes(0, 1))[224:288] for p in photos("kodak")]
    column = np.vstack(strips)
    return np.pad(column, ((0, height), (0, width), (0, 0)), "symmetric")[:height, :width].copy()


def workers_and_size(folder: Path) -> Iterator[Row]:
    small, large = mosaic(1562, 1536), mosaic(6000, 4000)
    upscale.resize(small)
    little, two, one = medians(
        *(partial(upscale.resize, i, jobs=j) for i, j in ((small, 2), (large, 2), (large, 1)))
    )
    yield "Two workers against one, 24 megapixels", f"{one / two:.2f} times as fast"
    growth = two / large.size / (little / small.size) - 1
    yield "Time per pixel, from 2.4 to 24 megapixels", f"{growth:+.0%}"

    (folder / "many").mkdir()
    for number, photo in enumerate(photos("kodak") * 3):
        Image.fromarray(photo).reduce(2).save(folder / f"many/{number}.jpg", quality=90)
    batch = partial(upscale.resize_folder, folder / "many", overwrite=True)
    one, two = medians(partial(batch, jobs=1), partial(batch, jobs=2))
    yield "Two workers against one, 72 JPEGs of 384x256", f"{one / two:.2f} times as fast"

    report = "Path(sys.argv[2]).write_text(Path('/proc/self/status').read_text())"
    code = (
        f"import sys, upscale; from pathlib import Path; upscale.resize_file(sys.argv[1]); {report}"
    )
    for extension in "jpg", "png", "tif":
        Image.fromarray(large).save(folder / f"large.{extension}", compress_level=1)
        python("-c", code, folder / f"large.{extension}", folder / "status")
        peak = int((folder / "status").read_text().split("VmHWM:")[1].split()[0]) * 1024
        yield f"Peak memory, 24 megapixels at x2, `.{extension}` to file", f"{peak / 1e6:.0f} MB"


def starting(folder: Path) -> Iterator[Row]:
    Image.fromarray(photos("kodak")[0][:480, :640]).save(folder / "small.jpg", quality=90)
    command = partial(python, "-m", "upscale", folder / "small.jpg", "--overwrite")
    command()
    ours, imports = medians(command, partial(python, "-c", "import numba, cv2, joblib"), rounds=9)
    yield (
        "The command on a 640x480 JPEG",
        f"{ours:.2f} s, {ours / imports:.1f} times `import numba, cv2, joblib`",
    )
    (first,) = medians(partial(command, NUMBA_CACHE_DIR=str(folder / "cache")), rounds=1)
    yield "Its first run, which compiles", f"{first:.0f} s"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = [*starting(Path(scratch)), *workers_and_size(Path(scratch))]
    show("`photo` at x2", ["Figure", "Measured"], rows)
