from datetime import date

from drought_ops._pipeline.inputs.withdraw import withdraw

SERVED = """SELECT s.station_id, r.vwc_pct FROM drought_store.station_soil r
            JOIN drought_store.station s USING (station_key)"""
SUSPECT = """SELECT station_id, element, reason, count(*) FROM drought.suspect_value
             GROUP BY 1, 2, 3 ORDER BY 1, 2"""


def test_a_soil_site_serves_the_nearest_station_with_weather(monitor, load, ask):
    # A degree of latitude is 111 km.
    load("sites.csv", "station_id,lat,lon\nFAR,40.2,116\nNEAR,40.1,116\nSOIL,40,116\nALONE,41,116")
    load("far.csv", "station_id,date,precip_mm\nFAR,2019-08-01,1")
    load(
        "soil.csv",
        "station_id,date,depth_cm,vwc_pct\nSOIL,2019-05-08,10,20\nALONE,2019-05-08,10,30",
    )
    assert ask(SERVED) == [("FAR", 20)]
    assert ask("SELECT station_id FROM drought.station ORDER BY 1") == [("FAR",), ("NEAR",)]

    ask("DELETE FROM drought_store.ledger RETURNING 1")
    load("near.csv", "station_id,date,precip_mm\nNEAR,2019-08-01,1")
    ties = """SELECT station_id, weather_station_id, round(distance_km)
              FROM drought.soil_site ORDER BY 1"""
    assert ask(ties) == [("ALONE", None, None), ("SOIL", "NEAR", 11)]
    assert (
        ask("SELECT stale_from FROM drought_store.ledger WHERE product = 'indices'")
        == [(date(2019, 5, 8),)] * 2
    )
    withdraw(monitor, "near.csv")
    assert ask(SERVED) == [("FAR", 20)]


def test_gravimetric_content_follows_the_bulk_density(load, ask):
    vwc = "SELECT vwc_pct FROM drought.soil_moisture ORDER BY depth_cm"
    load(
        "soil.csv",
        "站号,日期,深度,重量含水率,容重\n54511,2019-05-08,10,20,\n54511,2019-05-08,20,20,1.2",
    )
    assert ask(vwc) == [(27,), (24,)]
    load("site.csv", "station_id,bulk_density_g_cm3\n54511,1.5")
    assert ask(vwc) == [(30,), (24,)]


def test_soil_files_that_split_a_day_join_up_and_a_repeat_replaces(load, ask):
    def hours(*readings):
        lines = (f"54511,2019-05-08 0{hour}:00:00,10,{value}" for hour, value in readings)
        return "\n".join(["Station_Id_C,Datetime,Soil_Depth_BelS,SVWC", *lines])

    vwc = "SELECT vwc_pct FROM drought.soil_moisture"
    assert load("a.csv", hours((1, 20), (2, 20), (3, 20))).added == 1
    assert load("b.csv", hours((4, 28))).changed == 1
    assert load("b.csv", hours((4, 28))).unchanged == 1
    assert ask(vwc) == [(22,)]
    load("c.csv", hours((4, 24)))
    assert ask(vwc) == [(21,)]


def test_a_stuck_sensor_is_marked_when_the_week_completes_and_cleared_by_a_correction(load, ask):
    header = "station_id,date,tmax_c,precip_mm\n"
    load("a.csv", header + "".join(f"54511,2018-12-{day},5.5,0\n" for day in range(26, 32)))
    assert ask(SUSPECT) == []
    load("b.csv", header + "54511,2019-01-01,5.5,0")
    assert ask(SUSPECT) == [("54511", "tmax_c", "stuck sensor", 7)]
    assert ask("SELECT DISTINCT tmax_c, is_suspect FROM drought.weather_daily") == [(5.5, True)]
    load("c.csv", header + "54511,2018-12-28,4,0")
    assert ask(SUSPECT) == []


def test_values_unlike_their_neighbours_are_marked_but_a_mountain_is_not(load, ask):
    heights = {"A": 50, "B": 50, "C": 50, "ODD": 50, "PEAK": 2500}
    load(
        "sites.csv",
        "station_id,lat,lon,elevation_m\n"
        + "".join(f"{s},40.{n},116.7,{m}\n" for n, (s, m) in enumerate(heights.items())),
    )
    header = "station_id,date,tmax_c,precip_mm\n"
    load("a.csv", header + "ODD,2019-08-01,3.1,0\nPEAK,2019-08-01,15,60")
    assert ask(SUSPECT) == []
    load("b.csv", header + "".join(f"{station},2019-08-01,31,40\n" for station in "ABC"))
    assert ask(SUSPECT) == [
        ("ODD", element, "unlike its neighbours", 1) for element in ("precip_mm", "tmax_c")
    ]


def test_sunshine_past_daylight_and_crossed_temperatures(load, ask):
    # At 40 N the shortest days have 9.2 hours of daylight.
    load("sites.csv", "station_id,lat,lon\n54511,40,116")
    report = load(
        "a.csv",
        "station_id,date,sunshine_h,tmax_c\n"
        "54511,2019-12-20,9,1\n54511,2019-12-21,9.6,2\n54511,2019-12-22,14,3",
    )
    assert "well past the 9.2 hours" in report.first_refused[0]
    load("b.csv", "station_id,date,tmin_c\n54511,2019-12-20,4")
    assert ask("SELECT sunshine_h FROM drought.weather_daily ORDER BY date") == [
        (9,),
        (9.6,),
        (None,),
    ]
    assert [row[1:3] for row in ask(SUSPECT)] == [
        ("sunshine_h", "longer than daylight"),
        ("tmax_c", "tmin above tmax"),
        ("tmin_c", "tmin above tmax"),
    ]
