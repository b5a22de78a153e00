"""`upscale fit sensor`: a sensor file from a slanted edge, or from an aligned pair."""

from pathlib import Path
from typing import Literal, get_args

import click

from upscale.cli.flags import overwrite_option
from upscale.cli.inputs import IMAGE_FILE, check_output
from upscale.cli.printing import printable, say
from upscale.core.sensor import Shape
from upscale.core.shell import command_line
from upscale.files.failures import naming

_POOR_MISFIT = 5

_EXAMPLES = """\b
Examples:
  upscale fit sensor edge.jpg -o camera.yaml
  upscale fit sensor small.png large.png -o scanner.yaml
  upscale fit sensor shaken.png sharp.png --shape table -o shake.yaml
  upscale photo.jpg --sensor camera.yaml
"""


@click.command("sensor", epilog=_EXAMPLES)
@click.argument("photo", type=IMAGE_FILE)
@click.argument("sharp", type=IMAGE_FILE, required=False)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The YAML file to write.  [default: print it]",
)
@click.option(
    "--shape",
    type=click.Choice([*get_args(Shape), "table"], case_sensitive=False),
    default="auto",
    metavar="NAME",
    help="The pixel's footprint, if you know it. With SHARP, `table` fits any shape, such as a "
    "shake.  [default: box, bicubic or lanczos, as fits best]",
)
@overwrite_option
def command(
    photo: Path,
    sharp: Path | None,
    output: Path | None,
    shape: Shape | Literal["table"],
    overwrite: bool,
) -> None:
    """Estimate a camera's blur, sharpening and noise.

    PHOTO alone must show a straight, sharp edge tilted by about 5 degrees. With SHARP, a sharp
    picture of the same area, it may show anything. Two pictures of one size give a table.
    """
    from upscale.config.describe import to_yaml
    from upscale.files import atomic_write, read_image
    from upscale.fitting.sensor_edge import fit_to_edge
    from upscale.fitting.sensor_pair import fit_to_pair
    from upscale.fitting.sensor_table import fit_table, sharpness

    if shape == "table" and not sharp:
        raise click.UsageError(
            "--shape table needs a second, sharp picture; an edge does not show it"
        )
    paths = [photo, sharp] if sharp else [photo]
    if output:
        check_output(output, paths, overwrite)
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
    text = to_yaml(sensor, f"Fitted to {printable(paths[0].name)}: {fit.source}").encode()
    if output:
        with atomic_write(output) as file:
            file.write(text)
    else:
        click.echo(text, nl=False)
    if sensor.weights:
        found = f"a table of {len(sensor.weights[0])}x{len(sensor.weights)} weights"
    else:
        found = "{}, blur {:g} along x and {:g} along y".format(sensor.shape, *sensor.blur)
        found += f", sharpening {sensor.sharpening:g}"
    say(
        f"From {fit.source}: {found}, "
        f"noise {sensor.noise or 0:g}; it misses by {fit.misfit:.1f} levels."
    )
    if fit.misfit > _POOR_MISFIT:
        say("texture or grain make this a rough estimate", label="warning")
    if output:
        say("Use it with: " + command_line("upscale", "PHOTO", "--sensor", output))
