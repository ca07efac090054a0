"""The public functions give the stored grades from the same inputs, with no database."""

import numpy as np
import pandas as pd
import pytest

from drought_ops.science import apply_grade, fit_grade
from drought_ops.science._public.grade import _TERMS
from tests.stations import compute, load, site, view, weather

BASELINE, LAST = (1991, 2011), "2013-07-17"
# Too far apart to fill each other's gaps.
FARMS = {
    "MAIZE": {
        "lat": 46.0,
        "cropping": "spring_maize",
        "province": "黑龙江",
        "soil_texture": "sand",
    },
    "WHEAT": {"lat": 38.0, "cropping": "wheat_maize", "irrigation_schedule": "haihe_west"},
    "AUTO": {"lat": 36.0, "cropping": "cotton", "irrigation_schedule": "auto"},
    "RICE": {"lat": 31.0, "cropping": "rice_rapeseed", "province": "湖北", "soil_texture": "clay"},
    "GRASS": {"lat": 34.0, "cropping": "none", "field_capacity_pct": 28, "wilting_point_pct": 9},
}
STAGES = pd.DataFrame(
    {
        "crop": "spring_maize",
        "stage": ["emergence", "maturity"],
        "date": ["2005-05-25", "2012-09-10"],
    }
)
WATERED_ON = {"1998-04-20": 60.0, "2011-05-02": 45.5}
TOTALS = {2003: 150}
READ_ON = pd.date_range("2008-01-01", LAST, freq="5D")
PROBES = pd.concat(
    pd.DataFrame({"date": READ_ON, "depth_cm": cm}).assign(
        vwc_pct=np.random.default_rng(cm).uniform(10, 16, len(READ_ON)).round(1)
    )
    for cm in (10, 30)
)


def record(name):
    """A record that starts in spring, with short gaps and one of five months."""
    days = weather(name, "1990-03-15", LAST, seed=len(name))
    days.loc[np.random.default_rng(0).random(len(days)) < 0.005, "precip_mm"] = np.nan
    return days[~days.date.between("2004-03-01", "2004-07-31")]


@pytest.fixture(scope="module")
def stored(new_monitor):
    with new_monitor(baseline=BASELINE) as monitor:
        load(
            monitor,
            [site(name, **farm) for name, farm in FARMS.items()],
            pd.concat(map(record, FARMS)),
            STAGES.assign(station_id="MAIZE"),
            PROBES.assign(station_id="MAIZE"),
            [
                {"station_id": "WHEAT", "date": day, "amount_mm": mm}
                for day, mm in WATERED_ON.items()
            ],
            [{"station_id": "WHEAT", "year": year, "total_mm": mm} for year, mm in TOTALS.items()],
        )
        compute(monitor)
        yield monitor


@pytest.mark.parametrize("name", FARMS)
def test_the_two_functions_give_the_stored_grades(stored, name):
    days = record(name).set_index("date").asfreq("D")
    records = {"MAIZE": {"stages": STAGES}, "WHEAT": {"irrigation_total_mm": TOTALS}}.get(name, {})
    if name == "WHEAT":
        days["irrigation_mm"] = pd.Series(WATERED_ON).rename(pd.Timestamp)
    fit = fit_grade(days, elevation_m=50, baseline=BASELINE, **FARMS[name], **records)
    soil_moisture = PROBES if name == "MAIZE" else None
    found = apply_grade(days, fit, soil_moisture=soil_moisture, terms=_TERMS, **records)

    expected = view(stored, "index_daily", name)
    assert expected.grade.notna().mean() > 0.95
    assert expected.is_corrected.any() == (name == "MAIZE")
    np.testing.assert_array_equal(found.grade, expected.grade.astype(float))
    assert found.held_by.fillna("").tolist() == expected.held_by.fillna("").tolist()
    for column, values in (found.terms | {"root_zone_index": found.root_zone_index}).items():
        np.testing.assert_allclose(
            values, expected[column].astype(float), 1e-6, 1e-6, err_msg=column
        )


def test_a_record_without_pressure_is_estimated_only_in_its_gaps(monitor):
    days = weather("A", "2012-01-01").drop(columns="pressure_hpa")
    days.loc[days.date == "2012-06-01", "wind_ms"] = np.nan
    no_height = site("B", 45.0, elevation_m=None)
    load(monitor, [site("A"), no_height], days, days.assign(station_id="B"))
    compute(monitor)
    found = view(monitor, "index_daily", "A")
    assert found.index[found.is_estimated].tolist() == [pd.Timestamp("2012-06-01")]
    assert view(monitor, "index_weekly", "A").is_estimated.sum() == 1
    assert view(monitor, "index_daily", "B").is_estimated.all()  # Its pressure is a guess.
