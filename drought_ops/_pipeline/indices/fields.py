"""A block's stations as the fields that the root-zone balance runs on."""

from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from drought_ops._pipeline.indices.block import Block
from drought_ops.science import _root_zone as balance
from drought_ops.science._arrays import BoolArray
from drought_ops.science._root_zone import Cover, Forcing, Soil, Watering
from drought_ops.science._water_balance import lay_out_days

_ByStation = TypeVar("_ByStation", bound=tuple[Any, ...])


class Fields(NamedTuple):
    weather: Forcing
    cover: Cover
    soil: Soil
    watering: Watering

    def of(self, rows: BoolArray) -> Self:
        precip_mm, et0_mm, temperature_c, slot = self.weather
        weather = Forcing(precip_mm[rows], et0_mm[rows], temperature_c[rows], slot)
        return type(self)(
            weather, taken(self.cover, rows), taken(self.soil, rows), taken(self.watering, rows)
        )


def taken(arrays: _ByStation, rows: BoolArray) -> _ByStation:
    """Return some stations of a named tuple of arrays."""
    return type(arrays)(*(array[rows] for array in arrays))


def fields_of(block: Block) -> Fields:
    weather = Forcing(block.precip_mm, block.et0_mm, block.temperature_c, block.span.slot)
    return Fields(weather, _cover(block), _soil(block), _watering(block))


def _cover(block: Block) -> Cover:
    """Between two crops the soil is bare. Where no crop is ever grown, it is under grass."""
    crops, settings = block.crops, block.settings
    is_grass = np.array([[not settings.croppings[site.cropping].crops] for site in block.sites])
    has_crop, is_flooded = crops.crop > 0, crops.bund_mm > 0

    def otherwise(under_crop: Any, grass: float, bare: float) -> Any:
        return np.where(has_crop, under_crop, np.where(is_grass, grass, bare))

    kcb = np.where(is_flooded, crops.kc, balance.basal_kc(crops.kc))
    return Cover(
        otherwise(kcb, balance.GRASS_KCB, balance.BARE_KCB),
        otherwise(crops.root_depth_m, balance.GRASS_DEPTH_M, balance.BARE_DEPTH_M),
        otherwise(crops.depletion_fraction, *[balance.USUAL_DEPLETION_FRACTION] * 2),
        has_crop | is_grass,
        np.where(is_flooded, crops.bund_mm, 0.0),
        crops.bund_mm == 0,
    )


def _soil(block: Block) -> Soil:
    readily_mm, retention_mm, percolation_mm = np.array(
        [balance.TEXTURES[site.soil_texture] for site in block.sites]
    ).T.copy()
    return balance.layered_soil(
        block.attribute("field_capacity_pct")[:, None],
        block.attribute("wilting_point_pct")[:, None],
        readily_evaporable_mm=readily_mm,
        retention_mm=retention_mm,
        percolation_mm=percolation_mm,
    )


def _watering(block: Block) -> Watering:
    settings, names = block.settings, [site.irrigation_schedule for site in block.sites]
    return Watering(
        np.ascontiguousarray(block.recorded_irrigation_mm),
        block.irrigation_total_mm.take(block.span.year_of_day, axis=1),
        np.array([settings.is_on_demand(name) for name in names]),
        *lay_out_days([settings.schedules.get(name or "", ()) for name in names]),
    )
