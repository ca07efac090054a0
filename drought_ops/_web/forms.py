"""The forms that a reviewer sends: to review a grade, word a draft, and issue it."""

from datetime import date
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Form, Request
from fastapi.responses import RedirectResponse, Response

from drought_ops._pipeline.products import publish
from drought_ops._pipeline.products.review import review
from drought_ops._settings.products import Kind
from drought_ops._store.products import bulletins
from drought_ops._web.access import Reviewer
from drought_ops._web.pages import read_bulletin
from drought_ops._web.website import Refusal, TheWebsite, Website

routes = APIRouter(include_in_schema=False)

_TextField = Annotated[str, Form()]
_DayField = Annotated[date | None, Form(alias="date")]


@routes.post("/review")
def review_grade(
    site: TheWebsite,
    user: Reviewer,
    grade: Annotated[str, Form(pattern="^([0-4]|withdraw)$")],
    reason: _TextField = "",
    station_id: _TextField = "",
    region_id: _TextField = "",
    day: _DayField = None,
    until: Annotated[date | None, Form()] = None,
) -> Response:
    place, given = region_id or station_id, None if grade == "withdraw" else int(grade)
    made = review(
        site.monitor, place, given, reason, user.name, day, until, is_region=bool(region_id)
    )
    kind = "region" if region_id else "station"
    return RedirectResponse(f"/{kind}/{quote(place, safe='')}?date={made.start_date}", 303)


@routes.post("/bulletins")
def draft(
    request: Request, site: TheWebsite, kind: Annotated[Kind, Form()], day: _DayField = None
) -> Response:
    return _to_page(site, _publish(request, site, day, kind))


@routes.post("/bulletin/{bulletin_id}/words")
def reword(
    request: Request,
    site: TheWebsite,
    bulletin_id: int,
    finding: _TextField = "",
    remarks: _TextField = "",
    advice: _TextField = "",
) -> Response:
    found = read_bulletin(site, bulletin_id)
    if not found["is_latest"]:  # Or this would overwrite a colleague's words unseen.
        raise Refusal(409, "changed")
    words = {"finding": finding, "remarks": remarks, "advice": advice}
    return _to_page(site, _redraft(request, site, found, words))


@routes.post("/bulletin/{bulletin_id}/issue")
def issue(
    request: Request, site: TheWebsite, user: Reviewer, bulletin_id: int, shown: _TextField
) -> Response:
    found = read_bulletin(site, bulletin_id)
    if found["status"] == "draft":
        # A review or a correction since the draft must not be left out of what is signed.
        _redraft(request, site, found, {})
        found = read_bulletin(site, bulletin_id)
    if not found["is_latest"] or found["facts_digest"] != shown:
        raise Refusal(409, "changed")
    publish.issue(
        site.monitor,
        user.name,
        found["date"],
        found["kind"],
        region=found["region"],
        revision=found["revision"],
        language=site.language(request),
        facts_digest=shown,
    )
    return RedirectResponse(f"/bulletin/{bulletin_id}", 303)


def _redraft(
    request: Request, site: Website, found: dict[str, Any], words: dict[str, str]
) -> publish.Published:
    if site.settings.bulletin_region and not found["region"]:
        raise Refusal(409, "other_scope")
    return _publish(
        request, site, found["date"], found["kind"], region=found["region"], words=words
    )


def _publish(
    request: Request, site: Website, day: date | None, kind: str, **options: Any
) -> publish.Published:
    formats = list(dict.fromkeys(("html", *site.settings.bulletin_formats)))
    return publish.publish(site.monitor, day, kind, formats, site.language(request), **options)


def _to_page(site: Website, made: publish.Published) -> Response:
    with site.reading() as conn:
        key = bulletins.owner_of(conn, made.paths[0].relative_to(site.settings.home).as_posix())
    return RedirectResponse(f"/bulletin/{key}", 303)
