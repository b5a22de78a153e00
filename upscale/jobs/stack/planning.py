"""Planning a stack: its frames are registered, and their acquisition is estimated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from upscale.acquisition import Acquisition, with_estimates
from upscale.config import Config
from upscale.core.arrays import Pixels
from upscale.core.geometry import Geometry
from upscale.core.grid import factors
from upscale.core.levels import Levels, checked, range_of
from upscale.core.levels.holes import inpainted
from upscale.core.provenance import Provenance
from upscale.jobs.job import Input, Job, Workers
from upscale.jobs.resize import Enlargement, acquisition_for
from upscale.jobs.stack import estimation
from upscale.jobs.stack.burst import Burst, register
from upscale.jobs.stack.frames import StackFrame
from upscale.jobs.stack.job import StackJob, merger_for

_TRIPOD_WARNING = (
    "the frames hardly differ in position, as on a tripod: noise falls, but no detail is gained"
)

_ROUNDING = 0.5
"""How much frames may differ by rounding alone, in levels."""

_REGISTERING = 0.3
"""Registration's share of a stack's time, for the progress bar."""


def plan_stack(inputs: Input, geometry: Geometry, config: Config, workers: Workers) -> Job:
    """The job of recovering the reference's scene. If no other frame counts, it is enlarged."""
    frames = _frames(inputs.frames, config, inputs.provenance(inputs.reference or 0))
    factors(tuple(np.divide(geometry.target, geometry.source)))
    burst = Burst(0, (frames[0],), {})
    if len(frames) > 1:
        burst = register(frames, inputs.reference, config.stack, workers.for_share(_REGISTERING))
    inputs = replace(inputs, reference=burst.reference)
    job: Job
    if len(burst.frames) > 1:
        acquisition, model_error = _estimate(
            burst, config, inputs.provenance(burst.reference), workers.count
        )
        job = StackJob(inputs, geometry, config, burst, acquisition, model_error)
        job.notes = (_TRIPOD_WARNING,) * burst.is_still
    else:
        job = Enlargement(inputs, geometry, config, workers)
    job.left_out, job.share_left = burst.left_out, 1 - _REGISTERING * (len(frames) > 1)
    return job


def _frames(images: Sequence[Pixels], config: Config, provenance: Provenance) -> list[StackFrame]:
    """Wrap images as frames. All get the levels of the widest range, so that none is clipped."""
    plain = [checked(inpainted(image)) for image in images]
    ranges = [range_of(pixels, provenance.white) for pixels in plain]
    widest = max(ranges, key=lambda values: values.white - values.black)
    levels = Levels(plain[0], widest, config.linear_light, config.clip)
    return [
        StackFrame(pixels, levels, np.atleast_3d(image.mask).max(axis=2))
        if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image)
        else StackFrame(pixels, levels)
        for pixels, image in zip(plain, images, strict=True)
    ]


def _estimate(
    burst: Burst, config: Config, provenance: Provenance, jobs: int
) -> tuple[Acquisition, float]:
    """Estimate the acquisition from the reference and then from all frames, and `Errors.model`."""
    first = [burst.frames[0].pixels]
    acquisition = alone = acquisition_for(first, config, (2, 2), provenance, with_native_grid=False)

    def with_noise(noise: float) -> Acquisition:
        # Where nothing changes, a video's frames repeat one another's noise, and so do copies.
        least = round(2 * alone.noise) / 4
        return with_estimates(alone, noise=max(noise if noise > _ROUNDING else 0, least))

    noise = estimation.noise_between(burst) if config.sensor.noise is None else None
    acquisition = acquisition if noise is None else with_noise(noise)
    trial = estimation.trial_merge(merger_for(burst, acquisition, config), jobs)
    acquisition = acquisition if noise is None else with_noise(min(noise, trial.most_noise))
    if config.sensor.noise != 0 and not burst.is_still:
        acquisition = estimation.with_footprint(acquisition, trial.squares)
    return acquisition, trial.model_error(acquisition.noise)
