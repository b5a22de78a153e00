"""Two-dimensional FFTs of planes, by OpenCV, which is over ten times as fast at them as NumPy.

A spectrum is a plane of the same shape, in OpenCV's packed layout (CCS). Real gains, such as those
of `power`, are stored twice in that layout, so that `*` and `/` apply them to a spectrum.
"""

from functools import lru_cache

import cv2
import numpy as np

from upscale.core.arrays import Plane, Singles

Spectrum = Singles


def fast_length(least: int) -> int:
    """The least even length, from `least` on, that the FFT takes quickly."""
    return 2 * int(cv2.getOptimalDFTSize((least + 1) // 2))


def fft(plane: Plane) -> Spectrum:
    return np.asarray(cv2.dft(plane))


def ifft(spectrum: Spectrum) -> Plane:
    return np.asarray(cv2.idft(spectrum, flags=cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE))


def times(first: Spectrum, second: Spectrum) -> Spectrum:
    """The product of two spectra: a convolution."""
    return np.asarray(cv2.mulSpectrums(first, second, 0))


def times_conjugate(first: Spectrum, second: Spectrum) -> Spectrum:
    """The product of a spectrum and the conjugate of another: a correlation."""
    return np.asarray(cv2.mulSpectrums(first, second, 0, conjB=True))


def as_gains(spectrum: Spectrum) -> Spectrum:
    """Turn a spectrum of even sides into the gains of its real part, in place."""
    spectrum[:, 2::2] = spectrum[:, 1:-1:2]
    spectrum[2::2, [0, -1]] = spectrum[1:-1:2, [0, -1]]
    return spectrum


def power(spectrum: Spectrum) -> Spectrum:
    """The squared magnitudes of a spectrum, as gains."""
    return as_gains(times_conjugate(spectrum, spectrum))


def transfer(psf: Singles, shape: tuple[int, ...]) -> Spectrum:
    """The transfer function (OTF) of a PSF on a periodic plane. Its centre is at `side // 2`."""
    plane = np.zeros(shape, np.float32)
    plane[np.ix_(*(np.arange(side) - side // 2 for side in psf.shape))] = psf
    return fft(plane)


@lru_cache(maxsize=32)
def laplacian(shape: tuple[int, ...]) -> Spectrum:
    """The gains of the negative Laplacian: the summed power of the differences along both axes."""
    return as_gains(transfer(np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], np.float32), shape))
