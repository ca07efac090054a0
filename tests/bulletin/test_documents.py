"""What the documents show, in each format and in a browser."""

import base64
import io
import json
import re
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import openpyxl
import pytest
import shapely
from PIL import Image
from playwright.sync_api import sync_playwright

from drought_ops._bulletin import drawing
from drought_ops._bulletin.letterhead import basemap
from drought_ops._bulletin.maps import Atlas
from drought_ops._bulletin.templating import Words
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import resource_dir
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.publish import publish
from tests.bulletins import DAY, lead_of, page_of, text_of

NAMES = ("<script>", "=1+1", "{=1+1}", "$a_{{7*7}}$")


@pytest.fixture(scope="module")
def written(copy_of, tmp_path_factory):
    """Paths by kind, language and format, of a bureau whose stations have awkward names."""
    folder = tmp_path_factory.mktemp("inputs")
    Image.new("RGB", (80, 80), "navy").save(folder / "logo.png")
    lines = [f"SY00{number},{name}" for number, name in enumerate(NAMES * 2, 1)]
    (folder / "names.csv").write_text("\n".join(["station_id,name", *lines]))
    settings = {"bureau_name": "某某<b>气象台", "bureau_logo": folder / "logo.png"}
    with copy_of(**settings) as monitor:
        assert not ingest(monitor, [folder / "names.csv"]).refused_files
        paths = {}
        for kind, language, formats in (
            ("daily", "zh", ["html", "pdf"]),
            ("daily", "en", ["html", "pdf"]),
            ("weekly", "zh", ["html", "docx", "xlsx", "json"]),
            ("weekly", "en", ["html"]),
            ("season", "zh", ["html", "pdf", "docx", "json"]),
            ("season", "en", ["html", "docx"]),
        ):
            made = publish(monitor, DAY, kind, formats, language).paths
            paths |= {(kind, language, path.suffix[1:]): path for path in made}
        yield paths


def images(path):
    sources = page_of(path).xpath("//figure/img/@src")
    return [base64.b64decode(source.partition(",")[2]) for source in sources]


def override(monitor, name, text):
    path = monitor.settings.home / "templates/bulletin" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def test_pages_open_wide_and_narrow_without_errors_requests_or_overflow(written):
    pages = [path for path in written.values() if path.suffix == ".html"]
    pages.append(pages[0].parent.parent / "index.html")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "Chromium is not on PATH; scripts/test installs it"
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        tab = browser.new_context(offline=True).new_page()
        complaints, requests = [], set()
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            tab.on(event, lambda complaint: complaints.append(complaint))
        tab.on("request", lambda request: requests.add(request.url))
        for path in pages:
            tab.goto(path.as_uri())
            assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert tab.evaluate("document.scripts.length") == 0
            for width in (1280, 360):
                tab.set_viewport_size({"width": width, "height": 800})
                assert tab.evaluate("document.documentElement.scrollWidth") <= width, path.name
        browser.close()
    assert complaints == []
    assert requests == {path.as_uri() for path in pages}


def test_names_stay_text_in_every_format(written):
    season = json.loads(written["season", "zh", "json"].read_bytes())
    names = {station["station_id"]: station["name"] for station in season["stations"]}
    listed = {names[event["station_id"]] for event in season["year_events"][:5]}
    assert len(listed) >= 3
    for ending in ("html", "pdf", "docx"):
        text = text_of(written["season", "zh", ending])
        assert [name for name in (*listed, "某某<b>气象台") if name not in text] == [], ending
    cells = [row[1] for row in openpyxl.load_workbook(written["weekly", "zh", "xlsx"])["站点"]][2:]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in NAMES}
    facts = json.loads(written["weekly", "zh", "json"].read_bytes())
    assert {station["name"] for station in facts["stations"]} == set(NAMES)


def test_word_holds_all_the_text_of_the_page(written):
    for kind, language in (("weekly", "zh"), ("season", "en")):
        page = page_of(written[kind, language, "html"])
        page.find_class("not-in-word")[0].drop_tree()
        assert text_of(written[kind, language, "docx"]) == "".join(page.body.text_content().split())


def test_every_document_is_labelled_and_none_is_a_warning(written):
    for (_, language, ending), path in written.items():
        if ending in ("html", "pdf", "docx"):
            text = text_of(path)
            assert {"zh": "模拟数据", "en": "Syntheticdata"}[language] in text
            assert "预警" not in text.replace("不是气象灾害预警", "")
            assert not re.search(r"\bnan\b|\{%|Undefined", text)


def test_every_document_names_the_edition_that_mci_follows(written):
    for (_, _, ending), path in written.items():
        if ending in ("html", "pdf", "docx"):
            assert re.search("GB/T20481[-—]2017", text_of(path)), path.name


def test_the_daily_brief_is_one_page_with_a_map_a_chart_and_a_table(written):
    for language in ("zh", "en"):
        info = subprocess.check_output(["pdfinfo", written["daily", language, "pdf"]], text=True)
        assert re.search(r"Pages:\s+1\n", info)
    page = page_of(written["daily", "zh", "html"])
    assert (len(page.xpath("//figure/img")), len(page.xpath("//table"))) == (2, 1)


def test_the_map_has_the_standard_colours_of_the_grades_that_occur(written):
    facts = json.loads(written["weekly", "zh", "json"].read_bytes())
    picture = Image.open(io.BytesIO(images(written["weekly", "zh", "html"])[0])).convert("RGB")
    areas = {"#{:02X}{:02X}{:02X}".format(*rgb) for n, rgb in picture.getcolors() if n > 500}
    standard = ["#E3F0DC", "#FED963", "#EC9800", "#DD531E", "#B10909"]
    assert {standard[station["grade"]] for station in facts["stations"]} | {"#C9CDD2"} <= areas


def test_a_national_map_shows_the_whole_country_and_its_inset_hides_no_land(bureau):
    with bureau.db.begin() as conn:
        outlines = basemap(conn)
    atlas = Atlas(outlines, [80, 130], [20, 48], 100, lambda place: place["name"])
    with drawing.new_figure(atlas.width_per_height * 4, 4) as figure:
        axes = figure.subplots()
        atlas.begin(axes, "grey")
        atlas.finish(axes, is_large=True)
        (inset,) = axes.child_axes
        drawing.embed(figure)
    land = shapely.get_coordinates([shapely.from_wkt(p["shape"]) for p in outlines["provinces"]])
    points = np.column_stack(atlas.project(*land.T))
    is_north = land[:, 1] > 18
    assert axes.bbox.count_contains(axes.transData.transform(points[is_north])) == is_north.sum()
    assert inset.bbox.count_contains(axes.transData.transform(points[is_north])) == 0
    islands = inset.transData.transform(points[~is_north])
    assert inset.bbox.count_contains(islands) == len(islands) > 0
    assert "台湾" in [text.get_text() for text in axes.texts]


def test_the_finding_gives_the_area_of_the_facts(written):
    km2 = json.loads(written["weekly", "zh", "json"].read_bytes())["areas"]["whole"]["moderate_km2"]
    assert f"约{km2 / 1e4:.1f}万平方公里" in lead_of(written["weekly", "zh", "html"])
    assert f"about {round(km2, -3):,} km²" in lead_of(written["weekly", "en", "html"])


def test_both_languages_have_the_same_sentences():
    folder = resource_dir("templates") / "bulletin"
    chinese, english = (
        tomllib.loads((folder / f"{language}.toml").read_text("utf-8")) for language in ("zh", "en")
    )
    # A code such as "county" is its own English.
    for section in chinese.keys() - {"level", "change", "status", "family"}:
        if isinstance(chinese[section], dict):
            assert chinese[section].keys() <= english[section].keys(), section


@pytest.mark.parametrize(
    ("pct", "expected"),
    [
        (-9, "接近常年同期"),
        (-25, "偏少3成"),
        (-100, "偏少9成以上"),
        (44, "偏多4成"),
        (96, "偏多1倍"),
        (150, "偏多1.5倍"),
    ],
)
def test_precipitation_is_worded_in_tenths(pct, expected):
    assert Words("zh", {})("rain.anomaly", pct=pct).endswith(expected)


def test_overrides_show_in_html_and_word_and_the_approval_number_on_the_page(copy_of):
    with copy_of(map_approval_number="GS(2020)0000号") as monitor:
        override(monitor, "zh.toml", '[title]\ndaily = "旱情快报"')
        override(
            monitor,
            "daily.html",
            '{% extends "default/bulletin/daily.html" %}{% block content %}'
            '<p>共<b>{{ facts.summary.graded }}</b>站 {{ t("data.maps") }}</p>{% endblock %}',
        )
        for path in publish(monitor, DAY, "daily", ["html", "docx"]).paths:
            for words in ("旱情快报", "共8站", "审图号：GS(2020)0000号"):
                assert words in text_of(path)
            assert "内部使用" not in text_of(path)


def test_a_faulty_override_is_named_and_stays_in_the_sandbox(bureau):
    for name, text, message in (
        ("daily.html", "\n{% if %}", r"bulletin/daily.html, line 2"),
        ("daily.html", "{{ t.__class__.__init__.__globals__ }}", "unsafe"),
        ("daily.html", "{{ facts.clear() }}", "unsafe"),
        ("daily.html", '{% include "../pyproject.toml" %}', "TemplateNotFound"),
        ("zh.toml", "title = ", r"bulletin/zh.toml"),
    ):
        override(bureau, name, text)
        with pytest.raises(DroughtOpsError, match=message):
            publish(bureau, DAY, "daily", ["html"])
    shutil.rmtree(bureau.settings.home / "templates")
    assert publish(bureau, DAY, "daily", ["html"]).revision == 1


def test_without_a_chinese_font_html_is_written_and_the_package_is_named(bureau, monkeypatch):
    monkeypatch.setattr(drawing, "chinese_font", lambda: None)
    with pytest.raises(DroughtOpsError, match="apt-get install fonts-noto-cjk"):
        publish(bureau, DAY, "daily", ["pdf", "html"])
    (page,) = (bureau.settings.home / "bulletins/2020").iterdir()
    assert "内部使用" in images(page)[0].decode()


def test_without_pango_the_package_is_named(bureau, monkeypatch, tmp_path, capsys):
    (tmp_path / "weasyprint.py").write_text("print('advice'); raise OSError('no libpango')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "weasyprint", raising=False)
    with pytest.raises(DroughtOpsError, match=r"(?s)install libpango-1.0-0.*draft.zh.html"):
        publish(bureau, DAY, "daily", ["html", "pdf"])
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("wrong", [{"kind": "yearly"}, {"formats": ["rtf"]}, {"language": "fr"}])
def test_wrong_choices_are_usage_errors(worked_up, wrong):
    with pytest.raises(UsageError, match="Choose from"):
        publish(worked_up[0], DAY, **wrong)
