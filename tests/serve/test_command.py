"""`upscale serve` as a process: its URL, its socket, its end, and files that are named `serve`."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.system import CtrlC
from upscale.serve import running

# A command that stands in for the user's browser. On Windows a `;` would split it in two.
BROWSER = shlex.join([sys.executable, "-c", "print('opened', __import__('sys').argv[1])", "%s"])


@pytest.mark.parametrize(("end", "flags"), [("SIGINT", []), ("SIGTERM", ["--no-browser"])])
def test_it_prints_its_url_serves_the_photo_and_leaves_nothing(photo, tmp_path, end, flags):
    is_posix = os.name == "posix"
    if end == "SIGTERM" and not is_posix:
        pytest.skip("needs a `kill` that a process can catch")
    scratch, original, ctrl_c = tmp_path / "scratch", photo.read_bytes(), CtrlC(tmp_path)
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, *ctrl_c.arguments, "serve", photo, *flags],
        env=os.environ | {"TMPDIR": str(scratch), "BROWSER": BROWSER},
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=(lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) if is_posix else None,
    ) as process:
        try:
            url = process.stdout.readline().strip()
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\w{32}/", url)
            assert flags or process.stdout.readline().split() == ["opened", url]
            with build_opener(ProxyHandler({})).open(url + "photos") as response:
                assert [each["name"] for each in json.load(response)["photos"]] == ["photo.jpg"]
            (folder,) = scratch.iterdir()
            assert not is_posix or folder.stat().st_mode & 0o077 == 0
            ctrl_c.press(process) if end == "SIGINT" else process.terminate()
            assert process.wait(60) == 0 and process.stdout.read() == ""
        finally:
            process.kill()
    assert not list(scratch.iterdir()) and photo.read_bytes() == original


def test_it_listens_on_the_loopback_address_alone_with_a_new_secret(server, monkeypatch):
    sockets, create = [], socket.create_server
    monkeypatch.setattr(
        socket, "create_server", lambda *a: sockets.append(create(*a)) or sockets[0]
    )
    with running.serving() as url:
        assert [each.getsockname()[0] for each in sockets] == ["127.0.0.1"]
    assert not url.endswith(server.root)


def test_a_bad_photo_or_a_busy_port_is_one_line(server, photo, command):
    Path("notes.jpg").write_text("no picture")
    assert command("serve", "notes.jpg", code=1) == command("notes.jpg", code=1)
    assert "is in use" in command("serve", "--port", server.port, code=1)


def test_a_file_named_serve_is_enlarged_when_it_is_the_only_input(server, photo, command):
    Path("serve").write_bytes(photo.read_bytes())
    command("serve", "-c", "fast", "-o", "large.png")
    assert Path("large.png").is_file()
    assert "up to date" not in command("serve", "--dry-run")
    assert "is in use" in command("serve", "--port", server.port, code=1)
    assert "is in use" in command("serve", photo, "--port", server.port, code=1)
