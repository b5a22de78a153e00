"""Whole frames, interlacing and film, judged from the pictures whatever the flags say."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import upscale
from tests import videos
from tests.reference import portrait, psnr
from tests.videos import lumas, run

NTSC = Fraction(30_000, 1001)
ROWS = np.arange(64)[:, None]


def moments(count, step=2, top=40):
    scene = np.tile(portrait()[top : top + 64, :, 1], 3)
    return np.array([scene[:, step * k : step * k + 96] for k in range(count)])


def woven(fields, first="tff"):
    """Frames of two fields each, from a whole picture for each field."""
    return np.where((first == "bff") == ROWS % 2, fields[:-1:2], fields[1::2])


def telecined(film, first="tff"):
    return woven(film.repeat(2 + np.arange(len(film)) % 2, axis=0), first)


def write(name, frames, flag=None, codec="mpeg2video", rate=25, before=lambda container: None):
    """Encode grey frames. `flag` marks them as interlaced, in the frames or in the container."""
    options = {"qmin": "2", "qmax": "2", "crf": "10"}
    options |= {"flags": "+ildct"} if flag and codec in ("mpeg2video", "libx264") else {}
    with av.open(name, "w") as container:
        stream = container.add_stream(codec, rate, options, width=96, height=64, thread_count=1)
        stream.codec_context.field_order = {None: 1, "tff": 2, "bff": 3}[flag]
        before(container)
        graph = av.filter.Graph()
        source = graph.add_buffer(
            width=96, height=64, format="yuv420p", time_base=1 / Fraction(rate)
        )
        marking = graph.add("setfield", flag or "prog")
        graph.link_nodes(source, marking, graph.add("buffersink")).configure()
        for k, luma in enumerate(frames):
            planes = np.vstack([luma, np.full((32, 96), 128)]).astype(np.uint8)
            frame = av.VideoFrame.from_ndarray(planes, "yuv420p")
            frame.pts = k
            graph.push(frame)
            container.mux(stream.encode(graph.pull()))
        container.mux(stream.encode())
    return name


def made(name, flags=""):
    """What the command says of a video's fields, and the frames that it makes of them."""
    (record,) = run(name, "-c fast -s 1 --quality 100 -o b.mp4 --overwrite --json", flags).records
    return record["assumed"].split("; ")[1], lumas("b.mp4")


def assert_shows(result, truth, least=34):
    assert len(result) == len(truth) and min(map(psnr, result, truth)) > least


def test_whole_frames_that_are_flagged_as_interlaced_stay_whole():
    found, result = made(write("a.mpg", moments(10), "tff"))
    assert found == "progressive frames (estimated)" and np.array_equal(result, lumas("a.mpg"))


@pytest.mark.parametrize("first", ["tff", "bff"])
@pytest.mark.parametrize(
    ("name", "codec", "flag"),
    [("a.mp4", "libx264", None), ("a.mkv", "ffv1", "tff"), ("a.mpg", "mpeg2video", "bff")],
)
def test_fields_are_taken_apart_in_their_true_order(first, name, codec, flag):
    found, result = made(write(name, woven(moments(16), first), flag, codec))
    assert found.startswith("interlaced") and ("top" in found) == (first == "tff")
    assert_shows(result, moments(16), 28)
    assert np.allclose(videos.times("b.mp4"), np.arange(16) / 50)


@pytest.mark.parametrize("codec", ["ffv1", "mpeg2video"])
def test_the_flags_decide_where_the_pictures_do_not(codec):
    pictures = np.random.default_rng(0).integers(30, 220, (8, 1, 12)).repeat(8, 2).repeat(64, 1)
    assert_shows(
        made(write("a.mkv", woven(pictures, "bff")[:1], "bff", codec))[1], pictures[:2], 28
    )


@pytest.mark.parametrize(("first", "flag"), [("tff", "tff"), ("bff", "bff"), ("tff", None)])
def test_telecined_film_gets_its_own_frames_back(first, flag):
    found, result = made(write("a.mpg", telecined(moments(16), first), flag, rate=NTSC))
    assert found.startswith("telecined film")
    assert_shows(result, moments(16))
    assert np.allclose(videos.times("b.mp4"), np.arange(16) * 1001 / 24_000, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("skipped", range(1, 5))
def test_film_may_begin_anywhere_in_its_cycle(skipped):
    film = moments(20)
    result = made(write("a.mpg", telecined(film)[skipped : skipped + 20], "tff", rate=NTSC))[1]
    numbers = [np.abs(film - frame).mean(axis=(1, 2)).argmin() for frame in result]
    assert numbers[1:] == list(range(numbers[1], numbers[1] + 15))
    assert_shows(result[1:], film[numbers[1:]])


def test_film_that_is_shifted_by_a_field_is_put_together():
    found, result = made(write("a.mpg", woven(moments(13).repeat(2, axis=0)[1:]), "tff"))
    assert "shifted" in found
    assert_shows(result[1:], moments(12)[1:])


@pytest.mark.parametrize("first", ["tff", "bff"])
def test_fine_detail_in_film_is_neither_matched_wrongly_nor_deinterlaced(first):
    scene = 0.6 * portrait()[30:130, :150, 1] + 50
    scene[20:50, 50:90] += 45 * np.cos(np.arange(30) * 2.3)[:, None]  # A shutter's slats.
    film = np.array([scene[2 * k : 2 * k + 64, 3 * k : 3 * k + 96] for k in range(16)])
    result = made(write("a.mpg", telecined(film, first), first, rate=NTSC), "--fields telecine")[1]
    assert_shows(result, film)


def test_a_frame_of_film_that_has_no_match_keeps_no_combs():
    film, other = moments(16, 4), moments(1, top=150)[0]
    frames = telecined(film)
    frames[5, 1::2] = other[1::2]
    result = made(write("a.mpg", frames, "tff", rate=NTSC), "--fields telecine")[1]
    assert min(max(psnr(frame, each) for each in (*film, other)) for frame in result) > 26


def test_a_cartoon_that_is_shifted_by_a_field_is_put_together():
    found, result = made(write("a.mpg", woven(moments(9, 4).repeat(4, axis=0)[1:]), "tff"))
    assert "shifted" in found
    assert min(max(psnr(frame, each) for each in moments(9, 4)) for frame in result) > 34


def stripes(period, speed):
    return [
        128 + 90 * np.cos(2 * np.pi * (ROWS + speed * k) / period) * np.ones(96) for k in range(12)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "frames",
    [
        *(stripes(period, speed) for period in (2, 2.2, 3) for speed in (0, 0.5, 1)),
        0.6 * moments(12) + 0.4 * np.array(stripes(2, 0)),
        [portrait()[k : k + 32, :96, 1].repeat(2, axis=0) for k in range(12)],
        moments(1) + np.random.default_rng(0).normal(0, 8, (12, 64, 96)).clip(-5, 5),
    ],
)
def test_stripes_doubled_rows_and_noise_are_no_combs(frames):
    assert made(write("a.mp4", frames, codec="libx264"))[0].startswith("progressive")


@pytest.mark.slow
def test_each_shot_of_a_mixed_recording_gets_its_own_treatment():
    shots = moments(25), moments(50, top=150)
    found, result = made(write("a.mpg", [*shots[0], *woven(shots[1])], "tff"))
    assert "progressive" in found and "interlaced" in found
    assert np.array_equal(result[:25], lumas("a.mpg")[:25])
    assert_shows(result[26:], shots[1][1:], 26)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "order"),
    [("progressive", None), ("top", [0, 1, 2, 3]), ("bottom", [1, 0, 3, 2]), ("telecine", None)],
)
def test_the_user_overrules_what_is_found(fields, order):
    made(write("a.mpg", woven(moments(20)), "tff"))
    (record,) = run(f"a.mpg -c fast -s 1 --quality 100 -o b.mp4 --json --fields {fields}").records
    assert record["status"] == "done" and "(declared)" in record["assumed"].split("; ")[1]
    assert record["frame_count"] == {"progressive": 10, "telecine": 8}.get(fields, 20)
    if order:
        errors = [np.abs(moments(4) - frame).mean(axis=(1, 2)) for frame in lumas("b.mp4")[:4]]
        assert np.argmin(errors, axis=1).tolist() == order


def test_the_library_takes_fields_and_refuses_wrong_ones():
    Path("in").mkdir()
    write("in/a.mpg", moments(3))
    assert upscale.resize_file("in/a.mpg", "b.mp4", config="fast", fields="top").frame_count == 6
    (outcome,) = upscale.resize_folder("in", config="fast", videos=True, fields="bottom")
    assert outcome.frame_count == 6
    with pytest.raises(upscale.UpscaleError, match="auto, progressive, top, bottom, telecine"):
        upscale.resize_file("in/a.mpg", fields="tff")
    Image.fromarray(videos.view()).save("a.png")
    assert "--fields is for videos" in run("a.png --fields top", status=2).stderr


@pytest.mark.slow
def test_a_stack_gets_no_combs_from_an_unflagged_video():
    write("a.mp4", woven(moments(16)), codec="libx264")
    run("stack a.mp4 -c fast -s 1 --frames 2:3 -o b.png")
    grey = 16 + np.asarray(Image.open("b.png").convert("L")) * (219 / 255)
    assert psnr(grey, moments(16)[4].clip(16, 235)) > 28


@pytest.mark.parametrize(
    ("frames", "rate", "timecodes"),
    [
        (woven(moments(16)), 25, ("10:00:00:20", "10:00:00:40")),
        (telecined(moments(16)), NTSC, ("10:00:00;20", "10:00:00:16")),
    ],
)
def test_a_timecode_counts_the_new_frames(frames, rate, timecodes):
    def tag(container):
        container.metadata["timecode"] = timecodes[0]

    run(write("a.mov", frames, "tff", rate=rate, before=tag), "-c fast")
    with av.open("a_x2.mov") as container:
        assert container.streams.video[0].metadata["timecode"] == timecodes[1]
