"""Estimating a video's acquisition as it goes along.

An estimate from each frame alone would flicker. So each comes from the stills of a window of
frames, which slides along the video and stops at its cuts.
"""

import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from statistics import median_high

from upscale.acquisition import Acquisition
from upscale.acquisition.bilevel import Bilevel
from upscale.config import Config
from upscale.core.arrays import Pixels, ramp
from upscale.core.grid import Size
from upscale.core.levels import WHITE, Range
from upscale.core.provenance import NO_PROVENANCE
from upscale.jobs.resize import acquisition_for

# Chosen by PSNR, on real clips and simulated pans, as H.264 of four qualities and as MPEG-4.
_RECOVERABLE = 0.7
"""The share of a video codec's estimated error that is removed, unless it is a drawing. The rest is
texture that is gone, and to look for it would only smooth more."""
_SOFTENING = 0.1
"""The share of fine detail that a codec's deblocking and sub-pixel prediction take away."""

_LEAST_LOSS = 1.4
"""The least codec error, in levels. Less would add the clean cascade, and double the time."""
_NEARBY, _MOST_RATIO, _MOST_EXCESS = 11, 1.5, 0.5
"""A still counts for a moment unless its degradation is over so many times, plus so many levels,
that of the stills within so many frames. Chosen on clips with rising noise."""


def follow_acquisition(
    stills: Mapping[int, Pixels],
    cuts: Sequence[int],
    numbers: range,
    reach: int,
    config: Config,
    size: Size,
    is_predicted: bool,
) -> dict[int, Acquisition]:
    """Estimate each numbered frame's acquisition from the RGB `stills` within `reach` frames of it.

    `size` is the result's, and `is_predicted` means an inter-frame codec.
    """
    plain = config.model_copy(update={"learned": None, "local": None})  # Its estimate is quick.
    levels = {k: _estimate([each], plain, size).degradation for k, each in stills.items()}

    @cache
    def estimate(chosen: tuple[int, ...]) -> Acquisition:
        return _for_luma(_estimate([stills[k] for k in chosen], config, size), is_predicted)

    def choose(number: int) -> tuple[int, ...]:
        in_shot = [k for k in stills if bisect(cuts, k) == bisect(cuts, number)]
        centre = min(in_shot or stills, key=lambda k: abs(k - number))
        window = [k for k in in_shot or [centre] if abs(k - centre) < reach or k == centre]
        window = [k for k in window if stills[k].shape == stills[centre].shape]
        level = median_high(levels[k] for k in window if abs(k - centre) <= _NEARBY)
        alike = (k for k in window if levels[k] <= _MOST_RATIO * level + _MOST_EXCESS)
        # Fades and key frames seem clean, and artefacts that are left show more than smoothing
        # does. So the worse half decides.
        ranked = sorted(alike, key=levels.__getitem__)
        return tuple(ranked[len(ranked) // 2 :])

    return {number: estimate(choose(number)) for number in numbers if stills}


def _estimate(pictures: Sequence[Pixels], config: Config, size: Size) -> Acquisition:
    height, width = pictures[0].shape[:2]
    return acquisition_for(pictures, config, (size[1] / height, size[0] / width), NO_PROVENANCE)


def _for_luma(acquisition: Acquisition, is_predicted: bool) -> Acquisition:
    """Adapt an estimate from RGB stills to the luma planes of a video."""
    # A video codec's blocks may pass for JPEG's, so all losses count as the codec's.
    if is_predicted and (error := math.hypot(*acquisition.losses)):
        error *= _RECOVERABLE + (1 - _RECOVERABLE) * acquisition.drawn
        # Its own errors are coarse, so that is no sign of clumped noise unless some noise shows.
        optical = acquisition.optical * ramp(acquisition.noise, 0.5, 1.5)
        acquisition = replace(acquisition, losses=(0, max(error, _LEAST_LOSS), 0), optical=optical)
    # Luma is taken as it is coded, so that what lies beyond video's black and white stays.
    return replace(acquisition, values=Range(0, WHITE, 0, WHITE), bilevel=Bilevel())


def softening(acquisition: Acquisition) -> float:
    """How much sharpening makes up for the codec. An estimated lens's blur includes that."""
    if acquisition.is_described:
        return 0
    return round(
        _SOFTENING * acquisition.kinds.codec * (1 - acquisition.lens) * (1 - acquisition.drawn), 2
    )
