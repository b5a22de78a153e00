"""The small neural networks behind the estimate. `fitting/estimator_training.py` fits them.

One perceptron describes each patch. It also sets gates, which say how much the patch counts: noise
is read from calm areas, blur from edges, and neither from a caption. The gated means, and what the
file says, go through a second perceptron. This resembles the attention pooling of multiple instance
learning (Ilse, Tomczak and Welling, 2018), with one head for each gate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from os import PathLike

import numpy as np

from upscale.core.arrays import Singles, aligned
from upscale.core.jit import compiled
from upscale.core.modelfile import locate, read_model, write_model
from upscale.core.simd.vectors import loader, splatter, store

KIND, VERSION = "estimator", 3

GATES = 8
MOST_GATE_LOGIT = 4
"""The bound on a gate's logit, so that a handful of patches cannot decide alone."""

_load, _splat = loader(16), splatter(16)


@dataclass(frozen=True)
class Network:
    """Two perceptrons. Each layer is a matrix of inputs by outputs, whose last row is the bias."""

    patch: tuple[Singles, ...]
    """A patch's layers. The gates come out first."""
    picture: tuple[Singles, ...]

    def __call__(self, rows: Singles, metadata: Singles) -> Singles:
        """The raw outputs for a picture, given a row for each patch, and what else is known."""
        for layer in self.patch:
            inputs, rows = rows, np.empty((len(rows), layer.shape[1]), np.float32)
            dense_layer(layer, inputs, np.float32(-np.inf if layer is self.patch[-1] else 0), rows)
        gates = np.exp(MOST_GATE_LOGIT * np.tanh(rows[:, :GATES] / MOST_GATE_LOGIT))
        sums = np.einsum("pg,pgk->gk", gates, rows[:, GATES:].reshape(len(rows), GATES, -1))
        means = sums / gates.sum(axis=0)[:, None]
        values = np.concatenate([means.ravel(), np.log(gates.mean(axis=0)), metadata])
        for number, layer in enumerate(self.picture):
            values = (
                np.einsum("i,io", np.maximum(values, 0) if number else values, layer[:-1])
                + layer[-1]
            )
        return values


def save_networks(networks: Sequence[Network], path: str | PathLike[str]) -> None:
    """Write the layers, named by network, part and number, as in `0.patch.0`."""
    arrays = {
        f"{number}.{name}.{k}": layer
        for number, network in enumerate(networks)
        for name, layers in vars(network).items()
        for k, layer in enumerate(layers)
    }
    write_model(path, KIND, VERSION, arrays)


def layers_in(arrays: Mapping[str, Singles], prefix: str) -> tuple[Singles, ...]:
    """Those arrays of a model whose names have this prefix, in order."""
    return tuple(aligned(arrays[name], "f4") for name in sorted(arrays) if name.startswith(prefix))


@cache
def shipped_networks() -> list[Network]:
    """The ensemble in `models/`. Its networks were fitted apart, and err on different pictures."""
    arrays = read_model(locate(KIND), KIND, VERSION)
    numbers = sorted({name.partition(".")[0] for name in arrays})
    return [
        Network(*(layers_in(arrays, f"{n}.{x}") for x in ("patch", "picture"))) for n in numbers
    ]


@compiled
def dense_layer(layer: Singles, inputs: Singles, least: np.float32, outputs: Singles) -> None:
    """Apply a layer to each row of `inputs`, and raise any output that is below `least` to it.

    It needs at least 4 rows, and a multiple of 32 outputs. BLAS would wake its threads, which then
    spin on the cores that the tiles need.
    """
    size = inputs.shape[1]
    for start in range(0, len(inputs), 4):
        row = min(start, len(inputs) - 4)
        p, q, r, s = inputs[row], inputs[row + 1], inputs[row + 2], inputs[row + 3]
        for out in range(0, outputs.shape[1], 32):
            a = c = e = g = _load(layer, (size, out))
            b = d = f = h = _load(layer, (size, out + 16))
            for k in range(size):
                low, high = _load(layer, (k, out)), _load(layer, (k, out + 16))
                w, x = _splat(p[k]), _splat(q[k])
                a, b, c, d = a + w * low, b + w * high, c + x * low, d + x * high
                w, x = _splat(r[k]), _splat(s[k])
                e, f, g, h = e + w * low, f + w * high, g + x * low, h + x * high
            for number, (low, high) in enumerate(((a, b), (c, d), (e, f), (g, h))):
                store(outputs, (row + number, out), low)
                store(outputs, (row + number, out + 16), high)
    flat = outputs.reshape(outputs.size)
    for k in range(len(flat)):
        flat[k] = max(flat[k], least)
