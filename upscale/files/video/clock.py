"""One clock for all of a video's tracks, which runs on where the file's timestamps jump.

A *take* is a stretch in which the pictures' timestamps run evenly, such as one of several joined
recordings. Each take is shifted to follow the one before, and its sound and subtitles go with it.
"""

from array import array
from collections.abc import Mapping
from itertools import pairwise
from math import inf, nan
from typing import NamedTuple

import numpy as np
from av.container import InputContainer
from av.stream import Stream
from numpy.lib.stride_tricks import sliding_window_view

from upscale.core.arrays import Floats, Indices
from upscale.core.geometry import Mask
from upscale.files.video.demuxing import packets_of

# These limits, in seconds, are choices and not measurements.
_JITTER = 0.5
"""The longest step back in time that is an error of one timestamp, and no new take."""
_PAUSE, _SILENT_PAUSE = 1, 10
"""The longest gap in a broadcast stream that is kept if its sound stops too, or if it has none."""
_SKEW, _STRAY = 1.5, 10
"""How far sound may be stored from its pictures, and how far off its timestamps count as wrong."""
_SOUND_JUMP = 0.01
_NEARBY = 20
"""How many of the pictures' packets may lie between things that belong to one moment."""


class PacketTable(NamedTuple):
    """A stream's packets, as columns in the file's order. Times are seconds, or NaN if missing."""

    pts: Floats
    dts: Floats
    duration: Floats
    position: Floats
    """Each packet's offset in the file, or NaN if it begins inside an element of the container."""
    size: Floats
    is_key: Mask
    is_hidden: Mask
    """Whether an edit list hides the packet."""


def scan(container: InputContainer, *streams: Stream) -> dict[int, PacketTable]:
    """Read through a file, and list the packets of these streams by each stream's index."""
    rows = {stream.index: array("d") for stream in streams}
    for each in packets_of(container, *streams):
        row = each.pts, each.dts, each.duration or 0, each.pos, each.size
        rows[each.stream_index].extend(nan if value is None else value for value in row)
        rows[each.stream_index].extend((each.is_keyframe, each.is_discard))
    tables = {}
    for stream in streams:
        columns = np.reshape(rows[stream.index], (-1, 7)).T
        times = columns[:3] * float(stream.time_base or 0)
        tables[stream.index] = PacketTable._make([*times, *columns[3:5], *(columns[5:] > 0)])
    return tables


def continued(times: Floats, durations: Floats | float = 0, start: float = 0) -> Floats:
    """Fill in missing times from the last known one and the durations. With none, use `start`."""
    elapsed = np.cumsum(np.broadcast_to(durations, times.shape)) - durations
    known = np.flatnonzero(~np.isnan(times))
    if not len(known):
        return start + elapsed
    nearest = known[np.maximum(np.searchsorted(known, np.arange(len(times)), "right") - 1, 0)]
    return times[nearest] + (elapsed - elapsed[nearest])


class Clock:
    """The takes of a video, and the map from each track's timestamps to one even time.

    `may_jump` marks a broadcast or streaming format, in which a gap need not mean a pause.
    """

    def __init__(
        self, pictures: PacketTable, sounds: Mapping[int, PacketTable], may_jump: bool
    ) -> None:
        pictures = _without_gaps_at_edits(pictures)
        self._may_jump, self._positions = may_jump, _positions(pictures)
        dts = continued(pictures.dts, pictures.duration)
        # A frame is shown soon after it is decoded. Any other timestamp is damaged.
        latest = sliding_window_view(np.r_[dts, [inf] * _NEARBY], _NEARBY + 1).max(axis=1)
        pictures.pts[(pictures.pts < dts - _PAUSE) | (pictures.pts > latest + _PAUSE)] = nan
        self._cuts = cuts = _find_cuts(pictures, dts, sounds, may_jump)
        pts = np.where(np.isnan(pictures.pts), dts, pictures.pts)
        pts[pictures.is_hidden] = nan
        starts = np.fmin.reduceat(pts, np.r_[0, cuts])
        ends = np.fmax.reduceat(pts + pictures.duration, np.r_[0, cuts])
        # Away from a key frame, reordered frames of both takes interlock. Decoding times do not.
        by_dts = (dts + pictures.duration)[cuts - 1] - dts[cuts]
        is_clean = pictures.is_key[cuts] & ~np.isnan(pictures.pts[~pictures.is_hidden]).any()
        self._shifts = np.cumsum(np.r_[0, np.where(is_clean, ends[:-1] - starts[1:], by_dts)])
        self._joins = (starts + self._shifts)[1:]
        shifts = self._shifts[np.searchsorted(cuts, np.arange(len(dts)), "right")]
        self.pictures = pictures._replace(pts=pictures.pts + shifts, dts=dts + shifts)
        """The packets of the pictures, with their times on this clock."""

    def times(self, track: PacketTable, is_sound: bool) -> Floats:
        """The time of each packet of another track, or NaN if it lies outside its take."""
        times, positions = continued(track.pts, track.duration), _positions(track)
        elapsed = np.cumsum(np.r_[0, track.duration])
        jumps = 1 + np.flatnonzero(abs(np.diff(times) - track.duration[:-1]) > _SOUND_JUMP)
        # A take's sound begins where its pictures do in the file, or at a jump of its own nearby.
        firsts, limits = np.searchsorted(positions, self._positions[self._cuts]), self._joins * nan
        for k, join in enumerate(self._joins if is_sound else ()):
            if len(near := jumps[abs(elapsed[jumps] - elapsed[firsts[k]]) < _SKEW]):
                firsts[k], limits[k] = near[abs(near - firsts[k]).argmin()], join
                jumps = jumps[jumps > firsts[k]]
        takes = np.searchsorted(np.maximum.accumulate(firsts), np.arange(len(times)), "right")
        times = times + self._shifts[takes]
        middles, limits = times + track.duration / 2, np.r_[nan, limits, nan]
        is_outside = (middles < limits[takes]) | (middles >= limits[takes + 1])
        stored = np.interp(positions, self._positions, self.pictures.dts)
        is_stray = (abs(times - stored) > _STRAY) & (self._may_jump and is_sound)
        times = continued(np.where(is_stray, nan, times), track.duration, self.pictures.dts[0])
        return np.where(is_outside & ~is_stray, nan, times)


def _positions(packets: PacketTable) -> Floats:
    return np.maximum.accumulate(continued(packets.position))


def _without_gaps_at_edits(pictures: PacketTable) -> PacketTable:
    """Move each edit up to the one before. FFmpeg delays it by any B-frames that it hides."""
    pts, is_shown = pictures.pts.copy(), ~pictures.is_hidden
    starts = 1 + np.flatnonzero((np.diff(pictures.dts) < 0) & pictures.is_hidden.any())
    for start, stop in pairwise([*starts, len(pts)]):
        own, step = pts[start:stop], np.median(pictures.duration)
        last = pts[:start][is_shown[:start]].max(initial=-inf)
        gap = own[is_shown[start:stop]].min(initial=inf) - last
        own -= step * max(np.floor(gap / step - 0.99), 0) if np.isfinite(gap) else 0
    return pictures._replace(pts=pts)


def _find_cuts(
    pictures: PacketTable, dts: Floats, sounds: Mapping[int, PacketTable], may_jump: bool
) -> Indices:
    """The numbers of the pictures' packets with which a new take begins."""
    shown = np.flatnonzero(~pictures.is_hidden)
    steps, pts_steps = np.diff(dts[shown]), np.diff(pictures.pts[shown])
    goes_back = np.where(np.isnan(pts_steps), steps, pts_steps) < 0
    is_cut = (steps < -_JITTER) | pictures.is_key[shown[1:]] & goes_back
    if may_jump and len(steps):
        heard, stored = np.hstack([[[], []], *([x.pts, _positions(x)] for x in sounds.values())])
        longest = max(_PAUSE if len(heard) else _SILENT_PAUSE, 10 * np.median(steps))
        for k in np.flatnonzero(steps > longest):  # Sound that goes on shows a loss of pictures.
            around = np.interp([k - _NEARBY, k + _NEARBY], shown, _positions(pictures)[shown])
            nearby = heard[(around[0] <= stored) & (stored <= around[1])]
            is_cut[k] = not (abs(nearby - dts[shown[k]] - steps[k] / 2) < _PAUSE / 4).any()
    return shown[1:][is_cut]
