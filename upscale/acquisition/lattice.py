"""The pixels that a picture had before it was enlarged, and finding them where they are blocks."""

import math
from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Floats, Indices, Pixels
from upscale.core.grid import Axis

_LINES = 40
"""So many rows are read to find the columns' blocks, and the other way round."""
_PITCHES = 1.3, 17
_LEAST_BLOCKS = 10

# Chosen on training photos that were enlarged in blocks and then compressed, and on others.
_LEAST_PEAK, _LEAST_CORRELATION, _MOST_LEAK = 0.25, 0.75, 0.4
_AS_GOOD = 0.96
"""Programs differ in where they put a border that runs through a pixel's very middle."""


@dataclass(frozen=True)
class Lattice:
    """Along one axis."""

    pitch: float
    """The picture's pixels to one of the earlier ones."""
    start: float = 0
    """Where the first of those begins: at 0, or before it if the picture was cropped."""
    is_blocks: bool = False
    """Whether each was repeated, and not interpolated."""

    def under(self, first: int, count: int) -> Axis:
        """The earlier pixels under a run of the picture's. Like tiles, they begin at a fourth."""
        begin, end = ((edge - self.start) / self.pitch for edge in (first, first + count))
        skipped = math.floor(begin + 1e-6) // 4 * 4
        last = max(math.ceil(end - 0.5 / self.pitch), skipped + 1)  # A sliver has no pixel.
        return Axis(last - skipped, count, self.pitch, round(begin - skipped, 11))

    def middles(self, length: int) -> Indices:
        """The pixel at the middle of each earlier one."""
        return np.rint(self.under(0, length).coarse_centres()).astype(np.intp).clip(0, length - 1)


Lattices = tuple[Lattice, Lattice]
"""Down the rows, and across the columns."""


def blocks_of(image: Pixels) -> Lattices | None:
    """The blocks of an HxWxC picture that was enlarged by repeating pixels, if it was."""
    plane = image[..., 1 if image.shape[2] >= 3 else 0]
    across = _blocks_along(plane)
    down = _blocks_along(plane.T) if across else None
    return (down, across) if down and across else None


def _blocks_along(plane: Pixels) -> Lattice | None:
    """Steps between neighbours come at a fixed pitch, and there is next to nothing between them."""
    if plane.shape[1] < 2 * _LEAST_BLOCKS:
        return None
    lines = plane[:: 1 + len(plane) // _LINES].astype(float)
    steps = np.abs(np.diff(lines)).mean(axis=0)
    around = np.convolve(steps, np.ones(_PITCHES[1]) / _PITCHES[1], "same")
    if not around.any():
        return None
    steps /= around + 0.1 * around.mean()
    size = 16 << len(steps).bit_length()
    spectrum = np.fft.rfft(steps, size) / steps.sum()
    heights = np.abs(np.append(spectrum, spectrum[-2]))
    peaks = 1 + np.flatnonzero((heights[1:-1] >= heights[:-2]) & (heights[1:-1] > heights[2:]))
    peaks = peaks[(peaks > size / _PITCHES[1]) & (heights[peaks] > _LEAST_PEAK)]
    fits = []
    for peak in peaks[np.argsort(-heights[peaks])[:8]]:
        turn = -float(np.angle(spectrum[peak])) / (2 * np.pi)
        # A pitch below 2 shows at the mirror image of its frequency.
        for pitch, share in (size / peak, turn), (size / (size - peak), -turn):
            if _PITCHES[0] <= pitch <= len(steps) / _LEAST_BLOCKS:
                fits.append(_fitted(steps, pitch, share % 1 * pitch))
    correlation, lattice = max(fits, key=lambda fit: fit[0], default=(0, None))
    return lattice if correlation > _LEAST_CORRELATION else None


def _fitted(steps: Floats, pitch: float, first: float) -> tuple[float, Lattice]:
    """How well a lattice of about this pitch, from the `first` step on, fits; and that lattice."""
    near = np.arange(first, len(steps) - 1, pitch)
    below, above = (np.floor(near + shift).astype(np.intp) for shift in (0.35, 0.65))
    places = np.where(steps[above] > steps[below], above, below)
    is_border = np.zeros(len(steps), bool)
    is_border[places] = True
    on, off = steps[is_border], steps[~is_border]
    if off.mean() >= _MOST_LEAK * on.mean() or np.count_nonzero(on > 0.5) < _LEAST_BLOCKS:
        return 0, Lattice(pitch)
    pitch, first = np.polyfit(np.arange(len(places)), places, 1, w=np.sqrt(steps[places])).tolist()
    start = (first + 1) % pitch - pitch
    lattice = Lattice(round(pitch, 6), 0 if start < 0.5 - pitch else round(start, 4), True)
    # Unless the picture was cropped, it has a whole number of blocks, which is far more exact.
    whole = (len(steps) + 1) / round((len(steps) + 1) / pitch)
    is_whole_border = np.diff((np.arange(len(steps) + 1) + 0.5) // whole) > 0
    if steps[is_whole_border].sum() >= _AS_GOOD * on.sum():
        lattice = Lattice(whole, 0, True)
    # Where the picture is flat, a missing step says nothing against the lattice.
    shows = np.convolve(steps, np.ones(2 * math.ceil(pitch) + 1), "same") > 0.3 * pitch
    return float(np.corrcoef(np.sqrt(steps[shows]), is_border[shows])[0, 1]), lattice
