"""The application and its server: the routes, the guards around them, and the error pages."""

import logging
import secrets
import socket
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

import uvicorn
from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, RedirectResponse, Response
from sqlalchemy.exc import TimeoutError as PoolTimeout
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.middleware.sessions import SessionMiddleware

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import resource_dir, write_atomically
from drought_ops._pipeline.monitor import Monitor, describe, is_outage
from drought_ops._store.products import web
from drought_ops._web import access, api, forms, pages
from drought_ops._web.website import Refusal, Website

_log = logging.getLogger(__name__)
_LOOPBACK = ("localhost", "127.0.0.1", "[::1]")
_SESSION_S = 12 * 3600
_LARGEST_FORM_BYTES = 100_000
_STATIC = {"base.css": "base.css", "style.css": "web/style.css", "map.js": "web/map.js"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def serve(monitor: Monitor, host: str, port: int, *, with_link: bool) -> None:
    with monitor.db.begin() as conn:
        has_reviewer = any(user.role == "reviewer" for user in web.read_users(conn).values())
    token = secrets.token_urlsafe() if with_link and not has_reviewer else None
    app = create_app(monitor, token)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise DroughtOpsError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Give another --port."
        ) from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        name = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        address = f"http://{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}"
        print(f"The monitor is at {address}/ until you press Ctrl-C.")
        if token:
            print(
                f"Sign in with this link, and keep it to yourself:\n  {address}/login?token={token}"
            )
        if not has_reviewer:
            print("Add a named login with `drought-ops user add NAME --role reviewer`.")
        print(end="", flush=True)
        # No access log: the link's token is part of an address.
        config = uvicorn.Config(app, access_log=False, log_level="warning", server_header=False)
        uvicorn.Server(config).run([listener])


def create_app(monitor: Monitor, link_token: str | None = None) -> FastAPI:
    app = FastAPI(title="drought-ops", version=version("drought-ops"), openapi_url=None)
    app.state.site, app.state.gate = Website(monitor), access.Gate(link_token)
    app.include_router(access.routes)
    app.add_api_route("/static/{name}", _static, include_in_schema=False)
    for router in (api.routes, pages.routes):
        app.include_router(router, dependencies=[Depends(access.may_read)])
    app.include_router(forms.routes, dependencies=[Depends(access.may_write)])
    for kind in (HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _failure)
    app.middleware("http")(_guard)
    app.add_middleware(
        SessionMiddleware,
        secret_key=_cookie_key(monitor.settings.home),
        session_cookie="drought_ops",
        max_age=_SESSION_S,
        https_only=monitor.settings.web_https,
    )
    app.add_middleware(GZipMiddleware, compresslevel=1)
    return app


def _static(name: str) -> Response:
    if name not in _STATIC:
        raise Refusal(404, "no_page")
    path = resource_dir("templates") / _STATIC[name]
    return FileResponse(path, headers={"Cache-Control": "max-age=300"})


async def _guard(request: Request, call_next: Callable[[Request], Awaitable[Response]]) -> Response:
    try:
        _check(request)
        response = await call_next(request)
    except Exception as error:
        response = _failure(request, error)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _check(request: Request) -> None:
    host = request.headers.get("host", "").lower()
    name, _, port = host.rpartition(":")
    allowed = (*_LOOPBACK, *(each.lower() for each in request.app.state.site.settings.web_hosts))
    if (name if port.isdigit() else host) not in allowed:
        raise Refusal(400, "host")
    if "\0" in request.scope["path"] or b"%00" in request.scope["query_string"]:
        raise Refusal(400, "bad_request")
    size = int(request.headers.get("content-length", 0))
    if size > _LARGEST_FORM_BYTES or "transfer-encoding" in request.headers:
        raise Refusal(413, "bad_request")


def _failure(request: Request, error: Exception) -> Response:
    site: Website = request.app.state.site
    status, key, detail = _classified(error)
    path = request.scope["path"]
    if path.startswith("/api/"):
        message = site.words[site.language(request)](f"error.{key}")
        return JSONResponse({"error": f"{message} {detail}".strip()}, status)
    if status == 401 and request.method == "GET":
        wanted = quote(path) + (f"?{request.url.query}" if request.url.query else "")
        return RedirectResponse(f"/login?next={quote(wanted, safe='')}", 303)
    # The validator's own words are English, and meant for programmers.
    faults = error.errors() if isinstance(error, RequestValidationError) else []
    fields = [str(fault["loc"][-1]) for fault in faults]
    return site.page(request, "error", status, key=key, detail=detail, fields=fields)


def _classified(error: Exception) -> tuple[int, str, str]:
    if isinstance(error, Refusal):
        return error.status, error.key, ""
    if isinstance(error, HTTPException):
        return error.status_code, "no_page" if error.status_code == 404 else "bad_request", ""
    if isinstance(error, RequestValidationError):
        return 400, "bad_request", "; ".join(f"{e['loc'][-1]}: {e['msg']}" for e in error.errors())
    if isinstance(error, DroughtOpsError):
        return 400 if isinstance(error, UsageError) else 409, "refused", str(error)
    _log.error("A request failed. %s", describe(error))
    if is_outage(error) or isinstance(error, PoolTimeout):
        return 503, "database", ""
    return 500, "fault", ""


def _cookie_key(home: Path) -> str:
    path = home / "web-cookie-key"
    if not path.exists() or not path.stat().st_size:
        write_atomically(path, secrets.token_hex(32).encode(), 0o600)
    return path.read_text(encoding="ascii")
