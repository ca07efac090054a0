import json
import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.publish import publish
from drought_ops._settings import Settings
from drought_ops._store.products.studies import estimates_on
from drought_ops._studies.runner import run_study
from drought_ops._studies.yields import threshold_config
from tests.bulletins import page_of

pytestmark = pytest.mark.slow

YEARS = np.arange(1992, 2020)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def maize(select):
    """The ids of the stations with rain-fed spring maize."""
    sql = """SELECT station_id FROM drought.station
             WHERE cropping = 'spring_maize' AND irrigation_schedule IS NULL ORDER BY 1"""
    return list(select(sql)["station_id"])


def harvests(station_id, kg_ha, years=YEARS, crop="maize"):
    return pd.DataFrame(
        {"station_id": station_id, "crop": crop, "year": years, "yield_kg_ha": kg_ha}
    )


def summed(select, station_id, first, last):
    """m_pdsi over the weeks whose fourth day lies between two days of the year."""
    sql = """SELECT extract(year FROM week_start)::int AS year, sum(m_pdsi) AS total
             FROM drought.index_weekly WHERE station_id = %(id)s
               AND to_char(week_start + 3, 'MM-DD') BETWEEN %(first)s AND %(last)s GROUP BY 1"""
    return (
        select(sql, id=station_id, first=first, last=last).set_index("year")["total"].sort_index()
    )


def test_a_planted_coefficient_is_recovered_and_gives_the_seasons_estimate(
    network, select, give, maize, rng, cli
):
    tasseling = summed(select, maize[0], "07-11", "08-20")
    planted = 6000 + 40 * (tasseling.index - 2000) + 55 * tasseling
    give(harvests(maize[0], planted[YEARS].to_numpy() + rng.normal(0, 30, len(YEARS))))

    done = cli(network, "study", "yield", "--json")
    assert done.returncode == 0, done.stderr
    models = json.loads(done.stdout)
    (chosen,) = [model for model in models if model["is_chosen"]]
    assert len(models) == 5
    assert (chosen["station_id"], chosen["crop"], chosen["index_name"]) == (
        maize[0],
        "spring_maize",
        "m_pdsi",
    )
    assert chosen["rmse_kg_ha"] < 80 < 300 < chosen["trend_rmse_kg_ha"]
    assert chosen["nse"] > 0.95
    assert chosen["trend_kg_ha_per_year"] == pytest.approx(40, abs=2)
    terms = select("SELECT * FROM drought.yield_term WHERE index_name = 'm_pdsi'")
    assert dict(zip(terms["stage"], terms["coefficient_kg_ha"], strict=True)) == pytest.approx(
        {"jointing": 0, "tasseling": 55, "filling": 0}, abs=4
    )

    with network.db.begin() as conn:
        early, midway, ripe = (estimates_on(conn, date(2020, month, 1)) for month in (6, 8, 11))
    assert early.empty
    assert ripe["estimate_kg_ha"].item() == pytest.approx(planted[2020], abs=80)
    assert ripe["error_kg_ha"].item() == pytest.approx(chosen["rmse_kg_ha"])
    assert chosen["rmse_kg_ha"] < midway["error_kg_ha"].item() < chosen["trend_rmse_kg_ha"]
    assert 40 < midway["season_seen_pct"].item() < 60

    (report,) = publish(network, date(2020, 11, 1), "season", ["html"]).paths
    (row,) = page_of(report).xpath("//tr[td[contains(., '±')]]")
    assert maize[0] in row.text_content()
    assert f"{ripe['estimate_kg_ha'].item():.0f}" in row.text_content()


def test_wheat_belongs_to_the_year_of_its_harvest(network, select, give, rng):
    station_id = select(
        "SELECT min(station_id) FROM drought.station WHERE cropping = 'wheat_maize'"
    ).iloc[0, 0]
    autumn_before = summed(select, station_id, "10-05", "11-19")[YEARS - 1].to_numpy()
    give(
        harvests(station_id, 5000 + 70 * autumn_before + rng.normal(0, 10, len(YEARS)), crop="小麦")
    )
    terms = run_study(network, "yield", stages=["seedling"]).findings.tables["yield_term"]
    assert terms.set_index("index_name")["coefficient_kg_ha"]["m_pdsi"] == pytest.approx(
        70, rel=0.1
    )


def test_noise_gives_no_model_no_estimate_and_no_thresholds(network, select, give, maize, rng):
    give(
        pd.concat(
            harvests(s, 6000 + 40 * (YEARS - 2000) + rng.normal(0, 400, len(YEARS))) for s in maize
        )
    )
    outcome = run_study(network, "yield")
    assert not outcome.findings.tables["yield_model"]["is_chosen"].any()
    assert select("SELECT * FROM drought.yield_estimate").empty
    assert select("SELECT * FROM drought.yield_threshold").empty
    assert any("No local thresholds" in note for note in outcome.notes)
    assert "No drought index predicts" in outcome.report.read_text()


def test_losses_planted_on_events_give_thresholds_that_the_settings_take(
    network, select, give, maize, tmp_path
):
    sql = """SELECT extract(year FROM start_date)::int AS year, max(severity) AS severity
             FROM drought.event
             WHERE station_id = %(id)s AND index_name = 'cwdi_wp' GROUP BY 1"""
    worst = {
        s: select(sql, id=s).set_index("year")["severity"].reindex(YEARS).fillna(0) for s in maize
    }
    give(pd.concat(harvests(s, 8000 - 60 * severity.to_numpy()) for s, severity in worst.items()))
    outcome = run_study(network, "yield")

    seasons = select("SELECT * FROM drought.yield_season ORDER BY station_id, year")
    np.testing.assert_allclose(seasons["severity"], np.concatenate(list(worst.values())), rtol=1e-6)
    together = select("SELECT * FROM drought.yield_correlation WHERE place IS NULL").iloc[0]
    expected = stats.pearsonr(seasons["reduction_pct"], seasons["severity"])
    assert together["severity_r"] == pytest.approx(expected.statistic)
    assert together["severity_r"] > 0.7
    config = threshold_config(outcome.findings.tables["yield_threshold"])
    rule = Settings(home=tmp_path, **tomllib.loads(config)).event_rules["cwdi_wp"]
    assert 0 < rule.severity_breaks[0] < rule.severity_breaks[1] < rule.severity_breaks[2]
    assert config in outcome.report.read_text()


def test_a_regions_yields_go_to_its_stations_and_to_those_paired_with_it(
    network, select, give, maize, rng
):
    provinces = select("SELECT station_id, province FROM drought.station").set_index("station_id")[
        "province"
    ]
    province, table = provinces[maize[0]], harvests(None, rng.normal(6000, 300, len(YEARS)))
    give(pd.concat([table.assign(region=province), table.assign(region="<b>远方</b>")]))
    inside = set(provinces.index[provinces == province])
    outsider = min(set(provinces.index) - inside)

    outcome = run_study(network, "yield", pairs={outsider: province})
    assert set(outcome.findings.tables["yield_model"]["station_id"]) == inside | {outsider}
    counted = outcome.findings.tables["yield_correlation"]["n_seasons"]
    assert set(counted) == {len(YEARS)}
    assert "&lt;b&gt;远方&lt;/b&gt;: these yields were not used" in outcome.report.read_text()
    with pytest.raises(UsageError, match="no yields are of 火星"):
        run_study(network, "yield", pairs={outsider: "火星"})


def test_fewer_years_get_fewer_terms_and_then_a_statement(network, select, give, maize, rng):
    give(harvests(maize[0], rng.normal(6000, 300, 6), YEARS[:6]))
    with pytest.raises(DroughtOpsError, match=r"only 6 years .* at least 8 to fit and 4 later"):
        run_study(network, "yield")
    assert select("SELECT * FROM drought.yield_model").empty
    give(harvests(maize[0], rng.normal(6000, 300, 6), YEARS[6:12]))
    run_study(network, "yield")
    assert set(select("SELECT stage FROM drought.yield_term")["stage"]) == {
        "jointing+tasseling+filling"
    }


def test_yields_of_other_years_or_crops_get_a_statement(network, give, maize, rng):
    give(harvests(maize[0], rng.normal(3000, 300, 28), YEARS - 40))
    give(harvests(maize[0], rng.normal(6000, 300, 28), crop="甘蔗"))
    with pytest.raises(
        DroughtOpsError, match=r"(?s)甘蔗: these yields were not used.*only 0 years"
    ):
        run_study(network, "yield")


def test_beijing_with_hebeis_yields_and_harbin_with_heilongjiangs(new_monitor, reference):
    files = ["stations/sites.csv", "weather/rawfile_54511.csv", "weather/CHM00050953.dly", "yields"]
    with new_monitor(baseline=(1981, 2010)) as monitor:
        ingest(monitor, [reference / name for name in files])
        update(monitor, None)
        detect_events(monitor)
        models = run_study(monitor, "yield", pairs={"54511": "河北"}).findings.tables["yield_model"]
    assert models.groupby(["station_id", "crop", "region"])["rmse_kg_ha"].count().to_dict() == {
        ("50953", "spring_maize", "黑龙江"): 5,
        ("54511", "summer_maize", "河北"): 5,
        ("54511", "winter_wheat", "河北"): 5,
    }
