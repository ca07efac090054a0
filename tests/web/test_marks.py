"""What rests on a neighbour, on a grid or on a forecast says so, in both languages."""

import re
import shutil
from datetime import timedelta

import httpx
import lxml.html
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.inputs.regions import update_regions
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._pipeline.products.regional import track_regional
from tests.bulletins import DAY, select
from tests.input_files import write
from tests.stations import load, site


@pytest.fixture(scope="module")
def office(copy_of, serving):
    """Beside an old station in Hebei stand a young gauge and a point of a grid."""
    with copy_of(web_public=True) as monitor:
        sql = "SELECT station_id, lat, lon FROM drought.station WHERE province LIKE '河北%%'"
        old, lat, lon = min(select(monitor, sql))
        days = pd.date_range("2019-01-01", DAY)
        rain = [9.5 * (day.day % 6 == 0) for day in days]
        ahead = pd.date_range(DAY + timedelta(1), periods=3)
        load(
            monitor,
            [site("YOUNG", lat + 0.05, lon), site("GRID", lat - 0.05, lon), site("FAR", 45, 126)],
            {"station_id": "YOUNG", "date": days, "precip_mm": rain},
            {"station_id": "FAR", "date": days, "precip_mm": rain},
            {"station_id": old, "issued": DAY, "date": ahead, "precip_mm": [0, 12.5, 30.5]},
        )
        rows = "".join(f"{d.year},{d.day_of_year},{mm}\n" for d, mm in zip(days, rain, strict=True))
        power = write(monitor.settings.home, "power.csv", f"YEAR,DOY,PRECTOTCORR\n{rows}")
        assert not ingest(monitor, [power], station="GRID", trust=["climate"]).refused_files
        update(monitor, DAY)
        update_regions(monitor, DAY)
        track_regional(monitor)
        update_outlook(monitor, DAY)
        with serving(monitor) as address:
            yield monitor, address, old


def page(office, path, language="en"):
    reply = httpx.get(office[1] + path, params={"lang": language}, trust_env=False, timeout=120)
    assert reply.status_code == 200
    return lxml.html.fromstring(reply.text).find(".//main")


def banners(main):
    return " ".join(one.text_content() for one in main.find_class("banner"))


@pytest.mark.parametrize(
    ("language", "borrowed", "gridded"), [("en", "borrowed", "gridded"), ("zh", "借用", "格点")]
)
def test_borrowed_and_gridded_stations_are_marked(office, language, borrowed, gridded):
    old, young, grid = (
        page(office, f"/station/{s}", language) for s in (office[2], "YOUNG", "GRID")
    )
    assert [borrowed in banners(one) for one in (old, young)] == [False, True]
    assert [gridded in banners(one) for one in (old, young, grid)] == [False, False, True]
    assert "POWER" in banners(grid)
    assert f"/station/{office[2]}" in young.xpath("*[@class='banner']/a/@href")
    assert borrowed in banners(page(office, "/region/130000", language))


def test_the_forecast_is_drawn_and_the_chances_are_the_view_s(office):
    monitor, _, old = office
    main = page(office, f"/station/{old}")
    (bars,) = main.xpath("//figure//path[@class='forecast']/@d")
    heights = [float(height) for height in re.findall(r"v-([\d.]+)", bars)]
    assert heights[1] / heights[0] == pytest.approx(30.5 / 12.5, rel=0.01)
    sql = """SELECT 100 * probability FROM drought.forecast_outlook
             WHERE station_id = %(id)s AND date = %(day)s ORDER BY grade, lead_days"""
    shown = [float(cell[:-1]) for cell in main.xpath("(//table)[1]//td[position() > 1]/text()")]
    assert shown == pytest.approx([p for (p,) in select(monitor, sql, id=old, day=DAY)], abs=0.51)
    assert "rest on the weather forecast" in main.text_content()
    assert "guidance from a model" in main.text_content()


def test_a_process_has_a_strength_and_not_a_day_s_grade(office):
    sql = """SELECT grade FROM drought.regional_event WHERE region_id = '130000'
             AND index_name = 'root_zone' ORDER BY status = 'ongoing' DESC, rank LIMIT 15"""
    names = {1: "一般", 2: "较强", 3: "强", 4: "特强"}
    shown = page(office, "/region/130000", "zh").xpath("//*[@class='processes']//td[7]/text()")
    assert shown == [names[grade] for (grade,) in select(office[0], sql)] != []


def test_a_frozen_day_says_why_it_has_no_drought(office):
    sql = """SELECT station_id, date FROM drought.index_daily WHERE held_by = 'frost'
             ORDER BY date DESC, station_id LIMIT 1"""
    [(station, day)] = select(office[0], sql)
    reply = httpx.get(
        f"{office[1]}/station/{station}",
        params={"lang": "en", "date": str(day)},
        trust_env=False,
        timeout=120,
    )
    assert "The root-zone index is" in reply.text
    assert re.search(r"graded as (no drought|[\d.]+), because the ground is frozen", reply.text)


def test_health_and_the_reason_for_no_grade_are_in_chinese(office):
    health = page(office, "/health", "zh")
    assert "最新天气资料距今" in health.text_content()
    assert not [step for step in health.xpath("(//table)[2]//td[1]/text()") if step.isascii()]
    assert "没有可借用的邻站。" in page(office, "/station/FAR", "zh").text_content()


def test_on_a_phone_the_map_names_the_marks_and_nothing_is_cut_off(office):
    _, address, old = office
    cut_off = """[document.documentElement, ...document.querySelectorAll('.scroll, .chart')]
                 .filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.innerText)"""
    with sync_playwright() as driver:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = driver.chromium.launch(executable_path=chromium)
        phone = browser.new_page(viewport={"width": 390, "height": 800})
        phone.set_default_timeout(120_000)
        phone.goto(f"{address}/?lang=en")
        assert "borrowed climatology" in phone.inner_text("#listed li:has-text('YOUNG')")
        assert "gridded" in phone.inner_text("#listed li:has-text('GRID')")
        for path in (f"/station/{old}", "/region/130000", "/health"):
            phone.goto(address + path)
            assert phone.evaluate(cut_off) == []
        browser.close()
