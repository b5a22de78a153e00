"""Conversions between FFmpeg's frames and upright arrays."""

import re
import struct
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.video.reformatter import Interpolation

from upscale.core.arrays import Pixels, Plane
from upscale.core.planar import FrameLayout, Siting, VideoFrame
from upscale.files.orientation import upright_pixels, upright_size
from upscale.files.video.colours import BT709, FULL, Colours, has_rgb, is_grey

_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gray)(\d+le)?")
_SUBSAMPLINGS = {(2, 2): "420", (1, 2): "422", (1, 1): "444"}
"""FFmpeg's names of chroma subsamplings, by the factors down and across."""
_CENTRED = "mjpeg", "mpeg1video", "h261", "h263", "flv1", "theora"
"""The codecs that site chroma between luma's columns. The others site it on the first."""
_EXACT = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT


@dataclass(frozen=True)
class FrameConverter:
    """Converts one video's decoded frames to upright planes or RGB."""

    orientation: int
    """The frames' orientation, as EXIF's code from 1 to 8."""
    colours: Colours
    codec: str

    def planes(
        self, frame: av.VideoFrame, aspect: Fraction | None
    ) -> tuple[FrameLayout, Pixels, Pixels | None]:
        """A frame's layout, luma and any chroma: upright, but otherwise as they are coded."""
        frame = self._planar(frame)
        bits, size = _bits(frame), (frame.width, frame.height)
        luma, *chroma = (
            upright_pixels(_samples(plane, bits), self.orientation) for plane in frame.planes[:3]
        )
        down, across = _steps(frame) if chroma else (2, 2)
        sitings = [
            Siting.centred(down),
            Siting.centred(across) if self.codec in _CENTRED else Siting.cosited(across),
        ]
        size = upright_size(size, self.orientation)
        sitings = sitings[::-1] if self.orientation >= 5 else sitings
        is_flipped = self.orientation in (3, 4, 7, 8), self.orientation in (2, 3, 6, 7)
        first, second = (
            siting.flipped(length) if flipped else siting
            for siting, length, flipped in zip(sitings, size[::-1], is_flipped, strict=True)
        )
        aspect = (aspect or Fraction(1)) ** (-1 if self.orientation >= 5 else 1)
        layout = FrameLayout(size, bits, (first, second), aspect)
        return layout, luma, np.array(chroma) if chroma else None

    def coded_luma(self, frame: av.VideoFrame) -> Pixels:
        """A frame's luma in 8 bits. It is not turned upright, so its rows are still its fields."""
        frame = self._planar(frame)
        luma = _samples(frame.planes[0], bits := _bits(frame))
        return luma if bits <= 8 else (luma >> bits - 8).astype(np.uint8)

    def rgb(self, frame: av.VideoFrame, is_deep: bool) -> Pixels:
        if not has_rgb(frame):
            frame.colorspace, frame.color_range = self.colours.matrix, self.colours.range
        format = "rgb48le" if is_deep else "rgb24"
        rgb = _reformat(frame, format, dst_color_range=FULL, interpolation=_EXACT)
        return upright_pixels(rgb.to_ndarray(), self.orientation)

    def _planar(self, frame: av.VideoFrame) -> av.VideoFrame:
        if _PLANAR.fullmatch(frame.format.name):
            return frame
        bits = 16 if _bits(frame) > 8 else 8
        if is_grey(frame):
            return _reformat(frame, "gray16le" if bits > 8 else "gray")
        if not has_rgb(frame):
            return _reformat(frame, _format_name(_steps(frame), bits))
        return _reformat(
            frame,
            _format_name((1, 1), bits),
            dst_colorspace="itu709" if self.colours.matrix == BT709 else "itu601",
            dst_color_range=self.colours.range,
            interpolation=_EXACT,
        )


def orientation_of(frame: av.VideoFrame) -> int:
    """A frame's EXIF orientation code, from its display matrix rounded to a quarter turn."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    a, b, _, c, d = struct.unpack_from("5i", bytes(matrix)) if matrix else (1, 0, 0, 0, 1)
    if abs(a) >= abs(b):
        return ((1, 4), (2, 3))[a < 0][d < 0]
    return ((5, 8), (6, 7))[c < 0][b < 0]


def grey_levels(frame: av.VideoFrame) -> Plane:
    """A frame of any pixel format as grey, from 0 to 255."""
    return _samples(_reformat(frame, "gray").planes[0], 8).astype(np.float32)


def format_of(layout: FrameLayout) -> str:
    return _format_name((layout.sitings[0].step, layout.sitings[1].step), layout.bits)


def to_av_frame(frame: VideoFrame, layout: FrameLayout, colours: Colours) -> av.VideoFrame:
    """Convert planes to an encoder's frame of this layout. Smaller ones get black bars.

    Grey gets neutral chroma, which most players need.
    """
    result, black = av.VideoFrame(*layout.size, format_of(layout)), 16 * (colours.range != FULL)
    planes = frame.luma, *((None, None) if frame.chroma is None else frame.chroma)
    left, top = np.subtract(layout.size, frame.layout.size) // 4 * 2
    for plane, samples, blank in zip(result.planes, planes, (black, 128, 128), strict=True):
        target = _samples(plane, layout.bits)
        if samples is None or samples.shape != target.shape:
            target[:] = blank * layout.unit
        if samples is not None:
            y, x = top * plane.height // result.height, left * plane.width // result.width
            target[y : y + len(samples), x : x + samples.shape[1]] = samples
    return result


def _reformat(frame: av.VideoFrame, format: str, **options: Any) -> av.VideoFrame:
    """Convert a frame's pixel format on the calling thread alone.

    PyAV keeps a scaler for each thread. If that had threads too, a forked child would hang on them.
    """
    return frame.reformat(format=format, threads=1, **options)


def _format_name(steps: tuple[int, int], bits: int) -> str:
    return f"yuv{_SUBSAMPLINGS.get(steps, '444')}p" + f"{bits}le" * (bits > 8)


def _bits(frame: av.VideoFrame) -> int:
    return max(component.bits for component in frame.format.components)


def _steps(frame: av.VideoFrame) -> tuple[int, int]:
    return 16 // frame.format.chroma_height(16), 16 // frame.format.chroma_width(16)


def _samples(plane: Any, bits: int) -> Pixels:
    """A view of a plane's samples, top down. A negative line size marks a bottom-up bitmap."""
    rows = np.frombuffer(plane, np.uint8 if bits <= 8 else "<u2").reshape(plane.height, -1)
    return rows[:: 1 if plane.line_size > 0 else -1, : plane.width]
