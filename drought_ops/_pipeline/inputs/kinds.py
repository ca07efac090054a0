"""The kinds of input, and which of them a file holds. A new format is entered here."""

import os
import re
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.layouts import find_tables, refuse_unsupported
from drought_ops._feeds.files.source import Options, RefusedFileError, Source, WrongStepError
from drought_ops._feeds.files.tables import Layout, Table
from drought_ops._feeds.formats import (
    farming,
    forecasts,
    gridded,
    native,
    noaa,
    rasters,
    soil,
    study_tables,
    weather,
)
from drought_ops._pipeline.inputs import storage
from drought_ops._pipeline.inputs.storage import Storage
from drought_ops._records import DAILY_RANK, GHCN_RANK, HOURLY_RANK
from drought_ops._settings import Settings
from drought_ops._store.inputs.input_files import InputFile

_SHAPEFILE_MAGIC = b"\0\0\x27\x0a"
_GEOJSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{.*?"type"\s*:\s*"Feature(?:Collection)?"', re.DOTALL)


@dataclass(frozen=True)
class InputKind:
    """One kind of input: how it is recognised, read and stored.

    A table has a `layout`, and `read` gets a Table. Any other file has `sniff`, and `read` gets the
    Source. `read` yields blocks of bounded size. `rank` says which weather gives way to which.
    """

    name: str
    read: Callable[[Any], Iterable[Any]]
    storage: Storage
    layout: Layout | None = None
    sniff: Callable[[Source], bool] | None = None
    rank: int = DAILY_RANK


def _is_boundaries(source: Source) -> bool:
    head = source.head
    is_package = head.startswith(b"SQLite") and head[68:70] == b"GP"
    return is_package or head.startswith(_SHAPEFILE_MAGIC) or bool(_GEOJSON.match(head))


def _read_boundaries(source: Source) -> Iterator[Any]:
    """Read a file of regions. Its reader loads GDAL, and so is imported only now."""
    from drought_ops._feeds.formats.boundaries import read_regions

    if source.head.startswith(_SHAPEFILE_MAGIC):
        raise RefusedFileError("a Shapefile is several files; load it with `regions load`")
    name = Path(source.name)
    try:
        found = read_regions(name, content=source.path.read_bytes())
    except DroughtOpsError as error:
        cause = str(error).removeprefix(str(name)).lstrip(",: ")
        raise RefusedFileError(f"{cause} (`regions load` takes the options)") from None
    for number, reason in found.skipped:
        source.refuse(number, f"feature {number}: {reason}")
    yield found


def _hold_grid(source: Source) -> Iterator[Source]:
    """Yield a grid whole, linked so that it outlasts the scratch folder until it is sampled."""
    home = source.settings.home
    if any(part.parent == home and part.name.startswith(".") for part in source.path.parents):
        link = home / f".held-{uuid.uuid4().hex}"
        os.link(source.path, link)
        weakref.finalize(source, Path.unlink, link, missing_ok=True)
        source.path = link
    yield source


def _grid(name: str, stored: Storage) -> InputKind:
    def sniff(source: Source) -> bool:
        return rasters.grid_format(source.head) is not None and name == (
            source.options.kind or rasters.grid_kind(source.path, source.name)
        )

    return InputKind(name, _hold_grid, stored, sniff=sniff)


# The first that recognises a file or a table takes it, so the more particular come first.
# With the lowest rank, a file's position counts only where no list gives one.
_IN_ORDER = (
    InputKind("native", native.read_native, storage.WEATHER, sniff=native.is_native),
    InputKind(
        "town_forecast",
        forecasts.read_town_forecast,
        storage.FORECASTS,
        sniff=forecasts.is_town_forecast,
    ),
    InputKind(
        gridded.OPEN_METEO_FORECAST,
        gridded.read_open_meteo_forecast,
        storage.FORECASTS,
        sniff=gridded.is_open_meteo_forecast,
    ),
    InputKind(
        gridded.OPEN_METEO,
        gridded.read_open_meteo,
        storage.GRIDDED_WEATHER,
        sniff=gridded.is_open_meteo,
        rank=GHCN_RANK,
    ),
    InputKind(
        "power", gridded.read_power, storage.GRIDDED_WEATHER, sniff=gridded.is_power, rank=GHCN_RANK
    ),
    InputKind("regions", _read_boundaries, storage.REGIONS, sniff=_is_boundaries),
    InputKind("ghcn", noaa.read_ghcn, storage.WEATHER, noaa.GHCN, noaa.is_ghcn, GHCN_RANK),
    InputKind("gsod", noaa.read_gsod, storage.WEATHER, noaa.GSOD, noaa.is_gsod_op, GHCN_RANK),
    InputKind("ismn", soil.read_ismn, storage.SOIL, sniff=soil.is_ismn),
    InputKind(
        "forecast", forecasts.read_forecast_table, storage.FORECASTS, forecasts.FORECAST_TABLE
    ),
    InputKind("soil", soil.read_soil, storage.SOIL, soil.SOIL),
    InputKind("hourly", weather.read_hourly, storage.WEATHER, weather.HOURLY, rank=HOURLY_RANK),
    InputKind("meteostat", weather.read_daily, storage.WEATHER, weather.METEOSTAT, rank=GHCN_RANK),
    InputKind("weather", weather.read_daily, storage.WEATHER, weather.DAILY),
    InputKind("irrigation", farming.read_irrigation, storage.IRRIGATION, farming.IRRIGATION),
    InputKind("irrigation_totals", farming.read_totals, storage.TOTALS, farming.TOTALS),
    InputKind("stages", farming.read_stages, storage.STAGES, farming.STAGES),
    InputKind("yields", study_tables.read_yields, storage.YIELDS, study_tables.YIELDS),
    InputKind("ndvi", study_tables.read_ndvi, storage.NDVI, study_tables.NDVI),
    InputKind(
        "recorded_droughts",
        study_tables.read_recorded_droughts,
        storage.RECORDED_DROUGHTS,
        study_tables.RECORDED_DROUGHTS,
    ),
    _grid("scenario", storage.SCENARIO),
    _grid("ndvi_raster", storage.NDVI_RASTER),
    _grid("irrigation_map", storage.IRRIGATION_MAP),
    InputKind("stations", farming.read_stations, storage.STATIONS, farming.STATIONS),
)
KINDS = {kind.name: kind for kind in _IN_ORDER}


def recognise(source: Source) -> list[tuple[InputKind, Any]]:
    """Return each part of a file with its kind, as that kind's reader takes it."""
    told = source.options.kind
    kinds = [KINDS[told]] if told else list(KINDS.values())
    if told == "weather":  # Its reader would take their inches for millimetres.
        kinds.insert(0, KINDS["gsod"])
    refuse_unsupported(source)
    for kind in kinds:
        if kind.sniff and kind.sniff(source):
            return [(kind, source)]
    layouts = {kind.name: kind.layout for kind in kinds if kind.layout}
    if not layouts:
        raise RefusedFileError(f"it is not a file of the kind {told}")
    return [(KINDS[name], table) for name, table in find_tables(source, layouts)]


def blocks_of(parts: list[tuple[InputKind, Any]]) -> Iterator[tuple[InputKind, Any]]:
    """Yield the blocks of each part. A sheet of monthly or ten-day values costs only itself."""
    refusals: list[RefusedFileError] = []
    for kind, part in parts:
        has_given = False
        try:
            for block in kind.read(part):
                has_given = True
                yield kind, block
        except WrongStepError as error:
            if has_given or not isinstance(part, Table):
                raise
            refusals.append(error)
            if len(refusals) == len(parts):
                raise
            part.source.refuse(part.header_line, f"the sheet is refused: {error}")


def checks_climate(kinds: Sequence[str], options: Mapping[str, Any]) -> bool:
    """Tell whether a file's weather is judged against its stations' climate.

    The V3.0 layout leaves no doubt of what its values are.
    """
    return list(kinds) != ["native"] and "climate" not in options.get("trust", ())


def options_to_keep(source: Source, kinds: list[str]) -> dict[str, Any]:
    """Return all that a later reading needs to give the same rows."""
    options = replace(source.options, kind=None)
    if kinds == ["native"]:
        element = options.element or native.element_in_name(source.name)
        options = Options(element=element, is_unended=options.is_unended)
    given = asdict(options) | {"column_names": source.settings.column_names}
    return {name: value for name, value in given.items() if value}


def options_as_kept(
    file: InputFile, settings: Settings, kind: str | None
) -> tuple[Options, Settings]:
    """Return the options and the column names with which a loaded file was read."""
    given = dict(file.options)
    settings = settings.model_copy(update={"column_names": given.pop("column_names", {})})
    return Options(**given, kind=kind), settings
