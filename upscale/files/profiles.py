"""Builds ICC profiles from primaries and transfer curves, which few formats can state directly."""

import struct

import numpy as np

Primaries = tuple[float, ...]
"""The chromaticities x and y of white, red, green and blue."""
Curve = tuple[float, ...]
"""The parameters of an ICC parametric curve: a gamma alone, or five for one with a linear toe."""

_D65 = (0.3127, 0.3290)
SRGB_PRIMARIES = (*_D65, 0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
SRGB_CURVE = (2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)

ADOBE_PRIMARIES = (*_D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
ADOBE_CURVE = (563 / 256,)

# The code points of ITU-T H.273 that differ visibly from sRGB.
PRIMARIES = {
    9: (*_D65, 0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, 0.680, 0.320, 0.265, 0.690, 0.150, 0.060),
    12: (*_D65, 0.680, 0.320, 0.265, 0.690, 0.150, 0.060),
}
_CURVES = {4: (2.2,), 5: (2.8,), 8: (1.0,)}
HDR_CURVES = (16, 18)
HDR_WARNING = "the HDR transfer curve is not kept, so the result will look flat"

_D50 = np.array([0.9642, 1.0, 0.8249])
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_NAME = "Made from the file's colour description".encode("utf-16-be")


def space_of(profile: bytes) -> bytes:
    return profile[16:20]


def describes(profile: bytes, channels: int, cmyk: bool) -> bool:
    """Whether an ICC profile's colour space fits pixels of this kind, with or without alpha."""
    return space_of(profile) == (b"CMYK" if cmyk else b"GRAY" if channels < 3 else b"RGB ")


def is_generated(profile: bytes) -> bool:
    return _NAME in profile


def from_code_points(primaries: int, transfer: int, grey: bool) -> bytes:
    """The ICC profile for H.273 code points, as in HEIC, AVIF or PNG; empty if close to sRGB."""
    if primaries not in PRIMARIES and transfer not in _CURVES:
        return b""
    return build(PRIMARIES.get(primaries, SRGB_PRIMARIES), _CURVES.get(transfer, SRGB_CURVE), grey)


def build(primaries: Primaries, curve: Curve, grey: bool) -> bytes:
    """Build an ICC version 4 display profile; empty if the numbers describe no colour space."""
    x, y = np.reshape(primaries, (4, 2)).T
    if min(y) < 1e-3 or max(x + y) > 1.001 or not 0.05 < curve[0] < 20:
        return b""
    white, *corners = np.stack([x / y, np.ones(4), (1 - x - y) / y], axis=1)
    matrix = np.transpose(corners)
    if np.linalg.cond(matrix) > 1e4 or min(_BRADFORD @ white) < 0.01:
        return b""
    gains = np.diag((_BRADFORD @ _D50) / (_BRADFORD @ white))
    adaptation = np.linalg.inv(_BRADFORD) @ gains @ _BRADFORD
    colorants = adaptation @ (matrix * np.linalg.solve(matrix, white))

    text = struct.pack(">4s4xII4sII", b"mluc", 1, 12, b"enUS", len(_NAME), 28) + _NAME
    response = struct.pack(">4s4xH2x", b"para", 0 if len(curve) == 1 else 3) + _fixed_point(*curve)
    tags = {b"desc": text, b"cprt": text, b"wtpt": b"XYZ \0\0\0\0" + _fixed_point(*_D50)}
    tags[b"chad"] = b"sf32\0\0\0\0" + _fixed_point(*adaptation.flat)
    if grey:
        tags[b"kTRC"] = response
    else:
        for letter, colorant in zip((b"r", b"g", b"b"), colorants.T, strict=True):
            tags[letter + b"XYZ"] = b"XYZ \0\0\0\0" + _fixed_point(*colorant)
            tags[letter + b"TRC"] = response

    start = 132 + 12 * len(tags)
    table, values = struct.pack(">I", len(tags)), b""
    for name, value in tags.items():
        table += struct.pack(">4sII", name, start + len(values), len(value))
        values += value + bytes(-len(value) % 4)
    kind = b"mntr" + (b"GRAY" if grey else b"RGB ") + b"XYZ "
    head = struct.pack(">I4xB3x12s3H6x4s28x", start + len(values), 4, kind, 2000, 1, 1, b"acsp")
    return (head + _fixed_point(*_D50)).ljust(128, b"\0") + table + values


def _fixed_point(*numbers: float) -> bytes:
    return b"".join(struct.pack(">q", round(number * 65536))[4:] for number in numbers)
