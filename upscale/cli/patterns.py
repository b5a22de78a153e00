"""Wildcards, for the shells that leave them to the program, as those of Windows do."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

import click


def expand(names: Iterable[str]) -> list[str]:
    """Replace each wildcard pattern by its matches. Names of files, and unmatched ones, stay."""
    return [match for name in names for match in _matches(name)]


def existing(ctx: click.Context, param: click.Parameter, names: tuple[str, ...]) -> list[Path]:
    """A click callback that expands an argument's wildcards, and refuses a missing path."""
    check = click.Path(exists=True, path_type=Path)
    return [Path(check(name, param, ctx)) for name in expand(names)]


def _matches(name: str) -> list[str]:
    if os.path.lexists(name):
        return [name]
    # Brackets are more often part of a name, as in `[2019] Rome/*.jpg`, than a set of characters.
    for pattern in name.replace("[", "[[]"), name:
        if found := glob.glob(pattern, recursive=True):  # noqa: PTH207 (Path.glob needs a base)
            return sorted(found)
    return [name]
