"""Score the presets on the usual sets, and check the uncertainty map.

    UPSCALE_DATA=FOLDER python benchmarks/quality.py

The protocol is that of `upscale evaluate`. Figures are the mean PSNR of luma, in dB.
"""

from collections.abc import Iterator

import numpy as np
from common import photos, show

import upscale
from upscale.core.grid import scaled_size
from upscale.evaluation.methods import BASELINE
from upscale.evaluation.scoring import Protocol, mean_scores, score_photo
from upscale.jobs.resize import measure

PRESETS = ("fast", "madani", "aqua", "photo", "best")
HEADER = [BASELINE, *(f"`{name}`" for name in PRESETS)]
SENSORS = ("bicubic", "box", "gaussian", "lanczos")
LUMA = [0.299, 0.587, 0.114]


def scores(
    images: str,
    factor: float = 2,
    shape: str = "bicubic",
    blind: bool = False,
    jpeg: int | None = None,
    noise: float | None = None,
) -> list[str]:
    protocol = Protocol(factor, upscale.Sensor(shape=shape, noise=noise), jpeg)
    configs = {name: upscale.load_config(name, sensor=None if blind else shape) for name in PRESETS}
    random = np.random.default_rng(0)
    means = mean_scores([score_photo(photo, protocol, configs, random) for photo in photos(images)])
    return [f"{means[name].psnr:.2f}" for name in (BASELINE, *PRESETS)]


def declared() -> Iterator[list[str]]:
    for images in "set5", "set14":
        for factor in 1.5, 2, 3, 4:
            yield [images, f"x{factor}", "bicubic", *scores(images, factor)]
    for images, sensor in [
        *(("set14", sensor) for sensor in (*SENSORS[1:], "point")),
        ("urban20", "bicubic"),
        ("rings", "box"),
    ]:
        yield [images, "x2", sensor, *scores(images, shape=sensor)]


def blind() -> Iterator[list[str]]:
    for sensor in SENSORS:
        yield [sensor, *scores("set14", shape=sensor, blind=True)]
    for quality in 50, 75, 90:
        yield [f"bicubic, JPEG {quality}", *scores("set14", blind=True, jpeg=quality)]
    yield ["bicubic, noise 5", *scores("set14", blind=True, noise=5)]


def intervals(factor: float) -> list[str]:
    errors, bounds = [], []
    for photo in photos("kodak"):
        truth = photo[: len(photo) // 12 * 12, : photo.shape[1] // 12 * 12]
        size = truth.shape[1::-1]
        small = measure(truth, scaled_size(size, 1 / factor), upscale.Sensor(shape="bicubic"))
        small = np.rint(small.clip(0, 255)).astype(np.uint8)
        result, bound = upscale.resize_with_uncertainty(small, size=size)
        errors.append(np.abs(result @ LUMA - truth @ LUMA).ravel())
        bounds.append(bound.ravel())
    error, bound = np.concatenate(errors), np.concatenate(bounds)
    quarter = np.digitize(bound, np.quantile(bound, [0.25, 0.5, 0.75]))
    means = (f"{error[quarter == k].mean():.1f}" for k in range(4))
    return [f"x{factor}", f"{np.mean(error <= bound):.1%}", ", ".join(means)]


if __name__ == "__main__":
    show("With the sensor declared", ["Set", "Factor", "Sensor", *HEADER], declared())
    show("Blind: set14 at x2", ["Input", *HEADER], blind())
    show(
        "The 90% interval of `photo` on kodak",
        ["Factor", "True pixels inside", "Mean error in levels, from the map's lowest quarter up"],
        map(intervals, (1.5, 2, 3, 4)),
    )
