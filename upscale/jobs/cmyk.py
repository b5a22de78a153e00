"""CMYK as two jobs: one on the inverted C, M and Y as if they were RGB, and one on inverted K."""

from collections.abc import Sequence
from dataclasses import replace

from upscale.core.arrays import Pixels, Plane
from upscale.core.grid import Window
from upscale.files.conversions import white_of
from upscale.jobs.driver import relative_to, render
from upscale.jobs.job import Input, Job, JobTile, Workers


class CmykJob(Job):
    """Joins the jobs for CMY and for K. Its tiles, acquisition and uncertainty are those of CMY."""

    def __init__(self, inputs: Input, colours: Job, black: Job) -> None:
        super().__init__(
            replace(inputs, reference=colours.reference), colours.geometry, colours.config
        )
        self._colours, self._black = colours, black
        for name in "acquisition", "stages", "unused_keys", "notes", "left_out", "share_left":
            setattr(self, name, getattr(colours, name))

    @staticmethod
    def split(inputs: Input) -> tuple[Input, Input]:
        colours, black = (
            replace(
                inputs, frames=tuple(_inverse(x[..., part]) for x in inputs.frames), is_cmyk=False
            )
            for part in (slice(3), slice(3, 4))
        )
        return colours, black

    def tiles(self, window: Window | None = None) -> Sequence[JobTile]:
        return self._colours.tiles(window)

    def run(self, tile: JobTile, result: Pixels, place: Window, half_width: Plane | None) -> None:
        colours, all_of_it = self._colours.empty(tile.target), relative_to(tile.target, tile.target)
        self._colours.run(
            tile, colours, all_of_it, None if half_width is None else half_width[place]
        )
        result[place][..., :3] = _inverse(colours)
        result[place][..., 3:] = _inverse(render(self._black, Workers(1), tile.target).pixels)


def _inverse(pixels: Pixels) -> Pixels:
    return pixels.dtype.type(white_of(pixels.dtype)) - pixels
