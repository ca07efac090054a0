"""Forecast weather, kept apart from observations: a row for each file, station and issue."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops import _records
from drought_ops._records import FORECAST_ELEMENTS, LONGEST_FORECAST_DAYS, NO_VALUE, Counts
from drought_ops._store.db.bulk import array_text
from drought_ops._store.db.connection import execute, rows
from drought_ops._store.inputs.claims import stage

_KEY = ["station_key", "issued", "source"]
_ARRAYS = ", ".join(f"array_send({name})" for name in FORECAST_ELEMENTS)
_PACKED = f"file_key, days, members, {_ARRAYS}"
_ARRAY_HEADER_BYTES = 20


class Issue(NamedTuple):
    """One source's forecast for one station, as issued on one day."""

    station_key: int
    issued: date
    source: str
    file_key: int
    members: NDArray[np.int_]
    tenths: NDArray[np.int16]  # (element, member, day)

    @property
    def values(self) -> NDArray[np.float64]:
        """Return by (element of FORECAST_ELEMENTS, member, day after `issued`); NaN if missing."""
        return _records.from_tenths(self.tenths)


def add(conn: Connection, file_key: int, records: pd.DataFrame) -> Counts:
    """Store rows of a file. They join its other rows, and replace other files' same issues.

    The columns are `station_key`, `issued`, `date`, `member`, `source`, and any of
    FORECAST_ELEMENTS in their units, NaN where missing. An optional `rank` keeps a correction
    from giving way to a later file of a lower rank.
    """
    given = records.reindex(columns=list(FORECAST_ELEMENTS)).to_numpy(float).T
    tenths = np.where(np.isnan(given), NO_VALUE, np.rint(10 * given)).astype(np.int16)
    records = records.assign(issued=pd.to_datetime(records["issued"]))
    place = (pd.to_datetime(records["date"]) - records["issued"]).dt.days.to_numpy() - 1
    if ((place < 0) | (place >= LONGEST_FORECAST_DAYS)).any():
        raise ValueError(f"a forecast's days lie 1 to {LONGEST_FORECAST_DAYS} after its issue")
    member, has_value = records["member"].to_numpy(int), (tenths != NO_VALUE).any(axis=0)
    rank = records["rank"].to_numpy(int) if "rank" in records else np.zeros(len(records), int)
    stored = _stored(conn, file_key, records[_KEY].drop_duplicates())
    counts, written = Counts(empty=int((~has_value).sum())), []
    groups: Any = records.groupby(_KEY).indices
    for (key, issued, source), every in groups.items():
        if not len(at := every[has_value[every]]):
            continue
        name = int(key), pd.Timestamp(issued).date(), source
        old, own = stored.get(name), (*name, file_key)
        issue = _widened(own, old, member[at], int(place[at].max()) + 1)
        cells = (slice(None), np.searchsorted(issue.members, member[at]), place[at])
        before = issue.tenths[cells]
        is_new, is_same = (before == NO_VALUE).all(axis=0), (before == tenths[:, at]).all(axis=0)
        counts += Counts(int(is_new.sum()), int((~is_new & ~is_same).sum()), int(is_same.sum()))
        if old and old.file_key != file_key:
            issue = _widened(own, None, member[at], int(place[at].max()) + 1)
        issue.tenths[:, np.searchsorted(issue.members, member[at]), place[at]] = tenths[:, at]
        _drop_rain_past_horizon(issue.tenths)
        written.append(_row(issue, int(rank[at].max())))
    if written:
        table = pd.DataFrame(written)
        stage(conn, "drought_store.forecast", table)
        execute(
            conn,
            f"""DELETE FROM drought_store.forecast WHERE (station_key, issued, source, file_key)
                    IN (SELECT station_key, issued, source, file_key FROM staged);
                INSERT INTO drought_store.forecast ({", ".join(written[0])}) SELECT * FROM staged;
                DELETE FROM drought_store.forecast_bias b USING staged s
                WHERE (b.station_key, b.source) = (s.station_key, s.source)
                  AND s.issued < b.fitted_on;
                DROP TABLE staged""",
        )
    return counts


def remove(conn: Connection, file_key: int) -> None:
    """Delete a file's issues and what was learnt from them. Those that they replaced return."""
    execute(
        conn,
        """WITH gone AS (DELETE FROM drought_store.forecast WHERE file_key = %(key)s
                         RETURNING station_key, source)
           DELETE FROM drought_store.forecast_bias WHERE (station_key, source) IN (TABLE gone)""",
        key=file_key,
    )


def trim_members(conn: Connection, issued_before: date) -> None:
    """Keep the first member of old issues, which is enough to learn a source's bias from."""
    execute(
        conn,
        f"""UPDATE drought_store.forecast
            SET members = members[:1], {", ".join(f"{n} = {n}[:days]" for n in FORECAST_ELEMENTS)}
            WHERE issued < %(day)s AND cardinality(members) > 1""",
        day=issued_before,
    )


def read_latest(
    conn: Connection, keys: Sequence[int], first: date, last: date, day: date
) -> list[Issue]:
    """Return each station's latest issue from `first` to `last` that reaches past a day.

    Of two sources, that with more members is taken.
    """
    sql = f"""SELECT f.* FROM unnest(%(keys)s::int[]) key, LATERAL (
                  SELECT station_key, issued, source, {_PACKED} FROM (
                      SELECT * FROM drought_store.current_forecast
                      WHERE station_key = key AND issued BETWEEN %(first)s AND %(last)s
                        AND issued + days > %(day)s
                      ORDER BY issued DESC, cardinality(members) DESC, source LIMIT 1) l) f"""
    found = rows(conn, sql, keys=list(keys), first=first, last=last, day=day)
    return list(map(_issue, found))


def _stored(
    conn: Connection, file_key: int, wanted: pd.DataFrame
) -> dict[tuple[int, date, str], Issue]:
    """Return each issue as this file or the one before gave it."""
    found = rows(
        conn,
        f"""SELECT DISTINCT ON (station_key, issued, source) station_key, issued, source, {_PACKED}
            FROM unnest(%(keys)s::int[], %(days)s::date[], %(sources)s::text[])
                 w (station_key, issued, source)
            JOIN drought_store.forecast USING (station_key, issued, source)
            WHERE file_key <= %(file_key)s ORDER BY station_key, issued, source, file_key DESC""",
        file_key=file_key,
        keys=wanted["station_key"].tolist(),
        days=wanted["issued"].dt.date.tolist(),
        sources=wanted["source"].tolist(),
    )
    return {tuple(row[:3]): _issue(row) for row in found}


def _issue(row: Sequence[Any]) -> Issue:
    key, issued, source, file_key, days, members, *elements = row
    tenths = np.full((len(elements), len(members) * days), NO_VALUE, np.int16)
    for values, sent in zip(tenths, elements, strict=True):
        if sent:  # Each value follows its length, which takes four bytes.
            values[:] = np.frombuffer(sent, ">i2", offset=_ARRAY_HEADER_BYTES)[2::3]
    by_member = tenths.reshape(len(elements), -1, days)
    return Issue(key, issued, source, file_key, np.array(members), by_member)


def _widened(
    name: tuple[int, date, str, int], old: Issue | None, members: NDArray[np.int_], days: int
) -> Issue:
    """Return a copy of an issue, or an empty one, with room for these members and days."""
    members = np.union1d(members, old.members if old else members)
    known = old.tenths.shape[2] if old else 0
    tenths = np.full((len(FORECAST_ELEMENTS), len(members), max(days, known)), NO_VALUE, np.int16)
    if old:
        tenths[:, np.searchsorted(members, old.members), :known] = old.tenths
    return Issue(*name, members, tenths)


def _drop_rain_past_horizon(tenths: NDArray[np.int16]) -> None:
    """Blank the rain of 0 that some services give, with nothing else, past a model's last day."""
    precip, has_others = tenths[0], (tenths[1:] != NO_VALUE).any(axis=0)
    has_more = np.logical_or.accumulate(has_others[:, ::-1], axis=1)[:, ::-1]
    precip[has_more[:, :1] & ~has_more & (precip == 0)] = NO_VALUE


def _row(issue: Issue, rank: int) -> dict[str, Any]:
    arrays = {
        name: array_text(tenths.ravel().tolist()) if (tenths != NO_VALUE).any() else None
        for name, tenths in zip(FORECAST_ELEMENTS, issue.tenths, strict=True)
    }
    return dict(zip(_KEY, issue[:3], strict=True)) | {
        "file_key": issue.file_key,
        "rank": rank,
        "days": issue.tenths.shape[2],
        "members": array_text(issue.members.tolist()),
        **arrays,
    }
