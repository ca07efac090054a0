"""The ledger of work: how far each product goes, and from which day it is out of date.

Whatever changes a product's inputs calls `mark` in the same transaction. The product's step asks
`Entry.due_from` what to compute, and calls `finish` in the transaction that stores the result.
Settings need no mark: their digest is compared at each run.

No mark may arrive between that reading and `finish`. A step on stations therefore holds the inputs
(`marks.hold_inputs`) and claims its stations (`sites.claim`); one on regions holds the lock
`regions`, and reads its entries with `claim`.

The view `drought_store.progress` shows the indices' entries to queries that join stations.
"""

from collections.abc import Collection, Mapping
from datetime import date, timedelta
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from drought_ops._store.db.connection import execute, rows

Product = Literal[
    # The key is a station's.
    "indices",
    "events",  # Flash droughts too.
    "risk",
    # The same, with marks alone: what the regions have yet to take in, and what a refit would.
    "region_means",
    "fit_weather",
    "fit_irrigation",
    "fit_stages",
    # The key is a region's.
    "processes",
    # The key is 0.
    "patches",
]

FROM_START = date.min  # Nothing that is stored stands.


class Entry(NamedTuple):
    """One product at one key. `Entry()` has been neither computed nor marked."""

    done_through: date | None = None
    settings_digest: str | None = None  # Of all that shaped what is stored, observations aside.
    first_date: date | None = None  # Kept for the indices alone.
    stale_from: date | None = None

    def due_from(self, through: date, settings_digest: str | None = None) -> date | None:
        """Return the first day to compute, for the product to end on `through`; None if current.

        It is the day after `through` if only days must be removed, or a later mark cleared.
        A product whose digest is stored by `redefine` passes none.
        """
        if self.done_through is None or settings_digest not in (None, self.settings_digest):
            return FROM_START
        if self.stale_from is None and self.done_through == through:
            return None
        return min(self.stale_from or date.max, min(self.done_through, through) + timedelta(days=1))


def read(
    conn: Connection, product: Product, keys: Collection[int] | None = None, *, claim: bool = False
) -> dict[int, Entry]:
    """Return the entries that exist, in order of key. `claim` locks them for the transaction."""
    sql = f"""SELECT key, {", ".join(Entry._fields)} FROM drought_store.ledger
              WHERE product = %(product)s {"" if keys is None else "AND key = ANY(%(keys)s::int[])"}
              ORDER BY key {"FOR UPDATE" if claim else ""}"""
    found = rows(conn, sql, product=product, keys=list(keys or ()))
    return {row[0]: Entry._make(row[1:]) for row in found}


def mark(conn: Connection, product: Product, firsts: Mapping[int, date]) -> None:
    """Note the first day that is out of date at each key. An earlier mark stands."""
    if firsts:
        sql = """INSERT INTO drought_store.ledger AS old (product, key, stale_from)
                 SELECT %(product)s, * FROM unnest(%(keys)s::int[], %(days)s::date[])
                 ON CONFLICT (product, key) DO UPDATE SET stale_from = excluded.stale_from
                 WHERE old.stale_from IS NULL OR excluded.stale_from < old.stale_from"""
        execute(conn, sql, product=product, keys=list(firsts), days=list(firsts.values()))


def finish(conn: Connection, product: Product, done: Mapping[int, Entry]) -> None:
    """Record how far each key now goes and what shaped it, and clear its mark."""
    execute(
        conn,
        """INSERT INTO drought_store.ledger
               (product, key, done_through, settings_digest, first_date)
           SELECT %(product)s, * FROM unnest(%(keys)s::int[], %(lasts)s::date[],
                                             %(digests)s::text[], %(firsts)s::date[])
           ON CONFLICT (product, key) DO UPDATE
           SET (done_through, settings_digest, first_date, stale_from) =
               (excluded.done_through, excluded.settings_digest, excluded.first_date, NULL)""",
        product=product,
        keys=list(done),
        lasts=[entry.done_through for entry in done.values()],
        digests=[entry.settings_digest for entry in done.values()],
        firsts=[entry.first_date for entry in done.values()],
    )


def changed_digests(conn: Connection, product: Product, now: Mapping[int, str]) -> dict[int, str]:
    """Return those of the digests that are not the ones stored."""
    stored = {key: entry.settings_digest for key, entry in read(conn, product).items()}
    return {key: digest for key, digest in now.items() if digest != stored.get(key)}


def redefine(conn: Connection, product: Product, digests: Mapping[int, str]) -> None:
    """Store new digests and mark their keys from the start, ahead of work done in many steps."""
    if digests:
        execute(
            conn,
            """INSERT INTO drought_store.ledger (product, key, settings_digest, stale_from)
               SELECT %(product)s, *, %(start)s FROM unnest(%(keys)s::int[], %(digests)s::text[])
               ON CONFLICT (product, key) DO UPDATE
               SET settings_digest = excluded.settings_digest, stale_from = excluded.stale_from""",
            product=product,
            keys=list(digests),
            digests=list(digests.values()),
            start=FROM_START,
        )


def forget(conn: Connection, product: Product, keys: Collection[int]) -> None:
    """Remove entries, marks and all."""
    if keys:
        sql = "DELETE FROM drought_store.ledger WHERE product = %(product)s AND key = ANY(%(keys)s)"
        execute(conn, sql, product=product, keys=list(keys))


def forget_except(conn: Connection, product: Product, kept: Collection[int]) -> None:
    """Remove the entries of all other keys."""
    sql = """DELETE FROM drought_store.ledger
             WHERE product = %(product)s AND key <> ALL(%(kept)s::int[])"""
    execute(conn, sql, product=product, kept=list(kept))


def clear_marks_except(conn: Connection, product: Product, due: Collection[int]) -> None:
    """Clear the marks of keys that are not due: they are for days that are yet to be covered."""
    sql = """UPDATE drought_store.ledger SET stale_from = NULL WHERE product = %(product)s
             AND stale_from IS NOT NULL AND key <> ALL(%(due)s::int[])"""
    execute(conn, sql, product=product, due=list(due))


def take_marks(conn: Connection, product: Product) -> dict[int, date]:
    """Remove and return the marks of a product that has marks alone.

    A mark that another transaction is writing stays for the next time.
    """
    sql = """DELETE FROM drought_store.ledger WHERE ctid = ANY(ARRAY(
                 SELECT ctid FROM drought_store.ledger WHERE product = %(product)s
                 FOR UPDATE SKIP LOCKED))
             RETURNING key, stale_from"""
    return dict(rows(conn, sql, product=product))
