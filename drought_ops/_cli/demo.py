"""The commands `demo` and `sample`."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import typer

from drought_ops._cli.common import JsonOption, print_json, print_table
from drought_ops._errors import UsageError

if TYPE_CHECKING:
    from drought_ops._demo.run import Demo

commands = typer.Typer()


@commands.command()
def demo(as_json: JsonOption = False) -> None:
    """Run the whole chain on a synthetic network, in demo/ under the home folder.

    It has a database of its own, and takes nothing from your settings but the language.
    """
    from drought_ops._settings import default_home

    home = default_home().absolute() / "demo"
    _tell(f"Building a synthetic network in {home}. It takes a few minutes")
    from drought_ops._demo.run import run_demo

    made = run_demo(home, _language(), _tell)
    if as_json:
        print_json(made)
    else:
        _summarise(made)


@commands.command()
def sample(as_json: JsonOption = False) -> None:
    """Write small synthetic files to practise on, in sample/ under the home folder.

    It labels the home as synthetic for good, and refuses one that holds your own data.
    """
    from drought_ops._demo.network import write_sample
    from drought_ops._settings import load_settings

    paths = write_sample(load_settings())
    if as_json:
        print_json({"is_synthetic": True, "files": paths})
    else:
        print("SYNTHETIC DATA: generated, never observed. Keep real data in another home.")
        print(*paths, sep="\n")


def _language() -> Literal["zh", "en"]:
    """Return the user's language. A mistake in the settings must not stop the demo."""
    from drought_ops._settings import load_settings

    try:
        return load_settings().language
    except UsageError:
        return "en" if os.environ.get("DROUGHT_OPS_LANGUAGE") == "en" else "zh"


def _tell(step: str) -> None:
    print(f"{step}...", file=sys.stderr)


def _summarise(made: "Demo") -> None:
    print(
        f"\nSYNTHETIC DATA: {made.stations} made-up stations, up to {made.years} years of weather."
    )
    print(f"Stations by drought grade on {made.date}:\n")
    print_table(
        ("Grade", "Rain-fed", "Irrigated", "Of these: paddy", "young gauges"),
        (list(r.values()) for r in made.stations_by_grade),
    )
    print(
        f"\nIrrigated stations on dry land average grade {made.irrigated_grade:.1f}; "
        f"without their water, {made.rainfed_grade:.1f}.\n"
        "Young gauges measure only rain, and borrow their climatology from neighbours.\n"
    )
    print(f"Weekly bulletin: {made.bulletins['weekly']}")
    print(f"Daily brief:     {made.bulletins['daily']}")
    print(f"Season report:   {made.bulletins['season']}")
    program = _in_home(made.home)
    print(f"\nAsk it questions in SQL:\n  psql {shlex.quote(made.database_url)}")
    print("  SELECT station_id, grade, basis, crop, stage FROM drought.station_status;")
    print(f"Try a study (skill, yield, vegetation or scenario):\n  {program} study skill")
    print(f"Its database is still running. To stop it:\n  {program} db stop")
    print(f"Open the web monitor, by the link that this prints:\n  {program} serve")


def _in_home(home: Path) -> str:
    """Return how to call this program on the demo's home, whatever the shell has set."""
    others = sorted(
        k for k in os.environ if k.startswith("DROUGHT_OPS_") and k != "DROUGHT_OPS_HOME"
    )
    script = Path(sys.executable).with_name("drought-ops")
    program = [str(script)] if script.exists() else [sys.executable, "-m", "drought_ops"]
    if (on_path := shutil.which("drought-ops")) and script.exists() and script.samefile(on_path):
        program = ["drought-ops"]
    # An empty variable counts as unset.
    variables = [*(f"{name}=" for name in others), f"DROUGHT_OPS_HOME={shlex.quote(str(home))}"]
    return f"{' '.join(variables)} {shlex.join(program)}"
