"""How far each station's indices go, and the states from which they can resume."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection

from drought_ops._store import ledger
from drought_ops._store.db.connection import execute, rows, scalar
from drought_ops._store.inputs.sites import among


class Progress(NamedTuple):
    """A station's entry in the ledger, with its fit and states; None where it has none."""

    entry: ledger.Entry
    normals_id: int | None
    fit_version: int | None
    resumes_on: date | None  # The day of its latest daily state.
    layout: str | None  # Of its latest checkpoint.


class Checkpoint(NamedTuple):
    station_key: int
    year: int
    unsettled_year: int
    state: bytes
    layout: str  # JSON: a version, and the name, type and shape of each field of the state.


def read_progress(conn: Connection, keys: Sequence[int] | None = None) -> dict[int, Progress]:
    found = rows(
        conn,
        f"""SELECT s.station_key,
                   (SELECT max(normals_id) FROM drought_store.normals n
                    WHERE n.station_key = s.station_key), c.version,
                   (SELECT max(date) FROM drought_store.day_state d
                    WHERE d.station_key = s.station_key),
                   (SELECT layout_id FROM drought_store.checkpoint k
                    WHERE k.station_key = s.station_key ORDER BY year DESC LIMIT 1)
            FROM drought_store.station s
            LEFT JOIN drought_store.current_calibration c USING (station_key)
            WHERE {among("s.station_key", keys)}""",
        keys=list(keys or ()),
    )
    entries, layouts = ledger.read(conn, "indices", keys), _read_layouts(conn)
    return {
        key: Progress(entries.get(key, ledger.Entry()), normals, version, day, layouts.get(layout))
        for key, normals, version, day, layout in found
    }


def read_checkpoints(
    conn: Connection, keys: Sequence[int], year: int | None = None
) -> list[Checkpoint]:
    found = rows(
        conn,
        """SELECT station_key, year, unsettled_year, state, layout_id
           FROM drought_store.checkpoint
           WHERE station_key = ANY(%(keys)s::int[]) AND (%(year)s IS NULL OR year = %(year)s)""",
        keys=list(keys),
        year=year,
    )
    layouts = _read_layouts(conn)
    return [
        Checkpoint(key, year, since, bytes(state), layouts[at])
        for key, year, since, state, at in found
    ]


def replace_checkpoints(
    conn: Connection, after_years: Mapping[int, int], checkpoints: Sequence[Checkpoint]
) -> None:
    """Replace each station's checkpoints later than the year given for it."""
    execute(
        conn,
        """DELETE FROM drought_store.checkpoint c
           USING unnest(%(0)s::int[], %(1)s::int[]) w (key, year)
           WHERE c.station_key = key AND c.year > w.year""",
        **columns_of(after_years.items(), 2),
    )
    ids = {layout: layout_id(conn, layout) for layout in {c.layout for c in checkpoints}}
    execute(
        conn,
        """INSERT INTO drought_store.checkpoint
           SELECT * FROM unnest(%(0)s::int[], %(1)s::int[], %(2)s::int[], %(3)s::bytea[],
                                %(4)s::smallint[])""",
        **columns_of(((*c[:4], ids[c.layout]) for c in checkpoints), 5),
    )


def _read_layouts(conn: Connection) -> dict[int, str]:
    return dict(rows(conn, "SELECT layout_id, layout::text FROM drought_store.checkpoint_layout"))


def layout_id(conn: Connection, layout: str) -> int:
    find = "SELECT layout_id FROM drought_store.checkpoint_layout WHERE layout = %(layout)s"
    if not scalar(conn, find, layout=layout):
        add = """INSERT INTO drought_store.checkpoint_layout (layout) VALUES (%(layout)s)
                 ON CONFLICT DO NOTHING"""
        execute(conn, add, layout=layout)
    return int(scalar(conn, find, layout=layout))


def columns_of(records: Iterable[Sequence[Any]], width: int) -> dict[str, list[Any]]:
    records = list(records)
    return {str(i): [record[i] for record in records] for i in range(width)}
