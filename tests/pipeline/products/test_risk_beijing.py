"""Beijing, 1951 to 2019, as rain-fed spring maize, from its weather file to its return periods."""

import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._store.db.connection import frame
from drought_ops._store.db.migrations import available
from tests.stations import compute, load, query

pytestmark = pytest.mark.slow

SITE = """station_id,lat,lon,elevation_m,cropping,field_capacity_pct,wilting_point_pct
54511,39.8,116.4667,31.3,spring_maize,32,12
"""


@pytest.fixture(scope="module")
def beijing(new_monitor, reference, tmp_path_factory):
    site = tmp_path_factory.mktemp("beijing") / "sites.csv"
    site.write_text(SITE)
    with new_monitor(baseline=(1981, 2010)) as monitor:
        ingest(monitor, [site, reference / "weather/rawfile_54511.csv"])
        update(monitor, None)
        detect_events(monitor)
        assess_risk(monitor)
        yield monitor


@pytest.fixture
def ask(beijing):
    with beijing.db.connect() as conn:
        yield lambda sql: frame(conn, sql)


def assert_grades_agree_with_return_periods(monitor, stations):
    """Moderate to extreme mean once in 2, 5 and 20 years, by 30 years of a longer record."""
    sql = "SELECT * FROM drought.event WHERE index_name = 'root_zone'"
    events = query(monitor, sql).groupby("station_id")
    assert len(events) == stations
    for _, own in events:
        years = own.groupby("grade")["return_period_years"]
        assert (years.min()[[2, 3, 4]] > [1, 2.5, 10]).all()
        assert years.median().is_monotonic_increasing
        assert years.median()[1] < 2.5


def test_a_root_zone_events_grade_agrees_with_its_return_period(beijing):
    assert_grades_agree_with_return_periods(beijing, 1)


def test_so_it_does_at_wuhan_harbin_and_irrigated_beijing(new_monitor, reference):
    names = ("rawfile_54511.csv", "rawfile_57494.csv", "CHM00050953.dly")
    files = [reference / "stations/sites.csv", *(reference / "weather" / name for name in names)]
    with new_monitor(baseline=(1981, 2010), risk_bootstrap_samples=50) as monitor:
        ingest(monitor, files)
        compute(monitor)
        assess_risk(monitor)
        assert_grades_agree_with_return_periods(monitor, 3)


def test_a_root_zone_grades_probability_is_the_mass_between_the_stations_breaks(ask):
    risk = ask("SELECT * FROM drought.risk WHERE index_name = 'root_zone' ORDER BY grade")
    assert set(risk["method"]) == {"copula"}
    assert risk["probability"].sum() == pytest.approx(1)
    # A break lies between the most severe event of one grade and the mildest of the next.
    edges = ask(
        """SELECT min(j.severity_probability) AS of_worst, max(j.severity_probability) AS of_mildest
           FROM drought.event e, drought.joint_risk(station_id, 1, severity, index_name) j
           WHERE index_name = 'root_zone' GROUP BY grade ORDER BY grade"""
    )
    or_worse = risk["probability"][::-1].cumsum()[::-1].to_numpy()
    assert (edges["of_mildest"][1:] < or_worse[1:]).all()
    assert (edges["of_worst"][:-1] > or_worse[1:]).all()


def test_a_season_that_was_irrigated_late_leaves_the_rain_fed_model(beijing, new_monitor):
    """Both had an event before the water came, which is no whole season's evidence."""
    model = "SELECT n_events, n_years FROM drought.risk_model WHERE index_name = 'cwdi_wp'"
    count = """SELECT count(*) FROM drought.event
               WHERE index_name = 'cwdi_wp' AND start_date >= '2018-01-01'"""
    with new_monitor(beijing) as monitor:
        theirs = query(monitor, count).iloc[0, 0]
        days = ("2018-09-10", "2019-09-10")
        load(monitor, [{"station_id": "54511", "date": d, "amount_mm": 40.5} for d in days])
        compute(monitor)
        assess_risk(monitor)
        assert query(monitor, count).iloc[0, 0] >= 2
        assert query(monitor, model).iloc[0].tolist() == [85 - theirs, 67]


def test_the_copulas_match_pydrghts_fits(ask):
    model = ask("SELECT * FROM drought.risk_model WHERE index_name = 'cwdi_wp'").iloc[0]
    assert (model.n_events, model.n_years, model.copula) == (85, 69, "frank")
    assert model.kendall_tau == pytest.approx(0.79, abs=0.01)
    fits = ask(
        """SELECT family, log_likelihood, parameters[1] AS theta FROM drought.risk_candidate
           WHERE index_name = 'cwdi_wp' AND part = 'copula'"""
    ).set_index("family")
    expected = {"frank": 83.9, "clayton": 82.0, "plackett": 79.6, "gumbel": 67.7, "galambos": 67.4}
    assert fits["log_likelihood"].to_dict() == pytest.approx(expected, abs=0.1)
    assert list(fits["theta"][["frank", "clayton"]]) == pytest.approx([16.2, 5.24], rel=0.005)


def test_the_three_correlations_match_scipys(ask):
    events = ask("SELECT * FROM drought.event WHERE status = 'ended'").groupby("index_name")
    models = ask("SELECT * FROM drought.risk_model")
    assert len(models) >= 4
    for model in models.itertuples():
        own = events.get_group(model.index_name)
        pairs = (own["duration_days"] / model.duration_unit_days).round(), own["severity"]
        peers = (stats.pearsonr, stats.spearmanr, stats.kendalltau)
        assert [model.pearson_r, model.spearman_rho, model.kendall_tau] == pytest.approx(
            [peer(*pairs).statistic for peer in peers]
        )


def test_an_upgrade_works_the_correlations_out_from_the_stored_events(ask):
    """A fit of schema version 1 is one without the two columns."""
    read = "SELECT * FROM drought_store.risk_model ORDER BY model_id"
    fitted = ask(read)
    script = (available()[2] / "53_risk_correlations.sql").read_text(encoding="utf-8")
    fill = next(statement for statement in script.split(";") if "corr(" in statement)
    forget = "UPDATE drought_store.risk_model SET pearson_r = NULL, spearman_rho = NULL"
    assert_frame_equal(ask(f"{forget}; {fill}; {read}"), fitted, rtol=1e-12)


def test_common_events_recur_about_as_often_as_counted(ask):
    events = ask(
        """SELECT e.index_name, e.return_period_years * count(*) / n_years AS ratio
           FROM drought.event e JOIN drought.risk_model USING (station_id, index_name)
           JOIN drought.event worse ON worse.index_name = e.index_name AND worse.status = 'ended'
            AND worse.duration_days >= e.duration_days - duration_unit_days / 3
            AND worse.severity >= e.severity
           GROUP BY e.event_id, e.index_name, e.return_period_years, n_years
           HAVING count(*) >= 15"""
    )
    assert events["index_name"].nunique() == 5
    # A count of 15 is itself uncertain by a quarter.
    assert events["ratio"].between(0.5, 2).all()
    assert (events["ratio"] - 1).abs().groupby(events["index_name"]).median().max() < 0.1


def test_return_periods_never_fall(ask):
    grid = ask(
        """SELECT index_name, d, s, drought.return_period(station_id, d, s, index_name) AS years
           FROM drought.risk_model, generate_series(0, 200, 5) d, generate_series(0, 100, 4) s
           ORDER BY 1, 2, 3"""
    )
    assert grid["years"].max() == 69
    for fixed in ("d", "s"):
        assert grid.groupby(["index_name", fixed])["years"].is_monotonic_increasing.all()
