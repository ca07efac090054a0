"""Droughts over areas.

A process is a spell in which a region's mean index stays dry, after QX/T 597-2021. Its text was not
seen, so all of that rule is unconfirmed. A patch is a set of neighbouring stations in drought,
followed from day to day across any border (Andreadis et al. 2005).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Voronoi

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, inlined, kernel

ENDINGS = (None, "relief", "no_data")
_ONGOING, _RELIEF, _NO_DATA = range(3)

_FAR_CORNERS = 4e4 * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])  # They close every cell.
_SHORTEST_BORDER = 0.01  # Of the distance between two stations. Less is a corner, but for rounding.


class ProcessRule(NamedTuple):
    dry_threshold: float  # A day at or below it is dry.
    must_reach: float
    dry_days: int  # So many dry days in a row make a run a process.
    end_days: int  # So many days in a row that are not dry close a run.
    longest_gap_days: int  # More days in a row without data close it too.


class ProcessSpan(NamedTuple):
    """One process. Places count days, and -1 stands for not yet."""

    first: int
    last: int  # the latest dry day
    confirmed: int  # the day on which the run became a process
    closed: int  # the day on which its end was certain
    ending: int  # a place in ENDINGS
    intensity: float
    peak_area_pct: float


class PatchLink(NamedTuple):
    continues: int  # The patch of the day before whose identity it keeps, or -1.
    overlaps: list[int]  # All that it overlaps, the largest overlap first.


def find_processes(
    values: FloatArray, area_pct: FloatArray, rule: ProcessRule
) -> list[ProcessSpan]:
    """Return the processes in a region's daily mean index, given its daily area in drought.

    A process's intensity is the largest sqrt(n) times the mean dryness of any n days in a row in
    it. A missing day is neither dry nor wet: it neither adds to a row of days nor breaks one.
    """
    places, sizes = _scan(values, area_pct, *rule)
    return [
        ProcessSpan(*at, *size) for at, size in zip(places.tolist(), sizes.tolist(), strict=True)
    ]


def process_grade_breaks(intensities: Sequence[float], percentiles: Sequence[float]) -> list[float]:
    """Return the least intensity above each percentile of the ended processes.

    A process's percentile is the share of them that are no stronger than it.
    """
    ordered = sorted(intensities)
    return [ordered[int(len(ordered) * percentile // 100)] for percentile in percentiles]


def process_grade(intensity: float, breaks: Sequence[float]) -> int:
    """Return a process's grade, from 1, given the least intensity of each higher grade."""
    return 1 + sum(intensity >= least for least in breaks)


@kernel
def latest_rests(values: FloatArray, before: IntArray, rule: ProcessRule) -> IntArray:
    """Return each row's latest day up to `before` at whose start no run can be open, or -1.

    The answer holds whatever came before the series, so a search can resume there.
    """
    rests = np.full(len(values), -1)
    for row in range(len(values)):
        wet, gap = 0, 0
        for day in range(before[row]):
            if np.isnan(values[row, day]):
                gap += 1
            else:
                wet = 0 if values[row, day] <= rule.dry_threshold else wet + 1
                gap = 0
            if wet >= rule.end_days or gap > rule.longest_gap_days:
                rests[row] = day + 1
    return rests


def neighbouring_cells(points_km: FloatArray, reach_km: float) -> IntArray:
    """Return the (pair, 2) stations whose Voronoi cells share a border within their reach.

    Cells that meet at a corner are no neighbours. Stations on one spot are.
    """
    spots, first, spot_of = np.unique(points_km, axis=0, return_index=True, return_inverse=True)
    on_one_spot = np.column_stack([first[spot_of], np.arange(len(points_km))])
    on_one_spot = on_one_spot[on_one_spot[:, 0] != on_one_spot[:, 1]]
    if len(spots) < 2:
        return np.asarray(on_one_spot)
    spots = spots - spots.mean(axis=0)
    diagram = Voronoi(np.concatenate([spots, _FAR_CORNERS]))
    is_inner = (diagram.ridge_points < len(spots)).all(axis=1)
    pairs = diagram.ridge_points[is_inner]
    ends = diagram.vertices[np.array(diagram.ridge_vertices)[is_inner]]
    one, other = spots[pairs[:, 0]], spots[pairs[:, 1]]
    distance = np.linalg.norm(other - one, axis=1, keepdims=True)
    along = (other - one)[:, ::-1] * [1, -1] / distance
    places = np.einsum("pec,pc->pe", ends - (one + other)[:, None] / 2, along)
    within = np.sqrt(np.maximum(reach_km**2 - (distance / 2) ** 2, 0))
    border = np.ptp(places.clip(-within, within), axis=1)
    return np.concatenate([first[pairs[border > _SHORTEST_BORDER * distance[:, 0]]], on_one_spot])


def label_patches(
    is_dry: BoolArray, pairs: IntArray, area: FloatArray, *, least_area: float, least_stations: int
) -> IntArray:
    """Number each day's patches from 0, in the order of their first stations. The rest is -1.

    `is_dry` is (day, station), and false without data: a patch does not grow across a gap.
    """
    day, station = np.nonzero(is_dry)
    labels = np.full(is_dry.shape, -1, np.int32)
    if not len(day):
        return labels
    labels[day, station] = np.arange(len(day))
    on, pair = np.nonzero(is_dry[:, pairs[:, 0]] & is_dry[:, pairs[:, 1]])
    edges = labels[on, pairs[pair, 0]], labels[on, pairs[pair, 1]]
    graph = coo_array((np.ones(len(on), bool), edges), shape=(len(day), len(day)))
    _, part = connected_components(graph, directed=False)
    sizes = np.bincount(part, area[station])
    is_kept = (sizes >= least_area) & (sizes > 0) & (np.bincount(part) >= least_stations)
    firsts = np.sort(np.unique(part, return_index=True)[1][is_kept])
    numbers = np.full(len(sizes), -1)
    numbers[part[firsts]] = np.arange(len(firsts)) - np.searchsorted(day[firsts], day[firsts])
    labels[day, station] = numbers[part]
    return labels


def link_patches(before: IntArray, now: IntArray, area: FloatArray) -> Sequence[PatchLink]:
    """Relate each of a day's patches to those of the day before, given both days' labels.

    A patch goes on where each of the two is the other's largest overlap. So the larger part keeps
    the identity in a split, and in a merger.
    """
    count, is_shared = int(now.max(initial=-1)) + 1, (before >= 0) & (now >= 0)
    codes, pair = np.unique(before[is_shared].astype(int) * count + now[is_shared], False, True)
    heirs: dict[int, int] = {}
    overlaps: list[list[int]] = [[] for _ in range(count)]
    for code in codes[np.argsort(-np.bincount(pair, area[is_shared]), kind="stable")].tolist():
        old, new = divmod(code, count)
        heirs.setdefault(old, new)
        overlaps[new].append(old)
    return [
        PatchLink(olds[0] if olds and heirs[olds[0]] == new else -1, olds)
        for new, olds in enumerate(overlaps)
    ]


@inlined
def _intensity(values: FloatArray, first: int, last: int, sums: FloatArray) -> float:
    known, best = 0, 0.0
    for day in range(first, last + 1):
        if not np.isnan(values[day]):
            sums[known + 1] = sums[known] - values[day]
            known += 1
    for n in range(1, known + 1):
        most = 0.0
        for start in range(known + 1 - n):
            most = max(most, sums[start + n] - sums[start])
        best = max(best, most / np.sqrt(n))
    return best


@kernel
def _scan(
    values: FloatArray,
    area_pct: FloatArray,
    dry_threshold: float,
    must_reach: float,
    dry_days: int,
    end_days: int,
    longest_gap_days: int,
) -> tuple[IntArray, FloatArray]:
    places = np.empty((len(values) // dry_days + 1, 5), np.int64)
    sizes, sums = np.zeros((len(places), 2)), np.zeros(len(values) + 1)
    count, first, last, confirmed, dry, wet, gap = 0, -1, -1, -1, 0, 0, 0
    is_long = is_deep = False
    for day in range(len(values) + 1):
        is_over = day == len(values)
        if not is_over:
            gap = gap + 1 if np.isnan(values[day]) else 0
            if values[day] <= dry_threshold:
                first, last, dry, wet = day if first < 0 else first, day, dry + 1, 0
                is_long, is_deep = is_long or dry >= dry_days, is_deep or values[day] <= must_reach
                if is_long and is_deep and confirmed < 0:
                    confirmed = day
            elif not gap:
                dry, wet = 0, wet + 1
        ending = _RELIEF if wet >= end_days else _NO_DATA if gap > longest_gap_days else _ONGOING
        if first >= 0 and (ending or is_over):
            if confirmed >= 0:
                row = places[count]
                row[0], row[1], row[2] = first, last, confirmed
                row[3], row[4] = day if ending else -1, ending
                sizes[count, 0] = _intensity(values, first, last, sums)
                for inside in range(first, last + 1):
                    if area_pct[inside] > sizes[count, 1]:
                        sizes[count, 1] = area_pct[inside]
                count += 1
            first, confirmed, dry, is_long, is_deep = -1, -1, 0, False, False
    return places[:count], sizes[:count]
