"""The facts of a bulletin: every figure that its documents show, as plain JSON values."""

from datetime import date, timedelta

from sqlalchemy import Connection

from drought_ops._bulletin.facts import areas, events, risk, water
from drought_ops._bulletin.facts import stations as grades
from drought_ops._bulletin.facts.common import Row, iso, rounded
from drought_ops._bulletin.periods import finished_week, year_before
from drought_ops._settings import Settings
from drought_ops._store import bulletin_data, journal
from drought_ops._store.yields import estimates_on

FORMAT = 1

_HISTORY_WEEKS = 13
_HISTORY_DAYS = 30
_OF_YIELD = ("estimate_kg_ha", "error_kg_ha", "trend_kg_ha", "season_seen_pct")
_MAPPED = (
    "station_id",
    "lon",
    "lat",
    "is_in_service",
    "grade",
    "basis",
    "previous_grade",
    "season_grade",
)


def gather(
    conn: Connection,
    settings: Settings,
    kind: str,
    day: date,
    scope: Row | None,
    read_events: events.EventReader,
) -> Row:
    week_start, week_end = finished_week(day)
    since = day - timedelta(days=1 if kind == "daily" else 7)
    if kind == "weekly" and day == week_end:
        since = week_start - timedelta(days=1)  # The year's last week is longer.
    geography = areas.read_geography(conn, scope)
    network = grades.read_stations(conn, day, since, week_start)
    stations = [station for station in network if geography.holds(station)]
    if scope and not stations:
        serving = bulletin_data.stations_serving(conn, scope["region_id"], day)
        stations = [station for station in network if station["station_id"] in serving]
    if kind == "season":
        grades.recall_harvested(conn, stations, day)
    level = geography.main_level(stations)
    places: Row = {}
    for station in stations:
        place = geography.place(station, level)
        station["place"] = place and place["id"]
        places |= {place["id"]: place} if place else {}

    facts: Row = {
        "format": FORMAT,
        "kind": kind,
        "date": iso(day),
        "period_start": iso(since + timedelta(days=1)),
        "previous_date": iso(since),
        "week": {"start": iso(week_start), "end": iso(week_end)},
        "is_synthetic": journal.is_synthetic(conn),
        "region": scope,
        "baseline": list(settings.baseline),
        "reach_km": settings.region_reach_km,
        "grid_step_deg": settings.grid_step_deg,
        "grades": bulletin_data.grades(conn),
        "places": places,
        "summary": grades.summary(stations),
        "coverage": grades.coverage(stations),
        "season": grades.season(stations),
        "stages": grades.stages(stations),
        "events": events.period_events(conn, read_events, stations, since, day),
    }
    if kind == "daily":
        days = [day - timedelta(days=back) for back in reversed(range(_HISTORY_DAYS))]
        facts["history"] = grades.history(conn, stations, days)
        levels = [level] if level else []
        facts["areas"] = areas.area_facts(conn, geography, level, levels, day, {"previous": since})
    elif kind == "weekly":
        compared = {"previous": since, "year_ago": year_before(day)}
        facts["areas"] = areas.area_facts(conn, geography, level, geography.levels(), day, compared)
        facts |= _weekly(conn, stations, day, since)
    else:
        facts |= _season(conn, stations, day, read_events)
    facts["main_level"] = level
    if facts.get("areas"):
        # The finding gives an area, so it names the places with the most of it.
        regions = (row for table in facts["areas"]["levels"] for row in table["regions"])
        km2 = {row["id"]: row["moderate_km2"] for row in regions}
        facts["summary"]["places"].sort(key=lambda place: -km2.get(place, 0))
    facts["stations"] = [{k: v for k, v in s.items() if k != "station_key"} for s in stations]
    facts["neighbours"] = _neighbours(network, stations, settings.region_reach_km)
    return facts


def _weekly(conn: Connection, stations: list[Row], day: date, since: date) -> Row:
    year_ago = bulletin_data.status(conn, year_before(day))
    for station in stations:
        station["year_ago_grade"] = year_ago.get(station["station_id"], {}).get("grade")
    days = [since - timedelta(weeks=back) for back in reversed(range(_HISTORY_WEEKS - 1))]
    return {
        "history": grades.history(conn, stations, [*days, day]),
        "stations_by_place": grades.by_place(stations),
        "irrigation": water.irrigation(conn, stations, day),
        "precipitation": water.precipitation(conn, stations, day),
        "soil": water.soil(conn, stations, day),
        "water_by_place": water.by_place(stations),
        "outlook": water.outlook(conn, stations, day),
    }


def _season(
    conn: Connection, stations: list[Row], day: date, read_events: events.EventReader
) -> Row:
    known = read_events(day, None)
    recent = risk.year_events(conn, known, stations, day)
    return {
        "year_events": recent,
        "risk": risk.risk_facts(conn, known, stations, recent, day),
        "outlook": water.outlook(conn, stations, day),
        "yields": _yields(conn, stations, day),
    }


def _yields(conn: Connection, stations: list[Row], day: date) -> list[Row]:
    """Return the estimates that a yield study has a model for, the poorest first."""
    ids = {station["station_id"] for station in stations}
    estimates = [
        {
            **{key: row[key] for key in ("station_id", "crop")},
            "region": row["region"] if isinstance(row["region"], str) else None,
            **{key: rounded(row[key], 0) for key in _OF_YIELD},
            "against_trend_pct": rounded(100 * (row["estimate_kg_ha"] / row["trend_kg_ha"] - 1)),
        }
        for row in estimates_on(conn, day).to_dict("records")
        if row["station_id"] in ids and row["trend_kg_ha"] > 0
    ]
    return sorted(estimates, key=lambda row: row["against_trend_pct"])


def _neighbours(network: list[Row], stations: list[Row], reach_km: float) -> list[Row]:
    """Return the stations outside the region that may colour its map."""
    outside = [station for station in network if "place" not in station]
    if stations:
        margin_deg = 5 + reach_km / 60
        lon, lat = ([station[key] for station in stations] for key in ("lon", "lat"))
        outside = [
            station
            for station in outside
            if min(lon) - margin_deg < station["lon"] < max(lon) + margin_deg
            and min(lat) - margin_deg < station["lat"] < max(lat) + margin_deg
        ]
    return [{key: station[key] for key in _MAPPED} for station in outside]
