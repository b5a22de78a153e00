"""A stack's path from frames to pixels: register, estimate, and recover in tiles."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from upscale.acquisition import Acquisition, estimated
from upscale.config import Config
from upscale.core.arrays import Pixels
from upscale.core.errors import UpscaleError
from upscale.core.grid import Size, factors
from upscale.core.levels import Levels, checked, new_image, range_of
from upscale.core.provenance import NO_PROVENANCE, Provenance
from upscale.core.workers import for_each, worker_count
from upscale.jobs import Result, masks
from upscale.jobs.resize import acquisition_for
from upscale.jobs.stack import estimating
from upscale.jobs.stack.burst import Burst, register
from upscale.jobs.stack.frames import Frame
from upscale.jobs.stack.merged_tiles import Recovery, merger_for
from upscale.plan.tiles import Tile

_STILL = (
    "the frames hardly differ in position, as on a tripod: noise falls, but no detail is gained"
)

_ROUNDING = 0.5
"""Levels. Frames may differ by this much for being rounded alone."""

_REGISTERING = 0.3
"""Its share of the time, for the progress bar."""


@dataclass(frozen=True)
class Stacked:
    """An image that was recovered from several frames."""

    result: Result
    reference: int
    used: int
    """How many frames, the reference among them."""
    left_out: Mapping[int, str]
    """By frame: why, in words that complete "it ..."."""


def stack(
    images: Sequence[Pixels],
    size: Size,
    config: Config,
    *,
    reference: int | None = None,
    jobs: int | None = None,
    provenances: Sequence[Provenance] = (),
    uncertainty: bool = False,
    stop: threading.Event | None = None,
    progress: Callable[[float], object] = lambda _: None,
) -> Stacked:
    """Recover the scene of the `reference` at `size`. Images may be masked arrays.

    `progress` is called, on any thread, with each further share of the work that is done.
    """
    check_alike(images)
    provenances = provenances or [NO_PROVENANCE] * len(images)
    workers, frames = worker_count(jobs), _frames(images, config, provenances[reference or 0])
    factors(tuple(np.divide(size, images[0].shape[1::-1])))

    burst = Burst(0, (frames[0],), {})
    if len(frames) > 1:
        burst = register(
            frames, reference, config.stack, workers, stop, lambda s: progress(s * _REGISTERING)
        )
    image, provenance = images[burst.reference], provenances[burst.reference]

    def recovered(share: float) -> None:
        progress(share * (1 - _REGISTERING * (len(frames) > 1)))

    if len(burst.frames) == 1:
        result = masks.enlarge(
            image,
            size,
            config,
            jobs=jobs,
            provenance=provenance,
            uncertainty=uncertainty,
            stop=stop,
            progress=recovered,
        )
        return Stacked(result, burst.reference, 1, burst.left_out)

    job = _recovery(burst, size, config, provenance, workers)
    warnings = [_STILL] if burst.is_still else []
    pixels = new_image(size, frames[0].pixels.shape[2], image.dtype)
    spread = new_image(size, 1, np.dtype(np.float32))[..., 0] if uncertainty else None
    tiles = job.tiles()

    def run(tile: Tile) -> None:
        job.run(tile, pixels, spread)
        recovered(1 / len(tiles))

    for_each(run, tiles, workers, stop)
    pixels = pixels if image.ndim == 3 else pixels[..., 0]
    result = Result(pixels, spread, job.acquisition, job.stages, (*job.warnings, *warnings))
    masked = masks.masked_like(image, result)
    return Stacked(masked, burst.reference, len(burst.frames), burst.left_out)


def check_alike(images: Sequence[Pixels], names: Sequence[str] = ()) -> None:
    """Refuse an image that differs from the first in size, channels or type, and name both."""
    if not len(images):
        raise UpscaleError("there are no frames to stack")

    def described(image: Pixels) -> str:
        channels = (
            "" if image.ndim < 3 or image.shape[2] == 1 else f" with {image.shape[2]} channels"
        )
        return f"{'x'.join(map(str, image.shape[1::-1]))} {image.dtype.name}{channels}"

    names = names or [f"frame {number}" for number in range(len(images))]
    for name, image in zip(names, images, strict=False):
        if described(image) != described(images[0]):
            raise UpscaleError(
                f"{name} is {described(image)}, but {names[0]} is {described(images[0])}; "
                "the frames of a stack must be of one size and kind"
            )


def _frames(images: Sequence[Pixels], config: Config, provenance: Provenance) -> list[Frame]:
    """Their levels are those of the brightest, so that none is clipped."""
    plain = [checked(masks.continued(image)) for image in images]
    ranges = [range_of(pixels, provenance.white) for pixels in plain]
    widest = max(ranges, key=lambda values: values.white - values.black)
    levels = Levels(plain[0], widest, config.linear_light, config.clip)
    return [
        Frame(pixels, levels, np.atleast_3d(image.mask).max(axis=2))
        if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image)
        else Frame(pixels, levels)
        for pixels, image in zip(plain, images, strict=True)
    ]


def _recovery(
    burst: Burst, size: Size, config: Config, provenance: Provenance, jobs: int
) -> Recovery:
    """The acquisition is as the reference shows it, and then as all frames do."""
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
    return Recovery(burst, size, config, known, trial.model_error(known.noise))
