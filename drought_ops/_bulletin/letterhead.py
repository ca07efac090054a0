"""What a bulletin takes from its bureau and from the atlas, frozen beside its facts."""

import io
from pathlib import Path
from typing import Any

import shapely
from PIL import Image, UnidentifiedImageError
from sqlalchemy import Connection

from drought_ops._bulletin.common import Row
from drought_ops._bulletin.templating import data_address, read_overrides
from drought_ops._errors import UsageError
from drought_ops._settings import Settings
from drought_ops._store.inputs.regions import count_levels, read_maritime_line, read_outlines
from drought_ops._store.products import bulletin_data, bulletins

PARTS = ("basemap", "logo", "templates")

_LOGO_PIXELS = (900, 240)
_PACKAGED = "packaged provinces"
_TOLERANCE_DEG = 0.008


def letterhead(conn: Connection, settings: Settings, facts: Row) -> tuple[Row, list[Any]]:
    """Return the letterhead, and the parts that it names by digest."""
    overrides = {
        name: text
        for name, text in read_overrides(settings.home).items()
        if not name.startswith(("alerts/", "studies/"))
    }
    logo = settings.bureau_logo and _logo(settings.home / settings.bureau_logo.expanduser())
    outlines = basemap(conn, facts["region"], facts["main_level"])
    parts = dict(zip(PARTS, (outlines, logo, overrides), strict=True))
    bureau = {
        "name": settings.bureau_name or settings.bureau_name_en,
        "name_en": settings.bureau_name_en,
    }
    head = {
        "bureau": bureau if bureau["name"] else None,
        "map_approval_number": settings.map_approval_number,
        **{name: bulletins.digest(part) if part else None for name, part in parts.items()},
    }
    return head, [part for part in parts.values() if part]


def _logo(path: Path) -> str:
    try:
        with Image.open(path) as image:
            small = image.convert("RGBA")
    except UnidentifiedImageError:
        raise UsageError(f"bureau_logo: {path} is not a PNG or JPEG image") from None
    except OSError as error:
        raise UsageError(f"bureau_logo: {path}: {error.strerror or error}") from None
    small.thumbnail(_LOGO_PIXELS)
    stream = io.BytesIO()
    small.save(stream, "png")
    return data_address("image/png", stream.getvalue())


def basemap(conn: Connection, scope: Row | None = None, level: str | None = None) -> Row:
    """Return outlines as WKT: provinces, the maritime line, the region, and its divisions."""
    loaded = {row["level"] for row in count_levels(conn)}
    provinces = _outlines(conn, "province")
    maritime = read_maritime_line(conn)
    country: Row = {"provinces": provinces, "maritime": maritime and _wkt(maritime)}
    if len(provinces) < len(bulletin_data.provinces(conn)) or maritime is None:
        packaged = _packaged(conn)
        # A bureau's own outlines are the ones that its approval number is for.
        country = {key: country[key] or packaged[key] for key in country}
        if provinces and not scope:
            own = {province["name"] for province in provinces}
            country["provinces"] += [p for p in packaged["provinces"] if p["name"] not in own]

    area = None
    if scope:
        candidates = _outlines(conn, scope["level"], scope["province"], detailed=True)
        candidates += _packaged(conn)["provinces"] if scope["level"] == "province" else []
        area = next((c["shape"] for c in candidates if c["id"] == scope["region_id"]), None)
    divisions = []
    if level and level in loaded - {"province"}:
        divisions = _outlines(conn, level, scope["province"] if scope else None, detailed=True)
    return {**country, "area": area, "divisions": divisions}


def _outlines(
    conn: Connection, level: str, province: str | None = None, *, detailed: bool = False
) -> list[Row]:
    tolerance = 0.0 if detailed else _TOLERANCE_DEG
    found = read_outlines(conn, level, province=province, tolerance_deg=tolerance)
    found = found.astype(object).where(found.notna(), None)
    return [
        {
            "id": row["region_id"],
            "name": (level == "province" and row["province"]) or row["name"],
            "name_en": row["name_en"],
            "shape": _wkt(row["shape"]),
        }
        for row in found.to_dict("records")
    ]


def _packaged(conn: Connection) -> Row:
    """Return the provinces that ship with the program; they are slow to read, so they are kept."""
    kept: Row | None = bulletins.read_part(conn, _PACKAGED)
    if kept:
        return kept
    from drought_ops._feeds.formats.boundaries import read_china, simplified

    china = read_china(["province"])
    names: dict[int | None, bulletin_data.Province] = {
        province.adcode: province for province in bulletin_data.provinces(conn)
    }
    provinces = [
        {
            "id": region.region_id,
            "name": names[region.adcode].name,
            "name_en": names[region.adcode].name_en,
            "shape": _wkt(simplified(region.shape, _TOLERANCE_DEG)),
        }
        for region in china.regions
    ]
    kept = {"provinces": provinces, "maritime": _wkt(china.maritime_line)}
    bulletins.keep_part(conn, kept, _PACKAGED)
    return kept


def _wkt(shape: Any) -> str:
    return str(shapely.to_wkt(shape, rounding_precision=3))
