"""`upscale stack`: one sharper image from several frames of a scene."""

from typing import TYPE_CHECKING, Any

import click

from upscale.cli import flags, patterns, streams
from upscale.cli.printing import say

if TYPE_CHECKING:
    from upscale.batch.frame_sources import FrameSource, StackOutcome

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
@flags.sizing_options
@flags.output_option("A file, a folder, or - for stdout.")
@flags.reference_option
@flags.frames_option()
@flags.config_options
@flags.file_options
@flags.format_option()
@flags.stamped_options
@flags.work_options
def command(inputs: tuple[str, ...], output: str | None, as_json: bool, **values: Any) -> None:
    """Recover detail that no single frame holds, from a burst or a video.

    The result has the framing and the metadata of the reference frame.
    """
    from upscale.batch.frame_sources import StackOutcome, find_frame_source
    from upscale.batch.run import run_alone
    from upscale.batch.stack_task import stack_task
    from upscale.cli.progress import print_record, progress_bar

    settings = flags.settings_of(values)
    with streams.as_files(patterns.expand(inputs), output, merges=True, as_json=as_json) as files:
        frame_source = find_frame_source(
            files.inputs, values["frames"], values["reference"], settings.max_megapixels
        )
        task = stack_task(frame_source, files.inputs, files.output, settings, values["uncertainty"])
        say_excerpt(frame_source)
        with progress_bar(f"{len(frame_source.numbers)} frames") as advance:
            outcome = StackOutcome(
                **vars(run_alone(task, values["jobs"], values["dry_run"], advance))
            )
        outcome = files.deliver(outcome)
    if as_json:
        print_record(outcome)
    say(_summary(outcome, frame_source))
    if values["verbose"] and outcome.assumed:
        say(outcome.assumed)
        say(" -> ".join(outcome.stages))
    for warning in outcome.warnings:
        say(warning, label="warning")


def say_excerpt(frame_source: "FrameSource") -> None:
    """Say which frames were taken, if the user did not choose them."""
    if count := frame_source.excerpt_of:
        start, stop = frame_source.numbers.start, frame_source.numbers.stop
        say(f"Taking frames {start}:{stop} of {count}; choose others with --frames.")


def _summary(outcome: "StackOutcome", frame_source: "FrameSource") -> str:
    count = len(frame_source.numbers)
    frames = f"{count} frame{'s' * (count != 1)}"
    result = "{} ({}x{})".format(outcome.destination, *outcome.size or ())
    if outcome.reference is None:
        return f"{frames} -> {result}{', up to date' * (outcome.status == 'skipped')}"
    used = frames if len(outcome.frames) == count else f"{len(outcome.frames)} of {frames}"
    return f"{used} used -> {result}; the reference is {frame_source.name(outcome.reference)}"
