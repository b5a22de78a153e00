"""The server's HTTP handlers. Slow work runs on other threads than the event loop's.

A file or a setting that cannot be used is an answer like any other, `{"error": message}` with the
status 200: a browser would log any other status as a fault of the page.
"""

import asyncio
import json
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import lru_cache
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import quote

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import Field, ValidationError

from upscale.core.errors import UpscaleError
from upscale.core.grid import Box
from upscale.core.options import Options
from upscale.files.failures import explain
from upscale.serve import page, saving
from upscale.serve.browser_png import data_url, footprint_picture, png, psf_picture
from upscale.serve.choices import Choices
from upscale.serve.preview import Original, PreviewCache
from upscale.serve.store import Store, StoredFile, new_file_in, with_user_names

Value = TypeVar("Value")
Body = TypeVar("Body", bound=Options)

_OVERVIEW_SIDE, _THUMBNAIL_SIDE = 1600, 112
_MAX_NAME = 1000
_JOBS = {"enlarge": saving.enlarge, "stack": saving.stack}


class _View(Options):
    choices: Choices
    layer: Literal["result", "lanczos", "input", "overview"]
    box: Box = (0, 0, 1, 1)
    """The region to show: in the input's pixels for the layer `input`, and else in the result's."""


class _Crop(Options):
    box: Box


class _JobRequest(Options):
    choices: Choices
    photos: Annotated[tuple[str, ...], Field(min_length=1)]
    reference: str | None = None


class Routes:
    """The HTTP handlers of one server, with its photos and its work queues."""

    def __init__(self, store: Store, network: str | None) -> None:
        self._network = network
        self._store, self._previews, self._assets = store, PreviewCache(), page.assets()
        self._listing: dict[str, dict[str, Any]] = {}
        self._result = lru_cache(maxsize=1)(Original)
        # Each of these is a queue, so that a long job holds up neither previews nor uploads.
        self._viewing, self._reading, self._saving = (ThreadPoolExecutor(1) for _ in range(3))

    def table(self, root: str) -> list[web.RouteDef]:
        return [
            web.get(root, self._to_index),
            web.get(root + "/", self._index),
            web.get(root + "/assets/{name}", self._asset),
            web.get(root + "/photos", self._list),
            web.post(root + "/photos", self._upload),
            web.delete(root + "/photos/{key}", self._remove),
            web.post(root + "/photos/{key}/plan", self._plan),
            web.post(root + "/photos/{key}/view", self._view),
            web.post(root + "/settings", self._settings),
            web.post(root + "/jobs/{kind}", self._job),
            web.get(root + "/results/{key}", self._download),
            web.post(root + "/results/{key}/view", self._view_result),
        ]

    def close(self) -> None:
        for queue in self._viewing, self._reading, self._saving:
            queue.shutdown(wait=False, cancel_futures=True)

    async def add_photo(self, photo: StoredFile) -> dict[str, Any]:
        """Add a stored file to the page's photos. Raises `UpscaleError` if it cannot be read."""
        thumbnail = await _run(
            self._reading, lambda stop: Original(photo.path).overview(_THUMBNAIL_SIDE), photo
        )
        self._store.photos[photo.key] = photo
        entry = {"key": photo.key, "name": photo.name, "thumbnail": data_url(thumbnail)}
        return self._listing.setdefault(photo.key, entry)

    async def _to_index(self, request: web.Request) -> web.Response:
        raise web.HTTPFound(request.path + "/")

    async def _index(self, request: web.Request) -> web.Response:
        return web.Response(text=page.index(self._network), content_type="text/html")

    async def _asset(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        kind = "text/css" if name.endswith(".css") else "text/javascript"
        return web.Response(text=_lookup(self._assets, name), content_type=kind)

    async def _list(self, request: web.Request) -> web.Response:
        return web.json_response({"photos": list(self._listing.values())})

    async def _upload(self, request: web.Request) -> web.Response:
        photo = new_file_in(
            self._store.folder, request.query.get("name", "")[-_MAX_NAME:] or "photo"
        )
        limit, received = self._store.upload_allowance(), 0
        full = "there is no room for it; remove some photos, or use the command"
        try:
            if (request.content_length or 0) > limit:
                raise web.HTTPRequestEntityTooLarge(limit, request.content_length or 0, text=full)
            with photo.path.open("wb") as file:
                async for chunk in request.content.iter_any():
                    if (received := received + len(chunk)) > limit:
                        raise web.HTTPRequestEntityTooLarge(limit, received, text=full)
                    file.write(chunk)
            return web.json_response(await self.add_photo(photo))
        except BaseException:
            self._store.discard(photo.path)
            raise

    async def _remove(self, request: web.Request) -> web.Response:
        photo = _lookup(self._store.photos, request.match_info["key"])
        del self._listing[photo.key], self._store.photos[photo.key]
        self._store.discard(photo.path)
        return web.json_response({})

    async def _plan(self, request: web.Request) -> web.Response:
        photo = _lookup(self._store.photos, request.match_info["key"])
        settings = (await _body(request, Choices)).settings(self._network)

        def describe(stop: threading.Event) -> dict[str, Any]:
            preview = self._previews.of(photo.path, settings, stop)
            found = preview.job.acquisition.blur
            return {
                "input": preview.original.picture.size,
                "size": preview.size,
                "format": preview.original.format.name,
                "quality": preview.original.format.quality,
                "crispness": settings.config.crispness,
                "acquisition": preview.job.acquisition.record(),
                "assumed": str(preview.job.acquisition),
                "footprint": data_url(png(footprint_picture(preview.job.acquisition.sensor))),
                "deblur": found and str(found),
                "psf": found and found.psf and data_url(png(psf_picture(found))),
                "stages": preview.job.stages,
                "warnings": preview.warnings,
            }

        return web.json_response(await _run(self._viewing, describe, photo))

    async def _view(self, request: web.Request) -> web.Response:
        photo = _lookup(self._store.photos, request.match_info["key"])
        view = await _body(request, _View)
        settings = view.choices.settings(self._network)

        def draw(stop: threading.Event) -> bytes:
            preview = self._previews.of(photo.path, settings, stop)
            match view.layer:
                case "result":
                    return preview.part(view.box, stop)
                case "lanczos":
                    return preview.original.lanczos(preview.size, view.box)
                case "input":
                    return preview.original.part(view.box)
                case "overview":
                    return preview.original.overview(_OVERVIEW_SIDE)

        return web.Response(body=await _run(self._viewing, draw, photo), content_type="image/png")

    async def _view_result(self, request: web.Request) -> web.Response:
        result = _lookup(self._store.results, request.match_info["key"])
        box = (await _body(request, _Crop)).box
        image = await _run(self._viewing, lambda stop: self._result(result.path).part(box), result)
        return web.Response(body=image, content_type="image/png")

    async def _settings(self, request: web.Request) -> web.Response:
        choices = await _body(request, Choices)
        return web.json_response(
            {"yaml": choices.yaml(self._network), "command": choices.command()}
        )

    async def _job(self, request: web.Request) -> web.StreamResponse:
        """Run a save, streaming a line of JSON for each update. Closing the connection stops it."""
        work, asked = _lookup(_JOBS, request.match_info["kind"]), await _body(request, _JobRequest)
        photos = [_lookup(self._store.photos, key) for key in dict.fromkeys(asked.photos)]
        reference = _lookup(self._store.photos, asked.reference) if asked.reference else None
        settings, folder = asked.choices.settings(self._network), self._store.job_folder()
        loop, stop = asyncio.get_running_loop(), threading.Event()
        reports: asyncio.Queue[saving.Update | None] = asyncio.Queue()

        def report(step: saving.Update | None) -> None:
            loop.call_soon_threadsafe(reports.put_nowait, step)

        def run() -> None:
            try:
                work(saving.SaveRequest(photos, reference, settings, folder, report, stop))
            except Exception as error:
                report(saving.Update(error=with_user_names(explain(error), photos)))
            report(None)

        response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        await response.prepare(request)
        try:
            self._saving.submit(run)
            while step := await reports.get():
                line = vars(step).copy()
                if result := step.result:
                    self._store.results[result.key] = result
                    line["result"] = {"key": result.key, "name": result.name}
                await response.write(json.dumps(line).encode() + b"\n")
        finally:
            stop.set()
        return response

    async def _download(self, request: web.Request) -> web.FileResponse:
        result = _lookup(self._store.results, request.match_info["key"])
        name = quote(result.name, safe="", errors="replace")
        headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
        return web.FileResponse(result.path, headers=headers)


@web.middleware
async def errors_as_answers(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except (UpscaleError, OSError, MemoryError) as error:
        return web.json_response({"error": explain(error)})


async def _run(
    queue: Executor, work: Callable[[threading.Event], Value], about: StoredFile
) -> Value:
    """Run `work` on a queue. If the request is cancelled, the work is dropped or told to stop."""
    stop = threading.Event()
    try:
        return await asyncio.get_running_loop().run_in_executor(queue, work, stop)
    except Exception as error:
        cause = with_user_names(explain(error, about.path), [about])
        raise UpscaleError(f"{about.name}: {cause}") from error
    finally:
        stop.set()


async def _body(request: web.Request, kind: type[Body]) -> Body:
    try:
        return kind.model_validate_json(await request.read())
    except ValidationError as error:
        raise web.HTTPBadRequest(text=str(error)) from None


def _lookup(entries: Mapping[str, Value], key: str) -> Value:
    if key not in entries:
        raise web.HTTPNotFound(text="the server no longer has that file; reload the page")
    return entries[key]
