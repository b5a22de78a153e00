"""The compiled patches and perceptrons of the estimator, against plain ones."""

import numpy as np
import pytest
from scipy import ndimage, signal

from tests.reference import luma, portrait
from upscale.acquisition.estimator import metadata_features
from upscale.acquisition.patches import (
    CELL,
    LUMA,
    REACH,
    STATISTICS,
    patches_of,
    roughness_by_tone,
    with_ranks,
)
from upscale.core.provenance import Provenance
from upscale.learned.perceptrons import GATES, MOST_GATE_LOGIT, shipped_networks

POSED = slice(STATISTICS + 8)
SQUARE = (portrait()[60:110, 80:130] * 0.9 + np.random.default_rng(0).random((50, 50, 3))).astype(
    "f4"
)


def planes(square):
    return np.ascontiguousarray(np.moveaxis(square, 2, 0)[:, None])


def test_a_patch_is_the_luma_around_its_cells_steepest_place_in_a_standard_pose():
    plane = luma(SQUARE)
    down, across = np.gradient(plane)
    for number, found in enumerate(patches_of(planes(SQUARE))):
        corner = REACH + CELL * np.array(divmod(number, 4))
        steepness = np.hypot(down, across)[corner[0] :, corner[1] :][:CELL, :CELL]
        y, x = corner + divmod(steepness.argmax(), CELL)
        patch = plane[y - REACH : y + REACH + 1, x - REACH : x + REACH + 1]
        patch = patch[:: int(np.sign(down[y, x])), :: int(np.sign(across[y, x]))]
        patch = patch.T if abs(down[y, x]) > abs(across[y, x]) else patch
        expected = (patch - patch.mean()) / (patch.std() + 0.3)
        np.testing.assert_allclose(found[:LUMA], expected.ravel(), atol=1e-3)


@pytest.mark.parametrize("turned", [SQUARE[::-1], SQUARE[:, ::-1], SQUARE.swapaxes(0, 1)])
def test_a_turned_picture_has_the_same_patches(turned):
    first, second = (patches_of(planes(each)) for each in (SQUARE, turned))
    first, second = (each[np.argsort(each[:, STATISTICS])] for each in (first, second))
    np.testing.assert_allclose(first[:, POSED], second[:, POSED], atol=2e-3)


def test_the_roughness_of_coarse_octaves_is_immerkaers():
    found, half = patches_of(planes(SQUARE))[0], luma(SQUARE).reshape(25, 2, 25, 2).mean((1, 3))
    quarter = ndimage.uniform_filter(half, 2)[1:, 1:]
    for octave, plane, taps in (1, half[1:, 1:], [1, -2, 1]), (2, quarter, [1, 0, -2, 0, 1]):
        sizes = np.abs(signal.correlate(plane, np.outer(taps, taps), "valid"))[:5, :5]
        expected = np.log(2**octave * sizes.mean() / 6 + 0.1)
        assert found[POSED.stop + 2 * (octave - 1)] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("count", [4, 7, 16])
def test_the_compiled_network_is_the_plain_one(count):
    def perceptron(layers, values):
        for layer in layers[:-1]:
            values = np.maximum(values @ layer[:-1] + layer[-1], 0)
        return values @ layers[-1][:-1] + layers[-1][-1]

    network, patches = shipped_networks()[0], patches_of(planes(SQUARE))[:count]
    ranks = np.linspace(-1.5, 1.5, count)[patches[:, STATISTICS].argsort().argsort()]
    gates, rows = np.hsplit(perceptron(network.patch, np.column_stack([patches, ranks])), [GATES])
    gates = np.exp(MOST_GATE_LOGIT * np.tanh(gates / MOST_GATE_LOGIT))
    means = [g @ part / g.sum() for part, g in zip(np.hsplit(rows, GATES), gates.T, strict=True)]
    metadata = np.append(metadata_features(Provenance(), 50**2), roughness_by_tone(patches))
    expected = perceptron(
        network.picture, np.hstack([*means, np.log(gates.mean(axis=0)), metadata])
    )
    np.testing.assert_allclose(network(with_ranks(patches), metadata), expected, atol=2e-3)
