"""`upscale evaluate`: score configs and Lanczos on the user's own photos."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click
import numpy as np

from upscale.cli.flags import jobs_option, set_option
from upscale.cli.inputs import methods_options
from upscale.cli.printing import printable, say
from upscale.core.errors import UpscaleError
from upscale.core.grid import Scale, factors
from upscale.files import find_images, read_image
from upscale.files.failures import explain

if TYPE_CHECKING:
    from upscale.evaluation.scoring import Score

_EXAMPLES = """\b
Examples:
  upscale evaluate holiday/
  upscale evaluate scans/ -s 3 -c photo -c mine.yaml --sensor box
  upscale evaluate holiday/ --blind --jpeg 75 --json
"""


@click.command("evaluate", epilog=_EXAMPLES)
@methods_options(
    "FOLDER|PHOTO...", "A config to score; repeat it for more.  [default: every preset]"
)
@click.option(
    "--sensor",
    default="bicubic",
    show_default=True,
    metavar="NAME|FILE",
    help="The sensor that reduces the photos and adds its noise.",
)
@click.option("--blind", is_flag=True, help="Do not tell the configs that sensor.")
@click.option(
    "--jpeg",
    type=click.IntRange(1, 100),
    metavar="1-100",
    help="Compress the reduced photos at this quality.",
)
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with each photo's scores.")
@jobs_option
def command(
    inputs: tuple[Path, ...],
    scale: Scale,
    sources: tuple[str, ...],
    sensor: str,
    blind: bool,
    jpeg: int | None,
    overrides: tuple[str, ...],
    as_json: bool,
    jobs: int | None,
) -> int:
    """Score configs and Lanczos on your photos.

    Each photo is reduced, enlarged again, and compared with the original. Nothing is written.
    """
    from upscale.config import load_config, presets

    if min(factors(scale)) < 1 or max(factors(scale)) == 1:
        raise click.UsageError("the factor must be above 1: the photos are first reduced by it")
    sensor_overrides = [text for text in overrides if text.lstrip().lower().startswith("sensor")]
    true_sensor = load_config({}, sensor=sensor, overrides=sensor_overrides).sensor
    if true_sensor.is_auto:
        raise click.UsageError("`auto` cannot reduce a photo; name a sensor and add --blind")
    if blind:
        overrides = tuple(text for text in overrides if text not in sensor_overrides)
    configs = {
        source: load_config(source, sensor=None if blind else sensor, overrides=overrides)
        for source in sources or presets()
    }
    paths = list(dict.fromkeys(path for each in inputs for path in find_images(each)))
    if not paths:
        raise click.UsageError(f"no images in {', '.join(map(str, inputs))}")

    from upscale.evaluation.scoring import Protocol, mean_scores, score_photo

    protocol, random = Protocol(scale, true_sensor, jpeg), np.random.default_rng(0)
    photos, failures = {}, {}
    for number, path in enumerate(map(str, paths), 1):
        say(f"[{number}/{len(paths)}] {path}")
        try:
            photos[path] = score_photo(read_image(path).pixels, protocol, configs, random, jobs)
        except (UpscaleError, OSError, MemoryError) as error:
            failures[path] = explain(error).removeprefix(f"{path}: ")
            say(f"{path}: {failures[path]}", label="error")

    means = mean_scores(list(photos.values())) if photos else {}
    if as_json:
        report = {
            "version": 1,
            "scale": factors(scale),
            "sensor": true_sensor.model_dump(exclude_defaults=True),
            "blind": blind,
            "jpeg": jpeg,
            "methods": _records(means),
            "photos": [{"path": path, "methods": _records(each)} for path, each in photos.items()],
            "failures": [{"path": path, "error": cause} for path, cause in failures.items()],
        }
        click.echo(json.dumps(report, indent=2))
    elif photos:
        click.echo(_table(means).encode())  # A redirect's code page may lack a name's letters.
    return 1 if failures else 0


def _records(scores: Mapping[str, "Score"]) -> list[dict[str, object]]:
    return [{"name": name, **score._asdict()} for name, score in scores.items()]


def _table(means: Mapping[str, "Score"]) -> str:
    baseline = next(iter(means.values()))
    width = max(len(printable(name)) for name in means)
    rows = [f"{'Method':{width}}  PSNR dB   Gain    SSIM  ms/photo"]
    for name, score in sorted(means.items(), key=lambda item: -item[1].psnr):
        rows.append(
            f"{printable(name):{width}}  {score.psnr:7.2f}  {score.psnr - baseline.psnr:+5.2f}"
            f"  {score.ssim:6.4f}  {score.seconds * 1000:8.1f}"
        )
    return "\n".join(rows)
