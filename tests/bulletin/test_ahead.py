"""The weekly bulletin's outlook, advice, flash droughts and patches, against the views."""

import json
from dataclasses import replace
from datetime import timedelta

import openpyxl
import pandas as pd
import pytest

from drought_ops._bulletin.documents import Documents
from drought_ops._bulletin.letterhead import basemap
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.events import flashes_on
from drought_ops._pipeline.products.publish import publish
from drought_ops._store.products import bulletins
from tests.bulletins import DAY, facts_of, select, text_of


@pytest.fixture(scope="module")
def network(copy_of):
    with copy_of() as monitor:
        yield monitor


@pytest.fixture(scope="module")
def hebei(network):
    paths = publish(network, DAY, "weekly", ["html", "json", "xlsx"], "en", region="河北").paths
    files = {path.suffix: path for path in paths}
    return text_of(files[".html"]), json.loads(files[".json"].read_bytes()), files[".xlsx"]


def test_the_outlook_has_the_view_s_area_and_says_that_it_is_climatology(network, hebei):
    text, facts, _ = hebei
    sql = """SELECT sum(area_pct) FROM drought.region_outlook WHERE region_id = '130000'
             AND date = %(day)s AND grade >= 2 GROUP BY lead_days ORDER BY lead_days"""
    expected = [pct for (pct,) in select(network, sql, day=DAY)]
    assert facts["forecast"]["whole"]["moderate_pct"] == pytest.approx(expected, abs=0.06)
    assert "restsonclimatology,notonaweatherforecast" in text


def test_the_advice_is_the_view_s_and_says_that_it_is_guidance(network, hebei):
    text, facts, attachment = hebei
    sql = """SELECT crop, count(*), percentile_cont(0.5) WITHIN GROUP (ORDER BY amount_mm)
             FROM drought.irrigation_advice WHERE date = %(day)s AND due_date <= date + 7
             AND station_id = ANY (%(ids)s) GROUP BY 1"""
    expected = select(network, sql, day=DAY, ids=[s["station_id"] for s in facts["stations"]])
    table = {row["crop"]: row for row in facts["irrigation_advice"]["by_crop"] if row["due"]}
    assert len(table) == len(expected) > 0
    for crop, due, mm in expected:
        found = [table[crop][key] for key in ("due", "amount_mm", "amount_m3_mu")]
        assert found == pytest.approx([due, mm, mm * 0.6667], abs=0.15)
    assert "guidancefromamodel" in text
    sheet = openpyxl.load_workbook(attachment)["Irrigation advice"]
    assert sheet.max_row - 2 == sum(
        row["stations"] for row in facts["irrigation_advice"]["by_crop"]
    )


def test_a_drought_that_crosses_borders_has_its_patch_s_area(network, hebei):
    text, facts, _ = hebei
    sql = "SELECT max(area_km2) FROM drought.patch_daily WHERE date = %(day)s"
    assert facts["crossing"]["area_km2"] == pytest.approx(
        select(network, sql, day=DAY)[0][0], abs=1
    )
    assert "liesacross" in text
    assert "leaveoutthepartbeyond" in text


def test_a_flash_drought_is_provisional_as_it_stood_in_its_third_pentad(network):
    sql = """SELECT station_key, start_date FROM drought_store.flash_drought
             WHERE onset_pentads <= 2 AND extract(month FROM start_date) = 6
             AND status = 'ended' ORDER BY start_date DESC, station_key LIMIT 1"""
    ((key, start),) = select(network, sql)
    with network.db.begin() as conn:
        stood = [flashes_on(conn, [key], start + timedelta(days)) for days in (-1, 14, 19)]
    assert [[(f.start_date, f.status) for f in day] for day in stood] == [
        [],
        [(start, "provisional")],
        [(start, "ongoing")],
    ]
    (page,) = publish(network, start + timedelta(14), "weekly", ["html"], "en").paths
    assert "provisional,notyethavinglasted20days" in text_of(page)


def test_facts_frozen_without_these_parts_still_render(network, hebei):
    with network.db.begin() as conn:
        revision = bulletins.latest(conn, "weekly", "130000", DAY)
        parts = {"templates": None, "logo": None, "basemap": basemap(conn)}
    new = ("forecast", "irrigation_advice", "flash_droughts", "crossing")
    older = replace(revision, facts={k: v for k, v in revision.facts.items() if k not in new})
    page = Documents(older, parts, "en").content("html").decode()
    assert "Irrigation advice" not in page
    assert "rests on" not in page


def test_a_forecast_for_one_station_is_told_from_the_others_climatology(bureau):
    ((station_id,),) = select(bureau, "SELECT min(station_id) FROM drought.station")
    path = bureau.settings.home / "forecast.csv"
    dates = [DAY + timedelta(lead) for lead in range(1, 11)]
    weather = {"precip_mm": 20, "tmax_c": 27, "tmin_c": 22}
    table = pd.DataFrame({"station_id": station_id, "issued": DAY, "date": dates, **weather})
    table.to_csv(path, index=False)
    ingest(bureau, [path])
    assert facts_of(bureau)["forecast"]["by_forecast"] == 1
    (page,) = publish(bureau, DAY, "weekly", ["html"], "zh").paths
    assert "1个站依据8月11日发布的天气预报，其余7个站仅依据历史气候" in text_of(page)
