"""What a station's fit and indices depend on, and so which of them a change makes stale."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from drought_ops._settings import Settings
from drought_ops._settings.agronomy import CROPS_OF
from drought_ops._store.fit_status import FitStatus, read_fit_status
from drought_ops._store.sites import Site, read_sites

# Raise it when a release changes what is computed: the next update then rebuilds.
_METHOD_VERSION = 1

_RAIN = ("baseline", "weather", "position")
_PET = (*_RAIN, "elevation_m", "wind_height_m")
_MONTHLY = ("monthly_uses_corrected_precip", "monthly_gauge")
_CROP = ("cropping", "crop_calendar", "stages")
PARTS: dict[str, tuple[str, ...]] = {
    "spi": (*_RAIN, *_MONTHLY),
    "spei": (*_PET, *_MONTHLY),
    "speii": (*_PET, *_MONTHLY, *_CROP, "irrigation_degree"),
    "palmer_monthly": (*_PET, *_MONTHLY, "soil"),
    "palmer_weekly": (*_PET, "soil"),
    "palmer_irrigated": (*_PET, "soil", "irrigation_schedule", "irrigation", "irr_pdsi_k_floor"),
    "cwdi": (*_PET, *_CROP, "cwdi_weights"),
    "mci": _RAIN,
}
_RECORDS = {"weather": "weather", "irrigation": "irrigation records", "stages": "crop stage dates"}


@dataclass(frozen=True)
class StaleFit:
    station_id: str
    parts: list[str]
    causes: list[str]


class Recipes:
    """Works out, under one set of settings, what each station's results are made from."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._calendars = {
            cropping: digest([settings.crops[crop].model_dump() for crop in crops])
            for cropping, crops in CROPS_OF.items()
        }
        self._schedules = {
            name: f"{name} {digest([stage.model_dump() for stage in stages])}"
            for name, stages in settings.schedules.items()
        }
        wetting = [settings.wetting_rain_mm, settings.wetting_snow_mm, settings.wetting_mixed_mm]
        self._gauge = [*wetting, settings.gauge_wind_height_m]
        grading = [settings.event_rules[name].peak_breaks for name in ("m_pdsi_scaled", "mci")]
        cwdi = [settings.cwdi_weights, settings.cwdi_breaks, settings.cwdi_critical_breaks]
        self._shared = digest([_METHOD_VERSION, self._gauge, grading, cwdi])

    def of_fit(self, site: Site) -> dict[str, Any]:
        """Return the settings and attributes that a fit made now would rest on."""
        settings = self._settings
        return self._of_site(site) | {
            "baseline": list(settings.baseline),
            "monthly_uses_corrected_precip": settings.monthly_uses_corrected_precip,
            "monthly_gauge": self._gauge if settings.monthly_uses_corrected_precip else None,
            "irr_pdsi_k_floor": settings.irr_pdsi_k_floor,
            "cwdi_weights": list(settings.cwdi_weights),
        }

    def of_indices(self, site: Site, normals_id: int | None, fit_version: int | None) -> str:
        """Return a digest of all that shapes a station's indices, observations aside."""
        settings = self._settings
        weights = settings.mci_weights_south if site.is_south else settings.mci_weights_north
        mci = [weights, settings.mci_ka.get(site.province or "")]
        own = [self._of_site(site), site.soil_texture, mci, normals_id, fit_version]
        return digest([self._shared, own])

    def _of_site(self, site: Site) -> dict[str, Any]:
        return {
            "position": [site.lat, site.lon],
            "elevation_m": site.elevation_m,
            "wind_height_m": site.wind_height_m,
            "soil": [site.field_capacity_pct, site.wilting_point_pct],
            "cropping": site.cropping,
            "crop_calendar": self._calendars[site.cropping],
            "irrigation_schedule": self._schedules.get(site.irrigation_schedule or ""),
            "irrigation_degree": site.irrigation_degree,
        }


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def stale_fits(conn: Connection, settings: Settings) -> list[StaleFit]:
    """Return the stations whose fit would come out differently now, with the parts and causes."""
    recipes, fits = Recipes(settings), read_fit_status(conn)
    found = (
        staleness(site, fit, recipes.of_fit(site))
        for site in read_sites(conn)
        if (fit := fits.get(site.station_key))
    )
    return [stale for stale in found if stale]


def staleness(site: Site, fit: FitStatus, now: Mapping[str, Any]) -> StaleFit | None:
    causes = {name: f"{name} changed" for name in now if now[name] != fit.settings.get(name)}
    for scope, day in fit.changed_from.items():
        if day.year <= fit.settings["baseline"][1]:
            causes[scope] = f"{_RECORDS[scope]} changed from {day}"
    if not fit.has_latest_normals:
        causes.setdefault("weather", "the last refit did not finish")
    # Only more data, or other years, can give a fit to a part that has none.
    hopeful = causes.keys() & {"weather", "baseline", "cropping"}
    parts = [
        part
        for part, inputs in PARTS.items()
        if (causes.keys() if part in fit.fitted_parts else hopeful) & set(inputs)
    ]
    felt = [cause for name, cause in causes.items() if any(name in PARTS[part] for part in parts)]
    return StaleFit(site.station_id, parts, felt) if parts else None
