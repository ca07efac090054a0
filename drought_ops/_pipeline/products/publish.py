"""Drafting and issuing bulletins, and writing their files in the folder `bulletins/`.

A revision is committed before its files are written, so a run that dies leaves a number that is
taken once, and the next run writes whatever is missing.
"""

import hashlib
import logging
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

from sqlalchemy import Connection

from drought_ops._bulletin import facts, letterhead, revisions
from drought_ops._bulletin.area_facts import find_scope
from drought_ops._bulletin.common import finished_week, week_of
from drought_ops._bulletin.templating import read_overrides
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import write_atomically
from drought_ops._pipeline.indices.update import plan, update
from drought_ops._pipeline.inputs.regions import update_regions
from drought_ops._pipeline.monitor import Monitor, data_day, recorded
from drought_ops._pipeline.products import events
from drought_ops._pipeline.products.outlook import ensure_outlook
from drought_ops._pipeline.products.processes import standing_on
from drought_ops._pipeline.products.regional import track_regional
from drought_ops._settings import Settings
from drought_ops._settings.products import Format, Kind
from drought_ops._store.db import journal
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs.regions import count_levels
from drought_ops._store.products import bulletin_data, bulletins
from drought_ops._store.products.bulletins import File, Revision

_log = logging.getLogger(__name__)

_LONGEST_NAME = 60
_WEEKS_MADE_GOOD = 8
_DAY = timedelta(days=1)
_LOCK = _FOLDER = "bulletins"


@dataclass(frozen=True)
class Published:
    kind: str
    date: date
    number: int
    revision: int
    status: str
    is_new: bool
    paths: list[Path]


class _WrittenFiles(NamedTuple):
    revision: Revision
    paths: list[Path]  # of the files asked for
    faults: dict[str, str]  # why a format could not be made

    def failure(self) -> DroughtOpsError:
        lines = list(dict.fromkeys(self.faults.values()))
        if self.paths:
            lines.append(f"Written all the same: {', '.join(map(str, self.paths))}")
        return DroughtOpsError("\n".join(lines))

    def published(self, is_new: bool) -> Published:
        it = self.revision
        return Published(it.kind, it.date, it.number, it.revision, it.status, is_new, self.paths)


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
    own_words = revisions.tidied_words(words or {})
    settings = monitor.settings
    formats, language = formats or settings.bulletin_formats, language or settings.language
    _check_choices(kind, formats, language)
    scope, region_id = _scope(monitor, region)
    with recorded(monitor, "bulletin"):
        day = data_day(monitor, day)
        _require_indices(monitor, day)
        _prepare_folder(settings, day)
        _catch_up(monitor, kind, day)
        with monitor.db.begin() as conn:
            lock(conn, _LOCK)
            is_new = _draft(monitor, conn, kind, day, scope, reason, own_words)
        written = _write_files(monitor, kind, region_id, day, formats, language)
        if written.faults:
            raise written.failure()
    return written.published(is_new)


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
            lock(conn, _LOCK)
            draft = _issuable(conn, kind, region_id, day, revision, name)
            if facts_digest not in (None, draft.facts_digest):
                raise DroughtOpsError("The draft has changed since it was shown. Read it again.")
            _prepare_folder(monitor.settings, draft.date)
            if draft.issued_at is None:
                bulletins.mark_issued(conn, draft.bulletin_id, name)
        written = _write_files(
            monitor, kind, region_id, draft.date, get_args(Format), language, issued=True
        )
        # A machine that cannot make PDF can still issue, unless its settings ask for PDF.
        if written.faults.keys() & {"html", *monitor.settings.bulletin_formats}:
            raise written.failure()
        for format_name, fault in written.faults.items():
            _log.warning("No %s file was written. %s", format_name, fault)
    return written.published(is_new=draft.issued_at is None)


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
        readers = facts.Readers(
            events=partial(events.events_as_of, monitor),
            flashes=partial(events.flashes_on, reading),
            standing=partial(standing_on, reading, monitor.settings),
        )
        found = facts.gather(reading, monitor.settings, kind, day, scope, readers)
    found["letterhead"], parts = letterhead.letterhead(conn, monitor.settings, found)
    evidence = revisions.evidence(found)
    latest = bulletins.latest(conn, kind, region_id, day)
    is_repeated = latest is not None and reason in (None, (latest.changes or {}).get("reason"))
    earlier = latest.facts if latest else {}
    found["signer"] = revisions.signer_words(earlier, words)
    is_repeated &= found["signer"] == revisions.signer_words(earlier)

    if latest is None or latest.evidence != evidence or not is_repeated:
        replaced = bulletins.latest(conn, kind, region_id, day, issued=True) or latest
        difference = revisions.describe_changes(replaced, found, reason) if replaced else None
        bulletins.add_revision(conn, kind, region_id, day, found, evidence, difference)
        is_new = True
    else:
        # Today's draft takes up new risk models and outlooks; an older one keeps those of its day.
        is_current = day == journal.covered_through(conn)
        is_restyled = found["letterhead"] != latest.facts["letterhead"]
        if latest.issued_at or not (is_current or is_restyled):
            return False
        bulletins.refresh_draft(conn, latest.bulletin_id, found)
        is_new = False
    for part in parts:
        bulletins.keep_part(conn, part)
    return is_new


def _issuable(
    conn: Connection, kind: str, region_id: str, day: date | None, revision: int | None, name: str
) -> Revision:
    """Return the latest draft, or say why this person cannot issue it."""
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
    """Return the bulletin's region, if it has one, and its id in the register."""
    with monitor.db.begin() as conn:
        scope = find_scope(conn, region or monitor.settings.bulletin_region)
    return scope, scope["region_id"] if scope else ""


def _require_indices(monitor: Monitor, day: date) -> None:
    """Refuse a day whose weather has no indices yet, or it would be reported as missing."""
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
        _, waiting = events.plan_detection(conn, monitor.settings)
    if any(job.changed_from <= day for job in waiting.values()):
        _despite_bad_stations(partial(events.detect_events, monitor))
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


def _prepare_folder(settings: Settings, day: date) -> None:
    """Fail before a number is taken if the files could not be written."""
    folder = settings.home / _FOLDER / str(day.year)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise DroughtOpsError(f"Cannot write bulletins in {folder}: {error.strerror}") from None


def _write_files(
    monitor: Monitor,
    kind: str,
    region_id: str,
    day: date,
    formats: Sequence[str],
    language: str,
    *,
    issued: bool = False,
) -> _WrittenFiles:
    """Write the latest revision's missing and outdated files, and the page that lists all."""
    from drought_ops._bulletin.documents import Documents

    home = monitor.settings.home
    with monitor.db.begin() as conn:
        lock(conn, _LOCK)
        revision = bulletins.latest(conn, kind, region_id, day, issued=issued)
        assert revision is not None
        for folder in (home / _FOLDER, home / _FOLDER / str(day.year)):
            for left_by_a_killed_run in folder.glob(".partial-*"):
                left_by_a_killed_run.unlink()

        @cache
        def documents(its_language: str) -> Documents:
            head = revision.facts["letterhead"]
            parts = {name: bulletins.read_part(conn, head[name]) for name in letterhead.PARTS}
            return Documents(revision, parts, its_language or language)

        known = bulletins.files_of(conn, revision.bulletin_id)
        asked = dict.fromkeys((each, "" if each == "json" else language) for each in formats)
        paths, faults = [], {}
        for key in asked | known:
            name, old = _file_name(revision, *key), known.get(key)
            is_current = old and (old.path, old.facts_digest) == (name, revision.facts_digest)
            try:
                if not is_current or (key in asked and not (home / name).is_file()):
                    content = documents(key[1]).content(key[0])
                    new = File(*key, name, _sha256(content), revision.facts_digest)
                    _replace_file(home, old, new, content)
                    bulletins.record_file(conn, revision.bulletin_id, new)
            except DroughtOpsError as error:
                faults[key[0]] = str(error)
            else:
                paths += [home / name] if key in asked or issued else []
        try:
            _write_index(conn, monitor.settings)
        except DroughtOpsError as error:
            faults.setdefault("html", str(error))
    return _WrittenFiles(revision, paths, faults)


def _file_name(revision: Revision, format_name: str, language: str) -> str:
    region = revision.region
    if not re.fullmatch(r"[0-9a-z]{0,20}", region):
        region = _sha256(region.encode())[:10]  # An id from a boundary file may hold anything.
    draft = "" if revision.issued_at else "draft"
    words = (revision.kind, region, str(revision.date), f"r{revision.revision}", draft)
    stem = "-".join(filter(None, words))
    name = ".".join(filter(None, (stem, language, format_name)))
    return f"{_FOLDER}/{revision.date.year}/{name}"


def _replace_file(home: Path, old: File | None, new: File, content: bytes) -> None:
    """Put a file in the place of its draft, and keep a draft that somebody has edited."""
    before = home / old.path if old and (home / old.path).is_file() else None
    found = _sha256(before.read_bytes()) if before else None
    is_edited = old is not None and found not in (None, old.sha256, new.sha256)
    if before and is_edited and before == home / new.path:
        before.rename(before.with_stem(f"{before.stem}.edited-{str(found)[:8]}"))
    write_atomically(home / new.path, content)
    if before and not is_edited and before != home / new.path:
        before.unlink()


def _write_index(conn: Connection, settings: Settings) -> None:
    from drought_ops._bulletin.documents import index_page

    content = index_page(
        bulletins.read_archive(conn),
        settings.language,
        read_overrides(settings.home),
        bureau={"name": settings.bureau_name, "name_en": settings.bureau_name_en},
        is_synthetic=journal.is_synthetic(conn),
    )
    path = settings.home / _FOLDER / "index.html"
    if not path.is_file() or path.read_bytes() != content:
        write_atomically(path, content)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
