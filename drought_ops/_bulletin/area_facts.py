"""A bulletin's facts about regions: area shares, processes, the record, and patches across borders.

`Geography` also gives the places by which the other facts group their stations.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from drought_ops._bulletin.common import GRADES, MODERATE, Row, in_year, iso, rounded
from drought_ops._errors import UsageError
from drought_ops._store.products import bulletin_data
from drought_ops._store.products.bulletin_data import ListedRegion, Province
from drought_ops._store.products.processes import Process, Standing
from drought_ops._store.products.regional import INDEX_NAMES, read_area_history

StandingReader = Callable[[str, str, date], Standing | None]

DIVISIONS = ("province", "prefecture", "county")

# Two days' areas are compared only if the land with a grade differs by less than this part.
_LIKE_COVERAGE = 0.1
_LITTLE_CHANGE = 0.05
_LEAST_CHANGE_PCT = 0.2
_WINDOW_DAYS = 90
# A year is compared only if it graded at least this part of what this year did.
_LEAST_COVERAGE = 0.5
_MOST_STATION_DAYS = 3000
_SHARES = ["graded_pct", "moderate_or_worse_pct", "severe_or_worse_pct", "extreme_pct"]
# A cell that only spills over a border does not take the drought across it.
_LEAST_SHARE_PCT = 5


@dataclass(frozen=True)
class Geography:
    """The bulletin's own region, if any; the regions inside it; and where each station stands."""

    scope: Row | None
    regions: dict[str, ListedRegion]
    holders: dict[str, dict[str, str]]  # By station, then by level.
    provinces: dict[str, Province]

    def holds(self, station: Row) -> bool:
        if self.scope is None:
            return True
        if self.scope["level"] == "province" and station["province"] in self.provinces:
            return bool(station["province"] == self.scope["province"])
        holder = self.holders.get(station["station_id"], {}).get(self.scope["level"])
        return bool(holder == self.scope["region_id"])

    def levels(self) -> list[str]:
        """Return the levels below the scope: divisions from coarse to fine, then the others."""
        found = {region.level for region in self.regions.values()}
        found -= {self.scope["level"]} if self.scope else set()
        return [level for level in DIVISIONS if level in found] + sorted(found - set(DIVISIONS))

    def main_level(self, stations: list[Row]) -> str | None:
        """Return the coarsest level that tells the stations apart."""
        held = {
            level: [key for station in stations if (key := self._holder(station, level))]
            for level in self.levels()
        }
        # A level that is loaded for only part of the network cannot stand for all of it.
        most = max(map(len, held.values()), default=0)
        full = [level for level, keys in held.items() if len(keys) >= 0.9 * most]
        return next((level for level in full if len(set(held[level])) > 1), next(iter(full), None))

    def place(self, station: Row, level: str | None) -> Row | None:
        """Return the region, or failing that the province, by which a station is grouped."""
        if holder := self._holder(station, level):
            return self.label(holder)
        if province := self.provinces.get(station["province"]):
            return _province_label(province)
        name = station["province"]
        return {"id": name, "name": name, "name_en": None} if name else None

    def lies_in(self, region_id: str | None, others: Collection[str]) -> bool:
        while region_id and region_id in self.regions and region_id not in others:
            region_id = self.regions[region_id].parent_id
        return region_id in others

    def label(self, region_id: str) -> Row:
        region = self.regions[region_id]
        is_province = region.level == "province" and region.province
        name = region.province if is_province else region.name
        return {"id": region_id, "name": name, "name_en": region.name_en}

    def parent(self, region_id: str) -> Row | None:
        """Return the label of where a region lies, since counties' names repeat."""
        region = self.regions[region_id]
        if region.level == "province":
            return None
        if self.scope and region.parent_id and region.parent_id in self.regions:
            return self.label(region.parent_id)
        province = self.provinces.get(region.province or "")
        return _province_label(province) if province else None

    def _holder(self, station: Row, level: str | None) -> str | None:
        holder = self.holders.get(station["station_id"], {}).get(level or "")
        return holder if holder in self.regions else None


def find_scope(conn: Connection, asked: str | None) -> Row | None:
    """Return the loaded region or the province of this id or name."""
    if not asked:
        return None
    found = bulletin_data.regions_called(conn, asked)
    # Beijing is a province and its own prefecture.
    found = [region for region in found if region["level"] == "province"] or found
    if len(found) > 1:
        choices = ", ".join(f"{r['region_id']} ({r['province'] or r['level']})" for r in found)
        raise UsageError(f"Several regions are called {asked}. Give one's id: {choices}")
    if found:
        return found[0]
    for province in bulletin_data.provinces(conn):
        name, code = province.name, str(province.adcode)
        full_names = (name, f"{name}省", f"{name}市", province.name_en.lower(), code)
        if asked.lower() in full_names or (asked.startswith(name) and asked.endswith("自治区")):
            label = {"name": name, "name_en": province.name_en, "province": name}
            return {"region_id": code, "level": "province", **label}
    raise UsageError(
        f"No region is called {asked}. Give a province, or the id or name of a region in the view "
        "drought.region."
    )


def read_geography(conn: Connection, scope: Row | None) -> Geography:
    regions = bulletin_data.regions_within(conn, scope["region_id"] if scope else None)
    holders = bulletin_data.station_regions(conn) if regions else {}
    provinces = {province.name: province for province in bulletin_data.provinces(conn)}
    return Geography(scope, {r.region_id: r for r in regions}, holders, provinces)


def shares_by_level(
    conn: Connection,
    geography: Geography,
    main_level: str | None,
    day: date,
    held: Collection[str] | None,
    levels: list[str],
    **compared: date,
) -> Row | None:
    """Return the whole area's shares and those of each level's regions that have any grade.

    `compared` names the other days, such as `previous` and `year_ago`. Given the
    regions that are `held` by stations, the whole leaves out those that cells only spill into.
    """
    if not geography.regions:
        return None
    only = levels[0] if len(levels) == 1 and not geography.scope else None
    now, denominator = _areas(conn, day, only)
    before = {name: _areas(conn, other, only)[0] for name, other in compared.items()}

    def shares(ids: list[str]) -> Row:
        return _shares(_sum(now, ids), {name: _sum(then, ids) for name, then in before.items()})

    watched: dict[str, list[str]] = defaultdict(list)
    for region_id, region in geography.regions.items():
        if sum(now[region_id][:-1]) > 0:
            watched[region.level].append(region_id)
    # Each level covers the ground once, so the whole is the sum of one level and never of two.
    whole = [geography.scope["region_id"]] if geography.scope else watched[main_level or ""]
    if held is not None and not geography.scope:
        whole = [key for key in whole if key in held or sum(now[key][:-1]) > now[key][-1]] or whole
    if not sum(_sum(now, whole)[:-1]):
        return None

    tables = []
    for level in levels:
        rows = [
            geography.label(region_id)
            | {"parent": geography.parent(region_id)}
            | shares([region_id])
            | {"is_in_whole": bool(geography.scope) or geography.lies_in(region_id, whole)}
            for region_id in watched[level]
        ]
        rows.sort(key=_worst_first)
        if rows:
            tables.append({"level": level, "regions": rows})
    return {
        "denominator": denominator,
        "region_ids": whole,
        "whole": shares(whole),
        "levels": tables,
    }


def tendency(whole: Row) -> str | None:
    """Tell how the area has changed, by the first of moderate, severe and any drought to move."""
    now, then = whole["area_pct"], whole["previous_area_pct"]
    if then is None:
        return None
    for grade in (MODERATE, MODERATE + 1, 1):
        is_dry, was_dry = sum(now[grade:-1]), sum(then[grade:-1])
        if abs(is_dry - was_dry) > max(_LITTLE_CHANGE * max(is_dry, was_dry), _LEAST_CHANGE_PCT):
            return "worse" if is_dry > was_dry else "better"
    return "steady"


def processes(
    read_standing: StandingReader, regions: list[Row], since: date, day: date
) -> list[Row]:
    """Return the regions' processes that go on, or ended after `since`; the rarest first."""
    found = []
    for region in regions:
        for index_name in INDEX_NAMES:
            standing = read_standing(region["id"], index_name, day)
            if not standing or not standing.processes:
                continue
            latest = standing.processes[-1]
            if (latest.closed_on or date.max) > since:
                found.append(
                    {
                        "region": region,
                        "index_name": index_name,
                        **_process(latest),
                        "on_record": len(standing.processes),
                        "record_start": iso(standing.record_start),
                        "return_period_years": rounded(standing.return_period_years),
                        "is_beyond_record": bool(standing.is_beyond_record),
                        "similar": [_process(other) for other in standing.similar],
                    }
                )
    return sorted(found, key=lambda p: (p["status"] == "ended", p["rank"] / p["on_record"]))


def record(conn: Connection, region_ids: list[str], stations: list[Row], day: date) -> Row | None:
    """Return each year's mean share in drought over the 90 days to this date.

    It is a share of the graded land, or without the regions' history of the graded stations.
    """
    of, daily = "area", read_area_history(conn, region_ids, day).set_index("date")[_SHARES]
    if not daily["graded_pct"].any():
        of, daily = "stations", _station_days(conn, stations, day)
    if daily.empty:
        return None
    means = {
        year: daily.loc[_window(day, year)].mean().to_numpy()
        for year in range(daily.index[0].year, day.year + 1)
    }
    graded_now, keys = means[day.year][0], ("moderate_pct", "severe_pct", "extreme_pct")
    listed: list[Row] = [
        {"year": year} | {k: rounded(100 * n / graded) for k, n in zip(keys, dry, strict=True)}
        for year, (graded, *dry) in means.items()
        if graded >= _LEAST_COVERAGE * graded_now > 0
    ]
    if len(listed) < 2:
        return None
    *earlier, now = listed
    worst = sorted((y for y in earlier if y["moderate_pct"]), key=lambda y: -y["moderate_pct"])
    return {
        "of": of,
        "window_days": _WINDOW_DAYS,
        "list": listed,
        "moderate_pct": now["moderate_pct"],
        "rank": 1 + sum(year["moderate_pct"] > now["moderate_pct"] for year in earlier),
        "worst_years": [year["year"] for year in worst[:3]],
    }


def crossing(conn: Connection, facts: Row, stations: list[Row], day: date) -> Row | None:
    """Return the largest patch that lies in several regions, at the coarsest level that it does."""
    levels = ("province", facts["region"] and facts["region"]["level"], facts["main_level"])
    for patch in bulletin_data.patches(conn, [s["station_key"] for s in stations], day):
        touched = bulletin_data.patch_regions(conn, patch["patch_id"], day)
        for level in levels:
            regions = [
                {"id": region.region_id, "name": region.name, "name_en": region.name_en}
                for region in touched
                if region.level == level
                and max(region.area_pct, 100 * region.area_km2 / patch["area_km2"])
                >= _LEAST_SHARE_PCT
            ]
            if len(regions) > 1:
                return patch | {"area_km2": rounded(patch["area_km2"], 0), "regions": regions}
    return None


def _areas(conn: Connection, day: date, level: str | None) -> tuple[dict[str, list[float]], str]:
    km2, denominator = bulletin_data.areas(conn, day, level)
    return defaultdict(lambda: [0.0] * (len(GRADES) + 1), km2), denominator


def _sum(km2: dict[str, list[float]], ids: list[str]) -> list[float]:
    return [sum(km2[region_id][place] for region_id in ids) for place in range(len(GRADES) + 1)]


def _shares(km2: list[float], others: dict[str, list[float]]) -> Row:
    """Return the shares of areas by grade, and those of other days that graded alike land."""
    total, graded, dry = sum(km2) or 1.0, sum(km2[:-1]), sum(km2[MODERATE:-1])
    shares: Row = {
        "area_pct": [rounded(100 * part / total) for part in km2],
        "graded_km2": round(graded),
        "drought_km2": round(sum(km2[1:-1])),
        "moderate_km2": round(dry),
        "moderate_pct": rounded(100 * dry / total),
    }
    for name, other in others.items():
        is_alike = abs(sum(other[:-1]) - graded) < _LIKE_COVERAGE * graded
        then = sum(other[MODERATE:-1])
        shares[f"{name}_moderate_km2"] = round(then) if is_alike else None
        shares[f"{name}_moderate_pct"] = rounded(100 * then / total) if is_alike else None
        shares[f"{name}_area_pct"] = (
            [rounded(100 * part / total) for part in other] if is_alike else None
        )
    return shares


def _worst_first(row: Row) -> tuple[float, ...]:
    weight = sum(grade * row["area_pct"][grade] for grade in GRADES)
    return -row["moderate_pct"], -round(weight, 1), -row["moderate_km2"], row["area_pct"][-1]


def _province_label(province: Province) -> Row:
    return {"id": str(province.adcode), "name": province.name, "name_en": province.name_en}


def _window(day: date, year: int) -> slice:
    last = pd.Timestamp(in_year(day, year))
    return slice(last - timedelta(days=_WINDOW_DAYS - 1), last)


def _station_days(conn: Connection, stations: list[Row], day: date) -> pd.DataFrame:
    """Count stations that are graded, then moderate, severe and extreme or worse, by day.

    A large network is read on a few days of each window, spread evenly.
    """
    keys = [station["station_key"] for station in stations]
    step = int(np.clip(_WINDOW_DAYS * len(keys) // _MOST_STATION_DAYS, 1, _WINDOW_DAYS // 3))
    days = [
        in_year(day, year) - timedelta(days=back)
        for year in range(min(bulletin_data.first_day(conn, keys) or day, day).year, day.year + 1)
        for back in reversed(range(0, _WINDOW_DAYS, step))
    ]
    counts = bulletin_data.grade_counts(conn, keys, days)
    at_least = [[sum(n[grade:]) for grade in (0, *GRADES[MODERATE:])] for n in counts.values()]
    return pd.DataFrame(at_least, pd.DatetimeIndex(days), _SHARES)


def _process(process: Process) -> Row:
    return {
        "start_date": iso(process.start_date),
        "end_date": iso(process.end_date),
        "duration_days": process.duration_days,
        "intensity": rounded(process.intensity, 2),
        "peak_area_pct": rounded(process.peak_area_pct),
        "process_grade": process.grade or None,
        "rank": process.rank,
        "status": process.status,
    }
