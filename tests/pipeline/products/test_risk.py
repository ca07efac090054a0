"""The risk step and its views, on events written straight into the store."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from sqlalchemy.exc import DBAPIError

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.products.risk import assess_risk, risk_blocks
from drought_ops._store.db.connection import execute, frame, rows, scalar
from drought_ops.science import _joint_model
from tests.drought_records import draw_record, grade_by_table

YEARS, DAYS, SEVERITY = draw_record(np.random.default_rng(8), 40)


def run(monitor, sql, **params):
    with monitor.db.begin() as conn:
        execute(conn, sql, **params)


def ask(monitor, sql, **params):
    with monitor.db.begin() as conn:
        return rows(conn, sql, **params)


def add_events(conn, key, index, years, days, severity, grades, status="ended"):
    starts = [date(1980 + year, 5, 15) + timedelta(i % 3) for i, year in enumerate(years)]
    execute(
        conn,
        """INSERT INTO drought_store.event (station_key, index_name, start_date, end_date, severity,
                                            peak, grade, reached_on, closed_on, status)
           SELECT %(key)s, %(index)s, start, start + days - 1, severity, 1, grade, '{}',
                  CASE WHEN %(status)s = 'ended' THEN start + days END, %(status)s
           FROM unnest(%(starts)s, %(days)s::int[], %(severity)s::float8[], %(grades)s)
               e (start, days, severity, grade)""",
        key=key,
        index=index,
        status=status,
        starts=starts,
        days=np.asarray(days).tolist(),
        severity=np.asarray(severity).tolist(),
        grades=np.asarray(grades).tolist(),
    )


def add_station(conn, station_id, indices):
    sql = "INSERT INTO drought_store.station (station_id) VALUES (%(id)s) RETURNING station_key"
    key = scalar(conn, sql, id=station_id)
    execute(
        conn,
        """INSERT INTO drought_store.ledger (product, key, done_through, settings_digest)
           VALUES ('events', %(key)s, '2019-12-31', 'first');
           INSERT INTO drought_store.event_year
               (station_key, index_name, year, expected_days, valid_days, resume_on)
           SELECT %(key)s, name, year, days, days, make_date(year, 1, 1)
           FROM unnest(%(indices)s) name, generate_series(1980, 2019) year,
                LATERAL (SELECT CASE name WHEN 'cwdi_wp' THEN 130 ELSE 365 END) d (days)""",
        key=key,
        indices=indices,
    )
    return key


def fill(monitor):
    with monitor.db.begin() as conn:
        key = add_station(conn, "A", ["cwdi_wp", "spei_3"])
        add_events(conn, key, "cwdi_wp", YEARS, DAYS, SEVERITY, grade_by_table(DAYS, SEVERITY))
        months = np.ceil(DAYS / 20)
        add_events(conn, key, "spei_3", YEARS, months * 30.4, SEVERITY, 2 + (SEVERITY > 20))
        few = add_station(conn, "B", ["mci"])
        add_events(conn, few, "mci", YEARS[:9], DAYS[:9], SEVERITY[:9], [1] * 9)
    return monitor


@pytest.fixture(scope="module")
def fitted(new_monitor):
    """For tests that only read. Events that must not be fitted are there too."""
    with new_monitor() as monitor:
        with fill(monitor).db.begin() as conn:
            for status, severity in [("ongoing", 400), ("merged", 3), ("withdrawn", 4)]:
                add_events(conn, 1, "cwdi_wp", [39], [120], [severity], [4], status)
        assess_risk(monitor)
        yield monitor


@pytest.fixture
def assessed(monitor):
    assess_risk(fill(monitor))
    return monitor


def versions(monitor):
    sql = """SELECT version, retired_at IS NULL FROM drought.risk_model_history
             WHERE index_name = 'cwdi_wp' ORDER BY version"""
    return ask(monitor, sql)


def test_the_model_rests_on_ended_events_and_keeps_every_candidate(fitted):
    sql = "SELECT n_events, n_years, truncated_at_days FROM drought.risk_model ORDER BY index_name"
    assert ask(fitted, sql) == [(len(DAYS), 40, 130), (len(DAYS), 40, None)]
    found = ask(
        fitted,
        """SELECT part, count(*), count(*) FILTER (WHERE is_chosen), count(ks_p_value),
                  count(squared_distance)
           FROM drought.risk_candidate WHERE index_name = 'cwdi_wp' GROUP BY 1 ORDER BY 1""",
    )
    assert found == [("copula", 5, 1, 0, 5), ("duration", 6, 1, 6, 0), ("severity", 5, 1, 5, 0)]


def test_no_model_has_a_reason(fitted):
    reasons = dict(
        ask(fitted, "SELECT index_name, reason FROM drought.risk_status WHERE station_id = 'B'")
    )
    assert reasons["mci"] == "a model needs 10 ended events, and there are 9"
    assert "only on rain-fed spring maize" in reasons["cwdi_wp"]
    sql = "SELECT DISTINCT return_period_years, return_period_text FROM drought.event WHERE "
    assert ask(fitted, sql + "station_id = 'B'") == [(None, None)]


@pytest.mark.parametrize("index", ["cwdi_wp", "spei_3"])
def test_sql_functions_agree_with_python(fitted, index):
    if index == "cwdi_wp":
        days, options = DAYS, {"longest_days": 130}
    else:
        days, options = np.rint(np.ceil(DAYS / 20) * 30.4), {"step_days": 365.25 / 12}
    fit = _joint_model.fit_risk(days, SEVERITY, **options)
    model = fit.model
    with fitted.db.begin() as conn:
        sql = frame(
            conn,
            """SELECT d, s, j.*, i.*, drought.return_period('A', d, s, %(index)s) AS period,
                      drought.probability_severity_at_most('A', s, d, %(index)s) AS given_d,
                      drought.probability_duration_at_most('A', d, s, %(index)s) AS given_s
               FROM unnest('{0,1,5,30,30.4,31,62,100,130,131,900}'::float8[]) d,
                    unnest('{0,0.1,7.5,30,70,5000}'::float8[]) s,
                    drought.joint_risk('A', d, s, %(index)s) j,
                    drought.return_period_interval('A', d, s, %(index)s) i""",
            index=index,
        )
    d, s = sql["d"].to_numpy(), sql["s"].to_numpy()

    def years(probability, n=None):
        return np.minimum(_joint_model.return_period_years(40, n or len(days), probability), 40)

    counts = _joint_model.draw_seasons(YEARS, 200)
    chances = _joint_model.refit(fit, days, SEVERITY, counts).both_exceeded(d[:, None], s[:, None])
    fewest, most = _joint_model.interval((chances * _joint_model.draw_totals(YEARS, 40, counts)).T)
    expected = {
        "period": years(model.both_exceeded(d, s)),
        "both_probability": model.both_exceeded(d, s),
        "duration_period_years": years(model.both_exceeded(d, 0)),
        "severity_period_years": years(model.both_exceeded(0, s)),
        "either_period_years": years(model.either_exceeded(d, s)),
        "given_d": model.severity_at_most(s, given_days=d),
        "given_s": model.duration_at_most(d, given_severity=s),
        "low_years": years(most, 1),
        "high_years": years(fewest, 1),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(sql[name].astype(float), values, 1e-3, 1e-7, err_msg=name)
    assert (sql["is_beyond_record"] == (sql["period"] == 40)).all()


def test_the_functions_take_odd_arguments(fitted):
    odd = "'nowhere', 30, 5", "'B', 30, 5, 'mci'", "'A', NULL, 5", "'A', 30, 'NaN'"
    for name in ("return_period", "probability_severity_at_most", "probability_duration_at_most"):
        for arguments in odd:
            assert ask(fitted, f"SELECT drought.{name}({arguments})") == [(None,)]
    sql = """SELECT drought.return_period('A', 'Infinity', 'Infinity'),
                    drought.return_period('A', '-Infinity', -1)"""
    assert ask(fitted, sql) == [(40, round(40 / len(DAYS), 4))]
    with pytest.raises(DBAPIError, match="'spei'; it must be cwdi_wp"):
        ask(fitted, "SELECT drought.return_period('A', 30, 5, 'spei')")


def test_each_event_carries_its_return_period(fitted):
    found = ask(
        fitted,
        """SELECT status, return_period_years, return_period_text, is_beyond_record,
                  drought.return_period(station_id, duration_days, severity, index_name) AS asked
           FROM drought.event WHERE station_id = 'A' ORDER BY severity DESC""",
    )
    assert len(found) == 2 * len(DAYS) + 1
    assert found[0] == ("ongoing", 40, "more than 40 years", True, 40)
    assert [e.return_period_years for e in found] == pytest.approx([e.asked for e in found], 1e-3)
    assert found[-1].return_period_text == f"{found[-1].asked:.1f} years"


def test_an_analyst_needs_no_right_to_the_private_schema(fitted):
    with fitted.db.connect() as conn:
        execute(
            conn,
            """CREATE ROLE risk_reader; GRANT USAGE ON SCHEMA drought TO risk_reader;
               GRANT SELECT ON drought.event TO risk_reader;
               GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA drought TO risk_reader;
               SET LOCAL ROLE risk_reader""",
        )
        sql = """SELECT return_period_years, drought.return_period('A', 120, 400),
                        (drought.return_period_interval('A', 120, 400)).high_years,
                        drought.probability_severity_at_most('A', 0, 30),
                        drought.probability_duration_at_most('A', 0, 5)
                 FROM drought.event WHERE status = 'ongoing'"""
        assert rows(conn, sql) == [(40, 40, 40, 0, 0)]


def test_grades_have_probabilities_periods_and_intervals(fitted):
    with fitted.db.begin() as conn:
        risk = frame(conn, "SELECT * FROM drought.risk ORDER BY index_name, grade")
    table, counted = risk[:4], risk[4:]
    assert table["probability"].sum() == pytest.approx(1)
    shares = np.bincount(grade_by_table(DAYS, SEVERITY))[1:] / len(DAYS)
    assert list(table["probability"]) == pytest.approx(shares, abs=0.08)
    periods = table["return_period_years"]
    assert list(periods) == pytest.approx(list(40 / (len(DAYS) * table["probability"])))
    assert periods.between(
        table["return_period_low_years"], table["return_period_high_years"]
    ).all()
    assert table["or_worse_period_years"].is_monotonic_increasing

    # A spei_3 event must reach -1, so none is light; and this record has no extreme one.
    severe = (SEVERITY > 20).sum()
    assert list(counted["n_events"]) == [0, len(DAYS) - severe, severe, 0]
    expected = [np.nan, 40 / (len(DAYS) - severe), 40 / severe, 40]
    assert list(counted["return_period_years"]) == pytest.approx(expected, nan_ok=True)
    assert list(counted["is_beyond_record"]) == [None, False, False, True]


def test_years_count_by_their_usable_share(monitor):
    run(
        fill(monitor),
        """UPDATE drought_store.event_year SET valid_days = valid_days / 5 WHERE year < 1985;
           UPDATE drought_store.event_year SET valid_days = 9, expected_days = 9
           WHERE year = 2019""",
    )
    assess_risk(monitor)
    assert ask(monitor, "SELECT n_years FROM drought.risk_model") == [(35,), (35,)]


def test_a_rerun_stores_nothing_and_an_ordinary_day_makes_nothing_due(assessed):
    again = assess_risk(assessed)
    assert (again.fitted, again.unchanged, again.without_model) == (0, 2, 8)
    assert versions(assessed) == [(1, True)]
    with assessed.db.begin() as conn:
        add_events(conn, 1, "cwdi_wp", [40], [9], [2.0], [1])
        later = "done_through = done_through + 29 WHERE product = 'events'"
        execute(conn, f"UPDATE drought_store.ledger SET {later}")
    assert risk_blocks(assessed, only_due=True) == []


def answers(monitor):
    """All that an analyst can ask of the current models, apart from when they were fitted."""
    return [
        ask(monitor, f"SELECT to_jsonb(v) - 'version' - 'fitted_at' FROM ({query}) v ORDER BY 1")
        for query in (
            "SELECT * FROM drought.risk_model",
            "SELECT * FROM drought.risk",
            "SELECT * FROM drought.risk_candidate WHERE is_current",
            "SELECT * FROM drought.event",
            """SELECT i.* FROM drought.risk_model,
                   drought.return_period_interval(station_id, 45, 15, index_name) i""",
        )
    ]


def test_a_longer_record_needs_no_fit_and_gives_what_a_fit_would(assessed, monkeypatch):
    periods = "SELECT return_period_years FROM drought.event WHERE station_id = 'A' ORDER BY 1"
    before = np.array(ask(assessed, periods))
    run(
        assessed,
        """INSERT INTO drought_store.event_year
               (station_key, index_name, year, expected_days, valid_days, resume_on)
           SELECT station_key, index_name, year + 10, expected_days, valid_days, resume_on
           FROM drought_store.event_year WHERE year >= 2010""",
    )
    with monkeypatch.context() as patch:
        patch.delattr(_joint_model, "refit")
        done = assess_risk(assessed)
    assert (done.fitted, done.unchanged, versions(assessed)) == (0, 2, [(1, True)])
    assert np.array(ask(assessed, periods)) == pytest.approx(before * 50 / 40, abs=1e-3)

    kept = answers(assessed)
    assert assess_risk(assessed, rebuild=True).fitted == 2
    assert versions(assessed) == [(1, False), (2, True)]
    assert all(kept)
    assert answers(assessed) == kept


def test_a_new_event_refits_its_own_model_alone(assessed):
    with assessed.db.begin() as conn:
        add_events(conn, 1, "cwdi_wp", [39], [9], [2.0], [1])
    done = assess_risk(assessed)
    assert (done.fitted, done.unchanged) == (1, 1)
    kept = answers(assessed)
    assess_risk(assessed, rebuild=True)
    assert answers(assessed) == kept


def test_what_makes_a_station_due(assessed):
    for change, fitted_again in [
        ("risk_attempt SET tried_at = now() - interval '30 days' WHERE station_key = 1", 0),
        ("ledger SET done_through = done_through + 30 WHERE (product, key) = ('events', 1)", 0),
        ("ledger SET settings_digest = 'second' WHERE (product, key) = ('events', 1)", 0),
        ("event SET severity = severity + 1 WHERE event_id = 3", 1),
        ("event SET status = 'withdrawn' WHERE event_id = 4", 1),
    ]:
        run(assessed, f"UPDATE drought_store.{change}")
        assert risk_blocks(assessed, only_due=True) == [[1]], change
        assert assess_risk(assessed, only_due=True).fitted == fitted_again, change
        assert risk_blocks(assessed, only_due=True) == [], change
    assert versions(assessed) == [(1, False), (2, False), (3, True)]
    assert ask(assessed, "SELECT count(*) FROM drought_store.risk_bootstrap") == [(2,)]


def test_a_corrected_event_does_not_keep_its_old_return_period(assessed):
    run(assessed, "UPDATE drought_store.event SET severity = 500 WHERE event_id = 3")
    sql = "SELECT return_period_text FROM drought.event WHERE event_id = 3"
    assert ask(assessed, sql) == [("more than 40 years",)]


def test_a_station_that_loses_its_events_loses_its_model(assessed):
    run(
        assessed,
        """UPDATE drought_store.event SET status = 'withdrawn' WHERE index_name = 'cwdi_wp';
           DELETE FROM drought_store.event_year WHERE index_name = 'cwdi_wp'""",
    )
    assess_risk(assessed, only_due=True)
    assert versions(assessed) == [(1, False)]
    assert ask(assessed, "SELECT DISTINCT index_name FROM drought.risk") == [("spei_3",)]
    assert ask(assessed, "SELECT drought.return_period('A', 30, 5)") == [(None,)]


def test_a_setting_forces_the_papers_model(assessed):
    paper = replace(assessed, settings=assessed.settings.model_copy(update={"risk_model": "paper"}))
    assert assess_risk(paper, only_due=True).fitted == 2
    sql = """SELECT duration_dist, severity_dist, copula, truncated_at_days,
                    drought.return_period('A', 40, 0)
             FROM drought.risk_model WHERE index_name = 'cwdi_wp'"""
    period = pytest.approx(40 / len(DAYS) * np.exp(40 / DAYS.mean()), abs=1e-4)
    assert ask(paper, sql) == [("exponential", "gamma", "clayton", None, period)]


def test_two_runs_at_once_store_one_version(monitor):
    with ThreadPoolExecutor(2) as pool:
        done = list(pool.map(assess_risk, [fill(monitor)] * 2))
    assert sorted(one.fitted for one in done) == [0, 2]
    assert versions(monitor) == [(1, True)]


def test_one_failed_fit_does_not_stop_the_others(monitor, monkeypatch):
    def fit_daily_only(days, severity, *, step_days, **options):
        if step_days > 1:
            raise FloatingPointError("overflow")
        return fit_risk(days, severity, step_days=step_days, **options)

    fit_risk = _joint_model.fit_risk
    monkeypatch.setattr(_joint_model, "fit_risk", fit_daily_only)
    with pytest.raises(DroughtOpsError, match="A, spei_3: the fit failed: FloatingPointError"):
        assess_risk(fill(monitor))
    assert versions(monitor) == [(1, True)]
