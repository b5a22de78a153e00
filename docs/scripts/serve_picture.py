"""Make the picture of docs/serve.md.

The photo is scikit-learn's sample of a pagoda (danielbuechele on Flickr, CC BY 2.0).
"""

import shutil
from importlib import metadata
from pathlib import Path

from figures import IMAGES
from playwright.sync_api import sync_playwright

from upscale.serve import serving

SAMPLE = metadata.distribution("scikit-learn").locate_file("sklearn/datasets/images/china.jpg")

if __name__ == "__main__":
    with serving(Path(str(SAMPLE))) as url, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 860})
        page.goto(url)
        page.fill("#scale", "4")
        page.press("#scale", "Enter")
        page.click("summary")
        page.wait_for_selector("#stage[aria-busy=false]", timeout=300_000)
        for _ in range(8):
            page.keyboard.press("ArrowLeft")
        page.locator("summary").blur()
        page.wait_for_selector("#stage[aria-busy=false]")
        page.screenshot(path=IMAGES / "serve.jpg", quality=88)
