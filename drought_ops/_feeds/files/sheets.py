"""Delimited text, workbooks and service replies, all as sheets: numbered rows of cells."""

import csv
import json
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Self
from xml.parsers import expat

from drought_ops._feeds.files.source import (
    LARGEST_REPLY_MB,
    MEGABYTE,
    CutOffError,
    RefusedFileError,
    Source,
)

NumberedRow = tuple[int, list[Any]]

HEAD_ROWS = 60
_SEPARATORS = {
    ",": "comma",
    "\t": "tab",
    ";": "semicolon",
    "|": "bar",
    "，": "comma",
    "；": "semicolon",
    " ": "spaces",
}
_LINES_IN_A_CELL = 20
_OLE = b"\xd0\xcf\x11\xe0"
_WORKBOOK_UNPACKED_MB = 500
_WORKBOOK_CELLS = 30_000_000


@dataclass(frozen=True)
class Sheet:
    """One way to read one table. `head` holds its first rows, and `rows` starts from the top."""

    name: str | None  # Only in a workbook of several sheets.
    head: list[NumberedRow]
    rows: Callable[[], Iterator[NumberedRow]]
    separator: str | None = None

    @classmethod
    def of_rows(cls, name: str | None, rows: Callable[[], Iterator[NumberedRow]]) -> Self:
        return cls(name, list(islice(rows(), HEAD_ROWS)), rows)


def is_workbook(source: Source) -> bool:
    if not source.head.startswith(b"PK"):
        return source.head.startswith(_OLE)
    try:
        with zipfile.ZipFile(source.path) as book:
            return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & {*book.namelist()})
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return False


def sheets_of(source: Source) -> Iterator[list[Sheet]]:
    """Yield, for each table in the file, the ways in which it might be read."""
    if is_workbook(source):
        yield from ([sheet] for sheet in _workbook_sheets(source))
        return
    text = source.head_text()
    if text.lstrip().startswith(("{", "[{")) or _is_xml(text):
        yield [_in_memory(None, _saved_reply(source), first=0)]
        return
    if sum(character < "\t" or "\r" < character < " " for character in text[:2000]) > 20:
        raise RefusedFileError("it is neither text nor a workbook, zip, gzip or tar file")
    lines = next(source.line_blocks(), (1, []))[1][: HEAD_ROWS + _LINES_IN_A_CELL]
    readings = []
    for separator, name in _SEPARATORS.items():
        if separator == "," or any(separator in line.replace("\u3000", " ") for line in lines):
            head = list(islice(_split(1, lines, separator), HEAD_ROWS))
            readings.append(Sheet(None, head, partial(_text_rows, source, separator), name))
    yield readings


def _text_rows(source: Source, separator: str) -> Iterator[NumberedRow]:
    for first, lines in source.line_blocks():
        yield from _split(first, lines, separator)


def _split(first: int, lines: list[str], separator: str) -> Iterator[NumberedRow]:
    """Split line by line, so that a stray quote cannot swallow the rows after it."""
    resume = 0
    delimiter = separator if separator.isascii() else ","
    at = None if separator == " " else delimiter
    for index, line in enumerate(lines):
        if index < resume:
            continue
        if separator != delimiter:
            line = line.replace(separator, ",")
        if at is None and ":" in line:  # A date and its time are one cell.
            line = re.sub(r"([-/]\d\d?) (\d\d?:\d\d)", r"\1T\2", line)
        if at is None and ("(" in line or "[" in line or "（" in line):  # So are a name and unit.
            line = re.sub(r"(?<=[^\s)\]）]) (?=[(\[（])", "", line)
        if '"' not in line:
            yield first + index, line.split(at)
            continue
        if line.count('"') % 2 and (last := _closing_line(lines, index, delimiter)):
            line, resume = " ".join(lines[index : last + 1]), last + 1
        text = line.strip() if separator == " " else line
        try:
            row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            row = [text]
        yield first + index, row


def _closing_line(lines: list[str], start: int, delimiter: str) -> int | None:
    """Find where a quoted cell with line breaks ends."""
    for index in range(start + 1, min(start + _LINES_IN_A_CELL, len(lines))):
        if '"' in lines[index]:
            after = lines[index].replace('""', "").partition('"')[2]
            ends_cell = lines[index].count('"') % 2 and after[:1] in ("", delimiter)
            return index if ends_cell else None
    return None


def _workbook_sheets(source: Source) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        _check_workbook_size(source)
        with source.path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        sheets = [
            (name, book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in book.sheet_names
        ]
    except (RefusedFileError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the library's Rust code is no Exception.
        raise RefusedFileError(f"the workbook is damaged or has a password ({error})") from None
    filled = [(name, rows) for name, rows in sheets if rows]
    for name, rows in filled:
        yield _in_memory(name if len(filled) > 1 else None, rows, first=1)


def _check_workbook_size(source: Source) -> None:
    """Refuse a workbook too large to read whole. One far-off cell makes a sheet enormous."""
    too_large = RefusedFileError(
        f"the workbook is past the limit of {_WORKBOOK_UNPACKED_MB} MB unpacked or "
        f"{_WORKBOOK_CELLS:,} cells in a sheet; save it as CSV"
    )
    if source.path.stat().st_size > _WORKBOOK_UNPACKED_MB * MEGABYTE:
        raise too_large
    if source.head.startswith(_OLE):
        return
    with zipfile.ZipFile(source.path) as book:
        if sum(part.file_size for part in book.infolist()) > _WORKBOOK_UNPACKED_MB * MEGABYTE:
            raise too_large
        for part in book.namelist():
            if part.startswith("xl/worksheets/") and part.endswith(".xml"):
                xml = book.read(part)
                columns = {b"Z", *re.findall(rb' r="([A-Z]{2,3})\d', xml)}
                letters = max(columns, key=lambda column: (len(column), column))
                width = sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1]))
                height = max(map(int, re.findall(rb'<row r="(\d+)', xml)), default=0)
                if width * height > _WORKBOOK_CELLS:
                    raise too_large


def _in_memory(name: str | None, rows: list[list[Any]], first: int) -> Sheet:
    return Sheet.of_rows(name, lambda: enumerate(rows, first))


# Replies of CMADaaS and CIMISS, fresh or saved


@dataclass(frozen=True)
class Reply:
    code: int
    message: str
    rows: list[dict[str, Any]]

    @property
    def is_success(self) -> bool:
        return self.code == 0 or (self.code == -1 and "no record" in self.message.lower())


def parse_reply(text: str) -> Reply:
    try:
        body = json.loads(text.replace("\0", "").lstrip("\ufeff"), strict=False)
    except (ValueError, RecursionError) as error:
        raise CutOffError(f"the reply is cut off or is not JSON ({error})") from None
    if isinstance(body, list):  # Only the rows were saved.
        body = {"returnCode": 0, "DS": body}
    return _reply(body)


def _reply(body: Any) -> Reply:
    try:
        code, rows = int(body["returnCode"]), body.get("DS") or []
        promised = int(body.get("rowCount") or len(rows))
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise TypeError
    except (KeyError, TypeError, ValueError, OverflowError):
        raise RefusedFileError(
            "it is JSON, but no reply of CMADaaS or CIMISS with returnCode and DS"
        ) from None
    if code == 0 and promised > len(rows):
        raise CutOffError(f"the reply is cut off: rowCount is {promised}, but it has {len(rows)}")
    return Reply(code, str(body.get("returnMessage", "")), rows)


def _is_xml(text: str) -> bool:
    return re.match(r"\s*(<\?xml[^>]*>\s*)?(<!DOCTYPE )?<?DS\b[^,;\n]*[=>\[]", text) is not None


def _parse_xml(text: str) -> Reply:
    """Read XML whose root is DS, with the outcome in its attributes and an R for each row."""
    elements: list[tuple[str, dict[str, str]]] = []

    def refuse_doctype(*_: object) -> None:
        raise RefusedFileError("it is XML with a DOCTYPE, which no reply of CIMISS has")

    parser = expat.ParserCreate("utf-8")
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = lambda tag, attributes: elements.append((tag, attributes))
    try:
        parser.Parse(re.sub(r"^\s*<\?xml[^>]*>", "", re.sub("[\0\x1a\ufeff]", "", text)), True)
    except expat.ExpatError as error:
        raise CutOffError(f"the reply is cut off or is not XML ({error})") from None
    rows = [attributes for tag, attributes in elements if tag == "R"]
    return _reply({"returnCode": 0, **elements[0][1], "DS": rows})


def _saved_reply(source: Source) -> list[list[Any]]:
    """Return a saved reply as a header and rows."""
    if source.path.stat().st_size > LARGEST_REPLY_MB * MEGABYTE:
        raise RefusedFileError(f"a JSON or XML file is limited to {LARGEST_REPLY_MB} MB")
    text = source.path.read_text(source.encoding(), "replace")
    reply = _parse_xml(text) if _is_xml(text[:2000].lstrip("\ufeff")) else parse_reply(text)
    if not reply.is_success:
        raise RefusedFileError(f"the reply reports failure {reply.code}: {reply.message[:200]}")
    names = list({name: None for row in reply.rows for name in row})
    rows = ([str(row.get(name, "")).replace("None", "") for name in names] for row in reply.rows)
    return [names, *rows]
