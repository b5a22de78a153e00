"""The size that is asked for, as a rule that serves images of any size."""

import re
from dataclasses import dataclass

from upscale.errors import UpscaleError
from upscale.grid import Scale, Size, checked_size, factors, scaled_size


@dataclass(frozen=True)
class Factor:
    across: float
    down: float

    def applied(self, size: Size) -> Size:
        return scaled_size(size, (self.across, self.down))

    @property
    def label(self) -> str:
        """What a result's name ends with."""
        return f"x{self.across:g}" + (f"x{self.down:g}" if self.down != self.across else "")


@dataclass(frozen=True)
class Box:
    """A size to fit inside with the aspect kept, or to fill exactly. A side of 0 is free."""

    width: int
    height: int
    exact: bool = False

    def applied(self, size: Size) -> Size:
        if self.exact:
            return self.width, self.height
        bounds = zip((self.width, self.height), size, strict=True)
        return scaled_size(size, min(bound / side for bound, side in bounds if bound))

    @property
    def label(self) -> str:
        return f"{self.width or ''}x{self.height or ''}"


Sizing = Factor | Box


def parse_box(text: str) -> Box:
    """ImageMagick's `1920x1080`, `1920x`, `x1080` and `1920x1080!`."""
    side = r"([1-9]\d{0,9})?"
    match = re.fullmatch(f"{side}(?:[x\N{MULTIPLICATION SIGN}]{side})?(!?)", text.strip().lower())
    if not match or not (all if match[3] else any)(match.group(1, 2)):
        raise UpscaleError(f"{text!r} is not a size such as 1920x1080, 1920x, x1080 or 1920x1080!")
    return Box(int(match[1] or 0), int(match[2] or 0), exact=bool(match[3]))


def sizing_of(scale: Scale | None, size: Size | str | None) -> Sizing:
    """A pair is an exact size, and text is a box. With neither factor nor size, twice as large."""
    if size is None:
        return Factor(*factors(2 if scale is None else scale))
    if scale is not None:
        raise UpscaleError("give a factor or a size, not both")
    return parse_box(size) if isinstance(size, str) else Box(*checked_size(size), exact=True)
