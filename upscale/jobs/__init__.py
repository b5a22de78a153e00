"""Jobs, which each make one picture tile by tile, and the one driver that runs them all."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from upscale.config import Config
from upscale.core.allocator import keep_freed_memory
from upscale.core.arrays import Pixels
from upscale.core.geometry import Geometry
from upscale.core.grid import Size
from upscale.core.provenance import NO_PROVENANCE, Provenance
from upscale.jobs.cmyk import CmykJob
from upscale.jobs.driver import Result, render
from upscale.jobs.job import Input, Job, Workers
from upscale.jobs.resize import Enlargement, plan_resize

JOBS = {
    "resize": "resize.plan_resize",
    "rotate": "rotate.Rotation",
    "stack": "stack.planning.plan_stack",
}
"""By name, the callable that makes a `Job` from an `Input`, `Geometry`, `Config` and `Workers`."""


def plan_job(name: str, inputs: Input, geometry: Geometry, config: Config, workers: Workers) -> Job:
    """Plan the job of that name: make every decision that needs the whole picture."""
    keep_freed_memory()  # Estimating frees large arrays too.
    module, _, maker = JOBS[name].rpartition(".")
    make = getattr(import_module(f"upscale.jobs.{module}"), maker)
    if not inputs.is_cmyk:
        return make(inputs, geometry, config, workers)
    colours, blacks = CmykJob.split(inputs)
    first = make(colours, geometry, config, workers)
    blacks = replace(blacks, reference=first.reference, blur=first.acquisition.blur)
    quiet = Workers(workers.count, workers.stop)
    return CmykJob(inputs, first, make(blacks, geometry, config, quiet))


def enlargement(
    pixels: Pixels, size: Size, config: Config, provenance: Provenance = NO_PROVENANCE
) -> Enlargement:
    """The job of taking one array to `size`."""
    inputs = Input((pixels,), (provenance,))
    return plan_resize(inputs, Geometry.resizing(inputs.size, size), config, Workers(1))


def enlarge(
    pixels: Pixels,
    size: Size,
    config: Config,
    *,
    jobs: int | None = None,
    provenance: Provenance = NO_PROVENANCE,
    uncertainty: bool = False,
) -> Result:
    workers = Workers.of(jobs)
    return render(enlargement(pixels, size, config, provenance), workers, uncertainty=uncertainty)


def stacked(
    frames: Sequence[Pixels],
    size: Size,
    config: Config,
    *,
    jobs: int | None = None,
    uncertainty: bool = False,
    **more: Any,
) -> Result:
    """One picture of `size` from several arrays. `more` are the other fields of `Input`."""
    inputs, workers = Input(tuple(frames), **more), Workers.of(jobs)
    job = plan_job("stack", inputs, Geometry.resizing(inputs.size, size), config, workers)
    return render(job, workers, uncertainty=uncertainty)
