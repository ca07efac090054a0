"""The standardized indices: SPI, SPEI, SPEII, and the national composite index MCI."""

from collections.abc import Callable
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from drought_ops.science import _standardized as kernels
from drought_ops.science._arrays import BoolArray, FloatArray, rolling_sum, row_chunks
from drought_ops.science._public.inputs import AMOUNT, Inputs, Labelled, Range
from drought_ops.science._public.labels import read
from drought_ops.science._published import MCI_WEIGHTS_NORTH, MCI_WEIGHTS_SOUTH
from drought_ops.science._standardized import FEWEST_VALUES, MCI_WINDOW_DAYS


def spi(
    precip_mm: ArrayLike,
    *,
    scale: int,
    first_year: int | None = None,
    baseline: tuple[int, int],
    zeros: Literal["middle", "upper"] = "middle",
) -> Labelled:
    """Return the Standardized Precipitation Index, SPI (McKee et al. 1993).

    Sums of `scale` months that end in the baseline are fitted, by calendar month, with a gamma
    distribution (by L-moments) and a point mass at zero.

    Parameters
    ----------
    precip_mm
        Monthly totals in mm. A missing month is NaN, and makes the sums that include it NaN.
    scale
        How many months are added up.
    first_year
        The year of the first value, which is a January's. A series with dates does not need it.
    baseline
        The first and last year to fit on. It must lie within the record, and give at least four
        sums for a calendar month.
    zeros
        Where a sum of zero scores: at the "middle" of the mass at zero, so that no rain never reads
        as wet, or at its "upper" edge, which is the classic rule.

    Returns
    -------
    array
        Standard scores, clipped to -4 and 4, with the shape and labels of the input. A calendar
        month with fewer than four wet sums in the baseline is NaN.

    Examples
    --------
    The Julys of five years, from the driest to the wettest:

    >>> precip_mm = np.repeat([20.0, 35.0, 50.0, 65.0, 80.0], 12)
    >>> spi(precip_mm, scale=3, first_year=2001, baseline=(2001, 2005))[6::12].round(2)
    array([-1.24, -0.42,  0.19,  0.68,  1.1 ])
    """
    if zeros not in ("middle", "upper"):
        raise ValueError('zeros must be "middle" or "upper"')
    given = Inputs("month", {"precip_mm": precip_mm}, first_year)

    def score(sums: FloatArray, fit: FloatArray) -> FloatArray:
        return kernels.gamma_score(sums, fit, np.arange(sums.shape[1]) % 12, zeros)

    rows = given.series("precip_mm", AMOUNT)
    return given.labelled(_index(given, rows, scale, baseline, kernels.fit_gamma, score), "spi")


def spei(
    balance_mm: ArrayLike, *, scale: int, first_year: int | None = None, baseline: tuple[int, int]
) -> Labelled:
    """Return the Standardized Precipitation Evapotranspiration Index, SPEI.

    Sums of `scale` months that end in the baseline are fitted, by calendar month, with a
    generalised logistic distribution (Vicente-Serrano et al. 2010).

    Parameters
    ----------
    balance_mm
        Monthly precipitation less potential evapotranspiration, in mm. A missing month is NaN, and
        makes the sums that include it NaN.
    scale
        How many months are added up.
    first_year
        The year of the first value, which is a January's. A series with dates does not need it.
    baseline
        The first and last year to fit on. It must lie within the record, and give at least four
        sums for a calendar month.

    Returns
    -------
    array
        Standard scores, clipped to -4 and 4, with the shape and labels of the input. A calendar
        month whose sums in the baseline are all equal is NaN.

    Examples
    --------
    The Julys of five years, from the driest to the wettest:

    >>> balance_mm = np.repeat([-40.0, -20.0, 0.0, 20.0, 40.0], 12)
    >>> spei(balance_mm, scale=3, first_year=2001, baseline=(2001, 2005))[6::12].round(2)
    array([-1.18, -0.62,  0.  ,  0.62,  1.18])
    """
    given = Inputs("month", {"balance_mm": balance_mm}, first_year)
    return given.labelled(_logistic(given, given.series("balance_mm"), scale, baseline), "spei")


def speii(
    precip_mm: ArrayLike,
    crop_et_mm: ArrayLike,
    *,
    irrigation_degree: ArrayLike,
    scale: int,
    first_year: int | None = None,
    baseline: tuple[int, int],
) -> Labelled:
    """Return SPEII, the SPEI of irrigated cropland (He et al. 2022, eq. 13 to 15).

    Irrigation meets a fixed share of each month's deficit. The printed eq. 15 has the wrong sign,
    which is turned here. With no irrigation and a crop coefficient of 1, the result is SPEI.

    Parameters
    ----------
    precip_mm
        Monthly totals in mm. A missing month is NaN, and makes the sums that include it NaN.
    crop_et_mm
        Monthly totals of the crop's demand in mm: its coefficient Kc times reference ET.
    irrigation_degree
        The share of a deficit that irrigation meets, from 0 to 1. One value, or one per station.
    scale
        How many months are added up.
    first_year
        The year of the first value, which is a January's. A series with dates does not need it.
    baseline
        The first and last year to fit on. It must lie within the record, and give at least four
        sums for a calendar month.

    Returns
    -------
    array
        Standard scores, clipped to -4 and 4, with the shape and labels of the input. A calendar
        month whose sums in the baseline are all equal is NaN.

    Examples
    --------
    Irrigation makes the driest of five Julys less unusual:

    >>> precip_mm = np.repeat([20.0, 40.0, 60.0, 80.0, 100.0], 12)
    >>> period = {"scale": 3, "first_year": 2001, "baseline": (2001, 2005)}
    >>> crop_et_mm = np.full(60, 60.0)
    >>> speii(precip_mm, crop_et_mm, irrigation_degree=0, **period)[6::12].round(2)
    array([-1.18, -0.62,  0.  ,  0.62,  1.18])
    >>> speii(precip_mm, crop_et_mm, irrigation_degree=0.8, **period)[6::12].round(2)
    array([-0.91, -0.5 , -0.17,  0.87,  1.41])
    """
    given = Inputs("month", {"precip_mm": precip_mm, "crop_et_mm": crop_et_mm}, first_year)
    rows = kernels.irrigated_balance(
        given.series("precip_mm", AMOUNT),
        given.series("crop_et_mm", AMOUNT),
        given.per_station(irrigation_degree, "irrigation_degree", Range(0, 1))[:, None],
    )
    return given.labelled(_logistic(given, rows, scale, baseline), "speii")


def _logistic(given: Inputs, rows: FloatArray, scale: int, baseline: tuple[int, int]) -> FloatArray:
    return _index(given, rows, scale, baseline, kernels.fit_logistic, kernels.logistic_score)


def _index(
    given: Inputs,
    rows: FloatArray,
    scale: int,
    baseline: tuple[int, int],
    fitter: Callable[[FloatArray, BoolArray, int], FloatArray],
    score: Callable[[FloatArray, FloatArray], FloatArray],
) -> FloatArray:
    if not isinstance(scale, Integral) or scale < 1:
        raise ValueError(f"scale must be a whole number of months, at least 1, not {scale!r}")
    in_baseline = given.in_baseline(baseline)
    index, is_short = np.empty(rows.shape), np.zeros((len(rows), 12), bool)
    for chunk in row_chunks(rows.shape):
        sums = rolling_sum(rows[chunk], int(scale))
        fit = fitter(sums, in_baseline, 12)
        index[chunk] = score(sums, fit)
        if np.isnan(fit).any():
            is_known = in_baseline & ~np.isnan(sums)
            for month in range(12):
                is_short[chunk, month] = is_known[:, month::12].sum(axis=1) < FEWEST_VALUES
    need = f"a fit needs at least {FEWEST_VALUES} years of {scale}-month sums in the baseline"
    given.check_samples(is_short, rows, need)
    return index


def mci(
    precip_mm: ArrayLike,
    pet_mm: ArrayLike,
    *,
    first_year: int | None = None,
    baseline: tuple[int, int],
    is_south: ArrayLike = False,
    weights: ArrayLike | None = None,
    ka: ArrayLike = 1.0,
) -> Labelled:
    """Return the meteorological drought composite index, MCI (GB/T 20481-2017).

    MCI = Ka (a SPIW60 + b MI30 + c SPI90 + d SPI150). The three SPIs standardise the precipitation
    of the last 60 days (the recent ones weighted most), 90 days and 150 days. MI30 is
    (P - PET) / PET over 30 days.

    It follows the standard's 2017 edition, from second-hand sources, so the constants are
    unconfirmed. There is a 2026 edition, whose text was not seen and whose MCI may differ.

    Parameters
    ----------
    precip_mm
        Daily totals in mm. A missing day is NaN, and makes 150 days NaN.
    pet_mm
        Daily potential evapotranspiration in mm. A missing day makes 30 days NaN.
    first_year
        The year of the first value, which is 1 January's. A series with dates does not need it.
    baseline
        The first and last year to fit on. It must lie within the record, and give at least four
        150-day sums for a day of the year.
    is_south
        Whether the station is south of the Qinling-Huai line, where a, b, c and d are 0.5, 0.6, 0.2
        and 0.1. Elsewhere they are 0.3, 0.5, 0.3 and 0.2. One value, or one per station.
    weights
        Your own a, b, c and d, for all stations.
    ka
        The seasonal factor Ka for all stations: one value, or twelve from January on.

    Returns
    -------
    array
        MCI with the shape and labels of the input. Drought is light at -0.5, moderate at -1, severe
        at -1.5 and extreme at -2. A day of the year with fewer than four wet sums is NaN.

    Examples
    --------
    The last days of five years, from the driest to the wettest:

    >>> precip_mm = np.repeat([1.0, 1.5, 2.0, 2.5, 3.0], [365, 365, 365, 366, 365])
    >>> found = mci(precip_mm, np.full(1826, 2.0), first_year=2001, baseline=(2001, 2005))
    >>> found[[364, 729, 1094, 1460, 1825]].round(1)
    array([-1.2, -0.5,  0.1,  0.7,  1.1])
    """
    given = Inputs("day", {"precip_mm": precip_mm, "pet_mm": pet_mm}, first_year)
    precip, pet = given.series("precip_mm", AMOUNT), given.series("pet_mm", AMOUNT)
    in_baseline, years = given.in_baseline(baseline), given.years
    south = given.per_station(is_south, "is_south", Range(0, 1))[:, None] > 0
    by_term = np.where(south, MCI_WEIGHTS_SOUTH, MCI_WEIGHTS_NORTH)
    if weights is not None:
        by_term[:] = _factors(weights, "weights", (len(kernels.MCI_TERMS),))
    by_month = np.resize(_factors(ka, "ka", (1, 12)), 12)

    slot = years.slot[years.place(given.starts)]
    common_days = np.flatnonzero(np.diff(slot, prepend=-1))
    is_fitted = in_baseline & ~np.isnan(rolling_sum(precip, MCI_WINDOW_DAYS))
    given.check_samples(
        is_fitted[:, common_days].reshape(given.count, -1, 365).sum(axis=1) < FEWEST_VALUES,
        precip,
        f"a fit needs at least {FEWEST_VALUES} baseline years of {MCI_WINDOW_DAYS}-day sums",
    )
    fit = kernels.fit_mci(precip, np.broadcast_to(in_baseline, given.shape), common_days)
    month = given.starts.astype("M8[M]").astype(int) % 12
    index = kernels.mci(kernels.mci_terms(precip, pet, fit, slot), by_term, by_month[month])
    return given.labelled(index, "mci")


def _factors(given: ArrayLike, name: str, counts: tuple[int, ...]) -> FloatArray:
    values = read(given, name, has_time=False).values
    is_sized = values.ndim <= 1 and values.size in counts
    if not (is_sized and (np.isfinite(values) & (values >= 0)).all()):
        raise ValueError(f"{name} must be {' or '.join(map(str, counts))} numbers, none below 0")
    return values
