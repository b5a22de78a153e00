"""Saving through the page's own requests, which needs no browser and so runs on every system."""

import io
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest


def test_saves_under_names_with_accents_are_the_commands_files(server, photo, command):
    photos = [Path("été à Zürich.jpg"), Path("照片.jpg")]
    for each in photos:
        each.write_bytes(photo.read_bytes())
    command(*photos, "-c", "fast")
    keys = list(map(server.upload, photos))
    single, archive = (server.job(some, preset="fast")[-1]["result"] for some in (keys[:1], keys))
    assert single["name"] == "été à Zürich_x2.jpg"
    assert server.send("GET", f"results/{single['key']}")[1] == Path(single["name"]).read_bytes()
    members = zipfile.ZipFile(io.BytesIO(server.send("GET", f"results/{archive['key']}")[1]))
    assert sorted(members.namelist()) == ["été à Zürich_x2.jpg", "照片_x2.jpg"]
    assert all(members.read(name) == Path(name).read_bytes() for name in members.namelist())


def test_the_command_for_saved_settings_runs_in_the_systems_shell(server, photo):
    answer = server.post("settings", {"preset": "fast", "size": "600x600<"})
    Path("upscale-settings.yaml").write_text(answer["yaml"], encoding="utf-8")
    Path("photos").mkdir()
    photo.rename("photos/a.jpg")
    subprocess.run(f'"{sys.executable}" -m {answer["command"]}', shell=True, check=True)
    assert Path("photos_600x600/a.jpg").is_file()


@pytest.mark.usefixtures("open_files_stay")
def test_a_photo_that_is_removed_while_open_is_deleted_later(server, photo):
    before = server.files()
    key = server.upload(photo)
    (stored,) = server.files() - before
    with stored.open("rb"):
        assert server.send("DELETE", f"photos/{key}") == (200, {})
    assert server.send("GET", "photos")[1] == {"photos": []} and stored.exists()
    server.send("DELETE", f"photos/{server.upload(photo)}")
    assert server.files() == before
