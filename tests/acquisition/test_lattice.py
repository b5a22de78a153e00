"""Finding the blocks of a picture that was enlarged by repeating pixels."""

import numpy as np
import pytest
from PIL import Image
from skimage import data as samples

from tests.inputs import jpeg, lettering
from tests.reference import portrait, recorded
from upscale.acquisition.lattice import find_blocks


@pytest.mark.parametrize("seed", range(10))
def test_the_earlier_pixels_are_found_at_any_pitch_and_crop(seed):
    random, small = np.random.default_rng(seed), recorded(portrait(), 3)
    size = tuple(np.rint(80 * random.uniform(1.6, 9, 2)).astype(int).tolist())
    top, left = random.integers(2, size=2) * random.integers(12, size=2)
    large = np.asarray(Image.fromarray(small).resize(size, Image.Resampling.NEAREST))[top:, left:]
    down, across = find_blocks(large)
    assert (across.pitch, down.pitch) == pytest.approx(np.divide(size, 80), rel=3e-3)
    earlier = large[np.ix_(down.centre_pixels(len(large)), across.centre_pixels(large.shape[1]))]
    np.testing.assert_array_equal(earlier[-70:, -70:], small[-70:, -70:])


def test_blocks_are_found_inside_a_jpeg():
    large = recorded(portrait(), 3).repeat(3, axis=0).repeat(3, axis=1)
    assert [x.pitch for x in find_blocks(np.asarray(jpeg(large, 90)))] == pytest.approx(
        [3, 3], 3e-3
    )


@pytest.mark.parametrize(
    "picture",
    [portrait, lettering, samples.brick, lambda: jpeg(portrait(), 20), lambda: np.ones((50, 50))],
)
def test_other_pictures_have_no_blocks(picture):
    assert find_blocks(np.atleast_3d(picture())) is None
