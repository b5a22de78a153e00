"""Checking a PSF against its photo: a small network looks at a trial deconvolution.

The misfit cannot do that, since a wrong PSF explains the pixels as well as the right one. Ringing,
ghosts and a subject that was sharp before show only in the result. The network makes no pixel.
`fitting/verifier_training.py` fits it.
"""

from collections.abc import Sequence
from functools import cache
from os import PathLike
from typing import NamedTuple

import numpy as np

from upscale.blind.pyramid import Level
from upscale.core.arrays import Plane, Planes, Singles
from upscale.core.grid import Window
from upscale.core.levels import WHITE
from upscale.core.modelfile import locate, read_model, write_model
from upscale.core.psf import Psf
from upscale.learned.perceptrons import Network, dense_layer, layers_in
from upscale.linear.resample import gaussian, smooth
from upscale.solving.convolution import blur_within
from upscale.solving.deconvolution import Deconvolver

KIND, VERSION = "verifier", 1

CONVOLUTIONS = ((4, 2), (3, 1)) * 3
"""The side and the stride of each convolution. They have no padding."""
LEAST_SIDE = 64
"""The least side of a window that leaves the network enough to look at."""
CHANNELS = 5


class Verdict(NamedTuple):
    gain: float
    """How much nearer to the truth the deconvolution is expected to be, in dB."""
    belief: float
    """The probability that it is nearer."""
    blurred: float
    """The probability that the photo is shaken or defocused all over."""


class Verifier(NamedTuple):
    convolutions: tuple[Singles, ...]
    """Each one's matrix, for pixels in the order of row, column and channel."""
    pooling: Network

    def cells(self, trial: Planes) -> Singles:
        """A row of features for each cell of 8x8 pixels of a `trial`."""
        values = np.moveaxis(inputs_of(trial), 0, 2)
        for layer, (side, stride) in zip(self.convolutions, CONVOLUTIONS, strict=True):
            around = np.lib.stride_tricks.sliding_window_view(values, (side, side), (0, 1))
            around = np.ascontiguousarray(around[::stride, ::stride].transpose(0, 1, 3, 4, 2))
            values = np.empty((*around.shape[:2], layer.shape[1]), np.float32)
            rows = values.reshape(-1, layer.shape[1])
            dense_layer(layer, around.reshape(len(rows), -1), np.float32(0), rows)
        return rows

    def verdict(self, cells: Sequence[Singles]) -> Verdict:
        """The verdict on a PSF, from the `cells` of its trials on parts of one photo."""
        gain, *logits = self.pooling(np.vstack(cells), np.empty(0, np.float32)).tolist()
        return Verdict(gain, *(0.5 + 0.5 * np.tanh(np.divide(logits, 2))).tolist())


def trial(level: Level, window: Window, psf: Psf | None, deconvolver: Deconvolver) -> Planes:
    """A window's luma, its clipped share, and its luma deconvolved. With no PSF, that is a copy."""
    planes = level.planes[:, *window]
    if not psf:
        return planes[[0, 1, 0]]
    sharp = deconvolver(planes[:1], blur_within(psf, window), (0, WHITE))
    return np.concatenate([planes, sharp.clip(0, WHITE)])


def inputs_of(trial: Planes) -> Planes:
    """What the network reads: detail before and after at one contrast, that contrast, and tones."""
    before, clipped, after = trial
    mean = smooth(before, gaussian(4))
    contrast: Plane = np.sqrt(smooth(np.square(before - mean), gaussian(5)) + 4)
    details = np.arcsinh(np.array([before - mean, 2 * (after - before)]) / contrast)
    return np.array([*details, np.log(contrast / 8), mean / 128 - 1, clipped])


def save_verifier(verifier: Verifier, path: str | PathLike[str]) -> None:
    parts = {"convolution": verifier.convolutions, **vars(verifier.pooling)}
    arrays = {f"{name}.{k}": layer for name in parts for k, layer in enumerate(parts[name])}
    write_model(path, KIND, VERSION, arrays)


@cache
def shipped_verifier() -> Verifier:
    arrays = read_model(locate(KIND), KIND, VERSION)
    convolutions, *pooling = (layers_in(arrays, x) for x in ("convolution", "patch", "picture"))
    return Verifier(convolutions, Network(*pooling))
