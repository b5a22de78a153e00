"""Enlarging a video frame by frame: luma, chroma, motion, and the temporal filter."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from upscale.acquisition import Acquisition
from upscale.config import Config
from upscale.core.allocator import keeping_only_tiles
from upscale.core.arrays import Pixels, Plane, Singles
from upscale.core.geometry import Geometry
from upscale.core.jit import compiled
from upscale.core.levels import WHITE
from upscale.core.planar import FrameLayout, VideoFrame
from upscale.core.workers import Step, in_order
from upscale.jobs.driver import render
from upscale.jobs.job import Input, Workers
from upscale.jobs.resize import Enlargement
from upscale.jobs.video.chroma import Chroma
from upscale.jobs.video.estimation import softening
from upscale.jobs.video.motion import BlockMotion, motion_between
from upscale.jobs.video.temporal_filter import TemporalFilter
from upscale.linear.catalogue import load_kernel
from upscale.plan.learned_stages import blotch_removal
from upscale.plan.planning import restoring_bank
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages.finishing import FollowLuma
from upscale.plan.stages.preparing import sharpened
from upscale.plan.unused import unused_keys

_LEAST_NOISE = 1.0
"""The least change from frame to frame, in levels, even where no degradation is found."""
_VISIBLE_BLOTCHES = 1.0
"""The faintest blotches that are worth the tenth of the time that removing takes, in levels."""


class _Enlarged(NamedTuple):
    frame: VideoFrame
    planes: tuple[Plane, ...]
    motion: BlockMotion | None


class Clip:
    """A video's enlargement, planned for `source`'s layout. Any other is planned when it comes."""

    def __init__(
        self, source: FrameLayout, target: FrameLayout, acquisition: Acquisition, config: Config
    ) -> None:
        self._target, self._acquisition, self._config = target, acquisition, config
        self._planned = lru_cache(maxsize=2)(self._plan)
        self.job, chroma = self._planned(source)
        """The job for luma, which also says what was assumed."""

        job, degradation = self.job, StageSensors(acquisition, config).degradation
        self._noise = max(degradation, _LEAST_NOISE * min(config.denoise, 1))
        is_plain = job.is_copy or not (job.plan.is_adaptive or config.initial.deblur)
        is_exact = config.sensor.noise == 0 or not self._noise
        self._steadiness = 0 if is_plain or is_exact else config.steadiness
        self._softening = softening(acquisition) if job.plan.is_adaptive and not job.is_copy else 0

        job.unused_keys = unused_keys(config, (*job.plan.uses, *TemporalFilter.uses))
        # Luma's plan has no colour to carry, so `chroma` speaks for that stage.
        luma = (str(stage) for stage in job.plan.stages if not isinstance(stage, FollowLuma))
        self.stages = (
            *["undo the codec's softening"] * bool(self._softening),
            *(job.stages if job.is_copy else luma),
            *[str(chroma.cleaning)] * bool(chroma.cleaning),
            *["colour follows luma"] * (not chroma.kernel),
            *["steady along the motion"] * bool(self._steadiness),
        )

    def run(
        self, frames: Iterable[VideoFrame], write: Callable[[VideoFrame], object], workers: Workers
    ) -> None:
        """Hand the results to `write` in order. Some workers read or write while others compute."""
        temporal_filter = TemporalFilter(self._noise, self._steadiness)

        def finish(enlarged: _Enlarged) -> None:
            temporal_filter(enlarged.planes, enlarged.motion, enlarged.frame.layout.size)
            luma, *chroma = (_to_samples(plane, self._target) for plane in enlarged.planes)
            times = enlarged.frame.time, enlarged.frame.duration
            write(VideoFrame(self._target, luma, np.array(chroma) if chroma else None, *times))

        work = partial(self._enlarge, Workers(1, workers.stop))
        steps = (Step(partial(work, pair), finish) for pair in _with_previous(frames))
        with keeping_only_tiles():
            in_order(steps, workers.count, workers.count, workers.stop)

    def _enlarge(self, workers: Workers, pair: tuple[VideoFrame | None, VideoFrame]) -> _Enlarged:
        earlier, frame = pair
        job, follow = self._planned(frame.layout)
        luma = _to_levels(frame.luma, frame.layout)
        sharp = sharpened(luma, self._softening) if self._softening else luma
        planes: tuple[Plane, ...] = (render(job.for_frame(sharp), workers).pixels,)
        if frame.chroma is not None:
            planes += (*follow(_to_levels(frame.chroma, frame.layout), luma, planes[0]),)
        if not (earlier and self._steadiness):
            return _Enlarged(frame, planes, None)
        before = _to_levels(earlier.luma, earlier.layout)
        return _Enlarged(frame, planes, motion_between(before, luma, self._noise))

    def _plan(self, source: FrameLayout) -> tuple[Enlargement, Chroma]:
        config, blank = self._config, np.full(source.size[::-1], WHITE / 2, np.float32)
        geometry = Geometry.resizing(source.size, self._target.size)
        job = Enlargement(
            Input((blank,), acquisition=self._acquisition), geometry, config, Workers(1)
        )
        chroma = partial(Chroma, source, self._target, config.sensor.offset)
        if job.is_copy or not job.plan.is_adaptive:
            name = "keys" if job.is_copy or config.initial.deblur else config.initial.kernel
            return job, chroma(load_kernel(name))
        bank, sensors = restoring_bank(config), StageSensors(self._acquisition, config)
        if not bank or sensors.chroma_degradation[1] < _VISIBLE_BLOTCHES:
            return job, chroma(None)
        return job, chroma(None, blotch_removal(bank.blotches, sensors))


def _with_previous(frames: Iterable[VideoFrame]) -> Iterator[tuple[VideoFrame | None, VideoFrame]]:
    """Pair each frame with the one before it, or with None if that has another layout."""
    last = None
    for frame in frames:
        kind = frame.layout, frame.chroma is None
        yield last if last and (last.layout, last.chroma is None) == kind else None, frame
        last = frame


def _to_levels(samples: Pixels, layout: FrameLayout) -> Plane:
    return np.multiply(samples, np.float32(1 / layout.unit), dtype=np.float32, order="C")


def _to_samples(plane: Plane, layout: FrameLayout) -> Pixels:
    samples = np.empty(plane.shape, np.uint8 if layout.bits == 8 else np.uint16)
    _round(plane.ravel(), np.float32(layout.unit), np.float32(2**layout.bits - 1), samples.ravel())
    return samples


@compiled
def _round(levels: Singles, unit: np.float32, most: np.float32, samples: Pixels) -> None:
    for k in range(len(levels)):
        samples[k] = np.int32(min(max(levels[k] * unit + np.float32(0.5), np.float32(0)), most))
