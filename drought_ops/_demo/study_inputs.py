"""Synthetic inputs for the four studies, with known relations to the demo's own indices."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._feeds.formats.rasters import raster_library
from drought_ops._pipeline.monitor import Monitor
from drought_ops._settings import Settings
from drought_ops._store.products import studies
from drought_ops._studies.findings import each_station

_MOST_STATIONS = 24
_USUAL_KG_HA = {"spring_maize": 7000, "winter_wheat": 6000, "summer_maize": 5800}
_STAGE_WEIGHTS = {"jointing": 1, "heading": 2, "tasseling": 2, "filling": 1}
_NDVI_YEARS = 20
_MODELS = {
    "Synthetic-A": ("noleap", 365),
    "Synthetic-B": ("360_day", 360),
    "Synthetic-C": ("noleap", 365),
}
# Warming in degrees, and the share of rain lost, by 2100.
_SCENARIOS = {"ssp245": (1.5, 0.0), "ssp585": (4.0, 0.08)}


def write_study_inputs(monitor: Monitor, folder: Path) -> list[Path]:
    """Write files for `ingest`, once indices exist. Scenarios need the extra `raster`."""
    rng = np.random.default_rng(2022)
    folder.mkdir(parents=True, exist_ok=True)
    with monitor.db.begin() as conn:
        every = studies.read_stations(conn)
        stations = every[:_MOST_STATIONS]
        monthly = studies.read_monthly_scales(conn, stations["station_key"].tolist())
        years = range(monthly["date"].min().year + 1, monthly["date"].max().year)
        lately = monthly[monthly["date"].dt.year > years[-1] - _NDVI_YEARS]
        tables = {
            "yields": _yields(conn, monitor.settings, stations, years, rng),
            "ndvi": _ndvi(stations, lately, rng),
            "recorded_droughts": _recorded(conn, stations, years, rng),
        }
    paths = [folder / f"synthetic_{name}.csv" for name in tables]
    for path, table in zip(paths, tables.values(), strict=True):
        table.to_csv(path, index=False)
    if find_spec("netCDF4") and find_spec("cftime"):
        paths += _scenarios(folder, every, monitor.settings.baseline[0], rng)
    return paths


def _yields(
    conn: Connection, settings: Settings, stations: pd.DataFrame, years: range, rng: Generator
) -> pd.DataFrame:
    """Make up each crop's yields.

    A rising trend, and m_pdsi_scaled from jointing on; it counts double around flowering.
    """
    parts = []
    for station in each_station(stations):
        weeks = studies.read_crop_weeks(conn, station.station_id, years[0], years[-1])
        weeks["effect"] = weeks["stage"].map(_STAGE_WEIGHTS) * weeks["m_pdsi_scaled"].astype(float)
        for crop in settings.crops_of(station.cropping, station.province):
            wetness = weeks[weeks["crop"] == crop].groupby("year")["effect"].mean().reindex(years)
            trend = _USUAL_KG_HA[crop] * (1 + 0.008 * (np.array(years) - years[-1]))
            sensitivity = 0.05 if station.is_rain_fed else 0.015
            luck = rng.normal(0, 0.035, len(years))
            harvest = trend * (1 + sensitivity * wetness.fillna(0) + luck)
            label = {"station_id": station.station_id, "crop": crop, "year": years}
            parts.append(pd.DataFrame(label | {"yield_kg_ha": harvest.round().to_numpy()}))
    return pd.concat(parts)


def _ndvi(stations: pd.DataFrame, monthly: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """Make up NDVI: a seasonal cycle, and SPEII over three months, or six where irrigated."""
    months = monthly.merge(stations[["station_key", "station_id", "is_rain_fed"]])
    wetness = months["speii_3"].where(months["is_rain_fed"], months["speii_6"]).fillna(0)
    cycle = 0.42 - 0.27 * np.cos((months["date"].dt.month - 1.5) * np.pi / 6)
    ndvi = cycle + 0.03 * wetness + rng.normal(0, 0.025, len(months))
    return months[["station_id", "date"]].assign(ndvi=ndvi.round(4))


def _recorded(
    conn: Connection, stations: pd.DataFrame, years: range, rng: Generator
) -> pd.DataFrame:
    """Grade each July's worst week by m_pdsi_scaled, as an observer who is often a grade out."""
    weeks = studies.read_weekly(conn, stations["station_key"].tolist()).merge(stations)
    year = weeks["date"].dt.year.rename("year")
    july = weeks[(weeks["date"].dt.month == 7) & year.isin(years[-8:])]
    worst = july.groupby(["station_id", year])["m_pdsi_scaled"].min().dropna()
    grade = np.floor(-worst + rng.normal(0, 0.6, len(worst))).clip(0, 4).astype(int)
    return pd.DataFrame({"grade": grade}).reset_index().assign(month=7)


def _scenarios(folder: Path, stations: pd.DataFrame, first_year: int, rng: Generator) -> list[Path]:
    """Write three made-up models' historical runs and scenarios."""
    lat, lon = (
        np.arange(stations[axis].min() - 3, stations[axis].max() + 6, 3) for axis in ("lat", "lon")
    )
    runs = {"historical": (min(first_year, 2014), 2014)} | dict.fromkeys(_SCENARIOS, (2015, 2100))
    paths = []
    for place, (model, calendar) in enumerate(_MODELS.items()):
        for scenario, (first, last) in runs.items():
            month = np.arange(12 * first, 12 * last + 12)[:, np.newaxis, np.newaxis]
            shape = (len(month), len(lat), len(lon))
            summer = -np.cos((month % 12) * np.pi / 6)
            warming, drying = _SCENARIOS.get(scenario, (0, 0))
            progress = (month / 12 - 2015) / 85 * (0.7 + 0.3 * place)
            southward = (lat.max() - lat[:, np.newaxis]) / np.ptp(lat)
            luck = np.exp(0.4 * rng.normal(size=month.shape) + 0.4 * rng.normal(size=shape))
            change = 1 + progress * (0.2 - (0.2 + 2 * drying) * southward)
            mm_a_day = (0.2 + (1 + summer) ** 2) * luck * change
            kelvin = 281 + place + 15 * summer + warming * progress + rng.normal(size=shape)
            paths.append(folder / f"Amon_{model}_{scenario}_r1i1p1f1.nc")
            fields = {"pr": ("kg m-2 s-1", mm_a_day / 86400), "tas": ("K", kelvin)}
            write_model_file(paths[-1], (model, scenario), calendar, first, lat, lon, fields)
    return paths


def write_model_file(
    path: Path,
    run: tuple[str, str],
    calendar: tuple[str, int],
    first_year: int,
    lat: NDArray[np.float64],
    lon: NDArray[np.float64],
    fields: dict[str, tuple[str, NDArray[np.float64]]],
) -> None:
    """Write monthly fields, each with its units, in the form of CMIP6."""
    months = len(next(iter(fields.values()))[1])
    axes = {
        "time": (f"days since {first_year}-01-01", (np.arange(months) + 0.5) * calendar[1] / 12),
        "lat": ("degrees_north", lat),
        "lon": ("degrees_east", lon),
    }
    with raster_library("netCDF4").Dataset(path, "w") as dataset:
        dataset.setncatts({"source_id": run[0], "experiment_id": run[1], "title": "Synthetic data"})
        for name, (units, values) in (axes | fields).items():
            if name in axes:
                dataset.createDimension(name, len(values))
            variable = dataset.createVariable(name, "f4", (name,) if name in axes else tuple(axes))
            variable.units = units
            variable[:] = values
        dataset["time"].calendar = calendar[0]
