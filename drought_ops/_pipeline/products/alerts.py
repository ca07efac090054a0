"""Alerts: one digest per run and recipient, retried at each run until it is accepted."""

import hashlib
import logging
from dataclasses import dataclass
from datetime import date

from sqlalchemy.exc import SQLAlchemyError

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline.monitor import Monitor, open_monitor, recorded
from drought_ops._pipeline.products.digests import Notice, deliver
from drought_ops._settings import Settings
from drought_ops._settings.products import Recipient
from drought_ops._store.db import journal
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs.sites import find_provinces
from drought_ops._store.inputs.sources import usual_delay_days
from drought_ops._store.products import alerts

_log = logging.getLogger(__name__)

_SOIL_INTERVAL_DAYS = 10  # Manual readings come every ten days.
_ARCHIVE_AGE_DAYS = 30


@dataclass(frozen=True)
class AlertsSent:
    """Alerts delivered, and the cause of each failure, by recipient."""

    sent: dict[str, int]
    failed: dict[str, str]


def send_alerts(monitor: Monitor) -> AlertsSent:
    """Send each recipient what it is owed. A failed delivery is recorded, and never raised."""
    result = AlertsSent({}, {})
    with recorded(monitor, "alerts"):
        faults = _route(monitor)
        for name, recipient in monitor.settings.recipients.items():
            _send(monitor, name, recipient, faults.get(name), result)
    return result


def raise_alert(monitor: Monitor, kind: str, once_key: str, message: str) -> bool:
    """Queue an alert about operations, once per key. Return whether it is new."""
    with monitor.db.begin() as conn:
        return alerts.add_alert(conn, kind, once_key, message=message.replace("\0", ""))


def report_failure(settings: Settings, once_key: str, message: str) -> AlertsSent:
    """Queue and send a failure alert, or send it directly if the database is the failure."""
    try:
        with open_monitor(settings) as monitor:
            raise_alert(monitor, "failure", once_key, message)
            return send_alerts(monitor)
    except (SQLAlchemyError, DroughtOpsError, OSError):
        _log.warning("The database cannot hold the alert, so it is sent directly.")
    result = AlertsSent({}, {})
    notice = Notice("failure", _clock.now(), message)
    for name, recipient in settings.recipients.items():
        digest = hashlib.sha256(repr((name, once_key)).encode()).hexdigest()
        receipt = settings.home / "alerts-sent" / digest[:32]
        if "operations" not in recipient.topics or receipt.exists():
            continue
        _note(result, name, 1, deliver(settings, recipient, [notice]))
        if name in result.sent:
            try:
                receipt.parent.mkdir(parents=True, exist_ok=True)
                receipt.touch()
            except OSError:  # A full disk may be the very failure.
                _log.warning("Cannot write %s, so this alert may be sent again.", receipt)
    return result


def send_test(settings: Settings) -> AlertsSent:
    """Send every recipient a message that says it is a test. Needs no database."""
    result = AlertsSent({}, {})
    for name, recipient in settings.recipients.items():
        _note(result, name, 1, deliver(settings, recipient, [Notice("test", _clock.now())]))
    return result


def check_feeds(monitor: Monitor) -> list[str]:
    """Queue one alert when a feed falls silent, and one when it resumes. Return the silent."""
    today, patience = _clock.today(), monitor.settings.stale_after_days
    silent = []
    with monitor.db.begin() as conn:
        if journal.is_synthetic(conn):
            return []
        lock(conn, "feeds")
        feeds: dict[str, tuple[date | None, int]] = {
            "weather": (journal.latest_weather_day(conn), patience + usual_delay_days(conn)),
            "soil": (alerts.latest_soil_day(conn, today), patience + _SOIL_INTERVAL_DAYS),
        }
        for feed, (latest, allowed_days) in feeds.items():
            if latest is None:
                continue
            seen_on, was_silent = alerts.watch_feed(conn, feed, latest, today)
            age_days = (today - latest).days
            # An archive that is still being loaded is old, but not silent.
            is_history = age_days > allowed_days + _ARCHIVE_AGE_DAYS
            is_loading = is_history and (today - seen_on).days <= allowed_days
            is_silent = age_days > allowed_days and (was_silent or not is_loading)
            if is_silent != was_silent:
                kind = "silence" if is_silent else "resumption"
                alerts.add_alert(conn, kind, f"{kind}:{feed}:{latest}", latest, feed=feed)
                alerts.set_silent(conn, feed, is_silent)
            if is_silent:
                silent.append(feed)
    return silent


def _route(monitor: Monitor) -> dict[str, str]:
    """Queue new alerts for their recipients. Return what is wrong with any recipient's filter."""
    faults = {}
    with monitor.db.begin() as conn:
        lock(conn, "alerts")
        new = alerts.claim_new(conn, monitor.settings.recipients)
        for name, recipient in monitor.settings.recipients.items():
            try:
                provinces = list(find_provinces(conn, recipient.provinces))
            except UsageError as error:  # Too many alerts are better than none.
                provinces = []
                faults[name] = f"{error} Until then, it gets the alerts of every province."
            alerts.route(conn, new, name, recipient, provinces, monitor.settings.method)
    return faults


def _send(
    monitor: Monitor, name: str, recipient: Recipient, fault: str | None, result: AlertsSent
) -> None:
    # The lock spans sending and recording, so a second run finds nothing left. A kill between
    # the two repeats this digest at the next run, which is better than losing it.
    with monitor.db.begin() as conn:
        lock(conn, f"alerts.{name}")
        waiting, is_synthetic = alerts.read_waiting(conn, name), journal.is_synthetic(conn)
        error = deliver(monitor.settings, recipient, waiting, is_synthetic=is_synthetic)
        alerts.record_attempt(conn, name, [alert.alert_id for alert in waiting], error)
        if fault and not error:
            alerts.record_attempt(conn, name, [], fault)
    _note(result, name, len(waiting), error)
    if fault and not error:
        _note(result, name, 0, fault)


def _note(result: AlertsSent, name: str, count: int, error: str | None) -> None:
    if error:
        _log.warning("Alerts for %s: %s", name, error)
        result.failed[name] = error
    elif count:
        result.sent[name] = count
