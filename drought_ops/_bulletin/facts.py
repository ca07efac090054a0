"""The facts of a bulletin: every figure that its documents show, as plain JSON values.

This module puts them together, and counts the stations' grades. The other `*_facts` give the rest.
"""

from collections import Counter, defaultdict
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import pandas as pd
from sqlalchemy import Connection

from drought_ops._bulletin import area_facts, event_facts, outlook_facts, water_facts
from drought_ops._bulletin.common import (
    GRADES,
    METEOROLOGICAL,
    MODERATE,
    Row,
    at_least,
    by_grade,
    finished_week,
    grouped,
    iso,
    main_places,
    method_of,
    rounded,
    year_before,
)
from drought_ops._settings import Settings
from drought_ops._settings.croppings import declared_names
from drought_ops._settings.grade_methods import GRADE_METHODS, GradeMethod
from drought_ops._store.db import journal
from drought_ops._store.products import bulletin_data
from drought_ops._store.products.bulletin_data import ShownStatus
from drought_ops._store.products.reviews import in_force

FORMAT = 1

_FEW_STATIONS = 3
_HISTORY_WEEKS = 13
_HISTORY_DAYS = 30
# What a map needs of a station outside the region.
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
_INDICES = (
    "root_zone_index",
    "graded_index",
    "cwdi_wp",
    "mci",
    "m_pdsi_scaled",
    "rainfed_m_pdsi_scaled",
)


class Readers(NamedTuple):
    """What the pipeline must work out as of the bulletin's day, since the store has moved on."""

    events: event_facts.EventReader
    flashes: event_facts.FlashReader
    standing: area_facts.StandingReader


def gather(
    conn: Connection, settings: Settings, kind: str, day: date, scope: Row | None, read: Readers
) -> Row:
    """Return the facts of a daily, weekly or season bulletin, for a region or the whole network.

    A draft's digest covers the order of the keys too.
    """
    week_start, week_end = finished_week(day)
    since = day - timedelta(days=1 if kind == "daily" else 7)
    if kind == "weekly" and day == week_end:
        since = week_start - timedelta(days=1)  # The year's last week is longer.
    geography = area_facts.read_geography(conn, scope)
    network = _read_stations(conn, day, since, week_start)
    method = GRADE_METHODS[_grade_method(network, settings.grade_method)]
    stations = [station for station in network if geography.holds(station)]
    if scope and not stations:
        serving = bulletin_data.stations_serving(conn, scope["region_id"], day)
        stations = [station for station in network if station["station_id"] in serving]
    if kind == "season":
        _recall_harvested(conn, stations, day)
    level = geography.main_level(stations)
    places: Row = {}
    for station in stations:
        place = geography.place(station, level)
        station["place"] = place and place["id"]
        station["leading_index"] = method.event_index or station["season_index"]
        places |= {place["id"]: place} if place else {}

    known = read.events(day, since + timedelta(days=1))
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
        "reviews": _reviews(conn, stations, day),
        "region": scope,
        "baseline": list(settings.baseline),
        "reach_km": settings.region_reach_km,
        "grid_step_deg": settings.grid_step_deg,
        "grades": bulletin_data.grades(conn),
        "names": declared_names(settings),
        "places": places,
        "summary": _summary(stations),
        "coverage": _coverage(conn, stations, day),
        "season": _season_grades(stations),
        "stages": _stages(stations),
        "events": event_facts.period_events(conn, known, stations, since, method),
    }
    held = places if method.maps_by_nearest_station else None
    shares = partial(area_facts.shares_by_level, conn, geography, level, day, held)
    if kind == "daily":
        days = [day - timedelta(days=back) for back in reversed(range(_HISTORY_DAYS))]
        facts["history"] = _history(conn, stations, days)
        facts["areas"] = shares([level] if level else [], previous=since)
    elif kind == "weekly":
        facts["areas"] = shares(geography.levels(), previous=since, year_ago=year_before(day))
        facts |= _weekly_report(conn, stations, day, since)
    else:
        facts |= _season_report(conn, read.events(day, None), stations, day, method)
    facts["main_level"] = level
    if facts.get("areas"):
        # The finding gives an area, so it names the places with the most of it.
        regions = (row for table in facts["areas"]["levels"] for row in table["regions"])
        km2 = {row["id"]: row["moderate_km2"] for row in regions}
        facts["summary"]["places"].sort(key=lambda place: -km2.get(place, 0))
    if "other_indices" in method.sections:
        facts["other_indices"] = event_facts.other_indices(known, stations)
    facts |= _sections(conn, read.standing, facts, geography, stations, since, day)
    facts["stations"] = [{k: v for k, v in s.items() if k != "station_key"} for s in stations]
    facts["neighbours"] = _neighbours(network, stations, settings.region_reach_km)
    weekly = method.sections if kind == "weekly" else frozenset()
    if "forecast" in weekly:
        facts["forecast"] = outlook_facts.forecast(conn, facts, day)
    if "irrigation_advice" in weekly:
        facts["irrigation_advice"] = outlook_facts.advice(conn, stations, day)
    if "flash_droughts" in weekly:
        facts["flash_droughts"] = event_facts.flashes(read.flashes, stations, day)
    if "crossing" in weekly:
        facts["crossing"] = area_facts.crossing(conn, facts, stations, day)
    return facts


def _sections(
    conn: Connection,
    read_standing: area_facts.StandingReader,
    facts: Row,
    geography: area_facts.Geography,
    stations: list[Row],
    since: date,
    day: date,
) -> Row:
    """Return the parts on the season and the record that the grade's method has."""
    found: Row = {}
    sections, kind = method_of(facts).sections, facts["kind"]
    if "season_outlook" in sections and kind != "daily":
        found["season_outlook"] = outlook_facts.season_outlook(conn, stations, day)
    if kind == "season":
        return found
    areas, summary = facts["areas"], facts["summary"]
    whole_ids = areas["region_ids"] if areas else []
    if "processes" in sections:
        ids = dict.fromkeys([*whole_ids, *facts["places"]])
        regions = [geography.label(key) for key in ids if key in geography.regions]
        found["processes"] = area_facts.processes(read_standing, regions, since, day)
    if "area_tendency" in sections and areas and summary["graded"] > _FEW_STATIONS:
        # The finding gives an area, so it follows the area's change and not the stations'.
        found["summary"] = summary | {"tendency": area_facts.tendency(areas["whole"])}
    if "record" in sections and kind == "weekly":
        # Most counties keep no history of shares, so their stations stand in.
        kept = [key for key in whole_ids if geography.regions[key].level != "county"]
        found["record"] = area_facts.record(conn, kept, stations, day)
    if "irrigation_effect" in sections and kind == "weekly":
        found["irrigation_effect"] = water_facts.irrigation_effect(conn, stations, day)
    return found


def _weekly_report(conn: Connection, stations: list[Row], day: date, since: date) -> Row:
    year_ago = bulletin_data.status(conn, year_before(day))
    for station in stations:
        station["year_ago_grade"] = year_ago.get(station["station_id"], ShownStatus()).grade
    days = [since - timedelta(weeks=back) for back in reversed(range(_HISTORY_WEEKS - 1))]
    return {
        "year_ago_by_grade": by_grade(station["year_ago_grade"] for station in stations),
        "history": _history(conn, stations, [*days, day]),
        "stations_by_place": _by_place(stations),
        "irrigation": water_facts.irrigation(conn, stations, day),
        "precipitation": water_facts.precipitation(conn, stations, day),
        "soil": water_facts.soil(conn, stations, day),
        "water_by_place": water_facts.by_place(stations),
        "outlook": outlook_facts.cwdi_outlook(conn, stations, day),
    }


def _season_report(
    conn: Connection, events: pd.DataFrame, stations: list[Row], day: date, method: GradeMethod
) -> Row:
    recent = event_facts.year_events(conn, events, stations, day)
    return {
        "year_events": recent,
        "risk": event_facts.risks(conn, events, stations, recent, day, method),
        "outlook": outlook_facts.cwdi_outlook(conn, stations, day),
        "yields": outlook_facts.yields(conn, stations, day),
    }


def _read_stations(conn: Connection, day: date, since: date, week_start: date) -> list[Row]:
    """Return the network's stations on a day, each with its grade of the day `since`."""
    stations = bulletin_data.stations(conn, day, week_start)
    if any(station["is_in_service"] for station in stations):
        stations = [station for station in stations if not station["opens_later"]]
    previous = bulletin_data.status(conn, since)
    for station in stations:
        del station["opens_later"]
        then = previous.get(station["station_id"], ShownStatus())
        station |= {f"previous_{key}": getattr(then, key) for key in ("grade", "basis", "crop")}
        for key in ("rsm_pct", "season_deficit_pct"):
            station[key] = rounded(station[key])
        station["rain_fed_grade"] = _weekly_grade(station["rainfed_m_pdsi_scaled"])
        station["irrigated_grade"] = _weekly_grade(station["m_pdsi_scaled"])
        for index in _INDICES:
            station[index] = rounded(station[index], 2)
        if station["basis"] not in (None, "rsm"):
            # Templates look up the value behind a grade under the name of its basis.
            station.setdefault(station["basis"], station["graded_index"])
    return stations


def _grade_method(stations: list[Row], otherwise: str) -> str:
    """Return the method of the stored grades, which is not the setting's until they are redone."""
    methods = Counter(station.pop("grade_method") for station in stations)
    return next((method for method, _ in methods.most_common() if method), otherwise)


def _recall_harvested(conn: Connection, stations: list[Row], day: date) -> None:
    """Give a field that was harvested earlier in the year the grade that its season ended with."""
    bare = {s["station_key"]: s for s in stations if s["cropping"] != "none" and not s["crop"]}
    harvests = bulletin_data.last_crop_days(conn, list(bare), date(day.year, 1, 1), day)
    status = {each: bulletin_data.status(conn, each) for each in set(harvests.values())}
    for key, harvest in harvests.items():
        bare[key]["season_grade"] = status[harvest][bare[key]["station_id"]].season_grade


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


def _reviews(conn: Connection, stations: list[Row], day: date) -> list[Row]:
    """Return the reviews that hold on the day, each with its stations and their computed grades."""
    held = in_force(conn, day)
    found: dict[int, Row] = {}
    for station in stations:
        if review := held.get(station["station_id"]):
            told = {key: review[key] for key in ("grade", "reason", "reviewed_by", "end_date")}
            named = {k: station[k] for k in ("station_id", "name", "is_borrowed", "computed_grade")}
            found.setdefault(review["review_id"], told | {"stations": []})["stations"].append(named)
    return list(found.values())


def _summary(stations: list[Row]) -> Row:
    """Count the stations by grade, and by how they have changed."""
    graded = [s for s in stations if s["grade"] is not None]
    dry = [s for s in graded if s["grade"] > 0]
    serious = [s for s in graded if s["grade"] >= MODERATE]
    paired = [s for s in graded if s["previous_grade"] is not None]
    worse = [s for s in paired if s["grade"] > s["previous_grade"]]
    better = [s for s in paired if s["grade"] < s["previous_grade"]]
    worst = max((s["grade"] for s in graded), default=None)
    return {
        "stations": len(stations),
        "graded": len(graded),
        "by_grade": by_grade(s["grade"] for s in stations),
        "previous_by_grade": by_grade(s["previous_grade"] for s in stations),
        "worst_grade": worst,
        "drought": len(dry),
        "moderate": len(serious),
        "meteorological_drought": sum(s["basis"] == METEOROLOGICAL for s in dry),
        "meteorological_moderate": sum(s["basis"] == METEOROLOGICAL for s in serious),
        "places": main_places(serious or dry),
        "worst_places": main_places(s for s in dry if s["grade"] == worst),
        "worst_first": [s["station_id"] for s in sorted(stations, key=_worst_first)],
        "compared": len(paired),
        "worse": len(worse),
        "better": len(better),
        "worse_places": main_places(worse),
        "better_places": main_places(better),
        "changed_basis": sum(s["basis"] != s["previous_basis"] for s in worse + better),
        "dormant": sum(s["basis"] == "dormant" for s in graded),
        "mci_moderate": sum(at_least(s, MODERATE, "mci_grade") for s in graded),
        "soil_is_wetter": sum(
            s["basis"] == "rsm" and at_least(s, s["grade"] + 2, "irrigated_grade") for s in graded
        ),
        "tendency": _tendency(len(worse), len(better), len(dry)) if paired else None,
    }


def _coverage(conn: Connection, stations: list[Row], day: date) -> Row:
    """Count the stations that reported, and what the grades rest on."""
    graded = [s for s in stations if s["grade"] is not None]
    reported = sum(s["has_reported"] for s in stations)
    keys = [station["station_key"] for station in stations]
    last_report = day if reported else bulletin_data.last_report(conn, keys, day)
    return {
        "reported": reported,
        "last_report_date": last_report and iso(last_report),
        "borrowed": sum(s["is_borrowed"] for s in graded),
        "estimated": sum(s["is_estimated"] for s in graded),
        "by_basis": dict(sorted(Counter(s["basis"] for s in graded).items(), reverse=True)),
    }


def _history(conn: Connection, stations: list[Row], days: list[date]) -> list[Row]:
    """Return the stations in each grade on each of some days."""
    counts = bulletin_data.grade_counts(conn, [s["station_key"] for s in stations], days)
    return [{"date": iso(d), "by_grade": [*n, len(stations) - sum(n)]} for d, n in counts.items()]


def _by_place(stations: list[Row]) -> list[Row]:
    """Return counts of stations by place, which stand in for areas where no regions are loaded."""
    table = [
        {
            "place": place,
            "stations": len(members),
            "by_grade": by_grade(s["grade"] for s in members),
            "moderate": _moderate(members, "grade"),
            "previous_moderate": _moderate(members, "previous_grade"),
            "year_ago_moderate": _moderate(members, "year_ago_grade"),
        }
        for place, members in grouped(stations).items()
    ]
    return sorted(
        table, key=lambda row: (-(row["moderate"] or 0), -row["by_grade"][1], row["by_grade"][-1])
    )


def _season_grades(stations: list[Row]) -> Row:
    """Count the stations by the grade of their season."""
    graded = [s for s in stations if s["season_grade"] is not None]
    dry = [s for s in graded if s["season_grade"] > 0]
    serious = [s for s in dry if s["season_grade"] >= MODERATE]
    table: list[Row] = [
        {"place": place, "by_grade": by_grade(s["season_grade"] for s in members)[:-1]}
        for place, members in grouped(graded).items()
    ]
    table.sort(key=lambda row: [-sum(row["by_grade"][MODERATE:]), -row["by_grade"][1]])
    return {
        "graded": len(graded),
        "by_grade": by_grade(s["season_grade"] for s in graded)[:-1],
        "worst_grade": max((s["season_grade"] for s in graded), default=None),
        "drought": len(dry),
        "moderate": len(serious),
        "places": main_places(serious or dry),
        "by_place": table,
    }


def _stages(stations: list[Row]) -> list[Row]:
    """Return the stations by crop and stage, the stages most at risk first."""
    groups = defaultdict(list)
    for station in stations:
        if station["crop"] and station["grade"] is not None:
            groups[station["crop"], station["stage"], station["is_critical_stage"]].append(station)
    table = [
        {
            "crop": crop,
            "stage": stage,
            "is_critical": is_critical,
            "stations": len(members),
            "drought": sum(at_least(s, 1) for s in members),
            "moderate": sum(at_least(s, MODERATE) for s in members),
            "by_grade": by_grade(s["grade"] for s in members)[:-1],
            "worst_grade": max(s["grade"] for s in members),
            "places": main_places(s for s in members if at_least(s, MODERATE)),
        }
        for (crop, stage, is_critical), members in groups.items()
    ]
    return sorted(
        table,
        key=lambda r: (not (r["is_critical"] and r["moderate"]), -r["moderate"], -r["drought"]),
    )


def _weekly_grade(index: float | None) -> int | None:
    """Grade the weekly index: light at -1, and a grade worse at each whole number to -4."""
    return None if index is None else sum(index <= -grade for grade in GRADES[1:])


def _moderate(stations: list[Row], key: str) -> int | None:
    known = [s for s in stations if s.get(key) is not None]
    return sum(at_least(s, MODERATE, key) for s in known) if known else None


def _tendency(worse: int, better: int, dry: int) -> str:
    """Tell which way the stations have moved, given how many worsened, eased and are dry.

    One way wins with twice the other's stations; under a tenth of the dry ones is no change.
    """
    if 10 * (worse + better) <= dry:
        return "steady"
    if worse >= 2 * better:
        return "worse"
    return "better" if better >= 2 * worse else "mixed"


def _worst_first(station: Row) -> tuple[float, ...]:
    if station["grade"] is None:
        return (1,)
    basis = station["basis"]
    value = station["rsm_pct" if basis == "rsm" else basis] or 0
    return -station["grade"], basis == METEOROLOGICAL, basis != "rsm", value
