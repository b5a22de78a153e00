"""Recognising a bilevel or rendered picture, such as a chart, a fax, a code or a dithered print."""

from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Planes, ramp

_RESIDUAL_LIMITS = 0.1, 0.03
"""The residuals between which a picture turns bilevel: the pixels' summed distance from both tones,
over that of all steps between the tones. Antialiased text has a quarter or more."""
_REPEAT_LIMITS = 0.6, 0.8
"""The share of pixels that equal their neighbour, between which a picture counts as rendered."""


class Bilevel(NamedTuple):
    share: float = 0
    """How far the picture is made of just the two colours `first` and `second`, from 0 to 1."""
    first: tuple[float, ...] = ()
    second: tuple[float, ...] = ()


def rendered_share(squares: Planes) -> float:
    """How far a picture's sampled squares are made of runs of one value, from 0 to 1."""
    luma = squares[0, :, ::4]
    return ramp(float(np.mean(luma[..., 1:] == luma[..., :-1])), *_REPEAT_LIMITS)


def find_bilevel(squares: Planes) -> Bilevel:
    """Find the two tones of a picture, if it has just two, in its sampled squares of CxNxHxW."""
    rows = squares[:, :, ::8]
    pixels = rows.reshape(len(rows), -1)
    first = pixels[:, np.argpartition(pixels[0], pixels.shape[1] // 2)[pixels.shape[1] // 2]]
    if np.mean(np.abs(pixels[0] - first[0]) < 2) < 0.3:
        return Bilevel()
    pixels = squares.reshape(len(squares), -1)
    first = np.quantile(pixels[:, np.abs(pixels[0] - first[0]) < 2][:, ::7], 0.5, 1, method="lower")
    distances = np.abs(pixels - first[:, None]).sum(axis=0)
    if not (is_second := distances > np.sum(distances**2) / (2 * distances.sum() + 1e-6)).any():
        return Bilevel()
    second = np.quantile(pixels[:, is_second], 0.5, axis=1, method="lower")
    residual = np.minimum(distances, np.abs(pixels - second[:, None]).sum(axis=0)).sum()
    is_second = is_second.reshape(squares.shape[1:])
    steps = sum(np.count_nonzero(np.diff(is_second, axis=axis)) for axis in (1, 2))
    residual_per_step = residual / (steps * np.abs(second - first).sum() + 1e-6)
    share = float(np.interp(-residual_per_step, np.negative(_RESIDUAL_LIMITS), (0, 1)))
    return Bilevel(share, tuple(first.tolist()), tuple(second.tolist())) if share else Bilevel()
