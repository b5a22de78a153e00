"""`upscale demo`: enlarge a sample photo, and compare the result with Lanczos."""

from dataclasses import replace
from importlib import metadata
from pathlib import Path

import click

from upscale.cli.compare import DEFAULT_CONFIGS
from upscale.cli.flags import overwrite_option
from upscale.cli.inputs import check_output
from upscale.cli.printing import say
from upscale.files import Picture, atomic_write, read_image, write_image

_SAMPLE = "sklearn/datasets/images/china.jpg"
_CREDIT = "photo by danielbuechele on Flickr, CC BY 2.0"
_FACTOR = 3
_FOCUS = (0.3, 0.5)


@click.command("demo")
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="upscale-demo",
    show_default=True,
    help="The folder to write to.",
)
@overwrite_option
def command(folder: Path, overwrite: bool) -> None:
    """Enlarge a sample photo and compare it with Lanczos."""
    from upscale.config import load_config
    from upscale.evaluation.comparison import compare, is_page, render

    # Found through the package's records, because importing scikit-learn takes a second.
    sample = Path(str(metadata.distribution("scikit-learn").locate_file(_SAMPLE)))
    original = folder / sample.name
    enlarged = folder / f"{sample.stem}_x{_FACTOR}.png"
    page = folder / f"{sample.stem}_compare.html"
    is_rerun = is_page(page) and original.is_file() and original.read_bytes() == sample.read_bytes()
    for path in (original, enlarged, page):
        check_output(path, [], overwrite or is_rerun)

    say(f"Enlarging {sample.name} by {_FACTOR} ({_CREDIT}).")
    picture = read_image(sample)
    configs = {name: load_config(name) for name in DEFAULT_CONFIGS}
    comparison = compare(picture, (0, 0, *picture.size), _FACTOR, configs)
    default = next(each for each in comparison.outcomes if each.name == "photo")
    with atomic_write(original) as copy, atomic_write(page) as html:
        copy.write(sample.read_bytes())
        html.write(render(replace(comparison, focus=_FOCUS), sample.name, _CREDIT))
    write_image(enlarged, Picture((default.pixels,), profile=picture.profile))
    say(f"Original: {original}")
    say(f"Enlarged: {enlarged}")
    say(f"To see it beside Lanczos, open {page.resolve().as_uri()}")
