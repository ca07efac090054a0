"""From observations to complete weather: a gauge's losses, gaps, and when too much is filled in."""

from collections.abc import Mapping

import numpy as np

from drought_ops.science._arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    mean_by_period,
    rolling_count,
)
from drought_ops.science._calendar import Days, Years
from drought_ops.science._et0 import reference_et

_SNOW_BELOW_C, _RAIN_ABOVE_C = -2.0, 2.0
_TRACE_MM = 0.1

NEIGHBOURS = 5
MOST_NORMALS_A_WEEK = 2
_USABLE_SHARE = 0.9
_SMOOTHING_DAYS = 7
_NEAREST_KM = 0.1


def catch_ratio(t_c: FloatArray, wind_ms: FloatArray) -> FloatArray:
    """Return the share of the precipitation that the gauge catches; NaN if an input is."""
    snow = np.exp(-0.056 * np.minimum(wind_ms, 6.2))
    rain = np.exp(-0.041 * np.minimum(wind_ms, 7.3))
    rain_share = np.clip((t_c - _SNOW_BELOW_C) / (_RAIN_ABOVE_C - _SNOW_BELOW_C), 0, 1)
    return np.asarray(snow + (rain - snow) * rain_share)


def corrected_precip(
    precip_mm: FloatArray,
    is_trace: BoolArray,
    t_c: FloatArray,
    wind_ms: FloatArray,
    *,
    rain_wetting_mm: float,
    snow_wetting_mm: float,
    mixed_wetting_mm: float,
) -> FloatArray:
    """Return each day's precipitation with wind, wetting and trace losses restored, in mm.

    A missing day stays missing, and so does a wet day without temperature or wind.
    """
    corrected = np.where(is_trace & (precip_mm == 0), _TRACE_MM, precip_mm)
    wet = precip_mm > 0
    t = t_c[wet]
    wetting = np.select(
        [t < _SNOW_BELOW_C, t > _RAIN_ABOVE_C], [snow_wetting_mm, rain_wetting_mm], mixed_wetting_mm
    )
    corrected[wet] = (precip_mm[wet] + wetting) / catch_ratio(t, wind_ms[wet])
    return corrected


def et0_and_temperature(
    span: Days,
    weather: Mapping[str, FloatArray],
    lat: FloatArray,
    elevation_m: FloatArray,
    wind_height_m: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return ET0 in mm and the mean temperature, from elements named as in `weather_daily`.

    A day without both temperatures is NaN. An unknown elevation counts as sea level.
    """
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


def usable_years(observed: FloatArray, years: Years) -> BoolArray:
    """Mark, by station, the years in which nine tenths of the days are not NaN."""
    return years.years.sum(~np.isnan(observed)) >= _USABLE_SHARE * 365


def if_enough(use_year: BoolArray, fewest: int) -> BoolArray:
    """Unmark all years of a station that has too few."""
    return np.asarray(use_year & (use_year.sum(axis=1, keepdims=True) >= fewest))


def daily_normal(observed: FloatArray, use_year: BoolArray, years: Years) -> FloatArray:
    """Return the mean of the marked years within a week of each day of a 365-day year.

    Missing days are left out; NaN for a station with no marked year.
    """
    days = years.common_days
    means = mean_by_period(observed[:, days], use_year[:, years.year_of_day[days]], 365)
    around = (np.arange(365) + np.arange(-_SMOOTHING_DAYS, _SMOOTHING_DAYS + 1)[:, None]).ravel()
    return mean_by_period(means[:, around % 365], np.ones((len(means), len(around)), bool), 365)


def inverse_distance_mean(
    gap: IntArray, km: FloatArray, values: FloatArray, gaps: int
) -> tuple[FloatArray, IntArray]:
    """Return each gap's mean over its nearest reporting neighbours, and how many there were.

    One entry is one neighbour's value for the gap that it names, listed nearest first within a
    gap. Missing values do not report. A gap that nobody reports for is NaN.
    """
    order = np.flatnonzero(~np.isnan(values))
    order = order[np.argsort(gap[order], kind="stable")]
    rank = np.arange(len(order)) - np.searchsorted(gap[order], gap[order])
    used = order[rank < NEIGHBOURS]
    weight = 1 / np.maximum(km[used], _NEAREST_KM)
    counts = np.bincount(gap[used], minlength=gaps)
    total = np.where(counts > 0, np.bincount(gap[used], weight, gaps), np.nan)
    # Rounding keeps a mean of equal values on their side of a threshold such as 5 mm.
    return np.round(np.bincount(gap[used], weight * values[used], gaps) / total, 6), counts


def week_rests_on_normals(from_normals: BoolArray, years: Years) -> BoolArray:
    """Mark the weeks in which more than two days are only normals."""
    return years.weeks.sum(from_normals) > MOST_NORMALS_A_WEEK


def month_rests_on_normals(from_normals: BoolArray, years: Years) -> BoolArray:
    """Mark the months with eleven days of normals, or five in a row (WMO-No. 1203)."""
    day_of_month = (years.days - years.days.astype("M8[M]")).astype(int) + 1
    ends_five = (rolling_count(from_normals, 5) == 5) & (day_of_month >= 5)
    return (years.months.sum(from_normals) >= 11) | years.months.any(ends_five)


def window_rests_on_normals(from_normals: BoolArray, days: int) -> BoolArray:
    """Mark the days on which normals are over a tenth of the window, or over two of seven days."""
    return (10 * rolling_count(from_normals, days) > days) | (rolling_count(from_normals, 7) > 2)


def season_rests_on_normals(days_from_normals: FloatArray, season_day: IntArray) -> BoolArray:
    """Mark the days on which normals are more than a tenth of the season so far."""
    return np.asarray(10 * days_from_normals > season_day)


def restarts(is_null: BoolArray, was_null: BoolArray, per_year: int) -> tuple[BoolArray, BoolArray]:
    """Mark the periods that end in a restart, and the half year that follows each.

    A null period ends in a restart when half of the last half year is null. `was_null` is the
    year before the series.
    """
    half_year = per_year // 2
    nulls = np.concatenate([was_null, is_null], axis=1)
    restart = nulls & (2 * rolling_count(nulls, half_year) >= half_year)
    follows = rolling_count(restart, half_year + 1) > 0
    return np.ascontiguousarray(restart[:, per_year:]), follows[:, per_year:]
