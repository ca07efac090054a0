"""The shapes that readers produce and the store takes."""

from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

NO_VALUE = -32768

TRACE = 1
SNOW, MIXED, DEW = 2, 4, 6
_PRECIP_NOTES = 7
_FIRST_SUSPECT_BIT = 8
_RADIATION_SUSPECT = 128  # In its turn it would be the sign bit.

# A weather value gives way only to one of the same rank or higher.
GHCN_RANK, HOURLY_RANK, DAILY_RANK = 0, 1, 2


class Element(NamedTuple):
    label: str
    quantity: str
    lowest: float
    highest: float


# In the order of the columns of the weather table, which flags and source sets rely on.
ELEMENTS = {
    "precip": Element("precip_mm", "precip", 0, 1900),
    "tmax": Element("tmax_c", "temperature", -80, 60),
    "tmin": Element("tmin_c", "temperature", -90, 45),
    "tmean": Element("tmean_c", "temperature", -85, 50),
    "rh": Element("rh_pct", "humidity", 0, 100),
    "vapour": Element("vapour_hpa", "vapour", 0, 70),
    "wind": Element("wind_ms", "wind", 0, 60),
    "sunshine": Element("sunshine_h", "sunshine", 0, 24),
    "pressure": Element("pressure_hpa", "pressure", 400, 1100),
    "precip_night": Element("precip_night_mm", "precip", 0, 1900),
    "precip_day": Element("precip_day_mm", "precip", 0, 1900),
    "pressure_max": Element("pressure_max_hpa", "pressure", 400, 1100),
    "pressure_min": Element("pressure_min_hpa", "pressure", 400, 1100),
    "rh_min": Element("rh_min_pct", "humidity", 0, 100),
    "wind_max": Element("wind_max_ms", "wind", 0, 90),
    "wind_max_direction": Element("wind_max_direction", "direction", 1, 17),
    "gust": Element("gust_ms", "wind", 0, 99.9),
    "gust_direction": Element("gust_direction", "direction", 1, 17),
    "pan_small": Element("pan_small_mm", "pan", 0, 99.9),
    "pan_large": Element("pan_large_mm", "pan", 0, 99.9),
    "ground_mean": Element("ground_mean_c", "ground", -90, 70),
    "ground_max": Element("ground_max_c", "ground", -90, 95),
    "ground_min": Element("ground_min_c", "ground", -90, 60),
    "radiation": Element("radiation_mj_m2", "radiation", 0, 50),
}
ELEMENT_NUMBER = {name: number for number, name in enumerate(ELEMENTS)}
ELEMENT_OF_LABEL = {element.label: name for name, element in ELEMENTS.items()}
HOURLY_ELEMENTS = ("precip", "tmax", "tmin", "tmean", "rh", "vapour", "wind", "pressure")

# A forecast's elements, with their limits. Its wind is at 10 m.
FORECAST_ELEMENTS = {
    ELEMENTS[name].label: ELEMENTS[name][2:]
    for name in ("precip", "tmax", "tmin", "rh", "wind", "sunshine")
} | {"solar_mj": (0, 50)}
LONGEST_FORECAST_DAYS = 46


def suspect_bit(element: str) -> int:
    if element == "radiation":
        return _RADIATION_SUSPECT
    return 1 << (_FIRST_SUSPECT_BIT + ELEMENT_NUMBER[element])


def flag_bits(element: str) -> int:
    """Return the bits of a row's flags that travel with one element's value."""
    return suspect_bit(element) | (_PRECIP_NOTES if element == "precip" else 0)


def from_tenths(tenths: NDArray[Any]) -> NDArray[np.float64]:
    """Return stored values in their unit, NaN where missing."""
    return np.where(tenths == NO_VALUE, np.nan, tenths / 10)


class Positions(NamedTuple):
    """Where stations stood, with a row for each stay. Gridded weather gives no dates."""

    station: NDArray[np.intp]
    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    elevation_m: NDArray[np.float64]
    first_date: NDArray[np.datetime64] | None = None
    last_date: NDArray[np.datetime64] | None = None

    def take(self, chosen: NDArray[Any]) -> "Positions":
        return Positions._make(None if column is None else column[chosen] for column in self)


@dataclass(frozen=True)
class WeatherRows:
    """Station-days in tenths. `station` points into `station_ids`, and so does `positions`.

    An element's suspect bit without a value says that the source flags the value as wrong.
    """

    station_ids: list[str]
    station: NDArray[np.intp]
    date: NDArray[np.datetime64]
    line: NDArray[np.int64]
    values: dict[str, NDArray[np.int16]]
    flags: NDArray[np.int32]
    hour: NDArray[np.int16] | None = None  # 0 to 23 within the day, for hourly rows.
    positions: Positions | None = None
    grid_source: str | None = None  # None for a gauge.

    @classmethod
    def blank(
        cls,
        station_ids: list[str],
        station: NDArray[np.intp],
        date: NDArray[np.datetime64],
        line: NDArray[np.int64],
        **optional: Any,
    ) -> Self:
        """Return rows that have no element yet."""
        return cls(station_ids, station, date, line, {}, np.zeros(len(date), np.int32), **optional)

    def __len__(self) -> int:
        return len(self.date)

    def flagged_wrong(self, element: str) -> NDArray[np.bool_]:
        is_flagged = self.flags & suspect_bit(element) != 0
        return np.asarray(is_flagged & (self.values[element] == NO_VALUE))

    def time_keys(self) -> NDArray[np.int64]:
        """Return a number for each row, which sorts by station and time."""
        keys: NDArray[Any] = (self.station.astype(np.int64) << 32) + self.date.view(np.int64) * 24
        return keys if self.hour is None else keys + self.hour

    def drop(self, element: str, at: Any) -> None:
        """Take an element's values out of some rows, with their flags."""
        self.values[element][at] = NO_VALUE
        self.flags[at] &= ~flag_bits(element)

    def take(self, chosen: NDArray[Any]) -> Self:
        return replace(
            self,
            station=self.station[chosen],
            date=self.date[chosen],
            line=self.line[chosen],
            values={name: column[chosen] for name, column in self.values.items()},
            flags=self.flags[chosen],
            hour=None if self.hour is None else self.hour[chosen],
        )

    def of_stations(self, is_kept: NDArray[np.bool_]) -> Self:
        """Return the rows and positions of some stations, given a truth value for each id."""
        ids = [name for name, kept in zip(self.station_ids, is_kept, strict=True) if kept]
        rows, place = self.take(is_kept[self.station]), np.cumsum(is_kept) - 1
        if positions := self.positions:
            positions = positions.take(is_kept[positions.station])
            positions = positions._replace(station=place[positions.station])
        return replace(rows, station_ids=ids, station=place[rows.station], positions=positions)


@dataclass(frozen=True)
class Counts:
    added: int = 0
    changed: int = 0
    unchanged: int = 0
    empty: int = 0  # Rows with no value, and days that still lack hours.

    def __add__(self, other: Self) -> "Counts":
        return Counts(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


class Problem(NamedTuple):
    """A refused row or value."""

    line: int
    reason: str
