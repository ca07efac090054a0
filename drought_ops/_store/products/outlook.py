"""The season outlook: what it is made from, and its rows."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.db.bulk import Columns, copy_in, copy_out
from drought_ops._store.db.connection import execute, rows

# The codes of drought.outlook's null_reason.
NO_INDEX, TOO_FEW_YEARS = 1, 2


def stations_in_season(conn: Connection, day: date) -> list[Any]:
    """Return the stations judged by cwdi_wp where the crop stands on a day that has indices."""
    return rows(
        conn,
        """SELECT station_key, d.season_day, p.settings_digest AS recipe, p.last_date,
                  w.recipe AS gathered_recipe, s.cropping, s.calendar_province AS province
           FROM drought_store.site s
           JOIN drought_store.index_daily d USING (station_key)
           JOIN drought_store.progress p USING (station_key)
           LEFT JOIN drought_store.outlook_weather w USING (station_key)
           WHERE s.season_index = 'cwdi_wp' AND d.date = %(day)s
             AND d.season_day > 0 AND NOT drought_store.has_flag(d.flags, 'needs_irrigation')
           ORDER BY station_key""",
        day=day,
    )


def read_days(
    conn: Connection, keys: Sequence[int], first: date, last: date, names: Sequence[str]
) -> dict[str, NDArray[np.float64]]:
    """Return (station, day) arrays of columns of index_daily, for keys in rising order."""
    found = copy_out(
        conn,
        f"""SELECT station_key, date - %(first)s,
                   {", ".join(f"coalesce({name}::real, 'NaN')" for name in names)}
            FROM drought_store.index_daily
            WHERE station_key = ANY(%(keys)s) AND date BETWEEN %(first)s AND %(last)s""",
        {"key": "i4", "place": "i4"} | dict.fromkeys(names, "f4"),
        keys=list(keys),
        first=first,
        last=last,
    )
    arrays = {name: np.full((len(keys), (last - first).days + 1), np.nan) for name in names}
    for name, array in arrays.items():
        array[np.searchsorted(keys, found["key"]), found["place"]] = found[name]
    return arrays


def save_weather(conn: Connection, key: int, recipe: str, weather: NDArray[np.float64]) -> None:
    """Keep a station's baseline seasons, given as (day, element, year) with two elements."""
    execute(
        conn,
        """INSERT INTO drought_store.outlook_weather VALUES (%(key)s, %(recipe)s, %(n)s, %(bytes)s)
           ON CONFLICT (station_key) DO UPDATE
           SET recipe = excluded.recipe, n_years = excluded.n_years, weather = excluded.weather""",
        key=key,
        recipe=recipe,
        n=weather.shape[2],
        bytes=weather.astype("<f4").tobytes(),
    )


def read_weather(
    conn: Connection, spans: Mapping[int, tuple[int, int]]
) -> dict[int, NDArray[np.float32]]:
    """Return a part of what `save_weather` kept, given its first day's place and its length."""
    found = rows(
        conn,
        """SELECT station_key, n_years,
                  substring(weather FROM first * 8 * n_years + 1 FOR days * 8 * n_years)
           FROM unnest(%(keys)s, %(firsts)s, %(days)s) s (station_key, first, days)
           JOIN drought_store.outlook_weather USING (station_key)""",
        keys=list(spans),
        firsts=[first for first, _ in spans.values()],
        days=[days for _, days in spans.values()],
    )
    return {key: np.frombuffer(part, "<f4").reshape(-1, 2, n) for key, n, part in found}


def clear_day(conn: Connection, day: date) -> None:
    execute(conn, "DELETE FROM drought_store.outlook WHERE date = %(day)s", day=day)


def add_outlooks(conn: Connection, columns: Columns) -> None:
    copy_in(conn, "drought_store.outlook", columns)
