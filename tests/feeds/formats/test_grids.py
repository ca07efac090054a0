"""Climate-model files and rasters, sampled at points."""

import sys
from datetime import date

import numpy as np
import pytest
from pyproj import Transformer

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.formats import rasters
from drought_ops._feeds.formats.rasters import raster_library, read_model_file

netCDF4, rasterio = raster_library("netCDF4"), raster_library("rasterio")

LON, LAT = np.array([116.4, -75.0, -1.0]), np.array([39.8, 45.0, 39.8])
CMIP = "pr_Amon_Model-A_ssp245_r2i1p1f1_gn.nc"


def write_netcdf(path, name, units, values, *, days, calendar="noleap", lon=None, form="NETCDF4"):
    """`values(day, lat, lon)` on a global grid of 5 degrees, from north to south."""
    axes = {
        "time": np.asarray(days, float),
        "lat": np.arange(87.5, -90, -5),
        "lon": np.arange(2.5, 360, 5) if lon is None else lon,
    }
    with netCDF4.Dataset(path, "w", format=form) as dataset:
        for axis, centres in axes.items():
            dataset.createDimension(axis, len(centres))
            dataset.createVariable(axis, "f8", (axis,))[:] = centres
        dataset["time"].setncatts({"units": "days since 2001-01-01", "calendar": calendar})
        variable = dataset.createVariable(name, "f4", tuple(axes), fill_value=1e20)
        variable.units = units
        variable[:] = values(*np.meshgrid(*axes.values(), indexing="ij"))
    return path


def write_tiff(path, bands, *, crs=4326, corner=(116, 40), step=0.1, descriptions=None, **more):
    count, height, width = bands.shape
    place = rasterio.Affine(step, 0, corner[0], 0, -step, corner[1])
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, place, bands.dtype, **more
    ) as image:
        image.write(bands)
        if descriptions:
            image.descriptions = descriptions
    return path


def read(path, lon=LON, lat=LAT):
    (series,) = read_model_file(path, path.name, np.array(lon), np.array(lat))
    return series


@pytest.mark.parametrize("west", [2.5, -177.5])
def test_a_plane_is_interpolated_exactly_whichever_way_longitudes_run(tmp_path, west):
    def plane(day, lat, lon):
        return 273.15 + lat / 10 + ((lon + 180) % 360 - 180) / 100

    lon = np.arange(west, west + 360, 5)
    series = read(write_netcdf(tmp_path / CMIP, "tas", "K", plane, days=[15], lon=lon))
    np.testing.assert_allclose(series.values[:, 0], LAT / 10 + LON / 100, atol=1e-4)
    assert (series.model, series.scenario, series.member) == ("Model-A", "ssp245", "r2i1p1f1")


@pytest.mark.parametrize(
    ("calendar", "february"), [("360_day", 44.5), ("noleap", 44.5), ("all_leap", 45)]
)
def test_days_become_months_of_their_calendar_and_a_part_month_is_missing(
    tmp_path, calendar, february
):
    path = write_netcdf(
        tmp_path / CMIP,
        "pr",
        "kg m-2 s-1",
        lambda day, *_: day / 86400,
        days=range(70),
        calendar=calendar,
    )
    january = 14.5 if calendar == "360_day" else 15
    np.testing.assert_allclose(read(path).values[0], [january, february, np.nan], rtol=1e-6)


def test_monthly_totals_are_spread_over_the_calendars_own_days(tmp_path):
    path = write_netcdf(tmp_path / CMIP, "pr", "mm/month", lambda d, *_: 0 * d + 56, days=[45])
    series = read(path)
    assert (str(series.first_month), series.values[0, 0]) == ("2001-02", pytest.approx(2))


@pytest.mark.parametrize(
    ("file", "name", "units", "value", "days", "cause"),
    [
        (CMIP, "pr", "furlongs", 1, [15], "units 'furlongs'"),
        (CMIP, "pr", "kg m-2 s-1", 3, [15], "check its units"),
        (CMIP, "tas", "degC", 288, [15], "check its units"),
        (CMIP, "tas", "K", 288, [180, 545], "365 days apart"),
        (CMIP, "zg", "m", 1, [15], "none of the variables"),
        ("rain.nc", "pr", "mm/day", 1, [15], "which model and scenario"),
    ],
)
def test_a_model_file_that_cannot_be_trusted_is_refused(
    tmp_path, file, name, units, value, days, cause
):
    path = write_netcdf(tmp_path / file, name, units, lambda d, *_: 0 * d + value, days=days)
    with pytest.raises(DroughtOpsError, match=cause):
        read(path)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_cut_short_is_refused(tmp_path, form):
    path = write_netcdf(tmp_path / CMIP, "pr", "mm/day", lambda d, *_: d, days=[15, 45], form=form)
    path.write_bytes(path.read_bytes()[:-4000])
    with pytest.raises(DroughtOpsError, match="cut short"):
        read(path)


@pytest.mark.parametrize(
    ("start", "run", "calendar", "first", "months", "point"),
    [
        (
            "tas_Amon_CanESM2",
            ("CanESM2", "rcp85", "r1i1p1"),
            "noleap",
            "2006-12",  # By its time axis, although its name says 200701.
            12,
            (116.4, 39.8),
        ),
        (
            "tas_Amon_HadGEM2",
            ("HadGEM2-ES", "rcp85", "r1i1p1"),
            "360_day",
            "2005-12",
            300,
            (-172.5, 35),
        ),
        (
            "prsn_day",
            ("CanESM5", "historical", "r1i1p1f1"),
            "noleap",
            "1991-01",
            240,
            (-73.6, 45.5),
        ),
    ],
)
def test_real_model_files_agree_with_xarray(reference, start, run, calendar, first, months, point):
    xarray = raster_library("xarray")
    (path,) = (reference / "scenarios").glob(f"{start}*")
    series = read(path, [point[0]], [point[1]])
    assert (series.model, series.scenario, series.member) == run
    assert (series.calendar, str(series.first_month)) == (calendar, first)
    with xarray.open_dataset(
        path, decode_times=xarray.coders.CFDatetimeCoder(use_cftime=True)
    ) as peer:
        at_point = peer[series.variable].interp(lon=point[0] % 360, lat=point[1])
        monthly = at_point.resample(time="MS").mean().to_numpy().astype(float)
    expected = monthly - 273.15 if series.variable == "tas" else monthly * 86400
    assert len(expected) == months
    np.testing.assert_allclose(series.values[0], expected, atol=1e-4)


def test_a_point_off_a_regional_grid_has_no_values(tmp_path):
    lon = np.array([110.0, 115, 120])
    path = write_netcdf(tmp_path / CMIP, "pr", "mm/day", lambda d, *_: d, days=[15], lon=lon)
    np.testing.assert_allclose(read(path).values[:, 0], [15, np.nan, np.nan])


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("MOD13A3.061__1_km_monthly_NDVI_doy2019182_aid0001.tif", date(2019, 7, 1)),
        ("MOD13Q1.A2019193.h26v05.061.2020304120000.NDVI.tif", date(2019, 7, 12)),
        ("ndvi_2019-07-12.tif", date(2019, 7, 12)),
        ("NDVI201907.tif", date(2019, 7, 1)),
        ("2019年7月植被指数.tif", date(2019, 7, 1)),
    ],
)
def test_modis_integers_are_scaled_and_dated_by_the_files_name(tmp_path, name, day):
    cells = np.full((1, 5, 5), -3000, "int16")
    cells[0, 1, 3] = 6543
    path = write_tiff(tmp_path / name, cells)
    assert rasters.grid_kind(path, name) == "ndvi_raster"
    days, ndvi = rasters.read_ndvi(path, name, np.array([116.35, 116.05, 10]), np.full(3, 39.85))
    assert days == [day]
    np.testing.assert_allclose(ndvi, [[0.6543, np.nan, np.nan]])


def test_a_projected_stack_is_dated_by_its_bands(tmp_path):
    x, y = Transformer.from_crs(4326, 32650, always_xy=True).transform(LON[0], LAT[0])
    cells = np.zeros((2, 3, 3), "float32")
    cells[:, 2, 1] = 0.25, 0.5
    bands = ("2019_06_01_NDVI", "2019_07_01_NDVI")
    corner = (x - 1500, y + 2500)
    path = write_tiff(
        tmp_path / "a.tif", cells, crs=32650, corner=corner, step=1000, descriptions=bands
    )
    assert rasters.grid_kind(path, "a.tif") == "ndvi_raster"
    days, ndvi = rasters.read_ndvi(path, "a.tif", LON, LAT)
    assert (days, list(ndvi[:, 0])) == ([date(2019, 6, 1), date(2019, 7, 1)], [0.25, 0.5])


def test_ndvi_in_netcdf_takes_the_points_own_cell(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", "NDVI", "1", lambda d, lat, lon: lat / 100, days=[0, 31])
    assert rasters.grid_kind(path, "a.nc") == "ndvi_raster"
    days, ndvi = rasters.read_ndvi(path, "a.nc", LON[:1], LAT[:1])
    assert days == [date(2001, 1, 1), date(2001, 2, 1)]
    np.testing.assert_allclose(ndvi, 0.375)


def test_a_raster_that_does_not_say_what_or_when_is_refused(tmp_path):
    path = write_tiff(tmp_path / "a.tif", np.zeros((1, 5, 5), "float32"))
    with pytest.raises(DroughtOpsError, match="--kind ndvi_raster"):
        rasters.grid_kind(path, "a.tif")
    with pytest.raises(DroughtOpsError, match="needs a date"):
        rasters.read_ndvi(path, "ndvi.tif", LON, LAT)


def test_an_ascii_map_of_irrigation_is_read_in_percent_and_refused_in_hectares(tmp_path):
    path = tmp_path / "map.asc"
    path.write_text(
        "ncols 2\nnrows 2\nxllcorner 116\nyllcorner 39\ncellsize 0.5\nNODATA_value -9\n"
        "0.8 -9\n0 0\n"
    )
    lon, lat = np.array([116.4, 116.9]), np.full(2, 39.8)
    assert rasters.grid_kind(path, "gmia_v5_aei_pct.asc") == "irrigation_map"
    for name, share in (("gmia_v5_aei_pct.asc", 0.008), ("irrigated.asc", 0.8)):
        degree = rasters.read_irrigation_degree(path, name, lon, lat)
        np.testing.assert_allclose(degree, [share, np.nan], rtol=1e-6)
    with pytest.raises(DroughtOpsError, match="hectares"):
        rasters.read_irrigation_degree(path, "gmia_v5_aei_ha.asc", lon, lat)


def test_without_the_extra_the_error_names_what_to_install(tmp_path, monkeypatch):
    path = write_netcdf(tmp_path / CMIP, "pr", "mm/day", lambda d, *_: d, days=[15])
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(DroughtOpsError, match=r"pip install 'drought-ops\[raster\]'"):
        rasters.grid_kind(path, CMIP)
