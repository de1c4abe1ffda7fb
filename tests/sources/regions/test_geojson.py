"""GeoJSON however it was saved, and regions in memory."""

import gzip
import json
from types import SimpleNamespace

import geopandas
import numpy as np
import pytest
import shapely

from ...helpers import refused, warnings_of
from .helpers import BOTH, FRAME, ISLANDS, drawn, opened, region


def features(*geometries, name="x"):
    return [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": each and each.__geo_interface__,
        }
        for each in geometries
    ]


def collection(*geometries, name="x"):
    return {"type": "FeatureCollection", "features": features(*geometries, name=name)}


def text(name):
    return json.dumps(collection(FRAME, ISLANDS, name=name), ensure_ascii=False)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[(each, "Zürich") for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")],
        ("cp1251", "Москва"),
        ("shift_jis", "能"),  # These three end in the byte of a backslash.
        ("big5", "功"),
        ("gbk", "誠"),
        ("iso2022_jp", "あ"),
    ],
)
def test_encodings(tmp_path, encoding, name):
    (path := tmp_path / "a.geojson").write_text(text(name), encoding)
    assert region(path).equals(BOTH)


@pytest.mark.parametrize("data", [text("é").encode("cp037"), b"+/v8-" + text("é").encode("utf-7")])
def test_an_unknown_encoding_is_told_so(tmp_path, data):
    (path := tmp_path / "a.geojson").write_bytes(data)
    with refused("unknown text encoding.*Save it as UTF-8") as caught:
        opened(path)
    assert "not valid" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_truncated_file_is_not_blamed_on_its_encoding(tmp_path, encoding):
    cut = text("é").partition("é")[0] + "é"
    (path := tmp_path / "a.geojson").write_bytes(cut.encode(encoding)[:-1])
    with refused("not valid GeoJSON.*line 1"):
        opened(path)


@pytest.mark.parametrize("start", ["", "\x1e"])
@pytest.mark.parametrize("name", ["a.geojson", "a.geojsonl", "a.ndjson.gz"])
def test_a_feature_on_each_line(tmp_path, name, start):
    data = "".join(f"{start}{json.dumps(each)}\r\n" for each in features(FRAME, ISLANDS)).encode()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    assert region(tmp_path / name).equals(BOTH)


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        ("", "is empty"),
        ("[]", "no features"),
        ("null", "missing or empty"),
        ("3", "not valid GeoJSON"),
        ('{"features": []}', "'type' is missing"),
        ('{"type": "Topology"}', "no type 'Topology'"),
        ('{"type": "Polygon", "coordinates": [[0, 0], [1, 1]]}', "in feature 0"),
        ('{"type": "Polygon", "coordinates": [[[NaN, 0], [1, 1], [1, 0]]]}', r"\(nan, 0\)"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, null], [1, 0]]]}', r"\(1, nan\)"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, 1]]]}', "no area"),
    ],
)
def test_what_is_no_region(tmp_path, content, pattern):
    (path := tmp_path / "a.json").write_text(content)
    with refused(pattern):
        region(path)


def test_heights_on_some_vertices_and_an_unclosed_ring(caplog):
    ring = [[0, 0], [2, 0, 5], [2, 2, 5, 1], [0, 2, None]]
    assert region({"type": "Polygon", "coordinates": [ring]}).area == 4
    (warning,) = warnings_of(caplog)
    assert "does not end where it begins" in warning


def test_only_numbers_that_fit_degrees_are_taken_as_such():
    assert opened(collection(FRAME)).crs == "OGC:CRS84"
    shape = opened(collection(shapely.box(0, 0, 5, 91)))
    assert shape.crs is None
    assert not shape.crs_unknown


SERIES = geopandas.GeoSeries([FRAME, ISLANDS], crs=4326)


@pytest.mark.parametrize(
    "keep",
    [
        [FRAME, ISLANDS],
        np.array([FRAME, None, ISLANDS]),
        features(FRAME, ISLANDS),
        SERIES.values,
        [SERIES[:1].to_crs(3857), SERIES[1:].to_crs(3857)],
        SimpleNamespace(__geo_interface__=collection(FRAME, ISLANDS)),
        {"source": SERIES},
    ],
)
def test_objects(keep):
    lon, lat = drawn(keep)
    assert shapely.contains_xy(BOTH.buffer(1e-6), lon, lat).all()
    assert shapely.contains_xy(ISLANDS, lon, lat).any()


def test_sound_polygons_keep_the_bytes_of_which_runs_hold_digests():
    empty = shapely.Polygon()
    for keep, expected in [
        (shapely.force_3d(ISLANDS), ISLANDS),
        (collection(ISLANDS, None), ISLANDS),
        (collection(ISLANDS, empty), shapely.union_all([ISLANDS, empty])),
        (geopandas.GeoSeries([ISLANDS, None]), shapely.union_all([ISLANDS, None])),
        (collection(ISLANDS, FRAME), shapely.union_all([ISLANDS, FRAME])),
        (SERIES, shapely.union_all([FRAME, ISLANDS])),
    ]:
        assert region(keep).wkb == expected.wkb
        assert opened(keep).label == "a geometry"
    assert opened(SERIES).crs == SERIES.crs.to_wkt()
