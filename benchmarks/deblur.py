"""Score and time `deblur` on simulated cameras' JPEGs of kodak's photos, and measure its memory.

UPSCALE_DATA=FOLDER python benchmarks/deblur.py
"""

import io
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from common import cpu_name, landscapes, show
from PIL import Image
from programs import Command

import upscale
from upscale.fitting.simulator.blurs import Kind, exposed
from upscale.fitting.simulator.degraded import as_image, as_planes

DEBLUR = {"extends": "photo", "deblur": True}
WIDTHS: dict[Kind, tuple[int, int]] = {
    "shake": (6, 20),
    "defocus": (4, 10),
    "portrait": (5, 10),
    "sharp": (1, 2),
}


def photographed(
    photo: np.ndarray, kind: Kind, width: float, seed: int
) -> tuple[Image.Image, np.ndarray]:
    """A JPEG of the blurred photo, with noise; and the truth's luma."""
    random, (height, length) = np.random.default_rng(seed), photo.shape[:2]
    square = as_planes(np.pad(photo, ((0, length - height), (0, 0), (0, 0)), "symmetric"))
    meant, blurred, _ = exposed(square, kind, width, random)
    noisy = as_image(random.normal(blurred[:, :height], 1.5))
    Image.fromarray(noisy).save(file := io.BytesIO(), "JPEG", quality=92)
    return Image.open(file), cv2.cvtColor(as_image(meant[:, :height]), cv2.COLOR_RGB2GRAY)


def psnr(result: Image.Image, truth: np.ndarray) -> float:
    """At the best whole shift, since a blur does not say where its centre is."""
    inner = truth[24:-24, 24:-24].astype("f4")
    errors = cv2.matchTemplate(np.asarray(result.convert("L"), "f4"), inner, cv2.TM_SQDIFF)
    return float(10 * np.log10(255**2 * inner.size / errors.min()))


def seconds(photo: Image.Image, config: object) -> float:
    start = time.perf_counter()
    upscale.resize(photo, config=config)
    return time.perf_counter() - start


def rows() -> Iterator[list[str]]:
    for kind, widths in WIDTHS.items():
        gains, ratios = [], []
        for seed, (scene, width) in enumerate(
            zip(landscapes()[::2], np.linspace(*widths, 12), strict=True)
        ):
            photo, truth = photographed(scene, kind, width, seed)
            ours = upscale.resize(photo, 1, config=DEBLUR)
            gains.append(psnr(ours, truth) - psnr(photo, truth))
            ratios.append(seconds(photo, DEBLUR) / min(seconds(photo, "photo") for _ in range(3)))
        yield [
            kind,
            f"{np.mean(gains):+.1f}",
            f"{min(gains):+.1f}",
            f"{np.median(ratios):.0f}",
            f"{max(ratios):.0f}",
        ]


def large() -> Iterator[list[str]]:
    scene = cv2.resize(
        np.vstack([np.hstack(landscapes()[k : k + 2]) for k in (0, 2)]), (4000, 3000)
    )
    for width in 20, 300:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "large.jpg")
            photographed(scene, "shake", width, 1)[0].save(source, quality="keep")
            usage = Command(
                [sys.executable, "-m", "upscale", str(source), "--deblur"], dict(os.environ)
            ).usage()
        yield [f"{width} pixels", f"{usage.seconds:.0f}", f"{usage.megabytes:.0f}"]


if __name__ == "__main__":
    header = ["Blur", "Mean gain, dB", "Least gain", "Plain enlargements", "At most"]
    show(f"12 photos of 768x512: gains at x1, and times at x2 on {cpu_name()}", header, rows())
    show("12 megapixels at x2, from file to file", ["Shake", "Seconds", "Peak MB"], large())
