"""Banks of every released version keep working, and damaged ones are refused."""

from pathlib import Path

import numpy as np
import pytest

import upscale
from tests.inputs import in_bytes, jpeg, lanczos, noisy, score
from tests.reference import luma, portrait, recorded
from upscale.core.modelfile import read_model, write_model
from upscale.learned.bankfile import KIND, VERSION, load_bank, save_bank

SAMPLES = {n: Path(__file__).parent / "samples" / f"bank-version-{n}.npz" for n in (1, 2, 3, 4)}


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("factor", [2, 3])
def test_a_stored_bank_opens_and_beats_the_linear_estimate(command, version, factor):
    truth = portrait()
    small = recorded(truth, factor)
    ours = command(small, f"-s {factor} --set", f"learned.bank={SAMPLES[version]}")
    linear = upscale.resize(small, factor, config="fast")
    assert score(ours.pixels, truth) > score(linear, truth) + 0.2
    assert not ours.warnings


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("degradation", ["noise", "JPEG"])
def test_a_stored_bank_cleans(version, degradation):
    truth = luma(portrait())
    small = recorded(truth, 2)
    small = jpeg(small, 50) if degradation == "JPEG" else in_bytes(noisy(small, 8))
    ours = upscale.resize(small, 2, config={"learned": {"bank": str(SAMPLES[version])}})
    assert score(ours, truth) > score(lanczos(small, truth), truth) + 0.3


def test_a_bank_is_saved_as_it_was_read(tmp_path):
    save_bank(load_bank(SAMPLES[4]), tmp_path / "copy.npz")
    first, second = (read_model(path, KIND, 4) for path in (SAMPLES[4], tmp_path / "copy.npz"))
    np.testing.assert_equal(second, first)


@pytest.mark.parametrize(
    ("version", "name", "damage"),
    [
        (1, "double.0.children", lambda a: a + 1000),
        (1, "double.0.children", lambda a: a - 1000),
        (1, "double.0.probes", lambda a: a + 9),
        (1, "double.0.functionals", lambda a: a[:-1]),
        (1, "noise.0.weights", lambda a: a[:-1]),
        (1, "jpeg.0.weights", lambda a: a.astype(np.float32)),
        (1, "redouble.0.scales", lambda a: a * np.nan),
        (1, "double.0.depth", lambda a: a + 100),
        (1, "double.0.centres", lambda a: a.sum(dtype=a.dtype)),
        (1, "jpeg.0.depth", None),
        (2, "clean.0.children", lambda a: a + 1000),
        (2, "clean.0.children", lambda a: a - 1000),
        (2, "clean.0.centres", lambda a: a[:-1]),
        (2, "clean.0.centres", lambda a: a.sum(dtype=a.dtype)),
        (2, "noise.0.weights", lambda a: a[:-1]),
        (2, "noise.0.weights", lambda a: a[:, :-1]),
        (2, "drawn.0.weights", lambda a: a.astype(np.float32)),
        (2, "far.0.scales", lambda a: a * np.nan),
        (2, "near.0.numbers", lambda a: a + np.float32([2, 0, 0, 0])),
        (2, "near.0.numbers", lambda a: a + np.float32([0, 100, 0, 0])),
        (2, "near.0.numbers", lambda a: a[:3]),
        (2, "near.0.numbers", lambda a: a.repeat([1, 1, 1, 9])),
        (2, "lens0.sensor", lambda a: "{"),
        (2, "lens0.sensor", lambda a: '{"blur": 99}'),
        (2, "lens0.sensor", None),
        (2, "chroma.0.numbers", None),
        (2, "clean.1.numbers", None),
        (3, "restoring.0.children", lambda a: a + 1000),
        (3, "restoring.jpeg.0.weights", lambda a: a[:-1]),
        (3, "doubling.lens2.0.weights", lambda a: a[:, :-4]),
        (3, "doubling.drawn.0.scales", lambda a: a * np.nan),
        (3, "chroma.noise.sensor", None),
        (3, "blotches.0.numbers", None),
        (4, "coarse_luma.0.children", lambda a: a + 1000),
        (4, "coarse_chroma.noise.0.weights", None),
    ],
)
def test_a_damaged_bank_is_refused(tmp_path, version, name, damage):
    arrays = read_model(SAMPLES[version], KIND, version)
    array = arrays.pop(name)
    write_model(
        tmp_path / "b.npz", KIND, version, arrays | ({name: damage(array)} if damage else {})
    )
    with pytest.raises(upscale.ConfigError, match=r"b\.npz: its classes are damaged"):
        load_bank(tmp_path / "b.npz")


def test_a_foreign_newer_or_missing_bank_is_named(tmp_path):
    write_model(tmp_path / "new.npz", KIND, VERSION + 1, read_model(SAMPLES[2], KIND, VERSION))
    for bank, cause in (
        ("madani", "kind 'kernel'"),
        ("estimator", "kind 'estimator'"),
        (tmp_path / "new.npz", "newer"),
        ("x", "no bank"),
    ):
        with pytest.raises(upscale.ConfigError, match=cause):
            upscale.load_config({"learned": {"bank": str(bank)}})
