"""What each release stored comes through an upgrade whole, and the chain carries on."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.release import bureau, stored, web
from tests.release.programs import Home

pytestmark = pytest.mark.slow

_EVENTS = "SELECT event_id, station_id, index_name, start_date FROM drought.event"
_ENDED = """SELECT event_id, end_date, duration_days, severity, grade
            FROM drought.event WHERE status = 'ended'"""
_ISSUED = """SELECT kind, date, number, revision, issued_by
             FROM drought.bulletin WHERE status = 'issued'"""
_INDICES = """SELECT station_id, date, et0_mm, kc, cwdi_wp, mci FROM drought.index_daily"""
_GRADES = "SELECT station_id, date, grade, basis FROM drought.index_daily"
_SEASON_GRADES = "SELECT station_id, season_grade FROM drought.station_status"
# The default Ka of the north was corrected. The bureau's config gives Hebei its own.
_NEW_KA = "SY004"

# What is yet to be computed, what it resumes from, and caches. A migration may recast or drop
# these: the tests of the first update and the first run show that the work carries on.
_BOOKKEEPING = """
    pending progress event_progress risk_pending region_progress patch_progress grid_progress
    unscreened checkpoint checkpoint_layout day_state outlook_weather baseline_weather
    declaration"""


def _where(condition, column):
    return f"CASE WHEN {condition} THEN {column} END"


# The columns whose values were corrected after format 2, each with the part that must stay.
_CORRECTED = {
    # A season with a day of unknown irrigation has no sum, as it has no deficit.
    "season.irrigation_mm": "round((irrigation_mm + 0 * deficit_pct)::numeric, 3)",
    # Rounding left amounts such as 8.9e-16.
    "index_daily.irrigation_mm": "round(irrigation_mm::numeric, 3)",
    "index_daily.season_deficit_pct": "round(season_deficit_pct::numeric, 6)",
    "season.deficit_pct": "round(deficit_pct::numeric, 6)",
    # Frozen days showed a marker of 4.
    "index_daily.graded_index": _where("basis <> 'dormant' OR graded_index < 0", "graded_index"),
    # The regions' means took it in, and so did the processes that reach into frost.
    "region_daily.root_zone": _where("extract(month FROM date) BETWEEN 5 AND 9", "root_zone"),
    "regional_event.intensity": _where("index_name = 'mci'", "intensity"),
    "regional_event.return_period_years": _where("index_name = 'mci'", "return_period_years"),
    # The cache of weather holds ET0 to a thousandth of a mm.
    "outlook.rain_needed_mm": "round(rain_needed_mm::numeric, 1)",
    # Pressure from the height is no estimate. These are columns of several views.
    "is_estimated": "NULL",
    "is_grade_estimated": "NULL",
    "rests_on_estimates": "NULL",
}


@dataclass(frozen=True)
class Snapshot:
    columns: dict
    rows: dict

    def rows_in(self, home):
        return stored.rows(home, self.columns)


@dataclass(frozen=True)
class CarriedOn:
    home: Home
    ran: dict


@pytest.fixture(scope="module")
def tables(released):
    """A province's default cropping is the product's own. The view `station` shows what is kept."""
    columns = stored.columns(released.home, "drought_store", "rp")
    columns["drought_store.province"].remove("cropping")
    columns["drought_store.risk_attempt"].remove("recipe")  # Bookkeeping too.
    for name in _BOOKKEEPING.split():
        columns.pop(f"drought_store.{name}", None)
    return Snapshot(columns, stored.rows(released.home, columns))


@pytest.fixture(scope="module")
def views(release, released):
    """The views' rows, as far as no correction touches them."""
    kept = dict(_CORRECTED)
    if release.format == 1:
        # It also speaks of the new columns, which are null until the first run.
        new = "(^|; )(root_zone_index|season_grade): [^;]*"
        old = f"nullif(ltrim(regexp_replace(null_reason, '{new}', '', 'g'), '; '), '')"
        kept["index_daily.null_reason"] = old
    columns = {
        view: [kept.get(f"{view.split('.')[-1]}.{name}", kept.get(name, name)) for name in names]
        for view, names in stored.columns(released.home, "drought", "v").items()
    }
    for view in [view for view in columns if view.endswith("regional_event_history")]:
        columns[f"{view} WHERE index_name = 'mci'"] = columns.pop(view)
    return Snapshot(columns, stored.rows(released.home, columns))


@pytest.fixture(scope="module", params=["in place", "from the backup"])
def upgraded(request, released, migrated, today, homes):
    if request.param == "in place":
        return migrated
    home = homes.new()
    today.run(home, "db", "restore", released.backup)
    return home


@pytest.fixture(scope="module")
def carried_on(upgraded, today, homes):
    """A copy of the upgraded home, after a new week of weather and the first `run`."""
    home = homes.new(upgraded)
    bureau.deliver_next_week(home)
    return CarriedOn(home, today.report(home, "run"))


def without_the_backups_own_run(rows):
    """A backup cannot hold the record of its own end."""
    return {
        name: type(own)({row: n for row, n in own.items() if "backup," not in row})
        if name.endswith(".step_run")
        else own
        for name, own in rows.items()
    }


def test_the_released_home_holds_something_of_every_kind(release, released):
    needed = """
        input_file rejected_row station weather weather_history soil crop_stage_claim
        irrigation_claim irrigation_total_claim region region_weight region_day calibration
        checkpoint index_daily index_weekly index_monthly palmer_monthly event event_change
        risk_model risk_bootstrap outlook bulletin bulletin_part bulletin_file crop_yield ndvi"""
    if release.format >= 2:
        needed += """
            review reviewed_day web_user forecast station_outlook season_outlook irrigation_advice
            loan probe day_state flash_drought regional_event patch_day"""
        assert {Path(name).suffix for name in stored.files(released.home)} >= {".zst"}
    sql = released.home.sql
    assert [name for name in needed.split() if not sql(f"TABLE drought_store.{name} LIMIT 1")] == []
    folders = {name.split("/")[0] for name in stored.files(released.home)}
    assert folders == {"config.toml", "archive", "bulletins", "rejected", "templates"}
    indices = sql("SELECT DISTINCT index_name FROM drought.event")
    assert len(indices) == (4 if release.format == 1 else 5)
    assert len(released.home.sql(_ISSUED)) == 1


def test_every_row_of_every_table_comes_through(tables, upgraded):
    before, after = map(without_the_backups_own_run, (tables.rows, tables.rows_in(upgraded)))
    assert stored.lost(before, after) == {}
    assert set(stored.lost(after, before)) <= {"drought_store.migration"}


def test_every_view_shows_what_it_showed(views, upgraded):
    before, after = map(without_the_backups_own_run, (views.rows, views.rows_in(upgraded)))
    assert stored.lost(before, after) == {}


def test_every_file_comes_through(released, upgraded):
    assert stored.files(upgraded) == stored.files(released.home)


def test_an_analysts_own_views_stay_and_answer_as_before(released, migrated):
    """In place only: a backup holds our two schemas, and no other."""
    assert stored.columns(migrated, "analyst", "v") == stored.columns(released.home, "analyst", "v")
    for view in ("on_the_day", "rarity"):
        query = f"SELECT * FROM analyst.{view} ORDER BY 1"
        assert migrated.sql(query) == released.home.sql(query) != []


def test_verify_finds_no_difference(release, released, upgraded, today, homes):
    found = today.report(homes.new(upgraded), "verify")
    assert found["differences"] == []
    assert found["stations"] == released.stations
    if release.format == 1:
        assert len(found["awaiting_update"]) == released.stations  # To be regraded.


def test_one_changed_value_would_be_noticed(released, tables, migrated, today, homes):
    home = homes.new(migrated)
    home.sql(f"UPDATE drought_store.index_daily SET et0_mm = 99 WHERE date = '{bureau.LAST_DAY}'")
    lost = stored.lost(tables.rows, tables.rows_in(home))
    assert {name: count for name, (count, _) in lost.items()} == {
        "drought_store.index_daily": released.stations
    }
    found = today.report(home, "verify", "--station", "SY001", status=1)
    assert {(one["station_id"], one["column"]) for one in found["differences"]} == {
        ("SY001", "et0_mm")
    }


def test_the_first_run_covers_the_new_days_with_the_old_fits(released, carried_on):
    assert (carried_on.ran["failures"], carried_on.ran["stale_fits"]) == ([], [])
    graded = "SELECT date, count(grade) FROM drought.station_status GROUP BY date"
    assert carried_on.home.sql(graded) == [(bureau.NEXT_DAY, released.stations)]


def test_days_computed_from_old_checkpoints_equal_a_rebuild(released, carried_on, today):
    found = today.report(carried_on.home, "verify")
    assert (found["stations"], found["differences"]) == (released.stations, [])
    assert found["awaiting_update"] == []


def test_past_indices_stay_but_for_the_corrected_ka(release, released, carried_on):
    query = _INDICES
    if release.format == 1:
        query = query.replace("mci", f"CASE WHEN station_id <> '{_NEW_KA}' THEN mci END")
    assert set(released.home.sql(query)) < set(carried_on.home.sql(query))


def test_events_keep_their_ids(release, released, carried_on):
    unrevised = (
        f"(station_id, index_name) <> ('{_NEW_KA}', 'mci')" if release.format == 1 else "true"
    )
    for query in (f"{_EVENTS} WHERE {unrevised}", f"{_ENDED} AND {unrevised}"):
        assert set(released.home.sql(query)) - set(carried_on.home.sql(query)) == set()
    ids = "SELECT event_id, station_id, index_name FROM drought.event_history"
    assert set(released.home.sql(ids)) <= set(carried_on.home.sql(ids))


@pytest.mark.formats(last=1)
def test_the_first_run_regrades_the_past_and_alerts_only_of_the_new_week(released, carried_on):
    home = carried_on.home
    assert carried_on.ran["indices"]["regraded"] == released.stations
    assert home.sql("SELECT DISTINCT grade_method FROM drought.index_daily") == [("root_zone",)]
    found = "SELECT count(*) FROM drought.event WHERE index_name = 'root_zone'"
    assert home.sql(found)[0][0] > 10 * released.stations
    alerts = "SELECT alert_id, data_date, kind FROM drought.alert WHERE event_id IS NOT NULL"
    new = set(home.sql(alerts)) - set(released.home.sql(alerts))
    assert [alert for alert in new if alert[1] <= bureau.LAST_DAY or "withdrawal" in alert] == []
    assert len(new) <= 5 * released.stations


@pytest.mark.formats(last=1)
def test_the_old_method_and_defaults_give_the_released_grades(released, migrated, today, homes):
    home, factors = homes.new(migrated), "rsm_seedling_factor = 0.9\nrsm_critical_factor = 1.1\n"
    config = bureau.CONFIG.replace("[mci_ka]\n", f'[mci_ka]\n"北京" = {[1.0] * 12}\n')
    home.write("config.toml", f'grade_method = "m_pdsi"\n{factors}{config}')
    said = today.run(home, "update")
    assert f"fits the root-zone balance at {released.stations} station(s)" in said
    assert "Upgrade" not in today.run(home, "update")
    today.run(home, "events")
    for query in (_GRADES, _SEASON_GRADES, _INDICES, _EVENTS, _ENDED):
        assert sorted(set(released.home.sql(query)) - set(home.sql(query)))[:5] == []
    assert {basis for *_, basis in home.sql(_GRADES)} >= {"rsm", "m_pdsi_scaled", "mci"}
    assert home.sql("SELECT * FROM drought.alert") == released.home.sql(
        "SELECT * FROM drought.alert"
    )


def test_the_new_bulletin_uses_the_overrides_and_the_next_number(released, carried_on):
    (weekly,) = (one for one in carried_on.ran["bulletins"] if one["kind"] == "weekly")
    text = {Path(path).suffix: Path(path).read_text("utf-8") for path in weekly["paths"]}
    own = [words.format(stations=released.stations) for words in bureau.OWN_WORDS]
    assert [words for words in own if words.lower() not in text[".html"].lower()] == []
    facts = json.loads(text[".json"])
    assert (facts["date"], facts["number"]) == (str(bureau.NEXT_WEEK_END), 2)


def test_the_issued_bulletin_stays_as_it_was(released, carried_on):
    def issued(home):
        files = stored.files(home).items()
        return {
            name: digest for name, digest in files if "/weekly-" in name and "draft" not in name
        }

    assert len(issued(released.home)) == 5
    assert issued(carried_on.home) == issued(released.home)
    assert carried_on.home.sql(_ISSUED) == released.home.sql(_ISSUED)


def test_the_issued_bulletin_can_still_be_drawn_from_its_frozen_facts(
    release, migrated, today, homes
):
    """`bulletin` would regrade first, and rightly draft a correction."""
    home = homes.new(migrated)
    issued = today.report(home, "issue", "--by", "Synthetic Signer", "--language", "zh")
    (path,) = (one for one in issued["paths"] if one.endswith(".zh.html"))
    revision = 1 if release.format == 1 else 2  # The signer's words made the second.
    assert Path(path).name == f"weekly-{bureau.LAST_DAY}-r{revision}.zh.html"
    page = Path(path).read_text("utf-8")
    assert "Synthetic Signer" in page
    assert "自己的话" in page
    if release.format >= 2:
        said = [*bureau.SIGNERS_WORDS.values(), "Canals ran all week"]
        assert [words for words in said if words not in page] == []


@pytest.mark.formats(first=2)
def test_the_first_update_leaves_every_view_as_it_was(released, views, migrated, today, homes):
    home = homes.new(migrated)
    for step in ("update", "events", "outlook"):
        today.run(home, step)
    before, after = views.rows, views.rows_in(home)
    gone, new = stored.lost(before, after), stored.lost(after, before)
    changed = {view: views.columns[view] for view in gone | new if not view.endswith("step_run")}
    assert not changed, f"{stored.changed_columns(released.home, home, changed)}\n{gone}\n{new}"


@pytest.mark.formats(first=2)
def test_a_nightly_backup_restores_whole(release, released, tables, today, homes, tmp_path):
    nightly = release.ask("nightly_backup", home=homes.new(released.home), backup_dir=tmp_path)
    home = homes.new()
    today.run(home, "db", "restore", nightly)
    before, after = map(without_the_backups_own_run, (tables.rows, tables.rows_in(home)))
    assert stored.lost(before, after) == {}
    assert stored.files(home) == stored.files(released.home)


@pytest.mark.formats(first=2)
def test_the_compressed_archive_can_be_read_again(migrated, today, homes):
    found = today.report(homes.new(migrated), "reread", "correction.csv", "later_weather.csv")
    assert (found["files_read"], found["differences"]) == (2, [])


@pytest.mark.formats(first=2)
def test_logins_keep_their_passwords_and_roles(upgraded, today, homes):
    with web.browser(today, homes.new(upgraded)) as client:
        assert web.sign_in(client, bureau.REVIEWER, "another password").status_code == 401
        for name, status in ((bureau.READER, 403), (bureau.REVIEWER, 200)):
            assert web.sign_in(client, name).status_code == 200
            form = {"station_id": "SY002", "grade": "4", "reason": "Wells are dry"}
            assert web.submit(client, "/", "/review", **form).status_code == status


@pytest.mark.formats(first=2)
def test_a_review_holds_until_its_last_day(carried_on):
    """That of SY001 runs into September. That of the region ended before the new week did."""
    query = "SELECT station_id, reviewed_grade FROM drought.station_status"
    assert carried_on.home.sql(f"{query} WHERE reviewed_grade IS NOT NULL") == [("SY001", 1)]


@pytest.mark.formats(first=2)
def test_the_first_run_alerts_of_nothing_in_the_past(released, carried_on):
    alerts = "SELECT alert_id, data_date, kind FROM drought.alert WHERE event_id IS NOT NULL"
    new = set(carried_on.home.sql(alerts)) - set(released.home.sql(alerts))
    assert [alert for alert in new if alert[1] <= bureau.LAST_DAY or "withdrawal" in alert] == []
