"""Warnings for the keys that a user set and a plan does not use."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from upscale.config import Config, load_config, presets
from upscale.config.schema import Initial, Learned, Local, Stack
from upscale.learned.bankfile import load_bank
from upscale.plan.planning import Plan
from upscale.plan.stages import Stage, finishing, preparing, recovering

_SECTIONS = {"initial": Initial, "learned": Learned, "local": Local, "stack": Stack}

_USED_BY = {
    "initial": "`-c fast` and `-c aqua` use it to enlarge",
    "local": "`-c aqua` uses it",
    "stack": "`upscale stack` uses it",
    "steadiness": "it is for enlarging videos",
    "sensor": "`-c fast` uses it",
    "denoise": "`-c photo` uses it to enlarge",
    "crispness": "`-c crisp` uses it to enlarge a photo, or at `-s 1`",
    "learned": "`-c photo` uses it to enlarge a photo",
    "learned.grain": "`-c photo` uses it on a noisy photo, or a camera's",
    "learned.later_passes": "`-c photo` uses it above x2.3",
    "learned.orientations": "classes now serve all orientations alike; `-c best` takes more passes",
}


def unused_keys(config: Config, plan: Plan, is_stack: bool = False) -> tuple[str, ...]:
    """One line for each."""
    used = set(_used(plan))
    lines = [
        f"{key} has no effect here; {_USED_BY.get(key) or _USED_BY[key.partition('.')[0]]}"
        for key in _set_keys(config)
        if key not in used and not (is_stack and key.startswith("stack."))
    ]
    return (*lines, *_too_many_passes(config))


@cache
def _set_keys(config: Config) -> list[str]:
    """The keys whose values are neither the default nor those of a preset with the same stages."""
    stages = bool(config.learned), bool(config.local)
    alike = [
        each
        for each in map(load_config, presets())
        if (bool(each.learned), bool(each.local)) == stages
    ]
    keys = [
        key
        for key in ("sensor", "denoise", "crispness", "steadiness")
        if all(getattr(config, key) != getattr(each, key) for each in (Config(), *alike))
    ]
    for name, kind in _SECTIONS.items():
        usual: list[Any] = [kind(), *(getattr(each, name) for each in alike)]
        for key, value in getattr(config, name) or ():
            if all(value != getattr(each, key) for each in usual):
                keys.append(f"{name}.{key}")
    return keys


def _innermost(stages: Iterable[Stage]) -> Iterator[Stage]:
    for stage in stages:
        yield from _innermost(stage.stages) if hasattr(stage, "stages") else [stage]


def _used(plan: Plan) -> Iterator[str]:
    if plan.is_adaptive:
        yield from ("sensor", "denoise", "local.functionals")
    initial = "initial.kernel", "initial.shift", "initial.deblur"
    local = "local.passes", "local.window", "local.ridge"
    for stage in _innermost(plan.stages):
        match stage:
            case finishing.Reduce():
                yield "sensor"  # Its offset.
            case finishing.Resample(sensor=sensor):
                yield from (*initial, "sensor", "denoise") if sensor else initial
            case recovering.LocalClasses(options=options):
                yield from (*local, "local.patches", *initial * (options.patches != "decimated"))
            case recovering.LocalWhereRegular():
                yield from local
            case recovering.Double() | recovering.DoubleExactly():
                yield from ("learned.bank", "learned.passes")
                yield from ["learned.grain"] * bool(getattr(stage, "look", None))
            case preparing.Restore():
                yield "learned.grain"
            case recovering.Deconvolve():
                yield from ("sensor", "denoise", "learned.bank", "learned.passes")
            case recovering.Crispen():
                yield "crispness"
            case recovering.Refine() | recovering.Regrid() | preparing.CleanChroma():
                yield "learned.later_passes"
            case _:
                yield from getattr(stage, "uses", ())


def _too_many_passes(config: Config) -> Iterator[str]:
    if not config.learned:
        return
    most = load_bank(config.learned.bank).most_passes
    for key, count in zip(("passes", "later_passes"), most, strict=True):
        asked = getattr(config.learned, key) or 0
        if asked > count and f"learned.{key}" in _set_keys(config):
            yield f"learned.{key} is {asked}, but the bank has {count}; `-c best` takes all"
