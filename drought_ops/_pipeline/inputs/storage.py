"""How each kind of record other than weather goes into the store, and out of it again."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.headers import squeeze
from drought_ops._feeds.files.source import Options, RefusedFileError, Source, printable
from drought_ops._feeds.formats import rasters
from drought_ops._pipeline.inputs.archive import plain_copy
from drought_ops._records import Counts, Problem
from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._store.inputs import claims, forecasts, marks, sources, stations, study_inputs
from drought_ops._store.inputs.claims import Claims
from drought_ops.science._crops import LARGEST_SHIFT_DAYS, day_slot, in_province

T = TypeVar("T")


@dataclass(frozen=True)
class Load:
    """One file on its way into the store, or out of it. `problems` takes the rows refused there."""

    conn: Connection
    settings: Settings
    file_key: int
    problems: list[Problem] = field(default_factory=list)
    checks_climate: bool = False


class Storage(NamedTuple):
    """How one kind's blocks go into the store, and how a file of it is taken out.

    Both run in a transaction that holds the lock on inputs, and `store` must be safe to repeat.
    Weather has no `store`: its blocks are merged across files.
    """

    store: Callable[[Load, Any], Counts] | None = None
    withdraw: Callable[[Load], object] | None = None


# Station lists

_PROVINCE_SUFFIX = re.compile(
    r"(省|市|(壮族|回族|维吾尔)?自治区|特别行政区|province|city|autonomousregion)$"
)
_PROVINCE_NAMES = {"内蒙": "内蒙古", "neimenggu": "内蒙古", "xizang": "西藏", "macau": "澳门"}


def _store_stations(load: Load, records: pd.DataFrame) -> Counts:
    records = stations.with_keys(load.conn, records)
    records["province"] = _short_provinces(load, records["province"])
    keys = records["station_key"].unique().tolist()
    before = stations.current(load.conn, keys)
    records = records[_has_possible_soil(load, records, before)]
    stations.add_claims(load.conn, load.file_key, records)
    stations.refresh(load.conn, keys)
    after = stations.current(load.conn, keys).loc[before.index]
    same = ((before == after) | (before.isna() & after.isna())).all(axis=1)
    listed = records["station_key"]
    added = int(listed.map(before.isna().all(axis=1) & ~same).sum())
    unchanged = int(listed.map(same).sum())
    return Counts(added, len(records) - added - unchanged, unchanged)


def _withdraw_stations(load: Load) -> None:
    stations.refresh(load.conn, stations.remove_claims(load.conn, load.file_key))
    if stranded := stations.with_impossible_soil(load.conn):
        raise DroughtOpsError(
            f"Without this file the wilting point of {', '.join(stranded[:5])} would not be below "
            "field capacity. First load a site table that gives both. Nothing was withdrawn."
        )


def _short_provinces(load: Load, given: "pd.Series[str]") -> "pd.Series[str]":
    """Return provinces by their short Chinese names.

    A name that is no province, such as 极地 for Antarctica, stays as written.
    """
    known = dict(_PROVINCE_NAMES)
    for province, english, adcode in stations.provinces(load.conn):
        known |= dict.fromkeys((province, squeeze(english), str(adcode)), province)
    return given.map(
        lambda name: known.get(_PROVINCE_SUFFIX.sub("", squeeze(name)), name), na_action="ignore"
    )


def _has_possible_soil(
    load: Load, records: pd.DataFrame, before: pd.DataFrame
) -> "pd.Series[bool]":
    """Judge each row together with what is stored, and with the defaults of its texture."""
    keys, defaults = records["station_key"], stations.textures(load.conn)

    def merged(name: str) -> "pd.Series[Any]":
        return records[name].astype(object).where(records[name].notna(), keys.map(before[name]))

    texture = merged("soil_texture").fillna("loam")
    capacity, wilting = (
        merged(name).astype(float).fillna(texture.map(defaults[name]))
        for name in ("field_capacity_pct", "wilting_point_pct")
    )
    bad = wilting >= capacity
    for line, low, high in zip(records["line"][bad], wilting[bad], capacity[bad], strict=True):
        reason = (
            f"the wilting point, {low:g}%, would not be below field capacity, {high:g}%; give both"
        )
        load.problems.append(Problem(line, reason))
    return ~bad


# Soil moisture, stage dates, irrigation and forecasts


def _store_soil(load: Load, records: pd.DataFrame) -> Counts:
    records = stations.with_keys(load.conn, records)
    stations.add_fallback_positions(load.conn, load.file_key, records)
    return claims.add_soil(load.conn, load.file_key, records)


def _withdraw_soil(load: Load) -> None:
    claims.remove_soil(load.conn, load.file_key)
    stations.remove_fallback_positions(load.conn, load.file_key)


def _of_stations(table: Claims, scope: Literal["irrigation", "stages"]) -> Storage:
    """Return the storage of records that a station's indices rest on."""

    def store(load: Load, records: pd.DataFrame) -> Counts:
        records = stations.with_keys(load.conn, records)
        if scope == "stages":
            records = records[_fits_own_calendar(load, records)]
        counts, changed = table.add(load.conn, load.file_key, records)
        mark(load, changed)
        return counts

    def mark(load: Load, changed: pd.DataFrame) -> None:
        if "season" in changed:  # The date that was replaced may lie anywhere in the season.
            years = pd.to_datetime(changed["season"].astype(str), format="%Y")
            days = years - pd.DateOffset(months=6)
        elif "year" in changed:
            days = pd.to_datetime(changed["year"].astype(str), format="%Y")
        else:
            days = pd.to_datetime(changed["date"])
        firsts = days.groupby(changed["station_key"]).min()
        by_key = dict(zip(firsts.index.tolist(), firsts.dt.date, strict=True))
        marks.records_changed(load.conn, scope, by_key)

    return Storage(store, lambda load: mark(load, table.remove(load.conn, load.file_key)))


def _fits_own_calendar(load: Load, records: pd.DataFrame) -> list[bool]:
    """Refuse stage dates that the station's calendar would ignore. One without a position waits."""
    provinces = stations.calendar_provinces(load.conn, records["station_key"].unique().tolist())

    @cache
    def usual(crop: str, province: str | None) -> dict[str, str]:
        return in_province(crop, load.settings.crops[crop], province).observable

    def fits(line: int, key: int, crop: str, stage: str, day: pd.Timestamp) -> bool:
        if key not in provinces:
            return True
        place = f" in {provinces[key]}" if provinces[key] else ""
        if (due := usual(crop, provinces[key]).get(stage)) is None:
            reason = f"this crop has no such stage{place}"
        elif abs((day.day_of_year - 1 - day_slot(due) + 182) % 365 - 182) > LARGEST_SHIFT_DAYS:
            reason = (
                f"the date is more than {LARGEST_SHIFT_DAYS} days from this stage in the crop's "
                f"calendar{place} ({due})"
            )
        else:
            return True
        load.problems.append(Problem(line, reason))
        return False

    return [fits(*row) for row in records[["line", "station_key", "crop", "stage", "date"]].values]


def _store_forecasts(load: Load, records: pd.DataFrame) -> Counts:
    """Store forecast records. They mark no index, since no observed value rests on them."""
    return forecasts.add(load.conn, load.file_key, stations.with_keys(load.conn, records))


# Region files that need no options


def _store_regions(load: Load, found: Any) -> Counts:
    # Imported late, as an ordinary file needs no geometry.
    from drought_ops._pipeline.inputs.regions import store_boundaries

    added = store_boundaries(load.conn, load.settings, found, load.file_key)
    return Counts(added, len(found.regions) - added)


def _withdraw_regions(load: Load) -> None:
    from drought_ops._pipeline.inputs.regions import changing
    from drought_ops._store.inputs.regions import remove_file

    with changing(load.conn, load.settings):
        remove_file(load.conn, load.file_key)


# The studies' inputs. Grids are sampled at the stations as they are stored.


def resample(conn: Connection, settings: Settings, kind: str) -> list[str]:
    """Sample grids again for new or moved stations. Return the files that could not be read."""
    failed, sample = [], _store_scenario if kind == "scenario" else _store_ndvi_raster
    for file in track(study_inputs.grids_to_resample(conn, kind), "Sampling grids"):
        marks.lock_inputs(conn)
        try:
            with plain_copy(settings.home, file.sha256) as path:
                source = Source(path, file.file_name, Options(), settings)
                sample(Load(conn, settings, file.file_key), source)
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
    points = study_inputs.read_points(load.conn)
    every = _sampled(rasters.read_model_file, source, points)
    is_repeat = study_inputs.remove_series(load.conn, load.file_key) > 0
    count = 0
    for series in every:
        is_known = np.isfinite(series.values)
        covered = is_known.any(axis=1)
        first, last = series.first_month, series.first_month + series.values.shape[1] - 1
        names = ("model", "scenario", "member", "variable", "calendar", "file_units", "units")
        described: dict[str, Any] = {name: printable(getattr(series, name)) for name in names}
        described |= {"first_month": first.item(), "last_month": last.item()}
        keys = points["station_key"].to_numpy()[covered]
        study_inputs.add_series(load.conn, load.file_key, described, keys, series.values[covered])
        source.understood[series.variable] = printable(
            f"{series.model} {series.scenario} {series.member}, {first} to {last} "
            f"({series.calendar}), {series.file_units} as {series.units}, "
            f"at {len(keys)} of {len(points)} stations"
        )
        count += int(is_known.sum())
    study_inputs.note_sampled(load.conn, load.file_key)
    return Counts(unchanged=count) if is_repeat else Counts(added=count)


def _store_ndvi_raster(load: Load, source: Source) -> Counts:
    points = study_inputs.read_points(load.conn)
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
    study_inputs.note_sampled(load.conn, load.file_key)
    return study_inputs.NDVI.add(load.conn, load.file_key, found)[0]


def _store_irrigation_map(load: Load, source: Source) -> Counts:
    points = study_inputs.read_points(load.conn)
    found = points.assign(degree=_sampled(rasters.read_irrigation_degree, source, points).round(4))
    found = found.dropna(subset="degree")
    if found.empty:
        raise RefusedFileError("it has no value at any station; load the site table first")
    source.understood["irrigation degree"] = (
        f"{found['degree'].min():g} to {found['degree'].max():g}, "
        f"at {len(found)} of {len(points)} stations"
    )
    counts, _ = study_inputs.MAPPED_IRRIGATION.add(load.conn, load.file_key, found)
    study_inputs.apply_mapped_irrigation(load.conn)
    return counts


def _withdraw_irrigation_map(load: Load) -> None:
    study_inputs.MAPPED_IRRIGATION.remove(load.conn, load.file_key)
    study_inputs.apply_mapped_irrigation(load.conn)


def _by_file(table: Claims) -> Storage:
    """Return the storage of records that nothing else has to hear of."""
    return Storage(
        lambda load, block: table.add(load.conn, load.file_key, block)[0],
        lambda load: table.remove(load.conn, load.file_key),
    )


# The storages

WEATHER = Storage()
GRIDDED_WEATHER = Storage(withdraw=lambda load: sources.rewind(load.conn, load.file_key))
FORECASTS = Storage(_store_forecasts, lambda load: forecasts.remove(load.conn, load.file_key))
STATIONS = Storage(_store_stations, _withdraw_stations)
SOIL = Storage(_store_soil, _withdraw_soil)
STAGES = _of_stations(claims.STAGES, "stages")
IRRIGATION = _of_stations(claims.IRRIGATION, "irrigation")
TOTALS = _of_stations(claims.TOTALS, "irrigation")
REGIONS = Storage(_store_regions, _withdraw_regions)
YIELDS = _by_file(study_inputs.YIELDS)
NDVI = _by_file(study_inputs.NDVI)
RECORDED_DROUGHTS = _by_file(study_inputs.RECORDED_DROUGHTS)
SCENARIO = Storage(
    _store_scenario, lambda load: study_inputs.remove_series(load.conn, load.file_key)
)
NDVI_RASTER = Storage(_store_ndvi_raster, NDVI.withdraw)
IRRIGATION_MAP = Storage(_store_irrigation_map, _withdraw_irrigation_map)
