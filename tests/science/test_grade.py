"""The grade's rules, on arrays. Five fields and a paddy lie under the same weather."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drought_ops import science
from drought_ops.science import _grade, _weather
from drought_ops.science._calendar import Years
from drought_ops.science._crops import CropLibrary, IrrigationStage
from drought_ops.science._fields import Fields, FieldWeather, Land
from drought_ops.science._grade import HELD_BY, FieldState, apply_grade, fit_grade
from drought_ops.science._published import SCHEDULES
from drought_ops.science._seasons import crop_days
from tests.stations import weather

YEARS = Years(1990, 2013)
HAIHE = tuple(IrrigationStage(**stage) for stage in SCHEDULES["haihe_west"])
FARMS = {
    "maize": ("spring_maize", None),
    "watered": ("wheat_maize", HAIHE),
    "dry": ("wheat_maize", None),
    "auto": ("wheat_maize", "auto"),
    "grass": ("none", None),
    "paddy": ("single_rice", None),
}


def graded(rain_share=1.0):
    """Return each field's days as a table, fitted on 1991 to 2010."""
    days = weather("A", last="2013-12-31").set_index("date").drop(columns="station_id")
    precip_mm = rain_share * days.pop("precip_mm")
    et0_mm = science.reference_et(**days, lat=38, elevation_m=50)
    daily = precip_mm, et0_mm, (days.tmax_c + days.tmin_c) / 2
    given = FieldWeather.without_gaps(YEARS, *(np.tile(one, (len(FARMS), 1)) for one in daily))
    fields = Fields.of(
        [Land("loam", 32, 12, schedule) for _, schedule in FARMS.values()],
        crop_days(CropLibrary(), YEARS, [cropping for cropping, _ in FARMS.values()]),
    )
    use_year = np.tile(np.isin(range(1990, 2014), range(1991, 2011)), (len(FARMS), 1))
    found, _ = apply_grade(given, fields, fit_grade(given, fields, use_year)[0])
    columns = found._asdict() | {"precip_mm": given.precip_mm, **fields.crops._asdict()}
    columns["held_by"] = np.array(HELD_BY)[found.held_by]
    return {
        name: pd.DataFrame({column: values[row] for column, values in columns.items()}, days.index)
        for row, name in enumerate(FARMS)
    }


@pytest.fixture(scope="module")
def days():
    return graded()


@pytest.mark.parametrize("name", FARMS)
def test_the_budget_closes_and_the_grade_follows_from_the_index(days, name):
    one = days[name]
    gain_mm = one.precip_mm + one.irrigation_mm + one.correction_mm
    lost_mm = one.eta_mm + one.runoff_mm + one.drainage_mm
    np.testing.assert_allclose((gain_mm - lost_mm)[1:], one.stored_mm.diff()[1:], atol=1e-6)
    assert (one.grade == np.floor(-2 * one.graded_index.astype("f4")).clip(0, 4)).all()
    milder = one.grade < np.floor(-2 * one.root_zone_index.astype("f4")).clip(0, 4)
    assert (one.held_by.notna() == milder).all()
    assert one.grade.diff().max() == 1


@pytest.mark.parametrize("name", FARMS)
def test_the_baseline_has_each_score_as_often_as_a_normal_score_says(days, name):
    index = days[name].root_zone_index["1991":"2010"]
    shares = [(index <= score).mean() for score in (-2, -1, 0)]
    assert shares == pytest.approx([0.023, 0.159, 0.5], abs=0.015)


def test_the_index_answers_a_storm_on_its_own_day(days):
    maize = days["maize"]
    storms = (maize.precip_mm > 40) & (maize.root_zone_index.shift() < 0)
    assert storms.sum() > 5
    assert (maize.root_zone_index.diff()[storms] > 0.3).all()


def test_moist_or_frozen_soil_is_no_drought_however_rare(days):
    maize = days["maize"]
    moist = maize[maize.root_zone_mm > 0.75 * maize.root_zone_capacity_mm]
    frozen = maize[maize.is_dormant]
    for part in (moist, frozen):
        assert (part.grade == 0).all()
        assert part.root_zone_index.min() < -0.5
    assert set(frozen.index.month) <= {12, 1, 2, 3}
    assert set(frozen.held_by.dropna()) == {"frost"}
    assert (maize.water_stress[maize.grade >= 3] > 0).all()


@pytest.mark.parametrize("name", FARMS)
def test_frozen_ground_is_graded_at_0_however_wet(days, name):
    frozen = days[name][days[name].is_dormant]
    assert frozen.root_zone_index.max() > 1.5
    assert set(frozen.graded_index) == {0}


def test_rounding_leaves_no_trace_of_water(days):
    for column in ("irrigation_mm", "season_deficit_pct"):
        values = pd.concat([one[column] for one in days.values()])
        assert values[values > 0].min() > 1e-9


def test_simulated_irrigation_comes_in_no_lumps_and_never_worsens_the_grade(days):
    watered = days["watered"]
    assert watered.irrigation_mm.max() <= 80 / 7 + 1e-3
    assert 200 < watered.irrigation_mm["1991":"2010"].sum() / 20 < 500
    assert (watered.grade <= watered.rainfed_grade).all()
    assert (watered.grade < watered.rainfed_grade).any()
    assert (watered.rainfed_grade == days["dry"].grade).all()


def test_watering_on_demand_leaves_no_drought(days):
    growing = days["auto"][days["auto"].crop > 0]
    assert growing.grade.max() == 0
    assert growing.rainfed_grade.max() == 4
    assert "on_demand" in set(growing.held_by)


def test_a_paddy_gets_no_worse_while_it_is_drained_and_has_no_rainfed_grade(days):
    paddy = days["paddy"]
    assert paddy.grade.diff()[paddy.bund_mm == 0].max() == 0
    assert paddy.rainfed_grade.isna().equals(paddy.bund_mm.notna())


def test_the_baselines_seasons_have_each_grade_as_often_as_it_says(days):
    ended = days["dry"]["1991":"2010"].query("is_mature")
    wheat = ended[ended.index.month == 6].season_grade
    assert [(wheat >= grade).sum() for grade in (1, 2, 3, 4)] == [20 // n for n in (3, 5, 10, 20)]


def test_a_crop_that_rain_cannot_grow_has_a_grade_only_where_it_is_watered():
    desert = graded(rain_share=0.1)
    assert [name for name, one in desert.items() if one.grade.isna().all()] == ["maize", "dry"]
    assert desert["maize"].needs_irrigation.all()
    assert desert["watered"].rainfed_grade.isna().all()


@settings(max_examples=30)
@given(st.integers(0, 800), st.integers(60, 300), st.integers(0, 400), st.floats(0.3, 1))
def test_the_soil_restarts_after_the_weeks_that_restart_palmers(first, length, begins, share):
    years, day = Years(2003, 2005), np.arange(1096)[None]
    is_gap = (
        (day >= first) & (day < first + length) & (np.random.default_rng(0).random(1096) < share)
    )
    in_record, zeros = day >= begins, np.zeros(day.shape)
    given = FieldWeather(years, zeros, zeros, zeros, is_gap & in_record, in_record)
    found = _grade._restarts(given, FieldState.at_start(1), FieldState.at_start(1))
    is_null = _weather.week_rests_on_normals(is_gap, years) & years.weeks.all(in_record)
    weekly, _ = _weather.restarts(is_null, np.zeros((1, 52), bool), 52)
    assert np.flatnonzero(found).tolist() == years.weeks.ends[weekly[0]].tolist()
