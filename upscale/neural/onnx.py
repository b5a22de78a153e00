"""Running an ONNX file through OpenCV's `dnn` module.

OpenCV does not tell an input's shape, and it opens any file that a tensor names. So both are read
from the file here first. The fields' numbers are those of ONNX's `onnx.proto`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cv2
import numpy as np

from upscale.core.arrays import Planes
from upscale.core.errors import ConfigError

_NESTED = {
    "model": {7: "graph", 25: "function"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
}
"""For each kind of message, the fields through which a tensor can be reached, and their kinds."""
_EXTERNAL_DATA = 13


class OnnxRuntime:
    """One loaded copy of an ONNX model, which takes NCHW or NHWC. It is not thread-safe."""

    def __init__(self, content: bytes, threads: int) -> None:
        try:
            if _has_external_data(memoryview(content), "model"):
                raise ConfigError(
                    "it keeps weights in another file, and a model may open none; "
                    "export it without external data"
                )
            shape = _input_shape(memoryview(content))
        except (IndexError, TypeError, RecursionError):
            raise ConfigError("it is cut short, or is no ONNX file") from None
        self._is_nhwc = shape[3] in (1, 3) and shape[1] not in (1, 3)
        channels, *sides = (shape[3], *shape[1:3]) if self._is_nhwc else shape[1:]
        self.channels, self.sides, self.threads = channels or 3, tuple(sides), threads
        with _opencv_errors():
            self._net = cv2.dnn.readNetFromONNX(np.frombuffer(content, np.uint8))

    def __call__(self, planes: Planes) -> Planes:
        if cv2.getNumThreads() != self.threads:  # OpenCV has one count for the whole process.
            cv2.setNumThreads(self.threads)
        batch = np.moveaxis(planes, 0, 2)[None] if self._is_nhwc else planes[None]
        with _opencv_errors():
            self._net.setInput(np.ascontiguousarray(batch))
            result = self._net.forward()[0]
        is_nhwc = result.ndim == 3 and result.shape[2] == self.channels != result.shape[0]
        return np.array(np.moveaxis(result, 2, 0) if is_nhwc else result, np.float32, order="C")


@contextmanager
def _opencv_errors() -> Iterator[None]:
    try:
        yield
    except cv2.error as error:
        cause = " ".join(re.sub(r"(?m)^>", "", error.err).split())
        raise ConfigError(f"OpenCV cannot run it: {cause}") from None


def _input_shape(model: memoryview) -> list[int]:
    """The four sides of the model's one input. Those that are free are 0."""
    # The fields are 7 graph, 5 initializer, 8 name; 11 input, 1 name; and 2 type, 1 tensor_type,
    # 2 shape, 1 dim, 1 dim_value.
    if not _values(model, 7):
        raise IndexError
    weights = set(map(bytes, _values(model, 7, 5, 8)))  # Older files list them as inputs too.
    inputs = [each for each in _values(model, 7, 11) if bytes(_values(each, 1)[0]) not in weights]
    if len(inputs) != 1:
        raise ConfigError(f"it takes {len(inputs)} inputs, and not one picture")
    shape = [sum(_values(side, 1)) for side in _values(inputs[0], 2, 1, 2, 1)] or [0] * 4
    if len(shape) != 4:
        raise ConfigError(f"its input has {len(shape)} axes, and a batch of pictures has 4")
    return [side if side < 2**31 else 0 for side in shape]  # Some exporters write -1.


def _has_external_data(message: memoryview, kind: str) -> bool:
    if kind == "tensor":
        return bool(_values(message, _EXTERNAL_DATA))
    kinds = _NESTED[kind]
    return any(_has_external_data(value, kinds[n]) for n, value in _fields(message) if n in kinds)


def _values(message: memoryview, number: int, *inner: int) -> list[Any]:
    """The values of a message's field, or of the `inner` fields that are nested in it."""
    values = [value for found, value in _fields(message) if found == number]
    return [each for value in values for each in _values(value, *inner)] if inner else values


def _fields(rest: memoryview) -> Iterator[tuple[int, Any]]:
    """The number and value of each field of a protobuf message. A bad one raises `IndexError`."""
    while rest:
        key, rest = _varint(rest)
        number, wire_type = divmod(key % 2**32, 8)
        size, rest = _varint(rest) if wire_type in (0, 2) else ({1: 8, 5: 4}.get(wire_type), rest)
        if wire_type == 0:
            yield number, size
        elif size is None or size > len(rest):
            raise IndexError
        else:
            yield number, rest[:size]
            rest = rest[size:]


def _varint(data: memoryview) -> tuple[int, memoryview]:
    """The number that `data` begins with, seven bits to a byte, and what follows it."""
    number = 0
    for place, byte in enumerate(data[:10]):
        number |= (byte & 127) << 7 * place
        if byte < 128:
            return number, data[place + 1 :]
    raise IndexError
