"""Enlarges a task's video frame by frame, from the decoder to the encoder."""

import math

from upscale.batch.tasks import Task
from upscale.batch.video_task import VideoSource
from upscale.core.planar import VideoFrame
from upscale.files.stamp import Stamp
from upscale.files.video.decoding import Decoder
from upscale.files.video.demuxing import unreadable
from upscale.files.video.tracks import TimeSpan
from upscale.files.video.writing import Writer
from upscale.jobs import Workers
from upscale.jobs.video import Clip, clip_acquisition


def transcode(
    task: Task, stamp: Stamp | None, workers: Workers
) -> tuple[Clip, int, tuple[str, ...]]:
    """Write the enlarged video. Returns its plan, its number of frames, and any warnings."""
    source, settings = task.source, task.settings
    assert isinstance(source, VideoSource)
    video, encoding = source.video, source.encoding
    stills = (each.pixels for each in source.read())
    acquisition = clip_acquisition([*stills], settings.config, task.size, video.is_predicted)
    clip = Clip(video.layout, encoding.layout, acquisition, settings.config)
    if video.is_interlaced:
        clip.stages = "take the fields apart", *clip.stages

    decoder, writer = Decoder(video), Writer(encoding, _span(source), settings.strip)
    share = 1 / len(source.numbers) / (2 if video.is_interlaced else 1)

    def write(frame: VideoFrame) -> None:
        writer.write(frame)
        workers.progress(share)

    # Each of the encoder's threads holds frames, so it gets no more than its share of the work.
    threads = math.ceil(workers.count / (2 if clip.job.plan.is_adaptive else 1))
    with writer.writing(task.destination, threads, stamp, task.origin(source.path)):
        clip.run(decoder.frames(source.numbers), write, workers)
    return clip, writer.count, (*decoder.warnings, *writer.warnings)


def _span(source: VideoSource) -> TimeSpan:
    video, numbers = source.video, source.numbers
    if len(numbers) == video.count:
        return TimeSpan(video.start)
    last = min(numbers.stop, video.count - 1)
    ends = list(Decoder(video).timed_frames(sorted({numbers.start, last})))
    if not ends:
        raise unreadable(f"frame {numbers.start} cannot be decoded")
    if len(ends) == 1 and last > numbers.start:  # The video ends sooner than its packets said.
        return TimeSpan(ends[0].time, ends[0].time + len(numbers) / video.rate)
    # A part lasts until the frame after it, if there is one.
    return TimeSpan(ends[0].time, ends[-1].time + ends[-1].duration * (last in numbers))
