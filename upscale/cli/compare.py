"""`upscale compare`: a page that shows configs beside Lanczos."""

import re
from pathlib import Path
from typing import Any

import click

from upscale.cli import flags
from upscale.cli.inputs import check_output, methods_options
from upscale.cli.printing import printable, say
from upscale.cli.stack import say_excerpt
from upscale.core.errors import UpscaleError
from upscale.core.grid import Scale
from upscale.files import atomic_write, read_image
from upscale.files.atomic import Origin
from upscale.files.failures import naming
from upscale.files.limits import MAX_MEGAPIXELS
from upscale.files.read import as_plain
from upscale.files.video.containers import is_video

DEFAULT_CONFIGS = ("photo", "best", "fast")

_EXAMPLES = """\b
Examples:
  upscale compare photo.jpg -s 3
  upscale compare photo.jpg -c photo -c mine.yaml -o mine.html
  upscale compare large.jpg -s 4 --crop 400x300+1600+800
  upscale compare clip.mp4 -s 4 --frames 100:130
"""


def _parse_crop(text: str) -> tuple[int, int, int, int]:
    match = re.fullmatch(r"(\d{1,9})x(\d{1,9})(?:\+(\d{1,9})\+(\d{1,9}))?", text.strip().lower())
    width, height, left, top = map(int, match.groups("0")) if match else (0, 0, 0, 0)
    if not (width and height):
        raise UpscaleError(f"{text!r} is not a size and a corner such as 400x300+1600+800")
    return left, top, left + width, top + height


@click.command("compare", epilog=_EXAMPLES)
@methods_options(
    "PHOTO|FRAME...|FOLDER|VIDEO",
    f"A config to show; repeat it for more.  [default: {', '.join(DEFAULT_CONFIGS)}]",
)
@flags.output_file_option("The page to write.  [default: PHOTO_compare.html]")
@click.option(
    "--crop",
    type=flags.Parsed("crop", _parse_crop),
    metavar="WxH+X+Y",
    help="The part of the photo to show.  [default: all of it, or the middle of a large one]",
)
@click.option(
    "--stack", is_flag=True, help="Stack the frames of an animation, or the pages of a TIFF."
)
@flags.reference_option
@flags.frames_option()
@flags.change_options
@flags.jobs_option
@flags.overwrite_option
def command(
    inputs: tuple[Path, ...],
    scale: Scale,
    sources: tuple[str, ...],
    output: Path | None,
    crop: tuple[int, int, int, int] | None,
    stack: bool,
    reference: int | Path | None,
    frames: slice | None,
    jobs: int | None,
    overwrite: bool,
    **changes: Any,
) -> None:
    """Write a page that shows configs beside Lanczos.

    It is one HTML file that works offline, with a split to drag and zoom down to single pixels.
    Given several frames, a folder or a video, it shows their stack beside one frame.
    """
    photo = inputs[0]
    stack = stack or len(inputs) > 1 or photo.is_dir() or is_video(photo)
    stack = stack or (frames, reference) != (None, None)
    sources = sources or DEFAULT_CONFIGS[: 1 if stack else None]
    configs = {source: flags.config_of(source, changes) for source in sources}

    from upscale.batch.frame_sources import find_frame_source
    from upscale.batch.naming import default_output
    from upscale.evaluation.comparison import compare, compare_stack, is_page, region, render

    default = default_output(photo, "compare")
    output = output or default.with_name(f"{default.name if photo.is_dir() else default.stem}.html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise click.UsageError(f"the result is a web page, so {output} must end in .html")
    check_output(output, inputs, overwrite or is_page(output))
    frame_source = find_frame_source(inputs, frames, reference, MAX_MEGAPIXELS) if stack else None
    pictures = list(map(as_plain, frame_source.read())) if frame_source else [read_image(photo)]
    picture = pictures[0]
    try:
        left, top, right, bottom = box = region(picture.size, scale, crop)
    except UpscaleError as error:
        raise click.UsageError(str(error)) from None
    note = ""
    if box != (0, 0, *picture.size):
        note = f"crop {right - left}x{bottom - top}+{left}+{top}"
        if not crop:
            say(f"Showing the middle of the photo ({note}); choose another part with --crop.")
    origin = Origin(frame_source.path if frame_source else photo)
    with naming(photo), atomic_write(output, origin) as file:
        if frame_source:
            say_excerpt(frame_source)
            comparison, job = compare_stack(
                pictures, box, scale, configs, frame_source.reference_index, jobs
            )
            of_frames = frame_source.warnings_for(job, len(pictures))
            for warning in (*of_frames, *job.unused_keys, *job.notes):
                say(warning, label="warning")
        else:
            comparison = compare(picture, box, scale, configs, jobs)
        file.write(render(comparison, printable(photo.name), note))
    say(f"Open {output} in a browser.")
