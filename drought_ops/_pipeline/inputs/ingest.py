"""Load files, folders and archives of any supported kind.

Files are archived and read into blocks by one thread, while another writes the blocks to the store,
a bounded batch to a transaction.
"""

import codecs
import uuid
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._feeds.files import cells
from drought_ops._feeds.files.source import CHECKS, Options, Source, month_in_name, printable
from drought_ops._feeds.files.unpack import Unpacked, by_month, files_under, unpacked
from drought_ops._feeds.formats.native import GROUPS
from drought_ops._feeds.formats.soil import MEASURES
from drought_ops._feeds.formats.weather import is_element
from drought_ops._pipeline.inputs import archive, kinds
from drought_ops._pipeline.inputs.kinds import KINDS, InputKind
from drought_ops._pipeline.inputs.storage import Load
from drought_ops._pipeline.inputs.weather import WeatherBlock, climate_fault, screen, store_weather
from drought_ops._pipeline.inputs.withdraw import remove_file
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._records import DAILY_RANK, NO_VALUE, Counts, Problem, WeatherRows
from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._store.inputs import input_files, marks, stations
from drought_ops._store.inputs.screening import Written

T = TypeVar("T")

_NO_VALUES = "it holds no value. If that is as it should be, add --trust empty"
_PROBLEMS_SHOWN = 10
_BATCH_ROWS = 1_100_000  # With its other elements, ten months of the national network.
_BATCH_PIECES = 1_000


@dataclass
class FileReport:
    """What became of a file.

    `refused` counts rows and single values; `refusal` is why the whole file was refused.
    """

    name: str
    path: Path
    file_id: int
    kind: str
    is_repeat: bool
    understood: dict[str, str]
    added: int = 0
    changed: int = 0
    unchanged: int = 0
    empty: int = 0
    refused: int = 0
    first_refused: list[str] = field(default_factory=list)
    refusal: str | None = None


@dataclass(frozen=True)
class Ingested:
    files: list[FileReport]
    waiting_stations: list[str]
    is_dry_run: bool = False
    unfinished: list[Path] = field(default_factory=list)  # Left in the inbox.
    unused_totals: list[str] = field(default_factory=list)  # Stations that have no schedule.

    @property
    def refused_files(self) -> list[FileReport]:
        return [file for file in self.files if file.refusal]


@dataclass(eq=False)
class Arrival:
    """What is known about a file before it is stored."""

    name: str
    origin: Path
    sha256: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    kinds: list[str] = field(default_factory=list)
    rank: int = DAILY_RANK
    understood: dict[str, str] = field(default_factory=dict)
    is_reply: bool = False


@dataclass(frozen=True)
class Piece:
    """A block of a file. The last piece of each has no block, and perhaps the file's refusal."""

    file: Arrival
    problems: list[Problem]
    kind: InputKind | None = None
    block: Any = None
    refusal: str | None = None


def ingest(
    monitor: Monitor, paths: Iterable[Path | str], *, dry_run: bool = False, **options: Any
) -> Ingested:
    """Load the files in the order given. A refused file is reported, not raised.

    `options` are the fields of `Options`. A dry run does the same work and rolls it back.
    """
    given = _checked(Options(**options))
    files = files_under(map(Path, paths))
    loader = Loader(monitor.settings, is_dry_run=dry_run)
    pieces = _read_files(files, given, monitor.settings, keep=not dry_run)
    stream = _ahead(_batches(pieces) if dry_run else _flushed(monitor.settings, _batches(pieces)))
    if dry_run:
        with closing(stream), monitor.db.connect() as conn:
            for batch in stream:
                loader.write(conn, batch)
            return _report(conn, loader)
    with recorded(monitor, "ingest"), closing(stream), ThreadPoolExecutor(1) as pool:
        # Three stages run at once: the next batch is read, this one written, the last screened.
        screened = pool.submit(lambda: None)
        for batch in stream:
            with monitor.db.begin() as conn:
                loader.write(conn, batch)
            if loader.written:
                screened.result()
                screened = pool.submit(screen, monitor, loader.written)
        screened.result()
        screen(monitor)
    with monitor.db.begin() as conn:
        return _report(conn, loader)


def _checked(options: Options) -> Options:
    if options.kind is not None and options.kind not in KINDS:
        raise UsageError(f"--kind must be one of {', '.join(KINDS)}")
    element = options.element
    if element and element.upper() in GROUPS:
        element = element.upper()
    elif element and not (is_element(element) or element in MEASURES or "yield" in element):
        raise UsageError(
            f"--element must be one of {', '.join(GROUPS)}, or a column's name such as precip_mm"
        )
    trust = sorted({word.strip() for given in options.trust or () for word in given.split(",")})
    if not set(trust) <= set(CHECKS):
        raise UsageError(f"--trust must be one of {', '.join(CHECKS)}")
    pairs = list(options.map or ())
    if any("=" not in pair for pair in pairs):
        raise UsageError('--map is written HEADER=NAME, as in --map "RR=precip_mm"')
    try:
        b"a".decode(codecs.lookup(options.encoding or "utf-8").name, "replace")
    except LookupError:
        raise UsageError(f"--encoding {options.encoding} is not a known encoding") from None
    try:
        station = options.station and cells.station_id(cells.clean(options.station))
    except ValueError as error:
        raise UsageError(f"--station {error}") from None
    return replace(options, station=station, element=element, trust=trust, map=pairs)


class Loader:
    """Writes pieces of files to the store, and keeps a report of each file."""

    def __init__(self, settings: Settings, *, is_dry_run: bool) -> None:
        self.settings, self.is_dry_run = settings, is_dry_run
        self.reports: list[FileReport] = []
        self.written: Written | None = None  # The latest weather, for its screening.
        self._open: dict[Arrival, FileReport] = {}  # The files that have pieces to come.

    def write(self, conn: Connection, batch: list[Piece]) -> None:
        marks.lock_inputs(conn)
        self.written = None
        for report in self._open.values():
            if input_files.is_withdrawn(conn, report.file_id):
                report.refusal = "it was withdrawn while it was being loaded"
        for in_bulk, group in groupby(batch, _is_weather_or_end):
            pieces = list(group)
            if in_bulk:
                self._write_weather(conn, pieces)
            for piece in () if in_bulk else pieces:
                self._write_other(conn, piece)
        stations.tie_soil_sites(conn, self.settings.soil_tie_km)

    def _write_weather(self, conn: Connection, pieces: list[Piece]) -> None:
        loads = [(self._load(conn, piece), piece) for piece in pieces]
        blocks = [(load, piece) for load, piece in loads if piece.block is not None]
        for load, piece in blocks:
            report = self._open[piece.file]
            if load.checks_climate and not piece.file.is_reply and not report.refusal:
                report.refusal = climate_fault(conn, piece.block)
        if blocks := [pair for pair in blocks if not self._open[pair[1].file].refusal]:
            counts, self.written = store_weather(
                [WeatherBlock(load, piece.file.rank, piece.block) for load, piece in blocks]
            )
            for (_, piece), count in zip(blocks, counts, strict=True):
                self._count(piece, count)
        for load, piece in loads:
            self._close(load, piece)

    def _write_other(self, conn: Connection, piece: Piece) -> None:
        load, report = self._load(conn, piece), self._open[piece.file]
        if piece.kind and piece.kind.storage.store and not report.refusal:
            try:
                with conn.begin_nested():
                    if not isinstance(piece.block, Sized) or len(piece.block):
                        self._count(piece, piece.kind.storage.store(load, piece.block))
            except DroughtOpsError as error:
                report.refusal = str(error)
        self._close(load, piece)

    def _load(self, conn: Connection, piece: Piece) -> Load:
        """Register a piece's file if it is new, and return the context for storing the piece."""
        file = piece.file
        if file not in self._open:
            key, is_repeat = input_files.register(
                conn, file.name, file.sha256, file.options, file.kinds, file.rank
            )
            kind = ", ".join(file.kinds)
            report = FileReport(file.name, file.origin, key, kind, is_repeat, file.understood)
            self._open[file] = report
            self.reports.append(report)
        key, is_checked = self._open[file].file_id, kinds.checks_climate(file.kinds, file.options)
        return Load(conn, self.settings, key, list(piece.problems), checks_climate=is_checked)

    def _count(self, piece: Piece, counts: Counts) -> None:
        report = self._open[piece.file]
        report.added += counts.added
        report.changed += counts.changed
        report.unchanged += counts.unchanged
        report.empty += counts.empty

    def _close(self, load: Load, piece: Piece) -> None:
        """Record a piece's refused rows and, after the last piece, the file's outcome."""
        report = self._open[piece.file]
        problems: list[Problem] = sorted(load.problems)
        input_files.reject_rows(load.conn, load.file_key, problems)
        report.refused += len(problems)
        shown = problems[: _PROBLEMS_SHOWN - len(report.first_refused)]
        report.first_refused += [f"line {line}: {reason}" for line, reason in shown]
        if piece.block is not None:
            return
        del self._open[piece.file]
        stored = report.added + report.changed + report.unchanged + report.empty
        report.refusal = report.refusal or piece.refusal
        if report.refused and (report.refusal == _NO_VALUES or not (stored or report.refusal)):
            report.refusal = f"no row could be used; {report.first_refused[0]}"
        if report.refusal and report.is_repeat:  # What it gave before stands until it is withdrawn.
            return
        if report.refusal and stored:
            if not self.is_dry_run:  # Which has no archive to replay from.
                report.refusal = ". ".join([report.refusal, *remove_file(load)])
            report.added = report.changed = report.unchanged = report.empty = 0
        counts = (report.added, report.changed, report.unchanged, report.refused)
        input_files.finish(load.conn, load.file_key, counts, report.refusal)


def _report(conn: Connection, loader: Loader) -> Ingested:
    has_bearing = any(file.kind in ("irrigation_totals", "stations") for file in loader.reports)
    waiting = input_files.waiting_stations(conn)
    unused = input_files.unused_totals(conn) if has_bearing else []
    return Ingested(loader.reports, waiting, loader.is_dry_run, unused_totals=unused)


def _is_weather_or_end(piece: Piece) -> bool:
    return piece.block is None or isinstance(piece.block, WeatherRows)


def read_file(
    found: Unpacked, options: Options, settings: Settings, sha256: str | None = None
) -> Iterator[Piece]:
    """Yield one plain file's pieces. Whatever goes wrong is its refusal, and is not raised."""
    file = Arrival(found.name, found.origin)
    if found.path is None:
        yield Piece(file, [], refusal=printable(found.refusal or ""))
        return
    source = Source(found.path, found.name, options, settings, understood=file.understood)
    refusal = None
    file.sha256 = sha256 or archive.hash_of(found.path)
    try:
        parts = kinds.recognise(source)
        file.kinds = sorted({kind.name for kind, _ in parts})
        file.rank = min((kind.rank for kind, _ in parts), default=DAILY_RANK)
        file.options = kinds.options_to_keep(source, file.kinds)
        file.is_reply = source.is_reply
        # The service and the V3.0 archive do send days and months on which nothing was observed.
        may_be_empty = file.is_reply or file.kinds == ["native"] or source.trusts("empty")
        is_empty = bool(parts) and not may_be_empty
        for kind, block in kinds.blocks_of(parts):
            if source.is_name_used:
                file.options["file_name"] = source.name
            is_empty = is_empty and not _has_values(block)
            yield Piece(file, source.take_problems(), kind, block)
        refusal = _NO_VALUES if is_empty else None
    except DroughtOpsError as error:
        refusal = str(error)
    except Exception as error:  # A fault of a reader must not cost the other files.
        refusal = f"it could not be read ({type(error).__name__}: {error})"
    yield Piece(file, source.take_problems(), refusal=refusal and printable(refusal))


def _batches(pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
    """Yield as many pieces as one transaction should take."""
    batch: list[Piece] = []
    rows, month = 0, None
    for piece in pieces:
        # A month's other elements are worth waiting for: they go into the same rows.
        continues = piece.block is None or (month and month == month_in_name(piece.file.name))
        if max(rows / _BATCH_ROWS, len(batch) / _BATCH_PIECES) > (2 if continues else 1):
            yield batch
            batch, rows = [], 0
        batch.append(piece)
        rows += len(piece.problems)
        if isinstance(piece.block, WeatherRows):
            rows += len(piece.block) // (10 if continues else 1)
        elif piece.block is not None:
            rows += 3 * len(piece.block) if isinstance(piece.block, Sized) else _BATCH_ROWS
        month = month_in_name(piece.file.name)
    if batch:
        yield batch


def _flushed(settings: Settings, batches: Iterable[list[Piece]]) -> Iterator[list[Piece]]:
    for batch in batches:
        archive.flush(settings.home, {piece.file.sha256 for piece in batch if piece.file.sha256})
        yield batch


def _read_files(
    paths: Sequence[Path], options: Options, settings: Settings, *, keep: bool
) -> Iterator[Piece]:
    ordered = track(by_month(paths, lambda path: path.name), "Loading")
    with archive.scratch_folder(settings.home) as scratch:
        if not keep:
            for found in (one for path in ordered for one in unpacked(path, settings, scratch)):
                yield from read_file(found, options, settings)
            return
        # The next file is compressed while this one is read.
        with closing(_ahead(_archived(ordered, settings, scratch))) as copies:
            for found, sha256, for_reader in copies:
                yield from read_file(found, options, settings, sha256)
                for_reader.unlink(missing_ok=True)


def _archived(
    paths: Iterable[Path], settings: Settings, scratch: Path
) -> Iterator[tuple[Unpacked, str | None, Path]]:
    """Yield each file as a copy that nobody else can change, its hash, and what to delete after."""
    for path in paths:
        was_packed = False
        for found in unpacked(path, settings, scratch):
            was_packed = was_packed or found.path not in (None, path)
            for_reader, sha256, copy = scratch / uuid.uuid4().hex, None, found
            if found.path:
                try:
                    sha256 = archive.keep(settings.home, found.path, for_reader)
                    copy = replace(found, path=for_reader)
                    if not for_reader.exists():
                        copy = replace(found, path=archive.archived_path(settings.home, sha256))
                except DroughtOpsError as error:
                    copy = replace(found, path=None, refusal=str(error))
            yield copy, sha256, for_reader
        if was_packed:
            with suppress(DroughtOpsError):  # If it has changed, its members are what counts.
                archive.flush(settings.home, [archive.keep(settings.home, path)])


def _ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """Yield `items`, while another thread produces the next two."""
    pool = ThreadPoolExecutor(1)
    try:
        coming = deque(pool.submit(next, items, None) for _ in range(2))
        while (item := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, items, None))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)


def _has_values(block: Any) -> bool:
    if isinstance(block, WeatherRows):
        # A flag that takes an earlier value out is news too.
        known = (bool((column != NO_VALUE).any()) for column in block.values.values())
        return bool(block.flags.any()) or any(known)
    return not isinstance(block, Sized) or len(block) > 0
