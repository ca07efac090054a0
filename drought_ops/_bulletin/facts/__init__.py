"""The facts of a bulletin: every figure that its documents show, as plain JSON values."""

from collections import Counter
from datetime import date, timedelta

from sqlalchemy import Connection

from drought_ops._bulletin.facts import ahead, areas, crops, events, record, risk, spread, water
from drought_ops._bulletin.facts import stations as grades
from drought_ops._bulletin.facts.common import Row, by_grade, iso, method_of, rounded
from drought_ops._bulletin.periods import finished_week, year_before
from drought_ops._settings import Settings
from drought_ops._settings.croppings import declared_names
from drought_ops._settings.grade_methods import GRADE_METHODS, GradeMethod
from drought_ops._store.db import journal
from drought_ops._store.products import bulletin_data
from drought_ops._store.products.studies import estimates_on

FORMAT = 1

_FEW_STATIONS = 3
_HISTORY_WEEKS = 13
_HISTORY_DAYS = 30
_OF_YIELD = ("estimate_kg_ha", "error_kg_ha", "trend_kg_ha", "season_seen_pct")
_MAPPED = (
    "station_id",
    "lon",
    "lat",
    "is_in_service",
    "has_cell",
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
    read_flashes: spread.FlashReader,
    read_standing: record.StandingReader,
) -> Row:
    week_start, week_end = finished_week(day)
    since = day - timedelta(days=1 if kind == "daily" else 7)
    if kind == "weekly" and day == week_end:
        since = week_start - timedelta(days=1)  # The year's last week is longer.
    geography = areas.read_geography(conn, scope)
    network = grades.read_stations(conn, day, since, week_start)
    method = GRADE_METHODS[grades.grade_method(network, settings.grade_method)]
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
        station["leading_index"] = method.event_index or station["season_index"]
        places |= {place["id"]: place} if place else {}

    known = read_events(day, since + timedelta(days=1))
    facts: Row = {
        "format": FORMAT,
        "kind": kind,
        "grade_method": method.name,
        "date": iso(day),
        "period_start": iso(since + timedelta(days=1)),
        "previous_date": iso(since),
        "week": {"start": iso(week_start), "end": iso(week_end)},
        "is_synthetic": journal.is_synthetic(conn),
        "gridded": dict(Counter(s["grid_credit"] for s in stations if s["grid_credit"])),
        "reviews": grades.reviews(conn, stations, day),
        "region": scope,
        "baseline": list(settings.baseline),
        "reach_km": settings.region_reach_km,
        "grid_step_deg": settings.grid_step_deg,
        "grades": bulletin_data.grades(conn),
        "names": declared_names(settings),
        "places": places,
        "summary": grades.summary(stations),
        "coverage": grades.coverage(conn, stations, day),
        "season": grades.season(stations),
        "stages": grades.stages(stations),
        "events": events.period_events(conn, known, stations, since, method),
    }
    held = places if method.maps_by_nearest_station else None
    if kind == "daily":
        days = [day - timedelta(days=back) for back in reversed(range(_HISTORY_DAYS))]
        facts["history"] = grades.history(conn, stations, days)
        levels = [level] if level else []
        facts["areas"] = areas.area_facts(
            conn, geography, level, levels, day, {"previous": since}, held
        )
    elif kind == "weekly":
        compared = {"previous": since, "year_ago": year_before(day)}
        facts["areas"] = areas.area_facts(
            conn, geography, level, geography.levels(), day, compared, held
        )
        facts |= _weekly(conn, stations, day, since)
    else:
        facts |= _season(conn, stations, day, read_events, method)
    facts["main_level"] = level
    if facts.get("areas"):
        # The finding gives an area, so it names the places with the most of it.
        regions = (row for table in facts["areas"]["levels"] for row in table["regions"])
        km2 = {row["id"]: row["moderate_km2"] for row in regions}
        facts["summary"]["places"].sort(key=lambda place: -km2.get(place, 0))
    if "other_indices" in method.sections:
        facts["other_indices"] = events.other_indices(known, stations)
    facts |= _sections(conn, read_standing, facts, geography, stations, since, day)
    facts["stations"] = [{k: v for k, v in s.items() if k != "station_key"} for s in stations]
    facts["neighbours"] = _neighbours(network, stations, settings.region_reach_km)
    weekly = method.sections if kind == "weekly" else frozenset()
    if "forecast" in weekly:
        facts["forecast"] = ahead.forecast(conn, facts, day)
    if "irrigation_advice" in weekly:
        facts["irrigation_advice"] = ahead.advice(conn, stations, day)
    if "flash_droughts" in weekly:
        facts["flash_droughts"] = spread.flashes(read_flashes, stations, day)
    if "crossing" in weekly:
        facts["crossing"] = spread.crossing(conn, facts, stations, day)
    return facts


def _sections(
    conn: Connection,
    read_standing: record.StandingReader,
    facts: Row,
    geography: areas.Geography,
    stations: list[Row],
    since: date,
    day: date,
) -> Row:
    """Return the parts on the season and the record that the grade's method has."""
    found: Row = {}
    sections, kind = method_of(facts).sections, facts["kind"]
    if "season_outlook" in sections and kind != "daily":
        found["season_outlook"] = crops.season_outlook(conn, stations, day)
    if kind == "season":
        return found
    whole_ids = facts["areas"]["region_ids"] if facts["areas"] else []
    if "processes" in sections:
        ids = dict.fromkeys([*whole_ids, *facts["places"]])
        regions = [geography.label(key) for key in ids if key in geography.regions]
        found["processes"] = record.processes(read_standing, regions, since, day)
    if (
        "area_tendency" in sections
        and facts["areas"]
        and facts["summary"]["graded"] > _FEW_STATIONS
    ):
        # The finding gives an area, so it follows the area's change and not the stations'.
        found["summary"] = facts["summary"] | {"tendency": areas.tendency(facts["areas"]["whole"])}
    if "record" in sections and kind == "weekly":
        # Most counties keep no history of shares, so their stations stand in.
        kept = [key for key in whole_ids if geography.regions[key]["level"] != "county"]
        found["record"] = record.years(conn, kept, stations, day)
    if "irrigation_effect" in sections and kind == "weekly":
        found["irrigation_effect"] = crops.irrigation_effect(conn, stations, day)
    return found


def _weekly(conn: Connection, stations: list[Row], day: date, since: date) -> Row:
    year_ago = bulletin_data.status(conn, year_before(day))
    for station in stations:
        station["year_ago_grade"] = year_ago.get(station["station_id"], {}).get("grade")
    days = [since - timedelta(weeks=back) for back in reversed(range(_HISTORY_WEEKS - 1))]
    return {
        "year_ago_by_grade": by_grade(station["year_ago_grade"] for station in stations),
        "history": grades.history(conn, stations, [*days, day]),
        "stations_by_place": grades.by_place(stations),
        "irrigation": water.irrigation(conn, stations, day),
        "precipitation": water.precipitation(conn, stations, day),
        "soil": water.soil(conn, stations, day),
        "water_by_place": water.by_place(stations),
        "outlook": water.outlook(conn, stations, day),
    }


def _season(
    conn: Connection,
    stations: list[Row],
    day: date,
    read_events: events.EventReader,
    method: GradeMethod,
) -> Row:
    known = read_events(day, None)
    recent = risk.year_events(conn, known, stations, day)
    return {
        "year_events": recent,
        "risk": risk.risk_facts(conn, known, stations, recent, day, method),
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
