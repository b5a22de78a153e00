"""A video's frame as codecs hold it: a plane of luma, and two of chroma on a grid of their own."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from upscale.core.arrays import Pixels
from upscale.core.grid import Size


class Siting(NamedTuple):
    """Where chroma's samples lie along one axis, in luma's pixels from the frame's edge."""

    step: int
    first: float
    """The centre of the first chroma sample, in luma's pixels from the frame's edge."""

    @staticmethod
    def centred(step: int) -> "Siting":
        return Siting(step, step / 2)

    @staticmethod
    def cosited(step: int) -> "Siting":
        """The siting whose first chroma sample lies on the centre of the first luma pixel."""
        return Siting(step, 0.5)

    def count(self, length: int) -> int:
        """The number of chroma samples that cover `length` luma pixels."""
        return -(-length // self.step)

    def flipped(self, length: int) -> "Siting":
        return Siting(self.step, length - self.first - (self.count(length) - 1) * self.step)


@dataclass(frozen=True)
class FrameLayout:
    """How a frame's samples are arranged."""

    size: Size
    bits: int
    sitings: tuple[Siting, Siting]
    """The siting of chroma down the rows, and then across."""
    aspect: Fraction = Fraction(1)
    """A pixel's width over its height."""

    def widening(self, other: "FrameLayout") -> Fraction:
        """How much wider this picture looks than another at the same height.

        Up to 3% counts as none: television's frames of 704 and 720 pixels have the same shape.
        """
        ratio = self.aspect * Fraction(*self.size) / (other.aspect * Fraction(*other.size))
        return ratio if abs(ratio - 1) > 0.03 else Fraction(1)

    @property
    def chroma_shape(self) -> tuple[int, int]:
        return self.sitings[0].count(self.size[1]), self.sitings[1].count(self.size[0])

    @property
    def unit(self) -> int:
        """The code values to one 8-bit level. Deeper video only adds digits to black and white."""
        return 1 << (self.bits - 8)


@dataclass(frozen=True)
class VideoFrame:
    """One decoded frame of video, upright and progressive."""

    layout: FrameLayout
    luma: Pixels
    chroma: Pixels | None
    """The Cb and Cr planes, 2xHxW. Grey video has none."""
    time: float
    duration: float
    """How long the frame is shown. This and `time` are in seconds."""
