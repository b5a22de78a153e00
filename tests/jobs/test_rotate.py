import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import upscale
from tests.reference import luma, portrait, psnr, recorded
from upscale.config import presets


@pytest.mark.parametrize("config", presets())
def test_a_picture_turns_as_in_pillow(config):
    image = portrait()[:100, :150]
    kernel = Image.Resampling.NEAREST if config == "pixels" else Image.Resampling.BICUBIC
    expected = np.asarray(Image.fromarray(image).rotate(17, kernel))
    result = upscale.rotate(image, 17, config=config)
    assert psnr(result[25:-25, 25:-25], expected[25:-25, 25:-25]) > 38
    assert not result[:5, :5].any()
    tiled = upscale.rotate(image, 17, config=upscale.load_config(config, overrides=["tile=40"]))
    assert psnr(tiled, result) > 60
    for turns in range(4):
        turned = upscale.rotate(image, 90 * turns, config=config, canvas="expand")
        np.testing.assert_array_equal(turned, np.rot90(image, turns))


def test_a_spline_shifts_as_scipys_does():
    image = luma(portrait())[:40, :50] / 255
    config = {"initial": {"kernel": "bspline3"}, "clip": False}
    expected = ndimage.shift(image, (-0.2, 0.45), mode="reflect")
    result = upscale.rotate(image, 0, shift=(0.45, -0.2), config=config)
    np.testing.assert_allclose(result, expected, atol=1e-4)


@pytest.mark.parametrize("config", ["aqua", "photo"])
def test_classes_come_nearer_to_a_turned_camera_than_a_spline(config):
    scene = luma(portrait())
    truth = recorded(ndimage.rotate(scene, 9, reshape=False, order=5), 3, "box")[15:-15, 15:-15]
    ours, spline = (
        upscale.rotate(recorded(scene, 3, "box"), 9, config=c, sensor="box")[15:-15, 15:-15]
        for c in (config, "fast")
    )
    assert psnr(ours, truth) > psnr(spline, truth) + 1


@pytest.mark.parametrize("degrees", [3, -40, 100])
def test_the_canvas_expands_and_crops(degrees):
    image = np.full((30, 50, 4), 200, np.uint8)
    whole = upscale.rotate(image, degrees, canvas="expand")
    assert whole[..., 3].sum() / 200 == pytest.approx(30 * 50, rel=0.01)
    assert (whole[whole[..., 3] > 0][:, :3] == 200).all()
    assert (upscale.rotate(image, degrees, canvas="crop") == 200).all()


@pytest.mark.parametrize("arguments", [{"degrees": np.nan}, {"canvas": "big"}, {"shift": 1}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(upscale.UpscaleError, match=r"angle|canvas"):
        upscale.rotate(np.zeros((3, 3)), **{"degrees": 1, **arguments})
