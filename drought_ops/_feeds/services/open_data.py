"""Requests to Open-Meteo and NASA POWER, which need no account."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from urllib.parse import urlsplit

import httpx
from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.source import printable
from drought_ops._feeds.services.transport import ServiceClosedError, TransientError, read_body
from drought_ops._settings import Settings
from drought_ops._settings.inputs import GridSource

Position = tuple[float, float]  # Latitude and longitude.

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
class Request:
    url: str
    query: dict[str, str]
    calls: float  # What it counts for against the service's limits.


def history_requests(
    settings: Settings, source: GridSource, place: Position, first: date, last: date
) -> list[Request]:
    if source == "power":
        query = {"parameters": _POWER_PARAMETERS, "community": "ag", "format": "csv"}
        query |= {"start": f"{first:%Y%m%d}", "end": f"{last:%Y%m%d}"} | _where([place])
        return [Request(_address(settings.power_url, "/api/temporal/daily/point"), query, 1)]
    requests, url = [], _address(settings.open_meteo_archive_url, "/v1/archive")
    while first <= last:
        end = min(first + timedelta(_ARCHIVE_DAYS - 1), last)
        # The default blends models that change over the years, and would bend the baseline.
        query = {"models": "era5", "start_date": str(first), "end_date": str(end)}
        requests.append(_open_meteo(url, query, [place], _DAILY, (end - first).days + 1))
        first = end + timedelta(1)
    return requests


def forecast_request(settings: Settings, places: Sequence[Position], *, ensemble: bool) -> Request:
    model = settings.open_meteo_ensemble_model if ensemble else settings.open_meteo_forecast_model
    query = {"forecast_days": str(_FORECAST_DAYS)} | ({"models": model} if model else {})
    if ensemble:  # Each member is taken to count as a variable, so only three are asked for.
        url = _address(settings.open_meteo_ensemble_url, "/v1/ensemble")
        return _open_meteo(url, query, places, _DAILY[:3], _FORECAST_DAYS, _MEMBERS)
    url = _address(settings.open_meteo_forecast_url, "/v1/forecast")
    return _open_meteo(url, query, places, _DAILY, _FORECAST_DAYS)


def download(settings: Settings, request: Request, pace: Callable[[float], None]) -> bytes:
    """Return the reply's body. `pace` is given the calls of each try before it is made."""

    def attempt() -> bytes:
        pace(request.calls)
        return _get(request, settings.service_timeout_seconds)

    return Retrying(
        retry=retry_if_exception_type(TransientError),
        stop=stop_after_attempt(settings.service_retries + 1),
        wait=wait_exponential(settings.service_backoff_seconds, max=120),
        reraise=True,
    )(attempt)


def _open_meteo(
    url: str,
    query: dict[str, str],
    places: Sequence[Position],
    names: Sequence[str],
    days: int,
    members: int = 1,
) -> Request:
    # Etc/GMT-11 is UTC+11, whose hourly sums add up to the day that ends at 20:00 in Beijing.
    ours = {"daily": ",".join(names), "timezone": "Etc/GMT-11", "wind_speed_unit": "ms"}
    calls = max(1, len(names) * members / 10 * max(1, days / 14))
    return Request(url, _where(places) | ours | query, len(places) * calls)


def _where(places: Sequence[Position]) -> dict[str, str]:
    return {
        "latitude": ",".join(f"{lat:.4f}" for lat, _ in places),
        "longitude": ",".join(f"{lon:.4f}" for _, lon in places),
    }


def _address(given: str, path: str) -> str:
    return given.rstrip("/").removesuffix(path) + path


def _get(request: Request, limit_s: float) -> bytes:
    deadline = time.monotonic() + limit_s
    is_local = urlsplit(request.url).hostname in ("localhost", "127.0.0.1", "::1")  # So no proxy.
    try:
        with httpx.stream(
            "GET",
            request.url,
            params=request.query,
            timeout=limit_s,
            trust_env=not is_local,
            verify=request.url.startswith("https:"),  # Plain HTTP need not load certificates.
        ) as response:
            body = read_body(response, deadline)
    except httpx.TimeoutException:
        raise TransientError(f"the service did not answer within {limit_s:g} s") from None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise TransientError(f"the service could not be reached: {error}") from None
    if (status := response.status_code) == 200:
        return body
    answer = f"the service answered with HTTP status {status}{_reason(body)}"
    if status == 429:
        raise ServiceClosedError(f"its rate limit is reached, and {answer}")
    if status >= 500 or status == 408:
        raise TransientError(answer)
    # Only these can be the fault of one place.
    raise (DroughtOpsError if status in (400, 422) else ServiceClosedError)(answer)


def _reason(body: bytes) -> str:
    try:
        found = json.loads(body)
        return f": {printable(str(found.get('reason') or found['messages']))[:300]}"
    except (ValueError, KeyError, AttributeError, RecursionError):
        return ""
