"""Young stations: their fit on a neighbour's baseline, and the weather that they are lent.

A borrower's own soil, crop and schedule run through the lender's years. The lender's weather is
first adjusted for height and on the days that they share, and gives way to the station's own.

Lent weather depends on that fit and on the lenders' observations alone. So a lender can be
refitted, moved or closed, and no day that was computed from it goes out of date.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from sqlalchemy import Connection

from drought_ops._pipeline.indices.block import (
    Arrays,
    FitArrays,
    StationBlock,
    crops_of,
    fit_root_zone,
    lands_of,
    lay_out,
)
from drought_ops._settings import Settings
from drought_ops._settings.indices import MIN_BASELINE_YEARS
from drought_ops._store.db.bulk import pack
from drought_ops._store.indices import columns as flags
from drought_ops._store.indices.fit_status import Lender, Loan, read_lenders
from drought_ops._store.inputs import observations
from drought_ops._store.inputs.marks import SPIN_UP
from drought_ops._store.inputs.network import REACH_KM
from drought_ops._store.inputs.sites import Site
from drought_ops._store.inputs.sources import gridded_stations
from drought_ops.science import _borrowing
from drought_ops.science._arrays import BoolArray, FloatArray
from drought_ops.science._borrowing import ELEMENTS, ET0, MONTHS, RAIN, TEMPERATURE, adjusted
from drought_ops.science._calendar import Days, Window, Years
from drought_ops.science._fields import Fields, FieldWeather
from drought_ops.science._geography import on_sphere
from drought_ops.science._grade import FieldState, GradeParameters, apply_grade
from drought_ops.science._weather import et0_and_temperature

NO_LENDER = f"no station within {REACH_KM:.0f} km has such a record to lend"
_KM_PER_M = 0.1  # In choosing a lender, 100 m of height count as 10 km.
_CLOSED_AFTER = timedelta(days=30)

NearLenders = list[tuple[Lender, float]]  # with its distance in km, the best first

_LENDERS = 4
_SOURCE = ("station_key", "lat", "elevation_m", "wind_height_m")  # All that its ET0 needs.
SHAPES = {
    "loan_sources": (_LENDERS, len(_SOURCE)),
    "loan_adjustments": (_LENDERS, ELEMENTS, MONTHS),
    "loan_normals": (ELEMENTS, MONTHS),
}


class Borrowed(NamedTuple):
    outcome: dict[str, Any]
    parameters: bytes
    loans: list[Loan]


class LentWeather(NamedTuple):
    """A block's weather as the grade takes it, with what borrowers are lent."""

    weather: FieldWeather
    flags: NDArray[np.int32]  # Where each day's weather came from.
    is_borrowed: BoolArray  # by station


def choose_lenders(conn: Connection, sites: Sequence[Site]) -> dict[Site, NearLenders]:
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
            chosen[site] = sorted(near, key=lambda pair: _rank(site, *pair))[:_LENDERS]
    return chosen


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

    own, month = _observed(conn, _sources(sites), span, in_record), span.month
    lent = np.full(own.shape, np.nan)
    _fill_from_lenders(conn, lent, loan, span, in_baseline | in_record)
    shared = _borrowing.on_shared_days(own, lent, loan["loan_normals"], month)
    loan["loan_adjustments"] = adjusted(loan["loan_adjustments"], shared[:, None])
    loan["loan_normals"] = adjusted(loan["loan_normals"], shared)

    part = span.part(years)
    weather = np.where(np.isnan(own), adjusted(lent, shared.take(month, axis=-1)), own)[..., part]
    in_baseline = in_baseline[:, part]
    source = _fill_from_normals(weather, loan, years, in_baseline)
    baseline = _as_field_weather(years, weather, source, in_baseline)
    fit, _ = fit_root_zone(settings, baseline, _usual_fields(settings, sites, years), use_year)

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


def is_borrowed(fit: FitArrays) -> BoolArray:
    return np.asarray(~np.isnan(fit["loan_sources"][:, 0, 0]))


def with_lent_weather(conn: Connection, block: StationBlock, fit: FitArrays) -> LentWeather:
    """Fill the gaps of a block's borrowers from their lenders, and what is left from normals."""
    rows = is_borrowed(fit)
    if not rows.any():
        return LentWeather(block.weather, block.flags, rows)
    wanted = block.in_span & rows[:, None]
    weather = np.stack([block.precip_mm, block.et0_mm, block.temperature_c], axis=1)
    was_gap = np.isnan(weather)
    _fill_from_lenders(conn, weather, fit, block.span, wanted)
    is_lent = was_gap & ~np.isnan(weather)
    source = _flagged(is_lent, flags.PRECIP_FROM_NEIGHBOURS, flags.TEMPERATURE_FROM_NEIGHBOURS)
    source |= block.flags | _fill_from_normals(weather, fit, block.span, wanted)
    # The weeks of a rain gauge are all null, which says nothing about the weather that it borrows.
    filled = _as_field_weather(block.span, weather, source, block.in_span)
    return LentWeather(filled._replace(is_own_record=block.in_span & ~wanted), source, rows)


def spin_up(conn: Connection, block: StationBlock, fit: FitArrays, start: FieldState) -> None:
    """Start the borrowers whose record begins in the block with the water of the time before."""
    first_days = np.array([site.first_date for site in block.sites], "M8[D]")
    is_due = is_borrowed(fit) & (first_days >= block.span.days[0])
    first_years = first_days.astype("M8[Y]")
    for year in np.unique(first_years[is_due]):
        rows = np.flatnonzero(is_due & (first_years == year))
        own, firsts = {name: values[rows] for name, values in fit.items()}, first_days[rows, None]
        span = Window(firsts.min().item() - SPIN_UP, firsts.max().item())
        wanted = (span.days >= firsts - np.timedelta64(SPIN_UP.days, "D")) & (span.days < firsts)
        weather = np.full((len(rows), ELEMENTS, len(span.days)), np.nan)
        _fill_from_lenders(conn, weather, own, span, wanted)
        # Until a lender first reports, the usual state is a better start than normals make.
        wanted &= np.logical_or.accumulate(~np.isnan(weather).any(axis=1), axis=1)
        source = _fill_from_normals(weather, own, span, wanted)
        _, before = apply_grade(
            _as_field_weather(span, weather, source, wanted),
            _usual_fields(block.settings, [block.sites[row] for row in rows.tolist()], span),
            GradeParameters.from_arrays(own),
        )
        start.take_water(rows, before)


def _rank(site: Site, lender: Lender, km: float) -> tuple[bool, float, str]:
    if site.elevation_m is not None and lender.elevation_m is not None:
        km += _KM_PER_M * abs(site.elevation_m - lender.elevation_m)
    return lender.last_date + _CLOSED_AFTER < site.last_date, km, lender.station_id


def _by_normals_and_height(conn: Connection, chosen: dict[Site, NearLenders]) -> Arrays:
    """Bring every lender to the climate of the first, and that to the borrower's height."""
    by_key = {one.station_key: one for near in chosen.values() for one, _ in near}
    lenders, places = list(by_key.values()), {key: place for place, key in enumerate(by_key)}
    years = Years(min(one.years[0] for one in lenders), max(one.years[-1] for one in lenders))
    use, sources = _marked_years(lenders, years)[:, years.year_of_day], _sources(lenders)
    weather = _observed(conn, sources, years, use)
    normals = _borrowing.monthly_normals(weather, use, years.month)

    which = np.full((len(chosen), _LENDERS), -1)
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
    return np.array([[getattr(one, name) for name in _SOURCE] for one in stations], float)


def _marked_years(lenders: Sequence[Lender], years: Years) -> BoolArray:
    return np.array([np.isin(range(years.first, years.last + 1), one.years) for one in lenders])


def _within(span: Years, bounds: Sequence[tuple[date, date]]) -> BoolArray:
    first, last = np.array(bounds, "M8[D]").T[..., None]
    return np.asarray((span.days >= first) & (span.days <= last))


def _observed(conn: Connection, sources: FloatArray, span: Days, wanted: BoolArray) -> FloatArray:
    """Return (source, element, day) weather on the wanted days. A station is read only once."""
    distinct, which = np.unique(np.nan_to_num(sources), axis=0, return_inverse=True)
    first, last = np.full(len(distinct), len(span.days) - 1), np.zeros(len(distinct), int)
    np.minimum.at(first, which, wanted.argmax(axis=1))
    np.maximum.at(last, which, len(span.days) - 1 - wanted[:, ::-1].argmax(axis=1))
    keys, lat, elevation_m, wind_height_m = distinct.T
    found = observations.read_weather(
        conn,
        list(observations.ELEMENTS),
        keys.astype(int).tolist(),
        span.days[first].tolist(),
        span.days[last].tolist(),
    )
    weather = lay_out(found, len(distinct), span)
    derived = et0_and_temperature(span, weather, lat, elevation_m, wind_height_m)
    stacked = np.stack([weather["precip_mm"], *derived], axis=1)
    return np.where(wanted[:, None], stacked[which], np.nan)


def _fill_from_lenders(
    conn: Connection, weather: FloatArray, loan: FitArrays, span: Days, wanted: BoolArray
) -> None:
    """Give each wanted gap the adjusted value of the first lender that has one."""
    month = span.month
    for rank in range(_LENDERS):
        sources = loan["loan_sources"][:, rank]
        lacks = wanted & np.isnan(weather).any(axis=1)
        if (rows := lacks.any(axis=1) & ~np.isnan(sources[:, 0])).any():
            found = _observed(conn, sources[rows], span, lacks[rows])
            found = adjusted(found, loan["loan_adjustments"][rows, rank].take(month, axis=-1))
            weather[rows] = np.where(np.isnan(weather[rows]), found, weather[rows])


def _fill_from_normals(
    weather: FloatArray, loan: FitArrays, span: Days, wanted: BoolArray
) -> NDArray[np.int32]:
    """Fill the wanted gaps that are left, and return their flags."""
    is_gap = np.isnan(weather) & wanted[:, None]
    row, element, day = np.nonzero(is_gap)
    weather[is_gap] = loan["loan_normals"][row, element, span.month[day]]
    return _flagged(is_gap, flags.PRECIP_FROM_NORMALS, flags.TEMPERATURE_FROM_NORMALS)


def _as_field_weather(
    span: Days, weather: FloatArray, source: NDArray[np.int32], wanted: BoolArray
) -> FieldWeather:
    daily = (np.where(wanted, weather[:, element], np.nan) for element in (RAIN, ET0, TEMPERATURE))
    lent = FieldWeather.without_gaps(span, *daily)
    return lent._replace(is_from_normals=source & flags.FROM_NORMALS != 0)


def _usual_fields(settings: Settings, sites: Sequence[Site], span: Days) -> Fields:
    """Return the stations' fields on their usual calendar and schedule."""
    return Fields.of(lands_of(settings, sites), crops_of(settings, sites, span))


def _flagged(is_filled: BoolArray, rain: int, temperature: int) -> NDArray[np.int32]:
    return flags.pack_flags({rain: is_filled[:, RAIN], temperature: is_filled[:, ET0]})
