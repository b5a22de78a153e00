"""The comparison page in a real browser. Each method is one flat colour, to tell them apart."""

import io

import numpy as np
import pytest
from PIL import Image

from upscale.evaluation.comparison import Comparison, render
from upscale.evaluation.methods import MethodResult
from upscale.files import Picture

playwright = pytest.importorskip("playwright.sync_api")

RED, GREEN, BLUE, GREY, WHITE = (200, 0, 0), (0, 200, 0), (0, 0, 200), (90,) * 3, (255,) * 3
TITLE = '<img src=x onerror="alert(1)">$script & 照片.jpg'
NAME = "</script><!--<b>mine.yaml"
DESKTOP = {"viewport": {"width": 1000, "height": 700}}
PHONE = {"viewport": {"width": 360, "height": 640}, "is_mobile": True, "has_touch": True}


def flat_image(colour):
    """An image of one colour, with a white pixel on each side of the middle, in the same row."""
    pixels = np.full((900, 1200, 3), colour, np.uint8)
    pixels[445, [590, 610]] = WHITE
    return pixels


@pytest.fixture
def page(browser, tmp_path, request):
    outcomes = [
        MethodResult("Lanczos", flat_image(RED), 0.02),
        MethodResult("photo", flat_image(GREEN), 1.5),
        MethodResult(NAME, flat_image(BLUE), 0.1, assumed=NAME),
    ]
    uncertainty = np.zeros((900, 1200), np.float32)
    uncertainty[:, 600:] = 12
    picture = Picture((np.full((300, 400, 3), GREY, np.uint8),))
    file = tmp_path / "page.html"
    file.write_bytes(render(Comparison(picture, outcomes, ("photo", uncertainty)), TITLE))

    context = browser.new_context(offline=True, **getattr(request, "param", DESKTOP))
    page, problems, requests = context.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda each: requests.append(each.url))
    page.goto(file.as_uri())
    page.locator("#status").wait_for(state="hidden")
    yield page
    context.close()
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]


def screenshot(page):
    """A screenshot of the viewer's picture area, as RGB."""
    shot = page.screenshot(clip=page.locator("#stage").bounding_box())
    return np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"))


def colours(page, *shares):
    shot = screenshot(page)
    return [tuple(shot[len(shot) // 4, int(share * shot.shape[1])].tolist()) for share in shares]


def marks(page):
    """The left edge and the width of the white pixel on each side, in screen pixels."""
    white = (screenshot(page)[50:-50] > 200).all(axis=2).any(axis=0)
    split = round(page.locator("#split").bounding_box()["x"])
    left, right = np.flatnonzero(white[:split]), np.flatnonzero(white[split + 44 :]) + split + 44
    return [(int(side[0]), len(side)) for side in (left, right)]


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def test_dragging_the_split_and_switching_methods(page):
    assert colours(page, 0.1, 0.4, 0.6) == [RED, RED, GREEN]
    drag(page, (500, 200), (250, 200))
    assert colours(page, 0.1, 0.4, 0.6) == [RED, GREEN, GREEN]
    page.select_option("#left", label="Input pixels")
    page.select_option("#right", index=2)
    assert colours(page, 0.1, 0.6) == [GREY, BLUE]
    page.click("#swap")
    assert colours(page, 0.1, 0.6) == [BLUE, GREY]


def test_both_sides_zoom_and_pan_in_step_down_to_single_pixels(page):
    for _ in range(3):
        page.click("#in")
    assert page.inner_text("#zoom") == "800%"
    assert marks(page) == [(420, 8), (580, 8)]
    drag(page, (100, 200), (130, 200))
    assert marks(page) == [(450, 8), (610, 8)]
    page.mouse.move(450, 350)
    page.mouse.wheel(0, 300)
    playwright.expect(page.locator("#zoom")).to_have_text("400%")
    assert marks(page) == [(450, 4), (530, 4)]


def test_the_keyboard_does_everything(page):
    press(page, "+", "+", "+", "ArrowLeft", "ArrowRight")
    assert marks(page) == [(420, 8), (580, 8)]
    press(page, "ArrowLeft", "[", "]", "]", "]", "]")
    assert marks(page) == [(480, 8), (640, 8)]
    press(page, "r", "l", "s")
    assert colours(page, 0.1, 0.9) == [BLUE, GREEN]
    page.focus("#split")
    press(page, "Home", "ArrowRight", "1")
    assert page.get_attribute("#split", "aria-valuenow") == "2"
    assert page.inner_text("#zoom") == "100%"


def test_the_overlay_lights_up_where_the_map_is_high(page):
    page.click("#overlay")
    sure, unsure = colours(page, 0.25, 0.75)
    assert sum(sure) < sum(RED) and min(unsure[:2]) > 200
    assert "±12" in page.inner_text("#legend")


def test_names_stay_text_and_times_are_shown(page):
    assert page.inner_text("h1") == TITLE
    assert page.title().startswith(TITLE)
    page.click("#about")
    cells = page.locator("#methods td").all_inner_texts()
    assert cells == ["Lanczos", "20 ms", "", "photo", "1.5 s", "", NAME, "100 ms", NAME]


@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_a_phone_shows_every_control_and_pinches(page):
    for control in page.locator("header button, nav > *, footer button:visible").all():
        box = control.bounding_box()
        assert 0 <= box["x"] <= 360 - box["width"] and box["y"] + box["height"] <= 640
        assert min(box["width"], box["height"]) >= 44
    screen = page.context.new_cdp_session(page)
    for kind, gap in (("touchStart", 50), ("touchMove", 75), ("touchMove", 100)):
        fingers = [{"x": 180 - gap, "y": 300}, {"x": 180 + gap, "y": 300}]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    playwright.expect(page.locator("#zoom")).to_have_text("200%")
