"""Writing daily weather, and finding out what a file has put there.

Files' values are laid over the stored ones in memory, so that each row is written once. Each value
knows its file, and one that is replaced goes to the history.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._records import (
    DAILY_RANK,
    ELEMENT_NUMBER,
    ELEMENTS,
    HOURLY_ELEMENTS,
    NO_VALUE,
    Counts,
    WeatherRows,
    flag_bits,
)
from drought_ops._store.db import bulk
from drought_ops._store.db.bulk import array_text
from drought_ops._store.db.connection import execute, rows, scalar
from drought_ops._store.inputs import input_files, marks, screening
from drought_ops._store.inputs.input_files import InputFile
from drought_ops._store.inputs.screening import Written

_DAY_BITS = 20
_DAY_OFFSET = 1 << 19
_NO_SOURCES = (0,) * len(ELEMENTS)
_RUNS = "unnest(%(keys)s::int[], %(firsts)s::date[], %(lasts)s::date[]) r (key, first, last)"


@dataclass(frozen=True)
class KeyedRows:
    """Some of one file's rows; `keys` has the station key of each."""

    file_key: int
    rank: int
    keys: NDArray[np.int32]
    rows: WeatherRows


def merge(
    conn: Connection, parts: Sequence[KeyedRows], *, keep_history: bool = True
) -> tuple[list[Counts], Written | None]:
    """Store the parts in order, and return what each did, and the rows if any changed."""
    cells: list[NDArray[np.int64]] = []
    for part in parts:
        own = cell_numbers(part.keys, part.rows.date)
        # A month's element files mostly list the same rows, which are then looked up once.
        cells.append(cells[-1] if cells and np.array_equal(cells[-1], own) else own)
    distinct = {id(own): own for own in cells}
    every = np.sort(np.concatenate(list(distinct.values())), kind="stable")
    if not len(every):
        return [Counts() for _ in parts], None
    stored_days = _StationDays(conn, every[np.r_[True, every[1:] != every[:-1]]])
    places = {name: np.searchsorted(stored_days.cells, own) for name, own in distinct.items()}
    counts = [
        stored_days.lay(part, places[id(own)]) for part, own in zip(parts, cells, strict=True)
    ]
    return counts, stored_days.write(keep_history=keep_history)


def erase(
    conn: Connection,
    withdrawn: int,
    also: Collection[int],
    keys: Sequence[int],
    first: date,
    last: date,
) -> None:
    """Remove the values of a withdrawn file, and of some others, at these stations and days."""
    days = np.datetime64(first) + np.arange((last - first).days + 1)
    step = max(500_000 // len(days), 1)
    for start in range(0, len(keys), step):
        some = np.array(sorted(keys)[start : start + step], np.int32)
        stored_days = _StationDays(conn, cell_numbers(some[:, None], days[None, :]).ravel())
        stored_days.erase(withdrawn, also)
        stored_days.write(keep_history=True)


def count_held(conn: Connection, part: KeyedRows) -> int:
    """Return how many of the values in use are its file's, among those that a part gives."""
    cells, at = np.unique(cell_numbers(part.keys, part.rows.date), return_inverse=True)
    stored_days, count = _StationDays(conn, cells), 0
    owners = np.array(list(stored_days.sets), np.int32)
    for name, column in part.rows.values.items():
        is_given = np.bincount(at[column != NO_VALUE], minlength=len(cells)) > 0
        is_own = owners[stored_days.set_at, ELEMENT_NUMBER[name]] == part.file_key
        count += int((is_given & is_own & (stored_days.values[name] != NO_VALUE)).sum())
    return count


def cell_numbers(keys: NDArray[np.int32], days: NDArray[np.datetime64]) -> NDArray[np.int64]:
    """Return one number per station-day, in which a station's consecutive days are consecutive."""
    return (keys.astype(np.int64) << _DAY_BITS) + (days.view(np.int64) + _DAY_OFFSET)


class _StationDays:
    """Some station-days, sorted, as stored and then as changed."""

    def __init__(self, conn: Connection, cells: NDArray[np.int64]) -> None:
        self.conn, self.cells = conn, cells
        self.keys = (cells >> _DAY_BITS).astype(np.int32)
        self.days = ((cells & ((1 << _DAY_BITS) - 1)) - _DAY_OFFSET).view("M8[D]")
        self.values = {name: np.full(len(cells), NO_VALUE, np.int16) for name in ELEMENTS}
        self.flags = np.zeros(len(cells), np.int32)
        # Each row points into `sets`, the distinct tuples of one file per element.
        self.set_at = np.zeros(len(cells), np.int64)
        self.sets = {_NO_SOURCES: 0}
        self.is_stored, self.is_dirty, self.is_changed = np.zeros((3, len(cells)), bool)
        self.history: list[dict[str, NDArray[Any]]] = []
        self.ranks = {0: -1}
        self._read()

    def lay(self, part: KeyedRows, at: NDArray[np.intp]) -> Counts:
        """Lay one file's rows over the days at these places, and count what that did."""
        self.ranks[part.file_key] = part.rank
        set_at, flags = self.set_at[at], self.flags[at]
        taken = np.zeros(len(at), np.int64)
        given, added, changed = np.zeros((3, len(at)), bool)
        for name, new in part.rows.values.items():
            number, bits = ELEMENT_NUMBER[name], flag_bits(name)
            old = self.values[name][at]
            take = new != NO_VALUE
            given |= take
            owner = np.array([files[number] for files in self.sets], np.int32)
            if owner.any() and (owner != 0)[set_at].any():
                rank = np.array([self.ranks[key] for key in owner.tolist()])[set_at]
                owner = owner[set_at]
                # A value that was flagged as wrong leaves its place held, but empty. So neither an
                # earlier file nor a lower rank brings it back.
                held = take & (owner != 0)
                is_earlier = owner <= part.file_key
                takes_out = part.rows.flagged_wrong(name) & (old != NO_VALUE) & is_earlier
                takes_out &= (rank == part.rank) | (part.rank == DAILY_RANK)
                added |= take & ~held
                wins = (rank < part.rank) | ((rank == part.rank) & is_earlier)
                differs = (old != new) | ((flags ^ part.rows.flags) & bits != 0)
                replaces = (held & wins & differs) | takes_out
                self._remember(name, at[replaces], owner[replaces], part.file_key)
                changed |= replaces
                # An equal value changes hands only to a higher rank, which then protects it.
                take = (take & (~held | (rank < part.rank))) | replaces
                given |= takes_out
            else:
                added |= take
            self.values[name][at] = np.where(take, new, old)
            flags ^= (flags ^ part.rows.flags * (new != NO_VALUE)) & (take * np.int32(bits))
            taken |= take * np.int64(1 << number)
        self.flags[at] = flags
        self._assign(at, taken, part.file_key)
        self.is_changed[at] |= added | changed
        altered, touched, filled = (int(days.sum()) for days in (changed, added | changed, given))
        return Counts(touched - altered, altered, filled - touched, len(at) - filled)

    def erase(self, withdrawn: int, also: Collection[int]) -> None:
        taken = np.zeros(len(self.cells), np.int64)
        owners = np.array(list(self.sets), np.int32)
        for name, number in ELEMENT_NUMBER.items():
            owner = owners[self.set_at, number]
            own = np.flatnonzero(owner == withdrawn)
            self._remember(name, own, owner[own], None)
            gone = np.isin(owner, [withdrawn, *also])
            gone |= (owner != 0) & (self.values[name] == NO_VALUE)  # The replay flags it again.
            self.values[name][gone] = NO_VALUE
            self.flags[gone] &= ~flag_bits(name)
            taken |= gone * np.int64(1 << number)
        self._assign(np.arange(len(self.cells)), taken, 0)
        self.is_changed |= taken != 0

    def write(self, *, keep_history: bool) -> Written | None:
        if not self.is_dirty.any():
            return None
        conn, table = self.conn, "drought_store.weather"
        emptied = self.is_dirty & (self.set_at == 0)
        kept = self.is_dirty & ~emptied
        columns = {"station_key": self.keys, "date": self.days, "flags": self.flags}
        columns |= {"set_key": self._set_keys(kept)[self.set_at], **self.values}
        if (new := kept & ~self.is_stored).any():
            first, last = self.days[new].min().item().year, self.days[new].max().item().year
            execute(conn, "SELECT drought_store.ensure_partitions(%(a)s, %(b)s)", a=first, b=last)
            filled = {n: c for n, c in columns.items() if n not in ELEMENTS or c.max() != NO_VALUE}
            added = filled if new.all() else {n: c[new] for n, c in filled.items()}
            bulk.copy_in(conn, table, added)
        if (old := kept & self.is_stored).any():
            changed = {n: c[old] for n, c in columns.items()}
            bulk.upsert(conn, table, ("station_key", "date"), changed)
        for entry in self.history if keep_history else ():
            bulk.copy_in(conn, "drought_store.weather_history", entry)
        self._widen_station_dates(new)
        if emptied.any():
            self._delete(emptied)
        if not (spans := self._spans(self.is_changed)):
            return None
        marks.weather_changed(conn, spans)
        return Written(screening.ask(conn, spans), self.keys, self.days, self.values)

    def _read(self) -> None:
        # Runs of days outside a station's record, as all are in a first load, are never looked up.
        stored = bulk.copy_out(
            self.conn,
            f"""SELECT w.station_key, w.date, w.flags, coalesce(w.set_key, 0),
                       {", ".join(f"coalesce({name}, ({NO_VALUE})::smallint)" for name in ELEMENTS)}
                FROM (SELECT r.* FROM {_RUNS} JOIN drought_store.station s ON s.station_key = r.key
                      WHERE s.first_date <= r.last AND s.last_date >= r.first OFFSET 0) r,
                LATERAL (SELECT * FROM drought_store.weather
                         WHERE station_key = r.key AND date BETWEEN r.first AND r.last
                           AND date BETWEEN %(earliest)s AND %(latest)s OFFSET 0) w""",
            {"key": "i4", "date": "M8[D]", "flags": "i4", "set": "i4"}
            | dict.fromkeys(ELEMENTS, "i2"),
            **self._runs(slice(None)),
        )
        if not len(stored["key"]):
            return
        at = np.searchsorted(self.cells, cell_numbers(stored["key"], stored["date"]))
        self.is_stored[at], self.flags[at] = True, stored["flags"]
        for name, column in self.values.items():
            column[at] = stored[name]
        codes, set_keys = pd.factorize(stored["set"])
        sql = (
            "SELECT set_key, file_keys FROM drought_store.source_set WHERE set_key = ANY(%(keys)s)"
        )
        files = dict(map(tuple, rows(self.conn, sql, keys=set_keys.tolist())))
        # A set stored by format 1 ends before the elements that were added since.
        places = [
            self._place((*files.get(key, ()), *_NO_SOURCES)[: len(ELEMENTS)])
            for key in set_keys.tolist()
        ]
        self.set_at[at] = np.array(places)[codes]
        self.ranks |= input_files.ranks(self.conn, list({key for s in self.sets for key in s}))

    def _place(self, files: tuple[int, ...]) -> int:
        return self.sets.setdefault(files, len(self.sets))

    def _assign(self, at: NDArray[np.intp], taken: NDArray[np.int64], file_key: int) -> None:
        """Name a file as the source of the elements whose bits are set in `taken`."""
        codes, moves = pd.factorize(self.set_at[at] << 32 | taken)
        sets = list(self.sets)
        places = [
            self._place(
                tuple(file_key if move >> n & 1 else key for n, key in enumerate(sets[move >> 32]))
            )
            for move in moves.tolist()
        ]
        self.set_at[at] = np.array(places, np.int64)[codes]
        self.is_dirty[at] |= taken != 0

    def _remember(
        self, name: str, at: NDArray[np.intp], owner: NDArray[np.int32], by: int | None
    ) -> None:
        """Put the values that are about to be replaced into the history."""
        has_value = self.values[name][at] != NO_VALUE
        at, owner = at[has_value], owner[has_value]
        if len(at):
            entry = {
                "station_key": self.keys[at],
                "date": self.days[at],
                "element": np.full(len(at), ELEMENT_NUMBER[name], np.int16),
                "value": self.values[name][at],
                "flags": self.flags[at] & flag_bits(name),
                "file_key": owner,
            }
            if by:
                entry["replaced_by"] = np.full(len(at), by, np.int32)
            self.history.append(entry)

    def _set_keys(self, kept: NDArray[np.bool_]) -> NDArray[np.int32]:
        sets = list(self.sets)
        used = [array_text(sets[at]) for at in np.flatnonzero(np.bincount(self.set_at[kept]))]
        found = rows(
            self.conn,
            """WITH used AS (SELECT unnest(%(used)s::text[])::int[] AS file_keys),
               known AS (SELECT set_key, file_keys FROM used, LATERAL (
                   SELECT set_key FROM drought_store.source_set
                   WHERE file_keys = used.file_keys LIMIT 1) s),
               made AS (INSERT INTO drought_store.source_set (file_keys)
                        SELECT file_keys FROM used EXCEPT SELECT file_keys FROM known RETURNING *)
               TABLE known UNION ALL TABLE made""",
            used=used,
        )
        keys = np.zeros(len(sets), np.int32)
        for key, files in found:
            keys[self.sets[tuple(files)]] = key
        return keys

    def _runs(self, chosen: Any) -> dict[str, Any]:
        cells, keys, days = self.cells[chosen], self.keys[chosen], self.days[chosen]
        starts = np.flatnonzero(np.r_[True, np.diff(cells) != 1])
        return _run_parameters(keys[starts], days[starts], days[np.r_[starts[1:], len(cells)] - 1])

    def _spans(self, chosen: NDArray[np.bool_]) -> dict[int, marks.Span]:
        keys, days = self.keys[chosen], self.days[chosen]
        if not len(keys):
            return {}
        starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        ends = np.r_[starts[1:], len(keys)] - 1
        spans = zip(days[starts].tolist(), days[ends].tolist(), strict=True)
        return dict(zip(keys[starts].tolist(), spans, strict=True))

    def _widen_station_dates(self, new: NDArray[np.bool_]) -> None:
        if spans := self._spans(new):
            first, last = np.array(list(spans.values()), "M8[D]").T
            execute(
                self.conn,
                f"""UPDATE drought_store.station
                    SET first_date = least(first_date, r.first),
                        last_date = greatest(last_date, r.last)
                    FROM {_RUNS} WHERE station_key = r.key""",
                **_run_parameters(np.array(list(spans)), first, last),
            )

    def _delete(self, emptied: NDArray[np.bool_]) -> None:
        execute(
            self.conn,
            f"""DELETE FROM drought_store.weather USING {_RUNS}
                WHERE station_key = r.key AND date BETWEEN r.first AND r.last
                  AND date BETWEEN %(earliest)s AND %(latest)s;
                UPDATE drought_store.station s SET (first_date, last_date) = (
                    SELECT min(date), max(date) FROM drought_store.weather
                    WHERE station_key = s.station_key)
                WHERE station_key = ANY(%(keys)s::int[]);
                UPDATE drought_store.station SET grid_source = NULL
                WHERE station_key = ANY(%(keys)s::int[]) AND first_date IS NULL""",
            **self._runs(emptied),
        )


def _run_parameters(
    keys: NDArray[Any], firsts: NDArray[np.datetime64], lasts: NDArray[np.datetime64]
) -> dict[str, Any]:
    return {
        "keys": array_text(keys.tolist()),
        "firsts": array_text(firsts.tolist()),
        "lasts": array_text(lasts.tolist()),
        "earliest": firsts.min().item(),
        "latest": lasts.max().item(),
    }


# Hours are kept as each file gave them, so that several files can make one day.

_HOUR_WIDTH = len(HOURLY_ELEMENTS) + 3  # The hour, the values, and the flags in two halves.
_HOUR_BITS = np.array([flag_bits(name) for name in HOURLY_ELEMENTS])


def join_hours(
    conn: Connection, part: KeyedRows
) -> tuple[KeyedRows, NDArray[np.int16], NDArray[np.int32]]:
    """Keep a file's hours, and lay them over those of earlier files.

    Return one row of the part per day, values by day, hour and element, and flags by day and hour.
    """
    given = part.rows
    assert given.hour is not None
    cells = cell_numbers(part.keys, given.date)
    starts = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]])
    packed = np.full((len(given), _HOUR_WIDTH), NO_VALUE, "<i2")
    packed[:, 0] = given.hour
    for at, name in enumerate(HOURLY_ELEMENTS, 1):
        packed[:, at] = given.values.get(name, NO_VALUE)
    packed[:, -2:] = given.flags.astype("<i4").view("<i2").reshape(-1, 2)
    days = {
        "keys": part.keys[starts].tolist(),
        "days": given.date[starts].tolist(),
        "file": part.file_key,
    }
    earlier = rows(
        conn,
        """SELECT n - 1, h.hours
           FROM unnest(%(keys)s::int[], %(days)s::date[]) WITH ORDINALITY d (key, day, n)
           JOIN drought_store.weather_hours h ON (h.station_key, h.date) = (d.key, d.day)
           WHERE h.file_key <= %(file)s ORDER BY h.file_key""",
        **days,
    )
    values = np.full((len(starts), 24, len(HOURLY_ELEMENTS)), NO_VALUE, np.int16)
    flags = np.zeros((len(starts), 24), np.int32)
    for day, content in earlier:
        _lay_hours(values, flags, day, np.frombuffer(content, "<i2").reshape(-1, _HOUR_WIDTH))
    day_of_row = np.repeat(np.arange(len(starts)), np.diff(np.r_[starts, len(given)]))
    _lay_hours(values, flags, day_of_row, packed)
    execute(
        conn,
        """INSERT INTO drought_store.weather_hours AS h
           SELECT key, day, %(file)s, hours
           FROM unnest(%(keys)s::int[], %(days)s::date[], %(hours)s::bytea[]) d (key, day, hours)
           ON CONFLICT (station_key, date, file_key) DO UPDATE SET hours = h.hours || excluded.hours
           WHERE position(excluded.hours IN h.hours) = 0""",
        hours=[piece.tobytes() for piece in np.split(packed, starts[1:])],
        **days,
    )
    return replace(part, keys=part.keys[starts], rows=given.take(starts)), values, flags


def remove_hours(conn: Connection, file_key: int) -> None:
    execute(conn, "DELETE FROM drought_store.weather_hours WHERE file_key = %(key)s", key=file_key)


def _lay_hours(
    values: NDArray[np.int16], flags: NDArray[np.int32], day: Any, packed: NDArray[np.int16]
) -> None:
    hour, new = packed[:, 0], packed[:, 1:-2]
    new_flags = packed[:, -2:].copy().view("<i4")
    present = (new != NO_VALUE) | (new_flags & _HOUR_BITS != 0)  # Or flagged as wrong.
    values[day, hour] = np.where(present, new, values[day, hour])
    owned = (present * _HOUR_BITS).sum(axis=1)
    flags[day, hour] = flags[day, hour] & ~owned | new_flags[:, 0]


# What reading a file again has done to the weather, within the present transaction.

_OWNED = " + ".join(
    f"coalesce(t.file_keys[{number}] = %(key)s AND w.{name} IS NOT NULL, false)::int"
    for number, name in enumerate(ELEMENTS, 1)
)


def count_owned(conn: Connection, file: InputFile) -> int:
    """Return the number of weather values in use that came from a file."""
    sql = f"""SELECT coalesce(sum({_OWNED}), 0)
              FROM drought_store.weather w JOIN drought_store.source_set t USING (set_key)
              WHERE station_key = ANY(%(stations)s::int[])
                AND date BETWEEN %(first)s AND %(last)s"""
    return int(scalar(conn, sql, **_extent(conn, file))) if file.first_date else 0


def differences(conn: Connection, file: InputFile, most: int) -> list[Any]:
    """Return some values that differ now, each with the counts of all.

    The counts are of values `changed` and `removed`, and of those that the file `gained` less
    those that it lost. Values that came back as they were are taken out of the history again.
    """
    if not file.first_date:
        return []
    return rows(
        conn,
        """WITH seen AS (
                SELECT h.ctid AS place, h.*, v.value AS now,
                       (v.value IS NOT NULL AND t.file_keys[h.element + 1] = %(key)s)::int
                           - (h.file_key = %(key)s)::int AS gained
                FROM drought_store.weather_history h
                LEFT JOIN LATERAL (
                    SELECT value, set_key FROM drought_store.weather_value
                    WHERE (station_key, date, element) = (h.station_key, h.date, h.element)
                    OFFSET 0) v ON true
                LEFT JOIN drought_store.source_set t USING (set_key)
                WHERE h.station_key = ANY(%(stations)s::int[])
                  AND h.date BETWEEN %(first)s AND %(last)s AND h.replaced_at = now()),
            tidied AS (DELETE FROM drought_store.weather_history WHERE ctid IN (
                SELECT place FROM seen WHERE value = round(10 * now)))
            SELECT station_id, date, e.name AS element, value / 10::float8 AS was, now,
                   count(now) OVER () AS changed, count(*) OVER () - count(now) OVER () AS removed,
                   (SELECT sum(gained) FROM seen) AS gained
            FROM seen JOIN drought_store.station USING (station_key)
            JOIN drought_store.element e USING (element)
            WHERE value IS DISTINCT FROM round(10 * now) ORDER BY 1, 2, 3 LIMIT %(most)s""",
        most=most,
        **_extent(conn, file),
    )


def _extent(conn: Connection, file: InputFile) -> dict[str, Any]:
    span = {"first": file.first_date, "last": file.last_date}
    return {"key": file.file_key, "stations": input_files.stations_of(conn, file.file_key), **span}
