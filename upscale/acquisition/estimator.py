"""Blind estimation of a picture's degradation, from sampled squares and its file's metadata."""

import math
from typing import Any

import numpy as np

from upscale.acquisition.estimate import DegradationShares, Estimate
from upscale.acquisition.network import shipped_networks
from upscale.acquisition.patches import patches_of, with_ranks
from upscale.core.arrays import Planes, Singles
from upscale.core.provenance import Provenance

PROBABILITIES = "degraded", "subsampled", "lens", "aliasing", "camera", "drawn", "enlarged"
"""The fields of `Estimate` whose logits are the network's first outputs."""
MAGNITUDES = (
    "degradation",
    "fine chroma",
    "coarse chroma",
    "blur",
    "sharpening",
    "radius",
    "enlargement",
)
"""The sizes whose logarithms the network gives next. The logits of `DegradationShares` are last."""
OUTPUTS = len(PROBABILITIES) + len(MAGNITUDES) + len(DegradationShares._fields)

FULL_AREA = 120**2
"""The area of the pictures that the network was fitted on. It is less sure of smaller ones."""

_KIND_EXPONENT = 1.5
"""The power to which the shares of the kinds of degradation are raised, as the network hedges. It
saves the time of blending unlikely ones, and costs no PSNR on degraded training photos."""


def metadata_features(
    provenance: Provenance, area: float, is_reduced_again: bool = False
) -> Singles:
    """The network's inputs beside the patches: the picture's size, and what its file says."""
    values = [
        math.log(min(area / FULL_AREA, 1)) / 2,
        is_reduced_again,
        provenance.from_camera,
        0,
        0,
        0,
        0,
    ]
    if jpeg := provenance.compression:
        errors = math.log(jpeg.luma_error), math.log(jpeg.chroma_error)
        values[3:] = 1, *errors, jpeg.subsampling != (1, 1)
    return np.array(values, np.float32)


def estimate(
    squares: Planes, provenance: Provenance, area: float, is_reduced_again: bool = False
) -> Estimate:
    """Estimate the degradation of a picture of `area` pixels, from its `samples.squares`.

    `is_reduced_again` says that it had been enlarged smoothly, and that the squares undo that.
    """
    patches, metadata = (
        with_ranks(patches_of(squares)),
        metadata_features(provenance, area, is_reduced_again),
    )
    outputs = np.mean([network(patches, metadata) for network in shipped_networks()], 0, float)
    logits, logarithms, kinds = np.split(
        outputs, [len(PROBABILITIES), len(PROBABILITIES) + len(MAGNITUDES)]
    )
    probabilities: dict[str, Any] = dict(
        zip(PROBABILITIES, (0.5 + 0.5 * np.tanh(logits / 2)).tolist(), strict=True)
    )
    degradation, fine, coarse, blur, amount, radius, factor = np.exp(
        logarithms.clip(-9, 4)
    ).tolist()
    # The small pictures that people bring are busier than the simulator's, which are cut at random.
    probabilities["degraded"] **= math.sqrt(max(FULL_AREA / area, 1))
    shares = np.exp(_KIND_EXPONENT * (kinds - kinds.max()))
    return Estimate(
        **probabilities,
        degradation=degradation,
        kinds=DegradationShares(*(shares / shares.sum()).tolist()),
        chroma_degradation=(fine, coarse),
        blur=min(blur, 3),
        sharpening=min(amount, 5),
        sharpening_radius=min(max(radius, 0.5), 4),
        enlargement=min(max(factor, 1), 8),
    )
