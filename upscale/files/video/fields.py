"""Judges from a video's pictures how its fields belong together, and makes whole frames of them.

Like FFmpeg's `idet`, it compares how well each field fits its neighbours in time. It counts only
true combs, and only where the picture changes, so that level stripes and doubled rows do not pass.
"""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from enum import Flag, auto
from fractions import Fraction
from functools import reduce
from itertools import chain, islice, pairwise, starmap
from typing import Literal, NamedTuple

import av
import numpy as np

from upscale.core.arrays import Pixels, Plane
from upscale.files.video.decoding import Decoder, TimedFrame
from upscale.files.video.filtering import apply_filters
from upscale.files.video.header import Video
from upscale.files.video.planes import grey_levels

CYCLE = 5
"""The frames of video that 3:2 pulldown makes of four frames of film."""

_TICK = Fraction(1, 360_000)
_SAMPLES, _SAMPLE_FRAMES, _COLUMNS = 5, 10, 48
"""How many samples of how many frames give a video's usual fields, and the columns examined."""
_BLOCK, _COMB_RATIO, _COMB_FLOOR = 16, 3, 20
"""A block of so many pixels a side is combed if its mean squared step to the next row is so many
times that to the row after, plus so many squared levels. Chosen on pans over seven photos."""


class Fields(NamedTuple):
    """How the fields of some frames belong together."""

    kind: Literal["progressive", "interlaced", "shifted", "telecine"] = "progressive"
    """In `shifted` video, each picture has one field in one frame and its other in the next."""
    order: str = "auto"
    """Which field comes first: "tff" for the top, "bff" for the bottom, "auto" for as flagged."""

    @property
    def speed(self) -> Fraction:
        """How many frames are made of each frame."""
        return {"interlaced": Fraction(2), "telecine": Fraction(4, 5)}.get(self.kind, Fraction(1))

    @property
    def stage(self) -> str | None:
        """What is done with such fields, for `-v`."""
        stages = {"progressive": None, "interlaced": "take the fields apart"}
        return stages.get(self.kind, "match the fields")

    def __str__(self) -> str:
        order = {"tff": ", top field first", "bff": ", bottom field first"}.get(self.order, "")
        names = {"shifted": "whole frames, shifted by a field", "telecine": "telecined film"}
        return f"{names.get(self.kind, f'{self.kind} frames')}{order}"


PROGRESSIVE = Fields()
_DECLARED = {
    "progressive": PROGRESSIVE,
    "top": Fields("interlaced", "tff"),
    "bottom": Fields("interlaced", "bff"),
}


class Clue(Flag):
    """What a frame and the one before it show of their fields."""

    NONE = 0
    STILL = auto()
    WHOLE = auto()
    TOP_FIRST = auto()
    BOTTOM_FIRST = auto()
    FAINT = auto()
    """The combs are so slight that a picture of doubled rows, moving down, would have them too."""
    SHIFTED = auto()
    """The frame's first field is of the same picture as the last field of the frame before."""
    TOP_REPEATS = auto()
    BOTTOM_REPEATS = auto()


def narrowed(luma: Pixels) -> Plane:
    """All rows of 8-bit luma, as a few columns. Each is the mean of four, which lessens noise."""
    step = max(luma.shape[1] // _COLUMNS, 4)
    columns = luma[:, : luma.shape[1] // step * step]
    return np.add.reduce([columns[:, k::step] for k in range(4)], dtype=np.float32) / 4


def find_clue(earlier: Plane, frame: Plane) -> Clue:
    """Compare a `narrowed` frame with the one before it, by the combs in each pairing of fields.

    Combs are measured as shares of the squared change between the frames. All limits were chosen
    on real clips and simulated pans: whole, interlaced and telecined, also noisy or compressed.
    """
    if earlier.shape != frame.shape or min(frame.shape) < 4:
        return Clue.NONE
    change = abs(frame - earlier)
    noise = 2 + 2 * min(np.median(change[::7]), np.median(abs(np.diff(frame[:, ::7], 2, 0))) / 3)
    change = np.maximum(change - noise, 0) ** 2
    if not (motion := change.sum()) > 100:
        return Clue.STILL
    woven = np.array([earlier, frame, earlier, frame])
    woven[2, ::2], woven[3, ::2] = frame[::2], earlier[::2]
    # In a comb, three steps from row to row go up and down in turn.
    steps = np.diff(woven, axis=1)
    steps[:, ::2] *= -1
    three = steps[:, :-2], steps[:, 1:-1], steps[:, 2:]
    teeth = np.maximum(reduce(np.minimum, three), -reduce(np.maximum, three))
    teeth = np.maximum(teeth - 0.7 * noise, 0) * (change[1:-2] + change[2:-1] > 0)
    before, within, top_first, bottom_first = np.square(teeth).sum(axis=(1, 2)) / motion
    (nearer, further), own = sorted((top_first, bottom_first)), max(before, within)

    clue = Clue.TOP_FIRST if top_first < bottom_first else Clue.BOTTOM_FIRST
    clue |= Clue.FAINT if own < 0.025 else clue
    if not 0.15 < (in_top := change[::2].sum() / motion) < 0.85:
        repeat = Clue.TOP_REPEATS if in_top < 0.5 else Clue.BOTTOM_REPEATS
        return repeat | clue if further > 1.5 * nearer else repeat
    # Combs that outweigh those of all other pairings, or the motion itself, are the scene's own.
    if nearer > 2 * own + 0.02 or own > min(1.25 * further + 0.02, 1.2):
        return Clue.WHOLE
    is_fast = 0.4 < own < 0.65  # Fields are then unrelated, and the order hardly shows.
    if further - nearer < (0.1 if is_fast else 0.7 * nearer + 0.03):
        return Clue.WHOLE if own < 0.2 else Clue.NONE
    return clue | Clue.SHIFTED if within > 4 * nearer else clue


def judge_fields(clues: Sequence[Clue], video: Video, least: int, otherwise: Fields) -> Fields:
    """The fields that at least `least` of some frames' clues agree on, or else `otherwise`."""
    trusted = [clue for clue in clues if video.flagged_order or Clue.FAINT not in clue]
    count = Counter(chain.from_iterable(trusted))
    fewer, combed = sorted((count[Clue.TOP_FIRST], count[Clue.BOTTOM_FIRST]))
    order, whole = "tff" if combed == count[Clue.TOP_FIRST] else "bff", count[Clue.WHOLE]
    is_combed = combed >= max(least, 4 * fewer, whole / 3)
    tops, bottoms = (
        {k for k, clue in enumerate(clues) if kind in clue}
        for kind in (Clue.TOP_REPEATS, Clue.BOTTOM_REPEATS)
    )
    # In each cycle of pulldown the first field repeats, and two frames later the second.
    cycles = sum(k + 2 in bottoms for k in tops), sum(k + 2 in tops for k in bottoms)
    repeats = len(tops), len(bottoms)
    is_regular = abs(cycles[0] - cycles[1]) >= max(3, 0.6 * max(repeats))
    has_cadence = is_regular and max(repeats) <= len(clues) / 4
    order = ("tff" if cycles[0] > cycles[1] else "bff") if has_cadence else order
    # At 25 frames a second, film needs no pulldown.
    if video.rate > 26 and (has_cadence or (is_combed and min(repeats) >= 0.1 * combed)):
        return Fields("telecine", order)
    if not is_combed:
        return PROGRESSIVE if whole >= max(3 * least, 4 * combed) else otherwise
    # In a cartoon, which holds each picture for two frames, a shift shows as repeated fields.
    signs = Clue.SHIFTED | Clue.TOP_REPEATS | Clue.BOTTOM_REPEATS
    first = Clue.TOP_FIRST if order == "tff" else Clue.BOTTOM_FIRST
    is_shifted = sum(first in clue and bool(clue & signs) for clue in trusted) > 0.7 * combed
    return Fields("shifted" if is_shifted else "interlaced", order)


def usual_fields(video: Video, asked: str) -> Fields:
    """The fields of most of a video, judged from samples, or as `--fields` has `asked`."""
    if asked in _DECLARED:
        return _DECLARED[asked]
    clues: list[Clue] = []
    count = min(-(-video.count // _SAMPLE_FRAMES), _SAMPLES)
    for start in (k * video.count // count for k in range(count)):
        # Beginning at a key frame saves decoding, unless that is far back.
        key = video.key_before(start)
        start = key if start - key < video.count // count - _SAMPLE_FRAMES else start
        frames = Decoder(video).frames(range(start, start + _SAMPLE_FRAMES + 1))
        narrow_frames = (narrowed(video.converter.coded_luma(each.frame)) for each in frames)
        clues += starmap(find_clue, pairwise(narrow_frames))
    is_whole = clues.count(Clue.STILL) + clues.count(Clue.WHOLE) > 0.8 * len(clues)
    flags = Fields("interlaced", video.flagged_order) if video.flagged_order else PROGRESSIVE
    least = 2 if video.flagged_order else 3
    found = judge_fields(clues, video, least, PROGRESSIVE if is_whole else flags)
    if asked == "telecine":
        return Fields("telecine", flags.order if found.order == "auto" else found.order)
    return found


def whole_frames(
    frames: Iterator[TimedFrame], fields: Fields, keeps_rate: bool = False
) -> Iterator[TimedFrame]:
    """Turn frames into progressive ones: one for each if `keeps_rate`, else one for each picture.

    FFmpeg's `bwdif` fills in a field's missing lines, from the other fields where nothing moves. A
    lone frame cannot show motion, so it gets `estdif`, which traces the field's own edges. Film is
    put together by `fieldmatch`, and only frames that keep combs are deinterlaced. `decimate` drops
    the frame that is then there twice.
    """
    start = list(islice(frames, 2))
    is_tiny = not start or min(start[0].frame.width, start[0].frame.height) < 8
    if fields.kind == "progressive" or is_tiny:
        yield from chain(start, frames)
        return
    is_matched = fields.kind != "interlaced" and len(start) > 1
    unit = "frame" if keeps_rate or fields.kind != "interlaced" else "field"
    options = f"parity={fields.order}:deint={'interlaced' if is_matched else 'all'}"
    filters = [("bwdif", f"mode=send_{unit}:{options}")]
    if len(start) == 1:
        filters = [("estdif", f"mode={unit}:{options}")]
    elif fields.kind == "telecine" and not keeps_rate:
        filters.append(("decimate", ""))
    speed = 1 if keeps_rate or (len(start) == 1 and unit == "frame") else fields.speed
    waiting: deque[TimedFrame] = deque()

    def feed(each: TimedFrame) -> av.VideoFrame:
        each.frame.pts, each.frame.time_base = round(each.time / _TICK), _TICK
        waiting.append(each)
        return each.frame

    fed: Iterator[av.VideoFrame] = map(feed, chain(start, frames))
    if is_matched:  # `fieldmatch`'s own test takes fine detail for combs, and then matches wrongly.
        matched = apply_filters(fed, ("fieldmatch", f"order={fields.order}:combmatch=none"))
        fed = (_flagged_by_combs(frame, fields.order) for frame in matched)
    # The filters assume an even rate, so each new frame is placed among the old ones' times.
    place = Fraction(0)
    for frame in apply_filters(fed, *filters):
        while place >= 1 and len(waiting) > 1:
            place, _ = place - 1, waiting.popleft()
        old = waiting[0]
        gap = waiting[1].time - old.time if len(waiting) > 1 else old.duration
        step = min(gap, 2 * old.duration)
        yield TimedFrame(frame, old.time + place * step, old.duration / speed, old.aspect)
        place += 1 / Fraction(speed)


def _flagged_by_combs(frame: av.VideoFrame, order: str) -> av.VideoFrame:
    """The frame, flagged as interlaced if and only if some block of it is combed."""
    luma = grey_levels(frame)
    height, width = (len(luma) - 2) // _BLOCK * _BLOCK, luma.shape[1] // _BLOCK * _BLOCK
    blocks = height // _BLOCK, _BLOCK, width // _BLOCK, _BLOCK
    near, far = (
        np.square(luma[k : k + height, :width] - luma[:height, :width]).reshape(blocks).mean((1, 3))
        for k in (1, 2)
    )
    is_combed = bool((near > _COMB_RATIO * (far + _COMB_FLOOR)).any())
    if is_combed == frame.interlaced_frame:
        return frame
    return next(
        apply_filters([frame], ("setfield", order.replace("auto", "tff") if is_combed else "prog"))
    )
