"""Writing a digest of alerts, and sending it."""

import logging
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

import apprise

from drought_ops import _clock
from drought_ops._bulletin.templating import environment, render
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._feeds.services.client import NoAnswerError
from drought_ops._pipeline.products.robots import robot_of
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
    events = {kind: found for kind in EVENT_KINDS if (found := _of_kind(alerts, kind))}
    outlooks = sorted((a for a in alerts if a.kind == "outlook"), key=lambda a: -a.probability)
    regions = {
        kind: found for kind in EVENT_KINDS if (found := _of_kind(alerts, f"regional_{kind}"))
    }
    droughts = [alert for found in (*regions.values(), *events.values()) for alert in found]
    for most_regions, most in _LINES:
        text = render(
            templates,
            f"alerts/{language}.txt",
            events=events,
            regions=regions,
            most_regions=most_regions,
            outlooks=outlooks,
            notices=sorted(
                (alert for alert in alerts if not alert.kind.endswith((*EVENT_KINDS, "outlook"))),
                key=lambda alert: alert.created_at,
            ),
            day=max((alert.up_to for alert in (*droughts, *outlooks)), default=None),
            indices={n: getattr(i, f"drought_{language}") for n, i in EVENT_INDICES.items()},
            most=most,
            is_synthetic=is_synthetic,
        )
        if size(text) < limit_bytes - 8:
            break
    title, _, body = text.strip().partition("\n")
    return title, body.strip()


def open_channel(recipient: Recipient) -> Any:
    """Return the Apprise service of a recipient's address. Nothing is contacted."""
    for name in ("apprise", "urllib3"):  # Their messages quote addresses.
        logging.getLogger(name).propagate = False
        logging.getLogger(name).addHandler(_DISCARD)
    asset = apprise.AppriseAsset(app_id="drought-ops", app_desc="drought-ops", async_mode=False)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # Of its plugins.
        service = apprise.Apprise.instantiate(recipient.url.get_secret_value(), asset=asset)
    if service is None:
        raise UsageError("its url is not an address that Apprise understands")
    return service


def deliver(
    settings: Settings, recipient: Recipient, alerts: Sequence[Any], *, is_synthetic: bool = False
) -> str | None:
    """Send one digest. Return None, or the cause of failure, which never quotes the address."""
    try:
        service = open_channel(recipient)
    except UsageError as error:
        return str(error)
    write = partial(
        write_digest, alerts, recipient.language or settings.language, is_synthetic=is_synthetic
    )
    if robot := robot_of(service):
        text = "\n".join(write(limit_bytes=robot.limit_bytes, size=robot.size))
        while robot.size(text) > robot.limit_bytes:  # Else it would be refused at every run.
            text = text[:-2] + "…"
        try:
            return robot.send(text)
        except NoAnswerError:
            return _cause("timed out")
        except (DroughtOpsError, OSError) as error:  # The second is of a file of certificates.
            is_tls = isinstance(error, OSError) or "[SSL" in str(error)
            return _cause("sslerror" if is_tls else "connection")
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
    """An event that worsened twice while a recipient was down is listed once, at its worst."""
    worst: dict[int, Any] = {}
    for alert in alerts:
        if alert.kind == kind:
            worst.setdefault(alert.event_id, alert)
    return list(worst.values())
