"""A preview is a part of what the command writes, and no more than that part is computed."""

import io
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from skimage import data as samples

from upscale.core.errors import Stopped
from upscale.jobs.resize import Enlargement
from upscale.serve import saving
from upscale.serve.preview import Preview

PIXELS = samples.astronaut()[40:136, 160:288]
BOX = (37, 21, 150, 120)


def view(server, key, box=BOX, layer="result", **choices):
    answer = server.post(f"photos/{key}/view", {"choices": choices, "layer": layer, "box": box})
    return Image.open(io.BytesIO(answer))


def difference(first, second):
    return np.abs(np.asarray(first, int) - np.asarray(second)).max()


@pytest.mark.parametrize(
    ("preset", "scale", "box"),
    [
        ("photo", "2", (381, 61, 620, 170)),
        ("photo", "3.3", (701, 95, 900, 300)),
        ("fast", "1.7x2.5", (0, 101, 333, 300)),
        ("photo", "0.6", (101, 31, 307, 72)),
        ("pixels", "3", (500, 100, 700, 200)),
    ],
)
def test_a_part_across_tiles_is_that_of_the_command(server, photo, command, preset, scale, box):
    Image.fromarray(samples.astronaut()[60:180]).save("wide.jpg", quality=90)
    command("wide.jpg", "-c", preset, "-s", scale, "-o", "whole.png")
    part = view(server, server.upload(Path("wide.jpg")), box, preset=preset, scale=scale)
    assert difference(part, Image.open("whole.png").crop(box)) <= 1


@pytest.mark.parametrize(
    ("mode", "name", "format"),
    [
        ("L", "a.png", "png"),
        ("RGBA", "a.png", "png"),
        ("RGBA", "a.png", "ppm"),
        ("RGB", "a.png", "pgm"),
        ("CMYK", "a.tif", "tif"),
    ],
)
def test_each_kind_of_picture_looks_as_it_is_saved(server, photo, command, mode, name, format):
    image = Image.fromarray(np.dstack([PIXELS, PIXELS[::-1, :, 0]])).convert(mode)
    image.save(name)
    command(name, "-c", "fast", "-o", f"whole.{format}")
    part = view(server, server.upload(Path(name)), preset="fast", format=format)
    saved = Image.open(f"whole.{format}").crop(BOX)
    assert difference(part, saved.convert("RGB") if mode == "CMYK" else saved) <= 1


@pytest.mark.parametrize("pixels", [PIXELS * np.uint16(257), PIXELS / np.float32(255)])
def test_deep_pictures_are_shown_in_eight_bits(server, photo, pixels):
    tifffile.imwrite("deep.tif", pixels, photometric="rgb")
    part = view(server, server.upload(Path("deep.tif")), preset="pixels")
    assert difference(part, Image.fromarray(PIXELS.repeat(2, 0).repeat(2, 1)).crop(BOX)) == 0


def test_the_other_layers_are_pillows_and_all_have_the_profile(server, photo):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    image = Image.fromarray(PIXELS)
    image.save("a.png", icc_profile=profile)
    key = server.upload(Path("a.png"))
    lanczos = image.resize((320, 240), Image.Resampling.LANCZOS)
    for box in BOX, (200, 100, 320, 240):
        assert difference(view(server, key, box, "lanczos", scale="2.5"), lanczos.crop(box)) <= 1
    assert difference(view(server, key, (5, 6, 70, 80), "input"), PIXELS[6:80, 5:70]) == 0
    for layer in "result", "lanczos", "overview":
        assert view(server, key, BOX, layer, preset="fast").info["icc_profile"] == profile


def test_little_more_than_the_part_is_read(server, photo, monkeypatch):
    Image.fromarray(np.tile(PIXELS, (10, 8, 1))).save("large.bmp")
    read, run = [], Enlargement.run

    def counted(self, tile, *rest):
        read.append(self.image[tile.source][..., 0].size)
        run(self, tile, *rest)

    monkeypatch.setattr(Enlargement, "run", counted)
    view(server, server.upload(Path("large.bmp")), (500, 500, 1100, 1000))
    assert 300 * 250 < sum(read) < 2 * 300 * 250


def test_a_request_that_is_given_up_stops_its_work(server, photo, monkeypatch):
    started, stopped, key = threading.Event(), [], server.upload(photo)

    def until_stopped(self, box, stop):
        started.set()
        stopped.append(stop.wait(60))
        raise Stopped

    monkeypatch.setattr(Preview, "part", until_stopped)
    stale = server.start("POST", f"photos/{key}/view", {"choices": {}, "layer": "result"})
    assert started.wait(60)
    stale.close()
    assert server.post(f"photos/{key}/plan", {})["size"] == [480, 360]
    assert stopped == [True]


def test_a_job_that_is_given_up_stops_its_work(server, photo, monkeypatch):
    started, stopped, key = threading.Event(), [], server.upload(photo)
    process = saving.process

    def once_stopped(task, budget, progress):
        if not started.is_set():
            started.set()
            stopped.append(budget.stop.wait(60))
        return process(task, budget, progress=progress)

    monkeypatch.setattr(saving, "process", once_stopped)
    cancelled = server.start("POST", "jobs/enlarge", {"photos": [key], "choices": {}})
    assert started.wait(60)
    cancelled.close()
    assert server.job([key], preset="fast")[-1]["result"]["name"] == "photo_x2.jpg"
    assert stopped == [True]
