"""What exports read: a view's rows, streamed out as CSV by the server, and a day's values."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import IO, Literal

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._errors import UsageError
from drought_ops._store.db import journal
from drought_ops._store.db.catalogue import Column, View, read_functions
from drought_ops._store.db.connection import execute, rows, scalar
from drought_ops._store.inputs import sources
from drought_ops._store.inputs.regions import SERVICE_GRACE_DAYS

# How shapes leave: points as lon and lat and polygons not at all; the view's own as WKB; or as
# WKB, borrowed from the station or region where the view has none.
ShapeForm = Literal["lon_lat", "own", "required"]

# The first and last day that a row stands for, by the first of these columns that the view has.
_SPANS = {
    "date": ("date >= %(first)s", "date <= %(last)s"),
    "data_date": ("data_date >= %(first)s", "data_date <= %(last)s"),
    "week_start": (
        "week_end >= %(first)s AND week_start > %(first)s - 10",
        "week_start <= %(last)s",
    ),
    "month": ("month >= date_trunc('month', %(first)s)::date", "month <= %(last)s"),
    "end_date": ("end_date >= %(first)s", "start_date <= %(last)s"),
}
_ORDER = ("station_id", "region_id", "index_name", "date", "week_start", "month", "start_date")
_THEN = ("scale", "depth_cm", "lead_days", "grade", "issued", "source", "member")
_PLAIN_TYPES = ("smallint", "integer", "bigint", "real", "double precision", "numeric", "date")
_SYNTHETIC = Column("is_synthetic", "boolean", "The data was generated, and never observed.")
_GRID_CREDIT = Column(
    "grid_credit",
    "text",
    "The source of gridded weather behind a station, or the regions' network.",
)


@dataclass(frozen=True)
class Selection:
    first: date | None = None
    last: date | None = None
    stations: Sequence[str] = ()
    regions: Sequence[str] = ()

    @property
    def parameters(self) -> dict[str, object]:
        return vars(self) | {"stations": list(self.stations), "regions": list(self.regions)}


@dataclass(frozen=True)
class Extract:
    view: View
    fields: list[tuple[Column, str]]  # Each with its SQL expression.
    source: str
    order: str
    selection: Selection

    @property
    def columns(self) -> list[Column]:
        return [column for column, _ in self.fields]

    @property
    def shape(self) -> Column | None:
        return next((c for c in self.columns if c.type.startswith("geometry")), None)


def plan_extract(conn: Connection, view: View, selection: Selection, shapes: ShapeForm) -> Extract:
    """Work out the columns, rows and order of a view's export."""
    names = [column.name for column in view.columns]
    relation = f'drought."{view.name}"'
    is_one_day = selection.first is not None and selection.first == selection.last
    if is_one_day and any(f.name == f"{view.name}_on" for f in read_functions(conn)):
        relation = f'drought."{view.name}_on"(%(first)s)'  # The view has only some days.
        probe = conn.exec_driver_sql(f"SELECT * FROM {relation} LIMIT 0", selection.parameters)
        names = [name for name in names if name in set(probe.keys())]
    source = f"(SELECT * FROM {relation} WHERE {_conditions(conn, view, selection)}) v"

    columns = [column for column in view.columns if column.name in names]
    fields = [field for column in columns for field in _fields(column, shapes)]
    if shapes == "required" and not any(c.type.startswith("geometry") for c, _ in fields):
        owner = next((kind for kind in ("station", "region") if f"{kind}_id" in names), None)
        if owner is None:
            raise UsageError(f"The view {view.name} has no shapes. Use .csv, .xlsx or .parquet.")
        source += f" LEFT JOIN drought_store.{owner} o ON o.{owner}_id = v.{owner}_id"
        kind = "Point" if owner == "station" else "MultiPolygon"
        borrowed = Column("geom", f"geometry({kind},4326)", None)
        fields.append((borrowed, "encode(ST_AsBinary(o.geom), 'hex')"))
    if journal.is_synthetic(conn) and _SYNTHETIC.name not in names:
        fields.append((_SYNTHETIC, "'true'"))
    fields += _grid_labels(conn, names)
    order = [name for name in (*_ORDER, *_THEN) if name in names]
    if order and order[0] in _THEN:
        order.insert(0, names[0])
    order_by = ", ".join(f'v."{name}"' for name in order or names[:1])
    return Extract(view, fields, source, order_by, selection)


def has_more_rows(conn: Connection, extract: Extract, limit: int) -> bool:
    sql = f"SELECT 1 FROM {extract.source} OFFSET {limit} LIMIT 1"
    return bool(scalar(conn, sql, **extract.selection.parameters))


def copy_csv(conn: Connection, extract: Extract, stream: IO[bytes], *, defuse: bool) -> int:
    """Write a header and the rows, and return their number.

    With `defuse`, text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    selected = []
    for column, sql in extract.fields:
        if defuse and column.type not in _PLAIN_TYPES:
            sql = rf"regexp_replace({sql}, '^(?=\s*[=+@\uFF1D-]|[\t\r])', '''')"
        selected.append(f'{sql} AS "{column.name}"')
    execute(
        conn,
        "SET LOCAL timezone = 'Asia/Shanghai'; SET LOCAL datestyle = ISO;"
        "SET LOCAL client_encoding = UTF8",
    )
    query = f"SELECT {', '.join(selected)} FROM {extract.source} ORDER BY {extract.order}"
    cursor = conn.connection.cursor()
    copy = f"COPY ({query}) TO STDOUT (FORMAT csv, HEADER)"
    cursor.copy_expert(cursor.mogrify(copy, extract.selection.parameters), stream)
    return int(cursor.rowcount)


def _grid_labels(conn: Connection, names: Sequence[str]) -> list[tuple[Column, str]]:
    """Return a column of credit for gridded weather: a file travels without its database."""
    if _GRID_CREDIT.name in names or not sources.gridded_stations(conn):
        return []
    sql = """(SELECT {} FROM drought_store.grid_source
              JOIN drought_store.station g USING (grid_source){})"""
    if "station_id" in names:
        return [(_GRID_CREDIT, sql.format("credit", " WHERE g.station_id = v.station_id"))]
    if "region_id" in names:
        return [(_GRID_CREDIT, sql.format("string_agg(DISTINCT credit, '; ')", ""))]
    return []


def _fields(column: Column, shapes: ShapeForm) -> list[tuple[Column, str]]:
    sql = f'v."{column.name}"'
    if not column.type.startswith("geometry"):
        return [(column, sql if column.type in _PLAIN_TYPES else f"{sql}::text")]
    if shapes != "lon_lat":
        return [(column, f"encode(ST_AsBinary({sql}), 'hex')")]
    if column.type.startswith("geometry(Point"):
        return [
            (Column("lon", "double precision", "Degrees east, WGS 84."), f"ST_X({sql})"),
            (Column("lat", "double precision", "Degrees north, WGS 84."), f"ST_Y({sql})"),
        ]
    return []


def _conditions(conn: Connection, view: View, selection: Selection) -> str:
    names = {column.name for column in view.columns}
    conditions = ["true"]
    if selection.first or selection.last:
        span = next((span for name, span in _SPANS.items() if name in names), None)
        if span is None:
            raise UsageError(f"The view {view.name} has no dates to choose by.")
        given = (selection.first, selection.last)
        conditions += [condition for condition, day in zip(span, given, strict=True) if day]
    for kind, ids in (("station", selection.stations), ("region", selection.regions)):
        if not ids:
            continue
        if f"{kind}_id" not in names:
            raise UsageError(f"The view {view.name} has no {kind}_id to choose by.")
        sql = f"SELECT unnest(%(ids)s) EXCEPT SELECT {kind}_id FROM drought_store.{kind}"
        if unknown := rows(conn, sql, ids=list(ids)):
            raise UsageError(f"No {kind} has the id {unknown[0][0]}.")
        conditions.append(f"{kind}_id = ANY(%({kind}s)s)")
    return " AND ".join(conditions)


# The stations' values of a day, for grids and maps

_STATUS = "LEFT JOIN drought.station_status_on(%(day)s) v USING (station_id)"
_LOOKUP = """LEFT JOIN LATERAL (SELECT * FROM drought_store.index_{} i
             WHERE i.station_key = s.station_key AND {} LIMIT 1) v ON true"""
_DAILY = _LOOKUP.format("daily", "date = %(day)s")
_WEEKLY = _LOOKUP.format(
    "weekly",
    """week_start BETWEEN %(day)s - 16 AND %(day)s AND week_end <= %(day)s
       ORDER BY week_start DESC""",
)
_MONTHLY = _LOOKUP.format(
    "monthly", "month = (date_trunc('month', %(day)s + 1) - interval '1 month')::date"
)
_REVIEWED = f"""LEFT JOIN LATERAL (
    SELECT coalesce(r.grade, v.grade) AS grade FROM (SELECT) one {_DAILY}
    LEFT JOIN drought_store.reviewed_day r ON r.station_key = s.station_key AND r.date = %(day)s
    ) v ON true"""
# Weekly and monthly values are those of the latest period that had ended on the day.
VARIABLES = {
    "grade": (_REVIEWED, "grade"),
    "computed_grade": (_DAILY, "grade"),
    "season_grade": (_STATUS, "season_grade"),
    "is_borrowed": (_STATUS, "is_borrowed::int"),  # The borrowers' share of the cell's weight.
    **{
        name: (_DAILY, name)
        for name in ("root_zone_index", "rainfed_grade", "mci_grade", "irrigation_need_mm")
    },
    **{name: (_DAILY, name) for name in ("mci", "cwdi_wp", "cwdi_pct", "rsm_pct", "et0_mm")},
    **{
        name: (_WEEKLY, name)
        for name in ("pdsi", "sc_pdsi", "irr_pdsi", "m_pdsi", "m_pdsi_scaled", "soil_water_mm")
    },
    **{
        f"{name}_{scale}": (_MONTHLY, f"{name}[{scale}]")
        for name in ("spi", "spei", "speii")
        for scale in range(1, 13)
    },
}


def read_points(conn: Connection, day: date, variable: str) -> NDArray[np.float64]:
    """Return three rows: the stations' latitudes, longitudes and values of one of `VARIABLES`."""
    join, column = VARIABLES[variable]
    sql = f"""SELECT ST_Y(s.geom), ST_X(s.geom), v.{column} FROM drought_store.station s {join}
              WHERE s.geom IS NOT NULL AND %(day)s BETWEEN first_date AND last_date + %(grace)s
                AND (v.{column} <> 'NaN'::real
                     OR s.station_key IN (SELECT * FROM drought_store.graded_station))"""
    found = rows(conn, sql, day=day, grace=SERVICE_GRACE_DAYS)
    return np.array([tuple(row) for row in found], float).reshape(-1, 3).T


def count_borrowed(conn: Connection, day: date) -> int:
    sql = "SELECT count(*) FROM drought_store.index_daily WHERE date = %(day)s AND "
    return int(scalar(conn, sql + "drought_store.has_flag(flags, 'borrowed')", day=day))


def read_palette(conn: Connection) -> dict[str, str]:
    """Return the colours of grades 0 to 4, by English name."""
    sql = "SELECT name_en, colour FROM drought_store.grade WHERE grade IS NOT NULL ORDER BY grade"
    return dict(map(tuple, rows(conn, sql)))
