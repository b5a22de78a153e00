"""The acquisition model: what one input pixel measured (Muresan and Parks, section III-A.2)."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from upscale.options import AnyCase, Options, PerAxis

Shape = Literal["auto", "point", "box", "gaussian", "bicubic", "lanczos"]

MAX_TABLE_CELLS = 129
MAX_TABLE_PIXELS = 16

_Fill = Annotated[float, Field(ge=0.05, le=4)]
_Blur = Annotated[float, Field(ge=0, le=3)]
_Offset = Annotated[float, Field(ge=-1, le=1)]
_Cells = Annotated[float, Field(ge=1, le=32)]


class Sensor(Options):
    """What one input pixel measured. Lengths are in input pixels, and pairs are (x, y).

    >>> Sensor(shape="box", fill=0.8, blur=(0.3, 0.4), noise=2).fill
    (0.8, 0.8)
    """

    shape: Annotated[Shape, AnyCase] = "auto"
    """The pixel's footprint. `auto` works it out for each image."""
    fill: Annotated[tuple[_Fill, _Fill], PerAxis] = (1.0, 1.0)
    """The footprint's width as a share of its usual one: a box's fill factor along each axis."""
    blur: Annotated[tuple[_Blur, _Blur], PerAxis] = (0.0, 0.0)
    """The lens's blur, on top of the footprint: the standard deviation of a Gaussian."""
    weights: tuple[tuple[float, ...], ...] | None = None
    """A footprint of your own in place of `shape`: rows of weights, centred on the pixel."""
    cells: Annotated[tuple[_Cells, _Cells], PerAxis] | None = None
    """How many cells of `weights` span one pixel. Unset, the whole table spans one pixel."""
    offset: Annotated[tuple[_Offset, _Offset], PerAxis] = (0.0, 0.0)
    """How far right of and below its pixel's centre each measurement was taken."""
    noise: Annotated[float, Field(ge=0, le=100)] | None = None
    """The standard deviation of luma's noise, in 8-bit levels. Unset, only `auto` estimates it."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"shape": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if self.weights is None:
            if self.cells is not None:
                raise ValueError("`cells` describes `weights`, which is not given")
            return self
        if self.shape != "auto":
            raise ValueError("give `shape` or `weights`, not both")
        if len({len(row) for row in self.weights}) != 1 or not self.weights[0]:
            raise ValueError("`weights` must be rows of one length")
        table = np.array(self.weights)
        if max(table.shape) > MAX_TABLE_CELLS:
            raise ValueError(f"`weights` may have at most {MAX_TABLE_CELLS} cells a side")
        if self.cells and max(np.divide(table.shape[::-1], self.cells)) > MAX_TABLE_PIXELS:
            raise ValueError(f"`weights` may span at most {MAX_TABLE_PIXELS} pixels")
        if not table.sum() > 0.1 * np.abs(table).sum():
            raise ValueError("`weights` must have a clearly positive sum")
        return self

    @property
    def is_auto(self) -> bool:
        """Whether the footprint is left to be worked out from the image."""
        return self.shape == "auto" and self.weights is None


@dataclass(frozen=True)
class Compression:
    """What a JPEG file says about the damage to its pixels, on the upright image's axes."""

    luma_table: tuple[int, ...]
    """The 64 quantisation steps of luma, row by row."""
    chroma_table: tuple[int, ...] | None = None
    subsampling: tuple[int, int] = (1, 1)
    """Pixels per chroma sample, (x, y)."""
    from_camera: bool = False
    """The file names a camera's make, so it was probably sharpened."""


def quantisation_noise(table: tuple[int, ...]) -> float:
    """The rounding error of a JPEG's ten lowest frequencies, as a standard deviation in levels.

    Higher ones say little: most of their coefficients are zero before they are rounded.
    """
    lowest = [step for index, step in enumerate(table) if index // 8 + index % 8 < 4]
    return sum(lowest) / len(lowest) / 12**0.5
