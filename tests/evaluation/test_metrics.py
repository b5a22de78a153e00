import numpy as np
import pytest
from skimage import color, data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from upscale.evaluation import metrics
from upscale.evaluation.methods import eight_bit


def test_luma_psnr_and_ssim_agree_with_scikit_image():
    photo = data.astronaut()[:150, :200]
    truth, result = metrics.luma(photo), metrics.luma(np.roll(photo, 1, axis=0) // 8 * 8)
    np.testing.assert_allclose(truth, color.rgb2ycbcr(photo)[..., 0], atol=1e-9)
    assert metrics.psnr(result, truth) == pytest.approx(
        peak_signal_noise_ratio(truth, result, data_range=255)
    )
    assert metrics.ssim(result, truth) == pytest.approx(
        structural_similarity(
            truth, result, data_range=255, gaussian_weights=True, use_sample_covariance=False
        )
    )


@pytest.mark.parametrize(
    "pixels", [np.uint16([[0, 13107, 65535]]), np.float32([[0, 0.2, 1]]), np.float64([[-5, 0, 20]])]
)
def test_deep_pixels_keep_their_range_in_eight_bits(pixels):
    assert eight_bit(pixels).tolist() == [[0, 51, 255]]
