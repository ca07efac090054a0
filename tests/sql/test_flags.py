"""SQL knows each flag by the name and bits that Python gives it."""

import re

import pytest
from sqlalchemy.exc import DBAPIError

from drought_ops import _records
from drought_ops._store.indices.columns import flag_masks
from tests.bulletins import select

OF_WEATHER = {
    "trace": _records.TRACE,
    "snow": _records.SNOW,
    "mixed": _records.MIXED,
    "dew": _records.DEW,
    "precip_form": _records.SNOW | _records.MIXED | _records.DEW,
    "radiation_suspect": _records.suspect_bit("radiation"),
    "first_suspect": _records.suspect_bit("precip"),
}


@pytest.fixture(scope="module")
def empty(new_monitor):
    with new_monitor() as monitor:
        yield monitor


@pytest.mark.parametrize(
    ("function", "bits"), [("flag", flag_masks()), ("weather_flag", OF_WEATHER)]
)
def test_the_bits_are_the_same(empty, function, bits):
    sql = f"SELECT name, drought_store.{function}(name) FROM unnest(%(names)s) name"
    assert dict(select(empty, sql, names=list(bits))) == bits
    with pytest.raises(DBAPIError, match="case not found"):
        select(empty, sql, names=["misspelt"])


def test_no_view_masks_flags_by_number(empty):
    views = select(empty, "SELECT viewname, definition FROM pg_views WHERE schemaname ~ '^drought'")
    assert [name for name, sql in views if re.search(r"flags (&|>>) \(*\d", sql)] == []


def test_a_name_costs_a_query_nothing(empty):
    select(empty, "SELECT drought_store.ensure_partitions(2020, 2020)")
    plan = str(select(empty, "EXPLAIN VERBOSE SELECT * FROM drought.index_daily"))
    assert "flags & 32768" in plan
    assert "flag(" not in plan
