"""The files of the page, among them those of the viewer that it shares with `upscale compare`."""

import json
from importlib import resources
from pathlib import Path
from string import Template
from typing import get_args

from upscale.config import presets
from upscale.core.sensor import Shape
from upscale.evaluation.page import asset as viewer_asset
from upscale.files.formats import WRITABLE
from upscale.serve import store
from upscale.serve.choices import SETTINGS_FILE
from upscale.serve.preview import MAX_VIEW_PIXELS


def index(network: str | None) -> str:
    data = {
        "network": network and Path(network).name,
        "presets": presets(),
        "shapes": [shape for shape in get_args(Shape) if shape != "auto"],
        "formats": WRITABLE,
        "settingsFile": SETTINGS_FILE,
        "maxViewPixels": MAX_VIEW_PIXELS,
        "maxUploadBytes": store.MAX_UPLOAD_BYTES,
    }
    template = Template((resources.files(__name__) / "index.html").read_text(encoding="utf-8"))
    return template.substitute(
        viewer=viewer_asset("viewer.html"), data=json.dumps(data).replace("<", "\\u003c")
    )


def assets() -> dict[str, str]:
    """The text of each script and style sheet, by its name."""
    files = {
        file.name: file.read_text(encoding="utf-8")
        for file in resources.files(__name__).iterdir()
        if file.name.endswith((".js", ".css"))
    }
    return files | {name: viewer_asset(name) for name in ("viewer.js", "viewer.css")}
