import http.client
import json
import tempfile
from pathlib import Path
from urllib.parse import quote, urlsplit

import pytest
from click.testing import CliRunner
from PIL import Image
from skimage import data as samples

from upscale.cli import main
from upscale.serve import serving


class Client:
    """An HTTP client that makes the page's requests, with any headers."""

    def __init__(self, url, scratch):
        self.url, self.scratch = url, scratch
        self.port, self.root = urlsplit(url).port, urlsplit(url).path

    def start(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)
        body = json.dumps(body) if isinstance(body, dict) else body
        connection.request(
            method, path if path[:1] == "/" else self.root + path, body, headers or {}
        )
        return connection

    def send(self, *request):
        """Make a request. Returns the status and the body, which is parsed if it is JSON."""
        connection = self.start(*request)
        response = connection.getresponse()
        body = response.read()
        connection.close()
        is_json = response.headers.get_content_type() == "application/json"
        return response.status, json.loads(body) if is_json else body

    def post(self, path, body):
        status, answer = self.send("POST", path, body)
        assert status == 200, answer
        return answer

    def upload(self, path, name=None):
        return self.post(f"photos?name={quote(name or path.name)}", path.read_bytes())["key"]

    def job(self, keys, kind="enlarge", **choices):
        lines = self.post(f"jobs/{kind}", {"photos": keys, "choices": choices}).splitlines()
        return list(map(json.loads, lines))

    def files(self):
        """The paths of all the files that the server has on disk."""
        return {path for path in self.scratch.rglob("*") if path.is_file()}


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("server")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(scratch))
        with serving() as url:
            patch.undo()
            yield Client(url, scratch)


@pytest.fixture
def server(shared_server):
    """A server with no photos."""
    for photo in shared_server.send("GET", "photos")[1]["photos"]:
        shared_server.send("DELETE", f"photos/{photo['key']}")
    return shared_server


@pytest.fixture
def photo(tmp_path, monkeypatch):
    """A camera's JPEG of 240x180, in the current folder."""
    monkeypatch.chdir(tmp_path)
    exif = Image.Exif()
    exif.update({0x010F: "Maker", 0x013B: "The photographer"})
    Image.fromarray(samples.astronaut()[20:200, 110:350]).save("photo.jpg", quality=92, exif=exif)
    return Path("photo.jpg")


@pytest.fixture
def command():
    """A function that runs `upscale` in this process, and returns what it printed on stderr."""

    def run(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.stderr

    return run
