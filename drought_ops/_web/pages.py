"""The pages that a reader may see."""

import csv
import io
from datetime import date
from pathlib import PurePosixPath
from typing import Annotated, Any, get_args
from urllib.parse import quote

from fastapi import APIRouter, Query, Request
from fastapi.responses import FileResponse, RedirectResponse, Response

from drought_ops._pipeline.products.review import USUAL_SPAN
from drought_ops._pipeline.status import read_status, stale_causes
from drought_ops._settings.grade_methods import GRADE_METHODS
from drought_ops._store.products import web
from drought_ops._web import api, figures
from drought_ops._web.api import DayQuery
from drought_ops._web.figures import MapLayer, legend
from drought_ops._web.website import Refusal, TheWebsite, Website, covered_days

routes = APIRouter(include_in_schema=False)

_BULLETINS_A_PAGE = 50
# A bulletin holds its own styles and images. A bureau's template may hold anything, so no script.
_DOCUMENT_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:; "
    "form-action 'none'; base-uri 'none'; frame-ancestors 'self'"
)


@routes.get("/")
def map_page(
    request: Request, site: TheWebsite, day: DayQuery = None, layer: MapLayer = "grade"
) -> Response:
    with site.reading() as conn:
        first, day, last = covered_days(conn, day)
    t, colours = site.words[site.language(request)], {g["grade"]: g["colour"] for g in site.grades}
    legends = {each: legend(each, t, colours) for each in get_args(MapLayer)}
    approval = site.settings.map_approval_number
    shown = {"first": first, "day": day, "last": last, "layer": layer}
    return site.page(request, "map", legends=legends, approval=approval, **shown)


@routes.get("/places")
def places(request: Request, site: TheWebsite, q: str = "") -> Response:
    found = api.places(site, q)
    if len(found) == 1 and q:
        return RedirectResponse(f"/{found[0]['kind']}/{quote(found[0]['id'], safe='')}", 303)
    return site.page(request, "places", places=found, q=q)


@routes.get("/station/{station_id:path}")
def station(request: Request, site: TheWebsite, station_id: str, day: DayQuery = None) -> Response:
    found = api.station_facts(site, station_id, day)
    method = GRADE_METHODS[found["today"].get("grade_method", site.settings.grade_method)]
    found |= {"chart": figures.season_chart(found), "baseline": site.settings.baseline}
    return site.page(request, "station", span=USUAL_SPAN, method=method, **found)


@routes.get("/download/{station_id:path}")
def download(site: TheWebsite, station_id: str) -> Response:
    with site.reading() as conn:
        if not (found := web.station(conn, station_id)):
            raise Refusal(404, "no_station")
        days = web.station_days(conn, station_id, web.first_day(conn) or date.min, date.max)
    if not days:
        raise Refusal(404, "no_indices")
    # No column holds a user's text, so a spreadsheet finds no formula.
    labels = {"is_synthetic": site.is_synthetic, "grid_credit": found["grid_credit"]}
    table = io.StringIO()
    writer = csv.DictWriter(table, [*days[0], *labels])
    writer.writeheader()
    writer.writerows(day | labels for day in days)
    saved_as = f"attachment; filename*=UTF-8''{quote(station_id, safe='')}.csv"
    return Response(
        table.getvalue(), media_type="text/csv", headers={"Content-Disposition": saved_as}
    )


@routes.get("/region/{region_id:path}")
def region(request: Request, site: TheWebsite, region_id: str) -> Response:
    found = api.region_facts(site, region_id)
    chart = figures.years_chart(found["months"])
    return site.page(request, "region", chart=chart, span=USUAL_SPAN, **found)


@routes.get("/bulletins")
def bulletins(
    request: Request, site: TheWebsite, skip: Annotated[int, Query(ge=0, le=10**9)] = 0
) -> Response:
    with site.reading() as conn:
        found = web.bulletins(conn, skip, _BULLETINS_A_PAGE + 1)
    older = skip + _BULLETINS_A_PAGE if len(found) > _BULLETINS_A_PAGE else None
    return site.page(request, "bulletins", bulletins=found[:_BULLETINS_A_PAGE], older=older)


@routes.get("/bulletin/{bulletin_id}")
def bulletin(request: Request, site: TheWebsite, bulletin_id: int) -> Response:
    found = read_bulletin(site, bulletin_id)
    pages = [PurePosixPath(path).name for path in found["paths"] if path.endswith(".html")]
    own = [name for name in pages if name.endswith(f".{site.language(request)}.html")]
    return site.page(request, "bulletin", b=found, shown=next(iter(own + pages), None))


@routes.get("/bulletin/{bulletin_id}/{name}")
def bulletin_file(site: TheWebsite, bulletin_id: int, name: str) -> Response:
    """Serve one of a bulletin's files, if the register lists it."""
    paths = [site.settings.home / path for path in read_bulletin(site, bulletin_id)["paths"]]
    if not (path := next((p for p in paths if p.name == name and p.is_file()), None)):
        raise Refusal(404, "no_page")
    if path.suffix == ".html":
        return FileResponse(path, headers={"Content-Security-Policy": _DOCUMENT_POLICY})
    return FileResponse(path, filename=name)


@routes.get("/health")
def health(request: Request, site: TheWebsite) -> Response:
    with site.reading() as conn:
        status = read_status(site.monitor, conn)
        days = status.weather_through, status.coverage.indices_through
        causes = stale_causes(conn, site.settings, *days)
    return site.page(request, "health", s=status, causes=causes)


def read_bulletin(site: Website, bulletin_id: int) -> dict[str, Any]:
    with site.reading() as conn:
        if not (found := web.bulletin(conn, bulletin_id)):
            raise Refusal(404, "no_page")
    return found
