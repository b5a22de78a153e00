"""Unsupported image formats. They are recognised so that no image is skipped without a message."""

import os
import re
from contextlib import suppress
from pathlib import Path

# fmt: off
_FORMATS: dict[str, tuple[str, bytes | None]] = {
    "JPEG 2000": ("jp2 jpf jpx j2k j2c jpc jph", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"),
    "JPEG XR": ("jxr wdp hdp", rb"II\xbc"),
    "TGA": ("tga targa", None),
    "DDS": ("dds", rb"DDS \x7c\0"),
    "KTX": ("ktx ktx2", rb"\xabKTX "),
    "QOI": ("qoi", rb"qoif"),
    "PCX": ("pcx", None),
    "SGI": ("sgi rgb", None),
    "Sun raster": ("ras", rb"\x59\xa6\x6a\x95"),
    "PAM": ("pam", rb"P7\n"),
    "PFM": ("pfm", rb"P[Ff]\n\d"),
    "XBM or XPM": ("xbm xpm", None),
    "ICO or ICNS": ("ico cur icns", None),
    "OpenEXR": ("exr", rb"v/1\x01"),
    "Radiance HDR": ("rgbe", rb"#\?(RADIANCE|RGBE)"),
    "DPX or Cineon": ("dpx cin", None),
    "FITS": ("fits fts", rb"SIMPLE  ="),
    "DICOM": ("dcm dicom", None),
    "Photoshop": ("psd psb", rb"8BPS\0"),
    "GIMP": ("xcf", rb"gimp xcf"),
    "SVG": ("svg svgz", None),
}
"""Each unsupported format's extensions, and a pattern for its first bytes if it has one."""
# fmt: on


def why_unsupported(path: Path) -> str | None:
    """The error message for an image in an unsupported format, or None for any other file."""
    if path.name.startswith(".") or not os.path.isfile(path):
        return None
    start = b""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(16)
    by_content = (name for name, (_, mark) in _FORMATS.items() if mark and re.match(mark, start))
    suffix = path.suffix[1:].lower()
    by_name = (name for name, (suffixes, _) in _FORMATS.items() if suffix in suffixes.split())
    name = next(by_content, None) or next(by_name, None)
    return name and f"{name} images are not read; convert it to PNG or TIFF"
