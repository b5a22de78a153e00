"""How soon a slider's effect shows on the page of `upscale serve`, for a 12-megapixel photo.

    UPSCALE_DATA=FOLDER python benchmarks/serve.py [WIDTHxHEIGHT [ROUNDS]]

The photo is a mosaic of kodak, saved as a camera's JPEG. The time runs, in headless Chromium, from
a slider's event until the new pixels have been drawn. Beside it stands one enlargement of the
visible part alone, with the same settings. Runs alternate, and times are medians.
As the page opens, the result fills half the stage; with the split at the left it fills all of it.
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import show
from PIL import Image
from playwright.sync_api import Page, sync_playwright
from scaling import mosaic

from upscale.config import load_config
from upscale.files import Picture, read_image
from upscale.jobs import enlarge
from upscale.serve import serving

WINDOW = {"width": 1440, "height": 900}
FACTOR = 2
GOAL = 3
SLIDERS = {
    "sharpness": ("sharpness", 1.1),
    "denoise": ("denoise", 1.1),
    "blur": ("sensor.blur", 0.3),
    "sharpening": ("sensor.sharpening", 0.3),
}
"""Each slider's config key and first value. The page goes first, so it pays for each new filter."""

MOVE = """async ([id, value]) => {
    const [slider, stage] = [id, "stage"].map((each) => document.getElementById(each));
    const start = performance.now();
    slider.value = value;
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    slider.dispatchEvent(new Event("change", { bubbles: true }));
    await new Promise((resolve) => {
        new MutationObserver(() => stage.ariaBusy === "false" && resolve())
            .observe(stage, { attributes: true });
    });
    // The viewer draws in the next frame. This goes on once that frame has been rendered.
    await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    return (performance.now() - start) / 1000;
}"""


def visible_part(page: Page, picture: Picture) -> np.ndarray:
    """The input pixels under the stage, as the page opens."""
    stage, zoom = page.locator("#stage").bounding_box(), int(page.inner_text("#zoom")[:-1]) / 100
    assert stage is not None
    rows, columns = (
        slice(max(round(side - visible) // 2, 0), round(side + visible) // 2)
        for side, visible in (
            (picture.size[1], stage["height"] / zoom / FACTOR),
            (picture.size[0], stage["width"] / zoom / FACTOR),
        )
    )
    return picture.pixels[rows, columns].copy()


def rows(page: Page, picture: Picture, part: np.ndarray, rounds: int) -> Iterator[list[str]]:
    size = FACTOR * part.shape[1], FACTOR * part.shape[0]
    for slider, (key, first) in SLIDERS.items():
        times = []
        for value in (round(first + 0.05 * step, 2) for step in range(rounds + 1)):
            on_page = page.evaluate(MOVE, [slider, value])
            page.wait_for_timeout(1000)  # In a pause, the page fetches what the split hides.
            config = load_config(overrides=[f"{key}={value}"])
            start = time.perf_counter()
            enlarge(part, size, config, provenance=picture.provenance)
            times.append((on_page, time.perf_counter() - start))
        assert page.inner_text("#errors") == ""
        on_page, alone = np.median(times[1:], axis=0)  # The first round may compile.
        yield [
            slider,
            f"{on_page * 1000:.0f} ms",
            f"{alone * 1000:.0f} ms",
            f"{on_page / alone:.2f}",
        ]
        page.locator(f".slider:has(#{slider}) button").click()
        page.wait_for_selector("#stage[aria-busy=false]")


def main(size: str = "4000x3000", rounds: str = "9") -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        photo, exif = Path(folder, "photo.jpg"), Image.Exif()
        exif[0x010F] = "A camera's make"
        Image.fromarray(mosaic(*map(int, size.split("x")))).save(photo, quality=92, exif=exif)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        with serving(photo) as url:
            page = browser.new_page(viewport=WINDOW)
            page.goto(url)
            page.wait_for_selector("#stage[aria-busy=false]", timeout=300_000)
            page.click("summary")
            picture = read_image(photo)
            part = visible_part(page, picture)
            title = f"`photo` at x{FACTOR} on {size}, with {part.shape[1]}x{part.shape[0]} visible"
            header = ["Slider", "Effect shows after", "One enlargement", f"Ratio (goal {GOAL})"]
            show(f"{title}, as the page opens", header, rows(page, picture, part, int(rounds)))
            page.press("#split", "Home")
            show(
                "The same with the split at the left",
                header,
                rows(page, picture, part, int(rounds)),
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
