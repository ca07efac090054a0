"""Reading a block of stations' dated rows in bulk."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.db.bulk import MISSING, array_text, decode, wire_type
from drought_ops._store.db.connection import rows

_NULLS = {"i2": f"({MISSING})::int2", "f4": "'NaN'", "f8": "'NaN'", "b1": "false"}
_SENT_AS = {"i2": "int2send", "i4": "int4send", "f4": "float4send", "f8": "float8send",
            "?": "boolsend", "b1": "boolsend", "M8[D]": "date_send"}  # fmt: skip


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
    layout = np.dtype([(name, wire_type(dtype)) for name, dtype in dtypes.items()])
    series = decode(np.frombuffer(b"".join(packed for _, packed in found), layout), dtypes)
    counts = [len(packed) // layout.itemsize for _, packed in found]
    places = np.repeat(np.array([place for place, _ in found], np.int32), counts)
    return {"place": places, "day": series.pop(day), **series}
