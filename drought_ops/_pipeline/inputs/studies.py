"""The studies' kinds of input. Grids are sampled at the stations as they are stored."""

import os
import uuid
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.source import Options, RefusedFileError, Source, printable
from drought_ops._feeds.files.tables import Layout
from drought_ops._feeds.formats import climate_models, rasters, study_tables
from drought_ops._pipeline.inputs.archive import plain_copy
from drought_ops._pipeline.inputs.kind import Kind, Load
from drought_ops._records import Counts
from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._store.inputs import marks
from drought_ops._store.inputs import study_inputs as store
from drought_ops._store.inputs.claims import Claims

T = TypeVar("T")


def resample(conn: Connection, settings: Settings, kind: str) -> list[str]:
    """Sample grids again for new or moved stations. Return the files that could not be read."""
    failed = []
    for file in track(store.grids_to_resample(conn, kind), "Sampling grids"):
        marks.lock_inputs(conn)
        try:
            with plain_copy(settings.home, file.sha256) as path:
                source = Source(path, file.file_name, Options(), settings)
                _GRIDS[kind](Load(conn, settings, file.file_key), source)
        except DroughtOpsError as error:
            failed.append(f"{file.file_name} ({error})")
    return failed


def _sampled(read: Callable[..., T], source: Source, points: pd.DataFrame) -> T:
    try:
        return read(source.path, source.name, points["lon"].to_numpy(), points["lat"].to_numpy())
    except DroughtOpsError:
        raise
    except Exception as error:  # One odd file must not stop the others.
        cause = printable(f"{type(error).__name__}: {error}")
        raise RefusedFileError(f"it could not be read ({cause})") from error


def _store_scenario(load: Load, source: Source) -> Counts:
    points = store.read_points(load.conn)
    every = _sampled(climate_models.read_model_file, source, points)
    is_repeat = store.remove_series(load.conn, load.file_key) > 0
    count = 0
    for series in every:
        is_known = np.isfinite(series.values)
        covered = is_known.any(axis=1)
        first, last = series.first_month, series.first_month + series.values.shape[1] - 1
        names = ("model", "scenario", "member", "variable", "calendar", "file_units", "units")
        described: dict[str, Any] = {name: printable(getattr(series, name)) for name in names}
        described |= {"first_month": first.item(), "last_month": last.item()}
        keys = points["station_key"].to_numpy()[covered]
        store.add_series(load.conn, load.file_key, described, keys, series.values[covered])
        source.understood[series.variable] = printable(
            f"{series.model} {series.scenario} {series.member}, {first} to {last} "
            f"({series.calendar}), {series.file_units} as {series.units}, "
            f"at {len(keys)} of {len(points)} stations"
        )
        count += int(is_known.sum())
    store.note_sampled(load.conn, load.file_key)
    return Counts(unchanged=count) if is_repeat else Counts(added=count)


def _store_ndvi(load: Load, source: Source) -> Counts:
    points = store.read_points(load.conn)
    days, ndvi = _sampled(rasters.read_ndvi, source, points)
    layer, place = np.nonzero(np.isfinite(ndvi))
    found = pd.DataFrame(
        {
            "station_id": points["station_id"].to_numpy()[place],
            "date": np.array(days, "M8[D]")[layer],
            "ndvi": ndvi[layer, place],
        }
    )
    source.understood["ndvi"] = (
        f"{min(days)} to {max(days)}, at {len(set(place))} of {len(points)} stations"
    )
    store.note_sampled(load.conn, load.file_key)
    return store.NDVI.add(load.conn, load.file_key, found)[0]


def _store_irrigation(load: Load, source: Source) -> Counts:
    points = store.read_points(load.conn)
    found = points.assign(degree=_sampled(rasters.read_irrigation_degree, source, points).round(4))
    found = found.dropna(subset="degree")
    if found.empty:
        raise RefusedFileError("it has no value at any station; load the site table first")
    source.understood["irrigation degree"] = (
        f"{found['degree'].min():g} to {found['degree'].max():g}, "
        f"at {len(found)} of {len(points)} stations"
    )
    counts, _ = store.MAPPED_IRRIGATION.add(load.conn, load.file_key, found)
    store.apply_mapped_irrigation(load.conn)
    return counts


def _withdraw_irrigation(load: Load) -> None:
    store.MAPPED_IRRIGATION.remove(load.conn, load.file_key)
    store.apply_mapped_irrigation(load.conn)


def _held(source: Source) -> Iterator[Source]:
    """A file in the scratch folder is deleted before it would be sampled."""
    home = source.settings.home
    if any(part.parent == home and part.name.startswith(".") for part in source.path.parents):
        link = home / f".held-{uuid.uuid4().hex}"
        os.link(source.path, link)
        weakref.finalize(source, Path.unlink, link, missing_ok=True)
        source.path = link
    yield source


def _grid(name: str, withdraw: Callable[[Load], object]) -> Kind:
    def sniff(source: Source) -> bool:
        return rasters.grid_format(source.head) is not None and name == (
            source.options.kind or rasters.grid_kind(source.path, source.name)
        )

    return Kind(name, _held, _GRIDS[name], withdraw, sniff=sniff)


def _table(name: str, read: Callable[[Any], Any], layout: Layout, claims: Claims) -> Kind:
    return Kind(
        name,
        read,
        lambda load, block: claims.add(load.conn, load.file_key, block)[0],
        lambda load: claims.remove(load.conn, load.file_key),
        layout,
    )


_GRIDS = {
    "scenario": _store_scenario,
    "ndvi_raster": _store_ndvi,
    "irrigation_map": _store_irrigation,
}
KINDS = (
    _table("yields", study_tables.read_yields, study_tables.YIELDS, store.YIELDS),
    _table("ndvi", study_tables.read_ndvi, study_tables.NDVI, store.NDVI),
    _table(
        "recorded_droughts",
        study_tables.read_recorded_droughts,
        study_tables.RECORDED_DROUGHTS,
        store.RECORDED_DROUGHTS,
    ),
    _grid("scenario", lambda load: store.remove_series(load.conn, load.file_key)),
    _grid("ndvi_raster", lambda load: store.NDVI.remove(load.conn, load.file_key)),
    _grid("irrigation_map", _withdraw_irrigation),
)
