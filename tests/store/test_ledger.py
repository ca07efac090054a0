"""The ledger's rule and marks, and the upgrade that fills it."""

from datetime import date

import pytest

from drought_ops._store import ledger
from drought_ops._store.db import migrations, roles
from drought_ops._store.db.connection import connect, execute, rows
from drought_ops._store.ledger import FROM_START, Entry


def may(day):
    return date(2020, 5, day)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        (Entry(), FROM_START),
        (Entry(stale_from=may(3)), FROM_START),
        (Entry(may(10), "other"), FROM_START),
        (Entry(may(10), "same"), None),
        (Entry(may(7), "same"), may(8)),
        (Entry(may(7), "same", stale_from=may(3)), may(3)),
        (Entry(may(7), "same", stale_from=may(9)), may(8)),
        (Entry(may(20), "same"), may(11)),
    ],
)
def test_what_is_due_through_10_may(entry, expected):
    assert entry.due_from(may(10), "same") == expected


def test_the_earliest_mark_stands_until_its_own_product_is_finished(monitor):
    with monitor.db.begin() as conn:
        for day in (5, 3, 8):
            ledger.mark(conn, "events", {1: may(day)})
        ledger.finish(conn, "indices", {1: Entry(may(9), "a", may(1))})
        assert ledger.read(conn, "events") == {1: Entry(stale_from=may(3))}
        ledger.finish(conn, "events", {1: Entry(may(9), "b")})
        assert ledger.read(conn, "events") == {1: Entry(may(9), "b")}
        ledger.mark(conn, "events", {1: may(8)})
        assert ledger.read(conn, "events") == {1: Entry(may(9), "b", stale_from=may(8))}


def test_a_mark_that_is_being_written_stays_for_the_next_time(monitor):
    with monitor.db.begin() as conn:
        ledger.mark(conn, "region_means", {1: may(5), 2: may(5)})
    with monitor.db.begin() as updating:
        ledger.mark(updating, "region_means", {2: may(7)})
        with monitor.db.begin() as conn:
            assert ledger.take_marks(conn, "region_means") == {1: may(5)}
    with monitor.db.begin() as conn:
        assert ledger.take_marks(conn, "region_means") == {2: may(5)}


WORK_OF_VERSION_2 = """
    SET LOCAL search_path = drought_store, public;
    SET LOCAL session_replication_role = replica;  -- The keys need no stations or regions.
    INSERT INTO progress VALUES (1, '2020-05-01', '2020-05-09', 'i');
    INSERT INTO pending VALUES (1, 'indices', '2020-05-02'), (1, 'events', '2020-05-03'),
        (1, 'regions', '2020-05-04'), (1, 'weather', '2020-05-05'), (1, 'irrigation', '2020-05-06'),
        (1, 'stages', '2020-05-07'), (2, 'indices', '2020-05-08');
    INSERT INTO event_progress VALUES (1, '2020-05-08', 'e');
    INSERT INTO risk_attempt (station_key, index_name, data_date, recipe, n_events, n_years)
    SELECT key, name, '2020-05-06', 'r', 0, 0
    FROM unnest('{1,2}'::int[]) key, unnest('{mci,spei_3}'::text[]) name;
    INSERT INTO risk_pending VALUES (2), (2);
    INSERT INTO region_progress VALUES (7, 'p', '2020-05-02', '2020-05-05', false, '2020-01-01');
    INSERT INTO quarter VALUES ('2020-04-01', '2020-05-09', 1);
    INSERT INTO patch_progress VALUES (true, 'q', '2020-05-03');
    CREATE VIEW public.own AS SELECT station_id, year FROM drought.season"""


def test_an_upgrade_keeps_all_pending_work_and_analysts_views(server_url, monkeypatch):
    with roles.administering(server_url.set(database="postgres")) as conn:
        roles.ensure_database(conn, "before_the_ledger")
    engine = connect(server_url.set(database="before_the_ledger"))
    released = {version: migrations.available()[version] for version in (1, 2)}
    with monkeypatch.context() as patched:
        patched.setattr(migrations, "available", lambda: released)
        migrations.migrate(engine)
    with engine.begin() as conn:
        execute(conn, WORK_OF_VERSION_2)
    migrations.migrate(engine)
    expected = {
        "indices": {1: Entry(may(9), "1:i", may(1), may(2)), 2: Entry(stale_from=may(8))},
        "events": {1: Entry(may(8), "e", stale_from=may(3))},
        "region_means": {1: Entry(stale_from=may(4))},
        "fit_weather": {1: Entry(stale_from=may(5))},
        "fit_irrigation": {1: Entry(stale_from=may(6))},
        "fit_stages": {1: Entry(stale_from=may(7))},
        "risk": {1: Entry(may(6), "r"), 2: Entry(may(6), "r", stale_from=FROM_START)},
        "processes": {7: Entry(may(5), "p", stale_from=may(2))},
        "patches": {0: Entry(may(9), "q", stale_from=may(3))},
    }
    with engine.begin() as conn:
        assert {product: ledger.read(conn, product) for product in expected} == expected
        assert rows(conn, "TABLE public.own") == []
    engine.dispose()
