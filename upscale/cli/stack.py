"""`upscale stack`: one sharper image from several frames of a scene."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from upscale.cli import flags, patterns, streams
from upscale.cli.printing import say
from upscale.core.errors import UpscaleError
from upscale.core.grid import Scale

if TYPE_CHECKING:
    from upscale.batch.footage import Footage
    from upscale.batch.stack_task import StackOutcome

_EPILOG = """\b
Examples:
  upscale stack burst                          a folder, as burst_stack_x2.jpg
  upscale stack a.jpg b.jpg c.jpg --reference b.jpg -o sharp.jpg
  upscale stack clip.mp4 -s 4 --frames 100:130
"""


@click.command(epilog=_EPILOG, no_args_is_help=True)
@click.argument(
    "inputs",
    nargs=-1,
    required=True,
    metavar="FRAME...|FOLDER|VIDEO",
    type=click.Path(readable=False, allow_dash=True),
)
@flags.scale_option
@flags.size_option
@click.option(
    "-o",
    "--output",
    type=click.Path(readable=False, allow_dash=True),
    help="A file, a folder, or - for stdout.  [default: beside the input]",
)
@flags.reference_option
@flags.frames_option
@flags.config_option
@flags.sensor_option
@flags.set_option
@flags.format_option
@flags.quality_option
@flags.dpi_option
@flags.strip_option
@flags.keep_times_option
@click.option(
    "--uncertainty",
    type=click.Path(readable=False),
    metavar="MAP",
    help="Also map how far the truth may lie from each pixel.",
)
@click.option("--update", is_flag=True, help="Remake the result if the frames have changed.")
@flags.overwrite_option
@flags.dry_run_option
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON on stdout.")
@click.option("-v", "--verbose", is_flag=True, help="Say what was assumed, and what was done.")
@flags.jobs_option
@flags.tile_option
@flags.limit_option
def command(
    inputs: tuple[str, ...],
    scale: Scale | None,
    size: str | None,
    output: str | None,
    reference: int | Path | None,
    frames: slice | None,
    config: str,
    sensor: str | None,
    overrides: tuple[str, ...],
    format: str | None,
    quality: int | None,
    dpi: float | None,
    strip: bool,
    keep_times: bool,
    uncertainty: str | None,
    update: bool,
    overwrite: bool,
    dry_run: bool,
    as_json: bool,
    verbose: bool,
    jobs: int | None,
    tile: int | None,
    max_megapixels: int,
) -> None:
    """Recover detail that no single frame holds, from a burst or a video.

    The result has the framing and the metadata of the reference frame.
    """
    from upscale.batch.footage import find_footage
    from upscale.batch.sizing import sizing_of
    from upscale.batch.stack_task import plan_stack, run_stack
    from upscale.batch.tasks import Settings
    from upscale.cli.progress import print_record, share_bar
    from upscale.config import load_config

    try:
        sizing = sizing_of(scale, size)
    except UpscaleError as error:
        raise click.UsageError(str(error)) from error
    overrides = overrides if tile is None else (*overrides, f"tile={tile}")
    chosen = load_config(config, sensor=sensor, overrides=overrides)
    settings = Settings(
        sizing, chosen, format, quality, strip, overwrite, max_megapixels, dpi, keep_times, update
    )
    if uncertainty == streams.STREAM:
        raise click.UsageError("the map cannot go to a pipe; name a file")
    with streams.as_files(patterns.expanded(inputs), output, merges=True) as files:
        if files.to_stdout and as_json:
            raise click.UsageError("the result and --json cannot share stdout; name a file with -o")
        footage = find_footage(files.inputs, frames, reference, max_megapixels)
        task = plan_stack(footage, files.inputs, files.output, settings, uncertainty)
        say_excerpt(footage)
        with share_bar(f"{len(footage.numbers)} frames") as advance:
            outcome = run_stack(task, jobs=jobs, dry_run=dry_run, progress=advance)
        outcome = files.delivered(outcome)
    if as_json:
        print_record(outcome)
    say(_summary(outcome, footage))
    if verbose and outcome.assumed:
        say(outcome.assumed)
        say(" -> ".join(outcome.stages))
    for warning in outcome.warnings:
        say(warning, label="warning")


def say_excerpt(footage: "Footage") -> None:
    """Say which frames were taken, if the user did not choose them."""
    if footage.is_excerpt:
        start, stop = footage.numbers.start, footage.numbers.stop
        say(f"Taking frames {start}:{stop} of {footage.count}; choose others with --frames.")


def _summary(outcome: "StackOutcome", footage: "Footage") -> str:
    count = len(footage.numbers)
    frames = f"{count} frame{'s' * (count != 1)}"
    result = "{} ({}x{})".format(outcome.destination, *outcome.size or ())
    if outcome.reference is None:
        return f"{frames} -> {result}{', up to date' * (outcome.status == 'skipped')}"
    used = frames if len(outcome.frames) == count else f"{len(outcome.frames)} of {frames}"
    return f"{used} used -> {result}; the reference is {footage.name(outcome.reference)}"
