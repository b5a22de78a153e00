"""The `upscale` command: finds the job that was asked for, and turns errors into exit codes."""

import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

import click

from upscale.cli.printing import say, showing_log
from upscale.core.errors import ConfigError, UpscaleError
from upscale.files.failures import explain

FAILED, USAGE_ERROR, INTERRUPTED = 1, 2, 130

_ALSO_INPUTS = ("serve", "stack")
"""Subcommands that are newer than the first release, so the word may still name an input."""


def _load(module: str) -> click.Command:
    return import_module(f"upscale.cli.{module}").command


class _LazyGroup(click.Group):
    """A group that imports a subcommand's module only when that subcommand is needed."""

    def __init__(self, name: str, modules: Mapping[str, str], **settings: Any) -> None:
        super().__init__(name, **settings)
        self.modules = modules

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*self.modules, *self.commands]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.modules:
            return _load(self.modules[cmd_name])
        return self.commands.get(cmd_name)


class _Main(_LazyGroup):
    """The top-level command: runs the subcommand that the first word names, or else enlarges."""

    def make_context(
        self,
        info_name: str | None,
        args: list[str],
        parent: click.Context | None = None,
        **extra: Any,
    ) -> click.Context:
        extra.setdefault("help_option_names", ["-h", "--help"])
        extra.setdefault("max_content_width", 100)
        is_job = args and (args[0] in self.modules or args[0] in self.commands)
        if is_job and not _is_only_input(args):
            return super().make_context(info_name, args, parent, **extra)
        return _load("enlarge").make_context(info_name, args, parent, **extra)

    def invoke(self, ctx: click.Context) -> Any:
        return super().invoke(ctx) if ctx.command is self else ctx.command.invoke(ctx)

    def main(self, *args: Any, **extra: Any) -> NoReturn:
        # Click would read `[1].jpg` as a pattern on Windows, even if a file has that name.
        extra.update(standalone_mode=False, windows_expand_args=False)
        try:
            with showing_log():
                code = super().main(*args, **extra)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            sys.exit(USAGE_ERROR)
        except click.UsageError as error:
            command = error.ctx.command_path if error.ctx else "upscale"
            cause = " ".join(error.format_message().split()).rstrip(".")
            _fail(f"{cause} (see `{command} --help`)", USAGE_ERROR)
        except click.ClickException as error:
            _fail(error.format_message(), error.exit_code)
        except ConfigError as error:
            _fail(str(error), USAGE_ERROR)
        except (UpscaleError, OSError, MemoryError) as error:
            _fail(explain(error), FAILED)
        except (click.Abort, KeyboardInterrupt):
            say("Interrupted.")
            sys.exit(INTERRUPTED)
        sys.exit(code if isinstance(code, int) else 0)


def _is_only_input(args: list[str]) -> bool:
    """Whether the first word names a file or folder, and only options for enlarging it follow."""
    if args[0] not in _ALSO_INPUTS or not Path(args[0]).exists():
        return False
    command = _load("enlarge")
    parser = command.make_parser(click.Context(command, help_option_names=[]))
    try:
        values, _, _ = parser.parse_args(list(args))
    except click.UsageError:
        return False
    return len(values["inputs"]) == 1


def _fail(message: str, code: int) -> NoReturn:
    say(message, label="error")
    sys.exit(code)


main = _Main(
    "upscale",
    {name: name for name in ("serve", "stack", "demo", "config", "rotate", "compare", "evaluate")},
)
main.add_command(
    _LazyGroup(
        "fit",
        {name: f"fit_{name}" for name in ("classes", "kernel", "sensor")},
        help="Fit classes, a kernel or a sensor to your own images.",
    )
)
