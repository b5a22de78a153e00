"""Score and time `upscale.stack`, against one frame and against Lanczos.

    UPSCALE_DATA=FOLDER python benchmarks/stack.py [quality] [time] [memory]

Bursts are simulated from sharp photos. `FOLDER/clips` has folders of a video's sharp frames.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from common import cpu_name, data_folder, landscapes, mosaic, photos, show
from PIL import Image
from programs import Command
from scipy import ndimage

import upscale
from upscale.evaluation.metrics import luma, psnr
from upscale.jobs.resize import measure

Case = tuple[np.ndarray, list[np.ndarray]]
"""A test burst: the truth, and the frames with the reference first."""


def recorded(scene: np.ndarray, factor: int, sensor: str, noise: np.ndarray | int) -> np.ndarray:
    size = scene.shape[1] // factor, scene.shape[0] // factor
    small = measure(scene, size, upscale.Sensor(shape=sensor))
    return np.rint(small + noise).clip(0, 255).astype(np.uint8)


def handheld(photo: np.ndarray, factor: int, count: int = 8, moving: bool = False) -> Case:
    """A burst shaken by up to 3 pixels and half a degree, exposed within 3%, with noise of 2."""
    height, width = (side - side % factor for side in photo.shape[:2])
    random, scenes, side = np.random.default_rng(0), [], min(height, width) // 4
    for number in range(count):
        scene = photo[:height, :width].astype(np.float32)
        if moving:
            left = (side // 2 + number * side // 3) % (width - side)
            scene[side : 2 * side, left : left + side] = photo[:side, :side][::-1]
        if number:
            turn = np.exp(1j * np.radians(random.uniform(-0.5, 0.5)))
            matrix = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
            centre = (np.array([height, width]) - 1) / 2
            offset = centre - matrix @ centre + random.uniform(-3, 3, 2) * factor
            for plane in np.moveaxis(scene, 2, 0):
                plane[:] = ndimage.affine_transform(plane, matrix, offset, order=5, mode="reflect")
            scene *= random.uniform(0.97, 1.03)
        scenes.append(scene)
    noises = random.normal(0, 2, (count, height // factor, width // factor, 3))
    return scenes[0], [recorded(s, factor, "box", n) for s, n in zip(scenes, noises, strict=True)]


def clip(name: str) -> Case:
    frames = photos(f"clips/{name}")
    frames.insert(0, frames.pop(len(frames) // 2))
    return frames[0], [recorded(frame, 4, "bicubic", 0) for frame in frames]


def scores(cases: list[Case], factor: int, sensor: str) -> list[str]:
    rows, inside = [], np.s_[8 * factor : -8 * factor, 8 * factor : -8 * factor]
    for truth, frames in cases:
        results = (
            np.asarray(Image.fromarray(frames[0]).resize(truth.shape[1::-1], Image.LANCZOS)),
            upscale.resize(frames[0], factor, sensor=sensor),
            upscale.stack(frames, factor, reference=0, sensor=sensor),
        )
        rows.append([psnr(luma(each)[inside], luma(truth)[inside]) for each in results])
    least = min(stacked - alone for _, alone, stacked in rows)
    return [*(f"{mean:.2f}" for mean in np.mean(rows, axis=0)), f"{least:+.2f}"]


def quality() -> Iterator[list[str]]:
    for factor, count, moving in (2, 2, False), (2, 8, False), (3, 8, False), (2, 8, True):
        cases = [handheld(photo, factor, count, moving) for photo in photos("set5")]
        name = f"set5, {count} frames, x{factor}" + ", with a moving patch" * moving
        yield [name, *scores(cases, factor, "box")]
    clips = [clip(folder.name) for folder in sorted((data_folder() / "clips").iterdir())]
    yield ["Video clips, 7 frames, x4", *scores(clips, 4, "bicubic")]


def seconds(*runs: Callable[[], object]) -> np.ndarray:
    """The median time of each run. They take turns, after one round to warm up."""
    times = np.empty((4, len(runs)))
    for index in np.ndindex(times.shape):
        start = time.perf_counter()
        runs[index[1]]()
        times[index] = time.perf_counter() - start
    return np.median(times[1:], axis=0)


def timing() -> Iterator[list[str]]:
    for count, moving in (8, False), (16, False), (8, True):
        total = np.zeros(2)
        for photo in landscapes()[::8]:
            # Mirrored to twice its size, so that the frames have as much detail as the photo.
            scene = np.pad(photo, ((0, 512), (0, 768), (0, 0)), "symmetric")
            _, frames = handheld(scene, 2, count, moving)
            total += seconds(
                lambda f=frames: upscale.resize(f[0]), lambda f=frames: upscale.stack(f)
            )
        name = f"{count} frames" + ", with a moving patch" * moving
        yield [name, f"{total[1] / 3:.2f}", f"{total[1] / count / total[0]:.1f}"]


def memory() -> Iterator[list[str]]:
    scene = mosaic(4016, 3016)
    with tempfile.TemporaryDirectory() as folder:
        names = [Path(folder, f"{number}.jpg") for number in range(8)]
        for number, name in enumerate(names):
            left, top = 1.3 * number, 0.7 * number
            box = left, top, left + 4000, top + 3000
            Image.fromarray(scene).resize((4000, 3000), Image.LANCZOS, box).save(name, quality=95)
        for count in 4, 8:
            words = sys.executable, "-m", "upscale", "stack", *names[:count], "-j", 2, "-o"
            usage = Command([*words, f"{folder}/of{count}.jpg"], dict(os.environ)).usage()
            yield [f"A stack of {count}, x2", f"{usage.seconds:.0f}", f"{usage.megabytes:.0f}"]
        words = sys.executable, "-m", "upscale", "rotate", names[0], 7, "-j", 2, "-o"
        usage = Command([*words, f"{folder}/turned.jpg"], dict(os.environ)).usage()
        yield ["One, rotated by 7 degrees", f"{usage.seconds:.0f}", f"{usage.megabytes:.0f}"]


if __name__ == "__main__":
    parts = sys.argv[1:] or ("quality", "time", "memory")
    if "quality" in parts:
        show("PSNR of luma", ["Frames", "Lanczos", "One frame", "Stack", "Least gain"], quality())
    if "time" in parts:
        header = ["Frames of 768x512, x2", "Seconds", "Single enlargements a frame"]
        show(f"In memory, on {cpu_name()}", header, timing())
    if "memory" in parts:
        show("JPEGs of 12 megapixels", ["Job", "Seconds", "Peak MB"], memory())
