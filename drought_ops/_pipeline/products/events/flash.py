"""Finding flash droughts in the stored score of the topsoil's water."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np
from scipy.special import ndtr
from sqlalchemy import Connection

from drought_ops._store.db.bulk import read_series
from drought_ops._store.products import flashes as store
from drought_ops._store.products.flashes import FlashDrought
from drought_ops.science._calendar import Years, pentad_start
from drought_ops.science._runs import LONGEST_ONSET, find_flashes, pentad_means

_PENTAD = timedelta(days=6)  # At its longest.
_LONGEST_UNSTORED = timedelta(
    days=5 * (LONGEST_ONSET + 1) + 1
)  # An onset, and the pentad under way.


def update_flashes(
    conn: Connection,
    changed: Mapping[int, date],
    first_dates: Mapping[int, date | None],
    through: date,
) -> None:
    """Search stations again, given each one's first changed day; `date.min` is from the start."""
    since = {k: max(day, date.min + 2 * _LONGEST_UNSTORED) for k, day in changed.items()}
    touched = store.read_flashes(conn, {key: day - _PENTAD for key, day in since.items()})
    since = {key: day - _LONGEST_UNSTORED for key, day in since.items()}
    for flash in touched:
        since[flash.station_key] = min(since[flash.station_key], flash.start_date)
    read = {key: max(day, first) for key, day in since.items() if (first := first_dates[key])}
    store.replace_flashes(conn, since, find_flash_droughts(conn, read, through))


def flashes_on(conn: Connection, keys: Sequence[int], day: date) -> list[FlashDrought]:
    """Return those under way as known on a day, even provisional ones that came to nothing."""
    since = dict.fromkeys(keys, day - _LONGEST_UNSTORED)
    for flash in store.read_flashes(conn, dict.fromkeys(keys, day - _PENTAD)):
        since[flash.station_key] = min(since[flash.station_key], flash.start_date)
    return [flash for flash in find_flash_droughts(conn, since, day) if flash.status != "ended"]


def ends_a_pentad(first: date, last: date) -> bool:
    return first < pentad_start(last + timedelta(days=1))


def find_flash_droughts(
    conn: Connection, since: Mapping[int, date], last: date
) -> list[FlashDrought]:
    """Return those that start on or after each station's day, in the pentads finished by `last`.

    The score is normal for its time of year, so a pentad's mean score gives its percentile.
    """
    if not since:
        return []
    firsts = [pentad_start(day - _PENTAD) for day in since.values()]
    years = Years(min(*firsts, last).year, last.year)
    stored = read_series(conn, "index_daily", {"recent_index": "f4"}, list(since), firsts, last)
    daily = np.full((len(since), len(years.days)), np.nan)
    daily[stored["place"], years.place(stored["day"])] = stored["recent_index"]
    is_finished = years.pentads.ends <= years.place(last)
    percentiles = 100 * ndtr(pentad_means(daily, years.pentads)[:, is_finished])
    starts, ends = (years.days[at].tolist() for at in (years.pentads.starts, years.pentads.ends))
    return [
        FlashDrought(key, starts[flash.first], ends[flash.last], *flash[2:])
        for (key, day), row in zip(since.items(), percentiles, strict=True)
        for flash in find_flashes(row)
        if starts[flash.first] >= day
    ]
