"""TIFF's layouts, scales, map coordinates and missing samples, checked with tifffile and GDAL."""

import json
import shutil
import struct
import subprocess

import numpy as np
import pytest
import tifffile

from tests.files.samples import enlarged, gap, halved, load, scene, upscale_command
from upscale.core.errors import UpscaleError
from upscale.files import read_image

HEIGHTS = 450 + 100 * scene(channels=1, dtype=np.float32)
HOLES = np.zeros(HEIGHTS.shape, bool)
HOLES[8:19, 10:27] = True
STACK = np.stack([scene(channels=1, dtype=np.uint16, seed=n) for n in range(6)]).reshape(
    3, 2, 32, 48
)
CORNER = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (2, 1, 0, 500020, 5000470, 0))]
MATRIX = [(34264, "d", 16, (8, 6, 0, 5e5, 6, -8, 0, 5e6, 0, 0, 0, 0, 0, 0, 0, 1))]


@pytest.fixture
def source(tmp_path):
    return tmp_path / "a.tif"


def retag(path, **values):
    with tifffile.TiffFile(path, mode="r+b") as file:
        for name, value in values.items():
            file.pages[0].tags[name].overwrite(value)


def geo_keys(raster_type=1):
    values = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, raster_type, 3072, 0, 1, 32632)
    return [(34735, "H", len(values), values)]


def gdalinfo(path):
    if not shutil.which("gdalinfo"):
        pytest.skip("gdalinfo is not installed")
    found = subprocess.run(["gdalinfo", "-json", path], capture_output=True, check=True)
    return json.loads(found.stdout)


def test_bits_in_reverse_order(source):
    # tifffile writes no FillOrder, so its neighbour is written and then renumbered.
    tifffile.imwrite(source, scene(), compression="packbits", extratags=[(265, "H", 1, 2)])
    data = bytearray(source.read_bytes())
    with tifffile.TiffFile(source) as file:
        page = file.pages[0]
        struct.pack_into("<H", data, page.tags[265].offset, 266)
        strip = slice(page.dataoffsets[0], page.dataoffsets[0] + page.databytecounts[0])
    data[strip] = np.packbits(
        np.unpackbits(np.frombuffer(data[strip], np.uint8), bitorder="little")
    ).tobytes()
    source.write_bytes(data)
    assert np.array_equal(load(source), scene())
    assert np.array_equal(read_image(source).pixels, scene())


@pytest.mark.parametrize(("bits", "channels"), [(12, 3), (14, 1), (10, 4), (4, 3)])
def test_odd_depths_are_scaled_to_fill_their_type(source, bits, channels):
    values = np.rint(scene(channels=channels, dtype=float) * (2**bits - 1)).astype(">u2")
    rows = np.unpackbits(values.view(np.uint8).reshape(32, -1, 2), axis=2)[..., -bits:]
    dtype, photometric = np.uint16 if bits > 8 else np.uint8, "rgb" if channels > 1 else None
    packed = iter([np.packbits(rows).tobytes()])
    tifffile.imwrite(
        source, packed, shape=values.shape, dtype=dtype, photometric=photometric, compression="zlib"
    )
    retag(source, BitsPerSample=(bits,) * channels, Compression=1)
    pixels = read_image(source).pixels
    assert pixels.dtype == dtype
    assert np.abs(pixels - values / (2**bits - 1) * np.iinfo(dtype).max).max() <= 0.5


@pytest.mark.parametrize("compression", ["jpeg2000", "jpegxl", "webp", "png", "zstd", "lerc"])
def test_other_codecs_inside(source, compression):
    tifffile.imwrite(source, scene(), compression=compression, tile=(16, 32))
    assert gap(read_image(source).pixels, scene()) < 1.5


@pytest.mark.parametrize(
    ("tags", "cause"),
    [({"Compression": 34661}, "JBIG"), ({"PhotometricInterpretation": 32803}, "CFA")],
)
def test_what_cannot_be_decoded_is_named_and_not_called_damaged(source, tags, cause):
    tifffile.imwrite(source, scene(channels=1))
    retag(source, **tags)
    with pytest.raises(UpscaleError, match=f"{cause} is not supported; save it as"):
        read_image(source)


@pytest.mark.parametrize("orientation", [1, 3, 5, 6, 8])
def test_pages_that_pillow_decodes_are_turned_once(source, orientation):
    expected, tag = source.with_stem("plain"), [(274, "H", 1, orientation)]
    tifffile.imwrite(source, scene(), compression="jpeg", extratags=tag)
    tifffile.imwrite(expected, scene(), extratags=tag)
    assert gap(read_image(source).pixels, read_image(expected).pixels) < 4


@pytest.mark.parametrize(
    ("dtype", "tag", "white"),
    [
        ("uint16", (281, "H", 1, 4095), 4095),
        ("float32", (341, "f", 1, 600), 600),
        ("int16", (341, "h", 1, 1000), 1000),
        ("uint16", (281, "H", 1, 65535), None),
        ("uint16", (281, "H", 1, 255), None),
    ],
)
def test_a_declared_maximum_is_read_and_written_back(source, dtype, tag, white):
    tifffile.imwrite(source, HEIGHTS.astype(dtype), extratags=[tag])
    assert read_image(source).white == white
    with tifffile.TiffFile(enlarged(source).destination) as file:
        assert file.pages[0].tags.valueof(tag[0]) == white


def test_pages_linked_in_a_circle_are_read_once(source):
    tifffile.imwrite(source, scene())
    data = bytearray(source.read_bytes())
    struct.pack_into("<I", data, 10 + 12 * data[8], 8)
    source.write_bytes(data)
    assert len(read_image(source).frames) == 1


def test_each_page_keeps_its_own_resolution_and_name(source):
    for size, dpi in ((48, 32), 100), ((24, 16), 300):
        name = [(285, "s", 0, f"page at {dpi}")]
        options = {"resolution": (dpi, dpi), "extratags": name, "metadata": None}
        tifffile.imwrite(source, scene(*size), append=True, **options)
    with tifffile.TiffFile(enlarged(source, size="96x").destination) as file:
        found = [(page.resolution, page.tags.valueof(285)) for page in file.pages]
    assert found == [((200, 200), "page at 100"), ((1200, 1200), "page at 300")]


@pytest.mark.parametrize("truncate", [False, True])
def test_an_imagej_stack_keeps_its_axes_and_scale(source, truncate):
    notes = {"axes": "ZCYX", "unit": "um", "spacing": 2, "Labels": list("abcdef"), "xorigin": 5}
    options = {"imagej": True, "resolution": (4, 1), "truncate": truncate}
    tifffile.imwrite(source, STACK, metadata=notes | {"ROI": b"Iout" + bytes(60)}, **options)
    outcome = enlarged(source, scale=(2, 3))
    with tifffile.TiffFile(outcome.destination) as file:
        assert (file.series[0].axes, file.series[0].shape) == ("ZCYX", (3, 2, 96, 96))
        assert file.pages[0].resolution == (8, 3)
        assert gap(file.asarray().mean(axis=(2, 3)), STACK.mean(axis=(2, 3))) < 5
        found = file.imagej_metadata
    assert [found[key] for key in ("unit", "spacing", "xorigin")] == ["um", 2, 10]
    assert found["Labels"] == notes["Labels"] and "ROI" not in found
    assert outcome.warnings == ("not kept: regions of interest and overlays",)


def test_an_ome_stack_keeps_its_axes_and_scale_when_turned(source):
    notes = {"axes": "ZCYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3}
    tifffile.imwrite(source, STACK, ome=True, metadata=notes)
    upscale_command("rotate", enlarged(source).destination, 90, "--expand")
    with tifffile.TiffFile(source.with_stem("a_x2_rotated")) as file:
        assert (file.series[0].axes, file.series[0].shape) == ("ZCYX", (3, 2, 96, 64))
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{axis}"] for axis in "XYZ"] == [0.25, 0.125, 3]
    assert "axes and scale" in enlarged(source, format="png").warnings[0]


def test_an_array_keeps_its_shape(source):
    tifffile.imwrite(source, STACK, metadata={"axes": "TCYX"})
    with tifffile.TiffFile(enlarged(source).destination) as file:
        assert (file.series[0].axes, file.series[0].shape) == ("TCYX", (3, 2, 64, 96))


def test_an_instruments_own_scale_is_removed_with_a_warning(source):
    options = {"description": "Aperio Image Library\n48x32|MPP = 0.25", "metadata": None}
    tifffile.imwrite(source, scene(), extratags=[(65000, "s", 0, "scale")], **options)
    outcome = enlarged(source)
    assert "65000" in outcome.warnings[0] and "instrument" in outcome.warnings[1]
    assert b"MPP" not in outcome.destination.read_bytes()


def test_a_map_keeps_its_corner_with_smaller_pixels(source):
    tifffile.imwrite(source, HEIGHTS, extratags=CORNER + geo_keys())
    with tifffile.TiffFile(enlarged(source).destination) as file:
        found = file.geotiff_metadata
    assert found["ModelPixelScale"] == [5, 5, 0]
    assert found["ModelTiepoint"] == [0, 0, 0, 500000, 5000480, 0]
    assert found["ProjectedCSTypeGeoKey"] == 32632
    assert "map coordinates" in enlarged(source, format="png").warnings[0]


@pytest.mark.parametrize(
    "tags",
    [
        CORNER + geo_keys(2),
        MATRIX + geo_keys(),
        [(33550, "d", 2, (10, 10)), CORNER[1], *geo_keys()],
        [(33550, "d", 3, (10, -10, 0)), CORNER[1], *geo_keys()],
    ],
    ids=["points", "matrix", "two scales", "a negative scale"],
)
def test_gdal_finds_the_same_corners_after_enlarging_and_turning(source, tags):
    tifffile.imwrite(source, HEIGHTS, extratags=tags)
    upscale_command("rotate", enlarged(source, scale=(2, 3)).destination, 90, "--expand")
    before, after = (
        gdalinfo(path)["cornerCoordinates"] for path in (source, source.with_stem("a_x2x3_rotated"))
    )
    around = ["upperLeft", "upperRight", "lowerRight", "lowerLeft"]
    assert [after[name] for name in around] == [before[name] for name in np.roll(around, -1)]


def test_ground_control_points_move(source):
    points = (0, 0, 0, 9, 45, 0, 40, 30, 0, 10, 44, 0)
    tifffile.imwrite(source, HEIGHTS, extratags=[(33922, "d", 12, points), *geo_keys()])
    with tifffile.TiffFile(enlarged(source).destination) as file:
        assert file.pages[0].tags.valueof(33922) == (0, 0, 0, 9, 45, 0, 80, 60, 0, 10, 44, 0)


@pytest.mark.parametrize(
    ("dtype", "text", "value"),
    [
        ("float32", "-9999", -9999),
        ("float32", "nan", np.nan),
        ("float32", "-3.40282e+38", np.finfo(np.float32).min),
        ("int16", "-32768", -32768),
        ("uint16", "0", 0),
    ],
)
def test_no_data_is_not_blended_in_and_keeps_its_tag(source, dtype, text, value):
    heights = np.where(HOLES, value, HEIGHTS).astype(dtype)
    tifffile.imwrite(source, heights, extratags=[(42113, "s", 0, text)])
    with tifffile.TiffFile(enlarged(source, config="photo").destination) as file:
        result, declared = file.asarray(), float(file.pages[0].tags.valueof(42113))
    holes = np.kron(HOLES, np.ones((2, 2), bool))
    assert declared == pytest.approx(float(text), nan_ok=True) and result.dtype == dtype
    np.testing.assert_array_equal(result[holes], declared)
    assert np.abs(halved(np.where(holes, 0, result)) - HEIGHTS)[~HOLES].max() < 2
    assert read_image(source).pixels.min() > 450


def test_a_valid_sample_never_becomes_no_data(source):
    edge = np.where(np.indices((8, 8))[1] < 4, 1, 254).astype(np.uint8)
    for value in 0, 255:
        tifffile.imwrite(source, edge, extratags=[(42113, "s", 0, str(value))])
        result = tifffile.imread(enlarged(source, overwrite=True).destination)
        assert value not in result and 255 - value in result


def test_rotation_leaves_no_data_in_the_corners(source):
    tifffile.imwrite(source, HEIGHTS, extratags=[(42113, "s", 0, "-9999")])
    upscale_command("rotate", source, 30)
    result = tifffile.imread(source.with_stem("a_rotated"))
    assert result[0, 0] == -9999 and result[result != -9999].min() > 450


def test_the_tiles_that_a_sparse_file_leaves_out_are_holes(source):
    tiles = (None if n else HEIGHTS[:16, :16] for n in range(6))
    options = {"tile": (16, 16), "extratags": [(42113, "s", 0, "-1")]}
    tifffile.imwrite(source, tiles, shape=HEIGHTS.shape, dtype="float32", **options)
    result = tifffile.imread(enlarged(source).destination)
    assert result[:32, :32].min() > 450 and (result == -1).mean() == 5 / 6


def test_masked_samples_are_not_blended_in_and_the_mask_is_kept(source):
    with tifffile.TiffWriter(source) as file:
        file.write(np.where(HOLES, 0, HEIGHTS), metadata=None)
        file.write(~HOLES, photometric="mask", subfiletype=4, metadata=None)
    result = enlarged(source).destination
    with tifffile.TiffFile(result) as file:
        heights, valid = (page.asarray() for page in file.pages)
    assert np.array_equal(valid[::2, ::2], ~HOLES) and heights[valid].min() > 450
    assert gdalinfo(result)["bands"][0]["mask"]["flags"] == ["PER_DATASET"]


def test_holes_are_transparent_in_other_formats_and_in_the_map(source):
    grey = np.where(HOLES, 0, scene(channels=1)).astype(np.uint8)
    tifffile.imwrite(source, grey, extratags=[(42113, "s", 0, "0")])
    outcome = enlarged(source, format="png")
    assert "missing samples are transparent" in outcome.warnings[0]
    assert gap(halved(load(outcome.destination)[..., 1]) / 255, ~HOLES) < 0.02
    upscale_command(source, "--uncertainty", source.with_stem("map"))
    assert np.array_equal(np.isnan(tifffile.imread(source.with_stem("map")))[::2, ::2], HOLES)


@pytest.mark.parametrize("format", ["tif", "png"])
def test_a_pure_colour_is_no_hole(source, format):
    red = np.full((8, 8, 3), (200, 0, 0), np.uint8)
    red[:, 4:] = 0
    tifffile.imwrite(source, red, extratags=[(42113, "s", 0, "0")])
    result = load(enlarged(source, format=format).destination, "RGBA")
    assert (result[:, :6] == (200, 0, 0, 255)).all() and not result[:, 10:, :3].any()


def test_an_imagej_stack_has_no_predictor_which_older_imagej_would_ignore(source):
    tifffile.imwrite(source, np.array([scene(channels=1, dtype=np.uint16)] * 3), imagej=True)
    with tifffile.TiffFile(enlarged(source).destination) as file:
        assert [page.predictor for page in file.pages] == [1] * 3
