"""Soil moisture, stage dates and irrigation into the store."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from drought_ops._pipeline.inputs.kind import Load
from drought_ops._records import Counts
from drought_ops._store import marks, soil, stations
from drought_ops._store.claims import Claims


def store_soil(load: Load, records: pd.DataFrame) -> Counts:
    records = stations.with_keys(load.conn, records)
    stations.add_fallback_positions(load.conn, load.file_key, records)
    return soil.add(load.conn, load.file_key, records)


def withdraw_soil(load: Load) -> None:
    soil.remove(load.conn, load.file_key)
    stations.remove_fallback_positions(load.conn, load.file_key)


@dataclass(frozen=True)
class StationRecords:
    """Records of a station that the indices must hear of."""

    claims: Claims
    scope: Literal["irrigation", "stages"]

    def store(self, load: Load, records: pd.DataFrame) -> Counts:
        records = stations.with_keys(load.conn, records)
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
