"""One clock for all tracks: a flash and a beep that go in together come out together."""

import io
import re
import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from tests import videos
from tests.videos import RATE, SOUND_RATE, run

WRAP = 2**33 / 90_000
"""The seconds after which MPEG's timestamps begin again."""
CODINGS = [
    ("mpegts", "libx264", "aac"),
    ("mpegts", "mpeg2video", "mp2"),
    ("mpegts", "libx264", "ac3"),
    ("mpeg", "mpeg2video", "mp2"),
]


def recording(
    coding, count, flashes, origin=0, extra_sound=0, rate=SOUND_RATE, pitch=1000, lost=()
):
    """The bytes of a recording whose clock begins at `origin`, with a beep at each flash."""
    (format, codec, sound), file = coding, io.BytesIO()
    with av.open(file, "w", format, container_options={"avoid_negative_ts": "disabled"}) as output:
        pictures = output.add_stream(codec, RATE, {"g": "10", "bf": "2"}, width=64, height=32)
        track, packets = output.add_stream(sound, rate, layout="mono"), []
        pictures.thread_count, first = 1, round(origin * RATE)
        for k in sorted(set(range(count)) - set(lost)):
            frame = av.VideoFrame.from_ndarray(
                np.full((32, 64), 230 * (k in flashes), "u1"), "gray"
            )
            frame.pts = first + k
            packets += pictures.encode(frame)
        time = np.arange(round((count / RATE + extra_sound) * rate)) / rate
        beeps = np.isin(time * RATE // 1, flashes) * np.sin(2 * np.pi * pitch * time) / 2
        samples = av.AudioFrame.from_ndarray(np.float32([beeps]), "fltp", "mono")
        samples.rate, samples.pts = rate, first * rate // RATE
        samples.time_base = Fraction(1, rate)
        packets += [*pictures.encode(), *track.encode(samples), *track.encode()]
        output.mux(sorted(packets, key=lambda each: each.dts * each.time_base))
    return file.getvalue()


def assert_together(path, flashes):
    """Assert that each of these frames flashes, and beeps for a player that counts samples."""
    assert np.flatnonzero(videos.lumas(path).mean(axis=(1, 2)) > 128).tolist() == flashes
    loud = np.flatnonzero(abs(videos.sound(path)) > 0.2) / SOUND_RATE
    beeps = loud[np.diff(loud, prepend=-1) > 0.05]
    assert beeps == pytest.approx(videos.times(path)[flashes], abs=0.025)


def pitch_of(samples):
    return abs(np.fft.rfft(samples, SOUND_RATE)).argmax()


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 44))]
)
def test_joined_recordings_keep_in_step_whatever_their_clocks(seed):
    random = np.random.default_rng(seed)
    coding, data, flashes, total = CODINGS[seed % len(CODINGS)], b"", [], 0
    origin = random.choice([1, 3600, WRAP - 2])
    for _ in range(random.integers(2, 5)):
        count, extra = int(random.integers(20, 50)), random.choice([0, 0, -0.3, 0.4])
        own = [3, int(random.integers(7, count - 9))]
        data += recording(coding, count, own, origin, extra, int(random.choice([48_000, 44_100])))
        flashes, total = flashes + [total + k for k in own], total + count
        jump = random.choice([-count / RATE, -0.4, -500, 4, 3600])
        origin = max(origin + count / RATE + jump, 1)
    Path("a.ts").write_bytes(data)
    result = f"b.{random.choice(['mp4', 'mkv', 'webm', 'mov'])}"
    run("a.ts -c fast -s 1 -o", result)
    assert np.allclose(videos.times(result), np.arange(total) / RATE, atol=2e-3)
    assert_together(result, flashes)


@pytest.mark.parametrize(
    ("coding", "origin"), [(CODINGS[0], WRAP - 1), (("matroska", "libx264", "flac"), -1)]
)
def test_a_clock_that_wraps_or_begins_below_zero_loses_nothing(coding, origin):
    Path("a").write_bytes(recording(coding, 50, [3, 45], origin))
    run("a -c fast -o b.mp4")
    assert_together("b.mp4", [3, 45])
    with av.open("b.mp4") as container:
        assert container.duration / 1e6 == pytest.approx(2, abs=0.05)


def test_frames_of_a_later_recording_get_its_own_sound():
    takes = (recording(CODINGS[0], 50, range(50), 1, pitch=pitch) for pitch in (1000, 2000))
    Path("a.ts").write_bytes(b"".join(takes))
    run("a.ts -c fast --frames 60:80")
    assert pitch_of(videos.sound("a_x2.mp4")) == 2000


@pytest.mark.parametrize("codecs", ["aac ac3", "aac mp2", "mp2 aac", "ac3 mp2 ac3", "mp2 eac3"])
def test_sound_whose_codec_changes_goes_on(codecs):
    parts = [recording(("mpegts", "libx264", codec), 50, [10], 1) for codec in codecs.split()]
    Path("a.ts").write_bytes(b"".join(parts))
    assert "warning" not in run("a.ts -c fast -s 1 -o b.mkv").stderr
    assert_together("b.mkv", [10 + 50 * k for k in range(len(parts))])


def test_sound_that_turns_undecodable_is_not_copied_from_there_on():
    data = bytearray(recording(CODINGS[0], 50, [10], 1))
    for header in [*re.finditer(rb"\xff\xf1\x4c\x40", data)][-12:]:
        data[header.start() + 2] = 0x7C  # No sample rate has this number.
    Path("a.ts").write_bytes(data)
    assert "damaged" in run("a.ts -c fast -s 1 -o b.mp4").stderr
    assert_together("b.mp4", [10])


def test_sound_whose_rate_changes_keeps_its_pitch():
    takes = (
        recording(CODINGS[0], 25, range(25), 1),
        recording(CODINGS[0], 25, range(25), 2, 0, 44_100),
    )
    Path("a.ts").write_bytes(b"".join(takes))
    run("a.ts -c fast")
    assert list(map(pitch_of, np.array_split(videos.sound("a_x2.mp4"), 2))) == [1000, 1000]


@pytest.mark.slow
def test_a_loss_of_pictures_is_kept_where_the_sound_goes_on():
    Path("a.ts").write_bytes(recording(CODINGS[0], 100, [3, 90], 1, lost=range(20, 80)))
    run("a.ts -c fast")
    assert videos.times("a_x2.mp4")[-1] == pytest.approx(99 / RATE)
    assert_together("a_x2.mp4", [3, 30])


def remuxed(data, name, change):
    """Copy a recording, with each packet's times shifted by `change(kind, number)` seconds."""
    with av.open(io.BytesIO(data)) as source, av.open(name, "w") as output:
        streams, counts = list(map(output.add_stream_from_template, source.streams)), [0, 0]
        for packet in filter(lambda each: each.size, source.demux()):
            index = packet.stream_index
            shift = round(change(packet.stream.type, counts[index]) / packet.time_base)
            packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
            packet.stream, counts[index] = streams[index], counts[index] + 1
            output.mux(packet)


@pytest.mark.slow
def test_timestamps_that_jitter_put_no_holes_in_the_sound():
    data = recording(("mpegts", "libx264", "mp2"), 50, range(50), 1)
    remuxed(data, "a.mkv", lambda kind, k: (kind == "audio") * (0, 0.01, 0, -0.01)[k % 4])
    run("a.mkv -c fast -o b.mp4")
    assert abs(videos.sound("b.mp4")[4800:91_200]).reshape(-1, 96).max(axis=1).min() > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("resume", [70, 73, 75, 78])
@pytest.mark.parametrize("codec", ["libx264", "mpeg4"])
def test_an_edit_list_cuts_the_sound_with_the_pictures(codec, resume):
    data = bytearray(recording(("mov", codec, "aac"), 150, [5, 40, 80, 115]))
    for scale in 12_800, SOUND_RATE:  # Each track plays its first second, and two from `resume` on.
        start = data.index(b"elst\0\0\0\0\0\0\0\1") - 4
        (delay,) = struct.unpack_from(">I", data, start + 20)
        edits = 1000, delay, 1 << 16, 2000, delay + resume * scale // RATE, 1 << 16
        data[start + 12 : start + 28] = struct.pack(">7I", 2, *edits)
        for box in b"elst", b"edts", b"trak", b"moov":
            place = data.rindex(box, 0, start + 8) - 4
            struct.pack_into(">I", data, place, struct.unpack_from(">I", data, place)[0] + 12)
    Path("a.mov").write_bytes(data)
    run("a.mov -c fast")
    assert_together("a_x2.mov", [5, 105 - resume, 140 - resume])
    assert len(videos.sound("a_x2.mov")) / SOUND_RATE == pytest.approx(3, abs=0.03)


@pytest.mark.slow
def test_one_damaged_timestamp_moves_nothing():
    data = bytearray(recording(CODINGS[0], 50, [3, 45], 1))
    with_both_times = [each.end() for each in re.finditer(rb"\0\0\x01\xe0...\xc0\x0a", data, re.S)]
    data[with_both_times[10] + 1] ^= 0x40
    Path("a.ts").write_bytes(data)
    run("a.ts -c fast")
    assert np.allclose(videos.times("a_x2.mp4"), np.arange(50) / RATE)
    assert_together("a_x2.mp4", [3, 45])
