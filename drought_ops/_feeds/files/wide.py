"""Wide tables, with a column for each month, day, station, year or crop, as long ones."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.headers import Header, mapped, parse_header
from drought_ops._feeds.files.sheets import NumberedRow, Sheet
from drought_ops._feeds.files.source import RefusedFileError, Source

_LABEL = re.compile(r"(气象)?要素|指标(名称)?|项目|element|variable|indicator|item")
_NOTE = re.compile(
    r"#|注|备注|说明|数据来源|来源|合计|总计|平均|[上中下]旬|月[合总平]|notes?|source|total|mean|sum"
)
_YEAR = re.compile(r"(?<![\d.])(?:19|20)\d\d(?![\d])")
_NUMBERED = ("date", "year", "month", "day", "station_id")

# What a header that runs across gives: its field's value, and whatever else it says.
Across = tuple[str, str] | None


@dataclass(frozen=True)
class Meaning:
    """What some values are: the header to give them, and fields that they all share."""

    header: str
    shared: Mapping[str, str]


@dataclass(frozen=True)
class WideLayout:
    """How one kind of table may be wide: with a column for each month, station or the like."""

    key_of: Callable[[Header], str | None]
    # Given the key fields, the fields that may run across, each with a reader of its headers.
    axes: Callable[[set[str]], Mapping[str, Callable[[Header], Across]]]
    # From the values' own label, the title and the key fields. None passes the values over.
    meaning: Callable[[str, str, set[str]], Meaning | None]


@dataclass(frozen=True)
class _Head:
    headers: list[Header]
    keys: dict[str, int]
    label_at: int | None
    axis: str
    across: dict[int, tuple[str, str]]


def unpivoted(source: Source, sheet: Sheet, layout: WideLayout) -> Sheet | None:
    """Return the table with a row for each value, on the value's own line."""
    heads = ((line, _head(source, row, layout)) for line, row in sheet.head)
    first_line, head = next(((line, head) for line, head in heads if head), (0, None))
    if head is None:
        return None
    faults: dict[int, str] = {}
    passed: dict[str, None] = {}
    names: dict[str, None] = {}
    for _, record in _records(source, sheet, layout, faults, passed):
        names |= dict.fromkeys(record)
    if not names:
        return None
    source.sheet = sheet.name
    for line, fault in faults.items():
        source.refuse(line, fault)
    used = {*head.keys.values(), *head.across, head.label_at}
    ignored = [h.text for at, h in enumerate(head.headers) if h.text and at not in used]
    source.understood["layout"] = f"a column for each {head.axis}"
    if ignored or passed:
        source.understood["ignored"] = ", ".join([*ignored, *passed][:40])

    def rows() -> Iterator[NumberedRow]:
        yield first_line, list(names)
        for line, record in _records(source, sheet, layout, {}, {}):
            yield line, [record.get(name, "") for name in names]

    return Sheet.of_rows(sheet.name, rows)


def across(value: str | None, header: Header) -> Across:
    """Return a value that a header gives, if any, with the header's unit."""
    return (value, f"({header.unit})" if header.unit else "") if value else None


def year_across(header: Header) -> Across:
    found = re.fullmatch(r"[xy]?((?:19|20)\d\d)年?", header.name)
    return across(found[1] if found else None, header)


def year_in(text: str) -> str | None:
    """Return the one year that a text names, apart from full dates such as that of its export."""
    text = re.sub(r"\d{4}[-/.年]\d\d?[-/.月]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}", " ", text)
    found = set(_YEAR.findall(text))
    return found.pop() if len(found) == 1 else None


def _head(source: Source, row: Sequence[Any], layout: WideLayout) -> _Head | None:
    """Read a row as the header of a wide table, if it is one."""
    headers = mapped([parse_header(cells.clean(cell)) for cell in row], source.column_names)
    keys = {name: at for at, h in reversed([*enumerate(headers)]) if (name := layout.key_of(h))}
    label_at = next((at for at, h in enumerate(headers) if _LABEL.fullmatch(h.name)), None)
    if not keys and label_at is None:
        if not headers or headers[0].text:
            return None
        keys = {"date": 0}  # An index without a name.
    for axis, read in layout.axes(set(keys)).items():
        others = ((at, h) for at, h in enumerate(headers) if at not in (*keys.values(), label_at))
        across = {at: found for at, header in others if header.text and (found := read(header))}
        if across and len(across) >= (len([h for h in headers if h.text]) - len(keys)) / 4:
            if axis == "month" and "date" in keys:  # 日期 then heads the days of the month.
                keys["day"] = keys.pop("date")
            return _Head(headers, keys, label_at, axis, across)
    return None


def _records(
    source: Source,
    sheet: Sheet,
    layout: WideLayout,
    faults: dict[int, str],
    passed: dict[str, None],
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each value with its line and its keys.

    Tables may stand one below another, each under a title and header of its own.
    """
    head: _Head | None = None
    title, above = "", list[str]()
    meaning = cache(lambda label, title, fields: layout.meaning(label, title, set(fields)))
    for line, row in sheet.rows():
        texts = [cells.clean(cell) for cell in row]
        if not any(texts):
            continue
        has_figures = head is not None and any(
            re.fullmatch(r"[\d./:T -]+[年月日号]?|\d+年.*\d日?", texts[at])
            for name, at in head.keys.items()
            if name in _NUMBERED and at < len(texts)
        )
        if not has_figures and (found := _head(source, texts, layout)):
            if above or head is None:
                title = "\n".join(filter(None, [sheet.name, *above]))
            head, above = found, []
            continue
        filled = [text for text in texts if text]
        if head is not None and _NOTE.match(filled[0].lower()):
            continue
        is_wordy = not any(re.fullmatch(r"[-+\d.,]+([eE][-+]?\d+)?", text) for text in filled[1:])
        if head is None or (is_wordy and not has_figures):
            above = [*above[-9:], " ".join(filled)]
            continue
        width = max(*head.across, *head.keys.values(), 0) + 1
        # Between spaces an empty cell leaves no trace, and the rest would shift.
        is_short = len(texts) < width and sheet.separator == "spaces" and head.axis != "day"
        if is_short or any(texts[len(head.headers) :]):
            faults[line] = f"it has {len(texts)} cells, but the header has {len(head.headers)}"
            continue
        if above and year_in(" ".join(above)) not in (None, year_in(title)):
            raise RefusedFileError(f"line {line}: a new title needs its own header below it")
        above = []
        texts += [""] * len(head.headers)
        keys = {_key_header(head, name): texts[at] for name, at in head.keys.items()}
        own = "" if head.label_at is None else texts[head.label_at]
        fields = frozenset((*head.keys, head.axis))
        for at, (value, label) in head.across.items():
            if cells.is_blank(texts[at]):
                continue
            if found_meaning := meaning(f"{own} {label}".strip(), title, fields):
                record = {**keys, head.axis: value, **found_meaning.shared}
                if not (_is_past_the_month(record) and _is_filler(texts[at])):
                    yield line, {**record, found_meaning.header: texts[at]}
            else:
                passed[own or head.headers[at].text] = None


def _is_past_the_month(record: Mapping[str, str]) -> bool:
    day = record.get("day", "").rstrip("日号")
    if day not in ("29", "30", "31"):
        return False
    year, month = (record.get(name, "").rstrip("年月") for name in ("year", "month"))
    return not cells.is_date(f"{year}-{month}-{day}")


def _is_filler(text: str) -> bool:
    return re.fullmatch(r"0(\.0*)?|-?9[9.]+0*|327\d\d|99999\d", text) is not None


def _key_header(head: _Head, name: str) -> str:
    header = head.headers[head.keys[name]]
    if name in ("lat", "lon", "elevation_m"):
        return header.text
    return f"{name}({header.unit})" if header.unit else name
