"""A bulletin's facts about water: precipitation against normal, soil moisture and irrigation."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._bulletin.common import (
    MODERATE,
    Row,
    at_least,
    by_grade,
    grouped,
    iso,
    mean,
    rounded,
    week_of,
)
from drought_ops._store.indices.fits import read_precip_normals
from drought_ops._store.inputs.observations import read_weather
from drought_ops._store.products import bulletin_data
from drought_ops._store.products.bulletin_data import SOIL_AGE_DAYS
from drought_ops.science._calendar import Window

WINDOWS_DAYS = (7, 30)
DRY_SOIL_PCT = 60

_LEAST_OBSERVED = 0.85
_IRRIGATION_WEEKS = 26
_IRRIGATION_DAYS = 90
# Against a smaller normal, one shower is hundreds of percent.
_LEAST_NORMAL_MM = 1.0


def precipitation(conn: Connection, stations: list[Row], day: date) -> Row:
    """Give each station its sums, and normals over the same days; return the means."""
    span = Window(day - timedelta(days=max(WINDOWS_DAYS) - 1), day)
    days = span.days.tolist()
    places = {station["station_key"]: place for place, station in enumerate(stations)}
    observed = np.full((len(stations), len(days)), np.nan)
    found = read_weather(conn, ["precip_mm"], list(places), days[0], day)
    observed[found["place"], span.place(found["day"])] = found["precip_mm"]
    normal = np.full_like(observed, np.nan)
    for key, daily in read_precip_normals(conn, list(places)).items():
        normal[places[key]] = daily[span.slot]
    is_seen = np.isfinite(observed)

    for window in WINDOWS_DAYS:
        seen = is_seen[:, -window:]
        is_whole = seen.mean(axis=1) >= _LEAST_OBSERVED
        for name, daily in (("precip", observed), ("normal", normal)):
            sums = np.where(is_whole, np.where(seen, daily[:, -window:], 0).sum(axis=1), np.nan)
            for station, mm in zip(stations, sums, strict=True):
                station[f"{name}_{window}d_mm"] = rounded(mm)
    for station in stations:
        station["anomaly_30d_pct"] = _anomaly(station["precip_30d_mm"], station["normal_30d_mm"])

    in_mean = {station["station_key"] for station in _comparable(stations, len(days))}
    counted = is_seen & np.isin(list(places), list(in_mean))[:, None]
    means = zip(days, _daily_mean(observed, counted), _daily_mean(normal, counted), strict=True)
    by_day = [{"date": iso(each), "precip_mm": mm, "normal_mm": usual} for each, mm, usual in means]
    return {**_rain(stations), "daily": by_day}


def soil(conn: Connection, stations: list[Row], day: date) -> Row:
    """Give each station its latest reading, and return the means."""
    keys = [station["station_key"] for station in stations]
    first = day - timedelta(days=SOIL_AGE_DAYS)
    readings = bulletin_data.soil_moisture(conn, keys, first, day)
    for station in stations:
        layers_pct = readings.get(station["station_key"], (None, None))
        station["soil_20cm_pct"], station["soil_50cm_pct"] = map(rounded, layers_pct)
    return {"dry_below_pct": DRY_SOIL_PCT, "age_days": SOIL_AGE_DAYS, **_soil(stations)}


def by_place(stations: list[Row]) -> list[Row]:
    """Return precipitation and soil moisture by place, the driest first."""
    table = [
        {"place": place, **_rain(members), "soil": _soil(members)}
        for place, members in grouped(stations).items()
    ]
    table = [row for row in table if row["last_30d"]["stations"] or row["last_7d"]["stations"]]
    return sorted(
        table, key=lambda r: (r["last_30d"]["anomaly_pct"] is None, r["last_30d"]["anomaly_pct"])
    )


def irrigation(conn: Connection, stations: list[Row], day: date) -> Row | None:
    """Compare the weekly index of irrigated cropland with the same index without irrigation."""
    irrigated = [s for s in stations if s["is_irrigated"] and s["cropping"] != "none"]
    first = day - timedelta(weeks=_IRRIGATION_WEEKS, days=6)
    weeks = bulletin_data.irrigation_weeks(conn, [s["station_key"] for s in irrigated], first, day)
    known = [s for s in irrigated if None not in (s["irrigated_grade"], s["rain_fed_grade"])]
    if not known:
        return None
    weeks = weeks[-_IRRIGATION_WEEKS:]
    ends = [week["week_end"] for week in weeks]
    # A week that no station has would count as one without irrigation.
    is_whole = all(week_of(a + timedelta(days=1))[1] == b for a, b in pairwise(ends))
    total_mm = sum(week["irrigation_mm"] for week in weeks) if is_whole else None
    return {
        "stations": len(known),
        "irrigated": _weekly_index(known, "m_pdsi_scaled", "irrigated_grade"),
        "rain_fed": _weekly_index(known, "rainfed_m_pdsi_scaled", "rain_fed_grade"),
        "eased": sum(s["irrigated_grade"] < s["rain_fed_grade"] for s in known),
        "irrigation_mm": rounded(total_mm, 0),
        "weeks": [
            {key: iso(v) if key == "week_end" else rounded(v, 2) for key, v in week.items()}
            for week in weeks
        ],
    }


def irrigation_effect(conn: Connection, stations: list[Row], day: date) -> Row | None:
    """Compare irrigated fields' grades with their grades if rain-fed. A paddy has no such grade."""
    known = [
        s for s in stations if s["is_irrigated"] and None not in (s["grade"], s["rainfed_grade"])
    ]
    if not known:
        return None
    first = day - timedelta(days=_IRRIGATION_DAYS - 1)
    mean_mm = bulletin_data.mean_irrigation_mm(conn, [s["station_key"] for s in known], first, day)
    return {
        "stations": len(known),
        "recorded": sum(s["is_irrigation_recorded"] for s in known),
        "days": _IRRIGATION_DAYS,
        "irrigation_mm": rounded(mean_mm, 0),
        "by_grade": by_grade(s["grade"] for s in known)[:-1],
        "rainfed_by_grade": by_grade(s["rainfed_grade"] for s in known)[:-1],
        "moderate": sum(at_least(s, MODERATE) for s in known),
        "rainfed_moderate": sum(at_least(s, MODERATE, "rainfed_grade") for s in known),
        "eased": sum(s["grade"] < s["rainfed_grade"] for s in known),
        "worse": sum(s["grade"] > s["rainfed_grade"] for s in known),
    }


def _weekly_index(stations: list[Row], index: str, grade: str) -> Row:
    return {
        "index": mean((s[index] for s in stations), 2),
        "by_grade": by_grade(s[grade] for s in stations)[:-1],
        "moderate": sum(at_least(s, MODERATE, grade) for s in stations),
    }


def _rain(stations: list[Row]) -> Row:
    found = {}
    for window in WINDOWS_DAYS:
        counted = _comparable(stations, window)
        mm = mean(s[f"precip_{window}d_mm"] for s in counted)
        usual = mean(s[f"normal_{window}d_mm"] for s in counted)
        found[f"last_{window}d"] = {
            "stations": len(counted),
            "precip_mm": mm,
            "normal_mm": usual,
            "anomaly_pct": _anomaly(mm, usual),
        }
    return found


def _comparable(stations: list[Row], window: int) -> list[Row]:
    """Return the stations with a sum and a normal; if there are none, those with a sum."""
    measured = [s for s in stations if s[f"precip_{window}d_mm"] is not None]
    return [s for s in measured if s[f"normal_{window}d_mm"] is not None] or measured


def _soil(stations: list[Row]) -> Row:
    top = [s["soil_20cm_pct"] for s in stations if s["soil_20cm_pct"] is not None]
    return {
        "stations": len(top),
        "mean_20cm_pct": mean(top),
        "mean_50cm_pct": mean(s["soil_50cm_pct"] for s in stations),
        "dry": sum(pct < DRY_SOIL_PCT for pct in top),
    }


def _anomaly(mm: float | None, normal_mm: float | None) -> float | None:
    if mm is None or normal_mm is None or normal_mm < _LEAST_NORMAL_MM:
        return None
    return rounded(100 * (mm / normal_mm - 1), 0)


def _daily_mean(values: NDArray[np.float64], counted: NDArray[np.bool_]) -> list[float | None]:
    return [mean(day[is_in].tolist(), 2) for day, is_in in zip(values.T, counted.T, strict=True)]
