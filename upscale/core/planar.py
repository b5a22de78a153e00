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
    """The centre of the first one."""

    @staticmethod
    def centred(step: int) -> "Siting":
        return Siting(step, step / 2)

    @staticmethod
    def cosited(step: int) -> "Siting":
        """On luma's first pixel."""
        return Siting(step, 0.5)

    def count(self, length: int) -> int:
        """How many samples cover so many of luma's pixels."""
        return -(-length // self.step)

    def flipped(self, length: int) -> "Siting":
        return Siting(self.step, length - self.first - (self.count(length) - 1) * self.step)


@dataclass(frozen=True)
class FrameLayout:
    """How a frame's samples are arranged."""

    size: Size
    bits: int
    sitings: tuple[Siting, Siting]
    """Down, and then across."""

    @property
    def chroma_shape(self) -> tuple[int, int]:
        return self.sitings[0].count(self.size[1]), self.sitings[1].count(self.size[0])

    @property
    def unit(self) -> int:
        """The size of one level. Deeper video has the same black and white, with more digits."""
        return 1 << (self.bits - 8)


@dataclass(frozen=True)
class VideoFrame:
    """Upright and progressive."""

    layout: FrameLayout
    luma: Pixels
    chroma: Pixels | None
    """2xHxW: Cb and Cr. Grey video has none."""
    time: Fraction
    duration: Fraction
    """In seconds, as is `time`."""
