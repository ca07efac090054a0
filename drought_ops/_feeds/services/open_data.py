"""Requests to Open-Meteo and NASA POWER, which need no account."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.source import printable
from drought_ops._feeds.services.client import HttpClient, ServiceClosedError
from drought_ops._settings import Settings
from drought_ops._settings.inputs import GridSource

LatLon = tuple[float, float]

_DAILY = (
    "precipitation_sum",
    "temperature_2m_max",
    "temperature_2m_min",
    "relative_humidity_2m_mean",
    "wind_speed_10m_mean",
    "shortwave_radiation_sum",
)
_POWER_PARAMETERS = "PRECTOTCORR,T2M_MAX,T2M_MIN,RH2M,WS10M,ALLSKY_SFC_SW_DWN"
_MEMBERS = 51
_FORECAST_DAYS = 15
_ARCHIVE_DAYS = 3_653  # To a request, which then costs a quarter of a minute's calls.


@dataclass(frozen=True)
class MeteredRequest:
    url: str
    query: dict[str, str]
    calls: float  # What it counts for against the service's limits.


def history_requests(
    settings: Settings, source: GridSource, place: LatLon, first: date, last: date
) -> list[MeteredRequest]:
    if source == "power":
        query = {"parameters": _POWER_PARAMETERS, "community": "ag", "format": "csv"}
        query |= {"start": f"{first:%Y%m%d}", "end": f"{last:%Y%m%d}"} | _where([place])
        return [MeteredRequest(_address(settings.power_url, "/api/temporal/daily/point"), query, 1)]
    requests, url = [], _address(settings.open_meteo_archive_url, "/v1/archive")
    while first <= last:
        end = min(first + timedelta(_ARCHIVE_DAYS - 1), last)
        # The default blends models that change over the years, and would bend the baseline.
        query = {"models": "era5", "start_date": str(first), "end_date": str(end)}
        requests.append(_open_meteo(url, query, [place], _DAILY, (end - first).days + 1))
        first = end + timedelta(1)
    return requests


def forecast_request(
    settings: Settings, places: Sequence[LatLon], *, ensemble: bool
) -> MeteredRequest:
    model = settings.open_meteo_ensemble_model if ensemble else settings.open_meteo_forecast_model
    query = {"forecast_days": str(_FORECAST_DAYS)} | ({"models": model} if model else {})
    if ensemble:  # Each member is taken to count as a variable, so only three are asked for.
        url = _address(settings.open_meteo_ensemble_url, "/v1/ensemble")
        return _open_meteo(url, query, places, _DAILY[:3], _FORECAST_DAYS, _MEMBERS)
    url = _address(settings.open_meteo_forecast_url, "/v1/forecast")
    return _open_meteo(url, query, places, _DAILY, _FORECAST_DAYS)


def download(settings: Settings, request: MeteredRequest, pace: Callable[[float], None]) -> bytes:
    """Return the reply's body. `pace` is given the calls of each try before it is made."""
    client = HttpClient(
        settings.service_timeout_seconds, settings.service_retries, settings.service_backoff_seconds
    )

    def attempt() -> bytes:
        pace(request.calls)
        answer = client.request(request.url, request.query)
        if answer.status == 200:
            return answer.body
        failure = answer.failure(_reason(answer.body))
        if answer.status == 429:
            raise ServiceClosedError(f"its rate limit is reached, and {failure}")
        # Only these can be the fault of one place.
        raise DroughtOpsError(str(failure)) if answer.status in (400, 422) else failure

    return client.with_retries(attempt)


def _open_meteo(
    url: str,
    query: dict[str, str],
    places: Sequence[LatLon],
    names: Sequence[str],
    days: int,
    members: int = 1,
) -> MeteredRequest:
    # Etc/GMT-11 is UTC+11, whose hourly sums add up to the day that ends at 20:00 in Beijing.
    ours = {"daily": ",".join(names), "timezone": "Etc/GMT-11", "wind_speed_unit": "ms"}
    calls = max(1, len(names) * members / 10 * max(1, days / 14))
    return MeteredRequest(url, _where(places) | ours | query, len(places) * calls)


def _where(places: Sequence[LatLon]) -> dict[str, str]:
    return {
        "latitude": ",".join(f"{lat:.4f}" for lat, _ in places),
        "longitude": ",".join(f"{lon:.4f}" for _, lon in places),
    }


def _address(given: str, path: str) -> str:
    return given.rstrip("/").removesuffix(path) + path


def _reason(body: bytes) -> str:
    try:
        found = json.loads(body)
        return f": {printable(str(found.get('reason') or found['messages']))[:300]}"
    except (ValueError, KeyError, AttributeError, RecursionError):
        return ""
