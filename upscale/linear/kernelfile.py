"""Fitted kernels on disk."""

from os import PathLike
from pathlib import Path

import numpy as np

from upscale.core.arrays import Floats
from upscale.core.errors import ConfigError
from upscale.core.modelfile import read_model, write_model
from upscale.core.sensor import Sensor
from upscale.linear.kernel import Generator, Kernel, Prefilter, cosine_sum

_KIND, _VERSION = "kernel", 1
_MAX_SIDE = 64
"""No axis of a stored array is longer: terms, pieces, powers or prefilter taps."""
_MAX_VALUE = 1e9


def write_kernel(path: str | PathLike[str], kernel: Kernel) -> None:
    """Save `kernel` so that a config can name the file."""
    sensor = "" if kernel.sensor is None else kernel.sensor.model_dump_json(exclude_defaults=True)
    write_model(
        path,
        _KIND,
        _VERSION,
        {
            "order": kernel.order,
            "numerator": kernel.prefilter.numerator,
            "denominator": kernel.prefilter.denominator,
            "start": float(kernel.terms[0][0].start),
            "pieces": np.array([[down.pieces, across.pieces] for down, across in kernel.terms]),
            "sensor": sensor,
        },
    )


def read_kernel(path: Path) -> Kernel:
    """The kernel in a file, checked so that it gives finite pixels."""
    arrays = read_model(path, _KIND, _VERSION)

    def numbers(name: str, dimensions: int) -> Floats:
        array = arrays[name]
        if array.ndim != dimensions or not all(0 < side <= _MAX_SIDE for side in array.shape):
            raise ValueError(f"{name} has the wrong shape")
        if array.dtype.kind not in "fiu" or not (np.abs(array) < _MAX_VALUE).all():
            raise ValueError(f"{name} is out of range")
        return array.astype(np.float64)

    try:
        start, pieces = float(numbers("start", 0)), numbers("pieces", 4)
        terms = tuple((Generator(start, down), Generator(start, across)) for down, across in pieces)
        denominator = numbers("denominator", 1)
        if (
            abs(start) > _MAX_SIDE
            or cosine_sum(denominator, np.linspace(0, np.pi, 4097)).min() <= 0
        ):
            raise ValueError("the support is off centre, or the prefilter is unstable")
        prefilter = Prefilter(tuple(numbers("numerator", 1).tolist()), tuple(denominator.tolist()))
        areas = pieces.sum(axis=2) @ (1 / np.arange(1, pieces.shape[3] + 1))
        if not 0.1 < areas.prod(axis=1).sum() * prefilter.response(0.0) ** 2 < 10:
            raise ValueError("the brightness would be lost")
        text = str(arrays["sensor"].item())
        sensor = Sensor.model_validate_json(text) if text else None
        return Kernel(path.stem, int(numbers("order", 0)), prefilter, terms, sensor)
    except (KeyError, ValueError) as error:
        raise ConfigError(f"{path}: holds no usable kernel; fit it again") from error
