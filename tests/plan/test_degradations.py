"""Pictures that were through other programs, whose files do not say so."""

import io

import av
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from scipy import ndimage
from skimage import data as samples

import upscale
from tests.inputs import (
    assert_no_seam,
    in_bytes,
    jpeg,
    lanczos,
    lettering,
    noisy,
    photographed,
    score,
)
from tests.reference import luma, psnr, recorded

CUP = samples.coffee()[20:380, 100:460]
SMALL = recorded(CUP, 2)


def resized(pixels, side, kernel):
    return np.asarray(Image.fromarray(pixels).resize((side, side), Image.Resampling[kernel]))


def recompressed(pixels, kind, quality):
    """The pixels of a lossy file that was cropped since."""
    file = io.BytesIO()
    padded = np.pad(pixels, ((3, 0), (5, 0), (0, 0)), "symmetric")
    Image.fromarray(padded).save(file, kind, quality=quality)
    return np.asarray(Image.open(file))[3:, 5:]


def transcode(pixels, codec, **options):
    file = io.BytesIO()
    with av.open(file, "w", "matroska") as video:
        stream = video.add_stream(codec, 25, options, width=len(pixels), height=len(pixels))
        video.mux([*stream.encode(av.VideoFrame.from_ndarray(pixels)), *stream.encode()])
    with av.open(io.BytesIO(file.getvalue())) as video:
        return next(video.decode()).to_ndarray(format="rgb24")


def dithered(pixels):
    image = Image.fromarray(pixels)
    return np.asarray(image.quantize(palette=image.quantize(24)).convert("RGB"))


def grainy(pixels):
    grain = ndimage.gaussian_filter(noisy(np.zeros(pixels.shape), 1), 0.7, axes=(0, 1))
    return in_bytes(pixels + 10 * grain / grain.std())


def oversharpened(pixels):
    return np.asarray(Image.fromarray(pixels).filter(ImageFilter.UnsharpMask(1.2, 170, 0)))


DEGRADATIONS = {
    "copied": (lambda: recompressed(SMALL, "JPEG", 50), "damage from JPEG"),
    "resaved": (lambda: jpeg(recompressed(SMALL, "JPEG", 50), 95), "damage from JPEG"),
    "shrunk": (
        lambda: resized(recompressed(resized(CUP, 220, "LANCZOS"), "JPEG", 35), 180, "BICUBIC"),
        "damage from JPEG",
    ),
    "WebP": (lambda: recompressed(SMALL, "WEBP", 40), "WebP"),
    "AVIF": (lambda: recompressed(SMALL, "AVIF", 40), "AVIF"),
    "H.264": (lambda: transcode(SMALL, "libx264", qp="33"), "video"),
    "MPEG-4": (lambda: transcode(SMALL, "mpeg4", qmin="8", qmax="8"), "damage from"),
    "dithered": (lambda: dithered(SMALL), "dither"),
    "four bits": (lambda: SMALL // 16 * 16 + 8, "few tones"),
    "grainy": (lambda: grainy(SMALL), "coarse grain"),
    "oversharpened": (lambda: oversharpened(SMALL), "halos"),
    "jagged": (lambda: jpeg(recorded(CUP, 2, "point"), 92), "jagged edges"),
    "stretched": (lambda: resized(recorded(CUP, 4), 180, "BICUBIC"), "times before, smoothly"),
    "doubled": (lambda: resized(recorded(CUP, 4), 180, "NEAREST"), "2 times before, in blocks"),
    "in uneven blocks": (lambda: resized(recorded(CUP, 5), 180, "NEAREST"), "2.5 times before"),
}


@pytest.mark.parametrize("degradation", DEGRADATIONS)
def test_a_degradation_is_named_and_the_result_beats_lanczos(command, tmp_path, degradation):
    make, words = DEGRADATIONS[degradation]
    source = small = make()
    if isinstance(small, Image.Image):
        small.save(source := tmp_path / "a.jpg", quality="keep")
    run = command(source, "-v")
    assert score(run.pixels, CUP) > score(lanczos(small, CUP), CUP) + 0.5
    assert words in ", ".join(run.acquisition["history"]) and words in run.messages


def test_a_jpegs_pixels_alone_come_out_nearly_as_well_as_its_file():
    opened = jpeg(SMALL, 60)
    with_tables, pixels_only = (score(upscale.resize(x), CUP) for x in (opened, np.asarray(opened)))
    assert pixels_only > max(with_tables - 0.2, score(lanczos(opened, CUP), CUP) + 1)


@pytest.mark.parametrize("degradation", ["stretched", "in uneven blocks", "copied"])
def test_tiles_leave_no_seam(degradation):
    small = DEGRADATIONS[degradation][0]()
    tiled, whole = (
        upscale.resize(small, config={"extends": "photo", "tile": n}) for n in (48, 384)
    )
    assert_no_seam(tiled, whole, 2, many_passes=True)


def test_a_caption_on_an_enlarged_picture_keeps_its_own_resolution():
    image = Image.fromarray(resized(recorded(CUP, 6), 240, "NEAREST"))
    ImageDraw.Draw(image).text((8, 8), "36.4 C", "white", ImageFont.load_default(12))
    ours, caption = np.asarray(upscale.resize(image)), np.s_[20:44, 16:84]
    plain = lanczos(image, ours)
    assert psnr(ours[caption], plain[caption]) > 27
    assert psnr(ours, resized(CUP, 480, "LANCZOS")) > psnr(plain, resized(CUP, 480, "LANCZOS"))


def test_a_sky_loses_its_blotches_of_colour():
    sky = np.linspace((90, 140, 220), (170, 190, 230), 120)[:, None].repeat(120, axis=1)
    blotches = ndimage.gaussian_filter(noisy(0 * sky, 1), 1.6, axes=(0, 1))
    blotches = 4 * (blotches - luma(blotches)[..., None]) / blotches.std()
    small = jpeg(in_bytes(noisy(sky + blotches, 3)), 85)
    ours = np.asarray(upscale.resize(small))
    left, plain = (
        np.std(each[..., 2] - luma(each), axis=1).mean() for each in (ours, lanczos(small, ours))
    )
    assert left < 0.8 * plain


def test_lettering_in_a_jpeg_loses_its_mosquito_noise(command):
    truth = lettering(paper="silver")
    small = recompressed(recorded(truth, 2, "box"), "JPEG", 50)
    run, paper = command(small), ~ndimage.binary_dilation(truth[..., 0] != 192, iterations=3)
    assert run.acquisition["content"] == "drawing"
    assert luma(run.pixels)[paper].std() < 0.3 * luma(lanczos(small, truth))[paper].std()


def test_a_cameras_picture_is_recognised_by_its_look_alone(command):
    small = photographed(CUP, 0.8, 0.8, 1.5)
    run = command(small)
    assert run.acquisition["camera"] == {"value": True, "source": "estimated"}
    assert score(run.pixels, CUP) > score(command(small, "--sensor bicubic").pixels, CUP) + 0.3


@pytest.mark.parametrize("degradation", ["copied", "WebP", "dithered", "grainy", "doubled"])
def test_the_interval_allows_for_what_a_degradation_took(degradation):
    result, half_width = upscale.resize_with_uncertainty(DEGRADATIONS[degradation][0]())
    errors = np.abs(np.subtract(result, CUP, dtype=float) @ [0.299, 0.587, 0.114])
    assert np.mean(errors <= half_width) > 0.9 > np.mean(errors <= half_width / 3)


@pytest.mark.parametrize("side", [43, 47, 51, 53])
def test_no_block_survives_where_their_pitch_is_uneven(side):
    small = resized(CUP, side, "BICUBIC")
    direct = upscale.resize(small, size=(512, 512))
    assert psnr(upscale.resize(resized(small, 128, "NEAREST"), 4), direct) > 38
