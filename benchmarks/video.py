"""Score and time the command on videos, against Lanczos, and measure its memory.

    UPSCALE_DATA=FOLDER python benchmarks/video.py [quality] [time] [memory]

`FOLDER/clips` has folders of a video's sharp frames, and `FOLDER/videos` has car-detection.mp4.
The times need the `ffmpeg` program, as the peer.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, islice
from pathlib import Path

import av
import numpy as np
from common import cpu_name, data_folder, show
from PIL import Image
from programs import WORKERS, Command, Usage

FINE = "libx264", {"crf": "23"}
CODECS = {
    "H.264, CRF 23": FINE,
    "H.264, CRF 30": ("libx264", {"crf": "30"}),
    "MPEG-4, quantiser 5": ("mpeg4", {"qmin": "5", "qmax": "5"}),
}
SETTINGS = "-c fast", "--set steadiness=0", "-c photo"
PEER = "-an -vf scale=iw*2:ih*2:flags=lanczos -c:v libx264 -preset veryfast -crf 18"

Codec = tuple[str, dict[str, str]]


def encode(path: Path, images: Iterable[Image.Image], codec: Codec) -> Path:
    with av.open(path, "w") as container:
        stream = container.add_stream(codec[0], 25, codec[1] | {"threads": "1"})
        for number, image in enumerate(images):
            if not number:
                stream.width, stream.height = image.size
            container.mux(stream.encode(av.VideoFrame.from_image(image)))
        container.mux(stream.encode())
    return path


def lumas(path: Path) -> np.ndarray:
    with av.open(path) as container:
        return np.array([frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)])


def upscale(source: Path, result: Path, flags: str = "") -> Usage:
    words = sys.executable, "-m", "upscale", source, "-o", result, "-j", WORKERS, "--overwrite"
    return Command([*words, *flags.split()], dict(os.environ)).usage()


def enlargements(source: Path) -> Iterator[np.ndarray]:
    """A video's luma, doubled by Lanczos and then with each of `SETTINGS`."""
    planes = map(Image.fromarray, lumas(source))
    yield np.array([p.resize((2 * p.width, 2 * p.height), Image.LANCZOS) for p in planes], float)
    for flags in SETTINGS:
        upscale(source, result := source.with_suffix(".mkv"), f"{flags} --quality 100")
        yield lumas(result).astype(float)


def there_and_back(folder: Path) -> list[Image.Image]:
    images = [Image.open(path).convert("RGB") for path in sorted(folder.glob("*.png"))]
    box = 0, 0, *(side - side % 4 for side in images[0].size)
    return [image.crop(box) for image in islice(cycle(images + images[-2:0:-1]), 19)]


def halved(images: Sequence[Image.Image]) -> list[Image.Image]:
    return [image.resize((image.width // 2, image.height // 2), Image.BICUBIC) for image in images]


def quality(scratch: Path) -> Iterator[list[str]]:
    clips = list(map(there_and_back, sorted((data_folder() / "clips").iterdir())))
    for name, codec in CODECS.items():
        gains = []
        for clip in clips:
            truth = 16 + np.array(clip) @ [65.481, 128.553, 24.966] / 255
            results = enlargements(encode(scratch / "a.mp4", halved(clip), codec))
            plain, *ours = (((each - truth)[:, 2:-2, 2:-2] ** 2).mean((1, 2)) for each in results)
            gains.append([10 * np.log10(plain / each).mean() for each in ours])
        yield [name, *(f"{gain:+.2f}" for gain in np.mean(gains, axis=0))]

    scene = np.array(halved(clips[0])[0])
    noisy = scene + np.random.default_rng(0).normal(0, 5, (24, *scene.shape[:2], 1))
    images = map(Image.fromarray, noisy.round().clip(0, 255).astype(np.uint8))
    results = enlargements(encode(scratch / "a.mp4", images, FINE))
    plain, *ours = (np.diff(each, axis=0).std() for each in results)
    yield ["Flicker", *(f"{each / plain:.2f}" for each in ours)]


def timing(source: Path, scratch: Path) -> Iterator[list[str]]:
    if not (ffmpeg := shutil.which("ffmpeg")):
        sys.exit("the times need ffmpeg on PATH")
    peer = Command([ffmpeg, "-y", "-i", source, *PEER.split(), scratch / "b.mp4"], dict(os.environ))
    runs = {
        "FFmpeg's Lanczos": peer.usage,
        "`fast`": lambda: upscale(source, scratch / "b.mp4", "-c fast"),
        "`photo`": lambda: upscale(source, scratch / "b.mp4"),
        "`photo`, to WebM": lambda: upscale(source, scratch / "b.webm"),
        "`crisp`": lambda: upscale(source, scratch / "b.mp4", "-c crisp"),
    }
    seconds = np.median([[run().seconds for run in runs.values()] for _ in range(3)], axis=0)
    count = len(lumas(source))
    for name, time in zip(runs, seconds, strict=True):
        yield [name, f"{count / time:.0f}", f"{time / seconds[0]:.1f}"]


def memory(source: Path, scratch: Path) -> Iterator[list[str]]:
    with av.open(source) as container:
        frames = islice(container.decode(video=0), 50, 150)
        images = [frame.to_image(width=1280, height=720) for frame in frames]
    for count in 100, 1000:
        codec = "libx264", {"preset": "veryfast"}
        long = encode(scratch / "long.mp4", islice(cycle(images), count), codec)
        yield [f"{count} frames", f"{upscale(long, scratch / 'b.mp4').megabytes:.0f}"]


if __name__ == "__main__":
    parts = sys.argv[1:] or ("quality", "time", "memory")
    camera = data_folder() / "videos/car-detection.mp4"
    with tempfile.TemporaryDirectory() as folder:
        upscale(camera, Path(folder, "b.mp4"), "--frames :3 -c crisp")  # It may have to compile.
        if "quality" in parts:
            header = ["Input", "`fast`", "`photo`, frame by frame", "`photo`"]
            show("Against Lanczos at x2", header, quality(Path(folder)))
        if "time" in parts:
            header = ["768x432 at x2", "Frames a second", "Time against FFmpeg"]
            show(f"File to file, on {cpu_name()}", header, timing(camera, Path(folder)))
        if "memory" in parts:
            show("Memory", ["1280x720 at x2", "Peak MB"], memory(camera, Path(folder)))
