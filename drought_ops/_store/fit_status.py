"""What each station's fit was made from, and what has changed since."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection

from drought_ops._store.connection import rows
from drought_ops._store.sites import among


@dataclass(frozen=True)
class FitStatus:
    version: int
    settings: dict[str, Any]
    fitted_parts: list[str]
    has_latest_normals: bool
    changed_from: dict[str, date]


def read_fit_status(conn: Connection, keys: Sequence[int] | None = None) -> dict[int, FitStatus]:
    found = rows(
        conn,
        f"""SELECT station_key, version, settings,
                   ARRAY(SELECT key FROM jsonb_each(parts) WHERE value ? 'years'),
                   normals_id = (SELECT max(normals_id) FROM drought_store.normals n
                                 WHERE n.station_key = c.station_key),
                   (SELECT jsonb_object_agg(scope, from_date) FROM drought_store.pending p
                    WHERE p.station_key = c.station_key AND scope NOT IN ('indices', 'events'))
            FROM drought_store.current_calibration c WHERE {among("station_key", keys)}""",
        keys=list(keys or ()),
    )
    return {
        key: FitStatus(
            version,
            settings,
            parts,
            is_latest,
            {scope: date.fromisoformat(day) for scope, day in (marks or {}).items()},
        )
        for key, version, settings, parts, is_latest, marks in found
    }
