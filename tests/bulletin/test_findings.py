"""What the weekly bulletin leads with, against the views and against its own map."""

import base64
import io
import json
from datetime import timedelta

import openpyxl
import pytest
from PIL import Image

from drought_ops._bulletin.area_facts import tendency
from drought_ops._errors import UsageError
from drought_ops._pipeline.products.publish import issue, publish
from tests.bulletins import DAY, facts_of, lead_of, page_of, select, text_of

WORDS = {"finding": "<b>旱</b>{{7*7}}", "remarks": "=1+1\n第二段", "advice": "浇水 & 保墒"}


@pytest.fixture(scope="module")
def network(copy_of):
    with copy_of() as monitor:
        yield monitor


@pytest.fixture(scope="module")
def hebei(network):
    page, data = publish(network, DAY, "weekly", ["html", "json"], "en", region="河北").paths
    return page, json.loads(data.read_bytes())


def test_the_map_has_the_shares_of_its_table(hebei):
    page, facts = hebei
    source = page_of(page).xpath("//figure/img/@src")[0].partition(",")[2]
    picture = Image.open(io.BytesIO(base64.b64decode(source))).convert("RGB")
    pixels = {"#{:02X}{:02X}{:02X}".format(*rgb): n for n, rgb in picture.getcolors()}
    drawn = [pixels.get(grade["colour"], 0) for grade in facts["grades"][:5]]
    row = page_of(page).xpath("(//tbody)[1]/tr[1]/td")[1:6]
    printed = [float(cell.text_content()) for cell in row]
    assert printed == facts["areas"]["whole"]["area_pct"][:5]
    expected = [100 * pct / sum(printed) for pct in printed]
    assert [100 * n / sum(drawn) for n in drawn] == pytest.approx(expected, abs=2)


def test_the_process_and_its_rank_are_those_of_the_view(network, hebei):
    page, facts = hebei
    sql = """SELECT start_date::text, rank, n_on_record FROM drought.regional_event
             WHERE (region_id, index_name, status) = ('130000', 'root_zone', 'ongoing')"""
    ((start, rank, count),) = select(network, sql)
    (own,) = (
        p
        for p in facts["processes"]
        if (p["region"]["id"], p["index_name"]) == ("130000", "root_zone")
    )
    assert (own["start_date"], own["rank"], own["on_record"]) == (start, rank, count)
    assert f"strongest of {count} since" in page_of(page).find_class("points")[0].text_content()


def test_a_year_s_bar_is_the_mean_share_of_its_90_days(network, hebei):
    sql = """SELECT 100 * sum(moderate_or_worse_pct) / sum(graded_pct) FROM drought.region_daily
             WHERE region_id = '130000' AND date BETWEEN %(day)s - 89 AND %(day)s"""
    bars = {year["year"]: year["moderate_pct"] for year in hebei[1]["record"]["list"]}
    for year in (2005, 2020):
        ((expected,),) = select(network, sql, day=DAY.replace(year=year))
        assert bars[year] == pytest.approx(expected, abs=0.06)


def test_without_drought_it_is_short_and_says_so(network):
    sql = """SELECT max(date) FROM (SELECT date FROM drought.index_daily GROUP BY 1
             HAVING max(grade) = 0 AND count(grade) = 8) wet"""
    ((day,),) = select(network, sql)
    (path,) = publish(network, day, "weekly", ["html"], "en").paths
    assert "none of the 8 stations with data is in agricultural drought" in lead_of(path)
    page = page_of(path)
    assert [len(page.xpath(f"//{tag}")) for tag in ("h2", "figure", "table")] == [0, 1, 1]


def test_frozen_ground_in_a_dry_winter_is_not_called_free_of_all_drought(network):
    sql = """SELECT max(date) FROM (SELECT date FROM drought.index_daily WHERE basis = 'dormant'
             GROUP BY 1 HAVING count(*) = 8 AND max(mci_grade) >= 2) dry"""
    ((day,),) = select(network, sql)
    (path,) = publish(network, day, "weekly", ["html"], "zh").paths
    assert "8个站均无农业干旱" in lead_of(path)
    assert "个站达中旱及以上。土壤冻结" in text_of(path)


def test_a_day_after_the_last_weather_says_where_the_observations_end(network):
    (path,) = publish(network, DAY + timedelta(1), "daily", ["html"], "en").paths
    assert "observationsto11August" in text_of(path)
    assert "Datato" not in text_of(path)


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ([40, 20, 30, 10, 0, 0], "worse"),
        ([50, 30, 10, 10, 0, 0], "better"),
        ([50, 20, 10, 10, 10, 0], "worse"),
        ([50, 19.5, 20.5, 10, 0, 0], "steady"),
    ],
)
def test_the_tendency_follows_the_area(now, expected):
    assert tendency({"area_pct": now, "previous_area_pct": [50, 20, 20, 10, 0, 0]}) == expected


def test_the_signer_s_words_make_a_revision_and_stay_text_in_every_format(bureau):
    publish(bureau, DAY, "daily", ["json"])
    for _ in range(2):
        (page,) = publish(bureau, DAY, "daily", ["html"], words=WORDS).paths
    assert lead_of(page) == WORDS["finding"]
    assert facts_of(bureau, kind="daily")["revision"] == 2

    paths = {path.suffix: path for path in issue(bureau, "值班 甲", kind="daily").paths}
    for ending in (".html", ".pdf", ".docx"):
        text = text_of(paths[ending])
        assert [each for each in WORDS.values() if "".join(each.split()) not in text] == []
    cells = [row[1] for row in openpyxl.load_workbook(paths[".xlsx"])["签发人意见"]][2:]
    assert [(c.value, c.data_type) for c in cells] == [(text, "s") for text in WORDS.values()]
    assert json.loads(paths[".json"].read_bytes())["signer"] == WORDS

    later = facts_of(bureau, kind="daily", words={"finding": ""})
    assert (later["revision"], later["signer"]) == (3, WORDS | {"finding": None})


def test_the_signer_s_words_show_in_a_template_that_has_no_place_for_them(bureau):
    own = bureau.settings.home / "templates/bulletin/daily.html"
    own.parent.mkdir(parents=True)
    own.write_text("<html><body><p>ours</p></body></html>")
    (page,) = publish(bureau, DAY, "daily", ["html"], words=WORDS).paths
    assert [each for each in WORDS.values() if "".join(each.split()) not in text_of(page)] == []


@pytest.mark.parametrize("words", [{"finding": "旱" * 301}, {"advice": "a\x07b"}])
def test_words_that_cannot_be_shown_are_refused(network, words):
    with pytest.raises(UsageError, match=f"--{next(iter(words))}"):
        publish(network, DAY, words=words)
