"""Parses a JPEG XL codestream's header (ISO/IEC 18181-1), which imagecodecs does not report."""

from dataclasses import dataclass

from upscale.core.grid import Size
from upscale.files import profiles

_Choice = tuple[int, int]
"""One of four ways to code an integer field: an offset, and how many bits to read and add to it."""

_RATIOS = (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1)
_WHITES = {1: (0.3127, 0.329), 10: (1 / 3, 1 / 3), 11: (0.314, 0.351)}
_PRIMARIES = {1: profiles.SRGB_PRIMARIES} | profiles.PRIMARIES
_GAMMAS = {8: 1.0, 17: 2.6}
_CUSTOM, _GREY, _XYB = 2, 1, 2
ALPHA, _SPOT, _MOSAIC = 0, 2, 5


@dataclass
class ImageHeader:
    size: Size
    """The size as stored, before the orientation is applied."""
    orientation: int = 1
    is_animated: bool = False
    bits: int = 8
    depth_position: int = 0
    """Where the field for `bits` begins, in bits after the codestream's signature."""
    extra_channels: tuple[int, ...] = ()
    """The type of each channel beyond the colours, such as `ALPHA`."""
    is_premultiplied: bool = False
    is_lossy: bool = True
    """Whether the colours were coded in XYB, JPEG XL's colour space for lossy images."""
    profile: bytes | None = b""
    """An ICC profile built from the header's colour fields. None if the file embeds its own."""
    is_hdr: bool = False


class _BitReader:
    def __init__(self, data: bytes) -> None:
        self._rest, self._count, self.position = int.from_bytes(data, "little"), 8 * len(data), 0

    def __call__(self, count: int = 1) -> int:
        if self.position + count > self._count:
            raise ValueError("its header is cut short")
        value, self._rest = self._rest % (1 << count), self._rest >> count
        self.position += count
        return value

    def number(self, *choices: _Choice) -> int:
        offset, count = choices[self(2)]
        return offset + self(count)

    def code(self) -> int:
        return self.number((0, 0), (1, 0), (2, 4), (18, 6))


def read_header(codestream: bytes) -> ImageHeader:
    bits = _BitReader(codestream[2:4096])
    header = ImageHeader(_size(bits))
    if bits():  # All other fields have their defaults.
        return header
    if bits():
        header.orientation = 1 + bits(3)
        if bits():
            _size(bits)
        if bits():
            _skip_preview(bits)
        if bits():
            header.is_animated = True
            bits.number((100, 0), (1000, 0), (1, 10), (1, 30))
            bits.number((1, 0), (1001, 0), (1, 8), (1, 10))
            bits.number((0, 0), (0, 3), (0, 16), (0, 32))
            bits()
    header.depth_position, header.bits = bits.position, _depth(bits)
    bits()
    count = bits.number((0, 0), (1, 0), (2, 4), (1, 12))
    header.extra_channels = tuple(_extra_channel(bits, header) for _ in range(count))
    header.is_lossy = bool(bits())
    if not bits():
        _colours(bits, header)
    return header


def with_12_bits(codestream: bytes, header: ImageHeader) -> bytes:
    """A lossy codestream that claims 12 bits in place of 8 or 10, so that a decoder gives more.

    The coded colours do not depend on the depth, and these three depths have codes of one length.
    """
    start, shift = int.from_bytes(codestream[2:64], "little"), header.depth_position
    if start >> shift & 0b111 not in (0b000, 0b010):
        return codestream
    start = start & ~(0b111 << shift) | 0b100 << shift
    return codestream[:2] + start.to_bytes(len(codestream[2:64]), "little") + codestream[64:]


def _size(bits: _BitReader) -> Size:
    is_small = bits()

    def side() -> int:
        return 8 * (1 + bits(5)) if is_small else bits.number((1, 9), (1, 13), (1, 18), (1, 30))

    height, ratio = side(), bits(3)
    return height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side(), height


def _skip_preview(bits: _BitReader) -> None:
    eighths, whole = ((16, 0), (32, 0), (1, 5), (33, 9)), ((1, 6), (65, 8), (321, 10), (1345, 12))
    choices = eighths if bits() else whole
    bits.number(*choices)
    if not bits(3):
        bits.number(*choices)


def _depth(bits: _BitReader) -> int:
    if not bits():
        return bits.number((8, 0), (10, 0), (12, 0), (1, 6))
    depth = bits.number((32, 0), (16, 0), (24, 0), (1, 6))
    bits(4)
    return depth


def _extra_channel(bits: _BitReader, header: ImageHeader) -> int:
    if bits():
        return ALPHA
    kind = bits.code()
    _depth(bits)
    bits.number((0, 0), (3, 0), (4, 0), (1, 3))
    bits(8 * bits.number((0, 0), (0, 4), (16, 5), (48, 10)))
    if kind == ALPHA:
        header.is_premultiplied = bool(bits())
    elif kind == _SPOT:
        bits(64)
    elif kind == _MOSAIC:
        bits.number((1, 0), (0, 2), (3, 4), (19, 8))
    return kind


def _colours(bits: _BitReader, header: ImageHeader) -> None:
    def points(count: int) -> tuple[float, ...]:
        choices = (0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21)
        numbers = [bits.number(*choices) for _ in range(2 * count)]
        return tuple((-(n + 1) // 2 if n % 2 else n // 2) / 1e6 for n in numbers)

    has_profile, space = bits(), bits.code()
    if has_profile or space == _XYB:
        header.profile = None
        return
    white = points(1) if (code := bits.code()) == _CUSTOM else _WHITES[code]
    code = 1 if space == _GREY else bits.code()
    primaries = *white, *(points(3) if code == _CUSTOM else _PRIMARIES[code][2:])
    if bits():
        gamma: float | None = 1e7 / bits(24)
    else:
        gamma, header.is_hdr = _GAMMAS.get(code := bits.code()), code in profiles.HDR_CURVES
    if gamma or primaries != profiles.SRGB_PRIMARIES:
        curve = (gamma,) if gamma else profiles.SRGB_CURVE
        header.profile = profiles.build(primaries, curve, grey=space == _GREY)
