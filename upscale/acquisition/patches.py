"""What the network sees of a picture: in each small cell, the pixels around its steepest place.

A patch is turned to a standard pose and scaled to a standard contrast. So it does not matter where
the cells fall, and the network need not learn each edge in every place, direction and strength.
"""

import numpy as np

from upscale.acquisition.estimate import ToneFactors
from upscale.core.arrays import Planes, Singles
from upscale.core.jit import compiled, inlined
from upscale.core.levels import WHITE
from upscale.linear.colour import luma_and_chroma

REACH, CELL = 5, 10
_SIDE = 2 * REACH + 1

LUMA = _SIDE**2
"""How many luma values a patch's row begins with. 4x4 pixels of each chroma follow them."""
STATISTICS = LUMA + 32
"""The index at which a patch's statistics begin: the logarithms of the steepness, the contrast, the
roughness, the fine and coarse contrast of chroma, and the gaps between colours; the brightness; and
how near that is to black or white. The ten of `_coarse_statistics` are last."""
FEATURES = STATISTICS + 18


def patches_of(squares: Planes) -> Singles:
    """The network's input: a row for each cell of each square, from grey or RGB of CxNxHxW."""
    planes = luma_and_chroma(squares.clip(0, WHITE))
    cells = (planes.shape[2] - 2 * REACH) // CELL
    patches = np.zeros((planes.shape[1] * cells**2, FEATURES), np.float32)
    _describe(planes, cells, patches)
    sizes = patches[:, STATISTICS : STATISTICS + 6]
    np.log(sizes, out=sizes)
    patches[:, STATISTICS + 8 :] = _coarse_statistics(planes, cells).reshape(10, -1).T
    return patches


def _coarse_statistics(planes: Planes, cells: int) -> Singles:
    """What a patch is too small to show, as logarithms, for each cell of each square: 10xNxHxW.

    Six are the roughness of luma and of chroma in octaves 1 to 3, by the mixed second difference
    (Immerkaer, 1996). Four are luma's shares of curvature by direction, which shake makes uneven.
    """
    step, values = CELL // 2, []

    def in_cells(sizes: Singles) -> Singles:
        means = (np.arange(sizes.shape[-1]) // step == np.arange(cells)[:, None]) / np.float32(step)
        return means @ sizes @ means.T

    def mixed_difference(each: Singles, gap: int, stride: int = 1) -> Singles:
        spans = slice(0, -2 * gap, stride), slice(gap, -gap, stride), slice(2 * gap, None, stride)
        top, middle, bottom = (each[..., span, :] for span in spans)
        down = top + bottom - middle - middle
        left, middle, right = (down[..., span] for span in spans)
        return np.abs(left + right - middle - middle)

    half = _box_sums(planes, 1, stride=2)
    quarter = _box_sums(half, 1)
    for octave, roughness in enumerate(
        (
            in_cells(mixed_difference(half[..., 1:, 1:], 1)),
            in_cells(mixed_difference(quarter, 2)),
            mixed_difference(_box_sums(quarter, 2), 3, step),
        ),
        start=1,
    ):
        roughness *= np.float32(2**octave / 4**octave / 6)
        values += [roughness[0] + 0.1, roughness[1:].sum(axis=0) / 2 + 0.1]

    luma, centre = half[0, :, 1:, 1:], half[0, :, 2:-1, 2:-1]
    ends = np.s_[:-2], np.s_[1:-1], np.s_[2:]
    curvatures = [
        in_cells(np.abs(luma[:, ends[y], ends[x]] + luma[:, ends[2 - y], ends[2 - x]] - 2 * centre))
        + 1
        for y, x in ((0, 0), (0, 1), (0, 2), (1, 0))
    ]
    return np.log([*values, *np.square(curvatures / np.mean(curvatures, axis=0))])


def _box_sums(planes: Planes, gap: int, stride: int = 1) -> Planes:
    """The sums of 2x2 pixels that lie `gap` apart, at every `stride` pixels."""
    rows = planes[..., :-gap:stride, :] + planes[..., gap::stride, :]
    return rows[..., :-gap:stride] + rows[..., gap::stride]


def roughness_by_tone(patches: Singles) -> Singles:
    """How rough a picture's calm patches are in each range of tones, beside all its calm patches.

    It gives six logarithms, for two octaves. `patches` may be those of a stack of pictures.
    """
    levels = 64 * (patches[..., STATISTICS + 6, None] + 2)
    is_unclipped = np.abs(levels - WHITE / 2) < 122
    ranges = is_unclipped & (np.digitize(levels, ToneFactors.limits()) == np.arange(3))
    calm = np.exp(-2 * patches[..., [STATISTICS + 2, STATISTICS + 8]])
    sums = ranges.swapaxes(-1, -2).astype(np.float32) @ calm + np.float32(1e-6)
    counts = ranges.sum(axis=-2, dtype=np.float32)[..., None] + np.float32(1e-6)
    usual = sums.sum(axis=-2, keepdims=True) / counts.sum(axis=-2, keepdims=True)
    prior = 0.03 * patches.shape[-2]  # A range with few patches counts as usual.
    return -np.log((sums / usual + prior) / (counts + prior)).reshape(*patches.shape[:-2], 6) / 2


def with_ranks(patches: Singles) -> Singles:
    """The patches with one more column: each one's rank in steepness, from -1.5 to 1.5."""
    ranks = np.empty(len(patches), np.float32)
    ranks[np.argsort(patches[:, STATISTICS], kind="stable")] = np.linspace(-1.5, 1.5, len(ranks))
    return np.column_stack([patches, ranks])


@compiled
def _describe(planes: Planes, cells: int, patches: Singles) -> None:
    side, size = planes.shape[3], planes[0].size
    flat, buffer = planes.reshape(planes.size), np.empty(16, np.float32)
    for number, patch in enumerate(patches):
        square, cell = divmod(number, cells * cells)
        top, left = REACH + cell // cells * CELL, REACH + cell % cells * CELL
        centre = _steepest(flat, (square * side + top) * side + left, side)
        down, across = (
            flat[centre + side] - flat[centre - side],
            flat[centre + 1] - flat[centre - 1],
        )
        # Flip and transpose, so that the patch rises to the right, and less steeply downwards.
        row_step, step = side if down >= 0 else -side, 1 if across >= 0 else -1
        if abs(down) > abs(across):
            row_step, step = step, row_step
        _gather(flat, centre - REACH * (row_step + step), row_step, step, _SIDE, patch)
        level, variance = _subtract_mean(patch[:LUMA])
        fine = coarse = np.float32(0)
        for plane in range(1, len(planes)):
            chroma, at = patch[LUMA + 16 * (plane - 1) :][:16], centre + plane * size
            _gather(flat, at - row_step - step, row_step, step, 4, chroma)
            _gather(flat, at - 4 * (row_step + step), 4 * row_step, 4 * step, 3, buffer)
            fine += _subtract_mean(chroma)[1] / 2
            coarse += _subtract_mean(buffer[:9])[1] / 2
        contrast, colour = np.sqrt(variance) + 0.3, np.sqrt(fine) + 0.2
        sizes = patch[STATISTICS:]
        sizes[0], sizes[1] = (np.hypot(down, across) + 0.5) / 16, contrast / 8
        sizes[2], sizes[3] = _roughness(patch) / 6 + 0.1, colour / 2
        sizes[4], sizes[5] = np.sqrt(coarse) / 4 + 0.05, _colour_gaps(patch, buffer) / 2 + 0.25
        sizes[6], sizes[7] = level / 64 - 2, max(abs(float(level) - 128) - 100, 0) / 14
        for k in range(LUMA):
            patch[k] /= np.float32(contrast)
        for k in range(LUMA, STATISTICS):
            patch[k] /= np.float32(colour)


@inlined
def _steepest(flat: Singles, corner: int, side: int) -> int:
    best, found = np.float32(-1), corner
    for y in range(CELL):
        for at in range(corner + y * side, corner + y * side + CELL):
            down = flat[np.uintp(at + side)] - flat[np.uintp(at - side)]
            across = flat[np.uintp(at + 1)] - flat[np.uintp(at - 1)]
            power = down * down + across * across
            found, best = at if power > best else found, max(power, best)
    return found


@inlined
def _gather(
    flat: Singles, corner: int, row_step: int, step: int, side: int, values: Singles
) -> None:
    for y in range(side):
        for x in range(side):
            values[np.uintp(y * side + x)] = flat[np.uintp(corner + y * row_step + x * step)]


@inlined
def _subtract_mean(values: Singles) -> tuple[np.float32, np.float32]:
    """Subtract the mean from `values` in place. Return that mean, and their variance."""
    mean = power = np.float32(0)
    for k in range(len(values)):
        mean += values[k]
    mean /= np.float32(len(values))
    for k in range(len(values)):
        values[k] -= mean
        power += values[k] * values[k]
    return mean, power / np.float32(len(values))


@inlined
def _roughness(patch: Singles) -> np.float32:
    """The mean size of the mixed second difference, which no upright or level edge adds to."""
    total, two = np.float32(0), np.float32(2)
    for y in range(_SIDE - 2):
        above, row, below = patch[y * _SIDE :], patch[(y + 1) * _SIDE :], patch[(y + 2) * _SIDE :]
        for x in range(_SIDE - 2):
            left, right = (
                above[x] - two * row[x] + below[x],
                above[x + 2] - two * row[x + 2] + below[x + 2],
            )
            total += abs(left + right - two * (above[x + 1] - two * row[x + 1] + below[x + 1]))
    return total / np.float32((_SIDE - 2) ** 2)


@inlined
def _colour_gaps(patch: Singles, luma: Singles) -> np.float32:
    """The mean distance from each of the middle 4x4 colours to its nearest. A palette gives 0."""
    _gather(patch, (REACH - 1) * (_SIDE + 1), _SIDE, 1, 4, luma)
    red, blue, total = patch[LUMA:], patch[LUMA + 16 :], np.float32(0)
    for pixel in range(16):
        least = np.float32(1e3)
        for k in range(16):
            gap = abs(luma[k] - luma[pixel]) + abs(red[k] - red[pixel]) + abs(blue[k] - blue[pixel])
            least = min(least, gap + np.float32(1e3) * (k == pixel))
        total += np.sqrt(least)
    return (total / np.float32(16)) ** 2
