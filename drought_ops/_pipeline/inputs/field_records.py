"""Soil moisture, stage dates and irrigation into the store."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import pandas as pd

from drought_ops._pipeline.inputs.kind import Load
from drought_ops._records import Counts, Problem
from drought_ops._store.inputs import claims, marks, stations
from drought_ops._store.inputs.claims import Claims
from drought_ops.science._crops import LARGEST_SHIFT_DAYS, day_slot, in_province


def store_soil(load: Load, records: pd.DataFrame) -> Counts:
    records = stations.with_keys(load.conn, records)
    stations.add_fallback_positions(load.conn, load.file_key, records)
    return claims.add_soil(load.conn, load.file_key, records)


def withdraw_soil(load: Load) -> None:
    claims.remove_soil(load.conn, load.file_key)
    stations.remove_fallback_positions(load.conn, load.file_key)


def _fits_own_calendar(load: Load, records: pd.DataFrame) -> list[bool]:
    """Refuse stage dates that the station's calendar would ignore. One without a position waits."""
    provinces = stations.calendar_provinces(load.conn, records["station_key"].unique().tolist())

    @cache
    def usual(crop: str, province: str | None) -> dict[str, str]:
        return in_province(crop, load.settings.crops[crop], province).observable

    def fits(line: int, key: int, crop: str, stage: str, day: pd.Timestamp) -> bool:
        if key not in provinces:
            return True
        place = f" in {provinces[key]}" if provinces[key] else ""
        if (due := usual(crop, provinces[key]).get(stage)) is None:
            reason = f"this crop has no such stage{place}"
        elif abs((day.day_of_year - 1 - day_slot(due) + 182) % 365 - 182) > LARGEST_SHIFT_DAYS:
            reason = (
                f"the date is more than {LARGEST_SHIFT_DAYS} days from this stage in the crop's "
                f"calendar{place} ({due})"
            )
        else:
            return True
        load.problems.append(Problem(line, reason))
        return False

    return [fits(*row) for row in records[["line", "station_key", "crop", "stage", "date"]].values]


@dataclass(frozen=True)
class StationRecords:
    """Records of a station that the indices must hear of."""

    claims: Claims
    scope: Literal["irrigation", "stages"]

    def store(self, load: Load, records: pd.DataFrame) -> Counts:
        records = stations.with_keys(load.conn, records)
        if self.scope == "stages":
            records = records[_fits_own_calendar(load, records)]
        counts, changed = self.claims.add(load.conn, load.file_key, records)
        self._mark(load, changed)
        return counts

    def withdraw(self, load: Load) -> None:
        self._mark(load, self.claims.remove(load.conn, load.file_key))

    def _mark(self, load: Load, changed: pd.DataFrame) -> None:
        if "season" in changed:  # The date that was replaced may lie anywhere in the season.
            days = pd.to_datetime(changed["season"].astype(str), format="%Y") - pd.DateOffset(
                months=6
            )
        elif "year" in changed:
            days = pd.to_datetime(changed["year"].astype(str), format="%Y")
        else:
            days = pd.to_datetime(changed["date"])
        firsts = days.groupby(changed["station_key"]).min()
        marks.records_changed(
            load.conn, self.scope, dict(zip(firsts.index.tolist(), firsts.dt.date, strict=True))
        )


STAGES = StationRecords(
    Claims("drought_store.crop_stage_claim", ("station_key", "crop", "stage", "season"), ("date",)),
    "stages",
)
IRRIGATION = StationRecords(
    Claims("drought_store.irrigation_claim", ("station_key", "date"), ("amount_mm",)), "irrigation"
)
TOTALS = StationRecords(
    Claims("drought_store.irrigation_total_claim", ("station_key", "year"), ("total_mm",)),
    "irrigation",
)
