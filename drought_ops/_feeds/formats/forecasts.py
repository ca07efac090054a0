"""Forecasts: any table with a column `issued`, and CMA's town forecast."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.headers import Header, synonyms
from drought_ops._feeds.files.source import RefusedFileError, Source
from drought_ops._feeds.files.tables import Layout, RowBlock, Table
from drought_ops._feeds.formats.weather import DAILY
from drought_ops._feeds.weather_values import conversion, impossible_fills, units_of
from drought_ops._records import ELEMENT_OF_LABEL, FORECAST_ELEMENTS, LONGEST_FORECAST_DAYS

_OWN = synonyms(
    {
        "issued": "issue_date issued_on issue_time init_date init_time 起报日期 起报时间 起报日",
        "date": "valid_date target_date 预报日期",
        "member": "ensemble_member 成员 集合成员",
        "source": "来源",
        "solar_mj": "radiation_mj",
    }
)
# Without `issued`, these still show that the values were never observed.
_SIGNS = synonyms(
    {"lead": "lead_time lead_days lead_hours forecast_date 预报时效 预报日期 预报时间"}
)
_PUBLISHED = synonyms({"published": "发布日期 发布时间"})  # Observations are published too.
_LABELS = {"radiation_mj_m2": "solar_mj"}
FORECAST_ELEMENT_OF = {
    label: name
    for own, name in ELEMENT_OF_LABEL.items()
    if (label := _LABELS.get(own, own)) in FORECAST_ELEMENTS
}
_NOT_KEPT = ELEMENT_OF_LABEL.keys() - FORECAST_ELEMENT_OF.keys() - _LABELS.keys()
_FILL_VALUES = (-99, 999.9, 9999)


def _field_of(header: Header) -> str | None:
    name = _OWN.get(header.name) or _PUBLISHED.get(header.name) or DAILY.field_of(header)
    return None if name is None or name in _NOT_KEPT else _LABELS.get(name, name)


def _sign_of_forecast(table: Table) -> Header | None:
    if "published" in table and "date" in table:
        with suppress(ValueError):
            published, day = (
                [cells.moment(text, None).date() for text in table.sample(name)[:3]]
                for name in ("published", "date")
            )
            if any(one < other for one, other in zip(published, day, strict=True)):
                return table.header("published")
    return next((header for header in table.headers if header.name in _SIGNS), None)


def _is_forecast(table: Table) -> bool:
    has_values = table.has_any(*FORECAST_ELEMENTS)
    return has_values and ("issued" in table or _sign_of_forecast(table) is not None)


FORECAST_TABLE = Layout(_field_of, _is_forecast)


def read_forecast_table(table: Table) -> Iterator[pd.DataFrame]:
    if "issued" not in table and (sign := _sign_of_forecast(table)):
        raise RefusedFileError(
            f"column {sign.text} shows a forecast, but no column gives the last observed day. Add "
            "one named issued, or name it with --map HEADER=issued. Only if the values were "
            "observed, add --kind weather"
        )
    for name, is_there in (("date", table.has_dates), ("precip_mm", "precip_mm" in table)):
        if not is_there:
            raise RefusedFileError(f"it is a forecast, but has no column {name}")
    elements = {name: element for name, element in FORECAST_ELEMENT_OF.items() if name in table}
    in_tenths = units_of(table, elements, is_service=False)
    spelled: dict[str, str] = {}  # ECMWF and ecmwf are one source.
    for block in table.blocks():
        ids, issued, day = block.station_ids(), block.dates("issued"), block.days()
        lead = (day - issued).astype(np.int64)
        block.refuse(lead < 1, "is not after issued, which is the last observed day", "date")
        too_far = f"is more than {LONGEST_FORECAST_DAYS} days after issued"
        block.refuse(lead > LONGEST_FORECAST_DAYS, too_far, "date")
        member = block.parsed("member", _member, 0, np.int64)
        given = pd.Series(block.texts("source")).fillna("table")
        same = {text: spelled.setdefault(text.lower(), text) for text in given.unique()}
        source = given.map(same).to_numpy()
        given_names = (name for name in FORECAST_ELEMENTS if name in table)
        values = {name: _values(block, name, in_tenths=in_tenths[name]) for name in given_names}
        if "tmax_c" in values and "tmin_c" in values:
            is_crossed = values["tmin_c"] > values["tmax_c"]
            block.refuse(is_crossed, "is above tmax_c", "tmin_c", row=False)
            values["tmax_c"][is_crossed] = values["tmin_c"][is_crossed] = np.nan
        key = {"station_id": ids, "issued": issued, "source": source, "date": day, "member": member}
        yield block.frame(key, **values)


def checked_forecast(source: Source, records: pd.DataFrame) -> pd.DataFrame:
    """Refuse impossible values, and a file with no rain in it, which must replace nothing."""
    for name, (lowest, highest) in FORECAST_ELEMENTS.items():
        if name in records:
            bad = (records[name] < lowest) | (records[name] > highest)
            for line, value in zip(records["line"][bad], records[name][bad], strict=True):
                source.refuse(line, f"{name} {value:g} is outside {lowest:g} to {highest:g}")
            records.loc[bad, name] = np.nan
    if "tmax_c" in records and "tmin_c" in records:
        crossed = records["tmin_c"] > records["tmax_c"]
        source.refuse_each(records["line"][crossed], "tmin_c is above tmax_c")
        records.loc[crossed, ["tmax_c", "tmin_c"]] = np.nan
    if "precip_mm" not in records or records["precip_mm"].isna().all():
        raise RefusedFileError("it is a forecast with no value for rain; the last one stays in use")
    if (issued := records["issued"].max().date()) > source.today:
        raise RefusedFileError(f"it is a forecast issued on {issued}, which is in the future")
    source.understood["issued"] = str(issued)
    return records


def _member(text: str) -> int:
    if cells.is_blank(text) or text.lower() == "control":
        return 0
    if not (found := re.fullmatch(r"(?i)(?:member|m)?[ _]?(\d{1,3})(?:[.,]0+)?", text)):
        raise ValueError("is not a whole number from 0 to 999")
    return int(found[1])


def _values(block: RowBlock, name: str, *, in_tenths: bool) -> NDArray[np.float64]:
    """Return an element in its unit. An impossible value is refused, without its row."""
    values = block.numbers(name, row=False, trace=name == "precip_mm")
    values[values == cells.TRACE_CODE] = 0
    values[np.isin(values, _FILL_VALUES[1:] if in_tenths else _FILL_VALUES)] = np.nan
    element, own = FORECAST_ELEMENT_OF[name], (0.1 if in_tenths else 1, 0)
    scale = conversion(element, block.table.header(name)) or own
    if element == "precip":
        values[np.isin(values, list(impossible_fills(values, element, scale)))] = np.nan
    values = values * scale[0] + scale[1]
    lowest, highest = FORECAST_ELEMENTS[name]
    is_wrong = (values < lowest) | (values > highest)
    block.refuse(is_wrong, f"is outside {lowest:g} to {highest:g}", name, row=False)
    if name == "rh_pct":
        is_wrong |= (is_fraction := (values > 0) & (values < 1))
        block.refuse(is_fraction, "looks like a fraction; give percent", name, row=False)
    return np.where(is_wrong, np.nan, values)


# CMA's town forecast (城镇预报): SCMOC, and the provinces' correction of it, SPCC

_PRODUCT = re.compile(r"(?m)^[ \t]*(SCMOC|SPCC)[ \t]+(\d{4})(\d\d)(\d\d)(\d\d)\s*$")
_TOWN_MISSING = 999.9
_TMAX, _TMIN, _RH_MAX, _RH_MIN, _RAIN_24, _RAIN_12, _WEATHER = 11, 12, 13, 14, 15, 16, 19
# The middle of each weather code's class, in mm a day. Showers and thunder count as light rain.
_RAIN_MM = {0: 0, 1: 0, 2: 0, 3: 5, 4: 5, 7: 5, 8: 17.5, 9: 37.5, 10: 75}


@dataclass
class _Town:
    station_id: str
    line: int
    row_count: int
    width: int
    seen: int = 0
    rows: dict[int, list[float]] = field(default_factory=dict)  # By lead in hours.
    lines: dict[int, int] = field(default_factory=dict)

    def at(self, lead_h: int, column: int) -> float:
        value = self.rows[lead_h][column] if lead_h in self.rows else _TOWN_MISSING
        return math.nan if value == _TOWN_MISSING else value


def is_town_forecast(source: Source) -> bool:
    return _PRODUCT.search(source.head_text(1000).replace("\r", "\n")) is not None


def read_town_forecast(source: Source) -> Iterator[pd.DataFrame]:
    lines = ((n, text) for n, line in source.numbered_lines() if (text := cells.clean(line)))
    number, head = next((n, found) for n, text in lines if (found := _PRODUCT.match(text)))
    product, hour = head[1], int(head[5])
    try:
        issued = date(*map(int, head.group(2, 3, 4)))
        promised = int(next(lines, (0, ""))[1])
    except ValueError:
        raise RefusedFileError(
            f"line {number}: {product} must be followed by a time, and a line that counts stations"
        ) from None
    if hour not in (0, 12):
        raise RefusedFileError(f"line {number}: only the runs of 00 and 12 UTC are read")
    records = [
        {"station_id": town.station_id, "date": issued + timedelta(day)} | values
        for town in _towns(source, lines, promised)
        for day in range(1, min(max(town.rows, default=0) // 24, LONGEST_FORECAST_DAYS) + 1)
        if (values := _town_day(source, town, 24 * day, is_morning_run=hour == 0))
    ]
    source.understood["product"] = f"{product}, the run of {hour:02} UTC"
    # Whatever the order of arrival, the later run counts, and of one run the correction.
    rank = 2 * (hour == 12) + (product == "SPCC")
    table = pd.DataFrame(records).drop_duplicates(["station_id", "date"], keep="last")
    table = table.assign(issued=pd.Timestamp(issued), source="cma-town", member=0, rank=rank)
    yield checked_forecast(source, table)


def _towns(source: Source, lines: Iterator[tuple[int, str]], promised: int) -> Iterator[_Town]:
    town, count = None, 0
    for number, text in lines:
        if text.upper() == "NNNN":
            break
        words = text.removesuffix("=").split()
        if len(words) == 6 and len(words[0]) > 3:  # A lead has three digits at most.
            yield from _if_whole(source, town)
            town, count = _town(source, number, words), count + 1
        elif town:
            town.seen += 1
            try:
                if len(words) != town.width + 1:
                    raise ValueError
                row = [cells.number(word) for word in words]
                town.rows[int(row[0])], town.lines[int(row[0])] = row, number
            except ValueError:
                source.refuse(number, f"it is not a lead and {town.width} numbers")
    else:
        if count < promised or (town and len(town.rows) < town.row_count):
            raise RefusedFileError(
                f"it is cut off in station {count} of {promised}; the last forecast stays in use"
            )
    if any(_PRODUCT.match(text) for _, text in lines):
        raise RefusedFileError("it holds more than one message; save each as a file")
    if count != promised:
        source.understood["stations"] = f"{count}, though it announces {promised}"
    yield from _if_whole(source, town)


def _town(source: Source, line: int, words: list[str]) -> _Town | None:
    try:
        town = _Town(cells.station_id(words[0]), line, int(words[4]), int(words[5]))
        if town.width >= _WEATHER:
            return town
    except ValueError:
        pass
    source.refuse(line, "it is not an id, a position, a count of rows and 21 columns")
    return None


def _if_whole(source: Source, town: _Town | None) -> Iterator[_Town]:
    """Yield a station that has as many rows as it announces.

    With too many rows, the next station's line is damaged and its rows have landed here.
    """
    if town and town.seen != town.row_count:
        source.refuse(town.line, f"{town.station_id} has {town.seen} rows, not {town.row_count}")
    elif town:
        yield town


def _town_day(source: Source, town: _Town, lead_h: int, *, is_morning_run: bool) -> dict[str, Any]:
    """Return the day, 20:00 to 20:00, whose dawn lies in the 24 hours up to a lead.

    The morning run's periods end at 08:00, so that day's afternoon lies in the next one.
    """
    end_h, afternoon_h = (lead_h + 12, lead_h + 24) if is_morning_run else (lead_h, lead_h)
    if end_h not in town.rows:
        return {}
    halves = (end_h - 12, end_h)
    rain_mm = math.nan if is_morning_run else town.at(lead_h, _RAIN_24)
    if math.isnan(rain_mm):
        rain_mm = sum(town.at(half, _RAIN_12) for half in halves)
    codes = [town.at(half, _WEATHER) for half in halves]
    if math.isnan(rain_mm) and not math.isnan(sum(codes)):
        if unknown := [code for code in codes if code not in _RAIN_MM]:
            source.refuse(town.lines[end_h], f"weather code {unknown[0]:g} has no known amount")
        else:
            rain_mm = max(_RAIN_MM[int(code)] for code in codes)
            source.understood["rain"] = "from weather codes where no amount is given"
    return {
        "line": town.lines[end_h],
        "precip_mm": rain_mm,
        "tmax_c": town.at(afternoon_h, _TMAX),
        "tmin_c": town.at(lead_h, _TMIN),
        "rh_pct": (town.at(lead_h, _RH_MAX) + town.at(afternoon_h, _RH_MIN)) / 2,
    }
