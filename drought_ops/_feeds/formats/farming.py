"""What is grown at a station and how: station lists, crop stages and irrigation."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds.files import cells, positions
from drought_ops._feeds.files.headers import KEYS, POSITION, Header, by_name, squeeze, synonyms
from drought_ops._feeds.files.source import RefusedFileError
from drought_ops._feeds.files.tables import Layout, RowBlock, Table
from drought_ops._feeds.files.units import TENTHS
from drought_ops._settings import Settings
from drought_ops._settings.indices import AUTO
from drought_ops.science._crops import (
    LARGEST_SHIFT_DAYS,
    Named,
    day_slot,
    in_province,
    provinces_of,
    shipped,
)


def spellings(declared: Mapping[str, Named]) -> dict[str, str]:
    """Return a look-up of declared crops, croppings or stages, by what files call them.

    A key always names its own entry. Any other name goes to the first entry that has it.
    """
    known = {squeeze(key): key for key in declared}
    for key, entry in declared.items():
        for name in entry.spellings:
            known.setdefault(squeeze(name), key)
    return known


def _dated_stages(settings: Settings) -> dict[str, str]:
    """Return the stages whose start can be observed, with the endings that observers add."""
    dated = {name for crop in settings.crops.values() for name in crop.observable}
    for crop in settings.crops.values():
        dated.update(name for own in crop.provinces.values() for name in own.get("stages", ()))
    known = spellings({key: stage for key, stage in settings.stages.items() if key in dated})
    return {
        name.removesuffix("期") + ending: key
        for name, key in known.items()
        for ending in ("", "期", "普遍期")
    }


def yield_crops(settings: Settings) -> dict[str, str]:
    """Return a look-up of crops, with the wider names that yearbooks use."""
    wider = {key: " ".join(names) for key, names in shipped("crops")["yield_names"].items()}
    return synonyms(wider) | spellings(settings.crops)


# Station lists and the site table

_ATTRIBUTES = POSITION | synonyms(
    {
        "name": "station_name site_name 站名 台站名称 站点名称 台站名 名称",
        "province": "prov 省份 省 省名 省区 省市 所属省份",
        "wind_height_m": "wind_height 风速仪高度 测风高度 风速感应器距地高度",
        "cropping": "cropping_system 种植制度",
        "soil_texture": "texture soil 土壤质地 质地",
        "field_capacity_pct": "field_capacity fc 田间持水量",
        "wilting_point_pct": "wilting_point wp 凋萎湿度 凋萎系数 萎蔫系数",
        "bulk_density_g_cm3": "bulk_density 土壤容重 容重",
        "irrigation_schedule": "schedule 灌溉制度",
        "irrigation_degree": "灌溉程度",
    }
)
_START = synonyms({"date": "valid_from start_date since 启用日期 开始日期 起始日期 迁站日期"})
_TEXTURES = synonyms({"sand": "sandy 砂土 沙土", "loam": "loamy 壤土", "clay": "黏土 粘土"})


def _field_of(header: Header) -> str | None:
    return _ATTRIBUTES.get(header.name) or _START.get(header.name) or KEYS.get(header.name)


def _is_station_list(table: Table) -> bool:
    # Dated rows are observations of something that was not understood, not stations.
    dated = "date" in table and table.header("date").name not in {*_START} - {"date"}
    dated |= table.has_any("year", "month") or any(cells.is_date(h.text) for h in table.headers)
    return "station_id" in table and table.has_any(*_ATTRIBUTES.values()) and not dated


STATIONS = Layout(_field_of, _is_station_list, allows_short_rows=True)


def read_stations(table: Table) -> Iterator[pd.DataFrame]:
    if ("lat" in table) != ("lon" in table):
        raise RefusedFileError(
            "it has only one of the columns lat and lon; map the other under [column_names] in "
            "config.toml"
        )
    style = positions.position_style(table) if "lat" in table else "decimal"
    schedules = synonyms(
        dict.fromkeys(table.source.settings.schedules, "")
        | {AUTO: "自动 按需", "none": "无 雨养 rain_fed"}
    )
    percent = "; give volumetric percent, not a fraction"
    for block in table.blocks():
        ids = block.station_ids()
        lat, lon = positions.read_positions(block, style)
        block.refuse(np.isnan(lat) != np.isnan(lon), "it has only one of latitude and longitude")
        yield block.frame(
            {"station_id": ids, "valid_from": _valid_from(block)},
            name=block.texts("name"),
            province=block.texts("province"),
            lat=lat,
            lon=lon,
            elevation_m=_elevation_m(block, style),
            wind_height_m=block.within("wind_height_m", 0.5, 100),
            cropping=block.choices("cropping", spellings(table.source.settings.croppings)),
            soil_texture=block.choices("soil_texture", _TEXTURES),
            field_capacity_pct=block.within("field_capacity_pct", 3, 70, percent),
            wilting_point_pct=block.within("wilting_point_pct", 1, 50, percent),
            bulk_density_g_cm3=block.within("bulk_density_g_cm3", 0.5, 2.2),
            irrigation_schedule=block.choices("irrigation_schedule", schedules),
            irrigation_degree=block.within("irrigation_degree", 0, 1),
        )


def _valid_from(block: RowBlock) -> NDArray[np.datetime64]:
    if "date" not in block.table:
        return np.full(len(block), np.datetime64("NaT", "D"))
    undated = pd.isna(block.texts("date")) & block.ok
    block.ok &= ~undated
    days = block.dates()
    block.ok |= undated
    return days


def _elevation_m(block: RowBlock, style: str) -> NDArray[np.float64]:
    height = block.numbers("elevation_m")
    if "elevation_m" not in block.table:
        return height
    header, units = block.table.header("elevation_m"), block.source.options.units
    known = height[~np.isnan(height)]
    is_bare = not header.unit and header.name != "elevationm"
    is_whole = not (known % 1).any()
    # Lists cut from V3.0 files keep its tenths of a metre.
    if is_bare and units is None and style == "ddmm" and len(known) and is_whole:
        if (known > positions.HIGHEST_M).mean() < 0.05:
            raise RefusedFileError(
                f"column {header.text} may be in metres or in tenths of a metre; say which with "
                "--units physical or --units tenths"
            )
        units = "tenths"
    scale = block.table.scale("elevation_m")
    if scale == TENTHS or (units == "tenths" and is_bare and is_whole):
        block.source.understood["elevation"] = "tenths of a metre"
        return positions.from_decimetres(height)
    height = height * (0.3048 if units == "imperial" and is_bare else scale[0])
    lowest, highest = positions.LOWEST_M, positions.HIGHEST_M
    bad = (height < lowest) | (height > highest)
    block.refuse(bad, f"is outside {lowest} to {highest} m", "elevation_m", row=False)
    return np.where(bad, np.nan, np.round(height, 2))


# Observed crop stages, recorded irrigations and annual irrigation totals

_AMOUNT = "irrigation irrigation_mm 灌溉量 灌水量"
_STAGE_COLUMNS = {
    "crop": "crop_name 作物 作物名称",
    "stage": "growth_stage 发育期 生育期 发育期名称",
    "date": "发育期日期",
}

STAGES = Layout(
    by_name(_STAGE_COLUMNS),
    lambda table: (
        ("stage" in table and table.has_dates) or table.has_any(*table.source.settings.stages)
    ),
    declared_fields=_dated_stages,
)
IRRIGATION = Layout(
    by_name({"amount_mm": f"{_AMOUNT} 灌水定额", "date": "灌溉日期 灌水日期"}),
    lambda table: "amount_mm" in table and table.has_dates,
)
TOTALS = Layout(
    by_name({"total_mm": f"{_AMOUNT} irrigation_total_mm 年灌溉量 灌溉总量 年灌溉总量"}),
    lambda table: table.has_all("total_mm", "year") and not table.has_any("month", "date"),
)


def read_stages(table: Table) -> Iterator[pd.DataFrame]:
    if "crop" not in table:
        raise RefusedFileError("it has stage dates, but no column crop")
    settings = table.source.settings
    known_crops, known_stages = spellings(settings.crops), _dated_stages(settings)
    for block in table.blocks():
        ids, crops = block.station_ids(), block.choices("crop", known_crops)
        block.refuse(pd.isna(crops), "the crop is missing")
        if "stage" in table:
            stages = block.choices("stage", known_stages)
            block.refuse(pd.isna(stages), "the stage is missing")
            yield _stage_dates(block, ids, crops, stages, block.dates())
            continue
        standing = block.ok.copy()
        for stage in (name for name in table.columns if name in known_stages.values()):
            block.ok = standing & ~pd.isna(block.texts(stage))
            stages = np.full(len(block), stage, object)
            yield _stage_dates(block, ids, crops, stages, block.dates(stage))


def read_irrigation(table: Table) -> Iterator[pd.DataFrame]:
    for block in table.blocks():
        key = {"station_id": block.station_ids(), "date": block.dates()}
        yield block.frame(key, amount_mm=_depth_mm(block, "amount_mm", 400))


def read_totals(table: Table) -> Iterator[pd.DataFrame]:
    for block in table.blocks():
        ids, year = block.station_ids(), block.whole("year")
        block.check_dates(cells.calendar_days(np.maximum(year, 1), 1, 1))
        total = _depth_mm(block, "total_mm", 3000)
        yield block.frame({"station_id": ids, "year": year}, total_mm=total)


def _stage_dates(
    block: RowBlock,
    ids: NDArray[np.object_],
    crops: NDArray[np.object_],
    stages: NDArray[np.object_],
    date: NDArray[np.datetime64],
) -> pd.DataFrame:
    """Place each date in the season whose calendar it is closest to."""
    year = date.astype("M8[Y]")
    slot, season = (date - year).view(np.int64), year.view(np.int64) + 1970
    away, settings = np.full(len(block), 365), block.source.settings
    harvest = season.copy()
    # The station's province is not known here; the store holds the date to that one's calendar.
    for crop in settings.crops.keys() & set(crops):
        for province in (None, *provinces_of(crop, settings.crops[crop])):
            calendar = in_province(crop, settings.crops[crop], province)
            for stage, day in calendar.observable.items():
                years_late, days_late = np.divmod(slot - day_slot(day) + 182, 365)
                these = (crops == crop) & (stages == stage) & (np.abs(days_late - 182) < away)
                away[these] = np.abs(days_late - 182)[these]
                harvest_follows = day_slot(day) > day_slot(calendar.maturity)
                harvest[these] = (season + years_late + harvest_follows)[these]
    block.refuse(away == 365, "this crop has no such stage")
    block.refuse(
        away > LARGEST_SHIFT_DAYS,
        f"the date is more than {LARGEST_SHIFT_DAYS} days from this stage in the crop's calendar",
    )
    key = {"station_id": ids, "crop": crops, "stage": stages, "season": harvest}
    return block.frame(key, date=date)


def _depth_mm(block: RowBlock, name: str, most_mm: float) -> NDArray[np.float64]:
    header, units = block.table.header(name), block.source.options.units
    if not (header.unit or header.name.endswith("mm") or units):
        raise RefusedFileError(
            f"column {header.text} may be in mm or in m3 per mu; add (mm), (m3/mu) or (m3/ha) to "
            "its header, or use --units physical for mm"
        )
    scale = 0.1 if units == "tenths" and not header.unit else 1.0
    block.source.understood["units"] = header.unit or ("mm" if scale == 1 else "tenths of mm")
    amount = block.within(name, 0, most_mm / scale) * scale
    block.refuse(np.isnan(amount), "is missing", name)
    return amount
