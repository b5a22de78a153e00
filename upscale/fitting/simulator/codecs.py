"""Simulated compression: saving a picture in a lossy format, and opening it again."""

import io
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import av
import cv2
import numpy as np
from PIL import Image

from upscale.core.arrays import Bytes
from upscale.core.provenance import Compression
from upscale.fitting.random_choices import Random, log_uniform, one_of
from upscale.fitting.simulator.degraded import Degraded, as_image, as_planes, rms_of
from upscale.linear.colour import luma_of

_SUBSAMPLINGS = {(1, 1): "4:4:4", (2, 1): "4:2:2", (2, 2): "4:2:0"}
_BAYER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) / 16 - 15 / 32


def jpeg(degraded: Degraded, quality: float, random: Random, by_camera: bool = False) -> Degraded:
    """Compress as JPEG, at times with other tables and subsampling, as cameras and editors use."""
    subsampling = one_of(random, {(2, 2): 0.7, (2, 1): 0.05 + by_camera, (1, 1): 0.25})
    options: dict[str, Any] = {"quality": round(quality), "subsampling": _SUBSAMPLINGS[subsampling]}
    if random.random() < 0.2:
        lowest = max((100 - quality) / 4, 1)
        steps = lowest * (1 + np.indices((8, 8)).sum(axis=0).ravel() * random.uniform(0.05, 0.45))
        tables = [np.clip(np.rint(steps * k), 1, 255).astype(int).tolist() for k in (1, 1.5)]
        options = {"qtables": tables, "subsampling": options["subsampling"]}
    tables = []

    def code(image: Bytes) -> Bytes:
        opened = _reopened(image, "JPEG", **options)
        tables[:] = map(tuple, opened.quantization.values())
        return np.asarray(opened)

    saved = degraded.with_error(
        "jpeg", as_planes(_code_off_grid(code, as_image(degraded.pixels), random))
    )
    compression = Compression(tuple(tables[0]), tuple(tables[-1]), subsampling)
    before, after = (
        rms_of([luma_of(x.degradation.get("jpeg", 0 * x.clean))]) for x in (degraded, saved)
    )
    usual = math.hypot(degraded.jpeg_scale * before, _usual_error(compression))
    return replace(
        saved,
        compression=compression,
        jpeg_scale=min(usual / (after + 0.01), 3),
        is_subsampled=degraded.is_subsampled or subsampling != (1, 1),
    )


def _usual_error(compression: Compression) -> float:
    """The RMS error that these JPEG tables cause in a usual picture, as fitted to training photos.

    Classes gain more from this than from the true error, which mostly says how busy the picture is.
    """
    return float(3 * compression.luma_error**0.58)


def modern(degraded: Degraded, random: Random) -> Degraded:
    """Compress with a random one of WebP, AVIF, H.264, HEVC (as in HEIC) and MPEG-4."""

    def still(kind: str, low: int, high: int, **options: int) -> Callable[[Bytes], Bytes]:
        quality = int(random.integers(low, high))
        return lambda image: np.asarray(_reopened(image, kind, quality=quality, **options))

    def video(name: str, frames: int, **options: object) -> Callable[[Bytes], Bytes]:
        return lambda image: _last_frame(image, name, frames, options, random)

    frames, step = int(random.integers(1, 5)), round(log_uniform(random, 2, 14))
    coarseness = int(random.integers(20, 40))
    x265 = f"qp={coarseness}:log-level=none:pools=none:frame-threads=1"
    code = one_of(
        random,
        {
            still("WEBP", 10, 92, method=2): 0.4,
            still("AVIF", 25, 80, speed=9, max_threads=1): 0.13,
            video("libx264", frames, qp=coarseness, preset="veryfast"): 0.27,
            video("libx265", 1, preset="ultrafast", **{"x265-params": x265}): 0.05,
            video("mpeg4", frames, qmin=step, qmax=step): 0.15,
        },
    )
    pixels = _code_off_grid(code, as_image(degraded.pixels), random)
    return replace(degraded.with_error("codec", as_planes(pixels)), is_subsampled=True)


def few_colours(degraded: Degraded, random: Random) -> Degraded:
    """Quantise to a palette or a few bits, mostly with error diffusion or ordered dither."""
    if random.random() < 0.7:
        image = Image.fromarray(as_image(degraded.pixels))
        palette = image.reduce(2).quantize(round(log_uniform(random, 6, 256)))
        dither = Image.Dither.FLOYDSTEINBERG if random.random() < 0.8 else Image.Dither.NONE
        pixels = np.asarray(image.quantize(palette=palette, dither=dither).convert("RGB"))
        return degraded.with_error("dither", as_planes(pixels))
    step = 255 / round(log_uniform(random, 3, 40))
    pattern = np.tile(_BAYER, (degraded.side // 4 + 1,) * 2)[: degraded.side, : degraded.side]
    tones = np.rint(degraded.pixels / step + pattern * (random.random() < 0.5)) * step
    return degraded.with_error("dither", tones.clip(0, 255).astype(np.float32))


def _reopened(image: Bytes, kind: str, **options: Any) -> Any:
    file = io.BytesIO()
    Image.fromarray(image).save(file, kind, **options)
    return Image.open(file)


def _code_off_grid(code: Callable[[Bytes], Bytes], image: Bytes, random: Random) -> Bytes:
    """Apply `code` with its blocks at a random offset, padding to sizes that every codec takes."""
    side, (top, left) = len(image), random.integers(16, size=2)
    more = [max(64 - side - start, (side + start) % 2) for start in (top, left)]
    padded = cv2.copyMakeBorder(image, top, more[0], left, more[1], cv2.BORDER_REFLECT)
    return code(np.asarray(padded))[top : top + side, left : left + side]


def _last_frame(
    image: Bytes, codec: str, frames: int, options: dict[str, object], random: Random
) -> Bytes:
    """Encode a short video that drifts towards `image`, and return its last decoded frame."""
    height, width = image.shape[:2]
    encoder: Any = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
    encoder.framerate, encoder.thread_count = 25, 1
    encoder.options = {key: str(value) for key, value in options.items()}
    packets, drift = [], random.normal(0, 1.5, 2)
    for number in range(frames):
        matrix = np.column_stack([np.eye(2), drift * (frames - 1 - number)])
        moved = cv2.warpAffine(
            image, matrix, (width, height), None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT
        )
        planes = np.moveaxis(cv2.cvtColor(moved, cv2.COLOR_RGB2YCrCb), 2, 0)
        red, blue = (cv2.resize(p, None, None, 0.5, 0.5, cv2.INTER_AREA) for p in planes[1:])
        packed = np.concatenate([planes[0], blue, red], axis=None).reshape(-1, width)
        frame = av.VideoFrame.from_ndarray(packed, format="yuv420p")
        frame.pts = number
        packets += encoder.encode(frame)
    packets += encoder.encode()
    decoder: Any = av.CodecContext.create(
        {"libx264": "h264", "libx265": "hevc"}.get(codec, codec), "r"
    )
    decoder.thread_count = 1
    last = [frame for packet in (*packets, None) for frame in decoder.decode(packet)][-1]
    luma, chroma = np.split(last.to_ndarray().ravel(), [height * width])
    blue, red = (cv2.resize(p, (width, height)) for p in chroma.reshape(2, height // 2, -1))
    decoded = np.dstack([luma.reshape(height, width), red, blue])
    return np.asarray(cv2.cvtColor(decoded, cv2.COLOR_YCrCb2RGB))
