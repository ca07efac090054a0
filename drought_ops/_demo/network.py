"""The demo's stations, years and drought."""

import os
from datetime import date, timedelta
from pathlib import Path

from drought_ops._demo import files
from drought_ops._demo.stations import place_stations
from drought_ops._demo.weather import DrySpell, Generator

STATIONS = 60
FIRST_DAY = date(1991, 1, 1)
LAST_DAY = date(2025, 8, 12)  # It ends a week, and maize is in its water-critical stage.
EVE = LAST_DAY - timedelta(days=1)
YEARS = LAST_DAY.year - FIRST_DAY.year + 1

_SEED = 4
_SOIL_FROM = date(2019, 1, 1)
_DROUGHT = (
    DrySpell(43.0, 122.0, 380, date(2025, 5, 25), LAST_DAY, 0.55),  # Western Liaoning and Jilin
    DrySpell(38.5, 115.8, 300, date(2025, 6, 1), LAST_DAY, 0.5),  # The Haihe plain
)


def generator() -> Generator:
    return Generator(place_stations(STATIONS), _SEED, _DROUGHT)


def write_history(folder: Path) -> list[Path]:
    """Write everything up to the eve of the last day, and return it in the order of loading."""
    made = generator()
    # As in life, only some stations measure their soil.
    sampled = made.stations["station_id"][::3]
    files.write_native(made.stations, made.years(FIRST_DAY, EVE), folder / "weather")
    return [
        files.write_sites(made.stations, folder / "synthetic_sites.csv"),
        folder / "weather",
        files.write_soil(made, _SOIL_FROM, EVE, folder / "synthetic_soil.csv", sampled),
    ]


def deliver_last_day(inbox: Path) -> None:
    made = generator()
    for path in files.write_native(made.stations, made.years(LAST_DAY, LAST_DAY), inbox):
        os.utime(path, (0, 0))  # The inbox leaves a file alone while it may still be growing.
