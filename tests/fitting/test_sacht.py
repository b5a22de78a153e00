import numpy as np
import pytest

from upscale.core.errors import ConfigError
from upscale.core.sensor import Sensor
from upscale.fitting.sacht import objective, optimal_over, optimise
from upscale.linear.catalogue import load_kernel

PUBLISHED_BANDS = {1: 0.5, 2: 0.34, 3: 0.35}


def gains(kernel):
    """Frequencies in cycles, and the scheme's gain by an FFT of its densely sampled generator."""
    values = kernel.terms[0][0].at_phases((np.arange(512) + 0.5) / 512).ravel()
    frequencies = np.fft.rfftfreq(512 * 200, 1 / 512)[:800]
    spectrum = np.abs(np.fft.rfft(values, 512 * 200))[:800] / 512
    return frequencies, spectrum * kernel.prefilter.response(2 * np.pi * frequencies)


@pytest.mark.parametrize(("degree", "band"), PUBLISHED_BANDS.items())
def test_the_optimiser_finds_the_published_schemes(degree, band):
    published, (found, found_band) = load_kernel(f"sacht{degree}"), optimise(degree)
    assert objective(optimal_over(band, degree), band) <= 1.0001 * objective(published, band)
    assert objective(found, found_band) <= 1.0001 * objective(published, found_band)
    assert found_band == pytest.approx(band, abs=0.01)
    np.testing.assert_allclose(found.terms[0][0].pieces, published.terms[0][0].pieces, atol=0.02)


@pytest.mark.parametrize("degree", [2, 3])
def test_behind_a_box_sensor_the_scheme_is_admissible_and_undoes_the_box(degree):
    frequencies, gain = gains(optimise(degree, Sensor(shape="box"))[0])
    gain *= np.sinc(frequencies - np.round(frequencies))
    assert gain[frequencies <= 0.5].max() < 1.0025 + 5e-4
    assert gain[frequencies <= 0.25].min() > 0.99
    assert gain[frequencies >= 0.75].max() < 0.025 + 1e-4


def test_the_whole_band_overshoots_as_the_paper_says():
    assert gains(optimal_over(0.5, 2))[1].max() > 1.01


@pytest.mark.parametrize("shape", ["auto", "point", "gaussian", "lanczos"])
def test_every_named_sensor_has_a_cubic_scheme(shape):
    kernel, band = optimise(3, Sensor(shape=shape))
    assert objective(kernel, band) < objective(load_kernel("bspline3"), band)


def test_what_the_method_cannot_do_is_refused():
    with pytest.raises(ConfigError, match="from 1 to 3"):
        optimise(4)
    with pytest.raises(ConfigError, match="same on both axes"):
        optimise(2, Sensor(shape="box", blur=(0.6, 0)))
