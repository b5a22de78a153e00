"""Starts and stops the server, with its socket, its thread and its temporary folder."""

import asyncio
import errno
import secrets
import shutil
import socket
import tempfile
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from aiohttp import web

from upscale.config import load_config
from upscale.core.errors import UpscaleError
from upscale.serve.guard import ADDRESS, add_headers, guard
from upscale.serve.routes import Routes, errors_as_answers
from upscale.serve.store import Store, new_file_in

_MAX_JSON_BYTES = 100_000
_MAX_HEADER_BYTES = 1 << 20
"""The limit on one HTTP header. Browsers send the cookies of every local server, on any port."""
_GRACE_SECONDS = 0.1
"""How long requests may go on once the server stops."""


@contextmanager
def serving(photo: Path | None = None, port: int = 0, network: str | None = None) -> Iterator[str]:
    """Run a server on another thread, and give its URL. The port 0 is any free one."""
    network = load_config({"network": {"model": network}}).network.model
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(port))
        port, secret = listener.getsockname()[1], secrets.token_hex(16)
        folder = tempfile.TemporaryDirectory(prefix="upscale-", ignore_cleanup_errors=True)
        store = Store(Path(stack.enter_context(folder)))
        wait_for = stack.enter_context(_event_loop())
        routes = Routes(store, network)
        stack.callback(routes.close)
        if photo:
            copy = new_file_in(store.folder, photo.name)
            shutil.copyfile(photo, copy.path)
            wait_for(routes.add_photo(copy))

        app = web.Application(
            middlewares=[guard(port, secret), errors_as_answers], client_max_size=_MAX_JSON_BYTES
        )
        app.add_routes(routes.table(f"/{secret}"))
        app.on_response_prepare.append(add_headers)
        # Cancelling is how a request that the page has given up on stops its work.
        runner = web.AppRunner(
            app,
            handler_cancellation=True,
            access_log=None,
            shutdown_timeout=_GRACE_SECONDS,
            max_field_size=_MAX_HEADER_BYTES,
        )
        wait_for(runner.setup())
        wait_for(web.SockSite(runner, listener).start())
        stack.callback(lambda: wait_for(runner.cleanup()))
        yield f"http://{ADDRESS}:{port}/{secret}/"


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((ADDRESS, port))
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else "cannot be used"
        raise UpscaleError(f"port {port} {cause}; choose another, or leave out --port") from error


@contextmanager
def _event_loop() -> Iterator[Callable[[Coroutine[Any, Any, Any]], Any]]:
    """Run an event loop on a thread. Yields a function that runs a coroutine there and waits."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
