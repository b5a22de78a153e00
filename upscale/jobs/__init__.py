"""Jobs, which each make one picture tile by tile, and the one driver that runs them all."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from upscale.config import Config
from upscale.core.arrays import Pixels
from upscale.core.geometry import Geometry
from upscale.core.grid import Size
from upscale.core.provenance import NO_PROVENANCE, Provenance
from upscale.jobs.driver import Result, render
from upscale.jobs.inks import Inks
from upscale.jobs.job import Crew, Input, Job
from upscale.jobs.resize import Enlargement

JOBS = {
    "resize": "resize.Enlargement",
    "rotate": "rotate.Rotation",
    "stack": "stack.registered",
}
"""For each name: what takes an `Input`, a `Geometry`, a `Config` and a `Crew` to a `Job`."""


def planned(name: str, given: Input, geometry: Geometry, config: Config, crew: Crew) -> Job:
    """The job of that name, with all decided that needs the whole picture."""
    module, _, maker = JOBS[name].partition(".")
    make = getattr(import_module(f"upscale.jobs.{module}"), maker)
    if not given.is_cmyk:
        return make(given, geometry, config, crew)
    colours, blacks = Inks.split(given)
    first = make(colours, geometry, config, crew)
    blacks, quiet = replace(blacks, reference=first.reference), Crew(crew.workers, crew.stop)
    return Inks(given, first, make(blacks, geometry, config, quiet))


def enlargement(
    pixels: Pixels, size: Size, config: Config, provenance: Provenance = NO_PROVENANCE
) -> Enlargement:
    """The job of taking one array to `size`."""
    given = Input((pixels,), (provenance,))
    return Enlargement(given, Geometry.resizing(given.size, size), config, Crew(1))


def enlarge(
    pixels: Pixels,
    size: Size,
    config: Config,
    *,
    jobs: int | None = None,
    provenance: Provenance = NO_PROVENANCE,
    uncertainty: bool = False,
) -> Result:
    crew = Crew.of(jobs)
    return render(enlargement(pixels, size, config, provenance), crew, uncertainty=uncertainty)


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
    given, crew = Input(tuple(frames), **more), Crew.of(jobs)
    job = planned("stack", given, Geometry.resizing(given.size, size), config, crew)
    return render(job, crew, uncertainty=uncertainty)
