"""What the simulator says of a picture is what was done to it."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from tests.reference import luma, reduce
from upscale.fitting.scenes import Scenes
from upscale.fitting.simulator import Simulator, Subjects, cameras, codecs, truth
from upscale.fitting.simulator.degraded import Degraded

SCENE = data.astronaut()[:256, 128:384] * 0.6 + 50


def planes(image):
    return np.ascontiguousarray(np.moveaxis(image, 2, 0), np.float32)


def measure(degraded):
    return truth.measure(planes(SCENE), degraded, degraded.pixels)


def halved(sensor="bicubic", blur=0):
    soft = ndimage.gaussian_filter(SCENE, 2 * blur, axes=(0, 1))
    return Degraded(planes(reduce(soft, (128, 128), sensor)))


def test_a_careful_reduction_has_no_degradation():
    found = measure(halved())
    assert (found.degraded, found.lens, found.aliasing, found.blur) == (0, 0, 0, 0)


def test_blur_and_aliasing_are_measured():
    assert measure(halved(blur=0.8)).blur == pytest.approx(0.8, abs=0.06)
    assert measure(halved("point")).aliasing > 0.8


@pytest.mark.parametrize(("side", "spectrum"), [(1, (1, 0.5, 0.25, 0.125)), (4, (1, 1, 1, 0.5))])
def test_noise_is_measured_in_each_octave(side, spectrum):
    noise = (
        np.random.default_rng(0).normal(0, 5, (128 // side,) * 2).repeat(side, 0).repeat(side, 1)
    )
    degraded = halved()
    found = measure(degraded.with_error("noise", degraded.pixels + np.float32(noise)))
    assert found.degradation == pytest.approx(5, rel=0.05) and found.kinds.noise > 0.95
    assert found.spectrum == pytest.approx(spectrum, rel=0.12)


def test_noise_is_measured_in_each_range_of_tones():
    ramp = np.float32(np.broadcast_to(np.linspace(10, 230, 128), (3, 128, 128)))
    noise = np.where(ramp < 64, 6, 3) * np.random.default_rng(0).normal(size=(128, 128))
    dark, middle, bright = measure(Degraded(ramp, {"noise": np.float32(noise)})).tones
    assert dark / middle == pytest.approx(2, rel=0.1) and bright == pytest.approx(middle, rel=0.1)


def test_cameras_mostly_leave_noise_that_is_coarser_than_white_and_more_so_in_chroma():
    randoms = map(np.random.default_rng, range(40))
    found = [measure(cameras.photographed(planes(SCENE), 128, random)) for random in randoms]
    found = [each for each in found if each.degradation > 1.5]
    of_luma = np.median([each.spectrum[2] for each in found])
    of_chroma = np.median([np.divide(*each.chroma_degradation[2::-2]) for each in found])
    assert 1.3 * 0.25 < of_luma < of_chroma


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("code", "kind"), [(codecs.modern, "codec"), (codecs.few_colours, "dither")]
)
def test_a_lossy_format_gives_back_the_picture_with_its_kind_of_degradation(code, kind, seed):
    degraded = code(halved(), np.random.default_rng(seed))
    assert getattr(measure(degraded).kinds, kind) > 0.95
    ours, clean = (luma(np.moveaxis(each, 0, 2)) for each in (degraded.pixels, degraded.clean))
    assert np.std(ours - clean) < min(np.std(ours - np.roll(clean, 1, axis)) for axis in (0, 1))


@pytest.mark.slow
def test_the_pictures_depend_on_the_seed_alone():
    subjects = Subjects(Scenes([data.coffee().astype(np.float16)], 0, 1), 3, 0, 1)
    simulator = Simulator(subjects, 60, per_view=3, for_estimator=True)
    first, again, other = (
        np.array(simulator.map(lambda image, _: image.pixels, 90, seed, jobs))
        for seed, jobs in ((0, 1), (0, 2), (1, 1))
    )
    np.testing.assert_array_equal(first, again)
    assert np.isfinite(first).all() and (first != other).any()
