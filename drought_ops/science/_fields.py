"""What the grade is given: fields, and their weather. Arrays are (field, day).

A field is one soil under one cropping and one way of watering. It may be a station's, a forecast
member's or a grid cell's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from drought_ops.science import _root_zone as balance
from drought_ops.science._arrays import BoolArray, FloatArray, days_of
from drought_ops.science._calendar import Days
from drought_ops.science._crops import IrrigationStage
from drought_ops.science._root_zone import Cover, Soil, Watering
from drought_ops.science._seasons import CropDays, IrrigationRecords, no_records
from drought_ops.science._water_balance import lay_out_days

# A schedule's stages, watering on demand, or neither.
WateringRule = tuple[IrrigationStage, ...] | Literal["auto"] | None


class FieldWeather(NamedTuple):
    """Weather with its gaps filled as far as they can be. What is still missing is NaN."""

    span: Days
    precip_mm: FloatArray
    et0_mm: FloatArray
    temperature_c: FloatArray
    is_from_normals: BoolArray
    is_own_record: BoolArray  # Only a long gap within these days restarts the balance.

    @classmethod
    def without_gaps(
        cls, span: Days, precip_mm: FloatArray, et0_mm: FloatArray, temperature_c: FloatArray
    ) -> Self:
        never = np.zeros(precip_mm.shape, bool)
        return cls(span, precip_mm, et0_mm, temperature_c, never, never)

    def during(self, span: Days) -> Self:
        days = self.span.part(span)
        cut: list[Any] = [np.ascontiguousarray(values[:, days]) for values in self[1:]]
        return type(self)(span, *cut)

    def forcing(self, rows: BoolArray | slice = slice(None)) -> balance.Forcing:
        return balance.Forcing(
            self.precip_mm[rows], self.et0_mm[rows], self.temperature_c[rows], self.span.slot
        )


class Land(NamedTuple):
    """What does not change about one field."""

    soil_texture: str
    field_capacity_pct: float
    wilting_point_pct: float
    schedule: WateringRule


@dataclass(frozen=True)
class Fields:
    """What grows on each field, in which soil, and how it is watered."""

    crops: CropDays
    soil: Soil
    watering: Watering
    has_schedule: BoolArray  # by field
    has_had_water: BoolArray  # The season's records so far hold some.

    @classmethod
    def of(
        cls,
        lands: Sequence[Land],
        crops: CropDays,
        records: IrrigationRecords | None = None,
        year_total_mm: FloatArray | None = None,
    ) -> Self:
        """`year_total_mm` is the most that may be simulated in each day's year; NaN if unknown."""
        names, capacity_pct, wilting_pct, schedules = zip(*lands, strict=True)
        *_, readily_mm, retention_mm, percolation_mm = np.array(
            [balance.TEXTURES[name] for name in names]
        ).T.copy()
        soil = balance.layered_soil(
            np.array(capacity_pct, float)[:, None],
            np.array(wilting_pct, float)[:, None],
            readily_evaporable_mm=readily_mm,
            retention_mm=retention_mm,
            percolation_mm=percolation_mm,
        )
        records = records or no_records(crops.crop.shape)
        watering = Watering(
            np.ascontiguousarray(records.given_mm),
            np.full(crops.crop.shape, np.nan) if year_total_mm is None else year_total_mm,
            np.array([schedule == "auto" for schedule in schedules]),
            *lay_out_days([one if isinstance(one, tuple) else () for one in schedules]),
        )
        has_schedule = np.array([schedule is not None for schedule in schedules])
        return cls(crops, soil, watering, has_schedule, records.has_had_water)

    def during(self, days: slice) -> Self:
        watering = self.watering._replace(
            given_mm=np.ascontiguousarray(self.watering.given_mm[:, days]),
            year_cap_mm=np.ascontiguousarray(self.watering.year_cap_mm[:, days]),
        )
        crops, has_had_water = days_of(self.crops, days), self.has_had_water[:, days]
        return replace(self, crops=crops, watering=watering, has_had_water=has_had_water)

    def unwatered(self) -> Self:
        """Return the same fields with no irrigation, apart from the refilling of paddies."""
        shape = self.has_had_water.shape
        never = np.zeros(shape, bool)
        return type(self)(self.crops, self.soil, balance.unwatered(shape), never[:, 0], never)

    @cached_property
    def is_irrigated(self) -> BoolArray:
        return self.has_schedule[:, None] | self.has_had_water

    @cached_property
    def is_paddy(self) -> BoolArray:
        return np.asarray(~np.isnan(self.crops.bund_mm))

    @cached_property
    def cover(self) -> Cover:
        """Between two crops the soil is bare. Where no crop is ever grown, it is under grass."""
        crops = self.crops
        has_crop, is_flooded = crops.crop > 0, crops.bund_mm > 0

        def otherwise(under_crop: FloatArray, grass: float, bare: float) -> FloatArray:
            return np.where(has_crop, under_crop, np.where(crops.is_grass, grass, bare))

        kcb = np.where(is_flooded, crops.kc, balance.basal_kc(crops.kc))
        return Cover(
            otherwise(kcb, balance.GRASS_KCB, balance.BARE_KCB),
            otherwise(crops.root_depth_m, balance.GRASS_DEPTH_M, balance.BARE_DEPTH_M),
            np.where(has_crop, crops.depletion_fraction, balance.USUAL_DEPLETION_FRACTION),
            has_crop | crops.is_grass,
            np.where(is_flooded, crops.bund_mm, 0.0),
            crops.bund_mm == 0,
        )
