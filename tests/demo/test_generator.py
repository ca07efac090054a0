from datetime import date

import numpy as np
import pandas as pd
import pyet
import pytest
import shapely

from drought_ops._demo.files import weather_table
from drought_ops._demo.generator import DrySpell, Generator, plane_km, soil_readings
from drought_ops._demo.network import place_stations
from drought_ops._feeds.formats.boundaries import read_china

BEIJING, HARBIN = "54511", "50953"
CITIES = pd.DataFrame(
    {
        "station_id": [BEIJING, HARBIN],
        "lat": [39.8, 45.93],
        "lon": [116.47, 126.57],
        "elevation_m": [31.3, 118.3],
    }
)


def record(generator, first, last, **options):
    return weather_table(generator.stations, generator.years(first, last, **options))


def rain_statistics(precip_mm):
    yearly = precip_mm.resample("YE").sum()
    return {
        "annual_mm": yearly.mean(),
        "annual_sd_mm": yearly.std(),
        "wet_days": (precip_mm > 0).sum() / len(yearly),
        "summer_share": precip_mm[precip_mm.index.month.isin([6, 7, 8])].sum() / precip_mm.sum(),
    }


@pytest.fixture(scope="module")
def century():
    table = record(Generator(CITIES), date(1921, 1, 1), date(2020, 12, 31), gaps=False)
    return table.set_index(["station_id", "date"]).astype(float)


def test_rain_is_like_that_of_the_real_beijing(century, reference):
    real = pd.read_csv(reference / "weather/rawfile_54511.csv", index_col="date", parse_dates=True)
    coded = real.loc["1981":"2010", "Prcp_20-20"].replace(32700, 0)
    expected = rain_statistics(coded.where(coded < 30000, coded % 1000) / 10)
    assert rain_statistics(century.loc[BEIJING, "precip_mm"]) == pytest.approx(expected, rel=0.15)


def test_rain_is_like_that_of_the_real_harbin(century, reference):
    lines = (reference / "weather/CHM00050953.dly").read_text().splitlines()
    tenths = {
        pd.Timestamp(f"{line[11:17]}{day + 1:02d}"): value
        for line in lines
        if line[17:21] == "PRCP" and line[11:15] <= "2010"
        for day in range(31)
        if (value := int(line[21 + 8 * day : 26 + 8 * day])) >= 0
    }
    expected = rain_statistics(pd.Series(tenths) / 10)
    made = rain_statistics(century.loc[HARBIN, "precip_mm"])
    # The generator's years differ more than Harbin's own.
    assert 1 < made.pop("annual_sd_mm") / expected.pop("annual_sd_mm") < 1.6
    assert made == pytest.approx(expected, rel=0.1)


def test_beijing_has_its_rain_and_reference_evapotranspiration(century):
    days = century.loc[BEIJING]
    assert rain_statistics(days.precip_mm)["annual_mm"] == pytest.approx(532, rel=0.08)
    days = days["1981":"2010"]
    et0_mm = pyet.pm_fao56(
        None,
        0.748 * days.wind_ms,
        tmax=days.tmax_c,
        tmin=days.tmin_c,
        rh=days.rh_pct,
        n=days.sunshine_h,
        lat=np.radians(39.8),
        elevation=31.3,
    )
    assert et0_mm.sum() / 30 == pytest.approx(1095, rel=0.05)


def test_wet_days_are_dull_and_damp(century):
    means = century.groupby(century.precip_mm > 0).mean()
    assert means.sunshine_h[True] < 0.6 * means.sunshine_h[False]
    assert means.rh_pct[True] > means.rh_pct[False] + 10


def test_neighbours_share_their_rain_and_far_stations_do_not():
    stations = place_stations(60)
    years = Generator(stations).years(date(2001, 1, 1), date(2020, 12, 31), gaps=False)
    summers = np.hstack([year.values["precip_mm"][:, 170:240] for year in years])
    km = plane_km(stations.lat.to_numpy(), stations.lon.to_numpy())
    apart_km = np.linalg.norm(km[:, None] - km, axis=-1)
    likeness = np.corrcoef(summers)
    assert 0.4 < likeness[(apart_km > 0) & (apart_km < 100)].mean() < 0.8
    assert abs(likeness[apart_km > 900].mean()) < 0.1


def test_a_day_is_the_same_in_any_span_and_network():
    day = date(2020, 2, 29)
    alone = record(Generator(place_stations(5)), day, day)
    within = record(Generator(place_stations(9)), date(2018, 7, 1), date(2021, 1, 5))
    within = within[within.date == pd.Timestamp(day)][:5].reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, within)
    assert not alone.equals(record(Generator(place_stations(5), seed=1), day, day))


def test_a_dry_spell_takes_the_rain_at_its_place_and_time_only():
    span = date(2001, 1, 1), date(2020, 12, 31)
    spell = DrySpell(39.8, 116.5, 200, span[0], date(2010, 12, 31), 1.0)
    plain, dry = (record(Generator(CITIES, 0, spells), *span) for spells in ([], [spell]))
    is_hit = (plain.station_id == BEIJING) & (plain.date.dt.year <= 2010)
    assert dry.precip_mm[is_hit].sum() < 0.25 * plain.precip_mm[is_hit].sum()
    pd.testing.assert_frame_equal(dry[~is_hit], plain[~is_hit])


def test_soil_is_wetter_after_rain_and_under_irrigation():
    twins = place_stations(1).loc[[0, 0]].assign(lat=38.0, lon=115.0, cropping="wheat_maize")
    twins = twins.assign(station_id=["dry", "wet"], irrigation_schedule=[None, "haihe_west"])
    generator, span = Generator(twins), (date(2001, 1, 1), date(2020, 12, 31))
    soil = pd.concat(soil_readings(generator, *span))
    vwc_pct = soil.groupby(["date", "station_id"]).vwc_pct.mean().unstack()
    may = vwc_pct[vwc_pct.index.month == 5].mean()
    assert may["wet"] > may["dry"] + 4
    rain_mm = record(generator, *span).query("station_id == 'dry'").set_index("date").precip_mm
    assert vwc_pct["dry"].corr(rain_mm.rolling(40, min_periods=1).sum()) > 0.6
    assert (soil.date.dt.month == 1).mean() < 0.01
    assert soil.vwc_pct.between(1, 32 + 3).all()


def test_stations_lie_in_their_provinces():
    stations = place_stations(20, "haihe")
    shapes = {
        r.name[:2]: r.shape for r in read_china(["province"], [110000, 120000, 130000]).regions
    }
    points = shapely.points(stations.lon, stations.lat)
    assert (shapely.distance(stations.province.map(shapes), points) < 0.01).all()


def test_a_large_network_has_distinct_places_and_ids_that_no_real_station_has():
    stations = place_stations(24_000, "china")
    assert stations.station_id.is_unique
    assert stations.station_id.str.fullmatch("SY[0-9A-Z]{3}").all()
    assert not stations.duplicated(["lat", "lon"]).any()
    assert stations.province.nunique() >= 31


def test_sixty_thousand_ids_fit_the_five_places_of_a_native_file():
    ids = place_stations(60_000, "china")["station_id"]
    assert ids.is_unique
    assert set(ids.str.len()) == {5}
