"""What the server refuses, and that a refused request leaves nothing behind."""

import io
import zipfile
from pathlib import Path

import pytest

from upscale.core.shipped import CONFIGS, MODELS
from upscale.serve import store


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "photos.example"},
        {"Host": "photos.example:PORT"},
        {"Host": "127.0.0.1.photos.example:PORT"},
        {"Host": "photos.example:PORT", "Origin": "http://photos.example:PORT"},
        {"Origin": "http://photos.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_a_foreign_host_or_origin_is_refused(server, photo, headers):
    headers = {name: value.replace("PORT", str(server.port)) for name, value in headers.items()}
    before = server.files()
    assert server.send("GET", "", None, headers)[0] == 403
    assert server.send("POST", "photos?name=a.jpg", photo.read_bytes(), headers)[0] == 403
    assert server.files() == before


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"])
def test_its_own_host_and_origin_are_served(server, name):
    host = f"{name}:{server.port}"
    assert server.send("GET", "", None, {"Host": host, "Origin": f"http://{host}"})[0] == 200


def test_nothing_is_served_without_the_secret(server):
    secret = server.root.strip("/")
    assert len(secret) >= 32
    for path in "/", "/photos", "/assets/main.js", f"/{secret[:-1]}/", f"/{secret}0/", "/%C3%A9/":
        status, body = server.send("GET", path)
        assert status == 403 and secret.encode() not in body


@pytest.mark.parametrize("preset", [str(CONFIGS / "fast.yaml"), "mine.yaml"])
def test_a_preset_is_never_a_path(server, photo, preset):
    Path("mine.yaml").write_text("extends: fast")
    answer = server.post(f"photos/{server.upload(photo)}/plan", {"preset": preset})
    assert "is no preset" in answer["error"]


@pytest.mark.parametrize(
    "choices",
    [
        {"learned": {"bank": str(MODELS / "photo.npz")}},
        {"initial": {"kernel": str(MODELS / "madani.npz")}},
        {"extends": str(CONFIGS / "fast.yaml")},
        {"sensor": str(CONFIGS / "sensors/camera.yaml")},
        {"shape": str(CONFIGS / "sensors/camera.yaml")},
        {"network": "model.onnx"},
        {"output": "result.png"},
    ],
)
def test_no_request_names_a_model_or_a_file(server, photo, choices):
    key = server.upload(photo)
    assert server.send("POST", f"photos/{key}/plan", choices)[0] == 400
    assert server.send("POST", "jobs/enlarge", {"photos": [key], "choices": choices})[0] == 400


def test_files_are_known_by_their_keys_alone(server, photo):
    path = str(photo.absolute())
    assert server.send("POST", "jobs/enlarge", {"photos": [path], "choices": {}})[0] == 404
    for folder in "results", "assets":
        for name in path.replace("/", "%2F"), "..%2F__init__.py", "__init__.py":
            assert server.send("GET", f"{folder}/{name}")[0] == 404
    key = server.upload(photo)
    assert "is not a format" in server.post(f"photos/{key}/plan", {"format": "png/../a"})["error"]


def test_a_name_is_never_a_path(server, photo, tmp_path):
    names = [str(tmp_path / "planted.jpg"), "../planted.jpg", "..\\planted.jpg", "a\r\nb: c.jpg"]
    keys = [server.upload(photo, name) for name in names]
    assert [each["name"] for each in server.send("GET", "photos")[1]["photos"]] == names
    results = [step["result"] for step in server.job(keys, preset="fast") if step["result"]]
    downloads = [server.send("GET", f"results/{each['key']}") for each in results]
    assert {status for status, _ in downloads} == {200}
    members = zipfile.ZipFile(io.BytesIO(downloads[-1][1])).namelist()
    assert len(set(members)) == 4 and not set("".join(members)) & set("/\\")
    assert not [*tmp_path.rglob("*planted*"), *server.scratch.rglob("*planted*")]


def test_an_upload_over_the_limit_is_refused_before_it_is_read(server):
    headers = {"Content-Length": str(store.MAX_UPLOAD_BYTES + 1)}
    assert server.send("POST", "photos?name=a.jpg", None, headers)[0] == 413


def test_an_upload_of_unstated_length_is_cut_off(server, monkeypatch):
    monkeypatch.setattr(store, "MAX_UPLOAD_BYTES", 1000)
    before = server.files()
    assert server.send("POST", "photos?name=a.jpg", iter([bytes(600)] * 2))[0] == 413
    assert server.files() == before


@pytest.mark.parametrize("limit", ["MAX_TOTAL_BYTES", "MAX_PHOTOS"])
def test_uploads_are_limited_in_all_until_one_is_removed(server, photo, monkeypatch, limit):
    monkeypatch.setattr(store, limit, 1 if limit == "MAX_PHOTOS" else photo.stat().st_size + 10)
    key = server.upload(photo)
    assert server.send("POST", "photos?name=a.jpg", photo.read_bytes())[0] == 413
    server.send("DELETE", f"photos/{key}")
    server.upload(photo)


def test_settings_and_previews_are_limited_in_size(server, photo):
    key = server.upload(photo)
    assert server.send("POST", "settings", {"scale": "2" * 200_000})[0] == 413
    for box, cause in ([0, 0, 4800, 3600], "zoom in"), ([0, 0, 4801, 1], "no part"):
        view = {"choices": {"scale": "20"}, "layer": "result", "box": box}
        assert cause in server.post(f"photos/{key}/view", view)["error"]


def test_bad_files_removed_photos_and_old_results_are_deleted(server, photo):
    before = server.files()
    assert "error" in server.post("photos?name=a.jpg", photo.read_bytes()[:2000])
    server.send("DELETE", f"photos/{server.upload(photo)}")
    assert server.files() == before
    key = server.upload(photo)
    results = [server.job([key], preset="fast")[-1]["result"] for _ in range(4)]
    assert [server.send("GET", f"results/{r['key']}")[0] for r in results] == [404, 200, 200, 200]
    assert len(server.files()) == 4


def test_other_programs_cookies_do_not_keep_the_page_from_opening(server):
    assert server.send("GET", "", None, {"Cookie": "other=" + "x" * 30_000})[0] == 200


@pytest.mark.parametrize("path", ["", "assets/main.js", "photos", "/elsewhere"])
def test_every_answer_forbids_foreign_content_framing_and_caching(server, path):
    connection = server.start("GET", path)
    headers = connection.getresponse().headers
    connection.close()
    assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(
        headers["Content-Security-Policy"].split("; ")
    )
    assert (headers["Cache-Control"], headers["X-Content-Type-Options"]) == ("no-store", "nosniff")
