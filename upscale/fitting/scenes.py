"""Sharp training scenes for the classes: turned and reduced views of photos and of drawings.

A hundred photos hold too few distinct edges for millions of weights. Viewing them from arbitrary
angles and distances gives new pixels each time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Floats, Planes, Singles
from upscale.core.grid import Axis
from upscale.core.sensor import Sensor
from upscale.core.workers import parallel_map
from upscale.fitting.drawings import drawn_picture
from upscale.fitting.random_choices import Random
from upscale.linear.colour import luma_of
from upscale.linear.resample import measurement

SIDE = 128
"""The side of a scene, in pixels."""

_DRAWN_SIDE = 768
_DRAWINGS_PER_PHOTO = 1.5
_STEP = 8
"""The spacing, in pixels, of the grid of places on which views are centred."""
_REDUCERS = (Sensor(shape="lanczos"), Sensor(shape="bicubic"))


@dataclass(frozen=True)
class _Picture:
    pixels: NDArray[np.uint16]
    """The RGB image, HxWx3, in 256ths of a level."""
    cumulative: Floats
    """The running total, row by row, of how likely each place is to be viewed."""
    reductions: tuple[float, float]

    @classmethod
    def of(cls, levels: Singles, reductions: tuple[float, float]) -> Self:
        """Prepare an image for viewing. Busy places are likelier views: flat ones teach little."""
        rgb = np.broadcast_to(levels, (*levels.shape[:2], 3))
        grey = luma_of(np.moveaxis(rgb, 2, 0))
        busy = np.pad(np.minimum(np.abs(grey[2:, 2:] - grey[:-2, :-2]), 40), 1)
        busy = cv2.blur(busy, (SIDE, SIDE))[::_STEP, ::_STEP]
        cumulative = np.minimum(0.02 + busy / 12, 1.5).cumsum(dtype=float)
        return cls((rgb.clip(0, 255) * 256 + 0.5).astype(np.uint16), cumulative, reductions)


class Scenes:
    """A source of random sharp training crops, from photos and from generated drawings."""

    def __init__(self, photos: Sequence[NDArray[np.float16]], seed: int, jobs: int) -> None:
        """Prepare the photos, HxWx1 or HxWx3 from 0 to 255, and generate drawings beside them."""
        self._photos = parallel_map(
            lambda p: _Picture.of(p.astype(np.float32), (1, 3)), photos, jobs
        )
        totals = np.array([photo.cumulative[-1] for photo in self._photos]) ** 0.75
        self._cumulative = totals.cumsum()

        def draw(number: int) -> _Picture:
            random = np.random.default_rng([seed, number])
            picture = drawn_picture(_DRAWN_SIDE, random)
            texture = cv2.resize(self.view(random, 0, 384)[0], picture.shape[:2], None, 0, 0, 2)
            picture += (texture - texture.mean())[..., None] * np.float32(random.uniform(0, 0.4))
            return _Picture.of(picture, (1.2, 2.6))

        count = math.ceil(_DRAWINGS_PER_PHOTO * len(photos))
        self._drawings = parallel_map(draw, range(count), jobs)

    def view(
        self, random: Random, drawn: float = 0.22, side: int = SIDE, colour: bool = False
    ) -> Planes:
        """A square scene from 0 to 255: one plane, or three for `colour`.

        `drawn` is the probability that it shows a drawing.
        """
        if random.random() < drawn:
            picture = self._drawings[random.integers(len(self._drawings))]
        else:
            picture = self._photos[_choose(self._cumulative, random)]
        height, width = picture.pixels.shape[:2]
        least, most = picture.reductions
        # From few sizes, so that their resampling is planned once.
        span = 4 * round(side * least * (most / least) ** random.random() / 4)
        span = max(min(span, height // 4 * 4, width // 4 * 4), side)
        place = np.array(divmod(_choose(picture.cumulative, random), -(-width // _STEP)))
        centre = place * _STEP + random.integers(_STEP, size=2)
        centre = np.minimum(np.maximum(centre, span // 2), np.array([height, width]) - span // 2)

        angle = 0.0
        if random.random() < 0.7:
            angle = random.uniform(0, np.pi / 2) if random.random() < 0.7 else random.normal(0, 0.1)
        stretch = np.exp(random.normal(0, 0.1)) if angle else 1
        cos, sin = math.cos(angle), math.sin(angle)
        # Never a reduction, which would alias.
        turn = np.array([[cos, sin], [-sin, cos]]) * np.minimum([stretch, 1 / stretch], 1)
        reach = math.ceil(span * (abs(cos) + abs(sin)) / 2) + 3
        top, left = np.maximum(centre - reach, 0)
        piece = picture.pixels[top : centre[0] + reach, left : centre[1] + reach]
        mix = np.eye(3)[random.permutation(3)] if colour else random.dirichlet([1.5, 3, 0.8], 1)
        mixed = cv2.transform(piece.astype(np.float32), mix / 256)
        matrix = np.column_stack([turn, (centre - (top, left))[::-1] - turn @ ([span // 2] * 2)])
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        warped = cv2.warpAffine(mixed, matrix, (span, span), None, flags, cv2.BORDER_REFLECT)
        if random.random() < 0.15:  # Most photos are softer than a reduced one.
            warped = cv2.GaussianBlur(warped, (0, 0), random.uniform(0.3, 0.8) * span / side)

        axis = Axis(side, span, span / side)
        reducer = measurement(_REDUCERS[random.integers(len(_REDUCERS))], (axis, axis))
        planes = reducer(np.ascontiguousarray(np.moveaxis(np.atleast_3d(warped), 2, 0)))
        return np.clip(planes, 0, 255, out=planes)


def _choose(running_total: Floats, random: Random) -> int:
    return int(np.searchsorted(running_total, random.uniform(0, running_total[-1])))
