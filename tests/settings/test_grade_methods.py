import pytest

from drought_ops._errors import UsageError
from drought_ops._files import resource_dir
from drought_ops._pipeline.indices.staleness import PARTS
from drought_ops._settings import load_settings
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._settings.grade_methods import GRADE_METHODS
from drought_ops._store.products.regional import INDEX_NAMES


@pytest.mark.parametrize("name", GRADE_METHODS)
def test_a_method_can_be_chosen_and_names_only_what_exists(monkeypatch, name):
    monkeypatch.setenv("DROUGHT_OPS_GRADE_METHOD", name)
    method = load_settings().method
    assert method.name == name
    assert {method.event_index, method.station_index} - {None} <= EVENT_INDICES.keys()
    assert method.region_index in INDEX_NAMES
    assert {method.fit_part_with_crop, method.fit_part_without_crop} <= PARTS.keys()
    assert (resource_dir("templates") / method.weekly_template).is_file()


def test_an_unknown_method_is_refused_with_the_choices(monkeypatch):
    monkeypatch.setenv("DROUGHT_OPS_GRADE_METHOD", "pdsi")
    with pytest.raises(UsageError, match="GRADE_METHOD: Input should be 'root_zone' or 'm_pdsi'"):
        load_settings()
