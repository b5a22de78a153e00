"""Enlarging colour with luma as its guide, by the guided filter's model (He, Sun and Tang, 2013).

The adaptive stages run on luma alone. Near an edge every other channel is, locally, a multiple of
luma plus a constant, so it gets that multiple of the detail that luma gained. Edges then fall at
the same place in all channels, and leave no fringe.
"""

from collections.abc import Sequence

import numpy as np

from upscale.core.arrays import Bounds, Indices, Plane, Planes, Singles
from upscale.core.grid import Grid
from upscale.core.jit import compiled, inlined
from upscale.core.sensor import Sensor
from upscale.linear.banded import sum_down
from upscale.linear.catalogue import load_kernel
from upscale.linear.equalise import ROUGH
from upscale.linear.resample import SPLINE, Resampler, resampler, smooth
from upscale.linear.windows import REACH, RING, mean_row, window

LUMA = np.array([0.299, 0.587, 0.114], np.float32)

_WINDOW = (1.0, 2.0, 3.0, 2.0, 1.0)
_TAPS = window(_WINDOW)

# Chosen by the PSNR of RGB, on images split off from the training set.
_DAMPING = 60
"""The regulariser of the slopes, in squared levels: luma that varies less says little of colour."""
_NOISE_MULTIPLE = 8
"""The multiple of the noise's variance at which chroma that luma does not explain is halved."""

_SUBSAMPLING_BLUR = (1.0, 4.0, 6.0, 4.0, 1.0)
"""A filter that blurs about as much as JPEG's chroma subsampling and interpolation do."""


def luma_of(colours: Sequence[Plane] | Planes) -> Plane:
    """The luma of three planes, or the one grey plane."""
    if len(colours) == 1:
        return colours[0]
    return LUMA[0] * colours[0] + LUMA[1] * colours[1] + LUMA[2] * colours[2]


def split(colours: Planes) -> Planes:
    """Convert RGB to luma, red less luma, and blue less luma. Grey has luma alone."""
    if len(colours) == 1:
        return colours.copy()
    planes = np.empty_like(colours)
    _split(colours.reshape(3, -1), planes.reshape(3, -1))
    return planes


def to_luma_chroma(planes: Planes, subsampling: tuple[int, int] = (1, 1)) -> Planes:
    """Convert grey or RGB, and any alpha, to luma, chroma and alpha; sharpen subsampled chroma."""
    count = 3 if len(planes) >= 3 else 1
    colours = split(planes[:count])
    if count == 3 and subsampling != (1, 1):
        colours = guided_upsample(colours, subsampling)
    return np.concatenate([colours, planes[count:]]) if len(planes) > count else colours


def from_luma_chroma(planes: Planes) -> Planes:
    """Convert luma, chroma and any alpha back to RGB and alpha. Grey is returned as it is."""
    if len(planes) < 3:
        return planes
    luma, red, blue = planes[:3]
    green = -(LUMA[0] * red + LUMA[2] * blue) / LUMA[1]
    return np.array([luma + red, luma + green, luma + blue, *planes[3:]])


def luma_and_chroma(recorded: Planes) -> Planes:
    """The luma and chroma of grey or RGB planes, laid on a grey ground if alpha follows them.

    On grey, the outline of a white shape shows as well as that of a black one.
    """
    planes = split(recorded[: 3 if len(recorded) >= 3 else 1])
    if len(recorded) > len(planes):
        planes[0] += (255 - recorded[-1]) / 2
    return planes


def follow(
    planes: Planes, sharp: Plane, sensor: Sensor, grid: Grid, gamut: Bounds | None = None
) -> Planes:
    """Enlarge a stack whose first plane has been recovered as `sharp`.

    The others are enlarged linearly, and get their shares of what `sharp` has beyond that. With a
    `gamut`, the planes are those of `split`, and the result is RGB. A colour beyond those bounds is
    made greyer until it fits, since clipping a channel would leave a fringe beside white.
    """
    if len(planes) == 1:
        return sharp[None]
    linear = _enlarged_across(resampler(SPLINE, sensor, grid, ROUGH), planes)
    shares = _enlarged_across(resampler(load_kernel("bilinear"), None, grid), slopes(planes))
    result = np.empty((len(planes), *sharp.shape), np.float32)
    low, high = np.clip(gamut or (0, 0), -1e30, 1e30).astype(np.float32)
    _follow(*linear, *shares, sharp, gamut is not None, low, high, result)
    return result


def _enlarged_across(scheme: Resampler, planes: Planes) -> tuple[Planes, Indices, Singles]:
    """A stack that is resampled across, and the `Banded.rows` that finish it downwards."""
    (down,), (across,) = scheme.summing.down, scheme.summing.across
    half = across.across(scheme.filtering(planes).reshape(-1, across.length))
    return half.reshape(len(planes), down.length, -1), *down.rows


def slopes(planes: Planes) -> Planes:
    """The local slope of each later plane against the first, by regularised least squares."""
    result = np.empty((len(planes) - 1, *planes.shape[1:]), np.float32)
    _fit_lines(planes, _TAPS, np.float32(_DAMPING), result)
    return result


def guided_upsample(planes: Planes, subsampling: tuple[int, int], strength: float = 1) -> Planes:
    """Luma and chroma, with the detail that subsampling took from chroma restored from luma's."""
    across, down = (_SUBSAMPLING_BLUR if step > 1 else (1.0,) for step in subsampling)
    result = planes.copy()
    result[0] = smooth(planes[0], down, across)
    regained = slopes(result)
    regained *= np.float32(strength) * (planes[0] - result[0])
    result[1:] += regained
    result[0] = planes[0]
    return result


def guided_filter(planes: Planes) -> Planes:
    """Smooth the chroma planes with He's guided filter. The first plane, luma, is the guide."""
    slope, means = slopes(planes), smooth(planes, _WINDOW)
    return smooth(slope, _WINDOW) * planes[0] + smooth(means[1:] - slope * means[0], _WINDOW)


def chroma_noise(planes: Planes, noise: float) -> Planes:
    """Estimate the noise in the chroma planes: the faint part of what the guided filter removes."""
    rest = planes[1:] - guided_filter(planes)
    excess = smooth(rest * rest, _WINDOW) / np.float32(_NOISE_MULTIPLE * noise**2)
    return rest / (1 + excess * excess)


@compiled
def _split(colours: Plane, planes: Plane) -> None:
    red, green, blue = colours[0], colours[1], colours[2]
    lumas, reds, blues = planes[0], planes[1], planes[2]
    for k in range(len(red)):
        luma = LUMA[0] * red[k] + LUMA[1] * green[k] + LUMA[2] * blue[k]
        lumas[k], reds[k], blues[k] = luma, red[k] - luma, blue[k] - luma


@compiled
def _follow(
    planes: Planes,
    tops: Indices,
    weights: Singles,
    shares: Planes,
    share_tops: Indices,
    share_weights: Singles,
    sharp: Plane,
    joins: bool,
    low: np.float32,
    high: np.float32,
    result: Planes,
) -> None:
    """The loop of `follow`: enlarge `planes` and `shares` downwards, and add luma's detail."""
    width = sharp.shape[1]
    soft, share = np.empty((1, width), np.float32), np.empty((1, width), np.float32)
    for y in range(len(sharp)):
        row, sharp_row = slice(y, y + 1), sharp[y]
        sum_down(planes[0], tops[row], weights[row], soft)
        for number in range(1, len(planes)):
            sum_down(planes[number], tops[row], weights[row], result[number][row])
            sum_down(shares[number - 1], share_tops[row], share_weights[row], share)
            line = result[number, y]
            for x in range(width):
                line[x] += share[0, x] * (sharp_row[x] - soft[0, x])
        line = result[0, y]
        for x in range(width):
            line[x] = sharp_row[x]
        if joins:
            _join(line, result[1, y], result[2, y], low, high)


@inlined
def _join(
    first: Singles, second: Singles, third: Singles, low: np.float32, high: np.float32
) -> None:
    """Convert a row of luma and chroma to RGB in place, desaturating colours beyond the bounds."""
    tiny = np.float32(1e-6)
    for k in range(len(first)):
        luma, red, blue = min(max(first[k], low), high), second[k], third[k]
        green = -LUMA[0] / LUMA[1] * red - LUMA[2] / LUMA[1] * blue
        above, below = max(max(red, green), max(blue, tiny)), min(min(red, green), min(blue, -tiny))
        gain = min(min((high - luma) / above, (low - luma) / below), np.float32(1))
        first[k], second[k], third[k] = luma + gain * red, luma + gain * green, luma + gain * blue


@compiled
def _fit_lines(planes: Planes, taps: Singles, damping: np.float32, slopes: Planes) -> None:
    """Fill `slopes` with each later plane's local regression slope against the first."""
    count, height, width = planes.shape
    products = np.empty((count, RING, width), np.float32)
    means = np.empty((4, width), np.float32)
    level, square, mean, product = means[0], means[1], means[2], means[3]
    buffer = np.empty(width + 2 * REACH, np.float32)
    for ahead in range(height + REACH):
        for number in range(count if ahead < height else 0):
            guide, values = planes[0, ahead], planes[number, ahead]
            line = products[number, ahead % RING]
            for x in range(width):
                line[x] = values[x] * guide[x]
        y = ahead - REACH
        if y < 0:
            continue
        mean_row(planes[0], y, height, taps, buffer, level)
        mean_row(products[0], y, height, taps, buffer, square)
        for number in range(1, count):
            mean_row(planes[number], y, height, taps, buffer, mean)
            mean_row(products[number], y, height, taps, buffer, product)
            line = slopes[number - 1, y]
            for x in range(width):
                variance = max(square[x] - level[x] * level[x], np.float32(0))
                line[x] = (product[x] - mean[x] * level[x]) / (variance + damping)
