"""A small synthetic bureau that uses all that a release could store."""

import json
from datetime import date, timedelta
from functools import cache
from io import StringIO

import pandas as pd

from drought_ops._demo.files import write_soil
from drought_ops._demo.generator import DrySpell, Generator
from tests.synthetic import Network

FIRST_DAY = date(1999, 1, 1)
LAST_DAY = date(2020, 8, 12)  # In a drought, while maize stands.
NEXT_DAY = LAST_DAY + timedelta(7)
NEXT_WEEK_END = date(2020, 8, 18)  # Weeks count from 1 January.

# Rain-fed; scheduled; with recorded irrigation; with no crop.
_SITES = """\
station_id,name,province,lat,lon,elevation_m,cropping,soil_texture,field_capacity_pct,wilting_point_pct,irrigation_schedule,irrigation_degree
SY001,模拟01,河北,40.4,115.5,540,spring_maize,loam,32,12,,0
SY002,模拟02,河北,38.7,115.5,17,wheat_maize,loam,30,11,own,0.7
SY003,模拟03,河北,38.3,116.4,10,wheat_maize,clay,36,18,,0.3
SY004,模拟04,北京,39.9,116.3,50,none,sand,18,6,,0
"""
# From format 2: a paddy, and a young rain gauge that borrows a fit and has the default cropping.
_LATER_SITES = """\
station_id,name,province,lat,lon,elevation_m,cropping
SY005,模拟05,湖北,30.6,114.1,25,rice_rapeseed
SY006,模拟06,河北,38.8,115.6,20,
"""
GAUGE, _GAUGE_FROM = "SY006", date(2018, 5, 1)

REVIEWER, READER, PASSWORD = "Duty officer", "Visitor", "ten letters or more"
SIGNERS_WORDS = {"finding": "Our own finding", "remarks": "值班员的话", "advice": "Water at night"}

_RECORDS = {
    "irrigation.csv": "station_id,date,amount_mm\nSY003,2019-04-03,60\nSY003,2020-04-20,70\n",
    "totals.csv": "station_id,year,total_mm\nSY002,2018,272.5\n",
    "stages.csv": "station_id,crop,stage,date\nSY002,winter_wheat,heading,2020-04-23\n"
    "SY001,spring_maize,tasseling,2020-07-18\nSY003,summer_maize,jointing,2020-07-15\n",
    "correction.csv": "station_id,date,RR,tmax_c\nSY001,2020-03-02,3.5,9.5\n"
    "SY001,2020-03-03,2500.5,8.5\nSY001,2020-02-30,1.5,7.5\nSY999,2020-03-02,0.5,6.5\n",
}

CONFIG = """\
baseline = "2000-2019"
language = "en"
workers = 1
bureau_name_en = "Synthetic Bureau"
risk_bootstrap_samples = 50
grid_step_deg = 0.25

[column_names]
RR = "precip_mm"

[mci_ka]
"河北" = [0.4, 0.5, 0.8, 1.0, 1.2, 1.2, 1.2, 1.1, 1.0, 0.8, 0.6, 0.4]

[crops.spring_maize]
emergence = "05-10"
maturity = "09-25"
stages = { jointing = "06-12", tasseling = "07-13", filling = "08-19" }
kc = { "05-10" = 0.35, "07-10" = 1.15, "08-20" = 1.15, "09-25" = 0.55 }
shallow_until = "07-10"
critical = ["07-13", "08-18"]

[crops.winter_wheat]
maturity = "06-08"
kc_is_stepped = false

[schedules]
own = [
    { stage = "返青水", window = ["03-10", "04-14"], quotas_mm = [65], threshold = 0.55 },
    { stage = "wheat filling", window = ["05-01", "05-30"], quotas_mm = [70, 60], threshold = 0.6 },
    { stage = "maize jointing", window = ["07-01", "07-30"], quotas_mm = [64], threshold = 0.55 },
]

[event_rules.cwdi_wp]
end_steps = 8
severity_breaks = [7, 14, 28]

[event_rules.mci]
minor_steps = 7
peak_breaks = [-0.5, -1.1, -1.6, -2.1]
"""

TEMPLATES = {
    "bulletin/weekly.html": """\
{% extends "default/bulletin/weekly.html" %}
{% block masthead %}{{ super() }}<p>Own masthead {{ edition.year }}</p>{% endblock %}
{% block outlook %}{{ super() }}
<p>Duty desk: {{ facts.stations|length|number }} stations, {{ 3|grade }}, {{ t("own") }}</p>
{% endblock %}
""",
    "bulletin/zh.toml": 'own = "自己的话"\n',
    "bulletin/en.toml": """\
own = "a phrase of our own"
[title]
weekly = "Our Own Weekly"
[crop]
spring_maize = "upland corn"
""",
}
OWN_WORDS = (
    "Own masthead 2020",
    "Duty desk: {stations} stations, severe, a phrase of our own",
    "Our Own Weekly",
    "upland corn",
)

ANALYSTS_VIEWS = f"""
CREATE SCHEMA analyst;
CREATE VIEW analyst.on_the_day AS
    SELECT s.name, d.* FROM drought.station_status_on('{LAST_DAY}') d
    JOIN drought.station s USING (station_id);
CREATE VIEW analyst.rarity AS
    SELECT event_id, drought.return_period(station_id, duration_days, severity, index_name)
    FROM drought.event;
DO $$ DECLARE name text; BEGIN
    FOR name IN SELECT viewname FROM pg_views WHERE schemaname = 'drought' LOOP
        EXECUTE format('CREATE VIEW analyst.%I AS SELECT * FROM drought.%I', 'my_' || name, name);
    END LOOP;
END $$;
"""


def station_count(stored_format):
    return 4 if stored_format == 1 else 6


@cache
def _network(sites=_SITES):
    spell = DrySpell(39, 116, 1500, date(2020, 6, 1), NEXT_DAY, 0.9)
    return Network(Generator(pd.read_csv(StringIO(sites)), 0, [spell]), gaps=True)


def weather_csv(first, last):
    return _network().weather(first, last).to_csv(index=False)


def _later_weather_csv(first, last):
    table = _network(_LATER_SITES).weather(first, last)
    is_gauge = table["station_id"] == GAUGE
    rain = table[is_gauge & (table["date"] >= str(_GAUGE_FROM))]
    both = pd.concat([table[~is_gauge], rain[["station_id", "date", "precip_mm"]]])
    return both.to_csv(index=False)


def _forecast_csv():
    """Two members: the weather that will come, and the same without rain."""
    wet = _network().weather(LAST_DAY + timedelta(1), NEXT_DAY)
    wet = wet[["station_id", "date", "precip_mm", "tmax_c", "tmin_c"]].assign(issued=LAST_DAY)
    return pd.concat([wet.assign(member=0), wet.assign(member=1, precip_mm=0)]).to_csv(index=False)


def deliver_next_week(home):
    days = LAST_DAY + timedelta(1), NEXT_DAY
    home.write("inbox/next_week.csv", weather_csv(*days))
    if home.sql(f"SELECT 1 FROM drought.station WHERE station_id = '{GAUGE}'"):
        home.write("inbox/next_week_later.csv", _later_weather_csv(*days))


def boxes(**spans):
    """GeoJSON with a region for each span of latitudes."""
    features = [
        {
            "type": "Feature",
            "properties": {"id": name, "name": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[115, s], [117, s], [117, n], [115, n], [115, s]]],
            },
        }
        for name, (s, n) in spans.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def build(program, home):
    """Work as an operator would, up to an issued bulletin."""
    home.write("config.toml", CONFIG)
    for name, text in TEMPLATES.items():
        home.write(f"templates/{name}", text)
    program.run(home, "db", "migrate")
    home.sql("UPDATE drought_store.monitor SET is_synthetic = true")

    files = {"sites.csv": _SITES, "weather.csv": weather_csv(FIRST_DAY, LAST_DAY)} | _RECORDS
    paths = [home.write(f"given/{name}", text) for name, text in files.items()]
    soil = home.path / "given/soil.csv"
    write_soil(_network().generator, date(2017, 1, 1), LAST_DAY, soil, ["SY002", "SY004"])
    program.run(home, "ingest", *paths, soil)
    regions = home.write("given/regions.geojson", boxes(south=(38, 39.5), north=(39.5, 41)))
    program.run(home, "regions", "load", regions, "--level", "county")
    home.write("inbox/notes.txt", "This is no table.\n")
    program.run(home, "inbox", status=1)

    program.run(home, "update")
    folder = home.path / "given/studies"
    program.ask("write_study_inputs", folder, home=home)
    if program.format >= 2:
        _load_what_format_2_added(program, home)
    program.run(home, "events")
    program.run(home, "risk")
    program.run(home, "run")
    if program.format >= 2:
        _review_and_word(program, home)
    program.run(home, "issue", "--by", "Synthetic Signer")

    runs = [*folder.glob("*-A_historical*.nc"), *folder.glob("*-A_ssp585*.nc")]
    program.run(home, "ingest", *sorted(folder.glob("*.csv")), *runs)
    home.sql(ANALYSTS_VIEWS)


def _load_what_format_2_added(program, home):
    files = {
        "later_sites.csv": _LATER_SITES,
        "later_weather.csv": _later_weather_csv(FIRST_DAY, LAST_DAY),
        "forecast.csv": _forecast_csv(),
    }
    program.run(home, "ingest", *(home.write(f"given/{name}", files[name]) for name in files))
    program.run(home, "update")
    for name, role in ((REVIEWER, "reviewer"), (READER, "reader")):
        program.run(home, "user", "add", name, "--role", role, typed=PASSWORD)


def _review_and_word(program, home):
    """Review a station for a month and a region for a week, withdraw one, and word the draft."""
    why = "--reason", "Canals ran all week", "--by", REVIEWER
    program.run(home, "review", "SY001", "--grade", "1", "--until", "2020-09-11", *why)
    program.run(home, "review", "south", "--region", "--grade", "3", "--date", "2020-08-08", *why)
    program.run(home, "review", "SY004", "--grade", "0", "--date", "2020-08-08", *why)
    program.run(home, "review", "SY004", "--withdraw", "--date", "2020-08-10", *why)
    program.run(home, "bulletin", *(f"--{part}={text}" for part, text in SIGNERS_WORDS.items()))
