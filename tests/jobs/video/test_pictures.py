"""A video's pictures: sharper than Lanczos, steady, and with nothing left behind."""

import numpy as np
import pytest
from PIL import Image

from tests import videos
from tests.jobs.stack.bursts import moved
from tests.reference import portrait
from tests.videos import lanczos, lumas, run
from upscale.config import presets
from upscale.jobs import render
from upscale.jobs.video import clip
from upscale.jobs.video.motion import motion_between


def enlarged(flags=""):
    run("a.mkv -o b.mkv --quality 100 --overwrite", flags)
    return lumas("b.mkv")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_a_pan_is_closer_to_the_truth_than_by_lanczos_and_gains_by_steadying():
    truths = [moved(portrait()[:192], (0.7 * k, 1.3 * k)).clip(0, 255) for k in range(12)]
    truths = [each.round().astype(np.uint8) for each in truths]
    small = [np.asarray(Image.fromarray(each).resize((120, 96), Image.BICUBIC)) for each in truths]
    videos.write("a.mkv", small, crf=23)
    truth = lumas(videos.write("truth.mkv", truths, qp=0))
    plain, alone, steady = lanczos(lumas("a.mkv")), enlarged("--set steadiness=0"), enlarged()
    gains = [20 * np.log10(rms(plain - truth) / rms(each - truth)) for each in (alone, steady)]
    assert gains[0] > 0.5 and gains[1] > gains[0] + 0.1


@pytest.mark.parametrize("preset", ["photo", "crisp", "fast"])
def test_a_still_scene_flickers_less_than_by_lanczos(preset):
    videos.write("a.mkv", videos.still(16, noise=5), crf=20)
    theirs = rms(np.diff(lanczos(lumas("a.mkv")), axis=0))
    steady, alone = (enlarged(f"-c {preset} --set steadiness={share}") for share in (1, 0))
    assert rms(np.diff(steady, axis=0)) < 0.9 * theirs
    assert rms(np.diff(steady, axis=0)) < 0.8 * rms(np.diff(alone, axis=0))


@pytest.mark.parametrize("contrast", [10, 25, 120])
def test_what_moves_leaves_no_ghost(contrast):
    random, frames = np.random.default_rng(0), []
    for k in range(8):
        frame = videos.view() // 4 + 60
        frame[24:36, 2 + 12 * k : 10 + 12 * k] += contrast
        frames.append(videos.with_noise(frame, 3, random))
    videos.write("a.mkv", frames, qp=14)
    change = enlarged() - enlarged("--set steadiness=0")
    assert rms(change) > 0.2
    for k in range(1, 8):
        left, there = (change[k, 50:70, 6 + 24 * j : 18 + 24 * j].mean() for j in (k - 1, k))
        assert max(abs(left), abs(there)) < 1


def test_a_colour_that_moves_at_the_same_brightness_leaves_no_ghost():
    frames = np.array([videos.view()] * 6) // 8 + 110
    for k, frame in enumerate(frames):
        frame[24:40, 16 * k : 16 * k + 12] += np.array([40, -20, 0]).astype(np.uint8)
    videos.write("a.mkv", frames, crf=18)
    results = []
    for share in 0, 1:
        enlarged(f"--set steadiness={share}")
        results.append(np.array(videos.pictures("b.mkv"), float))
    assert np.abs(results[1] - results[0])[-1, 52:76, 132:148].mean(axis=(0, 1)).max() < 1.5


def test_nothing_is_carried_over_a_cut():
    random = np.random.default_rng(0)
    shots = [videos.view()] * 4 + [videos.view(150, 250)] * 4
    for shot in shots:
        shot[:, :32] = 120  # What both shots have in common would otherwise be blended.
    videos.write("a.mkv", [videos.with_noise(each, 3, random) for each in shots], qp=14)
    is_changed = (enlarged() != enlarged("--set steadiness=0")).any(axis=(1, 2))
    assert is_changed.tolist() == [False, True, True, True] * 2


def test_a_fade_does_not_lag():
    frames = [each // 2 + 2 * k for k, each in enumerate(videos.still(10, noise=10))]
    videos.write("a.mkv", frames, qp=18)
    change = enlarged() - enlarged("--set steadiness=0")
    assert rms(change) > 0.5 and np.abs(change.mean(axis=(1, 2))).max() < 0.25


def test_equal_frames_are_treated_alike_whatever_lies_between():
    noisy = videos.still(8, noise=12)
    videos.write("a.mkv", [videos.view(), *noisy, videos.view()], "ffv1")
    result = enlarged("--set steadiness=0")
    assert np.array_equal(result[0], result[-1])
    assert np.array_equal(enlarged("--set steadiness=0 --frames 3:4")[0], result[3])


def test_the_number_of_workers_changes_no_pixel():
    videos.write("a.mkv", videos.panning(9))
    assert np.array_equal(enlarged("-j 1"), enlarged("-j 3"))


def test_the_pixels_preset_and_the_same_size_change_no_value():
    source = videos.write("a.mkv", videos.still(4, noise=3))
    assert np.array_equal(enlarged("-c pixels -s 3"), lumas(source).repeat(3, 1).repeat(3, 2))
    enlarged("-s 1")
    for before, after in zip(videos.decoded(source), videos.decoded("b.mkv"), strict=True):
        assert np.array_equal(before.to_ndarray(), after.to_ndarray())


@pytest.mark.parametrize("preset", presets())
@pytest.mark.parametrize("scale", ["0.5", "1", "1.5x2.5", "9"])
def test_every_preset_keeps_a_videos_colours_at_any_factor(preset, scale):
    source = videos.write("a.mkv", [videos.view(size=(32, 24))] * 2)
    enlarged(f"-c {preset} -s {scale}")
    before, after = (np.mean(videos.pictures(each), axis=(0, 1, 2)) for each in (source, "b.mkv"))
    assert np.abs(after - before).max() < 1.5


def test_the_record_lists_each_stage_once_and_warns_only_of_keys_without_effect():
    videos.write("a.mkv", videos.panning(3))
    (record,) = run("a.mkv --json --set steadiness=0.5 --set initial.kernel=keys").records
    assert [each.split()[0] for each in record["warnings"]] == ["initial.kernel"]
    assert record["stages"][-2:] == ["colour follows luma", "steady along the motion"]
    assert len(set(record["stages"])) == len(record["stages"])


def test_a_declared_sensor_is_used():
    videos.write("a.mkv", videos.panning(3))
    (record,) = run("a.mkv --json --set sensor.blur=0.8 -o declared.mkv --quality 100").records
    assert record["acquisition"]["blur"] == {"value": [0.8, 0.8], "source": "declared"}
    assert rms(np.diff(lumas("declared.mkv"))) > 1.1 * rms(np.diff(enlarged()))


@pytest.mark.parametrize(
    ("stage", "rows"), [("clip.softening", np.s_[:400]), ("chroma.change", np.s_[400:])]
)
def test_a_codecs_damage_is_treated_in_luma_and_in_chroma(stage, rows, monkeypatch):
    truths = [portrait()[k : k + 200] for k in range(0, 16, 2)]
    truths = [
        np.asarray(Image.fromarray(each).resize((480, 400), Image.LANCZOS)) for each in truths
    ]
    videos.write(
        "a.mkv", [portrait()[k : k + 200] for k in range(0, 16, 2)], "mpeg4", qmin=6, qmax=6
    )
    videos.write("truth.mkv", truths, qp=0)
    (record,) = run("a.mkv --json --quality 100 -o with.mkv").records
    assert "video" in record["assumed"] and "JPEG" not in record["assumed"]
    monkeypatch.setattr(f"upscale.jobs.video.{stage}", lambda *_: 0)
    run("a.mkv --quality 100 -o without.mkv")
    truth, treated, plain = (
        np.array([frame.to_ndarray()[rows] for frame in videos.decoded(f"{name}.mkv")], float)
        for name in ("truth", "with", "without")
    )
    if stage == "clip.softening":
        assert rms(np.diff(treated)) > 1.005 * rms(np.diff(plain))
    else:
        assert rms(treated - truth) < 0.97 * rms(plain - truth)


def test_a_clean_title_does_not_hide_the_noise_of_the_rest():
    videos.write("a.mkv", [*videos.still(3), *videos.still(5, noise=6)], "ffv1")
    assert run("a.mkv --json").records[0]["acquisition"]["noise"]["value"] > 4


@pytest.mark.parametrize("shift", [(0, 0), (0.4, -0.7), (-6.5, 9.25)])
def test_motion_is_found_and_undone_at_any_size(shift):
    scene = portrait()[..., 1]
    large = [
        moved(scene, each)[..., 0].astype(np.float32) for each in ((0, 0), 2 * np.array(shift))
    ]
    small = [each.reshape(120, 2, 120, 2).mean(axis=(1, 3)) for each in large]
    motion = motion_between(*small, noise=1)
    assert np.allclose(120 * np.median(motion.shifts, axis=(0, 1)), shift[::-1], atol=0.05)
    assert np.median(np.abs(motion.change(*large))) <= 0.2 * np.median(np.abs(large[0] - large[1]))


def treated_alone(frames):
    videos.write("a.mkv", frames, "ffv1")
    return enlarged("--set steadiness=0")


@pytest.mark.slow
@pytest.mark.parametrize("night_view", [(40, 150), (150, 250)])
def test_the_treatment_changes_exactly_at_a_cut_from_day_to_night(night_view):
    random = np.random.default_rng(0)
    day = videos.panning(17)
    night = [videos.with_noise(videos.view(*night_view), 10, random) for _ in range(20)]
    whole = treated_alone([*day, *night, *day])
    alone = np.concatenate([treated_alone(each) for each in (day, night, day)])
    errors = np.array(list(map(rms, whole - alone)))
    assert errors[17:37].max() < 1.5 and np.delete(errors, range(17, 37)).max() < 0.3


@pytest.mark.slow
def test_the_treatment_follows_noise_that_rises_slowly():
    random, levels = np.random.default_rng(0), np.linspace(0, 12, 132)
    frames = [videos.with_noise(videos.view(), level, random) for level in levels]
    result, clean = treated_alone(frames), treated_alone(frames[:1])
    errors = np.array([rms(each - clean) for each in result])
    assert errors[0] < 1 and errors[-1] < 1.15 * rms(treated_alone(frames[-4:])[-1] - clean)
    assert np.abs(np.diff(errors)).max() < 0.8


def test_a_frame_that_repeats_is_not_computed_again(monkeypatch):
    frames = np.repeat(videos.panning(4), [1, 3, 2, 1], axis=0)
    frames[5, 20:24, 20:24] = 0, 200, 0
    videos.write("a.mkv", frames, "ffv1")
    calls = []
    monkeypatch.setattr(clip, "render", lambda *each: calls.append(1) or render(*each))
    result = enlarged()
    assert len(calls) == 5 and np.allclose(videos.times("b.mkv"), np.arange(7) / 25)
    assert (np.diff(result, axis=0) == 0).all(axis=(1, 2)).tolist() == [0, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("flags", ["-c pixels", "--set sensor.noise=0", "-s 1"])
def test_steadiness_without_effect_is_named(flags):
    videos.write("a.mkv", videos.panning(2))
    assert "steadiness has no effect" in run("a.mkv --set steadiness=0.5", flags).stderr
