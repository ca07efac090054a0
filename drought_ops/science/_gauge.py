"""What a Chinese standard rain gauge misses (Ye et al. 2004, as used by He et al. 2022)."""

import numpy as np

from drought_ops.science._arrays import BoolArray, FloatArray

_SNOW_BELOW_C, _RAIN_ABOVE_C = -2.0, 2.0
_TRACE_MM = 0.1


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
