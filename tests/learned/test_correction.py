"""Tests of the compiled pass of learned classes, against a plain NumPy version."""

import numpy as np
import pytest

from tests import reference
from upscale.learned import correction
from upscale.learned.bankfile import load_bank
from upscale.learned.patch_layout import BLOCK, DIAMOND, PLACES

UNBOUNDED = (-np.inf, np.inf)


def turned(square, orientation):
    """A view of a square in one of its eight orientations."""
    square = square.T if orientation & 4 else square
    return square[:: -1 if orientation & 2 else 1, :: -1 if orientation & 1 else 1]


def nearest(centres, patch):
    """The largest magnitude of a patch's dot product with a centre, and the last branch with it."""
    sizes = np.abs(np.einsum("rbk,rk->b", centres, patch.reshape(-1, 4)))
    return sizes.max(), np.flatnonzero(sizes == sizes.max())[-1]


def plain_pass(step, estimate, observed, unit):
    """What a learned pass adds to the estimate, a cell at a time. It counts in 64ths of a level."""
    pad, tree = 8, step.tree
    fine, coarse = (
        np.pad(np.rint((plane - 128) * 64).astype(int), pad, "symmetric")
        for plane in (estimate, observed)
    )
    halved, change = observed.shape != estimate.shape, np.zeros_like(fine)
    side, places = (5, DIAMOND) if halved and not step.shift else (4, BLOCK)
    for y in range(pad - 4 - step.shift, len(fine) - pad, 2):
        for x in range(pad - 4 - step.shift, fine.shape[1] - pad, 2):
            top, left = ((k - pad - 1) // 2 + pad if halved else k + 1 for k in (y, x))
            squares = [fine[y:, x:][:6, :6], coarse[top:, left:][:side, :side]]
            values = np.concatenate(squares[: 1 + step.reads_observed], axis=None)
            if np.ptp(values) < int(tree.flat * unit * 64):
                continue
            size = np.float32(max(np.ptp(values), 64)) * np.float32(1 / 127.9)
            estimated, measured = (
                (s - values.min()) * int(np.float32(32767) / size) >> 15 for s in squares
            )

            contrast, branch = nearest(tree.centres[0], estimated[*PLACES.T])
            grade = np.count_nonzero(contrast * size >= tree.thresholds * unit * 64)
            if not grade:
                continue
            node, orientation = 2 * grade - 1 + branch // 8, branch % 8
            patch = turned(estimated, orientation)[*PLACES.T]
            for _ in range(tree.depth):
                node = tree.children[node, nearest(tree.centres[node], patch)[1]]

            if step.reads_observed:
                patch = np.append(patch, turned(measured, orientation)[*places.T])
            sums = np.einsum("rok,rk->o", step.weights[node], patch.reshape(-1, 4))
            correction = np.rint(sums * step.scales[node] * size).astype(int)
            turned(change[y:, x:][:6, :6], orientation)[*PLACES.T] += correction
    return change[pad:-pad, pad:-pad] / 64


@pytest.mark.parametrize(
    ("job", "number", "unit"),
    [
        ("clean", 0, 1),
        ("clean", 1, 1),
        ("doubling.compressed", 0, 2.5),
        ("restoring.noise", 0, 6),
        ("restoring.noise", 1, 6),
        ("restoring.noise", 2, 6),
        ("far", 0, 1),
    ],
)
@pytest.mark.parametrize("shape", [(13, 21), (2, 3)])
def test_the_compiled_pass_is_the_plain_one(job, number, unit, shape):
    job, _, member = job.partition(".")
    cascade = getattr(load_bank("photo"), job)
    cascade = cascade[member] if member else cascade
    luma = reference.luma(reference.portrait()).astype(np.float32)
    observed = luma[78:, 94:][: shape[0], : shape[1]].copy()
    doubles = job in ("clean", "doubling")
    estimate = (
        correction.initial_estimate(observed, cascade.sensor)
        if doubles
        else observed + np.float32(0.3)
    )
    expected = plain_pass(cascade.passes[number], estimate, observed, unit)
    assert np.abs(expected).max() > 0.2
    found = correction.correct([cascade.passes[number]], estimate.copy(), observed, UNBOUNDED, unit)
    # Each of a pixel's corrections may round the other way.
    np.testing.assert_allclose(found - estimate, expected, atol=2.1 / 64)


def test_a_flat_cell_has_no_class():
    flat = np.full((8, 8), 77.3, np.float32)
    passes = load_bank("photo").clean.passes
    assert (correction.correct(passes, flat.copy(), flat[:4, :4].copy(), UNBOUNDED) == flat).all()


def test_a_flipped_or_transposed_image_gets_the_same_detail():
    observed = reference.luma(reference.portrait())[50:110, 70:130].astype(np.float32)
    cascade = load_bank("photo").clean.first(3)
    upright = correction.double(cascade, observed, UNBOUNDED)
    for orientation in 1, 2, 4:
        result = correction.double(cascade, turned(observed, orientation).copy(), UNBOUNDED)
        assert reference.psnr(result, turned(upright, orientation)) > 55
