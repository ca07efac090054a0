"""Everything known about a block of stations over whole years, with the gaps filled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.indices import flags
from drought_ops._pipeline.indices.neighbours import estimate_gaps
from drought_ops._pipeline.seasons import CropDays, crop_days
from drought_ops._settings import Settings
from drought_ops._store import observations
from drought_ops._store.fits import read_normals
from drought_ops._store.sites import Site
from drought_ops.science._arrays import BoolArray, FloatArray
from drought_ops.science._calendar import Years
from drought_ops.science._crop_water import effective_precip
from drought_ops.science._et0 import DEFAULT_WIND_2M_MS, reference_et, wind_to_2m
from drought_ops.science._gauge import corrected_precip

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Block:
    """Arrays are (station, day), and missing outside a station's span."""

    settings: Settings
    sites: Sequence[Site]
    years: Years
    in_span: BoolArray
    flags: NDArray[np.int32]
    precip_mm: FloatArray
    effective_mm: FloatArray
    corrected_mm: FloatArray
    temperature_c: FloatArray
    et0_mm: FloatArray
    crops: CropDays
    recorded_irrigation_mm: FloatArray  # NaN in the years without a record
    irrigation_total_mm: FloatArray  # (station, year)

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
    years: Years,
    last_days: Sequence[date],
    *,
    known_until: date = date.max,
) -> Block:
    """Read each station from its first day to the last given, and no record after `known_until`."""
    for site in sites:
        if site.irrigation_schedule and site.irrigation_schedule not in settings.schedules:
            raise DroughtOpsError(f"config.toml has no schedule {site.irrigation_schedule!r}")
    keys = [site.station_key for site in sites]
    first, last = date(years.first, 1, 1), date(years.last, 12, 31)
    first_days = np.array([site.first_date for site in sites], "M8[D]")[:, None]
    in_span = (years.days >= first_days) & (years.days <= np.array(last_days, "M8[D]")[:, None])
    found = observations.read_weather(conn, list(observations.ELEMENTS), keys, first, last_days)
    weather = lay_out(found, len(sites), years)
    source, effective_mm = _fill_gaps(conn, sites, years, weather, in_span)

    no_humidity = np.isnan(weather["rh_pct"]) & np.isnan(weather["vapour_hpa"])
    others = weather["sunshine_h"] + weather["wind_ms"] + weather["pressure_hpa"]
    et0_mm = _et0(sites, years, weather)
    source |= flags.pack({flags.ET0_BY_FALLBACK: (no_humidity | np.isnan(others)) & (et0_mm >= 0)})
    midpoint_c = (weather["tmax_c"] + weather["tmin_c"]) / 2
    temperature_c = np.where(np.isnan(weather["tmean_c"]), midpoint_c, weather["tmean_c"])

    # A season that reaches into these years may have been observed outside them.
    until = min(date(years.last + 1, 12, 31), known_until)
    stages = observations.read_stages(conn, keys, date(years.first - 2, 1, 1), until)
    records = lay_out(observations.read_irrigation(conn, keys, first, last), len(sites), years)
    has_records = years.years.any(~np.isnan(records["amount_mm"]))[:, years.year_of_day]
    totals = observations.read_irrigation_totals(conn, keys)
    return Block(
        settings,
        sites,
        years,
        in_span,
        source,
        weather["precip_mm"],
        effective_mm,
        _corrected(settings, sites, weather, temperature_c, source),
        temperature_c,
        et0_mm,
        crop_days(settings, years, [site.cropping for site in sites], stages),
        np.where(has_records, np.fmax(records["amount_mm"], 0), np.nan),
        np.array(
            [[totals.get((k, y), np.nan) for y in range(years.first, years.last + 1)] for k in keys]
        ),
    )


def lay_out(found: Mapping[str, NDArray[Any]], stations: int, years: Years) -> Arrays:
    """Turn rows with a `place` and a `day` into (station, day) arrays: NaN or False elsewhere."""
    cells = found["place"].astype(np.int64) * len(years.days) + years.place(found["day"])
    arrays = {}
    for name in found.keys() - {"place", "day"}:
        array = np.full(stations * len(years.days), False if found[name].dtype == bool else np.nan)
        array[cells] = found[name]
        arrays[name] = array.reshape(stations, -1)
    return arrays


def _attribute(sites: Sequence[Site], name: str) -> FloatArray:
    return np.array([getattr(site, name) for site in sites], float)


def _fill_gaps(
    conn: Connection, sites: Sequence[Site], years: Years, weather: Arrays, in_span: BoolArray
) -> tuple[NDArray[np.int32], FloatArray]:
    """Fill `weather` in place. Return where its values came from, and effective precipitation."""
    normals = read_normals(conn, [site.station_key for site in sites])
    gaps = {name: in_span & np.isnan(weather[name]) for name in observations.FILLED_ELEMENTS}
    for name in ("tmax_c", "tmin_c"):  # An anomaly is of no use without a normal.
        gaps[name] &= ~np.isnan(normals[name][:, :1])
    source = np.zeros(in_span.shape, np.int32)
    for name, estimate in estimate_gaps(conn, sites, years, gaps).items():
        row, day = np.nonzero(gaps[name])
        normal, is_alone = normals[name][row, years.slot[day]], np.isnan(estimate)
        if name == "precip_mm":
            weather[name][row, day] = np.where(is_alone, normal, estimate)
            near, far = flags.PRECIP_FROM_NEIGHBOURS, flags.PRECIP_FROM_NORMALS
        else:
            weather[name][row, day] = normal + np.nan_to_num(estimate)
            near, far = flags.TEMPERATURE_FROM_NEIGHBOURS, flags.TEMPERATURE_FROM_NORMALS
        source[row, day] |= flags.pack({near: ~is_alone, far: is_alone & ~np.isnan(normal)})
    effective_mm = effective_precip(weather["precip_mm"])
    row, day = np.nonzero(source & flags.PRECIP_FROM_NORMALS)
    effective_mm[row, day] = normals["effective_mm"][row, years.slot[day]]
    return source, effective_mm


def _et0(sites: Sequence[Site], years: Years, weather: Arrays) -> FloatArray:
    return reference_et(
        weather["tmax_c"],
        weather["tmin_c"],
        day_of_year=years.day_of_year,
        lat_deg=_attribute(sites, "lat"),
        elevation_m=np.nan_to_num(_attribute(sites, "elevation_m")),
        wind_height_m=_attribute(sites, "wind_height_m"),
        sunshine_h=weather["sunshine_h"],
        vapour_hpa=weather["vapour_hpa"],
        rh_pct=weather["rh_pct"],
        wind_ms=weather["wind_ms"],
        pressure_hpa=weather["pressure_hpa"],
    )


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
