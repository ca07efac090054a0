"""Flash droughts at a station, as the days come in."""

from datetime import date

import numpy as np
from scipy.special import ndtri

from drought_ops._pipeline.products import events
from drought_ops._store.products.events import read_flashes
from tests.areas import FIRST, on, put, wandering
from tests.regions import query


def advance(monitor, changed, through):
    with monitor.db.begin() as conn:
        if events.ends_a_pentad(on(changed), on(through)):
            events.update_flashes(conn, {1: on(changed)}, {1: FIRST}, on(through))
        stored = read_flashes(conn, {1: date.min})
        assert stored == events.find_flash_droughts(conn, {1: FIRST}, on(through))
    return stored


def test_an_event_is_flagged_during_the_onset_and_then_confirmed(monitor):
    put(monitor, "S", (0, 0), ndtri(np.repeat([0.55, 0.3, 0.12, 0.15, 0.18, 0.45], 5)))
    query(
        monitor,
        """INSERT INTO drought_store.event (station_key, index_name, start_date, end_date,
                                            severity, peak, grade, reached_on, status)
           SELECT 1, name, day::date, day::date + 9, 9, -1, 1, '{}', 'ended'
           FROM (VALUES ('root_zone', '2019-01-12'), ('mci', '2019-01-12'),
                        ('root_zone', '2019-01-26')) e (name, day) RETURNING 1""",
    )
    flags = "SELECT is_flash, is_flash_provisional FROM drought.event ORDER BY event_id"
    for first, last, expected in (
        (0, 13, (False, False)),
        (14, 14, (True, True)),
        (15, 29, (True, False)),
    ):
        advance(monitor, first, last)
        assert query(monitor, flags) == [expected, (False, False), (False, False)]
    sql = "SELECT start_date, end_date, round(severity), status FROM drought.flash_drought"
    assert query(monitor, sql) == [(on(5), on(24), 85, "ended")]


def test_any_order_of_arrival_equals_a_rebuild(monitor):
    rng = np.random.default_rng(3)
    values = 1.3 * np.sin(np.arange(900) / 12) + wandering(rng, 900)[0] / 3
    values[rng.integers(900, size=60)] = np.nan
    put(monitor, "S", (0, 0), values)
    day = 0
    while day < 880:
        changed, through = day, day + int(rng.integers(9))
        if rng.random() < 0.2:
            changed = int(rng.integers(max(day - 70, 0), day + 1))
            values[changed : changed + 6] += rng.normal()
            put(monitor, "S", (0, 0), values[changed : changed + 6], changed)
        found, day = advance(monitor, changed, through), through + 1
    assert len(found) > 3
