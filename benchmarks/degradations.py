"""Score and time the default on pictures with degradations that their files do not state.

    UPSCALE_DATA=FOLDER python benchmarks/degradations.py

Each image of set14 is halved, degraded by Pillow, and enlarged with nothing set.
"""

import io
import time
from collections.abc import Callable, Iterator

import numpy as np
from common import cpu_name, photos, show
from PIL import Image, ImageFilter
from scipy import ndimage

import upscale
from upscale.evaluation.metrics import luma, psnr

LUMA = [0.299, 0.587, 0.114]


def saved(image: Image.Image, kind: str, quality: int) -> Image.Image:
    image.save(file := io.BytesIO(), kind, quality=quality)
    return Image.open(file)


def copied(image: Image.Image, quality: int) -> Image.Image:
    """The pixels of a JPEG, without its tables."""
    return Image.fromarray(np.asarray(saved(image, "JPEG", quality)))


def scaled(image: Image.Image, factor: float, kernel: str = "BICUBIC") -> Image.Image:
    size = round(image.width * factor), round(image.height * factor)
    return image.resize(size, Image.Resampling[kernel])


def by_way_of(truth: Image.Image, factor: float, quality: int) -> Image.Image:
    between = copied(scaled(truth, factor / 2, "LANCZOS"), quality)
    return saved(between.resize(scaled(truth, 0.5).size), "JPEG", 90)


def grainy(image: Image.Image) -> Image.Image:
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=image.size[::-1]), 0.7)
    pixels = image + 8 * grain[..., None] / grain.std()
    return saved(Image.fromarray(pixels.round().clip(0, 255).astype(np.uint8)), "JPEG", 85)


def dithered(image: Image.Image) -> Image.Image:
    return image.quantize(palette=image.quantize(48)).convert("RGB")


DEGRADATIONS: dict[str, Callable[[Image.Image], Image.Image]] = {
    "JPEG 55 as a PNG": lambda t: copied(scaled(t, 0.5), 55),
    "JPEG 55 inside JPEG 95": lambda t: saved(copied(scaled(t, 0.5), 55), "JPEG", 95),
    "JPEG 40, reduced 1.3 times": lambda t: by_way_of(t, 1.3, 40),
    "JPEG 70, enlarged 1.6 times": lambda t: by_way_of(t, 1 / 1.6, 70),
    "Enlarged 2 times in blocks": lambda t: scaled(scaled(t, 0.25), 2, "NEAREST"),
    "WebP 50": lambda t: saved(scaled(t, 0.5), "WEBP", 50),
    "AVIF 45": lambda t: saved(scaled(t, 0.5), "AVIF", 45),
    "48 colours, dithered": lambda t: dithered(scaled(t, 0.5)),
    "Oversharpened, JPEG 75": lambda t: saved(
        scaled(t, 0.5, "LANCZOS").filter(ImageFilter.UnsharpMask(1, 130, 0)), "JPEG", 75
    ),
    "Coarse grain, JPEG 85": lambda t: grainy(scaled(t, 0.5)),
    "Reduced without a filter, JPEG 88": lambda t: saved(
        t.transform(scaled(t, 0.5).size, Image.AFFINE, (2, 0, 0, 0, 2, 0), Image.BICUBIC),
        "JPEG",
        88,
    ),
}


def timed(work: Callable[..., Image.Image], *arguments: object) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    result = work(*arguments)
    seconds = time.perf_counter() - start
    return np.asarray(result), seconds


def rows() -> Iterator[list[str]]:
    truths = [Image.fromarray(p[: len(p) // 4 * 4, : p.shape[1] // 4 * 4]) for p in photos("set14")]
    large = [Image.fromarray(photo) for photo in photos("kodak")[::8]]
    for name, degrade in DEGRADATIONS.items():
        gains, coverage, ratios = [], [], []
        for truth in (each.convert("RGB") for each in truths):
            small = degrade(truth)
            result, bound = upscale.resize_with_uncertainty(small)
            ours, theirs = (
                psnr(*(luma(np.asarray(each))[2:-2, 2:-2] for each in (enlarged, truth)))
                for enlarged in (result, scaled(small, 2, "LANCZOS"))
            )
            gains.append(ours - theirs)
            coverage.append(
                np.mean(np.abs(np.subtract(result, truth, dtype=float) @ LUMA) <= bound)
            )
        for image in (degrade(scaled(photo, 2, "LANCZOS")) for photo in large):
            upscale.resize(image)
            ratios.append(timed(upscale.resize, image)[1] / timed(scaled, image, 2, "LANCZOS")[1])
        cells = f"{np.mean(gains):+.2f}", f"{min(gains):+.2f}", f"{np.mean(coverage):.0%}"
        yield [name, *cells, f"{np.median(ratios):.1f}"]


if __name__ == "__main__":
    header = [
        "Degradation",
        "Mean gain",
        "Least",
        "Inside the 90% interval",
        "Time against Lanczos",
    ]
    show(f"`photo` over Lanczos at x2, in dB, on {cpu_name()}", header, rows())
