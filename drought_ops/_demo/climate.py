"""The climate that synthetic weather varies about, anywhere in China.

It is interpolated between rough normals of a few cities: good enough to exercise the monitor,
and no source of facts about any place.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

_KM_PER_DEGREE = 111.2
_NORTH_EAST, _NORTH, _SOUTH = range(3)
# Latitude, longitude, elevation (m), mean January and July temperature (C), annual
# precipitation (mm), wet days a year, regime.
_CITIES = np.array(
    [
        (50.2, 127.5, 170, -22.0, 21.5, 530, 112, _NORTH_EAST),  # Heihe
        (49.2, 119.7, 610, -25.0, 20.5, 350, 100, _NORTH_EAST),  # Hailar
        (47.4, 123.9, 150, -18.0, 23.5, 440, 80, _NORTH_EAST),  # Qiqihar
        (46.8, 130.3, 80, -18.5, 22.5, 540, 112, _NORTH_EAST),  # Jiamusi
        (45.9, 126.6, 120, -17.5, 23.0, 540, 100, _NORTH_EAST),  # Harbin
        (43.6, 122.3, 180, -13.0, 24.5, 370, 65, _NORTH_EAST),  # Tongliao
        (41.7, 125.9, 400, -13.5, 22.5, 870, 125, _NORTH_EAST),  # Tonghua
        (41.7, 123.5, 50, -11.0, 24.5, 700, 90, _NORTH_EAST),  # Shenyang
        (41.5, 120.4, 170, -9.5, 25.0, 470, 68, _NORTH),  # Chaoyang
        (40.8, 114.9, 720, -8.0, 24.0, 390, 72, _NORTH),  # Zhangjiakou
        (39.8, 116.5, 30, -3.0, 26.5, 530, 70, _NORTH),  # Beijing
        (38.0, 114.4, 80, -1.5, 27.5, 520, 69, _NORTH),  # Shijiazhuang
        (36.6, 117.0, 60, -0.5, 27.5, 690, 76, _NORTH),  # Jinan
        (34.3, 108.9, 400, 0.5, 27.0, 560, 86, _NORTH),  # Xi'an
        (36.1, 103.9, 1520, -4.5, 23.0, 300, 70, _NORTH),  # Lanzhou
        (40.1, 94.7, 1140, -8.0, 25.0, 45, 22, _NORTH),  # Dunhuang
        (43.8, 87.6, 930, -12.0, 24.0, 290, 85, _SOUTH),  # Urumqi
        (39.5, 76.0, 1290, -5.0, 25.5, 70, 30, _SOUTH),  # Kashgar
        (29.7, 91.1, 3650, -1.0, 16.0, 440, 88, _NORTH),  # Lhasa
        (34.2, 92.4, 4530, -16.0, 8.0, 290, 105, _NORTH),  # Tuotuohe
        (30.7, 104.0, 500, 5.5, 25.5, 860, 145, _NORTH_EAST),  # Chengdu
        (25.0, 102.7, 1890, 9.0, 20.0, 980, 125, _NORTH_EAST),  # Kunming
        (30.6, 114.1, 25, 4.0, 29.0, 1320, 120, _SOUTH),  # Wuhan
        (31.4, 121.5, 5, 5.0, 28.5, 1260, 125, _SOUTH),  # Shanghai
        (26.1, 119.3, 85, 11.0, 29.0, 1390, 145, _SOUTH),  # Fuzhou
        (23.2, 113.3, 40, 14.0, 29.0, 1800, 145, _SOUTH),  # Guangzhou
    ]
)
# By regime and month.
_PRECIP_PCT = (
    (0.8, 0.9, 2.2, 4.0, 7.5, 16.5, 27.5, 22.5, 10, 4.5, 2.3, 1.3),
    (0.5, 0.8, 1.9, 4.5, 7, 13.5, 30, 26, 9, 4.5, 1.8, 0.5),
    (4, 5, 7, 10, 13, 17, 16, 9.5, 6, 6, 4.3, 2.2),
)
_WET_DAYS_PCT = (
    (5.5, 4.5, 5.5, 7, 10, 13, 14.5, 12.5, 9, 7, 5.5, 6),
    (2.5, 3, 5, 7, 9.5, 14, 18.5, 16.5, 11, 7, 3.5, 2.5),
    (8, 8, 11, 10, 10, 9.5, 9.5, 8, 6, 7.5, 6.5, 6),
)
_HUMIDITY_PCT = (
    (68, 62, 54, 49, 52, 64, 76, 77, 69, 61, 63, 68),
    (44, 43, 42, 44, 51, 59, 72, 74, 66, 59, 54, 47),
    (76, 75, 75, 75, 74, 77, 77, 77, 75, 75, 75, 73),
)
_SUNSHINE_PCT = (
    (56, 64, 64, 59, 58, 56, 51, 55, 62, 60, 56, 51),
    (62, 64, 62, 61, 60, 53, 45, 49, 58, 61, 61, 60),
    (32, 32, 33, 39, 42, 41, 51, 55, 47, 43, 44, 40),
)
_RANGE_C = (
    (11.5, 12.5, 12, 13, 13, 11, 9, 9.5, 12, 11.5, 10.5, 10),
    (10, 10.5, 11, 12, 12, 11, 9, 9, 10.5, 11, 10, 9.5),
    (7, 7, 8, 8.5, 8, 7, 7, 7, 8, 8, 8.5, 8),
)
_WIND_MS = (
    (2.3, 2.6, 3.1, 3.6, 3.3, 2.7, 2.3, 2.1, 2.4, 2.8, 2.8, 2.4),
    (2.3, 2.5, 2.9, 2.9, 2.7, 2.4, 2.0, 1.9, 2.0, 2.0, 2.2, 2.3),
    (1.5, 1.6, 1.7, 1.7, 1.7, 1.6, 1.8, 1.8, 1.7, 1.5, 1.4, 1.4),
)
# The way from January's temperature to July's.
_WARMTH = np.array([0, 0.12, 0.35, 0.61, 0.80, 0.94, 1, 0.96, 0.80, 0.56, 0.27, 0.07])
_MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@dataclass(frozen=True)
class Climate:
    """Normals by station and day of the year, 366 days long."""

    precip_mm: Floats
    wet_chance: Floats
    tmean_c: Floats
    range_c: Floats
    rh_pct: Floats
    sunshine_share: Floats
    wind_ms: Floats


def plane_km(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return east and north coordinates, true to scale at the latitude of Beijing."""
    return _KM_PER_DEGREE * np.stack([lon * np.cos(np.radians(40)), lat], axis=-1)


def elevation_m(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(_weights(lat, lon) @ _CITIES[:, 2])


def climate_at(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> Climate:
    weights = _weights(lat, lon)
    january, july, precip, wet_days, regime = _CITIES[:, 3:].T[:, :, None]
    middles = np.cumsum(_MONTH_DAYS) - _MONTH_DAYS / 2
    to_days = np.array([np.interp(np.arange(366), middles, m, period=365.25) for m in np.eye(12)])

    def daily(by_city: NDArray[np.float64]) -> Floats:
        return np.asarray(weights @ by_city @ to_days, dtype=np.float32)

    def of_cities(by_regime: tuple[tuple[float, ...], ...]) -> NDArray[np.float64]:
        return np.asarray(np.take(by_regime, regime[:, 0].astype(int), axis=0), dtype=np.float64)

    return Climate(
        precip_mm=daily(precip * of_cities(_PRECIP_PCT) / 100 / _MONTH_DAYS),
        wet_chance=daily(wet_days * of_cities(_WET_DAYS_PCT) / 100 / _MONTH_DAYS),
        tmean_c=daily(january + (july - january) * _WARMTH),
        range_c=daily(of_cities(_RANGE_C)),
        rh_pct=daily(of_cities(_HUMIDITY_PCT)),
        sunshine_share=daily(of_cities(_SUNSHINE_PCT) / 100),
        wind_ms=daily(of_cities(_WIND_MS)),
    )


def _weights(lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    apart = plane_km(lat, lon)[:, None] - plane_km(_CITIES[:, 0], _CITIES[:, 1])
    weights = (np.square(apart).sum(axis=-1) + 80.0**2) ** -2
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
