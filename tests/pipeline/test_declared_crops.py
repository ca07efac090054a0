"""A crop that config.toml alone declares, from the site table to the bulletin."""

import tomllib
from datetime import date

import pytest

from drought_ops._errors import UsageError
from drought_ops._pipeline.indices.update import plan, update
from drought_ops._pipeline.products.explain import explain
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._pipeline.products.publish import publish
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._pipeline.verify import verify
from drought_ops._settings import Settings
from drought_ops._store.db import declarations
from drought_ops._store.db.connection import connect
from tests.bulletins import select, text_of
from tests.stations import BASELINE, compute, load, site, view, weather

pytestmark = pytest.mark.slow

DAY = date(2012, 7, 28)
CONFIG = tomllib.loads("""
[crops.millet]
like = "spring_maize"
name_zh = "谷子"
emergence = "05-25"
maturity = "09-15"

[stages.booting]
name_zh = "孕穗期"

[crops.sorghum]
like = "summer_maize"
name_zh = "高粱{{ 6*7 }}<b>"
stages = { booting = "07-25" }
rain_fed_index = "cwdi_wp"

[croppings]
millet = ["millet"]
sorghum = ["sorghum"]

[province_croppings]
"陕西" = "sorghum"
""")


@pytest.fixture(scope="module")
def farms(new_monitor):
    with new_monitor(baseline=BASELINE, risk_bootstrap_samples=50, **CONFIG) as monitor:
        load(
            monitor,
            [site("M", cropping="谷子"), site("S", 35, 109, province="陕西")],
            *(weather(name, last=str(DAY)) for name in "MS"),
            [{"站号": "M", "作物": "谷子", "发育期": "拔节期", "日期": "2012-06-25"}],
            [{"站号": "S", "作物": "sorghum", "孕穗普遍期": "2012-07-20"}],
        )
        compute(monitor)
        yield monitor


def test_it_is_graded_on_its_own_calendar_and_observed_stages(farms):
    days = view(farms, "index_daily", "M").dropna(subset="crop")
    assert set(days.crop) == {"millet"}
    assert [f"{d:%m-%d}" for d in days.loc["2011"].date.iloc[[0, -1]]] == ["05-25", "09-15"]
    jointing = days[days.stage == "jointing"]
    assert jointing.loc["2011"].date.iloc[0] == date(2011, 6, 17)
    assert jointing.loc["2012"].date.iloc[0] == date(2012, 6, 25)
    assert days.loc["2012"].grade.notna().all()
    stages = view(farms, "index_daily", "S").stage["2012-07-19":"2012-07-20"]
    assert stages.tolist() == ["seedling", "booting"]
    assert explain(farms, "M", DAY).season_index == "m_pdsi_scaled"
    assert ("millet", "谷子") in select(farms, "SELECT crop, name_zh FROM drought.crop")


@pytest.mark.parametrize(
    ("language", "names"),
    [("zh", ["谷子", "高粱{{6*7}}<b>", "孕穗期"]), ("en", ["Millet", "Sorghum", "booting"])],
)
def test_a_bulletin_names_it(farms, language, names):
    [path] = publish(farms, DAY, "weekly", ["html"], language).paths
    assert [name for name in names if name not in text_of(path)] == []


def test_only_a_crop_that_names_cwdi_wp_gets_its_events_risk_and_outlook(farms):
    assess_risk(farms)
    update_outlook(farms, DAY)
    of_index = "FROM drought_store.event JOIN drought_store.station USING (station_key)"
    assert select(farms, f"SELECT DISTINCT station_id {of_index} WHERE index_name = 'cwdi_wp'") == [
        ("S",)
    ]
    limits = "SELECT longest_days FROM drought_store.risk_model WHERE index_name = 'cwdi_wp'"
    assert select(farms, limits) == [(103,)]  # 15 June to 25 September
    outlooks = "SELECT station_id, maturity_date, null_reason FROM drought.outlook"
    assert select(farms, outlooks) == [("S", date(2012, 9, 25), None)]


def test_stored_days_keep_their_crop_when_the_settings_are_rearranged(farms, new_monitor):
    crops = {"barley": {"like": "winter_wheat"}} | dict(reversed(CONFIG["crops"].items()))
    with new_monitor(farms, **CONFIG | {"crops": crops}) as monitor:
        assert update(monitor).stations == 0
        assert not verify(monitor).differences
        assert set(view(monitor, "index_daily", "M").crop.dropna()) == {"millet"}


def test_removing_it_while_stations_use_it_names_the_key_and_loses_nothing(farms, new_monitor):
    with new_monitor(farms) as monitor:
        with pytest.raises(UsageError, match=r"config\.toml: croppings\.millet is missing"):
            update(monitor)
        assert view(monitor, "index_daily", "M").crop[str(DAY)] == "millet"
        assert select(monitor, "SELECT FROM drought.crop WHERE crop = 'millet'") == []
        load(monitor, [site("M", cropping="spring_maize")])
        update(monitor)
        assert view(monitor, "index_daily", "M").crop[str(DAY)] == "spring_maize"


@pytest.mark.parametrize(
    ("option", "crops"),
    [
        ("role=drought_analyst", 0),
        ("default_transaction_read_only=on", 0),
        ("role=drought_pipeline", 1),
    ],
)
def test_only_a_login_that_may_write_adopts_new_crops(monitor, option, crops):
    engine = connect(monitor.db.url.update_query_dict({"options": f"-c {option}"}))
    declarations.adopt(engine, Settings(home=".", **CONFIG))
    engine.dispose()
    assert len(select(monitor, "SELECT FROM drought.crop WHERE crop = 'millet'")) == crops


def test_a_release_whose_state_has_other_fields_computes_from_the_first_day(
    farms, new_monitor, monkeypatch
):
    with new_monitor(farms, **CONFIG) as monitor:
        with monitor.db.begin() as conn:
            assert plan(conn, monitor.settings)[0] == []
            monkeypatch.setattr("drought_ops._pipeline.indices.state.LAYOUT", "other")
            assert [job.stored_until for job in plan(conn, monitor.settings)[0]] == [None, None]
        assert [update(monitor).stations for _ in range(2)] == [2, 0]
        assert not verify(monitor).differences
