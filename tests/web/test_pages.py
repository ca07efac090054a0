"""Who may use each route, what the pages say, and how they refuse."""

import csv
import json
import re
from contextlib import contextmanager
from datetime import timedelta
from typing import get_args

import httpx
import lxml.html
import pytest
from typer.testing import CliRunner

from drought_ops._cli import publishing
from drought_ops._pipeline.inputs.regions import update_regions
from drought_ops._pipeline.products.explain import explain
from drought_ops._pipeline.products.publish import publish
from drought_ops._pipeline.products.review import review
from drought_ops._store.db.connection import connect, execute
from drought_ops._web import access, api, forms, pages
from drought_ops._web.access import add_user
from drought_ops._web.app import create_app
from drought_ops._web.figures import MapLayer
from tests.bulletins import DAY, select, text_of

PASSWORD = "correct horse"


def addresses(*routers):
    found = [(*route.methods, route.path) for router in routers for route in router.routes]
    return [(method, re.sub(r"\{.*?\}", "1", path)) for method, path in found]


READING, WRITING = addresses(api.routes, pages.routes), addresses(forms.routes)


def send(client, path, **fields):
    (csrf,) = set(lxml.html.fromstring(client.get("/login").text).xpath("//*[@name='csrf']/@value"))
    return client.post(path, data={"csrf": csrf} | fields)


@contextmanager
def visitor(address, name=None):
    with httpx.Client(base_url=address, trust_env=False, timeout=120) as client:
        if name:
            assert send(client, "/login", name=name, password=PASSWORD).status_code == 303
        yield client


@pytest.fixture(scope="module")
def office(copy_of, serving):
    with copy_of(language="en") as monitor, serving(monitor) as address:
        update_regions(monitor, DAY)
        add_user(monitor, "reader", "reader", PASSWORD)
        add_user(monitor, "duty", "reviewer", PASSWORD)
        yield monitor, address, select(monitor, "SELECT min(station_id) FROM drought.station")[0][0]


def test_every_route_refuses_those_who_may_not_use_it(office):
    monitor, address, station = office
    with visitor(address) as stranger:
        for method, path in READING + WRITING:
            reply = stranger.get(path) if method == "GET" else send(stranger, path)
            sent_to_login = reply.headers.get("location", "").startswith("/login?")
            assert reply.status_code == 401 or sent_to_login, path
    with visitor(address, "reader") as reader, visitor(address, "duty") as duty:
        for _, path in WRITING:
            fields = {"station_id": station, "grade": 1, "reason": "no token"}
            assert send(reader, path, **fields).status_code == 403
            assert duty.post(path, data=fields).status_code == 403
        assert duty.get("/", headers={"Host": "elsewhere.example"}).status_code == 400
    assert not select(monitor, "SELECT FROM drought.review_history WHERE reason = 'no token'")
    assert {method for method, _ in READING} == {"GET"}
    unguarded = {path for _, path in addresses(access.routes)}
    assert unguarded == {"/login", "/logout"}
    assert len(create_app(monitor).routes) == len(READING + WRITING + access.routes.routes) + 1


def test_a_public_monitor_is_read_by_all_and_its_link_ends_with_the_first_reviewer(
    copy_of, serving
):
    with (
        copy_of(web_public=True) as monitor,
        serving(monitor, "t0ken") as at,
        visitor(at) as client,
    ):
        assert client.get("/api/status").status_code == 200
        assert {send(client, path).status_code for _, path in WRITING} == {401}
        assert client.get("/login?token=other").status_code == 403
        assert client.get("/login?token=t0ken&next=//elsewhere").headers["location"] == "/"
        assert send(client, "/review").status_code == 400  # Let in, and found incomplete.
        add_user(monitor, "duty", "reviewer", PASSWORD)
        assert send(client, "/review").status_code == 401
        assert client.get("/login?token=t0ken").status_code == 403


def test_a_new_password_signs_out_and_repeated_failures_must_wait(office):
    monitor, address, _ = office
    add_user(monitor, "leaver", "reader", PASSWORD)
    with visitor(address, "leaver") as client:
        add_user(monitor, "leaver", "reader", PASSWORD * 2)
        assert client.get("/api/status").status_code == 401
        tries = [PASSWORD] * 5 + [PASSWORD * 2]
        replies = [send(client, "/login", name="leaver", password=p).status_code for p in tries]
    assert replies == [401] * 5 + [429]


def test_the_api_and_the_download_agree_with_the_views(office):
    monitor, address, station = office
    sql = "SELECT station_id, grade, mci FROM drought.index_daily WHERE date = %(day)s ORDER BY 1"
    day = DAY - timedelta(20)
    now, before = select(monitor, sql, day=day), select(monitor, sql, day=day - timedelta(7))
    with visitor(address, "reader") as client:
        values = {}
        for layer in get_args(MapLayer):
            found = client.get(f"/api/status?date={day}&layer={layer}").json()
            values[layer] = [feature["properties"]["value"] for feature in found["features"]]
        table = list(csv.DictReader(client.get(f"/download/{station}").text.splitlines()))
        assert "/api/status" in client.get("/api/openapi.json").json()["paths"]
        shares = client.get("/api/region/130000").json()["shares"]
    assert found["is_synthetic"]
    assert values["grade"] == [row[1] for row in now]
    assert values["change"] == [a[1] - b[1] for a, b in zip(now, before, strict=True)]
    assert values["mci"] == pytest.approx([row[2] for row in now], abs=0.006)
    assert (table[-21]["date"], table[-21]["grade"]) == (str(day), str(now[0][1]))
    assert sum(share["area_pct"] for share in shares) == pytest.approx(100)


@pytest.mark.parametrize(("language", "label"), [("en", "Synthetic data"), ("zh", "模拟数据")])
def test_every_page_is_labelled_and_users_text_stays_text(office, language, label):
    monitor, address, station = office
    reason = "<b>wells</b> {{ 1 + 1 }} %(id)s"
    review(monitor, station, 1, reason, "duty")
    paths = ("/", "/places", "/region/130000", "/bulletins", "/health", f"/station/{station}")
    with visitor(address, "duty") as client:
        for path in paths:
            reply = client.get(path, params={"lang": language})
            assert reply.status_code == 200, path
            assert label in reply.text
            assert "default-src 'self'" in reply.headers["content-security-policy"]
        assert reason in lxml.html.fromstring(reply.text).text_content()
        for day in ("1999-01-01", "2012-02-29"):  # No index yet; a leap day in winter.
            assert client.get(f"/station/{station}?date={day}").status_code == 200


def test_bad_input_gets_a_plain_page_and_the_right_status(office):
    _, address, station = office
    with visitor(address, "duty") as client:
        for path, status in {
            "/station/nowhere": 404,
            "/region/nowhere": 404,
            "/station/a%00": 400,
            "/?date=0001-01-01": 404,
            f"/?date={DAY + timedelta(1)}": 404,
            "/?date=today": 400,
            "/?layer=rain": 400,
            f"/bulletin/{10**30}": 404,
            "/nothing": 404,
        }.items():
            reply = client.get(path)
            assert (reply.status_code, 'role="alert"' in reply.text) == (status, True), path
        assert send(client, "/review", station_id=station, grade=1, reason=" ").status_code == 400


def test_a_slow_or_lost_database_gets_a_plain_page(copy_of, serving, server_url):
    settings = {"web_public": True, "web_query_limit_seconds": 0.5, "language": "en"}
    with copy_of(**settings) as monitor, serving(monitor) as address, visitor(address) as client:
        with monitor.db.begin() as conn:
            execute(conn, "LOCK drought_store.reviewed_day")
            assert client.get("/api/status").status_code == 503
        outside = connect(server_url.set(database="postgres"))
        with outside.begin() as conn:
            execute(conn, f"ALTER DATABASE {monitor.db.url.database} ALLOW_CONNECTIONS false")
        outside.dispose()
        monitor.db.dispose()
        reply = client.get("/")
    assert (reply.status_code, "The database is down" in reply.text) == (503, True)


def test_a_draft_that_changed_since_it_was_shown_is_not_issued(office):
    monitor, address, station = office
    with visitor(address, "duty") as client:
        path = send(client, "/bulletins", kind="daily").headers["location"]
        (shown,) = lxml.html.fromstring(client.get(path).text).xpath("//*[@name='shown']/@value")
        review(monitor, station, 0, "a storm", "colleague")
        assert send(client, f"{path}/issue", shown=shown).status_code == 409
    statuses = select(monitor, "SELECT status FROM drought.bulletin ORDER BY revision")
    assert statuses == [("superseded",), ("draft",)]


def test_a_review_shows_in_the_explanation_and_the_weekly_bulletin(office):
    monitor, _, station = office
    computed = explain(monitor, station).grade
    review(monitor, station, 4 - computed or 1, "the wells are dry", "duty")
    explained = explain(monitor, station)
    assert explained.grade == computed
    assert "the wells are dry" in explained.notes[-1]
    [page] = [path for path in publish(monitor, DAY, "weekly").paths if path.suffix == ".html"]
    assert "thewellsaredry" in text_of(page)


def test_logins_are_managed_by_command(office, monkeypatch):
    monitor, address, _ = office
    monkeypatch.setattr("drought_ops._pipeline.monitor.load_settings", lambda: monitor.settings)

    def command(*arguments, password=None):
        done = CliRunner().invoke(publishing.commands, ["user", *arguments], input=password)
        assert (done.exit_code, PASSWORD in done.output) == (0, False)
        return done.output

    command("add", "guest", password=f"{PASSWORD}\n")
    assert {"name": "guest", "role": "reader"} in json.loads(command("list", "--json"))
    with visitor(address, "guest") as guest:
        assert guest.get("/places").status_code == 200
        command("remove", "guest")
        assert guest.get("/places").status_code == 303
