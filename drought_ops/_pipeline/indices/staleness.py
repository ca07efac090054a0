"""What a station's fit and indices depend on, and so which of them a change makes stale."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

from sqlalchemy import Connection

from drought_ops._settings import Settings
from drought_ops._settings.indices import AUTO
from drought_ops._store.indices.fit_status import FitStatus, FitVersion, LoanStatus, read_fit_status
from drought_ops._store.inputs.sites import Site, read_sites

# Raise it when a release changes what is computed: the next update then rebuilds.
_METHOD_VERSION = 3

_RAIN = ("baseline", "weather", "position")
_PET = (*_RAIN, "elevation_m", "wind_height_m")
_MONTHLY = ("monthly_uses_corrected_precip", "monthly_gauge")
_CROP = ("cropping", "crop_calendar", "stages")
ROOT_ZONE_SETTINGS = ("soil_texture", "crop_water_use", "root_zone_events")
PARTS: dict[str, tuple[str, ...]] = {
    "spi": (*_RAIN, *_MONTHLY),
    "spei": (*_PET, *_MONTHLY),
    "speii": (*_PET, *_MONTHLY, *_CROP, "irrigation_degree"),
    "palmer_monthly": (*_PET, *_MONTHLY, "soil"),
    "palmer_weekly": (*_PET, "soil"),
    "palmer_irrigated": (*_PET, "soil", "irrigation_schedule", "irrigation", "irr_pdsi_k_floor"),
    "cwdi": (*_PET, *_CROP, "cwdi_weights"),
    "mci": _RAIN,
    "root_zone": (*_PET, *_CROP, "soil", "irrigation_schedule", "irrigation", *ROOT_ZONE_SETTINGS),
}
_LATE_REPORTS, _WORTH_A_REFIT = timedelta(days=30), timedelta(days=365)
_RECORDS = {"weather": "weather", "irrigation": "irrigation records", "stages": "crop stage dates"}


@dataclass(frozen=True)
class StaleFit:
    station_id: str
    parts: list[str]
    causes: list[str]


class Provenance:
    """Works out, under one set of settings, what each station's results are made from."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._calendars: dict[tuple[str, str | None], str] = {}
        self._water_uses: dict[tuple[str, str | None], str] = {}
        self._places: dict[tuple[str | None, ...], str] = {}
        self._schedules = {AUTO: AUTO} | {
            name: f"{name} {digest([stage.model_dump() for stage in stages])}"
            for name, stages in settings.schedules.items()
        }
        wetting = [settings.wetting_rain_mm, settings.wetting_snow_mm, settings.wetting_mixed_mm]
        self._gauge = [*wetting, settings.gauge_wind_height_m]
        grading = [settings.event_rules[name].peak_breaks for name in ("m_pdsi_scaled", "mci")]
        cwdi = [settings.cwdi_weights, settings.cwdi_breaks, settings.cwdi_critical_breaks]
        rsm = [settings.rsm_seedling_factor, settings.rsm_critical_factor]
        self._rules = [self._gauge, grading, cwdi, rsm]
        self._event_rule = digest(settings.event_rules["root_zone"].model_dump())

    @cached_property
    def _shared(self) -> str:
        # `status` must not load NumPy.
        from drought_ops._pipeline.indices.state import LAYOUT
        from drought_ops._store.indices.columns import DAILY_COLUMNS

        return digest([LAYOUT, list(DAILY_COLUMNS), self._settings.grade_method, *self._rules])

    def of_fit(self, site: Site) -> dict[str, Any]:
        """Return the settings and attributes that a fit made now would rest on."""
        settings = self._settings
        return (
            _own(site)
            | self._of_farming(site)
            | {
                "baseline": list(settings.baseline),
                "monthly_uses_corrected_precip": settings.monthly_uses_corrected_precip,
                "monthly_gauge": self._gauge if settings.monthly_uses_corrected_precip else None,
                "irr_pdsi_k_floor": settings.irr_pdsi_k_floor,
                "cwdi_weights": list(settings.cwdi_weights),
                "root_zone_events": self._event_rule,
            }
        )

    def of_indices(self, site: Site, fit: FitVersion) -> str:
        """Return a digest of all that shapes a station's indices, observations aside."""
        settings = self._settings
        place = site.cropping, site.calendar_province, site.irrigation_schedule, site.province
        if place not in self._places:
            weights = settings.mci_weights_south if site.is_south else settings.mci_weights_north
            mci = [weights, settings.mci_ka.get(site.province or "")]
            self._places[place] = digest([self._shared, self._of_farming(site), mci])
        own = *_own(site).values(), site.has_field_capacity, *fit
        return f"{_METHOD_VERSION}:{quick_digest(self._places[place], *own)}"

    def _calendar(self, site: Site) -> str:
        place = site.cropping, site.calendar_province
        if place not in self._calendars:
            crops = self._settings.crops_of(*place).values()
            self._calendars[place] = digest([crop.calendar() for crop in crops])
            self._water_uses[place] = digest([crop.water_use() for crop in crops])
        return self._calendars[place]

    def _of_farming(self, site: Site) -> dict[str, Any]:
        return {
            "cropping": site.cropping,
            "crop_calendar": self._calendar(site),
            "crop_water_use": self._water_uses[site.cropping, site.calendar_province],
            "irrigation_schedule": self._schedules.get(site.irrigation_schedule or ""),
        }


def _own(site: Site) -> dict[str, Any]:
    return {
        "position": [site.lat, site.lon],
        "elevation_m": site.elevation_m,
        "wind_height_m": site.wind_height_m,
        "soil": [site.field_capacity_pct, site.wilting_point_pct],
        "soil_texture": site.soil_texture,
        "irrigation_degree": site.irrigation_degree,
    }


def method_version(indices_digest: str) -> int:
    """Return the version of the method that computed a station's stored indices."""
    return int(indices_digest.partition(":")[0])


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def quick_digest(*plain: object) -> str:
    """Digest numbers, texts and lists of them, for what is done at every station every day."""
    return hashlib.sha256(repr(plain).encode()).hexdigest()[:16]


def stale_fits(conn: Connection, settings: Settings) -> list[StaleFit]:
    """Return the stations whose fit would come out differently now, with the parts and causes."""
    provenance, fits = Provenance(settings), read_fit_status(conn)
    found = (
        staleness(site, fit, provenance.of_fit(site))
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
    told = [cause for name, cause in causes.items() if any(name in PARTS[part] for part in parts)]
    if fit.loan and "root_zone" not in parts and (own := _loan_causes(site, fit, fit.loan)):
        parts, told = [*parts, "root_zone"], told + own
    return StaleFit(site.station_id, parts, told) if parts else None


def _loan_causes(site: Site, fit: FitStatus, loan: LoanStatus) -> list[str]:
    """Return why a borrowed fit is stale. A few more days of its own record hardly move it."""
    causes = list(loan.causes)
    if (day := fit.changed_from.get("weather")) and day < loan.last_date - _LATE_REPORTS:
        causes.append(f"weather changed from {day}")
    then, now = loan.last_date - loan.first_date, site.last_date - site.first_date
    if now >= max(2 * then, _WORTH_A_REFIT):
        causes.append(f"its record has grown from {then.days + 1} to {now.days + 1} days")
    return causes
