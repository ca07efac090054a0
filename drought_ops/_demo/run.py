"""The whole chain on the synthetic network, in a home and a database of its own."""

import fcntl
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

from drought_ops._demo import network
from drought_ops._demo.study_inputs import write_study_inputs
from drought_ops._errors import DroughtOpsError
from drought_ops._files import write_atomically
from drought_ops._ops.once import run_daily_dag
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.inputs.regions import load_china
from drought_ops._pipeline.monitor import Monitor, open_monitor
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.publish import publish
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._settings import Settings
from drought_ops._store.db import journal
from drought_ops._store.db.connection import libpq_address
from drought_ops._store.inputs.regions import count_levels
from drought_ops._store.products import demo

_MARKER = "SYNTHETIC.txt"
_NOTICE = (
    "`drought-ops demo` made this folder. All its data is synthetic: generated, never observed.\n"
    "To remove it, stop its database, then delete the folder.\n"
)


@dataclass(frozen=True)
class Demo:
    is_synthetic: bool
    home: Path
    database_url: str
    date: date
    stations: int
    years: int
    stations_by_grade: list[dict[str, object]]
    irrigated_m_pdsi_scaled: float
    rainfed_m_pdsi_scaled: float
    bulletins: dict[str, Path]
    dag_log: Path
    irrigated_grade: float
    rainfed_grade: float


def run_demo(home: Path, language: Literal["zh", "en"], tell: Callable[[str], None]) -> Demo:
    """Build the network, and run its last day through the daily DAG.

    Every step can be repeated, so a second run finishes what a killed one began.
    """
    # Built from these values alone: no variable and no config file of the user's is read.
    settings = Settings(home=home, language=language)
    with _claimed(home), open_monitor(settings) as monitor:
        write_atomically(home / "config.toml", f'language = "{language}"\n'.encode())
        with monitor.db.begin() as conn:
            journal.label_synthetic(conn)
            has_history = (journal.covered_through(conn) or date.min) >= network.EVE
            has_regions = bool(count_levels(conn))
        if not has_history:
            tell(f"Writing and loading {network.YEARS} years of CMA files")
            _load(monitor, network.write_history(home / "generated"))
        if not has_regions:
            tell("Loading China's provinces")
            load_china(monitor, ["province"])
        tell("Computing indices, events and risk (the first run also compiles them)")
        update(monitor, network.EVE)
        detect_events(monitor)
        assess_risk(monitor, only_due=True)
        if not has_history or (home / "generated").exists():
            tell("Loading inputs for the studies")
            _load(monitor, write_study_inputs(monitor, home / "generated"))
            shutil.rmtree(home / "generated")  # The archive has a copy of each file.

        tell(f"Running {network.LAST_DAY} through the Airflow DAG drought_daily")
        network.deliver_last_day(home / "inbox")
        dag_log = run_daily_dag(settings, network.LAST_DAY)
        tell("Writing the weekly bulletin and the season report")
        bulletins = {
            kind: publish(monitor, network.LAST_DAY, kind, ["html"]).paths[0]
            for kind in ("weekly", "daily", "season")
        }
        with monitor.db.begin() as conn:
            return Demo(
                is_synthetic=journal.is_synthetic(conn),
                home=home,
                database_url=libpq_address(monitor.db.url),
                date=network.LAST_DAY,
                stations=network.STATIONS,
                years=network.YEARS,
                stations_by_grade=demo.stations_by_grade(conn),
                bulletins=bulletins,
                dag_log=dag_log,
                **demo.irrigation_effects(conn),
            )


@contextmanager
def _claimed(home: Path) -> Iterator[None]:
    """Refuse a folder that holds anything else, and wait for a demo that is running in it."""
    marker = home / _MARKER
    home.mkdir(parents=True, exist_ok=True)
    if any(home.iterdir()) and not marker.exists():
        raise DroughtOpsError(
            f"{home} was not made by the demo, so it is left alone. "
            "Move it, or set DROUGHT_OPS_HOME to another folder."
        )
    with marker.open("w", encoding="utf-8") as held:
        print(_NOTICE, end="", file=held, flush=True)
        fcntl.flock(held, fcntl.LOCK_EX)
        yield


def _load(monitor: Monitor, paths: Sequence[Path]) -> None:
    if refused := ingest(monitor, paths).refused_files:
        raise DroughtOpsError(f"{refused[0].name} was refused: {refused[0].refusal}")
