"""`upscale rotate`: straighten a photo."""

from functools import partial
from typing import Any

import click

from upscale.cli import flags, streams
from upscale.cli.printing import say
from upscale.core.errors import UpscaleError
from upscale.core.geometry import Canvas, Geometry
from upscale.files.failures import naming

_EPILOG = """\b
Examples:
  upscale rotate photo.jpg 2.5                   as photo_rotated.jpg
  upscale rotate photo.jpg -1.2 --crop           clockwise, without empty corners
  upscale rotate scan.png 0 --shift 0.5,0 -o moved.png
"""


def _parse_shift(text: str) -> tuple[float, float]:
    if text.count(",") != 1:
        raise UpscaleError(f"{text!r} is not a shift such as 0.5,-0.25")
    right, down = map(flags.parse_number, text.split(","))
    return right, down


# A negative angle looks like an option.
@click.command(
    epilog=_EPILOG, no_args_is_help=True, context_settings={"ignore_unknown_options": True}
)
@click.argument(
    "source", metavar="INPUT", type=click.Path(exists=True, dir_okay=False, allow_dash=True)
)
@click.argument("degrees", type=flags.Parsed("degrees", flags.parse_number))
@flags.output_option("A file, a folder, or - for stdout.")
@click.option("--expand", is_flag=True, help="Grow the canvas to hold the whole picture.")
@click.option("--crop", is_flag=True, help="Shrink the canvas until no corner is empty.")
@click.option(
    "--shift",
    type=flags.Parsed("x,y", _parse_shift),
    default="0,0",
    help="Also move the picture right and down by these pixels, or parts of one.",
)
@flags.config_options
@flags.file_options
@flags.work_options
def command(
    source: str,
    degrees: float,
    output: str | None,
    expand: bool,
    crop: bool,
    shift: tuple[float, float],
    **values: Any,
) -> None:
    """Rotate a photo counter-clockwise by DEGREES, keeping its size and its metadata."""
    from upscale.batch.rotate_task import rotate_task
    from upscale.batch.run import run_alone
    from upscale.cli.progress import progress_bar

    if expand and crop:
        raise click.UsageError("give --expand or --crop, not both")
    canvas: Canvas = "expand" if expand else "crop" if crop else "same"
    rotation = partial(Geometry.rotation, degrees=degrees, canvas=canvas, shift=shift)
    settings = flags.settings_of(values)
    with streams.as_files([source], output) as files, naming(source):
        task = rotate_task(files.inputs[0], files.output, rotation, settings)
        with progress_bar(source) as advance:
            outcome = files.deliver(run_alone(task, values["jobs"], progress=advance))
    say(f"{source} -> {outcome.destination}")
    for warning in outcome.warnings:
        say(f"{source}: {warning}", label="warning")
