"""Find the tables in a file: where each header is, which layout it has, and its fields.

Every separator, header row and layout is tried, and the reading that names most fields wins. If
none fits, the refusal says what came closest and what to do.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.headers import (
    POSITION,
    Header,
    mapped,
    parse_header,
    squeeze,
    units_in,
)
from drought_ops._feeds.files.sheets import Sheet, sheets_of
from drought_ops._feeds.files.source import RefusedFileError, Source
from drought_ops._feeds.files.tables import Layout, Table, has_letters, how_to_map, unit_faults
from drought_ops._feeds.files.units import IMPERIAL, is_unit, quantity_of, scale_of, unit_endings
from drought_ops._records import ELEMENT_OF_LABEL

# Loose names give way to an exact one beside them. So do V codes to those with _701.
_LOOSE = re.compile(r"id|station|site|站点|台站|time|时间|stationidd|height|v13003|v13004|v10004")
_UNIT_COLUMNS = ("unit", "units", "单位", "计量单位")
_UNNAMED = re.compile(r"|unnamed\d+|index|x|column1")
_PART = re.compile(r"(.+?)(?:(度|deg|degrees?)|(分|min|minutes?)|(秒|sec|seconds?))")
_MEAN = ("平均", "日平均", "日均", "mean", "avg", "average")


def find_tables(source: Source, layouts: Mapping[str, Layout]) -> list[tuple[str, Table]]:
    """Return each table of the file, with the first of `layouts` that accepts it."""
    found, skipped, seen = [], [], ""
    for sheets in sheets_of(source):
        if sheets[0].head == [(0, [])]:  # A reply with no records.
            return []
        try:
            best = _best_table(source, sheets, layouts) or _wide_table(source, sheets, layouts)
            cause = "" if best else _explain(source, sheets, layouts)
        except RefusedFileError as error:
            best, cause = None, str(error)
        if best:
            found.append(best)
        else:
            skipped.append(f"{sheets[0].name} ({cause.partition('. To use')[0]})")
            seen = seen or cause
    if not found:
        raise RefusedFileError(seen or "it is empty")
    if skipped:
        source.understood["ignored sheets"] = "; ".join(skipped)
    return found


def table_of(source: Source, sheet: Sheet, layout: Layout) -> Table:
    """Return a sheet of our own making, whose first row is its header."""
    line, row = sheet.head[0]
    return _table(source, sheet, layout, line, [parse_header(text) for text in row])


def _wide_table(
    source: Source, sheets: Sequence[Sheet], layouts: Mapping[str, Layout]
) -> tuple[str, Table] | None:
    for kind, layout in layouts.items():
        for sheet in sheets:
            if long := layout.unpivot(source, sheet):
                table = table_of(source, long, layout)
                if table.left_out:
                    raise RefusedFileError(". ".join(unit_faults(table)))
                if layout.accepts(table):
                    return kind, table
    return None


def _best_table(
    source: Source, sheets: Sequence[Sheet], layouts: Mapping[str, Layout]
) -> tuple[str, Table] | None:
    """Take for the header the row that names most fields; a title may name a few."""
    best: tuple[str, Table] | None = None
    for sheet in sheets:
        for line, headers in _possible_headers(source, sheet):
            for kind, layout in layouts.items():
                table = _table(source, sheet, layout, line, headers)
                if table.columns and layout.accepts(table):
                    if layout.is_particular:
                        return kind, table
                    if best is None or _merit(table) > _merit(best[1]):
                        best = kind, table
                    break
    return best


def _merit(table: Table) -> tuple[bool, int]:
    """Rank a reading of a table.

    Cut at its spaces, a header may name more fields, but its rows no longer fit it.
    """
    fits = table.sheet.separator != "spaces" or table.fits_a_row()
    return fits, len(table.columns) + len(table.left_out)


def _possible_headers(source: Source, sheet: Sheet) -> Iterator[tuple[int, list[Header]]]:
    """Yield each row that may be the header, with the line after which the data would start."""
    if source.options.columns:
        given = [parse_header(name) for name in source.options.columns.split(",")]
        for line, row in sheet.head:
            if len(row) >= len(given) and any(
                re.fullmatch(r"[\d.,/-]+", cells.clean(cell)) for cell in row
            ):
                yield line - 1, given
                return
        return
    for at, (line, row) in enumerate(sheet.head):
        texts = [cells.clean(cell) for cell in row]
        if sum(map(has_letters, texts)) < (1 if texts[1:] and not texts[0] else 2):
            continue
        headers = [parse_header(text) for text in texts]
        filled = (one for one in sheet.head[at + 1 : at + 4] if any(map(cells.clean, one[1])))
        next_line, next_row = next(filled, (line, []))
        below = [cells.clean(cell) for cell in next_row]
        is_spaced = sheet.separator == "spaces"
        is_long_enough = len(below) > 1 or (is_spaced and any(map(is_unit, below)))
        if is_long_enough and len(below) <= len(headers) and _is_row_of_units(below):
            # Between spaces, the empty cells under the keys leave no trace.
            blanks = [""] * (len(headers) - len(below))
            units = blanks + below if is_spaced else below + blanks
            yield next_line, [_with_unit(*pair) for pair in zip(headers, units, strict=True)]
        elif len(below) == len(headers) + 1 and (below[0] == "1" or cells.is_date(below[0])):
            yield line, [parse_header(""), *headers]  # R's row names.
        else:
            yield line, headers


def _with_unit(header: Header, below: str) -> Header:
    if cells.is_blank(below) or below.lower() in ("单位", "unit", "units"):
        return header
    return header._replace(unit=parse_header(f"({below.strip('()[]')})").unit or header.unit)


def _table(source: Source, sheet: Sheet, layout: Layout, line: int, headers: list[Header]) -> Table:
    table = Table(source, sheet, layout, line, mapped(headers, source.column_names))
    table.headers = layout.respell(table)
    _assign_fields(table)
    return table


def _explain(source: Source, sheets: Sequence[Sheet], layouts: Mapping[str, Layout]) -> str:
    """Return why no layout accepts a sheet, going by the reading that came closest."""
    tables = [
        _table(source, sheet, layout, line, headers)
        for sheet in sheets
        for line, headers in _possible_headers(source, sheet)
        for layout in layouts.values()
    ]
    # With nothing understood, the header is the first row that is as wide as any.
    closest = max(
        tables,
        key=lambda one: (len(one.columns) + len(one.left_out), len(one.left_out), len(one.headers)),
        default=None,
    )
    if closest and _is_monthly(closest):
        return (
            f"line {closest.header_line}: its rows are monthly, ten-day or yearly values, and "
            "weather is read by day or by hour; load the daily values instead"
        )
    if closest and closest.left_out:
        return f"line {closest.header_line}: {'. '.join(unit_faults(closest))}"
    if closest and (closest.columns or _has_data_below(closest)):
        layout = closest.layout
        declared = layout.declared_fields(source.settings)
        named = (header for header in closest.unused_headers() if header.text)
        unknown = [h.text for h in named if not (layout.field_of(h) or h.name in declared)]
        return (
            f"line {closest.header_line}: the columns do not make a "
            f"{source.options.kind or 'known kind of'} table. Understood: "
            f"{', '.join(closest.columns) or 'none'}. "
            f"Not understood: {', '.join(unknown[:12]) or 'none'}. {how_to_map(unknown)}"
        )
    if not any(cells.clean(cell) for sheet in sheets for _, row in sheet.head for cell in row):
        return "it is empty"
    return (
        "no header was found. Name the columns in order, each with its unit, as in --columns "
        '"station_id,date,precip (mm)", or map your headers under [column_names] in config.toml'
    )


def _is_monthly(table: Table) -> bool:
    """Tell weather by year or month, unless a column that was not understood may hold the day."""
    others = " ".join(header.name for header in table.unused_headers())
    is_weather = table.has_any(*ELEMENT_OF_LABEL)
    is_dated = table.has_any("year", "month") or re.search(r"年月\b|yearmonth|yyyymm\b", others)
    has_day = table.has_any("date", "day") or re.search(r"\b(dd?|dy|doy|\w*day\w*|日序)\b", others)
    return is_weather and bool(is_dated) and not has_day


def _has_data_below(table: Table) -> bool:
    is_named = not any(cells.clean(header.text)[:1].isdigit() for header in table.headers)
    return is_named and table.fits_a_row()


def _is_row_of_units(texts: list[str]) -> bool:
    """Tell a row of units below a header.

    Units that we do not know show by their brackets, or by the empty cell under the key.
    """
    others = [text for text in texts if not is_unit(text)]
    if any(re.match(r"[-+]?\.?\d", text) for text in others) or not any(map(has_letters, texts)):
        return "%" in texts and not any(text[:1].isdigit() for text in texts)
    is_labelled = texts[0].lower() in ("", "-", "单位", "unit", "units") and any(texts[1:])
    return len(others) < len(texts) or is_labelled or any(t.startswith("(") for t in texts[1:])


# Which field each header names, and in which unit


def _assign_fields(table: Table) -> None:
    """Fill the table's columns. One whose unit is not understood is left out, never misread."""
    declared = table.layout.declared_fields(table.source.settings)

    def field_of(header: Header) -> str | None:
        return table.layout.field_of(header) or declared.get(header.name)

    fallbacks: set[int] = set()
    for at, given in enumerate(table.headers):
        name, header = _field_and_unit(given, field_of)
        table.headers[at] = header
        if name is None:
            continue
        quantity = quantity_of(name)
        if quantity and scale_of(quantity, header.unit) is None:
            table.left_out[at] = name
            continue
        table.columns.setdefault(name, []).append(at)
        if _LOOSE.fullmatch(header.name) or header.name != given.name:
            fallbacks.add(at)
    if not table.columns and not table.left_out:
        return
    _split_positions(table)
    for name, places in table.columns.items():
        table.columns[name] = [at for at in places if at not in fallbacks] or places
    _unnamed_dates(table)
    _units_from_elsewhere(table)


def _field_and_unit(
    header: Header, field_of: Callable[[Header], str | None]
) -> tuple[str | None, Header]:
    name = field_of(header)
    quantity = name and quantity_of(name)
    if quantity and scale_of(quantity, header.unit) is None:
        # Part of the name may stand in the brackets, as in 气温(最高).
        word, _, unit = header.unit.partition(",")
        for joined in (squeeze(word) + header.name, header.name + squeeze(word)):
            if (other := field_of(Header(header.text, joined, unit))) and squeeze(word):
                return other, Header(header.text, joined, unit)
        if word in _MEAN and not re.search("precip|pan|sunshine|max|min", name or ""):
            return name, header._replace(unit=unit)
    if name is None and not header.unit:
        for stem, unit in unit_endings(header.name):
            other = field_of(cut := Header(header.text, stem, unit))
            if other and (quantity := quantity_of(other)) and scale_of(quantity, unit):
                return other, cut
    return name, header


def _split_positions(table: Table) -> None:
    """Find minutes and seconds in columns of their own."""
    if not table.has_any("lat", "lon", "elevation_m", "station_id"):
        return
    parts: dict[str, int] = {}
    for at, header in enumerate(table.headers):
        found = _PART.fullmatch(header.name + squeeze(header.unit.replace("′", "分")))
        if found and (axis := POSITION.get(found[1])) in ("lat", "lon"):
            parts[f"{axis}{'' if found[2] else '_minutes' if found[3] else '_seconds'}"] = at
    for axis in ("lat", "lon"):
        minutes = parts.get(f"{axis}_minutes")
        others = [at for at in table.columns.get(axis, ()) if at != minutes]
        degrees = parts.get(axis, others[0] if others else None)
        if minutes is not None and degrees is not None:
            table.columns |= {name: [at] for name, at in parts.items() if name.startswith(axis)}
            table.columns[axis] = [degrees]


def _unnamed_dates(table: Table) -> None:
    """Find a column of dates with no name, as pandas and R save an index."""
    if table.has_dates:
        return
    for at, header in enumerate(table.headers):
        if _UNNAMED.fullmatch(header.name) and (not header.text or header.name):
            table.columns["date"] = [at]
            texts = [text for text in table.sample("date") if text]
            if texts and sum(map(cells.is_date, texts)) >= len(texts) / 2:
                return
            del table.columns["date"]


def _units_from_elsewhere(table: Table) -> None:
    """Give columns without a unit that of the title, of a column of units, or of --units."""
    unsaid = {
        name: quantity
        for name in table.columns
        if (quantity := quantity_of(name)) and not table.unit(name)
    }
    if not unsaid:
        return
    is_single = len({quantity_of(name) for name in table.columns} - {None, "height"}) == 1
    # Of several quantities, a title's cm or % may be meant for another column.
    vague = ("m", "米", "cm", "厘米", "度", "°", "%", "时", "分", "s", "c", "f", "k", "of", "in")
    said = [unit for unit in units_in(table.title) if is_single or unit not in vague]
    listed = _listed_unit(table) if is_single else None
    for name, quantity in unsaid.items():
        if quantity in ("height", "depth"):
            continue
        fitting = {scale: unit for unit in said if (scale := scale_of(quantity, unit))}
        is_ours = table.header(name).name == squeeze(name) and name != "yield"
        unit = next(iter(fitting.values())) if len(fitting) == 1 and not is_ours else ""
        unit = listed or unit
        if table.source.options.units == "imperial" and not unit and not is_ours:
            unit = IMPERIAL.get(quantity, "")
        for at in table.columns[name]:
            table.headers[at] = table.headers[at]._replace(unit=unit)
        # Radiation comes in too many units for one to go without saying.
        is_bare = quantity == "radiation" and not unit and not is_ours and name != "solar_mj"
        if is_bare or scale_of(quantity, unit) is None:
            table.left_out |= dict.fromkeys(table.columns.pop(name), name)


def _listed_unit(table: Table) -> str | None:
    """Return the one unit that a column of units gives, if there is such a column."""
    for at, header in enumerate(table.headers):
        if header.name in _UNIT_COLUMNS and len(table.columns) > 2:
            below = (row for line, row in table.sheet.rows() if line > table.header_line)
            texts = {cells.clean(row[at]) for row in below if at < len(row)} - {"", header.text}
            units = {parse_header(f"({text})").unit for text in texts}
            if not any(map(is_unit, units)) and not all(map(str.isascii, units)):
                return None  # 单位 also means an institution.
            if len(units) > 1:
                raise RefusedFileError(
                    f"column {header.text} gives several units ({', '.join(sorted(units)[:4])}); "
                    f'save a file for each, or leave it out with --map "{header.text}="'
                )
            return next(iter(units), None)
    return None


# Layouts that we know by sight but have no specification for. They are refused by name.

_GAP = r"[ \t,;|]+"
_USE_CMA = "the V3.0 daily files or a daily table from CMADaaS"
_USE_NOAA = "NOAA's daily GSOD or GHCN-Daily file of the station"
# Each layout's name, the start of its content, and what to use instead.
_UNSUPPORTED = [
    (
        "an ISD-Lite file",
        rf"\A\s*(19|20)\d\d{_GAP}[01]?\d{_GAP}[0-3]?\d{_GAP}[0-2]?\d({_GAP}-?\d+){{8}}\s*$",
        _USE_NOAA,
    ),
    ("an hourly ISD file", r"\A\d{27}.[+-]\d{5}[+-]\d{6}|\A.*REPORT_TYPE.*\bWND\b", _USE_NOAA),
    (
        "an export of rp5",
        r"^\W*(local time in|местное время|.{0,30}当地时间).*\bT\W+P[o0]\b",
        _USE_NOAA,
    ),
    (
        "a Z_AGME soil message",
        r"\A\s*(ZCZC.*\s+)?\w{5}\s+\d{6}\s+\d{7}\s+\d{5}\s[\s\S]{0,60}\bL\d{3}\s",
        "the table AGME_CHN_SOIL_HOR from CMADaaS",
    ),
    ("a MICAPS file", r"\A\s*diamond[\s,]+\d+|\Amdfs", _USE_CMA),
    (
        "an A file (a station's monthly report)",
        r"\A\s*\w{5}[ ,\t]+\d{4,6}[NS][ ,\t]+\d{5,7}[EW][ ,\t]+[\d-]{6}[ ,\t]+[\d-]{6}\b",
        _USE_CMA,
    ),
    ("a GRIB or BUFR file", r"\A(GRIB|BUFR)[\s\S]{0,4}[\x01-\x04]", _USE_CMA),
    ("a web page", r"\A\s*<(!doctype html|html|table)\b", "the table saved as CSV or xlsx"),
]


def refuse_unsupported(source: Source) -> None:
    if source.trusts("layout") or source.options.columns:
        return
    text = source.head_text(2000).replace("\r\n", "\n").replace("\r", "\n")
    is_message = source.name.rpartition("/")[2].upper().startswith("Z_AGME_") and "NNNN" in text
    for name, pattern, instead in _UNSUPPORTED:
        if re.search(f"(?im){pattern}", text) or (is_message and "Z_AGME" in name):
            raise RefusedFileError(
                f"it is {name}, which is not read, since we have no specification of it. Use "
                f"{instead} instead. If it is an ordinary table after all, add --trust layout"
            )
