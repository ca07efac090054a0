"""What is grown at a station and how: station lists, crop stages and irrigation."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.headers import KEYS, POSITION, Header, by_name, squeeze, synonyms
from drought_ops._feeds.files.positions import (
    HIGHEST_M,
    LOWEST_M,
    from_decimetres,
    position_style,
    read_positions,
)
from drought_ops._feeds.files.source import RefusedFileError
from drought_ops._feeds.files.tables import Layout, RowBlock, Table
from drought_ops._feeds.files.units import TENTHS
from drought_ops._settings import Settings
from drought_ops._settings.indices import AUTO
from drought_ops.science._crops import (
    LARGEST_SHIFT_DAYS,
    Crop,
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


def _calendars(settings: Settings, names: Iterable[str]) -> Iterator[tuple[str, Crop]]:
    """Yield each crop with its general calendar, and with that of every province."""
    for name in names:
        for province in (None, *provinces_of(name, settings.crops[name])):
            yield name, in_province(name, settings.crops[name], province)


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
    key = KEYS.get(header.name)
    return _ATTRIBUTES.get(header.name) or _START.get(header.name) or key


def _is_station_list(table: Table) -> bool:
    # Dated rows are observations of something that was not understood, not stations.
    dated = "year" in table or (
        "date" in table and table.header("date").name not in {*_START} - {"date"}
    )
    dated |= "month" in table or any(cells.is_date(header.text) for header in table.headers)
    described = table.columns.keys() & _ATTRIBUTES.values()
    return "station_id" in table and bool(described) and not dated


STATIONS = Layout(_field_of, _is_station_list, allows_short_rows=True)


def read_stations(table: Table) -> Iterator[pd.DataFrame]:
    if ("lat" in table) != ("lon" in table):
        raise RefusedFileError(
            "it has only one of the columns lat and lon; map the other under [column_names] in "
            "config.toml"
        )
    style = position_style(table) if "lat" in table else "decimal"
    schedules = synonyms(
        dict.fromkeys(table.source.settings.schedules, "")
        | {AUTO: "自动 按需", "none": "无 雨养 rain_fed"}
    )
    percent = "; give volumetric percent, not a fraction"
    for block in table.blocks():
        ids = block.station_ids()
        lat, lon = read_positions(block, style)
        block.refuse(np.isnan(lat) != np.isnan(lon), "it has only one of latitude and longitude")
        yield block.frame(
            ["station_id", "valid_from"],
            station_id=ids,
            valid_from=_valid_from(block),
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
    unsaid = not header.unit and header.name != "elevationm" and units is None
    # Lists cut from V3.0 files keep its tenths of a metre.
    if unsaid and style == "ddmm" and len(known) and not (known % 1).any():
        if (known > HIGHEST_M).mean() < 0.05:
            raise RefusedFileError(
                f"column {header.text} may be in metres or in tenths of a metre; say which with "
                "--units physical or --units tenths"
            )
        units = "tenths"
    scale = block.table.scale("elevation_m")
    if scale == TENTHS or (
        units == "tenths"
        and not header.unit
        and header.name != "elevationm"
        and not (known % 1).any()
    ):
        block.source.understood["elevation"] = "tenths of a metre"
        return from_decimetres(height)
    is_feet = units == "imperial" and not header.unit and header.name != "elevationm"
    height = height * (0.3048 if is_feet else scale[0])
    bad = (height < LOWEST_M) | (height > HIGHEST_M)
    block.refuse(bad, f"is outside {LOWEST_M} to {HIGHEST_M} m", "elevation_m", row=False)
    return np.where(bad, np.nan, np.round(height, 2))


# Observed crop stages, recorded irrigations and annual irrigation totals

_AMOUNT = "irrigation irrigation_mm 灌溉量 灌水量"

STAGES = Layout(
    by_name(
        synonyms(
            {
                "crop": "crop_name 作物 作物名称",
                "stage": "growth_stage 发育期 生育期 发育期名称",
                "date": "发育期日期",
            }
        ),
    ),
    lambda table: (
        ("stage" in table and table.has_dates)
        or any(stage in table for stage in table.source.settings.stages)
    ),
    declared_fields=_dated_stages,
)
IRRIGATION = Layout(
    by_name(synonyms({"amount_mm": f"{_AMOUNT} 灌水定额", "date": "灌溉日期 灌水日期"})),
    lambda table: "amount_mm" in table and table.has_dates,
)
TOTALS = Layout(
    by_name(synonyms({"total_mm": f"{_AMOUNT} irrigation_total_mm 年灌溉量 灌溉总量 年灌溉总量"})),
    lambda table: (
        "total_mm" in table and "year" in table and "month" not in table and not table.has_dates
    ),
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
            yield _stage_dates(
                block, ids, crops, np.full(len(block), stage, object), block.dates(stage)
            )


def read_irrigation(table: Table) -> Iterator[pd.DataFrame]:
    for block in table.blocks():
        yield block.frame(
            ["station_id", "date"],
            station_id=block.station_ids(),
            date=block.dates(),
            amount_mm=_depth_mm(block, "amount_mm", 400),
        )


def read_totals(table: Table) -> Iterator[pd.DataFrame]:
    for block in table.blocks():
        ids, year = block.station_ids(), block.whole("year")
        block.check_dates(
            cells.calendar_days(np.maximum(year, 1), np.ones_like(year), np.ones_like(year))
        )
        total = _depth_mm(block, "total_mm", 3000)
        yield block.frame(["station_id", "year"], station_id=ids, year=year, total_mm=total)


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
    for crop, calendar in _calendars(settings, settings.crops.keys() & set(crops)):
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
    return block.frame(
        ["station_id", "crop", "stage", "season"],
        station_id=ids,
        crop=crops,
        stage=stages,
        season=harvest,
        date=date,
    )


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
