"""Helpers for the commands that read a few photos and write one report, page, sensor or model."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from upscale.cli import flags
from upscale.cli.patterns import existing
from upscale.cli.printing import say
from upscale.core.errors import UpscaleError
from upscale.files import find_images, read_image
from upscale.files.atomic import check_writable
from upscale.files.failures import explain

IMAGE_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def methods_options(inputs: str, config_help: str) -> flags.Decorator:
    """The inputs, the factor and the configs of a command that sets configs beside Lanczos."""
    return flags.combined(
        click.argument(
            "inputs", nargs=-1, required=True, metavar=inputs, type=click.Path(), callback=existing
        ),
        click.option(
            "-s", "--scale", type=flags.SCALE, default="2", show_default=True, help="The factor."
        ),
        click.option(
            "-c", "--config", "sources", multiple=True, metavar="PRESET|FILE", help=config_help
        ),
    )


def check_output(output: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse, before any work, an output that would replace something of the user's."""
    if not output.exists():
        return
    if any(output.samefile(path) for path in inputs):
        raise click.UsageError(f"{output} is an input; choose another name with -o")
    if not overwrite:
        raise click.UsageError(f"{output} exists; choose another name with -o, or add --overwrite")


def check_model_output(output: Path, overwrite: bool) -> None:
    """Refuse, before a long fit, a model file that could not be written or used."""
    if output.suffix.lower() != ".npz":
        raise click.UsageError(f"a config knows a model's file by its .npz, which {output} lacks")
    check_output(output, [], overwrite)
    check_writable(output)


@contextmanager
def skipping_on_error(path: Path) -> Iterator[None]:
    """Turn an error about this file into a warning, so that a fit goes on without the file."""
    try:
        yield
    except (UpscaleError, OSError) as error:
        say(f"left out {path}: {explain(error).removeprefix(f'{path}: ')}", label="warning")


def read_training_images(
    folder: Path, prepare: Callable[[Any], Any], limit: int, sides: tuple[int, int]
) -> list[Any]:
    """Read up to `limit` images, spread evenly over a folder, and apply `prepare` to each.

    `sides` is (least, most): smaller images are left out, and larger ones cropped to their middle.
    """
    paths, prepared = find_images(folder), []
    for path in paths[:: len(paths) // limit + 1]:
        with skipping_on_error(path):
            pixels = read_image(path).pixels
            top, left = (max(0, side - sides[1]) // 2 for side in pixels.shape[:2])
            if min(pixels.shape[:2]) >= sides[0]:
                prepared.append(prepare(pixels[top : top + sides[1], left : left + sides[1]]))
    if not prepared:
        raise UpscaleError(f"{folder}: holds no readable image of {sides[0]} pixels a side or more")
    return prepared
