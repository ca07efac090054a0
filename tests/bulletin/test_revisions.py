"""Drafts, issues and revisions, and what a failed run leaves behind."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta

import pytest
from sqlalchemy.exc import DBAPIError

from drought_ops._bulletin import drawing
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline.chain import ChainRun
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.publish import issue, publish, weeks_due
from drought_ops._pipeline.products.risk import assess_risk
from tests.bulletins import DAY, facts_of, page_of, select, text_of
from tests.ops.support import STEP

pytestmark = pytest.mark.slow

REGISTER = "SELECT kind, date, number, revision, status FROM drought.bulletin ORDER BY bulletin_id"


def files(monitor):
    found = (monitor.settings.home / "bulletins").glob("*/*")
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in found}


def with_settings(monitor, **changes):
    return replace(monitor, settings=monitor.settings.model_copy(update=changes))


def work_up(monitor, paths):
    assert not ingest(monitor, paths).refused_files
    update(monitor, None)
    detect_events(monitor)


def test_numbers_run_by_year_and_kind(bureau):
    for day, kind in ((DAY, "daily"), (date(2019, 5, 1), "daily"), (DAY, "weekly")):
        publish(bureau, day, kind, ["json"])
    publish(bureau, date(2020, 1, 1), "daily", ["json"])
    assert [row[2] for row in select(bureau, REGISTER)] == [1, 1, 1, 2]


def test_later_data_new_stations_and_a_refit_leave_an_old_bulletin_alone(
    bureau, worked_up, tmp_path
):
    first = [publish(bureau, DAY, kind, ["json", "xlsx"]) for kind in ("daily", "weekly", "season")]
    before = files(bureau)
    days = [DAY + timedelta(days=ahead) for ahead in range(1, 50)]
    later = tmp_path / "later.csv"
    worked_up[1].weather(days[0], days[-1]).to_csv(later, index=False)
    site = tmp_path / "site.csv"
    site.write_text("station_id,lat,lon\nA0001,38.2,115.1\n")
    work_up(bureau, [later, site])
    refitted = with_settings(bureau, risk_model="paper")
    assert assess_risk(refitted).fitted

    for published in first:
        again = publish(bureau, DAY, published.kind, ["json", "xlsx"])
        assert again == replace(published, is_new=False)
    assert files(bureau) == before


def test_a_correction_after_issue_is_a_new_revision_that_says_what_changed(bureau, tmp_path):
    (draft,) = publish(bureau, DAY, "daily", ["html"]).paths
    assert "草稿，未签发" in text_of(draft)
    issued = issue(bureau, " 值班  甲 ", kind="daily")
    assert {path.suffix for path in issued.paths} == {".html", ".pdf", ".docx", ".xlsx", ".json"}
    assert "签发：值班甲" in text_of(issued.paths[0])
    assert not draft.exists()
    frozen = files(bureau)
    assert not publish(with_settings(bureau, bureau_name="Another"), DAY, "daily").is_new
    assert not issue(bureau, "值班 甲", kind="daily").is_new
    with pytest.raises(DroughtOpsError, match="already issued by 值班 甲"):
        issue(bureau, "somebody else", kind="daily")
    with pytest.raises(DBAPIError, match="an issued bulletin never changes"):
        select(bureau, "UPDATE drought_store.bulletin SET number = 2 RETURNING 1")

    was = facts_of(bureau, kind="daily")
    driest = was["summary"]["worst_first"][0]
    storm = tmp_path / "storm.csv"
    storm.write_text(
        f"station_id,date,precip_mm\n{driest},2020-08-06,280.5\n{driest},2020-08-08,190.5\n"
    )
    work_up(bureau, [storm])
    page, data = publish(bureau, DAY, "daily").paths

    now = json.loads(data.read_bytes())
    (change,) = [each for each in now["changes"]["grades"] if each["of"] == "grade"]
    assert (change["station_id"], change["was"]) == (driest, was["summary"]["worst_grade"])
    assert change["now"] < change["was"]
    assert "订正说明：本版取代已签发的第1版" in text_of(page)
    assert f"{change['name']}站由" in text_of(page)
    assert select(bureau, REGISTER) == [
        ("daily", DAY, 1, 1, "issued"),
        ("daily", DAY, 1, 2, "draft"),
    ]
    assert frozen.items() <= files(bureau).items()
    with pytest.raises(DroughtOpsError, match=r"latest revision .* is 2, not 1"):
        issue(bureau, "值班 甲", kind="daily", revision=1)

    folder = bureau.settings.home / "bulletins"
    links = page_of(folder / "index.html").xpath("//td/a/@href")
    assert {folder / link for link in links} == set(folder.glob("*/*"))
    stored = select(bureau, "SELECT unnest(paths) FROM drought.bulletin")
    assert {path for (path,) in stored} == {f"bulletins/{link}" for link in links}


def test_a_correction_is_worked_up_before_it_is_reported(bureau, tmp_path):
    publish(bureau, DAY, "daily")
    driest = facts_of(bureau, kind="daily")["summary"]["worst_first"][0]
    storm = tmp_path / "storm.csv"
    storm.write_text(f"station_id,date,precip_mm\n{driest},2020-08-06,280.5\n")
    ingest(bureau, [storm])
    assert publish(bureau, DAY, "daily").revision == 2
    work_up(bureau, [])
    assert not publish(bureau, DAY, "daily").is_new


def test_a_reason_makes_one_revision(bureau):
    publish(bureau, DAY, "daily", ["json"])
    for _ in range(2):
        assert facts_of(bureau, kind="daily", reason="wrong logo")["revision"] == 2
    assert [row[-1] for row in select(bureau, REGISTER)] == ["superseded", "draft"]


def test_nobody_is_named_and_nothing_is_issued_unasked(bureau):
    with pytest.raises(DroughtOpsError, match="There is no weekly bulletin"):
        issue(bureau, "a name")
    assert facts_of(bureau)["issued_by"] is None
    with pytest.raises(UsageError, match="name of the person"):
        issue(bureau, "  ")
    with pytest.raises(DroughtOpsError, match="no document to read"):
        issue(bureau, "a name")


def test_a_new_letterhead_redraws_a_draft_and_keeps_a_forecaster_s_edits(bureau):
    page, word = publish(bureau, DAY, "daily", ["html", "docx"]).paths
    word.write_bytes(b"an afternoon's work")
    again = publish(with_settings(bureau, bureau_name="某省气象台"), DAY, "daily", ["html"])
    assert (again.revision, again.paths) == (1, [page])
    assert "某省气象台" in text_of(page)
    assert "某省气象台" in text_of(word)
    assert [path.read_bytes() for path in word.parent.glob("*.edited-*")] == [
        b"an afternoon's work"
    ]


def test_the_weekly_bulletin_is_due_once_a_week(copy_of):
    with copy_of(bulletin_formats=["json"]) as monitor:
        days = [date(2020, 7, 30), date(2020, 7, 30), date(2020, 8, 3), date(2020, 8, 4)]
        due = []
        for day in [*days, date(2020, 7, 28)]:
            steps = (STEP["bulletin"], STEP["finished_week"])
            published = [made for step in steps for made in step.do(ChainRun(monitor, day))]
            due.append([made.kind for made in published if made.is_new])
        weeklies = [row[1] for row in select(monitor, REGISTER) if row[0] == "weekly"]
    assert due == [["daily", "weekly"], [], ["daily"], ["daily", "weekly"], ["daily"]]
    assert weeklies == [date(2020, 7, 28), date(2020, 8, 4)]  # Days 210 and 217 of the year.


def test_at_most_eight_missed_weeks_are_due_and_a_past_day_ignores_later_bulletins(copy_of):
    with copy_of(bulletin_formats=["json"]) as monitor:
        weeks = [DAY - timedelta(weeks=back) for back in range(12)]
        assert weeks_due(monitor) == [DAY]
        publish(monitor, weeks[8], "weekly")
        assert weeks_due(monitor) == sorted(weeks[:8])
        publish(monitor, weeks[1], "weekly")
        assert weeks_due(monitor) == [DAY]
        assert weeks_due(monitor, weeks[6] + timedelta(3)) == [weeks[7], weeks[6]]
        assert weeks_due(monitor, weeks[8] + timedelta(3)) == []
        assert weeks_due(monitor, weeks[11] + timedelta(6)) == [weeks[11]]


def test_a_week_whose_files_failed_stays_due(bureau, monkeypatch):
    earlier = DAY - timedelta(7)
    settings = bureau.settings.model_copy(update={"bulletin_formats": ["json", "pdf"]})
    with monkeypatch.context() as broken:
        broken.setattr(drawing, "chinese_font", lambda: None)
        with pytest.raises(DroughtOpsError, match="fonts-noto-cjk"):
            publish(replace(bureau, settings=settings), earlier, "weekly")
    assert weeks_due(replace(bureau, settings=settings)) == [earlier, DAY]
    written = settings.model_copy(update={"bulletin_formats": ["json"]})
    assert weeks_due(replace(bureau, settings=written)) == [DAY]


def test_runs_at_once_make_one_bulletin_each(bureau):
    days = [DAY, DAY, DAY - timedelta(days=1), DAY]
    with ThreadPoolExecutor(4) as pool:
        made = list(pool.map(lambda day: publish(bureau, day, "daily", ["json"]), days))
    assert sum(published.is_new for published in made) == len(files(bureau)) == 2
    assert sorted(row[2:4] for row in select(bureau, REGISTER)) == [(1, 1), (2, 1)]


def test_an_unwritable_folder_takes_no_number(bureau):
    folder = bureau.settings.home / "bulletins"
    folder.write_text("in the way, even for root")
    with pytest.raises(DroughtOpsError, match="Cannot write bulletins in"):
        publish(bureau, DAY, "daily")
    assert select(bureau, REGISTER) == []
    folder.unlink()
    assert publish(bureau, DAY, "daily", ["json"]).number == 1


def test_a_run_killed_while_it_writes_is_finished_by_the_next(bureau, cli):
    dying = (
        "import os, signal, sys; from drought_ops._cli import main; "
        "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL); main()"
    )
    arguments = ["bulletin", "--kind", "daily", "--format", "json,xlsx", "--date", str(DAY)]
    variables = {
        "DROUGHT_OPS_HOME": str(bureau.settings.home),
        "DROUGHT_OPS_DATABASE_URL": bureau.settings.database_url.get_secret_value(),
        "DROUGHT_OPS_BASELINE": "1999-2019",
    }
    killed = subprocess.run([sys.executable, "-c", dying, *arguments], env=os.environ | variables)
    assert killed.returncode == -signal.SIGKILL
    assert [name[:8] for name in files(bureau)] == [".partial"]

    finished = cli(bureau, *arguments)
    folder = bureau.settings.home / "bulletins/2020"
    names = ["daily-2020-08-11-r1-draft.json", "daily-2020-08-11-r1-draft.zh.xlsx"]
    assert (finished.returncode, finished.stderr) == (0, "")
    assert finished.stdout.splitlines() == [str(folder / name) for name in names]
    assert sorted(files(bureau)) == names
    assert select(bureau, REGISTER) == [("daily", DAY, 1, 1, "draft")]
