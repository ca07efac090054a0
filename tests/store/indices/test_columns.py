"""A daily column is declared once, and both its view and its storage follow from that."""

import uuid
from datetime import date

import numpy as np
import pytest

from drought_ops._store.db import bulk, migrations, roles
from drought_ops._store.db.catalogue import read_views
from drought_ops._store.db.connection import connect, dicts, execute, rows
from drought_ops._store.indices import columns
from drought_ops._store.indices.columns import (
    DAILY_COLUMNS,
    BooleanColumn,
    ChoiceColumn,
    DerivedColumn,
    RealColumn,
    encode_days,
)

NAN = np.nan
ONE_STATION = """INSERT INTO drought_store.station (station_id) VALUES ('A');
                 SELECT drought_store.ensure_partitions(2000, 2010)"""


@pytest.fixture
def at_version(server_url, monkeypatch):
    """`at_version(2)` gives a database as that version's own files leave it."""
    name, versions = f"test_{uuid.uuid4().hex}", migrations.available()
    with roles.administering(server_url.set(database="postgres")) as conn:
        roles.ensure_database(conn, name)
    engine = connect(server_url.set(database=name))

    def make(last):
        with monkeypatch.context() as patch:
            patch.setattr(migrations, "available", lambda: dict(list(versions.items())[:last]))
            migrations.migrate(engine)
        return engine

    yield make
    engine.dispose()


def empty_days(count):
    return {
        name: np.zeros(count, {BooleanColumn: bool, ChoiceColumn: int}[type(column)])
        if isinstance(column, BooleanColumn | ChoiceColumn)
        else np.full(count, NAN)
        for name, column in DAILY_COLUMNS.items()
        if not isinstance(column, DerivedColumn)
    }


def stored_and_shown(conn, days, flags=0):
    count = len(days["mci"])
    key = {
        "station_key": np.ones(count, np.int32),
        "date": np.datetime64("2005-01-01") + np.arange(count),
    }
    bulk.copy_in(conn, "drought_store.index_daily", key | encode_days(days, flags))
    found = dicts(
        conn, "SELECT * FROM drought.index_daily WHERE date >= '2005-01-01' ORDER BY date"
    )
    return {name: [row[name] for row in found] for name in found[0]}


def test_the_declared_view_gives_what_version_2_gave(at_version):
    engine, random, count = at_version(2), np.random.default_rng(0), 3000
    with engine.begin() as conn:
        execute(conn, ONE_STATION)
        typed = rows(
            conn,
            """SELECT attname, atttypid = 'real'::regtype FROM pg_attribute
               WHERE attrelid = 'drought_store.index_daily'::regclass AND attnum > 3""",
        )
        days = {
            name: random.choice(np.array([NAN, 1, 2], "f4"), count)
            if is_real
            else random.choice(np.array([bulk.MISSING, 1, 2], "i2"), count)
            for name, is_real in typed
        }
        days["kc"][days["crop"] == bulk.MISSING] = NAN
        days["flags"] = np.bitwise_and(*random.integers(1 << 31, size=(2, count), dtype="i4"))
        days["station_key"] = np.ones(count, "i4")
        days["date"] = np.datetime64("2000-01-01") + np.arange(count)
        bulk.copy_in(conn, "drought_store.index_daily", days)
        execute(conn, "CREATE VIEW public.mine AS SELECT * FROM drought.index_daily")
        before = rows(conn, "SELECT * FROM public.mine ORDER BY date")
        released = [(c.name, c.type) for c in read_views(conn)["index_daily"].columns]
    migrations.migrate(engine)
    with engine.begin() as conn:
        assert rows(conn, "SELECT * FROM public.mine ORDER BY date") == before
        now = [(c.name, c.type) for c in read_views(conn)["index_daily"].columns]
    assert now[: len(released)] == released
    assert len(before) == count


def test_a_new_column_takes_a_declaration_and_a_line_of_migration(
    at_version, tmp_path, monkeypatch
):
    engine, versions = at_version(1), migrations.available()
    with engine.begin() as conn:
        execute(conn, ONE_STATION)
        execute(conn, "INSERT INTO drought_store.index_daily VALUES (1, '2000-01-01', 0)")
    heat = RealColumn("heat_c", "The day's heat.", unit="degC", why_null={"no thermometer": None})
    monkeypatch.setitem(DAILY_COLUMNS, "heat_c", heat)
    monkeypatch.setitem(DAILY_COLUMNS, "is_hot", BooleanColumn("is_hot", "It is hot."))
    with pytest.raises(ValueError, match="no migration adds heat_c, is_hot"):
        migrations.migrate(engine)

    monkeypatch.setattr(migrations, "available", lambda: versions | {9000: tmp_path})
    (tmp_path / "1.sql").write_text(
        """ALTER TABLE drought_store.index_daily ADD heat_c real;
           ALTER TABLE drought_store.index_daily ADD is_hot boolean;
           CREATE VIEW drought.hot_day AS SELECT date, heat_c FROM drought.index_daily WHERE is_hot
        """
    )
    assert migrations.migrate(engine) == [*list(versions)[1:], 9000]
    days = empty_days(3) | {"heat_c": [36.5, 20, NAN], "is_hot": [True, False, False]}
    with engine.begin() as conn:
        shown = stored_and_shown(conn, days)
        assert rows(conn, "TABLE drought.hot_day") == [(date(2005, 1, 1), 36.5)]
        older = "SELECT heat_c, is_hot FROM drought.index_daily WHERE date = '2000-01-01'"
        assert rows(conn, older) == [(None, None)]
        added = read_views(conn)["index_daily"].columns[-2:]
    assert (shown["heat_c"], shown["is_hot"]) == ([36.5, 20, None], [True, False, False])
    assert ["heat_c: no thermometer" in why for why in shown["null_reason"]] == [False, False, True]
    assert [(c.name, c.type, c.comment) for c in added] == [
        ("heat_c", "real", "The day's heat."),
        ("is_hot", "boolean", "It is hot."),
    ]


def test_arrays_come_back_from_the_view_as_they_were_meant(monitor):
    days = empty_days(6) | {
        "held_by": np.arange(6),
        "grade": [0, 1, 2, 3, 4, NAN],
        "crop": [0, 1, 2, 3, NAN, 0],
        "stored_mm": [90, 90, 90, 90, NAN, NAN],
        "runoff_mm": [0, 8.9e-16, 2.5, 0, NAN, NAN],
        "is_critical_stage": np.arange(6) == 2,
        "is_by_root_zone": True,
        "precip_mm": 1.0,
    }
    with monitor.db.begin() as conn:
        execute(conn, ONE_STATION)
        sources = [0, columns.PRECIP_FROM_NEIGHBOURS, columns.PRECIP_FROM_NORMALS, 0, 0, 0]
        shown = stored_and_shown(conn, days, sources)
        assert rows(conn, "SELECT count(runoff_mm) FROM drought_store.index_daily") == [(1,)]
    assert shown["held_by"] == [None, "frost", "pace", "on_demand", "moist", "rainfed"]
    assert shown["grade"] == [0, 1, 2, 3, 4, None]
    assert shown["crop"] == [None, "spring_maize", "winter_wheat", "summer_maize", None, None]
    assert shown["runoff_mm"] == [0, 0, 2.5, 0, None, None]
    assert shown["is_critical_stage"] == [False, False, True, False, False, False]
    assert shown["grade_method"] == ["root_zone"] * 6
    assert shown["precip_source"][:3] == ["observed", "neighbours", "normal"]


def test_a_wrong_column_is_named():
    days = empty_days(2)
    with pytest.raises(ValueError, match="declared as mcj"):
        encode_days(days | {"mcj": days["mci"]})
    with pytest.raises(TypeError, match="is_mature takes booleans"):
        encode_days(days | {"is_mature": days["mci"]})
    del days["is_borrowed"]
    with pytest.raises(ValueError, match="no values were given for the daily column is_borrowed"):
        encode_days(days)
