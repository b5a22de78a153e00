"""The programs that against.py times: versions of upscale, ImageMagick and libvips."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

WORKERS = 2
CHECKOUT = Path(__file__).resolve().parents[1]

# A process's peak memory starts at its parent's, so a small one stands between.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status != 0)
"""


class Failed(Exception):
    """A program ended with an error."""


class Usage(NamedTuple):
    seconds: float
    megabytes: float


@dataclass(frozen=True)
class Command:
    words: Sequence[object]
    environment: dict[str, str]

    def run(self, *before: str) -> str:
        """Run the command, prefixed by the words `before`, and return what it prints."""
        words = [*before, *map(str, self.words)]
        done = subprocess.run(words, env=self.environment, capture_output=True, text=True)
        if done.returncode:
            raise Failed(f"{' '.join(words[len(before) :])}: {done.stderr.strip()}")
        return done.stdout

    def usage(self) -> Usage:
        seconds, peak = self.run(sys.executable, "-S", "-c", _LAUNCHER).split()[-2:]
        return Usage(float(seconds), int(peak) / 1e6)


@dataclass(frozen=True)
class Version:
    """A version of upscale: the checkout, or a commit. It runs with this Python and libraries."""

    name: str
    root: Path
    cache: Path
    """The folder for compiled code. It starts empty."""

    @property
    def _environment(self) -> dict[str, str]:
        # An installed package has its bytecode.
        inherited = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
        return inherited | {"PYTHONPATH": str(self.root), "NUMBA_CACHE_DIR": str(self.cache)}

    def command(self, source: Path, result: Path, factor: float) -> Command:
        # Without -P, the package in the current folder would be taken for every version.
        flags = "-o", result, "-s", factor, "-j", WORKERS, "--overwrite"
        return Command([sys.executable, "-P", "-m", "upscale", source, *flags], self._environment)

    def folder_seconds(self, source: Path, result: Path) -> float:
        return self.command(source, result, 2).usage().seconds

    @contextmanager
    def timer(self) -> Iterator[Callable[[Path, float, str, int], float]]:
        """A function from a .npy file, a factor, a preset and a number of workers to seconds."""
        words, pipe = [sys.executable, "-P", Path(__file__).with_name("timer.py")], subprocess.PIPE
        with subprocess.Popen(
            words, stdin=pipe, stdout=pipe, env=self._environment, text=True
        ) as child:

            def seconds(pixels: Path, factor: float, preset: str, jobs: int) -> float:
                assert child.stdin and child.stdout
                print(json.dumps([str(pixels), factor, preset, jobs]), file=child.stdin, flush=True)
                if answer := child.stdout.readline():
                    return float(answer)
                raise Failed(f"{self.name} could not run `{preset}`")

            yield seconds


def unpacked(commit: str, scratch: Path) -> Version:
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", commit], capture_output=True)
    if archive.returncode:
        raise Failed(f"{commit}: {archive.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(scratch / "commit", filter="data")
    if not (scratch / "commit/upscale/__main__.py").exists():
        raise Failed(f"{commit} has no command to time")
    return Version(commit, scratch / "commit", scratch / "commit-cache")


@dataclass(frozen=True)
class Peer:
    """Another program, which is asked for the quality and compression that upscale writes."""

    name: str
    path: str
    arguments: Callable[[Path, Path, float], list[object]]
    threads_variable: str

    def command(self, source: Path, result: Path, factor: float, threads: int = WORKERS) -> Command:
        words = [self.path, *self.arguments(source, result, factor)]
        return Command(words, os.environ | {self.threads_variable: str(threads)})

    def folder_seconds(self, source: Path, result: Path) -> float:
        """Time a folder with one process a file and one file a core, as with `xargs -P`."""
        result.mkdir(exist_ok=True)
        commands = [self.command(f, result / f.name, 2, threads=1) for f in source.iterdir()]
        start = time.perf_counter()
        with ThreadPoolExecutor(WORKERS) as pool:
            list(pool.map(Command.run, commands))
        return time.perf_counter() - start


def _imagemagick(source: Path, result: Path, factor: float) -> list[object]:
    # For PNG and TIFF, the tens of the quality are zlib's level.
    options = {
        ".jpg": ["-quality", 95, "-sampling-factor", "1x1"],
        ".png": ["-quality", 13],
        ".tif": ["-quality", 10, "-compress", "zip"],
    }[result.suffix]
    return [source, "-filter", "Lanczos", "-resize", f"{factor:.0%}", *options, result]


def _libvips(source: Path, result: Path, factor: float) -> list[object]:
    options = {".jpg": "Q=95", ".png": "compression=1", ".tif": "compression=deflate,level=1"}
    return ["resize", source, f"{result}[{options[result.suffix]}]", factor]


def installed_peers(imagemagick: str | None, vips: str | None) -> Iterator[Peer]:
    """Find ImageMagick and libvips, at the given paths or under their usual names on PATH."""
    for name, given, usual, arguments, variable in (
        ("ImageMagick", imagemagick, ["magick", "convert-im6", "convert"], _imagemagick,
         "MAGICK_THREAD_LIMIT"),
        ("libvips", vips, ["vips"], _libvips, "VIPS_CONCURRENCY"),
    ):  # fmt: skip
        if path := next(filter(None, map(shutil.which, [given] if given else usual)), None):
            yield Peer(name, path, arguments, variable)
        elif given:
            raise Failed(f"{given}: no such program")
        else:
            print(f"{name} is not on PATH, and is left out", file=sys.stderr)
