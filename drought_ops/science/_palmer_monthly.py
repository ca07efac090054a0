"""Monthly PDSI and self-calibrating PDSI, fitted and applied in one call."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from drought_ops.science._arrays import (
    FloatArray,
    baseline_months,
    by_period,
    monthly_rows,
)
from drought_ops.science._cafec import fit_climate, palmer_weight, wells_weight
from drought_ops.science._self_calibration import rescale, self_calibrate
from drought_ops.science._spells import LANES, PALMER_FACTORS, follow_spells
from drought_ops.science._water_balance import TOP_LAYER_MM, full_bucket, water_balance

_LARGEST_AWC_MM = 1000.0


@dataclass(frozen=True)
class PalmerResult:
    """The index and its moisture anomaly Z, both in the shape of the input."""

    index: FloatArray
    z: FloatArray


def pdsi(
    precip_mm: ArrayLike,
    pet_mm: ArrayLike,
    *,
    awc_mm: ArrayLike,
    first_year: int,
    baseline: tuple[int, int],
) -> PalmerResult:
    """Return the Palmer (1965) index of monthly totals in mm, by NOAA's spell rules.

    `awc_mm` is the available water capacity, one value or one per station, including a top layer
    of 25.4 mm. A missing month is NaN, and the soil and the spell carry on after it. The last
    months may change when later ones settle their spell.
    """
    return _palmer(precip_mm, pet_mm, awc_mm, first_year, baseline, rescalings=None)


def sc_pdsi(
    precip_mm: ArrayLike,
    pet_mm: ArrayLike,
    *,
    awc_mm: ArrayLike,
    first_year: int,
    baseline: tuple[int, int],
    rescalings: int = 3,
) -> PalmerResult:
    """Return the self-calibrating Palmer index (Wells et al. 2004). See `pdsi` for the inputs.

    Z is rescaled `rescalings` times towards baseline percentiles 2 and 98 of -4 and 4.
    """
    if rescalings < 0:
        raise ValueError("rescalings must not be negative")
    return _palmer(precip_mm, pet_mm, awc_mm, first_year, baseline, rescalings)


def _palmer(
    precip_mm: ArrayLike,
    pet_mm: ArrayLike,
    awc_mm: ArrayLike,
    first_year: int,
    baseline: tuple[int, int],
    rescalings: int | None,
) -> PalmerResult:
    shape = np.shape(precip_mm)
    if np.shape(pet_mm) != shape:
        raise ValueError(f"precip_mm has shape {shape}, but pet_mm has {np.shape(pet_mm)}")
    precip = monthly_rows(precip_mm, "precip_mm", is_amount=True)
    pet = monthly_rows(pet_mm, "pet_mm", is_amount=True)
    awc = _capacities(awc_mm, shape[:-1])
    months = shape[-1]
    in_baseline = baseline_months(months, first_year, baseline)
    index, z = np.empty(precip.shape), np.empty(precip.shape)
    for chunk in (slice(start, start + LANES) for start in range(0, len(precip), LANES)):
        balance = water_balance(precip[chunk], pet[chunk], full_bucket(awc[chunk], months))
        climate = fit_climate(balance, in_baseline, 12)
        weight = palmer_weight(climate) if rescalings is None else wells_weight(climate)
        anomaly = climate.departure_mm * by_period(weight, months)
        factors = np.tile(PALMER_FACTORS, (len(anomaly), 1))
        if rescalings is not None:
            factors, scales = self_calibrate(anomaly, in_baseline, 12, rescalings)
            anomaly = rescale(anomaly, scales)
        spells = follow_spells(anomaly, factors, wells=rescalings is not None, per_year=12)
        index[chunk], z[chunk] = spells.values, anomaly
    return PalmerResult(index.reshape(shape), z.reshape(shape))


def _capacities(awc_mm: ArrayLike, stations: tuple[int, ...]) -> FloatArray:
    awc = np.asarray(awc_mm, float)
    if not ((awc >= TOP_LAYER_MM) & (awc <= _LARGEST_AWC_MM)).all():
        raise ValueError(
            f"awc_mm must be in mm, from {TOP_LAYER_MM} to {_LARGEST_AWC_MM:.0f}; "
            "it is not in inches or percent, and not a fraction"
        )
    if awc.size != 1 and awc.shape not in (stations, (*stations, 1)):
        raise ValueError(f"awc_mm must be one value or have shape {stations}, not {awc.shape}")
    return np.resize(awc, int(np.prod(stations)))
