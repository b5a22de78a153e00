"""`upscale INPUT...`: enlarge files and folders."""

import os
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from upscale.cli import FAILED, INTERRUPTED, flags, main, patterns, streams
from upscale.cli.printing import say
from upscale.files.formats import FIELDS

_EPILOG = """\b
Examples:
  upscale photo.jpg                       twice the size, as photo_x2.jpg
  upscale photo.jpg -s 2.5 -o large.png   any factor, another format
  upscale photo.jpg --size 3840x2160      fit a screen
  upscale shaken.jpg --deblur             find its shake or defocus, and undo it
  upscale a.jpg --size 1800x --dpi 300    print 6 inches wide
  cat photo.jpg | upscale - > large.jpg   in a pipe
  upscale clip.mp4 --frames 0:50          try a video's first frames, with their sound
  upscale photos -o large -c fast         a whole folder; run it again to resume
  upscale scan.tif --sensor box -v        say how it was recorded, see what was assumed

\b
Other jobs, each with its own --help:
  upscale serve      drop photos on a page, tune them by eye, save them
  upscale stack      recover more detail from a burst or a video
  upscale demo       enlarge a sample photo
  upscale config     list the presets, or print a config to start from
  upscale rotate     straighten a photo
  upscale compare    see the difference in a web page
  upscale evaluate   score configs on your own photos
  upscale fit        fit classes, a kernel or a sensor

Exit status: 0 all done; 1 some file failed, the rest are done; 2 wrong usage, nothing done.
"""


def _complete_input(ctx: click.Context, param: click.Parameter, typed: str) -> list[CompletionItem]:
    """Complete an input. A shell takes words or files, so offer subcommands if no file matches."""
    jobs = [name for name in main.list_commands(ctx) if name.startswith(typed)]
    if ctx.params.get("inputs") or not jobs or any(Path().glob(f"{typed}*")):
        return [CompletionItem(typed, type="file")]
    return [CompletionItem(name) for name in jobs]


@click.command(epilog=_EPILOG, no_args_is_help=True)
@click.argument(
    "inputs",
    nargs=-1,
    required=True,
    metavar="INPUT...",
    type=click.Path(readable=False, allow_dash=True),
    shell_complete=_complete_input,
)
@flags.sizing_options
@flags.output_option("A file or - (stdout) for one input, else a folder.")
@flags.config_options
@flags.file_options
@flags.format_option(or_video=True)
@flags.stamped_options
@click.option("--videos", is_flag=True, help="Also enlarge the videos in a folder.")
@flags.frames_option("all of a video")
@click.option(
    "--fields",
    type=click.Choice(FIELDS),
    default="auto",
    help="A video's frames: whole, interlaced with that field first, or film with 3:2 pulldown.  "
    "[default: auto]",
)
@flags.work_options
@click.option("--cluster", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
@click.version_option(package_name="upscale", message="upscale %(version)s")
def command(
    inputs: tuple[str, ...], output: str | None, cluster: str | None, as_json: bool, **values: Any
) -> None:
    """Enlarge photos, videos, or folders of them, by any factor. The input - is stdin."""
    from upscale.batch.folders import plan
    from upscale.batch.run import run
    from upscale.cli.progress import Progress

    settings = flags.settings_of(values)
    with streams.as_files(patterns.expand(inputs), output, as_json=as_json) as files:
        if cluster and (files.from_stdin or files.to_stdout):
            raise click.UsageError("a cluster cannot reach a pipe; name files that it can see")
        planned = plan(files.inputs, files.output, settings, values["uncertainty"])
        for warning in planned.warnings:
            say(warning, label="warning")
        progress = Progress(planned, verbose=values["verbose"], as_json=as_json)
        outcomes = run(
            planned,
            jobs=values["jobs"],
            cluster=cluster,
            dry_run=values["dry_run"],
            progress=progress.advance,
        )
        interrupted = False
        try:
            with progress.bar(), closing(outcomes):
                for outcome in outcomes:
                    progress.report(files.deliver(outcome))
        except KeyboardInterrupt:
            interrupted = True
    progress.summarise()
    if interrupted:
        say("Interrupted. The same command resumes.")
        # A thread may be deep inside an encoder or the compiler, and would hold up the exit.
        os._exit(INTERRUPTED)
    sys.exit(FAILED if progress.counts["failed"] else 0)
