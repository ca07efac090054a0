"""Provincial defaults: what stored stations keep, and where rain cannot grow the crop."""

import pytest

from drought_ops._cli.explain import print_explanation
from drought_ops._cli.operations import _faults
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.explain import explain
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._pipeline.refit import adopt_defaults, refit
from drought_ops._pipeline.status import read_status
from drought_ops._store.db import declarations, migrations, roles
from drought_ops._store.db.connection import connect, execute, rows
from tests.stations import BASELINE, compute, load, query, site, view, weather, with_settings

pytestmark = pytest.mark.slow

LAST = "2011-08-10"


def advice(monitor):
    return " ".join(_faults(read_status(monitor)))


def test_an_upgrade_changes_no_stations_cropping_or_calendar(server_url, monitor, monkeypatch):
    with roles.administering(server_url.set(database="postgres")) as conn:
        roles.ensure_database(conn, "kept")
    engine, versions = connect(server_url.set(database="kept")), migrations.available()
    add = """INSERT INTO drought_store.station (station_id, province, cropping, geom)
             SELECT *, ST_SetSRID(ST_MakePoint(114, 30), 4326) FROM (VALUES {}) v"""
    stored = """('a', '湖北', NULL), ('b', '河南', NULL), ('c', '河北', NULL),
                ('d', '湖北', 'none'), ('e', '云南', 'wheat_maize')"""
    with monkeypatch.context() as patch:
        patch.setattr(migrations, "available", lambda: {1: versions[1]})
        migrations.migrate(engine)
    with engine.begin() as conn:
        execute(conn, add.format(stored))
    migrations.migrate(engine)
    own = {"winter_wheat": {"provinces": {"云南": {"maturity": "04-10"}}}}
    declarations.adopt(engine, with_settings(monitor, crops=own).settings)
    with engine.begin() as conn:
        execute(conn, add.format("('f', '湖北', NULL)"))
        sql = "SELECT cropping, calendar_province, newer_default FROM drought.station"
        found = [tuple(row) for row in rows(conn, f"{sql} ORDER BY station_id")]
    engine.dispose()
    assert found == [
        ("none", None, "rice_rapeseed"),
        ("wheat_maize", None, "wheat_maize"),
        ("wheat_maize", None, None),
        ("none", None, None),
        ("wheat_maize", "云南", None),
        ("rice_rapeseed", "湖北", None),
    ]


@pytest.fixture(scope="module")
def farms(new_monitor):
    """H and W are as an upgrade leaves them. O and P have a fifth of their rain."""
    dry = [weather(name, last=LAST) for name in "OP"]
    sites = [
        site("H", 34, province="河南"),
        site("W", 31, province="湖北"),
        site("O", 41, 107, province="内蒙古"),
        site("P", 44, 107, province="内蒙古", cropping="pasture"),
    ]
    with new_monitor(baseline=BASELINE, risk_bootstrap_samples=50) as monitor:
        load(monitor, sites, *(weather(name, last=LAST) for name in "HW"))
        load(monitor, *(one.assign(precip_mm=(one["precip_mm"] / 5).round(1)) for one in dry))
        with monitor.db.begin() as conn:
            execute(
                conn,
                """UPDATE drought_store.station SET kept_default = kept, kept_calendar_of = kept
                   FROM (VALUES ('H', 'wheat_maize'), ('W', 'none')) v (id, kept)
                   WHERE station_id = id""",
            )
        compute(monitor)
        yield monitor


def test_one_command_adopts_the_newer_defaults_and_refits(farms, new_monitor):
    sql = """SELECT station_id, crop, end_date::text FROM drought.season
             WHERE year = 2005 AND crop IN ('winter_wheat', 'single_rice') ORDER BY 1"""
    with new_monitor(farms, risk_bootstrap_samples=50) as monitor:
        assert len(adopt_defaults(monitor, dry_run=True)) == 2
        assert query(monitor, sql).values.tolist() == [["H", "winter_wheat", "2005-06-10"]]
        assert "(2): H, W. They keep theirs until you run `drought-ops adopt-" in advice(monitor)
        assert [one.station_id for one in adopt_defaults(monitor, ["W"])] == ["W"]
        assert [one.station_id for one in adopt_defaults(monitor)] == ["H"]
        assert query(monitor, sql).values.tolist() == [
            ["H", "winter_wheat", "2005-06-06"],
            ["W", "single_rice", "2005-09-28"],
        ]
        status = read_status(monitor)
        assert (status.newer_defaults, status.stale_fits) == ([], [])
        own = {"winter_wheat": {"provinces": {"河南": {"maturity": "06-01"}}}}
        [stale] = read_status(with_settings(monitor, crops=own)).stale_fits
        assert (stale.station_id, "root_zone" in stale.parts) == ("H", True)


def test_where_rain_cannot_grow_the_crop_irrigation_is_asked_for(farms, new_monitor, capsys):
    sql = """SELECT station_id, null_reason FROM drought.station_status JOIN drought.station
             USING (station_id) WHERE needs_irrigation OR grade IS NULL"""
    [(station_id, reason)] = query(farms, sql).values
    assert (station_id, "irrigation schedule or auto" in reason) == ("O", True)
    assert "cannot grow their crop (1): O." in advice(farms)
    print_explanation(explain(farms, "O"))
    assert f"Reason: {reason}" in capsys.readouterr().out
    days = view(farms, "index_daily", "O")
    assert days[["grade", "season_grade", "rainfed_grade"]].isna().all(axis=None)
    events = query(farms, "SELECT DISTINCT index_name FROM drought.event WHERE station_id = 'O'")
    assert set(events["index_name"]) == {"mci", "spei_3", "m_pdsi_scaled"}
    with new_monitor(farms, risk_bootstrap_samples=50) as monitor:
        update_outlook(monitor)
        sql = """SELECT p_none FROM drought.season_outlook WHERE station_id = 'O'
                 UNION ALL SELECT p_none FROM drought.outlook WHERE station_id = 'O'"""
        assert query(monitor, sql)["p_none"].isna().all()
        load(monitor, [site("O", 41, 107, irrigation_schedule="auto")])
        refit(monitor, ["O"])
        assert read_status(monitor).needing_irrigation == []
        days = view(monitor, "index_daily", "O").dropna(subset="crop")
    assert (days["grade"] == 0).mean() > 0.9


def test_a_stage_date_is_held_to_the_calendar_of_the_stations_province(monitor, tmp_path):
    load(monitor, [site("Y", 25, 103, province="云南"), site("B", province="河北")])
    path = tmp_path / "stages.csv"
    path.write_text(
        "station_id,crop,stage,date\n"
        "Y,winter_wheat,jointing,2018-12-28\nB,winter_wheat,jointing,2018-12-28\n"
        "Y,winter_wheat,maturity,2019-06-10\nB,winter_wheat,maturity,2019-06-10\n"
    )
    ingest(monitor, [path])
    kept = query(monitor, "SELECT station_id, stage, season FROM drought.crop_stage ORDER BY 1")
    assert kept.values.tolist() == [["B", "maturity", 2019], ["Y", "jointing", 2019]]
    refused = query(monitor, "SELECT line, reason FROM drought.rejected_row ORDER BY 1")
    assert refused["line"].tolist() == [3, 4]
    assert refused["reason"][1].endswith("calendar in 云南 (04-06)")
