"""The root-zone fit of a station with too short a record, made on a neighbour's baseline.

The station's own soil, crop and schedule run through the lender's years. The lender's weather is
first adjusted for height and on the days that they share, and gives way to the station's own.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from sqlalchemy import Connection

from drought_ops._pipeline.indices import lent_weather, root_zone
from drought_ops._pipeline.indices.block import Arrays
from drought_ops._pipeline.indices.lent_weather import LENDERS, SOURCE, month_of
from drought_ops._settings import Settings
from drought_ops._settings.indices import MIN_BASELINE_YEARS
from drought_ops._store.db.bulk import pack
from drought_ops._store.indices.loans import Lender, Loan, read_lenders
from drought_ops._store.inputs.network import REACH_KM
from drought_ops._store.inputs.sites import Site
from drought_ops._store.inputs.sources import gridded_stations
from drought_ops.science import _borrowing
from drought_ops.science._arrays import BoolArray, FloatArray
from drought_ops.science._borrowing import RAIN, adjusted
from drought_ops.science._calendar import Years
from drought_ops.science._geography import on_sphere

NO_LENDER = f"no station within {REACH_KM:.0f} km has such a record to lend"
_KM_PER_M = 0.1  # In choosing a lender, 100 m of height count as 10 km.
_CLOSED_AFTER = timedelta(days=30)

Near = list[tuple[Lender, float]]  # with its distance in km, the best first


class Borrowed(NamedTuple):
    outcome: dict[str, Any]
    parameters: bytes
    loans: list[Loan]


def choose_lenders(conn: Connection, sites: Sequence[Site]) -> dict[Site, Near]:
    """Return the lenders of the stations that have any in reach. Those that closed come last."""
    lenders = read_lenders(conn, MIN_BASELINE_YEARS) if sites else []
    if not lenders:
        return {}
    tree = KDTree(on_sphere([one.lat for one in lenders], [one.lon for one in lenders]))
    points = on_sphere([site.lat for site in sites], [site.lon for site in sites])
    chosen, source = {}, gridded_stations(conn)
    for site, point, places in zip(
        sites, points, tree.query_ball_point(points, REACH_KM), strict=True
    ):
        km = np.linalg.norm(tree.data[places] - point, axis=1).tolist()
        near = [(lenders[place], away) for place, away in zip(places, km, strict=True)]
        # A gauge never borrows gridded weather, nor the reverse.
        near = [p for p in near if source.get(p[0].station_key) == source.get(site.station_key)]
        if near := [pair for pair in near if pair[0].station_key != site.station_key]:
            chosen[site] = sorted(near, key=lambda pair: _rank(site, *pair))[:LENDERS]
    return chosen


def _rank(site: Site, lender: Lender, km: float) -> tuple[bool, float, str]:
    if site.elevation_m is not None and lender.elevation_m is not None:
        km += _KM_PER_M * abs(site.elevation_m - lender.elevation_m)
    return lender.last_date + _CLOSED_AFTER < site.last_date, km, lender.station_id


def borrow(conn: Connection, settings: Settings, sites: Sequence[Site]) -> dict[Site, Borrowed]:
    """Fit those of the stations that have a lender in reach."""
    chosen = choose_lenders(conn, sites)
    if not chosen:
        return {}
    sites, firsts = list(chosen), [near[0][0] for near in chosen.values()]
    years = Years(min(one.years[0] for one in firsts), max(one.years[-1] for one in firsts))
    span = Years(
        min(years.first, *(site.first_date.year for site in sites)),
        max(years.last, *(site.last_date.year for site in sites)),
    )
    loan = _by_normals_and_height(conn, chosen)
    use_year = _marked_years(firsts, years)
    in_baseline = _within(
        span, [(date(f.years[0], 1, 1), date(f.years[-1], 12, 31)) for f in firsts]
    )
    in_record = _within(span, [(site.first_date, site.last_date) for site in sites])

    own, month = lent_weather.observed(conn, _sources(sites), span, in_record), month_of(span)
    lent = np.full(own.shape, np.nan)
    lent_weather.fill_from_lenders(conn, lent, loan, span, in_baseline | in_record)
    shared = _borrowing.on_shared_days(own, lent, loan["loan_normals"], month)
    loan["loan_adjustments"] = adjusted(loan["loan_adjustments"], shared[:, None])
    loan["loan_normals"] = adjusted(loan["loan_normals"], shared)

    days = span.part(years)
    weather = np.where(np.isnan(own), adjusted(lent, shared.take(month, axis=-1)), own)[..., days]
    in_baseline = in_baseline[:, days]
    source = lent_weather.fill_from_normals(weather, loan, years, in_baseline)
    block = lent_weather.usual_block(settings, sites, years, in_baseline, weather, source)
    fit, _ = root_zone.fit_root_zone(block, use_year, np.zeros(in_baseline.shape, bool))

    shared_days = np.count_nonzero(~np.isnan(own[:, RAIN] + lent[:, RAIN]), axis=1).tolist()
    means = loan["loan_adjustments"].mean(axis=-1).tolist()
    return {
        site: Borrowed(
            {"years": firsts[i].years, "lender": firsts[i].station_id},
            pack(fit | loan, i),
            [
                Loan(site.station_key, k + 1, one.station_key, km, shared_days[i], *means[i][k])
                for k, (one, km) in enumerate(near)
            ],
        )
        for i, (site, near) in enumerate(chosen.items())
    }


def _by_normals_and_height(conn: Connection, chosen: dict[Site, Near]) -> Arrays:
    """Bring every lender to the climate of the first, and that to the borrower's height."""
    by_key = {one.station_key: one for near in chosen.values() for one, _ in near}
    lenders, places = list(by_key.values()), {key: place for place, key in enumerate(by_key)}
    years = Years(min(one.years[0] for one in lenders), max(one.years[-1] for one in lenders))
    use, sources = _marked_years(lenders, years)[:, years.year_of_day], _sources(lenders)
    weather = lent_weather.observed(conn, sources, years, use)
    normals = _borrowing.monthly_normals(weather, use, month_of(years))

    which = np.full((len(chosen), LENDERS), -1)
    for row, near in enumerate(chosen.values()):
        which[row, : len(near)] = [places[one.station_key] for one, _ in near]
    first, (lat, own_m) = which[:, 0], _sources(list(chosen)).T[1:3]
    climb = _borrowing.for_height(normals[first], lat, sources[first, 2], own_m)
    adjustments = _borrowing.between(normals[which], normals[first, None])
    return {
        "loan_sources": np.where(which[..., None] < 0, np.nan, sources[which]),
        "loan_adjustments": np.where(
            which[..., None, None] < 0, np.nan, adjusted(adjustments, climb[:, None])
        ),
        "loan_normals": adjusted(normals[first], climb),
    }


def _sources(stations: Sequence[Site | Lender]) -> FloatArray:
    return np.array([[getattr(one, name) for name in SOURCE] for one in stations], float)


def _marked_years(lenders: Sequence[Lender], years: Years) -> BoolArray:
    return np.array([np.isin(range(years.first, years.last + 1), one.years) for one in lenders])


def _within(span: Years, bounds: Sequence[tuple[date, date]]) -> BoolArray:
    first, last = np.array(bounds, "M8[D]").T[..., None]
    return np.asarray((span.days >= first) & (span.days <= last))
