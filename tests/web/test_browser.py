"""A forecaster's morning, in Chromium."""

import shutil
from datetime import timedelta

import pytest
from playwright.sync_api import sync_playwright

from drought_ops._web.access import add_user
from tests.bulletins import DAY, select

pytestmark = pytest.mark.slow


def test_from_signing_in_to_an_issued_bulletin_that_shows_the_review(copy_of, serving):
    with copy_of(language="en") as monitor, serving(monitor) as at, sync_playwright() as driver:
        add_user(monitor, "Duty desk", "reviewer", "correct horse")
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = driver.chromium.launch(executable_path=chromium)
        page = browser.new_page(timezone_id="America/Los_Angeles")
        page.set_default_timeout(120_000)
        errors, asked = [], []
        page.on("console", lambda said: said.type == "error" and errors.append(said.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: asked.append(request.url))

        page.goto(at)
        page.fill("[name=name]", "Duty desk")
        page.fill("[name=password]", "correct horse")
        page.keyboard.press("Enter")
        page.wait_for_selector(f"#map[data-date='{DAY}'][data-stations='8']")
        page.click("#earlier")
        page.wait_for_selector(f"#map[data-date='{DAY - timedelta(1)}']")
        assert f"date={DAY - timedelta(1)}" in page.url

        # Finding a station puts it in the middle of the map, where a click opens it.
        driest = "SELECT station_id, grade FROM drought.station_status ORDER BY grade DESC, 1"
        station, computed = select(monitor, driest)[0]
        page.fill("[name=q]", station)
        page.keyboard.press("Enter")
        page.click("#map")
        page.select_option("[name=grade]", "0")
        page.fill("[name=reason]", "Canals <ran> all week")
        page.click("#review")
        page.wait_for_selector(".lead:has-text('reviewed')")

        page.click("nav >> text=Bulletins")
        page.select_option("[name=kind]", "daily")
        page.click("#draft")
        page.fill("[name=finding]", "The plain is drying.")
        page.click("#redraft")
        page.wait_for_selector("h1:has-text('revision 2')")
        page.check("#read")
        page.click("#issue")
        page.wait_for_selector("#status:has-text('Issued by Duty desk')")
        document = page.frame_locator("iframe").locator("main:has(footer)").inner_text()
        browser.close()

        assert "The plain is drying." in document
        assert "Canals <ran> all week" in document
        assert computed > 0
        assert select(monitor, driest)[0] == (station, computed)
    assert errors == []
    assert [url for url in asked if not url.startswith((f"{at}/", "data:"))] == []
