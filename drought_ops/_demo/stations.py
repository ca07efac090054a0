"""Made-up stations, spread evenly inside real provinces."""

from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.stats import qmc

from drought_ops._demo.climate import elevation_m
from drought_ops._feeds.formats.boundaries import read_china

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


def _station_id(number: int) -> str:
    """Real ids are five digits, or a letter and four digits. Five places is all that V3.0 has."""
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
    is_kept = (province != "") & (luck < _density(area, province, lon))
    return pd.DataFrame({"province": province[is_kept], "lat": lat[is_kept], "lon": lon[is_kept]})


def _density(area: Area, province: NDArray[Any], lon: NDArray[np.float64]) -> NDArray[np.float64]:
    if area == "china":
        return np.where(lon > 102, 1, 0.25)
    return np.where(np.isin(province, _HAIHE), 1, 0.5)


@cache
def _provinces(area: Area) -> dict[str, Any]:
    regions = read_china(["province"], _PROVINCE_CODES[area]).regions
    shapely.prepare([region.shape for region in regions])
    return {r.name[: 3 if r.name[0] in "黑内" else 2]: r.shape for r in regions}
