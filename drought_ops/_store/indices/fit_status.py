"""What each station's fit was made from, and what has changed since."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection

from drought_ops._store.db.connection import rows
from drought_ops._store.indices.loans import LoanStatus, read_loan_status
from drought_ops._store.inputs.sites import among


@dataclass(frozen=True)
class FitStatus:
    version: int
    settings: dict[str, Any]
    fitted_parts: list[str]
    tried_parts: list[str]
    has_latest_normals: bool
    changed_from: dict[str, date]
    loan: LoanStatus | None  # if its root zone is borrowed


class FitVersion(NamedTuple):
    """Which normals and which fit are a station's current ones; None where it has none."""

    normals_id: int | None
    version: int | None


def read_fit_versions(conn: Connection, keys: Sequence[int] | None = None) -> dict[int, FitVersion]:
    found = rows(
        conn,
        f"""SELECT s.station_key, (SELECT max(normals_id) FROM drought_store.normals n
                                   WHERE n.station_key = s.station_key), c.version
            FROM drought_store.station s
            LEFT JOIN drought_store.current_calibration c USING (station_key)
            WHERE {among("s.station_key", keys)}""",
        keys=list(keys or ()),
    )
    return {key: FitVersion(*version) for key, *version in found}


def read_fit_status(conn: Connection, keys: Sequence[int] | None = None) -> dict[int, FitStatus]:
    found = rows(
        conn,
        f"""SELECT station_key, version, settings,
                   ARRAY(SELECT key FROM jsonb_each(parts) WHERE value ? 'years'),
                   ARRAY(SELECT jsonb_object_keys(parts)),
                   normals_id = (SELECT max(normals_id) FROM drought_store.normals n
                                 WHERE n.station_key = c.station_key),
                   (SELECT jsonb_object_agg(replace(product, 'fit_', ''), stale_from)
                    FROM drought_store.ledger WHERE key = c.station_key
                      AND product IN ('fit_weather', 'fit_irrigation', 'fit_stages'))
            FROM drought_store.current_calibration c WHERE {among("station_key", keys)}""",
        keys=list(keys or ()),
    )
    loans = read_loan_status(conn, keys)
    return {
        key: FitStatus(
            version,
            settings,
            parts,
            tried,
            is_latest,
            {scope: date.fromisoformat(day) for scope, day in (marks or {}).items()},
            loans.get(key),
        )
        for key, version, settings, parts, tried, is_latest, marks in found
    }


def read_without_root_zone(conn: Connection) -> list[int]:
    """Return the stations that have no fit, or none of the root zone."""
    sql = """SELECT station_key FROM drought_store.station EXCEPT
             SELECT station_key FROM drought_store.current_calibration
             WHERE parts -> 'root_zone' ? 'years'"""
    return [key for (key,) in rows(conn, sql)]
