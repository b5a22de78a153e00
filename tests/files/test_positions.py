"""Metadata that holds positions and lengths is transformed, or removed with a warning."""

import struct

import numpy as np
import pytest
from PIL import Image

import upscale
from tests.files.samples import (
    camera_jpeg,
    enlarged,
    info,
    png,
    save,
    scene,
    tags_of,
    upscale_command,
    xmp_packet,
)

# One face on 120x80 stored pixels, centred at (24, 20) and 24 pixels a side, in every standard.
# The prefixes `r` and `a` are not the usual ones, and the structures take all of XMP's forms.
FACE = xmp_packet(
    content="""
    <r:Regions rdf:parseType="Resource"><r:AppliedToDimensions d:w="120" d:h="80" d:unit="pixel"/>
      <r:RegionList><rdf:Bag><rdf:li><rdf:Description r:Name="Zoë &amp; Al">
        <r:Area a:x='0.2' a:y='0.25' a:unit='normalized' a:w='0.2' a:h='0.3'/>
      </rdf:Description></rdf:li></rdf:Bag></r:RegionList></r:Regions>
    <MP:RegionInfo rdf:parseType="Resource"><MPRI:Regions><rdf:Bag><rdf:li rdf:parseType="Resource">
      <MPReg:Rectangle>0.1, 0.1, 0.2, 0.3</MPReg:Rectangle>
    </rdf:li></rdf:Bag></MPRI:Regions></MP:RegionInfo>
    <i:ImageRegion><rdf:Bag>
      <rdf:li rdf:parseType="Resource"><i:RegionBoundary i:rbShape="rectangle" i:rbUnit="pixel"
        i:rbX="12" i:rbY="8" i:rbW="24" i:rbH="24"/></rdf:li>
      <rdf:li rdf:parseType="Resource"><i:RegionBoundary i:rbShape="circle" i:rbUnit="relative"
        i:rbX="0.2" i:rbY="0.25" i:rbRx="0.1"/></rdf:li>
      <rdf:li rdf:parseType="Resource"><i:RegionBoundary rdf:parseType="Resource">
        <i:rbShape>polygon</i:rbShape><i:rbUnit>pixel</i:rbUnit><i:rbVertices><rdf:Seq>
          <rdf:li i:rbX="12" i:rbY="8"/><rdf:li i:rbX="36" i:rbY="32"/>
        </rdf:Seq></i:rbVertices></i:RegionBoundary></rdf:li>
    </rdf:Bag></i:ImageRegion>
    <exif:SubjectLocation><rdf:Seq><rdf:li>24</rdf:li><rdf:li>20</rdf:li></rdf:Seq>
    </exif:SubjectLocation>""",
    r="http://www.metadataworkinggroup.com/schemas/regions/",
    a="http://ns.adobe.com/xmp/sType/Area#",
    d="http://ns.adobe.com/xap/1.0/sType/Dimensions#",
    MP="http://ns.microsoft.com/photo/1.2/",
    MPRI="http://ns.microsoft.com/photo/1.2/t/RegionInfo#",
    MPReg="http://ns.microsoft.com/photo/1.2/t/Region#",
    i="http://iptc.org/std/Iptc4xmpExt/2008-02-29/",
    exif="http://ns.adobe.com/exif/1.0/",
)
PANORAMA = {
    "CroppedAreaImageWidthPixels": 48,
    "CroppedAreaImageHeightPixels": 32,
    "CroppedAreaLeftPixels": 10,
    "CroppedAreaTopPixels": 7,
    "FullPanoWidthPixels": 100,
    "FullPanoHeightPixels": 50,
}


def exif(orientation=1, **details):
    tags = Image.Exif()
    numbers = {"area": 37396, "width": 40962, "height": 40963, "across": 41486, "down": 41487}
    tags[274], tags[34665] = orientation, {numbers[key]: value for key, value in details.items()}
    return tags


def portrait(path, orientation=1):
    return save(path, scene(120, 80), exif=exif(orientation, area=(24, 20, 24, 24)), xmp=FACE)


def assert_the_face_is_at_the_upper_right(path, factor):
    tags, side = tags_of(path), 24 * factor
    assert [tags[f"RegionArea{key}"] for key in "XYWH"] == [0.75, 0.2, 0.3, 0.2]
    assert [tags[f"RegionAppliedToDimensions{key}"] for key in "WH"] == [80 * factor, 120 * factor]
    assert tags["RegionName"] == "Zoë & Al"
    assert tags["SubjectArea"] == f"{60 * factor} {side} {side} {side}"
    assert tags["SubjectLocation"] == [60 * factor, side]
    assert tags["RegionRectangle"] == "0.6, 0.1, 0.3, 0.2"
    boundary = {key: tags[f"ImageRegionBoundary{key}"] for key in ("X", "Y", "W", "H", "Rx")}
    assert boundary == {
        **{"X": [48 * factor, 0.75], "Y": [12 * factor, 0.2]},
        **{"W": side, "H": side, "Rx": 0.15},
    }
    assert tags["ImageRegionBoundaryVerticesX"] == [72 * factor, 48 * factor]
    assert tags["ImageRegionBoundaryVerticesY"] == [12 * factor, 36 * factor]


@pytest.mark.parametrize(("suffix", "format"), [("jpg", "jpg"), ("webp", "tif")])
def test_a_face_turns_with_the_pixels(tmp_path, suffix, format):
    outcome = enlarged(portrait(tmp_path / f"a.{suffix}", orientation=6), format=format)
    assert outcome.warnings == ()
    assert_the_face_is_at_the_upper_right(outcome.destination, 2)


def test_a_face_follows_a_rotation_or_is_removed_with_a_warning(tmp_path):
    source, turned, cut = portrait(tmp_path / "a.jpg"), tmp_path / "b.jpg", tmp_path / "c.jpg"
    upscale_command("rotate", source, -90, "--expand", "-o", turned)
    assert_the_face_is_at_the_upper_right(turned, 1)
    messages = upscale_command("rotate", source, 0, "--shift", "-50,0", "-o", cut).stderr
    assert "region" in messages and "subject's area" in messages
    assert not [name for name in tags_of(cut) if "Region" in name or "Subject" in name]


def test_a_heic_that_its_decoder_turns_has_its_subject_turned(tmp_path):
    heif = pytest.importorskip("pillow_heif")
    source, tags = tmp_path / "a.heic", exif(6, area=(24, 20, 10))
    heif.from_bytes("RGB", (120, 80), scene(120, 80).tobytes()).save(source, exif=tags.tobytes())
    with Image.open(enlarged(source).destination) as image:
        assert image.getexif().get_ifd(34665)[37396] == (120, 48, 20)


def test_a_panorama_is_scaled_and_does_not_survive_a_rotation(tmp_path):
    fields = " ".join(f'GPano:{name}="{value}"' for name, value in PANORAMA.items())
    packet = xmp_packet(fields, GPano="http://ns.google.com/photos/1.0/panorama/")
    source = save(tmp_path / "a.jpg", xmp=packet)
    tags = tags_of(enlarged(source, scale=(2, 3)).destination)
    assert [tags[name] for name in PANORAMA] == [96, 96, 20, 21, 200, 150]
    assert "panorama" in upscale_command("rotate", source, 3).stderr
    assert b"GPano:" not in info(tmp_path / "a_rotated.jpg")["xmp"]


@pytest.mark.parametrize(
    ("orientation", "stated", "expected"),
    [(1, (48, 32), (2174, 2000)), (6, (48, 32), (2000, 2174)), (1, (192, 128), (543.5, 500))],
)
def test_the_sensor_keeps_its_size(tmp_path, orientation, stated, expected):
    tags = exif(orientation, width=stated[0], height=stated[1], across=1087.0, down=1000.0)
    with Image.open(enlarged(save(tmp_path / "a.jpg", exif=tags)).destination) as image:
        details = image.getexif().get_ifd(34665)
        assert (details[40962], details[40963]) == image.size
    assert (details[41486], details[41487]) == expected


def test_photoshops_paths_turn_and_its_guides_are_removed(tmp_path):
    knot = struct.pack(">H6i", 1, *[1 << 22, 1 << 21] * 3)  # At x = 1/8, y = 1/4.
    blocks = (2000, knot), (1032, struct.pack(">4Iix", 1, 576, 576, 1, 320))
    resources = b"".join(struct.pack(">4sHHI", b"8BIM", n, 0, len(b)) + b for n, b in blocks)
    source = camera_jpeg(tmp_path / "a.jpg", exif(6).tobytes()[6:], photoshop=resources)
    outcome = enlarged(source)
    assert outcome.warnings == ("not kept: Photoshop's guides",)
    turned = struct.pack(">H6i", 1, *[1 << 21, 3 << 22] * 3)
    assert info(outcome.destination)["photoshop"] == {2000: turned}


def test_regions_in_a_jpegs_extended_xmp_are_transformed_too(tmp_path):
    bulk = b'xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="4" xmp:Label="%b"' % (
        b"x" * 70_000
    )
    packet = FACE.replace(b"Al", b"Al" + b" " * 70_000).replace(b'about=""', b'about="" ' + bulk)
    source = tmp_path / "a.png"
    source.write_bytes(png(scene(120, 80), (b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + packet)))
    result = enlarged(enlarged(source, format="jpg", scale=1).destination).destination
    tags = tags_of(result)
    assert (tags["RegionAppliedToDimensionsW"], len(tags["Label"])) == (240, 70_000)
    assert b'Rating="4"' in info(result)["xmp"] and "Warning" not in tags


def test_xmp_that_cannot_be_transformed_is_removed_with_a_warning(tmp_path):
    outcome = enlarged(save(tmp_path / "a.jpg", xmp=FACE.replace(b"</rdf:Bag>", b"", 1)))
    assert "XMP" in outcome.warnings[0] and "xmp" not in info(outcome.destination)


def test_imagemagicks_copies_of_the_size_are_removed(tmp_path):
    texts = b"exif:PixelXDimension\x0048", b"exif:FocalLength\x005"
    (source := tmp_path / "a.png").write_bytes(png(scene(), *((b"tEXt", text) for text in texts)))
    outcome = enlarged(source)
    assert info(outcome.destination) == {"exif:FocalLength": "5"} and outcome.warnings


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_a_pillow_image_keeps_its_exif_with_sizes_and_positions_updated(tmp_path, suffix):
    tags = exif(area=(24, 20), width=48, height=32)
    tags[271] = "Maker"
    with Image.open(save(tmp_path / f"a.{suffix}", exif=tags.tobytes())) as image:
        results = upscale.resize(image, 2, config="fast"), upscale.rotate(image, 180, config="fast")
    found = [result.getexif() for result in results]
    assert [each[271] for each in found] == ["Maker"] * 2 and 273 not in found[0]
    details = [[each.get_ifd(34665)[tag] for tag in (37396, 40962)] for each in found]
    assert details == [[(48, 40), 96], [(24, 12), 48]]
    assert np.shape(results[0]) == (64, 96, 3)
