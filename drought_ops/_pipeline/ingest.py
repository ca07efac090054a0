"""Load files, folders and archives of any supported kind."""

import codecs
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from drought_ops._errors import UsageError
from drought_ops._feeds import cells
from drought_ops._feeds.native import GROUPS
from drought_ops._feeds.source import Options
from drought_ops._feeds.unpack import files_under
from drought_ops._pipeline.inputs.loader import FileReport, Loader
from drought_ops._pipeline.inputs.reading import ahead, read_batches
from drought_ops._pipeline.inputs.registry import KINDS
from drought_ops._pipeline.inputs.screening import screen
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._store import input_files


@dataclass(frozen=True)
class Ingested:
    files: list[FileReport]
    waiting_stations: list[str]
    is_dry_run: bool = False
    unfinished: list[Path] = field(default_factory=list)  # Left in the inbox.

    @property
    def refused_files(self) -> list[FileReport]:
        return [file for file in self.files if file.refusal]


def ingest(
    monitor: Monitor, paths: Iterable[Path | str], *, dry_run: bool = False, **options: Any
) -> Ingested:
    """Load the files in the order given. A refused file is reported, not raised.

    `options` are the fields of `Options`. A dry run does the same work and rolls it back.
    """
    given = _checked(Options(**options))
    files = files_under(map(Path, paths))
    loader = Loader(monitor.settings, is_dry_run=dry_run)
    stream = ahead(read_batches(files, given, monitor.settings, keep=not dry_run), 1)
    if dry_run:
        with closing(stream), monitor.db.connect() as conn:
            for batch in stream:
                loader.write(conn, batch)
            return Ingested(loader.reports, input_files.waiting_stations(conn), is_dry_run=True)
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
        return Ingested(loader.reports, input_files.waiting_stations(conn))


def _checked(options: Options) -> Options:
    if options.kind is not None and options.kind not in KINDS:
        raise UsageError(f"--kind must be one of {', '.join(KINDS)}")
    if options.element is not None and options.element.upper() not in GROUPS:
        raise UsageError(f"--element must be one of {', '.join(GROUPS)}")
    try:
        b"a".decode(codecs.lookup(options.encoding or "utf-8").name, "replace")
    except LookupError:
        raise UsageError(f"--encoding {options.encoding} is not a known encoding") from None
    try:
        station = options.station and cells.station_id(cells.clean(options.station))
    except ValueError as error:
        raise UsageError(f"--station {error}") from None
    return replace(options, station=station, element=options.element and options.element.upper())
