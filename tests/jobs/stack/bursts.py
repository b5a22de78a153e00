"""Hand-held bursts with a known truth, made with SciPy alone."""

from functools import cache

import numpy as np
from scipy import ndimage

from tests.reference import luma, portrait, psnr, reduce

SIDE = 160


@cache
def scene():
    return portrait()[40 : 40 + SIDE, 40 : 40 + SIDE]


def moved(image, shift, degrees=0):
    """The pixel at p shows what `image` has at p + shift, turned about the centre."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn, centre = np.array([[cosine, -sine], [sine, cosine]]), (np.array(image.shape[:2]) - 1) / 2
    offset = centre - turn @ centre + shift
    planes = np.moveaxis(np.atleast_3d(image).astype(float), 2, 0)
    return np.dstack([ndimage.affine_transform(p, turn, offset, mode="reflect") for p in planes])


def recorded(view, random, noise=2, factor=2):
    small = reduce(view, [side // factor for side in view.shape[:2]], "box")
    return np.rint(small + random.normal(0, noise, small.shape)).clip(0, 255).astype(np.uint8)


def burst(scenes, noise=2, shake=4, factor=2):
    """One frame of each scene. The first is not moved."""
    random = np.random.default_rng(1)
    views = [scenes[0]] + [moved(each, random.uniform(-shake, shake, 2)) for each in scenes[1:]]
    return [recorded(view, random, noise, factor) for view in views]


@cache
def handheld():
    return burst([scene()] * 6)


def score(result, truth=None, where=np.s_[12:-12, 12:-12]):
    truth = scene() if truth is None else truth
    return psnr(luma(np.asarray(result))[where], luma(truth)[where])
