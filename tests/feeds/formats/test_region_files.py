import zipfile

import numpy as np
import pyogrio
import pytest
import shapely
from shapely import box

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._feeds.formats.boundaries import read_regions
from tests.regions import ALBERS, in_degrees, in_metres, write_geojson

SQUARE = box(116, 39, 117, 40)


def write_layer(path, shape, crs, **options):
    pyogrio.raw.write(
        path,
        np.array([shape.wkb], object),
        [np.array(["保定市"], object), np.array([130600.0])],
        ["名称", "PAC"],
        geometry_type="Polygon",
        crs=crs,
        **options,
    )
    return path


@pytest.mark.parametrize("ending", [".gpkg", ".shp", ".zip"])
def test_a_projected_file_comes_in_degrees(tmp_path, ending):
    shape = box(0, 0, 300, 200)
    path = write_layer(tmp_path / f"a{ending}".replace("zip", "shp"), in_metres(shape), ALBERS)
    if ending == ".zip":
        parts, path = list(tmp_path.glob("a.*")), tmp_path / "a.zip"
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    (region,) = read_regions(path).regions
    assert (region.region_id, region.name, region.level) == ("130600", "保定市", "prefecture")
    assert shapely.hausdorff_distance(region.shape, in_degrees(shape)) < 1e-4


@pytest.mark.parametrize("encoding", ["GBK", "UTF-8"])
def test_a_shapefile_that_states_neither_encoding_nor_projection(tmp_path, encoding):
    path = write_layer(tmp_path / "a.shp", SQUARE, "EPSG:4490", encoding=encoding)
    path.with_suffix(".cpg").unlink()
    path.with_suffix(".prj").unlink()
    with pytest.raises(UsageError, match=r"a\.shp: states no projection"):
        read_regions(path)
    assert read_regions(path, crs="EPSG:4490").regions[0].name == "保定市"


def test_broken_shapes_are_repaired_and_parts_are_joined(tmp_path):
    bow_tie = shapely.Polygon([(116, 39), (118, 41), (118, 39), (116, 41)])
    overlapping = shapely.MultiPolygon([SQUARE, box(116.5, 39, 117.5, 40)])
    path = write_geojson(
        tmp_path / "a.geojson",
        ({"code": "a", "name": "蝴蝶", "name_en": "Bow"}, bow_tie),
        ({"code": "b", "name": "重叠"}, overlapping),
        ({"code": "b", "name": "重叠"}, box(120, 39, 121, 40)),
        ({"code": "c", "name": "点"}, shapely.Point(116, 39)),
        ({"code": "d", "name": "空"}, None),
        ({"code": "e", "name": ""}, SQUARE),
        encoding="gb18030",
    )
    found = read_regions(path, level="basin")
    assert [(r.name, r.name_en, r.shape.area) for r in found.regions] == [
        ("蝴蝶", "Bow", 2),
        ("重叠", None, 2.5),
    ]
    assert found.repaired == 2
    assert found.skipped == [
        (4, "not a polygon with an area"),
        (5, "not a polygon with an area"),
        (6, "no name"),
    ]


def test_namesakes_stay_apart_and_a_useless_id_is_passed_over(tmp_path):
    features = [({"Id": 0, "NAME": name}, SQUARE) for name in ("朝阳区", "南关区", "朝阳区")]
    path = write_geojson(tmp_path / "a.geojson", *features)
    ids = [region.region_id for region in read_regions(path, level="county").regions]
    assert ids == ["朝阳区", "南关区", "朝阳区-2"]
    with pytest.raises(DroughtOpsError, match="feature 2: 南关区 has the id 0, and so has 朝阳区"):
        read_regions(path, level="county", id_field="Id")


def test_township_codes_are_not_cut_to_their_county(tmp_path):
    features = [({"PAC": code, "name": code}, SQUARE) for code in ("130602000000", "130602001000")]
    found = read_regions(write_geojson(tmp_path / "a.geojson", *features), level="county")
    assert [region.region_id for region in found.regions] == ["130602", "130602001000"]


def test_web_map_coordinates_are_shifted_back(tmp_path):
    path = write_geojson(tmp_path / "a.geojson", ({"name": "a", "adcode": 110000}, SQUARE))
    west, south, *_ = read_regions(path, crs="GCJ-02").regions[0].shape.bounds
    assert (116 - west, 39 - south) == pytest.approx((0.006, 0.001), abs=0.0006)


def test_a_layer_must_be_named_when_there_are_several(tmp_path):
    for layer in ("cities", "basins"):
        path = write_layer(tmp_path / "a.gpkg", SQUARE, "EPSG:4326", layer=layer)
    with pytest.raises(UsageError, match="give --layer, one of: cities, basins"):
        read_regions(path)
    assert len(read_regions(path, layer="basins").regions) == 1


@pytest.mark.parametrize(
    ("features", "options", "message"),
    [
        ([({"label": "a"}, SQUARE)], {}, "--name-field, one of: label"),
        ([({"name": "a"}, SQUARE)], {"name_field": "x"}, "no attribute x. It has: name"),
        ([({"name": "a"}, SQUARE)], {"crs": "EPSG:0"}, "unknown projection"),
        ([({"name": "a"}, box(39, 116, 40, 117))], {}, "feature 1: its coordinates are not on"),
        ([({"name": "a"}, in_metres(SQUARE))], {}, "feature 1: its coordinates are not on"),
        ([({"name": "a"}, shapely.Point(116, 39))], {}, "holds no polygon"),
        ([], {}, "holds no"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, features, options, message):
    path = write_geojson(tmp_path / "a.geojson", *features)
    with pytest.raises(DroughtOpsError, match=rf"a\.geojson.*{message}"):
        read_regions(path, level="basin", **options)


@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.gpkg", "a.zip"])
@pytest.mark.parametrize("content", [b"", b'{"type": "FeatureCollection", "features": [{'])
def test_a_damaged_file_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DroughtOpsError, match=f"{name}: not a readable"):
        read_regions(tmp_path / name)


def test_a_regions_islands_are_joined_by_name(tmp_path):
    def square(west, size):
        return box(west, 25, west + size, 25 + size)

    parts = [
        ("福建省", 117, 2),
        ("福建省\r\n", 119.5, 0.1),
        ("江\x1b西省", 114, 2),
        ("福建省", 130, 2),
    ]
    features = [({"id": n, "NAME": name}, square(*at)) for n, (name, *at) in enumerate(parts, 1)]
    path = write_geojson(tmp_path / "a.geojson", *features)

    def areas(**options):
        return [(r.name, round(r.shape.area, 2)) for r in read_regions(path, **options).regions]

    assert areas(level="province") == [("福建省", 8.01), ("江 西省", 4)]
    assert areas(level="county") == [("福建省", 4.01), ("江 西省", 4), ("福建省", 4)]
    assert len(areas(level="province", id_field="id")) == 4
