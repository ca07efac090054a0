"""A gauge that format 1 could not grade borrows a fit at the first run after the upgrade."""

import pandas as pd
import pytest

from tests.release import bureau

pytestmark = pytest.mark.slow


@pytest.mark.formats(last=1)
def test_the_first_run_lends_to_a_stored_gauge(released, release, today, homes):
    home = homes.new(released.home)
    days = pd.date_range("2018-05-01", bureau.LAST_DAY)
    rain = pd.DataFrame({"station_id": "G1", "date": days, "precip_mm": 9.5 * (days.day % 6 == 0)})
    sites = home.write("gauge.csv", "station_id,lat,lon,cropping\nG1,40.3,115.4,spring_maize\n")
    release.run(home, "ingest", sites, home.write("rain.csv", rain.to_csv(index=False)))
    release.run(home, "update")
    graded = "SELECT count(grade) FROM drought.index_daily WHERE station_id = 'G1'"
    assert home.sql(graded) == [(0,)]

    today.run(home, "db", "migrate")
    today.run(home, "run")
    assert home.sql(graded + " AND is_borrowed") == [(len(days),)]
    assert today.report(home, "verify")["differences"] == []
    assert "G1" not in [
        fit["station_id"] for fit in today.report(home, "status", status=1)["stale_fits"]
    ]
