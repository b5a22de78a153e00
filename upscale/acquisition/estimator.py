"""Blind estimation of a picture's degradation, from sampled squares and its file's metadata."""

import math
from typing import Any

import numpy as np

from upscale.acquisition.estimate import OCTAVES, DegradationShares, Estimate, ToneFactors
from upscale.acquisition.patches import patches_of, roughness_by_tone, with_ranks
from upscale.core.arrays import Planes, Singles, ramp
from upscale.core.provenance import Provenance
from upscale.learned.perceptrons import shipped_networks

PROBABILITIES = (
    "degraded",
    "subsampled",
    "lens",
    "aliasing",
    "shaken",
    "camera",
    "drawn",
    "enlarged",
)
"""The fields of `Estimate` whose logits are the network's first outputs."""
MAGNITUDES = {
    "degradation": 1,
    "spectrum": OCTAVES - 1,
    "tones": len(ToneFactors._fields),
    "chroma_degradation": OCTAVES,
    "blur": 1,
    "sharpening": 1,
    "sharpening_radius": 1,
    "enlargement": 1,
    "kinds": len(DegradationShares._fields),
}
"""The fields whose logarithms it gives next, and how many numbers each has."""

FULL_AREA = 120**2
"""The area of the pictures that the network was fitted on. It is less sure of smaller ones."""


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
    patches = with_ranks(patches_of(squares))
    metadata = metadata_features(provenance, area, is_reduced_again)
    extras = np.concatenate([metadata, roughness_by_tone(patches)])
    outputs = np.mean([network(patches, extras) for network in shipped_networks()], 0, float)
    logits, *logarithms = np.split(outputs, np.cumsum([len(PROBABILITIES), *MAGNITUDES.values()]))
    probabilities: dict[str, Any] = dict(
        zip(PROBABILITIES, (0.5 + 0.5 * np.tanh(logits / 2)).tolist(), strict=True)
    )
    sizes = {
        name: np.exp(each.clip(-20, 20)).tolist()
        for name, each in zip(MAGNITUDES, logarithms, strict=False)
    }
    # The small pictures that people bring are busier than the simulator's, which are cut at random.
    probabilities["degraded"] **= max(90**2 / area, 1) ** 1.5
    # It hedges between kinds. Leaning to the likeliest saves blending, and costs no PSNR.
    kinds = np.power(sizes["kinds"], 1.5)
    # Strong white noise costs much if it is left, and texture seldom passes for that alone.
    white = float(kinds[0] / kinds.sum()) * (1 - ramp(sizes["spectrum"][0], 0.55, 0.65))
    probabilities["degraded"] **= (4 / max(white * sizes["degradation"][0], 4)) ** 2
    return Estimate(
        **probabilities,
        degradation=min(*sizes["degradation"], 55),
        spectrum=tuple(np.minimum.accumulate([1, *sizes["spectrum"]]).tolist()),
        tones=ToneFactors(*np.clip(sizes["tones"], 0.4, 2.5).tolist()),
        kinds=DegradationShares(*(kinds / kinds.sum()).tolist()),
        chroma_degradation=tuple(np.minimum(sizes["chroma_degradation"], 55).tolist()),
        blur=min(*sizes["blur"], 3),
        sharpening=min(*sizes["sharpening"], 5),
        sharpening_radius=min(max(*sizes["sharpening_radius"], 0.5), 4),
        enlargement=min(max(*sizes["enlargement"], 1), 8),
    )
