"""A file being read: the options given for it, its text, and what its reader has to report."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError
from drought_ops._records import Problem
from drought_ops._settings import Settings

MEGABYTE = 1_000_000
LARGEST_REPLY_MB = 200
LONGEST_LINE = 100_000
# The checks that --trust can turn off.
CHECKS = ("step", "fill", "climate", "units", "station", "layout", "empty")
_HEAD_BYTES = 1 << 16
_LONGEST_REASON = 400
_BLOCK_CHARACTERS = 1 << 22
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Marks of joined files, padding, and the end-of-file character of DOS.
_LITTER = ("\ufeff", "\0", "\x1a")
_PACKED = (b"PK", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")
# A line end, or the closing mark of DOS text, JSON, XML or a telegram.
_ENDS = (b"\n", b"\r", b"\x1a", b"}", b"]", b">", b"NNNN")


class RefusedFileError(DroughtOpsError):
    """The whole file is refused. Give the place and cause; the loader adds the name."""


class WrongStepError(RefusedFileError):
    """The rows are not days or hours."""


class CutOffError(RefusedFileError):
    """The reply is incomplete; asking for less may help."""


@dataclass(frozen=True)
class Options:
    """What a user can say about a file that does not say it itself."""

    kind: str | None = None
    is_unended: bool = False  # Said by the inbox, of text with no final line end.
    station: str | None = None
    units: Literal["tenths", "physical", "imperial"] | None = None
    element: str | None = None
    columns: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    positions: Literal["decimal", "degrees.minutes", "ddmm", "hundredths"] | None = None
    time_zone: Literal["utc", "beijing"] | None = None
    encoding: str | None = None
    map: Sequence[str] = ()  # Each is HEADER=NAME, as under [column_names].
    trust: Sequence[str] = ()
    file_name: str | None = None  # Kept if the name told something, for then it tells files apart.


@dataclass
class Source:
    """A plain file, whose text may be in any encoding and have any line end.

    `understood` says for the report how it was read, by topic.
    """

    path: Path
    name: str
    options: Options
    settings: Settings
    today: date = field(default_factory=_clock.today)
    understood: dict[str, str] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    sheet: str | None = None
    is_name_used: bool = False

    @cached_property
    def head(self) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(_HEAD_BYTES)

    @cached_property
    def is_reply(self) -> bool:
        """Tell a reply of CMA's service. Its names fix units and step, and it may hold no value."""
        return b"returnCode" in self.head[:2000] and self.head.lstrip()[:1] in b"{<"

    @property
    def column_names(self) -> dict[str, str]:
        given = (pair.rpartition("=") for pair in self.options.map)
        return {**self.settings.column_names, **{header: name for header, _, name in given}}

    def trusts(self, check: str) -> bool:
        return check in self.options.trust

    def refuse(self, line: int, reason: str) -> None:
        """Refuse one row or value."""
        place = f"sheet {self.sheet}: " if self.sheet else ""
        self.problems.append(Problem(int(line), printable(place + reason)[:_LONGEST_REASON]))

    def refuse_each(self, lines: Iterable[int], reason: str) -> None:
        for line in lines:
            self.refuse(line, reason)

    def refuse_faulty(
        self,
        lines: NDArray[np.int64],
        faults: Iterable[tuple[Any, str]],
        among: NDArray[np.bool_] | None = None,
    ) -> NDArray[np.bool_]:
        """Refuse each row for its first fault, a mask with a reason. Return the rows that stand."""
        ok = np.ones(len(lines), bool) if among is None else among.copy()
        for bad, reason in faults:
            if bad.any():
                self.refuse_each(lines[np.asarray(bad) & ok], reason)
                ok &= ~np.asarray(bad)
        return ok

    def take_problems(self) -> list[Problem]:
        taken, self.problems = self.problems, []
        return sorted(taken)

    def head_text(self, size: int | None = None) -> str:
        """Return the start of the file, well enough decoded to tell what it is."""
        encoding = self._declared_encoding() or _guess_encoding(self.head)
        return _without_litter(self.head[:size].decode(encoding, "replace"))

    def encoding(self) -> str:
        if declared := self._declared_encoding():
            return declared
        with self.path.open("rb") as stream:
            while chunk := stream.read(_BLOCK_CHARACTERS):
                if not chunk.isascii():
                    return _guess_encoding(chunk + stream.read(len(self.head)))
        return "utf-8"

    def line_blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number of each block's first line, and its lines."""
        encoding = self.understood.get("encoding") or self.encoding()
        self.understood["encoding"] = encoding
        number, rest = 1, ""
        with self.path.open(encoding=encoding, errors="replace") as stream:
            while chunk := stream.read(_BLOCK_CHARACTERS):
                lines = (rest + _without_litter(chunk)).split("\n")
                if len(longest := max(lines, key=len)) > LONGEST_LINE:
                    raise RefusedFileError(
                        f"line {number + lines.index(longest)} is longer than the limit of "
                        f"{LONGEST_LINE:,} characters"
                    )
                rest = lines.pop()
                if len(chunk) < _BLOCK_CHARACTERS and rest:
                    lines, rest = [*lines, rest], ""
                yield number, lines
                number += len(lines)
        if rest:
            yield number, [rest]

    def numbered_lines(self) -> Iterator[tuple[int, str]]:
        for first, lines in self.line_blocks():
            yield from enumerate(lines, first)

    def is_unended(self) -> bool:
        """Tell text with no final line end, whose writer may only have paused in its last line."""
        head = self.head
        if not head or head.startswith(_PACKED) or head[257:262] == b"ustar":
            return False
        with self.path.open("rb") as stream:
            stream.seek(max(self.path.stat().st_size - 64, 0))
            return not stream.read().replace(b"\0", b"").rstrip(b" \t").endswith(_ENDS)

    def doubted_line(self) -> int:
        """Return the number of the last line of a file that the inbox took unended, else 0."""
        if not self.options.is_unended:
            return 0
        if "last line" not in self.understood:
            last = max(first + len(lines) - 1 for first, lines in self.line_blocks())
            self.understood["last line"] = f"{last} has no line end, and may be cut short"
        return int(self.understood["last line"].split()[0])

    def station_in_name(self) -> str | None:
        """Return the station in the file's name, or else in that of its folder in an archive."""
        *folders, last = self.name.upper().split("/")
        stem = last.partition(".")[0]
        if re.fullmatch(r"[A-Z]\d{4}", stem) and not _YEAR_LIKE.fullmatch(stem):
            return stem
        folder = folders[-1] if folders and "." not in folders[-1] else ""
        return station_in_title(last.replace(".", " ")) or station_in_title(folder)

    def _declared_encoding(self) -> str | None:
        head = self.head
        for mark, encoding in _BYTE_ORDER_MARKS:
            if head.startswith(mark):
                return encoding
        if self.options.encoding:
            return self.options.encoding
        if b"\0" not in head:
            return None
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 5 and min(even, odd) < max(even, odd) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        return None


def printable(text: str) -> str:
    """Return text that is safe for a terminal and for PostgreSQL."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _guess_encoding(sample: bytes) -> str:
    """Choose between UTF-8 and GB18030.

    A stray byte must not turn UTF-8 into GB18030, in which nearly any bytes are valid.
    """
    if sample.isascii():
        return "utf-8"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    broken = text.count("\ufffd")
    # Two-byte sequences prove little: many Chinese characters in GB18030 happen to form them.
    sound = sum(1 for character in set(text) if "\u0800" <= character < "\ufffd")
    if not broken:
        # An accent saved apart from its letter is in this range too, until the two are joined.
        joined = set(unicodedata.normalize("NFC", text))
        accidental = any("\u0250" <= character < "\u0800" for character in joined)
        return "gb18030" if accidental and not sound else "utf-8"
    others = len(text) - len(text.encode("ascii", "ignore")) - broken
    return "utf-8" if sound and others > 2 * broken else "gb18030"


def _without_litter(text: str) -> str:
    for character in _LITTER:
        if character in text:
            text = text.replace(character, "")
    return text


# What a file's name, a sheet's name or a title says of the content

_MONTH = re.compile(r"MUL_DAY.*\D(\d{6})(?!\d)")
# CMA's national numbers start with 5, and Hong Kong's and Macao's with 45. NOAA pads them.
_STATION = re.compile(r"(?:CHM000|(?<![\dA-F.]))((?:5\d|45)\d{3})(?:0-?99999)?(?![\d]|\.\d)")
_LABELLED = re.compile(r"(?:站号|STATION(?:[ _]?ID)?) ?[:=]? ?([A-Z\d]\d{4})(?!\d)")
_YEAR_LIKE = re.compile(r"[A-Z](19|20)\d\d")


def month_in_name(name: str) -> str | None:
    found = _MONTH.search(name.upper().rpartition("/")[2])
    return found[1] if found else None


def station_in_title(text: str) -> str | None:
    """Return the station that a text names, if it names just one."""
    found = set(_LABELLED.findall(text.upper()) or _STATION.findall(text.upper()))
    return found.pop() if len(found) == 1 else None
