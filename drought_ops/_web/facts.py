"""The facts about a place, which its page and the API share."""

from datetime import date
from typing import Any

from drought_ops._store.products import web_places
from drought_ops._web.site import Refusal, Site, covered_days


def station(site: Site, station_id: str, day: date | None) -> dict[str, Any]:
    index = site.settings.method.station_index
    with site.reading() as conn:
        if not (found := web_places.station(conn, station_id)):
            raise Refusal(404, "no_station")
        _, day, _ = covered_days(conn, day)
        facts = web_places.station_facts(conn, station_id, day, site.settings.baseline, index)
    return {"station": found, "day": day, "index": index, **facts}


def region(site: Site, region_id: str) -> dict[str, Any]:
    index = site.settings.method.region_index
    with site.reading() as conn:
        if not (found := web_places.region(conn, region_id)):
            raise Refusal(404, "no_region")
        facts = web_places.region_facts(conn, region_id, found["date"], index)
    return {"region": found, "day": found["date"], "index": index, **facts}
