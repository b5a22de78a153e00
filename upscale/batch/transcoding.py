"""Enlarges a task's video in parts, which survive an interruption, and then joins them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from upscale.acquisition import Acquisition
from upscale.batch.budget import Budget
from upscale.batch.process import Progress
from upscale.batch.tasks import Task
from upscale.batch.video_task import VideoOutcome, VideoSource
from upscale.core.allocator import keep_freed_memory
from upscale.core.planar import VideoFrame
from upscale.files.atomic import atomic_write, make_folders, parts_folder, remove_leftovers
from upscale.files.stamp import Stamp, add_stamp, digest, is_edited, read_stamp
from upscale.files.video.containers import CUT_OFF
from upscale.files.video.demuxing import unreadable
from upscale.files.video.encoding import Encoding
from upscale.files.video.fields import Fields, usual_fields
from upscale.files.video.frames import read_frames
from upscale.files.video.parts import PART_VERSION, read_record, writing_part
from upscale.files.video.survey import REACH, Survey, survey
from upscale.files.video.writing import Writer
from upscale.jobs import Workers
from upscale.jobs.video import Clip, follow_acquisition

_WARM_UP = 5
"""How many frames before a part are computed too. The temporal filter has then nearly settled."""

_Analysis = tuple[Survey, dict[int, Acquisition]]
"""The survey of a part, and the acquisition of each of its frames by number."""


@dataclass(frozen=True)
class Transcoding:
    """All that a process needs to make any part of a video. A part is a range of frame numbers."""

    task: Task
    encoding: Encoding
    stamp: Stamp

    def path(self, part: range) -> Path:
        stamp = self._stamp(part)
        return parts_folder(self.task.destination) / digest(stamp.source + stamp.settings)

    def is_made(self, part: range) -> bool:
        return read_stamp(path := self.path(part)) == self._stamp(part) and not is_edited(path)

    def make(self, parts: Sequence[range], workers: Workers) -> None:
        """Make parts in turn. Each one is analysed while the frames of the one before are made."""
        keep_freed_memory()
        analyse = lru_cache(maxsize=1)(partial(self._analyse, workers=workers))
        for part, following in zip(parts, [*parts[1:], *parts[-1:]], strict=True):
            self._make(part, analyse(part), workers, partial(analyse, following))

    def _stamp(self, part: range) -> Stamp:
        return replace(self.stamp, settings=digest(repr((PART_VERSION, self.stamp.settings, part))))

    def _analyse(self, part: range, workers: Workers) -> _Analysis:
        encoding, settings, video = self.encoding, self.task.settings, self.encoding.video
        found = survey(video, part, encoding.fields, settings.fields != "auto", workers.stop)
        estimate = settings.config, encoding.size, video.is_predicted
        acquisitions = follow_acquisition(found.stills, found.cuts, part, REACH, *estimate)
        return found._replace(stills={}), acquisitions

    def _make(
        self, part: range, analysis: _Analysis, workers: Workers, meanwhile: Callable[[], object]
    ) -> None:
        (found, acquisitions), encoding, video = analysis, self.encoding, self.encoding.video
        clip = Clip(video.layout, encoding.layout, self.task.settings.config)
        start, reported = video.bounds(part)[0], part.start

        def frames() -> Iterator[tuple[VideoFrame, Acquisition]]:
            for numbers, fields in found.stretches if acquisitions else ():
                first = max(numbers.start - _WARM_UP * (numbers.start == part.start), 0)
                for frame in read_frames(video, range(first, numbers.stop), fields):
                    number = min(max(video.number_at(frame.time), part.start), part.stop - 1)
                    yield frame, acquisitions[number]

        def report(done: int) -> None:
            nonlocal reported
            if done > reported:
                workers.progress((done - reported) / self.task.frame_count)
                reported = done

        def finish(frame: VideoFrame) -> None:
            if frame.time >= start or reported > part.start:
                write(frame)
                report(max(video.number_at(frame.time), part.start) + 1)

        record: dict[str, Any] = {"damaged": found.damaged, "is_reshaped": found.is_reshaped}
        record["fields"] = [each for _, each in found.stretches]
        record |= clip.describe([*acquisitions.values()]) if acquisitions else {}
        # Each of the encoder's threads holds frames, so it gets no more than its share of the work.
        threads = math.ceil(workers.count / (2 if record.get("is_adaptive") else 1))
        path, origin = self.path(part), replace(self.task.origin(video.path), mirrored_folders=0)
        with writing_part(path, encoding, threads, record, self._stamp(part), origin) as write:
            clip.run(frames(), finish, workers, meanwhile)
        report(part.stop)


def transcode(
    task: Task,
    stamp: Stamp | None,
    budget: Budget,
    progress: Progress,
    make_parts: Callable[[Transcoding, Sequence[range], Workers], None] = Transcoding.make,
) -> VideoOutcome:
    """Have `make_parts` make the parts that are missing, and join all of them into the result."""
    source, settings = task.source, task.settings
    assert isinstance(source, VideoSource) and stamp
    with budget.cores(task.weight) as count:
        encoding = replace(source.encoding, fields=usual_fields(source.video, settings.fields))
        transcoding, origin = Transcoding(task, encoding, stamp), task.origin(source.path)
        paths = list(map(transcoding.path, source.parts))
        missing = [part for part in source.parts if not transcoding.is_made(part)]
        if resumed := task.frame_count - sum(map(len, missing)):
            progress(resumed / task.frame_count, is_work=False)
        make_folders(task.destination, origin)
        remove_leftovers(paths)
        try:
            make_parts(transcoding, missing, Workers(count, budget.stop, progress))
        finally:
            with suppress(OSError):
                parts_folder(task.destination).rmdir()  # It stays if it holds any part.

        records = {path: read_record(path) for path in paths}
        if not (paths := [path for path in paths if "start" in records[path]]):
            raise unreadable(f"frame {source.numbers.start} cannot be decoded")
        writer = Writer(encoding, settings.strip)
        with atomic_write(task.destination, origin) as file:
            writer.write(file, paths, budget.stop)
            add_stamp(file, task.format, stamp)
    return _outcome(task, source, [*records.values()], writer)


def _outcome(
    task: Task, source: VideoSource, records: list[dict[str, Any]], writer: Writer
) -> VideoOutcome:
    """Sum up the parts' records. The one with the most degraded frames says what was assumed."""
    worst = max(records, key=lambda each: each.get("degradations", [-1])[-1])
    degradations = np.concatenate([each.get("degradations", []) for each in records]).round(1)
    fields = dict.fromkeys(Fields(*each) for record in records for each in record["fields"])
    how = "estimated" if task.settings.fields == "auto" else "declared"
    assumed = f"{worst['assumed']}; {' and '.join(map(str, fields))} ({how})"
    if np.ptp(degradations):
        assumed += f"; the damage varies from {min(degradations)} to {max(degradations)} levels"
    damaged = sum(each["damaged"] for each in records)
    frames = "1 frame is" if damaged == 1 else f"{damaged} frames are"
    notes = [f"{frames} damaged, and patched up or left out"] * bool(damaged)
    notes = [CUT_OFF] if source.video.is_cut_off else notes
    if any(each["is_reshaped"] for each in records):
        notes.append("the picture changes its shape, and then has black bars")
    return VideoOutcome(
        source.path,
        "done",
        task.destination,
        task.size,
        assumed=assumed,
        warnings=(*source.notes, *worst["unused_keys"], *notes, *writer.warnings),
        acquisition=worst["acquisition"],
        stages=(*filter(None, dict.fromkeys(each.stage for each in fields)), *worst["stages"]),
        config_warnings=tuple(worst["unused_keys"]),
        frame_count=writer.count,
    )
