"""Small videos with a known content, written and read by PyAV alone."""

import json
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from click.testing import CliRunner
from PIL import Image

from tests.reference import portrait
from upscale.cli import main

RATE, SOUND_RATE = 25, 48_000
CUES = [(200, 600, "One é"), (700, 950, "Two")]
"""The test subtitles: each one's start and end in milliseconds, and its text."""


def view(top=40, left=150, size=(96, 64)):
    return portrait()[top : top + size[1], left - 110 : left - 110 + size[0]].copy()


def still(count, noise=0):
    random = np.random.default_rng(0)
    return [with_noise(view(), noise, random) for _ in range(count)]


def panning(count):
    return [view(40 + k % 50, 150 + 2 * (k % 30)) for k in range(count)]


def numbered(count):
    """Frames that show their number in binary, as eight stripes."""
    bits = np.unpackbits(np.arange(count, dtype=np.uint8)[:, None], axis=1)
    return [
        np.broadcast_to((30 + 190 * row).repeat(8)[:, None], (32, 64, 3)).copy() for row in bits
    ]


def number_of(picture):
    stripes = picture.reshape(len(picture), 8, -1).mean(axis=(0, 2))
    return int(np.packbits(stripes > 125)[0])


def with_noise(frame, level, random):
    noise = random.normal(0, level, (*frame.shape[:2], 1))
    return np.rint(frame + noise).clip(0, 255).astype(np.uint8)


def tone(seconds):
    """A test tone whose pitch rises, so that any piece of it tells its time."""
    time = np.arange(round(seconds * SOUND_RATE)) / SOUND_RATE
    return (0.4 * np.sin(2 * np.pi * (300 + 250 * time) * time)).astype(np.float32)


def write(
    path,
    frames,
    codec="libx264",
    layout="yuv420p",
    *,
    timestamps=None,
    sound=None,
    subtitles=None,
    before=lambda container, stream: None,
    muxing=None,
    format=None,
    **options,
):
    """Encode RGB frames as a video, with `timestamps` in milliseconds and the encoder's `options`.

    `before` is called with the container and the stream, to set anything else.
    """
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    with av.open(str(path), "w", format, container_options=muxing or {}) as container:
        tick = Fraction(1, 1000 if timestamps else RATE)
        options = {key.replace("_", "-"): str(value) for key, value in options.items()}
        stream = container.add_stream(codec, RATE, options, time_base=tick)
        stream.height, stream.width, stream.pix_fmt = *frames[0].shape[:2], layout
        stream.thread_count, packets = 1, []
        before(container, stream)
        if sound:
            track = container.add_stream(sound, SOUND_RATE, layout="mono")
            track.metadata["language"] = "deu"
            samples = av.AudioFrame.from_ndarray(tone(len(frames) / RATE)[None], "fltp", "mono")
            samples.rate, samples.pts = SOUND_RATE, 0
            packets += [*track.encode(samples), *track.encode()]
        if subtitles:
            packets += _cues(container, subtitles)
        for frame, timestamp in zip(frames, timestamps or range(len(frames)), strict=True):
            picture = av.VideoFrame.from_ndarray(frame, "rgb24")
            matrix = {1: "itu709"}.get(stream.colorspace, "itu601")
            picture = picture.reformat(
                format=layout, dst_colorspace=matrix, dst_color_range=stream.color_range or None
            )
            picture.pts, picture.time_base = timestamp, tick
            packets += stream.encode(picture)
        packets += stream.encode()
        container.mux(sorted(packets, key=lambda each: each.dts * each.time_base))
    return Path(path)


def _cues(container, codec):
    stream, packets = container.add_mux_stream(codec, time_base=Fraction(1, 1000)), []
    stream.metadata["language"] = "fra"
    for start, end, text in CUES:
        packets.append(packet := av.Packet(text.encode()))
        packet.stream, packet.time_base = stream, Fraction(1, 1000)
        packet.pts, packet.dts, packet.duration = start, start, end - start
    return packets


def decoded(path):
    with av.open(str(path)) as container:
        return list(container.decode(video=0))


def pictures(path):
    return [frame.to_ndarray(format="rgb24") for frame in decoded(path)]


def lumas(path):
    return np.array([frame.to_ndarray()[: frame.height] for frame in decoded(path)], float)


def times(path):
    """The times of a video's frames, in seconds from the first."""
    seconds = np.array([frame.time for frame in decoded(path)])
    return seconds - seconds[0]


def sound(path):
    """A video's sound as mono samples, from the time of the first frame on."""
    start = decoded(path)[0].time
    with av.open(str(path)) as container:
        frames = list(container.decode(audio=0))
    resampler = av.AudioResampler("fltp", "mono", SOUND_RATE)
    parts = [each.to_ndarray()[0] for frame in frames for each in resampler.resample(frame)]
    lead = round((start - frames[0].time) * SOUND_RATE)
    return np.pad(np.concatenate(parts), (max(-lead, 0), 0))[max(lead, 0) :]


def cues(path):
    """A video's subtitles as (start, end, text), in milliseconds from the first frame."""
    origin, found = decoded(path)[0].time, []
    with av.open(str(path)) as container:
        for packet in container.demux(subtitles=0):
            for each in packet.decode() if packet.size else ():
                start = round(1000 * (packet.pts * packet.time_base - origin))
                end = start + round(1000 * packet.duration * packet.time_base)
                found += [(start, end, each.dialogue.decode())] * bool(each.dialogue)
    return found


def lanczos(planes, factor=2):
    size = factor * planes[0].shape[1], factor * len(planes[0])
    images = (Image.fromarray(plane.astype(np.float32)) for plane in planes)
    return np.array([image.resize(size, Image.Resampling.LANCZOS) for image in images])


def run(*words, status=0, **options):
    """Run the command, check its exit status, and return its result with its JSON `records`."""
    line = [part for word in words for part in (word.split() if isinstance(word, str) else [word])]
    result = CliRunner().invoke(main, list(map(str, line)), catch_exceptions=False, **options)
    assert result.exit_code == status, result.stderr
    result.records = list(map(json.loads, result.stdout.splitlines())) if "--json" in line else []
    return result
