"""Estimating one acquisition for a whole video, since one for each frame would flicker."""

import math
from collections.abc import Sequence
from dataclasses import replace

from upscale.acquisition import Acquisition
from upscale.acquisition.bilevel import NOT_BILEVEL
from upscale.config import Config
from upscale.core.arrays import Pixels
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


def clip_acquisition(
    pictures: Sequence[Pixels], config: Config, size: Size, is_predicted: bool
) -> Acquisition:
    """Estimate a video's acquisition from RGB frames. `is_predicted` means an inter-frame codec."""
    height, width = pictures[0].shape[:2]

    def estimate(*some: Pixels) -> Acquisition:
        return acquisition_for(some, config, (size[1] / height, size[0] / width), NO_PROVENANCE)

    # Titles, fades and key frames seem clean, and artefacts that are left show more than smoothing
    # does. So the worse half decides.
    ranked = sorted(pictures, key=lambda each: estimate(each).degradation)
    acquisition = estimate(*ranked[len(ranked) // 2 :])
    # A video codec's blocks may pass for JPEG's, so all losses count as the codec's.
    if is_predicted and (error := math.hypot(*acquisition.losses)):
        error *= _RECOVERABLE + (1 - _RECOVERABLE) * acquisition.drawn
        acquisition = replace(acquisition, losses=(0, max(error, _LEAST_LOSS), 0))
    # Luma is taken as it is coded, so that what lies beyond video's black and white stays.
    return replace(acquisition, values=Range(0, WHITE, 0, WHITE), bilevel=NOT_BILEVEL)


def softening(acquisition: Acquisition) -> float:
    """How much sharpening makes up for the codec. An estimated lens's blur includes that."""
    if acquisition.is_described:
        return 0
    return round(
        _SOFTENING * acquisition.kinds.codec * (1 - acquisition.lens) * (1 - acquisition.drawn), 2
    )
