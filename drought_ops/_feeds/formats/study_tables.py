"""The studies' tables: yields, NDVI and recorded droughts."""

import re
from collections.abc import Callable, Iterator, Mapping
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds.files import cells, headers, wide
from drought_ops._feeds.files.headers import Header, by_name, parse_header, squeeze
from drought_ops._feeds.files.sheets import Sheet
from drought_ops._feeds.files.source import RefusedFileError, Source
from drought_ops._feeds.files.tables import Layout, RowBlock, Table
from drought_ops._feeds.files.units import scale_of
from drought_ops._feeds.files.wide import Across, Meaning
from drought_ops._feeds.formats.farming import yield_crops
from drought_ops._feeds.formats.rasters import as_ndvi

# From the finest place to the widest.
_REGIONS = {
    "county": "县 县名 区县 县区 县市 县级市",
    "prefecture": "city 市 地市 城市 地级市",
    "region": "region_id region_name adcode 地区 区域 行政区 行政区划 行政区划代码",
    "province": "省 省份 省名 省区 省市 省市区",
}
_GRADES = headers.synonyms(
    {
        "0": "none no_drought normal 无 无旱 正常",
        "1": "light mild slight light_drought mild_drought 轻 轻旱 轻度 轻度干旱",
        "2": "moderate moderate_drought 中 中旱 中度 中度干旱",
        "3": "severe severe_drought 重 重旱 重度 重度干旱 严重 严重干旱",
        "4": "extreme extreme_drought 特 特旱 特重 特大干旱 极旱 极端干旱",
    }
)
_YIELD = re.compile(r"(?:grain|crop|平均|实际|单位面积|每亩|每公顷)?(?:yield|单产|亩产量?|产量)")
_PLAUSIBLE_KG_HA = (75, 30_000)
_SURELY_KG_HA = 2_500
_MONTH = re.compile(r"((?:19|20)\d\d)(?:[-/年](\d\d?)月?|\.?(\d\d))")
_DAY_OF_YEAR = re.compile(r"a?((?:19|20)\d\d)(\d{3})")

_known_to_yields = by_name(_REGIONS | {"crop": "crop_name 作物 作物名称 作物种类 农作物"})


def read_yields(table: Table) -> Iterator[pd.DataFrame]:
    if "crop" not in table:
        raise RefusedFileError("it has yields but no column that names the crop (crop, 作物)")
    header = table.header("yield")
    factor = table.scale("yield")[0] if header.unit else None
    for block in table.blocks():
        places, crops = _places(block), block.texts("crop")
        block.refuse(pd.isna(crops), "is missing", "crop")
        years = block.parsed("year", _harvest_year, 0, np.int64)
        is_past = (years >= cells.FIRST_YEAR) & (years <= block.source.today.year)
        block.refuse(~is_past, "is not a past harvest", "year")
        amounts = _amounts(block, factor)
        block.ok &= ~np.isnan(amounts)
        if factor is None and block.ok.any():
            if np.median(amounts[block.ok]) < _SURELY_KG_HA:
                raise RefusedFileError(
                    f"column {header.text} does not give its unit; write it as yield_kg_ha, "
                    "单产(千克/亩), 单产(斤/亩) or 单产(吨/公顷), in the file or with --map"
                )
            factor = 1.0
        table.source.understood["yield"] = f"times {factor or 1:g} for kg/ha"
        kg_ha, (low, high) = (amounts * (factor or 1)).round(6), _PLAUSIBLE_KG_HA
        is_wrong = (kg_ha != 0) & ((kg_ha < low) | (kg_ha > high))
        block.refuse(is_wrong, f"is outside {low} to {high} kg/ha; check its unit", "yield")
        known = yield_crops(table.source.settings)
        named = [crop and known.get(squeeze(crop), crop) for crop in crops]
        yield block.frame(places | {"crop": named, "year": years}, yield_kg_ha=kg_ha)


def read_ndvi(table: Table) -> Iterator[pd.DataFrame]:
    for block in table.blocks():
        station_ids, (days, _), given = block.station_ids(), _spans(block), block.numbers("ndvi")
        ndvi, is_fill = as_ndvi(given)
        block.ok &= ~is_fill
        block.refuse(np.isnan(ndvi), "is not an NDVI", "ndvi")
        yield block.frame({"station_id": station_ids, "date": days}, ndvi=ndvi)


def read_recorded_droughts(table: Table) -> Iterator[pd.DataFrame]:
    for block in table.blocks():
        if "5" in block.distinct("grade")[1]:
            raise RefusedFileError(
                "it has a grade 5, so it may count from 1 for no drought; write the grades as "
                "0 to 4 or by name (无旱, 轻旱, 中旱, 重旱, 特旱)"
            )
        places, (first, last) = _places(block), _spans(block)
        if "end_date" in table:
            last = _column_of_spans(block, "end_date")[1]
        block.refuse(last < first, "it ends before it starts")
        grades = block.parsed("grade", _grade, 0, np.int64)
        yield block.frame(places | {"start_date": first, "end_date": last}, grade=grades)


def _yield_field(header: Header) -> str | None:
    # 产量 alone is the whole harvest, unless its unit is by area.
    is_harvest = header.name.endswith("产量") and not _is_by_area(header)
    return "yield" if _YIELD.fullmatch(header.name) and not is_harvest else _known_to_yields(header)


def _is_by_area(header: Header) -> bool:
    return bool(header.unit and scale_of("yield", header.unit))


def _with_area(header: Header) -> Header:
    """Complete a unit whose area stands in the name, as in 亩产(斤)."""
    area = re.search("亩|公顷", header.name) if _YIELD.fullmatch(header.name) else None
    if not area or _is_by_area(header):
        return header
    return header._replace(unit=f"{header.unit or '?'}/{area[0]}")


def _amounts(block: RowBlock, factor: float | None) -> NDArray[np.float64]:
    """Read the yields. None is 6.75 kg, so in kilograms 6,750 has a thousands separator."""
    texts = block.distinct("yield")[1]
    is_unclear = any("," in text for text in texts) and cells.comma_meaning(texts) is None
    if is_unclear and (factor or 1) == 1:
        return block.parsed("yield", lambda text: cells.number(text, "thousands"), np.nan, float)
    return block.numbers("yield")


def _places(block: RowBlock) -> dict[str, Any]:
    """Return each row's station, or without one the finest region that it names."""
    regions = [block.texts(name) for name in _REGIONS if name in block.table]
    if not regions or block.source.options.station:
        return {"place": block.station_ids(), "is_region": False}
    place = block.parsed("station_id", _station_if_any, None, object)
    is_region = pd.isna(place)
    for names in regions:
        place = np.where(pd.isna(place), names, place)
    block.refuse(pd.isna(place), "it names no station and no region")
    # Yearbooks space out short names, as in "河 北".
    spaced = re.compile(r"(?<=[一-鿿]) (?=[一-鿿])")
    return {"place": [name and spaced.sub("", name) for name in place], "is_region": is_region}


def _station_if_any(text: str) -> str | None:
    return None if cells.is_blank(text) else cells.station_id(text)


def _harvest_year(text: str) -> int:
    """Parse a year, which for a winter crop may be written 2018/2019."""
    found = re.fullmatch(r"(\d),?(\d{3})(?:[.,]0+)?(?:[-/~](\d\d|\d{4}))?(?:年度?)?", text)
    if not found:
        raise ValueError("is not a year")
    year = int(found[1] + found[2])
    if found[3] and not str(year + 1).endswith(found[3]):
        raise ValueError("is not one year")
    return year + bool(found[3])


def _grade(text: str) -> int:
    name = squeeze(re.sub(r"[.,]0+$", "", text))
    if name not in _GRADES or not text[:1].isalnum():
        raise ValueError("is not a grade: 0 to 4, none to extreme, or 无旱 to 特旱")
    return int(_GRADES[name])


def _spans(block: RowBlock) -> tuple[NDArray[np.datetime64], NDArray[np.datetime64]]:
    """Return the first and last day of each row's day, month or year."""
    table = block.table
    if table.has_all("year", "month", "day"):
        days = block.dates()
        return days, days
    if "date" in table:
        first, last = _column_of_spans(block, "date")
    else:
        years = block.parsed("year", _harvest_year, 0, np.int64)
        months = block.parsed("month", _month, 0, np.int64) if "month" in table else 1
        first = cells.calendar_days(years, months, 1)
        last = (first.astype("M8[M]") + (1 if "month" in table else 12)).astype("M8[D]") - 1
    block.check_dates(first)
    return first, last


def _month(text: str) -> int:
    if not (found := re.fullmatch(r"0?([1-9]|1[0-2])(?:[.,]0+|月份?)?", text)):
        raise ValueError("is not a month")
    return int(found[1])


def _column_of_spans(
    block: RowBlock, name: str
) -> tuple[NDArray[np.datetime64], NDArray[np.datetime64]]:
    # A period's other end may show whether the day or the month comes first.
    texts = block.distinct("date")[1] + block.distinct("end_date")[1]
    shown = {cells.date_order(text) for text in texts} - {None}
    order: str | None = block.source.options.date_order
    if shown and not order:
        settled = shown - {"either"}
        order = settled.pop() if len(settled) == 1 else block.table.date_order(name)

    def span(text: str) -> tuple[date, date]:
        if found := _MONTH.fullmatch(text):
            first = date(int(found[1]), _month(found[2] or found[3]), 1)
            return first, (first + timedelta(31)).replace(day=1) - timedelta(1)
        if (found := _DAY_OF_YEAR.fullmatch(text.lower())) and 1 <= int(found[2]) <= 366:
            day = date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
        else:
            day = cells.moment(text, order).date()
        return day, day

    blank = np.datetime64("NaT", "D")
    first = block.parsed(name, lambda text: span(text)[0], blank, "M8[D]")
    return first, block.parsed(name, lambda text: span(text)[1], blank, "M8[D]")


# Yields as yearbooks print them, with a column for each year, crop or region

_SAYS_YIELD = re.compile(r"单位面积产量|每?[亩]产量?|单产|yields?")
_NOT_YIELD = re.compile(r"播种|种植面积|总产|增长|增减|比上年|\barea\b|production")
_PLACES = {"station_id", "county", "prefecture", "region", "province"}


def _unpivot(source: Source, sheet: Sheet) -> Sheet | None:
    crops = yield_crops(source.settings)
    said = f"{source.name} {source.options} {sheet.name} {sheet.head}".lower()
    if not re.search(r"产|yield", said):
        return None
    axes, meaning = partial(_wide_axes, crops), partial(_wide_meaning, crops, source)
    return wide.unpivoted(source, sheet, wide.WideLayout(_known_to_yields, axes, meaning))


def _wide_axes(crops: Mapping[str, str], keys: set[str]) -> dict[str, Callable[[Header], Across]]:
    if {"month", "day"} & keys:
        return {}
    by_crop = {} if "crop" in keys else {"crop": partial(_crop_across, crops)}
    if "year" not in keys:
        return {"year": wide.year_across, **by_crop}
    return by_crop | ({} if keys & _PLACES else {"region": _region_across})


def _crop_across(crops: Mapping[str, str], header: Header) -> Across:
    crop = crops.get(_SAYS_YIELD.sub("", header.name))
    if not crop and _SAYS_YIELD.search(header.name) and header.unit:
        crop = _SAYS_YIELD.sub("", header.name)
    said = "单产" if _SAYS_YIELD.search(header.name) else ""
    return (crop, f"{said}({header.unit})" if header.unit else said) if crop else None


def _region_across(header: Header) -> Across:
    is_name = re.fullmatch(r"(?!.*(产|面积|备注|合计))[一-鿿]{2,12}", header.name)
    return wide.across(header.name, header) if is_name else None


def _wide_meaning(
    crops: Mapping[str, str], source: Source, label: str, title: str, fields: set[str]
) -> Meaning | None:
    told = source.options.element or ""
    own = parse_header(label)
    stands_alone = own.name and own.unit and not _SAYS_YIELD.fullmatch(own.name)
    texts = [label, told, *(() if stands_alone else title.splitlines())]
    units = [u for text in texts for u in (parse_header(text).unit, *headers.units_in(text)) if u]
    per_area = [unit for unit in units if scale_of("yield", unit) and not unit[0].isdigit()]
    says_yield = any(_SAYS_YIELD.search(text.lower()) for text in texts)
    is_other = own.unit and not scale_of("yield", own.unit) and not _SAYS_YIELD.search(own.name)
    if _NOT_YIELD.search(label.lower()) or is_other or not (says_yield or per_area):
        return None
    unit = own.unit or next(iter(per_area), "")
    if not unit:
        raise RefusedFileError(
            'its yields have no unit that we know; give it as in --element "yield (kg/ha)"'
        )
    shared = {}
    if "crop" not in fields:
        named = (_crop_in(crops, text) for text in (*texts, source.name.rpartition("/")[2]))
        if not (crop := next(filter(None, named), None)):
            raise RefusedFileError(
                'it has yields, but names no crop; give it as in --element "maize yield (kg/ha)"'
            )
        shared["crop"] = crop
    if "year" not in fields and (year := wide.year_in(title)):
        shared["year"] = year
    if not fields & _PLACES and (region := re.search(r"地区: ?([^\s,]+)", title)):
        shared["region"] = region[1]
    return Meaning(f"yield({unit})", shared)


def _crop_in(crops: Mapping[str, str], text: str) -> str | None:
    """Return the one crop that a text names.

    The statistics bureau names the crop just before the measure, known to us or not.
    """
    if found := re.match(r"(?:指标:)?([一-鿿]{1,5}?)单位面积产量", text):
        return found[1]
    words = " ".join(re.findall(r"[a-z]+", text.lower()))
    runs = {squeeze(run) for run in re.findall(r"(?=\b(\w+ \w+))", words)} | {*words.split()}
    names = [name for name in crops if name in runs or (not name.isascii() and name in text)]
    whole = {crops[name] for name in names if not any(name in one != name for one in names)}
    return whole.pop() if len(whole) == 1 else None


# The layouts

YIELDS = Layout(
    _yield_field,
    lambda table: table.has_all("yield", "year"),
    respell=lambda table: [_with_area(header) for header in table.headers],
    unpivot=_unpivot,
)
_NDVI_NAMES = "ndvi_mean mean_ndvi ndvi_max ndvi值 植被指数 归一化植被指数"
NDVI = Layout(
    by_name({"ndvi": _NDVI_NAMES, "date": "年月"}),
    lambda table: "ndvi" in table and ("date" in table or table.has_all("year", "month")),
)
_DROUGHT_NAMES = _REGIONS | {
    "date": "start_date start begin from 开始日期 起始日期 开始时间 起始时间 "
    "发生日期 发生时间 年月",
    "end_date": "end to until 结束日期 终止日期 截止日期 结束时间 终止时间",
    "grade": "drought_grade recorded_grade 干旱等级 旱情等级 灾害等级 等级 干旱程度",
}
RECORDED_DROUGHTS = Layout(
    by_name(_DROUGHT_NAMES), lambda table: "grade" in table and table.has_any("date", "year")
)
