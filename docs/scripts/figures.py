"""What the manual's pictures share: labelled panels, side by side and pixel for pixel."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

IMAGES = Path(__file__).resolve().parents[1] / "images"

_GAP = 6
_CAPTION = 30


def save_panels(name: str, *rows: Mapping[str, NDArray[np.uint8]], zoom: int = 1) -> None:
    """Write docs/images/`name`. Each row maps captions to panels, all of one size."""
    height, width = (side * zoom for side in next(iter(rows[0].values())).shape[:2])
    step_x, step_y = width + _GAP, height + _CAPTION
    sheet = Image.new("RGB", (len(rows[0]) * step_x - _GAP, len(rows) * step_y), "#1c1c1c")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for row, panels in enumerate(rows):
        for column, (caption, pixels) in enumerate(panels.items()):
            left, top = column * step_x, row * step_y
            pen.text((left + 8, top + _CAPTION // 2), caption, "white", font, anchor="lm")
            panel = Image.fromarray(pixels).resize((width, height), Image.Resampling.NEAREST)
            sheet.paste(panel, (left, top + _CAPTION))
    IMAGES.mkdir(exist_ok=True)
    sheet.save(IMAGES / name, optimize=True, quality=92, subsampling=0)
