"""A revision's documents, made from its frozen facts and from nothing else."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from markupsafe import escape

from drought_ops._bulletin import charts, drawing, maps
from drought_ops._bulletin.facts.common import Row, method_of
from drought_ops._bulletin.pdf import to_pdf
from drought_ops._bulletin.signer import merged
from drought_ops._bulletin.templating import data_address, environment, render
from drought_ops._bulletin.words import Words
from drought_ops._bulletin.workbook import to_xlsx
from drought_ops._clock import BEIJING
from drought_ops._errors import DroughtOpsError
from drought_ops._store.products.bulletins import Revision

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def edition(revision: Revision) -> Row:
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


class Documents:
    """One revision in one language. `parts` holds what its letterhead names by digest."""

    def __init__(self, revision: Revision, parts: Mapping[str, Any], language: str) -> None:
        self._facts, self._edition, self._parts = revision.facts, edition(revision), parts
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
            return to_pdf(self._html)
        from drought_ops._bulletin.word import to_docx

        return to_docx(self._html)

    def _place(self, key: str | None) -> str:
        return self._words.named(self._facts["places"][key]) if key else self._words("other_place")

    def _places(self, keys: list[str], most: int = 3) -> str:
        names = [self._place(key) for key in keys[:most]]
        return self._words("places", names=names, more=len(keys) > most)

    @cached_property
    def _workbook(self) -> bytes:
        return to_xlsx(self._facts, self._words)

    @cached_property
    def _html(self) -> str:
        facts, words = self._facts, self._words
        signer = merged(facts.get("signer", {}), {})
        method = method_of(facts)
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
            charts=charts.Charts(facts, words),
            scales={
                name.lower(): vars(getattr(maps, name))
                for name in ("CHANGE", "ANOMALY", "PROBABILITY", "CHANCE", "PERIOD")
            },
            colours={
                "blue": drawing.BLUE,
                "brown": drawing.BROWN,
                "grey": drawing.MUTED,
                "ink": drawing.INK,
                "pale_blue": charts.PALE_BLUE,
                "past": charts.PAST,
                "red": charts.RED,
                "curves": charts.CURVES,
            },
            attachment=lambda: data_address(_XLSX, self._workbook),
            next_number=_Counter().next,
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
            end = next(
                (page.rfind(tag) for tag in ("</main>", "</body>") if tag in page), len(page)
            )
            page = page[:end] + added + page[end:]
        return page


def index_page(
    archive: list[Row], language: str, overrides: Mapping[str, str], **context: Any
) -> bytes:
    words = Words(language, overrides)
    templates = environment(overrides)
    templates.filters.update(words.filters)
    context |= {"t": words, "language": language, "archive": archive}
    return render(templates, "bulletin/index.html", **context).encode()


class _Counter:
    """Numbers a document's sections, figures and tables."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}

    def next(self, of: str) -> int:
        self._counts[of] = self._counts.get(of, 0) + 1
        return self._counts[of]
