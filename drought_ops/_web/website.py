"""What every route is given: the monitor, its words, and a way to render a page."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import Depends, Request
from fastapi.responses import HTMLResponse
from sqlalchemy import Connection

from drought_ops._bulletin.templating import NO_VALUE, Words, environment
from drought_ops._clock import BEIJING
from drought_ops._pipeline.monitor import Monitor
from drought_ops._settings.croppings import declared_names
from drought_ops._store.db import journal
from drought_ops._store.products import bulletin_data, web

LANGUAGES = ("zh", "en")


class Refusal(Exception):
    """Ends a request with a status, and the phrase `error.KEY`."""

    def __init__(self, status: int, key: str) -> None:
        self.status, self.key = status, key


class Website:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.settings = monitor, monitor.settings
        # Read once, so that a page can still say that the database is down.
        with monitor.db.begin() as conn:
            self.grades = bulletin_data.grades(conn)
            self.is_synthetic = journal.is_synthetic(conn)
        names = declared_names(self.settings)
        self.words = {each: Words(each, {}, self.grades, "web", names) for each in LANGUAGES}
        self._terms = {each: Words(each, {}, self.grades, names=names) for each in LANGUAGES}
        self._templates = environment({})
        self._templates.filters["moment"] = _moment

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self.monitor.db.begin() as conn:
            web.limit_time(conn, self.settings.web_query_limit_seconds)
            self.is_synthetic = journal.is_synthetic(conn)
            yield conn

    def language(self, request: Request) -> str:
        asked = (request.query_params.get("lang"), request.cookies.get("lang"))
        return next((each for each in asked if each in self.words), self.settings.language)

    def page(self, request: Request, name: str, status: int = 200, /, **facts: Any) -> HTMLResponse:
        language = self.language(request)
        other = "en" if language == "zh" else "zh"
        session = request.scope.get("session", {})
        query = {k: v for k, v in request.query_params.items() if k != "token"} | {"lang": other}
        content = self._templates.get_template(f"web/{name}.html").render(
            t=self.words[language],
            term=self._terms[language].term,
            language=language,
            other_language=("" if request.method == "GET" else "/") + f"?{urlencode(query)}",
            page=name,
            user=getattr(request.state, "user", None),
            csrf=session.setdefault("csrf", secrets.token_urlsafe()),
            colours={row["grade"]: row["colour"] for row in self.grades},
            is_synthetic=self.is_synthetic,
            bureau={"name": self.settings.bureau_name, "name_en": self.settings.bureau_name_en},
            **facts,
        )
        response = HTMLResponse(content, status)
        if "lang" in request.query_params:
            response.set_cookie("lang", language, max_age=365 * 86400, httponly=True)
        return response


def _site(request: Request) -> Website:
    site: Website = request.app.state.site
    return site


TheWebsite = Annotated[Website, Depends(_site)]


def covered_days(conn: Connection, asked: date | None) -> tuple[date, date, date]:
    """Return the first day with weather, the day to show, and the last day with indices."""
    first, last = web.first_day(conn), journal.covered_through(conn)
    if first is None or last is None:
        raise Refusal(404, "no_indices")
    if asked and not first <= asked <= last:
        raise Refusal(404, "no_day")
    return first, asked or last, last


def _moment(when: datetime | None) -> str:
    return when.astimezone(BEIJING).strftime("%Y-%m-%d %H:%M") if when else NO_VALUE
