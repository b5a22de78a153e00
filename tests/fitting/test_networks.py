"""Tiny fits of the estimator's and the verifier's networks. They need PyTorch."""

import numpy as np
import pytest
from skimage import data

from upscale.acquisition.estimator import PROBABILITIES, metadata_features
from upscale.acquisition.patches import roughness_by_tone, with_ranks
from upscale.fitting.scenes import Scenes
from upscale.fitting.simulator import Subjects

pytest.importorskip("torch")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def subjects():
    return Subjects(Scenes([data.coffee().astype(np.float16)], 0, 1), 3, 0, 1)


def test_a_tiny_fit_of_the_estimator_lowers_its_loss(subjects):
    from upscale.fitting.estimator_training import fit_network, simulate

    def error(network):
        misses = []
        for case in cases:
            metadata = metadata_features(case.provenance, 120**2, case.is_reduced_again)
            patches = with_ranks(case.patches.astype("f4"))
            outputs = network(patches, np.concatenate([metadata, roughness_by_tone(patches)]))
            logits = outputs[: len(PROBABILITIES)]
            truths = [getattr(case.truth, name) for name in PROBABILITIES]
            misses.append(np.logaddexp(0, logits) - truths * logits)  # The cross-entropy.
        return np.mean(misses)

    cases = simulate(subjects, 36, 0, 1)
    assert error(fit_network(cases, 60, 0)) < 0.97 * error(fit_network(cases, 1, 0))


def test_a_tiny_fit_of_the_verifier_learns_which_of_its_photos_are_blurred(subjects):
    from upscale.fitting.verifier_training import fit_verifier, simulate

    def error(verifier):
        verdicts = (verifier.verdict([verifier.cells(x.trials[0].astype("f4"))]) for x in cases)
        return np.mean(
            [abs(x.blurred - y.is_blurred) for x, y in zip(verdicts, cases, strict=True)]
        )

    cases = simulate(subjects, 6, 0, 1)
    assert error(fit_verifier(cases, 50, 0)) < 0.97 * error(fit_verifier(cases, 1, 0))
