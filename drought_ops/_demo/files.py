"""Synthetic data written as the files that a bureau has."""

from collections.abc import Iterable
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._demo.generator import Generator, WeatherYear, soil_readings

_MISSING, _TRACE, _SNOW, _SLEET = 32766, 32700, 30000, 31000
_LOWEST = -1000
_Codes = NDArray[np.int32]


def write_sites(stations: pd.DataFrame, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    stations.to_csv(path, index=False)
    return path


def write_soil(
    generator: Generator, first: date, last: date, path: Path, ids: Iterable[str] | None = None
) -> Path:
    """Write ten-day soil moisture readings as one long table, of all stations or of some."""
    path.parent.mkdir(parents=True, exist_ok=True)
    table = pd.concat(soil_readings(generator, first, last))
    (table if ids is None else table[table["station_id"].isin(ids)]).to_csv(path, index=False)
    return path


def weather_table(stations: pd.DataFrame, years: Iterable[WeatherYear]) -> pd.DataFrame:
    """Return the rows of `drought.weather_daily` that the weather makes."""
    ids = stations["station_id"].to_numpy()
    frames = (
        pd.DataFrame(
            {"station_id": ids.repeat(len(year.days)), "date": np.tile(year.days, len(ids))}
            | {name: value.ravel() for name, value in year.values.items()}
        )
        for year in years
    )
    return pd.concat(frames, ignore_index=True)


def write_native(stations: pd.DataFrame, years: Iterable[WeatherYear], folder: Path) -> list[Path]:
    """Write SURF_CLI_CHN_MUL_DAY V3.0: one file for each month and each of six elements."""
    folder.mkdir(parents=True, exist_ok=True)
    heads = [
        f"{name:>5}{_ddmm(lat):5d}{_ddmm(lon):6d}{round(10 * height):7d}"
        for name, lat, lon, height in stations[["station_id", "lat", "lon", "elevation_m"]].values
    ]
    places, paths = np.array(heads, dtype="S23"), []
    for year in years:
        months = year.days.astype("M8[M]")
        for month in np.unique(months):
            weather = year.take(slice(*np.searchsorted(months, [month, month + 1])))
            days = [f"{day.year:5d}{day.month:3d}{day.day:3d}" for day in weather.days.tolist()]
            for element, columns in _elements(weather).items():
                paths.append(folder / f"SURF_CLI_CHN_MUL_DAY-{element}-{month.item():%Y%m}.TXT")
                _lines(places, np.array(days, dtype="S11"), columns).tofile(paths[-1])
    return paths


def _ddmm(degrees: float) -> int:
    whole, minutes = divmod(round(degrees * 60), 60)
    return 100 * whole + minutes


def _elements(weather: WeatherYear) -> dict[str, list[_Codes]]:
    """Return the coded columns of each element's file.

    Columns that the monitor does not read are plain functions of those that it does.
    """
    value = weather.values

    def tenths(physical: NDArray[Any]) -> _Codes:
        return np.where(np.isnan(physical), _MISSING, np.rint(10 * physical)).astype(np.int32)

    def precip(amount: _Codes, is_trace: NDArray[np.bool_]) -> _Codes:
        form = np.select([value["tmean_c"] < -1, value["tmean_c"] < 2], [_SNOW, _SLEET], 0)
        coded = np.where((amount > 0) & (amount < 1000), amount + form, amount)
        return np.where(is_trace, _TRACE, coded).astype(np.int32)

    total, wind, pressure = tenths(value["precip_mm"]), value["wind_ms"], value["pressure_hpa"]
    night = np.where(total == _MISSING, _MISSING, total // 3)
    day = np.where(total == _MISSING, _MISSING, total - night)
    direction = np.where(np.isnan(wind), _MISSING, tenths(pressure) % 16 + 1).astype(np.int32)
    return {
        "PRE-13011": [
            precip(night, np.zeros_like(weather.is_trace)),
            precip(day, weather.is_trace),
            precip(total, weather.is_trace),
        ],
        "TEM-12001": [tenths(value[name]) for name in ("tmean_c", "tmax_c", "tmin_c")],
        "PRS-10004": [tenths(pressure), tenths(pressure + 2.4), tenths(pressure - 2.6)],
        "RHU-13003": [tenths(value["rh_pct"] / 10), tenths(value["rh_pct"] * 0.06)],
        "WIN-11002": [tenths(wind), tenths(2 * wind), direction, tenths(3 * wind), direction],
        "SSD-14032": [tenths(value["sunshine_h"])],
    }


def _lines(places: NDArray[Any], days: NDArray[Any], columns: list[_Codes]) -> NDArray[np.uint8]:
    """Return a file's bytes, by station, day and place in the line."""
    ending = b" " * 7 * len(columns) + b" 0" * len(columns) + b"\n"
    rest = np.array([day + ending for day in days]).view("u1").reshape(len(days), -1)
    lines = np.empty((len(places), len(days), places.itemsize + rest.shape[1]), np.uint8)
    lines[..., : places.itemsize] = places.view("u1").reshape(len(places), 1, -1)
    lines[..., places.itemsize :] = rest
    start = lines.shape[2] - len(ending)
    for i, column in enumerate(columns):
        # Eight bytes move faster than seven. The last is the blank that the next field starts with.
        field = lines[..., start + 7 * i :][..., :8].view("u8")
        field[..., 0] = _printed().take(column - _LOWEST)
        lines[..., start + 7 * len(columns) + 2 * i + 1][column == _MISSING] = ord("8")
    return lines


@cache
def _printed() -> NDArray[np.uint64]:
    return np.array([f"{n:7d} " for n in range(_LOWEST, _MISSING + 1)], dtype="S8").view("u8")
