"""Enlarging a video frame by frame: luma, chroma, motion, and the temporal filter."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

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
from upscale.plan.mottle import RemoveMottle
from upscale.plan.planning import restoring_bank
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages.finishing import FollowLuma
from upscale.plan.stages.preparing import sharpened
from upscale.plan.strengths import Strengths
from upscale.plan.unused import unused_keys

_LEAST_NOISE = 1.0
"""The least change from frame to frame, in levels, even where no degradation is found."""
_SPARE_FRAMES = 2
"""How many finished frames may wait for the encoder while their workers go on."""

_Enlarged = tuple[tuple[Plane, ...], BlockMotion | None]


class _Treatment:
    """How frames of one layout and one acquisition are enlarged."""

    def __init__(
        self, source: FrameLayout, target: FrameLayout, acquisition: Acquisition, config: Config
    ) -> None:
        self.source, self.target, self.acquisition = source, target, acquisition
        blank = np.full(source.size[::-1], WHITE / 2, np.float32)
        inputs, sensors = (
            Input((blank,), acquisition=acquisition),
            StageSensors(acquisition, config),
        )
        job = Enlargement(inputs, Geometry.resizing(source.size, target.size), config, Workers(1))
        self.job, is_adaptive = job, job.plan.is_adaptive and not job.is_copy
        self.softening = softening(acquisition) if is_adaptive else 0

        self.noise = max(sensors.degradation, _LEAST_NOISE * min(config.denoise, 1))
        is_plain = job.is_copy or not (is_adaptive or config.initial.deblur)
        self.can_steady = not is_plain and config.sensor.noise != 0 and bool(self.noise)
        self.steadiness = config.steadiness * self.can_steady

        chroma, bank = partial(Chroma, source, target, config.sensor.offset), restoring_bank(config)
        if not is_adaptive:
            name = "keys" if job.is_copy or config.initial.deblur else config.initial.kernel
            self.chroma = chroma(load_kernel(name))
        else:  # A video's chroma mostly has half the size, so it begins at the second octave.
            family = bank.coarse_chroma if bank else None
            octaves = RemoveMottle.of(None, family, Strengths(sensors)).chroma
            self.chroma = chroma(None, octaves if any(octaves) else ())

    @property
    def stages(self) -> tuple[str, ...]:
        # Luma's plan has no colour to carry, so `chroma` speaks for that stage.
        stages = filter(None, (*self.job.plan.steps, self.job.guess))
        luma = (str(stage) for stage in stages if not isinstance(stage, FollowLuma))
        return (
            *["undo the codec's softening"] * bool(self.softening),
            *(self.job.stages if self.job.is_copy else luma),
            *["clean chroma"] * bool(self.chroma.cleaning),
            *["colour follows luma"] * (not self.chroma.kernel),
            *["steady along the motion"] * bool(self.steadiness),
        )

    def enlarge(self, frame: VideoFrame, earlier: VideoFrame | None, workers: Workers) -> _Enlarged:
        """A frame's enlarged planes, and its motion since the `earlier` one if that is of use."""
        luma = _to_levels(frame.luma, frame.layout)
        sharp = sharpened(luma, self.softening) if self.softening else luma
        planes: tuple[Plane, ...] = (render(self.job.for_frame(sharp), workers).pixels,)
        if frame.chroma is not None:
            planes += (*self.chroma(_to_levels(frame.chroma, frame.layout), luma, planes[0]),)
        if not (earlier and self.steadiness):
            return planes, None
        return planes, motion_between(_to_levels(earlier.luma, earlier.layout), luma, self.noise)


@dataclass(frozen=True)
class Clip:
    """A video's enlargement from the layout of its first frame. Other shapes come out smaller."""

    source: FrameLayout
    target: FrameLayout
    config: Config

    def describe(self, acquisitions: Sequence[Acquisition]) -> dict[str, Any]:
        """Plain values that say how the most degraded of some acquisitions is treated."""
        least, *_, most = sorted([*acquisitions] * 2, key=lambda each: each.degradation)
        treatment = self._treatment(self.source, most)
        uses = *treatment.job.uses, *TemporalFilter.uses * treatment.can_steady
        return {
            "degradations": [least.degradation, most.degradation],
            "assumed": str(most),
            "acquisition": most.record(),
            "stages": treatment.stages,
            "unused_keys": unused_keys(self.config, uses),
            "is_adaptive": treatment.job.plan.is_adaptive,
        }

    def run(
        self,
        frames: Iterable[tuple[VideoFrame, Acquisition]],
        write: Callable[[VideoFrame], object],
        workers: Workers,
        meanwhile: Callable[[], object],
    ) -> None:
        """Hand the results to `write` in order. Some workers read or write while others compute.

        One of them first does the unrelated work of `meanwhile`.
        """
        temporal_filter, alone = TemporalFilter(), Workers(1, workers.stop)
        result: VideoFrame

        def finish(frame: VideoFrame, how: _Treatment, enlarged: _Enlarged | None) -> None:
            nonlocal result
            if enlarged:
                temporal_filter(*enlarged, frame.layout.size, how.noise, how.steadiness)
                luma, *chroma = (_to_samples(plane, how.target) for plane in enlarged[0])
                result = VideoFrame(how.target, luma, np.array(chroma) if chroma else None, 0, 0)
            write(replace(result, time=frame.time, duration=frame.duration))

        def steps() -> Iterator[Step]:
            yield Step(meanwhile)
            last: VideoFrame | None = None
            how = None
            for frame, acquisition in frames:
                if not how or how.source != frame.layout or how.acquisition is not acquisition:
                    how = self._treatment(frame.layout, acquisition)
                earlier = last if last and _are_alike(last, frame) else None
                work: Callable[[], object] = partial(how.enlarge, frame, earlier, alone)
                if earlier and _repeats(earlier, frame):
                    work = type(None)
                yield Step(work, partial(finish, last := frame, how))

        with keeping_only_tiles():
            in_order(steps(), workers.count + _SPARE_FRAMES, workers.count, workers.stop)

    def _treatment(self, layout: FrameLayout, acquisition: Acquisition) -> _Treatment:
        (width, height), widening = self.target.size, float(layout.widening(self.source))
        fitted = width * min(widening, 1), height / max(widening, 1)
        width, height = (max(2 * round(side / 2), 2) for side in fitted)
        target = replace(self.target, size=(width, height))
        return _Treatment(layout, target, acquisition, self.config)


def _are_alike(first: VideoFrame, second: VideoFrame) -> bool:
    return first.layout == second.layout and (first.chroma is None) == (second.chroma is None)


def _repeats(first: VideoFrame, second: VideoFrame) -> bool:
    planes: Iterable[Any] = (first.luma, second.luma), (first.chroma, second.chroma)
    return all(np.array_equal(*pair) for pair in planes)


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
