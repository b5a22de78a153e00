"""For the commands that read a few photos and write one report, page or sensor file."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from upscale.config import Config

IMAGE_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def check_output(output: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse, before any work, an output that would replace something of the user's."""
    if not output.exists():
        return
    if any(output.samefile(path) for path in inputs):
        raise click.UsageError(f"{output} is an input; choose another name with -o")
    if not overwrite:
        raise click.UsageError(f"{output} exists; choose another name with -o, or add --overwrite")


def named_configs(
    sources: Sequence[str], sensor: str | None, overrides: Sequence[str]
) -> dict[str, "Config"]:
    """Each config under the name that the user gave it."""
    from upscale.config import load_config

    return {source: load_config(source, sensor=sensor, overrides=overrides) for source in sources}
