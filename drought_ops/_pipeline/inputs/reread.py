"""Read the archive again with today's readers, and list or mend what differs."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, replace
from itertools import chain
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from drought_ops._clock import BEIJING
from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.source import Options
from drought_ops._feeds.files.unpack import Unpacked
from drought_ops._pipeline.inputs.archive import LostCopyError, archived_path, plain_copy
from drought_ops._pipeline.inputs.ingest import FileReport, Loader, Piece, read_file
from drought_ops._pipeline.inputs.kinds import KINDS, options_as_kept
from drought_ops._pipeline.inputs.storage import Load
from drought_ops._pipeline.inputs.weather import screen
from drought_ops._pipeline.inputs.withdraw import remove_file
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._records import WeatherRows
from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._store.inputs import input_files, marks, stations, weather
from drought_ops._store.inputs.input_files import InputFile

_EXAMPLES = 5
_OPTIONS = {"column_names", *(one.name for one in fields(Options))}


@dataclass
class FileDifference:
    """How a file reads today. The counts are of weather values, and for other kinds of rows."""

    file_id: int
    name: str
    archived: Path
    kind: str
    kind_now: str = ""
    added: int = 0
    changed: int = 0
    removed: int = 0
    examples: list[str] = field(default_factory=list)
    refusal: str | None = None  # Such a file is never mended: only its owner can say what it holds.
    is_mended: bool = False


@dataclass
class Reread:
    files_read: int = 0
    not_read: int = 0  # Forecasts, boundaries, and what other commands than `ingest` loaded.
    differences: list[FileDifference] = field(default_factory=list)


def reread(monitor: Monitor, wanted: Sequence[str] = (), *, mend: bool = False) -> Reread:
    """Try each file in a transaction of its own, which is kept only with `mend`."""
    result = Reread()
    with recorded(monitor, "reread") if mend else nullcontext():
        for key in track(_chosen(monitor, wanted), "Reading again"):
            with monitor.db.connect() as conn:
                marks.lock_inputs(conn)
                file = input_files.describe(conn, key)
                if file.status != "loaded" or not _is_readable(file):
                    result.not_read += 1
                    continue
                result.files_read += 1
                if found := _try(Load(conn, monitor.settings, key), file, mend=mend):
                    result.differences.append(found)
                    if mend and not found.refusal:
                        conn.commit()
                        found.is_mended = True
        if mend:
            screen(monitor)
    return result


def _chosen(monitor: Monitor, wanted: Sequence[str]) -> list[int]:
    with monitor.db.begin() as conn:
        found = [] if wanted else input_files.loaded_files(conn)
        for name in wanted:
            if not (named := input_files.find_loaded(conn, name, [])):
                raise DroughtOpsError(f"No loaded file is known as {name}. See drought.input_file.")
            found += named
    return sorted({file.file_key for file in found})


def _is_readable(file: InputFile) -> bool:
    # An old forecast has lost members on purpose, which would come back.
    skipped = {"regions", *(kind for kind in KINDS if "forecast" in kind)}
    is_ours = set(file.kinds) <= KINDS.keys() - skipped
    return bool(file.sha256) and is_ours and file.options.keys() <= _OPTIONS


def _try(load: Load, file: InputFile, *, mend: bool) -> FileDifference | None:
    path = archived_path(load.settings.home, file.sha256)
    found = FileDifference(file.file_key, file.file_name, path, ", ".join(file.kinds))
    try:
        with plain_copy(load.settings.home, file.sha256) as path:
            return _compare(load, file, path, found, mend=mend)
    except LostCopyError:
        return replace(found, refusal="its copy in the archive is gone or damaged; ingest it again")


def _compare(
    load: Load, file: InputFile, path: Path, found: FileDifference, *, mend: bool
) -> FileDifference | None:
    """Load a file over what it gave before, and return what differs, if anything does."""
    conn, unread = load.conn, []
    try:
        before = weather.count_owned(conn, file)
        # Laying the file over itself is quick, and is enough unless something must be taken away.
        with conn.begin_nested() as trial:
            report, seen = _load(load, file, path)
            after = weather.count_owned(conn, input_files.describe(conn, file.file_key))
            has_others = any(KINDS[kind].storage.store for kind in file.kinds)
            lost_rows = max(report.refused - file.rows_refused, 0) if has_others else 0
            is_other_kind = report.kind != found.kind
            is_stale = is_other_kind or seen < after
            is_stale |= has_others and bool(lost_rows or report.added or report.changed)
            if is_stale := is_stale and (is_other_kind or not report.refusal):
                trial.rollback()
        if has_others:
            found.added, found.changed, found.removed = report.added, report.changed, lost_rows
        if is_stale and (mend or file.first_date or is_other_kind):
            unread = remove_file(load)
            report, _ = _load(load, file, path)
    except DroughtOpsError as error:
        return replace(found, refusal=str(error))
    found.kind_now = report.kind
    if report.refusal:
        return replace(found, added=0, changed=0, removed=0, refusal=report.refusal)
    _count_weather(conn, found, before)
    found.examples += [] if found.examples else report.first_refused[:_EXAMPLES]
    found.examples += unread
    return found if is_stale or found.added or found.changed or found.removed else None


def _count_weather(conn: Connection, found: FileDifference, before: int) -> None:
    file = input_files.describe(conn, found.file_id)
    found.added += weather.count_owned(conn, file) - before
    if examples := weather.differences(conn, file, _EXAMPLES):
        found.added -= examples[0].gained
        found.changed += examples[0].changed
        found.removed += examples[0].removed
    found.added = max(found.added, 0)
    found.examples = [
        f"{one.station_id} {one.date} {one.element}: {one.was:g} becomes "
        + ("missing" if one.now is None else f"{one.now:g}")
        for one in examples
    ]


def _load(load: Load, file: InputFile, path: Path) -> tuple[FileReport, int]:
    """Load the file under its old number. Return too how many values in use it gave this time."""
    conn, pieces = load.conn, _pieces(load.settings, file, path)
    first = next(pieces)
    if first.block is None and first.refusal:
        report = FileReport(file.file_name, path, file.file_key, "", True, {})
        return replace(report, refusal=first.refusal), 0
    input_files.restate(conn, file.file_key, first.file.kinds, first.file.rank, first.file.options)
    loader, seen = Loader(load.settings, is_dry_run=True), 0
    for piece in chain([first], pieces):
        loader.write(conn, [piece])
        if isinstance(rows := piece.block, WeatherRows) and len(rows):
            known = stations.keys_of(conn, rows.station_ids)
            keys = np.array([known[name] for name in rows.station_ids], np.int32)[rows.station]
            seen += weather.count_held(conn, weather.KeyedRows(file.file_key, 0, keys, rows))
    if loader.reports[0].file_id != file.file_key:
        raise DroughtOpsError(f"it now reads as file {loader.reports[0].file_id}, which is loaded")
    return loader.reports[0], seen


def _pieces(settings: Settings, file: InputFile, path: Path) -> Iterator[Piece]:
    # The general reader of weather once took layouts that now have their own.
    kind = file.kinds[0] if len(file.kinds) == 1 and file.kinds != ["weather"] else None
    received = np.datetime64(file.received_at.astimezone(BEIJING).date())
    options, settings = options_as_kept(file, settings, kind)
    found = Unpacked(options.file_name or file.file_name, path, path)
    for piece in read_file(found, options, settings):
        if isinstance(piece.block, WeatherRows):  # Days that lay in the future then stay refused.
            yield replace(piece, block=piece.block.take(piece.block.date <= received))
        else:
            yield piece
