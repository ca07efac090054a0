"""Arrays in and out of PostgreSQL in bulk: by binary COPY, as stations' series, and as records.

A column's NumPy type must be its SQL type: bool, int16 (smallint), int32, int64, float32 (real),
float64 or datetime64[D] (date). NaN, NaT and `MISSING` in an int16 column stand for NULL. A
two-dimensional float32 column is a `real[]`, whose NaNs stay NaN.

A record is one station's named arrays as bytes, in NumPy's self-describing .npy format.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.db.connection import execute, rows

Columns = Mapping[str, NDArray[Any]]

MISSING = -32768
_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_EPOCH = np.datetime64("2000-01-01")
_FLOAT4_OID = 700
_ROWS_AT_ONCE = 4096  # Keeps the rows being laid out in the processor's cache.

_NULLS = {"i2": f"({MISSING})::int2", "f4": "'NaN'", "f8": "'NaN'", "b1": "false"}
_SENT_AS = {"i2": "int2send", "i4": "int4send", "f4": "float4send", "f8": "float8send",
            "?": "boolsend", "b1": "boolsend", "M8[D]": "date_send"}  # fmt: skip

Shapes = Mapping[str, tuple[int, ...]]

_LONGEST_HEADER = 3900  # Room for about a hundred arrays.


def copy_in(conn: Connection, table: str, columns: Columns) -> None:
    if len(next(iter(columns.values()))):
        sql = f"COPY {table} ({', '.join(columns)}) FROM STDIN (FORMAT binary)"
        # The server stores one part while the next is being laid out.
        parts = _stream(columns)
        source = SimpleNamespace(read=lambda _: next(parts, b""), readline=None)
        with _cursor(conn) as cursor:
            cursor.copy_expert(sql, source)


def copy_records(conn: Connection, target: str, records: Iterable[Sequence[Any]]) -> None:
    """COPY rows of any types. Text takes longer than `copy_in`."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [array_text(v) if isinstance(v, list) else v for v in record]
        if list in map(type, record)
        else record
        for record in records
    )
    text.seek(0)
    with _cursor(conn) as cursor:
        cursor.copy_expert(f"COPY {target} FROM STDIN (FORMAT csv)", text)


def copy_out(
    conn: Connection, query: str, dtypes: Mapping[str, str], **params: Any
) -> dict[str, NDArray[Any]]:
    """Return a query's columns. It must yield no NULL: coalesce to NaN or `MISSING`."""
    stream = io.BytesIO()
    with _cursor(conn) as cursor:
        cursor.copy_expert(
            cursor.mogrify(f"COPY ({query}) TO STDOUT (FORMAT binary)", params), stream
        )
    layout: list[tuple[str, Any]] = [("_fields", ">i2")]
    for name, dtype in dtypes.items():
        layout += [(f"_{name}", ">i4"), (name, _wire_type(dtype))]
    records = np.frombuffer(stream.getbuffer()[len(_HEADER) : -len(_TRAILER)], np.dtype(layout))
    if (records["_fields"] != len(dtypes)).any():
        raise ValueError("the query's columns do not have the types given, or hold NULL")
    return decode(records, dtypes)


def decode(records: NDArray[Any], dtypes: Mapping[str, str]) -> dict[str, NDArray[Any]]:
    """Return the named fields of records in PostgreSQL's binary form."""
    return {
        name: _EPOCH + records[name] if np.dtype(dtype).kind == "M" else records[name].astype(dtype)
        for name, dtype in dtypes.items()
    }


def upsert(conn: Connection, table: str, key: Sequence[str], columns: Columns) -> int:
    """Insert new rows and update those that differ. Return how many were written."""
    if not len(next(iter(columns.values()))):
        return 0
    names = ", ".join(columns)
    values = [name for name in columns if name not in key]
    stored, fresh = (", ".join(f"{side}.{v}" for v in values) for side in ("t", "excluded"))
    execute(conn, f"CREATE TEMP TABLE staged AS SELECT {names} FROM {table} LIMIT 0")
    copy_in(conn, "staged", columns)
    sql = f"""INSERT INTO {table} AS t ({names}) SELECT * FROM staged
              ON CONFLICT ({", ".join(key)}) DO UPDATE SET ({", ".join(values)}) = ROW({fresh})
              WHERE ROW({stored}) IS DISTINCT FROM ROW({fresh})"""
    written = execute(conn, sql)
    execute(conn, "DROP TABLE staged")
    return written


def array_text(items: Sequence[object]) -> str:
    """Write an array as one literal, which is parsed much faster than an ARRAY of thousands."""
    return "{" + ",".join(map(str, items)) + "}"


def as_arrays(by_key: Mapping[int, object]) -> dict[str, str]:
    """Return numbers or dates by key as the parameters `keys` and `values`, for `unnest`."""
    return {"keys": array_text(list(by_key)), "values": array_text(list(by_key.values()))}


def read_series(
    conn: Connection,
    table: str,
    columns: Mapping[str, str],
    keys: Sequence[int],
    first: date | Sequence[date],
    last: date | Sequence[date],
    *,
    day: str = "date",
) -> dict[str, NDArray[Any]]:
    """Return `place` (in `keys`), `day` and each column, given as SQL with its NumPy type.

    The days are one span for all stations, or one for each. NULL comes as NaN or `MISSING`;
    columns of the other types must have none.
    """
    firsts, lasts = ([d] * len(keys) if isinstance(d, date) else list(d) for d in (first, last))
    dtypes = {day: "M8[D]", **columns}
    filled = {c: f"coalesce({c}, {_NULLS[t]})" if t in _NULLS else c for c, t in dtypes.items()}
    record = " || ".join(f"{_SENT_AS[t]}({filled[c]})" for c, t in dtypes.items())
    # A station's rows come packed in one value: the driver would wake Python for each row.
    found = rows(
        conn,
        f"""SELECT place - 1, packed
            FROM unnest(%(keys)s::int[], %(firsts)s::date[], %(lasts)s::date[])
                 WITH ORDINALITY w (key, first, last, place),
            LATERAL (SELECT string_agg({record}, '') AS packed FROM drought_store.{table}
                     WHERE station_key = key AND {day} BETWEEN first AND last
                       AND {day} BETWEEN %(earliest)s AND %(latest)s) r
            WHERE packed IS NOT NULL""",
        keys=array_text(keys),
        firsts=array_text(firsts),
        lasts=array_text(lasts),
        earliest=min(firsts, default=date.max),
        latest=max(lasts, default=date.min),
    )
    layout = np.dtype([(name, _wire_type(dtype)) for name, dtype in dtypes.items()])
    series = decode(np.frombuffer(b"".join(packed for _, packed in found), layout), dtypes)
    counts = [len(packed) // layout.itemsize for _, packed in found]
    places = np.repeat(np.array([place for place, _ in found], np.int32), counts)
    return {"place": places, "day": series.pop(day), **series}


def pack(arrays: Mapping[str, NDArray[Any]], station: int) -> bytes:
    """Return one station's row of each array, in single precision. A row of NaN is left out."""
    arrays = {name: a for name, a in arrays.items() if not np.isnan(a[station]).all()}
    if not arrays:
        return b""
    record = np.zeros((), [(name, "<f4", array.shape[1:]) for name, array in arrays.items()])
    for name, array in arrays.items():
        record[name] = array[station]
    stream = io.BytesIO()
    np.save(stream, record, allow_pickle=False)
    return stream.getvalue()


def joined(one: bytes, other: bytes) -> bytes:
    """Return a record with the arrays of both."""
    records = [np.load(io.BytesIO(content)) for content in (one, other) if content]
    arrays = {name: record[name][None] for record in records for name in record.dtype.names}
    return pack(arrays, 0) if records else b""


def unpack(packed: Sequence[bytes | None], shapes: Shapes) -> dict[str, NDArray[np.float64]]:
    """Return the named arrays with a row for each station; NaN where a station has none."""
    arrays = {name: np.full((len(packed), *shape), np.nan) for name, shape in shapes.items()}
    for station, content in enumerate(packed):
        if content:
            start = 10 + int.from_bytes(content[8:10], "little")
            record = np.frombuffer(content, _record_type(bytes(content[:start])), offset=start)
            for name in shapes.keys() & (record.dtype.names or ()):
                arrays[name][station] = record[name][0]
    return arrays


def read_records(
    conn: Connection, query: str, count: int, shapes: Shapes, **params: Any
) -> dict[str, NDArray[np.float64]]:
    """Do as `unpack` for a query's `place` and `record`, but fetch only the arrays asked for.

    The query runs more than once, so it must name rows that never change.
    """
    arrays = {name: np.full((count, *shape), np.nan) for name, shape in shapes.items()}
    sql = f"""SELECT substring(front FOR 10 + get_byte(front, 8) + 256 * get_byte(front, 9)),
                     array_agg(place)
              FROM (SELECT place, substring(record FOR {_LONGEST_HEADER}) AS front
                    FROM ({query}) q WHERE octet_length(record) > 0 OFFSET 0) f GROUP BY 1"""
    headers = rows(conn, sql, **params)
    for header, places in headers:
        fields: Mapping[str, Any] = _record_type(bytes(header)).fields or {}
        wanted = {name: fields[name][:2] for name in fields if name in shapes}
        if not wanted:
            continue
        spans: list[list[int]] = []
        for kind, offset in wanted.values():
            if not spans or sum(spans[-1]) != len(header) + offset + 1:
                spans.append([len(header) + offset + 1, 0])
            spans[-1][1] += kind.itemsize
        layout = np.dtype([(name, kind) for name, (kind, _) in wanted.items()])
        parts = " || ".join(f"substring(record FROM {at} FOR {size})" for at, size in spans)
        found = copy_out(
            conn,
            f"SELECT place::int, {parts} FROM ({query}) q WHERE place = ANY(%(places)s::int[])",
            {"place": "i4", "content": f"V{layout.itemsize}"},
            places=array_text(places),
            **params,
        )
        for name in wanted:
            arrays[name][found["place"]] = found["content"].view(layout)[name]
    return arrays


def _wire_type(dtype: str) -> np.dtype[Any]:
    return np.dtype("i4" if np.dtype(dtype).kind == "M" else dtype).newbyteorder(">")


def _cursor(conn: Connection) -> Any:
    return conn.connection.cursor()


def _stream(columns: Columns) -> Iterator[bytes]:
    yield _HEADER
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        yield _encode_rows([column[start : start + _ROWS_AT_ONCE] for column in columns.values()])
    yield _TRAILER


def _encode_rows(columns: list[NDArray[Any]]) -> bytes:
    fields = [_on_the_wire(column) for column in columns]
    layout: list[tuple[Any, ...]] = [("count", ">i2")]
    for i, (values, _) in enumerate(fields):
        layout += [(f"n{i}", ">i4"), (f"v{i}", values.dtype.newbyteorder(">"), values.shape[1:])]
    records = np.empty(len(columns[0]), np.dtype(layout))
    records["count"] = len(columns)
    keep = None
    for i, (values, is_null) in enumerate(fields):
        records[f"v{i}"] = values
        records[f"n{i}"] = values[0].nbytes
        if is_null is not None and is_null.any():
            # A NULL is the length -1 with no bytes after it.
            records[f"n{i}"][is_null] = -1
            if keep is None:
                keep = np.ones(records.nbytes, bool).view(records.dtype)
            keep[f"v{i}"][is_null] = 0
    return records.tobytes() if keep is None else records.view("u1")[keep.view("?")].tobytes()


def _on_the_wire(column: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    if column.ndim == 2:
        cells = np.full((len(column), 5 + 2 * column.shape[1]), 4, np.int32)
        cells[:, :5] = (1, 0, _FLOAT4_OID, column.shape[1], 1)
        cells[:, 6::2] = column.astype(np.float32).view(np.int32)
        return cells, None
    if column.dtype.kind == "M":
        return (column.astype("M8[D]") - _EPOCH).astype(np.int32), np.isnat(column)
    if column.dtype.kind == "f":
        return column, np.isnan(column)
    return column, column == MISSING if column.dtype == np.int16 else None


@lru_cache(maxsize=64)
def _record_type(header: bytes) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.lib.format.read_array_header_1_0(io.BytesIO(header[8:]))[2]
    return dtype
