"""The split view that `upscale compare` and `upscale serve` share, and the page of `compare`."""

import html
import json
from collections.abc import Mapping
from importlib import resources
from string import Template
from typing import Any


def asset(name: str) -> str:
    """The text of one of this folder's files."""
    return (resources.files(__name__) / name).read_text(encoding="utf-8")


def comparison_page(title: str, facts: str, data: Mapping[str, Any]) -> bytes:
    """A self-contained HTML page with the viewer, and the `data` that compare.js shows in it."""
    page = Template(asset("compare.html")).substitute(
        title=html.escape(title),
        facts=html.escape(facts),
        style=asset("viewer.css"),
        viewer=asset("viewer.html"),
        script=asset("viewer.js") + asset("compare.js"),
        # Escaped, so that a user's text cannot close the script element that holds the data.
        data=json.dumps(data).replace("<", "\\u003c"),
    )
    return page.encode(errors="replace")
