"""A revision's documents in every format, made from its frozen facts and from nothing else."""

import contextlib
import io
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from functools import cache, cached_property, partial
from itertools import count
from typing import Any

import xlsxwriter
from markupsafe import escape

from drought_ops._bulletin import drawing, maps
from drought_ops._bulletin.common import GRADES, Row, method_of
from drought_ops._bulletin.outlook_facts import LEADS
from drought_ops._bulletin.revisions import signer_words
from drought_ops._bulletin.templating import Words, data_address, environment, render
from drought_ops._clock import BEIJING
from drought_ops._errors import DroughtOpsError
from drought_ops._store.products.bulletins import Revision

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_PANGO_ADVICE = (
    "PDF needs the Pango library. On Debian or Ubuntu: sudo apt-get install libpango-1.0-0 "
    "libpangoft2-1.0-0 libharfbuzz-subset0. On Fedora or RHEL: sudo dnf install pango. "
    "On macOS: brew install pango."
)
_STATION_COLUMNS = (
    "station_id",
    "name",
    "place",
    "lon",
    "lat",
    "grade",
    "basis",
    "previous_grade",
    "year_ago_grade",
    "rainfed_grade",
    "mci_grade",
    "season_grade",
    "crop",
    "stage",
    "is_estimated",
    "is_borrowed",
    "root_zone_index",
    "graded_index",
    "season_deficit_pct",
    "cwdi_wp",
    "rsm_pct",
    "m_pdsi_scaled",
    "rainfed_m_pdsi_scaled",
    "mci",
    "precip_7d_mm",
    "precip_30d_mm",
    "normal_30d_mm",
    "anomaly_30d_pct",
    "soil_20cm_pct",
    "soil_50cm_pct",
)
_TERMS = ("basis", "crop", "stage", "index_name", "status", "change", "advice", "rests_on")


class Documents:
    """One revision in one language. `parts` holds what its letterhead names by digest."""

    def __init__(self, revision: Revision, parts: Mapping[str, Any], language: str) -> None:
        self._facts, self._edition, self._parts = revision.facts, _edition(revision), parts
        self._overrides = parts["templates"] or {}
        self._words = Words(
            language, self._overrides, self._facts["grades"], names=self._facts.get("names")
        )
        stations = {station["station_id"]: station for station in self._facts["stations"]}
        self._words.offer(
            {"place": self._place, "places": self._places, "station_of": stations.get},
            facts=self._facts,
            edition=self._edition,
            by_root_zone=method_of(self._facts).is_by_root_zone,
        )

    def content(self, format_name: str) -> bytes:
        if format_name == "json":
            whole = {"format": self._facts["format"], **self._edition, **self._facts}
            return json.dumps(whole, ensure_ascii=False, separators=(",", ":")).encode() + b"\n"
        if format_name == "xlsx":
            return self._workbook
        if format_name == "html":
            return self._html.encode()
        if drawing.chinese_font() is None:
            raise DroughtOpsError(drawing.FONT_ADVICE)
        if format_name == "pdf":
            return _to_pdf(self._html)
        from drought_ops._bulletin.word import to_docx

        return to_docx(self._html)

    def _place(self, key: str | None) -> str:
        return self._words.named(self._facts["places"][key]) if key else self._words("other_place")

    def _places(self, keys: list[str], most: int = 3) -> str:
        names = [self._place(key) for key in keys[:most]]
        return self._words("places", names=names, more=len(keys) > most)

    @cached_property
    def _workbook(self) -> bytes:
        return _to_xlsx(self._facts, self._words)

    @cached_property
    def _html(self) -> str:
        facts, words = self._facts, self._words
        signer = signer_words(facts)
        method = method_of(facts)
        numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(1))  # of sections and figures
        templates = environment(self._overrides, {"bulletin/weekly.html": method.weekly_template})
        templates.filters.update(words.filters)
        templates.globals.update(
            t=words,
            language=words.language,
            facts=facts,
            by_root_zone=method.is_by_root_zone,
            edition=self._edition,
            signer=signer,
            logo=self._parts["logo"],
            maps=maps.Maps(facts, self._parts["basemap"], words),
            charts=drawing.Charts(facts, words),
            scales={
                name.lower(): vars(getattr(maps, name))
                for name in ("CHANGE", "ANOMALY", "PROBABILITY", "CHANCE", "PERIOD")
            },
            colours={
                "blue": drawing.BLUE,
                "brown": drawing.BROWN,
                "grey": drawing.MUTED,
                "ink": drawing.INK,
                "pale_blue": drawing.PALE_BLUE,
                "past": drawing.PAST,
                "red": drawing.RED,
                "curves": drawing.CURVES,
            },
            attachment=lambda: data_address(_XLSX, self._workbook),
            next_number=lambda of: next(numbers[of]),
        )
        page = render(templates, f"bulletin/{facts['kind']}.html")
        # A bureau's copy of a template may have no place for the signer's words.
        lost = {
            part: text
            for part, text in signer.items()
            if text and not all(escape(line) in page for line in text.splitlines())
        }
        if lost:
            added = render(templates, "bulletin/signer.html", shown=lost)
            ends = (page.rfind(tag) for tag in ("</main>", "</body>") if tag in page)
            end = next(ends, len(page))
            page = page[:end] + added + page[end:]
        return page


def index_page(
    archive: list[Row], language: str, overrides: Mapping[str, str], **context: Any
) -> bytes:
    """Return the page that lists every bulletin."""
    words = Words(language, overrides)
    templates = environment(overrides)
    templates.filters.update(words.filters)
    context |= {"t": words, "language": language, "archive": archive}
    return render(templates, "bulletin/index.html", **context).encode()


def _edition(revision: Revision) -> Row:
    issued_at = revision.issued_at and revision.issued_at.astimezone(BEIJING)
    return {
        "year": revision.date.year,
        "number": revision.number,
        "revision": revision.revision,
        "status": revision.status,
        "issued_by": revision.issued_by,
        "issued_at": issued_at.isoformat(timespec="seconds") if issued_at else None,
        "changes": revision.changes,
    }


def _to_pdf(html: str) -> bytes:
    """Lay a self-contained page out on paper. It may read no file and no address."""
    try:
        # WeasyPrint prints advice of its own to standard output, where scripts read paths.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            import weasyprint
    except OSError:
        raise DroughtOpsError(_PANGO_ADVICE) from None
    fetcher = weasyprint.URLFetcher(allowed_protocols={"data"})
    return bytes(weasyprint.HTML(string=html, url_fetcher=fetcher).write_pdf())


def _to_xlsx(facts: Row, words: Words) -> bytes:
    """Return the attached tables: in full, every list that a bulletin cuts short."""
    heading = words("heading")
    stream = io.BytesIO()
    translated = cache(partial(_cell, facts=facts, words=words))
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(stream, options | {"default_date_format": "yyyy-mm-dd"}) as book:
        book.set_properties({"title": heading, "created": date.fromisoformat(facts["date"])})
        bold = book.add_format({"bold": True})
        head = book.add_format({"bold": True, "text_wrap": True, "valign": "top", "bottom": 1})
        for name, rows in _tables(facts, words):
            if rows:
                sheet = book.add_worksheet(words(f"sheet.{name}"))
                sheet.write_string(0, 0, heading, bold)
                sheet.write_row(1, 0, [words.term(key, "column") for key in rows[0]], head)
                for line, row in enumerate(rows, 2):
                    for column, (key, value) in enumerate(row.items()):
                        cell = translated(key, value)
                        # `write` is slower, and would take text such as {=1+1} for a formula.
                        if isinstance(cell, str):
                            sheet.write_string(line, column, cell)
                        elif isinstance(cell, date):
                            sheet.write_datetime(line, column, cell)
                        elif cell is not None:
                            sheet.write_number(line, column, cell)
                sheet.set_column(0, len(rows[0]) - 1, 14)
                if name == "signer":
                    sheet.set_column(1, 1, 100, book.add_format({"text_wrap": True}))
                sheet.freeze_panes(2, 2)
                sheet.autofilter(1, 0, len(rows) + 1, len(rows[0]) - 1)
    return stream.getvalue()


def _tables(facts: Row, words: Words) -> Iterator[tuple[str, list[Row]]]:
    """Yield the name and rows of each sheet."""
    stations = {station["station_id"]: station for station in facts["stations"]}

    def of_station(row: Row) -> Row:
        station = stations[row["station_id"]]
        keys = ("station_id", "name", "place", "is_borrowed")
        return {key: station[key] for key in keys if key in station}

    signed = facts.get("signer", {}).items()
    yield "signer", [{"part": words(f"signer.{k}"), "text": text} for k, text in signed if text]
    ranked = (stations[station_id] for station_id in facts["summary"]["worst_first"])
    columns = [*_STATION_COLUMNS, *(["grid_credit"] if facts.get("gridded") else [])]
    yield "stations", [{key: s[key] for key in columns if key in s} for s in ranked]
    regions = [
        {
            "region_id": region["id"],
            "name": words.named(region),
            "level": words.term(level["level"], "level"),
            "parent": region["parent"] and words.named(region["parent"]),
            **{
                f"area_{g}": pct
                for g, pct in zip((*GRADES, "none"), region["area_pct"], strict=True)
            },
            **{key: region[key] for key in region if key.endswith("moderate_pct")},
            "moderate_km2": region["moderate_km2"],
        }
        for level in _rows(facts, "areas", "levels")
        for region in level["regions"]
    ]
    yield "regions", regions
    yield "processes", [_process(process, words) for process in facts.get("processes", ())]
    events = facts.get("year_events", facts["events"]["list"])
    yield "events", [of_station(event) | event for event in events]
    if "season_outlook" in method_of(facts).sections:
        part, before, after = "season_outlook", ["crop", "maturity_date"], []
    else:
        part, before, after = "outlook", [], ["maturity_date", "rain_needed_mm"]
    seasons = [
        of_station(row)
        | {key: row[key] for key in before}
        | {f"chance_{grade}": pct for grade, pct in enumerate(row["probability_pct"])}
        | {key: row[key] for key in after}
        for row in _rows(facts, part)
    ]
    yield "outlook", seasons
    yield "forecast", [of_station(row) | _by_lead(row) for row in _rows(facts, "forecast")]
    regions = [
        {"region_id": row["id"], "name": words.named(row), "moderate_pct": row["now_pct"]}
        | {f"expected_{n}d_pct": pct for n, pct in zip(LEADS, row["moderate_pct"], strict=True)}
        for row in _rows(facts, "forecast", "by_place")
    ]
    yield "forecast_regions", regions
    for name in ("irrigation_advice", "flash_droughts"):
        yield name, [of_station(row) | row for row in _rows(facts, name)]
    risks = [
        of_station(row)
        | {"index_name": risk["index_name"], "grade": grade}
        | {key: values[grade - 1] for key, values in row.items() if key != "station_id"}
        for risk in facts.get("risk", ())
        for row in risk["by_station"]
        for grade in GRADES[1:]
    ]
    yield "risk", risks
    yield "yields", [of_station(row) | row for row in facts.get("yields", ())]


def _rows(facts: Row, part: str, key: str = "by_station") -> list[Row]:
    return list((facts.get(part) or {}).get(key, ()))


def _by_lead(row: Row) -> Row:
    chances = {f"chance_{n}d_pct": pct for n, pct in zip(LEADS, row["moderate_pct"], strict=True)}
    return chances | {key: row[key] for key in ("relief_14d_pct", "rests_on", "issue_date")}


def _process(process: Row, words: Words) -> Row:
    region = process["region"]
    rest = {key: process[key] for key in process if key not in ("region", "similar")}
    return {"region_id": region["id"], "name": words.named(region), **rest}


def _cell(key: str, value: Any, facts: Row, words: Words) -> Any:
    if key == "process_grade":
        return value and words("process.grade", grade=value)
    if key.endswith("grade"):
        return words.grade(value)
    if value is None:
        return None
    if key == "place":
        return words.named(facts["places"][value])
    if key in _TERMS:
        return words.term(value, key)
    if key.endswith("_date") or key == "record_start":
        return date.fromisoformat(value)
    return words("yes" if value else "no") if isinstance(value, bool) else value
