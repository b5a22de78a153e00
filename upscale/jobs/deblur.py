"""Enlarging a photo with `deblur`: its PSF is found, and undone before the usual plan runs."""

import threading
from dataclasses import replace
from itertools import product

import cv2
import numpy as np

from upscale.blind.pyramid import Pyramid
from upscale.blind.search import find_blur, solver_for
from upscale.config import Config
from upscale.core.arrays import Pixels, Plane, Planes
from upscale.core.errors import Stopped
from upscale.core.geometry import Geometry
from upscale.core.grid import Axis, Window, factors
from upscale.core.levels import Levels, checked
from upscale.core.levels.holes import inpainted
from upscale.core.levels.light import AS_STORED, CAMERA_CURVE
from upscale.core.psf import BlurSearch, Psf
from upscale.core.sensor import Sensor, is_coarse
from upscale.jobs.driver import relative_to
from upscale.jobs.job import Input, Workers
from upscale.jobs.resize import Enlargement, acquisition_for
from upscale.linear.catalogue import load_kernel
from upscale.linear.colour import luma_of
from upscale.linear.resample import gaussian, resampler, smooth
from upscale.plan.deconvolving import Deconvolve, declared_curve, deconvolver_for
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Work, run
from upscale.plan.tiles import WHOLE, Tile, cut_tiles
from upscale.plan.unused import unused_keys
from upscale.solving.convolution import blur_within

_SEARCH_SHARE = 0.3
"""The share of the work that the search for the PSF is reported as."""
_MARGIN, _MARGIN_PER_RADIUS = 16, 3
_FEATHER = 12
"""How far each part reaches into its neighbours, in pixels. They cross-fade there."""
_ERROR_PER_CHANGE, _ERROR_PER_NOISE = 1.0, 1.5
"""How the 90% interval widens with what deblurring changed nearby, and with the noise. Set on
shaken images split off from the training set."""


def plan_deblurring(
    inputs: Input, geometry: Geometry, config: Config, workers: Workers
) -> Enlargement:
    """Look for the PSF, or take a declared one that is coarser than the pixels, and plan for it."""
    table = config.sensor
    if is_coarse(table):
        config = config.model_copy(update={"sensor": Sensor(shape=table.shape, noise=table.noise)})
    image, provenance = checked(inpainted(inputs.frames[0])), inputs.provenance()
    scale = factors(tuple(np.divide(geometry.target, image.shape[1::-1])[::-1]))
    usual = acquisition = acquisition_for([image], config, scale, provenance)
    if usual.native_grid:  # A blurred picture passes for one that was enlarged.
        acquisition = acquisition_for([image], config, (2, 2), provenance, False)
    sensors = StageSensors(acquisition, config)
    levels = Levels(image, acquisition.values, config.linear_light, config.clip)
    if is_coarse(table):
        found = replace(_declared(table, image), curve=declared_curve(sensors, levels))
    else:
        found = inputs.blur or _search(image, levels, sensors, workers.for_share(_SEARCH_SHARE))
    acquisition = replace(acquisition if found.psf else usual, blur=found)
    make = _Deblurring if found.psf else Enlargement
    job = make(replace(inputs, acquisition=acquisition), geometry, config, workers)
    job.unused_keys = unused_keys(config, (*job.uses, *["deblur"] * (not is_coarse(table))))
    job.share_left = 1 - _SEARCH_SHARE * (found is not inputs.blur and not is_coarse(table))
    return job


def _search(image: Pixels, levels: Levels, sensors: StageSensors, workers: Workers) -> BlurSearch:
    """Unless a camera is known of, the picture may also have been blurred as it is stored."""
    shares = []

    def tick(share: float) -> None:
        if workers.stop and workers.stop.is_set():
            raise Stopped
        shares.append(share)
        workers.progress(share)

    curves = [declared_curve(sensors, levels)]
    if curves == [AS_STORED] and not (sensors.config.linear_light or levels.has_alpha):
        curves = [CAMERA_CURVE, AS_STORED]
    solver = deconvolver_for(sensors, AS_STORED, has_classes=True)
    found = find_blur(Pyramid(image, levels), solver, curves, workers.count, tick)
    workers.progress(1 - sum(shares))
    return found


def _declared(sensor: Sensor, image: Pixels) -> BlurSearch:
    assert sensor.cells
    point = np.array(sensor.weights, np.float32)[::-1, ::-1]
    point = np.pad(point, [(0, 1 - side % 2) for side in point.shape]) / point.sum()
    height, width = np.maximum(np.rint(np.multiply(image.shape[:2], sensor.cells[::-1])), 1)
    psf = Psf(point[None], (int(height), int(width)))
    return BlurSearch("declared", psf, 1 / min(sensor.cells), belief=1)


class _Part:
    """A tile of the deconvolution, which the first thread that needs it makes."""

    def __init__(self, tile: Tile) -> None:
        self.tile, self.lock = tile, threading.Lock()
        self.planes: Planes | None = None
        """Its share of the sharp planes within `window`."""
        rows, columns = (
            slice(max(own.start - _FEATHER, all_.start), min(own.stop + _FEATHER, all_.stop))
            for own, all_ in zip(tile.target, tile.source, strict=True)
        )
        self.window = rows, columns

    def keep(self, sharp: Planes) -> None:
        """Keep the window of the tile's planes, faded out towards its neighbours."""
        fades = []
        for own, wide in zip(self.tile.target, self.window, strict=True):
            places = np.arange(wide.start, wide.stop, dtype=np.float32) + 0.5
            inside = np.minimum(
                places - own.start if wide.start < own.start else np.inf,
                own.stop - places if wide.stop > own.stop else np.inf + places,
            )
            fades.append((0.5 + inside / (2 * _FEATHER)).clip(0, 1).astype(np.float32))
        self.planes = sharp[:, *relative_to(self.window, self.tile.source)] * np.outer(*fades)


def _overlap(first: Window, second: Window) -> Window | None:
    rows, columns = (
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None


class _Deblurring(Enlargement):
    """Enlarges a deconvolved picture, at its PSF's size. Each part is made when first needed.

    Deconvolution has tiles of its own, since its margins are far wider than the plan's.
    """

    def __init__(self, inputs: Input, geometry: Geometry, config: Config, workers: Workers) -> None:
        acquisition = inputs.acquisition
        assert acquisition and acquisition.blur and acquisition.blur.psf
        found, sensors = acquisition.blur, StageSensors(acquisition, config)
        self._psf, self._shape = acquisition.blur.psf, acquisition.blur.psf.frame
        super().__init__(
            replace(inputs, acquisition=acquisition.deconvolved()), geometry, config, workers
        )
        self.acquisition, self._blurred = acquisition, self._levels.planes(self.image)
        if self._shape != self.image.shape[:2]:
            size, area = self._shape[::-1], cv2.INTER_AREA
            self._blurred = np.array(
                [cv2.resize(x, size, interpolation=area) for x in self._blurred]
            )

        solver = solver_for(found, deconvolver_for(sensors, found.curve, has_classes=True))
        subsampling = sensors.subsampling[0] if sensors.subsampling and found.pitch < 2 else (1, 1)
        self._stage = Deconvolve(solver, blur_within(self._psf, (slice(0, 1),) * 2), subsampling)
        self.stages = (str(self._stage), *self.stages * (not self.is_copy))
        self._is_final, self.is_copy = self.is_copy, False
        margin = _MARGIN + _MARGIN_PER_RADIUS * self._psf.radius
        down, across = (Axis(side, side, 1) for side in self._shape)
        parts = cut_tiles((down, across), max(config.tile, 3 * margin), margin)
        self._parts = [_Part(part) for part in parts]

    def run(self, tile: Tile, result: Pixels, place: Window, half_width: Plane | None) -> None:
        if not self._is_final or half_width is not None:
            super().run(tile, result, place, half_width)
        if self._is_final:
            self._levels.write(self._planes(tile.target), WHOLE, result, place)
        if half_width is not None:
            change = (self._planes(tile.source) - self._blurred[:, *tile.source])[
                : self._levels.colours
            ]
            power = _ERROR_PER_CHANGE**2 * smooth(np.square(luma_of(change)), gaussian(2))
            power += (_ERROR_PER_NOISE * self._stage.deconvolver.noise) ** 2
            power = resampler(load_kernel("bilinear"), None, tile.unpadded)(power)
            half_width[place] = np.hypot(
                half_width[place], self._levels.unit * np.sqrt(power.clip(0))
            )

    def _planes(self, window: Window) -> Planes:
        needed = [(x, shared) for x in self._parts if (shared := _overlap(x.window, window))]
        # A thread first makes the parts that no other is making, and only then waits.
        for waits, (part, _) in product((False, True), needed):
            if part.planes is None and part.lock.acquire(waits):
                try:
                    if part.planes is None:
                        part.keep(self._deconvolved(part.tile))
                finally:
                    part.lock.release()
        planes = np.zeros_like(self._blurred[:, *window], order="C")
        for part, shared in needed:
            assert part.planes is not None
            planes[:, *relative_to(shared, window)] += part.planes[
                :, *relative_to(shared, part.window)
            ]
        return planes

    def _deconvolved(self, tile: Tile) -> Planes:
        stage = replace(self._stage, blur=blur_within(self._psf, tile.source))
        work = Work(self._blurred[:, *tile.source].copy(), tile.working, self._levels.bounds)
        return run([stage], work).result.clip(*self._levels.bounds)
