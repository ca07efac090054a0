"""The skill, vegetation and scenario studies, and the demo's inputs for all four."""

import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from drought_ops._cli import app
from drought_ops._demo.study_inputs import write_model_file, write_study_inputs
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import resource_dir
from drought_ops._pipeline.indices.update import update
from drought_ops._studies import runner
from drought_ops._studies.runner import run_study

pytestmark = pytest.mark.slow

LAT, LON = np.array([30.0, 38, 46, 54]), np.arange(110.0, 140, 8)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


@pytest.fixture
def tables(network, monkeypatch):
    """A study's results, without the seconds that its figures take."""

    def run(name, **options):
        with monkeypatch.context() as patched:
            patched.setattr(runner, "render_report", lambda *_: "")
            outcome = run_study(network, name, **options)
        return outcome.findings.tables | {"notes": "\n".join(outcome.notes)}

    return run


@pytest.mark.parametrize(
    ("name", "needed"),
    [
        ("yield", "No yields"),
        ("vegetation", "NDVI for at least 24"),
        ("scenario", r"drought-ops\[raster\]"),
    ],
)
def test_without_its_inputs_a_study_says_what_it_needs(network, name, needed):
    with pytest.raises(DroughtOpsError, match=needed):
        run_study(network, name)


def test_without_indices_a_study_says_so(monitor):
    with pytest.raises(DroughtOpsError, match="No station has indices"):
        run_study(monitor, "skill")


def test_skill_finds_the_soil_water_that_was_planted_and_none_in_noise(
    network, select, give, tables, rng
):
    weeks = select(
        """SELECT station_id, week_end AS date, soil_water_mm, rainfed_soil_water_mm,
                  wilting_point_pct
           FROM drought.index_weekly JOIN drought.station USING (station_id)
           WHERE week_start >= '2015-01-01' AND extract(month FROM week_end) BETWEEN 5 AND 9
           ORDER BY irrigation_schedule, date"""
    )
    irrigated, *others = weeks["station_id"].unique()
    weeks["vwc_pct"] = weeks["wilting_point_pct"] + np.where(
        weeks["station_id"] == irrigated,
        (weeks["soil_water_mm"] + 7) / 10,
        rng.uniform(2, 10, len(weeks)),
    )
    unread = select(
        """SELECT station_id, date, root_zone_index AS unread FROM drought.index_daily
           WHERE date > '2015-01-01'"""
    )
    give(
        pd.concat(
            weeks[["station_id", "date", "vwc_pct"]].assign(depth_cm=d)
            for d in (10, 20, 30, 40, 50)
        )
    )
    update(network, None)
    found = tables("skill")

    water = found["skill_soil_water"].fillna({"year": 0}).set_index(["station_id", "year", "model"])
    for year in (0, 2015, 2020):
        assert water.loc[(irrigated, year, "with_irrigation"), "bias_mm"] == pytest.approx(
            -7, abs=0.3
        )
    own = weeks[weeks["station_id"] == irrigated]
    expected = stats.pearsonr(own["soil_water_mm"], own["rainfed_soil_water_mm"]).statistic
    assert water.loc[(irrigated, 0, "without_irrigation"), "r"] == pytest.approx(
        expected, abs=0.005
    )
    significant = found["skill_rsm"].set_index(["station_id", "index_name"])["is_significant"]
    assert significant[irrigated, "m_pdsi"]
    paired = select(
        """SELECT rsm_pct, m_pdsi FROM drought.index_daily
           JOIN drought.index_weekly USING (station_id)
           WHERE station_id = %(id)s AND date = week_end AND date = ANY(%(days)s)
             AND rsm_pct > 0""",
        id=irrigated,
        days=list(own["date"]),
    )
    r = found["skill_rsm"].set_index(["station_id", "index_name"])["r"][irrigated, "m_pdsi"]
    assert r == pytest.approx(stats.pearsonr(paired["rsm_pct"], paired["m_pdsi"]).statistic)
    # The root-zone index is scored as it was before these readings moved it.
    moved = select(
        """SELECT station_id, date, rsm_pct, root_zone_index FROM drought.index_daily
           WHERE station_id = %(id)s AND rsm_pct > 0""",
        id=irrigated,
    ).merge(unread)
    assert (moved["root_zone_index"] - moved["unread"]).abs().max() > 0.3
    r = found["skill_rsm"].set_index(["station_id", "index_name"])["r"]
    expected = stats.pearsonr(moved["rsm_pct"], moved["unread"]).statistic
    assert r[irrigated, "root_zone_index"] == pytest.approx(expected, abs=1e-4)
    assert significant[others].mean() < 0.1
    assert "Agreement with recorded droughts needs at least 5" in found["notes"]

    counted = select(
        """SELECT 100 * avg((m_pdsi > -2 AND m_pdsi <= -1)::int) FROM drought.index_weekly
           WHERE station_id = %(id)s""",
        id=irrigated,
    )
    classes = found["skill_class"].set_index(["station_id", "index_name", "class"])["frequency_pct"]
    assert classes[irrigated, "m_pdsi", -1] == pytest.approx(counted.iloc[0, 0])

    incipient = select(
        """SELECT 100 * avg((m_pdsi >= 0.5 AND m_pdsi < 1)::int) FROM drought.index_weekly
           WHERE station_id = %(id)s""",
        id=irrigated,
    )
    eleven = select(
        "SELECT * FROM drought.skill_palmer_class WHERE station_id = %(id)s", id=irrigated
    ).set_index(["index_name", "name_en"])["frequency_pct"]["m_pdsi"]
    assert (len(eleven), eleven.sum()) == (11, pytest.approx(100))
    assert eleven["incipient wet"] == pytest.approx(incipient.iloc[0, 0])
    # One reading a week, so that a week's mean is the day's value.
    by_day = select(
        """SELECT station_id, drought.rsm_class_of(rsm_pct, soil_texture) AS class
           FROM drought.index_daily JOIN drought.station USING (station_id)
           WHERE rsm_pct IS NOT NULL AND date = ANY(%(days)s)""",
        days=list(own["date"]),
    )
    expected = 100 * by_day.groupby("station_id")["class"].value_counts(normalize=True)
    nine = select("TABLE drought.skill_rsm_class").set_index(["station_id", "class"])
    assert by_day["class"].min() < 0 < by_day["class"].max()
    assert nine.query("frequency_pct > 0")["frequency_pct"].to_dict() == pytest.approx(
        expected.to_dict()
    )


def test_skill_counts_exact_and_near_agreement_with_records(select, give, tables):
    months = select(
        """SELECT station_id, extract(year FROM date)::int AS year, 7 AS month, max(grade) AS grade
           FROM drought.index_daily WHERE station_id = 'SY001' AND extract(month FROM date) = 7
             AND date BETWEEN '2001-01-01' AND '2010-12-31' GROUP BY 1, 2 ORDER BY 2"""
    )
    months["grade"] += np.where(months["grade"] < 3, 1, -1) * np.array([0] * 5 + [1] * 3 + [2] * 2)
    give(pd.concat([months, months[:1].assign(station_id="NOWHERE")]))
    found = tables("skill")
    agreement = found["skill_agreement"].set_index("index_name").loc["grade"]
    assert list(agreement[["n_records", "exact_pct", "within_one_pct"]]) == [10, 50, 80]
    assert "NOWHERE: some recorded droughts were left out" in found["notes"]


def test_vegetation_recovers_a_lag_planted_in_one_crops_season(select, give, tables, rng):
    months = select(
        """SELECT station_id, month AS date, speii, irrigation_degree
           FROM drought.index_monthly JOIN drought.station USING (station_id)
           WHERE scale = 5 AND month >= '1995-01-01' AND cropping = 'wheat_maize' ORDER BY 1, 2"""
    )
    month = pd.DatetimeIndex(months["date"]).month
    effect = np.where(month.isin([6, 7, 8, 9]), 0.05 * months["speii"], 0)
    ndvi = 0.4 - 0.2 * np.cos(month * np.pi / 6) + effect + rng.normal(0, 0.005, len(months))
    give(months[["station_id", "date"]].assign(ndvi=ndvi))
    found = tables("vegetation")["vegetation_response"]
    maize = found.query("season == 'summer_maize' and index_name == 'speii'")
    assert set(maize["response_months"]) == {5}
    assert (maize["response_degree"] > 0.98).all()
    for degree, level in zip(
        months.groupby("station_id")["irrigation_degree"].first(),
        maize["irrigation_level"],
        strict=True,
    ):
        low, high = map(int, level.rstrip("%").split("-"))
        assert low <= 100 * degree < high
    assert found.query("season == 'winter_wheat'")["response_degree"].isna().all()


def test_speiis_gain_on_spei_matches_plain_correlations(select, give, tables, rng):
    months = select(
        """SELECT station_id, month AS date, scale, spei, speii, sc_pdsi
           FROM drought.index_monthly JOIN drought.palmer_monthly USING (station_id, month)
           WHERE month >= '1995-01-01' ORDER BY 1, 2, 3"""
    )
    planted = months[months["scale"] == 6]
    ndvi = 0.4 + 0.05 * planted["speii"] + rng.normal(0, 0.01, len(planted))
    ndvi = planted[["station_id", "date"]].assign(ndvi=ndvi.round(4))
    deaf = ndvi["station_id"] == "SY008"
    ndvi.loc[deaf, "ndvi"] = rng.normal(0.4, 0.05, deaf.sum()).round(4)
    give(ndvi)
    tables("vegetation")

    month = pd.DatetimeIndex(ndvi["date"]).month
    ndvi["ndvi"] -= ndvi.groupby(["station_id", month])["ndvi"].transform("mean")
    r = (
        months.merge(ndvi)
        .groupby(["station_id", "scale"])[["ndvi", "spei", "speii", "sc_pdsi"]]
        .corr()
        .xs("ndvi", level=2)
        .abs()
    )
    whole_year = "SELECT * FROM drought.vegetation_gain{} WHERE season = 'all_year'".format
    gains = select(whole_year("")).set_index("station_id").sort_index()
    best, best_scale = r.groupby("station_id").max(), r.unstack()
    assert list(gains["gain"]) == pytest.approx(list(best["speii"] - best["spei"]), abs=1e-5)
    delay = best_scale["speii"].idxmax(axis=1) - best_scale["spei"].idxmax(axis=1)
    assert list(gains["delay_months"]) == list(delay)
    on_palmer = best_scale["speii", 1] - best_scale["sc_pdsi", 1]
    assert list(gains["gain_on_sc_pdsi"]) == pytest.approx(list(on_palmer), abs=1e-5)
    assert list(gains.index[~gains["is_responding"]]) == ["SY008"]

    gains = gains.drop("SY008")
    each = (r["speii"] - r["spei"]).rename("gain").reset_index("scale")
    each = each.join(gains["irrigation_level"], how="inner").groupby(["irrigation_level", "scale"])
    by_scale = select(whole_year("_by_scale")).set_index(["irrigation_level", "scale"])
    for column, share in {"gain_q1": 0.25, "gain_median": 0.5, "gain_q3": 0.75}.items():
        expected = each["gain"].quantile(share).to_dict()
        assert by_scale[column].to_dict() == pytest.approx(expected, abs=1e-5)

    by_sql = select(
        """SELECT coalesce(a.crop_area, 'all') AS crop_area,
                  coalesce(irrigation_level, 'all') AS irrigation_level, count(*) AS n_stations,
                  percentile_cont(0.5) WITHIN GROUP (ORDER BY gain) AS gain_median,
                  100 * avg((gain > 0)::int) AS higher_pct, 100 * avg((gain < 0)::int) AS lower_pct,
                  100 * avg((delay_months > 0)::int) AS delayed_pct
           FROM drought.vegetation_gain JOIN drought.station USING (station_id)
           JOIN drought.crop_area a ON province = ANY(provinces)
           WHERE season = 'all_year' AND is_responding
           GROUP BY CUBE (a.crop_area, irrigation_level)"""
    ).set_index(["crop_area", "irrigation_level"])
    by_area = select(whole_year("_by_area")).set_index(by_sql.index.names)[by_sql.columns]
    assert {"northeast_plain", "north_china_plain"} < set(by_area.index.levels[0])
    pd.testing.assert_frame_equal(by_area.sort_index(), by_sql.sort_index(), check_dtype=False)


def write_models(folder, rng, rain_by_2100, *, variables=("tas",)):
    """Three biased models, whose rain is multiplied by a factor that moves from 1 in 2020."""
    paths = []
    for model, calendar in enumerate([("noleap", 365), ("360_day", 360), ("noleap", 365)]):
        for scenario, first, last in [("historical", 1980, 2005), ("rcp85", 2006, 2100)]:
            year = np.repeat(np.arange(first, last + 1), 12)[:, np.newaxis, np.newaxis]
            shape = (len(year), len(LAT), len(LON))
            factor = (1 + model) * np.interp(year, [2020, 2100], [1, rain_by_2100])
            fields = {"pr": ("kg m-2 s-1", factor * rng.gamma(3, 1e-5, shape))}
            fields |= {name: ("K", 280 + 3 * model + rng.normal(size=shape)) for name in variables}
            paths.append(folder / f"{model}_{scenario}.nc")
            write_model_file(paths[-1], (f"M{model}", scenario), calendar, first, LAT, LON, fields)
    return paths


def test_scenario_recovers_drying_and_leaves_observations_alone(
    select, give, tables, rng, tmp_path
):
    observed = "SELECT count(*), sum(speii::numeric), max(month) FROM drought.index_monthly"
    before = select(observed)
    give(*write_models(tmp_path, rng, 0.7))
    found = tables("scenario")
    worse = found["scenario_change"].query(
        "season == 'all_year' and drought_class == 'moderate_or_worse'"
    )
    assert worse["baseline_pct"].to_numpy() == pytest.approx(100 * stats.norm.cdf(-1), abs=2.5)
    assert worse["change_pct"].is_monotonic_increasing
    assert (worse["change_min_pct"].iloc[-1] > 20, worse["n_models_rising"].iloc[-1]) == (True, 3)
    assert set(found["scenario_trend"]["direction"]) == {"drying"}
    assert select(observed).equals(before)


def test_scenario_finds_no_trend_in_noise_and_names_what_it_left_out(give, tables, rng, tmp_path):
    paths = write_models(tmp_path, rng, 1, variables=("tasmax", "tasmin"))
    give(*paths[:4], paths[5])
    found = tables("scenario", periods=[(2021, 2100), (2091, 2110)])
    assert set(found["scenario_trend"].query("season == 'all_year'")["direction"]) == {"none"}
    assert set(found["scenario_change"]["n_models"]) == {2}
    assert found["scenario_change"].query("season == 'all_year'")["change_pct"].abs().max() < 5
    assert "M2 rcp85: left out. A member needs" in found["notes"]
    assert "left out of 2091-2110" in found["notes"]
    with pytest.raises(UsageError, match="ten years"):
        tables("scenario", periods=[(2060, 2041)])


def test_the_demos_inputs_serve_all_four_commands(network, give, tmp_path, monkeypatch, capsys):
    give(*write_study_inputs(network, tmp_path / "inputs"))
    monkeypatch.setenv("DROUGHT_OPS_HOME", str(network.settings.home))
    monkeypatch.setenv("DROUGHT_OPS_DATABASE_URL", network.settings.database_url.get_secret_value())
    expected = {
        "skill": ("within_one_pct", "与干旱记录的吻合程度"),
        "yield": ("[event_rules.cwdi_wp]", "的干旱指数模型优于单纯趋势模型"),
        "vegetation": ("response_months", "NDVI 对 spei"),
        "scenario": ("drying", "ssp585 情景下"),
    }
    for name, (printed, written) in expected.items():
        app(["study", name, "--output", str(tmp_path / "report.html")], standalone_mode=False)
        page = (tmp_path / "report.html").read_text()
        assert printed in capsys.readouterr().out
        assert written in page
        assert {"skill": "初旱", "vegetation": "黄淮海平原区"}.get(name, "") in page
        assert '<img src="data:image/' in page


def test_without_the_extra_the_demo_leaves_the_scenarios_out(network, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert [path.suffix for path in write_study_inputs(network, tmp_path)] == [".csv"] * 3


def test_both_languages_have_the_same_phrases():
    def keys(language):
        phrases = tomllib.loads(
            (resource_dir("templates") / f"studies/{language}.toml").read_text()
        )
        return set(pd.json_normalize(phrases).columns)

    assert keys("zh") == keys("en")
