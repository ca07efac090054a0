"""Alerts, against a web server and a mail server on loopback."""

import email
import email.policy
import io
import json
import logging
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from aiosmtpd.controller import Controller
from pydantic import SecretStr
from shapely import box

from drought_ops import _clock
from drought_ops._pipeline.indices.update import SILENT_DAYS
from drought_ops._pipeline.products import alerts as steps
from drought_ops._pipeline.products.alerts import (
    check_feeds,
    raise_alert,
    report_failure,
    send_alerts,
)
from drought_ops._pipeline.products.digests import write_digest
from drought_ops._settings.products import Recipient
from drought_ops._store.db import journal
from drought_ops._store.db.connection import execute, rows, scalar
from drought_ops._store.indices.results import ensure_partitions
from drought_ops._store.products import alerts
from tests.areas import put, spells, track
from tests.regions import add_regions

SECRET = "s3cr3t-token"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Hook:
    """A webhook that can be down, or answer with an error."""

    def __init__(self):
        self.port, self.status, self.got = free_port(), 200, []

    def url(self, path=SECRET):
        return f"json://127.0.0.1:{self.port}/{path}"

    @contextmanager
    def up(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if hook.status == 200:
                    hook.got.append(body | {"path": self.path.strip("/")})
                self.send_response(hook.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        with HTTPServer(("127.0.0.1", self.port), Handler) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            try:
                yield self
            finally:
                server.shutdown()


@pytest.fixture
def hook():
    with Hook().up() as made:
        yield made


@pytest.fixture
def root_log(caplog):
    """All that a host program's log would hold. Pytest's own also taps loggers that are cut off."""
    caplog.set_level(logging.DEBUG)
    handler = logging.StreamHandler(io.StringIO())
    logging.root.addHandler(handler)
    yield handler.stream
    logging.root.removeHandler(handler)


def telling(monitor, **recipients):
    given = {name: Recipient(**options) for name, options in recipients.items()}
    return replace(monitor, settings=monitor.settings.model_copy(update={"recipients": given}))


def add_event(monitor, station_id, kind="onset", grade=2, name="保定", province="河北", age_h=0):
    with monitor.db.begin() as conn:
        execute(
            conn,
            """WITH s AS (INSERT INTO drought_store.station (station_id, name, province)
                          VALUES (%(id)s, %(name)s, %(province)s) RETURNING station_key),
               e AS (INSERT INTO drought_store.event (station_key, index_name, start_date,
                         end_date, severity, peak, grade, reached_on, status)
                     SELECT station_key, 'cwdi_wp', '2019-07-01', '2019-07-20', 9, 0.6, %(grade)s,
                            '{}', 'ongoing' FROM s RETURNING station_key, event_id)
               INSERT INTO drought_store.alert
                   (once_key, created_at, kind, data_date, station_key, event_id, grade)
               SELECT %(id)s, now() - make_interval(hours => %(age)s), %(kind)s, '2019-07-20',
                      station_key, event_id, %(grade)s FROM e""",
            id=station_id, name=name, province=province, kind=kind, grade=grade, age=age_h,
        )  # fmt: skip


def status(monitor):
    with monitor.db.begin() as conn:
        return {s.recipient: s for s in alerts.recipient_status(conn, monitor.settings)}


def test_each_recipient_gets_one_digest_through_its_filters(monitor, hook):
    monitor = telling(
        monitor,
        everything={"url": hook.url("everything")},
        hebei={"url": hook.url("hebei"), "provinces": ["河北省"], "topics": ["events"]},
        severe={"url": hook.url("severe"), "min_grade": 3, "language": "en"},
        tibet={"url": hook.url("tibet"), "provinces": ["Tibet"], "topics": ["events"]},
        operator={"url": hook.url("operator"), "topics": ["operations"]},
    )
    add_event(monitor, "54602")
    add_event(monitor, "54237", "worsening", 3, "阜新", "辽宁")
    add_event(monitor, "53698", "ending", 1, "石家庄")
    add_event(monitor, "54534", "withdrawal", 2, "唐山")
    raise_alert(monitor, "failure", "run 1", "disk full")

    assert send_alerts(monitor).sent == {"everything": 5, "hebei": 3, "severe": 2, "operator": 1}
    assert send_alerts(monitor).sent == {}
    got = {digest["path"]: digest for digest in hook.got}
    assert len(hook.got) == len(got) == 4
    assert got["hebei"]["title"] == "干旱监测信息：新发1站次，结束1站次，撤销1站次"
    assert (
        "河北保定（54602）作物水分亏缺：已达中旱，7月1日以来持续20天。" in got["hebei"]["message"]
    )
    assert "阜新" not in got["hebei"]["message"]
    assert got["severe"]["title"] == "Drought monitoring: 1 worse, a run failed"
    assert "(54237, Liaoning), crop water deficit: now severe, 20 days" in got["severe"]["message"]
    assert "disk full" in got["operator"]["message"]
    assert "预警" not in str(hook.got)
    assert "warning" not in str(hook.got).lower()


def test_one_drought_is_announced_by_one_index(monitor, hook):
    add_event(monitor, "FITTED", grade=4)
    add_event(monitor, "YOUNG", grade=3)
    with monitor.db.begin() as conn:
        ensure_partitions(conn, 2019, 2019)
        journal.cover_through(conn, date(2019, 7, 20), SILENT_DAYS)
        execute(
            conn,
            """INSERT INTO drought_store.event_year
               VALUES (1, 'root_zone', 2019, 201, 201, '2019-01-01');
               INSERT INTO drought_store.index_daily (station_key, date, flags, grade)
               VALUES (1, '2019-07-20', 0, 3);
               WITH e AS (INSERT INTO drought_store.event (station_key, index_name, start_date,
                              end_date, severity, peak, grade, reached_on, status)
                          VALUES (1, 'root_zone', '2019-07-09', '2019-07-20', 14, -1.7, 1, '{}',
                                  'ongoing') RETURNING event_id)
               INSERT INTO drought_store.alert
                   (once_key, kind, data_date, station_key, event_id, grade)
               SELECT 'roots', 'onset', '2019-07-20', 1, event_id, 1 FROM e""",
        )

    def lines(grade_method, **wants):
        told = telling(monitor, duty={"url": hook.url(), "language": "en"} | wants)
        settings = told.settings.model_copy(update={"grade_method": grade_method})
        with monitor.db.begin() as conn:
            execute(conn, "UPDATE drought_store.alert SET is_routed = false")
            execute(conn, "DELETE FROM drought_store.alert_delivery")
        send_alerts(replace(told, settings=settings))
        return re.findall(r"\((\w+), Hebei\), (.+?):", hook.got[-1]["message"])

    roots = ("FITTED", "root-zone drought")
    old, young = ((name, "crop water deficit") for name in ("FITTED", "YOUNG"))
    assert lines("root_zone") == [roots, young]
    assert "light, 12 days since 9 July; the day's own grade is severe." in hook.got[0]["message"]
    assert lines("root_zone", indices=["cwdi_wp", "root_zone"]) == [roots, old, young]
    assert lines("m_pdsi") == [old, young]
    with pytest.raises(ValueError, match="pdsi is not one of"):
        Recipient(url=hook.url(), indices=["pdsi"])


def test_a_server_that_comes_back_gets_all_that_it_missed_once(monitor, hook, root_log):
    flaky = Hook()
    monitor = telling(monitor, flaky={"url": flaky.url()}, steady={"url": hook.url()})
    add_event(monitor, "A")
    assert send_alerts(monitor).sent == {"steady": 1}
    assert "could not be reached" in status(monitor)["flaky"].last_error
    add_event(monitor, "B")
    with flaky.up():
        flaky.status = 503
        assert send_alerts(monitor).failed == {"flaky": "the server answered HTTP 503"}
        assert (status(monitor)["flaky"].waiting, status(monitor)["flaky"].failures) == (2, 2)
        flaky.status = 200
        assert send_alerts(monitor).sent == {"flaky": 2}
        send_alerts(monitor)
    assert (len(flaky.got), len(hook.got)) == (1, 2)
    assert (status(monitor)["flaky"].waiting, status(monitor)["flaky"].last_error) == (0, None)
    with monitor.db.begin() as conn:
        sql = "SELECT attempts FROM drought.alert_delivery WHERE recipient = 'flaky' ORDER BY 1"
        assert rows(conn, sql) == [(2,), (3,)]
    assert "flaky" in root_log.getvalue()
    assert SECRET not in root_log.getvalue() + repr(monitor.settings)


def test_mail_waits_for_its_server_and_names_stay_text(monitor):
    class Box(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    box, port = Box(), free_port()
    url = f"mailto://127.0.0.1:{port}?from=monitor@example.org&to=duty@example.org"
    monitor = telling(monitor, duty={"url": url})
    add_event(monitor, "A", name="<script>=1+1{{7*7}}\r\nBcc: x@example.org")
    assert list(send_alerts(monitor).failed) == ["duty"]
    server = Controller(box, hostname="127.0.0.1", port=port)
    server.start()
    try:
        assert send_alerts(monitor).sent == {"duty": 1}
    finally:
        server.stop()
    (mail,) = box
    assert (mail["Subject"], mail["Bcc"]) == ("干旱监测信息：新发1站次", None)
    assert mail.get_content_type() == "text/plain"
    assert "<script>=1+1{{7*7}} Bcc: x@example.org（A）" in mail.get_content()


def test_two_runs_at_once_send_one_digest(monitor, hook):
    monitor = telling(monitor, duty={"url": hook.url()})
    add_event(monitor, "A")
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(send_alerts, [monitor] * 4))
    assert sum(result.sent.get("duty", 0) for result in results) == len(hook.got) == 1


def test_a_kill_before_recording_repeats_the_digest_and_loses_nothing(monitor, hook, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    monitor = telling(monitor, duty={"url": hook.url()})
    add_event(monitor, "A")
    with monkeypatch.context() as patch:
        patch.setattr(alerts, "record_attempt", killed)
        with pytest.raises(KeyboardInterrupt):
            send_alerts(monitor)
    send_alerts(monitor)
    assert hook.got == [hook.got[0]] * 2


def test_a_new_recipient_gets_no_backlog(monitor, hook):
    add_event(monitor, "ROUTED")
    send_alerts(monitor)
    add_event(monitor, "OLD", age_h=48)
    add_event(monitor, "TODAY")
    assert send_alerts(telling(monitor, new={"url": hook.url()})).sent == {"new": 1}
    assert "TODAY" in hook.got[0]["message"]


def test_a_wrong_address_or_province_shows_before_any_alert_is_lost(monitor, hook):
    monitor = telling(
        monitor, a={"url": f"nosuch://{SECRET}"}, b={"url": hook.url(), "provinces": ["Hebie"]}
    )
    failed = send_alerts(monitor).failed
    assert failed["a"] == "its url is not an address that Apprise understands"
    assert "Hebie" in status(monitor)["b"].last_error
    add_event(monitor, "A")
    assert send_alerts(monitor).sent == {"b": 1}
    assert status(monitor)["a"].waiting == 1


def test_a_late_digest_dates_the_data_and_the_event_apart(monitor, hook):
    monitor = telling(monitor, zh={"url": hook.url()}, en={"url": hook.url(), "language": "en"})
    add_event(monitor, "A")
    with monitor.db.begin() as conn:
        journal.cover_through(conn, date(2019, 7, 25), SILENT_DAYS)
    send_alerts(monitor)
    chinese, english = (digest["message"] for digest in hook.got)
    assert chinese.startswith("资料截至2019年7月25日。")
    assert "7月1日至7月20日已持续20天。" in chinese
    assert english.startswith("Data up to 25 July 2019.")
    assert "moderate, 20 days from 1 July to 20 July." in english


def test_a_long_digest_keeps_its_counts_and_its_worst_lines(monitor):
    for number in range(60):
        add_event(monitor, f"S{number}", grade=4 if number == 41 else 1)
    monitor = telling(monitor, duty={"url": Hook().url()})
    send_alerts(monitor)
    with monitor.db.begin() as conn:
        waiting = alerts.read_waiting(conn, "duty")
    title, body = write_digest(waiting, "zh", is_synthetic=True, limit_bytes=2048)
    assert len(f"{title}\r\n{body}".encode()) <= 2048
    assert title == "【模拟数据】干旱监测信息：新发60站次"
    lines = [line for line in body.splitlines() if line.startswith("·")]
    assert "S41" in lines[0]
    assert f"其余{61 - len(lines)}站次" in lines[-1]


@pytest.mark.parametrize(
    ("language", "years", "is_beyond", "expected"),
    [
        ("zh", 12.4, False, "，约12年一遇；按历年气候推算（非预报），成熟前继续加重的概率为40%。"),
        ("zh", 69, True, "，重现期超过69年；"),
        ("en", 12.4, False, "; about once in 12 years; 40% chance of a worse grade"),
        ("en", 69, True, "; return period more than 69 years;"),
    ],
)
def test_rarity_and_outlook_are_worded(language, years, is_beyond, expected):
    class Alert:
        kind, event_id, index_name, station_id = "onset", 1, "cwdi_wp", "54237"
        name = province = province_en = grid_credit = is_borrowed = is_flash = None
        start_date, duration_days = date(2019, 7, 1), 20
        end_date = up_to = date(2019, 7, 20)
        grade_zh, grade_en = "中旱", "moderate"
        return_period_years, is_beyond_record, p_worse = years, is_beyond, 0.4

    assert expected in write_digest([Alert], language)[1]


@pytest.mark.parametrize(("language", "label"), [("en", ", gridded)"), ("zh", "，格点资料）")])
def test_a_gridded_station_is_labelled_and_credited(monitor, language, label):
    for name in ("S1", "S2"):
        add_event(monitor, name)
    with monitor.db.begin() as conn:
        execute(
            conn, "UPDATE drought_store.station SET grid_source = 'power' WHERE station_id = 'S1'"
        )
    send_alerts(telling(monitor, duty={"url": Hook().url()}))
    with monitor.db.begin() as conn:
        body = write_digest(alerts.read_waiting(conn, "duty"), language)[1]
    assert (body.count(label), body.count("NASA POWER")) == (1, 1)


class TestSilence:
    TODAY = date(2020, 6, 30)

    @pytest.fixture
    def check(self, monitor, monkeypatch):
        """Check on a day, with data up to another, both counted from TODAY. Return new alerts."""

        def run(today, latest):
            monkeypatch.setattr(_clock, "today", lambda: self.TODAY + timedelta(today))
            with monitor.db.begin() as conn:
                execute(
                    conn,
                    """INSERT INTO drought_store.station (station_id, geom, last_date)
                       VALUES ('A', ST_Point(116, 40, 4326), %(day)s)
                       ON CONFLICT (station_id) DO UPDATE SET last_date = %(day)s""",
                    day=self.TODAY + timedelta(latest),
                )
                before = scalar(conn, "SELECT coalesce(max(alert_id), 0) FROM drought.alert")
            check_feeds(monitor)
            with monitor.db.begin() as conn:
                sql = "SELECT kind FROM drought.alert WHERE alert_id > %(before)s"
                return [kind for (kind,) in rows(conn, sql, before=before)]

        return run

    def test_is_told_once_and_so_is_its_end(self, check, monitor, hook):
        assert check(0, -1) == check(1, -1) == []
        assert check(2, -1) == ["silence"]
        assert check(3, -1) == check(9, 0) == check(50, 1) == []  # A trickle does not end it.
        assert check(51, 50) == ["resumption"]
        assert check(53, 50) == ["silence"]
        send_alerts(telling(monitor, duty={"url": hook.url(), "language": "en"}))
        assert "No weather data has arrived for any day after 29 June" in hook.got[0]["message"]

    def test_an_archive_is_silent_only_once_it_stands_still(self, check):
        assert check(0, -9000) == check(2, -5000) == check(4, -5000) == []
        assert check(5, -5000) == ["silence"]

    def test_synthetic_data_has_no_feed(self, check, monitor):
        with monitor.db.begin() as conn:
            journal.label_synthetic(conn)
        assert check(0, -5) == []


@pytest.mark.parametrize("database_is_up", [True, False])
def test_a_failure_is_reported_once_with_or_without_the_database(monitor, hook, database_is_up):
    settings = telling(
        monitor, operator={"url": hook.url()}, duty={"url": hook.url(), "topics": ["events"]}
    ).settings
    if not database_is_up:
        dead = SecretStr(f"postgresql://127.0.0.1:{free_port()}/drought")
        settings = settings.model_copy(update={"database_url": dead})
    assert report_failure(settings, "run 7", "update failed").sent == {"operator": 1}
    assert report_failure(settings, "run 7", "update failed") == steps.AlertsSent({}, {})
    (digest,) = hook.got
    assert digest["title"] == "干旱监测系统通知：运行失败"
    assert digest["message"].endswith("update failed")


def test_the_command_tests_each_channel_and_prints_no_address(monitor, hook, cli):
    recipients = {"up": {"url": hook.url()}, "down": {"url": Hook().url()}}
    done = cli(monitor, "alerts", "--test", RECIPIENTS=json.dumps(recipients))
    assert (done.returncode, done.stdout) == (1, "Sent to up: 1.\n")
    assert done.stderr.startswith("Alerts for down: the server could not be reached")
    assert SECRET not in done.stderr
    assert "测试消息" in hook.got[0]["title"]


def test_a_provincial_drought_is_one_line_and_leads(monitor, hook):
    add_regions(monitor, "province", 河北省=box(0, 0, 60, 40))
    add_regions(monitor, west=box(0, 0, 30, 40), east=box(30, 0, 60, 40))
    past = [spell for days in (20, 25, 30, 35, 40) for spell in ((-1, days), (0, 50 - days))]
    put(monitor, "S", (30, 20), spells(*past, (-1, 15), (-2.2, 25), (0, 10)))
    monitor = telling(
        monitor,
        all={"url": hook.url("all"), "topics": ["events"]},
        regions={"url": hook.url("regions"), "topics": ["regions"], "language": "en"},
        counties={"url": hook.url("counties"), "topics": ["regions"], "levels": ["county"]},
        strong={"url": hook.url("strong"), "topics": ["regions"], "min_grade": 3},
        tibet={"url": hook.url("tibet"), "provinces": ["Tibet"]},
        operator={"url": hook.url("operator"), "topics": ["operations"]},
    )

    def day(number):
        hook.got.clear()
        track(monitor, number)
        return send_alerts(monitor).sent, {digest["path"]: digest for digest in hook.got}

    assert day(260)[0] == {}  # Five droughts of the past are no news.
    add_event(monitor, "54602")
    sent, got = day(264)
    assert sent == {"all": 2, "regions": 1, "counties": 2}
    assert got["all"]["title"] == "干旱监测信息：区域过程新发1次；新发1站次"
    text = got["all"]["message"]
    line = "河北省根区干旱：强度为一般，9月8日以来持续15天，最大影响面积占全域的100%，"
    line += "在2019年以来的6次过程中列第6位。"
    assert text.index(line) < text.index("保定")
    assert got["regions"]["title"] == "Drought monitoring: 1 region newly in drought"
    sent, got = day(289)
    assert sent == {"all": 1, "regions": 1, "counties": 2, "strong": 1}
    assert (
        "- Hebei, root-zone drought: now exceptional, 40 days since 8 September; "
        "up to 100% of its land; rank 1 of 6 since 2019.\n"
    ) in got["regions"]["message"]
    assert day(290)[0] == {}
    assert day(295)[1]["strong"]["title"] == "干旱监测信息：区域过程结束1次"
