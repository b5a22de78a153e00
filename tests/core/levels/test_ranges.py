"""The scale of noise and contrast comes from the data, not from its type."""

from functools import cache

import numpy as np
import pytest
import tifffile

import upscale
from tests.inputs import noisy, score
from tests.reference import luma, portrait, reduce

TRUTH = luma(portrait())
SMALL = noisy(reduce(TRUTH, (120, 120), "bicubic"), 5).clip(0, 255) / 255
AWAY = np.s_[30:, 30:]
"""The part of a result that is away from the corner in which a test puts a hot pixel."""


@cache
def at_full_range():
    result = upscale.resize(np.rint(SMALL * 65535).astype(np.uint16)) / 257
    return score(result[AWAY], TRUTH[AWAY])


@pytest.mark.parametrize("bits", [8, 10, 11, 12, 14])
@pytest.mark.parametrize("hot", [False, True])
def test_few_bits_in_uint16_do_as_well_as_all(bits, hot):
    small = np.rint(SMALL * (2**bits - 1)).astype(np.uint16)
    small[0, 0] = 65535 if hot else small[0, 0]
    result = upscale.resize(small)
    assert score(result[AWAY] / (2**bits - 1) * 255, TRUTH[AWAY]) > at_full_range() - 0.2
    assert result[0, 0] > 30_000 if hot else result.max() < 2**bits


@pytest.mark.parametrize(
    ("gain", "offset", "hot"),
    [
        (1e-3, 0, None),
        (1e-20, 0, None),
        (0.02, 0.5, None),
        (3, 290, None),
        (2, -1, None),
        (1, 0, 1e4),
        (1e-3, 0, 1),
        (800, 100, -99_999),
    ],
)
def test_floats_do_as_well_in_any_range_and_with_a_hot_pixel(gain, offset, hot):
    small = (SMALL * gain + offset).astype(np.float32)
    small[0, 0] = hot or small[0, 0]
    result = (upscale.resize(small) - np.float64(offset)) / gain * 255
    assert score(result[AWAY], TRUTH[AWAY]) > at_full_range() - 0.3


@pytest.mark.parametrize("config", ["fast", "aqua", "photo"])
@pytest.mark.parametrize("outlier", [1e12, -3e38])
def test_an_enormous_outlier_overflows_nothing(config, outlier):
    small = (portrait()[:60, :60] / 255).astype(np.float32)
    plain = upscale.resize(small, config=config)
    small[0, 0] = outlier
    result = upscale.resize(small, config=config)
    assert np.isfinite(result).all() and result[0, 0, 0] / outlier > 0.5
    assert np.abs(result - plain)[70:, 70:].mean() < 0.02


def test_a_tiffs_declared_maximum_is_white(command, tmp_path):
    dark, path = np.rint(SMALL * 900).astype(np.uint16), tmp_path / "a.tif"
    tifffile.imwrite(path, dark)
    assert command(path).acquisition["range"] == {"value": [0, 1023], "source": "estimated"}
    for most in 4095, 900:
        tifffile.imwrite(path, dark, extratags=[(281, "H", 1, most)])
        run = command(path)
        assert run.acquisition["range"] == {"value": [0, most], "source": "file"}
        assert run.pixels.max() <= most


def test_the_uncertainty_is_on_the_datas_scale():
    narrow, wide = (
        upscale.resize_with_uncertainty(np.rint(SMALL * most).astype(np.uint16))[1].mean() / most
        for most in (2047, 65535)
    )
    assert narrow == pytest.approx(wide, rel=0.05)
