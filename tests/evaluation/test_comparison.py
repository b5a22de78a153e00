import numpy as np
import pytest

from upscale.config import load_config
from upscale.core.errors import UpscaleError
from upscale.evaluation.comparison import DEFAULT_MEGAPIXELS, compare, region
from upscale.files import Picture


def test_a_small_photo_is_shown_whole():
    assert region((640, 427), 3) == (0, 0, 640, 427)


@pytest.mark.parametrize("size", [(6000, 4000), (100_000, 20), (20, 100_000)])
def test_a_large_photo_is_cut_to_its_middle(size):
    left, top, right, bottom = region(size, 4)
    megapixels = (right - left) * (bottom - top) * 16 / 1e6
    assert 0.95 * DEFAULT_MEGAPIXELS < megapixels <= DEFAULT_MEGAPIXELS
    assert (left + right, top + bottom) == pytest.approx(size, abs=32)


def test_a_crop_grows_to_the_jpeg_grid_and_ends_with_the_photo():
    assert region((100, 100), 2, (20, 35, 60, 500)) == (16, 32, 60, 100)


@pytest.mark.parametrize(
    ("crop", "cause"), [((6000, 0, 6010, 10), "outside"), ((0, 0, 6000, 4000), "smaller crop")]
)
def test_an_impossible_crop_is_refused(crop, cause):
    with pytest.raises(UpscaleError, match=cause):
        region((6000, 4000), 2, crop)


def test_the_page_opens_where_the_detail_is():
    pixels = np.full((100, 100), 128, np.uint8)
    pixels[60:80, 10:30] = np.random.default_rng(0).integers(0, 256, (20, 20))
    comparison = compare(Picture((pixels,)), (0, 0, 100, 100), 2, {"fast": load_config("fast")})
    assert comparison.focus == pytest.approx((0.2, 0.7), abs=0.07)
