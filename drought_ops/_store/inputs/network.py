"""Which stations are within reach of which."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from sqlalchemy import Connection

from drought_ops._store.db.bulk import copy_out
from drought_ops.science._geography import on_sphere

REACH_KM = 100.0


@dataclass(frozen=True)
class Network:
    """The stations that have a position and weather, in order of key."""

    keys: NDArray[np.int32]
    first_date: NDArray[np.datetime64]
    last_date: NDArray[np.datetime64]
    tree: KDTree
    source: NDArray[np.int32]  # Equal among gauges, and among the stations of one gridded source.

    def in_reach(
        self, key: int, lat: float, lon: float
    ) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """Return the places in `keys` of a station's own source in reach, nearest first, and km."""
        point = on_sphere(lat, lon)
        places = np.array(self.tree.query_ball_point(point, REACH_KM), dtype=np.intp)
        places = places[self.source[places] == self.source[np.searchsorted(self.keys, key)]]
        km = np.linalg.norm(self.tree.data[places] - point, axis=1)
        order = np.lexsort((places, km))
        return places[order], km[order]


def read_network(conn: Connection) -> Network:
    found = copy_out(
        conn,
        """SELECT station_key, lat, lon, first_date, last_date,
                  dense_rank() OVER (ORDER BY grid_source)::int FROM drought_store.site
           WHERE first_date IS NOT NULL ORDER BY station_key""",
        {"key": "i4", "lat": "f8", "lon": "f8", "first": "M8[D]", "last": "M8[D]", "of": "i4"},
    )
    tree = KDTree(on_sphere(found["lat"], found["lon"]))
    return Network(found["key"], found["first"], found["last"], tree, found["of"])


def spans_in_reach(
    points: Sequence[tuple[float, float]], changes: Sequence[tuple[float, float, date, date]]
) -> list[tuple[date, date] | None]:
    """Return, for each latitude and longitude, the days spanned by the changes within reach."""
    lat, lon, *days = zip(*changes, strict=True)
    first, last = np.array(days, dtype="M8[D]")
    tree = KDTree(on_sphere(lat, lon))
    near = (tree.query_ball_point(point, REACH_KM) for point in on_sphere(*np.array(points).T))
    return [(first[n].min().item(), last[n].max().item()) if n else None for n in near]
