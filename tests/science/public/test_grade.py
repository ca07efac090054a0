"""`fit_grade` and `apply_grade` as a researcher calls them. The rules are tested on arrays."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

from drought_ops.science import GradeFit, GradeState, apply_grade, fit_grade
from drought_ops.science._public import daily_weather
from drought_ops.science._public.grade import _TERMS
from tests.stations import weather

BASELINE = (1991, 2000)
PLACE = {"lat": 38.0, "elevation_m": 50, "baseline": BASELINE}
CROPPINGS = ["spring_maize", "double_rice", "wheat_maize", "none"]


def table(seed=0, last="2004-12-31"):
    return weather("A", last=last, seed=seed).set_index("date").drop(columns="station_id")


def series(result):
    named = {"index": result.root_zone_index, "grade": result.grade, "held_by": result.held_by}
    return pd.DataFrame(named | result.terms)


@pytest.fixture(scope="module")
def eventful():
    """A record with short gaps, a gap that restarts the soil, irrigation, and a probe."""
    days = table()
    days.loc[np.random.default_rng(1).random(len(days)) < 0.01, "tmin_c"] = np.nan
    days.loc["2002-02-10":"2002-07-20"] = np.nan
    days.loc[["2001-04-20", "2003-06-10", "2003-12-31", "2004-07-01"], "irrigation_mm"] = 55.0
    days.loc["2004-03-01", "irrigation_mm"] = 0.0
    read_on = pd.date_range("1999-01-01", "2004-12-31", freq="5D")
    vwc_pct = np.random.default_rng(2).uniform(18, 24, len(read_on)).round(1)
    records = {
        "soil_moisture": pd.DataFrame({"date": read_on, "depth_cm": 20, "vwc_pct": vwc_pct}),
        "irrigation_total_mm": {2003: 120},
    }
    farms = {
        "wheat_maize": {"irrigation_schedule": "haihe_west"},
        "spring_maize": {"irrigation_schedule": "auto"},
        "rice_wheat": {"province": "安徽省"},
        "none": {},
    }
    fits = {name: fit_grade(days, cropping=name, **PLACE, **farm) for name, farm in farms.items()}
    whole = {name: apply_grade(days, fit, terms=_TERMS, **records) for name, fit in fits.items()}
    return days, records, fits, whole


@settings(max_examples=25)
@given(
    cropping=st.sampled_from(["wheat_maize", "spring_maize", "rice_wheat", "none"]),
    cuts=st.sets(st.dates(date(2000, 6, 1), date(2004, 12, 30)), min_size=1, max_size=6),
)
@example("wheat_maize", {date(2003, 6, day) for day in (9, 10, 11)} | {date(2003, 12, 31)})
@example("none", {date(2002, 5, day) for day in range(1, 25)} | {date(2004, 2, 29)})
def test_a_run_split_on_any_days_equals_the_whole(eventful, cropping, cuts):
    days, records, fits, whole = eventful
    state, parts, left = None, [], days
    for last in [*sorted(cuts), date(2004, 12, 31)]:
        part, left = left[: str(last)], left[left.index.date > last]
        found = apply_grade(part, fits[cropping], state=state, terms=_TERMS, **records)
        state = found.state
        parts.append(series(found))
    pd.testing.assert_frame_equal(pd.concat(parts), series(whole[cropping]), check_exact=True)
    assert pickle.dumps(state._fields.running.tolist()) == pickle.dumps(
        whole[cropping].state._fields.running.tolist()
    )


def test_the_record_that_is_split_has_all_that_a_state_must_carry(eventful):
    found = series(eventful[3]["wheat_maize"])
    assert found.grade["2002-02-13":"2002-07-20"].isna().all()
    assert found.grade["2002-11":"2002-12"].notna().any()
    assert (found.correction_mm["2001":].abs() > 0).sum() > 100
    assert found.irrigation_mm["2001-04-20"] == 55
    assert found.irrigation_mm["2001-04-21":"2001-06-10"].sum() == 0
    assert {"frost", "moist", "pace", "rainfed"} <= set(found.held_by)


def test_days_left_out_are_gaps_whether_within_a_call_or_between_two(eventful):
    days, _, fits, _ = eventful
    fit = fits["none"]
    whole = series(apply_grade(days, fit))["2002-07-21":]
    before = apply_grade(days[:"2002-02-09"], fit).state
    after = apply_grade(days["2002-07-21":], fit, state=before)
    pd.testing.assert_frame_equal(series(after), whole)
    shuffled = days.dropna(subset="precip_mm").sample(frac=1, random_state=0).reset_index()
    found = series(apply_grade(shuffled, fit)).set_index(shuffled.date).sort_index()
    pd.testing.assert_frame_equal(found["2002-07-21":], whole, check_freq=False)


def test_a_fit_reads_nothing_after_its_baseline():
    days = table()
    fits = [fit_grade(part, cropping="spring_maize", **PLACE) for part in (days, days[:"2000"])]
    pd.testing.assert_frame_equal(*(series(apply_grade(days, fit)) for fit in fits))


def test_a_saved_fit_and_state_go_on_as_the_originals_do(eventful, tmp_path):
    days, records, fits, whole = eventful
    for name, fit in fits.items():
        fit.save(tmp_path / "fit")
        apply_grade(days[:"2003-06-30"], fit, **records).state.save(tmp_path / "状态.npz")
        fit, state = GradeFit.load(tmp_path / "fit"), GradeState.load(tmp_path / "状态.npz")
        assert (fit.baseline, state.date) == (BASELINE, date(2003, 6, 30))
        found = apply_grade(days["2003-07-01":], fit, state=state, terms=_TERMS, **records)
        pd.testing.assert_frame_equal(series(found), series(whole[name])["2003-07-01":])
    assert {path.name for path in tmp_path.iterdir()} == {"fit", "状态.npz"}


def test_a_file_that_is_no_fit_is_named(eventful, tmp_path):
    eventful[3]["none"].state.save(tmp_path / "state")
    eventful[2]["none"].save(tmp_path / "cut")
    (tmp_path / "cut").write_bytes((tmp_path / "cut").read_bytes()[:5000])
    (tmp_path / "pickle").write_bytes(pickle.dumps(eventful[2]["none"]))
    (tmp_path / "empty").touch()
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=f"{path.name} is not a saved fit"):
            GradeFit.load(path)


@pytest.fixture(scope="module")
def grid():
    """Two rows of three cells. One is sea, and one begins late."""
    cells = [table(seed).rename_axis("time").to_xarray() for seed in range(6)]
    rows = [
        xr.concat(cells[i : i + 3], pd.Index([110.0, 110.1, 110.2], name="lon")) for i in (0, 3)
    ]
    found = xr.concat(rows, pd.Index([38.1, 31.0], name="lat")).transpose("time", ...)
    is_sea = (found.lat == 31.0) & (found.lon == 110.2)
    is_early = (
        (found.lat == 38.1) & (found.lon == 110.1) & (found.time < np.datetime64("1992-03-05"))
    )
    return found.where(~is_sea & ~is_early)


def test_each_cell_of_a_grid_is_graded_as_its_own_table_is(grid, tmp_path, monkeypatch):
    monkeypatch.setattr(daily_weather, "_CELL_DAYS_AT_ONCE", 2 * grid.sizes["time"])
    names = np.array([CROPPINGS[:3], [*CROPPINGS[2:], None]], object)
    cropping = xr.DataArray(names, {"lat": grid.lat, "lon": grid.lon}, ("lat", "lon"))
    height = xr.DataArray([900.0, 400, 10], {"lon": grid.lon[::-1]})
    place = {"lat": grid.lat, "elevation_m": height, "baseline": BASELINE}
    fit_grade(grid, cropping=cropping.T, **place).save(tmp_path / "fit")
    fit, turned = GradeFit.load(tmp_path / "fit"), grid.transpose("lon", "time", "lat")
    past = apply_grade(grid.sel(time=slice(None, "2002-07-15")), fit)
    later = apply_grade(turned.sel(time=slice("2002-07-16", None)), fit, state=past.state)
    assert (past.grade.dims, later.grade.dims) == (grid.precip_mm.dims, ("lon", "time", "lat"))
    assert past.grade.sel(lat=31.0, lon=110.2).isnull().all()
    for row, column in np.argwhere(names):
        at = {"lat": grid.lat.values[row], "lon": grid.lon.values[column]}
        days = grid.sel(at, drop=True).to_dataframe().dropna(how="all")
        own = {"lat": at["lat"], "elevation_m": height.sel(lon=at["lon"]).item()}
        alone = apply_grade(days, fit_grade(days, cropping=names[row, column], **PLACE | own))
        for name in ("root_zone_index", "grade", "held_by"):
            found = pd.concat([getattr(one, name).sel(at).to_series() for one in (past, later)])
            pair = found[days.index], getattr(alone, name)
            ours, its = (one.astype(object).where(one.notna(), None).tolist() for one in pair)
            assert ours == its


def test_a_grid_in_a_file_and_in_a_calendar_without_leap_days(grid, tmp_path):
    grid.convert_calendar("noleap").to_netcdf(tmp_path / "grid.nc")
    with xr.open_dataset(tmp_path / "grid.nc") as stored:
        found = apply_grade(stored, fit_grade(stored, cropping="none", **PLACE)).root_zone_index
    real = apply_grade(grid, fit_grade(grid, cropping="none", **PLACE)).root_zone_index
    assert found.sizes["time"] == 15 * 365
    assert abs(found - real.convert_calendar("noleap")).mean() < 0.02


def test_cells_with_too_few_years_are_counted_and_have_no_grade(grid):
    short = grid.where((grid.lon != 110.0) | (grid.time.dt.year > 1998))
    with pytest.warns(UserWarning, match="2 of 6 places get no grade"):
        fit = fit_grade(short, cropping="none", **PLACE)
    assert apply_grade(short, fit).grade.notnull().any("time").values.tolist() == [
        [False, True, True],
        [False, True, False],
    ]


def test_a_crop_of_ones_own_config_is_kept_in_the_fit():
    millet = {"like": "spring_maize", "emergence": "05-25", "maturity": "09-15"}
    config = {"language": "en", "crops": {"millet": millet}, "croppings": {"millet": ["millet"]}}
    fit = fit_grade(table(), cropping="millet", config=config, **PLACE)
    season = (
        apply_grade(table(), fit, terms=["season_grade"]).terms["season_grade"]["2003"].dropna()
    )
    assert [f"{day:%m-%d}" for day in season.index[[0, -1]]] == ["05-25", "09-15"]


@pytest.mark.parametrize(
    ("change", "given", "message"),
    [
        (lambda days: days.to_numpy(), {}, "must be a DataFrame by date or an xarray Dataset"),
        (lambda days: days.drop(columns="tmin_c"), {}, "weather has no tmin_c"),
        (lambda days: days.reset_index(drop=True), {}, "weather has no dates"),
        (lambda days: days[:0], {}, "holds no day"),
        (lambda days: pd.concat([days, days]), {}, "more than one value for the day of 1990-01-01"),
        (lambda days: days.resample("MS").mean(), {}, "is monthly, but must be daily"),
        (lambda days: days.assign(tmax_c=days.tmax_c + 273), {}, "tmax_c must be in °C"),
        (lambda days: days.assign(precip_mm=32700), {}, "precip_mm must be in mm a day"),
        (lambda days: days.assign(pressure_hpa=1e5), {}, "pressure_hpa must be in hPa"),
        (lambda days: days[:"1993"], {}, "too short: a fit needs 4 years of 1991-2000"),
        (None, {"baseline": (1961, 1980)}, "1961-1980 is not within the record, 1990-2004"),
        (None, {"cropping": "maize"}, "cropping 'maize' is none of spring_maize, "),
        (None, {"province": "Hubei"}, "province 'Hubei' must be a Chinese name"),
        (None, {"soil_texture": "silt"}, "soil_texture 'silt' is none of sand, loam, clay"),
        (None, {"irrigation_schedule": "drip"}, "irrigation_schedule 'drip' is none of auto, "),
        (None, {"field_capacity_pct": 0.3}, "field_capacity_pct must be in volumetric percent"),
        (None, {"field_capacity_pct": 10}, "wilting_point_pct must be below"),
        (None, {"lat": [30, 31]}, "lat must be one value"),
        (None, {"lat": 115}, "lat must be in degrees"),
        (None, {"config": {"crops": {"millet": {"like": "rye"}}}}, "config: crops.millet.like"),
        (None, {"stages": pd.DataFrame({"date": ["1995-06-01"]})}, "columns date, crop, stage"),
    ],
)
def test_wrong_input_is_refused_by_its_name(change, given, message):
    with pytest.raises(ValueError, match=message):
        fit_grade(change(table()) if change else table(), **{"cropping": "none"} | PLACE | given)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda days: days.assign(precip_mm=days.precip_mm / 1000), "must be in mm a day"),
        (lambda days: days.assign(tmax_c=days.tmin_c, tmin_c=days.tmax_c), "may be swapped"),
    ],
)
def test_likely_slips_are_noticed_by_both_functions(eventful, change, message):
    with pytest.warns(UserWarning, match=message):
        fit_grade(change(table()), cropping="none", **PLACE)
    with pytest.warns(UserWarning, match=message):
        apply_grade(change(table()), eventful[2]["none"])


def test_what_would_mislead_or_leave_no_grade_is_said(eventful):
    days, fit = table(), eventful[2]["none"]
    with pytest.warns(UserWarning, match="only one of weather and the fit has wind_ms, radiation"):
        apply_grade(days.drop(columns="wind_ms").assign(solar_mj=15.0), fit)
    with pytest.warns(UserWarning, match="covers only 6 years of the baseline 1966-1995"):
        fit_grade(days, cropping="none", **PLACE | {"baseline": (1966, 1995)})
    with pytest.warns(UserWarning, match="1 of 1 places get no grade: rain alone cannot grow"):
        fit_grade(days.assign(precip_mm=days.precip_mm / 10), cropping="cotton", **PLACE)


def test_a_date_column_goes_before_row_numbers_that_look_like_dates(eventful):
    day = table()["2003-07-01":"2003-07-01"].reset_index().set_axis([202107])
    assert apply_grade(day, eventful[2]["none"]).state.date == date(2003, 7, 1)


def test_a_reanalysis_as_it_is_packed_and_labelled(grid):
    packed = grid.assign(
        precip_mm=grid.precip_mm.where(grid.precip_mm != 0, -1e-7), rh_pct=grid.rh_pct * 0 + 100.01
    )
    packed = packed.assign_coords(
        lon=grid.lon.astype("f4"), time=grid.time + np.timedelta64(12, "h")
    ).rename(time="valid_time")
    place = {
        "elevation_m": 0 * grid.lon + 50,
        "wind_height_m": xr.DataArray([10, np.nan], [grid.lat]),
    }
    found, plain = (
        apply_grade(one, fit_grade(one, cropping="none", **PLACE | given)).root_zone_index
        for one, given in (
            (packed.expand_dims("number"), place),
            (grid.assign(rh_pct=grid.rh_pct * 0 + 100), {}),
        )
    )
    np.testing.assert_array_equal(found[0], plain)


def test_a_fit_or_a_state_that_does_not_suit_the_weather_is_refused(eventful, grid):
    days, _, fits, whole = eventful
    with pytest.raises(ValueError, match="state has graded up to 2004-12-31"):
        apply_grade(days["2004-12-31":], fits["none"], state=whole["none"].state)
    with pytest.raises(
        ValueError, match=r"weather is for 2 lat from 38\.1 .* the fit for one place"
    ):
        apply_grade(grid, fits["none"])
    fit = fit_grade(grid, cropping="none", **PLACE)
    with pytest.raises(ValueError, match="the same places, in the same order"):
        apply_grade(grid.sortby("lat"), fit)
    for weather_given, other in ((grid, fit), (days, fits["wheat_maize"])):
        with pytest.raises(ValueError, match="state is that of another place, soil or cropping"):
            apply_grade(weather_given, other, state=whole["none"].state)
    with pytest.raises(ValueError, match="terms: spi is none of"):
        apply_grade(grid, fit, terms=["spi"])
