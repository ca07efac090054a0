"""Patches, from stations' grades to the views."""

import numpy as np
import pytest
import shapely
from scipy import ndimage
from shapely import box

from drought_ops._pipeline.products import regional
from drought_ops._pipeline.products.regional import verify_regional
from drought_ops._store.db.connection import execute, rows
from tests.areas import on, put, track, wandering
from tests.regions import add_regions, in_degrees, query

SMALL = {"patch_least_area_km2": 0, "patch_least_stations": 1}


def test_a_patch_crosses_a_border_splits_and_merges(new_monitor):
    days = ["##....", "######", "###.##", "######", "......"]
    with new_monitor(patch_least_area_km2=4000, patch_least_stations=2) as monitor:
        add_regions(monitor, west=box(0, 0, 150, 50), east=box(150, 0, 300, 50))
        for i in range(6):
            put(monitor, f"S{i}", (25 + 50 * i, 25), [-1.2 * (day[i] == "#") for day in days])
        track(monitor, 4)
        with monitor.db.begin() as conn:
            execute(conn, "SET LOCAL ROLE drought_analyst")
            found, links, touched, (shape,) = (
                [tuple(row) for row in rows(conn, f"SELECT {sql}", day=on(2))]
                for sql in (
                    """patch_id, duration_days, round(peak_area_km2 / 100), status, split_from,
                       merged_into FROM drought.patch ORDER BY 1""",
                    "* FROM drought.patch_link ORDER BY 1",
                    """name, round(area_pct) FROM drought.patch_region
                       WHERE date = %(day)s AND area_pct > 1 ORDER BY patch_id""",
                    """ST_AsText(geom), centre_lon, centre_lat FROM drought.patch_daily
                       WHERE date = %(day)s AND n_stations = 2""",
                )
            )
    main, part = 20190101_00000, 20190103_00001
    assert found == [(main, 4, 150, "ended", None, None), (part, 1, 50, "ended", main, main)]
    assert links == [(on(2), main, part, "split"), (on(3), part, main, "merge")]
    assert touched == [("west", 100), ("east", 67)]
    expected = in_degrees(box(200, 0, 300, 50))
    assert (shapely.from_wkt(shape[0]) ^ expected).area < 0.02 * expected.area
    assert shape[1:] == pytest.approx(expected.centroid.coords[0], abs=0.01)


def test_any_order_of_arrival_equals_a_rebuild_and_ndimage(new_monitor, monkeypatch):
    rng = np.random.default_rng(5)
    places = [(40 * x, 40 * y) for x in range(4) for y in range(3)]
    truth = wandering(rng, 200, len(places)) / 3 + rng.normal(-0.9, 0.4, (len(places), 200))
    truth[5, 60:70] = np.nan
    everything = "SELECT to_jsonb(p) - 'station_keys' FROM drought_store.patch_day p ORDER BY 1"

    def kill(*_):
        raise KeyboardInterrupt

    with new_monitor(**SMALL) as stepwise, new_monitor(**SMALL) as rebuilt:
        for i in range(len(places) - 1, 0, -1):
            put(stepwise, f"S{i}", places[i], truth[i])
        for step, day in enumerate([80, 81, 89, 90, 91, 150, 199, 185, 186, 199]):
            i, start = int(rng.integers(1, len(places))), int(rng.integers(day - 20, day - 3))
            truth[i, start : start + 4] = rng.normal(-1, 1, 4)
            put(stepwise, f"S{i}", places[i], truth[i, start : start + 4], start)
            if step == 5:  # A whole record comes late, and the run that takes it in is killed.
                put(stepwise, "S0", places[0], truth[0])
                with monkeypatch.context() as patched:
                    patched.setattr(regional.store, "replace_patches", kill)
                    with pytest.raises(KeyboardInterrupt):
                        track(stepwise, day)
            track(stepwise, day)
            assert verify_regional(stepwise, None) == []
        for i, place in enumerate(places):
            put(rebuilt, f"S{i}", place, truth[i])
        track(rebuilt, 199)
        assert query(stepwise, everything) == query(rebuilt, everything)

        sizes = "SELECT date, n_stations FROM drought.patch_daily ORDER BY 1, 2"
        labelled = [ndimage.label(day.reshape(4, 3) <= -1)[0] for day in truth.T]
        assert query(rebuilt, sizes) == [
            (on(day), size)
            for day, labels in enumerate(labelled)
            for size in sorted(np.bincount(labels.ravel())[1:])
        ]
        query(rebuilt, "DELETE FROM drought_store.patch_day WHERE date > '2019-07-10' RETURNING 1")
        assert [found.table for found in verify_regional(rebuilt, [1])] == ["patch_daily"]
