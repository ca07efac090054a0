"""After a bulk load the planner knows the tables, whoever loaded them and without autovacuum."""

from datetime import date

import pytest

from drought_ops._demo.files import write_soil
from drought_ops._pipeline.backup import back_up, restore
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.monitor import recorded
from drought_ops._pipeline.products.events import detect_events
from drought_ops._store.db.connection import execute, rows, scalar
from drought_ops._store.db.journal import refresh_statistics
from tests.ops.test_roles import member_of
from tests.synthetic import load_network

EVE = date(2020, 8, 11)


def misjudged(monitor):
    """Return the filled tables that the planner knows nothing of, or takes for a third as long."""
    with monitor.db.begin() as conn:
        tables = rows(
            conn,
            """SELECT relname, reltuples,
                      relname IN (SELECT tablename FROM pg_stats WHERE schemaname = 'drought_store')
               FROM pg_class
               WHERE relnamespace = 'drought_store'::regnamespace AND relkind IN ('r', 'p')""",
        )
        return [
            name
            for name, believed, is_known in tables
            if (count := scalar(conn, f"SELECT count(*) FROM drought_store.{name}")) > 200
            and not (is_known and 3 * believed > count)
        ]


def analyses(monitor):
    with monitor.db.begin() as conn:
        sql = """SELECT relname, pg_stat_get_analyze_count(oid) FROM pg_class
                 WHERE relnamespace = 'drought_store'::regnamespace AND relpages > 2"""
        return dict(map(tuple, rows(conn, sql)))


def test_every_bulk_load_leaves_statistics_and_a_day_adds_no_work(new_monitor, tmp_path):
    with new_monitor(baseline=(2000, 2019)) as owner:
        with member_of(owner, "drought_pipeline") as pipeline:
            network = load_network(pipeline, 2, date(2000, 1, 1), EVE)
            assert misjudged(owner) == []
            soil = write_soil(network.generator, date(2012, 1, 1), EVE, tmp_path / "soil.csv")
            for load in (
                lambda: update(pipeline),
                lambda: ingest(pipeline, [soil]),
                lambda: update(pipeline),
                lambda: detect_events(pipeline),
            ):
                load()
                assert misjudged(owner) == []
            # The skill study's join was once planned for a few readings, and never ended.
            with owner.db.begin() as conn:
                readings = "FROM drought_store.station_soil WHERE station_key IN (1, 2)"
                plan = scalar(conn, f"EXPLAIN (FORMAT JSON) SELECT * {readings}")[0]["Plan"]
                assert plan["Plan Rows"] > scalar(conn, f"SELECT count(*) {readings}") / 5 > 100

            before = analyses(owner)
            ingest(pipeline, network.write_day(date(2020, 8, 12), tmp_path))
            update(pipeline)
            detect_events(pipeline)
            assert before["weather_2019"] > 0
            assert analyses(owner).items() >= before.items()
        backup = back_up(owner, tmp_path / "backup.zip").path
    with new_monitor() as restored:
        restore(restored, backup)
        assert misjudged(restored) == []


def add_stations(monitor, first, last):
    with monitor.db.begin() as conn:
        sql = """ALTER TABLE drought_store.station SET (autovacuum_enabled = false);
                 INSERT INTO drought_store.station (station_id)
                 SELECT generate_series(%(first)s, %(last)s)"""
        execute(conn, sql, first=first, last=last)


def test_the_next_step_makes_up_for_a_load_that_was_killed(monitor):
    for first, last in ((1, 1000), (1001, 5000)):
        add_stations(monitor, first, last)
        assert misjudged(monitor) == ["station"]
        with recorded(monitor, "study skill"):
            assert misjudged(monitor) == []
    assert refresh_statistics(monitor.db) == []


@pytest.mark.parametrize("table", ["pg_catalog.pg_class", "public.spatial_ref_sys"])
def test_the_owners_rights_serve_the_stores_tables_alone(monitor, table):
    with monitor.db.begin() as conn:
        execute(conn, "SELECT drought_store.analyse(%(table)s)", table=table)
        assert scalar(conn, "SELECT pg_stat_get_analyze_count(%(t)s::regclass)", t=table) == 0
