"""The Palmer indices: PDSI and scPDSI by month, and IrrPDSI and M_PDSI, which see irrigation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from drought_ops.science import _palmer as palmer
from drought_ops.science import _water_balance
from drought_ops.science._arrays import BoolArray, FloatArray
from drought_ops.science._public.inputs import AMOUNT, FEWEST_YEARS, Inputs, Labelled, Range
from drought_ops.science._public.labels import PER_YEAR
from drought_ops.science._public.root_zone import Schedule, stages_of
from drought_ops.science._spells import PALMER_FACTORS, PLAUSIBLE_LIMIT, follow_spells
from drought_ops.science._water_balance import TOP_LAYER_MM, full_bucket, water_balance

_STATIONS_AT_ONCE = 100  # The eleven terms of a whole grid's water balance would fill the memory.

_WILTING_MM = Range(1, 600, "mm over the top metre")

AWC_MM = Range(TOP_LAYER_MM, 1000, "mm (not in inches or percent, and not a fraction)")
_DESERT_SHARE = 0.2  # of PET that precipitation meets: UNEP's bound of an arid climate


@dataclass(frozen=True)
class PalmerResult:
    """A Palmer index, with the shape and labels of the input.

    Attributes
    ----------
    index
        The index. Below -1 is dry, and below -4 extremely dry.
    z
        The moisture anomaly Z: each period's own departure from normal, weighted.
    """

    index: Labelled
    z: Labelled


def pdsi(
    precip_mm: ArrayLike,
    pet_mm: ArrayLike,
    *,
    awc_mm: ArrayLike,
    first_year: int | None = None,
    baseline: tuple[int, int],
) -> PalmerResult:
    """Return the monthly Palmer Drought Severity Index (Palmer 1965), by NOAA's spell rules.

    The last months may change when later ones settle whether a spell has ended. In a desert the
    index can reach hundreds; beyond 15 either way, a warning says so.

    Parameters
    ----------
    precip_mm
        Monthly totals in mm. A missing month is NaN. So is its result, and the soil and the spell
        carry on after it.
    pet_mm
        Monthly totals of potential evapotranspiration in mm.
    awc_mm
        The soil's available water capacity in mm, including a top layer of 25.4 mm. One value, or
        one per station. The soil starts full.
    first_year
        The year of the first value, which is a January's. A series with dates does not need it.
    baseline
        The first and last year to fit on. It must lie within the record, which needs at least four
        years of data.

    Returns
    -------
    PalmerResult
        The `index` and its moisture anomaly `z`.

    Examples
    --------
    The Decembers of six years, of which the fourth is dry:

    >>> precip_mm = np.repeat([60.0, 70.0, 55.0, 25.0, 65.0, 75.0], 12)
    >>> period = {"first_year": 2001, "baseline": (2001, 2006)}
    >>> pdsi(precip_mm, np.full(72, 60.0), awc_mm=150, **period).index[11::12].round(1)
    array([ 0.7,  3.7, -0.7, -9.8,  1.6,  5. ])
    """
    return _palmer(precip_mm, pet_mm, awc_mm, first_year, baseline, rescalings=None)


def sc_pdsi(
    precip_mm: ArrayLike,
    pet_mm: ArrayLike,
    *,
    awc_mm: ArrayLike,
    first_year: int | None = None,
    baseline: tuple[int, int],
    rescalings: int = palmer.WELLS_RESCALINGS[12],
) -> PalmerResult:
    """Return the monthly self-calibrating Palmer index, scPDSI (Wells et al. 2004).

    Palmer's constants are fitted anew to each station, so that stations can be compared. The last
    months may change when later ones settle whether a spell has ended.

    Parameters
    ----------
    precip_mm
        Monthly totals in mm. A missing month is NaN. So is its result, and the soil and the spell
        carry on after it.
    pet_mm
        Monthly totals of potential evapotranspiration in mm.
    awc_mm
        The soil's available water capacity in mm, including a top layer of 25.4 mm. One value, or
        one per station. The soil starts full.
    first_year
        The year of the first value, which is a January's. A series with dates does not need it.
    baseline
        The first and last year to fit on. It must lie within the record, which needs at least four
        years of data.
    rescalings
        How often Z is rescaled to bring the baseline's 2nd and 98th percentiles to -4 and 4.

    Returns
    -------
    PalmerResult
        The `index`, clipped to -15 and 15, and its moisture anomaly `z`.

    Examples
    --------
    The Decembers of six years, of which the fourth is dry:

    >>> precip_mm = np.repeat([60.0, 70.0, 55.0, 25.0, 65.0, 75.0], 12)
    >>> period = {"first_year": 2001, "baseline": (2001, 2006)}
    >>> sc_pdsi(precip_mm, np.full(72, 60.0), awc_mm=150, **period).index[11::12].round(1)
    array([ 0.6,  3.1, -0.2, -4. ,  1.3,  4.3])
    """
    if rescalings < 0:
        raise ValueError("rescalings must not be negative")
    return _palmer(precip_mm, pet_mm, awc_mm, first_year, baseline, rescalings)


def _palmer(
    precip_mm: ArrayLike,
    pet_mm: ArrayLike,
    awc_mm: ArrayLike,
    first_year: int | None,
    baseline: tuple[int, int],
    rescalings: int | None,
) -> PalmerResult:
    given = Inputs("month", {"precip_mm": precip_mm, "pet_mm": pet_mm}, first_year)
    precip, pet = given.series("precip_mm", AMOUNT), given.series("pet_mm", AMOUNT)
    awc, in_baseline = given.per_station(awc_mm, "awc_mm", AWC_MM), given.in_baseline(baseline)
    index, z = np.empty(precip.shape), np.empty(precip.shape)
    is_known = np.empty(precip.shape, bool)
    for first in range(0, len(precip), _STATIONS_AT_ONCE):
        chunk = slice(first, first + _STATIONS_AT_ONCE)
        balance = water_balance(precip[chunk], pet[chunk], full_bucket(awc[chunk], given.shape[1]))
        climate = palmer.fit_climate(balance, in_baseline, 12)
        weigh = palmer.palmer_weight if rescalings is None else palmer.wells_weight
        own_z = palmer.anomaly(climate.departure_mm, weigh(climate))
        factors = np.tile(PALMER_FACTORS, (len(own_z), 1))
        if rescalings is not None:
            factors, scales = palmer.self_calibrate(own_z, in_baseline, 12, rescalings)
            own_z = palmer.rescale(own_z, scales)
        spells = follow_spells(own_z, factors, wells=rescalings is not None, per_year=12)
        index[chunk], z[chunk], is_known[chunk] = spells.values, own_z, ~np.isnan(balance.et)
    check_length(given, is_known, in_baseline)
    check_size(given, index, precip, pet, in_baseline)
    name = "pdsi" if rescalings is None else "sc_pdsi"
    return PalmerResult(given.labelled(index, name), given.labelled(z, "z"))


@dataclass(frozen=True)
class IrrPdsiResult(PalmerResult):
    """A weekly Palmer index with its water balance, in the shape and labels of the input.

    Attributes
    ----------
    index, z
        As in `PalmerResult`.
    irrigation_mm
        Each week's irrigation in mm, given or simulated.
    soil_water_mm
        The available water of the top metre at each week's end, in mm.
    """

    irrigation_mm: Labelled
    soil_water_mm: Labelled


@dataclass(frozen=True)
class MPdsiResult(IrrPdsiResult):
    """M_PDSI, with all that `IrrPdsiResult` has.

    Attributes
    ----------
    scaled
        The index scaled by season, which is `m_pdsi_scaled` and is not in the paper. Over the
        baseline's weeks within four of each week of the year, its 2nd and 98th percentiles are -4
        and 4, but no side is enlarged more than twofold.
    """

    scaled: Labelled


def irr_pdsi(
    precip_mm: ArrayLike,
    pet_mm: ArrayLike,
    *,
    awc_mm: ArrayLike,
    first_year: int | None = None,
    baseline: tuple[int, int],
    irrigation_mm: ArrayLike | None = None,
    schedule: Schedule | None = None,
    wilting_mm: ArrayLike | None = None,
    annual_total_mm: Mapping[int, ArrayLike] | None = None,
    k_floor: bool = True,
) -> IrrPdsiResult:
    """Return the weekly Palmer index of irrigated land, IrrPDSI (Yang et al. 2017, eq. 15 to 18).

    Its constants were fitted to the Haihe basin, and the authors warn against their use elsewhere.

    Parameters
    ----------
    precip_mm
        Weekly totals in mm, 52 to a year. Weeks start on 1, 8, 15 January and so on, and the last
        takes the year's last 8 or 9 days. A missing week is NaN. So is its result, and the soil and
        the index carry on after it.
    pet_mm
        Weekly totals of potential evapotranspiration in mm.
    awc_mm
        The available water capacity of the top metre in mm, including a top layer of 25.4 mm. One
        value, or one per station. The soil starts full.
    first_year
        The year whose first week is the first value. A series with dates does not need it.
    baseline
        The first and last year to fit on. It must lie within the record, which needs at least four
        years of data.
    irrigation_mm
        Known weekly irrigation in mm: 0 for none, and NaN for a week that is missing. Without it
        and without a `schedule`, the field is rain-fed.
    schedule
        Simulates irrigation in place of `irrigation_mm` (Yang et al. 2017, eq. 12 to 14). It is
        "haihe_west", "haihe_east" or "haihe_north" of the paper's table 1, or a list of stages such
        as `{"window": ("03-10", "04-14"), "quotas_mm": [65], "threshold": 0.55}`. In its window, a
        stage waters once for each quota, when the soil is below that share of field capacity.
    wilting_mm
        The water of the top metre at wilting point in mm, which a `schedule` needs. One value, or
        one per station.
    annual_total_mm
        A mapping from year to its known total of irrigation in mm, one value or one per station.
        It caps the `schedule`, and any remainder goes to the year's last irrigation.
    k_floor
        Keeps the weight K' of eq. 18 at 0.5 or more. False gives the paper's K', which is negative
        in monsoon weeks, so that a downpour counts as drought.

    Returns
    -------
    IrrPdsiResult
        The `index`, its anomaly `z`, and each week's `irrigation_mm` and `soil_water_mm`.

    Examples
    --------
    Six years, of which the fourth is dry. The schedule waters most in that year:

    >>> precip_mm = np.repeat([14.0, 12.0, 15.0, 6.0, 13.0, 16.0], 52)
    >>> pet_mm = np.full(6 * 52, 15.0)
    >>> field = {"awc_mm": 200, "first_year": 2001, "baseline": (2001, 2006)}
    >>> found = irr_pdsi(precip_mm, pet_mm, schedule="haihe_west", wilting_mm=120, **field)
    >>> found.irrigation_mm.reshape(6, 52).sum(axis=1)
    array([  0.,   0.,  64., 139., 129.,   0.])
    >>> found.index.reshape(6, 52).mean(axis=1).round(1)
    array([ 0.7, -0.4,  0.7, -2.5, -0.1,  1.4])
    """
    given = Inputs("week", {"precip_mm": precip_mm, "pet_mm": pet_mm}, first_year)
    field = _WeeklyField(
        given, awc_mm, baseline, irrigation_mm, schedule, wilting_mm, annual_total_mm
    )
    z = palmer.anomaly(field.climate.departure_mm, palmer.irr_weight(field.climate, floor=k_floor))
    index = field.follow(z, palmer.IRR_PDSI)
    return IrrPdsiResult(given.labelled(index, "irr_pdsi"), given.labelled(z, "z"), *field.water())


def m_pdsi(
    precip_mm: ArrayLike,
    pet_mm: ArrayLike,
    *,
    awc_mm: ArrayLike,
    first_year: int | None = None,
    baseline: tuple[int, int],
    irrigation_mm: ArrayLike | None = None,
    schedule: Schedule | None = None,
    wilting_mm: ArrayLike | None = None,
    annual_total_mm: Mapping[int, ArrayLike] | None = None,
) -> MPdsiResult:
    """Return the modified weekly Palmer index, M_PDSI (Yang et al., M_PDSI).

    Its constants were fitted to the Haihe basin, and the authors warn against their use elsewhere.

    Parameters
    ----------
    precip_mm
        Weekly totals in mm, 52 to a year. Weeks start on 1, 8, 15 January and so on, and the last
        takes the year's last 8 or 9 days. A missing week is NaN. So is its result, and the soil and
        the index carry on after it.
    pet_mm
        Weekly totals of potential evapotranspiration in mm.
    awc_mm
        The available water capacity of the top metre in mm, including a top layer of 25.4 mm. One
        value, or one per station. The soil starts full.
    first_year
        The year whose first week is the first value. A series with dates does not need it.
    baseline
        The first and last year to fit on. It must lie within the record, which needs at least four
        years of data.
    irrigation_mm
        Known weekly irrigation in mm: 0 for none, and NaN for a week that is missing. Without it
        and without a `schedule`, the field is rain-fed.
    schedule
        Simulates irrigation in place of `irrigation_mm` (Yang et al. 2017, eq. 12 to 14). It is
        "haihe_west", "haihe_east" or "haihe_north" of the paper's table 1, or a list of stages such
        as `{"window": ("03-10", "04-14"), "quotas_mm": [65], "threshold": 0.55}`. In its window, a
        stage waters once for each quota, when the soil is below that share of field capacity.
    wilting_mm
        The water of the top metre at wilting point in mm, which a `schedule` needs. One value, or
        one per station.
    annual_total_mm
        A mapping from year to its known total of irrigation in mm, one value or one per station.
        It caps the `schedule`, and any remainder goes to the year's last irrigation.

    Returns
    -------
    MPdsiResult
        The paper's `index`, the `scaled` one that the monitor grades, the anomaly `z`, and each
        week's `irrigation_mm` and `soil_water_mm`.

    Examples
    --------
    Six rain-fed years, of which the fourth is dry:

    >>> precip_mm = np.repeat([14.0, 12.0, 15.0, 6.0, 13.0, 16.0], 52)
    >>> pet_mm = np.full(6 * 52, 15.0)
    >>> field = {"awc_mm": 200, "first_year": 2001, "baseline": (2001, 2006)}
    >>> m_pdsi(precip_mm, pet_mm, **field).index.reshape(6, 52).mean(axis=1).round(1)
    array([ 0.4, -0.1,  0.4, -1.2, -0.1,  0.6])
    """
    given = Inputs("week", {"precip_mm": precip_mm, "pet_mm": pet_mm}, first_year)
    field = _WeeklyField(
        given, awc_mm, baseline, irrigation_mm, schedule, wilting_mm, annual_total_mm
    )
    fit = palmer.fit_m_pdsi(field.climate, field.use, np.zeros(given.count), field.soil.restarts)
    z = palmer.anomaly(field.climate.departure_mm, fit["m_k"])
    index = field.follow(z, palmer.M_PDSI)
    return MPdsiResult(
        given.labelled(index, "m_pdsi"),
        given.labelled(z, "z"),
        *field.water(),
        given.labelled(palmer.scale_seasonally(index, fit["m_scale"]), "m_pdsi_scaled"),
    )


class _WeeklyField:
    """The irrigated water balance and its climate, which both indices start from."""

    def __init__(
        self,
        given: Inputs,
        awc_mm: ArrayLike,
        baseline: tuple[int, int],
        irrigation_mm: ArrayLike | None,
        schedule: Schedule | None,
        wilting_mm: ArrayLike | None,
        annual_total_mm: Mapping[int, ArrayLike] | None,
    ) -> None:
        self.given = given
        self.precip, self.pet = given.series("precip_mm", AMOUNT), given.series("pet_mm", AMOUNT)
        self.soil = full_bucket(given.per_station(awc_mm, "awc_mm", AWC_MM), given.shape[1])
        self.in_baseline = given.in_baseline(baseline)
        if schedule is None:
            if annual_total_mm is not None:
                raise ValueError("annual_total_mm caps a schedule, and none is given")
            known_mm = 0 if irrigation_mm is None else irrigation_mm
            self.irrigation = given.per_step(known_mm, "irrigation_mm", AMOUNT)
        elif irrigation_mm is not None:
            raise ValueError("give either irrigation_mm or a schedule, not both")
        elif wilting_mm is None:
            raise ValueError("a schedule needs wilting_mm, the soil's water at wilting point")
        else:
            self.irrigation = self._simulated(schedule, wilting_mm, annual_total_mm)
        self.balance = water_balance(self.precip + self.irrigation, self.pet, self.soil)
        is_known = ~np.isnan(self.balance.et)
        check_length(given, is_known, self.in_baseline)
        self.use = self.in_baseline & is_known
        self.climate = palmer.fit_climate(self.balance, self.use, 52)

    def follow(self, z: FloatArray, rule: palmer.Recurrence) -> FloatArray:
        running = palmer.follow(z, rule, np.zeros(len(z)), self.soil.restarts)
        index = np.where(np.isnan(z), np.nan, running)
        check_size(self.given, index, self.precip, self.pet, self.in_baseline)
        return index

    def water(self) -> tuple[Labelled, Labelled]:
        """Return irrigation and soil water, for the weeks that are known."""
        is_missing, soil_mm = np.isnan(self.balance.et), self.balance.top + self.balance.under
        return (
            self.given.labelled(np.where(is_missing, np.nan, self.irrigation), "irrigation_mm"),
            self.given.labelled(np.where(is_missing, np.nan, soil_mm), "soil_water_mm"),
        )

    def _simulated(
        self, schedule: Schedule, wilting_mm: ArrayLike, totals: Mapping[int, ArrayLike] | None
    ) -> FloatArray:
        given, years = self.given, self.given.years
        total_mm = np.full((given.count, len(years)), np.nan)
        if totals is not None and not hasattr(totals, "items"):
            raise ValueError("annual_total_mm must map years to mm, such as {2001: 300}")
        for year, mm in () if totals is None else totals.items():
            if year not in range(years.first, years.last + 1):
                raise ValueError(f"annual_total_mm has {year!r}, which is no year of the record")
            total_mm[:, int(year) - years.first] = given.per_station(
                mm, "annual_total_mm", AMOUNT, is_needed=False
            )
        is_year_over = 52 * np.arange(1, len(years) + 1) - 1 <= given.places.max()
        return _water_balance.irrigate(
            self.precip,
            self.pet,
            self.soil,
            _water_balance.lay_out_plan([stages_of(schedule)] * given.count, years),
            wilting_mm=given.per_station(wilting_mm, "wilting_mm", _WILTING_MM),
            recorded_mm=np.full(given.shape, np.nan),
            total_mm=total_mm,
            is_year_over=np.tile(is_year_over, (given.count, 1)),
        )


def check_length(given: Inputs, is_known: BoolArray, in_baseline: BoolArray) -> None:
    per_year = PER_YEAR[given.step]
    known, fitted = (
        marked.sum(axis=1, dtype=np.int32) for marked in (is_known, is_known & in_baseline)
    )
    given.refuse_short(
        (known < FEWEST_YEARS * per_year) | (fitted < per_year),
        known > 0,
        f"a fit needs at least {FEWEST_YEARS} years of data, and a whole one in the baseline",
    )


def check_size(
    given: Inputs, index: FloatArray, precip_mm: FloatArray, pet_mm: FloatArray, use: BoolArray
) -> None:
    """Warn of an index that has left Palmer's scale, and say why it has.

    Outside a desert, a very wet value is left to stand: a real flood takes M_PDSI there.
    """
    is_far_too_dry = (index < -PLAUSIBLE_LIMIT).any(axis=1)
    is_wild = (is_far_too_dry | (index > PLAUSIBLE_LIMIT).any(axis=1)) & ~given.is_lacking
    if not is_wild.any():
        return
    rain, demand = (np.nansum(mm[is_wild][:, use], axis=1) for mm in (precip_mm, pet_mm))
    is_desert = is_wild.copy()
    is_desert[is_wild] = rain < _DESERT_SHARE * demand
    beyond = f"the index goes beyond ±{PLAUSIBLE_LIMIT:.0f}, where its classes mean nothing"
    given.warn(
        is_desert,
        f"{beyond}. The baseline is a desert's: it is so dry that its departures are nearly zero, "
        "and the weight K magnifies any rain. Use SPEI there",
    )
    given.warn(
        is_wild & ~is_desert & is_far_too_dry,
        f"{beyond}. The weight K, fitted on the baseline, is too large for the departures: the "
        "baseline varies too little, or the index's constants do not suit this climate",
    )
