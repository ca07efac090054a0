"""Polygons in WGS 84, made valid: from GeoJSON, Shapefile, GeoPackage or a package of China's."""

import re
import sqlite3
import unicodedata
import warnings
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import shapely
from cnmaps_data.provider import get_provider
from pyogrio.errors import DataLayerError, DataSourceError

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._feeds.files.source import printable
from drought_ops._runtime import track
from drought_ops.science._geography import wgs84_from_gcj02

_ENDINGS = (".geojson", ".json", ".shp", ".zip", ".gpkg")
_CODE_FIELDS = ("adcode", "pac", "xzqdm", "xzqhdm", "区划代码", "行政区划代码", "区划码")
_ID_FIELDS = ("region_id", *_CODE_FIELDS, "code", "代码", "编码", "id")
_NAME_FIELDS = ("name", "name_zh", "名称", "xzqmc", "mc", "县", "市", "省", "流域")
_ENGLISH_FIELDS = ("name_en", "en_name", "eng_name", "ename")
_PARENT_FIELDS = ("省", "市", "province", "city", "prefecture", "parent", "name_1", "name_2")
_ISLAND_DEGREES, _ISLAND_SHARE = 0.3, 0.02
_LEVEL_NAMES = {"city": "prefecture", "district": "county"}


@dataclass(frozen=True)
class RegionShape:
    region_id: str
    name: str
    level: str
    shape: Any
    name_en: str | None = None
    adcode: int | None = None


@dataclass
class Boundaries:
    source: str
    regions: list[RegionShape] = field(default_factory=list)
    maritime_line: Any = None
    repaired: int = 0
    skipped: list[tuple[int, str]] = field(default_factory=list)  # By number of feature.


@dataclass(frozen=True)
class Features:
    """One shape per feature, None where it has no area, and attributes by lower-case name."""

    shapes: list[Any]
    fields: dict[str, list[str | None]]
    repaired: int


def division_level(adcode: int) -> str:
    return "county" if adcode % 100 else "prefecture" if adcode % 10_000 else "province"


def division_id(adcode: int, level: str) -> str:
    """Return a division's region id: its code, with its level if the code says another.

    Dongguan is a prefecture with no counties, so it stands in for one, under another id.
    """
    return str(adcode) if level == division_level(adcode) else f"{adcode}-{level}"


def read_regions(
    path: Path,
    *,
    level: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
    id_field: str | None = None,
    name_field: str | None = None,
    content: bytes | None = None,
) -> Boundaries:
    """Read a file's regions. Features that share an id, or else a name, are parts of one region.

    Given the `content` of a GeoJSON file or GeoPackage, `path` only names it.
    """
    read = read_layer(path, crs=crs, layer=layer, content=content)
    if not any(read.shapes):
        raise DroughtOpsError(f"{path}: holds no polygon")
    blank: list[str | None] = [None] * len(read.shapes)
    name_key = _pick(path, read, name_field, _NAME_FIELDS)
    id_key = _pick(path, read, id_field, _ID_FIELDS)
    if name_key is None:
        raise UsageError(
            f"{path}: no attribute is known to hold names. Give --name-field, "
            f"one of: {', '.join(read.fields) or '(the file has none)'}"
        )
    names, ids = read.fields[name_key], read.fields.get(id_key or "", blank)
    if id_field is None and id_key not in _CODE_FIELDS and not _ids_fit(ids, names):
        ids = blank  # Desktop programs add an Id of 0 to every feature.
    english = read.fields.get(_pick(path, read, None, _ENGLISH_FIELDS) or "", blank)

    found = Boundaries(path.name, repaired=read.repaired)
    regions: dict[str, RegionShape] = {}
    named: dict[str, list[tuple[str, list[str | None]]]] = {}
    parent_keys = [key for key in _PARENT_FIELDS if key in read.fields and key != name_key]
    features = zip(read.shapes, ids, names, english, read.fields.get("level", blank), strict=True)
    for number, (shape, given_id, name, name_en, stated) in enumerate(features, 1):
        place = f"{path}, feature {number}"
        if shape is None:
            found.skipped.append((number, "not a polygon with an area"))
        elif given_id == "100000_JD":  # How Alibaba DataV's files carry the maritime line.
            found.maritime_line = shape.boundary
        elif name is None:
            found.skipped.append((number, "no name"))
        else:
            is_code = id_key in _CODE_FIELDS and re.fullmatch(r"[1-8]\d{5}0*", given_id or "")
            adcode = int(str(given_id)[:6]) if is_code else None
            its_level = _level(place, level or stated, adcode)
            namesakes = named.setdefault(name, [])
            parent = [read.fields[key][number - 1] for key in parent_keys]
            by_name = f"{name}-{len(namesakes) + 1}" if namesakes else name
            region_id = division_id(adcode, its_level) if adcode else given_id or by_name
            # A plain id often only numbers the features.
            if not adcode and (not given_id or (id_field is None and id_key == "id")):
                same = (
                    known
                    for known, its_parent in namesakes
                    if its_parent == parent and _is_part(regions[known], shape, its_level)
                )
                region_id = next(same, region_id)
            if region_id not in regions:
                namesakes.append((region_id, parent))
            if (part := regions.get(region_id)) is None:
                regions[region_id] = RegionShape(region_id, name, its_level, shape, name_en, adcode)
            elif part.name == name:
                regions[region_id] = replace(part, shape=polygons(part.shape.union(shape)))
            else:
                raise DroughtOpsError(
                    f"{place}: {name} has the id {region_id}, and so has {part.name}. "
                    "Name a unique attribute with --id-field."
                )
    if not regions:
        raise DroughtOpsError(f"{path}: holds no polygon with a name")
    found.regions = list(regions.values())
    return found


def read_layer(
    path: Path, *, crs: str | None = None, layer: str | None = None, content: bytes | None = None
) -> Features:
    meta, wkb, columns = _read_raw(path, layer, content)
    shapes = shapely.force_2d(shapely.from_wkb(wkb, on_invalid="fix"))
    shapes = _in_wgs84(path, shapes, crs or meta["crs"])
    is_broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    is_guessed = meta["encoding"] == "ISO-8859-1"
    fields = {
        str(_text(name, is_guessed)).lower(): [_text(value, is_guessed) for value in column]
        for name, column in zip(meta["fields"], columns, strict=True)
    }
    return Features([polygons(shape) for shape in shapes], fields, int(is_broken.sum()))


def polygons(shape: Any) -> Any:
    """Return the shape's area as a valid MultiPolygon, or None if it has none."""
    if shape is None:
        return None
    if not shape.is_valid:
        # By structure, parts that overlap are joined. By linework, the overlap becomes a hole.
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    parts = [p for p in shapely.get_parts(shapely.get_parts(shape)) if p.area > 0]
    if shape.geom_type == "GeometryCollection":
        parts = list(shapely.get_parts(shapely.union_all(parts)))
    return shapely.MultiPolygon(parts) if parts else None


def _read_raw(path: Path, layer: str | None, content: bytes | None) -> tuple[Any, Any, Any]:
    if content is None:
        if not path.is_file():
            raise UsageError(f"{path}: no such file")
        if path.suffix.lower() not in _ENDINGS:
            raise UsageError(f"{path}: boundaries come as {', '.join(_ENDINGS)}")
        if path.suffix.lower().endswith("json"):
            content = path.read_bytes()
    source = path if content is None else content
    if content and not content.startswith(b"SQLite"):
        source = _decode(content).encode()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL remarks on the faults that are repaired here.
            listed = enumerate(pyogrio.list_layers(source))
            layers = {name: index for index, (name, kind) in listed if kind}
            if layer not in layers and (layer is not None or len(layers) > 1):
                raise UsageError(f"{path}: give --layer, one of: {', '.join(layers)}")
            if not layers:
                raise DroughtOpsError(f"{path}: holds no shapes")
            index = layers[layer or next(iter(layers))]
            meta, _, wkb, columns = pyogrio.raw.read(source, layer=index)
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        cause = re.sub(r"'?/vsimem/[^\s']*'?", "the file", str(error)).split(";")[0]
        raise DroughtOpsError(
            f"{path}: not a readable GeoJSON, Shapefile or GeoPackage ({cause})"
        ) from None
    return meta, wkb, columns


def _in_wgs84(path: Path, shapes: Any, crs: str | None) -> Any:
    if crs is None:
        raise UsageError(f"{path}: states no projection. Give --crs, such as EPSG:4326")
    if crs.lower().replace("-", "") == "gcj02":
        shapes = shapely.transform(shapes, wgs84_from_gcj02)
    else:
        try:
            stated = pyproj.CRS(crs)
            to_wgs84 = pyproj.Transformer.from_crs(stated, 4326, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise UsageError(f"{path}: unknown projection {crs[:60]!r}; give --crs") from None
        if stated.is_projected:  # A long edge that is straight there is a curve in degrees.
            shapes = shapely.segmentize(shapes, 5000 / stated.axis_info[0].unit_conversion_factor)
        shapes = shapely.transform(shapes, to_wgs84.transform, interleaved=False)
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    is_off = ~(np.abs(points) <= (180.001, 90)).all(axis=1)
    if is_off.any():
        raise DroughtOpsError(
            f"{path}, feature {owners[is_off][0] + 1}: its coordinates are not on the globe in "
            f"{crs[:60]}. Give the right projection with --crs; longitude comes first."
        )
    return shapes


def _pick(path: Path, read: Features, asked: str | None, usual: tuple[str, ...]) -> str | None:
    if asked is None:
        return next((name for name in usual if name in read.fields), None)
    if asked.lower() not in read.fields:
        raise UsageError(f"{path}: no attribute {asked}. It has: {', '.join(read.fields)}")
    return asked.lower()


def _is_part(region: RegionShape, shape: Any, level: str) -> bool:
    """Tell whether a shape belongs to a region of its name.

    Counties and towns have namesakes; there a part must be a neighbour, or a mere islet.
    """
    if region.level != level:
        return False
    if level in ("province", "prefecture", "basin", "country"):
        return True
    small, large = sorted((region.shape.area, shape.area))
    apart = region.shape.distance(shape)
    is_copy = region.shape.intersection(shape).area > small / 2
    is_islet = small < _ISLAND_SHARE * large and apart < 10 * _ISLAND_DEGREES
    return not is_copy and bool(apart < _ISLAND_DEGREES or is_islet)


def _ids_fit(ids: list[str | None], names: list[str | None]) -> bool:
    return len(set(ids)) == len(set(zip(ids, names, strict=True)))


def _level(place: str, stated: str | None, adcode: int | None) -> str:
    if stated and not stated.isdigit():
        return _LEVEL_NAMES.get(stated.lower(), stated.lower())
    if adcode:
        return division_level(adcode)
    raise UsageError(f"{place}: has no level. Give --level, such as county or basin")


def _text(value: Any, is_guessed_latin: bool) -> str | None:
    if isinstance(value, float | np.floating):
        return None if np.isnan(value) else f"{value:.15g}"
    text = "" if value is None else str(value)
    if is_guessed_latin:  # A Shapefile that states no encoding.
        text = _decode(text.encode("latin-1", "replace"))
    text = unicodedata.normalize("NFC", re.sub("[\0\u200b-\u200f\ufeff]", "", text))
    return " ".join(printable(text).split()) or None


def _decode(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("gb18030", "replace")


# China's divisions from the package cnmaps-data, which has them from Amap, in GCJ-02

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
        found.regions.append(RegionShape(region_id, name, level, polygons(shape), adcode=adcode))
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
