"""The outbox: who is owed which alert. `status` imports this, so it stays light."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection

from drought_ops._settings import Settings
from drought_ops._settings.grade_methods import GradeMethod
from drought_ops._settings.products import Recipient
from drought_ops._store.db.connection import execute, rows, scalar

_NEWCOMER_HOURS = 24
_SOIL_SEARCH_DAYS = 60
# A region without a province, such as a basin, is in those of its stations.
_WANTED_PROCESS = """
    SELECT FROM drought_store.regional_event p JOIN drought_store.region g USING (region_id)
    WHERE p.event_id = a.regional_event_id
      AND (g.level = ANY(%(levels)s::text[])
           OR cardinality(%(levels)s::text[]) = 0 AND g.parent_id IS NULL)
      AND (%(everywhere)s OR g.province = ANY(%(provinces)s::text[]) OR g.province IS NULL
           AND EXISTS (SELECT FROM drought_store.region_weight w
                       JOIN drought_store.station t USING (station_key)
                       WHERE w.region_key = g.region_key
                         AND t.province = ANY(%(provinces)s::text[])))
      AND CASE WHEN cardinality(%(indices)s::text[]) > 0
                   THEN p.index_name = ANY(%(indices)s::text[])
               WHEN EXISTS (
                   SELECT FROM drought_store.region_record k
                   WHERE (k.region_id, k.index_name) = (p.region_id, %(region_index)s))
                   THEN p.index_name = %(region_index)s
               ELSE p.index_name = 'mci' END"""


@dataclass(frozen=True)
class RecipientStatus:
    recipient: str
    waiting: int
    last_sent_at: datetime | None
    failing_since: datetime | None
    failures: int
    last_error: str | None


def recipient_status(conn: Connection, settings: Settings) -> list[RecipientStatus]:
    """Return each recipient's state. `last_error` is set while its deliveries fail."""
    sql = """SELECT recipient, (SELECT count(*) FROM drought_store.alert_delivery d
                                WHERE d.recipient = n.recipient AND sent_at IS NULL),
                    last_sent_at, failing_since, coalesce(failures, 0), last_error
             FROM unnest(%(names)s::text[]) n (recipient)
             LEFT JOIN drought_store.recipient USING (recipient) ORDER BY 1"""
    return [RecipientStatus(*row) for row in rows(conn, sql, names=list(settings.recipients))]


def add_alert(
    conn: Connection, kind: str, once_key: str, data_date: date | None = None, **detail: str
) -> bool:
    """Write an alert unless one with this key was ever written. Return whether it is new."""
    sql = """INSERT INTO drought_store.alert (once_key, kind, data_date, detail)
             VALUES (%(key)s, %(kind)s, %(day)s, %(detail)s) ON CONFLICT (once_key) DO NOTHING"""
    text = json.dumps(detail, ensure_ascii=False)
    return bool(execute(conn, sql, key=once_key, kind=kind, day=data_date, detail=text))


def claim_new(conn: Connection, recipients: Collection[str]) -> list[int]:
    """Note newcomers, and return the alerts that this transaction must route."""
    # A command run from a shell that lacks the scheduler's recipients must not use them up.
    if not recipients and rows(conn, "SELECT 1 FROM drought_store.recipient LIMIT 1"):
        return []
    sql = """INSERT INTO drought_store.recipient (recipient) SELECT unnest(%(names)s::text[])
             EXCEPT SELECT recipient FROM drought_store.recipient"""
    execute(conn, sql, names=list(recipients))
    sql = "UPDATE drought_store.alert SET is_routed = true WHERE NOT is_routed RETURNING alert_id"
    return [alert_id for (alert_id,) in rows(conn, sql)]


def route(
    conn: Connection,
    alert_ids: Sequence[int],
    name: str,
    wants: Recipient,
    provinces: list[str],
    method: GradeMethod,
) -> None:
    """Queue the alerts that pass a recipient's filters. A newcomer gets no backlog.

    Five indices see the same drought, so where one leads, it alone announces it.
    """
    execute(
        conn,
        f"""INSERT INTO drought_store.alert_delivery (alert_id, recipient)
           SELECT alert_id, recipient
           FROM drought_store.alert a LEFT JOIN drought_store.station s USING (station_key)
                LEFT JOIN drought_store.event e ON e.event_id = a.event_id,
                drought_store.recipient r
           WHERE alert_id = ANY(%(ids)s::bigint[]) AND recipient = %(name)s
             AND a.created_at > r.added_at - make_interval(hours => %(hours)s)
             AND CASE WHEN a.regional_event_id IS NOT NULL
                     THEN %(regions)s AND a.grade >= %(min_grade)s AND EXISTS ({_WANTED_PROCESS})
                 WHEN a.event_id IS NULL AND a.kind <> 'outlook' THEN %(operations)s
                 ELSE %(events)s AND a.grade >= %(min_grade)s
                      AND (%(everywhere)s OR s.province = ANY(%(provinces)s::text[]))
                      AND CASE WHEN cardinality(%(indices)s::text[]) > 0
                                   THEN coalesce(e.index_name, 'root_zone')
                                        = ANY(%(indices)s::text[])
                               WHEN a.kind = 'outlook' THEN true
                               WHEN %(leading)s IS NULL THEN e.index_name <> 'root_zone'
                               ELSE e.index_name = %(leading)s OR NOT EXISTS (
                                   SELECT FROM drought_store.event_year y
                                   WHERE y.station_key = e.station_key
                                     AND y.index_name = %(leading)s
                                     AND y.year >= extract(year FROM a.data_date) - 1
                                     AND y.valid_days > 0) END END""",
        ids=list(alert_ids),
        name=name,
        hours=_NEWCOMER_HOURS,
        operations="operations" in wants.topics,
        events="events" in wants.topics,
        regions=bool({"events", "regions"} & wants.topics),
        levels=list(wants.levels),
        min_grade=wants.min_grade,
        everywhere=not provinces,
        provinces=provinces,
        indices=list(wants.indices),
        leading=method.event_index,
        region_index=method.region_index,
    )


def read_waiting(conn: Connection, recipient: str) -> list[Any]:
    """Return what a recipient is owed, with each event as it stands now.

    Regions come first. Among the stations root-zone events do, and then the worst.
    """
    return _waiting_for_regions(conn, recipient) + rows(
        conn,
        """SELECT a.alert_id, a.kind, a.created_at, a.data_date, a.event_id, a.grade,
                  greatest(a.data_date, (SELECT covered_through FROM drought.monitor)) AS up_to,
                  a.detail ->> 'feed' AS feed, a.detail ->> 'message' AS message,
                  a.detail -> 'probability' AS probability, a.detail ->> 'issued' AS issued,
                  g.name_zh AS grade_zh, g.name_en AS grade_en,
                  s.station_id, s.name, s.province, p.name_en AS province_en,
                  (SELECT credit FROM drought_store.grid_source
                   WHERE grid_source = s.grid_source) AS grid_credit,
                  e.index_name, e.start_date, e.end_date, e.duration_days, e.ended_by,
                  r.return_period_years, r.is_beyond_record, o.p_worse,
                  r.is_flash, r.is_flash_provisional,
                  e.index_name = 'root_zone' AND a.station_key IN (
                      SELECT station_key FROM drought_store.loan) AS is_borrowed,
                  today.name_zh AS today_zh, today.name_en AS today_en
           FROM drought_store.alert_delivery d
           JOIN drought_store.alert a USING (alert_id)
           LEFT JOIN drought_store.grade g ON g.grade = a.grade
           LEFT JOIN drought_store.station s ON s.station_key = a.station_key
           LEFT JOIN drought_store.province p ON p.province = s.province
           LEFT JOIN drought_store.event e ON e.event_id = a.event_id
           LEFT JOIN LATERAL (
               SELECT * FROM drought.event WHERE event_id = a.event_id LIMIT 1) r ON true
           LEFT JOIN LATERAL (
               SELECT (ARRAY[p_moderate + p_severe + p_extreme, p_severe + p_extreme, p_extreme]
                      )[a.grade] AS p_worse
               FROM drought_store.outlook
               WHERE station_key = a.station_key AND date >= a.data_date AND season_grade = a.grade
                 AND e.index_name = 'cwdi_wp' AND e.status = 'ongoing' AND e.grade = a.grade
               ORDER BY date DESC LIMIT 1) o ON true
           LEFT JOIN LATERAL (
               SELECT grade, name_zh, name_en
               FROM drought_store.index_daily JOIN drought_store.grade USING (grade)
               WHERE station_key = a.station_key AND e.index_name = 'root_zone'
                 AND date = (SELECT covered_through FROM drought.monitor) LIMIT 1) today ON true
           WHERE d.recipient = %(recipient)s AND d.sent_at IS NULL AND a.regional_event_id IS NULL
           ORDER BY e.index_name = 'root_zone' DESC, a.grade DESC, today.grade DESC NULLS LAST,
                    r.return_period_years DESC NULLS LAST, a.alert_id""",
        recipient=recipient,
    )


def _waiting_for_regions(conn: Connection, recipient: str) -> list[Any]:
    return rows(
        conn,
        """SELECT a.alert_id, a.kind, a.created_at, a.data_date, a.grade, p.event_id, p.region_id,
                  greatest(a.data_date, (SELECT covered_through FROM drought.monitor)) AS up_to,
                  coalesce(g.name, p.region_id) AS name, g.name_en, p.index_name, p.start_date,
                  p.end_date, p.end_date - p.start_date + 1 AS duration_days, p.ended_by,
                  p.peak_area_pct, v.grade IS NOT NULL AS is_graded, v.rank, v.n_on_record,
                  v.record_start, v.return_period_years, v.is_beyond_record,
                  EXISTS (SELECT FROM drought_store.cropland) AS is_of_cropland
           FROM drought_store.alert_delivery d
           JOIN drought_store.alert a USING (alert_id)
           JOIN drought_store.regional_event p ON p.event_id = a.regional_event_id
           LEFT JOIN drought_store.region g ON g.region_id = p.region_id
           LEFT JOIN LATERAL (
               SELECT * FROM drought.regional_event
               WHERE (region_id, index_name, event_id) = (p.region_id, p.index_name, p.event_id)
               LIMIT 1) v ON true
           WHERE d.recipient = %(recipient)s AND d.sent_at IS NULL
           ORDER BY a.grade DESC, g.area_km2 DESC NULLS LAST, a.alert_id""",
        recipient=recipient,
    )


def record_attempt(
    conn: Connection, recipient: str, alert_ids: Sequence[int], error: str | None
) -> None:
    execute(
        conn,
        """UPDATE drought_store.alert_delivery
           SET attempts = attempts + 1, sent_at = CASE WHEN %(is_sent)s THEN now() END
           WHERE recipient = %(recipient)s AND alert_id = ANY(%(ids)s::bigint[]);
           UPDATE drought_store.recipient SET last_error = %(error)s,
               last_sent_at = CASE WHEN %(is_sent)s THEN now() ELSE last_sent_at END,
               failures = CASE WHEN %(is_well)s THEN 0 ELSE failures + 1 END,
               failing_since = CASE WHEN NOT %(is_well)s THEN coalesce(failing_since, now()) END
           WHERE recipient = %(recipient)s""",
        recipient=recipient,
        ids=list(alert_ids),
        error=error,
        is_well=error is None,
        is_sent=error is None and bool(alert_ids),
    )


def latest_soil_day(conn: Connection, today: date) -> date | None:
    """Return the latest day with soil moisture, if it is recent."""
    sql = """SELECT max((SELECT max(date) FROM drought_store.soil
                         WHERE station_key = s.station_key AND date > %(today)s - %(days)s))
             FROM drought_store.station s"""
    day: date | None = scalar(conn, sql, today=today, days=_SOIL_SEARCH_DAYS)
    return day


def watch_feed(conn: Connection, feed: str, latest_day: date, today: date) -> tuple[date, bool]:
    """Note a feed's latest day. Return since when it has stood, and whether it is known silent."""
    sql = """INSERT INTO drought_store.feed_watch AS w VALUES (%(feed)s, %(day)s, %(today)s, false)
             ON CONFLICT (feed) DO UPDATE SET latest_day = %(day)s,
                 seen_on = CASE WHEN w.latest_day = %(day)s THEN w.seen_on ELSE %(today)s END
             RETURNING seen_on, is_silent"""
    ((seen_on, is_silent),) = rows(conn, sql, feed=feed, day=latest_day, today=today)
    return seen_on, is_silent


def set_silent(conn: Connection, feed: str, is_silent: bool) -> None:
    sql = "UPDATE drought_store.feed_watch SET is_silent = %(is_silent)s WHERE feed = %(feed)s"
    execute(conn, sql, feed=feed, is_silent=is_silent)
