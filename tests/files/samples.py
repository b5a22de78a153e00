"""Small files made with other libraries, and independent ways to read results."""

import io
import json
import shutil
import struct
import subprocess
import zlib

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image, ImageCms

from upscale.batch import resize_file
from upscale.cli import main

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def scene(width=48, height=32, channels=3, dtype=np.uint8, seed=0):
    """A smooth test image, which differs under every flip and in every channel."""
    y, x = np.mgrid[:height, :width]
    phases = np.random.default_rng(seed).uniform(0, 6, channels)
    values = np.dstack([0.5 + 0.4 * np.sin(x / (7 + p) + p) * np.cos(y / 9 + p) for p in phases])
    values = values[..., 0] if channels == 1 else values
    if np.dtype(dtype).kind == "f":
        return values.astype(dtype)
    return np.rint(values * np.iinfo(dtype).max).astype(dtype)


def save(path, pixels=None, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(scene() if pixels is None else pixels).save(path, **options)
    return path


def encoded(pixels, format, **options):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, format, **options)
    return file.getvalue()


def load(path, mode=None):
    with Image.open(path) as image:
        return np.asarray(image.convert(mode) if mode else image)


def info(path):
    with Image.open(path) as image:
        image.load()
        return image.info


def enlarged(source, destination=None, **options):
    return resize_file(source, destination, **{"config": "fast", **options})


def halved(pixels):
    height, width = pixels.shape[:2]
    return pixels.reshape(height // 2, 2, width // 2, 2, *pixels.shape[2:]).mean(axis=(1, 3))


def gap(first, second):
    """The mean absolute difference of two images of one shape."""
    assert np.shape(first) == np.shape(second)
    return np.abs(np.asarray(first, float) - second).mean()


def chunk(kind, body):
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def png(pixels, *extra, size=None):
    """A PNG at the array's own depth, which Pillow cannot write."""
    layers = np.atleast_3d(pixels)
    size = size or layers.shape[1::-1]
    header = struct.pack(">IIBB3x", *size, 8 * pixels.itemsize, (0, 4, 2, 6)[layers.shape[2] - 1])
    rows = b"".join(b"\0" + row.astype(row.dtype.newbyteorder(">")).tobytes() for row in layers)
    chunks = [(b"IHDR", header), *extra, (b"IDAT", zlib.compress(rows)), (b"IEND", b"")]
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*each) for each in chunks)


def with_segments(jpeg, *segments, before=b"\xff\xdb"):
    at = jpeg.index(before)
    added = b"".join(bytes([255, m]) + (len(b) + 2).to_bytes(2) + b for m, b in segments)
    return jpeg[:at] + added + jpeg[at:]


MAKER_TEXT = b"IMG:Test Camera JPEG\0"
THUMBNAIL = encoded(scene(16, 12, seed=5), "JPEG")
XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF '
    b'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description rdf:about="" '
    b'xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmlns:tiff="http://ns.adobe.com/tiff/1.0/" '
    b'xmlns:exif="http://ns.adobe.com/exif/1.0/" xmp:Label="Harbour" exif:PixelXDimension="48">'
    b"<tiff:XResolution>300/1</tiff:XResolution><tiff:YResolution>300/1</tiff:YResolution>"
    b"</rdf:Description></rdf:RDF></x:xmpmeta>"
)
IPTC = b"\x1c\x02\x00\x00\x02\x00\x04\x1c\x02\x19\x00\x06boats!"
PHOTOSHOP = b"".join(
    b"8BIM" + struct.pack(">HHI", number, 0, len(body)) + body + bytes(len(body) % 2)
    for number, body in [
        (1028, IPTC),
        (1005, struct.pack(">IHHIHH", 300 << 16, 1, 1, 300 << 16, 1, 1)),
        (1036, bytes(28) + THUMBNAIL),
    ]
)


def camera_exif(orientation=(3, 1, b"\1\0")):
    """EXIF laid out by hand, with a Canon maker note whose offsets count from the block's start."""

    def directory(*entries, following=0):
        fields = b"".join(
            struct.pack("<HHI4s", *head, v if isinstance(v, bytes) else struct.pack("<I", v))
            for *head, v in entries
        )
        return struct.pack("<H", len(entries)) + fields + struct.pack("<I", following)

    note = directory((6, 2, len(MAKER_TEXT), 518)) + MAKER_TEXT
    parts = {
        0: b"II*\0\x08\0\0\0",
        8: directory(
            (271, 2, 6, 400),
            (274, *orientation),
            (282, 5, 1, 410),
            (283, 5, 1, 410),
            (296, 3, 1, 2),
            (34665, 4, 1, 120),
            (34853, 4, 1, 200),
            following=260,
        ),
        120: directory(
            (36867, 2, 20, 420), (37500, 7, len(note), 500), (40962, 3, 1, 48), (40963, 4, 1, 32)
        ),
        200: directory((1, 2, 2, b"N\0"), (2, 5, 3, 440)),
        260: directory((513, 4, 1, 600), (514, 4, 1, len(THUMBNAIL))),
        400: b"Canon\0",
        410: struct.pack("<2I", 300, 1),
        420: b"2009:08:07 06:05:04\0",
        440: struct.pack("<6I", 43, 1, 28, 1, 2, 1),
        500: note,
        600: THUMBNAIL,
    }
    block = b""
    for offset, part in parts.items():
        block = block.ljust(offset, b"\0") + part
    return block


def camera_jpeg(path, exif=None, xmp=XMP, photoshop=PHOTOSHOP, pixels=None):
    bare = encoded(scene() if pixels is None else pixels, "JPEG", quality=95, icc_profile=SRGB)
    path.write_bytes(
        with_segments(
            bare,
            (0xE1, b"Exif\0\0" + (camera_exif() if exif is None else exif)),
            (0xE1, b"http://ns.adobe.com/xap/1.0/\0" + xmp),
            (0xED, b"Photoshop 3.0\0" + photoshop),
        )
    )
    return path


def exiftool(*paths):
    """ExifTool's tags of each file, by `group:name`."""
    if not shutil.which("exiftool"):
        pytest.skip("exiftool is not installed")
    command = ["exiftool", "-json", "-a", "-G0:1", "-n", "-e", *map(str, paths)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def xmp_packet(attributes="", content="", **namespaces):
    declared = "".join(f' xmlns:{p.replace("_", "-")}="{uri}"' for p, uri in namespaces.items())
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF '
        f'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"{declared}>'
        f'<rdf:Description rdf:about="" {attributes}>{content}</rdf:Description>'
        "</rdf:RDF></x:xmpmeta>"
    ).encode()


def tags_of(path):
    """ExifTool's tags of one file, by name without the group."""
    return {name.rpartition(":")[2]: value for name, value in exiftool(path)[0].items()}


def upscale_command(*arguments, **options):
    """Run the command in this process, with the `fast` preset unless another is named."""
    words = [*map(str, arguments)]
    first = int(words[0] in ("rotate", "stack"))
    words[first:first] = ["-c", "fast"]
    return CliRunner().invoke(main, words, catch_exceptions=False, **options)
