"""`learned.perceptrons.Network` in PyTorch, and the loop that trains it."""

import logging
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from upscale.core.arrays import Singles
from upscale.learned.perceptrons import GATES, MOST_GATE_LOGIT, Network

log = logging.getLogger("upscale")

_RATE, _DECAY = 3e-3, 0.1
"""The learning rate and the weight decay. Chosen by the loss on photos that were held out."""


class Pooling(nn.Module):
    """A perceptron on each patch, gated means, and a perceptron on those and some `extras`."""

    def __init__(self, patch_widths: Sequence[int], extras: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.patch = nn.ModuleList(map(nn.Linear, patch_widths, patch_widths[1:]))
        self.picture = nn.ModuleList(map(nn.Linear, (patch_widths[-1] + extras, *widths), widths))
        self.inner_layers = [*self.patch, *self.picture[:-1]]

    def forward(self, rows: Tensor, extras: Tensor, whitening: Tensor) -> Tensor:
        """The outputs for a batch of pictures, whose `rows` are first multiplied by `whitening`."""
        rows = functional.linear(rows, self.patch[0].weight @ whitening, self.patch[0].bias)
        with torch.autocast("cpu"):
            for layer in self.patch[1:]:
                rows = layer(rows.relu())
        gates, rows = rows.float().tensor_split([GATES], dim=2)
        gates = torch.exp(MOST_GATE_LOGIT * torch.tanh(gates / MOST_GATE_LOGIT))
        means = (gates[..., None] * rows.unflatten(2, (GATES, -1))).sum(1) / gates.sum(1)[..., None]
        values = torch.cat([means.flatten(1), gates.mean(1).log(), extras], 1)
        for number, layer in enumerate(self.picture):
            values = layer(values.relu() if number else values)
        return values

    def exported(self, whitening: Tensor) -> Network:
        patch, picture = ([*map(as_matrix, part)] for part in (self.patch, self.picture))
        patch[0][:-1] = whitening.numpy() @ patch[0][:-1]
        return Network(tuple(patch), tuple(picture))


def as_matrix(layer: nn.Module) -> Singles:
    """A dense or convolutional layer as a matrix of inputs by outputs, and a last row of biases."""
    weights = layer.weight.movedim(1, -1).flatten(1)
    return torch.vstack([weights.T, layer.bias]).detach().numpy()


def train(
    model: nn.Module, inner_layers: Sequence[nn.Module], loss: Callable[[], Tensor], steps: int
) -> None:
    """Lower a random `loss` by Adam, but by Muon (Jordan and others, 2024) in inner layers."""
    inner = [layer.weight for layer in inner_layers]
    matrices = [nn.Parameter(each.data.view(len(each), -1)) for each in inner]  # They share memory.
    others = [each for each in model.parameters() if all(each is not weight for weight in inner)]
    optimisers = (
        torch.optim.Muon(matrices, _RATE, _DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, _RATE, (0.9, 0.98), weight_decay=_DECAY),
    )
    losses = []
    for step in range(steps):
        model.zero_grad()
        (value := loss()).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 3)
        for matrix, weight in zip(matrices, inner, strict=True):
            matrix.grad = weight.grad.reshape(matrix.shape)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _RATE * min((step + 1) / 100, 1 - step / steps)
            optimiser.step()
        losses.append(value.item())
        if (step + 1) % 1000 == 0:
            log.info("step %d of %d: the loss is %.3f", step + 1, steps, np.mean(losses[-1000:]))
