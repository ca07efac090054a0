"""A bulletin's facts about what may come: the next 30 days, irrigation advice, and the harvest."""

from collections import defaultdict
from datetime import date, timedelta
from statistics import median

from sqlalchemy import Connection

from drought_ops._bulletin.common import (
    GRADES,
    MODERATE,
    Row,
    at_least,
    grouped,
    iso,
    main_places,
    mean,
    rounded,
)
from drought_ops._store.products import bulletin_data
from drought_ops._store.products.bulletin_data import SeasonChances
from drought_ops._store.products.studies import estimates_on

LEADS = (7, 14, 30)

_FORTNIGHT = LEADS.index(14)
_WEEK = timedelta(days=7)
_OF_YIELD = ("estimate_kg_ha", "error_kg_ha", "trend_kg_ha", "season_seen_pct")


def forecast(conn: Connection, facts: Row, day: date) -> Row | None:
    """Return the chances of moderate or worse at each lead, given the rest of the facts."""
    own = {station["station_id"]: station for station in facts["stations"]}
    known = {
        row.station_id: {
            "station_id": row.station_id,
            "moderate_pct": [rounded(100 * chance) for chance in row.moderate_or_worse],
            "relief_14d_pct": rounded(row.p_relief_within_14 and 100 * row.p_relief_within_14),
            "rests_on": row.source,
            "issue_date": row.issued and iso(row.issued),
        }
        for row in bulletin_data.station_chances(conn, day)
    }
    stations = [own[key] | row for key, row in known.items() if key in own]
    if not stations:
        return None
    likely = [s for s in stations if s["moderate_pct"][_FORTNIGHT] > 50]
    by_area = _by_area(conn, facts, day) if facts["areas"] else None
    return {
        "lead_days": list(LEADS),
        "stations": len(stations),
        "by_forecast": sum(s["rests_on"] == "forecast" for s in stations),
        "issue_dates": sorted({s["issue_date"] for s in stations if s["issue_date"]}),
        "likely_moderate": len(likely),
        "places": main_places(likely),
        **(by_area or _by_stations(stations, facts["places"])),
        "by_station": [known[s["station_id"]] for s in stations],
        "neighbours": {
            s["station_id"]: known[s["station_id"]]["moderate_pct"]
            for s in facts["neighbours"]
            if s["station_id"] in known
        },
    }


def advice(conn: Connection, stations: list[Row], day: date) -> Row | None:
    """Return the advice on irrigation, by crop and by station."""
    places = {station["station_id"]: station["place"] for station in stations}
    rows = [
        row
        | {"place": places[row["station_id"]], "due_date": row["due_date"] and iso(row["due_date"])}
        | {key: rounded(row[key]) for key in ("amount_mm", "amount_m3_mu")}
        for row in bulletin_data.advice(conn, day)
        if row["station_id"] in places
    ]
    crops = defaultdict(list)
    for row in rows:
        crops[row["crop"], row["is_paddy"]].append(row)
    table = [
        {"crop": crop, "is_paddy": is_paddy, **_watering(members, iso(day + _WEEK))}
        for (crop, is_paddy), members in crops.items()
    ]
    table.sort(key=lambda row: (-row["due"], row["crop"]))
    return {"by_crop": table, "by_station": rows} if rows else None


def season_outlook(conn: Connection, stations: list[Row], day: date) -> Row | None:
    """Return where the seasons of the standing crops may end, by the root zone."""
    places = {station["station_id"]: station["place"] for station in stations}
    rows = [
        {"station_id": row.station_id, "place": places[row.station_id], "crop": row.crop}
        | _season_chances(row)
        for row in bulletin_data.season_outlook(conn, day)
        if row.station_id in places
    ]
    table = [
        {"crop": crop, **_prospects(members), "places": main_places(_likely_moderate(members))}
        for crop, members in grouped(rows, "crop").items()
    ]
    table.sort(key=lambda row: -row["moderate_pct"])
    return {"by_crop": table, "by_station": rows} if rows else None


def cwdi_outlook(conn: Connection, stations: list[Row], day: date) -> Row | None:
    """Return where the seasons of the rain-fed crops may end, by CWDIwp."""
    places = {station["station_id"]: station["place"] for station in stations}
    rows = [
        {"station_id": row.station_id, "place": places[row.station_id]}
        | _season_chances(row)
        | {"rain_needed_mm": rounded(row.rain_needed_mm), "years": row.n_years}
        for row in bulletin_data.cwdi_outlook(conn, day)
        if row.station_id in places
    ]
    if not rows:
        return None

    def summed_up(members: list[Row]) -> Row:
        needed = [row["rain_needed_mm"] for row in members if row["rain_needed_mm"]]
        median_mm = rounded(median(needed)) if needed else None
        return _prospects(members) | {"in_deficit": len(needed), "rain_needed_mm": median_mm}

    table = [{"place": place, **summed_up(members)} for place, members in grouped(rows).items()]
    table.sort(key=lambda row: -row["moderate_pct"])
    return {**summed_up(rows), "by_place": table, "by_station": rows}


def yields(conn: Connection, stations: list[Row], day: date) -> list[Row]:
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


def _by_area(conn: Connection, facts: Row, day: date) -> Row | None:
    """Return the expected shares of the land, or None if some lead has no outlook there."""
    areas = facts["areas"]
    regions = [
        region
        for table in areas["levels"]
        for region in table["regions"]
        if table["level"] == facts["main_level"] and region["is_in_whole"]
    ]
    ids = [*areas["region_ids"], *(region["id"] for region in regions)]
    found = bulletin_data.expected_areas(conn, ids, day)

    def expected(keys: list[str], lead: int) -> float | None:
        parts = [found[key, lead] for key in keys if (key, lead) in found]
        if not any(part.known_km2 for part in parts):
            return None
        return rounded(100 * sum(p.moderate_km2 for p in parts) / sum(p.all_km2 for p in parts))

    def shares(now: Row, keys: list[str]) -> Row:
        by_lead = [expected(keys, lead) for lead in LEADS]
        return {"now_pct": now["moderate_pct"], "moderate_pct": by_lead}

    whole = shares(areas["whole"], areas["region_ids"])
    if None in whole["moderate_pct"]:
        return None
    table = [
        {key: region[key] for key in ("id", "name", "name_en")} | shares(region, [region["id"]])
        for region in regions
    ]
    return {"of": "area", "whole": whole, "by_place": _driest_first(table)}


def _by_stations(stations: list[Row], places: Row) -> Row:
    """Return the expected shares of the stations, which stand in for the land."""

    def shares(members: list[Row]) -> Row:
        now_pct = mean(100 * at_least(s, MODERATE) for s in members)
        by_lead = [mean(s["moderate_pct"][n] for s in members) for n in range(len(LEADS))]
        return {"now_pct": now_pct, "moderate_pct": by_lead}

    table = [places[key] | shares(members) for key, members in grouped(stations).items() if key]
    return {"of": "stations", "whole": shares(stations), "by_place": _driest_first(table)}


def _driest_first(table: list[Row]) -> list[Row]:
    return sorted(table, key=lambda row: -(row["moderate_pct"][_FORTNIGHT] or 0))


def _watering(rows: list[Row], last: str) -> Row:
    """Sum up one crop's advice that is due by the `last` day.

    A paddy's amount is already that of the coming week, whenever its first refill falls.
    """
    due = [
        row
        for row in rows
        if row["advice"] == "refill" or (row["advice"] == "irrigate" and row["due_date"] <= last)
    ]
    return {
        "stations": len(rows),
        "due": len(due),
        "waiting": sum(row["advice"] == "wait for rain" for row in rows),
        "first_date": min((row["due_date"] for row in due if row["due_date"]), default=None),
        **{
            key: rounded(median(row[key] for row in due)) if due else None
            for key in ("amount_mm", "amount_m3_mu")
        },
        "places": main_places(due),
    }


def _season_chances(row: SeasonChances) -> Row:
    return {
        "maturity_date": iso(row.maturity_date),
        "probability_pct": [rounded(100 * p) for p in row.probabilities],
    }


def _prospects(rows: list[Row]) -> Row:
    return {
        "stations": len(rows),
        "probability_pct": [mean(row["probability_pct"][g] for row in rows) for g in GRADES],
        "moderate_pct": mean(sum(row["probability_pct"][MODERATE:]) for row in rows),
        "likely_moderate": len(_likely_moderate(rows)),
    }


def _likely_moderate(rows: list[Row]) -> list[Row]:
    return [row for row in rows if sum(row["probability_pct"][MODERATE:]) > 50]
