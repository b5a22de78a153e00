"""PSFs that come as pictures of a point or as arrays."""

import logging

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage, signal, special
from skimage import data as samples
from skimage import restoration

import upscale
from tests.inputs import in_bytes, noisy, score
from upscale.core.sensor import MAX_PSF_WIDTH

SCENE = samples.camera()[80:208, 180:308]
HOOK = np.zeros((11, 11))
HOOK[:, 0] = HOOK[-1, :8] = 1
HOOK = ndimage.gaussian_filter(np.pad(HOOK, 5), 0.6)
HOOK /= HOOK.max()


def gaussian(side, sigma, down=0, right=0):
    y, x = np.mgrid[:side, :side] - (side - 1) / 2
    return np.exp(-((y - down) ** 2 + (x - right) ** 2) / (2 * sigma**2))


def disc(radius):
    reach = int(radius)
    return 1.0 * (np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1]) <= radius)


def airy(side):
    """An Airy pattern whose first dark ring has a radius of 4 pixels."""
    radii = 0.958 * np.hypot(*np.mgrid[:side, :side] - side // 2) + 1e-9
    return (2 * special.j1(radii) / radii) ** 2


def blurred(psf):
    return in_bytes(noisy(ndimage.convolve(SCENE.astype(float), psf / psf.sum()), 1))


def photographed(psf, noise=100):
    """A PSF as 16-bit samples, with a pedestal and noise."""
    return noisy(2000 + 20000 * psf, noise).astype(np.uint16)


def misplaced(sensor, psf):
    """The share of a sensor's weight that is not where `psf` has it, at the best whole shift."""
    found, psf = np.array(sensor.weights)[::-1, ::-1], psf / psf.sum()
    match = signal.correlate(found, psf)
    y, x = np.unravel_index(match.argmax(), match.shape)
    difference = np.pad(found / found.sum(), [(side - 1,) * 2 for side in psf.shape])
    difference[y : y + len(psf), x : x + psf.shape[1]] -= psf
    return np.abs(difference).sum() / 2


@pytest.fixture
def read(tmp_path):
    """Save pages under a name, and give the sensor whose `weights` are that file."""

    def run(name, *pages, **keys):
        first, *others = map(Image.fromarray, pages)
        first.save(tmp_path / name, save_all=bool(others), append_images=others, quality=92)
        return upscale.load_config(sensor={"weights": str(tmp_path / name), **keys}).sensor

    return run


def focus_stack(depths):
    """A bead of constant light, whose sigma is 1.5 at depth 0."""
    sigmas = np.hypot(1.5, depths)
    return np.array([gaussian(61, sigma, 4, -7) * (1.5 / sigma) ** 2 for sigma in sigmas])


def test_a_focus_stack_gives_its_focused_page_and_verbose_says_so(command, tmp_path):
    stack = focus_stack(np.arange(-4, 5)).astype(np.float32)
    tifffile.imwrite(tmp_path / "stack.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    tifffile.imwrite(tmp_path / "page.tif", stack[4])
    soft = blurred(gaussian(15, 1.5))
    verbose, quiet, page = (
        command(soft, f"-s 1 {flag} --set", f"sensor.weights={tmp_path / name}")
        for flag, name in [("-v", "stack.tif"), ("", "stack.tif"), ("", "page.tif")]
    )
    assert "stack.tif: the PSF is page 5 of 9" in verbose.messages
    assert "the PSF is page" not in quiet.messages
    np.testing.assert_array_equal(verbose.pixels, page.pixels)
    assert score(verbose.pixels, SCENE) > score(soft, SCENE) + 2


@pytest.mark.parametrize("depths", [range(6), range(-5, 1), range(-24, 7), [3, -2, 9, 0, 1, -5]])
@pytest.mark.parametrize(
    ("name", "record"),
    [
        ("noisy.tif", photographed),
        ("each page stretched.tif", lambda stack: np.float32([p / p.max() for p in stack])),
        ("animated.png", lambda stack: in_bytes(250 * stack)),
        ("negative.gif", lambda stack: in_bytes(255 - 250 * stack)),
    ],
)
def test_the_focused_page_is_found_in_any_order_and_format(read, depths, name, record):
    assert misplaced(read(name, *record(focus_stack(depths))), gaussian(15, 1.5)) < 0.03


def test_a_hot_pixel_far_from_focus_is_not_the_sharpest_point(read):
    stack = photographed(focus_stack([40, 2, 0, 2]))
    stack[0, 20, 20] = 12000
    assert misplaced(read("stack.tif", *stack), gaussian(15, 1.5)) < 0.03


def test_black_on_white_is_read_as_its_negative(read):
    picture = in_bytes(255 * HOOK)
    negative, positive = read("negative.png", 255 - picture), read("positive.png", picture)
    assert negative == positive
    assert misplaced(negative, HOOK) < 0.01


@pytest.mark.parametrize("name", ["scan.png", "scan.jpg"])
def test_a_stroke_on_grainy_paper_is_read_wherever_it_lies(read, name):
    stroke = np.pad(HOOK, ((70, 3), (20, 50)))[..., None]
    scan = in_bytes(noisy((1 - 0.85 * stroke) * [240, 232, 215], 2))
    assert misplaced(read(name, scan), HOOK) < 0.06


TIGHT = {
    "binomial": np.outer([1, 2, 1], [1, 2, 1]) / 4,
    "Gaussian": gaussian(7, 2),
    "even Gaussian": gaussian(8, 1.5),
    "Gaussian off its centre": gaussian(9, 1.5, 1, -1),
    "diagonal": np.eye(9),
    "disc": disc(2.5),
    "large disc": disc(5.5),
    "ring": disc(5.5) - np.pad(disc(3.5), 2),
    "hook": HOOK[4:-4, 4:-7],
    "soft line": np.outer([0.25, 1, 0.25], np.ones(9)),
    "line": np.ones((1, 9)),
    "upright line": np.ones((8, 1)),
    "cross": disc(1),
    "box": np.ones((5, 5)),
}


@pytest.mark.parametrize("name", TIGHT)
def test_a_tight_crop_keeps_its_border(read, name):
    assert misplaced(read("tight.png", in_bytes(240 * TIGHT[name])), TIGHT[name]) < 0.01


@pytest.mark.parametrize("name", ["binomial", "line", "upright line", "even Gaussian"])
def test_a_symmetric_crop_keeps_its_size_and_centre(read, name):
    psf = TIGHT[name]
    np.testing.assert_allclose(read("tight.tif", np.float32(psf)).weights, psf / psf.sum(), 1e-4)


@pytest.mark.parametrize("name", list(TIGHT)[:8])
def test_a_tight_crop_may_have_a_pedestal_or_be_negative(read, name):
    psf = TIGHT[name]
    assert misplaced(read("pedestal.png", photographed(psf)), psf) < 0.03
    assert misplaced(read("negative.png", in_bytes(255 - 255 * psf)), psf) < 0.01


def test_a_small_psf_in_a_large_picture_is_cropped_and_undone(read):
    sensor = read("airy.tif", np.float32(airy(128)))
    assert misplaced(sensor, airy(45)) < 0.01
    soft = blurred(airy(61))
    assert score(upscale.resize(soft, 1, sensor=sensor), SCENE) > score(soft, SCENE) + 3


def test_cropping_ends_with_the_weight_and_heeds_the_other_keys(read):
    assert 13 <= len(read("wide.tif", np.float32(gaussian(200, 2))).weights) <= 21
    picture = np.float32(airy(257))
    assert MAX_PSF_WIDTH < len(read("airy.tif", picture, cells=2).weights) <= 2 * MAX_PSF_WIDTH
    assert len(read("airy.tif", picture, defocus=4).weights) <= MAX_PSF_WIDTH - 8


def test_a_bead_is_found_in_a_cameras_whole_frame(read):
    frame = photographed(gaussian(1100, 2, 300.5, -410.5))
    frame[[5, 600], [900, 70]] = 9000, 0
    assert misplaced(read("frame.tif", frame), gaussian(21, 2)) < 0.03


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (lambda: photographed(np.zeros((31, 31))), "the picture is empty"),
        (lambda: np.zeros((1, 9), np.uint8), "the picture is empty"),
        (lambda: photographed(gaussian(300, 2, 90) + gaussian(300, 2, -90)), "crop it to one"),
        (samples.camera, "crop it to one point"),
        (lambda: np.zeros((6000, 6000), bool), "over the limit of 32; crop it"),
    ],
    ids=["noise", "black", "two stars", "a photo", "huge"],
)
def test_a_picture_of_no_single_point_is_refused(read, picture, cause):
    with pytest.raises(upscale.ConfigError, match=f"wrong.png: .*{cause}"):
        read("wrong.png", picture())


@pytest.mark.parametrize(
    "planes",
    [
        [gaussian(31, sigma) / sigma**2 for sigma in (2.2, 1, 1.6)],
        [gaussian(31, 1.5, right=shift) for shift in (-1, 0, 1)],
    ],
    ids=["widths", "places"],
)
def test_a_psf_for_each_colour_gets_a_warning(command, tmp_path, planes):
    tifffile.imwrite(tmp_path / "rgb.tif", photographed(np.dstack(planes), 20))
    result = command(SCENE[:32, :32], "--set", f"sensor.weights={tmp_path / 'rgb.tif'}")
    (line,) = [each for each in result.messages.splitlines() if each.startswith("warning:")]
    assert "rgb.tif: its colours have different PSFs" in line


@pytest.mark.parametrize("colour", [(1, 1, 1), (1, 0.6, 0.2), (0, 1, 0)])
@pytest.mark.parametrize("name", ["star.png", "star.jpg"])
def test_a_coloured_star_gets_no_warning(read, caplog, name, colour):
    star = in_bytes(noisy(20 + 200 * gaussian(41, 2)[..., None] * colour, 2))
    assert misplaced(read(name, star), gaussian(21, 2)) < 0.05
    assert not [each for each in caplog.records if each.levelno >= logging.WARNING]


@pytest.mark.parametrize("shape", [(7, 7), (6, 6), (4, 9), (1, 8)])
def test_an_array_is_undone_as_scipy_applies_it_and_nothing_moves(shape):
    psf = np.random.default_rng(1).uniform(size=shape) ** 4
    soft = blurred(psf)
    result = upscale.resize(soft, 1, sensor=upscale.Sensor.from_psf(psf, noise=1))
    wiener = 255 * restoration.wiener(soft / 255, psf / psf.sum(), 0.003)
    assert score(result, SCENE) > max(score(soft, SCENE) + 6, score(wiener, SCENE))
    for shift in (0, 1), (0, -1), (1, 0), (-1, 0):
        assert score(np.roll(result, shift, (0, 1)), SCENE) < score(result, SCENE) - 3


def test_an_array_is_taken_as_it_is_with_the_other_keys():
    sensor = upscale.Sensor.from_psf([[9, 9, 9], [9, 10, 9], [9, 9, 12]], noise=2, cells=2)
    assert sensor == upscale.Sensor(weights=[[12, 9, 9], [9, 10, 9], [9, 9, 9]], cells=2, noise=2)


def test_a_wide_array_is_cropped_about_its_centre():
    weights = np.array(upscale.Sensor.from_psf(gaussian(301, 2, 3, -5)[:-1, :-1]).weights)
    centroid = ndimage.center_of_mass(weights) - np.array(weights.shape) // 2
    assert centroid == pytest.approx((-3, 5), abs=0.01)


@pytest.mark.parametrize(
    ("psf", "keys", "cause"),
    [
        (np.ones((5, 5, 3)), {}, r"one 2-D plane.*\(5, 5, 3\)"),
        (np.ones(5), {}, "one 2-D plane"),
        (np.ones((0, 3)), {}, "one 2-D plane"),
        ([[1, np.nan]], {}, "NaN"),
        ([[1, 2], [3]], {}, "real numbers"),
        (np.ones((3, 3), complex), {}, "real numbers"),
        ("psf.png", {}, "real numbers"),
        (None, {}, "real numbers"),
        (np.zeros((3, 3)), {}, "positive sum"),
        (np.zeros((301, 301)), {}, "positive sum"),
        ([[1, -1]], {}, "positive sum"),
        (np.ones((3, 301)), {}, f"301x3 cells.*at most {MAX_PSF_WIDTH} pixels"),
        (np.ones((3, 3)), {"noise": -1}, "noise"),
        (np.ones((3, 3)), {"nois": 1}, "nois"),
        (np.ones((3, 3)), {"shape": "box"}, "not both"),
    ],
)
def test_a_bad_array_is_refused(psf, keys, cause):
    with pytest.raises(upscale.ConfigError, match=cause):
        upscale.Sensor.from_psf(psf, **keys)
