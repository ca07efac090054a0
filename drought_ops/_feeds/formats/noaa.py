"""NOAA's daily files: GHCN-Daily, and the Global Surface Summary of the Day."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.headers import by_name
from drought_ops._feeds.files.layouts import table_of
from drought_ops._feeds.files.positions import positions_in
from drought_ops._feeds.files.sheets import NumberedRow, Sheet
from drought_ops._feeds.files.source import RefusedFileError, Source
from drought_ops._feeds.files.tables import Layout, RowBlock, Table
from drought_ops._feeds.files.units import IMPERIAL, SAME, TENTHS, UnitScale, scale_of
from drought_ops._feeds.formats import weather
from drought_ops._feeds.weather_checks import check_climate, check_days, check_range
from drought_ops._feeds.weather_values import FLAG_WRONG, add_element, checked, impossible_fills
from drought_ops._records import ELEMENTS, WeatherRows

_PLACE = {"lat": "latitude", "lon": "longitude", "elevation_m": "elevation"}

# GHCN-Daily: .dly files, and CSV with a row per day or a row per value

_GHCN_ELEMENTS = {"PRCP": "precip", "TMAX": "tmax", "TMIN": "tmin", "TAVG": "tmean", "AWND": "wind"}
_GHCN_ID = r"[A-Z]{2}[A-Z\d]\d{3}[A-Z\d]{5}"
_DLY = re.compile(
    rf"({_GHCN_ID})(\d{{4}})(\d\d)([A-Z][A-Z\d*]{{3}})((?:[ \d-]{{4}}\d[^,]{{3}}){{31}})"
)
_LONG = re.compile(
    rf"({_GHCN_ID}),(\d{{4}})(\d\d)(\d\d),(\w{{4}}),(-?\d{{1,6}}),([^,]?),([^,]?)(,.*)?"
)
_VALUE_COLUMNS = ["line", "id", "year", "month", "day", "element", "value", "measure", "quality"]


def is_ghcn(source: Source) -> bool:
    lines = source.head_text(4000).splitlines()[:5]
    return any(_DLY.fullmatch(line.rstrip().ljust(269)) or _LONG.fullmatch(line) for line in lines)


def _has_ghcn_ids(table: Table) -> bool:
    if not (table.has_dates and table.has_any(*_GHCN_ELEMENTS)):
        return False
    return any(re.fullmatch(_GHCN_ID, text.upper()) for text in table.sample("station_id"))


_GHCN_COLUMNS = [*_GHCN_ELEMENTS, *(f"{name}_ATTRIBUTES" for name in _GHCN_ELEMENTS)]
GHCN = Layout(by_name(dict.fromkeys(_GHCN_COLUMNS, "") | _PLACE), _has_ghcn_ids)


def read_ghcn(part: Source | Table) -> Iterator[WeatherRows]:
    return _read_lines(part) if isinstance(part, Source) else _read_by_day(part)


def _read_lines(source: Source) -> Iterator[WeatherRows]:
    source.understood["units"] = "tenths"
    for first, lines in source.line_blocks():
        found: list[tuple[Any, ...]] = []
        for number, line in enumerate(lines, first):
            if month := _DLY.fullmatch(line.rstrip().ljust(269)):
                if month[4] in _GHCN_ELEMENTS:
                    found += _days_of(source, number, month)
            elif day := _LONG.fullmatch(line.strip()):
                if day[5] in _GHCN_ELEMENTS:
                    found.append((number, *day.groups()[:8]))
            elif line.strip() and not line.upper().startswith("ID,"):
                source.refuse(number, "it is not a line of GHCN-Daily")
        yield _rows(source, pd.DataFrame(found, columns=_VALUE_COLUMNS))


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
    date = cells.calendar_days(*found[["year", "month", "day"]].to_numpy().astype(int).T)
    lines = found["line"].to_numpy(np.int64)
    no_day = np.isnat(date), "the date is no day"
    ok = source.refuse_faulty(lines, [no_day, *cells.date_faults(date, source.today)])
    found = found[ok]
    station, ids = pd.factorize(found["id"])
    rows = WeatherRows.blank(list(map(cells.station_id, ids)), station, date[ok], lines[ok])
    given = found["value"].to_numpy().astype(float)
    raw, quality = _flagged(given, found["measure"], found["quality"])
    for name, element in _GHCN_ELEMENTS.items():
        if (mine := (found["element"] == name).to_numpy()).any():
            add_element(source, rows, element, np.where(mine, raw, np.nan), quality, in_tenths=True)
    return checked(source, checked(source, rows))  # Only once joined has a day both tmin and tmax.


def _flagged(raw: Any, measure: Any, quality: Any) -> tuple[Any, Any]:
    """Return values and quality in CMA's codes.

    T is a trace. P is a missing day that NOAA presumes dry; to us it is missing.
    """
    raw = np.where(measure == "T", cells.TRACE_CODE, np.where(measure == "P", np.nan, raw))
    return raw, np.where(np.isin(quality, ("", " ")), 0, FLAG_WRONG)


def _read_by_day(table: Table) -> Iterator[WeatherRows]:
    source, units = table.source, table.source.options.units
    source.understood["units"] = units or "tenths"
    for block in table.blocks():
        ids, date = block.station_ids(), block.dates()
        ok = block.ok
        check_days(table, date[ok])
        _check_units(block)
        station, names = pd.factorize(ids[ok])
        rows = WeatherRows.blank(list(names), station, date[ok], block.lines[ok])
        for name, element in _GHCN_ELEMENTS.items():
            if name not in table:
                continue
            raw, scale = block.numbers(name, row=False), _scale(table, name)
            in_tenths = scale == TENTHS
            raw[np.isin(raw, list(impossible_fills(raw, element, scale)))] = np.nan
            raw = raw if in_tenths else raw * scale[0] + scale[1]
            codes, texts = block.distinct(f"{name}_ATTRIBUTES")
            notes = np.array([(text + ",").split(",")[:2] for text in texts])[codes]
            raw, quality = _flagged(raw[ok], notes[ok, 0], notes[ok, 1])
            refused = add_element(source, rows, element, raw, quality, in_tenths=in_tenths)
            check_range(table, name, rows.values[element], refused)
        positions = positions_in(block, "decimal", rows, False) if "lat" in table else None
        check_climate(table, rows := checked(source, rows))
        yield replace(rows, positions=positions)


def _scale(table: Table, name: str) -> UnitScale:
    quantity, units = ELEMENTS[_GHCN_ELEMENTS[name]].quantity, table.source.options.units
    unit = table.header(name).unit or (IMPERIAL[quantity] if units == "imperial" else "")
    if not unit:
        return SAME if units == "physical" else TENTHS
    if (scale := scale_of(quantity, unit)) is None:
        raise RefusedFileError(
            f"the unit of column {table.header(name).text} is not known; give it with "
            f'--map "{name}={name} (UNIT)"'
        )
    return scale


def _check_units(block: RowBlock) -> None:
    """Refuse an export whose units are not said, or look unlike those that were given.

    NOAA's order form writes this layout too, in metric or American units, and never says which.
    Its metric values have one decimal. Its inches have two, and its °F none.
    """
    table, units = block.table, block.source.options.units
    unsaid = [name for name in _GHCN_ELEMENTS if name in table and not table.header(name).unit]
    texts = {name: block.distinct(name)[1] for name in unsaid}
    has_decimals = any(re.search(r"[.,]\d", text) for some in texts.values() for text in some)
    order = table.header_names
    is_bulk = all(f"{name}_ATTRIBUTES" in table for name in unsaid) and order[1:2] != ["name"]
    if unsaid and units is None and (not is_bulk or _has_fractions(texts.values())):
        raise RefusedFileError(
            "this GHCN export does not say its units. Use --units imperial if NOAA's order was in "
            "standard units (inches to two decimals, whole °F), --units physical if it was metric "
            "(one decimal), or --units tenths for whole tenths of mm and °C"
        )
    is_inches = any(re.search(r"[.,]\d[1-9]$", text) for text in texts.get("PRCP", ()))
    heat = [texts[name] for name in unsaid if name.startswith("T")]
    is_hot = (text.isdigit() and 60 < int(text) < 130 for some in heat for text in some)
    is_inches |= has_decimals and not _has_fractions(heat) and any(is_hot)
    is_wrong = {
        "physical": is_inches,
        "tenths": _has_fractions(texts.values()),
        "imperial": _has_fractions(heat) and not is_inches,
    }
    if units and is_wrong[units] and not block.source.trusts("units"):
        likely = "imperial" if is_inches else "physical"
        raise RefusedFileError(
            f"--units is {units}, but the values are written as NOAA writes those of --units "
            f"{likely}. Only if they were converted, add --trust units"
        )


def _has_fractions(columns: Iterable[list[str]]) -> bool:
    return any(re.search(r"[.,]0*[1-9]", text) for texts in columns for text in texts)


# GSOD: CSV, or the older .op text

# Each column's name for us, and its unit in NOAA's files and in metric copies of them.
_GSOD_COLUMNS = {
    "TEMP": ("tmean", "°F", "°C"),
    "MAX": ("tmax", "°F", "°C"),
    "MIN": ("tmin", "°F", "°C"),
    "PRCP": ("precip", "in", "mm"),
    "WDSP": ("wind", "kt", "m/s"),
    "MXSPD": ("WIN_S_Max", "kt", "m/s"),
    "GUST": ("WIN_S_Inst_Max", "kt", "m/s"),
    "STP": ("pressure", "hPa", "hPa"),
    "DEWP": ("vapour", "hPa", "hPa"),
}
# A dash stands for the count of observations behind the mean before it.
_OP_MEANS = "TEMP - DEWP - SLP - STP - VISIB - WDSP -"
_OP_FIELDS = f"station_id WBAN date {_OP_MEANS} MXSPD GUST MAX MIN PRCP SNDP FRSHTT".split()
_OP_LINE = re.compile(r"\s*\w{6}\s+\d{5}\s+\d{8}\s+-?\d+\.\d\s")
_MISSING = {"PRCP": 99.99, "WDSP": 999.9, "MXSPD": 999.9, "GUST": 999.9, "STP": 999.9}
# H and I give 0.00 for a day with no usable report. A, B, C and E cover only part of the day.
_UNREPORTED, _PARTIAL = ("H", "I"), ("A", "B", "C", "E")


def is_gsod_op(source: Source) -> bool:
    lines = source.head_text(2000).splitlines()[:5]
    return any(_OP_LINE.match(line) and len(line.split()) >= len(_OP_FIELDS) for line in lines)


def _is_gsod(table: Table) -> bool:
    if table.source.trusts("layout") or not table.has_dates:
        return False
    ids = table.sample("station_id")
    is_marked = any(re.fullmatch(r"\d{6}-?99999|\d\.\d+E\+10", text) for text in ids)
    own = {"DEWP", "WDSP", "MXSPD", "STP"} & table.columns.keys()
    is_marked |= "frshtt" in table.header_names or len(own) > 1
    is_marked |= table.has_all("TEMP", "MAX", "MIN", "PRCP")
    named = [name for name in _GSOD_COLUMNS if name in table]
    return is_marked and bool(named) and not any(table.header(name).unit for name in named)


_GSOD_KEYS = _PLACE | {"date": "YEARMODA", "station_id": "STNID"}
_GSOD_NAMES = dict.fromkeys([*_GSOD_COLUMNS, "PRCP_ATTRIBUTES"], "") | _GSOD_KEYS
GSOD = Layout(by_name(_GSOD_NAMES), _is_gsod, is_particular=True)


def read_gsod(part: Source | Table) -> Iterator[WeatherRows]:
    """Restate the file as a daily table with units in its header, and read that."""
    source = part if isinstance(part, Source) else part.source
    fields = _OP_FIELDS if isinstance(part, Source) else list(part.columns)
    is_metric = isinstance(part, Table) and _is_metric(part)
    keys = [n for n in ("station_id", "date", "year", "month", "day", *_PLACE) if n in fields]
    named = [name for name in _GSOD_COLUMNS if name in fields]
    header = [*keys, *(f"{_GSOD_COLUMNS[n][0]}({_GSOD_COLUMNS[n][1 + is_metric]})" for n in named)]

    def rows() -> Iterator[NumberedRow]:
        yield 0, [*header, "Q_precip"]
        for line, record in _op_records(part) if isinstance(part, Source) else _table_records(part):
            if found := re.fullmatch(r"([\d.]+)([A-I])", record.get("PRCP", "")):
                record["PRCP"], record["PRCP_ATTRIBUTES"] = found.groups()
            if "station_id" in record:
                record["station_id"] = _gsod_station(record["station_id"])
            note = record.get("PRCP_ATTRIBUTES", "")
            if note in _UNREPORTED:
                record["PRCP"] = ""
            values = [_gsod_value(name, record[name], is_metric) for name in named]
            yield line, [*(record[key] for key in keys), *values, "1" if note in _PARTIAL else "0"]

    name = part.sheet.name if isinstance(part, Table) else None
    table = table_of(source, Sheet.of_rows(name, rows), weather.DAILY)
    yield from weather.read_daily(table, positions="decimal")
    if isinstance(part, Table):
        part.describe()


def _is_metric(table: Table) -> bool:
    """Tell a converted file: packages and people convert these, and keep their headers."""
    if units := table.source.options.units:
        if units == "tenths":
            raise RefusedFileError("GSOD is never in tenths; leave --units out")
        told = units == "physical"
        if not told or table.source.trusts("units") or not _has_noaa_marks(table):
            return told
        raise RefusedFileError(
            "it is a GSOD file in NOAA's own inches and °F; leave --units out. Only if its values "
            "were converted, add --trust units"
        )
    if not _has_noaa_marks(table):
        raise RefusedFileError(
            "it has GSOD's columns, but may have been converted; say which with --units imperial "
            "(NOAA's inches, °F and knots) or --units physical (mm, °C and m/s)"
        )
    return False


def _has_noaa_marks(table: Table) -> bool:
    def numbers(*names: str) -> list[float]:
        texts = (text for name in names for text in table.sample(name))
        plain = (text.rstrip("*ABCDEFGHI").replace(",", ".") for text in texts)
        return [float(text) for text in plain if re.fullmatch(r"-?\d+(\.\d*)?", text)]

    heat, rain = numbers("TEMP", "MAX", "MIN"), numbers("PRCP")
    is_converted = any(h.name in ("ifog", "stnid") for h in table.headers)
    is_converted |= any(20 < value != 99.99 for value in rain)
    is_converted |= any(abs(value * 10 - round(value * 10)) > 1e-6 for value in heat)
    is_whole = "frshtt" in table.header_names
    is_fahrenheit = any(50 < value < 130 for value in heat)
    # °F that was whole °C shows nothing in a cold month, but NOAA's fill values do.
    has_fills = 99.99 in rain or 999.9 in numbers("GUST", "MXSPD", "WDSP")
    return not is_converted and (is_fahrenheit or (has_fills and (is_whole or not heat)))


def _table_records(table: Table) -> Iterator[tuple[int, dict[str, str]]]:
    for line, row in table.even_rows():
        yield line, {name: cells.clean(row[at[0]]) for name, at in table.columns.items()}


def _op_records(source: Source) -> Iterator[tuple[int, dict[str, str]]]:
    for number, line in source.numbered_lines():
        parts = line.split()
        if len(parts) == len(_OP_FIELDS) and _OP_LINE.match(line):
            yield number, dict(zip(_OP_FIELDS, parts, strict=True))
        elif parts and not line.lstrip().startswith("STN"):
            source.refuse(number, "it is not a line of GSOD")


def _gsod_station(text: str) -> str:
    """Return a WMO station's number, to which NOAA adds 0, and 99999 for no American id."""
    text = re.sub(r"[,. ](?=\d{3}\b)", "", text)
    if re.fullmatch(r"\d\.\d{5,}E\+10", text.upper()):
        text = f"{float(text):.0f}"[:5] + "099999" if f"{float(text):.0f}"[5] in "01" else text
    found = re.fullmatch(r"(\d{5})0(-?99999)?(\.0)?", text)
    return found[1] if found else text


def _gsod_value(name: str, text: str, is_metric: bool) -> Any:
    try:
        value = cells.number(text.rstrip("*"), "decimal")
    except ValueError:
        return text
    if value != value or value in (9999.9, _MISSING.get(name)):
        return ""
    if name == "STP" and value < 100:  # The CSV files drop the thousand.
        return value + 1000
    if name == "DEWP":  # FAO-56, equation 14.
        dew_c = value if is_metric else (value - 32) / 1.8
        return 6.108 * math.exp(17.27 * dew_c / (dew_c + 237.3)) if abs(dew_c) < 100 else ""
    return value
