"""What a study hands back, and the pieces that all four share."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._store.products.studies import StudiedStation
from drought_ops.science._calendar import Years
from drought_ops.science._seasons import crop_days

ALL_YEAR = "all_year"
_STATIONS_AT_ONCE = 100


@dataclass
class Findings:
    """A study's results. `tables` are stored under their names; `summaries` are only shown.

    A note is a phrase's key and its values, with the stations or places that it is true of.
    """

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    summaries: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: dict[tuple[str, tuple[tuple[str, Any], ...]], list[str]] = field(default_factory=dict)

    def add(self, table: str, found: list[dict[str, Any]] | pd.DataFrame) -> None:
        if len(found):
            self.tables[table] = pd.DataFrame(found)

    def note(self, key: str, *places: str, **values: Any) -> None:
        known = self.notes.setdefault((key, tuple(values.items())), [])
        known.extend(place for place in places if place not in known)


def blocks(stations: pd.DataFrame, description: str) -> Iterator[pd.DataFrame]:
    """Yield the stations a block at a time, showing progress."""
    for start in track(range(0, len(stations), _STATIONS_AT_ONCE), description):
        yield stations.iloc[start : start + _STATIONS_AT_ONCE]


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return plain rows, with None for what is missing."""
    plain = table.astype(object).where(table.notna(), None)
    return [{str(name): value for name, value in row.items()} for row in plain.to_dict("records")]


def each_station(stations: pd.DataFrame) -> list[StudiedStation]:
    return [StudiedStation(**row) for row in records(stations)]


def decimals(column: str) -> int:
    """Return how many decimals of a column are worth showing."""
    if column.startswith("gain") or column.endswith(("p_value", "per_decade")):
        return 3
    if column.startswith("coefficient") or column.endswith(("_pct", "_mm", "_months", "_break")):
        return 1
    return 0 if column.endswith(("_kg_ha", "_cm", "year")) else 2


@dataclass(frozen=True)
class CropYear:
    """A cropping's usual year: twelve crop coefficients, and which months each season has."""

    kc: NDArray[np.float64]
    months: dict[str, NDArray[np.bool_]]


def crop_years(settings: Settings, stations: pd.DataFrame) -> dict[str, CropYear]:
    """Return the usual year of each station, by id. Stations that are alike share one object."""
    places = {s.station_id: (s.cropping, s.calendar_province) for s in each_station(stations)}
    years = {place: _crop_year(settings, *place) for place in set(places.values())}
    return {station_id: years[place] for station_id, place in places.items()}


def _crop_year(settings: Settings, cropping: str, province: str | None) -> CropYear:
    """Give each month to the crop that stands on its 15th. Kc is 1 where none stands."""
    years = Years(2001, 2001)
    standing = crop_days(settings, years, [cropping], None, [province])
    days = pd.DatetimeIndex(years.days)
    kc = pd.Series(standing.kc[0]).fillna(1).groupby(days.month).mean().to_numpy()
    code = standing.crop[0][days.day == 15]
    months = {crop: code == place for place, crop in enumerate(settings.crops, 1) if place in code}
    return CropYear(kc, {ALL_YEAR: np.ones(12, bool)} | months)
