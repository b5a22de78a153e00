"""The properties of XMP that describe pixels, or announce what is stored beside them."""

import re

from upscale.core.geometry import Density, Geometry
from upscale.files.metadata import exif, regions
from upscale.files.metadata.markup import Node, number_in
from upscale.files.metadata.xmp_packets import NAMESPACES, apply_edit, parse, with_description

GAIN_MAP, VIDEO, DEPTH_MAP = "the HDR gain map", "the motion photo's video", "the depth map"

_GAIN_MAP_TAGS = "(hdrgm|HDRGainMap):.*"
_ATTACHMENT_TAGS = {
    GAIN_MAP: _GAIN_MAP_TAGS,
    VIDEO: "GCamera:(MotionPhoto|MicroVideo).*|OpCamera:(MotionPhoto|OLivePhoto|VideoLength).*",
    DEPTH_MAP: "(GDepth|GFocus|Device):.*",
    "the second picture": "GImage:.*",
}
_ATTACHMENT_ITEMS = {b"GainMap": GAIN_MAP, b"MotionPhoto": VIDEO, b"Depth": DEPTH_MAP}
_CAMERA_RAW_PLACES = "crs:(HasCrop|Crop.*|.*BasedCorrections|Retouch(Areas|Info)|RedEyeInfo)"
_CALIBRATION = "drone-dji:(Calibrated(FocalLength|OpticalCenter[XY])|DewarpData)"
_PANORAMA_ACROSS = "GPano:.*((Width|Left)Pixels|Rect(Width|Left))"
_PANORAMA_DOWN = "GPano:.*((Height|Top)Pixels|Rect(Height|Top))"
_RESOLUTION = "tiff:XResolution", "tiff:YResolution"
_FOCAL_PLANE_RESOLUTION = "exif:FocalPlaneXResolution", "exif:FocalPlaneYResolution"
_ABOUT_PIXELS = re.compile(
    rb"Orientation|Dimension|Resolution|Region|Subject(Area|Loc)|google|hdrgm"
)

_GAIN_MAP_ANNOUNCEMENT = (
    b'xmlns:hdrgm="%(hdrgm)b/" xmlns:Container="%(Container)b/" xmlns:Item="%(Item)b/" '
    b'hdrgm:Version="1.0"><Container:Directory><rdf:Seq><rdf:li rdf:parseType="Resource">'
    b'<Container:Item Item:Semantic="Primary" Item:Mime="image/jpeg"/>'
    b'</rdf:li><rdf:li rdf:parseType="Resource">'
    b'<Container:Item Item:Semantic="GainMap" Item:Mime="image/jpeg" Item:Length="%(length)d"/>'
    b"</rdf:li></rdf:Seq></Container:Directory>"
)


def orientation(packet: bytes) -> int | None:
    top = parse(packet) if b"Orientation" in packet else None
    value = top and number_in(top.text_of("tiff:Orientation"))
    return int(value) if value and value in range(1, 9) else None


def upright(packet: bytes) -> bytes:
    return apply_edit(packet, lambda top: top.set_all("tiff:Orientation", 1))


def with_dpi(packet: bytes, dpi: Density) -> bytes:
    def edit(top: Node) -> None:
        _set_density(top, _RESOLUTION, dpi)
        top.set_all("tiff:ResolutionUnit", exif.INCH)

    return apply_edit(packet, edit)


def transformed(packet: bytes, geometry: Geometry, lost: list[str]) -> bytes:
    """Update XMP for the resized or rotated image, dropping thumbnail and attachment tags."""
    top = parse(packet)
    if top is None:
        if not _ABOUT_PIXELS.search(packet):
            return packet
        lost.append("the XMP, which is damaged")
        return b""
    top.remove_all("(xmp|xap):Thumbnails")
    _remove_attachments(top, lost)
    _transform_camera_tags(top, geometry, lost)
    _transform_panorama(top, geometry, lost)
    regions.transform(top, geometry, lost)
    if not geometry.is_identity and top.remove_all(_CALIBRATION):
        lost.append("the lens's calibration in pixels")
    if not geometry.is_resizing and top.text_of("crs:AlreadyApplied").lower() != b"true":
        has_crop = top.text_of("crs:HasCrop").lower() == b"true"
        if has_crop or any(node.first("rdf:li") for node in top.all(_CAMERA_RAW_PLACES)):
            top.remove_all(_CAMERA_RAW_PLACES)
            lost.append("Camera Raw's crop and local corrections")
    return bytes(top.document)


def without_gain_map(packet: bytes) -> bytes:
    def edit(top: Node) -> None:
        top.remove_all(_GAIN_MAP_TAGS)
        for item in top.all("Container:Item"):
            if item.text_of("Item:Semantic") == b"GainMap":
                item.remove()

    return apply_edit(packet, edit)


def with_gain_map(packet: bytes, length: int) -> bytes:
    """Add Ultra HDR's announcement that a gain map of `length` bytes follows the main image."""
    values = {prefix.encode(): namespace for prefix, namespace in NAMESPACES.items()}
    return with_description(packet, _GAIN_MAP_ANNOUNCEMENT % {**values, b"length": length})


def _remove_attachments(top: Node, lost: list[str]) -> None:
    for item in top.all("Item:Semantic"):
        if item.text != b"Primary":
            lost.append(_ATTACHMENT_ITEMS.get(item.text, "an attachment to the picture"))
    top.remove_all("Container:Directory")
    for attachment, tags in _ATTACHMENT_TAGS.items():
        if any(node.text != b"0" for node in top.all(tags)):
            lost.append(attachment)
        top.remove_all(tags)
    # Some readers take the namespace alone for an announcement.
    for prefix in "hdrgm", "HDRGainMap", "Container", "Item", "GCamera", "GDepth", "GImage":
        if not top.first(f"{prefix}:.*"):
            top.remove_all(f"xmlns:{prefix}")


def _transform_camera_tags(top: Node, geometry: Geometry, lost: list[str]) -> None:
    """Update XMP's copies of EXIF's sizes, resolutions and subject area."""
    top.set_all("tiff:ImageWidth|exif:PixelXDimension", geometry.target[0])
    top.set_all("tiff:Image(Length|Height)|exif:PixelYDimension", geometry.target[1])
    if (density := _density(top, _RESOLUTION)) and not geometry.is_identity:
        _set_density(top, _RESOLUTION, geometry.print_density(density))
    stated = (number_in(top.text_of(f"exif:Pixel{axis}Dimension")) for axis in "XY")
    geometry = exif.from_stated_size(geometry, *stated)
    if geometry.is_identity:
        return
    if density := _density(top, _FOCAL_PLANE_RESOLUTION):
        _set_density(top, _FOCAL_PLANE_RESOLUTION, geometry.density(density))
    for subject in top.all("exif:Subject(Area|Location)"):
        items = subject.all("rdf:li")
        if area := exif.subject_area([item.number or 0 for item in items], geometry):
            for item, number in zip(items, area, strict=True):
                item.set(number)
        else:
            subject.remove()
            lost.append(exif.SUBJECT_AREA)


def _transform_panorama(top: Node, geometry: Geometry, lost: list[str]) -> None:
    if not geometry.is_resizing:
        if top.remove_all("GPano:.*"):
            lost.append("the panorama's projection")
        return
    for axis, lengths in enumerate((_PANORAMA_ACROSS, _PANORAMA_DOWN)):
        for node in top.all(lengths):
            if node.number is not None:
                node.set(round(node.number * geometry.target[axis] / geometry.source[axis]))


def _density(top: Node, names: tuple[str, str]) -> Density | None:
    across, down = (number_in(top.text_of(name)) or 0 for name in names)
    return (across, down or across) if min(across, down or across) > 1e-9 else None


def _set_density(top: Node, names: tuple[str, str], density: Density) -> None:
    for name, value in zip(names, density, strict=True):
        top.set_all(name, b"%d/1000" % round(value * 1000))
