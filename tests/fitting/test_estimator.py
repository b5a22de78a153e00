"""The estimator's regressors, as they are fitted and as they ship."""

import numpy as np
import pytest
from skimage import data

from tests.inputs import in_bytes, noisy, photographed
from tests.reference import luma, portrait
from upscale.acquisition import acquire, estimator
from upscale.fitting.classes import training_image
from upscale.fitting.estimator import fit_estimator
from upscale.fitting.scenes import Scenes
from upscale.provenance import NO_PROVENANCE
from upscale.sensor import Sensor


@pytest.mark.parametrize(("blur", "amount"), [(0.3, 0), (0.5, 0.8), (0.9, 1.5)])
def test_a_camera_is_found_from_what_it_does_to_two_waves(blur, amount):
    gains = []
    for frequency in estimator.FREQUENCIES:
        wave = np.exp(2j * np.pi * frequency * (np.arange(1600) - 3.5) / 8)
        recorded = photographed(np.tile(128 + 50 * wave.real, (8, 1)), blur, amount, 0, 8)[0]
        seen = np.exp(2j * np.pi * frequency * np.arange(50, 150))
        gains.append(2 * np.abs(np.mean(recorded[50:150] * seen)) / 50)
    assert estimator.nearest_camera(np.log(gains)) == pytest.approx((blur, amount), abs=0.101)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Got `batch_size`")  # So few recordings do not fill a batch.
def test_a_fitted_estimator_tells_noise_and_blur(monkeypatch):
    scenes = Scenes([training_image(photo) for photo in (data.coffee(), data.camera())], 0, 2)
    fitted = fit_estimator(scenes, 600, 0, 2)
    monkeypatch.setattr(estimator, "shipped_estimator", lambda: fitted)

    def found(image):
        return acquire(Sensor(shape="auto-camera"), image[..., None], NO_PROVENANCE).sensor

    truth = luma(portrait())
    assert found(in_bytes(noisy(truth, 8))).noise == pytest.approx(8, rel=0.4)
    crisp, soft = (found(photographed(truth, blur)).blur[0] for blur in (0.2, 1))
    assert soft > crisp + 0.1
