"""The kinds of input, and which of them a file holds."""

from collections.abc import Iterator
from typing import Any

from drought_ops._feeds import native, stations, weather
from drought_ops._feeds.source import RefusedFileError, Source
from drought_ops._feeds.tables import find_tables
from drought_ops._pipeline.inputs import sites
from drought_ops._pipeline.inputs.kind import Kind
from drought_ops._records import HOURLY_RANK

# The first that recognises a file or a table takes it, so the more particular come first.
KINDS = {
    kind.name: kind
    for kind in (
        Kind("native", native.read_native, sniff=native.is_native),
        Kind("hourly", weather.read_hourly, layout=weather.HOURLY, rank=HOURLY_RANK),
        Kind("weather", weather.read_daily, layout=weather.DAILY),
        Kind("stations", stations.read_stations, sites.store, sites.withdraw, stations.STATIONS),
    )
}


def recognise(source: Source) -> list[tuple[Kind, Any]]:
    """Return each part of a file with its kind, as that kind's reader takes it."""
    told = source.options.kind
    kinds = [KINDS[told]] if told else list(KINDS.values())
    for kind in kinds:
        if kind.sniff and kind.sniff(source):
            return [(kind, source)]
    layouts = {kind.name: kind.layout for kind in kinds if kind.layout}
    if not layouts:
        raise RefusedFileError(f"it is not a file of the kind {told}")
    return [(KINDS[name], table) for name, table in find_tables(source, layouts)]


def blocks_of(parts: list[tuple[Kind, Any]]) -> Iterator[tuple[Kind, Any]]:
    for kind, part in parts:
        for block in kind.read(part):
            yield kind, block
