"""Who may read and write: logins, the first sign-in link, and the check on every form."""

import hashlib
import re
import secrets
from typing import Annotated

from fastapi import APIRouter, Depends, Form, Query, Request
from fastapi.responses import RedirectResponse, Response
from limits import parse
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter
from werkzeug.security import check_password_hash, generate_password_hash

from drought_ops._errors import UsageError
from drought_ops._pipeline.monitor import Monitor
from drought_ops._store.products import web
from drought_ops._store.products.web import User
from drought_ops._web.website import Refusal, TheWebsite, Website

_TRIES_OF_A_NAME = parse("5 per 5 minutes")
_FAILURES_OF_AN_ADDRESS = parse("30 per 5 minutes")
_LINK_NAME = "operator"
_LONGEST_NAME = 60
_SHORTEST_PASSWORD = 10

routes = APIRouter(include_in_schema=False)


class Gate:
    """What one run of the server knows about signing in."""

    def __init__(self, link_token: str | None) -> None:
        self.link_token = link_token
        self.limiter = MovingWindowRateLimiter(MemoryStorage())
        # An unknown name is checked against this, so that it takes as long as a known one.
        self.nobody = generate_password_hash(secrets.token_urlsafe())

    def users(self, site: Website) -> dict[str, User]:
        """Return the logins. The link's own counts only until there is a named reviewer."""
        with site.reading() as conn:
            named = web.read_users(conn)
        if self.link_token and all(user.role != "reviewer" for user in named.values()):
            return {_LINK_NAME: User(_LINK_NAME, "reviewer", self.nobody)} | named
        return named


def add_user(monitor: Monitor, name: str, role: str, password: str) -> None:
    """Add a login, or give one a new role and password, which signs it out everywhere."""
    name = " ".join(name.split())
    if not name or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise UsageError(f"Give a name of at most {_LONGEST_NAME} printable characters.")
    if role not in ("reader", "reviewer"):
        raise UsageError(f"There is no role {role!r}. Choose reader or reviewer.")
    if len(password) < _SHORTEST_PASSWORD:
        raise UsageError(f"A password needs at least {_SHORTEST_PASSWORD} characters.")
    with monitor.db.begin() as conn:
        web.save_user(conn, web.User(name, role, generate_password_hash(password)))


def _visitor(request: Request, site: TheWebsite) -> User | None:
    name = request.session.get("name")
    user: User | None = request.app.state.gate.users(site).get(name) if name else None
    request.state.user = user if user and _stamp(user) == request.session.get("stamp") else None
    return user if request.state.user else None


_Visitor = Annotated[User | None, Depends(_visitor)]


def may_read(site: TheWebsite, user: _Visitor) -> None:
    if user is None and not site.settings.web_public:
        raise Refusal(401, "sign_in")


async def _own_form(request: Request) -> None:
    form = await request.form()
    if not _is_same(str(form.get("csrf", "")), request.session.get("csrf")):
        raise Refusal(403, "foreign_form")
    if any("\0" in str(value) for value in form.values()):
        raise Refusal(400, "bad_request")


async def may_write(request: Request, user: _Visitor) -> User:
    if user is None:
        raise Refusal(401, "sign_in")
    if user.role != "reviewer":
        raise Refusal(403, "reader")
    await _own_form(request)
    return user


Reviewer = Annotated[User, Depends(may_write)]


@routes.get("/login")
def sign_in_page(
    request: Request,
    site: TheWebsite,
    token: str | None = None,
    next_page: Annotated[str, Query(alias="next")] = "/",
) -> Response:
    if token is None:
        return site.page(request, "login", next_page=next_page, problem=None)
    gate: Gate = request.app.state.gate
    user = gate.users(site).get(_LINK_NAME)
    if not (user and user.password_hash == gate.nobody and _is_same(token, gate.link_token)):
        return site.page(request, "login", 403, next_page=next_page, problem="old_link")
    return _signed_in(request, user, next_page)


@routes.post("/login", dependencies=[Depends(_own_form)])
def sign_in(
    request: Request,
    site: TheWebsite,
    name: Annotated[str, Form(max_length=200)] = "",
    password: Annotated[str, Form()] = "",
    next_page: Annotated[str, Form(alias="next")] = "/",
) -> Response:
    gate: Gate = request.app.state.gate
    address, name = request.client.host if request.client else "", " ".join(name.split())
    # A try is counted before it is checked, so that many at once gain nothing.
    if not (
        gate.limiter.test(_FAILURES_OF_AN_ADDRESS, address)
        and gate.limiter.hit(_TRIES_OF_A_NAME, address, name)
    ):
        return site.page(request, "login", 429, next_page=next_page, problem="too_many")
    user = gate.users(site).get(name)
    if check_password_hash(user.password_hash if user else gate.nobody, password) and user:
        gate.limiter.clear(_TRIES_OF_A_NAME, address, name)
        return _signed_in(request, user, next_page)
    gate.limiter.hit(_FAILURES_OF_AN_ADDRESS, address)
    return site.page(request, "login", 401, next_page=next_page, problem="wrong_password")


@routes.post("/logout", dependencies=[Depends(_own_form)])
def sign_out(request: Request) -> Response:
    request.session.clear()
    return RedirectResponse("/login", 303)


def _signed_in(request: Request, user: User, next_page: str) -> Response:
    request.session.clear()
    request.session.update(name=user.name, stamp=_stamp(user), csrf=secrets.token_urlsafe())
    is_here = re.fullmatch(r"/(?!/)[^\\\s]*", next_page)
    return RedirectResponse(next_page if is_here else "/", 303)


def _stamp(user: User) -> str:
    """Return a digest that ties a cookie to the password that it was made with."""
    return hashlib.sha256(user.password_hash.encode()).hexdigest()[:32]


def _is_same(given: str, secret: str | None) -> bool:
    return secret is not None and secrets.compare_digest(given.encode(), secret.encode())
