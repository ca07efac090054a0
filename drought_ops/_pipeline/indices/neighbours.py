"""Estimates for a block's gaps from the stations within reach."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.indices.fits import read_normals
from drought_ops._store.inputs.network import Network, read_network
from drought_ops._store.inputs.observations import FILLED_ELEMENTS, read_weather
from drought_ops._store.inputs.sites import Site
from drought_ops.science._arrays import BoolArray, FloatArray
from drought_ops.science._calendar import Days
from drought_ops.science._weather import NEIGHBOURS, inverse_distance_mean

_Table = dict[str, NDArray[Any]]
_FIRST_ROUND = NEIGHBOURS + 2


def estimate_gaps(
    conn: Connection, sites: Sequence[Site], span: Days, gaps: Mapping[str, BoolArray]
) -> dict[str, FloatArray]:
    """Return, for each marked gap in order, the neighbours' precipitation or temperature anomaly.

    Further neighbours are read only for the days on which too few of the nearer ones report.
    """
    places = {name: np.flatnonzero(is_gap) for name, is_gap in gaps.items()}
    estimates = {name: np.full(len(place), np.nan) for name, place in places.items()}
    unfilled = np.unique(np.concatenate(list(places.values())))
    if not len(unfilled):
        return estimates
    network, days = read_network(conn), len(span.days)
    in_reach = {
        int(row): network.in_reach(sites[row].station_key, sites[row].lat, sites[row].lon)
        for row in np.unique(unfilled // days)
    }
    rounds: list[_Table] = []
    ranks = slice(0, _FIRST_ROUND)
    while ranks.start < max(len(near) for near, _ in in_reach.values()) and len(unfilled):
        rounds.append(_read_round(conn, network, in_reach, ranks, span, unfilled))
        reports = {name: np.concatenate([r[name] for r in rounds]) for name in rounds[0]}
        short = []
        for name, place in places.items():
            asked = np.isin(reports["cell"], place)
            gap = np.searchsorted(place, reports["cell"][asked])
            estimates[name], counts = inverse_distance_mean(
                gap, reports["km"][asked], reports[name][asked], len(place)
            )
            short.append(place[counts < NEIGHBOURS])
        unfilled, ranks = np.unique(np.concatenate(short)), slice(ranks.stop, 4 * ranks.stop)
    return estimates


def _read_round(
    conn: Connection,
    network: Network,
    in_reach: Mapping[int, tuple[NDArray[np.intp], FloatArray]],
    ranks: slice,
    span: Days,
    cells: NDArray[np.intp],
) -> _Table:
    """Read the neighbours of these ranks on each run of cells; a cell is a station's day."""
    days = len(span.days)
    starts = np.flatnonzero((np.diff(cells, prepend=-2) > 1) | (cells % days == 0))
    run_row, run_first = np.divmod(cells[starts], days)
    run_last = np.maximum.reduceat(cells, starts) % days
    near = [in_reach[row][0][ranks] for row in run_row]
    run = np.repeat(np.arange(len(near)), [len(n) for n in near])
    neighbour = np.concatenate(near)
    km = np.concatenate([in_reach[row][1][ranks] for row in run_row])
    first = np.maximum(span.days[run_first[run]], network.first_date[neighbour])
    last = np.minimum(span.days[run_last[run]], network.last_date[neighbour])
    asks = np.flatnonzero(first <= last)

    keys = network.keys[neighbour[asks]]
    found = read_weather(
        conn, FILLED_ELEMENTS, keys.tolist(), first[asks].tolist(), last[asks].tolist()
    )
    order = np.argsort(found["place"], kind="stable")  # Nearest first, whatever the plan was.
    found = {name: values[order] for name, values in found.items()}
    ask, day = asks[found["place"]], span.place(found["day"])
    reporters, reporter = np.unique(keys[found["place"]], return_inverse=True)
    for name, normal in read_normals(conn, reporters.tolist(), ("tmax_c", "tmin_c")).items():
        found[name] -= normal[reporter, span.slot[day]]
    return {
        "cell": run_row[run[ask]] * days + day,
        "km": km[ask],
        **{name: found[name] for name in FILLED_ELEMENTS},
    }
