"""Planning a stack: its frames are registered, and their acquisition is estimated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from upscale.acquisition import Acquisition, estimated
from upscale.config import Config
from upscale.core.arrays import Pixels
from upscale.core.geometry import Geometry
from upscale.core.grid import factors
from upscale.core.levels import Levels, checked, range_of
from upscale.core.levels.holes import continued
from upscale.core.provenance import Provenance
from upscale.jobs.job import Crew, Input, Job
from upscale.jobs.resize import Enlargement, acquisition_for
from upscale.jobs.stack import estimating
from upscale.jobs.stack.burst import Burst, register
from upscale.jobs.stack.frames import Frame
from upscale.jobs.stack.merged_tiles import Stack, merger_for

_STILL = (
    "the frames hardly differ in position, as on a tripod: noise falls, but no detail is gained"
)

_ROUNDING = 0.5
"""Levels. Frames may differ by this much for being rounded alone."""

_REGISTERING = 0.3
"""Its share of the time, for the progress bar."""


def registered(given: Input, geometry: Geometry, config: Config, crew: Crew) -> Job:
    """The job of recovering the reference's scene. If no other frame counts, it is enlarged."""
    frames = _frames(given.frames, config, given.provenance(given.reference or 0))
    factors(tuple(np.divide(geometry.target, geometry.source)))
    burst = Burst(0, (frames[0],), {})
    if len(frames) > 1:
        burst = register(frames, given.reference, config.stack, crew.for_share(_REGISTERING))
    given = replace(given, reference=burst.reference)
    job: Job
    if len(burst.frames) > 1:
        known, model_error = _estimated(
            burst, config, given.provenance(burst.reference), crew.workers
        )
        job = Stack(given, geometry, config, burst, known, model_error)
        job.notes = (_STILL,) * burst.is_still
    else:
        job = Enlargement(given, geometry, config, crew)
    job.left_out, job.share_left = burst.left_out, 1 - _REGISTERING * (len(frames) > 1)
    return job


def _frames(images: Sequence[Pixels], config: Config, provenance: Provenance) -> list[Frame]:
    """Their levels are those of the brightest, so that none is clipped."""
    plain = [checked(continued(image)) for image in images]
    ranges = [range_of(pixels, provenance.white) for pixels in plain]
    widest = max(ranges, key=lambda values: values.white - values.black)
    levels = Levels(plain[0], widest, config.linear_light, config.clip)
    return [
        Frame(pixels, levels, np.atleast_3d(image.mask).max(axis=2))
        if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image)
        else Frame(pixels, levels)
        for pixels, image in zip(plain, images, strict=True)
    ]


def _estimated(
    burst: Burst, config: Config, provenance: Provenance, jobs: int
) -> tuple[Acquisition, float]:
    """The acquisition as the reference shows it and then all frames do, and `Errors.model`."""
    first = [burst.frames[0].pixels]
    known = alone = acquisition_for(first, config, (2, 2), provenance, with_earlier=False)

    def with_noise(noise: float) -> Acquisition:
        # Where nothing changes, a video's frames repeat one another's noise, and so do copies.
        least = round(2 * alone.noise) / 4
        return estimated(alone, noise=max(noise if noise > _ROUNDING else 0, least))

    noise = estimating.noise_between(burst) if config.sensor.noise is None else None
    known = known if noise is None else with_noise(noise)
    trial = estimating.trial_merge(merger_for(burst, known, config), jobs)
    known = known if noise is None else with_noise(min(noise, trial.most_noise))
    if config.sensor.noise != 0 and not burst.is_still:
        known = estimating.with_footprint(known, trial.squares)
    return known, trial.model_error(known.noise)
