"""WeCom and DingTalk, stood in for on loopback by servers that keep their published rules.

Both answer HTTP 200 with an `errcode`, and take 20 messages a minute. WeCom's text ends at 2,048
bytes. DingTalk's request ends at 20,000, is signed with HMAC-SHA256 in Base64, URL-encoded once,
and is refused for ten minutes after the twenty-first.
"""

import base64
import hashlib
import hmac
import json
import socket
import ssl
import subprocess
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from drought_ops._pipeline.products import digests
from drought_ops._pipeline.products.alerts import raise_alert, send_alerts, send_test
from drought_ops._settings import Settings
from tests.pipeline.products.test_alerts import add_event, free_port, root_log, status, telling

__all__ = ["root_log"]

KEY, TOKEN, SECRET = "wecom-k3y", "d1ngt0ken", "SECs1gn1ng"
WECOM, DINGTALK = f"wecombot://{KEY}", f"dingtalk://{SECRET}@{TOKEN}/13800000000"


class Services:
    """Both services, and the clock that they share with the sender, which never really waits."""

    def __init__(self):
        self.now = 1.7e9
        self.got, self.calls, self.forced = [], defaultdict(list), []
        self.keyword, self.blocked_until = "干旱监测", 0

    def time(self):
        return self.now

    monotonic = time

    def sleep(self, seconds):
        self.now += seconds

    def is_too_fast(self, name):
        self.calls[name].append(self.now)
        return sum(self.now - at < 60 for at in self.calls[name]) > 20

    def wecom(self, query, body):
        if query["key"] != KEY:
            return 93000, f"invalid webhook url {query['key']}"
        if self.is_too_fast("wecom"):
            return 45009, "api freq out of limit"
        if len(json.loads(body)["text"]["content"].encode()) > 2048:
            return 40058, "text.content exceed max length"
        return 0, "ok"

    def dingtalk(self, query, body):
        if query["access_token"] != TOKEN:
            return 300005, "token is not exist"
        if abs(int(query.get("timestamp", 0)) / 1000 - self.now) > 3600:
            return 310000, "invalid timestamp"
        signed = f"{query['timestamp']}\n{SECRET}".encode()
        digest = hmac.new(SECRET.encode(), signed, hashlib.sha256).digest()
        if query["sign"] != base64.b64encode(digest).decode():
            return 310000, "sign not match"
        if self.is_too_fast("dingtalk"):
            self.blocked_until = self.now + 600
        if self.now < self.blocked_until:
            return 410100, "发送速度太快而限流"
        if len(body) > 20_000:
            return 460101, "message too long, exceed 20000 bytes"
        if self.keyword not in json.loads(body)["text"]["content"]:
            return 310000, "keywords not in content"
        return 0, "ok"

    def answer(self, path, body):
        if self.forced:
            return self.forced.pop(0)
        address = urlsplit(path)
        code, text = getattr(self, address.path[1:])(dict(parse_qsl(address.query)), body)
        if code == 0:
            self.got.append(json.loads(body) | {"bytes": len(body)})
        return 200, json.dumps({"errcode": code, "errmsg": text})


@pytest.fixture
def services(monkeypatch):
    made = Services()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            assert self.headers["Content-Type"].startswith("application/json")
            body = self.rfile.read(int(self.headers["Content-Length"]))
            code, text = made.answer(self.path, body)
            self.send_response(code)
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        here = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(digests, "_WECOM_URL", f"{here}/wecom")
        monkeypatch.setattr(digests, "_DINGTALK_URL", f"{here}/dingtalk")
        monkeypatch.setattr(digests, "time", made)
        digests._sent_at.clear()
        made.server = server
        yield made
        server.shutdown()


@pytest.fixture
def try_out(services, tmp_path):
    def send(*urls):
        recipients = {f"r{number}": {"url": url} for number, url in enumerate(urls)}
        return send_test(Settings(home=tmp_path, recipients=recipients))

    return send


def test_a_national_drought_fits_both_and_a_refused_digest_waits(monitor, services, root_log):
    for number in range(400):
        add_event(monitor, f"S{number}", "onset" if number % 2 else "worsening")
    monitor = telling(monitor, we={"url": WECOM}, ding={"url": DINGTALK})
    services.keyword = "another word"
    assert send_alerts(monitor).sent == {"we": 400}
    assert status(monitor)["ding"].waiting == 400
    assert status(monitor)["ding"].last_error == (
        "DingTalk answered errcode 310000: the message lacks the robot's keyword"
    )
    services.keyword = "干旱监测"
    assert send_alerts(monitor).sent == {"ding": 400}
    for message in services.got:
        assert message["text"]["content"].startswith("干旱监测信息：新发200站次，加重200站次\n")
    ding = services.got[1]
    assert ding["at"]["atMobiles"] == ["13800000000"]
    assert ding["text"]["content"].count("保定") >= 100
    assert "HTTP Request: POST" in root_log.getvalue()
    assert not [secret for secret in (KEY, TOKEN, SECRET) if secret in root_log.getvalue()]


def test_a_digest_that_no_dropped_line_can_shorten_is_cut(monitor, services):
    for kind in ("onset", "worsening", "ending", "withdrawal"):
        add_event(monitor, kind, kind)
    raise_alert(monitor, "failure", "run 1", "𠀀" * 300)
    monitor = telling(monitor, we={"url": WECOM})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(digests.Robot, "limit_bytes", 1000)
        assert send_alerts(monitor).sent == {"we": 5}
    (text,) = [message["text"]["content"] for message in services.got]
    assert 990 < len(text.encode()) <= 1000
    assert text.endswith("𠀀…")


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("wecombot://mistyped", "WeCom answered errcode 93000: the key or token is wrong"),
        (f"dingtalk://{SECRET}@mistyped", "errcode 300005: the key or token is wrong"),
        (f"dingtalk://SECmistyped@{TOKEN}", "errcode 310000: the signature does not match"),
        (f"dingtalk://{TOKEN}", "errcode 310000: the time stamp is refused"),
    ],
)
def test_a_wrong_address_is_reported_and_never_quoted(try_out, url, cause):
    result = try_out(url)
    assert not result.sent
    assert cause in result.failed["r0"]
    assert "mistyped" not in result.failed["r0"]


@pytest.mark.parametrize("url", [WECOM, DINGTALK])
@pytest.mark.parametrize(
    ("replies", "cause"),
    [
        ([(200, '{"errcode": -1}')] * 3, None),
        ([(200, '{"errcode": -1}')] * 4, "errcode -1: the service is busy"),
        ([(200, '{"errcode": 12345}')], "errcode 12345: the message is refused"),
        ([(200, "<html>Please log in</html>")], "a proxy or a login page"),
        ([(200, "[]")], "a proxy or a login page"),
        ([(502, "")], "HTTP 502"),
    ],
)
def test_only_errcode_0_is_a_delivery(services, try_out, url, replies, cause):
    services.forced = list(replies)
    result = try_out(url)
    assert len(services.got) == len(result.sent) == (cause is None)
    assert cause is None or cause in result.failed["r0"]


@pytest.mark.parametrize(("name", "url"), [("wecom", WECOM), ("dingtalk", DINGTALK)])
def test_recipients_that_share_a_robot_keep_to_its_rate(services, try_out, name, url):
    assert len(try_out(*[url] * 22).sent) == len(services.calls[name]) == 22


def test_when_others_have_used_the_rate_up(services, try_out):
    services.calls.update(wecom=[services.now] * 20, dingtalk=[services.now] * 20)
    result = try_out(DINGTALK, WECOM)
    assert result.sent == {"r1": 1}  # A minute later. Ten would hold up the run.
    assert "errcode 410100: the robot got over 20 messages" in result.failed["r0"]


def test_a_service_that_is_down(try_out, monkeypatch):
    monkeypatch.setattr(digests, "_WECOM_URL", f"http://127.0.0.1:{free_port()}/")
    assert try_out(WECOM).failed == {"r0": "the server could not be reached"}


def test_a_service_that_never_answers(try_out, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setattr(digests, "_WECOM_URL", f"http://127.0.0.1:{silent.getsockname()[1]}/")
        failed = try_out(f"{WECOM}?cto=0.1&rto=0.1").failed
    assert failed == {"r0": "the server did not answer in time"}


def test_a_certificate_is_checked_as_for_other_channels(services, try_out, monkeypatch, tmp_path):
    certificate, key = tmp_path / "robot.pem", tmp_path / "robot.key"
    subject = ["-subj", "/CN=robot", "-addext", "subjectAltName=IP:127.0.0.1"]
    make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject]
    subprocess.run([*make, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    server = services.server
    server.socket = context.wrap_socket(server.socket, server_side=True)
    monkeypatch.setattr(digests, "_WECOM_URL", f"https://127.0.0.1:{server.server_port}/wecom")
    assert try_out(WECOM).failed == {"r0": "the secure connection failed"}
    assert try_out(f"{WECOM}?verify=no").sent == {"r0": 1}
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert try_out(WECOM).sent == {"r0": 1}
