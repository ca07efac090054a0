"""Daily reference evapotranspiration by FAO-56 (Allen et al. 1998), whose equations are cited."""

import numpy as np
from numpy.typing import ArrayLike

from drought_ops.science._arrays import FloatArray, IntArray, kernel

DEFAULT_WIND_2M_MS = 2.0
_HARGREAVES_INLAND = 0.16


@kernel
def air_pressure_kpa(elevation_m: float) -> float:
    """Eq. 7."""
    return float(101.3 * ((293 - 0.0065 * elevation_m) / 293) ** 5.26)


@kernel
def psychrometric_kpa_c(pressure_kpa: float) -> float:
    """Eq. 8."""
    return 0.665e-3 * pressure_kpa


@kernel
def saturation_kpa(t_c: float) -> float:
    """Eq. 11."""
    return float(0.6108 * np.exp(17.27 * t_c / (t_c + 237.3)))


@kernel
def saturation_slope_kpa_c(t_c: float) -> float:
    """Eq. 13."""
    return 4098 * saturation_kpa(t_c) / (t_c + 237.3) ** 2


@kernel
def clear_sky_mj(extraterrestrial_mj: float, elevation_m: float) -> float:
    """Eq. 37, in MJ/m2 a day."""
    return (0.75 + 2e-5 * elevation_m) * extraterrestrial_mj


@kernel
def solar_from_sunshine_mj(extraterrestrial_mj: float, sunshine_h: float, day_h: float) -> float:
    """Eq. 35, in MJ/m2 a day. Sunshine counts up to the length of the day."""
    return (
        0.25 + 0.50 * (min(sunshine_h / day_h, 1.0) if day_h > 0 else 0.0)
    ) * extraterrestrial_mj


@kernel
def net_longwave_mj(
    tmax_c: float, tmin_c: float, vapour_kpa: float, solar_mj: float, clear_mj: float
) -> float:
    """Eq. 39, in MJ/m2 a day. Polar night counts as overcast."""
    clearness = min(max(solar_mj / clear_mj, 0.3), 1.0) if clear_mj > 0 else 0.3
    emitted = 4.903e-9 * ((tmax_c + 273.16) ** 4 + (tmin_c + 273.16) ** 4) / 2
    return float(emitted * (0.34 - 0.14 * np.sqrt(vapour_kpa)) * (1.35 * clearness - 0.35))


@kernel
def penman_monteith_mm(
    t_c: float, available_mj: float, deficit_kpa: float, wind_2m_ms: float, pressure_kpa: float
) -> float:
    """Eq. 6, from net radiation less soil heat flux, and the vapour pressure deficit."""
    slope, gamma = saturation_slope_kpa_c(t_c), psychrometric_kpa_c(pressure_kpa)
    drying = gamma * 900 / (t_c + 273) * wind_2m_ms * deficit_kpa
    return (0.408 * slope * available_mj + drying) / (slope + gamma * (1 + 0.34 * wind_2m_ms))


def wind_to_2m(height_m: ArrayLike) -> FloatArray:
    """Return the factor that turns wind at a height into wind at 2 m (eq. 47)."""
    return np.asarray(4.87 / np.log(67.8 * np.asarray(height_m, float) - 5.42))


def sun(lat_deg: ArrayLike, day_of_year: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return extraterrestrial radiation in MJ/m2 (eq. 21) and daylight in hours (eq. 34)."""
    lat, angle = np.radians(lat_deg), 2 * np.pi * np.asarray(day_of_year) / 365
    declination = 0.409 * np.sin(angle - 1.39)
    cos_sunset = np.clip(-np.tan(lat) * np.tan(declination), -1, 1)
    sunset = np.arccos(cos_sunset)
    height = sunset * np.sin(lat) * np.sin(declination)
    height += np.cos(lat) * np.cos(declination) * np.sqrt(1 - cos_sunset**2)
    return 24 * 60 / np.pi * 0.0820 * (1 + 0.033 * np.cos(angle)) * height, 24 / np.pi * sunset


def reference_et(
    tmax_c: ArrayLike,
    tmin_c: ArrayLike,
    *,
    day_of_year: ArrayLike,
    lat_deg: ArrayLike,
    elevation_m: ArrayLike,
    wind_height_m: ArrayLike = 10.0,
    sunshine_h: ArrayLike = np.nan,
    solar_mj: ArrayLike = np.nan,
    vapour_hpa: ArrayLike = np.nan,
    rh_pct: ArrayLike = np.nan,
    wind_ms: ArrayLike = np.nan,
    pressure_hpa: ArrayLike = np.nan,
) -> FloatArray:
    """Return ET0 in mm a day, never negative, for (station, day) or one station's days.

    Latitude, elevation and wind height are one value per station. A missing temperature makes the
    day missing. Anything else missing is estimated: radiation from the temperature range (eq. 50),
    vapour pressure from the minimum temperature (eq. 48), wind as 2 m/s, pressure from elevation.
    """
    shape = np.shape(tmax_c)
    et0_mm = np.empty(shape).reshape(-1, shape[-1] if shape else 1)
    daily = (tmax_c, tmin_c, sunshine_h, solar_mj, vapour_hpa, rh_pct, wind_ms, pressure_hpa)
    lat, elevation, factor = (
        np.broadcast_to(np.ravel(value), len(et0_mm)).astype(float)
        for value in (lat_deg, elevation_m, wind_to_2m(wind_height_m))
    )
    _daily_et0(
        tuple(np.broadcast_to(np.asarray(value, float), et0_mm.shape) for value in daily),
        np.broadcast_to(day_of_year, et0_mm.shape[1]).astype(np.int64) - 1,
        sun(lat[:, None], np.arange(1, 367)),
        elevation,
        factor,
        et0_mm,
    )
    return et0_mm.reshape(shape)


@kernel
def _daily_et0(
    daily: tuple[FloatArray, ...],
    day: IntArray,
    sun_by_day: tuple[FloatArray, FloatArray],
    elevation_m: FloatArray,
    wind_factor: FloatArray,
    et0_mm: FloatArray,
) -> None:
    tmax_c, tmin_c, sunshine_h, solar_mj, vapour_hpa, rh_pct, wind_ms, pressure_hpa = daily
    for s in range(len(et0_mm)):
        standard_kpa = air_pressure_kpa(elevation_m[s])
        for t in range(len(day)):
            high, low = tmax_c[s, t], tmin_c[s, t]
            if np.isnan(high + low):
                et0_mm[s, t] = np.nan
                continue
            top, day_h = sun_by_day[0][s, day[t]], sun_by_day[1][s, day[t]]
            clear = clear_sky_mj(top, elevation_m[s])
            solar = solar_mj[s, t]
            if np.isnan(solar) and not np.isnan(sunshine_h[s, t]):
                solar = solar_from_sunshine_mj(top, sunshine_h[s, t], day_h)
            elif np.isnan(solar):
                solar = min(_HARGREAVES_INLAND * np.sqrt(max(high - low, 0.0)) * top, clear)
            at_dawn = saturation_kpa(low)
            saturated = (saturation_kpa(high) + at_dawn) / 2
            vapour = vapour_hpa[s, t] / 10
            if np.isnan(vapour):
                vapour = at_dawn if np.isnan(rh_pct[s, t]) else saturated * rh_pct[s, t] / 100
            wind = DEFAULT_WIND_2M_MS if np.isnan(wind_ms[s, t]) else wind_ms[s, t] * wind_factor[s]
            pressure = standard_kpa if np.isnan(pressure_hpa[s, t]) else pressure_hpa[s, t] / 10
            net = 0.77 * solar - net_longwave_mj(high, low, vapour, solar, clear)
            et0 = penman_monteith_mm((high + low) / 2, net, saturated - vapour, wind, pressure)
            et0_mm[s, t] = max(et0, 0.0)
