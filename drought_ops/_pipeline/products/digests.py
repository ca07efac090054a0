"""Writing a digest of alerts, and sending it through Apprise or to a chat robot."""

import base64
import hmac
import json
import logging
import os
import re
import ssl
import time
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import apprise

from drought_ops import _clock
from drought_ops._bulletin.templating import environment, render
from drought_ops._errors import DroughtOpsError
from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._settings.products import Recipient

EVENT_KINDS = ("onset", "worsening", "ending", "withdrawal")
_LINES_PER_KIND = (200, 50, 20, 10, 6, 4, 3, 2, 1, 0)
# For regions and for stations. The stations' lines go first.
_LINES = [(_LINES_PER_KIND[0], n) for n in _LINES_PER_KIND] + [(n, 0) for n in _LINES_PER_KIND[1:]]
_LONGEST_MESSAGE = 300
_DISCARD = logging.NullHandler()
_CAUSES = {
    r"(?:error|status)[=: ]+([45]\d\d)\b": r"the server answered HTTP \1",
    r"(?i)\(535,|authentication": "the server refused the login",
    r"\(([45]\d\d), b": r"the mail server answered \1",
    r"(?i)certificate|\[ssl|sslerror": "the secure connection failed",
    r"(?i)timed out": "the server did not answer in time",
    r"(?i)connection|socket": "the server could not be reached",
}


@dataclass(frozen=True)
class Notice:
    """An alert that has no row in the database."""

    kind: str
    created_at: datetime
    message: str = ""


def write_digest(
    alerts: Sequence[Any],
    language: str,
    *,
    is_synthetic: bool = False,
    limit_bytes: int = 32_768,
    size: Callable[[str], int] = lambda text: len(text.encode()),
) -> tuple[str, str]:
    """Return a title and a plain-text body. Lists lose their mildest lines until both fit."""
    templates = environment({}).overlay(autoescape=False)
    templates.filters["beijing"] = lambda moment: f"{moment.astimezone(_clock.BEIJING):%F %H:%M}"
    templates.filters["line"] = lambda text: " ".join(str(text).split())[:_LONGEST_MESSAGE]
    events, regions = (
        {kind: found for kind in EVENT_KINDS if (found := _of_kind(alerts, prefix + kind))}
        for prefix in ("", "regional_")
    )
    outlooks = sorted((a for a in alerts if a.kind == "outlook"), key=lambda a: -a.probability)
    notices = [alert for alert in alerts if not alert.kind.endswith((*EVENT_KINDS, "outlook"))]
    droughts = [alert for found in (*regions.values(), *events.values()) for alert in found]
    for most_regions, most in _LINES:
        text = render(
            templates,
            f"alerts/{language}.txt",
            events=events,
            regions=regions,
            most_regions=most_regions,
            outlooks=outlooks,
            notices=sorted(notices, key=lambda alert: alert.created_at),
            day=max((alert.up_to for alert in (*droughts, *outlooks)), default=None),
            indices={n: getattr(i, f"drought_{language}") for n, i in EVENT_INDICES.items()},
            most=most,
            is_synthetic=is_synthetic,
        )
        if size(text) < limit_bytes - 8:
            break
    title, _, body = text.strip().partition("\n")
    return title, body.strip()


def _service_of(recipient: Recipient) -> Any:
    """Return the Apprise service of a recipient's address, or None. Nothing is contacted."""
    for name in ("apprise", "urllib3"):  # Their messages quote addresses.
        logging.getLogger(name).propagate = False
        logging.getLogger(name).addHandler(_DISCARD)
    asset = apprise.AppriseAsset(app_id="drought-ops", app_desc="drought-ops", async_mode=False)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # Of its plugins.
        return apprise.Apprise.instantiate(recipient.url.get_secret_value(), asset=asset)


def deliver(
    settings: Settings, recipient: Recipient, alerts: Sequence[Any], *, is_synthetic: bool = False
) -> str | None:
    """Send one digest, or with no alerts only check the address.

    Return None, or the cause of failure, which never quotes the address.
    """
    if (service := _service_of(recipient)) is None:
        return "its url is not an address that Apprise understands"
    if not alerts:
        return None
    write = partial(
        write_digest, alerts, recipient.language or settings.language, is_synthetic=is_synthetic
    )
    if kind := _ROBOTS.get(type(service).__name__):
        robot = kind(service)
        text = "\n".join(write(limit_bytes=robot.limit_bytes, size=robot.size))
        while robot.size(text) > robot.limit_bytes:  # Else it would be refused at every run.
            text = text[:-2] + "…"
        return robot.send(text)
    title, body = write(limit_bytes=service.body_maxlen)
    with apprise.Apprise(service).notify(
        body, title, body_format=apprise.NotifyFormat.TEXT, log_level=logging.DEBUG
    ) as result:
        if result:
            return None
        heard = [
            entry.message
            for entry in result.logs()
            if entry.level != "DEBUG" or entry.message.startswith("Socket Exception")
        ]
    return _cause("\n".join(heard))


def _cause(heard: str) -> str:
    for pattern, cause in _CAUSES.items():
        if match := re.search(pattern, heard):
            return match.expand(cause)
    return "the server did not accept the message"


def _of_kind(alerts: Sequence[Any], kind: str) -> list[Any]:
    """Return the alerts of one kind, one for each event.

    An event that worsened twice while a recipient was down is listed once, at its worst.
    """
    worst: dict[int, Any] = {}
    for alert in alerts:
        if alert.kind == kind:
            worst.setdefault(alert.event_id, alert)
    return list(worst.values())


# The group robots of WeCom and DingTalk refuse a message inside an HTTP 200. Apprise reads their
# addresses. Its own sending ignores the reply, escapes each Chinese character to six bytes and
# encodes DingTalk's signature twice, so the request is made here.

_WECOM_URL = "https://qyapi.weixin.qq.com/cgi-bin/webhook/send"
_DINGTALK_URL = "https://oapi.dingtalk.com/robot/send"
_PER_MINUTE = 20  # Of either. One more, and DingTalk blocks the robot for ten minutes.
_MINUTE_S = 61
# The waits before each further try. Any other refusal would only be repeated.
_WAITS_S = {-1: (1, 2, 4), 45009: (_MINUTE_S,)}
_ROBOT_CAUSES = {
    (-1,): "the service is busy",
    (45009, 130101, 410100): f"the robot got over {_PER_MINUTE} messages in a minute",
    (93000, 300005, 400101): "the key or token is wrong",
    (400013, 400102, 400106): "the robot or its group is disabled or gone",
    (430101, 430102, 430103, 430104): "the content is not allowed",
    (460101,): "the message is too long",
}
_SECURITY_CODE = 310000
# The reply's own text is never passed on, since it may quote the address.
_SECURITY_CAUSES = {
    ("keyword", "关键词"): "the message lacks the robot's keyword",
    ("sign", "签名"): "the signature does not match; the address must be dingtalk://SECRET@TOKEN",
    ("timestamp", "时间戳"): "the time stamp is refused; check this machine's clock and the secret",
    ("whitelist", "白名单"): "this machine's IP address is not on the robot's list",
}

_sent_at: defaultdict[object, deque[float]] = defaultdict(lambda: deque(maxlen=_PER_MINUTE))


@dataclass(frozen=True, repr=False)
class Robot:
    """A WeCom robot, and what DingTalk's shares with it. `service` is Apprise's."""

    service: Any
    name = "WeCom"
    limit_bytes = 2048

    def size(self, text: str) -> int:
        """Return the bytes that count against the limit."""
        return len(text.encode())

    def send(self, text: str) -> str | None:
        """Return None, or the cause of failure."""
        # Imported late: it brings the readers' libraries, which other channels do not need.
        from drought_ops._feeds.services.client import HttpClient, NoAnswerError

        try:
            client = HttpClient(sum(self.service.request_timeout), verify=self._trust())
            return self._post(text, client.request)
        except NoAnswerError:
            return _cause("timed out")
        except (DroughtOpsError, OSError) as error:  # The second is of a file of certificates.
            is_tls = isinstance(error, OSError) or "[SSL" in str(error)
            return _cause("sslerror" if is_tls else "connection")

    def _post(self, text: str, request: Callable[..., Any]) -> str | None:
        tries = 0
        while True:
            _keep_pace(self.service.url_identifier)
            reply = request(*self._address(), json=self._body(text))
            if reply.status != 200:
                return f"the server answered HTTP {reply.status}"
            try:
                answer = json.loads(reply.body)
                code = int(answer["errcode"])
            except (ValueError, LookupError, TypeError):
                return f"the reply is not {self.name}'s; a proxy or a login page may be in the way"
            if code == 0:
                return None
            if tries >= len(_WAITS_S.get(code, ())):
                cause = _robot_cause(code, str(answer.get("errmsg")))
                return f"{self.name} answered errcode {code}: {cause}"
            time.sleep(_WAITS_S[code][tries])
            tries += 1

    def _trust(self) -> ssl.SSLContext | bool:
        """Return the certificates that Apprise's own channels would trust."""
        bundle = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE")
        if not (bundle and self.service.verify_certificate):
            return bool(self.service.verify_certificate)
        if Path(bundle).is_dir():
            return ssl.create_default_context(capath=bundle)
        return ssl.create_default_context(cafile=bundle)

    def _address(self) -> tuple[str, dict[str, str]]:
        return _WECOM_URL, {"key": self.service.key}

    def _message(self, text: str) -> dict[str, Any]:
        return {"msgtype": "text", "text": {"content": text}}

    def _body(self, text: str) -> bytes:
        return json.dumps(self._message(text), ensure_ascii=False).encode()


class _DingTalk(Robot):
    name = "DingTalk"
    limit_bytes = 20_000

    def size(self, text: str) -> int:
        return len(self._body(text))

    def _address(self) -> tuple[str, dict[str, str]]:
        query = {"access_token": self.service.token}
        if secret := self.service.secret:
            now_ms = str(round(time.time() * 1000))
            signature = hmac.digest(secret.encode(), f"{now_ms}\n{secret}".encode(), "sha256")
            query |= {"timestamp": now_ms, "sign": base64.b64encode(signature).decode()}
        return _DINGTALK_URL, query

    def _message(self, text: str) -> dict[str, Any]:
        mentions = {"atMobiles": self.service.targets, "isAtAll": False}
        return super()._message(text) | {"at": mentions}


_ROBOTS = {"NotifyWeComBot": Robot, "NotifyDingTalk": _DingTalk}  # By Apprise's class.


def _keep_pace(robot: object) -> None:
    """Wait if need be, for many recipients may share a robot."""
    recent = _sent_at[robot]
    if len(recent) == _PER_MINUTE:
        time.sleep(max(0, recent[0] + _MINUTE_S - time.monotonic()))
    recent.append(time.monotonic())


def _robot_cause(code: int, said: str) -> str:
    if code == _SECURITY_CODE:
        found = (c for words, c in _SECURITY_CAUSES.items() if any(w in said for w in words))
        return next(found, "the robot's security settings refuse the message")
    found = (cause for codes, cause in _ROBOT_CAUSES.items() if code in codes)
    return next(found, "the message is refused")
