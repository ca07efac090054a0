import numpy as np
import pandas as pd
import pytest

from drought_ops.science import _et0 as fao
from drought_ops.science._et0 import reference_et
from drought_ops.science._weather import corrected_precip

UCCLE = {"day_of_year": 187, "lat_deg": 50.8, "elevation_m": 100}


def test_fao56_example_18():
    et0 = reference_et(21.5, 12.3, sunshine_h=9.25, vapour_hpa=14.09, wind_ms=2.7778, **UCCLE)
    assert et0 == pytest.approx(3.88, abs=0.01)


def test_fao56_worked_examples(reference):
    for _, row in pd.read_csv(reference / "reference/fao56/examples_et0.csv").iterrows():
        vapour_kpa = row.ea_kpa if row.example == 17 else np.nan
        if row.example == 18:
            vapour_kpa = (
                fao.saturation_kpa(row.tmin_c) * row.rhmax_pct
                + fao.saturation_kpa(row.tmax_c) * row.rhmin_pct
            ) / 200
        et0 = reference_et(
            row.tmax_c,
            row.tmin_c,
            day_of_year=row.doy,
            lat_deg=row.lat_deg,
            elevation_m=row.elev_m,
            sunshine_h=row.sunshine_h,
            vapour_hpa=10 * vapour_kpa,
            wind_ms=np.nan if row.example == 20 else row.wind_m_s,  # 20 has temperatures only
            wind_height_m=row.wind_height_m,
        )
        # A monthly example has a soil heat flux, which a day does not; 0.3 mm per MJ at most.
        assert et0 == pytest.approx(row.et0_mm_d, abs=0.01 + 0.3 * row.g_mj_m2_d)


def test_fao56_steps(reference):
    es = fao.saturation_kpa
    uccle = {
        "tmax_c": 21.5,
        "tmin_c": 12.3,
        "rhmax_pct": 84,
        "rhmin_pct": 63,
        "sunshine_h": 9.25,
        "elev_m": 100,
        "lat_deg": 50.8,
        "doy": 187,
        "wind_m_s": 2.7778,
        "wind_height_m": 10,
    }

    def quantity(name, v):
        def get(other, given):
            return v[given] if given in v else quantity(other, v)

        def vapour():
            if "rhmean_pct" in v:
                return v["rhmean_pct"] / 100 * quantity("mean_saturation_vapour_pressure", v)
            return (es(v["tmin_c"]) * v["rhmax_pct"] + es(v["tmax_c"]) * v["rhmin_pct"]) / 200

        def sun():
            return [float(x) for x in fao.sun(v["lat_deg"], v["doy"])]

        return {
            "pressure": lambda: fao.air_pressure_kpa(v["elev_m"]),
            "psychrometric_constant": lambda: fao.psychrometric_kpa_c(quantity("pressure", v)),
            "saturation_vapour_pressure": lambda: es(v["t_c"]),
            "mean_saturation_vapour_pressure": lambda: (es(v["tmax_c"]) + es(v["tmin_c"])) / 2,
            "slope_vapour_pressure_curve": lambda: fao.saturation_slope_kpa_c(
                (v["tmax_c"] + v["tmin_c"]) / 2
            ),
            "actual_vapour_pressure": vapour,
            "extraterrestrial_radiation": lambda: sun()[0],
            "daylight_hours": lambda: sun()[1],
            "solar_radiation": lambda: fao.solar_from_sunshine_mj(
                sun()[0], v["sunshine_h"], sun()[1]
            ),
            "clear_sky_radiation": lambda: fao.clear_sky_mj(sun()[0], v["elev_m"]),
            "net_longwave_radiation": lambda: fao.net_longwave_mj(
                v["tmax_c"],
                v["tmin_c"],
                get("actual_vapour_pressure", "ea_kpa"),
                get("solar_radiation", "rs"),
                get("clear_sky_radiation", "rso"),
            ),
            "net_radiation": lambda: (
                0.77 * get("solar_radiation", "rs") - quantity("net_longwave_radiation", v)
            ),
            "wind_2m": lambda: v["wind_m_s"] * fao.wind_to_2m(v["wind_height_m"]),
        }[name]()

    for _, row in pd.read_csv(reference / "reference/fao56/examples_steps.csv").iterrows():
        given = uccle if row.example == 18 else dict(p.split("=") for p in row.inputs.split(";"))
        found = quantity(row.quantity, {name: float(value) for name, value in given.items()})
        assert found == pytest.approx(row.expected, abs=row.tolerance), row.quantity


def test_cabinda(reference):
    table = pd.read_csv(reference / "reference/fao56/cabinda_monthly.csv")
    middle = pd.to_datetime([f"2001-{month:02}-15" for month in table.month])
    et0 = reference_et(
        table.tmax_c,
        table.tmin_c,
        day_of_year=middle.day_of_year,
        lat_deg=-5.33,
        elevation_m=20,
        sunshine_h=table.sunshine_h,
        rh_pct=table.rh_mean_pct,
        wind_ms=table.u2_m_s,
        wind_height_m=2,
    )
    np.testing.assert_allclose(et0, table.et0_mm_month / middle.days_in_month, atol=0.2)


def test_fallon(reference):
    table = pd.read_csv(reference / "reference/refet_fallon/fallon_2015_daily.csv")
    table = table[table.date != "2015-04-22"]
    et0 = reference_et(
        table.tmax_c,
        table.tmin_c,
        day_of_year=pd.to_datetime(table.date).dt.day_of_year,
        lat_deg=39.4575,
        elevation_m=1208.5,
        solar_mj=table.rs_mj_m2_d,
        vapour_hpa=[10 * fao.saturation_kpa(t) for t in table.tdew_c],
        wind_ms=table.wind_3m_m_s,
        wind_height_m=3,
    )
    error = np.abs(et0 - table.eto_mm.to_numpy())
    assert np.median(error) <= 0.05
    assert error.max() <= 0.25


def test_polar_night_and_day_stay_finite():
    cold = np.full(366, -20.0)
    et0 = reference_et(
        cold + 5, cold, day_of_year=np.arange(1, 367), lat_deg=-80, elevation_m=10, sunshine_h=0
    )
    assert (et0 >= 0).all()


def test_sunshine_counts_up_to_daylight():
    assert reference_et(25, 15, sunshine_h=16.2, **UCCLE) == reference_et(
        25, 15, sunshine_h=20, **UCCLE
    )


@pytest.mark.parametrize("shape", [(1,), (1, 1), (12, 1), (12, 12)])
def test_one_day_or_twelve_stations(shape):
    et0 = reference_et(np.full(shape, 21.5), np.full(shape, 12.3), **UCCLE)
    np.testing.assert_array_equal(et0, np.full(shape, reference_et(21.5, 12.3, **UCCLE)))


def test_missing_temperature_is_a_missing_day():
    assert np.isnan(reference_et([np.nan, 20], [10, 10], **UCCLE)).tolist() == [True, False]


def test_gauge_correction_worked_by_hand():
    corrected = corrected_precip(
        np.array([10, 10, 10, 10, 0, 0, np.nan]),
        np.array([0, 0, 0, 0, 1, 0, 0], bool),
        np.array([20, -10, 0, 20, 5, 5, 5.0]),
        np.array([3, 3, 3, 12, 3, 3, 3.0]),
        rain_wetting_mm=0.23,
        snow_wetting_mm=0.30,
        mixed_wetting_mm=0.29,
    )
    expected = [10.23 / 0.88426, 10.3 / 0.84535, 10.29 / 0.86481, 10.23 / 0.74134, 0.1, 0, np.nan]
    np.testing.assert_allclose(corrected, expected, rtol=1e-4)
