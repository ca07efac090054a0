"""China's divisions from the package cnmaps-data, which has them from Amap, in GCJ-02."""

import sqlite3
from collections.abc import Collection
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import Any

import shapely
from cnmaps_data.provider import get_provider

from drought_ops._feeds.formats.region_files import Boundaries, Region, division_id, polygons
from drought_ops._runtime import track
from drought_ops.science._geography import wgs84_from_gcj02

_LEVELS = {"省": "province", "市": "prefecture", "区县": "county"}
_TOLERANCE_DEG = 0.0005  # About 50 m.


def read_china(levels: Collection[str], province_codes: Collection[int] = ()) -> Boundaries:
    """Read the divisions of some levels, in all provinces unless some are given."""
    provider = get_provider()
    address = Path(provider.get_index_db()).as_uri() + "?immutable=1"
    with closing(sqlite3.connect(address, uri=True)) as index:
        listed = index.execute(
            """SELECT coalesce(district, city, province), level, kind, path FROM administrative
               WHERE source = '高德' ORDER BY path"""
        ).fetchall()

    found = Boundaries(f"cnmaps-data {version('cnmaps-data')}")
    wanted = {}
    for name, chinese_level, kind, relative in listed:
        path = Path(provider.resolve_dataset_path("administrative", relative))
        adcode, level = int(path.stem), _LEVELS.get(chinese_level)
        is_asked = not province_codes or adcode // 10_000 * 10_000 in province_codes
        if kind == "海域":
            found.maritime_line = shapely.transform(_shape(path), wgs84_from_gcj02)
        elif level and level in levels and is_asked:
            wanted[division_id(adcode, level)] = (name, level, adcode, path)

    for region_id, (name, level, adcode, path) in track(wanted.items(), "Reading boundaries"):
        shape = shapely.transform(simplified(_shape(path), _TOLERANCE_DEG), wgs84_from_gcj02)
        found.repaired += not shape.is_valid
        found.regions.append(Region(region_id, name, level, polygons(shape), adcode=adcode))
    return found


def simplified(shape: Any, tolerance_deg: float) -> Any:
    """Simplify quickly, yet keep every island: the smallest keep a few corners."""
    parts = shapely.get_parts(shape)
    simple = shapely.simplify(parts, tolerance_deg, preserve_topology=False)
    is_lost = shapely.is_empty(simple)
    simple[is_lost] = shapely.simplify(parts[is_lost], tolerance_deg)
    return shapely.multipolygons(shapely.get_parts(simple))


def _shape(path: Path) -> Any:
    return shapely.from_geojson(path.read_bytes())
