"""Observed crop stages, recorded irrigations and annual irrigation totals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds.files.blocks import Block
from drought_ops._feeds.files.calendar import calendar_days
from drought_ops._feeds.files.headers import by_name, synonyms
from drought_ops._feeds.files.source import RefusedFileError
from drought_ops._feeds.files.tables import Layout, Table
from drought_ops._feeds.formats.declared import calendars, dated_stages, spellings
from drought_ops.science._crops import LARGEST_SHIFT_DAYS, day_slot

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
    declared_fields=dated_stages,
)
IRRIGATION = Layout(
    by_name(synonyms({"amount_mm": f"{_AMOUNT} 灌水定额", "date": "灌溉日期 灌水日期"})),
    lambda table: "amount_mm" in table and table.has_dates,
)
IRRIGATION_TOTALS = Layout(
    by_name(synonyms({"total_mm": f"{_AMOUNT} irrigation_total_mm 年灌溉量 灌溉总量 年灌溉总量"})),
    lambda table: (
        "total_mm" in table and "year" in table and "month" not in table and not table.has_dates
    ),
)


def read_stages(table: Table) -> Iterator[pd.DataFrame]:
    if "crop" not in table:
        raise RefusedFileError("it has stage dates, but no column crop")
    settings = table.source.settings
    known_crops, known_stages = spellings(settings.crops), dated_stages(settings)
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


def read_irrigation_totals(table: Table) -> Iterator[pd.DataFrame]:
    for block in table.blocks():
        ids, year = block.station_ids(), block.whole("year")
        block.check_dates(
            calendar_days(np.maximum(year, 1), np.ones_like(year), np.ones_like(year))
        )
        total = _depth_mm(block, "total_mm", 3000)
        yield block.frame(["station_id", "year"], station_id=ids, year=year, total_mm=total)


def _stage_dates(
    block: Block,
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
    for crop, calendar in calendars(settings, settings.crops.keys() & set(crops)):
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


def _depth_mm(block: Block, name: str, most_mm: float) -> NDArray[np.float64]:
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
