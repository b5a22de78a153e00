"""Choosing between learned and local classes, pixel by pixel.

A local class is made of the estimate's own shifts. Where it gives the estimate's detail back from
the input alone, the image repeats itself there, as edges, stripes and weave do, and the class knows
more about it than other images can. Where it does not, the learned estimate stands.
"""

import numpy as np

from upscale.aqua.colour import smoothing
from upscale.aqua.learned import doubling
from upscale.linear.banded import Plane
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import measurement, resampler
from upscale.sensor import Sensor

_CELLS = Sensor(shape="box")
_NEIGHBOURHOOD = (1.0, 3.0, 4.0, 3.0, 1.0)

_EVEN_ODDS = np.float32(0.012)
"""The disagreement, as a share of the detail's energy, at which both count the same."""


def combine(learned: Plane, local: Plane, known: Plane) -> Plane:
    """The blend of two doublings of `known`."""
    grid, around = doubling(known.shape), smoothing(known.shape, (_NEIGHBOURHOOD,) * 2)
    change = local - learned
    disagreement = around(measurement(_CELLS, grid)(change * change))
    detail = around((known - smoothing(known.shape, ((1, 4, 1),) * 2)(known)) ** 2)
    trust = _EVEN_ODDS * (detail + np.float32(0.2)) * _SCALE
    change *= resampler(load_kernel("bilinear"), None, grid)(trust / (trust + disagreement))
    change += learned
    return change


_SCALE = 1
