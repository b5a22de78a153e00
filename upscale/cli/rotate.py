"""`upscale rotate`: straighten a photo."""

import click

from upscale.cli import flags, streams
from upscale.cli.printing import say
from upscale.core.errors import UpscaleError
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
@click.option(
    "-o",
    "--output",
    type=click.Path(allow_dash=True),
    help="A file, a folder, or - for stdout.  [default: beside the input]",
)
@click.option("--expand", is_flag=True, help="Grow the canvas to hold the whole picture.")
@click.option("--crop", is_flag=True, help="Shrink the canvas until no corner is empty.")
@click.option(
    "--shift",
    type=flags.Parsed("x,y", _parse_shift),
    default="0,0",
    help="Also move the picture right and down by these pixels, or parts of one.",
)
@flags.config_option
@flags.sensor_option
@flags.set_option
@flags.quality_option
@flags.dpi_option
@flags.strip_option
@flags.keep_times_option
@flags.overwrite_option
@flags.jobs_option
@flags.limit_option
def command(
    source: str,
    degrees: float,
    output: str | None,
    expand: bool,
    crop: bool,
    shift: tuple[float, float],
    config: str,
    sensor: str | None,
    overrides: tuple[str, ...],
    quality: int | None,
    dpi: float | None,
    strip: bool,
    keep_times: bool,
    overwrite: bool,
    jobs: int | None,
    max_megapixels: int,
) -> None:
    """Rotate a photo counter-clockwise by DEGREES, keeping its size and its metadata."""
    from upscale.batch.rotate_task import rotate_file
    from upscale.config import load_config

    if expand and crop:
        raise click.UsageError("give --expand or --crop, not both")
    with streams.as_files([source], output) as files, naming(source):
        outcome = rotate_file(
            files.inputs[0],
            files.output,
            degrees,
            load_config(config, sensor=sensor, overrides=overrides),
            canvas="expand" if expand else "crop" if crop else "same",
            shift=shift,
            quality=quality,
            dpi=dpi,
            strip=strip,
            keep_times=keep_times,
            overwrite=overwrite,
            jobs=jobs,
            max_megapixels=max_megapixels,
        )
        outcome = files.delivered(outcome)
    say(f"{source} -> {outcome.destination}")
    for warning in outcome.warnings:
        say(f"{source}: {warning}", label="warning")
