"""Faces and other regions in XMP. Each standard places them on the pixels as they are stored."""

from collections.abc import Callable, Sequence

from upscale.core.geometry import Geometry, Rectangle
from upscale.files.metadata.markup import Node, decimal, number_in

_AREA, _DIMENSION, _IPTC = "(acdsee-)?stArea:", "(acdsee-)?stDim:", "Iptc4xmpExt:"


def transform(packet: Node, geometry: Geometry, lost: list[str]) -> None:
    """Move every region, and remove those that are cut off or cannot be read."""
    for size in packet.all("(mwg|acdsee)-rs:AppliedToDimensions"):
        if size.text_of(_DIMENSION + "unit").lower() in (b"pixel", b""):
            _set(size, _DIMENSION, "w h", geometry.target)
    if geometry.is_identity:
        return
    for lists, shapes, move in _STANDARDS:
        for listing in packet.all(lists):
            items = listing.all("rdf:li")
            stale = [each for each in items if not all(move(s, geometry) for s in each.all(shapes))]
            for region in stale:
                region.remove()
                lost.append("a face or other region that is outside the result, or damaged")
            if stale and not listing.first("rdf:li"):
                listing.remove()


def _move_area(area: Node, geometry: Geometry) -> bool:
    """Move a Metadata Working Group area (centre, and size or diameter). False if it is lost."""
    in_pixels = area.text_of(_AREA + "unit").lower() == b"pixel"
    if geometry.is_resizing and not in_pixels:
        return True
    centre, size = _numbers(area, _AREA, "x y"), _numbers(area, _AREA, "w h") or [0, 0]
    mapping = geometry if in_pixels else geometry.normalised
    if not centre or not (moved := mapping.rectangle(Rectangle.around(*centre, *size))):
        return False
    _set(area, _AREA, "x y w h", (*moved.centre, moved.width, moved.height))
    # A normalised diameter is a share of the shorter side.
    shares = 1 if in_pixels else min(geometry.source) / min(geometry.target)
    for diameter in _numbers(area, _AREA, "d"):
        _set(area, _AREA, "d", [geometry.length(diameter) * shares])
    return True


def _move_rectangle(rectangle: Node, geometry: Geometry) -> bool:
    """Move a Microsoft region (normalised top left and size, in one text). False if it is lost."""
    if geometry.is_resizing or not rectangle.text:
        return True
    numbers = [n for n in map(number_in, rectangle.text.split(b",")) if n is not None]
    if len(numbers) != 4 or not (moved := geometry.normalised.rectangle(Rectangle(*numbers))):
        return False
    rectangle.set(b", ".join(map(decimal, moved)))
    return True


def _move_boundary(boundary: Node, geometry: Geometry) -> bool:
    """Move an IPTC rectangle (by top left), circle (by centre) or polygon. False if it is lost."""
    in_pixels = boundary.text_of(_IPTC + "rbUnit").lower() == b"pixel"
    if geometry.is_resizing and not in_pixels:
        return True
    mapping = geometry if in_pixels else geometry.normalised

    def place(node: Node, names: str, values: Sequence[float]) -> None:
        _set(node, _IPTC, names, [round(value) if in_pixels else value for value in values])

    if numbers := _numbers(boundary, _IPTC, "rbX rbY rbW rbH"):
        if moved := mapping.rectangle(Rectangle(*numbers)):
            place(boundary, "rbX rbY rbW rbH", moved)
        return moved is not None
    points = []
    for node in boundary.all("rdf:li") or [boundary]:
        if not (numbers := _numbers(node, _IPTC, "rbX rbY")):
            return False
        points.append(mapping.point(*numbers))
        place(node, "rbX rbY", points[-1])
    # A relative radius is a share of the width.
    shares = 1 if in_pixels else geometry.source[0] / geometry.target[0]
    for radius in _numbers(boundary, _IPTC, "rbRx"):
        place(boundary, "rbRx", [geometry.length(radius) * shares])
    spans = zip(zip(*points, strict=True), mapping.target, strict=True)
    return not geometry.may_cut or all(max(at) >= 0 and min(at) <= side for at, side in spans)


_STANDARDS: tuple[tuple[str, str, Callable[[Node, Geometry], bool]], ...] = (
    ("(mwg|acdsee)-rs:Regions", "mwg-rs:Area|acdsee-rs:(DLY|ALG)Area", _move_area),
    ("MP:RegionInfo", "MPReg:Rectangle", _move_rectangle),
    (_IPTC + "ImageRegion", _IPTC + "RegionBoundary", _move_boundary),
)
"""The name of each standard's list, the name of a region's shape, and what moves that shape."""


def _numbers(node: Node, prefix: str, names: str) -> list[float]:
    """The numbers in the named fields, or an empty list if any is missing."""
    found = [number_in(node.text_of(prefix + name)) for name in names.split()]
    return [] if None in found else [number for number in found if number is not None]


def _set(node: Node, prefix: str, names: str, values: Sequence[float]) -> None:
    for name, value in zip(names.split(), values, strict=True):
        node.set_all(prefix + name, value)
