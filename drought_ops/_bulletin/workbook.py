"""The attached tables: in full, every list that a bulletin cuts short."""

import io
from collections.abc import Iterator
from datetime import date
from functools import cache, partial
from typing import Any

import xlsxwriter

from drought_ops._bulletin.facts.ahead import LEADS
from drought_ops._bulletin.facts.common import GRADES, Row, method_of
from drought_ops._bulletin.words import Words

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


def to_xlsx(facts: Row, words: Words) -> bytes:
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
        for level in (facts.get("areas") or {"levels": []})["levels"]
        for region in level["regions"]
    ]
    yield "regions", regions
    yield "processes", [_process(process, words) for process in facts.get("processes", ())]
    events = facts.get("year_events", facts["events"]["list"])
    yield "events", [of_station(event) | event for event in events]
    outlook = [
        of_station(row)
        | {f"chance_{grade}": pct for grade, pct in enumerate(row["probability_pct"])}
        | {key: row[key] for key in ("maturity_date", "rain_needed_mm")}
        for row in (facts.get("outlook") or {"by_station": []})["by_station"]
    ]
    prospects = [
        of_station(row)
        | {key: row[key] for key in ("crop", "maturity_date")}
        | {f"chance_{grade}": pct for grade, pct in enumerate(row["probability_pct"])}
        for row in (facts.get("season_outlook") or {"by_station": []})["by_station"]
    ]
    yield "outlook", prospects if "season_outlook" in method_of(facts).sections else outlook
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
        | {"index_name": part["index_name"], "grade": grade}
        | {key: values[grade - 1] for key, values in row.items() if key != "station_id"}
        for part in facts.get("risk", ())
        for row in part["by_station"]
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
