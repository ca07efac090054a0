"""Each format is read back by another library than the one that wrote it, where one is at hand."""

import csv
import json
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import xarray as xr
from shapely import box

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline.indices.update import SILENT_DAYS
from drought_ops._pipeline.inputs.regions import update_regions
from drought_ops._pipeline.products.export import export_grid, export_view, interpolate
from drought_ops._store.db import journal
from drought_ops._store.db.catalogue import read_views
from drought_ops._store.db.connection import execute
from drought_ops._store.products.exports import VARIABLES, Selection
from tests.regions import DAY, add_regions, add_station, in_degrees

NAMES = [
    "=1+1",
    "<script>",
    "-2+3",
    " @SUM(1)",
    '北京,"南郊"\n站',
    "<r>a&b</r>",
    "https://a.b",
    "NA",
]
IDS = [f"{number:05}" for number in range(len(NAMES))]
ALL = Selection()


@pytest.fixture(scope="module")
def world(new_monitor):
    """Stations 40 km apart from south to north. The southern four have grade 0, the rest 3."""
    with new_monitor() as monitor:
        for number, (station_id, name) in enumerate(zip(IDS, NAMES, strict=True)):
            add_station(monitor, station_id, 0, 40 * number, 3 * (number > 3), DAY - timedelta(9))
            with monitor.db.begin() as conn:
                sql = "UPDATE drought_store.station SET name = %(name)s WHERE station_id = %(id)s"
                execute(conn, sql, name=name, id=station_id)
                journal.cover_through(conn, DAY, SILENT_DAYS)
                journal.label_synthetic(conn)
        add_regions(monitor, south=box(-20, 0, 20, 40), north=box(-20, 240, 20, 280))
        update_regions(monitor, DAY)
        yield monitor


@pytest.fixture
def export(world, tmp_path):
    return lambda view, ending, selection=ALL: (
        export_view(world, view, tmp_path / f"{view}{ending}", selection).path
    )


def test_csv_has_a_byte_order_mark_and_no_formula(export):
    text = export("station", ".csv").read_bytes().decode()
    assert text.startswith("\ufeff")
    found = list(csv.DictReader(text[1:].splitlines(keepends=True)))
    assert [row["name"] for row in found] == ["'=1+1", "<script>", "'-2+3", "' @SUM(1)", *NAMES[4:]]
    spot = in_degrees(shapely.Point(0, 0))
    assert (float(found[0]["lon"]), float(found[0]["lat"])) == pytest.approx((spot.x, spot.y))
    assert found[0]["is_synthetic"] == "true"
    assert pd.read_csv(export("index_daily", ".csv"))["mci"].min() == -1.5  # Numbers keep a minus.


def test_a_workbook_has_typed_cells_and_explains_its_columns(export):
    book = openpyxl.load_workbook(export("station", ".xlsx"))
    columns = {cells[0].value: cells[1:] for cells in book["station"].columns}
    assert [(c.value, c.data_type, c.hyperlink) for c in columns["name"]] == [
        (name, "s", None) for name in NAMES
    ]
    assert [cell.value for cell in columns["station_id"]] == IDS
    assert dict(book["columns"].values)["is_synthetic"].startswith("The data was generated")
    day = export("index_daily", ".xlsx", Selection(DAY, DAY, IDS[-1:]))
    row = dict(zip(*openpyxl.load_workbook(day).active.values, strict=True))
    assert (row["date"], row["mci"], row["kc"]) == (datetime.fromisoformat(str(DAY)), -1.5, None)


def test_a_view_too_long_for_a_sheet_is_refused_and_leaves_no_file(export, tmp_path, monkeypatch):
    monkeypatch.setattr("drought_ops._pipeline.products.export.SHEET_ROWS", len(IDS) - 1)
    with pytest.raises(UsageError, match="A sheet holds 7 rows"):
        export("station", ".xlsx")
    assert list(tmp_path.iterdir()) == []
    monkeypatch.setattr("drought_ops._pipeline.products.export.SHEET_ROWS", len(IDS))
    assert export("station", ".xlsx").exists()


def test_parquet_keeps_text_types_and_shapes(export):
    stations = pd.read_parquet(export("station", ".parquet"))
    assert (list(stations["station_id"]), list(stations["name"])) == (IDS, NAMES)
    assert shapely.from_wkb(stations["geom"][0]) == in_degrees(shapely.Point(0, 0))
    assert stations["is_synthetic"].all()
    days = pd.read_parquet(export("index_daily", ".parquet", Selection(DAY - timedelta(1))))
    assert list(days["date"]) == [DAY - timedelta(1), DAY] * len(IDS)


@pytest.mark.parametrize("ending", [".gpkg", ".geojson"])
def test_a_layer_has_its_own_shapes_or_borrows_them(export, ending):
    meta, stations = pyogrio.read_arrow(export("station", ending))
    assert (meta["crs"], meta["geometry_type"]) == ("EPSG:4326", "Point")
    assert stations["name"].to_pylist() == NAMES
    assert all(stations["is_synthetic"].to_pylist())
    _, _, wkb, _ = pyogrio.raw.read(export("region_status", ending, Selection(regions=["south"])))
    south = in_degrees(box(-20, 0, 20, 40))
    assert shapely.hausdorff_distance(shapely.from_wkb(wkb), south) == pytest.approx(
        [0] * 6, abs=1e-6
    )


def test_a_status_is_exported_for_any_day(export):
    earlier = Selection(DAY - timedelta(3), DAY - timedelta(3))
    regions = pd.read_csv(export("region_status", ".csv", earlier)).query("area_pct > 0")
    assert regions[["name", "date", "grade"]].to_numpy().tolist() == [
        ["north", "2020-08-07", 3],
        ["south", "2020-08-07", 0],
    ]
    features = json.loads(export("station_status", ".geojson", earlier).read_text())["features"]
    assert [f["properties"]["date"] for f in features] == ["2020-08-07"] * len(IDS)


def test_every_view_exports_whole_and_by_date(world, export):
    with world.db.begin() as conn:
        views = read_views(conn)
    for name, view in views.items():
        columns = {column.name for column in view.columns}
        assert columns <= set(pd.read_parquet(export(name, ".parquet")).columns)
        if columns & {"date", "data_date", "week_start", "month", "end_date"}:
            before = Selection(date(1900, 1, 1), date(1900, 1, 2))
            assert pd.read_csv(export(name, ".csv", before)).empty, name


@pytest.mark.parametrize(
    ("view", "ending", "selection", "message"),
    [
        ("statoin", ".csv", ALL, "no view statoin. Try: station"),
        ("station", ".tif", ALL, "a view is written as .csv"),
        ("grade", ".gpkg", ALL, "has no shapes"),
        ("region", ".csv", Selection(DAY), "has no dates"),
        ("region", ".csv", Selection(stations=IDS), "has no station_id"),
        ("station", ".csv", Selection(stations=["O'Hare"]), "No station has the id O'Hare"),
        ("index_daily", ".csv", Selection(DAY, date(2020, 1, 1)), "comes after"),
    ],
)
def test_wrong_use_is_explained(export, view, ending, selection, message):
    with pytest.raises(UsageError, match=message):
        export(view, ending, selection)


def test_a_geotiff_puts_each_grade_where_it_belongs(world, tmp_path):
    with rasterio.open(export_grid(world, tmp_path / "a.tif", "grade", DAY).path) as image:
        spots = [in_degrees(shapely.Point(*km)).coords[0] for km in ((0, 0), (0, 280), (90, -80))]
        assert [value[0] for value in image.sample(spots)] == [0, 3, image.nodata]
        assert (image.crs.to_epsg(), image.res) == (4326, pytest.approx((0.05, 0.05)))
        assert image.colormap(1)[3] == (0xDD, 0x53, 0x1E, 255)
        assert image.tags()["title"].startswith("SYNTHETIC")


def test_netcdf_agrees_with_geotiff_and_is_cut_to_a_region(world, tmp_path):
    for name in ("a.nc", "a.tif"):
        done = export_grid(world, tmp_path / name, "mci", DAY, ["north"])
    assert done.count == pytest.approx(1600 / (5.56 * 4.26), rel=0.1)  # Cells of 5.56 by 4.26 km.
    with xr.open_dataset(tmp_path / "a.nc") as data, rasterio.open(done.path) as image:
        np.testing.assert_array_equal(data["mci"].sel(time=str(DAY))[::-1], image.read(1))
        assert image.xy(0, 0) == pytest.approx((data["lon"].item(0), data["lat"].item(-1)))
        assert float(data["mci"].max()) == -1.5
        assert data.attrs["title"].startswith("SYNTHETIC")


def test_weekly_and_monthly_grids_show_the_latest_period_that_has_ended(monitor):
    add_station(monitor, "A", 0, 0, 1)
    with monitor.db.begin() as conn:
        execute(
            conn,
            """INSERT INTO drought_store.index_weekly
                   (station_key, week_start, week_end, flags, pdsi)
               VALUES (1, '2020-07-22', '2020-07-28', 0, -1),
                      (1, '2020-07-29', '2020-08-04', 0, -2);
               INSERT INTO drought_store.index_monthly (station_key, month, spi, spei, speii,
                   estimated_from_scale, precip_gap_from_scale, pet_gap_from_scale)
               VALUES (1, '2020-06-01', '{}', '{0,0,-1}', '{}', 13, 13, 13),
                      (1, '2020-07-01', '{}', '{0,0,-2}', '{}', 13, 13, 13)""",
        )
        spot = in_degrees(shapely.Point(0, 0)).bounds

        def value(variable, month, day):
            grid = interpolate(conn, monitor.settings, date(2020, month, day), variable, spot)
            return grid.values.item()

        assert (value("pdsi", 8, 3), value("pdsi", 8, 4)) == (-1, -2)
        assert (value("spei_3", 7, 30), value("spei_3", 7, 31)) == (-1, -2)
        assert all(np.isnan(value(variable, 12, 1)) for variable in VARIABLES)


def test_a_grid_without_its_library_names_the_extra(world, tmp_path, monkeypatch):
    monkeypatch.setattr("drought_ops._pipeline.products.export.find_spec", lambda name: None)
    with pytest.raises(DroughtOpsError, match=r"drought-ops\[raster\]"):
        export_grid(world, tmp_path / "a.nc", "grade", DAY)


def test_the_command_filters_by_station_and_date(world, cli, tmp_path):
    path = tmp_path / "新建" / "a.CSV"
    done = cli(world, "export", "index_daily", path, "--station", IDS[0], "--from", "2020-08-08")
    assert (done.stdout, done.stderr) == (f"Wrote {path}. Rows: 3.\n", "")
