"""All that each release offered is still offered. Both sides are read from the code itself."""

import copy
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.release import bureau, surface, tour, web
from tests.release.programs import Program
from tests.release.surface import broken

pytestmark = pytest.mark.slow

_DAG_IDS = ("drought_daily", "drought_weekly", "drought_risk", "drought_maintenance")
_LIST_TASKS = """
from airflow.dag_processing.dagbag import DagBag
print(*(f"{name}.{task}" for name, dag in DagBag().dags.items() for task in dag.task_ids))
"""


@pytest.fixture(scope="module")
def reports(release, today, released, homes):
    """The JSON of every command: the release's, and today's."""
    return [tour.reports(one, homes.new(released.home), release.format) for one in (release, today)]


def keys_of(reports):
    return {key for name, own in reports.items() for key in surface.json_keys(own, name)}


def test_commands_flags_and_choices(release, today):
    offered = release.ask("commands")
    assert "drought-ops ingest --units tenths" in offered
    assert broken(offered, today.ask("commands")) == []


def test_settings_at_every_depth(release, today):
    old, new = (set(surface.settings(one.ask("settings_schema"))) for one in (release, today))
    assert {"config.crops.*.kc_is_stepped", "config.schedules.*[].quotas_mm"} <= old
    # A closed list of keys may open; the test of choices sees that none narrows.
    old = {line for line in old if not line.endswith(" keys")}
    # In format 1 only the shipped crops could be named, and defaults give what they leave out.
    if release.format == 1:
        new = {line for line in new if not line.startswith("config.crops.* req")}
    assert broken(old, new) == []


def test_each_key_of_a_released_crop_or_rule_can_be_given_alone_or_with_the_rest(release, today):
    defaults = release.ask("default_settings")
    configs = [{section: defaults[section]} for section in ("crops", "schedules", "event_rules")]
    configs += [
        {section: {name: {key: value}}}
        for section in ("crops", "event_rules")
        for name, entry in defaults[section].items()
        for key, value in entry.items()
    ]
    assert today.ask("refused_settings", configs) == []
    assert len(today.ask("refused_settings", [{"crops": {"spring_maize": {"other": 1}}}])) == 1


def test_settings_take_the_choices_that_they_took(release, today):
    old, new = (surface.choices(one.ask("settings_schema")) for one in (release, today))
    assert old["config.language"] == {"zh", "en"}
    assert {key: old[key] - new[key] for key in old if old[key] - new.get(key, old[key])} == {}


def test_default_crops_schedules_and_rules_keep_their_names(release, today):
    old, new = (set(surface.json_keys(p.ask("default_settings"), "")) for p in (release, today))
    assert ".schedules.haihe_west" in old
    assert broken(old, new) == []


def test_python_names_and_signatures(release, today):
    offered = release.ask("python_names")
    assert {"spei(scale=)", "PalmerResult.z"} <= set(offered)
    assert broken(offered, today.ask("python_names")) == []


def test_dag_and_task_ids(release, today, tmp_path):
    def tasks(program):
        variables = os.environ | {
            "PYTHONPATH": str(program.root),
            "AIRFLOW_HOME": str(tmp_path),
            "AIRFLOW__CORE__DAGS_FOLDER": str(program.root / "dags"),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        }
        command = [sys.executable, "-P", "-c", _LIST_TASKS]
        return subprocess.check_output(command, env=variables, text=True).splitlines()[-1].split()

    offered = tasks(release)
    assert {task.partition(".")[0] for task in offered} == set(_DAG_IDS)
    assert broken(offered, tasks(today)) == []


def test_view_columns_with_their_places_and_types(released, migrated):
    assert broken(surface.view_columns(released.home), surface.view_columns(migrated)) == []


def test_sql_functions_with_their_arguments_and_results(released, migrated):
    assert broken(surface.sql_functions(released.home), surface.sql_functions(migrated)) == []


def test_the_tour_takes_in_every_command_with_a_json_report(release, reports):
    ending = " --json is a switch"
    with_json = {line.removesuffix(ending) for line in release.ask("commands") if ending in line}
    assert with_json - {f"drought-ops {command}" for command in reports[0]} == set()


def test_json_keys_of_reports_and_bulletins(reports):
    old, new = map(keys_of, reports)
    assert {"verify[].differences[].stored", "weekly facts[].stations[].grade"} <= old
    assert broken(old, new) == [], "\n".join(broken(old, new))


@pytest.mark.formats(first=2)
def test_routes_with_their_parameters_and_fields(release, released, today, migrated, homes):
    offered = release.ask("routes", home=homes.new(released.home))
    assert {"GET /api/status takes layer=outlook", "POST /review takes until"} <= set(offered)
    assert broken(offered, today.ask("routes", home=homes.new(migrated))) == []


@pytest.mark.formats(first=2)
def test_every_page_and_form_answers_and_the_api_keeps_its_keys(release, released, today, homes):
    old, new = (keys_of(web.visit(one, homes.new(released.home))) for one in (release, today))
    assert {
        "/api/status.features[].properties.reviewed_grade",
        "/api/station/SY001.reviews[].reason",
        "/api/region/south.processes[].intensity",
        "/download.root_zone_index",
        "error.error",
    } <= old
    assert broken(old, new) == []


def test_phrases(release, today):
    offered = surface.phrases(release.root / "templates")
    known = "crop.spring_maize" if release.format == 1 else "title.weekly"
    assert ["bulletin", "zh", known] in offered
    asked = [*offered, ["bulletin", "zh", "never.offered"]]
    assert today.ask("unknown_phrases", asked) == ["bulletin/zh.toml never.offered"]


def test_template_files_blocks_and_macros(release, today):
    old, new = (surface.templates(program.root / "templates") for program in (release, today))
    assert broken(old, new) == []


@pytest.mark.usefixtures("reports")
def test_template_variables_and_filters(release, today):
    offered = release.ask("given_to_templates")
    assert {"bulletin/season.html: colours.red", "studies/yield.html: rows"} <= set(offered)
    assert broken(offered, today.ask("given_to_templates")) == []


@pytest.mark.parametrize(
    "copied",
    [
        ("daily.html", "weekly.html", "season.html"),
        ("parts.html", "sections.html", "signer.html", "layout.html", "index.html", "en.toml"),
    ],
    ids=["pages", "parts"],
)
def test_whole_copies_of_released_templates_work_among_todays(
    copied, release, today, migrated, homes
):
    """A bureau may have copied any file to edit it."""
    home = homes.new(migrated)
    shutil.rmtree(home.path / "templates/bulletin")
    (home.path / "templates/bulletin").mkdir()
    for path in (release.root / "templates/bulletin").iterdir():
        if path.name in copied:
            shutil.copy(path, home.path / "templates/bulletin")
    bureau.deliver_next_week(home)
    today.run(home, "run")
    today.run(home, "bulletin", "--kind", "season")
    for kind in tour.KINDS:
        day = bureau.NEXT_WEEK_END if kind == "weekly" else bureau.NEXT_DAY
        (page,) = Path(home.path, "bulletins/2020").glob(f"{kind}-{day}-*.html")
        assert "Synthetic Bureau" in page.read_text("utf-8")


@pytest.mark.formats(last=1)
def test_a_narrowed_schema_would_be_noticed(released, homes):
    home = homes.new(released.home)
    home.sql("""
        ALTER VIEW drought.station RENAME elevation_m TO height_m;
        ALTER FUNCTION drought.return_period_interval RENAME TO other""")
    (column,) = broken(surface.view_columns(released.home), surface.view_columns(home))
    assert "elevation_m" in column
    functions = broken(surface.sql_functions(released.home), surface.sql_functions(home))
    assert {line.partition("(")[0] for line in functions} == {"return_period_interval"}
    assert any("low_years" in line for line in functions)
    assert any("'cwdi_wp'" in line for line in functions)


def test_a_dropped_json_key_would_be_noticed(reports):
    changed = copy.deepcopy(reports[0])
    del changed["daily facts"][0]["summary"]["graded"]
    assert broken(keys_of(reports[0]), keys_of(changed)) == ["daily facts[].summary.graded"]


@pytest.mark.formats(last=1)
def test_changes_to_the_code_would_be_noticed(release, released, homes, tmp_path):
    root = shutil.copytree(release.root, tmp_path / "changed")
    for name, old, new in [
        ("drought_ops/_cli/inputs.py", '"tenths", "physical"', '"physical", "other"'),
        ("drought_ops/_cli/risk.py", "--only-due", "--due"),
        ("drought_ops/_settings/alerts.py", "min_grade: int = Field(default=1,", "g: int = Field("),
        ("drought_ops/science/__init__.py", '"sc_pdsi", ', ""),
        ("drought_ops/_bulletin/documents.py", '"curves":', '"lines":'),
        ("templates/bulletin/weekly.html", "block water", "block rain"),
        ("templates/bulletin/parts.html", "macro caption(title)", "macro caption(title, n)"),
    ]:
        (root / name).write_text((root / name).read_text("utf-8").replace(old, new), "utf-8")
    with closing(Program(root)) as changed:
        programs = (release, changed)
        assert broken(*(one.ask("commands") for one in programs)) == [
            "drought-ops ingest --units tenths",
            "drought-ops risk --only-due is a switch",
        ]
        assert broken(*(surface.settings(one.ask("settings_schema")) for one in programs)) == [
            "config.recipients.* requires g",
            "config.recipients.*.min_grade",
        ]
        assert "sc_pdsi(awc_mm=)" in broken(*(one.ask("python_names") for one in programs))
        changed.run(homes.new(released.home), "bulletin", "--kind", "daily", "--language", "zh")
        gone = broken(*(one.ask("given_to_templates") for one in programs))
        assert [line for line in gone if line.startswith("bulletin/daily")] == [
            "bulletin/daily.html: colours.curves"
        ]
    assert broken(*(surface.templates(one.root / "templates") for one in programs)) == [
        "bulletin/parts.html macro caption requires n",
        "bulletin/weekly.html block water",
    ]
