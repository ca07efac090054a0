"""A reviewer's visit to every address of the web monitor, made alike to either version."""

import re
from contextlib import contextmanager

import httpx

from tests.release import bureau

_API = ("status", "station/SY001", "region/south", "places", "outlines")
_PAGES = (
    "/",
    "/places",
    "/station/SY001",
    "/region/south",
    "/bulletins",
    "/health",
    "/static/base.css",
    "/static/style.css",
    "/static/map.js",
    "/api/openapi.json",
)


@contextmanager
def browser(program, home):
    with program.serving(home) as address:
        options = {"follow_redirects": True, "timeout": 300, "trust_env": False}
        with httpx.Client(base_url=address, **options) as client:
            yield client


def submit(client, page, action, **fields):
    """Send a form of a page, with the page's hidden fields."""
    hidden = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', client.get(page).text)
    return client.post(action, data=dict(hidden) | fields)


def sign_in(client, name, password=bureau.PASSWORD):
    return submit(client, "/login", "/login", name=name, password=password)


def visit(program, home):
    """Return what the API and the download gave. Every other address must answer with success."""
    with browser(program, home) as client:
        found = {"error": client.get("/api/status").json()}
        sign_in(client, bureau.REVIEWER).raise_for_status()
        for name in _API:
            found[f"/api/{name}"] = client.get(f"/api/{name}").raise_for_status().json()
        header = client.get("/download/SY001").raise_for_status().text.splitlines()[0]
        found["/download"] = dict.fromkeys(header.split(","))
        for page in _PAGES:
            client.get(page).raise_for_status()

        def send(page, action, **fields):
            return submit(client, page, action, **fields).raise_for_status().url.path

        send("/station/SY002", "/review", grade="4", reason="Wells are dry")
        draft = send("/bulletins", "/bulletins", kind="daily")
        draft = send(draft, f"{draft}/words", remarks="Seen from the road")
        send(draft, f"{draft}/issue")
        (file,) = set(re.findall(rf'"({draft}/[^"]+\.html)"', client.get(draft).text))
        assert "Seen from the road" in client.get(file).text
        send("/", "/logout")
        assert client.get("/api/status").status_code == 401
    return found
