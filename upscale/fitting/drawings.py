"""Drawn pictures to fit on: shapes, facades, gratings, text and cartoons.

A hundred photos hold few long straight edges and little print. Drawings supply them.
"""

import string
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Singles
from upscale.fitting.random_choices import Random

Paper = NDArray[np.uint8]
"""An HxWx3 image that is being drawn on."""

_OVERSAMPLING = 3
_LETTERS = np.array(list(string.ascii_lowercase * 4 + string.printable[:94] + " " * 30))
_FONTS = (
    cv2.FONT_HERSHEY_SIMPLEX,
    cv2.FONT_HERSHEY_DUPLEX,
    cv2.FONT_HERSHEY_COMPLEX,
    cv2.FONT_HERSHEY_TRIPLEX,
    cv2.FONT_HERSHEY_SIMPLEX | cv2.FONT_ITALIC,
)


def drawn_picture(side: int, random: Random) -> Singles:
    """A square RGB picture from 0 to 255, of things drawn and then seen through a sharp lens."""
    if random.random() < 0.08:
        return _waves(side, random)
    paper = np.full((side * _OVERSAMPLING,) * 2 + (3,), random.integers(256), np.uint8)
    colour = _palette(random)
    kind = random.random()
    _add_shapes(paper, colour, int(random.integers(100, 700) if kind < 0.5 else 30), random)
    if 0.5 <= kind < 0.85:
        _add_facades(paper, colour, random)
    if kind >= 0.85:
        _add_text(paper, colour, (14 * _OVERSAMPLING, 90 * _OVERSAMPLING), random)
    # A lens blurs light, which is about the square of the encoded value. Software blurs values.
    power = 2 if random.random() < 0.6 else 1
    light = cv2.resize(paper.astype(np.float32) ** power, (side, side), None, 0, 0, cv2.INTER_AREA)
    return np.asarray(cv2.GaussianBlur(light, (0, 0), random.uniform(0.3, 1)) ** (1 / power))


def screenshot(side: int, random: Random) -> Paper:
    """A square of panels, rules, shapes and text. Straight edges fall on every eighth pixel."""
    ground = (255,) * 3 if random.random() < 0.5 else _palette(random)()
    paper = np.full((side, side, 3), ground, np.uint8)
    colour = _palette(random)
    for _ in range(random.integers(8)):
        left, top, width, height = (8 * random.integers(side // 8, size=4)).tolist()
        if random.random() < 0.5:
            width, height = (8, height) if random.random() < 0.5 else (width, 8)
        paper[top : top + height, left : left + width] = colour()
    if random.random() < 0.4:
        _add_shapes(paper, colour, int(random.integers(3, 25)), random)
    ink = (0,) * 3 if random.random() < 0.4 else colour()
    _add_text(paper, lambda: ink if random.random() < 0.7 else colour(), (50, 190), random)
    return paper


def cartoon(side: int, random: Random) -> Paper:
    """A square of flat and shaded blobs, mostly outlined in ink, and of strokes that taper."""
    colour = _palette(random)
    paper = np.full((side, side, 3), colour(), np.uint8)
    ink, pen = tuple(random.integers(60, size=3).tolist()), np.exp(random.uniform(1.3, 3))
    is_inked = random.random() < 0.8
    for size in np.sort(np.exp(random.uniform(3.3, 6.3, random.integers(25, 110))))[::-1]:
        turns = np.arange(1, random.integers(3, 9)) * np.linspace(0, 2 * np.pi, 200)[:, None]
        waves = (
            random.normal(0, 1, (2, turns.shape[1], 2))
            / np.arange(1, turns.shape[1] + 1)[:, None] ** 1.7
        )
        curve = (
            random.uniform(0, side, 2)
            + size * (np.cos(turns) @ waves[0] + np.sin(turns) @ waves[1]) / 2
        )
        points, width = (16 * curve).astype(np.int32), pen * random.uniform(0.6, 1.4)
        if random.random() < 0.3:
            for k in range(60):
                thickness = 1 + round(width * np.sin(np.pi * k / 60))
                cv2.line(paper, points[k].tolist(), points[k + 1].tolist(), ink, thickness, shift=4)
            continue
        cv2.fillPoly(paper, [points], colour(), shift=4)
        if is_inked and random.random() < 0.75:
            cv2.polylines(paper, [points], True, ink, round(width), shift=4)
    return _shaded(paper, random)


def traced(photo: Paper, side: int, random: Random) -> Paper:
    """A cartoon with a photo's shapes: a few flat colours, and ink along some of their borders."""
    smooth = cv2.GaussianBlur(cv2.medianBlur(photo, 5), (0, 0), random.uniform(1, 2.5))
    colours = smooth.reshape(-1, 3)[random.integers(smooth.size // 3, size=random.integers(4, 12))]
    fields = np.abs(smooth[..., None, :] - colours.astype(np.float32)).sum(axis=3)
    nearest = cv2.resize(fields, (side, side)).argmin(axis=2)
    colours = (colours + random.normal(20, 35, colours.shape)).clip(0, 255).astype(np.uint8)
    paper, pen = colours[nearest], int(random.integers(3, 13))
    inked = (random.integers(3, size=len(colours)).astype(np.uint8))[nearest]
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (pen, pen))
    paper[cv2.morphologyEx(inked, cv2.MORPH_GRADIENT, disc) > 0] //= int(random.integers(2, 9))
    return _shaded(paper, random)


def _shaded(paper: Paper, random: Random) -> Paper:
    if random.random() < 0.4:
        return paper
    light = random.uniform(random.uniform(0.4, 0.9), 1, (random.integers(4, 24),) * 2 + (1,))
    shades = cv2.resize((255 * light).astype(np.uint8).repeat(3, axis=2), paper.shape[:2])
    return np.asarray(cv2.multiply(paper, shades, scale=1 / 255), np.uint8)


def _palette(random: Random) -> Callable[[], tuple[int, ...]]:
    """Random colours of one contrast and saturation."""
    middle, contrast = random.uniform(70, 180), random.uniform(20, 110)
    saturation = random.uniform(0, 70)

    def colour() -> tuple[int, ...]:
        levels = random.normal(middle, contrast) + random.normal(0, saturation, 3)
        return tuple(levels.clip(0, 255).astype(int).tolist())

    return colour


def _fill(paper: Paper, corners: NDArray[Any], colour: tuple[int, ...]) -> None:
    cv2.fillConvexPoly(paper, (corners * 16).astype(np.int32), colour, shift=4)


def _add_shapes(
    paper: Paper, colour: Callable[[], tuple[int, ...]], count: int, random: Random
) -> None:
    """Discs, arcs, boxes and rows of bars that hide one another."""
    upright = random.uniform(0, 180) if random.random() < 0.5 else random.normal(0, 8)
    for _ in range(count):
        centre, size = random.uniform(0, len(paper), 2), np.exp(random.uniform(2.7, 6.3, 2))
        kind, shade = random.random(), colour()
        if kind < 0.5:
            axes, angle = (size / 2).astype(int).tolist(), random.uniform(0, 180)
            thickness = -1 if kind < 0.3 else int(random.integers(3, 20))
            arc = 360 if kind < 0.3 else random.uniform(60, 360)
            cv2.ellipse(paper, centre.astype(int).tolist(), axes, angle, 0, arc, shade, thickness)
            continue
        angle, bars = upright + 90 * random.integers(2) + random.normal(0, 3), 1
        if kind > 0.85:
            size, bars = np.array([size.max(), random.uniform(3, 20)]), int(random.integers(1, 14))
        pitch = max(size[1] + random.uniform(6, 45), 20)
        step = pitch * np.array([-np.sin(np.radians(angle)), np.cos(np.radians(angle))])
        for bar in range(bars):
            _fill(
                paper, cv2.boxPoints(((centre + bar * step).tolist(), size.tolist(), angle)), shade
            )


def _add_facades(paper: Paper, colour: Callable[[], tuple[int, ...]], random: Random) -> None:
    """Walls in perspective, each with bands, mullions and rows of windows."""
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)
    for _ in range(random.integers(5, 12)):
        size = random.uniform(0.35, 0.9, 2) * len(paper)
        corners = (square - 0.5 + random.normal(0, 0.07, (4, 2))) * size
        corners += random.uniform(0, len(paper), 2)
        view = cv2.getPerspectiveTransform(square, corners.astype(np.float32))
        _fill(paper, corners, colour())
        counts = np.maximum(size / np.exp(random.uniform(2.9, 5.2, 2)), 1).astype(int)
        for _ in range(random.integers(2, 6)):
            repeats = counts * random.choice([[1, 1], [1, 0], [0, 1]], p=[0.2, 0.4, 0.4])
            share = np.where(repeats, random.uniform(0.08, 0.7, 2), 1)
            start, repeats = random.uniform(0, 1 - share), np.maximum(repeats, 1)
            cells = np.indices(repeats).reshape(2, -1).T[:, None]
            quads = (cells + start + square * share) / repeats
            shade = colour()
            for quad in cv2.perspectiveTransform(quads.reshape(1, -1, 2), view).reshape(-1, 4, 2):
                _fill(paper, quad, shade)


def _add_text(
    paper: Paper, colour: Callable[[], tuple[int, ...]], heights: tuple[int, int], random: Random
) -> None:
    """Lines of random letters, whose capitals are between two `heights` tall."""
    baseline = 0
    while baseline < len(paper):
        height = round(np.exp(random.uniform(*np.log(heights))))
        font, weight = _FONTS[random.integers(len(_FONTS))], 1 + (random.random() < 0.15)
        scale = cv2.getFontScaleFromHeight(font, height, weight)
        baseline += round(height * random.uniform(1.1, 1.8))
        text = "".join(random.choice(_LETTERS, 3 * len(paper) // height))
        line = np.zeros((2 * height, len(paper)), np.uint8)
        cv2.putText(line, text, (-height, 3 * height // 2), font, scale, 255, weight)
        # OpenCV's fonts come in few weights, so strokes are thickened or thinned afterwards.
        line = cv2.blur(line, (1 + height // 12,) * 2)
        inked = line > random.uniform(0.25, 0.75) * line.max()
        rows = paper[max(baseline - 3 * height // 2, 0) :][: len(line)]
        cv2.copyTo(np.full_like(rows, colour()), inked[: len(rows)].view(np.uint8), rows)


def _waves(side: int, random: Random) -> Singles:
    """Curved gratings whose frequency drifts, as on cloth and in test charts."""
    y, x = np.mgrid[:side, :side] - random.uniform(0, side, (2, 1, 1))
    phase = random.uniform(0.3, 1) * x**2 + random.uniform(-1, 1) * y**2 + random.normal() * x * y
    phase *= random.uniform(0.7, 1.5) / np.hypot(*np.gradient(phase)).max()
    waves = 128 + random.uniform(10, 125) * np.cos(phase)
    return np.repeat(waves[..., None], 3, axis=2).astype(np.float32)
