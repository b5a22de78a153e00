"""Converts an animation's frames for GIF: each to the rectangle that changed, in 256 colours.

Frames share a palette, so that a colour is shown alike in all of them and nothing flickers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from upscale.core.arrays import Pixels
from upscale.files.picture import bounding_slices, has_alpha, strips

Packed = NDArray[np.int32]
"""Colours packed into integers as 0xBBGGRR, with `_CLEAR` for transparent pixels."""

_CLEAR = -1
_MAX_ERROR = 7
"""The RMS error in levels above which a frame is taken for a new scene, and gets its own palette.

A photo's own palette leaves an error of 2 to 5.
"""
_SAMPLE_SIZE = 1 << 20
"""Roughly how many pixels of an animation are sampled to choose its palette."""


@dataclass(frozen=True)
class Subframe:
    left: int
    top: int
    indices: NDArray[np.uint8]
    """Each pixel's index into the palette, HxW."""
    palette: bytes
    transparent: int | None
    """The palette index that marks pixels where the previous frame shows through."""
    is_erased: bool
    """Whether the rectangle is cleared to transparent before the next frame is drawn."""


def subframes(frames: Sequence[Pixels]) -> Iterator[Subframe]:
    """Each frame as the rectangle that must be redrawn. The first covers the whole canvas."""
    has_clear = any(has_alpha(frame) and frame[..., -1].min() < 128 for frame in frames)
    shared = _quantise(_sample_colours(frames), 256 - (has_clear or len(frames) > 1))
    following = _pack_colours(frames[0])
    drawn = np.full_like(following, _CLEAR)
    for number in range(len(frames)):
        wanted, following = following, _pack_colours(frames[min(number + 1, len(frames) - 1)])
        changed, vanishing = wanted != drawn, (following == _CLEAR) & (wanted != _CLEAR)
        window = bounding_slices(changed | vanishing if number else np.ones_like(changed))
        part, changed = wanted[window], changed[window]
        palette = _palette(wanted, part[changed], shared, 256 - has_clear)
        # Decoders take from the first frame whether the canvas can be transparent at all.
        transparent = len(palette) if len(palette) < 256 and (number or has_clear) else None
        shown = changed if transparent is not None else np.ones_like(changed)
        indices = np.full(part.shape, transparent or 0, np.uint8)
        indices[shown] = _nearest(part[shown], palette)
        is_erased = bool(vanishing.any())
        table = _rgb(palette).tobytes() + bytes(3 * (len(palette) < 256))
        yield Subframe(window[1].start, window[0].start, indices, table, transparent, is_erased)
        drawn = wanted.copy()
        if is_erased:
            drawn[window] = _CLEAR


def _pack_colours(frame: Pixels) -> Packed:
    rgba = np.asarray(Image.fromarray(frame).convert("RGBA"))
    return np.where(rgba[..., 3] < 128, _CLEAR, rgba.view("<i4")[..., 0] & 0xFFFFFF)


def _rgb(codes: Packed) -> NDArray[np.uint8]:
    """Unpack colours into Nx3 RGB."""
    return np.ascontiguousarray(codes.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3])


def _sample_colours(frames: Sequence[Pixels]) -> Packed:
    """The colours of the first frame, and a sample of those that each later one brings."""
    last = _pack_colours(frames[0])
    samples = [last.ravel()]
    for codes in map(_pack_colours, frames[1:]):
        new, last = codes[codes != last], codes
        samples.append(new[:: len(new) * len(frames) // _SAMPLE_SIZE + 1].copy())
    return np.concatenate(samples)


def _palette(frame: Packed, needed: Packed, shared: Packed, limit: int) -> Packed:
    """Choose a frame's palette: the shared one, unless its own would be exact or much closer."""
    if not len(needed):
        return shared[:1]
    exact = _few_colours(frame, limit)
    if exact is None:
        # In enlarged pixel art each colour occurs at least four times. In a photo few occur twice.
        exact = _few_colours(needed, min(255, len(needed) // 4))
    if exact is not None:
        return shared if np.isin(exact, shared).all() else exact
    sample = needed[:: len(needed) // 4096 + 1]
    errors = _rgb(shared)[_nearest(sample, shared)] - _rgb(sample).astype(float)
    return shared if np.mean(errors**2) <= _MAX_ERROR**2 else _quantise(needed, 255)


def _few_colours(codes: Packed, limit: int) -> Packed | None:
    """The distinct colours, or None if over `limit`. A sample is tried first, for speed."""
    for some in codes.ravel()[:: codes.size // 4096 + 1], codes:
        if len(colours := np.unique(some[some != _CLEAR])) > limit:
            return None
    return colours


def _quantise(codes: Packed, count: int) -> Packed:
    colours = _rgb(codes[codes != _CLEAR]) if codes.max() != _CLEAR else np.zeros((1, 3), np.uint8)
    image = Image.fromarray(colours[np.newaxis]).quantize(count)
    table = np.reshape(image.getpalette() or (), (-1, 3))[np.unique(np.asarray(image))]
    return np.unique(table @ (1, 1 << 8, 1 << 16)).astype(np.int32)


def _nearest(codes: Packed, palette: Packed) -> NDArray[np.uint8]:
    """Each colour's nearest palette index. Pillow's coarse search would merge similar colours."""
    distinct, places = np.unique(codes, return_inverse=True)
    colours, entries = (_rgb(each).astype(np.float32) for each in (distinct, palette))
    indices = np.empty(len(distinct), np.uint8)
    for part in strips((len(palette), len(distinct))):
        indices[part] = ((entries**2).sum(axis=1) - 2 * colours[part] @ entries.T).argmin(axis=1)
    return indices[places]
