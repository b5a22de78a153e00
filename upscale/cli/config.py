"""`upscale config`: list the presets, or print one config in full."""

import click

from upscale.cli.flags import sensor_option, set_option
from upscale.config import load_config, presets, sensor_examples
from upscale.config.describe import to_yaml

_EXAMPLES = """\b
Examples:
  upscale config
  upscale config photo > mine.yaml
  upscale config mine.yaml --set local.passes=2
"""


@click.command("config", epilog=_EXAMPLES)
@click.argument("source", metavar="[PRESET|FILE]", required=False)
@click.option("-c", "--config", "named", hidden=True)
@sensor_option
@set_option
def command(
    source: str | None, named: str | None, sensor: str | None, overrides: tuple[str, ...]
) -> None:
    """List the presets, or print a config with every key explained."""
    source = source or named
    if source or sensor or overrides:
        config = load_config(source or "photo", sensor=sensor, overrides=overrides)
        # As bytes, so that a redirect holds UTF-8 whatever the console's code page is.
        click.echo(to_yaml(config).encode(), nl=False)
        return
    page = click.HelpFormatter(max_width=100)
    with page.section("Presets, for -c"):
        page.write_dl(list(presets().items()))
    with page.section("Example sensors, for --sensor"):
        page.write_dl(list(sensor_examples().items()))
    click.echo(f"{page.getvalue()}\nTo start a config of your own: upscale config photo > my.yaml")
