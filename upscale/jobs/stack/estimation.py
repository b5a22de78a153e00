"""Estimating noise and PSF from several frames, which show more of both than one frame does.

Noise is what differs between them where the scene is calm. The PSF shows in the edges of a trial
merge of a few busy patches, which is free of aliasing.
"""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from upscale.acquisition import Acquisition, samples, with_estimates
from upscale.acquisition.estimate import log_gains
from upscale.acquisition.estimator import estimate
from upscale.core.arrays import Floats, Plane, Singles
from upscale.core.footprint import response
from upscale.core.grid import Window
from upscale.core.levels import WHITE, Levels, Range
from upscale.core.provenance import Provenance
from upscale.core.sensor import POINT, Sensor
from upscale.core.workers import parallel_map
from upscale.jobs.stack.burst import Burst
from upscale.jobs.stack.frames import StackFrame
from upscale.jobs.stack.functionals import Samples, SplineBlur
from upscale.jobs.stack.merging import Merger
from upscale.jobs.stack.misfit import Errors, Misfit
from upscale.jobs.stack.motion import FrameMotion
from upscale.learned.correction import initial_estimate
from upscale.learned.lenses import equivalent_sigma
from upscale.linear.resample import smooth

_SIDE, _PATCHES, _FRAMES = 96, 3, 12
"""The side of a trial merge's squares, how many it takes, and from how many frames at most."""

_IDENTITY_LEVELS = Levels(np.zeros((1, 1, 1), np.float32), Range(0, WHITE, 0, WHITE))

_FREQUENCIES = np.array([0.16, 0.34])
"""The frequencies that show a camera's sharpening and its blur, in cycles a pixel of a merge, which
has twice the size."""
_LEAST_CONTRAST = 12
"""The least span of levels at which a picture has edges to measure. Stars would pass for blur."""

# Fitted to bursts that were simulated from training photos, with known footprints.
_ESTIMATOR_GAINS, _SOFTNESS_POWERS = np.array([1.06, 1.12]), np.array([0.3, 0.8])
"""The estimator finds a merged image this much crisper than it is. It puts some of a soft one's
blur down to the scene, so those gains are lowered further, by these powers of their fall."""
_FALL_OF_BOX, _FALL_OF_HALF_BOX = 0.54, 0.75
"""The ratio of the gains at `_FREQUENCIES`, for a box without blur and one of half the width."""
_LEAST_FALL, _SOFT = 0.12, 0.55
"""The ratio of gains below which, and the blur above which, a lens is too soft to alias. The
estimate from one frame then stands."""

_FITTED_NOISE = 1.3
"""Noise is at most this many times the misfit that a merge leaves in its calmer parts."""

_TEXTURE, _MOST_TEXTURE_GAIN = 2 * np.pi * 0.2, 1.1
"""A frequency of texture, and how much fainter undoing sharpening may make it. Chosen by eye."""


def noise_between(burst: Burst) -> float | None:
    """Estimate luma's noise from the frames' differences. None if they share no calm area."""
    reference, differences, calms = burst.frames[0], [], []
    for window in _squares(reference.pixels.shape, 16):
        luma = reference.luma(window)
        for frame in burst.frames[1:4]:
            other = _nearest_pixels(frame, window)
            # The sum and the difference of two equal noises are independent.
            mean, difference = (luma + other) / 2, luma - other
            busy = cv2.blur(np.square(mean - cv2.blur(mean, (5, 5))), (7, 7))
            fine = difference - cv2.blur(difference, (5, 5))
            power = cv2.blur(np.square(fine), (5, 5))[::3, ::3] * (25 / 24)
            low, high = reference.levels.bounds
            usable = (mean > low + 8) & (mean < high - 8) & (busy > 1e-3)
            differences.append(power[usable[::3, ::3]])
            calms.append(busy[::3, ::3][usable[::3, ::3]])
    power, busy = np.concatenate(differences), np.concatenate(calms)
    if len(power) < 20:
        return None
    calmest = power[busy <= np.quantile(busy, 0.15)]
    return round(4 * math.sqrt(np.median(calmest) / 2)) / 4


def _nearest_pixels(frame: StackFrame, window: Window) -> Plane:
    """The frame's luma nearest to each pixel of the reference. Interpolating would lower noise."""
    shape, inverse = frame.pixels.shape, np.linalg.inv(frame.motion.homography).astype(float)
    rows, columns = np.rint(FrameMotion(inverse).places(window, shape, (0, 0))).astype(np.intp)
    is_inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    nearest = replace(frame, pixels=frame.pixels[rows * is_inside, columns * is_inside])
    return np.where(is_inside, nearest.luma(), np.float32(-1e3))


def _squares(shape: tuple[int, ...], most: int) -> list[Window]:
    """Up to about `most` squares from all over a frame. A small frame is one of them."""
    spans = []
    for side in shape[:2]:
        count = min(side // _SIDE, math.isqrt(most))
        starts = np.linspace(0, side - _SIDE, 2 * count + 1)[1::2].astype(int).tolist()
        spans.append([slice(s, s + _SIDE) for s in starts] if count > 1 else [slice(0, side)])
    return [(rows, columns) for rows in spans[0] for columns in spans[1]]


@dataclass(frozen=True)
class TrialMerge:
    """The result and the misfit of merging a few squares, which show the PSF and the errors."""

    squares: Singles
    """Squares of the merged luma, as the estimator takes them."""
    detail: Singles
    """The mean square of detail around each sample."""
    misfit: Singles
    """The mean square of what the merge leaves unexplained around each sample."""

    @property
    def most_noise(self) -> float:
        """A bound on the noise. Texture differs between frames too, but a merge explains it."""
        if not len(self.misfit):
            return math.inf
        return round(4 * _FITTED_NOISE * math.sqrt(np.quantile(self.misfit, 0.3))) / 4

    def model_error(self, noise: float) -> float:
        """Estimate `Errors.model`, by a low quantile, since what moved is no error of the model."""
        if not len(self.detail):
            return 0
        is_busy = self.detail >= np.quantile(self.detail, 0.8)
        shares = (self.misfit[is_busy] - noise**2) / (self.detail[is_busy] + noise**2 + 1)
        return float(np.clip(np.quantile(shares, 0.25), 0, 0.2))


def trial_merge(merger: Merger, jobs: int) -> TrialMerge:
    """Merge the busiest squares, without undoing any footprint."""
    reference = merger.frames[0]
    errors = Errors(merger.errors.noise, model=0.02)
    trial = replace(merger, frames=merger.frames[:_FRAMES], sensor=POINT, errors=errors, rounds=2)

    def busyness(window: Window) -> float:
        luma = reference.luma(window)
        return float(np.abs(luma - smooth(luma, (1, 2, 1))).mean())

    def merge(window: Window) -> tuple[Singles, Singles]:
        start = initial_estimate(reference.luma(window), POINT)
        misfits = [np.empty((2, 0), np.float32)]

        def observe(placed: Samples, misfit: Misfit) -> None:
            misfits.append(np.array([misfit.detail, misfit.total])[:, placed.weights > 0])

        merged = trial(window, start[None], observe)
        blur = SplineBlur(POINT, reference.pixels[window].shape)
        blurred = smooth(blur.forward(merged.planes[0]), (1, 6, 1))
        return samples.squares(blurred[..., None], _IDENTITY_LEVELS, 40), np.hstack(misfits)

    windows = sorted(_squares(reference.pixels.shape, 64), key=busyness)[-_PATCHES:]
    squares, misfits = zip(*parallel_map(merge, windows, jobs), strict=True)
    return TrialMerge(np.hstack(squares), *np.hstack(misfits))


def with_footprint(acquisition: Acquisition, squares: Singles) -> Acquisition:
    """`acquisition` with the undeclared parts of its footprint, as a trial merge shows them."""
    is_named = acquisition.sources["footprint"] == "declared"
    if is_named and not acquisition.lens:
        return acquisition
    if np.ptp(np.quantile(squares, (0.12, 0.88))) < _LEAST_CONTRAST:
        return acquisition if is_named else with_estimates(acquisition, shape="box")
    gains = merged_gains(squares) / _ESTIMATOR_GAINS
    low, high = gains * min(gains[1] / gains[0] / _FALL_OF_BOX, 1) ** _SOFTNESS_POWERS
    is_soft = equivalent_sigma(acquisition.sensor) > _SOFT
    if high / low < _LEAST_FALL and acquisition.sources["blur"] == "estimated" and is_soft:
        return acquisition
    sensor = _sensor_with_gains(float(low), float(high))
    if not is_named:
        acquisition = with_estimates(acquisition, shape="box")
        if acquisition.sensor.fill == (1, 1) and acquisition.sources["blur"] != "declared":
            acquisition = replace(
                acquisition, sensor=acquisition.sensor.model_copy(update={"fill": sensor.fill})
            )
    if acquisition.sources["blur"] != "declared":
        # Take away the blur that the footprint has by itself, which may not be a box's.
        sigma = equivalent_sigma(acquisition.sensor.model_copy(update={"blur": (0, 0)}))
        excess = max(equivalent_sigma(sensor) ** 2 - sigma**2, 0)
        acquisition = with_estimates(acquisition, blur=(round(20 * math.sqrt(excess)) / 20,) * 2)
    if acquisition.sources["sharpening"] != "declared":
        acquisition = with_estimates(acquisition, sharpening=sensor.sharpening)
    return acquisition


def merged_gains(squares: Singles) -> Floats:
    found = estimate(squares, Provenance(from_camera=True), squares.size)
    return np.exp(log_gains(found.blur, found.sharpening, found.sharpening_radius, _FREQUENCIES))


def _sensor_with_gains(low: float, high: float) -> Sensor:
    """The sensor with these gains at the estimator's frequencies, or the nearest that suits."""
    lower, higher = 4 * np.pi * _FREQUENCIES
    omega = np.array([0, lower, _TEXTURE])
    per_amount = 1 - np.exp(-0.5 * (omega[1:] * Sensor().sharpening_radius) ** 2)
    fall = high / low
    for _ in range(2):
        variance = 2 * math.log(max(_FALL_OF_BOX / fall, 1)) / (higher**2 - lower**2)
        fill = round(float(np.interp(fall, (_FALL_OF_BOX, _FALL_OF_HALF_BOX), (1, 0.5))), 1)
        blur = min(round(20 * math.sqrt(variance)) / 20, 3)
        sensor = Sensor(shape="box", fill=(fill, fill), blur=(blur, blur))
        gains = np.abs(response(sensor, omega)[0, 1:])
        found, most = (np.array([low, _MOST_TEXTURE_GAIN]) / gains - 1) / per_amount
        # Sharpening that stays in the result has undone some blur already.
        fall *= max((1 + found) / (1 + most), 1) ** 2
    amount = round(float(min(found, most)), 1)
    return sensor.model_copy(update={"sharpening": amount if amount > 0.1 else None})
