"""`upscale fit kernel`: a kernel file from images, from a filter, or from the optimiser."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np
from click.core import ParameterSource

from upscale.cli.flags import Parsed, output_file_option, overwrite_option
from upscale.cli.inputs import check_model_output, read_training_images
from upscale.cli.printing import say
from upscale.core.errors import ConfigError, UpscaleError
from upscale.core.shell import command_line

if TYPE_CHECKING:
    from upscale.core.sensor import Sensor
    from upscale.fitting.toeplitz import KernelDesign
    from upscale.linear.kernel import Kernel

_EXAMPLES = """\b
Examples:
  upscale fit kernel photos/ --sensor box -o kernel.npz
  upscale fit kernel --filter sinc --support 8 --samples 0.24,0.52,0.24 -o kernel.npz
  upscale fit kernel --degree 3 --sensor gaussian -o kernel.npz
  upscale photo.jpg -c madani --set initial.kernel=kernel.npz --sensor box
"""

# A kernel has few unknowns: more pixels than these change nothing but the wait.
_MAX_IMAGES, _MAX_SIDE = 60, 1024
_MAX_FILTER_BYTES = 16 * 2**20

_DESIGN = {"support", "samples", "terms", "flat"}
_OPTIONS_OF = {"folder": {"sensor", *_DESIGN}, "filter": {"cells", *_DESIGN}, "degree": {"sensor"}}


def _parse_samples(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(word) for word in text.replace(",", " ").split())
    except ValueError:
        raise UpscaleError(f"{text!r} is not a list of numbers such as 1,4,1") from None


@click.command("kernel", epilog=_EXAMPLES)
@click.argument("folder", type=click.Path(exists=True, path_type=Path), required=False)
@output_file_option("The .npz file to write.", "kernel.npz")
@click.option(
    "--sensor",
    metavar="NAME|FILE",
    default="bicubic",
    show_default=True,
    help="The sensor whose blur the kernel undoes.",
)
@click.option(
    "--filter",
    metavar="sinc|FILE",
    help="Fit to the ideal low-pass, or to an impulse response: a text file of one row or a table.",
)
@click.option(
    "--cells",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="How many values of the filter's file span one pixel.",
)
@click.option(
    "--degree",
    type=int,
    metavar="1-3",
    help="Run Sacht and Nehab's optimiser for pieces of this degree.",
)
@click.option("--support", default=6, show_default=True, help="The kernel's width in pixels.")
@click.option(
    "--samples",
    type=Parsed("numbers", _parse_samples),
    default="1,3,1",
    show_default=True,
    help="The integer samples, whose inverse is the prefilter.",
)
@click.option("--terms", default=8, show_default=True, help="The most separable terms to keep.")
@click.option(
    "--flat/--no-flat",
    default=True,
    help="Keep flat areas flat. Without it they ripple, as in the paper.  [default: flat]",
)
@overwrite_option
@click.pass_context
def command(
    context: click.Context,
    folder: Path | None,
    output: Path,
    sensor: str,
    filter: str | None,
    cells: int | None,
    degree: int | None,
    overwrite: bool,
    **design_options: Any,
) -> None:
    """Fit a compact kernel to images or to a filter.

    FOLDER holds sharp images like the results that you want. Every fifth is set aside, to measure
    the gain over cubic spline. In its place, give --filter or --degree.
    """
    _check_options(context)
    check_model_output(output, overwrite)

    from upscale.config import load_sensor
    from upscale.fitting.sacht import optimise
    from upscale.fitting.toeplitz import KernelDesign
    from upscale.linear.kernelfile import write_kernel

    design = KernelDesign(**design_options)
    if folder is not None:
        kernel, outcome = _from_images(folder, load_sensor(sensor), design)
    elif filter is not None:
        kernel, outcome = _from_filter(filter, cells, design)
    elif degree is not None:
        kernel, band = optimise(degree, load_sensor(sensor))
        outcome = f"The best admissible scheme of degree {degree} up to {band:.2f} cycles a pixel."
    output.parent.mkdir(parents=True, exist_ok=True)
    write_kernel(output, kernel)
    click.echo(outcome)
    words = ["upscale", "PHOTO", "-c", "madani", "--set", f"initial.kernel={output}"]
    if context.get_parameter_source("sensor") == ParameterSource.COMMANDLINE:
        words += ["--sensor", sensor]
    say(f"Use it with: {command_line(*words)}")


def _check_options(context: click.Context) -> None:
    """Raise unless exactly one of FOLDER, --filter and --degree is given, with options it uses."""
    given = {
        name
        for name in context.params
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
    }
    sources = given & _OPTIONS_OF.keys()
    if len(sources) != 1:
        raise click.UsageError("give exactly one of FOLDER, --filter and --degree")
    source = sources.pop()
    if ignored := given - {source, "output", "overwrite", *_OPTIONS_OF[source]}:
        shown = "FOLDER" if source == "folder" else f"--{source}"
        raise click.UsageError(f"--{min(ignored)} does not go with {shown}")


def _from_images(folder: Path, sensor: "Sensor", design: "KernelDesign") -> tuple["Kernel", str]:
    from upscale.fitting.kernel_trial import MIN_SIDE, fit_and_try
    from upscale.fitting.sensor_family import luma_levels

    planes = read_training_images(folder, luma_levels, _MAX_IMAGES, (MIN_SIDE, _MAX_SIDE))
    trial = fit_and_try(planes, sensor, design)
    held_out = (
        f"{trial.held_out_count} of {len(planes)} images" if len(planes) > 1 else "half the image"
    )
    return trial.kernel, (
        f"Gain over cubic spline: {trial.psnr - trial.spline_psnr:+.2f} dB "
        f"({trial.psnr:.2f} against {trial.spline_psnr:.2f} at x2, on {held_out} set aside)."
    )


def _from_filter(name: str, cells: int | None, design: "KernelDesign") -> tuple["Kernel", str]:
    from upscale.fitting.madani import fit_to_filter, fit_to_table, snr_against_sinc

    if name.lower() == "sinc":
        kernel = fit_to_filter(np.sinc, design)
        return kernel, (
            f"SNR against sinc: {snr_against_sinc(kernel):.2f} dB, "
            f"where cubic spline has {snr_against_sinc('bspline3'):.2f}."
        )
    path = Path(name)
    if not path.is_file():
        raise ConfigError(f"{path}: no such file; --filter takes sinc or a text file of numbers")
    if cells is None:
        raise click.UsageError("a filter's file needs --cells, its number of values to a pixel")
    if path.stat().st_size > _MAX_FILTER_BYTES:
        raise ConfigError(f"{path}: too large for a filter (limit {_MAX_FILTER_BYTES >> 20} MB)")
    try:
        table = np.loadtxt(path.read_text("utf-8-sig").replace(",", " ").splitlines())
    except ValueError:
        raise ConfigError(f"{path}: not UTF-8 text with rows of numbers of one length") from None
    kernel = fit_to_table(table, cells, design)
    return kernel, f"Fitted to a {table.ndim}D filter; separable terms: {len(kernel.terms)}."
