"""The page in a real browser. Every test also checks for console errors and foreign requests."""

import io
import json
import shlex
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image
from skimage import data as samples

from tests import networks
from tests.inputs import as_levels, as_light, convolved, detail, hand_path, in_bytes, jpeg
from upscale.serve import saving, serving
from upscale.serve.preview import Preview

expect = pytest.importorskip("playwright.sync_api").expect

DESKTOP = {"viewport": {"width": 1000, "height": 700}}
PHONE = {"viewport": {"width": 360, "height": 640}, "is_mobile": True, "has_touch": True}
NAME = '<img src=x onerror="alert(1)"> $data & 照片.jpg'


@pytest.fixture
def page(browser, server, request):
    context = browser.new_context(**getattr(request, "param", DESKTOP))
    page, problems, requests = context.new_page(), [], []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda each: requests.append(each.url))
    page.goto(server.url)
    yield page
    context.close()
    assert problems == []
    assert [url for url in requests if not url.startswith((server.url, "data:"))] == []


def drop(page, *paths, name=None):
    files = [[name or str(path), list(Path(path).read_bytes())] for path in paths]
    script = """(files) => {
        const dataTransfer = new DataTransfer();
        for (const [name, bytes] of JSON.parse(files)) {
            dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
        }
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.evaluate(script, json.dumps(files))
    expect(page.locator("#adding")).to_be_empty()


def settle(page):
    page.wait_for_selector("#stage[aria-busy=false]")


def shown(page, size):
    """A screenshot of the result, right of the split. It must fit the stage at actual size."""
    settle(page)
    page.evaluate("new Promise(requestAnimationFrame)")
    canvas = Image.open(io.BytesIO(page.locator("#view").screenshot())).convert("RGB")
    left, top = ((space - side + 1) // 2 for space, side in zip(canvas.size, size, strict=True))
    return right_part(canvas.crop((left, top, left + size[0], top + size[1])))


def right_part(image):
    return np.asarray(image)[:, image.width // 2 + 30 :]


def download(page, button):
    with page.expect_download() as event:
        page.click(button)
    return event.value.suggested_filename, event.value.path().read_bytes()


def test_sliders_change_the_pixels_to_those_of_the_command_and_save_gives_its_file(
    page, photo, command
):
    drop(page, photo)
    views = [shown(page, (480, 360))]
    page.click("summary")
    values = {"sharpness": "1.8", "denoise": "3", "blur": "0.9", "sharpening": "1.5"}
    values["crispness"] = "0.8"
    for slider, value in values.items():
        page.fill(f"#{slider}", value)
        views.append(shown(page, (480, 360)))
        assert np.abs(views[-1].astype(int) - views[-2]).max() > 3, slider

    keys = "sharpness=1.8", "denoise=3", "sensor.blur=0.9", "sensor.sharpening=1.5", "crispness=0.8"
    flags = [word for key in keys for word in ("--set", key)]
    command(photo, *flags)
    command(photo, *flags, "-o", "exact.png")
    assert (views[-1] == right_part(Image.open("exact.png"))).all()
    assert download(page, "#save") == ("photo_x2.jpg", Path("photo_x2.jpg").read_bytes())
    assert Image.open("photo_x2.jpg").getexif()[0x013B] == "The photographer"

    for reset in page.locator(".slider button:visible").element_handles():
        reset.click()
    assert (shown(page, (480, 360)) == views[0]).all()


def test_the_crispness_follows_the_preset_until_it_is_moved(page, photo):
    drop(page, photo)
    page.select_option("#preset", "crisp")
    expect(page.locator("#crispness")).to_have_value("1")
    page.fill("#crispness", "0.4")
    assert b"crispness: 0.4" in download(page, "#save-settings")[1]


def test_motion_and_defocus_have_controls_that_give_the_commands_file(page, photo, command):
    drop(page, photo)
    page.click("summary")
    for slider, value in {"defocus": "1.5", "motion": "5", "angle": "37"}.items():
        page.fill(f"#{slider}", value)
    command(photo, "--set", "sensor.defocus=1.5", "--set", "sensor.motion=[3.99, -3.01]")
    assert download(page, "#save")[1] == Path("photo_x2.jpg").read_bytes()


def test_a_pasted_picture_opens_as_a_dropped_one(page, photo):
    script = """(bytes) => {
        const clipboardData = new DataTransfer();
        clipboardData.items.add(new File([new Uint8Array(bytes)], "image.jpg"));
        document.body.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
    }"""
    page.evaluate(script, list(photo.read_bytes()))
    expect(page.locator("#facts")).to_contain_text("480\N{MULTIPLICATION SIGN}360")


def test_the_sensor_starts_at_the_estimate_which_is_not_sent_back(page, photo, command):
    page.set_input_files("#files", photo)
    settle(page)
    messages = command(photo, "-v")
    assert f"blur {float(page.input_value('#blur')):g} (estimated)" in messages
    assert page.text_content("#methods td") in messages
    assert download(page, "#save")[1] == Path("photo_x2.jpg").read_bytes()

    page.click("summary")
    before = page.get_attribute("#footprint img", "src")
    page.select_option("#shape", "lanczos")
    expect(page.locator("#footprint img")).not_to_have_attribute("src", before)


def test_saved_settings_and_their_command_give_a_folder_the_same_file(page, photo, command):
    drop(page, photo)
    page.select_option("#by", "size")
    page.fill("#size", "600x600<")
    page.select_option("#preset", "fast")
    page.select_option("#format", "webp")
    page.fill("#quality", "80")
    page.fill("#sharpness", "1.5")
    expect(page.locator("#facts")).to_contain_text("600\N{MULTIPLICATION SIGN}450")
    name, text = download(page, "#save-settings")
    assert yaml.safe_load(text) == {"version": 1, "extends": "fast", "sharpness": 1.5}
    line = page.inner_text("#command")
    assert line in text.decode()

    Path(name).write_bytes(text)
    Path("photos").mkdir()
    photo.rename("photos/photo.jpg")
    command(*shlex.split(line)[1:])
    made = Path("photos_600x600/photo.webp").read_bytes()
    assert download(page, "#save") == ("photo_600x600.webp", made)


def test_a_batch_shows_progress_and_one_failure_leaves_the_rest(page, photo, command, monkeypatch):
    Image.open(photo).reduce(2).save("small.png")
    Image.new("RGB", (9000, 1)).save("wide.webp")
    go_on, process = threading.Event(), saving.process

    def held_back(task, budget, progress):
        assert task.source.path.suffix == ".jpg" or go_on.wait(120)
        return process(task, budget, progress=progress)

    monkeypatch.setattr(saving, "process", held_back)
    drop(page, photo, "wide.webp", "small.png")
    with page.expect_download() as event:
        page.click("#save-all")
        expect(page.locator("#task")).to_contain_text("67%")
        go_on.set()
    messages = command(photo, "wide.webp", "small.png", code=1)
    assert f"error: {page.inner_text('#errors')}\n" in messages
    archive = zipfile.ZipFile(event.value.path())
    assert archive.namelist() == ["photo_x2.jpg", "small_x2.png"]
    assert all(archive.read(name) == Path(name).read_bytes() for name in archive.namelist())


def test_a_stack_is_the_commands_and_is_set_beside_one_frame(page, photo, command):
    scene, names = samples.astronaut(), [f"{number}.png" for number in range(5)]
    for name, (x, y) in zip(names, [(0, 0), (1, 0), (0, 1), (1, 1)], strict=False):
        Image.fromarray(scene[20 + y : 220 + y, 100 + x : 340 + x]).reduce(2).save(name)
    Image.fromarray(samples.coffee()[:100, :120]).save(names[4])
    drop(page, *names)
    page.get_by_role("button", name="1.png").click()
    settle(page)
    page.click("#actual")
    alone = shown(page, (240, 200))
    saved = download(page, "#stack")
    messages = command("stack", *names, "--reference", "1.png")
    assert saved == ("0_stack_x2.png", Path("0_stack_x2.png").read_bytes())
    warning = page.inner_text("#results .warning")
    assert "4.png" in warning and f"warning: {warning}\n" in messages

    expect(page.locator("#right")).to_have_value("Stacked")
    stacked = shown(page, (240, 200))
    assert (stacked == right_part(Image.open("0_stack_x2.png"))).all() and (stacked != alone).any()
    page.fill("#sharpness", "1.2")
    expect(page.locator("#right")).to_have_value("Enlarged")

    drop(page, photo)
    page.click("#stack")
    message = command("stack", *names, photo, code=1).removeprefix("error: ").strip()
    expect(page.locator("#errors")).to_have_text(message)


def test_bad_files_and_settings_get_the_commands_words_and_the_page_goes_on(page, photo, command):
    bad = {"notes.txt": b"words", "cut.jpg": photo.read_bytes()[:3000], "a.psd": b"?", "0.png": b""}
    for name, content in bad.items():
        Path(name).write_bytes(content)
    drop(page, *bad)
    messages = [command(name, code=1).removeprefix("error: ").strip() for name in bad]
    expect(page.locator("#errors li")).to_have_text(messages)

    drop(page, photo, name=NAME)
    settle(page)
    assert page.inner_text("h1") == NAME and page.title().startswith(NAME)
    page.fill("#scale", "much")
    page.press("#scale", "Enter")
    expect(page.locator("#errors")).to_contain_text("'much' is not a factor")
    page.fill("#scale", "1.5")
    page.press("#scale", "Enter")
    expect(page.locator("#alerts")).to_be_hidden()
    download(page, "#save")
    assert page.inner_text("#results") == NAME.replace(".jpg", "_x1.5.jpg")


def test_a_video_is_told_where_to_go(page, tmp_path):
    (clip := tmp_path / "clip.mp4").write_bytes(b"\0\0\0\x14ftypisom\0\0\0\0isom")
    page.set_input_files("#files", clip)
    expect(page.locator("#errors li").last).to_contain_text("`upscale FILE` enlarges it")
    assert "clip.mp4" in page.inner_text("#errors")


def test_only_the_visible_part_and_the_last_position_are_asked_for(page, photo, monkeypatch):
    asked, go_on, started, part = [], threading.Event(), threading.Event(), Preview.part

    def held_back(self, box, stop):
        if self.settings.config.sharpness != 1:
            asked.append((self.settings.config.sharpness, box))
            started.set()
            go_on.wait(120)
        return part(self, box, stop)

    drop(page, photo)
    page.select_option("#preset", "fast")
    page.fill("#scale", "20")
    page.press("#scale", "Enter")
    settle(page)
    monkeypatch.setattr(Preview, "part", held_back)
    page.fill("#sharpness", "1.5")
    assert started.wait(120)
    slider = page.locator("#sharpness").bounding_box()
    page.mouse.move(slider["x"] + slider["width"] / 2, slider["y"] + slider["height"] / 2)
    page.mouse.down()
    page.mouse.move(slider["x"] + slider["width"], slider["y"], steps=6)
    go_on.set()
    settle(page)
    page.mouse.up()
    page.press("#split", "Home")
    settle(page)
    page.click("#fit")
    expect(page.locator("#status")).to_contain_text("Zoom in")

    stage = page.locator("#stage").bounding_box()
    assert [sharpness for sharpness, _ in asked] == [1.5, 3, 3]
    for (_, (left, top, right, bottom)), share in zip(asked, (0.5, 0.5, 1), strict=True):
        assert 0 <= right - left - share * stage["width"] <= 32
        assert 0 <= bottom - top - stage["height"] <= 32


def test_the_keyboard_picks_tunes_and_saves(page, photo):
    def tab_to(name):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.id") == name:
                return
        pytest.fail(f"Tab does not reach {name}")

    with page.expect_file_chooser() as event:
        tab_to("pick")
        page.keyboard.press("Enter")
    event.value.set_files(photo)
    settle(page)
    page.keyboard.press("+")
    tab_to("scale")
    page.keyboard.type("1.10")  # Outside a field, these digits would zoom.
    tab_to("sharpness")
    page.keyboard.press("ArrowRight")
    assert (page.input_value("#sharpness"), page.inner_text("#zoom")) == ("1.05", "200%")
    tab_to("save")
    with page.expect_download() as event:
        page.keyboard.press("Enter")
    assert Image.open(event.value.path()).size == (264, 198)


@pytest.mark.parametrize("page", [PHONE], indirect=True)
def test_a_phone_keeps_the_picture_in_sight_and_a_reload_keeps_the_photos(page, photo):
    Image.fromarray(samples.coffee()[:90, :120]).save("cup.png")
    drop(page, photo, "cup.png")
    page.reload()
    page.get_by_role("button", name="cup.png").tap()
    expect(page.locator("h1")).to_have_text("cup.png")
    page.tap("summary")
    for control in page.locator(":is(button, select, input):visible").all():
        control.evaluate("(control) => control.scrollIntoView({ block: 'nearest' })")
        box = control.bounding_box()
        assert 0 <= box["x"] <= 360 - box["width"] and 0 <= box["y"] <= 640 - box["height"]
    stage = page.locator("#stage").bounding_box()
    assert stage["y"] > 0 and stage["width"] == 360 and stage["height"] > 240
    page.tap("#clear")
    expect(page.locator("#pick")).to_be_visible()


def test_the_switch_undoes_shake_and_draws_what_was_found(page, photo, command):
    light = convolved(as_light(Image.open(photo)), hand_path(11, 1))
    jpeg(in_bytes(as_levels(light)), 92, file=photo)
    drop(page, photo)
    before = shown(page, (480, 360))
    expect(page.locator("#psf")).to_be_hidden()
    expect(page.locator("#shaken")).to_be_visible()
    page.check("#deblur")
    expect(page.locator("#shaken")).to_be_hidden()
    expect(page.locator("#psf")).to_contain_text("Shake of")
    expect(page.locator("#psf img")).to_be_visible()
    command(photo, "--deblur", "-o", "exact.png")
    after = shown(page, (480, 360))
    assert np.abs(after - right_part(Image.open("exact.png")).astype(int)).max() <= 1
    assert detail(after) > 1.3 * detail(before)
    assert b"deblur: true" in download(page, "#save-settings")[1]


def test_the_slider_of_a_network_is_there_only_with_one(page, photo, command):
    expect(page.locator("#freedom")).to_be_hidden()
    model = networks.onnx(Path("sharp.onnx"), networks.enlarging(networks.weights(2)))
    with serving(photo, network=str(model)) as url:
        other = page.context.new_page()
        other.goto(url)
        for freedom in 0.5, 1:
            other.fill("#freedom", str(freedom))
            flags = "--network", model, "--set", f"network.freedom={freedom}"
            command(photo, *flags, "-o", f"{freedom}.png")
            exact = right_part(Image.open(f"{freedom}.png")).astype(int)
            assert np.abs(shown(other, (480, 360)) - exact).max() <= 1
        saved = yaml.safe_load(download(other, "#save-settings")[1])
    assert saved["network"] == {"model": str(model.absolute()), "freedom": 1}
