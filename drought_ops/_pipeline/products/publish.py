"""Drafting and issuing bulletins.

A revision is committed before its files are written, so a run that dies leaves a number that is
taken once, and the next run writes whatever is missing.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Any, get_args

from sqlalchemy import Connection

from drought_ops._bulletin import changes, facts, letterhead, signer
from drought_ops._bulletin.facts.areas import find_scope
from drought_ops._bulletin.periods import finished_week, week_of
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline.indices.plan import plan
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.regions import update_regions
from drought_ops._pipeline.monitor import Monitor, data_day, recorded
from drought_ops._pipeline.products import bulletin_files
from drought_ops._pipeline.products.events import (
    detect_events,
    events_as_of,
    flashes_on,
    plan_detection,
)
from drought_ops._pipeline.products.outlook import ensure_outlook
from drought_ops._pipeline.products.processes import standing_on
from drought_ops._pipeline.products.regional import track_regional
from drought_ops._settings.products import Format, Kind
from drought_ops._store.db import journal
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs.regions import count_levels
from drought_ops._store.products import bulletin_data, bulletins

_log = logging.getLogger(__name__)

_LONGEST_NAME = 60
_WEEKS_MADE_GOOD = 8
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Published:
    kind: str
    date: date
    number: int
    revision: int
    status: str
    is_new: bool
    paths: list[Path]


def publish(
    monitor: Monitor,
    day: date | None = None,
    kind: str = "weekly",
    formats: Sequence[str] | None = None,
    language: str | None = None,
    *,
    region: str | None = None,
    reason: str | None = None,
    words: Mapping[str, str | None] | None = None,
) -> Published:
    """Draft a bulletin, or a new revision if its data has changed or a `reason` is given.

    `words` are the signer's finding, remarks and advice. Changing them makes a revision too.
    """
    own_words = signer.tidied(words or {})
    settings = monitor.settings
    formats, language = formats or settings.bulletin_formats, language or settings.language
    _check_choices(kind, formats, language)
    scope, region_id = _scope(monitor, region)
    with recorded(monitor, "bulletin"):
        day = data_day(monitor, day)
        _require_indices(monitor, day)
        bulletin_files.prepare_folder(settings, day)
        _catch_up(monitor, kind, day)
        with monitor.db.begin() as conn:
            lock(conn, bulletin_files.LOCK)
            is_new = _draft(monitor, conn, kind, day, scope, reason, own_words)
        revision, paths, faults = bulletin_files.write(
            monitor, kind, region_id, day, formats, language
        )
        if faults:
            raise bulletin_files.failure(faults, paths)
    return _published(revision, is_new, paths)


def issue(
    monitor: Monitor,
    name: str,
    day: date | None = None,
    kind: str = "weekly",
    *,
    region: str | None = None,
    revision: int | None = None,
    language: str | None = None,
    facts_digest: str | None = None,
) -> Published:
    """Freeze a day's latest draft under a person's name, and write it in every format.

    `facts_digest` is that of the draft that the person read: a draft can change within a revision.
    """
    name, language = " ".join(name.split()), language or monitor.settings.language
    if not name or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise UsageError(
            f"Give the name of the person who issues it, in at most {_LONGEST_NAME} characters."
        )
    _check_choices(kind, (), language)
    _, region_id = _scope(monitor, region)
    with recorded(monitor, "issue"):
        with monitor.db.begin() as conn:
            lock(conn, bulletin_files.LOCK)
            draft = _issuable(conn, kind, region_id, day, revision, name)
            if facts_digest not in (None, draft.facts_digest):
                raise DroughtOpsError("The draft has changed since it was shown. Read it again.")
            bulletin_files.prepare_folder(monitor.settings, draft.date)
            if draft.issued_at is None:
                bulletins.mark_issued(conn, draft.bulletin_id, name)
        issued, paths, faults = bulletin_files.write(
            monitor, kind, region_id, draft.date, get_args(Format), language, issued=True
        )
        # A machine that cannot make PDF can still issue, unless its settings ask for PDF.
        if faults.keys() & {"html", *monitor.settings.bulletin_formats}:
            raise bulletin_files.failure(faults, paths)
        for format_name, fault in faults.items():
            _log.warning("No %s file was written. %s", format_name, fault)
    return _published(issued, draft.issued_at is None, paths)


def weeks_due(monitor: Monitor, day: date | None = None) -> list[date]:
    """Return the last day of each week since the latest weekly bulletin that has its weather.

    With no recent bulletin the past is history, and only the latest week is due. A past `day`
    gives what was due then, whatever later weeks have been drafted since.
    """
    if (through := observed_through(monitor)) is None:
        return []
    known_until = date.max
    if day is not None and day < through:
        through, known_until = day, week_of(day + _DAY)[1] - _DAY
    ends = [finished_week(through)[1]]
    while len(ends) <= _WEEKS_MADE_GOOD:
        ends.insert(0, finished_week(ends[0] - _DAY)[1])
    drafted = drafted_days(monitor, "weekly", ends[0], known_until)
    if not drafted:
        return ends[-1:]
    written = [dated for dated, has_files in drafted.items() if has_files]
    done_until = max(written, default=min(drafted) - _DAY)
    # A second run on a week's last day revises its bulletin, as it does the brief.
    return [end for end in ends if end > done_until or end == through]


def observed_through(monitor: Monitor) -> date | None:
    """Return the last day that has both weather and indices."""
    with monitor.db.begin() as conn:
        covered, latest = journal.covered_through(conn), journal.latest_weather_day(conn)
    return min(covered, latest) if covered and latest else None


def drafted_days(monitor: Monitor, kind: str, first: date, last: date) -> dict[date, bool]:
    """Return the days that have a bulletin, and whether all of its files were written."""
    _, region_id = _scope(monitor, None)
    formats = monitor.settings.bulletin_formats
    with monitor.db.begin() as conn:
        return bulletins.days_between(conn, kind, region_id, first, last, formats)


def _draft(
    monitor: Monitor,
    conn: Connection,
    kind: str,
    day: date,
    scope: dict[str, Any] | None,
    reason: str | None,
    words: Mapping[str, str],
) -> bool:
    """Bring the register up to date, and tell whether that made a new revision."""
    region_id = scope["region_id"] if scope else ""
    with monitor.db.begin() as reading:
        bulletin_data.hold_still(reading)
        read_events = partial(events_as_of, monitor)
        read_flashes = partial(flashes_on, reading)
        read_standing = partial(standing_on, reading, monitor.settings)
        found = facts.gather(
            reading, monitor.settings, kind, day, scope, read_events, read_flashes, read_standing
        )
    found["letterhead"], parts = letterhead.letterhead(conn, monitor.settings, found)
    evidence = changes.evidence(found)
    latest = bulletins.latest(conn, kind, region_id, day)
    is_repeated = latest is not None and reason in (None, (latest.changes or {}).get("reason"))
    earlier_words = signer.merged(latest.facts.get("signer", {}) if latest else {}, {})
    found["signer"] = signer.merged(earlier_words, words)
    is_repeated &= found["signer"] == earlier_words

    if latest is None or latest.evidence != evidence or not is_repeated:
        replaced = bulletins.latest(conn, kind, region_id, day, issued=True) or latest
        difference = changes.describe(replaced, found, reason) if replaced else None
        bulletins.add_revision(conn, kind, region_id, day, found, evidence, difference)
        is_new = True
    else:
        # Today's draft takes up new risk models and outlooks; an older one keeps those of its day.
        is_current = day == journal.covered_through(conn)
        if latest.issued_at or not (
            is_current or found["letterhead"] != latest.facts["letterhead"]
        ):
            return False
        bulletins.refresh_draft(conn, latest.bulletin_id, found)
        is_new = False
    for part in parts:
        bulletins.keep_part(conn, part)
    return is_new


def _issuable(
    conn: Connection, kind: str, region_id: str, day: date | None, revision: int | None, name: str
) -> bulletins.Revision:
    day = day or bulletins.last_day(conn, kind, region_id)
    draft = bulletins.latest(conn, kind, region_id, day) if day else None
    called = f"{kind} bulletin" + (f" of {day}" if day else "")
    if draft is None:
        raise DroughtOpsError(f"There is no {called}. Draft it with `drought-ops bulletin`.")
    if revision not in (None, draft.revision):
        raise DroughtOpsError(
            f"The latest revision of the {called} is {draft.revision}, not {revision}. "
            "Read that one before you issue it."
        )
    if draft.issued_by not in (None, name):
        raise DroughtOpsError(f"The {called} was already issued by {draft.issued_by}.")
    files = bulletins.files_of(conn, draft.bulletin_id).values()
    pages = [file for file in files if file.format in ("html", "pdf", "docx")]
    if not draft.issued_at and not any(file.facts_digest == draft.facts_digest for file in pages):
        raise DroughtOpsError(
            f"The {called} has no document to read yet. Write it with `drought-ops bulletin`."
        )
    return draft


def _scope(monitor: Monitor, region: str | None) -> tuple[dict[str, Any] | None, str]:
    with monitor.db.begin() as conn:
        scope = find_scope(conn, region or monitor.settings.bulletin_region)
    return scope, scope["region_id"] if scope else ""


def _require_indices(monitor: Monitor, day: date) -> None:
    """Weather that has not been worked up yet must not be reported as missing."""
    with monitor.db.begin() as conn:
        covered, latest = journal.covered_through(conn), journal.latest_weather_day(conn)
    if latest is not None and (covered is None or covered < min(day, latest)):
        raise DroughtOpsError(
            f"The indices do not reach {day} yet. Run `drought-ops run --date {day}`."
        )


def _catch_up(monitor: Monitor, kind: str, day: date) -> None:
    """Finish the work that the day waits for, or its facts would disagree with each other."""
    with monitor.db.begin() as conn:
        through, has_regions = journal.covered_through(conn), bool(count_levels(conn))
        is_behind = any(job.rewrite_from <= day for job in plan(conn, monitor.settings)[0])
    if is_behind:
        _despite_bad_stations(partial(update, monitor, through))
    with monitor.db.begin() as conn:
        _, waiting = plan_detection(conn, monitor.settings)
    if any(job.changed_from <= day for job in waiting.values()):
        _despite_bad_stations(partial(detect_events, monitor))
    if kind != "daily":
        _despite_bad_stations(partial(ensure_outlook, monitor, day))
    if has_regions:
        update_regions(monitor, day)
        track_regional(monitor)


def _despite_bad_stations(step: Callable[[], object]) -> None:
    try:
        step()
    except DroughtOpsError as error:
        _log.warning("%s", error)


def _check_choices(kind: str, formats: Sequence[str], language: str) -> None:
    for what, given, known in (
        ("kind", [kind], get_args(Kind)),
        ("format", formats, get_args(Format)),
        ("language", [language], ("zh", "en")),
    ):
        if unknown := [each for each in given if each not in known]:
            raise UsageError(f"No {what} {unknown[0]!r}. Choose from {', '.join(known)}.")


def _published(revision: bulletins.Revision, is_new: bool, paths: list[Path]) -> Published:
    return Published(
        revision.kind,
        revision.date,
        revision.number,
        revision.revision,
        revision.status,
        is_new,
        paths,
    )
