"""The client, against a loopback server that checks signatures as the service is said to."""

import hashlib
import json
import logging
import threading
from dataclasses import replace
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._feeds.services.cma import Credentials
from drought_ops._pipeline.inputs.fetch import fetch
from drought_ops._pipeline.inputs.withdraw import withdraw
from tests.input_files import unzstd

USER, PASSWORD = "bureau_user", "s3cr&t=pass word"
DAY = date(2019, 8, 10)
DAYS = "SELECT min(date)::text, max(date)::text, count(*) FROM drought.weather_daily"


class Service(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        server.asked.append(query)
        fault = server.faults.pop(0) if server.faults else None
        if fault == "hang":
            server.released.wait(5)
        if fault in ("hang", "drop"):
            return
        body = {"requestParams": f"{url.query} {PASSWORD}", "returnMessage": f"for {url.query}"}
        if not self.is_authorised(url.path, dict(query)):
            body |= {"returnCode": -1004}
        elif isinstance(fault, int) and fault < 0:
            body |= {"returnCode": str(fault)}
        elif found := self.records(query):
            body |= {
                "returnCode": "0",
                "rowCount": str(len(found)),
                "DS": found[: server.most_rows],
            }
        else:
            body |= {"returnCode": "-1", "returnMessage": "Query Succeed, but no record"}
        content = json.dumps(body).encode() + b"\0"
        self.send_response(503 if fault == 503 else 200)
        self.end_headers()
        self.wfile.write(content[:-40] if fault == "cut" else content)

    def is_authorised(self, path, query):
        if path == "/cimiss-web/api":
            return (query["userId"], query["pwd"]) == (USER, PASSWORD)
        sign = query.pop("sign")
        assert (path, query["serviceNodeId"]) == ("/music-ws/api", "NMIC_MUSIC_CMADAAS")
        assert "pwd" not in query
        assert len(query["timestamp"]) == 13
        query["pwd"] = PASSWORD
        text = "&".join(key + "=" + query[key] for key in sorted(query))
        return sign == hashlib.md5(text.encode()).hexdigest().upper()

    def records(self, query):
        is_soil = query["dataCode"] == "AGME_CHN_SOIL_HOR"
        if "times" in query:
            times = pd.to_datetime(query["times"].split(","))
        else:
            times = pd.date_range(
                *query["timeRange"].strip("[]").split(","), freq="h" if is_soil else "D"
            )
        values = {"Lat": "39.48", "Lon": "116.28", "PRE_Time_2020": self.server.rain}
        values |= {"Soil_Depth_BelS": "10", "SVWC": "21"} | self.server.flags
        return [
            {name: values.get(name, "999999") for name in query["elements"].split(",")}
            | {"Station_Id_C": station, "Datetime": str(time)}
            for station in query.get("staIds", "54511").split(",")
            for time in times
            if time.date() <= self.server.has_through
        ]

    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    with ThreadingHTTPServer(("127.0.0.1", 0), Service) as server:
        server.asked, server.faults, server.released = [], [], threading.Event()
        server.rain, server.most_rows, server.has_through = "1", None, date.max
        server.flags = {}
        server.url = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.released.set()
        server.shutdown()
        thread.join()


@pytest.fixture
def pull(monitor, service):
    def run(day=DAY, password=PASSWORD, kind="cmadaas", **settings):
        given = {"cma_stations": ("54511",), "cma_soil": False, "cma_backoff_seconds": 0} | settings
        changed = replace(monitor, settings=monitor.settings.model_copy(update=given))
        return fetch(changed, day, Credentials(service.url, USER, password, kind))

    return run


@pytest.mark.parametrize("kind", ["cmadaas", "cimiss"])
def test_weather_and_soil_arrive_and_no_secret_is_kept(monitor, service, pull, ask, caplog, kind):
    caplog.set_level(logging.DEBUG)
    pull(kind=kind, cma_soil=True)
    assert ask(DAYS) == [("2019-08-04", "2019-08-10", 7)]
    assert ask("SELECT lat FROM drought.station") == [(39.48,)]
    assert ask("SELECT date::text, vwc_pct FROM drought.soil_moisture ORDER BY 1") == [
        ("2019-08-09", 21),
        ("2019-08-10", 21),
    ]
    service.faults = [-9]
    with pytest.raises(DroughtOpsError, match="code -9") as failure:
        pull(kind=kind)
    archived = [
        unzstd(path).decode() for path in monitor.settings.home.rglob("*") if path.is_file()
    ]
    assert len(archived) == 3
    assert "HTTP Request" in caplog.text
    kept = "".join(
        [*archived, caplog.text, str(failure.value), str(ask("TABLE drought_store.step_run"))]
    )
    for secret in ("s3cr", USER, *(query["sign"] for query in service.asked if "sign" in query)):
        assert secret not in kept


def test_the_trailing_window_brings_corrections_even_back_to_an_old_value(service, pull, ask):
    for service.rain in ("1", "2", "1"):
        pull()
        assert ask("SELECT DISTINCT precip_mm FROM drought.weather_daily") == [(int(service.rain),)]


def test_catching_up_in_bounded_windows_across_a_quota_stop(service, pull, ask):
    pull()
    service.faults = [None, -5004]
    with pytest.raises(DroughtOpsError, match="quota"):
        pull(date(2019, 10, 31))
    assert len(service.asked) == 3
    assert ask(DAYS) == [("2019-08-04", "2019-09-03", 31)]
    pull(date(2019, 10, 31))
    assert ask(DAYS) == [("2019-08-04", "2019-10-31", 89)]


def test_days_that_the_service_lacked_are_asked_for_again(service, pull, ask):
    service.has_through = DAY
    pull()
    assert pull(date(2019, 9, 30)).last_day == date(2019, 9, 30)
    service.has_through = date.max
    pull(date(2019, 9, 30))
    assert ask(DAYS) == [("2019-08-04", "2019-09-30", 58)]


def test_passing_faults_are_retried_with_a_new_nonce(service, pull, ask):
    service.faults = [-7001, 503, "drop", "hang"]
    pull(cma_timeout_seconds=1)
    assert len({query["nonce"] for query in service.asked}) == 5
    assert ask(DAYS)[0][2] == 7
    service.faults = [503] * 3
    with pytest.raises(DroughtOpsError, match="503"):
        pull(cma_retries=2)


def test_a_cut_off_reply_is_asked_for_in_parts(service, pull, ask):
    service.faults, service.most_rows = ["cut"], 1
    pull(cma_stations=("54511", "54512"), cma_trailing_days=2)
    assert ask(DAYS) == [("2019-08-09", "2019-08-10", 4)]
    service.most_rows = 0
    with pytest.raises(DroughtOpsError, match="cut off"):
        pull()


def test_a_wrong_password_is_tried_once(service, pull):
    with pytest.raises(DroughtOpsError, match="user or password"):
        pull(password="wrong", cma_soil=True)
    assert len(service.asked) == 1


def test_fetching_by_province(service, pull, ask):
    pull(cma_stations=(), cma_admin_codes=("110000", "130000"))
    assert {(q["interfaceId"], q["adminCodes"]) for q in service.asked} == {
        ("getSurfEleInRegionByTime", "110000,130000")
    }
    assert ask(DAYS)[0][2] == 7


def test_the_command_takes_its_credentials_from_the_settings(monitor, service, cli):
    with pytest.raises(UsageError, match="cma_url"):
        fetch(monitor, DAY)
    done = cli(
        monitor,
        "fetch",
        "--date",
        DAY,
        CMA_URL=service.url,
        CMA_USER=USER,
        CMA_PASSWORD=PASSWORD,
        CMA_STATIONS="54511,54512",
        CMA_SOIL="false",
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "14 added" in done.stdout


def test_a_fetch_by_area_takes_national_stations_unless_told(service, pull):
    pull(cma_stations=(), cma_admin_codes=("130000",))
    assert {query["staLevels"] for query in service.asked} == {"011,012,013"}
    pull(cma_stations=(), cma_admin_codes=("130000",), cma_station_levels=("all",))
    assert "staLevels" not in service.asked[-1]


def test_values_that_the_service_later_flags_as_wrong_are_taken_out(monitor, service, pull, ask):
    pull(cma_soil=True)
    service.flags = {"Q_PRE_Time_2020": "2", "Q_SVWC": "2"}
    last = pull(cma_soil=True).files[-1]
    assert ask("SELECT count(precip_mm) FROM drought.weather_daily") == [(0,)]
    assert ask("TABLE drought.soil_moisture") == []
    withdraw(monitor, last.file_id)
    assert ask("SELECT vwc_pct FROM drought.soil_moisture") == [(21,)]  # Each day is a file.
