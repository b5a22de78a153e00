"""A video's geometry and colour, for enlarging and for `stack`."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests import videos
from tests.reference import psnr
from tests.videos import run

RED = 200, 50, 50


def red(size=(64, 48)):
    return [np.full((*size[::-1], 3), RED, np.uint8)] * 2


def first_frames(name, flags="-c fast"):
    """The first frame as enlarged by the main command, and by `stack`."""
    run(name, flags, "-o b.mkv --quality 100 --overwrite")
    run("stack", name, flags, "--frames :1 -o b.png --overwrite")
    return videos.pictures("b.mkv")[0], np.asarray(Image.open("b.png").convert("RGB"))


def codec_tags(**values):
    def before(container, stream):
        for key, value in values.items():
            setattr(stream.codec_context, key, value)

    return before


@pytest.mark.parametrize("quarters", range(4))
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_the_result_is_upright(quarters, is_mirrored):
    def turn(container, stream):
        stream.set_display_rotation(90 * quarters, hflip=is_mirrored)

    videos.write("a.mp4", videos.still(2), before=turn, qp=0)
    wanted = np.rot90(videos.view(), quarters)[:, :: -1 if is_mirrored else 1]
    for result in first_frames("a.mp4", "-c fast -s 1"):
        assert psnr(result, wanted) > 32
    assert not videos.decoded("b.mkv")[0].side_data.get("DISPLAYMATRIX")


@pytest.mark.parametrize(
    ("codec", "layout", "tags"),
    [
        ("libx264", "yuv420p", {"colorspace": 1, "color_range": 1}),
        ("libx264", "yuv420p", {"colorspace": 1, "color_range": 2}),
        ("libx264", "yuv420p10le", {"colorspace": 6, "color_range": 1}),
        ("mjpeg", "yuvj422p", {"color_range": 2}),
        ("dvvideo", "yuv411p", {}),
        ("rawvideo", "yuyv422", {}),
        ("rawvideo", "nv12", {}),
        ("ffv1", "bgr0", {}),
        ("png", "rgb48be", {}),
    ],
)
def test_red_stays_red(codec, layout, tags):
    name = {"dvvideo": "a.mov", "png": "a.mov", "rawvideo": "a.avi"}.get(codec, "a.mkv")
    size = (720, 480) if codec == "dvvideo" else (64, 48)
    videos.write(name, red(size), codec, layout, before=codec_tags(**tags))
    for result in first_frames(name, "-c fast -s 1"):
        assert np.abs(result.astype(int) - RED).max() <= 3


def test_an_untagged_matrix_is_named_where_players_would_guess_another():
    run(videos.write("a.mp4", red()), "-c fast -s 20")
    assert videos.decoded("a_x20.mp4")[0].colorspace == 6


def test_levels_outside_the_limited_range_are_kept():
    with av.open("a.mkv", "w") as container:
        stream = container.add_stream("ffv1", 25, width=32, height=32)
        planes = np.repeat(np.uint8([250, 6, 128]), 16 * 32).reshape(48, 32)
        container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
        container.mux(stream.encode())
    run("a.mkv --quality 100")
    assert videos.lumas("a_x2.mkv")[0, [4, -4], 32].tolist() == [250, 6]


@pytest.mark.parametrize(("codec", "centre"), [("ffv1", 0.5), ("mjpeg", 1)])
@pytest.mark.parametrize("preset", ["fast", "photo"])
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_chroma_stays_in_its_place(codec, centre, preset, is_mirrored):
    """The input's Cb is a ramp through 128 at the picture's middle, so a shift shows as a bias."""
    with av.open("a.mov" if codec == "mjpeg" else "a.mkv", "w") as container:
        stream = container.add_stream(codec, 25, {"qmax": "1", "qmin": "1"}, width=48, height=32)
        stream.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        stream.set_display_rotation(0, hflip=is_mirrored)
        slope = np.tile(128 + 4 * (2 * np.arange(24) + centre - 24), 16)
        planes = np.concatenate([[128] * 48 * 32, slope, [128] * 24 * 16]).astype(np.uint8)
        frame = av.VideoFrame.from_ndarray(planes.reshape(48, 48), stream.pix_fmt)
        container.mux([*stream.encode(frame), *stream.encode()])
    run(container.name, f"-c {preset} -s 4 --quality 100 -o b.mkv")
    row = videos.decoded("b.mkv")[0].to_ndarray()[128:160].reshape(64, 96)[32, 20:-20]
    wanted = 128 + (-1 if is_mirrored else 1) * (2 * np.arange(96) + 0.5 - 96)[20:-20]
    assert abs(np.mean(row - wanted)) <= 0.6


def test_chroma_moves_with_a_declared_offset():
    videos.write("a.mkv", videos.still(1), "ffv1")
    for name, offset in ("b", 0), ("c", 1):
        run(f"a.mkv -c fast --set sensor.offset={offset} --quality 100 -o {name}.mkv")
    plain, moved = (videos.pictures(name)[0].astype(int) for name in ("b.mkv", "c.mkv"))
    assert np.abs(moved[10:-8, 10:-8] - plain[8:-10, 8:-10]).mean() < 0.2


def test_chroma_gets_lumas_edges():
    truth = np.full((128, 128, 3), (30, 60, 200), np.uint8)
    truth[np.hypot(*np.mgrid[-64:64, -64:64]) < 45] = 250, 200, 40
    small = [np.asarray(Image.fromarray(truth).reduce(2))] * 2
    videos.write("a.avi", small, "mjpeg", "yuvj420p", qmax=1, qmin=1)
    errors = []
    for preset in "fast", "photo":
        run(f"a.avi -c {preset} --quality 100 -o {preset}.mkv")
        error = videos.pictures(f"{preset}.mkv")[0] - truth.astype(float)
        errors.append(np.std(error[..., 2] - error[..., 0]))
    assert errors[1] < 0.9 * errors[0]


@pytest.mark.parametrize("quarters", [0, 1])
def test_pixels_that_are_not_square(quarters):
    def stretch(container, stream):
        stream.codec_context.sample_aspect_ratio = Fraction(3, 2)
        stream.set_display_rotation(90 * quarters)

    def shape(path):
        with av.open(path) as container:
            stream = container.streams.video[0]
            return stream.width, stream.height, stream.sample_aspect_ratio or 1

    videos.write("a.mp4", red(), before=stretch)
    for flags in "-o kept.mp4", "-o kept.mkv", "-o square.webm", "--size 384x384 -o fitted.mp4":
        run("a.mp4 -c fast", flags)
    run("stack a.mp4 -c fast -o b.png")
    order = slice(None, None, -1 if quarters else 1)
    assert shape("kept.mp4") == shape("kept.mkv") == (*(128, 96)[order], Fraction(*(3, 2)[order]))
    assert shape("square.webm") == (*(192, 96)[order], 1)
    assert shape("fitted.mp4") == (*(384, 192)[order], 1)
    assert Image.open("b.png").size == (192, 96)[order]


@pytest.mark.parametrize("first", ["tff", "bff"])
def test_each_field_becomes_a_frame_at_its_own_time(first):
    moments = np.full((12, 64, 96, 3), 40, np.uint8)
    for k, moment in enumerate(moments):
        moment[:, 6 * k : 6 * k + 16] = 220
    woven, later = moments[::2].copy(), slice(int(first == "tff"), None, 2)
    woven[:, later] = moments[1::2, later]
    with av.open("a.mkv", "w") as container:
        stream = container.add_stream(
            "libx264", 25, {"crf": "8", "flags": "+ildct"}, width=96, height=64
        )
        graph = av.filter.Graph()
        source = graph.add_buffer(width=96, height=64, format="rgb24", time_base=Fraction(1, 25))
        graph.link_nodes(source, graph.add("setfield", first), graph.add("buffersink")).configure()
        for k, pixels in enumerate(woven):
            frame = av.VideoFrame.from_ndarray(pixels)
            frame.pts = k
            graph.push(frame)
            container.mux(stream.encode(graph.pull().reformat(format="yuv420p", dst_color_range=1)))
        container.mux(stream.encode())
    _, still = first_frames("a.mkv", "-c fast -s 1")
    assert np.allclose(videos.times("b.mkv"), np.arange(12) / 50, atol=1e-3)
    for result, moment in zip(
        [still, *videos.pictures("b.mkv")], [moments[0], *moments], strict=True
    ):
        assert np.abs(result - moment.astype(int)).mean() < 3


def test_hdr_keeps_its_depth_tags_and_light_levels():
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)"
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": 16}
    options = {"x264_params": f"mastering-display={display}:cll=1000,400"}
    videos.write(
        "a.mp4", videos.still(2), layout="yuv420p10le", before=codec_tags(**tags), **options
    )
    assert "warning" not in run("a.mp4").stderr
    before, after = videos.decoded("a.mp4")[0], videos.decoded("a_x2.mp4")[0]
    assert after.format.name == "yuv420p10le"
    assert {key: getattr(after, key) for key in tags} == tags
    levels = [np.frombuffer(frame.planes[0], "<u2") for frame in (before, after)]
    assert (levels[1] % 4).any() and np.array_equal(
        *(
            [
                bytes(frame.side_data[key])
                for key in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")
            ]
            for frame in (before, after)
        )
    )
    assert struct.unpack("2I", bytes(after.side_data["CONTENT_LIGHT_LEVEL"])) == (1000, 400)

    assert "light levels" in run("a.mp4 -c fast -o b.webm").stderr
    assert "HDR" in run("stack a.mp4 -c fast -o b.tif").stderr
    assert tifffile.imread("b.tif").dtype == np.uint16


def test_frames_of_another_size_are_brought_to_the_same():
    with Path("a.h264").open("wb") as file:
        for size in (64, 48), (128, 96):
            file.write(videos.write("part.h264", red(size)).read_bytes())
    run("a.h264")
    assert np.abs(np.array(videos.pictures("a_x2.mp4"), int) - RED).max() <= 4
    assert videos.lumas("a_x2.mp4").shape == (4, 96, 128)


def test_matroska_states_the_display_width_itself():
    """Chromium ignores the pixel shape within H.264. Width 192 is element 54B0, here of 4 bytes."""
    videos.write("a.mkv", red(), before=codec_tags(sample_aspect_ratio=Fraction(3, 2)))
    run("a.mkv -c fast")
    assert b"\x54\xb0\x84" + (192).to_bytes(4) in Path("a_x2.mkv").read_bytes()


@pytest.mark.parametrize(
    ("aspect", "shown"), [(Fraction(4, 3), (72, 128)), (Fraction(3, 4), (96, 96))]
)
def test_a_picture_whose_shape_changes_midway_gets_bars(aspect, shown):
    with Path("a.ts").open("wb") as file:
        for each in Fraction(1), aspect:
            tags = codec_tags(sample_aspect_ratio=each)
            file.write(videos.write("part.ts", 3 * red(), before=tags).read_bytes())
    assert "black bars" in run("a.ts").stderr
    pictures = np.array(videos.pictures("a_x2.mp4"), int)
    is_red = pictures[..., 0] > 120
    assert [(x.any(1).sum(), x.any(0).sum()) for x in is_red] == [(96, 128)] * 6 + [shown] * 6
    assert np.array_equal(is_red[-1], is_red[-1, ::-1, ::-1]) and pictures[-1, 0, 0].max() < 4
    assert np.abs(pictures[-1, 48, 64] - RED).max() <= 4
