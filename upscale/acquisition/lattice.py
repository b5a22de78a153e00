"""The native pixel grid of a picture that was enlarged before, and finding it if it has blocks."""

import math
from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Floats, Indices, Pixels
from upscale.core.grid import Axis

_SAMPLED_LINES = 40
"""How many rows are read to find the blocks along the rows, and likewise for the columns."""
_PITCHES = 1.3, 17
_LEAST_BLOCKS = 10

# Chosen on training photos that were enlarged in blocks and then compressed, and on others.
_LEAST_PEAK, _LEAST_CORRELATION, _MOST_LEAK = 0.25, 0.75, 0.4
_WHOLE_COUNT_SCORE = 0.96
"""A whole number of blocks is preferred if its borders have this share of the best fit's steps.
Programs differ in where they put a border that runs through a pixel's very middle."""


@dataclass(frozen=True)
class Lattice:
    """Where the native pixels of an enlarged picture lie, along one axis."""

    pitch: float
    """The width of a native pixel, in the picture's pixels."""
    start: float = 0
    """Where the first native pixel begins: at 0, or before it if the picture was cropped."""
    is_blocks: bool = False
    """Whether each native pixel was repeated, and not interpolated."""

    def native_axis(self, first: int, count: int) -> Axis:
        """The native pixels under `count` pixels from `first` on. They begin at a multiple of 4."""
        begin, end = ((edge - self.start) / self.pitch for edge in (first, first + count))
        skipped = math.floor(begin + 1e-6) // 4 * 4
        last = max(math.ceil(end - 0.5 / self.pitch), skipped + 1)  # A sliver has no pixel.
        return Axis(last - skipped, count, self.pitch, round(begin - skipped, 11))

    def centre_pixels(self, length: int) -> Indices:
        """The index of the picture's pixel at the centre of each native pixel."""
        centres = self.native_axis(0, length).coarse_centres()
        return np.rint(centres).astype(np.intp).clip(0, length - 1)


Lattices = tuple[Lattice, Lattice]
"""A picture's native grid: its lattice down the rows, and that across the columns."""


def find_blocks(image: Pixels) -> Lattices | None:
    """The blocks of an HxWxC picture that was enlarged by repeating pixels, if it was."""
    plane = image[..., 1 if image.shape[2] >= 3 else 0]
    across = _blocks_along(plane)
    down = _blocks_along(plane.T) if across else None
    return (down, across) if down and across else None


def _blocks_along(plane: Pixels) -> Lattice | None:
    """Find blocks along the rows: steps at a fixed pitch, with next to nothing between them."""
    if plane.shape[1] < 2 * _LEAST_BLOCKS:
        return None
    lines = plane[:: 1 + len(plane) // _SAMPLED_LINES].astype(float)
    steps = np.abs(np.diff(lines)).mean(axis=0)
    local_mean = np.convolve(steps, np.ones(_PITCHES[1]) / _PITCHES[1], "same")
    if not local_mean.any():
        return None
    steps /= local_mean + 0.1 * local_mean.mean()
    size = 16 << len(steps).bit_length()
    spectrum = np.fft.rfft(steps, size) / steps.sum()
    heights = np.abs(np.append(spectrum, spectrum[-2]))
    peaks = 1 + np.flatnonzero((heights[1:-1] >= heights[:-2]) & (heights[1:-1] > heights[2:]))
    peaks = peaks[(peaks > size / _PITCHES[1]) & (heights[peaks] > _LEAST_PEAK)]
    fits = []
    for peak in peaks[np.argsort(-heights[peaks])[:8]]:
        phase = -float(np.angle(spectrum[peak])) / (2 * np.pi)
        # A pitch below 2 shows at the mirror image of its frequency.
        for pitch, offset in (size / peak, phase), (size / (size - peak), -phase):
            if _PITCHES[0] <= pitch <= len(steps) / _LEAST_BLOCKS:
                fits.append(_fit_lattice(steps, pitch, offset % 1 * pitch))
    correlation, lattice = max(fits, key=lambda fit: fit[0], default=(0, None))
    return lattice if correlation > _LEAST_CORRELATION else None


def _fit_lattice(steps: Floats, pitch: float, first: float) -> tuple[float, Lattice]:
    """Fit a lattice of about this `pitch` from the `first` step on. Return its score, and it."""
    expected = np.arange(first, len(steps) - 1, pitch)
    below, above = (np.floor(expected + shift).astype(np.intp) for shift in (0.35, 0.65))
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
    if steps[is_whole_border].sum() >= _WHOLE_COUNT_SCORE * on.sum():
        lattice = Lattice(whole, 0, True)
    # Where the picture is flat, a missing step says nothing against the lattice.
    is_textured = np.convolve(steps, np.ones(2 * math.ceil(pitch) + 1), "same") > 0.3 * pitch
    return float(np.corrcoef(np.sqrt(steps[is_textured]), is_border[is_textured])[0, 1]), lattice
