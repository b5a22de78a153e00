"""Improving one pass, a step at a time: its classes' recoveries, and the borders between them.

Alone, a class with training patches S has the optimal recovery B C A' (A C A')^-1, where C = S S'.
But recovered patches overlap, and later passes build on them, so what one class should add depends
on all the others. So they are solved together, by least squares. Each step takes the error that is
left as the wanted output, and moves every class a little way towards its optimal recovery of that.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Floats, Indices, Singles
from upscale.core.workers import parallel_map
from upscale.fitting.class_tree import PassShape, fit_tree, round_to_zero_sum
from upscale.fitting.examples import Batch
from upscale.fitting.moments import add_centre_gradients, add_gradients, add_grams
from upscale.learned.bank import BRANCHES, Pass
from upscale.learned.lookup import STEPS, Cells, Fixed
from upscale.learned.patch_layout import DISTANCES, ESTIMATED, OBSERVED

# The constants of this file were chosen by the PSNR of images split off from the training set.
_TREE_PATCHES = 250_000
_MOMENTUM, _SMOOTHING = np.float32(0.8), np.float32(0.95)
"""The decay rates of the running means of the steps and of their squares, as Adam's betas."""
_CENTRE_RATE = 0.1
"""The learning rate of the tree's centres, relative to that of the corrections."""
_RIDGE = 3
_GRAM_MEMORY = 30
"""The batches over which a class's Gram matrix is averaged. It changes as earlier passes do."""
_STEPS_PER_INVERSE = 12

_WINDOW = np.exp(-0.5 * (DISTANCES / 1.6) ** 2).astype(np.float32)
_WINDOW *= 4 / _WINDOW.sum()
"""Each output's share of a step. The shares of the cells that overlap at a pixel sum to 1."""


@dataclass
class Gradient:
    """The direction in which a pass should change, summed over some batches."""

    weights: Singles
    """The weights' direction, by class, pixel and output: B C A' for the remaining error."""
    centres: Singles
    """The centres' direction, by node, branch and pixel."""

    def __iadd__(self, other: "Gradient") -> "Gradient":
        self.weights += other.weights
        self.centres += other.centres
        return self


class PassFit:
    """A pass that is being fitted. `step` is the pass as it stands."""

    step: Pass

    def __init__(
        self, shape: PassShape, batches: Sequence[Batch], random: np.random.Generator, jobs: int
    ) -> None:
        """Cluster the batches' patches. The pass corrects nothing yet."""
        seed = int(random.integers(2**31))

        def some_patches(number: int) -> Singles:
            cells, examples = batches[number].cells(shape, None)
            chosen = np.random.default_rng([seed, number]).permutation(len(examples))
            chosen = chosen[: _TREE_PATCHES // len(batches)]
            units = (
                cells.units[chosen] / np.array(batches[number].units, np.float32)[examples[chosen]]
            )
            return np.multiply(
                cells.patches[chosen, :ESTIMATED], units[:, None] / np.float32(STEPS)
            )

        patches = np.vstack(parallel_map(some_patches, range(len(batches)), jobs))
        self._tree = fit_tree(random.permutation(patches), shape, random)
        classes, size = self._tree.class_count, ESTIMATED + OBSERVED * shape.reads_observed
        self._weights = np.zeros((classes, size, ESTIMATED), np.float32)
        self._prior: Singles | None = None
        self._round(self._weights)
        self._grams, self._counts = np.zeros((classes, size, size)), np.zeros(classes)
        self._batches_seen = 0
        for batch in batches[:_GRAM_MEMORY]:
            self.observe(batch, *self.cells(batch))

    def specialised(self) -> "PassFit":
        """A copy for fine-tuning: its tree is frozen, and its weights are drawn towards these."""
        other = copy.copy(self)
        other._prior, other._weights = self._weights, self._weights.copy()
        other._grams, other._counts = self._grams.copy(), self._counts.copy()
        other._batches_seen = min(self._batches_seen, 2)
        return other

    def cells(self, batch: Batch) -> tuple[Cells, Indices]:
        """The classified cells of a batch, and the example that each is from."""
        return batch.cells(self._tree.shape, self.step.tree)

    def observe(self, batch: Batch, cells: Cells, examples: Indices) -> None:
        """Update each class's running means of its Gram matrix, A C A', and of its patch count."""
        self._batches_seen = min(self._batches_seen + 1, _GRAM_MEMORY)
        share = 1 / self._batches_seen
        self._grams *= 1 - share
        add_grams(cells, np.sqrt(batch.weighted_errors()[1] * share)[examples], self._grams)
        self._counts += share * (
            np.bincount(cells.labels, minlength=len(self._counts)) - self._counts
        )

    def begin(self, batches: int) -> None:
        """Reset the optimiser, for a run of steps that will see `batches` batches in all."""
        self._batches, self._steps = batches, 0
        self._velocity = np.zeros_like(self._weights)
        self._centre_velocity = np.zeros_like(self._tree.centres)
        self._power = np.zeros((len(self._weights), 1, ESTIMATED), np.float32)
        self._centre_power = np.zeros((len(self._tree.centres), BRANCHES, 1), np.float32)

    def no_gradient(self) -> Gradient:
        return Gradient(np.zeros_like(self._weights), np.zeros_like(self._tree.centres))

    def add_gradient(self, cells: Cells, errors: Fixed, sums: Gradient, back: bool) -> Fixed:
        """Add a batch's gradient to `sums`. With `back`, return the backpropagated errors."""
        earlier = errors.copy() if back else errors
        add_gradients(cells, errors, self._transposed, sums.weights, earlier, back)
        if self._prior is None:
            add_centre_gradients(cells, errors, self.step, self._tree.parents, sums.centres)
        return earlier

    def move(self, gradient: Gradient, batches: int, rate: float) -> None:
        """Step along the gradient of some batches. Corrections change by about `rate` levels."""
        if self._steps % _STEPS_PER_INVERSE == 0:
            self._invert_grams()
        self._steps += 1
        unbias = 1 - float(_SMOOTHING) ** self._steps

        # As in Adam (Kingma and Ba), steps are normalised, so that no class is flung far off.
        departure = self._weights if self._prior is None else self._weights - self._prior
        wanted = gradient.weights * np.float32(self._batches / batches) - self._ridge * departure
        recovery = self._inverses @ wanted
        power = np.abs(np.einsum("kio,kio->ko", recovery, wanted))[:, None] / wanted.shape[1]
        self._power += (1 - _SMOOTHING) * (power - self._power)
        sizes = np.sqrt(self._counts * self._batches + 1)[:, None, None].astype(np.float32)
        recovery *= (1 - _MOMENTUM) * sizes * _WINDOW / (np.sqrt(self._power / unbias) + 1e-9)
        self._velocity *= _MOMENTUM
        self._velocity += recovery
        self._weights += np.float32(rate) * self._velocity
        if self._prior is None:
            self._move_centres(gradient, rate, unbias)
        self._round(self._weights)

    def _move_centres(self, gradient: Gradient, rate: float, unbias: float) -> None:
        pull = gradient.centres @ self._tree.metric.T
        power = np.mean(pull * pull, axis=2, keepdims=True)
        self._centre_power += (1 - _SMOOTHING) * (power - self._centre_power)
        pull /= np.sqrt(self._centre_power / unbias) + 1e-12
        self._centre_velocity += (1 - _MOMENTUM) * (pull - self._centre_velocity)
        self._tree.centres += np.float32(_CENTRE_RATE * rate) * self._centre_velocity

    def _invert_grams(self) -> None:
        size = self._grams.shape[1]
        centring = np.eye(size) - 1 / size
        grams = centring @ self._grams @ centring * self._batches
        counts = self._counts[:, None, None] * self._batches + 1
        power = np.trace(grams, axis1=1, axis2=2)[:, None, None] / size
        ridge = _RIDGE * (120 + (12 / counts + 8e-5) * power)
        # A class that the running mean has hardly met may be larger than it seems: step carefully.
        caution = 1 + 3000 / (self._counts[:, None, None] * 2 * self._batches_seen + 1)
        inverses: Floats = np.linalg.inv((grams + ridge / 2 * np.eye(size)) * caution) @ centring
        self._inverses, self._ridge = inverses.astype(np.float32), ridge.astype(np.float32)

    def _round(self, weights: Singles) -> None:
        """Quantise the weights and the centres to 8 bits, and store that pass as `step`."""
        weights -= weights.mean(axis=1, keepdims=True)
        units = np.abs(weights).max(axis=1) / 126 + np.float32(1e-12)
        whole = round_to_zero_sum(weights / units[:, None], axis=1).astype(np.int8)
        quads = whole.reshape(len(whole), -1, 4, ESTIMATED).swapaxes(2, 3).copy()
        tree = self._tree.rounded() if self._prior is None else self.step.tree
        self.step = Pass(tree, self._tree.shape.shift, quads, units)
        self._transposed = weights[:, :ESTIMATED].swapaxes(1, 2).copy()
