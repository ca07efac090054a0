"""The season report's part: this season's events, and each index's risk and record."""

from collections import Counter, defaultdict
from datetime import date
from itertools import product
from statistics import median

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from drought_ops._bulletin.facts.common import GRADES, Row, iso, mean, rounded
from drought_ops._bulletin.facts.events import (
    add_return_periods,
    as_rows,
    gravest_first,
)
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._settings.grade_methods import GradeMethod
from drought_ops._store.products import bulletin_data

_CURVE_POINTS = 30


def year_events(conn: Connection, known: pd.DataFrame, stations: list[Row], day: date) -> list[Row]:
    """Return the events with a dry day in the year so far, the gravest first."""
    recent = known[pd.to_datetime(known["end_date"]).dt.year == day.year]
    events = as_rows(recent, {(s["station_id"], s["leading_index"]) for s in stations})
    add_return_periods(conn, events)
    return sorted(events, key=gravest_first)


def risk_facts(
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
                **_by_grade(conn, index_name, ids),
                "years": _by_year(conn, events, members, index_name, day),
                "example": _example(conn, events, models, recent, index_name, day),
            }
        )
    return parts


def _by_grade(conn: Connection, index_name: str, ids: set[str]) -> Row:
    rows = [r for r in bulletin_data.risk_grades(conn, index_name) if r["station_id"] in ids]
    stations: dict[str, Row] = defaultdict(lambda: defaultdict(list))
    table = []
    for grade in GRADES[1:]:
        own = [row for row in rows if row["grade"] == grade]
        for row in own:
            station = stations[row["station_id"]]
            station["probability_pct"].append(rounded(100 * row["probability"]))
            station["return_period_years"].append(rounded(row["return_period_years"]))
            station["is_beyond_record"].append(bool(row["is_beyond_record"]))
        timed = sorted((r for r in own if r["return_period_years"]), key=_period)
        if timed:
            middle = timed[len(timed) // 2]
            table.append(
                {
                    "grade": grade,
                    **{
                        f"{key}_pct": rounded(100 * median(row[key] for row in own))
                        for key in ("probability", "probability_low", "probability_high")
                    },
                    "median": _rarity(middle),
                    "shortest": _rarity(timed[0]) | {"station_id": timed[0]["station_id"]},
                }
            )
    return {
        "by_grade": table,
        "by_station": [{"station_id": key, **values} for key, values in stations.items()],
    }


def _period(row: Row) -> tuple[bool, float]:
    return bool(row["is_beyond_record"]), row["return_period_years"]


def _rarity(row: Row) -> Row:
    return {
        "return_period_years": rounded(row["return_period_years"]),
        "is_beyond_record": bool(row["is_beyond_record"]),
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
    own = as_rows(events[events["station_id"] == station_id], {(station_id, index_name)})
    durations, severities = ([e[key] for e in own] for key in ("duration_days", "severity"))

    step = round(EVENT_INDICES[index_name].step_days)
    steps = np.linspace(1, 1.1 * max(durations) / step + 1, _CURVE_POINTS).round()
    days = (np.unique(steps) * step).tolist()
    levels = np.linspace(0, 1.1 * max(severities), _CURVE_POINTS).round(3).tolist()
    cases = [(station_id, index_name, d, s) for s, d in product(levels, days)]
    joint = [row["both_probability"] for row in bulletin_data.joint_risks(conn, cases)]

    def curve(pairs: list[tuple[float, float]], key: str) -> list[float | None]:
        found = bulletin_data.conditional_risks(conn, station_id, index_name, pairs)
        return [rounded(row[key], 4) for row in found]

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
        "both_exceeded": np.reshape(joint, (len(levels), len(days))).round(5).tolist(),
        "severity_given_days": [
            {"given": d, "probability": curve([(d, s) for s in levels], "severity")}
            for d in given_days
        ],
        "days_given_severity": [
            {"given": s, "probability": curve([(d, s) for d in days], "duration")}
            for s in given_levels
        ],
    }
