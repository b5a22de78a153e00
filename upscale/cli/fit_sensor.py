"""`upscale fit sensor`: a sensor file from a slanted edge, a pair, or a blurred photo."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

import click

from upscale.cli.flags import output_file_option, overwrite_option
from upscale.cli.inputs import IMAGE_FILE, check_output
from upscale.cli.printing import printable, say
from upscale.core.errors import UpscaleError
from upscale.core.geometry import Geometry
from upscale.core.sensor import Sensor, Shape
from upscale.core.shell import command_line
from upscale.files import atomic_write, read_image
from upscale.files.failures import naming

if TYPE_CHECKING:
    from upscale.core.psf import BlurSearch

_POOR_MISFIT = 5

_EXAMPLES = """\b
Examples:
  upscale fit sensor edge.jpg -o camera.yaml
  upscale fit sensor small.png large.png -o scanner.yaml
  upscale fit sensor shaken.png sharp.png --shape table -o shake.yaml
  upscale fit sensor shaken.jpg --blind -o shake.yaml
  upscale photo.jpg --sensor camera.yaml
"""


@click.command("sensor", epilog=_EXAMPLES)
@click.argument("photo", type=IMAGE_FILE)
@click.argument("sharp", type=IMAGE_FILE, required=False)
@output_file_option("The YAML file to write.  [default: print it]")
@click.option(
    "--shape",
    type=click.Choice([*get_args(Shape), "table"], case_sensitive=False),
    default="auto",
    metavar="NAME",
    help="The pixel's footprint, if you know it. With SHARP, `table` fits any shape, such as a "
    "shake.  [default: box, bicubic or lanczos, as fits best]",
)
@click.option(
    "--blind", is_flag=True, help="Find the shake or defocus of any PHOTO, as --deblur does."
)
@overwrite_option
def command(
    photo: Path,
    sharp: Path | None,
    output: Path | None,
    shape: Shape | Literal["table"],
    blind: bool,
    overwrite: bool,
) -> None:
    """Estimate a camera's blur, sharpening and noise.

    PHOTO alone must show a straight, sharp edge tilted by about 5 degrees. With SHARP, a sharp
    picture of the same area, it may show anything. Two pictures of one size give a table.
    """
    from upscale.fitting.sensor_edge import fit_to_edge
    from upscale.fitting.sensor_pair import fit_to_pair
    from upscale.fitting.sensor_table import fit_table, sharpness

    if blind and (sharp or shape != "auto"):
        raise click.UsageError("--blind takes one photo, and no --shape")
    if shape == "table" and not sharp:
        raise click.UsageError(
            "--shape table needs a second, sharp picture; an edge does not show it"
        )
    paths = [photo, sharp] if sharp else [photo]
    if output:
        check_output(output, paths, overwrite)
    if blind:
        with naming(photo):
            found = _blind_search(photo)
        central = "; the file has the PSF of its centre" * bool(found.psf and found.psf.roll)
        _write(
            found.sensor, f"Found in {printable(photo.name)}", output, f"Found {found}{central}."
        )
        return
    pixels = {path: read_image(path).pixels for path in paths}
    with naming(" and ".join(map(str, paths))):
        is_one_size = sharp and pixels[photo].shape[:2] == pixels[sharp].shape[:2]
        paths.sort(key=lambda path: sharpness(pixels[path]) if is_one_size else len(pixels[path]))
        coarse, fine = pixels[paths[0]], pixels[paths[-1]]
        if shape == "table" or (is_one_size and shape.startswith("auto")):
            fit = fit_table(coarse, fine)
        else:
            fit = fit_to_pair(coarse, fine, shape) if sharp else fit_to_edge(coarse, shape)
    sensor = fit.sensor
    if sensor.weights:
        kind = f"a table of {len(sensor.weights[0])}x{len(sensor.weights)} weights"
    else:
        kind = "{}, blur {:g} along x and {:g} along y".format(sensor.shape, *sensor.blur)
        kind += f", sharpening {sensor.sharpening:g}"
    misfit = f"noise {sensor.noise or 0:g}; it misses by {fit.misfit:.1f} levels."
    description = f"Fitted to {printable(paths[0].name)}: {fit.source}"
    _write(sensor, description, output, f"From {fit.source}: {kind}, {misfit}")
    if fit.misfit > _POOR_MISFIT:
        say("texture or grain make this a rough estimate", label="warning")


def _blind_search(photo: Path) -> "BlurSearch":
    from upscale.config import load_config
    from upscale.jobs import Input, Workers, plan_job

    picture, config = read_image(photo), load_config({"extends": "photo", "deblur": True})
    inputs = Input((picture.pixels,), (picture.provenance,))
    geometry = Geometry.resizing(picture.size, picture.size)
    found = plan_job("resize", inputs, geometry, config, Workers.of(None)).acquisition.blur
    if not (found and found.psf):
        is_sharp = found and found.result == "sharp"
        raise UpscaleError(
            "it is sharp, or its subject is" if is_sharp else "its blur was not found"
        )
    return found


def _write(sensor: Sensor, description: str, output: Path | None, summary: str) -> None:
    from upscale.config.describe import to_yaml

    text = to_yaml(sensor, description).encode()
    if output:
        with atomic_write(output) as file:
            file.write(text)
    else:
        click.echo(text, nl=False)
    say(summary)
    if output:
        say("Use it with: " + command_line("upscale", "PHOTO", "--sensor", output))
