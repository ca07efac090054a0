"""Loading regions and cropland, and keeping their weights up to date."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline.monitor import Monitor, data_day, recorded
from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs import regions
from drought_ops._store.inputs.sites import find_provinces

if TYPE_CHECKING:  # The readers load GDAL, which the daily step does not need.
    from drought_ops._feeds.formats.boundaries import Boundaries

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
            regions.report_day(conn, day)
            computed = regions.refresh_weights(conn, monitor.settings.region_reach_km)
    return RegionsUpdated(day, computed)


def load_china(
    monitor: Monitor, levels: Sequence[str] = LEVELS, provinces: Sequence[str] = ()
) -> RegionsLoaded:
    """Load China's divisions. Provinces are named in Chinese, in English or by code."""
    from drought_ops._feeds.formats.boundaries import read_china

    if unknown := set(levels) - set(LEVELS):
        raise UsageError(f"No level {min(unknown)}. Choose from {', '.join(LEVELS)}.")
    with monitor.db.begin() as conn:
        codes = find_provinces(conn, provinces).values()
    return _store(monitor, read_china(levels, codes))


def load_regions(monitor: Monitor, path: Path, **reading: Any) -> RegionsLoaded:
    """Add a file's regions, replacing those of the same id. `reading` goes to `read_regions`."""
    from drought_ops._feeds.formats.boundaries import read_regions

    return _store(monitor, read_regions(path, **reading))


def remove_regions(monitor: Monitor, level: str) -> int:
    with monitor.db.begin() as conn, changing(conn, monitor.settings):
        if not (removed := regions.remove_regions(conn, level)):
            raise UsageError(f"No region has the level {level}. See `drought-ops regions list`.")
    return removed


def load_cropland(
    monitor: Monitor, path: Path, *, crs: str | None = None, layer: str | None = None
) -> CroplandLoaded:
    """Make a file's polygons the denominator of all shares, in place of any before."""
    from drought_ops._feeds.formats.boundaries import read_layer

    read = read_layer(path, crs=crs, layer=layer)
    shapes = [shape for shape in read.shapes if shape is not None]
    if not shapes:
        raise DroughtOpsError(f"{path}: holds no polygon")
    with monitor.db.begin() as conn, changing(conn, monitor.settings):
        regions.write_cropland(conn, shapes)
    return CroplandLoaded(len(shapes), read.repaired, len(read.shapes) - len(shapes))


def clear_cropland(monitor: Monitor) -> None:
    with monitor.db.begin() as conn, changing(conn, monitor.settings):
        regions.write_cropland(conn, [])


def store_boundaries(
    conn: Connection, settings: Settings, found: Boundaries, file_key: int | None = None
) -> int:
    """Write regions in the caller's transaction, and return how many are new."""
    added = 0
    with changing(conn, settings):
        for region in track(found.regions, "Storing regions"):
            added += regions.write_region(
                conn, source=found.source, file_key=file_key, **vars(region)
            )
        if found.maritime_line is not None:
            regions.write_maritime_line(conn, found.maritime_line)
    return added


@contextmanager
def changing(conn: Connection, settings: Settings) -> Iterator[None]:
    """Lock the regions for a change of shapes, and then renew their links and weights.

    All is one transaction, so the views never show half.
    """
    lock(conn, "regions")
    yield
    regions.link_regions(conn)
    regions.refresh_weights(conn, settings.region_reach_km)


def _store(monitor: Monitor, found: Boundaries) -> RegionsLoaded:
    with monitor.db.begin() as conn:
        store_boundaries(conn, monitor.settings, found)
    levels = Counter(region.level for region in found.regions)
    skipped = [f"feature {number}: {reason}" for number, reason in found.skipped]
    return RegionsLoaded(dict(levels), found.repaired, skipped)
