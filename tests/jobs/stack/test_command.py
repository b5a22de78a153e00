"""`upscale stack`: its inputs, its outputs and its refusals."""

import json
import struct
import subprocess
import sys
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image

import upscale
from tests.jobs.stack.bursts import burst, handheld, scene, score
from upscale.cli import main

NAMES = [f"burst/{number}.png" for number in (8, 9, 10, 11, 12, 13)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("burst").mkdir()
    for name, frame in zip(NAMES, handheld(), strict=True):
        Image.fromarray(frame).save(name)


def run(line, status=0, job="stack"):
    result = CliRunner().invoke(main, [*job.split(), *line.split()], catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


@cache
def expected():
    return upscale.stack(handheld(), reference=0)


def write_video(name, frames, codec):
    writer = cv2.VideoWriter(name, cv2.VideoWriter.fourcc(*codec), 25, frames[0].shape[1::-1])
    for frame in frames:
        writer.write(frame[..., ::-1].copy())
    writer.release()


def write_uncompressed_avi(name, frames):
    """Bitmaps from the bottom up, with rows padded to four bytes."""

    def chunk(kind, *parts):
        return kind + struct.pack("<I", sum(map(len, parts))) + b"".join(parts)

    height, width = frames[0].shape[:2]
    rows = [frame[::-1, :, ::-1].reshape(height, -1) for frame in frames]
    packets = [chunk(b"00db", np.pad(each, ((0, 0), (0, width % 4))).tobytes()) for each in rows]
    main_header = struct.pack("<14I", 40000, 0, 0, 0, len(frames), 0, 1, 0, width, height, *[0] * 4)
    stream = struct.pack("<4s13I", b"vids", 0, 0, 0, 0, 1, 25, 0, len(frames), *[0] * 5)
    bitmap = struct.pack("<3I2H6I", 40, width, height, 1, 24, *[0] * 6)
    streams = chunk(b"LIST", b"strl", chunk(b"strh", stream), chunk(b"strf", bitmap))
    headers = chunk(b"LIST", b"hdrl", chunk(b"avih", main_header), streams)
    Path(name).write_bytes(chunk(b"RIFF", b"AVI ", headers, chunk(b"LIST", b"movi", *packets)))


def test_a_folder_files_pages_and_an_animation_give_the_librarys_result():
    tifffile.imwrite("pages.tif", np.array(handheld()), photometric="rgb", metadata=None)
    first, *others = map(Image.fromarray, handheld())
    first.save("moving.png", save_all=True, append_images=others)
    Path("burst/notes.txt").write_text("no frame")
    assert "6 frames used" in run("burst --reference 8.png").stderr
    run(f"{' '.join(NAMES)} --reference {NAMES[0]}")
    run("pages.tif --reference 0")
    run("moving.png --reference 0")
    for name in "burst", "burst/8", "moving":
        assert np.array_equal(load(f"{name}_stack_x2.png"), expected())
    assert np.array_equal(tifffile.imread("pages_stack_x2.tif"), expected())


def test_the_result_has_the_references_metadata_at_its_own_size():
    for number, frame in enumerate(handheld()[:3]):
        exif = Image.Exif()
        exif[270] = f"shot {number}"
        exif.get_ifd(0x8769)[0xA002] = 80
        Image.fromarray(frame).save(f"{number}.jpg", exif=exif, quality=95, dpi=(100, 100))
    record = json.loads(run("0.jpg 1.jpg 2.jpg --reference 1 -s 3 -o out.jpg --json").stdout)
    assert (record["source"], record["reference"], record["frames"]) == ("1.jpg", 1, [0, 1, 2])
    assert record["acquisition"]["jpeg_error"] > 0
    with Image.open("out.jpg") as result:
        exif = result.getexif()
        assert (exif[270], exif.get_ifd(0x8769)[0xA002]) == ("shot 1", 240)
        assert result.info["dpi"] == (300, 300)


def test_one_frame_gives_the_main_commands_result():
    run("burst --frames 1:2 -s 2.5 -o stacked.png")
    run(f"{NAMES[1]} -s 2.5 -o single.png", job="")
    assert np.array_equal(load("stacked.png"), load("single.png"))


def test_cmyk_stays_cmyk():
    for number, frame in enumerate(handheld()):
        Image.fromarray(frame).convert("CMYK").save(f"{number}.tif")
    run("0.tif 1.tif 2.tif 3.tif 4.tif 5.tif --reference 0 -o out.tif")
    with Image.open("out.tif") as result:
        assert result.mode == "CMYK" and score(result.convert("RGB")) > score(expected()) - 0.3


def test_a_rerun_skips_and_never_takes_its_own_result_for_a_frame():
    run("burst -c fast -o burst/all.png")
    assert "up to date" in run("burst -c fast -o burst/all.png").stderr
    assert "is an input" in run(f"burst -o {NAMES[2]} --overwrite", 2).stderr
    Path("mine.png").write_bytes(b"precious")
    assert "exists already" in run("burst -o mine.png", 1).stderr
    run("burst -o planned.png --dry-run")
    assert Path("mine.png").read_bytes() == b"precious" and not Path("planned.png").exists()


def test_another_scene_is_named_and_a_map_is_written():
    Image.fromarray(np.rot90(handheld()[0], 2)).save("burst/7.png")
    said = run("burst --reference 1 -o out.png --uncertainty map.tif").stderr
    assert "6 of 7 frames used" in said and f"left out {Path('burst/7.png')}" in said
    assert np.array_equal(load("out.png"), expected())
    assert tifffile.imread("map.tif").shape == (160, 160)


def test_a_pipe_gets_the_result():
    Path("piped.png").write_bytes(run("burst --reference 0 -o -").stdout_bytes)
    assert np.array_equal(load("piped.png"), expected())


@pytest.mark.parametrize(
    ("name", "codec"), [("a.avi", "FFV1"), ("a.mp4", "mp4v"), ("a.mov", "mp4v")]
)
def test_a_video_gains_over_its_frame(name, codec):
    write_video(name, handheld(), codec)
    run(f"{name} --reference 0 --sensor box -o all.png")
    run(f"{name} --frames :1 --sensor box -o one.png")
    assert score(load("all.png")) > score(load("one.png")) + (3 if codec == "FFV1" else 0.3)


def test_an_uncompressed_avi_of_odd_width_is_read_exactly():
    frames = [frame[:60, :49] for frame in handheld()]
    write_uncompressed_avi("a.avi", frames)
    run("a.avi --frames 2:3 -s 1 -o frame.png")
    assert np.array_equal(load("frame.png"), frames[2])


def test_a_videos_rotation_is_honoured():
    write_video("a.mp4", [scene()[:96]] * 2, "mp4v")
    data = bytearray(Path("a.mp4").read_bytes())
    quarter_turn_clockwise = 0, 1 << 16, 0, -1 << 16, 0, 0, 0, 0, 1 << 30
    struct.pack_into(">9i", data, data.index(b"tkhd") + 44, *quarter_turn_clockwise)
    Path("a.mp4").write_bytes(data)
    run("a.mp4 -s 1 -c fast -o out.png")
    assert score(load("out.png"), np.rot90(scene()[:96], -1)) > 28


def test_a_long_video_gets_an_excerpt_and_says_which():
    write_video("a.avi", [np.full((16, 16, 3), 2 * k, np.uint8) for k in range(100)], "FFV1")
    assert "frames 34:66 of 100" in run("a.avi --dry-run").stderr
    assert "frames 68:100 of 100" in run("a.avi --reference 90 --dry-run").stderr
    assert "Taking" not in run("a.avi --frames 70:71 -s 1 -o out.png").stderr
    assert load("out.png").max() == 140


def test_limits_are_checked_before_decoding():
    Image.new("L", (1000, 600)).save("a.png")
    Path("b.png").write_bytes(Path("a.png").read_bytes()[:-200])
    assert "in 2 frames" in run("a.png b.png --max-megapixels 1", 1).stderr
    assert "the result would be" in run("a.png b.png -s 900", 1).stderr


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("burst small.png", 1, "small.png is 8x8, but"),
        ("burst --frames 4:4", 2, "the range 4:4 holds no frame; there are 0:6"),
        ("burst --frames 9:", 2, "holds no frame"),
        ("burst --frames 3", 2, "not a range"),
        ("burst --frames 1:3 --reference 0", 2, "not among frames 1:3"),
        ("burst --reference small.png", 2, "not one of the frames"),
        ("cut.mp4", 1, "cut.mp4: the video cannot be read"),
        ("playlist.mp4", 1, "not MP4"),
        ("empty", 2, "holds no image"),
        ("missing.mp4", 2, "no such file"),
    ],
)
def test_refusals(line, status, message):
    Image.new("RGB", (8, 8)).save("small.png")
    write_video("cut.mp4", handheld(), "mp4v")
    Path("cut.mp4").write_bytes(Path("cut.mp4").read_bytes()[:3000])
    Path("playlist.mp4").write_text("ffconcat version 1.0\nfile small.png\n")
    Path("empty").mkdir()
    assert message in run(f"{line} -o out.png", status).stderr
    assert not Path("out.png").exists()


def test_the_decoder_adds_no_messages_of_its_own():
    Path("cut.mp4").write_bytes(b"\0\0\0\x14ftypisom\0\0\0\0isom")
    done = subprocess.run(
        [sys.executable, "-m", "upscale", "stack", "cut.mp4"], capture_output=True
    )
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1


def test_the_main_command_points_to_stack():
    write_video("a.mp4", handheld(), "mp4v")
    assert "`upscale stack` makes" in run("a.mp4 -o a.png", 2, job="").stderr
    assert "no effect" in run(f"{NAMES[0]} -o a.png --set stack.rounds=1", job="").stderr
    assert "no effect" not in run("burst --frames :2 --set stack.rounds=1").stderr


def test_a_folder_named_stack_is_still_enlarged():
    Path("burst").rename("stack")
    run("-c fast")
    assert len(list(Path("stack_x2").iterdir())) == 6
    run("stack -c fast")
    assert Path("stack_stack_x2.png").exists()


def test_compare_shows_the_stack_beside_one_frame():
    run("burst --reference 0", job="compare")
    page = Path("burst_compare.html").read_text(encoding="utf-8")
    assert page.index('"photo, one frame"') < page.index('"photo, 6 frames"')


def test_the_command_warns_of_a_tripod():
    for name, frame in zip(NAMES, burst([scene()] * len(NAMES), shake=0), strict=True):
        Image.fromarray(frame).save(name)
    assert "tripod" in run("burst").stderr
