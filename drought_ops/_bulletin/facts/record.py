"""The drought against the record: regional processes, and the same season of each earlier year."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from drought_ops._bulletin.facts.common import GRADES, MODERATE, Row, iso, rounded
from drought_ops._bulletin.periods import in_year
from drought_ops._store.products import bulletin_data
from drought_ops._store.products.processes import Ranked, Standing
from drought_ops._store.products.regional import INDEX_NAMES, read_area_history

StandingReader = Callable[[str, str, date], Standing | None]

_WINDOW_DAYS = 90
# A year is compared only if it graded at least this part of what this year did.
_LEAST_COVERAGE = 0.5
_MOST_STATION_DAYS = 3000
_SHARES = ["graded_pct", "moderate_or_worse_pct", "severe_or_worse_pct", "extreme_pct"]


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


def years(conn: Connection, region_ids: list[str], stations: list[Row], day: date) -> Row | None:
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
    graded_now = means[day.year][0]
    listed: list[Row] = [
        {
            "year": year,
            "moderate_pct": rounded(100 * at_least[0] / graded),
            "severe_pct": rounded(100 * at_least[1] / graded),
            "extreme_pct": rounded(100 * at_least[2] / graded),
        }
        for year, (graded, *at_least) in means.items()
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


def _window(day: date, year: int) -> Any:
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
    counts = {each: [0] * len(GRADES) for each in days}
    for row in bulletin_data.grade_counts(conn, keys, days):
        counts[row["date"]][row["grade"]] = row["stations"]
    at_least = [[sum(n[grade:]) for grade in (0, *GRADES[MODERATE:])] for n in counts.values()]
    return pd.DataFrame(at_least, pd.DatetimeIndex(days), _SHARES)


def _process(process: Ranked) -> Row:
    return {
        "start_date": iso(process.start_date),
        "end_date": iso(process.end_date),
        "duration_days": process.duration_days,
        "intensity": rounded(process.intensity, 2),
        "peak_area_pct": rounded(process.peak_area_pct),
        "process_grade": process.grade,
        "rank": process.rank,
        "status": process.status,
    }
