"""Warnings for the keys that a user set and a plan does not use."""

from collections.abc import Collection, Iterator
from functools import cache

from upscale.config import Config, load_config, presets
from upscale.learned.bankfile import load_bank

_SECTIONS = "initial", "learned", "local", "network", "stack"

_HINTS = {
    "initial": "`-c fast` and `-c aqua` use it to enlarge",
    "local": "`-c aqua` uses it",
    "network": "`upscale --network MODEL` uses it to enlarge, or at `-s 1`",
    "stack": "`upscale stack` uses it",
    "steadiness": "`-c photo` and `-c fast` use it to enlarge a video",
    "sensor": "`-c fast` uses it",
    "deblur": "`-c photo` uses it on a single photo whose PSF is not declared",
    "denoise": "`-c photo` uses it to enlarge",
    "crispness": "`-c crisp` uses it to enlarge a photo, or at `-s 1`",
    "learned": "`-c photo` uses it to enlarge a photo",
    "learned.grain": "`-c photo` uses it on a noisy photo, or a camera's",
    "learned.later_passes": "`-c photo` uses it above x2.3",
    "learned.orientations": "classes now serve all orientations alike; `-c best` takes more passes",
}


def unused_keys(config: Config, used: Collection[str]) -> tuple[str, ...]:
    """A warning for each key that the user set and is not `used`, or that asks for too much."""
    lines = [
        f"{key} has no effect here; {_HINTS.get(key) or _HINTS[key.partition('.')[0]]}"
        for key in _set_keys(config)
        if key not in used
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
        for key in ("sensor", "deblur", "denoise", "crispness", "steadiness")
        if all(getattr(config, key) != getattr(each, key) for each in (Config(), *alike))
    ]
    for name in _SECTIONS:
        section = getattr(config, name)
        usual = [type(section)(), *(getattr(each, name) for each in alike)]
        for key, value in section or ():
            if all(value != getattr(each, key) for each in usual):
                keys.append(f"{name}.{key}")
    return keys


def _too_many_passes(config: Config) -> Iterator[str]:
    if not config.learned:
        return
    most = load_bank(config.learned.bank).most_passes
    for key, count in zip(("passes", "later_passes"), most, strict=True):
        asked = getattr(config.learned, key) or 0
        if asked > count and f"learned.{key}" in _set_keys(config):
            yield f"learned.{key} is {asked}, but the bank has {count}; `-c best` takes all"
