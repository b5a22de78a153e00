"""Each stage of the default earns its place: without it, the result is further from the truth."""

from dataclasses import replace

import numpy as np
import pytest

import upscale
from tests.inputs import in_bytes, jpeg, lettering, noisy, photographed
from tests.reference import luma, portrait, psnr, recorded, reduce
from upscale.core.provenance import NO_PROVENANCE
from upscale.files.pillow import provenance_of
from upscale.jobs import Workers, enlargement, render
from upscale.jobs.reading import reader
from upscale.linear import colour
from upscale.plan.stages import enclosing, finishing, preparing, recovering

FACE = portrait()
GREY = luma(FACE)
RED = lettering("red")


def planned(small, truth, sensor=None, config="photo"):
    provenance = NO_PROVENANCE if isinstance(small, np.ndarray) else provenance_of(small)
    config = upscale.load_config(config, sensor=sensor)
    return enlargement(np.asarray(small), truth.shape[1::-1], config, provenance)


def result_of(job):
    return render(job, Workers(1)).pixels


def with_and_without(job, kind, weakened=None):
    """The job's result, and that with its stages of a `kind` left out or weakened."""
    found = []

    def changed(stages):
        for stage in stages:
            if isinstance(stage, kind):
                found.append(stage)
                yield from [weakened(stage)] if weakened else []
            elif isinstance(stage, enclosing.Blend):
                first, second = (tuple(changed(way)) for way in (stage.first, stage.second))
                yield replace(stage, first=first, second=second)
            else:
                yield stage

    whole = result_of(job)
    job.plan = replace(job.plan, stages=tuple(changed(job.plan.stages)))
    assert found
    return whole, result_of(job)


def gain(small, truth, kind, weakened=None, sensor=None):
    whole, without = with_and_without(planned(small, truth, sensor), kind, weakened)
    return psnr(whole, truth) - psnr(without, truth)


def without_classes(stage):
    return replace(stage, cascade=stage.cascade.first(0))


@pytest.mark.parametrize(
    ("name", "truth", "record"),
    [
        ("clean", GREY, lambda truth: recorded(truth, 2)),
        ("compressed", GREY, lambda truth: jpeg(recorded(truth, 2), 60)),
        ("lens", GREY, lambda truth: jpeg(photographed(truth), 92, by_camera=True)),
        ("drawn", lettering(), lambda truth: recorded(truth, 2, "box")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_input_is_doubled_by_its_own_classes(name, truth, record):
    small = record(truth)
    assert f"double by {name} classes" in str(planned(small, truth).plan)
    assert gain(small, truth, recovering.Double, without_classes) > 0.4


def test_another_sensors_exact_pixels_are_doubled_by_classes():
    small = recorded(GREY, 2, "box")
    assert gain(small, GREY, recovering.DoubleExactly, without_classes, "box") > 0.8


def test_refining_sharpens_beyond_twice_the_size():
    assert gain(recorded(GREY, 4), GREY, recovering.Refine, lambda _: recovering.Regrid()) > 0.03


def test_local_classes_recover_regular_structure():
    y, x = np.indices((192, 192)) - 95.5
    rings = 127.5 + 100 * np.cos(np.pi * 0.0025 * (x * x + y * y))
    assert gain(recorded(rings, 2), rings, recovering.LocalWhereRegular) > 0.3


def test_denoising_removes_noise():
    assert gain(in_bytes(noisy(recorded(GREY, 2), 8)), GREY, preparing.Restore) > 1.5


def test_subsampled_chroma_gets_lumas_edges():
    assert gain(jpeg(recorded(RED, 2), 90), RED, preparing.SharpenChroma) > 0.5


def test_classes_clean_chroma():
    assert gain(in_bytes(noisy(recorded(FACE, 2), 8)), FACE, preparing.CleanChroma) > 0.5
    job = planned(jpeg(recorded(FACE, 2), 60), FACE)
    whole, _ = with_and_without(job, preparing.CleanChroma)
    assert psnr(whole, FACE) > psnr(with_mottle_of_chroma(job), FACE) + 0.05


def with_mottle_of_chroma(job):
    mottle = job.plan.mottle and replace(job.plan.mottle, chroma=())
    job._read = reader(job.image, job._levels, mottle)
    return result_of(job)


def test_classes_remove_blotches_of_colour():
    job = planned(in_bytes(noisy(recorded(FACE, 2), 12)), FACE)
    assert psnr(result_of(job), FACE) > psnr(with_mottle_of_chroma(job), FACE) + 0.1


def test_colour_gets_lumas_new_detail(monkeypatch):
    small = recorded(RED, 3)
    ours = upscale.resize(small, 3)
    monkeypatch.setattr(colour, "slopes", lambda planes: np.zeros_like(planes[1:]))
    assert psnr(ours, RED) > psnr(upscale.resize(small, 3), RED) + 0.15


@pytest.mark.parametrize("factor", [1.2, 1.5])
def test_projecting_makes_a_small_enlargement_agree_with_its_input(factor):
    small = recorded(GREY, factor)
    results = with_and_without(planned(small, GREY), recovering.Project)
    whole, without = (psnr(reduce(each, small.shape, "bicubic"), small) for each in results)
    assert whole > without + 1


def test_a_cameras_texture_is_kept():
    small = jpeg(photographed(GREY, 0.3, noise=2), 95, by_camera=True)
    results = with_and_without(
        planned(small, GREY), recovering.Double, lambda stage: replace(stage, look=None)
    )
    wall = np.s_[4:60, 200:236]
    kept, smoothed = (np.diff(each[wall].astype(float), axis=0).std() for each in results)
    assert kept > 1.15 * smoothed


def test_flat_paper_is_kept_flat():
    small = recorded(lettering(paper="silver"), 4, "box")
    whole, without = with_and_without(planned(small, lettering()), finishing.KeepFlat)
    assert np.mean(whole == 192) > np.mean(without == 192) + 0.01


def test_a_crisp_cameras_edges_are_rendered_crisply():
    small = jpeg(photographed(GREY, 0.2), 95, by_camera=True)
    results = with_and_without(
        planned(small, GREY),
        recovering.Double,
        lambda stage: replace(stage, look=stage.look and stage.look._replace(crispness=0)),
    )
    crisp, plain = (np.percentile(np.hypot(*np.gradient(each / 1.0)), 99) for each in results)
    assert crisp > 1.02 * plain


def test_without_learned_classes_chroma_is_smoothed():
    job = planned(in_bytes(noisy(recorded(FACE, 2), 8)), FACE, config="aqua")
    whole, without = with_and_without(job, preparing.SmoothChroma)
    assert psnr(whole, FACE) > psnr(without, FACE) + 0.4
