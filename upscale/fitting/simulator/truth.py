"""Measuring what the simulator did to a scene: the numbers that the estimator has to find."""

from dataclasses import replace
from functools import cache
from itertools import product

import cv2
import numpy as np

from upscale.acquisition.estimate import (
    OCTAVES,
    DegradationShares,
    Estimate,
    ToneFactors,
    log_gains,
)
from upscale.core.arrays import Floats, Plane, Planes, ramp
from upscale.fitting.simulator.degraded import Degraded, rms_of
from upscale.learned.correction import CHROMA_SCALE
from upscale.learned.lenses import ALIASED_FREQUENCY, aliasing
from upscale.linear.colour import luma_of, split

FREQUENCIES = np.array([0.08, 0.16, 0.25, 0.36])
"""The frequencies, in cycles a pixel, at which blur and sharpening are compared."""
LEAST_GAIN = 0.08
"""The gain below which a frequency counts as lost, however much lower it is."""

_DEPARTS = 0.1, 0.25
"""The range of log-gain differences from a bicubic PSF over which a lens begins to count."""


def measure(scene: Planes, degraded: Degraded, pixels: Planes) -> Estimate:
    """Measure the blur, aliasing, noise and compression of `degraded`, saved as `pixels`."""
    errors = pixels - degraded.clean.clip(0, 255)
    if "overlay" in degraded.degradation:
        covered = np.abs(degraded.degradation["overlay"]).max(axis=0) > 0.5
        errors *= cv2.dilate(covered.view(np.uint8), np.ones((7, 7))) == 0
    octaves = [list(split(errors))]
    for _ in range(1, OCTAVES):
        octaves.append([cv2.resize(x, None, None, 0.5, 0.5, cv2.INTER_AREA) for x in octaves[-1]])
    luma, sizes = octaves[0][0], [rms_of(each[:1]) + 1e-6 for each in octaves]
    *gains, beyond = _gains(luma_of(scene), luma_of(degraded.clean))
    aliased = aliasing(beyond / max(gains[-1], 1))
    departure = np.abs(
        np.log(np.maximum(gains, LEAST_GAIN)) - log_gains(0, 0, 1, FREQUENCIES)
    ).max()
    powers = _shares(degraded, luma) * DegradationShares(1, degraded.jpeg_scale**2, 1, 1)
    kinds = DegradationShares(*(powers / powers.sum()).tolist())
    return replace(
        _response(np.array(gains)),
        degraded=ramp(sizes[0], 0.5, 1.1),
        degradation=sizes[0] * float(np.sqrt(powers.sum())),
        spectrum=tuple(size / sizes[0] for size in sizes),
        tones=_tones(degraded, kinds.noise),
        kinds=kinds,
        chroma_degradation=tuple(CHROMA_SCALE * rms_of(each[1:]) for each in octaves),
        subsampled=float(degraded.is_subsampled),
        lens=max(ramp(departure, *_DEPARTS), aliased),
        aliasing=aliased,
    )


def _shares(degraded: Degraded, errors: Plane) -> Floats:
    """Each kind of degradation's share of the errors. Noise that compression removed has none."""
    planes = {cause: luma_of(degradation) for cause, degradation in degraded.degradation.items()}
    noise, jpeg, codec, dither = (
        max(float(np.mean(planes[cause] * errors)), 0) if cause in planes else 0
        for cause in ("noise", "jpeg", "codec", "dither")
    )
    powers = np.array([noise + 1e-3, jpeg, codec, dither])
    return powers / powers.sum()


def _tones(degraded: Degraded, share: float) -> ToneFactors:
    """How the errors change with the tone, if noise has this `share` of them, and the rest do not.

    A range of tones that the picture hardly has counts as having the usual noise.
    """
    if "noise" not in degraded.degradation:
        return ToneFactors()
    noise = luma_of(degraded.degradation["noise"]).ravel()
    ranges = np.digitize(luma_of(degraded.clean).ravel(), ToneFactors.limits())
    powers, prior = noise * noise / (np.mean(noise * noise) + 1e-6), 0.02 * noise.size
    means = (np.bincount(ranges, powers, 3) + prior) / (np.bincount(ranges, None, 3) + prior)
    return ToneFactors(*np.sqrt(1 + share * (means - 1)).tolist())


def _gains(scene: Plane, clean: Plane) -> list[float]:
    """The MTF from `scene` to `clean` near the axes, at `FREQUENCIES` and `ALIASED_FREQUENCY`.

    One DCT is regressed on the other. Beyond half a cycle, a frequency shows mirrored and negated.
    """
    side = len(clean)
    spectra = cv2.dct(scene) / 2, cv2.dct(clean)
    fine, coarse = (np.hstack([each[:, : side // 4], each.T[:, : side // 4]]) for each in spectra)
    gains = []
    for frequency in *FREQUENCIES, ALIASED_FREQUENCY:
        rows = np.arange(*np.rint((frequency + np.array([-0.04, 0.04])) * 2 * side).astype(int))
        band = coarse[rows] if frequency < 0.5 else -coarse[2 * side - rows]
        # A scene without this frequency says nothing, and counts as seen through a plain filter.
        usual, prior = np.exp(log_gains(0, 0, 1, np.array([frequency]))[0]), 0.02 * band.size
        gain = (np.sum(band * fine[rows]) + prior * usual) / (np.sum(fine[rows] ** 2) + prior)
        gains.append(float(gain))
    return gains


def _response(gains: Floats) -> Estimate:
    """The blur and sharpening that come nearest to these gains. The least of both is preferred."""
    cameras, responses, penalties = _cameras()
    misfits = np.square(responses - np.log(np.maximum(gains, 0) + LEAST_GAIN)).sum(axis=1)
    blur, amount, radius = cameras[np.argmin(misfits + penalties)].tolist()
    return Estimate(blur=blur, sharpening=amount, sharpening_radius=radius)


@cache
def _cameras() -> tuple[Floats, Floats, Floats]:
    blurs, amounts = np.r_[0:1.3:0.05, 1.3:3:0.15], np.r_[0:1:0.08, 1:4.1:0.2]
    cameras = np.array(list(product(blurs, amounts, (0.5, 0.7, 0.9, 1.2, 1.6, 2.2, 3))))
    responses = np.log(
        np.exp([log_gains(b, a, r, FREQUENCIES) for b, a, r in cameras]) + LEAST_GAIN
    )
    return (
        cameras,
        responses,
        (0.04 * cameras[:, 1]) ** 2 + (0.04 * np.log(cameras[:, 2] / 1.2)) ** 2,
    )
