"""Animations: static areas do not flicker, and the number of plays is kept."""

import numpy as np
import pytest
from PIL import Image, ImageSequence

from tests.files.samples import enlarged, gap, halved, info, scene
from upscale.files import Picture, read_image, write_image


def rgba_frames(path):
    with Image.open(path) as image:
        return np.array([frame.convert("RGBA") for frame in ImageSequence.Iterator(image)])


def save_animation(path, frames, **options):
    first, *others = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=others, duration=50, **options)
    return path


def walking_square():
    grain = np.random.default_rng(0).integers(0, 20, (48, 64, 3), np.uint8)
    background = Image.fromarray(scene(64, 48) + grain).quantize(100).convert("RGB")
    frames = np.array([background] * 8)
    for number, frame in enumerate(frames):
        frame[2:8, 3 * number : 3 * number + 6] = 255, 0, 0
    return frames


@pytest.mark.parametrize("format", ["gif", "png"])
def test_a_still_background_does_not_flicker_and_is_stored_once(tmp_path, format):
    frames = walking_square()
    result = enlarged(save_animation(tmp_path / "a.gif", frames), format=format, config="photo")
    after = rgba_frames(result.destination)[..., :3]
    assert (after[:, 22:] == after[0, 22:]).all() and (after[:, :, 60:] == after[0, :, 60:]).all()
    for large, small in zip(after, frames, strict=True):  # Halving again averages the grain out.
        assert gap(halved(halved(large)), halved(small)) < 4
    write_image(alone := tmp_path / f"alone.{format}", after[0])
    assert result.destination.stat().st_size < 2 * alone.stat().st_size


@pytest.mark.parametrize("has_clear", [False, True])
@pytest.mark.parametrize("colours", [5, 255, 256])
def test_a_gif_of_few_colours_is_exact_whatever_appears_and_vanishes(tmp_path, colours, has_clear):
    random = np.random.default_rng(colours)
    palette = np.column_stack([random.integers(0, 256, (colours, 3)), np.full(colours, 255)])
    palette[0] *= not has_clear
    indices = [random.integers(has_clear, colours, (40, 50))]
    for _ in range(12):
        indices.append(indices[-1].copy())
        top, left, height, width = random.integers(0, 35, 4)
        indices[-1][top : top + height, left : left + width] = random.choice([0, 0, 1, colours - 1])
    frames = palette[np.array(indices)].astype(np.uint8)
    write_image(tmp_path / "a.gif", Picture(tuple(frames), durations=(50,) * len(frames)))
    after = rgba_frames(tmp_path / "a.gif")
    assert np.array_equal(after * (after[..., 3:] > 0), frames)


def test_a_new_scene_gets_a_palette_of_its_own(tmp_path):
    random = np.random.default_rng(0)
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * 150
    frames = (random.integers(0, 100, (8, 32, 32, 3)) + corners[:, None, None]).astype(np.uint8)
    write_image(tmp_path / "a.gif", Picture(tuple(frames), durations=(50,) * 8))
    assert gap(rgba_frames(tmp_path / "a.gif")[..., :3], frames) < 4.5


@pytest.mark.parametrize(("options", "plays"), [({}, 1), ({"loop": 2}, 3), ({"loop": 0}, 0)])
def test_avif_plays_as_often_as_the_gif(tmp_path, options, plays):
    source = save_animation(tmp_path / "a.gif", walking_square()[:2, :16, :16], **options)
    result = enlarged(source, format="avif").destination
    data = result.read_bytes()
    # ISO/IEC 14496-12: the edit list repeats if its flag says so, until the track's duration ends.
    repeats, duration = data[data.index(b"elst") + 7], data[data.index(b"tkhd") + 32 :][:8]
    assert (repeats, int.from_bytes(duration)) == (plays != 1, 100 * plays or 2**64 - 1)
    assert read_image(result).plays == plays
    assert info(enlarged(result, format="gif").destination).get("loop") == options.get("loop")
