"""Reviewers' grades, which stand beside the computed ones."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection

from drought_ops._store.db.connection import execute, lock, rows, scalar


@dataclass(frozen=True)
class Review:
    station_ids: list[str]
    region_id: str | None
    start_date: date
    end_date: date
    grade: int | None
    reason: str
    reviewed_by: str


def add(conn: Connection, review: Review) -> None:
    lock(conn, "reviews")  # The later number must also be the later to write its days.
    sql = f"""INSERT INTO drought_store.review ({", ".join(vars(review))})
              VALUES ({", ".join(f"%({name})s" for name in vars(review))}) RETURNING review_id"""
    review_id = scalar(conn, sql, **vars(review))
    sql = """DELETE FROM drought_store.reviewed_day d USING drought_store.station s
             WHERE d.station_key = s.station_key AND s.station_id = ANY(%(station_ids)s)
               AND d.date BETWEEN %(start_date)s AND %(end_date)s;
             INSERT INTO drought_store.reviewed_day
             SELECT station_key, start_date + day, grade, review_id
             FROM drought_store.review r
             JOIN drought_store.station s ON s.station_id = ANY(r.station_ids),
             generate_series(0, end_date - start_date) day
             WHERE review_id = %(id)s AND grade IS NOT NULL"""
    execute(conn, sql, id=review_id, **vars(review))


def has_station(conn: Connection, station_id: str) -> bool:
    sql = "SELECT true FROM drought_store.site WHERE station_id = %(id)s"
    return bool(scalar(conn, sql, id=station_id))


def stations_in(conn: Connection, region_id: str) -> list[str] | None:
    """Return the stations that stand in a region; None if there is no such region."""
    sql = """SELECT ARRAY(SELECT station_id FROM drought_store.site s
                          WHERE ST_Intersects(r.geom, s.geom) ORDER BY 1)
             FROM drought_store.region r WHERE region_id = %(id)s"""
    found: list[str] | None = scalar(conn, sql, id=region_id)
    return found


def in_force(conn: Connection, day: date) -> dict[str, dict[str, Any]]:
    """Return the review that holds on a day, by station."""
    sql = """SELECT s.station_id, review_id, r.grade, r.reason, r.reviewed_by, r.end_date::text
             FROM drought_store.reviewed_day d JOIN drought_store.station s USING (station_key)
             JOIN drought_store.review r USING (review_id) WHERE d.date = %(day)s"""
    return {row.station_id: row._asdict() for row in rows(conn, sql, day=day)}
