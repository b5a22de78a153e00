"""`-` for standard input and output.

Decoders and encoders need to seek, so each stream goes through a private temporary file. Nothing
reaches standard output unless the whole result does.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import click

if TYPE_CHECKING:
    from upscale.batch import Outcome

AnyOutcome = TypeVar("AnyOutcome", bound="Outcome")

STREAM = "-"


class Files(NamedTuple):
    """A command's inputs and output as paths, with temporary files in place of `-`."""

    inputs: tuple[Path, ...]
    output: str | None
    from_stdin: bool = False
    to_stdout: bool = False

    def deliver(self, outcome: AnyOutcome) -> AnyOutcome:
        """Copy a result to stdout if that was asked for. Returns the outcome with `-` paths."""
        if self.to_stdout and outcome.destination:
            if outcome.status == "done":
                with outcome.destination.open("rb") as result:
                    shutil.copyfileobj(result, sys.stdout.buffer)
                sys.stdout.buffer.flush()
            outcome = replace(outcome, destination=Path(STREAM))
        return replace(outcome, source=Path(STREAM)) if self.from_stdin else outcome


@contextmanager
def as_files(
    inputs: Sequence[str], output: str | None, merges: bool = False, as_json: bool = False
) -> Iterator[Files]:
    """Resolve a command's inputs and output to paths, with temporary files for `-`.

    With no `output`, what comes from standard input goes to standard output. `merges` says that
    the command makes one result of any number of files, as a stack does.
    """
    from_stdin = STREAM in inputs
    to_stdout = output == STREAM or (from_stdin and output is None)
    paths = tuple(map(Path, inputs))
    if not from_stdin and not to_stdout:
        yield Files(paths, output)
        return
    if to_stdout and as_json:
        raise click.UsageError("the result and --json cannot share stdout; name a file with -o")
    is_several = len(paths) > 1 or (not from_stdin and paths[0].is_dir())
    if is_several and (from_stdin or not merges):
        raise click.UsageError("a pipe carries one image; write ./- for a file or folder named -")
    if from_stdin and sys.stdin.isatty():
        raise click.UsageError("the input - is standard input; pipe an image into it")
    if to_stdout and sys.stdout.isatty():
        raise click.UsageError(
            "the result would go to the terminal; redirect it, or name it with -o"
        )
    with tempfile.TemporaryDirectory(prefix="upscale-", ignore_cleanup_errors=True) as folder:
        if from_stdin:
            paths = (Path(folder, "stdin"),)
            with paths[0].open("wb") as copy:
                shutil.copyfileobj(sys.stdin.buffer, copy)
        yield Files(paths, f"{folder}/stdout/" if to_stdout else output, from_stdin, to_stdout)
