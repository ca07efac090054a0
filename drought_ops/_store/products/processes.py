"""Regional processes, and the record that a region's processes are measured against."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection

from drought_ops._store.db.bulk import array_text, copy_records
from drought_ops._store.db.connection import execute, rows
from drought_ops._store.products.events import EventTables

RegionIndex = tuple[str, str]  # A region's id and an index's name.


class Process(NamedTuple):
    region_id: str
    index_name: str
    start_date: date
    end_date: date
    confirmed_on: date
    closed_on: date | None
    ended_by: str | None
    intensity: float
    peak_area_pct: float
    status: str
    merged_into: int | None = None
    event_id: int | None = None
    # Not stored, since they move with the record.
    grade: int = 1  # In a `Standing`, 0 while too few have ended to grade by.
    rank: int = 0  # By intensity. Only in a `Standing`.

    @property
    def duration_days(self) -> int:
        return (self.end_date - self.start_date).days + 1

    @property
    def reached_on(self) -> list[date]:
        """When it became a process, and the latest day on which its grade can have risen."""
        return [self.confirmed_on, self.end_date]


PROCESSES = EventTables(
    prefix="regional_",
    record=Process,
    columns=Process._fields[:-2],
    place_type="text",
    history_columns=("intensity", "peak_area_pct", "grade"),
    has_past_onsets=False,  # They would double the history, and add nothing.
)


class RegionRecord(NamedTuple):
    first_date: date
    breaks: list[float]  # The least intensity of grades 2 to 4.
    model: dict[str, Any] | None  # JSON, with columns of the table `risk_model`.


class Standing(NamedTuple):
    record_start: date
    processes: list[Process]  # In order of time. Only the last can be ongoing.
    similar: list[Process]  # To the last, the likest first.
    return_period_years: float | None  # Of the last, under today's model.
    is_beyond_record: bool | None


def read_region_ids(conn: Connection, keys: Sequence[int]) -> dict[int, str]:
    sql = """SELECT region_key, region_id FROM drought_store.region
             WHERE region_key = ANY(%(keys)s::int[])"""
    return dict(rows(conn, sql, keys=array_text(keys)))


def read_records(conn: Connection, region_ids: Sequence[str]) -> dict[RegionIndex, RegionRecord]:
    """Return the records, without their models."""
    sql = """SELECT region_id, index_name, first_date, breaks FROM drought_store.region_record
             WHERE region_id IN (SELECT json_array_elements_text(%(ids)s))"""
    found = rows(conn, sql, ids=json.dumps(list(region_ids)))
    return {(id_, name): RegionRecord(first, breaks, None) for id_, name, first, breaks in found}


def replace_records(conn: Connection, records: Mapping[RegionIndex, RegionRecord | None]) -> None:
    if not records:
        return
    sql = """DELETE FROM drought_store.region_record
             WHERE (region_id, index_name) IN (SELECT * FROM unnest(%(ids)s, %(names)s))"""
    ids, names = map(list, zip(*records, strict=True))
    execute(conn, sql, ids=ids, names=names)
    kept = (
        (*s, r.first_date, r.breaks, r.model and json.dumps(r.model))
        for s, r in records.items()
        if r
    )
    copy_records(conn, "drought_store.region_record", kept)


def save_breaks(conn: Connection, breaks: Mapping[RegionIndex, list[float]]) -> None:
    sql = """UPDATE drought_store.region_record r SET breaks = n.breaks
             FROM json_to_recordset(%(new)s) n (id text, index text, breaks float8[])
             WHERE (region_id, index_name) = (id, index)"""
    new = [{"id": r, "index": i, "breaks": b} for (r, i), b in breaks.items()]
    execute(conn, sql, new=json.dumps(new))


def read_orphans(conn: Connection) -> list[RegionIndex]:
    """Return what has a record, though its region has been removed."""
    sql = """SELECT region_id, index_name FROM drought_store.region_record k
             WHERE NOT EXISTS (SELECT FROM drought_store.region WHERE region_id = k.region_id)"""
    return [(region_id, index_name) for region_id, index_name in rows(conn, sql)]


def read_record_start(conn: Connection, series: RegionIndex, day: date) -> tuple[int, date] | None:
    """Return the region's key and the first day of its record, if that had begun by `day`."""
    sql = """SELECT region_key, first_date FROM drought_store.region_record
             JOIN drought_store.region USING (region_id)
             WHERE (region_id, index_name) = %(series)s AND first_date <= %(day)s"""
    heads = rows(conn, sql, series=series, day=day)
    return tuple(heads[0]) if heads else None


def compare_last(
    conn: Connection, series: RegionIndex, ranked: Sequence[Process]
) -> tuple[list[int], float | None, bool | None]:
    """Return the last one's likest forerunners, its return period, and if that is beyond record."""
    ((similar, period, is_beyond),) = rows(
        conn,
        """SELECT ARRAY(SELECT event_id FROM drought_store.regional_event e
                        WHERE event_id = ANY(%(earlier)s::bigint[])
                        ORDER BY drought_store.process_distance(e, %(start_date)s, %(end_date)s,
                                     %(intensity)s, %(peak_area_pct)s), start_date LIMIT 3), r.*
           FROM drought_store.region_record,
                drought_store.process_rarity(model, %(duration_days)s, %(intensity)s) r
           WHERE (region_id, index_name) = %(series)s""",
        series=series,
        earlier=[process.event_id for process in ranked[:-1]],
        duration_days=ranked[-1].duration_days,
        **ranked[-1]._asdict(),
    )
    return similar, period, is_beyond
