"""Tests that a blend of a family's members corrects as the mean of the members does."""

import numpy as np

from tests.inputs import noisy
from tests.reference import luma, portrait
from upscale.learned import correction
from upscale.learned.bankfile import load_bank
from upscale.learned.blending import blended

PLANE = noisy(luma(portrait())[60:124, 60:124], 5).astype(np.float32)


def change(cascade):
    return correction.correct(cascade.passes[:1], PLANE.copy(), PLANE, (-100, 355), 5) - PLANE


def test_a_blend_corrects_by_the_mean_of_its_members_corrections():
    family = load_bank("photo").restoring
    first, second = change(family["noise"]), change(family["jpeg"])
    found = change(blended(family, {"noise": 0.5, "jpeg": 0.5}, strength=0.8))
    assert np.std(found - 0.4 * (first + second)) < 0.1 * np.std(first - second)


def test_a_blend_leaves_brightness_alone():
    cascade = blended(load_bank("photo").doubling, {"noisy": 0.3, "lens1": 0.3, "drawn": 0.4})
    assert not any(step.weights.sum(axis=(1, 3)).any() for step in cascade.passes)


def test_a_member_fades_in_without_a_jump():
    family = load_bank("photo").restoring
    shares = np.linspace(0, 1, 41)
    found = [change(blended(family, {"noise": 1 - s, "codec": s})) for s in shares]
    assert np.diff(found, axis=0).std(axis=(1, 2)).max() < 0.12 * np.std(found[-1] - found[0])
