import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform

from upscale.config.schema import Stack
from upscale.core.levels import Levels
from upscale.jobs.stack.frames import StackFrame
from upscale.jobs.stack.registration import Registrar, Unusable, sharpness

PHOTO = data.astronaut()[::2, ::2, :1] // 2 + data.astronaut()[1::2, 1::2, :1] // 2
REFERENCE = PHOTO[48:208, 48:208]
WHOLE = slice(0, 160), slice(0, 160)


def registered(pixels, reference=REFERENCE, **options):
    levels = Levels(reference)
    return Registrar(StackFrame(reference, levels), Stack(**options))(StackFrame(pixels, levels))


def sampled_at(places, gain=1, offset=0):
    values = ndimage.map_coordinates(PHOTO[..., 0].astype(float), places + 48, mode="reflect")
    noise = np.random.default_rng(0).normal(0, 2, values.shape)
    return np.rint(gain * values + offset + noise).clip(0, 255).astype(np.uint8)[..., None]


def error(frame, places):
    found = frame.motion.places(WHOLE, REFERENCE.shape, (0, 0))
    return np.hypot(*(found - places))[30:-30, 30:-30]


MOTIONS = {
    "shake": transform.EuclideanTransform(translation=(0.37, -1.21)),
    "a tenth of the frame": transform.EuclideanTransform(translation=(-16.4, 15.8)),
    "rotation": transform.EuclideanTransform(rotation=0.06, translation=(5, -4)),
    "zoom": transform.SimilarityTransform(scale=1.05, translation=(-3, -5)),
    "perspective": transform.ProjectiveTransform(
        np.array([[1.02, 0.01, 1], [0, 1.01, -2], [2e-4, 1e-4, 1]])
    ),
}


@pytest.mark.parametrize("name", MOTIONS)
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (0.6, 5), (1.3, 0)])
def test_motion_and_exposure_are_found(name, gain, offset):
    places = transform.warp_coords(MOTIONS[name], REFERENCE.shape[:2])
    frame = registered(sampled_at(places, gain, offset), motion="global")
    assert error(frame, places).mean() < 0.05
    found_gain, found_offset = frame.exposure.ravel()
    for level in 40, 160:
        assert found_gain * (gain * level + offset) + found_offset == pytest.approx(level, abs=1)


def test_local_motion_is_found_only_where_there_is_some():
    places = np.indices((160, 160)) + 0.3
    assert registered(sampled_at(places)).motion.flow is None
    places[1] += 2.5 * np.exp(-np.square(places - 80).sum(axis=0) / 1200)
    assert np.quantile(error(registered(sampled_at(places), motion="global"), places), 0.8) > 0.8
    assert np.quantile(error(registered(sampled_at(places)), places), 0.8) < 0.4


def test_a_small_thing_that_moves_far_is_followed():
    reference, pixels = REFERENCE.copy(), REFERENCE.copy()
    reference[90:126, 10:46] = pixels[96:132, 100:136] = PHOTO[170:206, 60:96][::-1]
    places = registered(pixels, reference).motion.places(WHOLE, pixels.shape, (0, 0))
    np.testing.assert_allclose(places[:, 114, 118], (108, 28), atol=0.3)


@pytest.mark.parametrize(
    "other", [data.camera()[100:420:2, 100:420:2], np.rot90(REFERENCE[..., 0])]
)
def test_another_scene_is_unusable(other):
    with pytest.raises(Unusable, match="another scene"):
        registered(other[..., None].copy())


def test_sharpness_is_not_fooled_by_exposure_or_noise():
    plane = REFERENCE[..., 0]
    soft = ndimage.gaussian_filter(plane.astype(float), 0.7)
    soft += np.random.default_rng(0).normal(0, 4, plane.shape)
    assert sharpness(plane // 2) > sharpness(soft.clip(0, 255).astype(np.uint8))
