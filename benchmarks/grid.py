"""The grade of a synthetic grid over Hubei for 30 years, with no database, beside pyfao56.

`python -m benchmarks.grid FILE` is the part that is measured: it grades the grid in that file.
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from benchmarks.measure import run_measured
from benchmarks.report import Row, duration
from benchmarks.sizes import Size
from drought_ops import science

_LAT, _LON = (29.0, 33.3), (108.35, 116.15)  # The rectangle around the province.
_KM_A_DEGREE = 111.2
_YEARS = (1991, 2020)
_ELEMENTS = ("precip_mm", "tmax_c", "tmin_c", "rh_pct", "wind_ms", "sunshine_h")
_PEER_SEASONS = 5


def rows(size: Size, folder: Path) -> Iterator[Row]:
    path = folder / "synthetic_grid.nc"
    _synthetic(size.grid_km).to_netcdf(path)
    cost = run_measured(
        [sys.executable, "-m", "benchmarks.grid", str(path)], os.environ, psutil.Process(), (0,)
    )
    found = json.loads(cost.output.splitlines()[-1])
    with xr.open_dataset(path) as grid:
        theirs = _peer_days_a_second(grid.isel(lat=0, lon=0))
    cell_days = found["cells"] * found["days"]
    ours, with_fit = (cell_days / s for s in (found["apply_s"], found["fit_s"] + found["apply_s"]))
    yield Row(
        f"Grading {found['cells']:,} cells of {size.grid_km} km for 30 years",
        f"fit {duration(found['fit_s'])}, grade {duration(found['apply_s'])}: "
        f"{ours:,.0f} cell-days a second, and {with_fit:,.0f} with the fit",
        f"pyfao56 {theirs:,.0f}: {ours / theirs:,.0f} times its speed",
        {"under 2 GB": cost.is_under(2), "every day is graded": found["graded"] == cell_days},
        replace(cost, database_cpu_s=0),
    )


def _synthetic(step_km: int) -> xr.Dataset:
    from drought_ops._demo.generator import Generator, elevation_m

    lat = np.arange(*_LAT, step_km / _KM_A_DEGREE)
    lon = np.arange(*_LON, step_km / _KM_A_DEGREE / np.cos(np.radians(lat.mean())))
    cells = pd.MultiIndex.from_product([lat, lon], names=["lat", "lon"]).to_frame(index=False)
    cells["elevation_m"] = elevation_m(cells["lat"].to_numpy(), cells["lon"].to_numpy())
    days = pd.date_range(f"{_YEARS[0]}-01-01", f"{_YEARS[1]}-12-31")
    values = {name: np.empty((len(days), len(lat), len(lon)), "f4") for name in _ELEMENTS}
    for year in Generator(cells).years(date(_YEARS[0], 1, 1), days[-1].date(), gaps=False):
        for name, array in values.items():
            array[days.get_indexer(year.days)] = year.values[name].T.reshape(-1, *array.shape[1:])
    variables = {name: (("time", "lat", "lon"), array) for name, array in values.items()}
    variables["elevation_m"] = ("lat", "lon"), cells["elevation_m"].to_numpy().reshape(len(lat), -1)
    return xr.Dataset(variables, {"time": days, "lat": lat, "lon": lon}, {"source": "synthetic"})


def _peer_days_a_second(cell: xr.Dataset) -> float:
    """pyfao56 runs the water balance alone, a season at a time, and is given ET0."""
    import pyfao56 as fao

    days = cell[list(_ELEMENTS)].to_dataframe()[list(_ELEMENTS)].astype(float)
    place = {"lat": cell.lat.item(), "elevation_m": cell.elevation_m.item()}
    et0_mm = science.reference_et(**days.drop(columns="precip_mm"), **place)
    weather = fao.Weather()
    weather.rfcrp, weather.wndht = "S", 10.0
    given = {"Rain": days.precip_mm, "ETref": et0_mm, "Wndsp": days.wind_ms, "RHmin": days.rh_pct}
    weather.wdata = pd.DataFrame(given).set_axis(days.index.strftime("%Y-%j"))
    start, count = time.process_time(), 0
    for year in range(_YEARS[0], _YEARS[0] + _PEER_SEASONS):
        model = fao.Model(f"{year}-120", f"{year}-280", fao.Parameters(), weather)
        model.run()
        count += len(model.odata)
    return count / (time.process_time() - start)


def _grade(path: str) -> dict[str, float]:
    """Time by CPU. One cell goes first, so that the kernels are compiled and loaded."""
    with xr.open_dataset(path) as grid:
        for cells in (grid.isel(lat=[0], lon=[0]), grid):
            start = time.process_time()
            fit = science.fit_grade(
                cells,
                cropping="rice_rapeseed",
                province="湖北",
                lat=cells.lat,
                elevation_m=cells.elevation_m,
                baseline=_YEARS,
            )
            fitted = time.process_time()
            grade = science.apply_grade(cells, fit).grade
    return {
        "fit_s": fitted - start,
        "apply_s": time.process_time() - fitted,
        "cells": grade[0].size,
        "days": len(grade),
        "graded": int(grade.count()),
    }


if __name__ == "__main__":
    print(json.dumps(_grade(sys.argv[1])))
