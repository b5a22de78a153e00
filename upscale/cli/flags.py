"""The arguments that several commands share, each declared once."""

import logging
import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from upscale.cli.streams import STREAM
from upscale.core.errors import UpscaleError
from upscale.core.grid import parse_scale
from upscale.core.shipped import CONFIGS
from upscale.files.formats import WRITABLE, WRITABLE_VIDEO, format_named
from upscale.files.limits import MAX_MEGAPIXELS, checked_dpi

if TYPE_CHECKING:
    from upscale.batch.tasks import Settings
    from upscale.config import Config

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Parsed(click.ParamType):
    """An argument read by a function that raises `UpscaleError` for text that it cannot use."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self.parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value) if isinstance(value, str) else value
        except UpscaleError as error:
            self.fail(str(error), param, ctx)


def parse_number(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise UpscaleError(f"{text!r} is not a number")


def _parse_frames(text: str) -> slice:
    match = re.fullmatch(r"(-?[0-9]{1,9})?:(-?[0-9]{1,9})?", text.strip())
    if not match:
        raise UpscaleError(f"{text!r} is not a range of frames such as 10:30, 10: or :30")
    return slice(*(int(part) if part else None for part in match.groups()))


def _parse_reference(text: str) -> int | Path:
    return int(text) if re.fullmatch("[0-9]{1,9}", text) else Path(text)


def _complete_preset(ctx: click.Context, param: click.Parameter, typed: str) -> list[str]:
    return sorted(file.stem for file in CONFIGS.glob("*.yaml") if file.stem.startswith(typed))


SCALE = Parsed("factor", parse_scale)

scale_option = click.option(
    "-s", "--scale", type=SCALE, help="2, 2.5, 250%, or 2x3 (width first).  [default: 2]"
)
size_option = click.option(
    "--size",
    metavar="WxH",
    help='Fit inside 1920x1080, 1920x or x1080. 1920x1080! is exact, "1920x1080^" covers that box, '
    'and "1920x1080<" never reduces.',
)
reference_option = click.option(
    "--reference",
    type=Parsed("file|n", _parse_reference),
    help="The result's framing: a frame's file, or its number from 0.  [default: the sharpest]",
)
config_option = click.option(
    "-c",
    "--config",
    default="photo",
    show_default=True,
    metavar="PRESET|FILE",
    shell_complete=_complete_preset,
    help="A preset (`upscale config` lists them) or a YAML file.",
)
sensor_option = click.option(
    "--sensor",
    metavar="NAME|FILE",
    help="How the pixels were recorded: auto, auto-camera, point, box, gaussian, bicubic, lanczos "
    "or a file.",
)
deblur_option = click.option(
    "--deblur", is_flag=True, help="Find each photo's shake or defocus, and undo it."
)
network_option = click.option(
    "--network",
    type=click.Path(readable=False),
    metavar="MODEL",
    help="Add a neural upscaler's fine detail, within the error bound: an .onnx or .param file.",
)
set_option = click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override one config key."
)
jobs_option = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1, 1024),
    metavar="JOBS",
    help="How many cores to use.  [default: all]",
)
quality_option = click.option(
    "--quality",
    type=click.IntRange(1, 100),
    metavar="1-100",
    help="The quality of a lossy format. A video's 100 is lossless.  "
    "[default: 95; AVIF, HEIC and video 90]",
)
dpi_option = click.option(
    "--dpi",
    type=Parsed("n", lambda text: checked_dpi(parse_number(text))),
    help="The resolution that the result states.  [default: the one that keeps the print size]",
)
keep_times_option = click.option(
    "--keep-times", is_flag=True, help="Give each result its input's file times."
)
strip_option = click.option(
    "--strip",
    is_flag=True,
    help="Drop EXIF, XMP, IPTC and comments, or a video's tags, chapters and subtitles.",
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace existing results. An input is never replaced."
)
limit_option = click.option(
    "--max-megapixels",
    type=click.IntRange(1),
    default=MAX_MEGAPIXELS,
    show_default=True,
    metavar="N",
    help="Refuse a larger input, or a result over four times as large.",
)


def frames_option(default: str = "all; of a long video, 32") -> Decorator:
    return click.option(
        "--frames",
        type=Parsed("a:b", _parse_frames),
        help=f"Frames A to B, counted from 0 and without B.  [default: {default}]",
    )


def format_option(or_video: bool = False) -> Decorator:
    names = WRITABLE + WRITABLE_VIDEO * or_video

    def parse(text: str) -> str:
        format_named(text, or_video)
        return text

    return click.option(
        "--format",
        type=Parsed("ext", parse),
        shell_complete=lambda ctx, param, typed: [name for name in names if name.startswith(typed)],
        help=f"Write {', '.join(names)}.  [default: the input's format]",
    )


def output_file_option(help: str, default: str | None = None) -> Decorator:
    return click.option(
        "-o",
        "--output",
        type=click.Path(dir_okay=False, path_type=Path),
        default=default,
        show_default=True,
        help=help,
    )


def output_option(what: str) -> Decorator:
    return click.option(
        "-o",
        "--output",
        type=click.Path(readable=False, allow_dash=True),
        help=f"{what}  [default: beside the input]",
    )


def combined(*options: Decorator) -> Decorator:
    """One decorator that adds all these options to a command, in this order."""
    return lambda command: reduce(lambda inner, add: add(inner), reversed(options), command)


sizing_options = combined(scale_option, size_option)
change_options = combined(sensor_option, deblur_option, network_option, set_option)
"""The options that change a config."""
config_options = combined(config_option, change_options)
file_options = combined(
    quality_option, dpi_option, strip_option, keep_times_option, overwrite_option
)
work_options = combined(jobs_option, limit_option)
stamped_options = combined(
    click.option(
        "--uncertainty",
        type=click.Path(readable=False),
        metavar="MAP",
        help="Also map how far the truth may lie from each pixel: a file, or a folder for many.",
    ),
    click.option(
        "--update", is_flag=True, help="Also remake the results whose inputs have changed."
    ),
    click.option("--dry-run", is_flag=True, help="Say what would be done, and write nothing."),
    click.option(
        "--json", "as_json", is_flag=True, help="Print a line of JSON a result on stdout."
    ),
    click.option(
        "-v", "--verbose", is_flag=True, help="Name every file, and say what was assumed."
    ),
    click.option("--tile", type=int, metavar="PIXELS", help="The side of a tile, in input pixels."),
)
"""The options of the commands whose results carry a stamp: enlarging and stacking."""


def config_of(source: str, values: Mapping[str, Any]) -> "Config":
    """Load a config, as changed by a command's parsed options, of which some may be absent."""
    from upscale.config import load_config

    tile = [] if values.get("tile") is None else [f"tile={values['tile']}"]
    deblur = ["deblur=true"] * values.get("deblur", False)
    overrides = [*values["overrides"], *tile, *deblur]
    config = load_config(source, sensor=values["sensor"], overrides=overrides)
    if values.get("network") is None:
        return config
    return load_config({"extends": config, "network": {"model": values["network"]}})


def settings_of(values: Mapping[str, Any]) -> "Settings":
    """Build a batch's settings from a command's parsed options, of which some may be absent."""
    from upscale.batch.sizing import sizing_of
    from upscale.batch.tasks import Settings

    try:
        sizing_of(values.get("scale"), values.get("size"))
    except UpscaleError as error:
        raise click.UsageError(str(error)) from error
    if values.get("verbose"):
        logging.getLogger("upscale").setLevel(logging.DEBUG)
    settings = Settings.of(values, config_of(values["config"], values))
    if values.get("uncertainty") == STREAM:
        raise click.UsageError("the map cannot go to a pipe; name a file, or ./- for a folder")
    return settings
