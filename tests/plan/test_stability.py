"""Pictures that look alike come out alike, and borders and overlays do not sway the estimate."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont, ImageSequence
from skimage import data as samples

import upscale
from tests.inputs import (
    detail,
    in_bytes,
    jpeg,
    lanczos,
    lettering,
    noisy,
    photographed,
    score,
    texture,
)
from tests.reference import luma, portrait, psnr, recorded, reduce

CAT = samples.chelsea()[:300, :448]
DIM = 0.2 * CAT + 15


def in_the_dark(scene, seed=0, noise=5):
    grain = np.random.default_rng(seed).normal(0, noise, (150, 224, 3))
    return in_bytes(reduce(scene, (150, 224), "bicubic") + grain)


@pytest.mark.parametrize("tone", [0, 16, 255])
def test_a_border_changes_nothing_inside_it(tone):
    small = in_the_dark(CAT)
    framed = np.pad(small, ((24, 24), (8, 8), (0, 0)), constant_values=tone)
    bare, inside = upscale.resize(small), upscale.resize(framed)[48:-48, 16:-16]
    assert psnr(inside[16:-16, 16:-16], bare[16:-16, 16:-16]) > 55


def test_a_planet_on_a_clipped_sky_beats_lanczos():
    y, x = np.indices(CAT.shape[:2])
    disc = np.clip(70 - np.hypot(x - 224, y - 150), 0, 1)[..., None]
    small = in_the_dark(CAT * disc - 30 * (1 - disc), noise=7)
    truth = (CAT * disc - 30 * (1 - disc)).clip(0, 255)
    assert score(upscale.resize(small), truth) > score(lanczos(small, truth), truth) + 0.5


@pytest.mark.parametrize("overlay", ["caption", "hot pixels"])
def test_an_overlay_changes_only_its_own_surroundings(overlay):
    plain = in_the_dark(DIM)
    image = Image.fromarray(plain)
    if overlay == "caption":
        ImageDraw.Draw(image).text(
            (4, 4), "2021-03-09 02:41:17", "white", ImageFont.load_default(14)
        )
    else:
        places = np.random.default_rng(1).integers((224, 30), size=(25, 2))
        ImageDraw.Draw(image).point(places.ravel().tolist(), "white")
    without, covered = (score(upscale.resize(x)[80:], DIM[80:]) for x in (plain, np.asarray(image)))
    assert covered > without - 0.3 and without > score(lanczos(plain, DIM), DIM) + 4


def test_a_cameras_frames_that_differ_in_noise_alone_come_out_alike_and_its_make_does_no_harm():
    named, bare = (
        [upscale.resize(jpeg(in_the_dark(DIM, seed), 90, by_camera=has_make)) for seed in range(8)]
        for has_make in (True, False)
    )
    assert max(map(detail, named)) < 1.1 * min(map(detail, named))
    assert np.mean([score(x, DIM) - score(y, DIM) for x, y in zip(named, bare, strict=True)]) > -0.1


def variation_under_panning(photo):
    """The range of one area's texture as the view shifts, as a share of its least."""
    height, width = np.subtract(photo.shape[:2], 8)
    found = []
    for shift in range(8):
        view = photo[shift // 2 : shift // 2 + height, shift : shift + width]
        ours, top, left = upscale.resize(view, 3), 3 * (8 - shift // 2), 3 * (8 - shift)
        part = np.s_[top : top + 3 * (height - 8), left : left + 3 * (width - 8)]
        found.append(texture(ours[part], lanczos(view, ours)[part]))
    return np.ptp(found) / min(found)


def test_panning_hardly_changes_the_texture():
    assert variation_under_panning(np.asarray(jpeg(photographed(CAT, 0.3, noise=2), 85))) < 0.06


@pytest.mark.slow
def test_panning_hardly_changes_the_texture_of_real_photos(data):
    for path in sorted((data / "camera").glob("*.jpg")):
        assert variation_under_panning(np.asarray(Image.open(path))) < 0.06, path.name


@pytest.mark.parametrize("kind", ["reduced", "dim", "camera"])
def test_a_quarter_of_a_level_more_noise_hardly_changes_the_fine_detail(kind):
    scene = DIM if kind == "dim" else CAT
    small = (
        photographed(scene, noise=0) if kind == "camera" else reduce(scene, (150, 224), "bicubic")
    )
    details = [detail(upscale.resize(in_bytes(noisy(small, n))), 1) for n in np.arange(0, 6, 0.25)]
    assert np.abs(np.diff(np.log(details))).max() < np.log(1.1)


@pytest.mark.parametrize(("key", "most"), [("denoise", 4), ("sharpness", 3)])
def test_a_control_moves_the_result_smoothly_over_its_whole_range(key, most):
    small = jpeg(photographed(portrait()[:160, :160], noise=3), 80, by_camera=True)
    configs = ({"extends": "photo", key: value} for value in np.linspace(0, most, 33).tolist())
    results = np.array([upscale.resize(small, config=config) for config in configs], float)
    steps = np.diff(results, axis=0).std(axis=(1, 2, 3))
    assert steps.min() > 0 and steps.max() < 0.35 * np.std(results[-1] - results[0])


def test_an_animation_is_estimated_once(tmp_path):
    """The frames differ in noise, so each by itself would be cleaned differently."""
    frames = [in_the_dark(CAT, noise=noise)[:100, :100].copy() for noise in (0, 8)]
    for frame in frames:
        frame[:, :40] = frames[1][:, :40]
    first, second = map(Image.fromarray, frames)
    first.save(tmp_path / "a.png", save_all=True, append_images=[second])
    upscale.resize_file(tmp_path / "a.png", tmp_path / "b.png")
    results = [
        np.asarray(x.convert("RGB")) for x in ImageSequence.Iterator(Image.open(tmp_path / "b.png"))
    ]
    assert len(results) == 2
    np.testing.assert_array_equal(results[0][:, :30], results[1][:, :30])
    assert (upscale.resize(frames[0])[:, :30] != upscale.resize(frames[1])[:, :30]).any()


def test_one_stray_pixel_in_a_page_of_two_tones_changes_nothing_else():
    page = np.where(luma(recorded(lettering(), 2)) > 127, 255, 0).astype(np.uint8)
    marked = page.copy()
    marked[2, 2] = 254
    assert np.abs(upscale.resize(marked, 3) - upscale.resize(page, 3).astype(int)).max() <= 1


def test_a_dead_pixel_in_deep_data_overshoots_no_more_than_with_lanczos():
    heat = np.rint(noisy(29000 + 5 * luma(recorded(portrait(), 2)), 8)).astype(np.uint16)
    heat[40, 50] = 0
    plain = Image.fromarray(heat.astype(np.float32)).resize((240, 240), Image.Resampling.LANCZOS)
    assert upscale.resize(heat).max() <= np.max(plain)
