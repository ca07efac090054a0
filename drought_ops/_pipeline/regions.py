"""Loading regions and cropland, and keeping their weights up to date."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline.monitor import Monitor, data_day, recorded
from drought_ops._progress import track
from drought_ops._store import region_weights, regions
from drought_ops._store.connection import lock
from drought_ops._store.provinces import find_provinces

if TYPE_CHECKING:  # The readers load GDAL, which the daily step does not need.
    from drought_ops._feeds.region_files import Boundaries

LEVELS = ("province", "prefecture", "county")


@dataclass(frozen=True)
class RegionsLoaded:
    levels: dict[str, int]
    repaired: int
    skipped: list[str]


@dataclass(frozen=True)
class CroplandLoaded:
    polygons: int
    repaired: int
    skipped: int


@dataclass(frozen=True)
class RegionsUpdated:
    day: date
    weights_computed: int


def update_regions(monitor: Monitor, day: date | None = None) -> RegionsUpdated:
    """Make the day a reported one, and refresh the weights of every reported day."""
    with recorded(monitor, "regions"):
        day = data_day(monitor, day)
        with monitor.db.begin() as conn:
            lock(conn, "regions")
            region_weights.report_day(conn, day)
            computed = region_weights.refresh(conn, monitor.settings.region_reach_km)
    return RegionsUpdated(day, computed)


def load_china(
    monitor: Monitor, levels: Sequence[str] = LEVELS, provinces: Sequence[str] = ()
) -> RegionsLoaded:
    """Load China's divisions. Provinces are named in Chinese, in English or by code."""
    from drought_ops._feeds.china_boundaries import read_china

    if unknown := set(levels) - set(LEVELS):
        raise UsageError(f"No level {min(unknown)}. Choose from {', '.join(LEVELS)}.")
    with monitor.db.begin() as conn:
        codes = find_provinces(conn, provinces).values()
    return _store(monitor, read_china(levels, codes))


def load_regions(monitor: Monitor, path: Path, **reading: str | None) -> RegionsLoaded:
    """Add a file's regions, replacing those of the same id. `reading` goes to `read_regions`."""
    from drought_ops._feeds.region_files import read_regions

    return _store(monitor, read_regions(path, **reading))


def remove_regions(monitor: Monitor, level: str) -> int:
    with _changing(monitor) as conn:
        if not (removed := regions.remove_regions(conn, level)):
            raise UsageError(f"No region has the level {level}. See `drought-ops regions list`.")
        regions.link_regions(conn)
    return removed


def load_cropland(
    monitor: Monitor, path: Path, *, crs: str | None = None, layer: str | None = None
) -> CroplandLoaded:
    """Make a file's polygons the denominator of all shares, in place of any before."""
    from drought_ops._feeds.region_files import read_layer

    read = read_layer(path, crs=crs, layer=layer)
    shapes = [shape for shape in read.shapes if shape is not None]
    if not shapes:
        raise DroughtOpsError(f"{path}: holds no polygon")
    with _changing(monitor) as conn:
        regions.write_cropland(conn, shapes)
    return CroplandLoaded(len(shapes), read.repaired, len(read.shapes) - len(shapes))


def clear_cropland(monitor: Monitor) -> None:
    with _changing(monitor) as conn:
        regions.write_cropland(conn, [])


@contextmanager
def _changing(monitor: Monitor) -> Iterator[Connection]:
    """Shapes and their weights change in one transaction, so the views never show half."""
    with monitor.db.begin() as conn:
        lock(conn, "regions")
        yield conn
        region_weights.refresh(conn, monitor.settings.region_reach_km)


def _store(monitor: Monitor, found: Boundaries) -> RegionsLoaded:
    with _changing(monitor) as conn:
        for region in track(found.regions, "Storing regions"):
            regions.write_region(conn, found.source, **vars(region))
        if found.maritime_line is not None:
            regions.write_maritime_line(conn, found.maritime_line)
        regions.link_regions(conn)
    levels = Counter(region.level for region in found.regions)
    return RegionsLoaded(dict(levels), found.repaired, found.skipped)
