"""Reading a block of stations' dated rows in bulk."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.bulk import MISSING, copy_out

_NULLS = {"i2": f"({MISSING})::int2", "f4": "'NaN'", "f8": "'NaN'"}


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

    The days are one span for all stations, or one for each. NULL comes as NaN or `MISSING`.
    """
    firsts, lasts = ([d] * len(keys) if isinstance(d, date) else list(d) for d in (first, last))
    filled = (f"coalesce({c}, {_NULLS[t]})" if t in _NULLS else c for c, t in columns.items())
    # OFFSET 0 holds the plan to one index scan a station, even before the table has statistics.
    return copy_out(
        conn,
        f"""SELECT (place - 1)::int, r.*
            FROM unnest(%(keys)s::int[], %(firsts)s::date[], %(lasts)s::date[])
                 WITH ORDINALITY w (key, first, last, place),
            LATERAL (SELECT {day}, {", ".join(filled)} FROM drought_store.{table}
                     WHERE station_key = key AND {day} BETWEEN first AND last
                       AND {day} BETWEEN %(earliest)s AND %(latest)s OFFSET 0) r""",
        {"place": "i4", "day": "M8[D]", **columns},
        keys=_array(keys),
        firsts=_array(firsts),
        lasts=_array(lasts),
        earliest=min(firsts, default=date.max),
        latest=max(lasts, default=date.min),
    )


def _array(values: Sequence[object]) -> str:
    """One literal parses far faster than an expression for each element."""
    return "{" + ",".join(map(str, values)) + "}"
