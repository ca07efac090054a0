"""A client of CMADaaS and CIMISS. Credentials stay out of messages, logs and replies."""

import hashlib
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Literal, Self

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.sheets import Reply, parse_reply
from drought_ops._feeds.files.source import CutOffError
from drought_ops._feeds.services.client import HttpClient, ServiceClosedError, TransientError
from drought_ops._settings import Settings

Feed = Literal["weather", "soil"]

_PATHS = {"cmadaas": "/music-ws/api", "cimiss": "/cimiss-web/api"}
_MEASURED = "PRE_Time_2020 TEM_Avg TEM_Max TEM_Min RHU_Avg VAP_Avg WIN_S_2mi_Avg SSH PRS_Avg"
_ELEMENTS = {
    "weather": ["Station_Id_C", "Datetime", "Lat", "Lon", "Alti", *_MEASURED.split()]
    + [f"Q_{name}" for name in _MEASURED.split()],
    "soil": ["Station_Id_C", "Datetime", "Lat", "Lon", "Soil_Depth_BelS", "SVWC", "SRHU", "SWWC"]
    + [f"Q_{name}" for name in ("SVWC", "SRHU", "SWWC")],
}
_WRONG_PASSWORD, _QUOTA_REACHED, _DROPPED = -1004, -5004, -7001


@dataclass(frozen=True)
class Credentials:
    url: str
    user: str = field(repr=False)
    password: str = field(repr=False)
    service: Literal["cmadaas", "cimiss"] = "cmadaas"


@dataclass(frozen=True)
class CmaRequest:
    """Days of one feed, for some stations, some provinces, or else the whole country."""

    feed: Feed
    first: date
    last: date
    stations: tuple[str, ...] = ()
    admin_codes: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()  # Of the stations in an area; none is all.

    def halves(self) -> list[Self]:
        """Return two or more requests that cover this one, or none if it cannot be split."""
        if self.first < self.last:
            middle = self.first + timedelta((self.last - self.first).days // 2)
            return [replace(self, last=middle), replace(self, first=middle + timedelta(1))]
        if half := len(self.stations) // 2:
            return [replace(self, stations=s) for s in (self.stations[:half], self.stations[half:])]
        if len(self.admin_codes) > 1:
            return [replace(self, admin_codes=(code,)) for code in self.admin_codes]
        return []

    def query(self) -> dict[str, str]:
        query = {"elements": ",".join(_ELEMENTS[self.feed]), "dataFormat": "json"}
        first, last = f"{self.first:%Y%m%d}000000", f"{self.last:%Y%m%d}000000"
        if self.feed == "soil":  # The hours, in UTC, of days that end at 20:00 Beijing time.
            first, last = f"{self.first - timedelta(1):%Y%m%d}130000", f"{self.last:%Y%m%d}120000"
        query["dataCode"] = "AGME_CHN_SOIL_HOR" if self.feed == "soil" else "SURF_CHN_MUL_DAY"
        if self.stations:
            family = "Agme" if self.feed == "soil" else "Surf"
            query["interfaceId"] = f"get{family}EleByTimeRangeAndStaID"
            return query | {"timeRange": f"[{first},{last}]", "staIds": ",".join(self.stations)}
        days = (self.first + timedelta(n) for n in range((self.last - self.first).days + 1))
        query["times"] = ",".join(f"{day:%Y%m%d}000000" for day in days)
        if self.levels:
            query["staLevels"] = ",".join(self.levels)
        if self.admin_codes:
            query["adminCodes"] = ",".join(self.admin_codes)
        query["interfaceId"] = (
            "getSurfEleInRegionByTime" if self.admin_codes else "getSurfEleByTime"
        )
        return query


class CmaClient:
    def __init__(self, credentials: Credentials, settings: Settings) -> None:
        self._credentials = credentials
        self._url = credentials.url.rstrip("/")
        if not self._url.endswith("/api"):
            self._url += _PATHS[credentials.service]
        self._http = HttpClient(
            settings.cma_timeout_seconds,
            settings.cma_retries,
            settings.cma_backoff_seconds,
            uses_proxy=False,  # One that is meant for the internet must not see the password.
            secrets=(credentials.password, credentials.user),
        )

    def replies(self, request: CmaRequest) -> Iterator[tuple[CmaRequest, Reply]]:
        """Yield whole replies that cover the request, asking for less where one is cut off."""
        halves = request.halves()
        retried = () if halves else (CutOffError,)
        try:
            reply = self._http.with_retries(lambda: self._ask(request), *retried)
            # The service's limit is not published; a round count suggests that it was reached.
            is_whole = not (halves and reply.rows and len(reply.rows) % 1000 == 0)
        except CutOffError:
            if not halves:
                raise
            is_whole = False
        if is_whole:
            yield request, reply
        for half in () if is_whole else halves:
            yield from self.replies(half)

    def _ask(self, request: CmaRequest) -> Reply:
        reply = parse_reply(self._download(request).decode(errors="replace"))
        message = self._http.without_secrets(reply.message)
        if reply.is_success:
            return replace(reply, message=message)
        if reply.code == _WRONG_PASSWORD:
            raise ServiceClosedError("the service refused the user or password (code -1004)")
        if reply.code == _QUOTA_REACHED:
            raise ServiceClosedError(
                "the hourly quota is used up (code -5004); the next fetch carries on"
            )
        error = TransientError if reply.code == _DROPPED else DroughtOpsError
        raise error(f"the service answered with code {reply.code}: {message}")

    def _download(self, request: CmaRequest) -> bytes:
        who = self._credentials
        query = request.query() | {"userId": who.user}
        if who.service == "cimiss":
            query["pwd"] = who.password
        else:
            query["serviceNodeId"] = "NMIC_MUSIC_CMADAAS"
            query = _signed(query, who.password, time.time_ns() // 1_000_000, str(uuid.uuid4()))
        answer = self._http.request(self._url, query)
        if answer.status == 429:
            raise TransientError(str(answer.failure()))
        if answer.status != 200:
            raise answer.failure()
        return answer.body


def _signed(
    query: Mapping[str, str], password: str, timestamp_ms: int, nonce: str
) -> dict[str, str]:
    sent = {**query, "timestamp": str(timestamp_ms), "nonce": nonce}
    text = "&".join(f"{key}={value}" for key, value in sorted({**sent, "pwd": password}.items()))
    return sent | {"sign": hashlib.md5(text.encode(), usedforsecurity=False).hexdigest().upper()}
