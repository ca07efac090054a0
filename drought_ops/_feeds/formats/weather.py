"""Tables and service replies of daily or hourly weather, long or wide, and Meteostat's exports."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds import weather_checks
from drought_ops._feeds.files import cells, headers, wide
from drought_ops._feeds.files.headers import KEYS, POSITION, Header, parse_header, squeeze
from drought_ops._feeds.files.positions import position_style, positions_in
from drought_ops._feeds.files.sheets import Sheet
from drought_ops._feeds.files.source import (
    RefusedFileError,
    Source,
    WrongStepError,
    station_in_title,
)
from drought_ops._feeds.files.tables import Layout, RowBlock, Table
from drought_ops._feeds.files.units import is_unit
from drought_ops._feeds.files.wide import Across, Meaning, across, year_in
from drought_ops._feeds.weather_values import ElementReader, add_element, checked, units_of
from drought_ops._records import ELEMENT_OF_LABEL, WeatherRows

_DAILY = headers.synonyms(
    {
        "precip_mm": "PRE_Time_2020 V13201 V13305 20-20时累计降水量 20-20时降水量 20-20降水量 "
        "降水量 日降水量 降水 降雨量 日降雨量 雨量 日雨量 Prcp_20-20 PRE_2020 precip precipitation "
        "prcp pre prec rain rainfall rain_mm precipitation_mm",
        "tmean_c": "TEM_Avg V12001 V12001_701 平均气温 日平均气温 平均温度 日均温 Tair_avg Tavg "
        "tmean tave temp_mean temp_avg mean_temp mean_temperature TEM 气温",
        "tmax_c": "TEM_Max V12052 V12011 最高气温 日最高气温 最高温度 Tair_max Tmax temp_max "
        "max_temp max_temperature",
        "tmin_c": "TEM_Min V12053 V12012 最低气温 日最低气温 最低温度 Tair_min Tmin temp_min "
        "min_temp min_temperature",
        "rh_pct": "RHU_Avg V13003 V13003_701 平均相对湿度 日平均相对湿度 相对湿度 RH_avg rh rhu "
        "rh_mean humidity relative_humidity",
        "vapour_hpa": "VAP_Avg V13004_701 V13004 平均水汽压 水汽压 vap vapour vapor vapor_hpa "
        "vapour_pressure",
        "wind_ms": "WIN_S_2mi_Avg V11291_701 V11002 平均风速 日平均风速 平均2分钟风速 "
        "2分钟平均风速 风速 WIN_Avg wind win wind_speed wind_mean",
        "sunshine_h": "SSH V14032 日照时数 日照 SSD sunshine sunshine_hours sunshine_duration",
        "pressure_hpa": "PRS_Avg V10004 V10004_701 平均本站气压 平均气压 本站气压 气压 Pa_avg Pavg "
        "prs pres pressure",
        "radiation_mj_m2": "radiation solar_radiation global_radiation shortwave_radiation srad rs "
        "solar 总辐射 日总辐射 太阳辐射 太阳总辐射 总辐射曝辐量 总辐射日总量",
        "precip_night_mm": "PRE_Time_2008 20-8时降水量 20-08时降水量 Prcp_20-08",
        "precip_day_mm": "PRE_Time_0820 8-20时降水量 08-20时降水量 Prcp_08-20 Prcp_02-20",
        "pressure_max_hpa": "PRS_Max 日最高本站气压 最高本站气压 Pa_max Pmax",
        "pressure_min_hpa": "PRS_Min 日最低本站气压 最低本站气压 Pa_min Pmin",
        "rh_min_pct": "RHU_Min 最小相对湿度 RH_min",
        "wind_max_ms": "WIN_S_Max 最大风速 WINmax",
        "wind_max_direction": "WIN_D_S_Max 最大风速的风向",
        "gust_ms": "WIN_S_Inst_Max WIN_INST_Max 极大风速",
        "gust_direction": "WIN_D_INST_Max 极大风速的风向",
        "pan_small_mm": "EVP EVP_sm ET_sml 小型蒸发量",
        "pan_large_mm": "EVP_Big EVP_bg ET_big 大型蒸发量",
        "ground_mean_c": "GST_Avg TG_avg GTavg 平均地表气温 平均地面温度",
        "ground_max_c": "GST_Max TG_max GTmax 日最高地表气温 最高地面温度",
        "ground_min_c": "GST_Min TG_min GTmin 日最低地表气温 最低地面温度",
    }
)
_HOURLY = headers.synonyms(
    {
        "precip_mm": "PRE_1h V13019 过去1小时降水量 1小时降水量 小时降水量 降水量",
        "tmean_c": "TEM 气温 温度 温度/气温 temp_c",
        "tmax_c": "TEM_Max 最高气温",
        "tmin_c": "TEM_Min 最低气温",
        "rh_pct": "RHU 相对湿度",
        "vapour_hpa": "VAP 水汽压",
        "wind_ms": "WIN_S_Avg_2mi 2分钟平均风速",
        "pressure_hpa": "PRS 气压 本站气压",
    }
)
# Meteostat's columns: our name, and the metric and imperial unit. Its pressure is at sea level.
_METEOSTAT = {
    "tavg": ("tmeanc", "°c", "°f"),
    "temp": ("tmeanc", "°c", "°f"),
    "tmin": ("tminc", "°c", "°f"),
    "tmax": ("tmaxc", "°c", "°f"),
    "prcp": ("precipmm", "mm", "in"),
    "rhum": ("rhpct", "%", "%"),
    "wspd": ("windms", "km/h", "mph"),
    "wpgt": ("gustms", "km/h", "mph"),
    "tsun": ("sunshineh", "min", "min"),
    "pres": ("", "", ""),
}
_DAILY_CODES = {"v12001701", "v13003701", "v13004701", "v11291701"}
_ONLY_DAILY = _DAILY_CODES | {"pretime2020", "temavg", "rhuavg", "prsavg", "wins2miavg"}
# In CMA's full daily table these are the temperature and wind during wire icing.
_ICING = re.compile(r"(v|qc?v?)(12001|11002)")
_HOURLY_AT_THE_SERVICE = frozenset(("tem", "rhu", "prs", "vap", "winsavg2mi"))
_SERVICE_NAMES = _ONLY_DAILY | {"stationidc", "pre1h"}
_MONTH = re.compile(r"(19|20)\d\d年?([-/.]?(0?[1-9]|1[0-2])月?)?(?<!^\d{5})([上中下]旬)?")
_FLAG = re.compile(r"(?i)qc?[_. ](.+)|(.+?)[_. ]?(?:质量控制码|质控码|_qc|_flag)")


def read_daily(table: Table, positions: str | None = None) -> Iterator[WeatherRows]:
    """Read a daily table. `positions` is their style, where the source fixes it."""
    dates = [] if "day" in table else table.sample("date")
    if dates and all(_MONTH.fullmatch(text) for text in dates[:3]):
        raise WrongStepError(
            "its rows are monthly or yearly values, and weather is read by day or by hour; load "
            "the daily values instead"
        )
    if len(times_of_day(table)) > 1 or len({*table.sample("hour")} - {""}) > 1:
        raise RefusedFileError(
            "its rows have several times of day, but its columns are daily ones; name hourly "
            "columns PRE_1h, TEM, RHU and so on"
        )
    return _read(table, hourly=False, style=positions)


def read_hourly(table: Table) -> Iterator[WeatherRows]:
    if "hour" not in table and "date" not in table:
        raise RefusedFileError("it has hourly columns, but no Hour or Datetime column")
    return _read(table, hourly=True)


def is_element(name: str) -> bool:
    return parse_header(name).name in _DAILY


def times_of_day(table: Table) -> set[object]:
    """Return the times of day among a table's first dates."""
    times: set[object] = set()
    for text in table.sample("date"):
        with suppress(ValueError):
            times.add(cells.moment(text).time())
    return times


def _read(table: Table, *, hourly: bool, style: str | None = None) -> Iterator[WeatherRows]:
    elements = {name: ELEMENT_OF_LABEL[name] for name in table.columns if name in ELEMENT_OF_LABEL}
    is_service = any(header.name in _SERVICE_NAMES for header in table.headers)
    in_tenths = units_of(table, elements, is_service=is_service)
    if not any(in_tenths.values()):  # Outside V3.0 directions are degrees, not its sixteen points.
        for field in [f for f in elements if "direction" in f and table.header(f).text != f]:
            del elements[field], table.columns[field]
    style = (style or position_style(table)) if "lat" in table and "lon" in table else None
    source, reader = table.source, ElementReader(elements, in_tenths)
    is_checked = not source.is_reply
    for number, block in enumerate(table.blocks()):
        ids = block.station_ids()
        date, hour = _times(block, hourly=hourly, checks_step=is_checked and not number)
        ok = block.ok.copy()
        station, names = pd.factorize(ids[ok])
        hour = None if hour is None else hour[ok]
        rows = WeatherRows.blank(list(names), station, date[ok], block.lines[ok], hour=hour)
        raw = reader.read(block)
        for field, element in elements.items():
            flag = f"flag:{field}"
            quality = block.numbers(flag, row=False)[ok] if flag in table else None
            refused = add_element(
                source, rows, element, raw[field][ok], quality, in_tenths=in_tenths[field]
            )
            if is_checked:
                weather_checks.check_range(table, field, rows.values[element], refused)
        positions = positions_in(block, style, rows, any(in_tenths.values())) if style else None
        if is_checked:
            weather_checks.check_repeats(table, rows)
        rows = checked(source, rows)
        if is_checked and not hourly:
            weather_checks.check_climate(table, rows)
        yield replace(rows, positions=positions)


def _times(
    block: RowBlock, *, hourly: bool, checks_step: bool
) -> tuple[NDArray[np.datetime64], NDArray[np.int16] | None]:
    """Return each row's day, and its hour in that day if the rows are hours."""
    if not hourly:
        days = block.dates()
        if checks_step:
            weather_checks.check_days(block.table, days[block.ok])
        return days, None
    utc = block.utc_hours()
    if checks_step:
        weather_checks.check_hours(block.table, utc[block.ok])
    block.refuse(utc != utc.astype("M8[h]"), "is not on the hour", "date")
    block.check_dates(utc.astype("M8[D]"))
    return cells.day_and_hour(utc)


def _field_of(header: Header, names: Mapping[str, str]) -> str | None:
    if header.text and not header.name:
        return None
    if flag := _FLAG.fullmatch(re.sub(r"(?i)^q(?=\d{5})", "Q_V", header.text)):
        flagged = names.get(parse_header(flag[1] or flag[2]).name)
        return f"flag:{flagged}" if flagged else None
    if re.search(r"08\D{0,2}08", header.unit):  # Such a total covers another day.
        return None
    return names.get(header.name) or KEYS.get(header.name) or POSITION.get(header.name)


def _has_weather(table: Table) -> bool:
    return table.has_dates and table.has_any(*ELEMENT_OF_LABEL)


def _is_hourly(table: Table) -> bool:
    names = set(table.header_names)
    if not _has_weather(table) or names & _ONLY_DAILY:
        return False
    if "pre1h" in names or ("datetime" in names and names & _HOURLY_AT_THE_SERVICE):
        return True
    return "hour" in table or len(times_of_day(table)) > 1


def _respell(table: Table) -> list[Header]:
    given = _respell_meteostat(table)
    if not any(re.fullmatch(r"v\d{5}701", header.name) for header in given):
        return given
    return [Header(h.text, "", "") if _ICING.fullmatch(h.name) else h for h in given]


def _respell_meteostat(table: Table) -> list[Header]:
    """Give Meteostat's columns our names, and the units that its exports leave unsaid."""
    names = set(table.header_names)
    is_marked = {"wpgt", "tsun", "coco"} & names or {"wspd", "pres"} <= names
    if not (is_marked and {"tavg", "temp", "prcp"} & names) or table.source.trusts("layout"):
        return table.headers
    is_imperial = table.source.options.units == "imperial"
    return [
        Header(header.text, ours[0], header.unit or ours[1 + is_imperial])
        if (ours := _METEOSTAT.get(header.name))
        else header
        for header in table.headers
    ]


def _was_meteostat(table: Table) -> bool:
    is_marked = any(h.text.lower() in ("wspd", "wpgt", "tsun") and h.unit for h in table.headers)
    return is_marked and _has_weather(table)


# Wide tables, with a column for each month, day, year, date or station

_MONTHS = {
    name: str(number)
    for names in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "january february march april may june july august september october november december",
        "一月 二月 三月 四月 五月 六月 七月 八月 九月 十月 十一月 十二月",
    )
    for number, name in enumerate(names.split(), 1)
} | {"sept": "9"}
_SAYS_CONTENT = re.compile(
    r"\d|qc|flag|降[水雨]|雨量|[气地]温|[温湿]度|气压|风[速向]|日照|蒸发|辐射|\b(t(max|min|avg|mean|emp?)|pr\w*|rain|rh|wind)\b"
)
# Words that make a known name mean something else.
_OTHER_THING = re.compile(
    r"距平|日数|百分率|海平面|土壤|露点|地温|累年|多年|常年|标准差|(?<!\d)0?8\D{1,2}0?8(?!\d)|最[大小]\d|小时(最大)?[降雨]"
    r"|anomal|normal|sea.?level|soil|dew|days|percent"
)


def _unpivot(source: Source, sheet: Sheet) -> Sheet | None:
    layout = wide.WideLayout(_wide_key, _wide_axes, partial(_wide_meaning, source))
    return wide.unpivoted(source, sheet, layout)


def _wide_key(header: Header) -> str | None:
    if header.name in ("日月", "月日", "daymonth"):  # The corner of a table of days by months.
        return "month" if header.name == "月日" else "day"
    return KEYS.get(header.name) or POSITION.get(header.name)


def _wide_axes(keys: set[str]) -> dict[str, Callable[[Header], Across]]:
    if "hour" in keys:
        return {}
    if {"year", "month", "day"} <= keys:
        return {"station_id": _station_across}
    if "date" in keys:
        return {"station_id": _station_across, "month": partial(_month_across, bare=False)}
    if {"month", "day"} <= keys:
        return {"year": wide.year_across, "station_id": _station_across}
    if "month" in keys:
        return {"day": _day_across}
    if "day" in keys or "year" in keys:
        return {"month": partial(_month_across, bare=True)}
    return {"date": _date_across}


def _station_across(header: Header) -> Across:
    unit = f"({header.unit})" if is_unit(header.unit) else ""
    if re.fullmatch(r"\d\.\d+E\+0?4|\d\d[, ]\d{3}", header.text):  # As spreadsheets format it.
        return cells.station_id(header.text), ""
    if found := re.fullmatch(r"(?:x|(?=[a-z]\d{4}$))?(\d{5}|[a-z]\d{4})0?", header.name):
        return found[1].upper(), unit
    station = station_in_title(header.text)
    if not station:
        return None
    # Beside its number stands the station's name, or else what the column holds.
    rest = header.text.replace(station, " ")
    is_name = not _SAYS_CONTENT.search(rest.lower().replace("_", " "))
    return station, unit if is_name else rest


def _month_across(header: Header, *, bare: bool) -> Across:
    found = re.fullmatch(rf"(?:m|mon|month)?0?(1[0-2]|[1-9])(月份?){'?' * bare}", header.name)
    month = found[1] if found else _MONTHS.get(header.name)
    return across(month, header)


def _day_across(header: Header) -> Across:
    found = re.fullmatch(r"(?:d|day|value|x)?0?(3[01]|[12]\d|[1-9])[日号]?", header.name)
    return across(found[1] if found else None, header)


def _date_across(header: Header) -> Across:
    return (header.text, "") if cells.is_date(header.text) else None


def _wide_meaning(source: Source, label: str, title: str, fields: set[str]) -> Meaning | None:
    """Find what some values are: from their label, --element, the title or the file's name."""
    label, title = headers.round_brackets(label), headers.round_brackets(title)
    file_name = source.name.rpartition("/")[2].rpartition(".")[0] or source.name
    if "date" not in fields and "day" not in fields:
        raise RefusedFileError("its values are monthly, and weather is read by day or by hour")
    shared = {}
    if "month" in fields and "year" not in fields:
        source.is_name_used |= not year_in(title)
        if not (year := year_in(title) or year_in(file_name)):
            raise RefusedFileError(
                "it has months and days, but no year; put the year in its title or its name"
            )
        shared["year"] = year
    if "station_id" not in fields and (station := station_in_title(title)):
        shared["station_id"] = station
    told = parse_header(source.options.element or "")
    field = _element_in(label)
    if not field and parse_header(label).name:
        return None
    field = field or _DAILY.get(told.name) or _element_in(title)
    if not field and not _OTHER_THING.search(title.lower()):
        field, source.is_name_used = _element_in(file_name), True
    if not field:
        raise RefusedFileError(
            "it is a wide table that does not say what its values are; give the element and its "
            'unit, as in --element precip_mm or --element "tmax (0.1°C)"'
        )
    # Any bracket beside the element counts as its unit, so that an unknown one is refused.
    stated = [unit for text in (label, title, file_name) for unit in _units_beside(field, text)]
    is_label = told.name == squeeze(field)
    unit = told.unit or next(iter(stated), "")
    return Meaning(f"{field}({unit})" if unit else field if is_label else _bare_name(field), shared)


def _bare_name(field: str) -> str:
    """Return a name of the field that implies no unit."""
    found = (name for name, one in _DAILY.items() if one == field and not name.isascii())
    return min(found, key=len, default=field)


def _units_beside(field: str, text: str) -> list[str]:
    beside = [
        parse_header(f"({found[2]})").unit
        for found in re.finditer(r"([^()\n]*)\(([^()]*)\)", text)
        if not found[1].strip() or _element_in(found[1]) == field
        if not year_in(found[2]) and not station_in_title(found[2])
    ]
    said = re.findall(r"(?:单位|\bunits?) ?[:=] ?([^\s,;()]+)", text.lower())
    return [unit for unit in (*beside, *headers.units_in(text), *said) if unit]


def _element_in(text: str) -> str | None:
    """Return the one element that a text names. A longer name hides those inside it."""
    text = re.sub(r"\([^()]*\)", " ", text.lower()) if not _OTHER_THING.search(text.lower()) else ""
    if whole := _DAILY.get(squeeze(text)):
        return whole
    words, rest, found = re.findall(r"[a-z]+", text), squeeze(text), set()
    for name in sorted((name for name in _DAILY if not name.isascii()), key=len, reverse=True):
        if name in rest:
            found.add(_DAILY[name])
            rest = rest.replace(name, " ")
    for length in (3, 2, 1):
        for at in range(len(words) - length + 1):
            run = words[at : at + length]
            if all(run) and (one := _DAILY.get("".join(run))):
                found.add(one)
                words[at : at + length] = [""] * length
    extremes = {"max", "min", "maximum", "minimum"}
    is_qualified = re.search("最[高低大小]|极|地[面表]", rest) or extremes & {*words}
    return found.pop() if len(found) == 1 and not is_qualified else None


# The layouts

DAILY = Layout(partial(_field_of, names=_DAILY), _has_weather, respell=_respell, unpivot=_unpivot)
HOURLY = Layout(partial(_field_of, names=_HOURLY), _is_hourly, respell=_respell_meteostat)
METEOSTAT = Layout(DAILY.field_of, _was_meteostat, respell=_respell_meteostat)
