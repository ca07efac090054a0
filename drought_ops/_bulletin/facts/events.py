"""The drought events of a period, as they stood on its last day."""

from collections.abc import Callable, Mapping
from datetime import date
from statistics import median
from typing import Any

import pandas as pd
from sqlalchemy import Connection

from drought_ops._bulletin.facts.common import (
    METEOROLOGICAL,
    Row,
    by_grade,
    iso,
    rounded,
)
from drought_ops._settings.grade_methods import GradeMethod
from drought_ops._store.products import bulletin_data

# The events as they stood on a day, less those whose end was certain before a second day.
EventReader = Callable[[date, date | None], pd.DataFrame]

CHANGES = ("new", "worsened", "ended", "continuing")

_OTHER_INDICES = (METEOROLOGICAL, "m_pdsi_scaled", "cwdi_wp")


def period_events(
    conn: Connection, known: pd.DataFrame, stations: list[Row], since: date, method: GradeMethod
) -> Row:
    """Return the events that began, worsened, ended or went on after `since`.

    A station counts with its leading index. The papers' indices need a crop, and MCI stands in.
    """
    wanted = set()
    for s in stations:
        if method.event_index or s["crop"] or s["previous_crop"]:
            wanted.add((s["station_id"], s["leading_index"]))
        if not (method.event_index or s["crop"]):
            wanted.add((s["station_id"], METEOROLOGICAL))
    changes = [_change(event, since) for event in known.to_dict("records")]
    events = as_rows(known.assign(change=changes), wanted)
    add_return_periods(conn, events)
    events.sort(key=gravest_first)
    counts = {change: sum(e["change"] == change for e in events) for change in CHANGES}
    return {**counts, "list": events}


def other_indices(known: pd.DataFrame, stations: list[Row]) -> list[Row]:
    """Return the published indices' values, and their ongoing events by their own classes."""
    ongoing = known[known["status"] == "ongoing"]
    table = []
    for name in _OTHER_INDICES:
        values = {
            s["station_id"]: s[name]
            for s in stations
            if s[name] is not None and name in (s["season_index"], METEOROLOGICAL)
        }
        own = ongoing[(ongoing["index_name"] == name) & ongoing["station_id"].isin(values)]
        if values:
            table.append(
                {
                    "index_name": name,
                    "stations": len(values),
                    "median": rounded(median(values.values()), 2),
                    "events_by_class": by_grade(own["grade"])[1:-1],
                }
            )
    return table


def as_rows(events: pd.DataFrame, wanted: set[tuple[str, str]]) -> list[Row]:
    found = [
        {
            "station_id": event["station_id"],
            "index_name": event["index_name"],
            "start_date": iso(event["start_date"]),
            "end_date": iso(event["end_date"]),
            "duration_days": int(event["duration_days"]),
            "severity": rounded(event["severity"], 3),
            "grade": int(event["grade"]),
            "status": event["status"],
            **({"change": event["change"]} if "change" in event else {}),
        }
        for event in events.to_dict("records")
        if (event["station_id"], event["index_name"]) in wanted
    ]
    return sorted(found, key=lambda e: (e["station_id"], e["index_name"], e["start_date"]))


def add_return_periods(conn: Connection, events: list[Row]) -> None:
    cases = [(e["station_id"], e["index_name"], e["duration_days"], e["severity"]) for e in events]
    for event, risk in zip(events, bulletin_data.joint_risks(conn, cases), strict=True):
        event["return_period_years"] = rounded(risk["return_period_years"])
        event["is_beyond_record"] = bool(risk["is_beyond_record"])


def gravest_first(event: Row) -> tuple[float, ...]:
    return (
        -event["grade"],
        event["index_name"] == METEOROLOGICAL,
        -(event["return_period_years"] or 0),
        -event["duration_days"],
    )


def _change(event: Mapping[Any, Any], since: date) -> str:
    if event["status"] == "ended":
        return "ended"
    if event["reached_on"][0] > since:
        return "new"
    return "worsened" if event["reached_on"][-1] > since else "continuing"
