"""Young stations around each long one. Half measure rain alone, and half temperature too.

The first round, one for each long station, is fitted. Those of later rounds are given copies of
its fits, since a day's work is the same and fitting them all would take most of an hour.
"""

import shutil
from datetime import date

import numpy as np
import pandas as pd

from benchmarks.measure import Cost
from benchmarks.network import LAST_DAY, Network
from drought_ops._demo import files
from drought_ops._demo.generator import Generator, WeatherYear, elevation_m
from drought_ops._demo.network import place_stations
from drought_ops._store.db.connection import execute, rows

_WITHIN_MINUTES = 24
_FIRST_DAY = date(LAST_DAY.year - 1, 12, 1)


def add(network: Network, rounds: int) -> Cost:
    """Load so many more for each long station, and return the cost of their first update."""
    long, known = network.generator.stations, network.count
    young = pd.concat([long] * rounds, ignore_index=True)
    ids = place_stations(known + len(young), "china")["station_id"].to_numpy()
    young["station_id"] = ids[known:]
    rng = np.random.default_rng(known)
    minutes = rng.integers(-_WITHIN_MINUTES, _WITHIN_MINUTES, (len(young), 2))
    young[["lat", "lon"]] = (young[["lat", "lon"]] + minutes / 60).round(4)
    young["elevation_m"] = elevation_m(young["lat"].to_numpy(), young["lon"].to_numpy()).round(1)

    *past, this_year = map(
        _thinned, Generator(young).years(_FIRST_DAY, date(LAST_DAY.year, 12, 31))
    )
    past.append(this_year.take(this_year.days <= np.datetime64(network.day)))
    inputs = network.folder / "young"
    files.write_native(young, past, inputs)
    network.add_stations(young, this_year)
    network.command("ingest", files.write_sites(young, network.folder / "young.csv"))
    network.command("ingest", inputs)
    for folder in (inputs, network.home / "archive"):
        shutil.rmtree(folder)
    if known > len(long):
        _copy_fits(network, ids[known:].tolist(), ids[len(long) :][: len(long)].tolist() * rounds)
    return network.command("update")


def _thinned(year: WeatherYear) -> WeatherYear:
    for name in year.values.keys() - {"precip_mm"}:
        year.values[name][:: 2 if name.endswith("_c") else 1] = np.nan
    return year


def _copy_fits(network: Network, ours: list[str], theirs: list[str]) -> None:
    with network.sql() as conn:
        execute(
            conn,
            """CREATE TEMP TABLE pair AS
               SELECT a.station_key AS ours, b.station_key AS theirs,
                      nextval(pg_get_serial_sequence('drought_store.normals', 'normals_id')) AS id
               FROM unnest(%(ours)s, %(theirs)s) p (a_id, b_id)
               JOIN drought_store.station a ON a.station_id = a_id
               JOIN drought_store.station b ON b.station_id = b_id""",
            ours=ours,
            theirs=theirs,
        )
        for table in ("normals", "calibration", "loan"):
            sql = """SELECT attname FROM pg_attribute WHERE attrelid = %(table)s::regclass
                     AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""
            own = {"station_key": "ours", "normals_id": "id"}
            names = [name for (name,) in rows(conn, sql, table=f"drought_store.{table}")]
            execute(
                conn,
                f"""INSERT INTO drought_store.{table} OVERRIDING SYSTEM VALUE
                    SELECT {", ".join(own.get(name, name) for name in names)}
                    FROM pair JOIN drought_store.{table} ON station_key = theirs""",
            )
