"""`upscale INPUT...`: enlarge files and folders."""

import os
import signal
import sys
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click
from click.shell_completion import CompletionItem

from upscale.cli import FAILED, INTERRUPTED, flags, main, patterns, streams
from upscale.cli.printing import say
from upscale.files.formats import FIELDS

if TYPE_CHECKING:
    from upscale.batch.folders import BatchPlan
    from upscale.batch.tasks import Outcome
    from upscale.batch.watching import Watcher
    from upscale.cli.progress import Progress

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
  upscale camera --watch                  enlarge each photo as it arrives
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
@click.option("--watch", is_flag=True, help="Keep a folder's mirror up to date, until Ctrl-C.")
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
def command(inputs: tuple[str, ...], output: str | None, watch: bool, **values: Any) -> None:
    """Enlarge photos, videos, or folders of them, by any factor. The input - is stdin."""
    from upscale.batch.folders import plan
    from upscale.cli.progress import Progress

    settings, names = flags.settings_of(values), patterns.expand(inputs)
    if watch:
        from upscale.batch.watching import Watcher

        if values["dry_run"] or streams.STREAM in (*names, output):
            raise click.UsageError("--watch goes with neither --dry-run nor a pipe")
        _watch(Watcher([*map(Path, names)], output, settings, values["uncertainty"]), values)
    with streams.as_files(names, output, as_json=values["as_json"]) as files:
        if values["cluster"] and (files.from_stdin or files.to_stdout):
            raise click.UsageError("a cluster cannot reach a pipe; name files that it can see")
        planned = plan(files.inputs, files.output, settings, values["uncertainty"])
        for warning in planned.warnings:
            say(warning, label="warning")
        progress = Progress(planned, verbose=values["verbose"], as_json=values["as_json"])
        interrupted = False
        try:
            _run(planned, progress, values, lambda outcomes: map(files.deliver, outcomes))
        except KeyboardInterrupt:
            interrupted = True
    progress.summarise()
    if interrupted:
        _exit_at_once("Interrupted. The same command resumes.", INTERRUPTED)
    sys.exit(FAILED if progress.counts["failed"] else 0)


def _run(
    planned: "BatchPlan",
    progress: "Progress",
    values: dict[str, Any],
    to_report: Callable[[Iterable["Outcome"]], Iterable["Outcome"]],
) -> None:
    """Run a batch, and print the outcomes that `to_report` makes of its own."""
    from upscale.batch.run import run

    options = {name: values[name] for name in ("jobs", "cluster", "dry_run")}
    with progress.bar(), closing(run(planned, progress=progress.advance, **options)) as outcomes:
        for outcome in to_report(outcomes):
            progress.report(outcome)


def _watch(watcher: "Watcher", values: dict[str, Any]) -> NoReturn:
    """Run the watcher's batches until a signal ends it, which is no failure."""
    from upscale.cli.progress import Progress

    reported: set[str] = set()

    def report(planned: "BatchPlan") -> None:
        progress = Progress(
            planned, verbose=values["verbose"], as_json=values["as_json"], reported=reported
        )
        _run(planned, progress, values, watcher.to_report)
        if planned.tasks and progress.counts:
            progress.summarise()

    try:
        for name in {"SIGINT", "SIGTERM", "SIGBREAK"} & {*dir(signal)}:
            signal.signal(getattr(signal, name), signal.default_int_handler)
        for warning in watcher.warnings:
            say(warning, label="warning")
        say(f"Watching {', '.join(map(str, watcher.folders))}. Press Ctrl-C to stop.")
        while True:
            report(watcher.next_batch())
    except KeyboardInterrupt:
        report(watcher.last_batch())
    _exit_at_once("Stopped watching. The same command resumes.", 0)


def _exit_at_once(message: str, status: int) -> NoReturn:
    """End the process. A thread deep inside an encoder or the compiler would hold up `sys.exit`."""
    say(message)
    os._exit(status)
