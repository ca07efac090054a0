"""A bulletin's facts about drought events as they stood on its day, and about their risk."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from itertools import product
from statistics import median
from typing import Any, Literal

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from drought_ops._bulletin.common import (
    GRADES,
    METEOROLOGICAL,
    Row,
    by_grade,
    iso,
    main_places,
    mean,
    rounded,
)
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._settings.grade_methods import GradeMethod
from drought_ops._store.products import bulletin_data
from drought_ops._store.products.bulletin_data import GradeRarity, JointRarity
from drought_ops._store.products.events import FlashDrought

# The events as they stood on a day, less those whose end was certain before a second day.
EventReader = Callable[[date, date | None], pd.DataFrame]
FlashReader = Callable[[Sequence[int], date], list[FlashDrought]]

_CHANGES = ("new", "worsened", "ended", "continuing")
_OTHER_INDICES = (METEOROLOGICAL, "m_pdsi_scaled", "cwdi_wp")
_CURVE_POINTS = 30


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
    events = _gravest_first(conn, _as_rows(known.assign(change=changes), wanted))
    counts = {change: sum(e["change"] == change for e in events) for change in _CHANGES}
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


def flashes(read: FlashReader, stations: list[Row], day: date) -> Row | None:
    """Return the flash droughts under way. Frozen ground has none, so it is left out."""
    thawed = {s["station_key"]: s for s in stations if s["basis"] not in (None, "dormant")}
    found = read(list(thawed), day)
    if not found:
        return None
    return {
        "stations": len(found),
        "provisional": sum(flash.status == "provisional" for flash in found),
        "places": main_places(thawed[flash.station_key] for flash in found),
        "by_station": [
            {
                "station_id": thawed[flash.station_key]["station_id"],
                "start_date": iso(flash.start_date),
                "is_provisional": flash.status == "provisional",
            }
            for flash in found
        ],
    }


def year_events(conn: Connection, known: pd.DataFrame, stations: list[Row], day: date) -> list[Row]:
    """Return the events with a dry day in the year so far, the gravest first."""
    recent = known[pd.to_datetime(known["end_date"]).dt.year == day.year]
    events = _as_rows(recent, {(s["station_id"], s["leading_index"]) for s in stations})
    return _gravest_first(conn, events)


def risks(
    conn: Connection,
    known: pd.DataFrame,
    stations: list[Row],
    recent: list[Row],
    day: date,
    method: GradeMethod,
) -> list[Row]:
    """Return one part for each index that makes some station's events, the leading one first."""
    parts = []
    for index_name in sorted(EVENT_INDICES, key=lambda name: name != method.event_index):
        members = [
            s
            for s in stations
            if index_name in (s["leading_index"], s["season_index"]) and s["is_in_service"]
        ]
        ids = {station["station_id"] for station in members}
        if not ids:
            continue
        events = known[(known["index_name"] == index_name) & known["station_id"].isin(ids)]
        models = [m for m in bulletin_data.risk_models(conn, index_name) if m["station_id"] in ids]
        parts.append(
            {
                "index_name": index_name,
                "stations": len(ids),
                "models": len(models),
                "models_with_warnings": sum(model["has_warnings"] for model in models),
                "copulas": dict(Counter(model["copula"] for model in models).most_common()),
                **_risk_by_grade(conn, index_name, ids),
                "years": _by_year(conn, events, members, index_name, day),
                "example": _example(conn, events, models, recent, index_name, day),
            }
        )
    return parts


def _as_rows(events: pd.DataFrame, wanted: set[tuple[str, str]]) -> list[Row]:
    """Return the events of the wanted stations and indices, as the facts list them."""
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


def _gravest_first(conn: Connection, events: list[Row]) -> list[Row]:
    """Give the events their return periods, and rank them."""
    cases = [(e["station_id"], e["index_name"], e["duration_days"], e["severity"]) for e in events]
    for event, risk in zip(events, bulletin_data.joint_risks(conn, cases), strict=True):
        event |= _rarity(risk)
    return sorted(events, key=_gravity)


def _gravity(event: Row) -> tuple[float, ...]:
    years = event["return_period_years"] or 0
    return -event["grade"], event["index_name"] == METEOROLOGICAL, -years, -event["duration_days"]


def _change(event: Mapping[Any, Any], since: date) -> str:
    if event["status"] == "ended":
        return "ended"
    if event["reached_on"][0] > since:
        return "new"
    return "worsened" if event["reached_on"][-1] > since else "continuing"


def _risk_by_grade(conn: Connection, index_name: str, ids: set[str]) -> Row:
    """Return each grade's risk at each station, and at the median and the most exposed one."""
    rows = [row for row in bulletin_data.risk_grades(conn, index_name) if row.station_id in ids]
    stations: dict[str, Row] = defaultdict(lambda: defaultdict(list))
    table = []
    for grade in GRADES[1:]:
        own = [row for row in rows if row.grade == grade]
        for row in own:
            risk = {"probability_pct": rounded(100 * row.probability), **_rarity(row)}
            for key, value in risk.items():
                stations[row.station_id][key].append(value)
        timed = [row for row in own if row.return_period_years]
        timed.sort(key=lambda row: (row.is_beyond_record, row.return_period_years))
        if timed:
            table.append(
                {
                    "grade": grade,
                    **{
                        f"{key}_pct": rounded(100 * median(getattr(row, key) for row in own))
                        for key in ("probability", "probability_low", "probability_high")
                    },
                    "median": _rarity(timed[len(timed) // 2]),
                    "shortest": _rarity(timed[0]) | {"station_id": timed[0].station_id},
                }
            )
    return {
        "by_grade": table,
        "by_station": [{"station_id": key, **values} for key, values in stations.items()],
    }


def _rarity(row: GradeRarity | JointRarity) -> Row:
    return {
        "return_period_years": rounded(row.return_period_years),
        "is_beyond_record": row.is_beyond_record,
    }


def _by_year(
    conn: Connection, events: pd.DataFrame, members: list[Row], index_name: str, day: date
) -> Row:
    """Return each year's severity per station. An event counts in the year of its last dry day."""
    keys = [station["station_key"] for station in members]
    observed = bulletin_data.stations_by_year(conn, keys, index_name)
    ends = pd.to_datetime(events["end_date"]).dt.year
    sums = events.groupby([ends, "station_id"])["severity"].sum().to_dict()
    years: list[Row] = [
        {"year": year, "severity": mean((sums.get((year, each), 0.0) for each in ids), 2)}
        for year, ids in sorted(observed.items())
        if year <= day.year
    ]
    now = years[-1]["severity"] if years and years[-1]["year"] == day.year else None
    milder = sum(year["severity"] < now for year in years[:-1]) if now else 0
    return {"list": years, "this_year": now, "milder_years": milder}


def _example(
    conn: Connection,
    events: pd.DataFrame,
    models: list[Row],
    recent: list[Row],
    index_name: str,
    day: date,
) -> Row | None:
    """Return the curves of the station with this year's gravest event, else the longest record."""
    with_events = set(events["station_id"].unique())
    fitted = {model["station_id"]: model for model in models if model["station_id"] in with_events}
    if not fitted:
        return None
    struck = (e["station_id"] for e in recent if e["index_name"] == index_name)
    longest = max(fitted, key=lambda key: fitted[key]["n_events"])
    station_id = next((key for key in struck if key in fitted), longest)
    model = fitted[station_id]
    own = _as_rows(events[events["station_id"] == station_id], {(station_id, index_name)})
    durations, severities = ([e[key] for e in own] for key in ("duration_days", "severity"))

    step = round(EVENT_INDICES[index_name].step_days)
    steps = np.linspace(1, 1.1 * max(durations) / step + 1, _CURVE_POINTS).round()
    days = (np.unique(steps) * step).tolist()
    levels = np.linspace(0, 1.1 * max(severities), _CURVE_POINTS).round(3).tolist()
    cases = [(station_id, index_name, d, s) for s, d in product(levels, days)]
    joint = [row.both_probability for row in bulletin_data.joint_risks(conn, cases)]

    def curve(of: Literal["severity", "duration"], along: list[float], given: float) -> Row:
        found = bulletin_data.conditional_risks(conn, station_id, index_name, of, along, given)
        return {"given": given, "probability": [rounded(chance, 4) for chance in found]}

    quantiles = (0.25, 0.5, 0.8)
    given_days = sorted({int(d) for d in np.quantile(durations, quantiles, method="lower")})
    given_levels = sorted({float(f"{s:.2g}") for s in np.quantile(severities, quantiles)})
    return {
        **model,
        "kendall_tau": rounded(model["kendall_tau"], 2),
        "events": [
            {
                "duration_days": event["duration_days"],
                "severity": event["severity"],
                "is_this_year": event["end_date"] >= iso(date(day.year, 1, 1)),
            }
            for event in own
        ],
        "duration_days": days,
        "severity": levels,
        "both_exceeded": np.array(joint).reshape(len(levels), len(days)).round(5).tolist(),
        "severity_given_days": [curve("severity", levels, given) for given in given_days],
        "days_given_severity": [curve("duration", days, given) for given in given_levels],
    }
