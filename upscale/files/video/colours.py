"""A video's colour matrix, range, primaries and transfer curve, as code points of ITU-T H.273."""

from dataclasses import dataclass, replace

import av

from upscale.core.grid import Size

RGB, BT709, UNSPECIFIED, BT601 = 0, 1, 2, 6
LIMITED, FULL = 1, 2


@dataclass(frozen=True)
class Colours:
    matrix: int
    range: int
    primaries: int
    transfer: int
    is_guessed: bool = False
    """Whether the file names no matrix, so that `matrix` is what players assume for its size."""

    def for_size(self, size: Size) -> "Colours":
        """The colour tags for a result of this size, at which players may guess another matrix."""
        is_guessed_alike = self.is_guessed and self.matrix == _usual_matrix(size) == BT709
        return replace(self, matrix=UNSPECIFIED) if is_guessed_alike else self

    def tag(self, target: av.VideoFrame | av.VideoCodecContext) -> None:
        target.colorspace, target.color_range = self.matrix, self.range
        target.color_primaries, target.color_trc = self.primaries, self.transfer


def colours_of(frame: av.VideoFrame) -> Colours:
    """The colour tags of a frame's planes. For RGB, those of the YUV that it is converted to."""
    is_rgb, usual = has_rgb(frame), _usual_matrix((frame.width, frame.height))
    is_full = frame.color_range == FULL or frame.format.name.startswith("yuvj")
    is_full |= is_grey(frame) and frame.color_range != LIMITED
    return Colours(
        usual if is_rgb or frame.colorspace in (RGB, UNSPECIFIED) else frame.colorspace,
        FULL if is_full and not is_rgb else LIMITED,
        frame.color_primaries or UNSPECIFIED,
        frame.color_trc or UNSPECIFIED,
        is_guessed=frame.colorspace == UNSPECIFIED and not is_rgb,
    )


def has_rgb(frame: av.VideoFrame) -> bool:
    return frame.format.is_rgb or frame.format.has_palette


def is_grey(frame: av.VideoFrame) -> bool:
    return len(frame.format.components) < 3 and not has_rgb(frame)


def _usual_matrix(size: Size) -> int:
    return BT709 if size[0] >= 1280 or size[1] > 576 else BT601
