import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import upscale
from tests import reference
from upscale.aqua import learned, lookup
from upscale.aqua.bank import KIND, OUTPUTS, VERSION, load_bank
from upscale.modelfile import read_model, write_model

SAMPLE = Path(__file__).parent / "samples" / "bank-version-1.npz"


def plain_pass(step, estimate, known):
    """A learned pass, a cell at a time."""
    pad = 12
    fine = np.pad(np.rint(estimate * 32), pad, "symmetric")
    coarse = np.pad(np.rint(known * 32), pad // 2, "symmetric")
    result = np.pad(estimate, pad).astype(float)

    def read(pairs, y, x):
        return [
            coarse[(y + dy) // 2, (x + dx) // 2 :][:2] if plane else fine[y + dy, x + dx :][:2]
            for plane, dy, dx in pairs.tolist()
        ]

    for y in range(pad - 2, len(fine) - pad + 2, 2):
        for x in range(pad - 2, fine.shape[1] - pad + 2, 2):
            probed = read(step.tree.probes, y, x)

            def search(node, probed=probed):
                sizes = np.abs(np.einsum("pk,pbk->b", probed, step.tree.centres[node]))
                return sizes.max(), 15 - np.argmax(sizes[::-1] // 16)

            node = np.count_nonzero(search(0)[0] >= step.tree.grades) - 1
            if node < 0:
                continue
            for _ in range(step.tree.depth):
                node = step.tree.children[node, search(node)[1]]
            patch = np.einsum("pk,pok->o", read(step.functionals, y, x), step.weights[node])
            result[y + OUTPUTS[:, 0], x + OUTPUTS[:, 1]] += patch * step.scales[node]
    return result[pad:-pad, pad:-pad]


@pytest.mark.parametrize("number", range(3))
def test_the_compiled_pass_is_the_plain_one(number):
    step = load_bank("photo").double[number]
    known = reference.luma(reference.portrait())[60:73, 70:91].astype(np.float32)
    estimate = learned.first_guess(known)
    expected = plain_pass(step, estimate, known)
    assert np.abs(expected - estimate).max() > 1
    found = learned.correct((step,), estimate, known, (-np.inf, np.inf))
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_flat_cell_has_no_class():
    canvas = lookup.new_canvas(np.full((8, 8), 77, np.float32))
    sheet = lookup.new_sheet(np.full((4, 4), 77, np.float32), canvas)
    lookup.set_estimate(sheet, canvas)
    assert (lookup.classify(sheet, load_bank("photo").double[0].tree, 1) == lookup.FLAT).all()


def test_a_cpu_without_wide_vectors_gets_the_same_image(tmp_path):
    small = reference.recorded(reference.portrait()[:96, :96], 2)
    np.save(tmp_path / "small.npy", small)
    code = "import numpy as n, upscale; n.save('large', upscale.resize(n.load('small.npy'), 2))"
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": "cache"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | plain, check=True)
    assert reference.psnr(np.load(tmp_path / "large.npy"), upscale.resize(small, 2)) > 60


def test_a_bank_of_version_1_opens_and_beats_the_linear_estimate():
    truth = reference.portrait()
    small = reference.recorded(truth, 2)
    ours, linear = (
        reference.psnr(upscale.resize(small, 2, config=config), truth)
        for config in ({"learned": {"bank": str(SAMPLE)}}, "fast")
    )
    assert ours > linear + 0.2


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("double.0.children", lambda a: a + 1000),
        ("double.0.children", lambda a: a - 1000),
        ("double.0.probes", lambda a: a + 9),
        ("double.0.functionals", lambda a: a[:-1]),
        ("noise.0.weights", lambda a: a[:-1]),
        ("jpeg.0.weights", lambda a: a.astype(np.float32)),
        ("redouble.0.scales", lambda a: a * np.nan),
        ("double.0.depth", lambda a: a + 100),
        ("double.0.centres", lambda a: a.sum(dtype=a.dtype)),
        ("jpeg.0.depth", None),
    ],
)
def test_a_damaged_bank_is_refused(tmp_path, name, damage):
    arrays = read_model(SAMPLE, KIND, VERSION)
    array = arrays.pop(name)
    write_model(
        tmp_path / "b.npz", KIND, VERSION, arrays | ({name: damage(array)} if damage else {})
    )
    with pytest.raises(upscale.ConfigError, match=r"b\.npz: its classes are damaged"):
        load_bank(tmp_path / "b.npz")


def test_a_foreign_newer_or_missing_bank_is_named(tmp_path):
    write_model(tmp_path / "new.npz", KIND, VERSION + 1, read_model(SAMPLE, KIND, VERSION))
    for bank, cause in (
        ("madani", "kind 'kernel'"),
        (tmp_path / "new.npz", "newer"),
        ("x", "no bank"),
    ):
        with pytest.raises(upscale.ConfigError, match=cause):
            upscale.load_config({"learned": {"bank": str(bank)}})
