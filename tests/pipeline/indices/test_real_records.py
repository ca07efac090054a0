"""Real records. Beijing's expected values come from a separate, plain reading of the methods."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from drought_ops import science
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._pipeline.refit import refit
from drought_ops._pipeline.verify import verify
from tests.stations import compute, load, query, view, with_settings

pytestmark = pytest.mark.slow

BASE = slice("1981", "2010")
SOIL = {"field_capacity_pct": 32, "wilting_point_pct": 12}
FIELD = {"awc_mm": 200, "wilting_mm": 120, "schedule": "haihe_west", "baseline": (1981, 2010)}


def real(new_monitor, reference, pattern, **settings):
    with new_monitor(**settings) as monitor:
        ingest(monitor, [reference / "stations/sites.csv", *reference.glob(f"weather/{pattern}")])
        compute(monitor)
        yield monitor


@pytest.fixture(scope="module")
def beijing(new_monitor, reference):
    yield from real(new_monitor, reference, "rawfile_*.csv", baseline=(1981, 2010))


@pytest.fixture(scope="module")
def harbin(new_monitor, reference):
    yield from real(new_monitor, reference, "CHM00050953.dly", baseline=(1981, 2010))


def test_beijing_precipitation_and_et0(beijing):
    days = view(beijing, "index_daily", "54511")
    rain = days.precip_mm.groupby(days.index.year).sum()
    assert rain[[1959, 1965, 2006]].tolist() == pytest.approx([1406.0, 261.8, 318.0], abs=0.05)
    assert rain.loc[1981:2010].mean() == pytest.approx(532.1, abs=0.05)
    assert days.precip_mm["2016-07-20"] == 253.5
    assert days.et0_mm["2006-07-01"] == pytest.approx(3.452, abs=0.0005)
    assert days.et0_mm[BASE].sum() / 30 == pytest.approx(1095, abs=0.5)
    assert 1.06 < days.precip_corrected_mm[BASE].sum() / days.precip_mm[BASE].sum() < 1.62


def test_beijing_irrigation_and_weekly_indices(beijing):
    weeks = view(beijing, "index_weekly", "54511")
    base = weeks[BASE]
    assert base.irrigation_mm.sum() / 30 == pytest.approx(305, abs=0.5)
    assert (base.irrigation_mm > 0).sum() / 30 == pytest.approx(4.6, abs=0.05)
    assert base.irr_pdsi.std() == pytest.approx(0.72, abs=0.005)
    assert base.m_pdsi.std() == pytest.approx(1.77, abs=0.005)
    shares = [100 * (base.m_pdsi_scaled <= -grade).mean() for grade in (1, 2, 3, 4)]
    assert shares == pytest.approx([30, 14, 5, 1], abs=0.5)
    summer = weeks[[6 <= end.month <= 9 for end in weeks.week_end]].m_pdsi_scaled
    assert summer.groupby(summer.index.year).mean().nsmallest(3).index.tolist() == [
        1965,
        1999,
        1968,
    ]


def test_irrigation_is_what_keeps_wheat_out_of_drought(beijing):
    weeks = view(beijing, "index_weekly", "54511")[BASE]
    may = weeks[weeks.index.month == 5]
    assert (may.rainfed_m_pdsi_scaled < may.m_pdsi_scaled).mean() > 0.95
    wuhan = view(beijing, "index_weekly", "57494")
    pd.testing.assert_series_equal(
        wuhan.rainfed_m_pdsi_scaled, wuhan.m_pdsi_scaled, check_names=False
    )


def test_stored_monthly_indices_are_those_of_the_science_functions(beijing):
    palmer, monthly = (view(beijing, n, "54511") for n in ("palmer_monthly", "index_monthly"))
    period = {"first_year": 1951, "baseline": (1981, 2010)}
    for scale, stored in monthly.groupby("scale"):
        spi = science.spi(palmer.precip_mm, scale=scale, **period)
        spei = science.spei(palmer.precip_mm - palmer.pet_mm, scale=scale, **period)
        np.testing.assert_allclose(stored[["spi", "spei"]].T, [spi, spei], atol=2e-3)
    for name in ("pdsi", "sc_pdsi"):
        index = getattr(science, name)(palmer.precip_mm, palmer.pet_mm, awc_mm=200, **period).index
        np.testing.assert_allclose(palmer[name], index, atol=1e-3)


def test_stored_daily_indices_are_those_of_the_science_functions(beijing):
    days = view(beijing, "index_daily", "54511")
    weather = query(beijing, "SELECT * FROM drought.weather_daily WHERE station_id = '54511'")
    weather = weather.set_index(pd.DatetimeIndex(weather.date))
    elements = ["tmax_c", "tmin_c", "rh_pct", "wind_ms", "sunshine_h", "pressure_hpa", "vapour_hpa"]
    et0_mm = science.reference_et(**weather[elements], lat=39.8, elevation_m=31.3).dropna()
    assert len(et0_mm) > 0.999 * len(days)
    np.testing.assert_allclose(et0_mm, days.et0_mm[et0_mm.index], atol=1e-4)
    mci = science.mci(days.precip_mm, days.et0_mm, baseline=(1981, 2010))
    np.testing.assert_allclose(mci, days.mci, atol=1e-4)

    weeks = view(beijing, "index_weekly", "54511").set_index("week_end")
    irrigation_mm = weeks.irrigation_mm.rename(pd.Timestamp).reindex(days.index, fill_value=0)
    wheat = science.cwdi_wp(
        days.precip_mm,
        days.kc * days.et0_mm,
        emergence="10-05",
        maturity="06-10",
        irrigation_mm=irrigation_mm,
        **SOIL,
    )
    np.testing.assert_allclose(wheat, days.cwdi_wp.where(days.crop == "winter_wheat"), atol=1e-5)

    daily = pd.DataFrame({"precip": days.precip_mm, "et": days.kc.fillna(1) * days.et0_mm})
    stored = view(beijing, "index_monthly", "54511").query("scale == 6").speii
    months = daily.resample("MS").sum().loc[stored.index]
    speii = science.speii(
        months.precip,
        months.et,
        irrigation_degree=0.8,
        scale=6,
        baseline=(1981, 2010),
    )
    np.testing.assert_allclose(speii, stored, atol=1e-4)


def test_stored_weekly_indices_are_those_of_the_science_functions(beijing):
    weeks = view(beijing, "index_weekly", "54511")
    modified = science.m_pdsi(weeks.precip_mm, weeks.pet_mm, **FIELD)
    found = {
        "irr_pdsi": science.irr_pdsi(weeks.precip_mm, weeks.pet_mm, **FIELD).index,
        "m_pdsi": modified.index,
        "m_pdsi_scaled": modified.scaled,
        "irrigation_mm": modified.irrigation_mm,
        "soil_water_mm": modified.soil_water_mm,
    }
    np.testing.assert_allclose(pd.DataFrame(found), weeks[list(found)], atol=1e-4)


def test_stored_events_are_those_of_find_events(beijing):
    for name, values in {
        "mci": view(beijing, "index_daily", "54511").mci,
        "m_pdsi_scaled": view(beijing, "index_weekly", "54511").m_pdsi_scaled,
        "spei_3": view(beijing, "index_monthly", "54511").query("scale == 3").spei,
    }.items():
        assert_stored(beijing, name, science.find_events(values, index_name=name))


def assert_stored(monitor, index_name, events):
    stored = query(
        monitor,
        """SELECT * FROM drought.event WHERE station_id = '54511' AND index_name = %(name)s
           ORDER BY start_date""",
        name=index_name,
    )
    assert events.start_date.dt.date.tolist() == stored.start_date.tolist()
    for column in ("duration_days", "grade", "status"):
        assert events[column].tolist() == stored[column].tolist()
    np.testing.assert_allclose(events.severity, stored.severity, atol=1e-4)


def test_irr_pdsi_as_printed(beijing):
    assert view(beijing, "index_weekly", "57494").irr_pdsi.min() > -10
    as_printed = with_settings(beijing, irr_pdsi_k_floor=False)
    refit(as_printed)
    index = view(beijing, "index_weekly", "54511").irr_pdsi[BASE]
    wuhan = view(beijing, "index_weekly", "57494").irr_pdsi
    refit(beijing)
    weeks = view(beijing, "index_weekly", "54511")
    found = science.irr_pdsi(weeks.precip_mm, weeks.pet_mm, k_floor=False, **FIELD).index
    np.testing.assert_allclose(found[BASE], index, atol=1e-4)
    assert index.std() == pytest.approx(1.04, abs=0.005)
    assert 100 * index.between(-2, -1, "right").mean() == pytest.approx(13, abs=0.5)
    assert 100 * index.between(1, 2, "left").mean() == pytest.approx(10, abs=0.5)
    assert wuhan.min() < -100


def test_beijing_as_rain_fed_spring_maize(new_monitor, reference):
    with new_monitor(baseline=(1981, 2010)) as monitor:
        place = {"station_id": "54511", "lat": 39.8, "lon": 116.4667, "elevation_m": 31.3}
        load(monitor, [place | {"cropping": "spring_maize"}])
        ingest(monitor, [reference / "weather/rawfile_54511.csv"])
        compute(monitor)
        events = query(monitor, "SELECT * FROM drought.event WHERE index_name = 'cwdi_wp'")
        assert_zhangs_chain_on_arrays(monitor)
    assert events.grade.value_counts().sort_index().tolist() == [27, 16, 13, 29]
    tau = stats.kendalltau(events.duration_days, events.severity).statistic
    assert tau == pytest.approx(0.79, abs=0.005)
    picked = events[[day.year in (1999, 2016) for day in events.start_date]].sort_values(
        "start_date"
    )
    assert [(e.start_date, e.end_date, round(e.severity, 1)) for e in picked.itertuples()] == [
        (date(1999, 6, 11), date(1999, 9, 21), 58.4),
        (date(2016, 5, 28), date(2016, 7, 19), 19.2),
        (date(2016, 8, 26), date(2016, 9, 21), 2.8),
    ]


def assert_zhangs_chain_on_arrays(monitor):
    days = view(monitor, "index_daily", "54511")
    deficit = science.cwdi_wp(
        days.precip_mm, days.kc * days.et0_mm, emergence="05-15", maturity="09-21", **SOIL
    )
    np.testing.assert_allclose(deficit, days.cwdi_wp, atol=1e-5)
    events = science.find_events(deficit, maturity="09-21")
    assert_stored(monitor, "cwdi_wp", events)
    assess_risk(monitor)
    stored = query(
        monitor,
        """SELECT *, drought.return_period(station_id, 60, 20) AS years
           FROM drought.risk_model WHERE index_name = 'cwdi_wp'""",
    ).iloc[0]
    model = science.fit_risk(events.duration_days, events.severity, n_years=69, longest_days=130)
    for name in ("n_events", "n_years", "duration_dist", "severity_dist", "copula"):
        assert getattr(model, name) == stored[name]
    assert model.theta == pytest.approx(stored.theta, rel=1e-4)
    assert model.return_period(60, 20) == pytest.approx(stored.years, rel=1e-3)


def test_harbin_gets_every_index_where_its_data_allow(harbin):
    for name, columns in {
        "index_daily": ["et0_mm", "precip_corrected_mm", "mci", "grade"],
        "index_weekly": ["pdsi", "sc_pdsi", "irr_pdsi", "m_pdsi", "m_pdsi_scaled"],
        "index_monthly": ["spi", "spei", "speii"],
        "palmer_monthly": ["z", "pdsi", "sc_pdsi"],
    }.items():
        rows = view(harbin, name, "50953")
        assert rows[BASE][columns].notna().all(axis=None), name
        assert rows["2022":"2023"][columns].notna().mean().min() > 0.7, name
        assert rows[rows[columns].isna().any(axis=1)].null_reason.notna().all(), name
    days = view(harbin, "index_daily", "50953")[BASE]
    assert days[days.crop.notna()][["cwdi_wp", "cwdi_pct", "cwdi_grade"]].notna().all(axis=None)
    assert days.is_estimated.all()
    assert verify(harbin).differences == []


def test_harbins_long_gaps_are_null_and_not_wet(harbin):
    weeks = view(harbin, "index_weekly", "50953")["2014":"2018"]
    assert weeks.m_pdsi.isna().mean() > 0.6
    assert weeks.dropna(subset="m_pdsi").is_after_restart.mean() > 0.9
    assert abs(weeks.sc_pdsi.mean()) < 1


def test_precipitation_alone_gives_spi_or_a_reason(new_monitor, reference):
    with new_monitor(baseline=(1951, 1979)) as monitor:
        rain = reference / "weather/northeast_precip_1951_1979.csv.gz"
        ingest(monitor, [reference / "stations/stations_decimal.csv"])
        ingest(monitor, [reference / "stations/national_stations_2016.xls"])
        ingest(monitor, [rain], units="tenths")
        compute(monitor)
        found = query(
            monitor,
            """SELECT reason, count(spi) AS spi, count(spei) AS spei
               FROM drought.calibration JOIN drought.index_monthly USING (station_id)
               WHERE part = 'spi' AND scale = 3 GROUP BY station_id, reason""",
        )
    assert (len(found), (found.spi > 0).sum()) == (52, 45)
    assert found[found.spi == 0].reason.str.contains("usable years of precipitation").all()
    assert not found.spei.any()
