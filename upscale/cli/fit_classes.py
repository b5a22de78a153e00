"""`upscale fit classes`: a bank of learned classes, from sharp images or from a camera's pairs."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from upscale.cli.flags import jobs_option, output_file_option, overwrite_option
from upscale.cli.inputs import check_model_output, read_training_images, skipping_on_error
from upscale.cli.printing import say
from upscale.core.errors import UpscaleError
from upscale.core.shell import command_line
from upscale.files import find_images, read_image

if TYPE_CHECKING:
    from upscale.fitting.examples import Example

_EXAMPLES = """\b
Examples:
  upscale fit classes faces/ -o bank.npz
  upscale fit classes wide/ zoomed/ -o camera.npz
  upscale photo.jpg --set learned.bank=bank.npz
"""

# These limits leave enough to fit on, and bound the memory that a large folder takes.
_MAX_IMAGES, _MAX_SIDE = 200, 1536


@click.command("classes", epilog=_EXAMPLES)
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.argument("sharp", type=click.Path(exists=True, path_type=Path), required=False)
@output_file_option("The .npz file to write.", "bank.npz")
@click.option(
    "--scenes",
    type=click.IntRange(50, 200_000),
    default=64_000,
    show_default=True,
    metavar="N",
    help="How many pieces of the images to fit on. Fewer are quicker, and give a weaker bank.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    metavar="N",
    help="The seed for choosing those pieces at random.",
)
@jobs_option
@overwrite_option
def command(
    folder: Path,
    sharp: Path | None,
    output: Path,
    scenes: int,
    seed: int,
    jobs: int | None,
    overwrite: bool,
) -> None:
    """Fit a bank of classes to your own kind of images, or to your own camera.

    FOLDER alone holds sharp, clean images like the results that you want. With SHARP, it holds a
    camera's pictures, and SHARP has a picture of each scene, under the same name, with at least
    twice the pixels along each side. They are aligned for you. The same images and seed give the
    same bank.
    """
    check_model_output(output, overwrite)

    from upscale.core.workers import worker_count
    from upscale.fitting.classes import fit_bank, training_image
    from upscale.fitting.pairs import fit_camera_bank
    from upscale.fitting.scenes import SIDE
    from upscale.learned.bankfile import save_bank

    if sharp:
        bank = fit_camera_bank(_read_pairs(folder, sharp), seed, worker_count(jobs))
    else:
        photos = read_training_images(folder, training_image, _MAX_IMAGES, (SIDE // 2, _MAX_SIDE))
        bank = fit_bank(photos, scenes, seed, worker_count(jobs))
    output.parent.mkdir(parents=True, exist_ok=True)
    save_bank(bank, output)
    say("Use it with: " + command_line("upscale", "PHOTO", "--set", f"learned.bank={output}"))


def _read_pairs(folder: Path, sharp: Path) -> list[list["Example"]]:
    """Training examples from each picture in `folder` and the one of the same name in `sharp`."""
    from upscale.fitting.pairs import examples_of

    small, large = (
        {path.relative_to(top).with_suffix(""): path for path in find_images(top) if path != top}
        for top in (folder, sharp)
    )
    if not small.keys() & large.keys():
        raise UpscaleError(f"{folder} and {sharp} must be folders whose images have the same names")
    pairs = []
    for name, path in list(small.items())[:: len(small) // _MAX_IMAGES + 1]:
        with skipping_on_error(path):
            if name not in large:
                raise UpscaleError(f"{sharp} has no image of that name")
            picture = read_image(path)
            truth = read_image(large[name]).pixels
            pairs.append(examples_of(picture.pixels, truth, picture.provenance))
    return pairs
