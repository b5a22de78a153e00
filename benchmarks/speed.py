"""Time every preset beside its peers on kodak, and plot quality against time.

    UPSCALE_DATA=FOLDER python benchmarks/speed.py [--plot docs/images/speed.png]

The methods take turns on each photo, warm, and times are medians over the photos. PSNR is of luma,
after halving with the bicubic sensor, which the presets are not told. Memory is the peak that one
x2 call adds to a fresh process (Linux only).
"""

import argparse
import multiprocessing
import re
import time
from pathlib import Path

import numpy as np
from common import cpu_name, photos, show
from peers import BASELINE, METHODS, PRESETS, Pixels

from upscale import Sensor
from upscale.core.grid import scaled_size
from upscale.evaluation import metrics
from upscale.jobs.resize import measure

FACTORS = (2, 2.5, 4)


def median_seconds(images: list[Pixels], factor: float) -> dict[str, float]:
    seconds: dict[str, list[float]] = {name: [] for name in METHODS}
    warm = set()
    for image in images:
        for name, method in METHODS.items():
            job = method(image, scaled_size(image.shape[1::-1], factor))
            if (name, image.shape) not in warm:
                warm.add((name, image.shape))
                job()
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return {name: float(np.median(each)) for name, each in seconds.items()}


def mean_psnr(name: str, images: list[Pixels]) -> float:
    scores = []
    for truth in images:
        size = truth.shape[1::-1]
        small = measure(truth, scaled_size(size, 0.5), Sensor(shape="bicubic"))
        result = METHODS[name](np.rint(small.clip(0, 255)).astype(np.uint8), size)()
        scores.append(
            metrics.psnr(*(metrics.luma(np.asarray(a)[2:-2, 2:-2]) for a in (result, truth)))
        )
    return float(np.mean(scores))


def added_megabytes(name: str, image: Pixels) -> float:
    def status(key: str) -> int:
        return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    METHODS[name](image[:32, :32].copy(), (64, 64))()
    job = METHODS[name](image, scaled_size(image.shape[1::-1], 2))
    Path("/proc/self/clear_refs").write_text("5")  # Forget the peak so far.
    before = status("VmRSS")
    job()
    return (status("VmHWM") - before) / 1024


def plot(ratios: dict[str, float], scores: dict[str, float], path: Path) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(figsize=(7.5, 4.2), layout="constrained")
    for name in METHODS:
        colour = "#c2410c" if name in PRESETS else "#64748b"
        axes.scatter(ratios[name], scores[name], color=colour)
        below = name in ("fast", "crisp", "pic-scale Lanczos", BASELINE, "scipy.ndimage")
        place = {"xytext": (0, -14 if below else 7), "textcoords": "offset points", "ha": "center"}
        axes.annotate(name, (ratios[name], scores[name]), color=colour, fontsize=9, **place)
    axes.set(xscale="log", xlabel=f"Time at x2, as a ratio to {BASELINE}", ylabel="PSNR, dB")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(0.1)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--plot", type=Path, help="where to write the plot")
    arguments, images = parser.parse_args(), photos("kodak")
    times = [median_seconds(images, factor) for factor in FACTORS]
    scores = {name: mean_psnr(name, images) for name in METHODS}
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        memory = {name: pool.apply(added_megabytes, (name, images[0])) for name in METHODS}
    show(
        f"Milliseconds, and in brackets the ratio to {BASELINE}, on {cpu_name()}",
        ["Method", *(f"x{factor}" for factor in FACTORS), "Peak MB", "PSNR"],
        (
            [
                f"`{name}`" if name in PRESETS else name,
                *(f"{1e3 * t[name]:.1f} ({t[name] / t[BASELINE]:.2f})" for t in times),
                f"{memory[name]:.0f}",
                f"{scores[name]:.2f}",
            ]
            for name in METHODS
        ),
    )
    if arguments.plot:
        plot({name: t / times[0][BASELINE] for name, t in times[0].items()}, scores, arguments.plot)


if __name__ == "__main__":
    main()
