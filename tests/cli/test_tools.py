"""`upscale config`, `compare`, `evaluate`, `demo` and `fit sensor`, as a user runs them."""

import base64
import io
import json
import os
import re
import runpy
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import special
from skimage import color
from skimage import data as samples
from skimage.metrics import peak_signal_noise_ratio

from upscale.cli import main
from upscale.config import load_config, load_sensor, presets
from upscale.jobs import enlarge

PHOTO = samples.astronaut()[40:136, 160:288]


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()
    Image.fromarray(PHOTO).save("photos/a.png")


def page_data(path):
    return json.loads(
        re.search(r'application/json">(.*?)</script>', Path(path).read_text("utf-8"))[1]
    )


def decoded(url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))))


def test_config_lists_the_presets_and_prints_one_that_loads_back():
    listing = run("config").stdout
    assert all(f"  {name} " in listing for name in presets())
    printed = run("config", "aqua", "--sensor", "box", "--set", "tile=64").stdout_bytes
    Path("mine.yaml").write_bytes(printed)
    assert load_config("mine.yaml") == load_config("aqua", sensor="box", overrides=["tile=64"])


def test_compare_embeds_the_exact_results_and_may_be_repeated():
    run("compare", "photos/a.png", "-c", "fast")
    run("compare", "photos/a.png", "-s", 3, "-c", "fast", "-c", "photo", "--crop", "40x30+16+32")
    data, crop = page_data("photos/a_compare.html"), PHOTO[32:62, 16:56]
    lanczos, fast, _ = (decoded(method["image"]) for method in data["methods"])
    assert np.array_equal(lanczos, Image.fromarray(crop).resize((120, 90), Image.LANCZOS))
    assert np.array_equal(fast, enlarge(crop, (120, 90), load_config("fast")).pixels)
    assert decoded(data["uncertainty"]["image"]).shape == (90, 120)


@pytest.mark.parametrize(
    "pixels", [np.full((1, 1), 65535, np.uint16), np.full((3, 5, 2), 255, np.uint8)]
)
def test_compare_takes_tiny_deep_and_transparent_photos(pixels):
    Image.fromarray(pixels).save("odd.png")
    run("compare", "odd.png", "-c", "fast")
    assert (decoded(page_data("odd_compare.html")["methods"][1]["image"]) == 255).all()


@pytest.mark.parametrize(
    "arguments",
    [
        ["compare", "photos/a.png", "-o", "china_compare.html"],
        ["fit", "sensor", "photos/a.png", "-o", "china_compare.html"],
        ["demo", "-o", "."],
    ],
)
def test_a_file_of_the_users_is_not_replaced(arguments):
    Path("china_compare.html").write_text("mine")
    assert "--overwrite" in run(*arguments, code=2).stderr
    assert Path("china_compare.html").read_text() == "mine"


@pytest.mark.slow
def test_demo_says_where_its_results_are():
    messages = run("demo").stderr
    assert "china_x3.png" in messages and "china_compare.html" in messages
    with Image.open("upscale-demo/china_x3.png") as image:
        assert image.size == (1920, 1281)
        shown = page_data("upscale-demo/china_compare.html")["methods"][1]
        assert shown["name"] == "photo" and np.array_equal(decoded(shown["image"]), image)


def test_evaluate_agrees_with_pillow_and_scikit_image():
    report = json.loads(run("evaluate", "photos", "-c", "fast", "--sensor", "box", "--json").stdout)
    small = np.rint(PHOTO.reshape(48, 2, 64, 2, 3).mean(axis=(1, 3))).astype(np.uint8)
    results = [
        np.asarray(Image.fromarray(small).resize((128, 96), Image.LANCZOS)),
        enlarge(small, (128, 96), load_config("fast", sensor="box")).pixels,
    ]
    for method, result in zip(report["methods"], results, strict=True):
        truth, got = (color.rgb2ycbcr(each)[2:-2, 2:-2, 0] for each in (PHOTO, result))
        expected = peak_signal_noise_ratio(truth, got, data_range=255)
        assert method["psnr"] == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "protocol"),
    [
        (["-s", 1.5], {"factor": 1.5}),
        (["-s", 3, "--sensor", "gaussian"], {"factor": 3, "taken": "gaussian"}),
        (["--blind", "--jpeg", 75], {"factor": 2, "blind": True, "jpeg": 75}),
        (["--blind", "--set", "sensor.noise=5"], {"factor": 2, "blind": True, "noise": 5}),
    ],
)
def test_evaluate_agrees_with_the_reference_score(data, flags, protocol, monkeypatch):
    if not (script := data.parent / "score.py").exists():
        pytest.skip("there is no score.py beside the reference images")
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    images = sorted((data / "set5").glob("*.png"))
    expected = runpy.run_path(str(script))["score"](images, config="fast", **protocol)
    report = json.loads(run("evaluate", data / "set5", "-c", "fast", "--json", *flags).stdout)
    assert [method["psnr"] for method in report["methods"]] == pytest.approx(
        [expected["lanczos"], expected["upscale"]], abs=0.02
    )


def test_evaluate_scores_the_rest_when_some_photos_fail():
    Path("photos/empty.jpg").touch()
    Image.new("L", (5, 5)).save("photos/tiny.png")
    result = run("evaluate", "photos", "-c", "fast", code=1)
    assert [row.split()[0] for row in result.stdout.splitlines()] == ["Method", "fast", "Lanczos"]
    assert result.stderr.count("error:") == 2 and "too small" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["evaluate", "photos", "-s", 1], "above 1"),
        (["evaluate", "photos", "--sensor", "auto"], "--blind"),
        (["compare", "photos/a.png", "--crop", "0x5"], "such as"),
        (["compare", "photos/a.png", "-o", "photos/a.png", "--overwrite"], ".html"),
        (["fit", "sensor", "photos/a.png", "-o", "photos/a.png", "--overwrite"], "is an input"),
        (["config", "fats"], "did you mean 'fast'"),
    ],
)
def test_wrong_usage_gets_one_line(arguments, cause):
    [line] = run(*arguments, code=2).stderr.splitlines()
    assert cause in line


def test_fit_sensor_writes_a_file_that_loads():
    y, x = np.mgrid[-32:32, -32:32]
    edge = 60 + 130 * special.ndtr((x * np.cos(0.1) + y * np.sin(0.1)) / 0.8)
    Image.fromarray(np.rint(edge).astype(np.uint8)).save("edge.png")
    run("fit", "sensor", "edge.png", "--shape", "point", "-o", "edge.yaml")
    assert load_sensor("edge.yaml").blur == pytest.approx((0.8, 0.8), rel=0.05)


def test_fit_sensor_takes_a_pair_in_either_order():
    Image.fromarray(PHOTO).resize((64, 48), Image.LANCZOS).save("small.png")
    Path("pair.yaml").write_bytes(run("fit", "sensor", "photos/a.png", "small.png").stdout_bytes)
    assert load_sensor("pair.yaml").shape == "lanczos"
