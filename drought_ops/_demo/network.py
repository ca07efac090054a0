"""Made-up stations inside real provinces: the demo's network, and the tutorial's sample of it."""

import os
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely
from scipy.stats import qmc

from drought_ops._demo import files
from drought_ops._demo.generator import DrySpell, Generator, elevation_m
from drought_ops._errors import UsageError
from drought_ops._feeds.formats.boundaries import read_china
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._settings import Settings
from drought_ops._store.db import journal
from drought_ops._store.inputs.input_files import has_files

Area = Literal["haihe", "north", "hubei", "china"]

_HAIHE = ("北京", "天津", "河北")
_NORTH_EAST = ("辽宁", "吉林", "黑龙江")
_WHEAT_MAIZE = (*_HAIHE, "山东", "河南")
_SPRING_MAIZE = (*_NORTH_EAST, "内蒙古", "山西")
_WHEAT_LIMIT_LAT = 40.2
# West, south, east, north.
_BOUNDS = {
    "haihe": (114, 36, 120, 41),
    "north": (114, 36, 133, 48.5),
    "hubei": (110, 29, 116.2, 33),
    "china": (73, 18, 135, 54),
}
_PROVINCE_CODES: dict[Area, tuple[int, ...]] = {
    "haihe": (110000, 120000, 130000),
    "north": (110000, 120000, 130000, 210000, 220000, 230000),
    "hubei": (420000,),
    "china": (),
}
_SOILS = (("loam", 32, 12), ("loam", 30, 11), ("clay", 36, 18), ("loam", 33, 13), ("sand", 18, 6))
_CANDIDATES = 4096
_GAUGE_STEP_DEG = 0.2

# In the order of their rows: long records in the north and in Hubei, then young rain gauges.
_NORTH, _RICE, _GAUGES = 42, 10, 8
_LONG = _NORTH + _RICE
STATIONS = _LONG + _GAUGES
FIRST_DAY = date(1991, 1, 1)
LAST_DAY = date(2025, 8, 12)  # It ends a week, and maize and rice are in their critical stages.
EVE = LAST_DAY - timedelta(days=1)
YEARS = LAST_DAY.year - FIRST_DAY.year + 1

_SEED = 4
_SOIL_FROM = date(2019, 1, 1)
_GAUGES_FROM = date(2022, 1, 1)
_DROUGHT = (
    DrySpell(43.0, 122.0, 380, date(2025, 5, 25), LAST_DAY, 0.55),  # Western Liaoning and Jilin
    DrySpell(38.5, 115.8, 300, date(2025, 6, 1), LAST_DAY, 0.5),  # The Haihe plain
    DrySpell(30.8, 114.6, 250, date(2025, 6, 10), LAST_DAY, 0.6),  # Eastern Hubei
)
_SAMPLE_STATIONS = 4


def place_stations(count: int, area: Area = "north", *, first_number: int = 1) -> pd.DataFrame:
    """Return a site table. A smaller count gives the first rows of a larger one.

    `north` is the rain-fed north-east with the Haihe plain, most of which is irrigated.
    """
    sequence = qmc.Halton(3, scramble=False)
    found = _candidates(sequence, area)
    while len(found) < count:
        found = pd.concat([found, _candidates(sequence, area)]).drop_duplicates(["lat", "lon"])
    sites = found[:count].reset_index(drop=True)
    lat, lon, place = sites["lat"].to_numpy(), sites["lon"].to_numpy(), np.arange(count)

    is_plain = sites["province"].isin(_WHEAT_MAIZE).to_numpy()
    has_wheat = is_plain & (lat < _WHEAT_LIMIT_LAT)
    has_maize = is_plain | sites["province"].isin(_SPRING_MAIZE).to_numpy()
    is_irrigated = is_plain & (np.cumsum(is_plain) % 5 != 0)
    other = "rice_rapeseed" if area == "hubei" else "none"
    schedule = np.select([~has_wheat, lon < 116], ["haihe_north", "haihe_west"], "haihe_east")
    texture, capacity, wilting = zip(*(_SOILS[i % len(_SOILS)] for i in range(count)), strict=True)
    return pd.DataFrame(
        {
            "station_id": [_station_id(number + first_number) for number in range(count)],
            "name": [f"模拟{number + first_number:02d}" for number in range(count)],
            "province": sites["province"],
            "lat": lat,
            "lon": lon,
            "elevation_m": elevation_m(lat, lon).round(1),
            "cropping": np.select([has_wheat, has_maize], ["wheat_maize", "spring_maize"], other),
            "soil_texture": texture,
            "field_capacity_pct": capacity,
            "wilting_point_pct": wilting,
            "irrigation_schedule": pd.Series(schedule).where(is_irrigated),
            "irrigation_degree": np.where(is_irrigated, 0.3 + 0.2 * (place % 4), 0).round(1),
        }
    )


def place_gauges(beside: pd.DataFrame, first_number: int) -> pd.DataFrame:
    """Return a rain gauge some 20 km from each of these stations, towards its province's middle."""
    shapes = _provinces("north") | _provinces("hubei")
    numbers = range(first_number, first_number + len(beside))
    middles = shapely.centroid([shapes[province] for province in beside["province"]])
    place = beside[["lon", "lat"]].to_numpy()
    way = shapely.get_coordinates(middles) - place
    lon, lat = (place + _GAUGE_STEP_DEG * way / np.hypot(*way.T)[:, None]).round(4).T
    return beside.assign(
        station_id=[_station_id(number) for number in numbers],
        name=[f"模拟{number:02d}" for number in numbers],
        lat=lat,
        lon=lon,
        elevation_m=elevation_m(lat, lon).round(1),
    )


def write_history(folder: Path) -> list[Path]:
    """Write everything up to the eve of the last day, and return it in the order of loading."""
    sites, north = _sites(), _northern(_NORTH)
    _write_weather(sites, FIRST_DAY, EVE, folder / "weather")
    # As in life, only some stations measure their soil.
    sampled = north.stations["station_id"][::3]
    return [
        files.write_sites(sites, folder / "synthetic_sites.csv"),
        folder / "weather",
        files.write_soil(north, _SOIL_FROM, EVE, folder / "synthetic_soil.csv", sampled),
    ]


def deliver_last_day(inbox: Path) -> None:
    """Put the last day's weather in the inbox."""
    for path in _write_weather(_sites(), LAST_DAY, LAST_DAY, inbox):
        os.utime(path, (0, 0))  # The inbox leaves a file alone while it may still be growing.


def write_sample(settings: Settings) -> list[Path]:
    """Label the home as synthetic for good, and write a site table, a history and one more day."""
    advice = "Set DROUGHT_OPS_HOME to a new folder"
    if settings.database_url is not None:
        raise UsageError(
            "The sample labels its database as synthetic, so it needs a private one. "
            f"{advice}, and leave database_url unset."
        )
    with open_monitor(settings) as monitor, monitor.db.begin() as conn:
        if has_files(conn) and not journal.is_synthetic(conn):
            raise UsageError(
                f"{settings.home} holds your own data, which the sample must not join. {advice}."
            )
        journal.label_synthetic(conn)
    made, folder = _northern(_SAMPLE_STATIONS), settings.home / "sample"
    paths = [files.write_sites(made.stations, folder / "synthetic_sites.csv")]
    for name, first, last in (("history", FIRST_DAY, EVE), ("next_day", LAST_DAY, LAST_DAY)):
        paths.append(folder / f"synthetic_{name}.csv")
        files.weather_table(made.stations, made.years(first, last)).to_csv(paths[-1], index=False)
    return paths


def _station_id(number: int) -> str:
    """Return an id that no real station has.

    Real ids are five digits, or a letter and four digits. Five places is all that V3.0 has.
    """
    if number < 1000:
        return f"SY{number:03d}"
    return "S" + np.base_repr(int("YA00", 36) + number - 1000, 36)


def _candidates(sequence: Any, area: Area) -> pd.DataFrame:
    west, south, east, north = _BOUNDS[area]
    x, y, luck = sequence.random(_CANDIDATES).T
    # Whole minutes, so that the site table agrees with the positions in the weather files.
    lon = (np.round((west + x * (east - west)) * 60) / 60).round(4)
    lat = (np.round((south + y * (north - south)) * 60) / 60).round(4)
    province = np.full(_CANDIDATES, "", dtype=object)
    for name, shape in _provinces(area).items():
        province[shapely.contains_xy(shape, lon, lat)] = name
    is_dense, elsewhere = (lon > 102, 0.25) if area == "china" else (np.isin(province, _HAIHE), 0.5)
    is_kept = (province != "") & (is_dense | (luck < elsewhere))
    return pd.DataFrame({"province": province[is_kept], "lat": lat[is_kept], "lon": lon[is_kept]})


@cache
def _provinces(area: Area) -> dict[str, Any]:
    regions = read_china(["province"], _PROVINCE_CODES[area]).regions
    shapely.prepare([region.shape for region in regions])
    return {r.name[: 3 if r.name[0] in "黑内" else 2]: r.shape for r in regions}


def _northern(stations: int) -> Generator:
    """Return the weather of the first so many stations of the north."""
    return Generator(place_stations(stations), _SEED, _DROUGHT)


def _sites() -> pd.DataFrame:
    rice = place_stations(_RICE, "hubei", first_number=_NORTH + 1)
    long = pd.concat([place_stations(_NORTH), rice], ignore_index=True)
    beside = pd.concat([long[: _GAUGES // 2], rice[: _GAUGES // 2]])
    return pd.concat([long, place_gauges(beside, _LONG + 1)], ignore_index=True)


def _write_weather(sites: pd.DataFrame, first: date, last: date, folder: Path) -> list[Path]:
    """Write the long records as native files, and the gauges' rain as a table.

    A station's weather depends on its row alone, so the generators agree on those they share.
    """
    long, every = (Generator(some, _SEED, _DROUGHT) for some in (sites[:_LONG], sites))
    paths = files.write_native(long.stations, long.years(first, last), folder)
    table = files.weather_table(sites, every.years(max(first, _GAUGES_FROM), last))
    rain = table[table["station_id"].isin(sites["station_id"][_LONG:])].dropna(subset="precip_mm")
    paths.append(folder / f"synthetic_gauges_{last}.csv")
    rain[["station_id", "date", "precip_mm"]].round({"precip_mm": 1}).to_csv(paths[-1], index=False)
    return paths
