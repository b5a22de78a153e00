from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from upscale.core.errors import ConfigError
from upscale.core.modelfile import read_model, write_model
from upscale.core.sensor import Sensor
from upscale.linear.catalogue import load_kernel
from upscale.linear.kernelfile import write_kernel

SAMPLE = Path(__file__).parent / "samples" / "kernel-v1.npz"


def test_a_file_of_version_1_opens():
    """The sample is a cubic B-spline for a box sensor."""
    kernel = load_kernel(SAMPLE)
    assert (kernel.order, kernel.sensor) == (4, Sensor(shape="box"))
    np.testing.assert_allclose(kernel.terms[0][1].taps([0.5])[1], np.array([[1, 23, 23, 1]]) / 48)
    assert kernel.prefilter.response(np.pi) == pytest.approx(3)


def test_a_refitted_file_is_read_again(tmp_path):
    sensor = Sensor(weights=((1, 2), (3, 4)), blur=0.2, noise=3)
    for name in "bilinear", "bspline5":
        write_kernel(tmp_path / "k.npz", replace(load_kernel(name), sensor=sensor))
        kernel = load_kernel(str(tmp_path / "k.npz"))
        assert (kernel.prefilter, kernel.sensor) == (load_kernel(name).prefilter, sensor)


@pytest.mark.parametrize(
    "change",
    [
        {"pieces": np.full((1, 2, 4, 4), np.nan)},
        {"pieces": np.ones((1, 3, 4, 4))},
        {"pieces": np.ones((1, 2, 4000, 4))},
        {"pieces": np.zeros((1, 2, 4, 4))},
        {"denominator": [0.5, 0.25]},
        {"denominator": [0.2, 0.4]},
        {"numerator": "one"},
        {"start": 1e6},
        {"sensor": '{"shape": "round"}'},
    ],
)
def test_contents_that_would_spoil_an_image_are_refused(tmp_path, change):
    write_model(tmp_path / "k.npz", "kernel", 1, read_model(SAMPLE, "kernel", 1) | change)
    with pytest.raises(ConfigError, match="no usable kernel"):
        load_kernel(tmp_path / "k.npz")
