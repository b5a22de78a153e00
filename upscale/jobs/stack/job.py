"""A stack that has been planned: for each tile, one frame's plan, the merge, and the rest."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from upscale.acquisition import Acquisition, as_declared, with_estimates
from upscale.config import Config
from upscale.core.arrays import Pixels, Plane, Planes
from upscale.core.geometry import Geometry
from upscale.core.grid import Axis, Window, doubling, resampled
from upscale.core.sensor import LANCZOS, Sensor
from upscale.jobs.job import Input, Job
from upscale.jobs.reading import reader
from upscale.jobs.resize import grid_for
from upscale.jobs.stack.burst import Burst
from upscale.jobs.stack.merging import Merged, Merger
from upscale.jobs.stack.misfit import Errors
from upscale.jobs.uncertainty import Uncertainty
from upscale.learned.octaves import enlarged, halved
from upscale.linear.colour import from_luma_chroma, to_luma_chroma
from upscale.linear.resample import gaussian, measurement, regrid, smooth
from upscale.plan.planning import (
    Plan,
    make_plan,
    mottle_removal,
    plan_after_doubling,
    restoring_bank,
)
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import keys_used
from upscale.plan.tiles import Tile, cut_tiles
from upscale.plan.unused import unused_keys

_TILE = 256
"""The longest side of a tile, in input pixels. Larger normal equations fall out of the cache."""

_MARGIN = 12
"""A tile's least margin, in input pixels. Further samples change few pixels by over two levels."""

# Chosen on bursts simulated from training photos.
_ENOUGH_SUPPORT, _ENOUGH_NOVELTY = 0.5, 0.6
"""The support and novelty, in frames, below which the result turns into what one frame gives."""
_FACTORS, _LEAST_WIDTHS = (2, 4, 8), (0.35, 0.45, 0.7)
"""The share of one frame's uncertainty that any number of frames leaves, at some factors."""


def merger_for(
    burst: Burst, acquisition: Acquisition, config: Config, model_error: float = 0
) -> Merger:
    sensors, bank = StageSensors(acquisition, config), restoring_bank(config)
    footprint = sensors.footprint.model_copy(update={"sharpening": None})
    is_undone = config.learned or config.local or config.initial.deblur
    return Merger(
        burst.frames,
        footprint if is_undone else Sensor(shape="point"),
        Errors(max(acquisition.noise, acquisition.quantisation_error), model_error),
        acquisition.compression.subsampling if acquisition.compression else (1, 1),
        config.stack.rounds,
        bank.denoiser if bank else None,
        config.denoise,
    )


class StackJob(Job):
    """The job of merging frames at twice their size, and enlarging on by the config's usual stages.

    A pixel's footprint passes next to nothing that a finer grid could hold.
    """

    def __init__(
        self,
        inputs: Input,
        geometry: Geometry,
        config: Config,
        burst: Burst,
        acquisition: Acquisition,
        model_error: float,
    ) -> None:
        super().__init__(inputs, geometry, config)
        self.acquisition, self._reference = acquisition, burst.frames[0]
        self._levels = levels = self._reference.levels
        self._grid = grid_for(
            self._reference.pixels.shape[:2], geometry.target[::-1], config.sensor
        )
        self._footprint = StageSensors(acquisition, config).footprint
        self._merge = merger_for(burst, acquisition, config, model_error)

        # Sharpness and crispness are applied last, or the samples would take them back.
        plain = config.model_copy(update={"sharpness": 1.0, "crispness": 0.0})
        self._alone = make_plan(plain, acquisition, (2, 2), levels)
        self._averaged = make_plan(
            plain.model_copy(update={"denoise": 1.0}),
            acquisition.without_degradation(),
            (2, 2),
            levels,
        )
        self._read = reader(self._reference.pixels, levels, self._alone.mottle)
        averaged = {"denoise": config.denoise / math.sqrt(len(burst.frames))}
        left = StageSensors(acquisition, config.model_copy(update=averaged))
        self._mottle = mottle_removal(left, levels)
        self._rest = self._plan_rest()
        later = self._rest.stages if self._rest else ()
        self.stages = tuple(map(str, (*self._alone.steps, self._merge, *later)))
        self.unused_keys = unused_keys(config, (*self._alone.uses, *keys_used(later), *Merger.uses))

    def _plan_rest(self) -> Plan | None:
        """The plan from the merge to the result, or None if they are the same."""
        config, rest = self.config, (self._grid[0].factor / 2, self._grid[1].factor / 2)
        if config.crispness and config.learned and min(rest) >= 0.5:
            sensors = StageSensors(self.acquisition.without_degradation(), config)
            return plan_after_doubling(sensors, rest, self._levels)
        if rest != (1, 1):
            # A merge is as crisp as a reduction by Lanczos.
            later, sensor = config.model_copy(update={"denoise": 1.0}), LANCZOS
        elif config.sharpness != 1 or any(config.sensor.offset):
            later, sensor = Config(sharpness=config.sharpness), Sensor(shape="point")
        else:
            return None
        return make_plan(later, as_declared(sensor, self.acquisition.values), rest, self._levels)

    def tiles(self, window: Window | None = None) -> Sequence[Tile]:
        margin = max(_MARGIN, self._alone.margin, self._rest.margin if self._rest else 0)
        return cut_tiles(self._grid, min(self.config.tile, _TILE), margin, window)

    def run(self, tile: Tile, result: Pixels, place: Window, half_width: Plane | None) -> None:
        coarse = self._read(tile.source)
        alone = to_luma_chroma(self._alone(coarse, doubling(coarse.shape[1:])))
        merged = self._merged(tile, alone)
        fine = from_luma_chroma(self._without_mottle(self._best_of(alone, merged)))
        if self._rest:
            fine = self._rest(fine, resampled(tile.working, fine.shape[1:]))
        if half_width is not None:
            half_width[place] = self._half_width(tile, coarse, fine, merged)
        self._levels.write(*tile.finish(fine), result, place)

    def _merged(self, tile: Tile, alone: Planes) -> Merged:
        """Merge a tile, starting from the reference's own enlargement, `alone`.

        A camera's sharpening would widen the PSF in every step. So it is put into the luma that the
        merge starts from, and taken out of what comes back.
        """
        amount = np.float32(self._footprint.sharpening or 0)
        if not amount:
            return self._merge(tile.source, alone)
        mask, start = gaussian(2 * self._footprint.sharpening_radius), alone.copy()
        start[0] += amount * (alone[0] - smooth(alone[0], mask))
        merged = self._merge(tile.source, start)
        plain = change = merged.planes[0] - start[0]
        for _ in range(3):
            plain = (change + amount * smooth(plain, mask)) / (1 + amount)
        merged.planes[0] = alone[0] + plain
        return merged

    def _best_of(self, alone: Planes, merged: Merged) -> Planes:
        """Take the merge where frames brought new samples, and single-frame classes elsewhere.

        The classes enlarge the average of the frames, or the reference where no other frame counts.
        """
        new = np.minimum(merged.novelty / np.float32(_ENOUGH_NOVELTY), 1)
        averaged = np.minimum(merged.support / np.float32(_ENOUGH_SUPPORT), 1) * (1 - new)
        planes = alone + new * (merged.planes - alone)
        if averaged.max() > 0.02:
            grid = doubling([side // 2 for side in alone.shape[1:]])
            average = from_luma_chroma(measurement(self._footprint, grid)(merged.planes))
            planes += averaged * (to_luma_chroma(self._averaged(average, grid)) - alone)
        return planes

    def _without_mottle(self, planes: Planes) -> Planes:
        """Clean the coarse octaves of a merge, in place. Its own denoiser sees only the finest."""
        if self._mottle:
            colours = planes[: self._levels.colours]
            change = self._mottle.change(halved(halved(colours)), self._levels.bounds)
            down, across = map(Axis, change.shape[1:], planes.shape[1:], (4, 4))
            colours += enlarged(change, (down, across))
        return planes

    def _half_width(self, tile: Tile, coarse: Planes, fine: Planes, merged: Merged) -> Plane:
        plan = replace(self._alone, is_adaptive=True)
        # The frames average the noise out, so it hides no detail.
        acquisition = with_estimates(self.acquisition, noise=None)
        single = Uncertainty(plan, acquisition, self._levels, bool(self.config.learned))
        factor = math.sqrt(self._grid[0].factor * self._grid[1].factor)
        least = float(np.interp(factor, _FACTORS, _LEAST_WIDTHS))
        agreeing = merged.novelty + np.float32(0.1) * merged.support
        left = np.sqrt(least**2 + (1 - least**2) / (1 + np.float32(0.6) * agreeing))
        (left,), core = tile.finish(regrid(left, tile.working)[None])
        return np.asarray(single(tile, coarse, fine) * left[core].clip(0, 1), np.float32)
