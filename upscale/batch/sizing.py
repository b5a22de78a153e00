"""`--scale`, `--size` and `--frames`, as rules that apply to an input of any size or length."""

import re
from typing import NamedTuple

from upscale.core.errors import ConfigError, UpscaleError
from upscale.core.grid import Extent, Scale, Size, checked_size, factors, scaled_size


class Factor(NamedTuple):
    across: float
    down: float

    def result_size(self, size: Extent) -> Size:
        return scaled_size(size, (self.across, self.down))

    @property
    def label(self) -> str:
        """The suffix of a result's default name, such as `x2`."""
        return f"x{self.across:g}" + (f"x{self.down:g}" if self.down != self.across else "")


class Dimensions(NamedTuple):
    """A box to fit inside or cover with the aspect kept, or fill exactly. A side of 0 is free."""

    width: int
    height: int
    exact: bool = False
    enlarge_only: bool = False
    covers: bool = False

    def result_size(self, size: Extent) -> Size:
        if self.exact:
            least = scaled_size(size, 1) if self.enlarge_only else (1, 1)
            return max(self.width, least[0]), max(self.height, least[1])
        bounds = zip((self.width, self.height), size, strict=True)
        factor = (max if self.covers else min)(bound / side for bound, side in bounds if bound)
        return scaled_size(size, max(factor, 1) if self.enlarge_only else factor)

    @property
    def label(self) -> str:
        return f"{self.width or ''}x{self.height or ''}"


Sizing = Factor | Dimensions

DEFAULT_SIZING = Factor(2, 2)


def parse_dimensions(text: str) -> Dimensions:
    """Parse a size as ImageMagick does: `1920x1080`, `1920x` or `x1080`.

    After it, `!` means exactly that size, `^` to cover it, and `<` never to reduce.
    """
    side = r"([1-9]\d{0,9})?"
    pattern = f"{side}(?:[x\N{MULTIPLICATION SIGN}]{side})?([!^]?<?|<[!^])"
    match = re.fullmatch(pattern, text.strip().lower())
    if not match or not (all if "!" in match[3] else any)(match.group(1, 2)):
        raise UpscaleError(
            f"{text!r} is not a size such as 1920x1080, 1920x, x1080, 1920x1080!, 1920x1080^ "
            "or 1920x1080<"
        )
    width, height, covers = int(match[1] or 0), int(match[2] or 0), "^" in match[3]
    if covers:  # As in ImageMagick, one side stands for both, and so sets the shortest.
        width, height = width or height, height or width
    return Dimensions(width, height, "!" in match[3], "<" in match[3], covers)


def sizing_of(scale: Scale | None, size: Size | str | None) -> Sizing:
    """The rule for a factor or a size, by default x2. A pair is exact; text is as for `--size`."""
    if size is None:
        return DEFAULT_SIZING if scale is None else Factor(*factors(scale))
    if scale is not None:
        raise UpscaleError("give a factor or a size, not both")
    if isinstance(size, str):
        return parse_dimensions(size)
    return Dimensions(*checked_size(size), exact=True)


def frames_within(frames: slice | None, count: int) -> range:
    """The frame numbers that `--frames` selects out of `count`. Raises if it selects none."""
    numbers = range(count)[frames or slice(None)]
    if frames and not numbers:
        asked = ":".join("" if end is None else str(end) for end in (frames.start, frames.stop))
        raise ConfigError(f"the range {asked} holds no frame; there are 0:{count}")
    return numbers
