"""Take a wrong file out again, to end where never loading it would have."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.source import CHECKS, RefusedFileError, Source
from drought_ops._feeds.files.unpack import files_under, unpacked
from drought_ops._pipeline.inputs import kinds
from drought_ops._pipeline.inputs.archive import LostCopyError, hash_of, plain_copy, scratch_folder
from drought_ops._pipeline.inputs.storage import Load
from drought_ops._pipeline.inputs.weather import WeatherBlock, screen, store_weather
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._records import WeatherRows
from drought_ops._store.inputs import input_files, marks, stations, weather
from drought_ops._store.inputs.input_files import InputFile

_REPLAY_ROWS = 2_000_000


@dataclass(frozen=True)
class Withdrawn:
    file_id: int
    name: str
    warnings: list[str]  # Of other files whose values could not be put back.


def withdraw(monitor: Monitor, wanted: str | Path | int) -> list[Withdrawn]:
    """Withdraw a file given by its path, or by its name, number or hash in `drought.input_file`."""
    hashes = _hashes_under(monitor, Path(str(wanted)))
    with monitor.db.begin() as conn:
        found = input_files.find_loaded(conn, str(wanted), hashes)
    if not found:
        what = "has the content of" if hashes else "is known as"
        raise DroughtOpsError(f"No loaded file {what} {wanted}. See the view drought.input_file.")
    is_one_name = not hashes and not str(wanted).lower().startswith("gridded:")
    if is_one_name and len({file.file_name for file in found}) < len(found):
        choices = "".join(
            f"\n  {file.file_key}  {file.file_name}  received {file.received_at:%Y-%m-%d %H:%M}"
            for file in found[-20:]
        )
        raise DroughtOpsError(
            f"Several files are known as {wanted}; give the number of one:{choices}"
        )
    warnings: dict[int, list[str]] = {file.file_key: [] for file in found}
    with recorded(monitor, "withdraw"):
        # The newest first, so that each restores as little as possible.
        for file in reversed(found):
            with monitor.db.begin() as conn:
                marks.lock_inputs(conn)
                if not input_files.is_withdrawn(conn, file.file_key):
                    load = Load(conn, monitor.settings, file.file_key)
                    warnings[file.file_key] = remove_file(load)
        screen(monitor)
    return [Withdrawn(file.file_key, file.file_name, warnings[file.file_key]) for file in found]


def remove_file(load: Load) -> list[str]:
    """Take a file out. Return a warning for each other whose values could not be put back."""
    file = input_files.describe(load.conn, load.file_key)
    input_files.mark_withdrawn(load.conn, load.file_key)
    for name in file.kinds:
        if withdraw := kinds.KINDS[name].storage.withdraw:
            withdraw(load)
    first, last = file.first_date, file.last_date
    unread = _remove_weather(load, file, first, last) if first and last else []
    stations.tie_soil_sites(load.conn, load.settings.soil_tie_km)
    return unread


def _hashes_under(monitor: Monitor, path: Path) -> list[str]:
    if not path.name or not path.exists():
        return []
    with scratch_folder(monitor.settings.home) as scratch:
        return [
            hash_of(found.path)
            for file in files_under([path])
            for found in unpacked(file, monitor.settings, scratch)
            if found.path
        ]


def _remove_weather(load: Load, file: InputFile, first: date, last: date) -> list[str]:
    """Erase the file's values, and read again whatever else spoke of those stations and days.

    The history alone would not do: it lacks repeats of a value, and values of a lower rank.
    """
    conn, keys = load.conn, input_files.stations_of(load.conn, file.file_key)
    # Positions are kept by year, so their files are read for the whole of each.
    years = date(first.year, 1, 1), date(last.year, 12, 31)
    others = input_files.overlapping(conn, file.file_key, *years)
    joined = [one.file_key for one in others if "hourly" in one.kinds and "hourly" in file.kinds]
    weather.remove_hours(conn, file.file_key)
    weather.erase(conn, file.file_key, joined, keys, first, last)
    stations.remove_weather_positions(conn, keys, first, last)
    stations.remove_fallback_positions(conn, file.file_key)
    ids = stations.ids_of(conn, keys)
    batch: list[WeatherBlock] = []
    unread: list[str] = []
    for other in others:
        is_checked = kinds.checks_climate(other.kinds, other.options)
        for rows in _read_again(load, other, unread):
            rows = rows.of_stations(np.array([name in ids for name in rows.station_ids], bool))
            days = (rows.date >= np.datetime64(first)) & (rows.date <= np.datetime64(last))
            again = Load(conn, load.settings, other.file_key, checks_climate=is_checked)
            batch.append(WeatherBlock(again, other.rank, rows.take(days)))
            if sum(len(rows) + len(rows.station_ids) for *_, rows in batch) > _REPLAY_ROWS:
                store_weather(batch, is_replay=True)
                batch = []
    if batch:
        store_weather(batch, is_replay=True)
    stations.refresh(conn, keys)
    return unread


def _read_again(load: Load, file: InputFile, unread: list[str]) -> Iterator[WeatherRows]:
    try:
        with plain_copy(load.settings.home, file.sha256) as path:
            yield from _blocks(load, file, path)
    except LostCopyError as error:
        raise DroughtOpsError(
            f"{file.file_name} covers the same days and must be read again, but {error}. "
            "Ingest that file again, or restore the archive. Nothing was withdrawn."
        ) from None
    except RefusedFileError as error:
        unread.append(
            f"{file.file_name} (file {file.file_key}) covers the same stations and years, and is "
            f"refused today, so its values there may now be gaps: {error}"
        )


def _blocks(load: Load, file: InputFile, path: Path) -> Iterator[WeatherRows]:
    kind = file.kinds[0] if len(file.kinds) == 1 else None
    options, settings = kinds.options_as_kept(file, load.settings, kind)
    # An earlier version may have taken what today's checks refuse. It stands until it is withdrawn.
    for trust in (options.trust, CHECKS):
        source = Source(path, file.file_name, replace(options, trust=trust), settings)
        # Rows that lay in the future then were refused, and stay so.
        source.today = file.last_date or source.today
        try:
            parts = [part for part in kinds.recognise(source) if not part[0].storage.store]
            for _, block in kinds.blocks_of(parts):
                source.take_problems()
                yield block
            return
        except RefusedFileError:
            if trust is CHECKS:
                raise
