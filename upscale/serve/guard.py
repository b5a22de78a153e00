"""Access control: the server answers only its own page, at the address that was printed."""

import secrets

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

ADDRESS = "127.0.0.1"

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(port: int, secret: str) -> Middleware:
    """Middleware that refuses a wrong Host, Origin or secret before the request's body is read."""
    names = ADDRESS, "localhost"
    hosts = {f"{name}:{port}" for name in names} | set(names if port == 80 else ())

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Another site can point a name of its own at this machine, and would then be same-origin.
        host = request.headers.get("Host", "").lower()
        if host not in hosts:
            raise web.HTTPForbidden(text="this server answers only to the address that it printed")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="this server answers only to its own page")
        offered = request.raw_path.removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(offered.encode(errors="replace"), secret.encode()):
            raise web.HTTPForbidden(text="open the whole address that `upscale serve` printed")
        return await handler(request)

    return check


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    """Tell the browser to load nothing from elsewhere, and to keep photos out of its cache."""
    response.headers.update(_HEADERS)
