"""A first pass over some of a video's frames, which finds cuts and fields and takes stills."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Pixels
from upscale.core.errors import Stopped
from upscale.files.video.decoding import Decoder, TimedFrame
from upscale.files.video.fields import (
    Clue,
    Fields,
    find_clue,
    judge_fields,
    narrowed,
    whole_frames,
)
from upscale.files.video.header import Video

REACH = 44
"""How many frames before or after a frame may bear on how it is treated."""

_STILLS_APART, _LEAST_STILLS = 11, 8
"""The frames between stills, a prime so as to meet I, P and B frames alike, and the fewest stills.
"""
_AROUND_CUT = 5
"""How many frames on each side of a cut are compared. A shorter shot may go unnoticed."""
_CUT_LEVELS, _CUT_RATIO, _ROUGHNESS_RATIO = 8, 2.5, 1.4
"""At a cut, pixels change by so many levels, and so many times more than in the frames around. Or
the roughness changes by the last factor, and stays so. Chosen on real clips and pans."""


class Survey(NamedTuple):
    stretches: list[tuple[range, Fields]]
    """The frame numbers that were asked for, in runs whose fields are alike."""
    cuts: list[int]
    """The number of the first frame of each new shot."""
    stills: dict[int, Pixels]
    """Progressive RGB stills by frame number. They and the cuts reach beyond the stretches."""
    damaged: int
    """How many of the frames that were asked for are damaged."""
    is_reshaped: bool
    """Whether any of them has another shape than the video's first frame."""


class _Measures(NamedTuple):
    number: int
    is_flagged: bool
    clue: Clue
    change: float
    """The mean change of the pixels since the frame before, in levels."""
    roughness: float
    """The mean size of small differences between neighbouring pixels, which is mostly noise."""


def survey(
    video: Video, numbers: range, usual: Fields, is_declared: bool, stop: threading.Event | None
) -> Survey:
    """Survey frames. Their fields are the `usual` ones, unless they show otherwise and may."""
    decoder, margin = Decoder(video), REACH + _AROUND_CUT + 1
    spacing = min(max(video.count // _LEAST_STILLS, 1), _STILLS_APART)
    frames = decoder.frames(range(max(numbers.start - margin, 0), numbers.stop + margin))

    def fields_of(some: Sequence[_Measures]) -> Fields:
        is_flagged = any(each.is_flagged for each in some)
        otherwise = usual
        if some and is_flagged != (video.flagged_order == "auto"):  # The flags have changed.
            otherwise = Fields("interlaced" if is_flagged else "progressive")
        least = 3 if is_flagged or video.flagged_order else 6
        found = judge_fields([each.clue for each in some], video, least, otherwise)
        return usual if is_declared else found

    measures: list[_Measures] = []
    stills: dict[int, Pixels] = {}
    latest, is_reshaped = deque[TimedFrame](maxlen=3), False
    for frame, measured in _measure(video, frames):
        if stop and stop.is_set():
            raise Stopped
        measures.append(measured)
        latest.append(frame)
        if not stills or measured.number % spacing == spacing // 2:
            *_, still = whole_frames(iter(latest), fields_of(measures[-10:]), keeps_rate=True)
            stills[measured.number] = video.converter.rgb(still.frame, video.layout.bits > 8)
            layout = video.converter.planes(frame.frame, frame.aspect)[0]
            is_reshaped |= measured.number in numbers and layout.widening(video.layout) != 1
    if len(stills) > 1 and measures[0].number % spacing != spacing // 2:
        del stills[measures[0].number]  # It was only there in case no other frame decodes.

    cuts = [each.number for k, each in enumerate(measures) if _is_cut(measures, k)]

    def piece(number: int) -> tuple[int, int]:
        return number // REACH, int(np.searchsorted(cuts, number, "right"))

    found = {key: fields_of([*run]) for key, run in groupby(measures, lambda x: piece(x.number))}
    runs = ((key, [*run]) for key, run in groupby(numbers, lambda k: found.get(piece(k), usual)))
    stretches = [(range(run[0], run[-1] + 1), fields) for fields, run in runs]
    damaged = sum(video.number_at(time) in numbers for time in decoder.damaged)
    return Survey(stretches, cuts, stills, damaged, is_reshaped)


def _measure(video: Video, frames: Iterator[TimedFrame]) -> Iterator[tuple[TimedFrame, _Measures]]:
    earlier = np.empty(0, np.float32)
    for each in frames:
        columns = narrowed(luma := video.converter.coded_luma(each.frame))
        is_alike = earlier.shape == columns.shape and columns.size
        change = float(np.abs(columns - earlier).mean()) if is_alike else 255
        steps = np.abs(np.diff(luma[:: 1 + len(luma) // 48].astype(np.int16), 2)).clip(max=16)
        clue, earlier = find_clue(earlier, columns), columns
        number, roughness = video.number_at(each.time), steps.sum() / max(steps.size, 1)
        yield each, _Measures(number, each.frame.interlaced_frame, clue, change, roughness)


def _is_cut(measures: list[_Measures], k: int) -> bool:
    if not _AROUND_CUT <= k <= len(measures) - _AROUND_CUT:
        return False
    before, after = measures[k - _AROUND_CUT : k], measures[k : k + _AROUND_CUT]
    # In interlaced video a cut may fall within a frame, so one more frame may have changed.
    usual_change = sorted(each.change for each in (*before, *after[1:]))[-2]
    low, high = sorted([each.roughness for each in side] for side in (before, after))
    return (
        after[0].change > max(_CUT_LEVELS, _CUT_RATIO * usual_change)
        or min(high) > _ROUGHNESS_RATIO * max(low) + 0.5
        or {x.is_flagged for x in before}.isdisjoint(x.is_flagged for x in after)
    )
