"""All that goes with a video's pictures: times, sound, subtitles, chapters and tags."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from scipy import signal

from tests import videos
from tests.videos import CUES, SOUND_RATE, run

FORMATS = "mp4", "mov", "mkv", "webm"
TAGS = {"creation_time": "2020-01-02T03:04:05.000000Z", "location": "+48.8584+002.2945/"}


def add_tags(container, stream):
    container.metadata.update(TAGS, title="Été")
    chapters = [(0, 400, "First"), (400, 1000, "Second")]
    container.set_chapters(
        [
            {
                "id": k,
                "start": a,
                "end": b,
                "time_base": Fraction(1, 1000),
                "metadata": {"title": t},
            }
            for k, (a, b, t) in enumerate(chapters, 1)
        ]
    )


def read_tags(path):
    with av.open(str(path)) as container:
        chapters = [
            (round(1000 * each["start"] * each["time_base"]), each["metadata"]["title"])
            for each in container.chapters()
        ]
        kinds = {each.type: each.language for each in container.streams}
        return {key.lower(): value for key, value in container.metadata.items()}, chapters, kinds


def full_video():
    return videos.write(
        "a.mkv", videos.still(25), sound="flac", subtitles="subrip", before=add_tags
    )


def assert_sounds_like(audio, start, seconds):
    """Assert that `audio` is the test tone from `start` on, in step within two milliseconds."""
    wanted = videos.tone(start + seconds)[round(start * SOUND_RATE) :]
    correlation = signal.correlate(audio, wanted) / np.dot(wanted, wanted)
    assert abs(correlation.argmax() - len(wanted) + 1) < 0.002 * SOUND_RATE
    assert 0.85 < correlation.max() < 1.1
    assert abs(len(audio) / SOUND_RATE - seconds) < 0.11


@pytest.mark.parametrize("format", FORMATS)
def test_everything_stays_in_every_format_and_on_the_way_back(format):
    assert "warning" not in run(full_video(), f"-c fast -o b.{format}").stderr
    assert "warning" not in run(f"b.{format} -c fast -s 1 -o c.mkv").stderr
    for result in f"b.{format}", "c.mkv":
        tags, chapters, languages = read_tags(result)
        assert tags.items() >= {**TAGS, "title": "Été"}.items()
        assert chapters == [(0, "First"), (400, "Second")]
        assert languages["audio"] in ("deu", "ger") and languages["subtitle"] == "fra"
        assert videos.cues(result) == CUES
        assert_sounds_like(videos.sound(result), 0, 1)


def test_strip_keeps_the_sound_alone():
    assert "warning" not in run(full_video(), "-c fast --strip -o b.mp4").stderr
    tags, chapters, languages = read_tags("b.mp4")
    assert not tags.keys() & {*TAGS, "title"} and not chapters
    assert (
        languages.keys() == {"video", "audio"} and "Été".encode() not in Path("b.mp4").read_bytes()
    )


def test_a_dv_tapes_date_stays():
    with av.open("a.dv", "w") as container:
        container.metadata.update(TAGS)
        stream = container.add_stream("dvvideo", 25, width=720, height=576)
        container.mux([*stream.encode(av.VideoFrame(720, 576, "yuv420p")), *stream.encode()])
    run("a.dv -c fast -s 1")
    assert read_tags("a_x1.mp4")[0]["creation_time"] == TAGS["creation_time"]


def test_an_avchd_camcorders_date_stays_unless_it_is_stripped():
    message = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM\2"
    message += bytes.fromhex("18 02 2020 01 19 02 030405")
    sei = b"\0\0\1\6\5%c%b\x80" % (len(message), message)
    data = videos.write("a.h264", videos.still(2)).read_bytes()
    Path("a.h264").write_bytes(data.replace(b"\0\0\1\x65", sei + b"\0\0\1\x65", 1))
    run("a.h264 -c fast")
    assert read_tags("a_x2.mp4")[0]["creation_time"] == TAGS["creation_time"]
    run("a.h264 -c fast --strip")
    assert "creation_time" not in read_tags("a_x2.mp4")[0]


def test_a_phones_own_keys_stay():
    place = {"com.apple.quicktime.location.ISO6709": "+48.8584+002.2945+035.000/"}
    source = videos.write(
        "a.mov",
        videos.still(2),
        before=lambda container, _: container.metadata.update(place),
        muxing={"movflags": "use_metadata_tags"},
    )
    run(source, "-c fast")
    with av.open("a_x2.mov") as container:
        assert container.metadata.items() >= place.items()


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", "aac"), ("a.mkv", "libopus"), ("a.mov", "alac")]
)
def test_sound_is_copied_bit_for_bit(name, codec):
    def packets(path):
        with av.open(path) as container:
            return [bytes(packet) for packet in container.demux(audio=0)]

    run(videos.write(name, videos.still(10), sound=codec), "-c fast")
    assert packets(name.replace(".", "_x2.")) == packets(name)


@pytest.mark.parametrize(
    ("name", "codec", "format"),
    [
        ("a.mp4", "aac", "mp4"),
        ("a.mp4", "aac", "webm"),
        ("a.ts", "mp2", "mp4"),
        ("a.avi", "pcm_s16le", "mp4"),
        ("a.avi", "pcm_s16le", "mkv"),
    ],
)
def test_sound_keeps_in_step_in_the_whole_and_in_a_part(name, codec, format):
    videos.write(name, videos.still(40), "mpeg4", sound=codec)
    run(name, f"-c fast -o whole.{format}")
    run(name, f"-c fast -o part.{format} --frames 13:33")
    assert_sounds_like(videos.sound(f"whole.{format}"), 0, 1.6)
    assert_sounds_like(videos.sound(f"part.{format}"), 0.52, 0.8)


@pytest.mark.parametrize("format", ["mp4", "mkv"])
def test_a_part_has_its_share_of_subtitles_and_chapters(format):
    run(full_video(), f"-c fast --frames 8:20 -o b.{format}")
    assert videos.cues(f"b.{format}") == [(0, 280, "One é"), (380, 480, "Two")]
    assert read_tags(f"b.{format}")[1] == [(0, "First"), (80, "Second")]


@pytest.mark.parametrize("format", FORMATS)
def test_a_variable_rate_stays(format):
    timestamps = [0, 33, 50, 400, 417, 434, 2000, 2033, 2100, 9000, 9016]
    run(videos.write("a.mkv", videos.still(11), timestamps=timestamps), f"-c fast -o b.{format}")
    assert (1000 * videos.times(f"b.{format}")).round().tolist() == timestamps


def test_the_last_frame_lasts_as_long_as_it_did():
    run(
        videos.write("a.mp4", videos.still(4), timestamps=[0, 40, 80, 580], bf=0),
        "-c fast --frames :3",
    )
    with av.open("a_x2.mp4") as container:
        assert container.duration == 580_000


def test_sound_and_pictures_are_interleaved():
    frames = [videos.view(size=(16, 16))] * 25
    with av.open(videos.write("a.mkv", frames * 25, sound="flac")) as container:
        assert container.duration > 20e6
    run("a.mkv -c fast -s 1 -o b.mkv")
    with av.open("b.mkv") as container:
        times = [packet.pts * packet.time_base for packet in container.demux() if packet.size]
    assert min(np.diff(times)) > -1


def test_recordings_that_were_joined_follow_one_another():
    first = videos.write("1.ts", videos.numbered(50), "mpeg2video", sound="aac").read_bytes()
    Path("a.ts").write_bytes(2 * first)
    run("a.ts -c fast")
    assert np.allclose(videos.times("a_x2.mp4"), np.arange(100) / 25, atol=1e-3)
    assert len(videos.sound("a_x2.mp4")) / SOUND_RATE == pytest.approx(4, abs=0.1)


def test_what_a_format_cannot_hold_is_named():
    def attach(container, stream):
        container.add_attachment("font.ttf", "font/ttf", b"glyphs")

    videos.write("a.mkv", videos.still(2), "ffv1", "yuva420p", before=attach)
    (record,) = run("a.mkv -c fast -o b.mp4 --json").records
    assert ["transparency" in record["warnings"][0], "font.ttf" in record["warnings"][1]] == [1, 1]
    assert len(run("a.mkv -c fast --json").records[0]["warnings"]) == 1
    assert b"glyphs" in Path("a_x2.mkv").read_bytes()


def with_sound(name, codec, rate=SOUND_RATE, layout="mono", empty=None):
    """A second of video with a tone in each channel, and perhaps an `empty` track of that codec."""
    with av.open(name, "w") as container:
        stream = container.add_stream("mpeg4", 25, width=32, height=32)
        track = container.add_stream(codec, rate, layout=layout)
        if empty:
            container.add_stream(empty, rate)
        tone = np.float32([np.sin(np.arange(rate) * 2000 * np.pi / rate) / 4] * track.channels)
        samples = av.AudioFrame.from_ndarray(tone, "fltp", layout)
        samples.rate, samples.pts = rate, 0
        frames = [av.VideoFrame.from_ndarray(videos.view(size=(32, 32))) for _ in range(25)]
        container.mux([packet for frame in [*frames, None] for packet in stream.encode(frame)])
        container.mux([*track.encode(samples), *track.encode()])
    return name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "codec", "rate", "layout", "format"),
    [
        ("a.avi", "mp3", 11_025, "mono", "mp4"),
        ("a.mp4", "aac", 48_000, "quad", "webm"),
        ("a.mkv", "ac3", 48_000, "5.1(side)", "webm"),
        ("a.mov", "pcm_s24le", 192_000, "6.1", "mp4"),
    ],
)
def test_sound_that_a_muxer_or_encoder_refuses_is_converted(name, codec, rate, layout, format):
    assert "warning" not in run(with_sound(name, codec, rate, layout), f"-o b.{format}").stderr
    assert abs(np.fft.rfft(videos.sound(f"b.{format}"), SOUND_RATE)).argmax() == 1000
    with av.open(f"b.{format}") as container:
        assert container.streams.audio[0].channels == av.AudioLayout(layout).nb_channels


@pytest.mark.parametrize(
    ("name", "format", "codec"),
    [("a.vob", "mp4", "aac"), ("a.vob", "mkv", "ac3"), ("a.mp4", "mp4", "ac3")],
)
def test_a_discs_ac3_is_converted_for_mp4_alone(name, format, codec):
    run(videos.write(name, videos.still(9), "mpeg2video", sound="ac3"), f"-c fast -o b.{format}")
    with av.open(f"b.{format}") as container:
        assert container.streams.audio[0].name == codec


def test_a_track_that_is_announced_but_empty_is_left_out():
    (record,) = run(with_sound("a.ts", "aac", empty="ac3"), "-c fast --json").records
    assert record["warnings"] == ["not kept: a track of sound (ac3)"]
    assert abs(np.fft.rfft(videos.sound("a_x2.mp4"), SOUND_RATE)).argmax() == 1000


def test_xmp_and_a_cameras_date_are_kept_or_named():
    packet = (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syn'
        b'tax-ns#"><r:Description xmlns:p="http://ns.adobe.com/xap/1.0/" p:Rating="4"/></r:RDF>'
        b"</x:xmpmeta>"
    )

    def box(body):
        return (4 + len(body)).to_bytes(4) + body

    data, date = videos.write("a.mp4", videos.still(2)).read_bytes(), "2019-05-04T07:43:21+0200"
    start = data.rindex(b"moov")
    data = data[: start - 4] + box(data[start:] + box(b"udta" + box(b"date" + date.encode())))
    xmp = box(b"uuid" + bytes.fromhex("be7acfcb97a942e89c71999491e3afac") + packet)
    Path("a.mp4").write_bytes(data + xmp)
    assert "warning" not in run("a.mp4 -c fast").stderr
    with av.open("a_x2.mp4", container_options={"export_xmp": "1"}) as container:
        assert 'Rating="4"' in container.metadata["xmp"] and container.metadata["date"] == date
    assert "not kept: XMP" in run("a.mp4 -c fast -o b.mkv").stderr
    run("a.mp4 -c fast --strip -o c.mp4")
    assert not any(each in Path("c.mp4").read_bytes() for each in (b"Rating", b"2019"))


def test_webms_transparency_is_named():
    videos.write("a.webm", videos.still(2), "libvpx-vp9", "yuva420p")
    assert "not kept: transparency" in run("a.webm -c fast").stderr


def test_a_browsers_recording_gets_a_level_that_fits_its_true_rate():
    def no_rate(container, stream):
        stream.codec_context.framerate = Fraction(1000)

    timestamps = np.cumsum(np.random.default_rng(0).integers(25, 60, 12)).tolist()
    videos.write("a.webm", videos.still(12), "libvpx", timestamps=timestamps, before=no_rate)
    run("a.webm -c fast -o b.mp4")
    with av.open("b.mp4") as container:
        assert container.streams.video[0].codec_context.level <= 13
