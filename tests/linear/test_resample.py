import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import upscale
from tests import reference
from upscale import Sensor
from upscale.jobs.resize import measure
from upscale.linear.banded import Banded


@pytest.mark.parametrize("seed", range(25))
def test_a_banded_matrix_acts_as_the_dense_one(seed):
    random = np.random.default_rng(seed)
    length, count, taps, other = random.integers(1, [40, 50, 12, 70])
    first = np.sort(random.integers(-30, length + 30, count))
    weights = random.normal(size=(count, taps))
    plane = random.normal(size=(length, other)).astype(np.float32)
    padded = np.pad(plane, ((50, 50), (0, 0)), "symmetric")
    expected = np.array([w @ padded[50 + f :][:taps] for f, w in zip(first, weights, strict=True)])
    banded = Banded((first, weights), int(length))
    np.testing.assert_allclose(banded.down(plane), expected, atol=1e-4)
    np.testing.assert_allclose(banded.across(plane.T.copy()), expected.T, atol=1e-4)


@pytest.mark.parametrize("name", ["point", "box", "gaussian", "bicubic", "lanczos"])
@pytest.mark.parametrize("shape", [(30, 30), (40, 13), (55, 27)])
def test_named_sensors_measure_as_defined(name, shape):
    image = reference.portrait()[60:120, 60:120]
    found = measure(image, shape[::-1], Sensor(shape=name))
    np.testing.assert_allclose(found, reference.reduce(image, shape, name), atol=0.01)


def test_fill_blur_offset_and_tables_measure_as_described():
    image = reference.luma(reference.portrait())[60:120, 60:120]
    cells = image.reshape(15, 4, 15, 4)
    table = np.random.default_rng(0).uniform(size=(4, 4))
    blurred = ndimage.gaussian_filter(image, (0, 2.4))
    for sensor, expected in [
        (Sensor(shape="box", fill=(0.5, 1)), cells[..., 1:3].mean(axis=(1, 3))),
        (Sensor(shape="box", fill=0.25, offset=(0.375, -0.125)), cells[:, 1, :, 3]),
        (Sensor(shape="box", blur=(0.6, 0)), reference.reduce(blurred, (15, 15), "box")),
        (Sensor(weights=table.tolist()), np.einsum("aibj,ij->ab", cells, table) / table.sum()),
    ]:
        np.testing.assert_allclose(measure(image, (15, 15), sensor), expected, atol=0.01)


def test_for_point_samples_the_prefilter_is_condats_own():
    image = reference.luma(reference.portrait())[:40, :40] / 255
    plain, designed = (
        upscale.resize(image, 2.5, config={"initial": {"deblur": deblur}}, sensor="point")
        for deblur in (False, True)
    )
    np.testing.assert_allclose(designed, plain, atol=1e-3)


@pytest.mark.parametrize("degree", range(4))
def test_every_degree_undoes_the_sensor_as_far_as_the_noise_allows(degree):
    truth = reference.luma(reference.portrait())
    soft = reference.recorded(truth, 3, "gaussian")
    noisy = np.clip(soft + np.random.default_rng(0).normal(0, 8, soft.shape), 0, 255).astype("u1")

    def score(image, **sensor):
        config = {"initial": {"kernel": f"condat{degree}"}, "sensor": sensor}
        return reference.psnr(upscale.resize(image, 3, config=config), truth)

    assert score(soft, shape="gaussian") > score(soft, shape="point") + 0.4
    declared, estimated, exact = (score(noisy, shape="gaussian", noise=n) for n in (8, None, 0))
    assert min(declared, estimated) > exact + 1


@pytest.mark.parametrize("config", ["fast", "madani", "photo"])
def test_a_reduction_is_antialiased_as_by_lanczos(config):
    image = reference.portrait()
    expected = np.asarray(Image.fromarray(image).resize((72, 90), Image.Resampling.LANCZOS))
    found = upscale.resize(image, size=(72, 90), config=config)
    assert reference.psnr(found[3:-3, 3:-3], expected[3:-3, 3:-3]) > 50
