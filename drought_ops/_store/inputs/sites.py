"""The stations that have a position, as the indices see them, and their provinces."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection

from drought_ops._errors import UsageError
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store.db.connection import execute, rows


class Site(NamedTuple):
    station_key: int
    station_id: str
    province: str | None
    lat: float
    lon: float
    elevation_m: float | None
    wind_height_m: float
    cropping: str
    soil_texture: str
    field_capacity_pct: float
    wilting_point_pct: float
    irrigation_schedule: str | None
    irrigation_degree: float
    is_south: bool
    first_date: date
    last_date: date
    season_index: str
    rain_fed_index: str | None  # That of its crop, if it has no schedule.
    has_field_capacity: bool  # It is given, and is not its texture's default.
    calendar_province: str | None  # None: it follows its crops' general calendars.

    def makes_events(self, index_name: str) -> bool:
        return EVENT_INDICES[index_name].stations == "all" or self.rain_fed_index == index_name


@dataclass(frozen=True)
class NewerDefault:
    station_id: str
    province: str
    cropping: str
    newer_default: str  # The same as `cropping` where only the calendar is newer.


def read_sites(conn: Connection, keys: Sequence[int] | None = None) -> list[Site]:
    found = rows(
        conn,
        f"""SELECT {", ".join(Site._fields)} FROM drought_store.site
            WHERE first_date IS NOT NULL AND {among("station_key", keys)} ORDER BY station_key""",
        keys=list(keys or ()),
    )
    return list(map(Site._make, found))


def among(column: str, keys: Sequence[int] | None) -> str:
    """Return the condition that a column is among the parameter `keys`; None is all stations."""
    return "true" if keys is None else f"{column} = ANY(%(keys)s::int[])"


def station_keys(conn: Connection, station_ids: Sequence[str]) -> list[int]:
    """Return the keys of stations that a user named, all of which must have a position."""
    sql = "SELECT station_id, station_key FROM drought_store.site WHERE station_id = ANY(%(ids)s)"
    keys = dict(rows(conn, sql, ids=list(station_ids)))
    if unknown := [name for name in station_ids if name not in keys]:
        raise UsageError(f"No such station, or it has no position yet: {', '.join(unknown)}")
    return list(keys.values())


def claim(conn: Connection, keys: Sequence[int]) -> None:
    """Keep other steps off these stations to the end of the transaction."""
    execute(
        conn,
        """SELECT FROM drought_store.station WHERE station_key = ANY(%(keys)s::int[])
           ORDER BY station_key FOR NO KEY UPDATE""",
        keys=list(keys),
    )


def newer_defaults(conn: Connection, keys: Sequence[int] | None = None) -> list[NewerDefault]:
    """Return the stations that keep an older default cropping or calendar."""
    found = rows(
        conn,
        f"""SELECT station_id, province, cropping, newer_default FROM drought_store.site
            WHERE newer_default IS NOT NULL AND {among("station_key", keys)} ORDER BY 1""",
        keys=list(keys or ()),
    )
    return [NewerDefault(*row) for row in found]


def stop_keeping(conn: Connection, keys: Sequence[int] | None) -> None:
    """Let the stations follow today's defaults."""
    execute(
        conn,
        f"""UPDATE drought_store.station SET kept_default = NULL, kept_calendar_of = NULL
            WHERE kept_default IS NOT NULL AND {among("station_key", keys)}""",
        keys=list(keys or ()),
    )


def needing_irrigation(conn: Connection) -> list[str]:
    """Return the ids of stations with no irrigation, whose crops rain alone cannot grow."""
    sql = "SELECT station_id FROM drought.station WHERE needs_irrigation ORDER BY 1"
    return [row[0] for row in rows(conn, sql)]


def find_provinces(conn: Connection, names: Iterable[str]) -> dict[str, int]:
    """Return the short Chinese name and the code of each, given in Chinese, English or by code."""
    known = rows(conn, "SELECT province, name_en, adcode FROM drought_store.province")
    found = {}
    for name in names:
        for chinese, english, code in known:
            if name.startswith(chinese) or name.lower() in (english.lower(), str(code)):
                found[chinese] = code
                break
        else:
            raise UsageError(f"No province is called {name}. Write it like 河北, Hebei or 130000.")
    return found
