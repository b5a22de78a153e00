"""`upscale fit classes`: a bank of learned classes from a folder of sharp images."""

from pathlib import Path

import click

from upscale.cli.inputs import check_model_output, read_each
from upscale.cli.options import jobs_option, model_output_option, overwrite_option
from upscale.cli.printing import say

_EXAMPLES = """\b
Examples:
  upscale fit classes faces/ -o bank.npz
  upscale photo.jpg --set learned.bank=bank.npz
"""

# Enough to fit on, and it bounds the memory that a large folder takes.
_MAX_IMAGES, _MAX_SIDE = 200, 1536


@click.command("classes", epilog=_EXAMPLES)
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@model_output_option("bank.npz")
@click.option(
    "--scenes",
    type=click.IntRange(50, 200_000),
    default=36_000,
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
    help="For the pieces.",
)
@jobs_option
@overwrite_option
def command(
    folder: Path, output: Path, scenes: int, seed: int, jobs: int | None, overwrite: bool
) -> None:
    """Fit a bank of classes to your own kind of images.

    FOLDER holds sharp, clean images like the results that you want. The same images and seed give
    the same bank.
    """
    check_model_output(output, overwrite)

    from upscale.aqua.bank import save_bank
    from upscale.fitting.classes import fit_bank, training_image
    from upscale.fitting.scenes import SIDE
    from upscale.pipeline.workers import worker_count

    photos = read_each(folder, training_image, _MAX_IMAGES, (SIDE // 2, _MAX_SIDE))
    bank = fit_bank(photos, scenes, seed, worker_count(jobs))
    output.parent.mkdir(parents=True, exist_ok=True)
    save_bank(bank, output)
    say(f"Use it with: upscale PHOTO --set learned.bank={output}")
