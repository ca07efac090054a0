"""Tables as people save them, as a reader sees them.

A `Layout` says how to know a kind of table. A `Table` is one that was found, and hands out its rows
as `RowBlock`s, whose methods parse one field each and refuse the cells that are wrong.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.headers import Header, parse_header, squeeze
from drought_ops._feeds.files.sheets import NumberedRow, Sheet
from drought_ops._feeds.files.source import RefusedFileError, Source, printable, station_in_title
from drought_ops._feeds.files.units import SAME, UnitScale, quantity_of, scale_of
from drought_ops._settings import Settings
from drought_ops.science._arrays import BoolArray

_BLOCK_CELLS = 1_500_000
_CMA_NAMES = re.compile(r"stationid[cd]|pre1h|soildepthbels|winsavg2mi|ddatetime|v\d{5,8}")
_CMA_SPELLINGS = frozenset(("Mon", "TEM", "RHU", "PRS", "VAP", "TEM_Max", "SVWC", "SRHU", "SWWC"))
_CMA_TIMES = ("hour", "datetime", "ddatetime", "v04004")
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Layout:
    """How to know one kind of table. `accepts` sees its fields, and can sample its first rows."""

    field_of: Callable[[Header], str | None]
    accepts: Callable[["Table"], bool]
    allows_short_rows: bool = False
    is_particular: bool = False  # It wins over a reading of the file that names more fields.
    # More fields, by squeezed name, that depend on the settings.
    declared_fields: Callable[[Settings], Mapping[str, str]] = lambda _: {}
    # The headers in our words, for a source that has its own meaning for common ones.
    respell: Callable[["Table"], list[Header]] = lambda table: table.headers
    # The same table with a row for each value, if its columns are stations, months or the like.
    unpivot: Callable[[Source, Sheet], Sheet | None] = lambda _source, _grid: None


@dataclass
class Table:
    """A sheet under a header, and which field each of its columns holds."""

    source: Source
    sheet: Sheet
    layout: Layout
    header_line: int
    headers: list[Header]
    # Each field's columns; a second one is tolerated only as long as the two agree.
    columns: dict[str, list[int]] = field(default_factory=dict)
    # Columns whose name is known but whose unit is not, with the field that they would be.
    left_out: dict[int, str] = field(default_factory=dict)
    _date_orders: dict[str, str | None] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def has_all(self, *names: str) -> bool:
        return all(name in self.columns for name in names)

    def has_any(self, *names: str) -> bool:
        return any(name in self.columns for name in names)

    @property
    def has_dates(self) -> bool:
        return "date" in self or self.has_all("year", "month", "day")

    @property
    def header_names(self) -> list[str]:
        return [header.name for header in self.headers]

    def header(self, name: str) -> Header:
        return self.headers[self.columns[name][0]]

    def unit(self, name: str) -> str:
        return self.header(name).unit if name in self else ""

    def first_rows(self) -> list[list[Any]]:
        return [row for line, row in self.sheet.head if line > self.header_line]

    def sample(self, name: str) -> list[str]:
        """Return a field's first few cells; none if the table lacks it."""
        if name not in self:
            return []
        column = self.columns[name][0]
        return [cells.clean(row[column]) for row in self.first_rows() if column < len(row)]

    def unused_headers(self) -> list[Header]:
        taken = {at for places in self.columns.values() for at in places}
        return [header for at, header in enumerate(self.headers) if at not in taken]

    def fits_a_row(self) -> bool:
        return any(len(row) == len(self.headers) for row in self.first_rows())

    @property
    def title(self) -> str:
        """Return the sheet's name and whatever stands above the header."""
        above = (row for line, row in self.sheet.head if line < self.header_line)
        lines = (" ".join(filter(None, map(cells.clean, row))) for row in above)
        return "\n".join(filter(None, [self.sheet.name, *lines]))

    def scale(self, name: str) -> UnitScale:
        """Return what turns a field into our unit, going by its header."""
        quantity = quantity_of(name) if name in self else None
        return (quantity and scale_of(quantity, self.header(name).unit)) or SAME

    def blocks(self, *, quietly: bool = False) -> Iterator["RowBlock"]:
        """Yield the rows below the header. A quiet pass is a look ahead, and refuses nothing."""
        source = replace(self.source, understood={}, problems=[]) if quietly else self.source
        source.sheet = self.sheet.name
        if not quietly:
            self.describe()
        rows = self.even_rows(source)
        while block := list(islice(rows, max(_BLOCK_CELLS // len(self.headers), 1))):
            yield RowBlock(self, source, block)

    def date_order(self, name: str) -> str | None:
        """Return dmy or mdy for dates with the year last, from all the dates in the table."""
        if order := self.source.options.date_order or self._date_orders.get(name):
            return order
        seen: dict[str | None, str] = {}
        for block in self.blocks(quietly=True):
            seen |= {cells.date_order(text): text for text in block.distinct(name)[1]}
        orders = seen.keys() & {"dmy", "mdy"}
        if len(orders) == 2 or (not orders and "either" in seen):
            raise RefusedFileError(
                f"a date such as {seen.get('either') or seen['dmy']} may have the day or the "
                "month first; say which with --date-order dmy or --date-order mdy"
            )
        order = self._date_orders[name] = next(iter(orders), None)
        self.source.understood["dates"] = "month first" if order == "mdy" else "day first"
        return order

    def describe(self) -> None:
        """Put into the report what each column was taken for."""
        taken = {at[0]: name for name, at in self.columns.items()}
        suffix = f" (sheet {self.sheet.name})" if self.sheet.name else ""
        ignored = [
            header.text
            for at, header in enumerate(self.headers)
            if header.text and at not in taken and at not in self.left_out
        ]
        notes = {
            "separator": self.sheet.separator,
            f"columns{suffix}": ", ".join(
                name if (text := self.headers[at].text) == name else f"{text} = {name}"
                for at, name in sorted(taken.items())
                if not name.startswith("flag:")
            ),
            f"ignored columns{suffix}": ", ".join(ignored),
            "to use an ignored column": how_to_map(ignored) if ignored else None,
        }
        for fault in unit_faults(self):
            self.source.refuse(self.header_line, fault)
        self.source.understood |= {key: note for key, note in notes.items() if note}

    def even_rows(self, source: Source | None = None) -> Iterator[NumberedRow]:
        """Yield the rows of data, each as wide as the header."""
        source = source or self.source
        width, names = len(self.headers), self.header_names
        named = max(at for at, name in enumerate(names) if name) + 1
        probe, second = ([at[0] for at in self.columns.values()] * 2)[:2]
        seen: set[object] = set()
        may_pad = self.layout.allows_short_rows and self.sheet.separator != "spaces"
        for line, row in self.sheet.rows():
            if line <= self.header_line:
                continue
            # Nearly every row passes this quick look.
            if (
                len(row) == width
                and (str(row[probe])[-1:].isdigit() or row[probe] in seen)
                and row[second] != ""
                and str(row[0])[:1] != "#"
            ):
                yield line, row
                continue
            texts = [cells.clean(cell) for cell in row]
            if _is_no_data(texts) or [parse_header(t).name for t in texts[:named]] == names[:named]:
                continue
            if any(texts[width:]) or (len(row) < named and not may_pad):
                source.refuse(line, f"it has {len(row)} cells, but the header has {named}")
            else:
                if len(seen) < _BLOCK_CELLS // 100 and row[probe:]:
                    seen.add(row[probe])
                yield line, (row + [""] * width)[:width]


class RowBlock:
    """Some of a table's rows, read column by column. Each distinct cell is parsed once.

    A field that the table lacks reads as blank. `ok` is false for the rows refused so far.
    """

    def __init__(self, table: Table, source: Source, rows: Sequence[NumberedRow]) -> None:
        self.table = table
        self.source = source
        self.lines = np.fromiter(map(itemgetter(0), rows), np.int64, len(rows))
        self.ok = np.ones(len(rows), bool)
        self._cells = np.array([row for _, row in rows], dtype=object)
        self._distinct: dict[str, tuple[NDArray[np.intp], list[str]]] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def distinct(self, name: str) -> tuple[NDArray[np.intp], list[str]]:
        """Return a field's distinct cells, cleaned, and which of them each row has."""
        if name not in self.table:
            return np.zeros(len(self), np.intp), [""]
        if name not in self._distinct:
            first, *others = self.table.columns[name]
            for other in others:
                if (self._cells[:, first] != self._cells[:, other]).any():
                    one, two = (self.table.headers[at].text for at in (first, other))
                    raise RefusedFileError(
                        f"columns {one} and {two} both mean {name}, and differ; remove one, or "
                        'leave it out with --map "HEADER=" or under [column_names] in config.toml'
                    )
            codes, found = pd.factorize(self._cells[:, first], use_na_sentinel=False)
            self._distinct[name] = codes, [cells.clean(cell) for cell in found]
        return self._distinct[name]

    def refuse(
        self, bad: BoolArray, reason: str, name: str | None = None, *, row: bool = True
    ) -> None:
        """Refuse rows, or only report a value of theirs. `name` puts its cell before the reason."""
        for at in np.flatnonzero(bad & self.ok):
            cell = ""
            if name is not None and name in self.table:
                codes, texts = self.distinct(name)
                cell = f"{self.table.header(name).text} {texts[codes[at]][:40]!r} "
            self.source.refuse(self.lines[at], cell + reason)
        if row:
            self.ok &= ~bad

    def parsed(
        self, name: str, parse: Callable[[str], Any], blank: Any, dtype: Any, *, row: bool = True
    ) -> NDArray[Any]:
        """Parse a field. A cell that raises ValueError is refused, with its row unless told."""
        codes, texts = self.distinct(name)
        values = np.full(len(texts), blank, dtype)
        faults: dict[str, list[int]] = {}
        for code, text in enumerate(texts):
            try:
                values[code] = parse(text)
            except ValueError as error:
                faults.setdefault(str(error), []).append(code)
        for reason, bad in faults.items():
            self.refuse(np.isin(codes, bad), reason, name, row=row)
        return values[codes]

    def numbers(
        self, name: str, *, row: bool = True, coded: bool = False, trace: bool = False
    ) -> NDArray[np.float64]:
        """Return a field as numbers; blanks are NaN, and so are missing codes unless `coded`."""
        texts = self.distinct(name)[1]
        comma = cells.comma_meaning(texts) if any("," in text for text in texts) else None
        unit = self.table.unit(name)

        def parse(text: str) -> float:
            if unit and not unit[0].isdigit() and len(text) > len(unit):
                text = text.lower().removesuffix(unit)  # A cell may repeat its header's unit.
            return cells.number(text, comma, trace=trace)

        values = self.parsed(name, parse, np.nan, float, row=row)
        return values if coded else np.where(np.isin(values, cells.MISSING_CODES), np.nan, values)

    def within(
        self, name: str, lowest: float, highest: float, hint: str = ""
    ) -> NDArray[np.float64]:
        """Return a field as numbers in our unit, refusing the rows that are out of range."""
        values = np.round(self.numbers(name) * self.table.scale(name)[0], 9)
        reason = f"is outside {lowest:g} to {highest:g}{hint}"
        self.refuse((values < lowest) | (values > highest), reason, name)
        return values

    def texts(self, name: str) -> NDArray[np.object_]:
        """Return a field as text, None where blank."""
        return self.parsed(name, _text, None, object)

    def choices(self, name: str, known: Mapping[str, str]) -> NDArray[np.object_]:
        """Return a field through a look-up made by `synonyms`, None where blank."""

        def choose(text: str) -> str | None:
            if not cells.is_blank(text) and squeeze(text) not in known:
                raise ValueError(f"is none of {', '.join(dict.fromkeys(known.values()))}")
            return known.get(squeeze(text))

        return self.parsed(name, choose, None, object)

    def station_ids(self) -> NDArray[np.object_]:
        given = self.source.options.station
        if "station_id" in self.table:
            ids = self.parsed("station_id", cells.station_id, "", object)
            if given and (ids[self.ok] != given).any():
                raise RefusedFileError(f"--station is {given}, but the file names other stations")
            return ids
        return np.full(len(self), self._only_station(), object)

    def _only_station(self) -> str:
        """Return the station of a table without ids, from its sheet, title or file name."""
        source, sheet = self.source, self.table.sheet.name
        if sheet and re.fullmatch(r"[A-Z\d]\d{4}", sheet):
            return sheet
        given, titled = source.options.station, station_in_title(self.table.title)
        named, where = titled or source.station_in_name(), "title" if titled else "name"
        if given and named and given != named and not source.trusts("station"):
            raise RefusedFileError(
                f"--station is {given}, but its {where} says {named}. Leave --station out to use "
                f"that; only if it does hold station {given}, add --trust station"
            )
        if given:
            return given
        if not named:
            raise RefusedFileError(
                "it has no column of station ids. Put the id in its name, as in 54511.csv, or load "
                "the files of one station at a time with --station"
            )
        source.is_name_used |= not titled
        source.understood["station"] = f"from the {where}" + ("" if sheet else f", {named}")
        return named

    def whole(self, name: str) -> NDArray[np.int64]:
        """Return a year, a month or a day."""
        return self.parsed(name, _whole, 0, np.int64)

    def days(self, name: str = "date") -> NDArray[np.datetime64]:
        """Return the day as written, from one column or three."""
        return self._moments(name, as_utc=False).astype("M8[D]")

    def dates(self, name: str = "date") -> NDArray[np.datetime64]:
        """Return the days of observations. Days to come are refused."""
        days = self.days(name)
        self.check_dates(days, name)
        return days

    def utc_hours(self) -> NDArray[np.datetime64]:
        """Return each row's time in UTC, to the minute."""
        moments = self._moments("date", as_utc=True)
        if "hour" in self.table:
            hours = self.parsed("hour", _hour, 0, np.int64)
            moments = moments.astype("M8[D]") + hours * _HOUR
        elif any(
            re.search(r"(z|:\d\d[+-]\d\d:?\d\d)$", t.lower()) for t in self.table.sample("date")
        ):
            return moments
        return moments - (8 if self._time_zone() == "beijing" else 0) * _HOUR

    def check_dates(self, days: NDArray[np.datetime64], name: str = "date") -> None:
        subject = "" if name in self.table else "the date "  # Else the cell is named.
        for bad, reason in cells.date_faults(days, self.source.today, subject):
            self.refuse(bad, reason, name)

    def frame(self, key: Mapping[str, Any], **values: Any) -> pd.DataFrame:
        """Return the rows still standing. Of two with one key, the later is kept."""
        table = pd.DataFrame({"line": self.lines, **key, **values})[self.ok]
        table = table.drop_duplicates([*key, *values], keep="last")
        repeated = table.duplicated(list(key), keep="last")
        reason = f"a later row gives other values for the same {', '.join(key)}"
        self.source.refuse_each(table["line"][repeated], reason)
        return table[~repeated].reset_index(drop=True)

    def _moments(self, name: str, *, as_utc: bool) -> NDArray[np.datetime64]:
        if name == "date" and self.table.has_all("year", "month", "day"):
            days = cells.calendar_days(*map(self.whole, ("year", "month", "day")))
            self.refuse(np.isnat(days), "year, month and day make no day of the calendar")
            if "hour" in self.table or "date" not in self.table or not as_utc:
                return days.astype("M8[m]")
        year_last = any(re.match(r"\d\d?[-/.]\d\d?[-/.]\d{4}", t) for t in self.distinct(name)[1])
        order = self.table.date_order(name) if year_last else None

        def parse(text: str) -> datetime:
            found = cells.moment(text, order)
            if as_utc and found.tzinfo and found.year > 1:
                found = found.astimezone(UTC)
            return found.replace(tzinfo=None)

        return self.parsed(name, parse, np.datetime64("NaT", "m"), "M8[m]")

    def _time_zone(self) -> str:
        header = self.table.header("hour" if "hour" in self.table else "date")
        zone: str | None = self.source.options.time_zone
        if zone is None and re.search("北京|bjt|beijing|cst|(utc|gmt)\\+0?8", header.unit):
            zone = "beijing"
        # Only CMA's own tables are known to be in UTC.
        is_cma = self.source.trusts("layout") or any(
            _CMA_NAMES.fullmatch(one.name) or one.text in _CMA_SPELLINGS
            for one in self.table.headers
        )
        if zone is None and (
            re.fullmatch("世界时间?|utc|gmt|z", header.unit)
            or (is_cma and not header.unit and header.name in _CMA_TIMES)
        ):
            zone = "utc"
        if zone is None:
            raise RefusedFileError(
                f"column {header.text} may be in UTC or Beijing time; say which with "
                "--time-zone utc or --time-zone beijing"
            )
        self.source.understood["time zone"] = zone
        return zone


def unit_faults(table: Table) -> Iterator[str]:
    for at, name in table.left_out.items():
        text, _, unit = table.headers[at]
        unknown = f"{unit} is no unit that converts to {name.partition('@')[0]}"
        yield (
            f"column {text} is left out, since {unknown if unit else 'its unit is not given'}. "
            f'If you know its unit, give it with --map "{text}={name.replace("@", "_")} (UNIT)"'
        )


def how_to_map(headers: Sequence[str]) -> str:
    first = headers[0] if headers else "HEADER"
    return (
        f'To use a column, say what it holds with --map "{first}=NAME (UNIT)", or with '
        f'"{first}" = "NAME (UNIT)" under [column_names] in config.toml. NAME is one of ours, '
        "such as station_id, date, precip_mm or tmax_c. Map only what means the same: our day "
        "ends at 20:00 Beijing time"
    )


def has_letters(text: str) -> bool:
    return any(character.isalpha() for character in text)


def _is_no_data(texts: list[Any]) -> bool:
    """Tell empty rows, rules and footnotes from rows that were meant as data."""
    filled = [text for text in texts if text.strip("-=_+:` ")]
    if not filled or re.match(r"#(?![A-Z/\d]+[!?]$|N/A$)", filled[0]):  # #REF! is a broken cell.
        return True
    if re.match(r"(注|备注|说明|数据来源|来源|合计|总计|notes?|source|total)\b", filled[0].lower()):
        return True
    return len(filled) == 1 and has_letters(filled[0]) and not re.match(r"[A-Z]?\d{4}", filled[0])


def _text(text: str) -> str | None:
    if "\ufffd" in text:
        raise ValueError("has bytes that are not text; name the file's encoding with --encoding")
    return None if cells.is_blank(text) else " ".join(printable(text).split())[:200]


def _whole(text: str) -> int:
    value = cells.number(text.rstrip("年月日号时"), "thousands")
    if not value.is_integer() or not 0 <= value <= 9999:
        raise ValueError("is not a whole number of the calendar")
    return int(value)


def _hour(text: str) -> int:
    hour = _whole(re.sub(r"(:00)+$", "", text))
    if hour > 24:
        raise ValueError("is not an hour of the day")
    return hour
