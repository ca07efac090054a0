"""Tables as people save them: find the header, and hand out blocks of rows by field."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from drought_ops._feeds import cells
from drought_ops._feeds.blocks import Block
from drought_ops._feeds.grids import Grid, Row, grids_of
from drought_ops._feeds.headers import Header, is_unit, parse_header
from drought_ops._feeds.source import RefusedFileError, Source

_BLOCK_CELLS = 1_500_000


@dataclass(frozen=True)
class Layout:
    """How to know one kind of table. `accepts` sees its fields, and can sample its first rows."""

    field_of: Callable[[Header], str | None]
    accepts: Callable[["Table"], bool]
    allows_short_rows: bool = False


@dataclass
class Table:
    source: Source
    grid: Grid
    layout: Layout
    header_line: int
    headers: list[Header]
    # Each field's columns; a second one is tolerated only as long as the two agree.
    columns: dict[str, list[int]] = field(default_factory=dict)

    _date_orders: dict[str, str | None] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def has_dates(self) -> bool:
        return "date" in self or {"year", "month", "day"} <= self.columns.keys()

    def header(self, name: str) -> Header:
        return self.headers[self.columns[name][0]]

    def sample(self, name: str) -> list[str]:
        """Return a field's first few cells."""
        column = self.columns[name][0]
        below = (row for line, row in self.grid.head if line > self.header_line)
        return [cells.clean(row[column]) for row in below if column < len(row)]

    def blocks(self, *, quietly: bool = False) -> Iterator[Block]:
        """Yield the rows below the header. A quiet pass is a look ahead, and refuses nothing."""
        source = self.source
        if quietly:
            source = Source(source.path, source.name, source.options, source.settings, source.today)
        else:
            self._describe()
        source.sheet = self.grid.sheet
        rows = self._even_rows(source)
        while block := list(islice(rows, max(_BLOCK_CELLS // len(self.headers), 1))):
            yield Block(self, source, block)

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

    def _describe(self) -> None:
        taken = {at[0]: name for name, at in self.columns.items()}
        suffix = f" (sheet {self.grid.sheet})" if self.grid.sheet else ""
        notes = {
            "separator": self.grid.separator,
            f"columns{suffix}": ", ".join(
                name if (text := self.headers[at].text) == name else f"{text} = {name}"
                for at, name in sorted(taken.items())
                if not name.startswith("flag:")
            ),
            f"ignored columns{suffix}": ", ".join(
                h.text for at, h in enumerate(self.headers) if h.text and at not in taken
            ),
        }
        self.source.understood |= {key: note for key, note in notes.items() if note}

    def _even_rows(self, source: Source) -> Iterator[Row]:
        width = len(self.headers)
        names = [header.name for header in self.headers]
        named = max(at for at, name in enumerate(names) if name) + 1
        probe, second = ([at[0] for at in self.columns.values()] * 2)[:2]
        seen: set[object] = set()
        may_pad = self.layout.allows_short_rows and self.grid.separator != "spaces"
        for line, row in self.grid.rows():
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


def find_tables(source: Source, layouts: Mapping[str, Layout]) -> list[tuple[str, Table]]:
    """Return each table of the file, with the first of `layouts` that accepts it."""
    found, skipped, seen = [], [], ""
    for grids in grids_of(source):
        if grids[0].head == [(0, [])]:  # A reply with no records.
            return []
        if best := _best_table(source, grids, layouts):
            found.append(best)
        else:
            skipped.append(str(grids[0].sheet))
            seen = seen or _explain(source, grids, layouts)
    if not found:
        raise RefusedFileError(seen or "it is empty")
    if skipped:
        source.understood["ignored sheets"] = ", ".join(skipped)
    return found


def _best_table(
    source: Source, grids: Sequence[Grid], layouts: Mapping[str, Layout]
) -> tuple[str, Table] | None:
    """The header is the row that names most fields; a title may name a few."""
    best: tuple[str, Table] | None = None
    for grid in grids:
        for line, headers in _possible_headers(source, grid):
            for kind, layout in layouts.items():
                table = _table(source, grid, layout, line, headers)
                if table.columns and layout.accepts(table):
                    if best is None or len(table.columns) > len(best[1].columns):
                        best = kind, table
                    break
    return best


def _possible_headers(source: Source, grid: Grid) -> Iterator[tuple[int, list[Header]]]:
    if source.options.columns:
        given = [parse_header(name) for name in source.options.columns.split(",")]
        for line, row in grid.head:
            if len(row) >= len(given) and any(
                re.fullmatch(r"[\d.,/-]+", cells.clean(cell)) for cell in row
            ):
                yield line - 1, given
                return
        return
    for at, (line, row) in enumerate(grid.head):
        texts = [cells.clean(cell) for cell in row]
        if sum(map(_is_wordy, texts)) < 2:
            continue
        headers = [parse_header(text) for text in texts]
        below = [cells.clean(cell) for _, row in grid.head[at + 1 : at + 2] for cell in row]
        if len(below) == len(headers) and _is_row_of_units(below):
            units = (parse_header(f"({unit.strip('()[]')})").unit for unit in below)
            yield (
                line + 1,
                [h._replace(unit=u or h.unit) for h, u in zip(headers, units, strict=True)],
            )
        elif below and len(below) == len(headers) + 1 and below[0] == "1":  # R's row names.
            yield line, [parse_header(""), *headers]
        else:
            yield line, headers


def _table(source: Source, grid: Grid, layout: Layout, line: int, headers: list[Header]) -> Table:
    own = {parse_header(a).name: parse_header(b) for a, b in source.settings.column_names.items()}
    renamed = [
        Header(h.text, own[h.name].name, own[h.name].unit or h.unit) if h.name in own else h
        for h in headers
    ]
    table = Table(source, grid, layout, line, renamed)
    for at, header in enumerate(renamed):
        if name := layout.field_of(header):
            table.columns.setdefault(name, []).append(at)
    # Loose names such as "id" or "time" give way to an exact one beside them.
    loose = {"id", "station", "site", "站点", "台站", "time", "时间", "stationidd", "height"}
    for name, places in table.columns.items():
        table.columns[name] = [at for at in places if renamed[at].name not in loose] or places
    return table


def _explain(source: Source, grids: Sequence[Grid], layouts: Mapping[str, Layout]) -> str:
    tables = [
        _table(source, grid, layout, line, headers)
        for grid in grids
        for line, headers in _possible_headers(source, grid)
        for layout in layouts.values()
    ]
    closest = max(tables, key=lambda table: len(table.columns), default=None)
    if closest and closest.columns:
        unknown = [h.text for h in closest.headers if h.text and not closest.layout.field_of(h)]
        return (
            f"line {closest.header_line}: the columns do not make a "
            f"{source.options.kind or 'known kind of'} table. Understood: "
            f"{', '.join(closest.columns)}. Not understood: {', '.join(unknown[:12]) or 'none'}. "
            "Map a header of your own under [column_names] in config.toml"
        )
    if not any(cells.clean(cell) for grid in grids for _, row in grid.head for cell in row):
        return "it is empty"
    return (
        "no header was found. Name the columns in order, as in --columns "
        "station_id,date,precip_mm, "
        "or map your headers under [column_names] in config.toml"
    )


def _is_wordy(text: str) -> bool:
    return any(character.isalpha() for character in text)


def _is_row_of_units(texts: list[str]) -> bool:
    return any(map(is_unit, texts)) and not any(re.fullmatch(r"[\d./-]*\d", t) for t in texts)


def _is_no_data(texts: list[Any]) -> bool:
    """Tell empty rows, rules and footnotes from rows that were meant as data."""
    filled = [text for text in texts if text.strip("-=_+:` ")]
    if not filled or re.match(
        r"#(?![A-Z/\d]+[!?]$|N/A$)", filled[0]
    ):  # But #REF! is a broken cell.
        return True
    if re.match(r"(注|备注|说明|数据来源|来源|合计|总计|notes?|source|total)\b", filled[0].lower()):
        return True
    return len(filled) == 1 and _is_wordy(filled[0]) and not re.match(r"[A-Z]?\d{4}", filled[0])
