"""Reference evapotranspiration, and a crop's water deficit over its season."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from drought_ops.science import _et0
from drought_ops.science._arrays import FloatArray, IntArray
from drought_ops.science._calendar import DateArray, Years
from drought_ops.science._crop_water import effective_precip, season_balance
from drought_ops.science._public.daily_weather import ELEMENTS, TEMPERATURE
from drought_ops.science._public.inputs import AMOUNT, Inputs, Labelled, Range
from drought_ops.science._public.labels import month_and_day

_OPTIONAL = ("rh_pct", "wind_ms", "sunshine_h", "solar_mj", "vapour_hpa", "pressure_hpa")
_LIMITS = ELEMENTS | {"solar_mj": ELEMENTS["radiation_mj_m2"]}

# "MM-DD" of every year, or one date a season.
SeasonDates = str | Sequence[str | date | np.datetime64]

_WATER_PCT = Range(1, 70, "percent by volume")


def reference_et(
    *,
    tmax_c: ArrayLike,
    tmin_c: ArrayLike,
    day_of_year: ArrayLike | None = None,
    lat: ArrayLike,
    elevation_m: ArrayLike,
    rh_pct: ArrayLike | None = None,
    wind_ms: ArrayLike | None = None,
    sunshine_h: ArrayLike | None = None,
    solar_mj: ArrayLike | None = None,
    vapour_hpa: ArrayLike | None = None,
    pressure_hpa: ArrayLike | None = None,
    wind_height_m: ArrayLike = 10.0,
) -> Labelled:
    """Return daily reference evapotranspiration, ET0, by Penman-Monteith (FAO-56, eq. 6).

    Only the temperatures are needed. Any other element that is left out, or NaN on some day, is
    estimated by FAO-56's procedure for missing data (Allen et al. 1998).

    Parameters
    ----------
    tmax_c, tmin_c
        Each day's highest and lowest temperature in °C. A day that lacks one is NaN.
    day_of_year
        Each day's number, from 1 to 366. A series with dates does not need it.
    lat
        Latitude in degrees north. One value, or one per station.
    elevation_m
        Height above sea level in m. One value, or one per station.
    rh_pct
        Mean relative humidity in percent. Without it, the dew point is the lowest temperature.
    wind_ms
        Mean wind speed in m/s at `wind_height_m`. Without it, the wind at 2 m is 2 m/s.
    sunshine_h
        Hours of sunshine. Without them, radiation comes from the temperature range.
    solar_mj
        Measured solar radiation in MJ/m² a day. It goes before `sunshine_h`.
    vapour_hpa
        Measured vapour pressure in hPa. It goes before `rh_pct`.
    pressure_hpa
        Station pressure in hPa. Without it, pressure comes from the elevation.
    wind_height_m
        The height of the anemometer in m. One value, or one per station.

    Returns
    -------
    array
        ET0 in mm a day, never negative, with the shape and labels of the temperatures.

    Examples
    --------
    Brussels on 6 July, which is FAO-56's example 18:

    >>> weather = {"vapour_hpa": 14.09, "wind_ms": 2.78, "sunshine_h": 9.25}
    >>> place = {"lat": 50.8, "elevation_m": 100}
    >>> reference_et(tmax_c=[21.5], tmin_c=[12.3], day_of_year=[187], **place, **weather).round(1)
    array([3.9])
    """
    given = Inputs("day", {"tmax_c": tmax_c, "tmin_c": tmin_c}, None, is_series=False)
    high, low = given.series("tmax_c", TEMPERATURE), given.series("tmin_c", TEMPERATURE)
    values = (rh_pct, wind_ms, sunshine_h, solar_mj, vapour_hpa, pressure_hpa)
    optional = {
        name: given.per_step(value, name, _LIMITS[name])
        for name, value in zip(_OPTIONAL, values, strict=True)
        if value is not None
    }
    given.warn((high < low).any(axis=1), "tmax_c is below tmin_c on some days")
    if "rh_pct" in optional:
        is_fraction = np.fmax.reduce(optional["rh_pct"], axis=1, initial=np.nan) <= 1
        given.warn(is_fraction, "rh_pct never passes 1; it must be in percent, not a fraction")
    et0_mm = _et0.reference_et(
        high,
        low,
        day_of_year=_day_of_year(given, day_of_year),
        lat_deg=given.per_station(lat, "lat", Range(-90, 90, "degrees")),
        elevation_m=given.per_station(elevation_m, "elevation_m", Range(-500, 9000, "m")),
        wind_height_m=given.per_station(wind_height_m, "wind_height_m", Range(0.5, 100, "m")),
        **optional,
    )
    return given.labelled(et0_mm, "et0_mm")


def _day_of_year(given: Inputs, day_of_year: ArrayLike | None) -> FloatArray:
    by_date = given.dates.day_of_year.astype(float) if given.dates else None
    if day_of_year is None:
        if by_date is None:
            raise ValueError(f"{given.lead.name} has no dates, so day_of_year is needed")
        return by_date
    days = given.per_step(day_of_year, "day_of_year", Range(1, 366))
    if not (days == np.rint(days[0])).all():
        raise ValueError("day_of_year must be whole numbers, and the same for every station")
    if given.dates and (wrong := np.flatnonzero(days[0] != by_date)).size:
        raise ValueError(
            f"day_of_year is {days[0, wrong[0]]:.0f} on {given.dates.text(wrong[0])}; "
            "leave it out for a series with dates"
        )
    return np.asarray(days[0])


def cwdi_wp(
    precip_mm: ArrayLike,
    crop_et_mm: ArrayLike,
    *,
    emergence: SeasonDates,
    maturity: SeasonDates,
    field_capacity_pct: ArrayLike,
    wilting_point_pct: ArrayLike,
    first_year: int | None = None,
    irrigation_mm: ArrayLike | None = None,
    vwc_20_pct: ArrayLike | None = None,
) -> Labelled:
    """Return CWDIwp, the unmet share of a crop's demand so far (Zhang et al. 2022, eq. 1 to 5).

    Supply is the seedbed's water at emergence, irrigation, and effective precipitation: none of up
    to 5 mm a day, 90% of up to 50 mm, and 75% of more. Nothing is fitted, so one season is enough.

    Parameters
    ----------
    precip_mm
        Daily totals in mm. A missing day is NaN, and makes the rest of its season NaN.
    crop_et_mm
        The crop's daily demand in mm: its coefficient Kc times reference ET.
    emergence, maturity
        The season's first and last day: "MM-DD" for every year, or a list of dates, one for each
        season. A season may run into the next year.
    field_capacity_pct, wilting_point_pct
        The soil's water at these two points, in percent by volume. One value, or one per station.
    first_year
        The year of the first value, which is 1 January's. A series with dates does not need it.
    irrigation_mm
        Daily irrigation in mm: 0 for none, and NaN for a day that is missing. Without it, the crop
        is rain-fed.
    vwc_20_pct
        Measured water of the top 20 cm in percent by volume, NaN on days without a reading. The
        latest one within 10 days before emergence gives the seedbed's water. Without one, the
        seedbed is at 75% of field capacity.

    Returns
    -------
    array
        From 0 (no deficit) to 1, with the shape and labels of the input. NaN out of season.

    Examples
    --------
    The seedbed's 24 mm last four days, and a shower on the seventh ends the deficit:

    >>> precip_mm, crop_et_mm = [0, 0, 0, 0, 0, 0, 20], [6] * 7
    >>> season = {"emergence": "01-01", "maturity": "04-30", "first_year": 2001}
    >>> soil = {"field_capacity_pct": 32, "wilting_point_pct": 12}
    >>> cwdi_wp(precip_mm, crop_et_mm, **season, **soil).round(2)
    array([0.  , 0.  , 0.  , 0.  , 0.2 , 0.33, 0.  ])
    """
    given = Inputs("day", {"precip_mm": precip_mm, "crop_et_mm": crop_et_mm}, first_year)
    capacity_pct = given.per_station(field_capacity_pct, "field_capacity_pct", _WATER_PCT)
    wilting_pct = given.per_station(wilting_point_pct, "wilting_point_pct", _WATER_PCT)
    if ((wilting_pct >= capacity_pct) & ~given.is_lacking).any():
        raise ValueError("wilting_point_pct must be below field_capacity_pct")
    day = season_days(
        given.starts,
        season_dates(emergence, given.years, "emergence"),
        season_dates(maturity, given.years, "maturity"),
    )
    if not (day[given.places] == 1).any():
        raise ValueError(f"{given.lead.name} must cover at least one day of emergence")
    watered_mm = 0 if irrigation_mm is None else irrigation_mm
    season = season_balance(
        effective_precip(given.series("precip_mm", AMOUNT))
        + given.per_step(watered_mm, "irrigation_mm", AMOUNT),
        given.series("crop_et_mm", AMOUNT),
        np.broadcast_to(day, given.shape),
        vwc_20_pct=given.per_step(vwc_20_pct, "vwc_20_pct", _WATER_PCT),
        field_capacity_pct=capacity_pct,
        wilting_point_pct=wilting_pct,
    )
    return given.labelled(season.cwdi_wp, "cwdi_wp")


def season_dates(given: SeasonDates, years: Years, name: str) -> DateArray:
    """Return the dates in order. A day of every year is also given for the year after."""
    if isinstance(given, str):
        month_and_day(given, name)
        return np.array([f"{y:04}-{given}" for y in range(years.first, years.last + 2)], "M8[D]")
    try:
        days = np.array([str(day)[:10] for day in given], "M8")
    except (TypeError, ValueError):
        days = np.array([], "M8")
    if days.dtype != "M8[D]" or np.isnat(days).any():
        raise ValueError(f'{name} must be a day such as "05-15", or a list of whole dates')
    return np.sort(days)


def season_days(days: DateArray, emergence: DateArray, maturity: DateArray) -> IntArray:
    """Count each day from its season's emergence, which is 1. Out of season it is 0."""
    counts, free_from = np.zeros(len(days), np.int64), days[0]
    for start in emergence[(emergence >= days[0]) & (emergence <= days[-1])]:
        ends = maturity[(maturity >= start) & (maturity < start + np.timedelta64(366, "D"))]
        if not len(ends) or start < free_from:
            raise ValueError(f"the emergence on {start} has no maturity of its own within a year")
        free_from = ends[0] + np.timedelta64(1, "D")
        first, stop = np.searchsorted(days, [start, free_from])
        counts[first:stop] = np.arange(1, stop - first + 1)
    return counts
