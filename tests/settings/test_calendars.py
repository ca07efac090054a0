"""Calendars by province, and whose keys win."""

import pandas as pd
import pytest

from drought_ops._errors import UsageError
from drought_ops._settings.croppings import CropSettings
from drought_ops.science._crops import check_stages, overlaps

SHIPPED = CropSettings()


def wheat(settings, province):
    return settings.crops_of("wheat_maize", province)["winter_wheat"]


def test_every_cropping_has_a_sound_calendar_in_every_province():
    for cropping in SHIPPED.croppings:
        for province in (None, *SHIPPED.province_croppings):
            crops = SHIPPED.crops_of(cropping, province)
            assert not list(overlaps(crops))
            for name, crop in crops.items():
                check_stages(f"{name} in {province}", crop, SHIPPED.stages, {})
                days = (*crop.critical, *crop.kc, *crop.pond_mm)
                assert all(0 <= crop.age_days(day) < crop.season_days for day in days)
                assert crop.yield_weights.keys() == set(crop.stage_names)


def test_wheat_ripens_by_province_and_the_papers_provinces_keep_their_calendar():
    ripe = {province: wheat(SHIPPED, province).maturity for province in ("河南", "四川", "云南")}
    assert ripe == {"河南": "06-06", "四川": "05-10", "云南": "04-06"}
    assert wheat(SHIPPED, "四川").kc["02-01"] == 1.14
    for cropping in ("wheat_maize", "spring_maize"):
        for province in ("北京", "天津", "河北", "黑龙江"):
            assert SHIPPED.crops_of(cropping, province) == SHIPPED.crops_of(cropping)


def test_a_users_keys_win_for_the_whole_crop_or_for_one_province():
    dated = CropSettings(crops={"winter_wheat": {"maturity": "06-14"}})
    assert wheat(dated, "云南") == wheat(dated, None)
    assert dated.crops_of("rice_wheat", "湖北")["single_rice"].emergence == "06-15"
    own = {"depletion_fraction": 0.4, "provinces": {"河南 山西": {"maturity": "06-01"}}}
    local = CropSettings(crops={"winter_wheat": own})
    found = [wheat(local, province) for province in ("河南", "山西", "云南", "河北")]
    assert [crop.maturity for crop in found] == ["06-01", "06-01", "04-06", "06-10"]
    assert {crop.depletion_fraction for crop in found} == {0.4}
    assert found[0].emergence == "10-22"


def test_a_crop_that_is_left_no_season_is_named():
    late = CropSettings(crops={"early_rice": {"provinces": {"湖南": {"maturity": "10-10"}}}})
    with pytest.raises(UsageError, match=r"double_rice in 湖南: .* leaves crops.late_rice no"):
        late.crops_of("double_rice", "湖南")


def test_each_default_grows_the_provinces_leading_crop(reference):
    area = pd.read_csv(reference / "crops/sown_area_2021.csv", index_col="province")
    leading = area.drop(columns="all_crops").idxmax(axis=1).replace("tubers", "potato")
    grown = {p: " ".join(SHIPPED.crops_of(SHIPPED.province_croppings[p])) for p in leading.index}
    assert {p for p, crop in leading.items() if crop not in grown[p]} == {"重庆", "青海"}
