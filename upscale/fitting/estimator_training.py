"""Fitting the estimator's network to simulated pictures. It needs PyTorch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from upscale.acquisition import estimator
from upscale.acquisition.estimate import Estimate, log_gains
from upscale.acquisition.patches import (
    CELL,
    FEATURES,
    LUMA,
    REACH,
    STATISTICS,
    patches_of,
    roughness_by_tone,
)
from upscale.core.provenance import Provenance
from upscale.fitting.networks import Pooling, train
from upscale.fitting.random_choices import Random, one_of
from upscale.fitting.simulator import SimulatedImage, Simulator, Subjects
from upscale.fitting.simulator.truth import FREQUENCIES, LEAST_GAIN
from upscale.learned.perceptrons import Network

# The widths are what a picture's time allows. The rest was chosen by the loss on other photos.
_PATCH_WIDTHS, _PICTURE_WIDTHS = (128, 128, 128), (128, 128)
_PICTURES = 64
_WHITENING = 0.7
_CELLS = {11: 0.45, 8: 0.28, 6: 0.12, 4: 0.1, 2: 0.05}
"""The sides, in cells, of the crops that a training step sees, and each one's probability."""

_PICTURES_PER_VIEW = 6
_OVERESTIMATE = 1.7
"""The loss weight of overestimating the degradation, relative to underestimating it. For an earlier
enlargement it counts twice over, since to reduce too far loses detail for good."""


@dataclass(frozen=True)
class Case:
    """A simulated picture as the network reads it, and the true estimate for it."""

    patches: NDArray[np.float16]
    provenance: Provenance
    is_reduced_again: bool
    truth: Estimate


def simulate(subjects: Subjects, count: int, seed: int, jobs: int) -> list[Case]:
    side = max(_CELLS) * CELL + 2 * REACH
    return Simulator(subjects, side, _PICTURES_PER_VIEW, for_estimator=True).map(
        _case, count, seed, jobs
    )


def _case(image: SimulatedImage, _: Random) -> Case:
    patches = patches_of(image.pixels[:, None]).astype(np.float16)
    return Case(patches, image.provenance, image.is_reduced_again, image.truth)


class _Model(nn.Module):
    """`Network` in PyTorch. Luma is partly whitened, or its finest detail would be overlooked."""

    def __init__(self, patches: Tensor) -> None:
        super().__init__()
        luma = patches[:, :LUMA]
        variances, components = torch.linalg.eigh(luma.T @ luma / len(luma))
        whitening = components * (variances + 0.01) ** (-_WHITENING / 2) @ components.T
        self.whitening = torch.block_diag(whitening, torch.eye(FEATURES + 1 - LUMA))
        extras = len(estimator.metadata_features(Provenance(), 1)) + 6
        outputs = len(estimator.PROBABILITIES) + sum(estimator.MAGNITUDES.values())
        self.pooling = Pooling((FEATURES + 1, *_PATCH_WIDTHS), extras, (*_PICTURE_WIDTHS, outputs))

    def forward(self, patches: Tensor, metadata: Tensor) -> Tensor:
        order = patches[..., STATISTICS].argsort(1).argsort(1)
        rows = torch.cat([patches, torch.linspace(-1.5, 1.5, order.shape[1])[order, None]], 2)
        return self.pooling(rows, metadata, self.whitening)


def fit_network(cases: Sequence[Case], steps: int, seed: int) -> Network:
    torch.manual_seed(seed)
    random, truths = np.random.default_rng(seed), _table([case.truth for case in cases])
    model = _Model(torch.from_numpy(np.vstack([case.patches for case in cases[:2000]])).float())

    def loss() -> Tensor:
        chosen = random.integers(len(cases), size=_PICTURES)
        outputs = model(*_part_of([cases[k] for k in chosen], random))
        return _losses(outputs, {name: column[chosen] for name, column in truths.items()}).sum()

    train(model, model.pooling.inner_layers, loss, steps)
    return model.pooling.exported(model.whitening)


def _part_of(cases: Sequence[Case], random: Random) -> tuple[Tensor, Tensor]:
    """The patches of one square of cells in each picture, and what else the network reads."""
    cells, most = one_of(random, _CELLS), max(_CELLS)
    top, left = random.integers(most - cells + 1, size=2)
    grids = [
        case.patches.reshape(most, most, -1)[top : top + cells, left : left + cells]
        for case in cases
    ]
    metadata = [
        estimator.metadata_features(
            case.provenance, (cells * CELL + 2 * REACH) ** 2, case.is_reduced_again
        )
        for case in cases
    ]
    patches = torch.from_numpy(np.array(grids)).flatten(1, 2).float()
    return patches, torch.from_numpy(np.hstack([metadata, roughness_by_tone(patches.numpy())]))


def _table(truths: Sequence[Estimate]) -> dict[str, Tensor]:
    """The true estimates as tensors: one for each of their fields, and one for their `gains`."""
    columns = {name: [getattr(truth, name) for truth in truths] for name in vars(truths[0])}
    columns["gains"] = [
        np.exp(log_gains(t.blur, t.sharpening, t.sharpening_radius, FREQUENCIES)) for t in truths
    ]
    return {name: torch.tensor(np.array(column, np.float32)) for name, column in columns.items()}


def _losses(outputs: Tensor, true: dict[str, Tensor]) -> Tensor:
    """The loss terms: one for each probability, and one for each group of numbers that applies."""

    def log_loss(found: Tensor, wanted: Tensor, floor: float) -> Tensor:
        return functional.smooth_l1_loss(
            (found + floor).log(), (wanted + floor).log(), reduction="none", beta=0.25
        )

    logits, *logarithms, kinds = outputs.split(
        [len(estimator.PROBABILITIES), *estimator.MAGNITUDES.values()], dim=1
    )
    probabilities = functional.binary_cross_entropy_with_logits(
        logits, torch.stack([true[name] for name in estimator.PROBABILITIES], 1), reduction="none"
    ).T
    degraded, subsampled, lens, aliasing, shaken, camera, drawn, enlarged = probabilities
    degradation, spectrum, tones, chroma, blur, amount, radius, factor = (
        each.clamp(max=5).exp() for each in logarithms
    )
    decay = torch.tensor(2 * (np.pi * FREQUENCIES) ** 2, dtype=torch.float32)
    gains = (1 + amount * (1 - (-decay * radius**2).exp())) * (-decay * blur**2).exp()
    gains = gains * torch.tensor(np.exp(log_gains(0, 0, 1, FREQUENCIES)), dtype=torch.float32)
    response = log_loss(gains, true["gains"], LEAST_GAIN).mean(1)
    # Blur and sharpening can cancel. Of the pairs that fit, the truth has the least.
    response = response + 0.03 * log_loss(amount[:, 0], true["sharpening"], 0.5)
    response = response + 0.03 * log_loss(radius[:, 0], true["sharpening_radius"], 0)
    is_degraded, has_lens = true["degraded"] + 0.02, true["lens"] + 0.02
    caution = torch.where(degradation[:, 0] > true["degradation"], _OVERESTIMATE, 1)
    is_enlarged = true["enlarged"] + 0.01
    shrinks_too_far = torch.where(factor[:, 0] > true["enlargement"], _OVERESTIMATE**2, 1)
    each = [
        degraded,
        0.3 * subsampled,
        1.5 * lens,
        2 * aliasing * has_lens,
        1.5 * shaken,
        0.5 * camera,
        drawn,
        enlarged,
        2.5 * log_loss(degradation[:, 0], true["degradation"], 0.3) * is_degraded * caution,
        2 * log_loss(spectrum, true["spectrum"][:, 1:], 0.05).mean(1) * is_degraded,
        8 * log_loss(tones, true["tones"], 0).mean(1) * is_degraded,
        1.2 * log_loss(chroma, true["chroma_degradation"], 0.4).mean(1),
        functional.cross_entropy(kinds, true["kinds"], reduction="none") * is_degraded,
        10 * response * has_lens,
        3 * log_loss(factor[:, 0], true["enlargement"], 0) * is_enlarged * shrinks_too_far,
    ]
    return torch.stack(each).mean(1)
