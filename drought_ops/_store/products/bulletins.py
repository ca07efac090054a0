"""The register of bulletins: their revisions, frozen facts and files."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection

from drought_ops._store.db.connection import dicts, execute, rows, scalar

_OF_DAY = "kind = %(kind)s AND region = %(region)s AND date = %(day)s"


@dataclass(frozen=True)
class Revision:
    bulletin_id: int
    kind: str
    region: str
    date: date
    number: int
    revision: int
    issued_at: datetime | None
    issued_by: str | None
    evidence: str
    facts_digest: str
    changes: dict[str, Any] | None
    facts: dict[str, Any]

    @property
    def status(self) -> str:
        return "issued" if self.issued_at else "draft"


@dataclass(frozen=True)
class File:
    format: str
    language: str
    path: str
    sha256: str
    facts_digest: str


def digest(value: Any) -> str:
    return _with_digest(value)[1]


def latest(
    conn: Connection, kind: str, region: str, day: date, *, issued: bool = False
) -> Revision | None:
    sql = f"""SELECT {", ".join(Revision.__dataclass_fields__)} FROM drought_store.bulletin
              WHERE {_OF_DAY} AND (issued_at IS NOT NULL OR NOT %(issued)s)
              ORDER BY revision DESC LIMIT 1"""
    found = rows(conn, sql, kind=kind, region=region, day=day, issued=issued)
    return Revision(*found[0]) if found else None


def last_day(conn: Connection, kind: str, region: str) -> date | None:
    sql = "SELECT max(date) FROM drought_store.bulletin WHERE kind = %(k)s AND region = %(r)s"
    day: date | None = scalar(conn, sql, k=kind, r=region)
    return day


def days_between(
    conn: Connection, kind: str, region: str, first: date, last: date, formats: Sequence[str]
) -> dict[date, bool]:
    """Return the days that have a bulletin, and whether its latest revision has these formats."""
    sql = """SELECT date, paths FROM drought.bulletin
             WHERE kind = %(kind)s AND coalesce(region, '') = %(region)s AND is_latest
               AND date BETWEEN %(first)s AND %(last)s"""
    found = rows(conn, sql, kind=kind, region=region, first=first, last=last)
    return {day: {p.rpartition(".")[2] for p in paths} >= set(formats) for day, paths in found}


def add_revision(
    conn: Connection,
    kind: str,
    region: str,
    day: date,
    facts: dict[str, Any],
    evidence: str,
    changes: dict[str, Any] | None,
) -> None:
    """Add a draft. It keeps its day's number, or takes the year's next one."""
    text, facts_digest = _with_digest(facts)
    execute(
        conn,
        f"""INSERT INTO drought_store.bulletin
                (kind, region, date, number, revision, evidence, facts_digest, changes, facts)
            SELECT %(kind)s, %(region)s, %(day)s,
                   coalesce(max(number) FILTER (WHERE {_OF_DAY}), max(number) + 1, 1),
                   coalesce(max(revision) FILTER (WHERE {_OF_DAY}), 0) + 1,
                   %(evidence)s, %(digest)s, %(changes)s, %(facts)s
            FROM drought_store.bulletin
            WHERE kind = %(kind)s AND region = %(region)s AND extract(year FROM date) = %(year)s""",
        kind=kind,
        region=region,
        day=day,
        year=day.year,
        evidence=evidence,
        digest=facts_digest,
        changes=changes and _text(changes),
        facts=text,
    )


def refresh_draft(conn: Connection, bulletin_id: int, facts: dict[str, Any]) -> None:
    text, facts_digest = _with_digest(facts)
    sql = """UPDATE drought_store.bulletin SET facts = %(facts)s, facts_digest = %(digest)s
             WHERE bulletin_id = %(id)s AND facts_digest <> %(digest)s"""
    execute(conn, sql, id=bulletin_id, facts=text, digest=facts_digest)


def mark_issued(conn: Connection, bulletin_id: int, name: str) -> None:
    sql = """UPDATE drought_store.bulletin SET issued_at = now(), issued_by = %(name)s
             WHERE bulletin_id = %(id)s"""
    execute(conn, sql, id=bulletin_id, name=name)


def keep_part(conn: Connection, content: Any, key: str | None = None) -> None:
    """Store JSON under its digest, or under a key of its own."""
    sql = """INSERT INTO drought_store.bulletin_part VALUES (%(digest)s, %(content)s)
             ON CONFLICT DO NOTHING"""
    execute(conn, sql, digest=key or digest(content), content=_text(content))


def read_part(conn: Connection, key: str | None) -> Any:
    sql = "SELECT content FROM drought_store.bulletin_part WHERE digest = %(digest)s"
    return scalar(conn, sql, digest=key)


def files_of(conn: Connection, bulletin_id: int) -> dict[tuple[str, str], File]:
    sql = f"""SELECT {", ".join(File.__dataclass_fields__)} FROM drought_store.bulletin_file
              WHERE bulletin_id = %(id)s ORDER BY format, language"""
    return {(row.format, row.language): File(*row) for row in rows(conn, sql, id=bulletin_id)}


def owner_of(conn: Connection, path: str) -> int | None:
    """Return the id of the revision that a file belongs to."""
    sql = "SELECT bulletin_id FROM drought_store.bulletin_file WHERE path = %(path)s"
    found: int | None = scalar(conn, sql, path=path)
    return found


def record_file(conn: Connection, bulletin_id: int, file: File) -> None:
    sql = """INSERT INTO drought_store.bulletin_file
             VALUES (%(id)s, %(format)s, %(language)s, %(path)s, %(sha256)s, %(facts_digest)s)
             ON CONFLICT (bulletin_id, format, language) DO UPDATE
             SET path = excluded.path, sha256 = excluded.sha256,
                 facts_digest = excluded.facts_digest"""
    execute(conn, sql, id=bulletin_id, **vars(file))


def read_archive(conn: Connection) -> list[dict[str, Any]]:
    """Return every revision that has files, but for replaced drafts; the newest first."""
    sql = """SELECT v.kind, b.region_label AS region, v.date, v.number, v.revision, v.status,
                    v.is_latest, v.issued_by, v.paths
             FROM drought.bulletin v JOIN drought_store.bulletin b USING (bulletin_id)
             WHERE v.status <> 'superseded' AND cardinality(v.paths) > 0
             ORDER BY v.date DESC, v.kind, v.region, v.revision DESC"""
    return dicts(conn, sql)


def _with_digest(value: Any) -> tuple[str, str]:
    text = _text(value)
    return text, hashlib.sha256(text.encode()).hexdigest()


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
