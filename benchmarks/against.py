"""Time the checkout beside any commit, Pillow, ImageMagick and libvips, and print Markdown.

    UPSCALE_DATA=FOLDER python benchmarks/against.py [COMMIT] [--parts folder large]

The programs take turns, so that a change in the machine's load meets them all. Each has two
workers. The commit is unpacked into a temporary folder. It needs Linux or macOS.
"""

import argparse
import compileall
import math
import shutil
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np
from common import cpu_name, data_folder, landscapes, mosaic, show
from PIL import Image
from programs import CHECKOUT, WORKERS, Failed, Peer, Version, installed_peers, unpacked

FACTORS = (2, 2.5, 4)
LANCZOS, PIC_SCALE = "Pillow Lanczos", "pic-scale Lanczos"


@dataclass(frozen=True)
class Run:
    options: argparse.Namespace
    versions: list[Version]
    """The versions of upscale to time, with the checkout first."""
    peers: list[Peer]
    scratch: Path
    speedups: dict[str, float]
    """How many times as fast the checkout is, by the kind of work. The parts fill it."""

    def compare(self, work: str, seconds: Sequence[float]) -> None:
        """Record the checkout's speed beside the commit's, from times in the versions' order."""
        if len(self.versions) > 1:
            self.speedups[f"{work}, against {self.versions[1].name}"] = seconds[1] / seconds[0]

    def medians(self, jobs: Sequence[Callable[[], float]]) -> list[float]:
        rounds = [[job() for job in jobs] for _ in range(self.options.rounds)]
        return np.median(rounds, axis=0).tolist()


def start(run: Run) -> None:
    """Time the command's start. This part always runs, since it compiles what the others use."""
    source, result = camera_files()[0], run.scratch / "start.jpg"
    commands = [version.command(source, result, 2) for version in run.versions]
    for version in run.versions:  # An installed package has its bytecode.
        compileall.compile_dir(version.root / "upscale", quiet=1)
    first = [command.usage().seconds for command in commands]
    peaks = [command.usage().megabytes for command in commands]
    later = run.medians([lambda command=command: command.usage().seconds for command in commands])
    run.compare("The command on one JPEG", later)
    run.compare("The first run", first)
    show(
        f"The command on {source.name} at x2, in seconds",
        ["Program", "First run, which compiles", "Later runs", "Their peak, in MB"],
        (
            [version.name, f"{first[k]:.1f}", f"{later[k]:.2f}", f"{peaks[k]:.0f}"]
            for k, version in enumerate(run.versions)
        ),
    )


def presets(run: Run) -> None:
    photos = landscapes()
    photos = [photos[k * len(photos) // run.options.photos] for k in range(run.options.photos)]
    path, seconds = run.scratch / "photo.npy", defaultdict(list)
    with ExitStack() as stack:
        timers = {version.name: stack.enter_context(version.timer()) for version in run.versions}
        methods = {(name, ""): partial(_peer_seconds, name) for name in _resizers()} | {
            (f"`{preset}`", name): partial(timer, preset=preset, jobs=WORKERS)
            for preset, (name, timer) in product(run.options.presets, timers.items())
        }
        # The first photo is done twice: once to compile and to plan the filters.
        for photo in photos[0], *photos:
            np.save(path, photo)
            for factor, (key, method) in product(FACTORS, methods.items()):
                seconds[key, factor].append(method(path, factor))
    means = {key: np.array([np.mean(seconds[key, f][1:]) for f in FACTORS]) for key in methods}
    if "photo" in run.options.presets:
        run.compare("`photo` in memory at x2", [means["`photo`", name][0] for name in timers])
    if (ours := ("`fast`", run.versions[0].name)) in means and (PIC_SCALE, "") in means:
        run.speedups["`fast` at x2, against pic-scale"] = means[PIC_SCALE, ""][0] / means[ours][0]

    def row(method: str, name: str) -> list[str]:
        times, ours = means[method, name], means.get((method, run.versions[0].name))
        cells = [
            f"{1e3 * t:.1f} ({t / b:.2f})" for t, b in zip(times, means[LANCZOS, ""], strict=True)
        ]
        return [method, name, *cells, "" if ours is None else f"{times.sum() / ours.sum():.2f}"]

    show(
        f"{len(photos)} of kodak's photos in memory: mean milliseconds, and the ratio to {LANCZOS}",
        ["Method", "Version", *(f"x{factor}" for factor in FACTORS), "All three, to the checkout"],
        (row(*key) for key in methods),
    )


@cache
def _resizers() -> dict[str, Callable[[Image.Image, tuple[int, int]], object]]:
    """Other libraries' functions from an image and a size to the resized image."""
    resizers = {LANCZOS: partial(Image.Image.resize, resample=Image.Resampling.LANCZOS)}
    try:
        from pic_scale import Resampling, resize
    except ImportError:
        print("pic-scale is not installed, and is left out", file=sys.stderr)
        return resizers
    return resizers | {PIC_SCALE: lambda *job: resize(*job, Resampling.LANCZOS, workers=WORKERS)}


def _peer_seconds(name: str, path: Path, factor: float) -> float:
    image = Image.fromarray(np.load(path))
    size = round(image.width * factor), round(image.height * factor)
    started = time.perf_counter()
    _resizers()[name](image, size)
    return time.perf_counter() - started


def folder(run: Run) -> None:
    source, result = run.scratch / "camera", run.scratch / "camera_x2"
    source.mkdir()
    for number, file in zip(range(run.options.files), cycle(camera_files())):
        shutil.copyfile(file, source / f"{number}.jpg")
    for version in run.versions:  # Some of the files may need a loop that is not yet compiled.
        version.folder_seconds(source, result)
    programs = [*run.versions, *run.peers]
    seconds = run.medians([partial(each.folder_seconds, source, result) for each in programs])
    run.compare("The camera folder", seconds)
    show(
        f"{run.options.files} camera JPEGs, folder to folder at x2, with start-up",
        ["Program", "Seconds", "Ratio to the checkout"],
        (
            [program.name, f"{taken:.2f}", f"{taken / seconds[0]:.2f}"]
            for program, taken in zip(programs, seconds, strict=True)
        ),
    )


def large(run: Run) -> None:
    source, small = run.scratch / "large.jpg", run.scratch / "small.jpg"
    pixels = _mosaic_of(run.options.megapixels)
    Image.fromarray(pixels).save(source, quality=92)
    Image.fromarray(pixels[:256, :256]).save(small, quality=92)
    programs = [*run.versions, *run.peers]

    def row(factor: int, suffix: str) -> list[str]:
        result, cells = run.scratch / f"result.{suffix}", [f"x{factor} to `.{suffix}`"]
        for program in programs:
            try:
                program.command(small, result, factor).run()  # Compiles what is missing.
                usage = program.command(source, result, factor).usage()
                cells.append(f"{usage.seconds:.1f} s, {usage.megabytes:.0f} MB")
            except Failed as error:
                print(error, file=sys.stderr)
                cells.append("failed")
            result.unlink(missing_ok=True)
        return cells

    show(
        f"A JPEG of {run.options.megapixels:g} megapixels, file to file: time and peak memory",
        ["Result", *(program.name for program in programs)],
        [row(int(case[1]), case[3:]) for case in run.options.results],
    )


def workers(run: Run) -> None:
    path, megapixels = run.scratch / "mosaic.npy", run.options.megapixels / 2
    np.save(path, _mosaic_of(megapixels))
    with ExitStack() as stack:
        timers = [stack.enter_context(version.timer()) for version in run.versions]
        for timer in timers:
            timer(path, 2, "photo", 2)
        jobs = [partial(timer, path, 2, "photo", count) for timer in timers for count in (1, 2)]
        seconds = np.reshape(run.medians(jobs), (-1, 2))
    show(
        f"`photo` on {megapixels:g} megapixels in memory at x2, in seconds",
        ["Program", "One worker", "Two workers", "Times as fast"],
        (
            [version.name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"]
            for version, (one, two) in zip(run.versions, seconds, strict=True)
        ),
    )


def camera_files() -> list[Path]:
    return sorted((data_folder() / "camera").glob("*.jpg"))


def _mosaic_of(megapixels: float) -> np.ndarray:
    unit = math.sqrt(megapixels * 1e6 / 12)
    return mosaic(round(4 * unit), round(3 * unit))


PARTS = {part.__name__: part for part in (presets, folder, large, workers)}


def parsed_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )

    def add(flag: str, default: object, meaning: str, **settings: Any) -> None:
        shown = " ".join(default) if isinstance(default, list) else default
        parser.add_argument(flag, default=default, help=f"{meaning} (default: {shown})", **settings)

    results = [f"x{factor}.{suffix}" for factor in (4, 8) for suffix in ("jpg", "tif", "png")]
    parser.add_argument("commit", nargs="?", help="the commit to time beside the checkout")
    add("--parts", list(PARTS), "what to time beside the start", nargs="*", choices=PARTS)
    add("--rounds", 3, "runs of the start, the folder and the workers; the median counts", type=int)
    add("--presets", ["photo", "best", "fast", "aqua"], "those timed in memory", nargs="+")
    add("--photos", 6, "how many of kodak's 24 they are timed on", type=int)
    add("--files", 32, "how many are in the folder", type=int)
    add("--megapixels", 12, "of the large image; the workers get half", type=float)
    add("--results", ["x4.jpg", "x4.tif", "x8.jpg"], "made of it", nargs="+", choices=results)
    add("--imagemagick", None, "its magick or convert, if not the one on PATH", metavar="PROGRAM")
    add("--vips", None, "libvips's vips, if not the one on PATH", metavar="PROGRAM")
    options = parser.parse_args()
    if min(options.rounds, options.photos, options.files, options.megapixels) <= 0:
        parser.error("counts and sizes must be above 0")
    return options


def main() -> None:
    options = parsed_options()
    with tempfile.TemporaryDirectory() as name:
        scratch, peers = Path(name), list(installed_peers(options.imagemagick, options.vips))
        versions = [Version("checkout", CHECKOUT, scratch / "checkout-cache")]
        versions += [unpacked(options.commit, scratch)] if options.commit else []
        print(f"{WORKERS} workers on {cpu_name()}")
        run = Run(options, versions, peers, scratch, {})
        for part in start, *(PARTS[name] for name in dict.fromkeys(options.parts)):
            part(run)
        if rows := [[work, f"{ratio:.2f}"] for work, ratio in run.speedups.items()]:
            show("The checkout's speed", ["Work", "Times as fast"], rows)


if __name__ == "__main__":
    try:
        main()
    except Failed as error:
        sys.exit(str(error))
