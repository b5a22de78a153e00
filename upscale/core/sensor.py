"""The acquisition model: a pixel's point spread function (PSF), or footprint, and its noise.

It follows Muresan and Parks, section III-A.2.
"""

import os
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from upscale.core.arrays import Floats
from upscale.core.errors import ConfigError
from upscale.core.options import AnyCase, Options, PerAxis

Shape = Literal["auto", "auto-camera", "point", "box", "gaussian", "bicubic", "lanczos"]

MAX_TABLE_CELLS = 257
MAX_PSF_WIDTH = 48
"""The widest PSF, in input pixels: the table, the motion and the defocus together."""
_NEGLIGIBLE_WEIGHT, _MOST_CROPPED = 1e-4, 0.05
"""The shares of a PSF's weight that cropping aims to lose, and may lose (Airy rings lose 2%)."""
_COARSE_KEYS = {"shape", "weights", "cells", "noise"}

_Fill = Annotated[float, Field(ge=0.05, le=4)]
_Blur = Annotated[float, Field(ge=0, le=3)]
_Offset = Annotated[float, Field(ge=-1, le=1)]
_Motion = Annotated[float, Field(ge=-MAX_PSF_WIDTH, le=MAX_PSF_WIDTH)]
_Cells = Annotated[float, Field(ge=0.01, le=32)]


class Sensor(Options):
    """What one input pixel measured: its PSF and its noise.

    Lengths are in input pixels, and pairs are (x, y).

    >>> Sensor(shape="box", fill=0.8, blur=(0.3, 0.4), noise=2).fill
    (0.8, 0.8)
    """

    shape: Annotated[Shape, AnyCase] = "auto"
    """The pixel's footprint, or point spread function (PSF). `auto` works it out for each image,
    and so does `auto-camera`, which adds that a camera took it."""
    fill: Annotated[tuple[_Fill, _Fill], PerAxis] = (1.0, 1.0)
    """The footprint's width as a share of its usual one: a box's fill factor along each axis."""
    blur: Annotated[tuple[_Blur, _Blur], PerAxis] = (0.0, 0.0)
    """The lens's blur, on top of the footprint: the standard deviation of a Gaussian. At 0 it is
    estimated."""
    motion: Annotated[tuple[_Motion, _Motion], Field(json_schema_extra={"vector": True})] = (
        0.0,
        0.0,
    )
    """How far the picture moved to the right, and down, while it was taken."""
    defocus: Annotated[float, Field(ge=0, le=MAX_PSF_WIDTH / 2)] = 0.0
    """The radius of the disc that a point became, for being out of focus."""
    weights: tuple[tuple[float, ...], ...] | str | None = None
    """A PSF of your own in place of `shape`: rows of weights, centred on the pixel. Or the path of
    a picture of a point, such as a star."""
    cells: Annotated[tuple[_Cells, _Cells], PerAxis] | None = None
    """How many cells of `weights` span one pixel. Unset, all the rows span one pixel, and a
    picture has the input's own scale. Below 1, the photo is recovered at that reduced size."""
    offset: Annotated[tuple[_Offset, _Offset], PerAxis] = (0.0, 0.0)
    """How far right of and below its pixel's centre each measurement was taken."""
    noise: Annotated[float, Field(ge=0, le=100)] | None = None
    """The standard deviation of luma's noise, in 8-bit levels. Unset, it is estimated. 0 says that
    the pixels are exact: nothing is estimated or cleaned."""
    sharpening: Annotated[float, Field(ge=0, le=5)] | None = None
    """The amount of the camera's unsharp mask: 1 doubles fine detail. Unset, it is estimated."""
    sharpening_radius: Annotated[float, Field(ge=0.5, le=4)] = 1.3
    """The standard deviation of the Gaussian in the camera's unsharp mask."""

    @classmethod
    def from_psf(cls, psf: ArrayLike, **keys: Any) -> "Sensor":
        """The sensor that blurs as `scipy.ndimage.convolve(scene, psf)` does.

        `psf` is the 2-D picture of a point, as scikit-image takes it, whose centre is the element
        at `shape // 2`. `keys` are the sensor's other keys, such as `noise`.
        """
        try:
            array = np.asarray_chkfinite(np.ma.filled(psf, 0)).astype(float, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise ConfigError("a PSF must be an array of real numbers, not NaN or inf") from error
        if array.ndim != 2 or not array.size:
            raise ConfigError(f"a PSF must be one 2-D plane, not an array of shape {array.shape}")
        odd = np.pad(array, [(0, 1 - side % 2) for side in array.shape])
        return with_psf(cls.model_validate({"weights": [[1]], "cells": 1} | keys), odd)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"shape": value} if isinstance(value, str) else value

    @field_validator("weights", mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.weights is None and self.cells is not None:
            raise ValueError("`cells` describes `weights`, which is not given")
        if self.weights is not None and not self.shape.startswith("auto"):
            raise ValueError("give `shape` or `weights`, not both")
        if is_coarse(self) and self.model_dump(exclude_defaults=True).keys() - _COARSE_KEYS:
            raise ValueError("with `cells` below 1, only `weights` and `noise` can be given")
        spans = np.abs(self.motion) + 2 * self.defocus
        if isinstance(self.weights, tuple):
            spans += _checked(self.weights)[::-1] / np.maximum(self.cells or np.inf, 1)
        if spans.max() > MAX_PSF_WIDTH:
            raise ValueError(
                f"the PSF is {spans.max():.3g} pixels across, but `weights`, `motion` and "
                f"`defocus` together may span at most {MAX_PSF_WIDTH} pixels"
            )
        return self

    @property
    def is_smeared(self) -> bool:
        return any(self.motion) or self.defocus > 0

    @property
    def is_auto(self) -> bool:
        """Whether the footprint is left to be worked out from the image."""
        return self.shape in ("auto", "auto-camera") and not (self.weights or self.is_smeared)


def is_coarse(sensor: Sensor) -> bool:
    """Whether a cell of the sensor's table is wider than a pixel, as that of a long shake is."""
    return min(sensor.cells or (1,)) < 1


def with_psf(sensor: Sensor, psf: Floats) -> Sensor:
    """`sensor` with the weights for a centred picture of a point, which is cropped if too wide.

    A pixel to the right of a star gets that star's light, so it sees what is on its own left. The
    weights are therefore the picture turned by half a turn.
    """
    spans = MAX_PSF_WIDTH - np.abs(sensor.motion) - 2 * sensor.defocus
    limits = np.minimum(spans * np.maximum(sensor.cells or np.inf, 1), MAX_TABLE_CELLS).astype(int)[
        ::-1
    ]
    table, total = psf[::-1, ::-1], np.abs(psf).sum()
    for axis in np.flatnonzero(psf.shape > limits):
        profile = np.abs(psf).sum(axis=1 - axis)
        faint = np.searchsorted(np.cumsum(profile + profile[::-1]), _NEGLIGIBLE_WEIGHT * total)
        margin = max(faint, (len(profile) - limits[axis] + 1) // 2)
        table = table.take(range(margin, len(profile) - margin), axis)
    if np.abs(table).sum() < (1 - _MOST_CROPPED) * total:
        raise ConfigError(
            f"the PSF is {psf.shape[1]}x{psf.shape[0]} cells, but may span at most "
            f"{MAX_PSF_WIDTH} pixels and {MAX_TABLE_CELLS} cells; crop it to one point"
        )
    return Sensor(**sensor.model_dump() | {"weights": table.tolist()})


def _checked(weights: tuple[tuple[float, ...], ...]) -> tuple[int, ...]:
    """Check that a table of weights is a usable PSF, and return its shape."""
    if len({len(row) for row in weights}) != 1 or not weights[0]:
        raise ValueError("`weights` must be rows of one length")
    table = np.array(weights)
    if max(table.shape) > MAX_TABLE_CELLS:
        raise ValueError(f"`weights` may have at most {MAX_TABLE_CELLS} cells a side")
    if not table.sum() > 0.1 * np.abs(table).sum():
        raise ValueError("`weights` must have a clearly positive sum")
    return table.shape


BICUBIC = Sensor(shape="bicubic")
"""The footprint that is assumed of software: it lies between the sharp and soft ones in use."""
BOX, LANCZOS, POINT = (Sensor(shape=shape) for shape in ("box", "lanczos", "point"))


def centred(sensor: Sensor) -> Sensor:
    """`sensor` normalised for filter design: `auto` becomes bicubic, and the offset is dropped."""
    changes = {
        "shape": BICUBIC.shape if sensor.is_auto else sensor.shape,
        "offset": (0.0, 0.0),
        "noise": sensor.noise or None,
        "sharpening": sensor.sharpening or None,
    }
    return sensor.model_copy(update=changes)
