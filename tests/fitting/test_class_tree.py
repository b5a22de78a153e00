"""Tests of a fitted tree of classes, as the compiled search uses it."""

import numpy as np
import pytest

from tests.reference import luma, portrait
from upscale.fitting.class_tree import PassShape, fit_tree, round_to_zero_sum
from upscale.fitting.examples import Batch, Example
from upscale.learned.patch_layout import ESTIMATED

SHAPE = PassShape(0, 1.6, thresholds=(1, 6), branching=(4, 2))
PLANE = luma(portrait()).astype(np.float32)


def cells_of(plane, tree):
    return Batch.of([Example(plane, plane, plane)]).cells(SHAPE, tree)[0]


@pytest.fixture(scope="module")
def fitted():
    cells = cells_of(PLANE, None)
    patches = cells.patches[:, :ESTIMATED] * cells.units[:, None] / np.float32(64)
    return fit_tree(patches, SHAPE, np.random.default_rng(0))


def test_the_classes_share_the_patches_they_were_fitted_to(fitted):
    counts = np.bincount(cells_of(PLANE, fitted.rounded()).labels)
    assert len(counts) == fitted.class_count >= 24
    assert counts.min() > 0 and counts.max() < 0.15 * counts.sum()


@pytest.mark.parametrize("change", [np.rot90, np.flipud, np.transpose, lambda plane: 255 - plane])
def test_turned_and_negative_patches_keep_their_class(fitted, change):
    before, after = (
        np.bincount(cells_of(np.array(plane, order="C"), fitted.rounded()).labels)
        for plane in (PLANE, change(PLANE))
    )
    assert np.abs(after - before).sum() < 0.04 * before.sum()


def test_rounding_keeps_a_sum_of_zero():
    values = np.random.default_rng(0).normal(0, 30, (200, 48))
    values -= values.mean(axis=1, keepdims=True)
    whole = round_to_zero_sum(values, axis=1)
    assert not (whole % 1).any() and not whole.sum(axis=1).any()
    assert np.abs(whole - values).max() <= 1
