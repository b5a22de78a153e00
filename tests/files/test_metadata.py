import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageOps
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from tests.files import samples
from tests.files.samples import (
    camera_exif,
    camera_jpeg,
    encoded,
    enlarged,
    exiftool,
    gap,
    halved,
    info,
    load,
    png,
    save,
    scene,
    tags_of,
)
from upscale.files import compression_of, read_image
from upscale.files.pillow import provenance_of


def test_a_jpeg_keeps_its_metadata_and_loses_its_thumbnails(tmp_path):
    outcome = enlarged(camera_jpeg(tmp_path / "a.jpg"))
    data, found = outcome.destination.read_bytes(), info(outcome.destination)
    with Image.open(outcome.destination) as image:
        tags = image.getexif()
        details, place = tags.get_ifd(34665), tags.get_ifd(34853)
    assert details[36867] == "2009:08:07 06:05:04"
    assert place[2] == (43, 28, 2)
    assert (details[40962], details[40963]) == (96, 64)
    assert found["exif"][6:][500:560] == camera_exif()[500:560]
    assert found["xmp"] == samples.XMP.replace(b'"48"', b'"96"').replace(b"300/1", b"600000/1000")
    assert found["photoshop"][1028] == samples.IPTC
    assert found["photoshop"][1005]["XResolution"] == tags[282] == tags[283] == 600
    assert found["icc_profile"] == samples.SRGB
    assert samples.THUMBNAIL not in data
    assert outcome.warnings == ()


@pytest.mark.parametrize("route", ["png", "tif", "webp", "avif", "tif jpg", "png jpg", "tif tif"])
def test_metadata_follows_into_other_formats(tmp_path, route):
    path, warnings = camera_jpeg(tmp_path / "a.jpg"), ()
    for format in route.split():
        outcome = enlarged(path, format=format)
        path, warnings = outcome.destination, warnings + outcome.warnings
    (tags,) = exiftool(path)
    assert tags["EXIF:ExifIFD:DateTimeOriginal"] == "2009:08:07 06:05:04"
    assert float(tags["EXIF:GPS:GPSLatitude"]) == pytest.approx(43.4672, abs=1e-4)
    assert tags["MakerNotes:Canon:CanonImageType"] == "IMG:Test Camera JPEG"
    assert tags["XMP:XMP-xmp:Label"] == "Harbour"
    assert "sRGB" in tags["ICC_Profile:ProfileDescription"]
    assert not [name for name in tags if "Warning" in name or "Thumbnail" in name]
    if route in ("webp", "avif"):
        assert "IPTC" in warnings[0]
    else:
        assert (tags["IPTC:Keywords"], warnings) == ("boats!", ())


@pytest.mark.parametrize("format", ["jpg", "png", "tif", "webp"])
def test_strip_keeps_only_the_profile(tmp_path, format):
    source = camera_jpeg(tmp_path / "a.jpg", camera_exif((3, 1, b"\6\0")))
    result = enlarged(source, format=format, strip=True).destination
    assert not any(word in result.read_bytes() for word in (b"2009", b"Harbour", b"boats", b"iptc"))
    assert info(result)["icc_profile"] == samples.SRGB
    assert load(result).shape == (96, 64, 3)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "avif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_results_are_upright(tmp_path, suffix, orientation):
    tags, expected = Image.Exif(), Image.fromarray(scene())
    tags[274] = expected.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(expected))
    source = save(tmp_path / f"a.{suffix}", exif=tags)
    result = enlarged(source, size=f"{2 * expected.shape[1]}x").destination
    with Image.open(result) as image:
        assert image.getexif().get(274, 1) == 1
    assert gap(halved(load(result)), expected) < 4


@pytest.mark.parametrize(
    ("entry", "turned"),
    [
        ((3, 1, b"\0\0"), False),
        ((3, 1, b"\x63\0"), False),
        ((3, 0, b""), False),
        ((4, 1, b"\6\0\0\0"), True),
        ((1, 1, b"\6"), True),
        ((2, 2, b"6\0"), True),
        ((3, 2, b"\6\0\0\0"), True),
    ],
)
def test_odd_orientation_tags(tmp_path, entry, turned):
    result = enlarged(camera_jpeg(tmp_path / "a.jpg", camera_exif(entry))).destination
    assert gap(halved(load(result)), np.rot90(scene(), -turned)) < 3
    with Image.open(result) as image:
        assert image.getexif()[274] == 1


@pytest.mark.parametrize("kind", [1, 3, 4, 5])
@pytest.mark.parametrize("mode", ["P", "RGB"])
def test_odd_orientation_tags_in_tiff(tmp_path, mode, kind):
    tags, image = ImageFileDirectory_v2(), Image.fromarray(scene()).convert(mode)
    tags.tagtype[274] = kind
    tags[274] = 6
    image.save(tmp_path / "a.tif", tiffinfo=tags)
    assert gap(read_image(tmp_path / "a.tif").pixels, np.rot90(image.convert("RGB"), -1)) == 0


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "bmp"])
@pytest.mark.parametrize(("scale", "dpi"), [(2, (600, 600)), ((2, 3), (600, 900))])
def test_the_print_size_stays(tmp_path, suffix, scale, dpi):
    result = enlarged(save(tmp_path / f"a.{suffix}", dpi=(300, 300)), scale=scale).destination
    assert tuple(map(float, info(result)["dpi"])) == pytest.approx(dpi, abs=0.05)


def test_a_profile_after_the_frame_header_is_kept(tmp_path):
    late = (0xE2, b"ICC_PROFILE\0\1\1" + samples.SRGB)
    source = tmp_path / "a.jpg"
    source.write_bytes(
        samples.with_segments(samples.encoded(scene(), "JPEG"), late, before=b"\xff\xda")
    )
    assert info(enlarged(source).destination)["icc_profile"] == samples.SRGB


def test_xmp_too_long_for_one_segment_is_kept(tmp_path):
    long = samples.XMP.replace(b"Harbour", b"x" * 100_000)
    source = tmp_path / "a.png"
    source.write_bytes(samples.png(scene(), (b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + long)))
    (tags,) = exiftool(enlarged(source, format="jpg").destination)
    assert tags["XMP:XMP-xmp:Label"] == "x" * 100_000


def test_comments_and_unknown_segments_are_kept(tmp_path):
    source, segments = tmp_path / "a.jpg", [(0xFE, b"caf\xe9"), (0xE5, b"maker's own")]
    source.write_bytes(samples.with_segments(samples.encoded(scene(), "JPEG"), *segments))
    with Image.open(enlarged(source).destination) as image:
        assert (image.info["comment"], image.app["APP5"]) == (b"caf\xe9", b"maker's own")


def test_compression_is_on_the_axes_of_the_pixels(tmp_path):
    table = list(range(1, 65))
    options = {"qtables": [table, [9] * 64], "subsampling": "4:2:2"}
    source = save(tmp_path / "a.jpg", exif=b"Exif\0\0" + camera_exif((3, 1, b"\6\0")), **options)
    with Image.open(source) as image:
        stored = compression_of(image)
        assert provenance_of(image).from_camera
    upright = read_image(source).compression
    assert (stored.luma_table, stored.chroma_table) == (tuple(table), (9,) * 64)
    assert np.array_equal(np.reshape(upright.luma_table, (8, 8)).T.ravel(), table)
    assert (stored.subsampling, upright.subsampling) == ((2, 1), (1, 2))
    assert read_image(source).provenance.from_camera
    assert compression_of(Image.new("RGB", (4, 4))) is None


def corrupt(block, random):
    data = np.frombuffer(block, np.uint8).copy()
    places = random.integers(0, min(len(data), 320), random.integers(1, 24))
    data[places] = random.choice([0, 1, 2, 5, 8, 11, 12, 48, 120, 127, 200, 255], len(places))
    return data[: random.integers(len(data)) if random.random() < 0.3 else None].tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("container", ["jpg", "png", "webp"])
@pytest.mark.parametrize("format", ["jpg", "png", "tif", "webp", "avif", "bmp"])
def test_damaged_metadata_never_fails_a_photo(tmp_path, container, format):
    random = np.random.default_rng(zlib.crc32(f"{container} {format}".encode()))
    pixels, source = np.full((6, 6, 3), 99, np.uint8), tmp_path / f"a.{container}"
    for _ in range(25):
        blocks = camera_exif(), samples.XMP, samples.PHOTOSHOP, samples.SRGB
        exif, xmp, resources, profile = (corrupt(block, random) for block in blocks)
        if container == "jpg":
            camera_jpeg(source, exif, xmp, resources, pixels)
        elif container == "webp":
            save(source, pixels, exif=exif, xmp=xmp, icc_profile=profile)
        else:
            raw = b"Raw profile type iptc\0\0" + zlib.compress(
                b"\n8bim\n9\n" + resources.hex().encode()
            )
            chunks = [
                (b"iCCP", b"p\0\0" + zlib.compress(profile)),
                (b"zTXt", corrupt(raw, random) if random.random() < 0.5 else raw),
                (b"iTXt", corrupt(b"XML:com.adobe.xmp" + bytes(5) + xmp, random)),
                (b"pHYs", random.bytes(8) + b"\1"),
                (b"gAMA", corrupt((45455).to_bytes(4), random)),
                (b"cHRM", corrupt((30000).to_bytes(4) * 8, random)),
            ]
            chosen = [each for each in chunks if random.random() < 0.6]
            source.write_bytes(samples.png(pixels, (b"eXIf", exif), *chosen))
        result = enlarged(source, format=format, overwrite=True).destination
        assert read_image(result).size == (12, 12)


def test_damaged_tiff_metadata_never_fails_a_photo(tmp_path):
    random = np.random.default_rng(7)
    whole = enlarged(camera_jpeg(tmp_path / "a.jpg"), format="tif", scale=0.25).destination
    data, source = whole.read_bytes(), tmp_path / "damaged.tif"
    # The EXIF and GPS directories and the values of XMP and IPTC all follow the first directory.
    first = int.from_bytes(data[4:8], "little")
    start = data.index(b"<x:xmpmeta", first)
    for _ in range(60):
        changed = np.frombuffer(data, np.uint8).copy()
        changed[random.integers(start, len(data), 60)] = random.choice([0, 1, 5, 12, 255], 60)
        source.write_bytes(changed.tobytes())
        assert enlarged(source, overwrite=True).size == (24, 16)


@pytest.mark.parametrize("suffix", ["jpg", "png"])
@pytest.mark.parametrize("format", ["jpg", "png", "tif"])
def test_pixels_that_are_not_square_keep_their_aspect(tmp_path, suffix, format):
    jpeg = encoded(scene(), "JPEG").replace(b"\0\0\1\0\1\0\0", b"\0\0\x40\0\x2d\0\0", 1)
    data = png(scene(), (b"pHYs", struct.pack(">IIB", 64, 45, 0))) if suffix == "png" else jpeg
    (source := tmp_path / f"a.{suffix}").write_bytes(data)
    once = enlarged(source, scale=2.5, format=format, strip=True).destination
    tags = tags_of(enlarged(once, format="jpg").destination)
    assert tags["XResolution"] / tags["YResolution"] == pytest.approx(64 / 45)
    assert "aspect of 64:45" in enlarged(source, format="webp").warnings[0]
