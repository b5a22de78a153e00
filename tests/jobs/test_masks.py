"""Masked arrays: what is missing measures nothing."""

import numpy as np
import pytest

import upscale
from tests.files.samples import scene
from upscale.config import presets

HEIGHTS = 450 + 100 * scene(channels=1, dtype=np.float32)
HOLES = np.zeros(HEIGHTS.shape, bool)
HOLES[8:19, 10:27] = HOLES[:, -3:] = HOLES[25, 5] = True


def masked_over(value, pixels=HEIGHTS, holes=HOLES):
    return np.ma.MaskedArray(np.where(holes, pixels.dtype.type(value), pixels), holes, fill_value=7)


@pytest.mark.parametrize("config", presets())
def test_valid_samples_are_as_if_nothing_were_missing(config):
    source = masked_over(-9999)
    result = upscale.resize(source, 2, config=config)
    assert np.array_equal(result.mask, np.kron(HOLES, np.ones((2, 2), bool)))
    assert (result.dtype, result.fill_value) == (np.float32, 7)
    assert np.abs(result - upscale.resize(HEIGHTS, 2, config=config)).max() < 2
    assert np.array_equal(result.data, upscale.resize(masked_over(np.nan), 2, config=config).data)
    assert source.data.min() == -9999


@pytest.mark.parametrize("scale", [0.5, (1.5, 3.3)])
def test_each_channel_has_its_own_holes(scale):
    holes = np.dstack([HOLES, np.zeros_like(HOLES), np.ones_like(HOLES)])
    result = upscale.resize(masked_over(255, scene(), holes), scale, config="fast")
    assert result.mask.mean(axis=(0, 1)) == pytest.approx([HOLES.mean(), 0, 1], abs=0.03)
    assert np.abs(result.astype(int) - upscale.resize(scene(), scale, config="fast")).max() < 8


def test_the_uncertainty_has_the_same_holes():
    result, half_width = upscale.resize_with_uncertainty(masked_over(-9999), 2, config="fast")
    assert np.array_equal(half_width.mask, result.mask) and half_width.max() < 10


def test_rotation_masks_the_holes_and_the_corners():
    quarter = upscale.rotate(masked_over(-9999), 90, canvas="expand", config="fast")
    assert np.array_equal(quarter.mask, np.rot90(HOLES))
    result = upscale.rotate(masked_over(-9999) - 1000, 20, canvas="expand", config="fast") + 1000
    assert result.mask[0, 0] and result.count() == pytest.approx((~HOLES).sum(), rel=0.08)
    assert HEIGHTS.min() - 1 < result.min() < result.max() < HEIGHTS.max() + 1
    low = upscale.rotate(masked_over(0), 20, canvas="expand", config="fast").min()
    assert low > HEIGHTS.min() - 1


def test_a_nan_outside_the_mask_is_refused():
    with pytest.raises(upscale.UpscaleError, match="NaN"):
        upscale.resize(np.ma.MaskedArray(masked_over(np.nan).data, HOLES[::-1]))
