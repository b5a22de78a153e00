"""Dim photos: noise is estimated and removed at every scale, and shake gets a hint."""

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage
from skimage import data as samples

import upscale
from tests.inputs import (
    as_levels,
    as_light,
    assert_no_seam,
    convolved,
    hand_path,
    in_bytes,
    jpeg,
    noisy,
    photographed,
    score,
)
from tests.reference import luma, psnr, recorded, reduce
from upscale.acquisition import acquire
from upscale.cli import main
from upscale.core.provenance import NO_PROVENANCE

CUP = samples.coffee()[:384, 80:528]
SCENE = 0.7 * ndimage.gaussian_filter(reduce(CUP, (256, 300), "box"), 0.7, axes=(0, 1)) + 25
NO_LENS = "-s 1 --set sensor.blur=0.01 --set sensor.sharpening=0"


def mottle(seed=0):
    """Noise of 5 levels in luma, with parts at three scales, and coarser still in chroma."""
    random, total = np.random.default_rng(seed), 0
    for sigma, grey, coloured in (0.6, 4, 1), (1.5, 2.5, 2), (3.5, 1.2, 2.5):
        noise = ndimage.gaussian_filter(random.normal(size=(256, 300, 4)), sigma, axes=(0, 1))
        noise /= noise.std()
        colour = noise[..., 1:] - luma(noise[..., 1:])[..., None]
        total = total + grey * noise[..., :1] + coloured * colour
    return total


def by_octave(planes):
    """The standard deviation of planes' means over squares of 1, 2, 4 and 8 pixels."""
    planes = np.atleast_3d(planes)[:256, :296]
    sides = 1, 2, 4, 8
    return np.array(
        [planes.reshape(256 // n, n, 296 // n, n, -1).mean((1, 3)).std() for n in sides]
    )


def chroma(image):
    return 0.56 * (image[..., ::2] - luma(image)[..., None])


def real_pairs(data, name):
    """The paths of each noisy shot, and of the mean of many."""
    folders = (sorted((data / "noise" / name / x).iterdir()) for x in ("noisy", "mean"))
    return zip(*folders, strict=True)


def estimated(pixels):
    return acquire(upscale.Sensor(), [in_bytes(pixels)], NO_PROVENANCE)


def test_the_white_noise_of_each_octave_is_estimated():
    found = estimated(SCENE + (noise := noisy(0 * SCENE, 7)))
    luma_sizes = found.degradation * np.array(found.spectrum)
    assert luma_sizes == pytest.approx(by_octave(luma(noise)), rel=0.35)
    assert found.chroma_degradation == pytest.approx(by_octave(chroma(noise)), rel=0.35)


@pytest.mark.slow
def test_real_cameras_noise_is_estimated_in_each_octave(data):
    ratios = []
    for pair in real_pairs(data, "cc15"):
        shot, mean = (np.asarray(Image.open(each), float) for each in pair)
        found = estimated(shot)
        sizes = found.degradation * np.array(found.spectrum), found.chroma_degradation
        ratios.append(np.divide(sizes, [by_octave(part(shot - mean)) for part in (luma, chroma)]))
    assert np.median(ratios, axis=0) == pytest.approx(1, abs=0.35)


def test_the_noisier_tones_are_found_and_cleaned_more(monkeypatch):
    in_shadows, in_lights = (
        in_bytes(SCENE + np.interp(luma(SCENE), (40, 160), sizes)[..., None] * mottle())
        for sizes in ((2, 0.5), (0.5, 2))
    )
    falling, rising = (estimated(each).tones for each in (in_shadows, in_lights))
    assert falling.bright / falling.dark < 0.95 * rising.bright / rising.dark
    ours = upscale.resize(in_shadows, 1, sensor={"blur": 0.01})
    for module in "mottle", "stages.preparing":
        monkeypatch.setattr(f"upscale.plan.{module}.stabilised", lambda levels, *_, **__: levels)
    assert score(ours, SCENE) > score(upscale.resize(in_shadows, 1, sensor={"blur": 0.01}), SCENE)


def test_the_command_removes_mottle_from_luma_and_chroma(command, monkeypatch):
    small = in_bytes(SCENE + mottle())
    run = command(small, f"{NO_LENS} -v")
    assert "remove mottle (3 octaves of luma, 3 octaves of chroma)" in run.messages
    monkeypatch.setattr("upscale.jobs.reading.enlarged", lambda *_: np.zeros((1, 1, 1), "f4"))
    finest_alone = command(small, NO_LENS).pixels
    for part in luma, chroma:
        ours, without = (by_octave(part(each - SCENE)) for each in (run.pixels, finest_alone))
        assert (ours < without).all() and ours[2] < 0.97 * without[2]


def test_denoise_moves_every_octave_from_none_to_smooth(command):
    wall, sizes = in_bytes(100 + mottle()), []
    for denoise in 0, 0.5, 1, 2:
        result = command(wall, f"{NO_LENS} --set denoise={denoise}").pixels.astype(float)
        sizes.append(
            [by_octave(part(result) - part(result).mean((0, 1))) for part in (luma, chroma)]
        )
    assert sizes[0][0] == pytest.approx(by_octave(luma(wall)), rel=0.1)
    assert (np.diff(sizes, axis=0) < 0).all()


def test_a_clean_octave_gets_no_pass(command):
    assert command(recorded(CUP, 2)).stages[1].startswith("double")
    fine = jpeg(recorded(CUP, 2), 95, subsampling=0)
    assert not [x for x in command(np.asarray(fine)).stages if x.startswith(("restore", "rem"))]


def test_neither_tiles_nor_blocks_leave_a_seam_in_mottle(monkeypatch):
    small = in_bytes(SCENE + mottle())
    whole = upscale.resize(small)
    monkeypatch.setattr("upscale.jobs.reading._BLOCK", 32)
    assert_no_seam(upscale.resize(small, config={"extends": "photo", "tile": 76}), whole, 2, False)


def test_mottle_leaves_a_picture_that_was_enlarged_in_blocks_or_is_partly_clear():
    small = in_bytes(SCENE + mottle())
    direct = upscale.resize(small, 3)
    blocks = small.repeat(2, 0).repeat(2, 1)
    assert psnr(upscale.resize(blocks, 1.5), direct) > 40
    alpha = np.full(small.shape[:2], 255, np.uint8)
    alpha[:, 240:] = 0
    result = upscale.resize(np.dstack([small, alpha]), 3)
    assert psnr(result[:, :600, :3], direct[:, :600]) > 40 and not result[:, 730:].any()


def test_a_stack_loses_the_mottle_that_its_frames_leave(monkeypatch):
    frames = [in_bytes(np.roll(SCENE, k, 1) + 1.5 * mottle(k)) for k in range(3)]

    def left():
        merged = upscale.stack(frames, reference=0)
        return by_octave(chroma(reduce(merged, SCENE.shape[:2], "box") - SCENE))[2]

    ours = left()
    monkeypatch.setattr("upscale.jobs.stack.job.mottle_removal", lambda *_: None)
    assert ours < 0.9 * left()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("cc15", 3.3), ("polyu", 1.7)])
def test_real_cameras_noise_is_removed(command, data, name, least):
    gains = []
    for pair in real_pairs(data, name):
        noisy_pixels, mean = (np.asarray(Image.open(each)) for each in pair)
        gains.append(psnr(command(pair[0], NO_LENS).pixels, mean) - psnr(noisy_pixels, mean))
    assert np.mean(gains) > least


def test_a_fine_jpegs_tables_help():
    gains = []
    for truth in CUP, CUP[100:196, 150:246], samples.astronaut():
        opened = jpeg(recorded(truth, 2), 90)
        with_tables, pixels_only = (upscale.resize(x) for x in (opened, np.asarray(opened)))
        gains.append(psnr(np.asarray(with_tables), truth) - psnr(pixels_only, truth))
    assert np.mean(gains) > 0.05


@pytest.mark.parametrize("exposure", [1, 0.7])
def test_floats_that_dip_a_millionth_below_zero_come_out_the_same(exposure):
    photo = photographed(CUP, 0.8, 0.7) / 255
    photo = exposure * (photo - photo.min())
    assert np.abs(upscale.resize(photo - 1e-6) - upscale.resize(photo)).std() < 0.3 / 255


def test_stars_keep_their_flux():
    sky, places = np.zeros((160, 160)), np.mgrid[20:160:40, 20:160:40].reshape(2, -1)
    sky[*places] = np.geomspace(3e4, 6e5, 16)
    small = np.rint(noisy(ndimage.gaussian_filter(sky, 1.6) + 500, 20)).astype(np.uint16)
    fluxes = [
        (each - 500.0).reshape(4, len(each) // 4, 4, -1).mean((1, 3))
        for each in (upscale.resize(small), small)
    ]
    np.testing.assert_allclose(*fluxes, rtol=0.02)


def test_the_closing_line_mentions_deblur_for_shaken_photos_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, width in ("a", 15), ("b", 22), ("sharp", 1):
        light = convolved(as_light(CUP), hand_path(width, 1))
        jpeg(in_bytes(noisy(as_levels(light), 1.5)), 92, by_camera=True, file=f"{name}.jpg")

    def last_line(line):
        return CliRunner().invoke(main, f"{line} --overwrite").stderr.splitlines()[-1]

    assert last_line("a.jpg") == "a.jpg seems shaken. Add --deblur to undo that."
    assert last_line("a.jpg b.jpg sharp.jpg").startswith("a.jpg and 1 more seem shaken")
    for line in "sharp.jpg", "a.jpg --deblur", "a.jpg --set sensor.defocus=2", "rotate a.jpg 3":
        assert "shaken" not in last_line(line)
