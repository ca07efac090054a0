"""What each product reports to `verify`."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Difference:
    """The first of `count` values of one station, or region, and column that differ."""

    station_id: str
    table: str
    column: str
    date: date
    stored: str
    recomputed: str
    count: int

    def __str__(self) -> str:
        return (
            f"{self.station_id} {self.table}.{self.column} on {self.date}: stored {self.stored}, "
            f"recomputed {self.recomputed} ({self.count} in all)"
        )
