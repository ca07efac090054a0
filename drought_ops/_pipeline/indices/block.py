"""All that is known about a block of stations over a run of days, with the gaps filled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._settings import Settings
from drought_ops._settings.indices import AUTO
from drought_ops._store.indices import columns as flags
from drought_ops._store.indices.fits import read_normals
from drought_ops._store.inputs import observations
from drought_ops._store.inputs.network import Network, read_network
from drought_ops._store.inputs.observations import FILLED_ELEMENTS
from drought_ops._store.inputs.sites import Site
from drought_ops.science import _rarity, _seasons
from drought_ops.science._arrays import BoolArray, FloatArray, days_of
from drought_ops.science._calendar import Days, Window, Years
from drought_ops.science._crop_water import effective_precip
from drought_ops.science._et0 import DEFAULT_WIND_2M_MS, wind_to_2m
from drought_ops.science._fields import Fields, FieldWeather, Land, WateringRule
from drought_ops.science._grade import GradedDays, fit_grade
from drought_ops.science._runs import Rule, find_runs
from drought_ops.science._seasons import CropDays, IrrigationRecords, ObservedStage
from drought_ops.science._weather import (
    NEIGHBOURS,
    corrected_precip,
    et0_and_temperature,
    inverse_distance_mean,
)

Arrays = dict[str, NDArray[Any]]
FitArrays = Mapping[str, FloatArray]  # Stored parameters by name, with a row for each station.

_FIRST_ROUND = NEIGHBOURS + 2


@dataclass(frozen=True)
class StationBlock:
    """Arrays are (station, day), and missing outside a station's span."""

    settings: Settings
    sites: Sequence[Site]
    span: Days
    in_span: BoolArray
    flags: NDArray[np.int32]  # Where the day's weather came from.
    precip_mm: FloatArray
    effective_mm: FloatArray
    corrected_mm: FloatArray
    temperature_c: FloatArray
    et0_mm: FloatArray
    crops: CropDays
    records: IrrigationRecords
    irrigation_total_mm: FloatArray  # The total recorded for the day's year.

    @property
    def years(self) -> Years:
        """Weeks, months and fits need whole years."""
        assert isinstance(self.span, Years)
        return self.span

    def during(self, span: Days) -> Self:
        if span.bounds == self.span.bounds:
            return replace(self, span=span)
        days = self.span.part(span)
        cut: dict[str, Any] = {
            name: np.ascontiguousarray(getattr(self, name)[:, days])
            for name in self.__dataclass_fields__
            if isinstance(getattr(self, name), np.ndarray)
        }
        crops, records = days_of(self.crops, days), days_of(self.records, days)
        return replace(self, span=span, crops=crops, records=records, **cut)

    def has(self, bits: int) -> BoolArray:
        return np.asarray(self.flags & bits != 0)

    def attribute(self, name: str) -> FloatArray:
        return _attribute(self.sites, name)

    @cached_property
    def crop_et_mm(self) -> FloatArray:
        """Kc is 1 where no crop stands."""
        return np.where(self.crops.crop > 0, self.crops.kc, 1) * self.et0_mm

    @property
    def awc_mm(self) -> FloatArray:
        """The available water of the top metre."""
        return 10 * (self.attribute("field_capacity_pct") - self.attribute("wilting_point_pct"))

    @property
    def weather(self) -> FieldWeather:
        """The stations' own weather, as the grade takes it."""
        daily = self.precip_mm, self.et0_mm, self.temperature_c
        return FieldWeather(self.span, *daily, self.has(flags.FROM_NORMALS), self.in_span)

    @property
    def fields(self) -> Fields:
        lands = lands_of(self.settings, self.sites)
        return Fields.of(lands, self.crops, self.records, self.irrigation_total_mm)


def read_block(
    conn: Connection,
    settings: Settings,
    sites: Sequence[Site],
    span: Days,
    last_days: Sequence[date],
    *,
    known_until: date = date.max,
) -> StationBlock:
    """Read each station from its first day to the last given, and no record after `known_until`."""
    for site in sites:
        if site.irrigation_schedule not in (None, AUTO, *settings.schedules):
            raise DroughtOpsError(f"config.toml has no schedule {site.irrigation_schedule!r}")
    keys = [site.station_key for site in sites]
    first_days = np.array([site.first_date for site in sites], "M8[D]")[:, None]
    in_span = (span.days >= first_days) & (span.days <= np.array(last_days, "M8[D]")[:, None])
    found = observations.read_weather(
        conn, list(observations.ELEMENTS), keys, span.bounds[0], last_days
    )
    weather = lay_out(found, len(sites), span)
    source, effective_mm = _fill_gaps(conn, sites, span, weather, in_span)

    lat, elevation_m, wind_height_m = (
        _attribute(sites, name) for name in ("lat", "elevation_m", "wind_height_m")
    )
    et0_mm, temperature_c = et0_and_temperature(span, weather, lat, elevation_m, wind_height_m)
    # Pressure from the height is FAO-56's usual method, and no fallback.
    needed = np.fmax(weather["pressure_hpa"], elevation_m[:, None]) + weather["wind_ms"]
    needed += np.fmax(weather["rh_pct"], weather["vapour_hpa"])
    needed += np.fmax(weather["radiation_mj_m2"], weather["sunshine_h"])
    source |= flags.pack_flags({flags.ET0_BY_FALLBACK: np.isnan(needed) & (et0_mm >= 0)})

    stages = read_stages(conn, sites, span, known_until)
    return StationBlock(
        settings,
        sites,
        span,
        in_span,
        source,
        weather["precip_mm"],
        effective_mm,
        _corrected(settings, sites, weather, temperature_c, source),
        temperature_c,
        et0_mm,
        crops_of(settings, sites, span, stages),
        _read_records(conn, settings, sites, span, stages),
        read_irrigation_totals(conn, sites, span),
    )


def lands_of(settings: Settings, sites: Sequence[Site]) -> list[Land]:
    """Return each station's soil and schedule. A schedule of config.toml may be named `auto`."""
    schedules: dict[str | None, WateringRule] = {None: None, AUTO: "auto"}
    schedules |= settings.schedules.items()
    return [
        Land(
            s.soil_texture,
            s.field_capacity_pct,
            s.wilting_point_pct,
            schedules[s.irrigation_schedule],
        )
        for s in sites
    ]


def crops_of(
    settings: Settings,
    sites: Sequence[Site],
    span: Days,
    stages: Sequence[Sequence[ObservedStage]] | None = None,
) -> CropDays:
    """Return the stations' crops, on their usual calendars unless observed stages are given."""
    croppings, provinces = [s.cropping for s in sites], [s.calendar_province for s in sites]
    return _seasons.crop_days(settings, span, croppings, stages, provinces)


def read_stages(
    conn: Connection, sites: Sequence[Site], span: Days, known_until: date = date.max
) -> list[list[ObservedStage]]:
    """Read the stages of all seasons that reach into a span, which may be observed outside it."""
    first, last = span.bounds
    dates = date(first.year - 2, 1, 1), min(date(last.year + 1, 12, 31), known_until)
    return observations.read_stages(conn, [site.station_key for site in sites], *dates)


def read_irrigation_totals(conn: Connection, sites: Sequence[Site], span: Days) -> FloatArray:
    """Return, by station and day, the total in mm that is recorded for the day's year."""
    keys, (first, last) = [site.station_key for site in sites], span.bounds
    totals = observations.read_irrigation_totals(conn, keys)
    by_year = [[totals.get((k, y), np.nan) for y in range(first.year, last.year + 1)] for k in keys]
    return np.array(by_year).take(span.year_of_day, axis=1)


def fit_root_zone(
    settings: Settings, weather: FieldWeather, fields: Fields, use_year: BoolArray
) -> tuple[Arrays, GradedDays]:
    """Return the grade's fit as it is stored, with the rare severities that grade its events."""
    fit, days = fit_grade(weather, fields, use_year)
    rule = Rule(**settings.event_rules["root_zone"].model_dump())
    breaks = np.full((len(use_year), 3), np.nan)
    for row in np.flatnonzero(use_year.any(axis=1)) if rule.rarity_years else ():
        runs = find_runs(days.graded_index[row], rule)
        in_baseline = use_year[row, weather.span.year_of_day[runs.first]]
        breaks[row] = _rarity.event_breaks(
            runs.severity[in_baseline], int(use_year[row].sum()), rule.rarity_years or ()
        )
    return fit.to_arrays() | {"event_breaks": breaks}, days


def lay_out(found: Mapping[str, NDArray[Any]], stations: int, span: Days) -> Arrays:
    """Turn rows with a `place` and a `day` into (station, day) arrays: NaN or False elsewhere."""
    cells = found["place"].astype(np.int64) * len(span.days) + span.place(found["day"])
    arrays = {}
    for name in found.keys() - {"place", "day"}:
        array = np.full(stations * len(span.days), False if found[name].dtype == bool else np.nan)
        array[cells] = found[name]
        arrays[name] = array.reshape(stations, -1)
    return arrays


def _attribute(sites: Sequence[Site], name: str) -> FloatArray:
    return np.array([getattr(site, name) for site in sites], float)


def _fill_gaps(
    conn: Connection, sites: Sequence[Site], span: Days, weather: Arrays, in_span: BoolArray
) -> tuple[NDArray[np.int32], FloatArray]:
    """Fill `weather` in place. Return where its values came from, and effective precipitation."""
    gaps = {name: in_span & np.isnan(weather[name]) for name in FILLED_ELEMENTS}
    has_gap = np.logical_or.reduce([is_gap.any(axis=1) for is_gap in gaps.values()])
    normals = read_normals(conn, [site.station_key for site in compress(sites, has_gap)])
    own = np.cumsum(has_gap) - 1  # A station's row in `normals`.
    for name in ("tmax_c", "tmin_c"):  # An anomaly is of no use without a normal.
        gaps[name][has_gap] &= ~np.isnan(normals[name][:, :1])
    source = np.zeros(in_span.shape, np.int32)
    for name, estimate in _from_neighbours(conn, sites, span, gaps).items():
        row, day = np.nonzero(gaps[name])
        normal, is_alone = normals[name][own[row], span.slot[day]], np.isnan(estimate)
        if name == "precip_mm":
            weather[name][row, day] = np.where(is_alone, normal, estimate)
            near, far = flags.PRECIP_FROM_NEIGHBOURS, flags.PRECIP_FROM_NORMALS
        else:
            weather[name][row, day] = normal + np.nan_to_num(estimate)
            near, far = flags.TEMPERATURE_FROM_NEIGHBOURS, flags.TEMPERATURE_FROM_NORMALS
        source[row, day] |= flags.pack_flags({near: ~is_alone, far: is_alone & ~np.isnan(normal)})
    effective_mm = effective_precip(weather["precip_mm"])
    row, day = np.nonzero(source & flags.PRECIP_FROM_NORMALS)
    effective_mm[row, day] = normals["effective_mm"][own[row], span.slot[day]]
    return source, effective_mm


def _from_neighbours(
    conn: Connection, sites: Sequence[Site], span: Days, gaps: Mapping[str, BoolArray]
) -> dict[str, FloatArray]:
    """Return, for each marked gap in order, the neighbours' precipitation or temperature anomaly.

    Further neighbours are read only for the days on which too few of the nearer ones report.
    """
    places = {name: np.flatnonzero(is_gap) for name, is_gap in gaps.items()}
    estimates = {name: np.full(len(place), np.nan) for name, place in places.items()}
    unfilled = np.unique(np.concatenate(list(places.values())))
    if not len(unfilled):
        return estimates
    network, days = read_network(conn), len(span.days)
    in_reach = {
        int(row): network.in_reach(sites[row].station_key, sites[row].lat, sites[row].lon)
        for row in np.unique(unfilled // days)
    }
    rounds: list[Arrays] = []
    ranks = slice(0, _FIRST_ROUND)
    while ranks.start < max(len(near) for near, _ in in_reach.values()) and len(unfilled):
        rounds.append(_read_round(conn, network, in_reach, ranks, span, unfilled))
        reports = {name: np.concatenate([r[name] for r in rounds]) for name in rounds[0]}
        short = []
        for name, place in places.items():
            asked = np.isin(reports["cell"], place)
            gap = np.searchsorted(place, reports["cell"][asked])
            estimates[name], counts = inverse_distance_mean(
                gap, reports["km"][asked], reports[name][asked], len(place)
            )
            short.append(place[counts < NEIGHBOURS])
        unfilled, ranks = np.unique(np.concatenate(short)), slice(ranks.stop, 4 * ranks.stop)
    return estimates


def _read_round(
    conn: Connection,
    network: Network,
    in_reach: Mapping[int, tuple[NDArray[np.intp], FloatArray]],
    ranks: slice,
    span: Days,
    cells: NDArray[np.intp],
) -> Arrays:
    """Read the neighbours of these ranks on each run of cells; a cell is a station's day."""
    days = len(span.days)
    starts = np.flatnonzero((np.diff(cells, prepend=-2) > 1) | (cells % days == 0))
    run_row, run_first = np.divmod(cells[starts], days)
    run_last = np.maximum.reduceat(cells, starts) % days
    near = [in_reach[row][0][ranks] for row in run_row]
    run = np.repeat(np.arange(len(near)), [len(n) for n in near])
    neighbour = np.concatenate(near)
    km = np.concatenate([in_reach[row][1][ranks] for row in run_row])
    first = np.maximum(span.days[run_first[run]], network.first_date[neighbour])
    last = np.minimum(span.days[run_last[run]], network.last_date[neighbour])
    asks = np.flatnonzero(first <= last)

    keys = network.keys[neighbour[asks]]
    found = observations.read_weather(
        conn, FILLED_ELEMENTS, keys.tolist(), first[asks].tolist(), last[asks].tolist()
    )
    order = np.argsort(found["place"], kind="stable")  # Nearest first, whatever the plan was.
    found = {name: values[order] for name, values in found.items()}
    ask, day = asks[found["place"]], span.place(found["day"])
    reporters, reporter = np.unique(keys[found["place"]], return_inverse=True)
    for name, normal in read_normals(conn, reporters.tolist(), ("tmax_c", "tmin_c")).items():
        found[name] -= normal[reporter, span.slot[day]]
    return {
        "cell": run_row[run[ask]] * days + day,
        "km": km[ask],
        **{name: found[name] for name in FILLED_ELEMENTS},
    }


def _corrected(
    settings: Settings,
    sites: Sequence[Site],
    weather: Arrays,
    temperature_c: FloatArray,
    source: NDArray[np.int32],
) -> FloatArray:
    wind_2m_ms = weather["wind_ms"] * wind_to_2m(_attribute(sites, "wind_height_m"))[:, None]
    wind_2m_ms[np.isnan(wind_2m_ms)] = DEFAULT_WIND_2M_MS
    corrected_mm = corrected_precip(
        weather["precip_mm"],
        weather["is_trace"],
        temperature_c,
        wind_2m_ms / wind_to_2m(settings.gauge_wind_height_m),
        rain_wetting_mm=settings.wetting_rain_mm,
        snow_wetting_mm=settings.wetting_snow_mm,
        mixed_wetting_mm=settings.wetting_mixed_mm,
    )
    # A normal is no reading of a gauge; wetting it every day would invent rain.
    return np.where(source & flags.PRECIP_FROM_NORMALS, weather["precip_mm"], corrected_mm)


def _read_records(
    conn: Connection,
    settings: Settings,
    sites: Sequence[Site],
    span: Days,
    stages: Sequence[Sequence[ObservedStage]],
) -> IrrigationRecords:
    """Read the recorded irrigations, from before the start of any season in the span."""
    first, last = span.bounds
    wide = Window(date(first.year - 2, 12, 1), last)
    found = observations.read_irrigation(conn, [s.station_key for s in sites], *wide.bounds)
    records = _seasons.no_records((len(sites), len(span.days)))
    if len(found["place"]):
        rows, row = np.unique(found["place"], return_inverse=True)
        amount_mm = lay_out(found | {"place": row}, len(rows), wide)["amount_mm"]
        crops = crops_of(settings, [sites[i] for i in rows], wide, [stages[i] for i in rows])
        followed = days_of(_seasons.follow_records(amount_mm, crops, wide), wide.part(span))
        records.given_mm[rows], records.has_had_water[rows] = followed
    return records
