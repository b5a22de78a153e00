"""Tiny networks for tests, written in the formats of ONNX and ncnn without their libraries."""

import struct

import numpy as np

FLOAT, INT64, HALF = 1, 7, 10
_TYPES = {"float32": FLOAT, "int64": INT64, "float16": HALF}


def _varint(number):
    low, rest = number & 127, number >> 7
    return bytes([low | 128]) + _varint(rest) if rest else bytes([low])


def _message(*fields):
    """A protobuf message from (number, value) pairs."""
    parts = []
    for number, value in fields:
        if isinstance(value, int):
            parts.append(_varint(number << 3) + _varint(value % 2**64))
        elif isinstance(value, float):
            parts.append(_varint(number << 3 | 5) + struct.pack("<f", value))
        else:
            data = value.encode() if isinstance(value, str) else value
            parts.append(_varint(number << 3 | 2) + _varint(len(data)) + data)
    return b"".join(parts)


def tensor(name, array, location=None):
    head = *((1, side) for side in array.shape), (2, _TYPES[array.dtype.name]), (8, name)
    if location:
        return _message(*head, (13, _message((1, "location"), (2, str(location)))), (14, 1))
    return _message(*head, (9, array.tobytes()))


def _attribute(name, value):
    if isinstance(value, list):
        return _message((1, name), *((8, each) for each in value), (20, 7))
    number, kind = {float: (2, 1), int: (3, 2), str: (4, 3), bytes: (5, 4)}[type(value)]
    return _message((1, name), (number, value), (20, kind))


def _value(name, shape, kind):
    sides = ((1, _message((1 if isinstance(side, int) else 2, side))) for side in shape)
    return _message((1, name), (2, _message((1, _message((1, kind), (2, _message(*sides)))))))


def onnx(path, steps, shape=(1, 3, "h", "w"), kind=FLOAT, location=None, more_inputs=()):
    """Write a chain of (operator, constant operands, attributes). Weights may lie at `location`."""
    graph, last = [(2, "test")], "picture in"
    for number, (operator, constants, attributes) in enumerate(steps):
        names = [f"constant {number}.{k}" for k in range(len(constants))]
        graph += [(5, tensor(*each, location)) for each in zip(names, constants, strict=True)]
        inputs, last = [(1, name) for name in (last, *names)], f"step {number}"
        settings = ((5, _attribute(*each)) for each in attributes.items())
        graph.append((1, _message(*inputs, (2, last), (3, last), (4, operator), *settings)))
    graph += [(11, _value(name, shape, kind)) for name in ("picture in", *more_inputs)]
    graph.append((12, _value(last, "nchw", kind)))
    path.write_bytes(_message((1, 7), (7, _message(*graph)), (8, _message((1, ""), (2, 13)))))
    return path


def weights(factor, channels=3, sharpening=1.0):
    """A 3x3 convolution whose shuffled outputs are a bilinear enlargement, sharpened."""
    phases = (np.arange(factor) + 0.5) / factor - 0.5
    taps = np.maximum(1 - np.abs(phases[:, None] - [-1, 0, 1]), 0)
    taps += sharpening * np.array([-0.25, 0.5, -0.25])
    kernels = np.einsum("cd,ay,bx->cabdyx", np.eye(channels), taps, taps)
    return kernels.reshape(-1, channels, 3, 3).astype(np.float32)


def enlarging(kernels):
    """The steps of a network that convolves with `kernels` and shuffles the outputs into pixels."""
    factor = round((len(kernels) / kernels.shape[1]) ** 0.5)
    convolve = "Conv", [kernels], {"kernel_shape": [3, 3], "pads": [1, 1, 1, 1]}
    return [convolve, ("DepthToSpace", [], {"blocksize": factor, "mode": "CRD"})]


def ncnn(path, kernels):
    """Write the network of `enlarging` as a `.param` file, with its `.bin` beside it."""
    factor = round((len(kernels) / kernels.shape[1]) ** 0.5)
    path.write_text(
        "7767517\n3 3\nInput first 0 1 small\n"
        f"Convolution second 1 1 small deep 0={len(kernels)} 1=3 4=1 6={kernels.size}\n"
        f"PixelShuffle third 1 1 deep large 0={factor}\n"
    )
    path.with_suffix(".bin").write_bytes(bytes(4) + kernels.tobytes())
    return path
