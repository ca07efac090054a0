"""Least privilege, on a server where no role of ours is a superuser."""

import uuid
from contextlib import contextmanager

import pytest
from psycopg2.errors import InsufficientPrivilege
from sqlalchemy.exc import OperationalError, ProgrammingError
from typer.testing import CliRunner

from drought_ops._cli import app
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._ops import tasks
from drought_ops._pipeline import chain, maintenance
from drought_ops._pipeline.backup import back_up, restore
from drought_ops._pipeline.indices.calibrate import calibrate
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.inbox import take_inbox
from drought_ops._pipeline.inputs.regions import load_china
from drought_ops._pipeline.monitor import Monitor, open_monitor
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._settings import Settings
from drought_ops._store.db import roles, server
from drought_ops._store.db.connection import connect, execute
from tests.ops.support import BASELINE, assert_day_done_once, query, views
from tests.synthetic import load_network

pytestmark = pytest.mark.slow


@contextmanager
def logged_in(monitor, role):
    engine = connect(monitor.db.url.set(username=role))
    try:
        yield Monitor(monitor.settings, engine)
    finally:
        engine.dispose()


def member_of(monitor, group):
    name = f"user_{uuid.uuid4().hex}"
    with monitor.db.begin() as conn:
        execute(conn, f"CREATE ROLE {name} LOGIN IN ROLE {group}")
    return logged_in(monitor, name)


def assert_denied(monitor, *statements):
    for statement in statements:
        with pytest.raises(ProgrammingError) as refusal, monitor.db.begin() as conn:
            execute(conn, statement)
        assert isinstance(refusal.value.orig, InsufficientPrivilege), statement


def function_calls(monitor, day):
    """Return a query of each function in schema drought, with arguments that find rows."""
    by_type = {"date": f"'{day}'", "text": "'SY001'", "timestamp with time zone": "'2999-01-01'"}
    functions = query(
        monitor,
        """SELECT proname, ARRAY(SELECT format_type(t, NULL) FROM unnest(proargtypes::oid[]) t),
                  proargnames FROM pg_proc WHERE pronamespace = 'drought'::regnamespace""",
    )
    for name, types, names in functions:
        values = [
            ("'mci'" if parameter == "index_name" else by_type.get(kind, "20")) + f"::{kind}"
            for kind, parameter in zip(types, names or [], strict=False)
        ]
        yield f"SELECT f::text FROM drought.{name}({', '.join(values)}) f ORDER BY 1"


def test_the_pipeline_runs_everything_and_the_analyst_reads_everything(bureau, duty):
    owner, day = bureau.monitor, bureau.day
    bureau.drop()
    with member_of(owner, "drought_pipeline") as pipeline:
        load_china(pipeline, levels=("province",), provinces=("河北",))
        assert not chain.run(pipeline, None).failures
        assert_day_done_once(pipeline, day, duty)
        tasks.publish_risk_report(pipeline)
        maintenance.make_partitions_ahead(pipeline)
        assert maintenance.nightly_backup(pipeline).files
        assert_denied(
            pipeline,
            "DROP VIEW drought.grade",
            "TRUNCATE drought_store.weather",
            "CREATE TABLE drought_store.more ()",
            "ALTER TABLE drought_store.bulletin DISABLE TRIGGER ALL",
            "DELETE FROM drought_store.migration",
            "INSERT INTO drought_store.grantee VALUES ('friend', 'pipeline')",
        )
    with member_of(owner, "drought_analyst") as analyst:
        assert views(analyst) == views(owner)
        calls = list(function_calls(owner, day))
        assert calls
        for call in calls:
            assert query(analyst, call) == query(owner, call)
        assert_denied(
            analyst,
            "TABLE drought_store.web_user",
            "DELETE FROM drought_store.weather",
            "CALL drought_store.adopt_declarations('{}', '')",
            "SELECT drought_store.ensure_partitions(1900, 1901)",
            "UPDATE drought.grade SET colour = '#000000'",
            "CREATE TABLE drought.mine ()",
        )


def test_commands_that_only_read_give_an_analyst_what_they_give_the_owner(bureau, tmp_path, cli):
    owner = bureau.monitor
    load_china(owner, levels=("province",), provinces=("河北",))
    bureau.drop()
    take_inbox(owner)
    update(owner, bureau.day)
    detect_events(owner)
    update_outlook(owner, bureau.day)

    def answers(monitor):
        address = monitor.db.url.render_as_string()
        variables = {"HOME": str(owner.settings.home), "DATABASE_URL": address}
        variables["BASELINE"] = "{}-{}".format(*BASELINE)
        environment = {f"DROUGHT_OPS_{name}": value for name, value in variables.items()}
        for command, file in (
            ("explain SY001", None),
            ("status --json", None),
            ("dictionary", None),
            ("regions list", None),
            ("export index_daily --station SY001 --from 2020-05-01", "days.csv"),
            ("export event", "events.geojson"),
            ("export region --region 130000", "region.csv"),
            ("export grid --region 130000", "grid.tif"),
        ):
            files = [str(tmp_path / file)] if file else []
            done = CliRunner().invoke(
                app, [*command.split(), *files], env=environment, catch_exceptions=False
            )
            assert done.stdout, command
            yield done.stdout, file and (tmp_path / file).read_bytes()

    with member_of(owner, "drought_analyst") as analyst:
        assert list(answers(analyst)) == list(answers(owner))
        refused = cli(owner, "update", DATABASE_URL=analyst.db.url.render_as_string())
    assert refused.returncode == 1
    assert refused.stderr.endswith("This login lacks the right: an analyst's can only read.\n")


def test_the_pipeline_loads_a_history_and_refits(new_monitor, eve):
    with new_monitor(baseline=BASELINE) as owner, member_of(owner, "drought_pipeline") as pipeline:
        load_network(pipeline, 1, eve.day.replace(year=BASELINE[0]), eve.day, soil=True)
        calibrate(pipeline)
        update(pipeline, None, rebuild=True)
        assert query(owner, "SELECT max(date) FROM drought.index_daily") == [(eve.day,)]


def test_analysts_reach_nothing_but_reading(monitor):
    others = query(
        monitor,
        """SELECT oid::regclass::text FROM pg_class
           WHERE relnamespace::regnamespace::text IN ('drought', 'drought_store')
             AND has_table_privilege('drought_analyst', oid,
                                     'INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER, REFERENCES')""",
    )
    secrets = query(
        monitor,
        """SELECT relname, has_column_privilege('drought_analyst', c.oid, attnum, 'SELECT')
           FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
           WHERE relnamespace::regnamespace::text IN ('drought', 'drought_store')
             AND attname ~ 'password|secret|token|url'""",
    )
    assert secrets == [("web_user", False)]
    unsafe = query(
        monitor,
        """SELECT proname FROM pg_proc
           WHERE pronamespace::regnamespace::text IN ('drought', 'drought_store') AND prosecdef
             AND (array_to_string(proconfig, ' ') ~ 'search_path=pg_catalog.*pg_temp' IS NOT TRUE
                  OR provolatile = 'v'
                     AND has_function_privilege('drought_analyst', oid, 'EXECUTE'))""",
    )
    assert (others, unsafe) == ([], [])


@pytest.fixture
def managed(tmp_path):
    """A server of its own, so that our group roles do not exist, and its administrator."""
    admin = server.start(tmp_path / "provider")
    try:
        with roles.administering(admin) as conn:
            for role in ("tenant", '"Li; 李"', "robot"):
                execute(conn, f"CREATE ROLE {role} LOGIN")
            roles.ensure_database(conn, "rented", "tenant")
        yield admin.set(database="rented")
    finally:
        server.stop(tmp_path / "provider")


def test_a_managed_server_with_no_superuser_and_no_createrole(managed, tmp_path):
    url = managed.set(username="tenant")
    settings = Settings(home=tmp_path / "home", database_url=url.render_as_string())
    with pytest.raises(DroughtOpsError, match="CREATE EXTENSION postgis"), open_monitor(settings):
        pass
    with roles.administering(managed) as conn:
        execute(conn, "CREATE EXTENSION postgis")
    with open_monitor(settings) as owner, logged_in(owner, "Li; 李") as li:
        with pytest.raises(OperationalError, match="CONNECT privilege"):
            li.db.connect()
        with owner.db.begin() as conn:
            roles.admit(conn, "rented", "Li; 李")
        assert_denied(li, "TABLE drought.grade")
        with owner.db.begin() as conn:
            roles.set_access(conn, "Li; 李", "analyst")
            roles.set_access(conn, "robot", "pipeline")
            for role in ("tenant", "unknown"):
                with pytest.raises(UsageError, match=role):
                    roles.set_access(conn, role, "analyst")
            with pytest.raises(DroughtOpsError, match="CREATE DATABASE more OWNER tenant"):
                roles.ensure_database(conn, "more")
        with logged_in(owner, "robot") as robot:
            maintenance.make_partitions_ahead(robot)
            backup = back_up(robot, tmp_path / "backup.zip").path
            with pytest.raises(DroughtOpsError, match=r"owner may restore.*tenant"):
                restore(robot, backup)
        restore(owner, backup)
        assert len(query(li, "TABLE drought.grade")) == 6
        assert_denied(
            li, "TABLE drought_store.web_user", "SELECT drought_store.ensure_partitions(1900, 1901)"
        )
        with owner.db.begin() as conn:
            roles.set_access(conn, "Li; 李", None)
        assert_denied(li, "TABLE drought.grade")
