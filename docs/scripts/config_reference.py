"""Rewrite the reference at the end of docs/config.md from the schema."""

from pathlib import Path

from upscale.config.describe import reference

PAGE = Path(__file__).resolve().parents[1] / "config.md"
MARK = "<!-- Written by `python docs/scripts/config_reference.py`. Edit the schema instead. -->\n\n"

if __name__ == "__main__":
    prose = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    PAGE.write_text(prose + MARK + reference(), encoding="utf-8")
