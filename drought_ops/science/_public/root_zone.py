"""The daily root-zone water balance, and a caller's irrigation schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drought_ops.science import _root_zone as balance
from drought_ops.science._arrays import FloatArray
from drought_ops.science._crops import IrrigationStage
from drought_ops.science._public.inputs import AMOUNT, Inputs, Labelled, Range
from drought_ops.science._public.labels import month_and_day
from drought_ops.science._published import SCHEDULES
from drought_ops.science._water_balance import lay_out_days

Schedule = str | Sequence[Mapping[str, Any]]

_PCT, _KC = Range(0.5, 80, "volumetric percent"), Range(0, 2)
_THAWED_C = 20.0


def stages_of(schedule: Schedule) -> tuple[IrrigationStage, ...]:
    if isinstance(schedule, str):
        if schedule not in SCHEDULES:
            raise ValueError(f"schedule {schedule!r} is not one of {', '.join(SCHEDULES)}")
        schedule = SCHEDULES[schedule]
    return tuple(_checked(stage, f"schedule[{i}]") for i, stage in enumerate(schedule))


def _checked(given: Mapping[str, Any], name: str) -> IrrigationStage:
    try:
        first, last = given["window"]
        stage = IrrigationStage.model_construct(
            stage="",
            window=(first, last),
            quotas_mm=tuple(map(float, given["quotas_mm"])),
            threshold=float(given["threshold"]),
        )
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f'{name} must look like {{"window": ("03-10", "04-14"), "quotas_mm": [65], '
            '"threshold": 0.55}'
        ) from None
    if month_and_day(first, f"{name}'s window") > month_and_day(last, f"{name}'s window"):
        raise ValueError(f"{name}'s window must end in the year that it starts; split it")
    if not (stage.quotas_mm and all(quota > 0 for quota in stage.quotas_mm)):
        raise ValueError(f"{name}'s quotas_mm must be one or more amounts above 0")
    if not 0 < stage.threshold <= 1:
        raise ValueError(f"{name}'s threshold must be a share of field capacity, from 0 to 1")
    return stage


@dataclass(frozen=True)
class RootZoneBalance:
    """Daily series with the shape and labels of the input. Amounts are in mm.

    Each day, precipitation + `irrigation_mm` = `eta_mm` + `runoff_mm` + `drainage_mm` + the change
    in `stored_mm`.

    Attributes
    ----------
    root_zone_mm
        Water above the wilting point within reach of the roots, at the day's end.
    depletion_mm
        What the root zone then lacks of field capacity (Dr). It is negative while a soaked soil
        drains.
    water_stress
        1 - Ks for that depletion: 0 until it passes RAW, and 1 at the wilting point.
    irrigation_mm
        As given, or as simulated.
    eta_mm
        Actual evaporation and transpiration.
    etc_mm
        The same, had the crop lacked nothing that day.
    runoff_mm
        Storm runoff, and what overflows a paddy's bund.
    drainage_mm
        Water that sank below 1.5 m.
    stored_mm
        Water above the wilting point down to 1.5 m, with snow and any pond.
    """

    root_zone_mm: Labelled
    depletion_mm: Labelled
    water_stress: Labelled
    irrigation_mm: Labelled
    eta_mm: Labelled
    etc_mm: Labelled
    runoff_mm: Labelled
    drainage_mm: Labelled
    stored_mm: Labelled


def root_zone_balance(
    precip_mm: ArrayLike,
    et0_mm: ArrayLike,
    *,
    kcb: ArrayLike = balance.GRASS_KCB,
    root_depth_m: ArrayLike = balance.GRASS_DEPTH_M,
    depletion_fraction: ArrayLike = balance.USUAL_DEPLETION_FRACTION,
    field_capacity_pct: Any = 32.0,
    wilting_point_pct: Any = 12.0,
    initial_pct: Any = None,
    texture: str = "loam",
    temperature_c: ArrayLike | None = None,
    irrigation_mm: ArrayLike | None = None,
    schedule: Schedule | None = None,
    pond_mm: ArrayLike = 0.0,
    evaporation_layer_m: float = balance.LAYER_M,
    readily_evaporable_mm: float | None = None,
    kc_max: float = 1.2,
    first_year: int | None = None,
) -> RootZoneBalance:
    """Return a field's daily water balance by FAO-56's dual crop coefficient (chapters 7 and 8).

    The soil is 1.5 m deep, in layers of 10 cm. Roots draw on the layers that they reach, and the
    rest is a deeper store. Transpiration is Ks Kcb ET0, with Ks = (TAW - Dr) / (TAW - RAW) once the
    depletion Dr passes RAW = p TAW. Bare soil evaporates, storms partly run off, and water above
    field capacity drains. Snow is stored until it melts, and frozen soil neither dries nor drains.

    Parameters
    ----------
    precip_mm, et0_mm
        Daily precipitation and reference evapotranspiration. A day that lacks either is NaN, and
        leaves the soil as it was.
    kcb, root_depth_m, depletion_fraction
        The basal crop coefficient, the roots' depth and p: each one value, or a daily series. The
        defaults are those of grass. Bare soil has a `kcb` of 0.15.
    field_capacity_pct, wilting_point_pct, initial_pct
        Volumetric percent: one value, or one per station. For a layered soil, give a dict from each
        layer's lower depth in m to such a value. The soil starts at field capacity by default.
    texture
        `sand`, `loam` or `clay`. It sets runoff, a paddy's percolation, and the default REW.
    temperature_c
        The daily mean. Without it there is no snow or frost.
    irrigation_mm
        Recorded irrigation by day. A day that is NaN follows `schedule`.
    schedule
        `"auto"` waters whenever the depletion reaches RAW. Otherwise it is as for `irr_pdsi`. Each
        turn is spread over a week or more, as it reaches the fields of a district.
    pond_mm
        On days when it is above 0 the field is a paddy, whose bunds hold this depth. `kcb` is then
        the whole Kc. Unless irrigation is recorded, a pond below 10 mm is refilled to 40.
    evaporation_layer_m, readily_evaporable_mm, kc_max
        FAO-56's Ze, REW and Kc max. Use a `kc_max` of 1 with the tall reference crop.
    first_year
        With a named or listed `schedule`, the year of the first value, which is 1 January's. A
        series with dates does not need it.

    Returns
    -------
    RootZoneBalance

    Examples
    --------
    A metre of loam holds 200 mm for the roots. A crop that draws 6 mm a day feels no stress until
    it has used 55% of that:

    >>> found = root_zone_balance(np.zeros(30), np.full(30, 5.0), kcb=1.2)
    >>> found.eta_mm[[0, 15, 29]].round(1)
    array([6., 6., 3.])
    >>> found.water_stress[[0, 15, 29]].round(2)
    array([0.  , 0.  , 0.54])
    """
    if texture not in balance.TEXTURES:
        raise ValueError(f"texture must be one of {', '.join(balance.TEXTURES)}, not {texture!r}")
    is_auto = isinstance(schedule, str) and schedule == "auto"
    stages = () if schedule is None or is_auto else stages_of(schedule)
    series = {"precip_mm": precip_mm, "et0_mm": et0_mm}
    given = Inputs("day", series, first_year, needs_year=bool(stages))
    precip, et0 = (
        given.series("precip_mm", AMOUNT),
        given.series("et0_mm", Range(0, 30, "mm a day")),
    )
    air_c = _THAWED_C if temperature_c is None else temperature_c
    slot = given.years.slot[given.years.place(given.starts)]
    crop = [
        given.per_step(kcb, "kcb", _KC),
        given.per_step(root_depth_m, "root_depth_m", Range(0.01, 3, "m")),
        given.per_step(depletion_fraction, "depletion_fraction", Range(0.01, 0.99)),
    ]
    bund_mm = np.nan_to_num(given.per_step(pond_mm, "pond_mm", Range(0, 300, "mm")))
    precip = np.where(np.isnan(sum(crop)), np.nan, precip)
    weather = balance.Forcing(
        precip,
        et0.copy(),
        given.per_step(air_c, "temperature_c", Range(-90, 60, "°C")).copy(),
        slot,
    )
    cover = balance.Cover(
        crop[0].copy(),
        crop[1].copy(),
        crop[2].copy(),
        crop[0] > balance.BARE_KCB,
        bund_mm,
        np.zeros(given.shape, bool),
    )

    full_pct = _by_layer(given, field_capacity_pct, "field_capacity_pct")
    wilting_pct = _by_layer(given, wilting_point_pct, "wilting_point_pct")
    if (wilting_pct >= full_pct).any():
        raise ValueError("wilting_point_pct must be below field_capacity_pct")
    *_, readily_mm, retention_mm, percolation_mm = balance.TEXTURES[texture]
    readily_mm = readily_mm if readily_evaporable_mm is None else readily_evaporable_mm
    for name, value, limits in (
        ("evaporation_layer_m", evaporation_layer_m, Range(0.01, 0.3, "m")),
        ("readily_evaporable_mm", readily_mm, Range(0, 30, "mm")),
        ("kc_max", kc_max, Range(0.5, 2)),
    ):
        given.per_station(value, name, limits)
    soil = balance.layered_soil(
        full_pct,
        wilting_pct,
        readily_evaporable_mm=np.full(given.count, float(readily_mm)),
        retention_mm=np.full(given.count, retention_mm),
        percolation_mm=np.full(given.count, percolation_mm),
        surface_m=evaporation_layer_m,
        kc_max=float(kc_max),
    )
    start_pct = full_pct if initial_pct is None else _by_layer(given, initial_pct, "initial_pct")
    share = np.clip((start_pct - wilting_pct) / (full_pct - wilting_pct), 0, 1)
    watering = balance.Watering(
        given.per_step(irrigation_mm, "irrigation_mm", AMOUNT).copy(),
        np.full(given.shape, np.nan),
        np.full(given.count, is_auto),
        *lay_out_days([stages] * given.count),
    )
    days, _ = balance.run_balance(
        weather,
        cover,
        soil,
        watering,
        balance.unsteered(given.shape),
        balance.first_state(soil, share * soil.capacity_mm),
    )
    found = days._asdict() | {
        "depletion_mm": days.capacity_mm - days.root_zone_mm,
        "water_stress": balance.water_stress(days.root_zone_mm, days.capacity_mm, crop[2]),
    }
    return RootZoneBalance(
        **{name: given.labelled(found[name], name) for name in RootZoneBalance.__annotations__}
    )


def _by_layer(given: Inputs, value: Any, name: str) -> FloatArray:
    """Return (station, layer) means. The lowest given layer reaches to the bottom."""
    by_depth = value if isinstance(value, dict) else {np.inf: value}
    if not by_depth or not all(isinstance(d, int | float) and d > 0 for d in by_depth):
        raise ValueError(f"{name} must map depths in m to percent, such as {{0.3: 30, 1.5: 26}}")
    depths = sorted(by_depth)
    if 5 < depths[0] < np.inf:
        raise ValueError(f"the depths of {name} must be in m, not cm")
    values = np.column_stack([given.per_station(by_depth[d], name, _PCT) for d in depths])
    tops = balance.LAYER_M * np.arange(balance.LAYERS)
    above = np.clip((np.array([0, *depths[:-1], np.inf])[:, None] - tops) / balance.LAYER_M, 0, 1)
    return np.asarray(values @ np.diff(above, axis=0))
