"""GHCN-Daily: .dly files, and NOAA's CSV with a row per day or a row per value."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drought_ops._feeds import cells
from drought_ops._feeds.calendar import calendar_days, date_faults
from drought_ops._feeds.codes import checked, decode
from drought_ops._feeds.headers import by_name, synonyms
from drought_ops._feeds.source import RefusedFileError, Source
from drought_ops._feeds.tables import Layout, Table
from drought_ops._feeds.text import head_text, line_blocks
from drought_ops._feeds.weather import positions_in
from drought_ops._records import WeatherRows

_ELEMENTS = {"PRCP": "precip", "TMAX": "tmax", "TMIN": "tmin", "TAVG": "tmean", "AWND": "wind"}
_ID = r"[A-Z]{2}[A-Z\d]\d{3}[A-Z\d]{5}"
_DLY = re.compile(rf"({_ID})(\d{{4}})(\d\d)([A-Z][A-Z\d*]{{3}})((?:[ \d-]{{4}}\d[^,]{{3}}){{31}})")
_LONG = re.compile(rf"({_ID}),(\d{{4}})(\d\d)(\d\d),(\w{{4}}),(-?\d{{1,6}}),([^,]?),([^,]?)(,.*)?")
_COLUMNS = ["line", "id", "year", "month", "day", "element", "value", "measure", "quality"]
_VOIDED = 2  # CMA's flag for a wrong value.


def is_ghcn(source: Source) -> bool:
    lines = head_text(source, 4000).splitlines()[:5]
    return any(_DLY.fullmatch(line.rstrip().ljust(269)) or _LONG.fullmatch(line) for line in lines)


def _has_ghcn_ids(table: Table) -> bool:
    ids = table.sample("station_id") if "station_id" in table else []
    has_values = any(name in table for name in _ELEMENTS)
    return table.has_dates and has_values and any(re.fullmatch(_ID, text.upper()) for text in ids)


BY_DAY = Layout(
    by_name(
        synonyms(
            dict.fromkeys([*_ELEMENTS, *(f"{name}_ATTRIBUTES" for name in _ELEMENTS)], "")
            | {"lat": "latitude", "lon": "longitude", "elevation_m": "elevation"}
        )
    ),
    _has_ghcn_ids,
)


def read_ghcn(part: Source | Table) -> Iterator[WeatherRows]:
    return _read_lines(part) if isinstance(part, Source) else _read_by_day(part)


def _read_lines(source: Source) -> Iterator[WeatherRows]:
    source.understood["units"] = "tenths"
    for first, lines in line_blocks(source):
        found: list[tuple[Any, ...]] = []
        for number, line in enumerate(lines, first):
            if month := _DLY.fullmatch(line.rstrip().ljust(269)):
                if month[4] in _ELEMENTS:
                    found += _days_of(source, number, month)
            elif day := _LONG.fullmatch(line.strip()):
                if day[5] in _ELEMENTS:
                    found.append((number, *day.groups()[:8]))
            elif line.strip() and not line.upper().startswith("ID,"):
                source.refuse(number, "it is not a line of GHCN-Daily")
        yield _rows(source, pd.DataFrame(found, columns=_COLUMNS))


def _days_of(source: Source, number: int, month: re.Match[str]) -> list[tuple[Any, ...]]:
    station, year, mon, element, text = month.groups()
    try:
        return [
            (number, station, year, mon, at // 8 + 1, element, int(value), *text[at + 5 : at + 7])
            for at in range(0, len(text), 8)
            if (value := text[at : at + 5]) != "-9999"
        ]
    except ValueError:
        source.refuse(number, "a value is not a number")
        return []


def _rows(source: Source, found: pd.DataFrame) -> WeatherRows:
    """Make a row of each value; `checked` then joins those of one day."""
    date = calendar_days(*(found[name].to_numpy().astype(int) for name in ("year", "month", "day")))
    ok = np.ones(len(found), bool)
    for bad, reason in [(np.isnat(date), "is no day"), *date_faults(date, source.today)]:
        source.refuse_each(found["line"][bad], f"the date {reason}")
        ok &= ~bad
    found = found[ok]
    station, ids = pd.factorize(found["id"])
    lines, flags = found["line"].to_numpy(np.int64), np.zeros(len(found), np.int32)
    raw, quality = _flagged(
        found["value"].to_numpy().astype(float), found["measure"], found["quality"]
    )
    values = {
        element: decode(
            source, element, np.where(mine, raw, np.nan), quality, lines, flags, in_tenths=True
        )
        for name, element in _ELEMENTS.items()
        if (mine := (found["element"] == name).to_numpy()).any()
    }
    rows = WeatherRows(
        [cells.station_id(text) for text in ids], station, date[ok], lines, values, flags
    )
    return checked(source, checked(source, rows))  # Only once joined has a day both tmin and tmax.


def _flagged(raw: Any, measure: Any, quality: Any) -> tuple[Any, Any]:
    """T is a trace. P is a missing day that NOAA presumes dry; to us it is missing."""
    raw = np.where(measure == "T", cells.TRACE_CODE, np.where(measure == "P", np.nan, raw))
    return raw, np.where(np.isin(quality, ("", " ")), 0, _VOIDED)


def _read_by_day(table: Table) -> Iterator[WeatherRows]:
    source, units = table.source, table.source.options.units
    source.understood["units"] = units or "tenths"
    for block in table.blocks():
        ids, date = block.station_ids(), block.dates()
        ok = block.ok
        station, names = pd.factorize(ids[ok])
        lines, flags, values = block.lines[ok], np.zeros(len(station), np.int32), {}
        for name in (name for name in _ELEMENTS if name in table):
            raw = block.numbers(name, row=False, coded=True)
            # NOAA's order form also writes this layout, in millimetres or in inches.
            if units is None and ((raw % 1 > 0).any() or f"{name}_ATTRIBUTES" not in table):
                raise RefusedFileError(
                    "this GHCN export may be in tenths, metric units or inches; use --units tenths "
                    "or, for metric, --units physical"
                )
            codes, texts = block.distinct(f"{name}_ATTRIBUTES")
            notes = np.array([(text + ",").split(",")[:2] for text in texts])[codes]
            raw, quality = _flagged(raw[ok], notes[ok, 0], notes[ok, 1])
            values[_ELEMENTS[name]] = decode(
                source, _ELEMENTS[name], raw, quality, lines, flags, in_tenths=units != "physical"
            )
        rows = WeatherRows(list(names), station, date[ok], lines, values, flags)
        positions = positions_in(block, "decimal", rows, False) if "lat" in table else None
        yield replace(checked(source, rows), positions=positions)
