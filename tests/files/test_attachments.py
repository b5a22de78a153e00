"""Gain maps and videos after a JPEG's picture are kept or removed together with their tags."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from tests.files.samples import (
    camera_exif,
    encoded,
    enlarged,
    gap,
    halved,
    info,
    save,
    scene,
    tags_of,
    upscale_command,
    with_segments,
    xmp_packet,
)

NAMESPACES = {
    "hdrgm": "http://ns.adobe.com/hdr-gain-map/1.0/",
    "Camera": "http://ns.google.com/photos/1.0/camera/",
    "Container": "http://ns.google.com/photos/1.0/container/",
    "Item": "http://ns.google.com/photos/1.0/container/item/",
    "xmp": "http://ns.adobe.com/xap/1.0/",
}
XMP, ISO = b"http://ns.adobe.com/xap/1.0/\0", b"urn:iso:std:iso:ts:21496:-1\0" + bytes(4)
GAINS = scene(24, 16, channels=1, seed=3)
VIDEO = b"\0\0\0\x10ftypisom\0\0\0\0" + b"\xff\xd8\xff\xe0 frames"
# The map's own description in each standard.
DESCRIPTIONS = {
    "ultra": (
        0xE1,
        XMP
        + xmp_packet(
            'hdrgm:Version="1.0" hdrgm:GainMapMax="2" hdrgm:HDRCapacityMax="2"'
            " "
            'hdrgm:OffsetSDR="0" hdrgm:OffsetHDR="0"',
            **NAMESPACES,
        ),
    ),
    "iso": (0xE2, ISO + b"\x40" + struct.pack(">14I", 0, 1, 2, 1, 0, 1, 2, 1, 1, 1, 0, 1, 0, 1)),
    "apple": (
        0xE1,
        XMP + xmp_packet('g:HDRGainMapVersion="65536"', g="http://ns.apple.com/HDRGainMap/1.0/"),
    ),
}


def announcement(fields, *semantics):
    items = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="{name}"/></rdf:li>'
        for name in ("Primary", *semantics)
    )
    directory = f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory>"
    return xmp_packet(f'xmp:Rating="5" {fields}', directory, **NAMESPACES)


def hdr_photo(path, kind, orientation=1, after=b""):
    segments = [(0xE1, b"Exif\0\0" + camera_exif((3, 1, bytes([orientation]))))]
    if kind == "ultra":
        segments.append((0xE1, XMP + announcement('hdrgm:Version="1.0"', "GainMap")))
    elif kind == "iso":
        segments.append((0xE2, ISO))
    gain_map = with_segments(encoded(GAINS, "JPEG", quality=98), DESCRIPTIONS[kind])
    path.write_bytes(
        with_segments(encoded(scene(), "JPEG", quality=98), *segments) + gain_map + after
    )
    return path


def second_picture(path):
    """The embedded JPEG that ExifTool finds. It must end the file, as some readers assume."""
    tags, data = tags_of(path), path.read_bytes()
    assert tags["MPImageStart"] + tags["MPImageLength"] == len(data)
    assert tags.get("DirectoryItemLength", tags["MPImageLength"]) == tags["MPImageLength"]
    return data[tags["MPImageStart"] :]


@pytest.mark.parametrize("kind", DESCRIPTIONS)
def test_a_gain_map_is_enlarged_and_turned_with_its_picture(tmp_path, kind):
    source = hdr_photo(tmp_path / "a.jpg", kind, orientation=6)
    outcome = enlarged(source)
    data = second_picture(outcome.destination)
    assert DESCRIPTIONS[kind][1] in data and outcome.warnings == ()
    assert gap(halved(np.asarray(Image.open(io.BytesIO(data)))), np.rot90(GAINS, -1)) < 1
    assert enlarged(source).status == "skipped"


@pytest.mark.parametrize("kind", ["ultra", "iso"])
def test_googles_decoder_shows_the_highlights_where_the_map_is_bright(tmp_path, kind):
    source = hdr_photo(tmp_path / "a.jpg", kind)
    upscale_command("rotate", source, 180, "--strip")
    linear = imagecodecs.ultrahdr_decode((tmp_path / "a_rotated.jpg").read_bytes())[::-1, ::-1, 1]
    plain = ((scene()[..., 1] / 255 + 0.055) / 1.055) ** 2.4
    assert gap(halved(np.log2(linear / plain)), 2 * (GAINS / 255)) < 0.05


@pytest.mark.parametrize("kind", DESCRIPTIONS)
@pytest.mark.parametrize("fault", ["another format", "cut off"])
def test_a_gain_map_that_is_lost_is_no_longer_announced(tmp_path, kind, fault):
    source = hdr_photo(tmp_path / "a.jpg", kind)
    if fault == "cut off":
        source.write_bytes(source.read_bytes()[:-60])
    outcome = enlarged(source, format="jpg" if fault == "cut off" else "png")
    assert sum("gain map" in warning for warning in outcome.warnings) == 1
    data = outcome.destination.read_bytes()
    assert not any(word in data for word in (b"hdrgm", b"GainMap", b"21496", b"MPF"))


@pytest.mark.parametrize(
    "packet",
    [
        announcement('Camera:MotionPhoto="1" Camera:MotionPhotoVersion="1"', "MotionPhoto"),
        xmp_packet('xmp:Rating="5"', "<Camera:MicroVideo>1</Camera:MicroVideo>", **NAMESPACES),
        xmp_packet('xmp:Rating="5"', **NAMESPACES),
    ],
    ids=["container", "element", "unannounced"],
)
def test_a_video_and_its_tags_are_removed_with_a_warning(tmp_path, packet):
    source = save(tmp_path / "a.jpg", xmp=packet)
    source.write_bytes(source.read_bytes() + VIDEO)
    outcome = enlarged(source)
    left = info(outcome.destination)["xmp"]
    assert outcome.warnings == ("not kept: the motion photo's video",)
    assert b'Rating="5"' in left and b"Camera:" not in left and b"Item" not in left


def test_a_motion_photo_keeps_its_gain_map(tmp_path):
    outcome = enlarged(hdr_photo(tmp_path / "a.jpg", "ultra", after=VIDEO))
    assert "video" in outcome.warnings[0]
    assert Image.open(io.BytesIO(second_picture(outcome.destination))).size == (48, 32)


def test_a_depth_map_and_a_second_view_are_named(tmp_path):
    packet = xmp_packet('d:Data="AAAA"', d="http://ns.google.com/photos/1.0/depthmap/")
    outcome = enlarged(save(tmp_path / "a.jpg", xmp=packet))
    assert "depth" in outcome.warnings[0] and b"AAAA" not in info(outcome.destination)["xmp"]
    views = {"format": "MPO", "save_all": True, "append_images": [Image.fromarray(scene())]}
    assert "pictures that follow" in enlarged(save(tmp_path / "b.jpg", **views)).warnings[0]


def test_stripping_keeps_the_two_tags_that_switch_apples_gain_map_on(tmp_path):
    entries = [(11, 2, 4, int.from_bytes(b"id1\0")), (33, 10, 1, 56), (48, 10, 1, 64)]
    note = b"Apple iOS\0\0\1MM\0\3" + b"".join(struct.pack(">HHII", *each) for each in entries)
    exif = Image.Exif()
    exif[0x010F] = "Apple"
    exif.get_ifd(0x8769)[0x927C] = note + struct.pack(">5I", 0, 101, 100, 5, 1000)
    gain_map = with_segments(encoded(GAINS, "JPEG"), DESCRIPTIONS["apple"])
    (tmp_path / "a.jpg").write_bytes(encoded(scene(), "JPEG", exif=exif) + gain_map)
    result = enlarged(tmp_path / "a.jpg", strip=True).destination
    tags = tags_of(result)
    assert (tags["HDRHeadroom"], tags["HDRGain"]) == (1.01, 0.005)
    assert "Make" not in tags and b"id1" not in result.read_bytes()
