"""Score the presets on what real cameras recorded, against Lanczos.

    UPSCALE_DATA=FOLDER python benchmarks/cameras.py

`FOLDER/zoom/NAME` has `small/` and `large/`: each scene at two focal lengths. `FOLDER/camera` has
JPEG files without a truth. `FOLDER/noise/NAME` has `noisy/`, and the `mean/` of many such shots.
"""

import io
from collections.abc import Iterator

import numpy as np
from common import data_folder, photos, show
from PIL import ExifTags, Image
from scipy import ndimage

import upscale
from upscale.evaluation.metrics import luma, psnr

PRESETS = ("fast", "photo", "best")
LUMA = [0.299, 0.587, 0.114]
NO_LENS = {"blur": 0.01, "sharpening": 0}
LOSS = 0.3
"""The dB below Lanczos at which a photo counts as losing."""


def as_a_camera_saves(pixels: np.ndarray) -> Image.Image:
    exif, file = Image.Exif(), io.BytesIO()
    exif[ExifTags.Base.Make] = "Any"
    Image.fromarray(pixels).save(file, "JPEG", quality=97, subsampling=0, exif=exif)
    return Image.open(file)


def pairs() -> Iterator[list[str]]:
    for name in "realsr", "drealsr":
        truths = photos(f"zoom/{name}/large")
        for kind, opened in ("a camera's JPEG", as_a_camera_saves), ("bare PNG", Image.fromarray):
            gains, coverage = {preset: [] for preset in PRESETS}, []
            for small, truth in zip(map(opened, photos(f"zoom/{name}/small")), truths, strict=True):
                baseline = score(small.resize(truth.shape[1::-1], Image.Resampling.LANCZOS), truth)
                for preset, found in gains.items():
                    found.append(score(upscale.resize(small, 4, config=preset), truth) - baseline)
                result, bound = upscale.resize_with_uncertainty(small, 4)
                coverage.append(np.mean(np.abs(np.asarray(result) @ LUMA - truth @ LUMA) <= bound))
            cells = (f"{np.mean(g):+.2f} ({np.sum(np.less(g, -LOSS))})" for g in gains.values())
            yield [f"{name}, {len(truths)} pairs", kind, *cells, f"{np.mean(coverage):.0%}"]


def score(result: Image.Image, truth: np.ndarray) -> float:
    return psnr(*(luma(np.asarray(each))[4:-4, 4:-4] for each in (result, truth)))


def noise() -> Iterator[list[str]]:
    """Rows of gains over the noisy photos in the PSNR of RGB, at x1 and by a plain x2."""
    for name in "cc15", "polyu":
        gains, coverage = [], []
        files = sorted((data_folder() / "noise" / name / "noisy").iterdir())
        means = sorted((data_folder() / "noise" / name / "mean").iterdir())
        for noisy, mean in zip(map(Image.open, files), map(Image.open, means), strict=True):
            cleaned, bound = upscale.resize_with_uncertainty(noisy, 1, sensor=NO_LENS)
            default = upscale.resize(noisy).resize(mean.size, Image.Resampling.LANCZOS)
            before, *after = (
                psnr(np.asarray(x, float), np.asarray(mean)) for x in (noisy, cleaned, default)
            )
            gains.append(np.subtract(after, before))
            errors = np.asarray(cleaned) @ LUMA - np.asarray(mean) @ LUMA
            coverage.append(np.mean(np.abs(errors) <= bound))
        cells = (f"{np.mean(g):+.2f} ({np.sum(g < -LOSS)})" for g in np.transpose(gains))
        yield [f"{name}, {len(files)} photos", *cells, f"{np.mean(coverage):.0%}"]


def looks() -> Iterator[list[str]]:
    """Rows of ratios to Lanczos at x3: the gradient's 99th percentile, and middling texture."""
    for path in sorted((data_folder() / "camera").glob("*.jpg")):
        photo = Image.open(path)
        ours = upscale.resize(photo, 3)
        planes = [luma(np.asarray(x)) for x in (ours, photo.resize(ours.size, Image.LANCZOS))]
        steepest = [np.quantile(np.hypot(*np.gradient(plane)), 0.99) for plane in planes]
        mine, theirs = map(contrast_by_block, planes)
        low, high = np.quantile(theirs, [0.25, 0.75])
        texture = np.mean((mine / theirs)[(theirs >= low) & (theirs < high)])
        yield [path.name, f"{steepest[0] / steepest[1]:.2f}", f"{texture:.2f}"]


def contrast_by_block(plane: np.ndarray, side: int = 48) -> np.ndarray:
    band = ndimage.gaussian_filter(plane, 1.2) - ndimage.gaussian_filter(plane, 3.6)
    blocks = np.lib.stride_tricks.sliding_window_view(band, (side, side))[::side, ::side]
    return blocks.std(axis=(2, 3)) + 1e-3


if __name__ == "__main__":
    header = ["Set", "Given as", *(f"`{name}`" for name in PRESETS), "Inside the 90% interval"]
    show("Gain over Lanczos at x4 in dB, and in brackets the photos that lose", header, pairs())
    show("Real noise", ["Set", "Cleaned", "Default", "Inside the 90% interval"], noise())
    show("`photo` as a ratio to Lanczos", ["Photo", "Edges", "Texture"], looks())
