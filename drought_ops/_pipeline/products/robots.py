"""The group robots of WeCom and DingTalk, which refuse a message inside an HTTP 200.

Apprise reads their addresses. Its own sending ignores the reply, escapes each Chinese character
to six bytes and encodes DingTalk's signature twice, so the request is made here.
"""

import base64
import hmac
import json
import os
import ssl
import time
from collections import defaultdict, deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drought_ops._feeds.services.client import HttpClient

_WECOM_URL = "https://qyapi.weixin.qq.com/cgi-bin/webhook/send"
_DINGTALK_URL = "https://oapi.dingtalk.com/robot/send"
_PER_MINUTE = 20  # Of either. One more, and DingTalk blocks the robot for ten minutes.
_MINUTE_S = 61
# The waits before each further try. Any other refusal would only be repeated.
_WAITS_S = {-1: (1, 2, 4), 45009: (_MINUTE_S,)}
_CAUSES = {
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
        """Return None, or the cause of failure. A request's own failure is raised."""
        client, tries = HttpClient(sum(self.service.request_timeout), verify=self._trust()), 0
        while True:
            _keep_pace(self.service.url_identifier)
            reply = client.request(*self._address(), json=self._body(text))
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
                cause = _cause(code, str(answer.get("errmsg")))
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


def robot_of(service: Any) -> Robot | None:
    """Return the robot that an Apprise service stands for, if it is one."""
    kind = {"NotifyWeComBot": Robot, "NotifyDingTalk": _DingTalk}.get(type(service).__name__)
    return kind(service) if kind else None


def _keep_pace(robot: object) -> None:
    """Wait if need be, for many recipients may share a robot."""
    recent = _sent_at[robot]
    if len(recent) == _PER_MINUTE:
        time.sleep(max(0, recent[0] + _MINUTE_S - time.monotonic()))
    recent.append(time.monotonic())


def _cause(code: int, said: str) -> str:
    if code == _SECURITY_CODE:
        found = (c for words, c in _SECURITY_CAUSES.items() if any(w in said for w in words))
        return next(found, "the robot's security settings refuse the message")
    return next((c for codes, c in _CAUSES.items() if code in codes), "the message is refused")
