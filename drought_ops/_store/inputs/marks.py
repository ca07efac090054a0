"""What a changed input puts out of date, marked in the ledger in the transaction that changes it.

A transaction that changes inputs holds `lock_inputs`; one that computes from them holds
`hold_inputs`. So nothing can arrive between the reading of a mark and its clearing.
A station's own attributes and the settings need no mark: they are compared at each update.
"""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Literal

from sqlalchemy import Connection

from drought_ops._settings.indices import MIN_BASELINE_YEARS
from drought_ops._store import ledger
from drought_ops._store.db.connection import lock, rows

Span = tuple[date, date]

SPIN_UP = timedelta(days=730)  # A borrower's balance starts this long before its first day.
_SEASON_REACH = timedelta(days=365)


def lock_inputs(conn: Connection) -> None:
    """Keep all other writers and computations out, to the end of the transaction."""
    lock(conn, "inputs")


def hold_inputs(conn: Connection) -> None:
    """Keep the inputs as they are, to the end of the transaction."""
    lock(conn, "inputs", shared=True)


def weather_changed(conn: Connection, spans: Mapping[int, Span]) -> None:
    """Mark stations, given the first and last day changed, and all that draw on those days."""
    normals_changed(conn, spans)
    _mark_borrowers(conn, spans)


def normals_changed(conn: Connection, spans: Mapping[int, Span]) -> None:
    """Mark stations, given the first and last day changed, and neighbours with a gap between."""
    firsts = {key: first for key, (first, _) in spans.items()}
    ledger.mark(conn, "indices", firsts)
    ledger.mark(conn, "fit_weather", firsts)
    neighbours_changed(conn, spans)


def records_changed(
    conn: Connection, kind: Literal["soil", "irrigation", "stages"], firsts: Mapping[int, date]
) -> None:
    """Mark weather stations, given the earliest date among their changed records."""
    if kind != "soil":
        ledger.mark(conn, "fit_stages" if kind == "stages" else "fit_irrigation", firsts)
    if kind == "stages":  # An observed date stretches its whole season.
        firsts = {key: first - _SEASON_REACH for key, first in firsts.items()}
    ledger.mark(conn, "indices", firsts)


def indices_changed(conn: Connection, firsts: Mapping[int, date]) -> None:
    """Mark stations, given the first day whose indices were written or removed."""
    ledger.mark(conn, "events", firsts)
    ledger.mark(conn, "region_means", firsts)


def positions_changed(conn: Connection, before: Mapping[int, tuple[float, float] | None]) -> None:
    """Mark the neighbours of stations that were placed, moved or unplaced.

    Call it after the change, with each station's former latitude and longitude, if it had any.
    """
    found = rows(
        conn,
        """SELECT station_key, first_date, last_date FROM drought_store.station
           WHERE station_key = ANY(%(keys)s) AND first_date IS NOT NULL""",
        keys=list(before),
    )
    spans = {key: (first, last) for key, first, last in found}
    neighbours_changed(conn, spans)
    _mark_gaps_near(conn, [(*was, *span) for key, span in spans.items() if (was := before[key])])


def neighbours_changed(conn: Connection, spans: Mapping[int, Span]) -> None:
    """Mark the stations that may have filled a gap from one of these, within its span."""
    placed = rows(
        conn,
        "SELECT station_key, lat, lon FROM drought_store.site WHERE station_key = ANY(%(keys)s)",
        keys=list(spans),
    )
    _mark_gaps_near(conn, [(lat, lon, *spans[key]) for key, lat, lon in placed])


def fitted(conn: Connection, keys: Sequence[int]) -> None:
    """Clear the marks of what had changed since these stations' last fit."""
    for product in ("fit_weather", "fit_irrigation", "fit_stages"):
        ledger.forget(conn, product, keys)


def fitted_after(conn: Connection, keys: Sequence[int], year: int) -> None:
    """Clear the marks of weather that changed after a year, which a fit has now read."""
    marked = ledger.read(conn, "fit_weather", keys)
    later = [key for key, one in marked.items() if one.stale_from and one.stale_from.year > year]
    ledger.forget(conn, "fit_weather", later)


def _mark_borrowers(conn: Connection, spans: Mapping[int, Span]) -> None:
    """Mark the borrowers of these stations.

    Any day of a lender may be in a fit, but only days from the spin-up on are in the indices.
    """
    found = rows(
        conn,
        """SELECT station_key, min(first),
                  min(first) FILTER (WHERE last >= s.first_date - %(spin_up)s)
           FROM unnest(%(keys)s::int[], %(firsts)s::date[], %(lasts)s::date[])
                c (lender_key, first, last)
           JOIN drought_store.loan USING (lender_key)
           JOIN drought_store.station s USING (station_key) GROUP BY 1""",
        keys=list(spans),
        firsts=[first for first, _ in spans.values()],
        lasts=[last for _, last in spans.values()],
        spin_up=SPIN_UP.days,
    )
    ledger.mark(conn, "fit_weather", {key: first for key, first, _ in found})
    ledger.mark(conn, "indices", {key: first for key, _, first in found if first})


def _mark_gaps_near(conn: Connection, changes: Sequence[tuple[float, float, date, date]]) -> None:
    """Mark each station in reach of a change from its first gap within the changed days."""
    if not changes:
        return
    # Only days already computed or fitted can go out of date.
    earliest = min(change[2] for change in changes)
    exposed = rows(
        conn,
        """SELECT s.station_key, s.lat, s.lon, s.first_date,
                  greatest(p.last_date, c.last_date) AS last_date,
                  (SELECT max(stale_from) FROM drought_store.ledger
                   WHERE key = s.station_key AND product IN ('indices', 'fit_weather')
                   HAVING count(stale_from) = 2) AS marked_from
           FROM drought_store.site s
           LEFT JOIN drought_store.progress p USING (station_key)
           LEFT JOIN drought_store.current_calibration c USING (station_key)
           WHERE s.first_date IS NOT NULL AND greatest(p.last_date, c.last_date) >= %(day)s""",
        day=earliest,
    )
    if not exposed:
        return
    from drought_ops._store.inputs.network import spans_in_reach

    windows = spans_in_reach([(row.lat, row.lon) for row in exposed], changes)
    asked = [
        (row.station_key, max(window[0], row.first_date), min(window[1], row.last_date))
        for row, window in zip(exposed, windows, strict=True)
        if window and max(window[0], row.first_date) < (row.marked_from or date.max)
    ]
    gaps = _first_gaps(conn, [window for window in asked if window[1] <= window[2]])
    ledger.mark(conn, "indices", gaps)
    ledger.mark(conn, "fit_weather", gaps)


def _first_gaps(conn: Connection, windows: Sequence[tuple[int, date, date]]) -> dict[int, date]:
    if not windows:
        return {}
    keys, firsts, lasts = (list(column) for column in zip(*windows, strict=True))
    found = rows(
        conn,
        """SELECT key, gap FROM unnest(%(keys)s, %(firsts)s, %(lasts)s) w (key, first, last),
           -- Without normals of its own, a station fills no temperature from its neighbours.
           LATERAL (SELECT coalesce((
               SELECT cardinality(temperature_years) >= %(years)s FROM drought_store.normals
               WHERE station_key = key ORDER BY normals_id DESC LIMIT 1), true) OFFSET 0) n (fills),
           LATERAL (
               -- Complete days are numbered; the first that is late for its number follows a gap.
               SELECT coalesce(min(due) FILTER (WHERE date > due), max(due) + 1, first) AS gap
               FROM (SELECT date, first + (row_number() OVER (ORDER BY date))::int - 1 AS due
                     FROM drought_store.weather
                     WHERE station_key = key AND date BETWEEN first AND last
                       AND date BETWEEN %(earliest)s AND %(latest)s
                       AND precip IS NOT NULL
                       AND (NOT fills OR num_nulls(tmax, tmin) = 0)) complete) g
           WHERE gap <= last""",
        keys=keys,
        firsts=firsts,
        lasts=lasts,
        earliest=min(firsts),
        latest=max(lasts),
        years=MIN_BASELINE_YEARS,
    )
    return dict(map(tuple, found))
