"""Beijing, 1951 to 2019, as rain-fed spring maize, from its weather file to its return periods."""

import pytest

from drought_ops._pipeline.events import detect_events
from drought_ops._pipeline.ingest import ingest
from drought_ops._pipeline.risk import assess_risk
from drought_ops._pipeline.update import update
from drought_ops._store.connection import frame

SITE = """station_id,lat,lon,elevation_m,cropping,field_capacity_pct,wilting_point_pct
54511,39.8,116.4667,31.3,spring_maize,32,12
"""


@pytest.fixture(scope="module")
def ask(new_monitor, reference, tmp_path_factory):
    site = tmp_path_factory.mktemp("beijing") / "sites.csv"
    site.write_text(SITE)
    with new_monitor(baseline=(1981, 2010)) as monitor:
        ingest(monitor, [site, reference / "weather/rawfile_54511.csv"])
        update(monitor, None)
        detect_events(monitor)
        assess_risk(monitor)
        with monitor.db.connect() as conn:
            yield lambda sql: frame(conn, sql)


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
    assert events["index_name"].nunique() == 4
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
