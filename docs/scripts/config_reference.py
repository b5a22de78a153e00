"""Rewrite the reference at the end of docs/config.md from the schema."""

from pathlib import Path

from upscale.config import Config
from upscale.config.describe import inline
from upscale.config.keys import allowed_values, help_of, section
from upscale.core.options import Options

PAGE = Path(__file__).resolve().parents[1] / "config.md"
MARK = "<!-- Written by `python docs/scripts/config_reference.py`. Edit the schema instead. -->\n\n"


def reference() -> str:
    """Every key as Markdown tables, one for the top level and one for each section."""
    parts = ["### Top level", _table(Config)]
    for key in Config.model_fields:
        if inner := section(Config, key):
            parts += [f"### `{key}`", _table(inner)]
    return "\n\n".join(parts) + "\n"


def _table(model: type[Options]) -> str:
    rows = ["| Key | Default | Values | Meaning |", "|---|---|---|---|"]
    for key, field in model.model_fields.items():
        default = "" if isinstance(field.default, Options) else f"`{inline(field.default)}`"
        rows.append(
            f"| `{key}` | {default} | {allowed_values(model, key)} | {help_of(model, key)} |"
        )
    return "\n".join(rows)


if __name__ == "__main__":
    prose = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    PAGE.write_text(prose + MARK + reference(), encoding="utf-8")
