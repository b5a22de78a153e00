"""Rerun the papers' experiments, and print each paper's figure beside ours as Markdown.

    UPSCALE_DATA=FOLDER python benchmarks/papers.py [aqua condat blu sacht madani]

FOLDER holds `classic/` (the usual grey images), `rings/`, `kodak/` and `train/` (other photos).
"""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import data_folder, show
from PIL import Image
from scipy import fft, optimize

from upscale.aqua.local import Classes, local_pass
from upscale.config.schema import Local
from upscale.core.arrays import Plane
from upscale.core.grid import Axis
from upscale.core.sensor import Sensor
from upscale.fitting.madani import fit_to_filter, fit_to_images, snr_against_sinc
from upscale.fitting.sacht import objective, optimal_over, optimise
from upscale.fitting.toeplitz import KernelDesign
from upscale.linear.catalogue import load_kernel
from upscale.linear.error_kernel import error_kernel
from upscale.linear.kernel import Kernel
from upscale.linear.resample import prefilter, resampler
from upscale.linear.warp import warp

# Muresan and Parks, Table III: cubic, then AQua from each start after 0 and 2 iterations.
AQUA = {
    "rings/rings": (22.41, 27.21, 33.26, 19.31, 28.88, 35.11, 33.59),
    "classic/barbara": (30.86, 30.39, 29.58, 31.03, 30.20, 35.27, 34.72),
    "classic/lena": (39.69, 39.34, 39.45, 37.46, 39.47, 39.70, 39.56),
    "classic/baboon": (30.21, 30.16, 30.34, 29.59, 30.25, 30.62, 30.52),
    "classic/peppers": (40.12, 40.04, 40.24, 38.35, 40.21, 40.39, 40.27),
}

# Condat, Table 2. Each gain is over the first method of its half of the table.
CONDAT_HALVES = (
    ("bilinear", "shifted-linear", "condat1-fir", "condat1"),
    ("keys", "bspline3", "condat3"),
)
CONDAT = {
    "lena": ((29.40, 34.87, 35.47, 36.81), (35.29, 38.69, 39.81)),
    "barbara": ((23.84, 25.96, 26.13, 27.32), (25.95, 28.99, 30.55)),
    "boat": ((26.33, 30.59, 31.37, 32.52), (31.21, 34.07, 35.00)),
    "baboon": ((21.98, 24.40, 25.17, 26.23), (25.01, 27.63, 28.64)),
    "cameraman": ((23.29, 26.54, 27.49, 28.64), (27.33, 30.18, 31.23)),
    "peppers": ((28.89, 33.08, 34.36, 35.41), (34.22, 36.83, 37.64)),
}

# Madani, Tables II to IV: bilinear, bicubic, the kernel for the image, the kernel for sinc.
MADANI = {
    "II": {
        "lena": (30.33, 30.44, 32.46, 32.20),
        "baboon": (22.40, 22.52, 22.20, 24.22),
        "barbara": (24.39, 24.42, 24.33, 25.14),
        "peppers": (29.46, 29.46, 31.14, 31.04),
        "boat": (27.68, 27.48, 28.61, 29.71),
        "couple": (27.35, 27.50, 28.04, 28.97),
    },
    "III": {
        "lena": (31.56, 31.72, 35.28, 35.21),
        "baboon": (26.88, 27.26, 26.33, 35.70),
        "barbara": (30.61, 30.74, 30.40, 35.72),
        "peppers": (31.62, 31.82, 37.41, 38.02),
        "boat": (29.91, 30.19, 32.00, 34.87),
        "couple": (29.81, 30.10, 31.44, 34.28),
    },
    "IV": {
        "lena": (30.21, 30.13, 32.29, 30.95),
        "baboon": (21.67, 21.34, 22.50, 21.63),
        "barbara": (23.90, 23.32, 25.10, 22.58),
        "peppers": (28.82, 28.61, 30.64, 29.77),
        "boat": (27.10, 26.93, 28.50, 27.66),
        "couple": (26.92, 26.73, 27.91, 27.08),
    },
}
MADANI_SAMPLES = (0.235, 0.484, 0.235)


def grey(path: Path) -> Plane:
    with Image.open(path) as image:
        return np.asarray(image.convert("L"), np.float32)


def psnr(error: Plane) -> float:
    return 10 * math.log10(255**2 / np.mean(np.square(error, dtype=np.float64)))


def beside(ours: float, paper: float, style: str = ".2f") -> str:
    return f"{ours:{style}} ({paper:{style}})"


def aqua(data: Path) -> None:
    """Rerun AQua's Table III: point samples of a filtered image, on a grid that starts on one."""
    classes, sensor, rows = Classes(Local().window, Local().ridge), Sensor(shape="point"), []
    for name, paper in AQUA.items():
        padded = np.pad(grey(data / f"{name}.png"), (0, 1), "edge")
        truth = (padded[:-1, :-1] + padded[1:, :-1] + padded[:-1, 1:] + padded[1:, 1:]) / 4
        small = truth[::2, ::2].copy()
        grid = tuple(Axis(side, 2 * side, 2, origin=0.25) for side in small.shape)
        results = [resampler(load_kernel("keys"), None, grid)(small)]
        for estimate in results[0], small.repeat(2, axis=0).repeat(2, axis=1), truth:
            for iterations in range(3):
                estimate = local_pass(classes, sensor, grid)(estimate, small)
                estimate[::2, ::2] = small
                if iterations != 1:
                    results.append(estimate)
        scores = (psnr((result - truth)[4:-4, 4:-4]) for result in results)
        rows.append([Path(name).name, *map(beside, scores, paper)])
    starts = (f"({start},{count})" for start in ("3", "0", "HD") for count in (0, 2))
    show("Muresan and Parks, Table III", ["Image", "Cubic", *starts], rows)


def full_turn(image: Plane, name: str, steps: int, hub: float = 10) -> float:
    """The PSNR after a turn in equal steps, inside the disc that never leaves the frame.

    Pixels within `hub` of the pivot are left out. They meet the same phase at every step, and a
    scheme that amplifies anything at that phase diverges there.
    """
    kernel, angle = load_kernel(name), 2 * math.pi / steps
    rotation = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    centre = (np.array(image.shape) - 1) / 2
    matrix = np.column_stack([rotation, centre - rotation @ centre])
    turned = image
    for _ in range(steps):
        turned = warp(prefilter(turned, kernel), kernel, matrix, image.shape)
    distance = np.hypot(*(np.indices(image.shape) - centre[:, None, None]))
    return psnr((turned - image)[(hub <= distance) & (distance <= centre.min())])


def condat(data: Path) -> None:
    for half, names in enumerate(CONDAT_HALVES):
        rows = []
        for image, halves in CONDAT.items():
            pixels, paper = grey(data / "classic" / f"{image}.png"), np.array(halves[half])
            ours = np.array([full_turn(pixels, name, 17) for name in names])
            gains = zip(ours[1:] - ours[0], paper[1:] - paper[0], strict=True)
            same_order = (ours.argsort() == paper.argsort()).all()
            cells = [beside(ours[0], paper[0]), *(beside(*gain, "+.2f") for gain in gains)]
            rows.append([image, *cells, "yes" if same_order else "no"])
        title = f"Condat, Table 2: PSNR after 17 rotations, and gains over {names[0]}"
        show(title, ["Image", *(f"`{name}`" for name in names), "Same order"], rows)
    gains = []
    for image in CONDAT:
        pixels = grey(data / "classic" / f"{image}.png")
        plain, shifted = (full_turn(pixels, name, 17, hub=0) for name in CONDAT_HALVES[0][:2])
        gains.append(f"{shifted - plain:+.2f}")
    show("The gain of shifted linear with the pivot counted", list(CONDAT), [gains])


def blu(data: Path) -> None:
    lena = grey(data / "classic" / "lena.png")
    plain, shifted, keys = (full_turn(lena, n, 15) for n in ("bilinear", "shifted-linear", "keys"))

    def gain(shift: float | None, omega: float = 0.01) -> float:
        error = error_kernel(load_kernel("shifted-linear", shift), omega)
        return 10 * math.log10(error_kernel("bilinear", omega) / error)

    best = optimize.minimize_scalar(lambda shift: -gain(shift), bounds=(0, 0.49)).x
    even = optimize.brentq(lambda omega: gain(None, omega), 1, math.pi) / math.pi
    rows = [
        ["15 rotations of lena: shifted over bilinear, dB", f"{shifted - plain:.2f}", "6.25"],
        ["15 rotations of lena: Keys over bilinear, dB", f"{keys - plain:.2f}", "6.15"],
        ["Asymptotic gain, dB", f"{gain(None):.2f}", "about 8"],
        ["The shift that minimises the error kernel near 0", f"{best:.4f}", "0.2113"],
        ["Better than bilinear up to this share of Nyquist", f"{even:.2f}", "0.75"],
    ]
    show("Blu, Thévenaz and Unser", ["Figure", "Ours", "Paper"], rows)


def translated_about(image: Plane, name: str, seed: int) -> float:
    """The PSNR after 75 random translations, each three of which cancel, less a border."""
    kernel, random, moved = load_kernel(name), np.random.default_rng(seed), image
    for _ in range(25):
        first, second = random.uniform(-1, 1, (2, 2))
        for shift in (first, second, -first - second):
            down, across = (Axis(n, n, 1, by) for n, by in zip(image.shape, shift, strict=True))
            moved = resampler(kernel, None, (down, across))(moved)
    return psnr((moved - image)[16:-16, 16:-16])


def sacht(data: Path) -> None:
    images = [grey(path) for path in sorted((data / "kodak").glob("*.png"))]
    claims = {
        "sacht3": "Best, above the quintics",
        "sacht2": "Above the other cubics. Rings excessively after hundreds of translations",
        **dict.fromkeys(("bspline5", "omoms3", "condat3", "condat2", "bspline3", "condat1"), ""),
        "sacht1": "Rings excessively after hundreds of translations",
    }
    rows = []
    for name, claim in claims.items():
        mean = np.mean([translated_about(image, name, seed) for seed, image in enumerate(images)])
        rows.append([f"`{name}`", f"{mean:.2f}", claim])
    show("Sacht and Nehab, figure 6: 75 translations of kodak", ["Kernel", "PSNR", "Paper"], rows)

    rows = []
    for degree, band in {1: 0.5, 2: 0.34, 3: 0.35}.items():
        published, (found, found_band) = load_kernel(f"sacht{degree}"), optimise(degree)
        cells = [
            beside(objective(optimal_over(band, degree), band), objective(published, band), ".4g"),
            beside(found_band, band, ".3f"),
            beside(objective(found, found_band), objective(published, found_band), ".4g"),
        ]
        rows.append([str(degree), *cells])
    header = [
        "Degree",
        "Objective over their band",
        "Widest admissible band",
        "Objective over ours",
    ]
    show("Sacht and Nehab, appendix A: the optimiser", header, rows)


def antialiased(image: Plane) -> Plane:
    """The ideal low-pass for a reduction by 2, with mirrored borders."""
    spectrum = fft.dctn(image)
    spectrum[len(image) // 2 :] = spectrum[:, image.shape[1] // 2 :] = 0
    return fft.idctn(spectrum)


def doubled(image: Plane, kernel: Kernel) -> Plane:
    """Every second pixel of `image`, enlarged again on the grid whose first pixels coincide."""
    down, across = (Axis(side // 2, side, 2, origin=0.25) for side in image.shape)
    return resampler(kernel, None, (down, across))(np.ascontiguousarray(image[::2, ::2]))


def madani(data: Path) -> None:
    design, point = KernelDesign(4, MADANI_SAMPLES, terms=16), Sensor(shape="point")
    sinc = fit_to_filter(np.sinc, design)
    schemes: list[tuple[str, Kernel | str, str]] = [
        ("Cubic spline", "bspline3", "13.15"),
        (
            "The paper's fit, 4 taps",
            fit_to_filter(np.sinc, KernelDesign(4, MADANI_SAMPLES, flat=False)),
            "20.39",
        ),
        ("Kept flat, 4 taps", sinc, ""),
        ("Kept flat, 6 taps: `madani-sinc`", "madani-sinc", ""),
    ]
    rows = [[label, f"{snr_against_sinc(kernel):.2f}", paper] for label, kernel, paper in schemes]
    show("Madani, figure 4: SNR against sinc", ["Kernel", "Ours", "Paper"], rows)

    others = [grey(path) for path in sorted((data / "train").glob("*.png"))]
    for table, papers in MADANI.items():
        before = np.asarray if table == "IV" else antialiased
        general = fit_to_images(map(before, others), point, design, [2])
        scores = {}
        for name in papers:
            image = grey(data / "classic" / f"{name}.png")
            sampled = before(image)
            oracle = fit_to_images([sampled], point, design, [2])
            truth = sampled if table == "III" else image
            kernels = load_kernel("bilinear"), load_kernel("keys"), oracle, sinc, general
            scores[name] = [psnr(doubled(sampled, kernel) - truth) for kernel in kernels]
        scores["Mean"] = np.mean(list(scores.values()), axis=0)
        papers = {**papers, "Mean": np.mean(list(papers.values()), axis=0)}
        rows = [
            [name, *map(beside, ours, papers[name]), f"{ours[-1]:.2f}"]
            for name, ours in scores.items()
        ]
        header = ["Image", "Bilinear", "Bicubic", "For the image", "For sinc", "For other images"]
        show(f"Madani, Table {table}", header, rows)


EXPERIMENTS: dict[str, Callable[[Path], None]] = {
    "aqua": aqua,
    "condat": condat,
    "blu": blu,
    "sacht": sacht,
    "madani": madani,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; default: all")
    names = parser.parse_args().papers or list(EXPERIMENTS)
    if unknown := set(names) - set(EXPERIMENTS):
        parser.error(f"no experiment {min(unknown)!r}; choose from {', '.join(EXPERIMENTS)}")
    data = data_folder()
    print("Where two numbers share a cell, the paper's is in brackets.")
    for name in names:
        EXPERIMENTS[name](data)


if __name__ == "__main__":
    main()
