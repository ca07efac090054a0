"""Droughts that come fast, and droughts that cross borders, as they stood on a day."""

from collections.abc import Callable, Sequence
from datetime import date

from sqlalchemy import Connection

from drought_ops._bulletin.facts.common import Row, iso, main_places, rounded
from drought_ops._store.products import bulletin_ahead
from drought_ops._store.products.events import FlashDrought

FlashReader = Callable[[Sequence[int], date], list[FlashDrought]]

# A cell that only spills over a border does not take the drought across it.
_LEAST_SHARE_PCT = 5


def flashes(read: FlashReader, stations: list[Row], day: date) -> Row | None:
    """Frozen ground has no crop drought, fast or slow, so it is left out."""
    thawed = {s["station_key"]: s for s in stations if s["basis"] not in (None, "dormant")}
    found = read(list(thawed), day)
    if not found:
        return None
    return {
        "stations": len(found),
        "provisional": sum(flash.status == "provisional" for flash in found),
        "places": main_places(thawed[flash.station_key] for flash in found),
        "by_station": [
            {
                "station_id": thawed[flash.station_key]["station_id"],
                "start_date": iso(flash.start_date),
                "is_provisional": flash.status == "provisional",
            }
            for flash in found
        ],
    }


def crossing(conn: Connection, facts: Row, stations: list[Row], day: date) -> Row | None:
    """Return the largest patch that lies in several regions, at the coarsest level that it does."""
    levels = ("province", facts["region"] and facts["region"]["level"], facts["main_level"])
    for patch in bulletin_ahead.patches(conn, [s["station_key"] for s in stations], day):
        touched = bulletin_ahead.patch_regions(conn, patch["patch_id"], day)
        for level in levels:
            regions = [
                {key: region[key] for key in ("id", "name", "name_en")}
                for region in touched
                if region["level"] == level
                and max(region["area_pct"], 100 * region["area_km2"] / patch["area_km2"])
                >= _LEAST_SHARE_PCT
            ]
            if len(regions) > 1:
                return patch | {"area_km2": rounded(patch["area_km2"], 0), "regions": regions}
    return None
