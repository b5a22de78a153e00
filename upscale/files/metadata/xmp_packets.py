"""XMP packets as wholes: parsing them, adding to them, and dividing them for JPEG's segments."""

import re
from collections.abc import Callable

from upscale.files.metadata.markup import Document, Node

NAMESPACES = {
    "rdf": b"http://www.w3.org/1999/02/22-rdf-syntax-ns",
    "xmp": b"http://ns.adobe.com/xap/1.0",
    "xmpNote": b"http://ns.adobe.com/xmp/note",
    "tiff": b"http://ns.adobe.com/tiff/1.0",
    "exif": b"http://ns.adobe.com/exif/1.0",
    "crs": b"http://ns.adobe.com/camera-raw-settings/1.0",
    "hdrgm": b"http://ns.adobe.com/hdr-gain-map/1.0",
    "stArea": b"http://ns.adobe.com/xmp/sType/Area",
    "stDim": b"http://ns.adobe.com/xap/1.0/sType/Dimensions",
    "mwg-rs": b"http://www.metadataworkinggroup.com/schemas/regions",
    "MP": b"http://ns.microsoft.com/photo/1.2",
    "MPReg": b"http://ns.microsoft.com/photo/1.2/t/Region",
    "Iptc4xmpExt": b"http://iptc.org/std/Iptc4xmpExt/2008-02-29",
    "GPano": b"http://ns.google.com/photos/1.0/panorama",
    "GCamera": b"http://ns.google.com/photos/1.0/camera",
    "GDepth": b"http://ns.google.com/photos/1.0/depthmap",
    "GImage": b"http://ns.google.com/photos/1.0/image",
    "Container": b"http://ns.google.com/photos/1.0/container",
    "Item": b"http://ns.google.com/photos/1.0/container/item",
}
"""XMP's namespaces, by the prefixes that this package uses for them whatever a file calls them."""
_PREFIXES = {namespace: prefix for prefix, namespace in NAMESPACES.items()}

_EMPTY = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF></x:xmpmeta>'
)


def parse(packet: bytes) -> Node | None:
    try:
        return Document(packet, _PREFIXES).top if packet else None
    except ValueError:
        return None


def apply_edit(packet: bytes, edit: Callable[[Node], object]) -> bytes:
    if top := parse(packet):
        edit(top)
    return bytes(top.document) if top else packet


def with_description(packet: bytes, fields: bytes) -> bytes:
    """Add an `rdf:Description`. `fields` are its attributes, then `>`, then its content."""
    start = b'<rdf:Description rdf:about="" xmlns:rdf="%b#" ' % NAMESPACES["rdf"]
    return _append(packet, start + fields + b"</rdf:Description>")


def merge(packet: bytes, extension: bytes) -> bytes:
    """One packet with the properties of a JPEG's standard packet and of its extension."""
    packet = apply_edit(packet, lambda top: top.remove_all("xmpNote:HasExtendedXMP"))
    top = parse(extension)
    if not top or not (root := top.first("rdf:RDF")):
        return packet
    # The prefixes that the extension declares at its top must go with each of its descriptions.
    outer = [node for node in top.all("xmlns:.*") if node.whole.stop < root.content.start]
    descriptions = b""
    for description in _descriptions(top):
        present = {node.name for node in description.children}
        declared = {node.name: extension[node.whole] for node in outer if node.name not in present}
        name, rest = re.split(rb"(?=[\s/>])", extension[description.whole], maxsplit=1)
        descriptions += name + b"".join(declared.values()) + rest
    return _append(packet, descriptions)


def split(packet: bytes, capacity: int) -> tuple[bytes, bytes]:
    """Split XMP into a standard packet within `capacity` bytes, and an extension that takes the
    longest properties."""
    standard, extension = parse(packet), parse(packet)
    if not standard or not extension:
        return b"", packet
    pairs = zip(_properties(standard), _properties(extension), strict=True)
    excess, moved = _length(standard.children[0]) - capacity, False
    for here, there in sorted(pairs, key=lambda pair: -_length(pair[0])):
        if excess > 0:
            here.remove()
            excess, moved = excess - _length(here), True
        else:
            there.remove()
    if excess > 0:
        return b"", packet
    return _without_wrapper(standard), _without_wrapper(extension) if moved else b""


def with_extension_named(packet: bytes, name: bytes) -> bytes:
    fields = b'xmlns:xmpNote="%b/" xmpNote:HasExtendedXMP="%b">' % (NAMESPACES["xmpNote"], name)
    return with_description(packet, fields)


def _append(packet: bytes, descriptions: bytes) -> bytes:
    top = parse(packet)
    if not top or not top.text_of("rdf:RDF"):
        return _EMPTY.replace(b"</rdf:RDF>", descriptions + b"</rdf:RDF>")
    top.all("rdf:RDF")[0].append(descriptions)
    return bytes(top.document)


def _descriptions(top: Node) -> list[Node]:
    root = top.first("rdf:RDF")
    return [node for node in root.children if node.name == "rdf:Description"] if root else []


def _properties(top: Node) -> list[Node]:
    nodes = (node for description in _descriptions(top) for node in description.children)
    return [node for node in nodes if not node.name.startswith(("xml", "rdf:"))]


def _length(node: Node) -> int:
    return node.whole.stop - node.whole.start


def _without_wrapper(top: Node) -> bytes:
    """The edited markup, without the padding and the instructions around its outermost element."""
    whole, data = top.children[0].whole, bytes(top.document)
    return data[whole.start : len(data) - (_length(top) - whole.stop)]
