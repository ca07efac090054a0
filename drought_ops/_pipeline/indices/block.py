"""Everything known about a block of stations over a run of days, with the gaps filled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.indices.irrigation import recorded_irrigation
from drought_ops._pipeline.indices.neighbours import estimate_gaps
from drought_ops._pipeline.indices.seasons import CropDays, crop_days
from drought_ops._settings import Settings
from drought_ops._settings.indices import AUTO
from drought_ops._store.indices import columns as flags
from drought_ops._store.indices.fits import read_normals
from drought_ops._store.inputs import observations
from drought_ops._store.inputs.sites import Site
from drought_ops.science._arrays import BoolArray, FloatArray
from drought_ops.science._calendar import Days, Years
from drought_ops.science._crop_water import effective_precip
from drought_ops.science._et0 import DEFAULT_WIND_2M_MS, reference_et, wind_to_2m
from drought_ops.science._weather import corrected_precip

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Block:
    """Arrays are (station, day), and missing outside a station's span."""

    settings: Settings
    sites: Sequence[Site]
    span: Days
    in_span: BoolArray
    flags: NDArray[np.int32]
    precip_mm: FloatArray
    effective_mm: FloatArray
    corrected_mm: FloatArray
    temperature_c: FloatArray
    et0_mm: FloatArray
    crops: CropDays
    recorded_irrigation_mm: FloatArray  # NaN until a season's first record
    is_irrigated: BoolArray  # The season has a schedule, or has had recorded water so far.
    irrigation_total_mm: FloatArray  # (station, year)

    @property
    def years(self) -> Years:
        """Weeks, months and fits need whole years."""
        assert isinstance(self.span, Years)
        return self.span

    def within(self, span: Days) -> Self:
        """Return some of the days."""
        if span.bounds == self.span.bounds:
            return replace(self, span=span)
        days = self.span.part(span)
        daily = {f.name: getattr(self, f.name) for f in fields(self)}
        cut: dict[str, Any] = {
            name: np.ascontiguousarray(values[:, days])
            for name, values in daily.items()
            if isinstance(values, np.ndarray)
        }
        first, last = (day.year - self.span.bounds[0].year for day in span.bounds)
        cut["irrigation_total_mm"] = self.irrigation_total_mm[:, first : last + 1].copy()
        crops = CropDays._make(np.ascontiguousarray(one[:, days]) for one in self.crops)
        return replace(self, span=span, crops=crops, **cut)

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


def read_block(
    conn: Connection,
    settings: Settings,
    sites: Sequence[Site],
    span: Days,
    last_days: Sequence[date],
    *,
    known_until: date = date.max,
) -> Block:
    """Read each station from its first day to the last given, and no record after `known_until`."""
    for site in sites:
        if site.irrigation_schedule not in (None, AUTO, *settings.schedules):
            raise DroughtOpsError(f"config.toml has no schedule {site.irrigation_schedule!r}")
    keys = [site.station_key for site in sites]
    first, last = span.bounds
    first_days = np.array([site.first_date for site in sites], "M8[D]")[:, None]
    in_span = (span.days >= first_days) & (span.days <= np.array(last_days, "M8[D]")[:, None])
    found = observations.read_weather(conn, list(observations.ELEMENTS), keys, first, last_days)
    weather = lay_out(found, len(sites), span)
    source, effective_mm = _fill_gaps(conn, sites, span, weather, in_span)

    no_humidity = np.isnan(weather["rh_pct"]) & np.isnan(weather["vapour_hpa"])
    place = (_attribute(sites, name) for name in ("lat", "elevation_m", "wind_height_m"))
    et0_mm, temperature_c = et0_and_temperature(span, weather, *place)
    light = np.fmax(weather["radiation_mj_m2"], weather["sunshine_h"])
    others = light + weather["wind_ms"] + weather["pressure_hpa"]
    source |= flags.pack_flags(
        {flags.ET0_BY_FALLBACK: (no_humidity | np.isnan(others)) & (et0_mm >= 0)}
    )

    # A season that reaches into these years may have been observed outside them.
    until = min(date(last.year + 1, 12, 31), known_until)
    stages = observations.read_stages(conn, keys, date(first.year - 2, 1, 1), until)
    totals = observations.read_irrigation_totals(conn, keys)
    provinces = [site.calendar_province for site in sites]
    return Block(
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
        crop_days(settings, span, [site.cropping for site in sites], stages, provinces),
        *recorded_irrigation(conn, settings, sites, span, stages),
        np.array(
            [[totals.get((k, y), np.nan) for y in range(first.year, last.year + 1)] for k in keys]
        ),
    )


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
    gaps = {name: in_span & np.isnan(weather[name]) for name in observations.FILLED_ELEMENTS}
    has_gap = np.logical_or.reduce([is_gap.any(axis=1) for is_gap in gaps.values()])
    normals = read_normals(conn, [site.station_key for site in compress(sites, has_gap)])
    own = np.cumsum(has_gap) - 1  # A station's row in `normals`.
    for name in ("tmax_c", "tmin_c"):  # An anomaly is of no use without a normal.
        gaps[name][has_gap] &= ~np.isnan(normals[name][:, :1])
    source = np.zeros(in_span.shape, np.int32)
    for name, estimate in estimate_gaps(conn, sites, span, gaps).items():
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


def et0_and_temperature(
    span: Days, weather: Arrays, lat: FloatArray, elevation_m: FloatArray, wind_height_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    et0_mm = reference_et(
        weather["tmax_c"],
        weather["tmin_c"],
        day_of_year=span.day_of_year,
        lat_deg=lat,
        elevation_m=np.nan_to_num(elevation_m),
        wind_height_m=wind_height_m,
        sunshine_h=weather["sunshine_h"],
        solar_mj=weather["radiation_mj_m2"],
        vapour_hpa=weather["vapour_hpa"],
        rh_pct=weather["rh_pct"],
        wind_ms=weather["wind_ms"],
        pressure_hpa=weather["pressure_hpa"],
    )
    midpoint_c = (weather["tmax_c"] + weather["tmin_c"]) / 2
    return et0_mm, np.where(np.isnan(weather["tmean_c"]), midpoint_c, weather["tmean_c"])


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
