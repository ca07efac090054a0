"""Crop calendars, soil readings, irrigation and grades by M_PDSI, against cases worked by hand."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from drought_ops._pipeline.products.explain import explain
from drought_ops._settings import Settings
from drought_ops.science._calendar import Years
from drought_ops.science._seasons import crop_days
from tests.stations import BASELINE, compute, load, query, site, view, weather

pytestmark = pytest.mark.slow

OWN = [{"stage": "july", "window": ["07-02", "07-08"], "quotas_mm": [33], "threshold": 1.0}]


def reading(station_id, day, **by_depth):
    return [
        {"station_id": station_id, "date": day, "depth_cm": int(depth[2:]), "vwc_pct": value}
        for depth, value in by_depth.items()
    ]


@pytest.fixture(scope="module")
def fields(new_monitor):
    sites = [
        site("MAIZE", 30, cropping="spring_maize", province="河北", field_capacity_pct=32),
        site("SAND", 32, cropping="spring_maize", soil_texture="sand", field_capacity_pct=18),
        site("WHEAT", 34, cropping="wheat_maize", irrigation_schedule="haihe_west"),
        site("OWN", 36, cropping="spring_maize", irrigation_schedule="own"),
        site("RICE", 38, cropping="none", province="湖北"),
    ]
    soil = [
        *reading("MAIZE", "2011-05-08", at10=18, at20=20, at50=30),
        *reading("MAIZE", "2011-05-28", at10=16, at20=16, at50=32),
        *reading("MAIZE", "2011-07-28", at10=8, at20=8, at50=16, at100=30),
        *reading("MAIZE", "2012-05-01", at10=18),
        *reading("SAND", "2011-06-18", at10=9, at20=9),
        *reading("SAND", "2011-07-28", at10=5),
        *reading("WHEAT", "2011-01-18", at10=5),
    ]
    settings = {"baseline": BASELINE, "schedules": {"own": OWN}, "mci_ka": {"河北": [0.5] * 12}}
    with new_monitor(grade_method="m_pdsi", **settings) as monitor:
        load(
            monitor,
            sites,
            pd.concat([weather(s["station_id"]) for s in sites]),
            soil,
            [
                {"station_id": "WHEAT", "year": y, "total_mm": mm}
                for y, mm in ((2009, 100), (2010, 700))
            ],
            [{"station_id": "WHEAT", "date": "2012-04-03", "amount_mm": 71.5}],
            [
                {
                    "station_id": "SAND",
                    "crop": "spring_maize",
                    "stage": "emergence",
                    "date": "2012-05-25",
                }
            ],
        )
        compute(monitor)
        yield monitor


def calendar(cropping, observed=(), **settings):
    years = Years(2011, 2012)
    found = crop_days(Settings(home=".", **settings), years, [cropping], [observed])
    return pd.DataFrame({n: c[0] for n, c in found._asdict().items()}, pd.DatetimeIndex(years.days))


@pytest.mark.parametrize("year", [2011, 2012])
def test_default_calendars(year):
    maize, wheat = calendar("spring_maize"), calendar("wheat_maize")
    days = [f"{year}-{day}" for day in ("05-14", "05-15", "06-20", "07-10", "09-21", "09-22")]
    np.testing.assert_allclose(maize.kc[days], [np.nan, 0.3, 0.75, 1.2, 0.6, np.nan])
    kc = [wheat.kc[f"{year}-{month:02}-06"] for month in (10, 11, 12, 1, 2, 3, 4, 5, 6)]
    assert kc == [0.85, 0.92, 0.54, 0.33, 0.24, 0.42, 1.14, 1.42, 0.73]
    assert list(Settings(home=".").crops)[wheat.crop[f"{year}-08-01"] - 1] == "summer_maize"


def test_an_observed_late_wheat_harvest_holds_the_maize_back():
    days = calendar("wheat_maize", [("winter_wheat", "maturity", date(2011, 6, 20))])
    assert days.is_mature["2011-06-20"]
    assert days.season_day["2011-06-21"] == 1
    assert days.is_mature["2011-09-25"]


def test_a_calendar_can_be_overridden_key_by_key():
    days = calendar("spring_maize", crops={"spring_maize": {"maturity": "09-30"}})
    assert (days.season_day["2011-09-30"], days.kc["2011-09-30"]) == (139, 0.6)


def test_an_observed_emergence_starts_the_season(fields):
    days = view(fields, "index_daily", "SAND")["2012":].dropna(subset="crop")
    assert (days.date.iloc[0], days.date.iloc[-1]) == (date(2012, 5, 25), date(2012, 9, 21))


@pytest.mark.parametrize(("year", "start_mm", "is_assumed"), [(2011, 14, False), (2012, 24, True)])
def test_cwdi_wp_by_its_definition(fields, year, start_mm, is_assumed):
    # 2011: (19 - 12)% of 200 mm. 2012: the reading is too old, so (24 - 12)%.
    days = view(fields, "index_daily", "MAIZE")[f"{year}-05-15" : f"{year}-09-21"]
    rain = weather("MAIZE").set_index("date").precip_mm[days.index]
    effective = rain * np.select([rain <= 5, rain <= 50], [0, 0.9], 0.75)
    expected = 1 - (start_mm + effective.cumsum()) / (days.kc * days.et0_mm).cumsum()
    np.testing.assert_allclose(days.cwdi_wp, expected.clip(lower=0), atol=1e-5)
    assert set(days.is_start_assumed) == {is_assumed}


def test_cwdi_by_its_definition(fields):
    days = view(fields, "index_daily", "MAIZE")
    last = days[:"2011-08-31"].tail(50)
    tens = [last[40 - 10 * i : 50 - 10 * i] for i in range(5)]
    deficits = [max(0, 100 * (1 - t.precip_mm.sum() / (t.kc * t.et0_mm).sum())) for t in tens]
    expected = np.dot([0.3, 0.25, 0.2, 0.15, 0.1], deficits)
    mean = days.cwdi_pct[[f"{year}-08-31" for year in range(1991, 2011)]].mean()
    assert last.cwdi_pct.iloc[-1] == pytest.approx(expected, abs=1e-3)
    assert last.cwdi_anomaly_pct.iloc[-1] == pytest.approx(
        100 * (expected - mean) / (100 - mean), abs=1e-3
    )
    graded = days.dropna(subset="cwdi_grade")
    breaks = np.where(
        graded.is_critical_stage.to_numpy()[:, None], [35, 50, 65, 80], [40, 55, 70, 85]
    )
    assert (
        graded.cwdi_grade == (graded.cwdi_anomaly_pct.to_numpy()[:, None] >= breaks).sum(axis=1)
    ).all()


@pytest.mark.parametrize(
    ("station", "weights", "ka"),
    [("MAIZE", (0.3, 0.5, 0.3, 0.2), 0.5), ("RICE", (0.5, 0.6, 0.2, 0.1), 1)],
)
def test_mci_by_its_definition(fields, station, weights, ka):
    days = view(fields, "index_daily", station)
    rain, day = days.precip_mm, "2011-10-20"

    def spi(sums):
        sample = sums[[f"{year}-10-20" for year in range(1991, 2011)]]
        mean, spread = stats.lmoment(sample, [1, 2])
        shape = optimize.brentq(
            lambda a: special.poch(a, 0.5) / a / np.pi**0.5 - spread / mean, 0.01, 1e3
        )
        return stats.norm.ppf(stats.gamma.cdf(sums[day], shape, scale=mean / shape))

    pet = days.et0_mm.rolling(30).sum()[day]
    terms = [
        spi(sum(0.85**n * rain.shift(n) for n in range(61))),
        (rain.rolling(30).sum()[day] - pet) / pet,
        spi(rain.rolling(90).sum()),
        spi(rain.rolling(150).sum()),
    ]
    assert days.mci[day] == pytest.approx(ka * np.dot(weights, terms), abs=1e-3)
    explained = explain(fields, station, date(2011, 10, 20)).terms
    assert [explained[name] for name in explained["weights"]] == pytest.approx(terms, abs=1e-3)


def test_rsm_uses_the_stages_depth_and_factor(fields):
    days = view(fields, "index_daily", "MAIZE")
    assert days.rsm_pct["2011-05-28"] == pytest.approx(1.1 * 50)
    assert days.rsm_pct["2011-07-28"] == pytest.approx(0.9 * (25 + 25 + 50) / 3)


def test_a_reading_grades_for_ten_days_by_texture(fields):
    days = view(fields, "index_daily", "MAIZE")
    assert days.basis["2011-05-27":"2011-06-08"].tolist() == [
        "m_pdsi_scaled",
        *["rsm"] * 11,
        "m_pdsi_scaled",
    ]
    assert days.grade[["2011-05-28", "2011-07-28"]].tolist() == [1, 4]
    sand = view(fields, "index_daily", "SAND").loc["2011-06-18"]
    assert (sand.rsm_pct, sand.grade) == (50, 1)  # Loam would be moderate.


def test_one_shallow_layer_does_not_stand_for_half_a_metre(fields):
    day = view(fields, "index_daily", "SAND").loc["2011-07-28"]
    assert day.basis == "m_pdsi_scaled"
    assert "rsm_pct: the measured layers do not cover the depth" in day.null_reason


def test_frozen_soil_is_no_data(fields):
    day = view(fields, "index_daily", "WHEAT").loc["2011-01-18"]
    assert pd.isna(day.rsm_pct)
    assert (day.basis, day.null_reason) == ("m_pdsi_scaled", "rsm_pct: frozen soil")


def test_every_grade_follows_from_the_stored_index(fields):
    wrong = query(
        fields,
        """SELECT count(*) FILTER (WHERE grade <> CASE basis
                      WHEN 'mci' THEN greatest(0, least(4, floor(-2 * mci)))
                      ELSE greatest(0, least(4, floor(-w.m_pdsi_scaled))) END
                      OR (basis = 'mci') <> (crop IS NULL)), count(DISTINCT (grade, basis))
           FROM drought.index_daily d, LATERAL (
               SELECT m_pdsi_scaled FROM drought.index_weekly w
               WHERE w.station_id = d.station_id AND week_end <= date AND week_start > date - 20
                 AND week_start <= date ORDER BY week_start DESC LIMIT 1) w
           WHERE basis <> 'rsm' AND station_id = 'SAND' AND extract(day FROM date) IN (5, 20)""",
    )
    mismatches, kinds_seen = wrong.iloc[0]
    assert mismatches == 0
    assert kinds_seen >= 8


def test_annual_totals_cap_and_complete_a_year_and_records_replace_the_rest_of_a_season(fields):
    water = view(fields, "index_weekly", "WHEAT").irrigation_mm
    assert water.groupby(water.index.year).sum()[[2009, 2010]].tolist() == pytest.approx([100, 700])
    assert water["2012-04-01":"2012-06-09"].sum() == 71.5
    assert (water["2010":"2010"][lambda mm: mm > 0].iloc[:-1] <= 80).all()
    days = view(fields, "index_daily", "WHEAT")
    assert days.precip_mm["2012-04-03"] <= 5
    assert days.supply_mm.diff()["2012-04-03"] == pytest.approx(71.5, abs=0.01)


def test_a_users_own_schedule(fields):
    weeks = view(fields, "index_weekly", "OWN")["2011":"2011"]
    assert weeks.irrigation_mm[weeks.irrigation_mm > 0].to_dict() == {
        pd.Timestamp("2011-07-02"): 33
    }
    own, plain = (
        view(fields, "index_daily", s).supply_mm["2012-07-01":"2012-07-09"]
        for s in ("OWN", "MAIZE")
    )
    assert (own - plain).round().tolist() == [0] * 6 + [33] * 3  # on the week's last day


def test_only_rain_fed_spring_maize_has_cwdi_wp_events(fields):
    found = query(
        fields, "SELECT DISTINCT station_id FROM drought.event WHERE index_name = 'cwdi_wp'"
    )
    assert sorted(found.station_id) == ["MAIZE", "SAND"]


def test_the_season_grade_is_the_worst_event_so_far(fields):
    sql = "SELECT station_id, season_grade FROM drought.station_status_on(%(day)s)"
    events = query(
        fields, "SELECT * FROM drought.event WHERE station_id = 'MAIZE' AND index_name = 'cwdi_wp'"
    )
    for year in range(2001, 2011):
        first, last, after = (
            query(fields, sql, day=date(year, *day)).set_index("station_id").season_grade
            for day in ((5, 15), (9, 21), (9, 22))
        )
        worst = max(events[[d.year == year for d in events.start_date]].grade, default=0)
        assert (first["MAIZE"], last["MAIZE"]) == (0, worst)
        assert pd.isna(after["MAIZE"])
        assert pd.isna(last["RICE"])


def test_explained_terms_multiply_out_to_the_value(fields):
    by_soil = explain(fields, "MAIZE", date(2011, 6, 1))
    assert (by_soil.value, by_soil.terms["mean_relative_pct"]) == pytest.approx((55, 50))
    by_balance = explain(fields, "WHEAT", date(2011, 5, 1))
    terms = by_balance.terms
    assert terms["previous_m_pdsi"] == pytest.approx(by_balance.weeks[-2]["m_pdsi"], abs=1e-4)
    assert terms["m_pdsi"] * terms["seasonal_scale"] == pytest.approx(by_balance.value, abs=1e-4)


@pytest.mark.parametrize(
    ("day", "basis"), [("06-01", "rsm"), ("07-01", "m_pdsi_scaled"), ("12-01", "mci")]
)
def test_the_explain_command(fields, cli, day, basis):
    done = cli(fields, "explain", "MAIZE", "--date", f"2011-{day}")
    assert f"Basis: {basis} = " in done.stdout
    assert "Thresholds" in done.stdout


def test_explain_as_json_and_for_an_unknown_station(fields, cli):
    assert json.loads(cli(fields, "explain", "RICE", "--json").stdout)["basis"] == "mci"
    unknown = cli(fields, "explain", "99999")
    assert (unknown.returncode, unknown.stderr.count("\n")) == (2, 1)
