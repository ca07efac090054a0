"""Every command that reports in JSON, run in the same way by either version."""

import json
from pathlib import Path

from tests.release import bureau
from tests.release.programs import Home

KINDS = ("daily", "weekly", "season")
# The demo takes minutes, and fetch needs a service: the fields of their reports stand in.
BY_FIELDS = {"demo": "Demo", "fetch": "Fetched"}


def reports(program, home, stored_format):
    """Return a list of reports for each command of that format's release. The home is used up."""
    found = {}

    def report(command, *arguments, on=home, **options):
        made = program.report(on, *command.split(), *arguments, **options)
        found.setdefault(command, []).append(made)
        return made

    for command, name in BY_FIELDS.items():
        found[command] = [dict.fromkeys(program.ask("fields_of", name))]

    report("db backup", home.path / "backup.zip")
    report("update")  # After an upgrade, this one computes every station again.
    bureau.deliver_next_week(home)
    report("inbox")
    # Another baseline makes the fits stale, and the reports then list them.
    stale = {"baseline": "1999-2019"}
    report("status", status=1, **stale)
    report("update")
    report("events")
    report("run", **stale)
    for command in ("outlook", "alerts", "regions update", "regions list"):
        report(command)
    report("risk", "--only-due")
    for station in range(bureau.station_count(stored_format)):
        report("explain", f"SY00{station + 1}")
    report("export", "station_status", home.path / "status.csv")
    for kind in KINDS:
        (path,) = report("bulletin", "--kind", kind, "--format", "json")["paths"]
        found[f"{kind} facts"] = [json.loads(Path(path).read_text("utf-8"))]
    program.run(home, "bulletin", "--kind", "season", "--format", "html")
    report("issue", "--kind", "daily", "--by", "Synthetic Signer")
    for study in ("skill", "yield", "vegetation"):
        report(f"study {study}")
    report("study scenario", "--period", "2041-2060")

    if stored_format >= 2:
        _tour_format_2(program, home, report)

    wrong = "station_id,date,precip_mm\nSY001,2020-08-10,80.5\nSY001,2020-08-32,1.5\n"
    report("ingest", home.write("given/wrong.csv", wrong))
    report("verify", "--station", "SY001", status=1)
    report("withdraw", "wrong.csv")
    report("calibrate", "--station", "SY004")
    shapes = home.write("given/more.geojson", bureau.boxes(middle=(39, 40)))
    report("regions load", shapes, "--level", "basin")
    report("regions cropland", shapes)
    report("regions china", "--level", "province", "--province", "北京")
    report("db restore", home.path / "backup.zip", "--overwrite")
    return found


def _tour_format_2(program, home, report):
    report("review", "SY003", "--grade", "2", "--reason", "Leaves curl", "--by", bureau.REVIEWER)
    report("user list")
    report("db compress-archive")
    # Under other settings, these two have something to list.
    report("adopt-defaults", "--dry-run", province_croppings='{"河北": "cotton"}')
    report("reread", "correction.csv", column_names='{"RR": "sunshine_h"}')
    private = {"database_url": ""}
    empty = Home(home.path / "practice", home.url)
    try:
        report("sample", on=empty, **private)
    finally:
        program.run(empty, "db", "stop", **private)
