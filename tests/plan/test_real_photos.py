"""The default on the reference images, which real cameras took."""

import numpy as np
import pytest
from PIL import Image

import upscale
from tests.inputs import detail, jpeg, lanczos, score, texture
from tests.reference import luma, recorded

pytestmark = pytest.mark.slow


def images(folder):
    return [np.asarray(Image.open(path).convert("RGB")) for path in sorted(folder.iterdir())]


def coverage(small, truth):
    """The share of the true pixels that lie within the uncertainty."""
    result, half_width = upscale.resize_with_uncertainty(small, size=truth.shape[1::-1])
    return np.mean(np.abs(luma(np.asarray(result)) - luma(truth)) <= half_width)


@pytest.fixture
def pairs(data):
    """Each small picture as a camera's JPEG, and the same scene at four times the focal length."""
    small, large = (images(data / "zoom" / "realsr" / size) for size in ("small", "large"))
    opened = [jpeg(each, 97, by_camera=True, subsampling=0) for each in small]
    return list(zip(opened, large, strict=True))


def test_zoomed_pairs_come_out_truer_than_by_lanczos(pairs):
    gains = [score(upscale.resize(x, 4), y) - score(lanczos(x, y), y) for x, y in pairs]
    assert np.mean(gains) > 0.7


def test_the_uncertainty_holds_most_of_what_the_zoom_shows(pairs):
    assert np.mean([coverage(*pair) for pair in pairs]) > 0.8


@pytest.mark.parametrize("factor", [2, 4])
def test_the_uncertainty_holds_nine_pixels_in_ten_of_reduced_photos(data, factor):
    shares = [coverage(recorded(truth, factor), truth) for truth in images(data / "kodak")]
    assert 0.85 < np.mean(shares) < 0.95


def test_a_field_is_not_taken_for_noise(command, data):
    path = data / "camera" / "DSCN0010.jpg"
    run = command(path)
    assert run.acquisition["noise"]["value"] < 3
    assert detail(run.pixels) > detail(lanczos(Image.open(path), run.pixels))


def test_cameras_photos_keep_their_texture_and_get_steeper_edges(data):
    for path in sorted((data / "camera").glob("*.jpg")):
        ours = np.asarray(upscale.resize(Image.open(path), 3))
        plain = lanczos(Image.open(path), ours)
        mine, theirs = (np.quantile(np.hypot(*np.gradient(luma(x))), 0.99) for x in (ours, plain))
        assert texture(ours, plain) > 0.95 and mine > 1.1 * theirs, path.name
