"""Tables that keep what every file claimed. For each key, the latest file's row is the current one.

Such a table has the key columns, `file_key` and the value columns. Withdrawing a file deletes its
rows, which uncovers those that it had replaced.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from sqlalchemy import Connection

from drought_ops._records import Counts
from drought_ops._store.db.connection import execute, frame, rows
from drought_ops._store.inputs import marks


@dataclass(frozen=True)
class Claims:
    """One such table, with the names of its key columns and of its value columns."""

    table: str
    key: Sequence[str]
    values: Sequence[str]

    def add(
        self, conn: Connection, file_key: int, records: pd.DataFrame
    ) -> tuple[Counts, pd.DataFrame]:
        """Store a file's rows. Return the counts, and the rows that are new or changed."""
        key, names = ", ".join(self.key), ", ".join([*self.key, *self.values])
        stage(conn, self.table, records[[*self.key, *self.values]])
        compared = frame(
            conn,
            f"""SELECT {columns_of("s", [*self.key, *self.values])}, c.file_key IS NULL AS is_new,
                       c.file_key <= %(file_key)s AND ROW({columns_of("s", self.values)})
                           IS DISTINCT FROM ROW({columns_of("c", self.values)}) AS is_changed
                FROM staged s LEFT JOIN LATERAL (
                    SELECT * FROM {self.table} c
                    WHERE ({columns_of("c", self.key)}) = ({columns_of("s", self.key)})
                    ORDER BY file_key DESC LIMIT 1) c ON true""",
            file_key=file_key,
        )
        execute(
            conn,
            f"""DELETE FROM {self.table}
                WHERE file_key = %(file_key)s AND ({key}) IN (SELECT {key} FROM staged);
                INSERT INTO {self.table} (file_key, {names}) SELECT %(file_key)s, * FROM staged;
                DROP TABLE staged""",
            file_key=file_key,
        )
        new, changed = (compared.pop(name).eq(True) for name in ("is_new", "is_changed"))
        counts = Counts(int(new.sum()), int(changed.sum()), int((~new & ~changed).sum()))
        return counts, compared[new | changed]

    def remove(self, conn: Connection, file_key: int) -> pd.DataFrame:
        """Delete a file's rows, and return them."""
        names = ", ".join([*self.key, *self.values])
        sql = f"DELETE FROM {self.table} WHERE file_key = %(file_key)s RETURNING {names}"
        return frame(conn, sql, file_key=file_key)


STAGES = Claims(
    "drought_store.crop_stage_claim", ("station_key", "crop", "stage", "season"), ("date",)
)
IRRIGATION = Claims("drought_store.irrigation_claim", ("station_key", "date"), ("amount_mm",))
TOTALS = Claims("drought_store.irrigation_total_claim", ("station_key", "year"), ("total_mm",))


def columns_of(alias: str, names: Sequence[str]) -> str:
    return ", ".join(f"{alias}.{name}" for name in names)


def stage(conn: Connection, like: str, records: pd.DataFrame) -> None:
    """Copy a frame, text too, into the temporary table `staged`. The caller drops it."""
    names = ", ".join(records.columns)
    execute(conn, f"CREATE TEMP TABLE staged AS SELECT {names} FROM {like} LIMIT 0")
    text = records.to_csv(header=False, index=False, date_format="%Y-%m-%d")
    with conn.connection.cursor() as cursor:  # type: ignore[attr-defined]
        cursor.copy_expert("COPY staged FROM STDIN (FORMAT csv)", io.StringIO(text))
    execute(conn, "ANALYZE staged")


# Soil moisture is claimed hour by hour, and each day's value is worked out from all claims.

_SOIL_KEY = "station_key, date, depth_cm"
_MEASURES = ("vwc_pct", "relative_pct", "gravimetric_pct")
# A claim of this quality says that one measure was wrong in its hours, and has no weight itself.
_WRONG = 3
_CLAIM = f"""{_SOIL_KEY}, hours, CASE WHEN quality < {_WRONG} THEN 0 WHEN vwc_pct IS NOT NULL THEN 1
                                 WHEN relative_pct IS NOT NULL THEN 2 ELSE 3 END"""


def add_soil(conn: Connection, file_key: int, records: pd.DataFrame) -> Counts:
    names = ["station_key", "date", "depth_cm", "hours", *_MEASURES, "quality"]
    stage(conn, "drought_store.soil_claim", records[names])
    execute(
        conn,
        f"""DELETE FROM drought_store.soil_claim
            WHERE file_key = %(file_key)s AND ({_CLAIM}) IN (SELECT {_CLAIM} FROM staged);
            INSERT INTO drought_store.soil_claim (file_key, {", ".join(names)})
            SELECT %(file_key)s, * FROM staged;
            UPDATE drought_store.station SET has_soil = true
            WHERE NOT has_soil AND station_key IN (SELECT station_key FROM staged)""",
        file_key=file_key,
    )
    if (records["quality"] == _WRONG).any():
        return _take_out_soil(conn, len(records))
    added, changed = _settle_soil(conn)
    execute(conn, "DROP TABLE staged")
    return Counts(added, changed, len(records) - added - changed)


def remove_soil(conn: Connection, file_key: int) -> None:
    execute(
        conn,
        f"""CREATE TEMP TABLE staged AS
            SELECT DISTINCT {_SOIL_KEY} FROM drought_store.soil_claim WHERE file_key = %(file_key)s;
            ANALYZE staged;
            DELETE FROM drought_store.soil_claim WHERE file_key = %(file_key)s;
            DELETE FROM drought_store.soil WHERE ({_SOIL_KEY}) IN (TABLE staged)""",
        file_key=file_key,
    )
    firsts = rows(
        conn,
        """SELECT tied_to, min(date) FROM staged JOIN drought_store.station USING (station_key)
           WHERE tied_to IS NOT NULL GROUP BY 1""",
    )
    marks.records_changed(conn, "soil", dict(map(tuple, firsts)))
    _settle_soil(conn)
    execute(
        conn,
        """UPDATE drought_store.station s
           SET has_soil = EXISTS (SELECT FROM drought_store.soil WHERE station_key = s.station_key)
           WHERE station_key IN (SELECT station_key FROM staged);
           DROP TABLE staged""",
    )


def _take_out_soil(conn: Connection, count: int) -> Counts:
    """Settle days that have lost readings. One that has none left goes; its claims remain."""
    execute(
        conn,
        f"""CREATE TEMP TABLE was AS SELECT * FROM drought_store.soil JOIN (
                SELECT {_SOIL_KEY} FROM staged) d USING ({_SOIL_KEY});
            DELETE FROM drought_store.soil
            WHERE ({_SOIL_KEY}) IN (SELECT {_SOIL_KEY} FROM staged)""",
    )
    _settle_soil(conn)
    changed = rows(
        conn,
        f"""SELECT tied_to, min(date) AS first, count(*) AS days
            FROM (TABLE was EXCEPT SELECT * FROM drought_store.soil
                  WHERE ({_SOIL_KEY}) IN (SELECT {_SOIL_KEY} FROM staged)) w
            JOIN drought_store.station USING (station_key) GROUP BY 1""",
    )
    marks.records_changed(conn, "soil", {row.tied_to: row.first for row in changed if row.tied_to})
    execute(conn, "DROP TABLE staged, was")
    return Counts(changed=(days := sum(row.days for row in changed)), empty=count - days)


def _settle_soil(conn: Connection) -> tuple[int, int]:
    """Work out the staged days from all claims, and return how many are new and how many changed.

    A claim weighs as much as its hours that no later file covers. So files that split a day join
    up, and one that repeats it replaces it.
    """
    weights = ", ".join(
        f"""CASE WHEN {m} IS NULL OR quality = {_WRONG} THEN 0 ELSE bit_count((hours & ~coalesce(
                bit_or(hours) FILTER (WHERE {m} IS NOT NULL) OVER later, 0))::bit(24))
            END AS w_{m}"""
        for m in _MEASURES
    )
    means = ", ".join(
        f"""coalesce(sum({m}::float8 * w_{m}) FILTER (WHERE quality <> 1)
                         / nullif(sum(w_{m}) FILTER (WHERE quality <> 1), 0),
                     CASE WHEN bool_and(quality = 1)
                          THEN sum({m}::float8 * w_{m}) / nullif(sum(w_{m}), 0) END)"""
        for m in _MEASURES
    )
    values = (*_MEASURES, "quality")
    stored, fresh = columns_of("s", values), columns_of("excluded", values)
    written = rows(
        conn,
        f"""WITH written AS (
                INSERT INTO drought_store.soil AS s
                SELECT d.*, settled.* FROM (SELECT {_SOIL_KEY} FROM staged) d, LATERAL (
                    SELECT {means}, CASE WHEN max(quality) = 2 THEN 2 ELSE min(quality) END
                    FROM (SELECT *, {weights} FROM drought_store.soil_claim
                          WHERE ({_SOIL_KEY}) = (d.station_key, d.date, d.depth_cm)
                          WINDOW later AS (ORDER BY file_key DESC, hours
                              ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)) c
                    WHERE {" + ".join(f"w_{m}" for m in _MEASURES)} > 0 HAVING count(*) > 0) settled
                ON CONFLICT ({_SOIL_KEY}) DO UPDATE SET ({", ".join(values)}) = ({fresh})
                WHERE ({stored}) IS DISTINCT FROM ({fresh})
                RETURNING station_key, date, xmax = 0 AS is_new)
            SELECT tied_to, min(date) AS first, count(*) FILTER (WHERE is_new) AS added,
                   count(*) FILTER (WHERE NOT is_new) AS changed
            FROM written JOIN drought_store.station USING (station_key) GROUP BY 1""",
    )
    marks.records_changed(conn, "soil", {row.tied_to: row.first for row in written if row.tied_to})
    return sum(row.added for row in written), sum(row.changed for row in written)
