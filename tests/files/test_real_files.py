"""Results for the reference files, checked with other decoders and with ExifTool."""

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from tests.files.samples import exiftool, gap, halved
from upscale.batch import resize_folder

# These state a size or a position, which is meant to change, or describe a thumbnail.
CHANGING = (
    "Resolution",
    "ImageWidth",
    "ImageHeight",
    "Thumbnail",
    "IFD1:",
    ":Orientation",
    ":SubjectArea",
)


def decode(path):
    """Decode a file to upright, premultiplied RGBA from 0 to 1, and give its sample type."""
    if path.suffix.lower() in (".heic", ".heif"):
        heif = pytest.importorskip("pillow_heif")
        image = heif.open_heif(path).to_pillow().convert("RGBA")
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
        return np.asarray(image) / 255, np.uint8
    pixels = None
    if path.suffix in (".tif", ".tiff"):
        with tifffile.TiffFile(path) as file:
            if file.pages[0].dtype.kind == "f":
                return file.asarray(), file.pages[0].dtype
    if path.suffix in (".png", ".tif", ".tiff"):
        pixels = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    if pixels is not None and pixels.dtype == np.uint16:
        code = cv2.COLOR_GRAY2RGBA if pixels.ndim == 2 else cv2.COLOR_BGRA2RGBA
        pixels = cv2.cvtColor(pixels, code)
    else:
        with Image.open(path) as image:
            pixels = np.asarray(ImageOps.exif_transpose(image).convert("RGBA"))
    values = pixels / np.iinfo(pixels.dtype).max
    values[..., :3] *= values[..., 3:]
    return values, pixels.dtype


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", ["animated", "avif", "bmp", "exif", "heic", "icc", "jpeg", "pngsuite", "tiff", "webp"]
)
def test_every_file_matches_an_independent_decode(data, tmp_path, folder):
    if folder == "heic":
        pytest.importorskip("pillow_heif")
    # These decoders misread a grey colour key or BMP's odd fields; test_pixels.py covers those.
    misread = ("tbbn0g04.png", "tbwn0g16.png", "rgb32bf.bmp")
    options = {"max_megapixels": 2}
    for outcome in resize_folder(data / "formats" / folder, tmp_path, **options):
        if "over the limit" in (outcome.error or ""):
            continue
        assert outcome.status == "done", outcome
        if outcome.source.name not in misread:
            (before, depth), (after, new_depth) = map(decode, (outcome.source, outcome.destination))
            assert new_depth == depth, outcome
            after, bound = halved(after), 0.06 * max(1, np.ptp(before))
            if "dither" in outcome.assumed:  # It is removed, so only the tones must agree.
                before, after = (cv2.blur(each, (3, 3)) for each in (before, after))
            assert gap(after, before) < bound, outcome


@pytest.mark.parametrize("folder", ["camera", "formats/exif/jpg"])
def test_exiftool_finds_the_same_metadata(data, tmp_path, folder):
    outcomes = resize_folder(data / folder, tmp_path, config="fast")
    sources = exiftool(*(each.source for each in outcomes))
    results = exiftool(*(each.destination for each in outcomes))
    groups = ("EXIF", "MakerNotes", "XMP", "IPTC", "ICC_Profile", "ExifTool")

    def comparable(tags):
        return {
            name: value
            for name, value in tags.items()
            if name.startswith(groups) and not any(word in name for word in CHANGING)
        }

    for before, after in zip(sources, results, strict=True):
        assert comparable(after) == comparable(before), before["SourceFile"]
        assert not [name for name in after if name.endswith(("ThumbnailImage", "Thumbnail"))]
