"""The HTTP client of every remote service: time limits, retries, and how a failure is worded.

Secrets travel in addresses, so they are kept out of messages and logs here.
"""

import logging
import re
import ssl
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar
from urllib.parse import quote, quote_plus, urlsplit

import httpx
from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.source import LARGEST_REPLY_MB, MEGABYTE, CutOffError, printable

T = TypeVar("T")

_LONGEST_BACKOFF_S = 120
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_SECRET_IN_ADDRESS = re.compile(r"\b(pwd|sign|userId|key|access_token)=[^&\s\"']*")


class ServiceClosedError(DroughtOpsError):
    """No further request can succeed for now."""


class TransientError(ServiceClosedError):
    """Worth another try."""


class NoAnswerError(TransientError):
    """The service did not answer in time."""


class Answer(NamedTuple):
    status: int
    body: bytes

    def failure(self, detail: str = "") -> ServiceClosedError:
        """Return the error for a status other than 200."""
        error = TransientError if self.status >= 500 or self.status == 408 else ServiceClosedError
        return error(f"the service answered with HTTP status {self.status}{detail}")


@dataclass(frozen=True)
class HttpClient:
    """How one service is called. `timeout_s` is for a whole request, with its reply."""

    timeout_s: float
    retries: int = 0
    backoff_s: float = 0
    uses_proxy: bool = True  # That of the environment's variables.
    verify: ssl.SSLContext | bool = True
    secrets: tuple[str, ...] = field(default=(), repr=False)

    def request(self, url: str, query: Mapping[str, str], json: bytes | None = None) -> Answer:
        """Make one GET, or a POST of `json`. Redirects are not followed."""
        logging.getLogger("httpx").addFilter(_hide_secrets)
        deadline = time.monotonic() + self.timeout_s
        try:
            address = urlsplit(url)
            with httpx.stream(
                "GET" if json is None else "POST",
                url,
                params=query,
                content=json,
                headers={} if json is None else {"Content-Type": "application/json; charset=utf-8"},
                timeout=self.timeout_s,
                trust_env=self.uses_proxy and address.hostname not in _LOOPBACK,
                verify=address.scheme == "https" and self.verify,  # Certificates are slow to load.
            ) as response:
                return Answer(response.status_code, _read_body(response, deadline))
        except httpx.TimeoutException:
            raise NoAnswerError(f"the service did not answer within {self.timeout_s:g} s") from None
        # The last two come of a proxy whose kind httpx does not know, or has no package for.
        except (httpx.HTTPError, httpx.InvalidURL, ValueError, ImportError) as error:
            cause = self.without_secrets(str(error))
            raise TransientError(f"the service could not be reached: {cause}") from None

    def with_retries(self, attempt: Callable[[], T], *also: type[Exception]) -> T:
        """Call `attempt` again after a TransientError or one of `also`, waiting ever longer."""
        return Retrying(
            retry=retry_if_exception_type((TransientError, *also)),
            stop=stop_after_attempt(self.retries + 1),
            wait=wait_exponential(self.backoff_s, max=_LONGEST_BACKOFF_S),
            reraise=True,
        )(attempt)

    def without_secrets(self, text: str) -> str:
        """Return what a service or a library said, fit to be shown."""
        for secret in filter(None, self.secrets):
            for form in (secret, quote(secret, safe=""), quote_plus(secret)):
                text = text.replace(form, "***")
        return printable(_SECRET_IN_ADDRESS.sub(r"\1=***", text))[:300]


def _read_body(response: httpx.Response, deadline: float) -> bytes:
    """Read until a time of `time.monotonic`: httpx's own limit starts anew with each chunk."""
    body = bytearray()
    for chunk in response.iter_bytes():
        body += chunk
        if len(body) > LARGEST_REPLY_MB * MEGABYTE:
            raise CutOffError(f"the reply is larger than {LARGEST_REPLY_MB} MB")
        if time.monotonic() > deadline:
            raise httpx.ReadTimeout("")
    return bytes(body)


def _hide_secrets(record: logging.LogRecord) -> bool:
    """Mask a log record: httpx logs each address in full, and Airflow keeps that log."""
    record.msg, record.args = _SECRET_IN_ADDRESS.sub(r"\1=***", record.getMessage()), ()
    return True
