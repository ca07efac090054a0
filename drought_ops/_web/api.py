"""The JSON and GeoJSON API, and the facts about a place, which its page shares."""

import datetime
import json
from typing import Annotated, Any

import shapely
from fastapi import APIRouter, Query, Request
from fastapi.responses import JSONResponse, Response

from drought_ops._bulletin.letterhead import basemap
from drought_ops._store.inputs import sources
from drought_ops._store.products import web
from drought_ops._web.figures import MapLayer
from drought_ops._web.website import Refusal, TheWebsite, Website, covered_days

routes = APIRouter(prefix="/api")
DayQuery = Annotated[
    datetime.date | None, Query(alias="date", description="Default: the latest day with indices.")
]
_MOST_PLACES = 100


class _GeoJSON(Response):
    media_type = "application/geo+json"


@routes.get("/status", response_class=_GeoJSON)
def status(site: TheWebsite, day: DayQuery = None, layer: MapLayer = "grade") -> Response:
    """Every station on a day, as a FeatureCollection of points.

    The properties are `station_id`, `name`, `grade` (as computed), `reviewed_grade`, `value`
    (of the layer), `is_borrowed` and `grid_source`. Null is no data.
    """
    with site.reading() as conn:
        _, day, _ = covered_days(conn, day)
        head = {
            "type": "FeatureCollection",
            "date": day.isoformat(),
            "layer": layer,
            "is_synthetic": site.is_synthetic,
            "credits": [source["credit"] for source in sources.credits(conn)],
        }
        features = web.features(conn, day, layer)
    return _GeoJSON(f'{json.dumps(head)[:-1]}, "features": {features}}}')


@routes.get("/station/{station_id:path}")
def station(site: TheWebsite, station_id: str, day: DayQuery = None) -> dict[str, Any]:
    """A station's season up to a day: `station`, `days`, `events` and `reviews`.

    The last two have the columns of the views `event` and `review_history`.
    """
    found = station_facts(site, station_id, day)
    keys = ("station", "days", "events", "reviews")
    return {"is_synthetic": site.is_synthetic} | {key: found[key] for key in keys}


@routes.get("/region/{region_id:path}")
def region(site: TheWebsite, region_id: str) -> dict[str, Any]:
    """A region on the latest reported day: `region`, `shares` by grade, and `processes`."""
    found = region_facts(site, region_id)
    keys = ("region", "shares", "processes")
    return {"is_synthetic": site.is_synthetic} | {key: found[key] for key in keys}


@routes.get("/places")
def places(site: TheWebsite, q: str = "") -> list[dict[str, Any]]:
    """Up to 100 regions and stations whose id or name holds `q`."""
    with site.reading() as conn:
        return web.places(conn, q.strip(), _MOST_PLACES)


@routes.get("/outlines", include_in_schema=False)
def outlines(site: TheWebsite) -> Response:
    """The bulletins' base map, as lists of longitude and latitude."""
    with site.reading() as conn:
        web.limit_time(conn, 300)  # The first call may have to read the packaged provinces.
        found = basemap(conn)
    provinces = [
        {"name": place["name"], "name_en": place["name_en"], **_drawn(place["shape"])}
        for place in found["provinces"]
    ]
    content = {"provinces": provinces, "maritime": _lines(shapely.from_wkt(found["maritime"]))}
    return JSONResponse(content, headers={"Cache-Control": "private, max-age=3600"})


@routes.get("/openapi.json", include_in_schema=False)
def description(request: Request) -> Response:
    return JSONResponse(request.app.openapi())


def station_facts(site: Website, station_id: str, day: datetime.date | None) -> dict[str, Any]:
    """Return the variables of a station's page, some of which the API gives."""
    index = site.settings.method.station_index
    with site.reading() as conn:
        if not (found := web.station(conn, station_id)):
            raise Refusal(404, "no_station")
        _, day, _ = covered_days(conn, day)
        facts = web.station_facts(conn, station_id, day, site.settings.baseline, index)
    return {"station": found, "day": day, "index": index, **facts}


def region_facts(site: Website, region_id: str) -> dict[str, Any]:
    """Return the variables of a region's page, some of which the API gives."""
    index = site.settings.method.region_index
    with site.reading() as conn:
        if not (found := web.region(conn, region_id)):
            raise Refusal(404, "no_region")
        facts = web.region_facts(conn, region_id, found["date"], index)
    return {"region": found, "day": found["date"], "index": index, **facts}


def _drawn(wkt: str) -> dict[str, Any]:
    shape = shapely.from_wkt(wkt)
    centre = shapely.maximum_inscribed_circle(shape, 0.2).coords[0]
    return {"rings": _lines(shape.boundary), "centre": centre}


def _lines(shape: Any) -> list[Any]:
    return [shapely.get_coordinates(part).tolist() for part in shapely.get_parts(shape)]
