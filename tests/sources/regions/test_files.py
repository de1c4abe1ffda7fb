"""Vector files, as GeoPandas and pyogrio write them."""

import json
import struct
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import zarr

import lintdask as ld

from ...helpers import cli, refused, store, warnings_of
from .helpers import BOTH, FRAME, ISLANDS, drawn, opened, region, world, write, zipped

FORMATS = ["shp", "gpkg", "fgb", "parquet", "geojson"]
each_format = pytest.mark.parametrize("suffix", FORMATS)
binary_formats = pytest.mark.parametrize("suffix", FORMATS[:-1])
ROAD = shapely.LineString([(0, 0), (5, 5)])


@each_format
def test_each_format_is_read_from_each_place(tmp_path, publish, suffix, caplog):
    write(tmp_path / f"a.{suffix}")
    address = publish(f"a.{suffix}")
    shape = opened(address)
    assert shape.label == address
    assert pyproj.CRS(shape.crs).equals(4326, ignore_axis_order=True)
    assert shape.own_turn == 360
    assert shape.settled(360).geometry.equals(BOTH)
    assert not warnings_of(caplog)


@pytest.mark.slow
@each_format
@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:4326+5773", "EPSG:4979", "EPSG:3857+5773"])
def test_points_keep_to_a_file_in_its_own_system_with_heights(tmp_path, suffix, crs, caplog):
    move = pyproj.Transformer.from_crs(4326, pyproj.CRS(crs).to_2d(), always_xy=True).transform
    moved = shapely.transform([FRAME, ISLANDS], move, interleaved=False)
    lon, lat = drawn(write(tmp_path / f"a.{suffix}", shapely.force_3d(moved, 7), crs))
    assert shapely.contains_xy(BOTH.buffer(1e-6), lon, lat).all()
    assert shapely.contains_xy(ISLANDS, lon, lat).any()
    assert not warnings_of(caplog)


@each_format
def test_a_missing_file_is_named(publish, suffix):
    with refused(f"there is no .* at .*absent.{suffix}", FileNotFoundError):
        opened(publish(f"absent.{suffix}"))


@each_format
def test_odd_names_stay_text(tmp_path, suffix):
    write(tmp_path / f"a.{suffix}")
    folder = tmp_path / "a!b;[c]* %20 #é'?.zip"
    folder.mkdir()
    for file in tmp_path.glob("a.*"):
        file.rename(folder / f"x!y;z.gpkg:1{file.suffix.upper()}")
    assert region(folder / f"x!y;z.gpkg:1.{suffix.upper()}").equals(BOTH)


@each_format
def test_credentials_reach_a_file_and_its_sidecars_but_no_label(tmp_path, served, suffix):
    (tmp_path / "private").mkdir()
    write(tmp_path / "private" / f"a.{suffix}")
    url = f"{served}/private/a.{suffix}"
    with_header = {"source": url, "storage_options": {"headers": {"X-Token": "sesame"}}}
    for keep in (with_header, f"{url}?token=sesame"):
        assert opened(keep).label == url
        assert opened(keep).crs
    with refused("403", RuntimeError):
        opened(url)


@binary_formats
def test_a_file_without_a_system_says_so(tmp_path, suffix):
    shape = opened(write(tmp_path / f"a.{suffix}", crs=None))
    assert shape.crs is None
    assert shape.crs_unknown


@each_format
def test_flawed_features_are_repaired_and_named(tmp_path, suffix, caplog):
    bow_tie = shapely.Polygon([(70, 0), (80, 10), (80, 0), (70, 10)])
    shape = region(write(tmp_path / f"a.{suffix}", [FRAME, None, bow_tie, shapely.Polygon()]))
    assert shape.area == FRAME.area + 50
    absent, invalid = warnings_of(caplog)
    assert "features 1 and 3 " in absent
    assert "feature 2 " in invalid


@binary_formats
def test_a_truncated_file_is_never_read_in_part(tmp_path, suffix):
    path = write(tmp_path / f"a.{suffix}", [shapely.box(i, 0, i + 1, 1) for i in range(20)])
    data = path.read_bytes()
    for size in [0, 3, 20, *range(99, len(data), len(data) // 41), len(data) - 1]:
        path.write_bytes(data[:size])
        with refused(f"a.{suffix} is (truncated or damaged|not a)"):
            opened(path)


@binary_formats
def test_a_web_page_in_place_of_a_file(tmp_path, suffix):
    (path := tmp_path / f"a.{suffix}").write_text("<html>Sign in</html>")
    with refused("is not a .*<html>"):
        opened(path)


@pytest.mark.parametrize("suffix", ["shx", "dbf", "prj"])
def test_a_truncated_sidecar_is_named(tmp_path, suffix):
    path = write(tmp_path / "a.shp")
    sidecar = path.with_suffix(f".{suffix}")
    sidecar.write_bytes(sidecar.read_bytes()[:-9])
    with refused(f"a.{suffix} (is truncated|cannot be understood)"):
        opened(path)


def test_the_sidecars_of_another_shapefile_are_noticed(tmp_path):
    write(tmp_path / "other.shp", [shapely.box(0, 0, 1, 1)])
    for suffix, pattern in [("shx", "not where .*a.shx says"), ("dbf", "1 row, but")]:
        path = write(tmp_path / "a.shp")
        (tmp_path / f"other.{suffix}").replace(tmp_path / f"a.{suffix}")
        with refused(pattern):
            opened(path)


def test_missing_sidecars(tmp_path, publish):
    for name, suffix in [("a", "dbf"), ("b", "prj"), ("c", "shx")]:
        write(tmp_path / f"{name}.shp").with_suffix(f".{suffix}").unlink()
    assert region(publish("a.shp")).equals(BOTH)
    assert opened(publish("b.shp")).crs_unknown
    with refused(r"c.shp lacks its index.*\.shx", FileNotFoundError):
        opened(publish("c.shp"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_prj_from_an_editor(tmp_path, encoding):
    path = write(tmp_path / "a.shp", crs=32633)
    path.with_suffix(".prj").write_text(path.with_suffix(".prj").read_text() + "\r\n", encoding)
    assert pyproj.CRS(opened(path).crs).to_epsg() == 32633


def test_a_deleted_record_is_left_out(tmp_path):
    table = write(tmp_path / "a.shp").with_suffix(".dbf")
    data = bytearray(table.read_bytes())
    data[int.from_bytes(data[8:10], "little")] = ord("*")
    table.write_bytes(data)
    assert region(tmp_path / "a.shp").equals(ISLANDS)


@each_format
def test_a_zip_with_a_folder_and_litter(tmp_path, publish, suffix):
    (folder := tmp_path / "files").mkdir()
    write(folder / f"a.{suffix}")
    for file in list(folder.iterdir()):
        file.rename(folder / file.name.upper())
    litter = [f"__MACOSX/data/._A.{suffix}", "data/.DS_Store", "about.json"]
    zipped(tmp_path / "a.ZIP", folder, "data/", litter)
    assert region(publish("a.ZIP")).equals(BOTH)


def test_a_large_zip_from_a_server_without_ranges(tmp_path, served):
    (folder := tmp_path / "files").mkdir()
    write(folder / "a.shp")
    (folder / "scan.pdf").write_bytes(np.random.default_rng(0).bytes(5 * 2**20))
    zipped(tmp_path / "a.zip", folder)
    assert region(f"{served}/a.zip").equals(BOTH)


def test_a_truncated_zip(tmp_path):
    (path := tmp_path / "a.zip").write_bytes(b"PK\3\4 and no more")
    with refused("truncated or damaged"):
        opened(path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.gpkg", "a.zip"])
def test_layers(tmp_path, publish, name):
    (folder := tmp_path / "files").mkdir()

    def add(layer, geometry):
        write(tmp_path / "a.gpkg", [geometry], layer=layer)
        write(folder / f"{layer}.shp", [geometry])
        zipped(tmp_path / "a.zip", folder, "data/")
        return publish(name)

    add("roads", ROAD)
    with refused("none of its layers .*roads"):
        opened(add("rails", ROAD))
    assert region(add("frame", FRAME)).equals(FRAME)
    address = add("île's a:b", ISLANDS)
    with refused(f'several layers with polygons: .*frame, .*île.* keep=".*{name}:.*frame"'):
        opened(address)
    assert region(f"{address}:Frame").equals(FRAME)
    assert region(f"{address}:i\u0302le's a:b").equals(ISLANDS)
    assert region({"source": address, "variable": "frame"}).equals(FRAME)
    with refused("no single layer named 'frames'. Did you mean"):
        opened(f"{address}:frames")
    with refused("no area.*only LineString"):
        opened(f"{address}:roads")
    with refused("two layers"):
        opened({"source": f"{address}:roads", "variable": "frame"})


def test_shapefiles_of_one_name_go_by_their_folders(tmp_path):
    for name, geometry in [("old", FRAME), ("new", ISLANDS)]:
        (tmp_path / "files" / name).mkdir(parents=True)
        write(tmp_path / "files" / name / "a.shp", [geometry])
    path = zipped(tmp_path / "a.zip", tmp_path / "files")
    assert region(f"{path}:old/a").equals(FRAME)
    assert region(f"{path}/new/a.shp").equals(ISLANDS)
    assert region(tmp_path / "files" / "old").equals(FRAME)
    with refused("no single layer"):
        opened(f"{path}:a")


def test_one_layer_in_several_formats(tmp_path):
    (folder := tmp_path / "files").mkdir()
    for suffix in ("shp", "gpkg", "geojson"):
        write(folder / f"a.{suffix}")
    path = zipped(tmp_path / "a.zip", folder)
    with refused("a.geojson, a.gpkg:a, a.shp"):
        opened(path)
    for name in ("a.geojson", "a.gpkg:a", "a.shp"):
        assert region(f"{path}:{name}").equals(BOTH)


def test_a_layer_as_a_flag_and_in_a_job_file(tmp_path):
    write(tmp_path / "a.gpkg", [FRAME], layer="frame")
    write(tmp_path / "a.gpkg", [ISLANDS], layer="islands")
    world().to_zarr(grid := tmp_path / "grid.zarr")
    keep = f"{tmp_path}/a.gpkg:islands"
    cli("sample", grid, tmp_path / "flag.parquet", "-n", 50, "--keep", keep)
    (job := tmp_path / "job.toml").write_text(
        '[grid]\nsource = "grid.zarr"\n[sample]\nn = 50\nkeep = "a.gpkg:islands"\n'
        '[output]\ntarget = "job.parquet"\n'
    )
    cli("run", job)
    for name in ("flag", "job"):
        table = pq.read_table(tmp_path / f"{name}.parquet")
        assert shapely.contains_xy(ISLANDS, table["lon"], table["lat"]).all()


def test_grids_are_no_regions(tmp_path):
    store(tmp_path / "m.zarr", np.ones((2, 2)), (2, 2))
    assert opened(zipped(tmp_path / "m.zip", tmp_path / "m.zarr")) is None
    for other in (tmp_path / "m.zarr", "valid", "land", np.ones(3), [[1, 0]], [], len, world()):
        assert opened(other) is None
    assert opened(zarr.open_array(tmp_path / "m.zarr")) is None


def test_a_geopackage_with_a_raster(tmp_path, caplog):
    path = tmp_path / "a.gpkg"
    place = rasterio.Affine(10, 0, 0, 0, -10, 40)
    with rasterio.open(path, "w", "GPKG", 4, 4, 1, "EPSG:4326", place, "float32") as file:
        file.write(np.ones((1, 4, 4), "f4"))
    assert opened(path) is None
    write(path, layer="borders")
    assert opened({"source": path, "variable": 1}) is None
    assert region(f"{path}:borders").equals(BOTH)
    assert not warnings_of(caplog)
    assert region(path).equals(BOTH)
    assert "both a raster and polygons" in warnings_of(caplog)[0]


def test_options_of_grids_and_unread_formats_are_refused_by_name(tmp_path):
    for source in (write(tmp_path / "a.fgb"), FRAME):
        with refused("the option isel, which is for grids"):
            opened({"source": source, "isel": {"x": 0}})
    with refused("a .dbf file.*the .shp"):
        opened(write(tmp_path / "a.shp").with_suffix(".dbf"))


def raw(path, wkb, kind="Unknown"):
    geometries = np.array([wkb], object)
    pyogrio.raw.write(path, geometries, [], [], geometry_type=kind, crs="EPSG:4326")
    return path


@pytest.mark.filterwarnings("error")
def test_curves_are_made_straight_and_measures_dropped(tmp_path):
    circle = struct.pack("<BIIBII6d", 1, 10, 1, 1, 8, 3, -1, 0, 1, 0, -1, 0)
    assert region(raw(tmp_path / "a.gpkg", circle)).area == pytest.approx(np.pi, rel=0.01)
    measured = struct.pack("<BIII12d", 1, 2003, 1, 4, 0, 0, 9, 2, 0, 9, 0, 2, 9, 0, 0, 9)
    triangle = region(raw(tmp_path / "b.gpkg", measured))
    assert triangle.wkb == shapely.Polygon([(0, 0), (2, 0), (0, 2)]).wkb


@pytest.mark.filterwarnings("ignore:Non closed ring")
def test_an_unclosed_ring_is_closed(tmp_path, caplog):
    unclosed = struct.pack("<BIII8d", 1, 3, 1, 4, 0, 0, 2, 0, 2, 2, 0, 2)
    assert region(raw(tmp_path / "a.gpkg", unclosed)).area == 4
    assert "does not end where it begins" in warnings_of(caplog)[0]


def parquet(path, column, **about):
    geo = {"primary_column": "outline", "columns": {"outline": {"encoding": "WKB"} | about}}
    table = pa.table({"geometry": [ROAD.wkb], "outline": column})
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    return path


def test_geoparquet_metadata(tmp_path, caplog):
    path = tmp_path / "a.parquet"
    assert opened(parquet(path, [FRAME.wkb])).crs == "OGC:CRS84"
    assert region(path).equals(FRAME)
    assert opened(parquet(path, [FRAME.wkb], crs=None)).crs_unknown
    wide = shapely.box(-100, 0, 100, 10)
    assert region(parquet(path, [wide.wkb], edges="spherical")).bounds == (100, 0, 260, 10)
    assert "great circles" in warnings_of(caplog)[0]
    with refused("feature 0 .* cannot be read"):
        opened(parquet(path, [b"junk"]))
    pq.write_table(pa.table({"geometry": [FRAME.wkb]}), path)
    with refused("Parquet but not GeoParquet"):
        opened(path)


@pytest.mark.parametrize("geometries", [[FRAME, None, FRAME], [FRAME, None, ISLANDS]])
def test_geoarrow(tmp_path, geometries):
    raised = shapely.force_3d(geometries)
    path = write(tmp_path / "a.parquet", raised, geometry_encoding="geoarrow")
    assert region(path).equals(shapely.union_all(geometries))


def test_interleaved_geoarrow(tmp_path):
    kind = pa.list_(pa.list_(pa.list_(pa.float64(), 2)))
    column = pa.array([FRAME.__geo_interface__["coordinates"]], kind)
    assert region(parquet(tmp_path / "a.parquet", column, encoding="polygon")).equals(FRAME)


@pytest.mark.parametrize("publish", ["local", "memory"], indirect=True)
def test_a_folder_of_geoparquet_parts(tmp_path, publish):
    (folder := tmp_path / "a.parquet").mkdir()
    write(folder / "part.0.parquet", [FRAME])
    write(folder / "part.1.parquet", [ISLANDS])
    (folder / "_SUCCESS").touch()
    assert region(publish("a.parquet")).equals(BOTH)
    write(folder / "part.2.parquet", crs=3857)
    with refused("different reference systems"):
        opened(publish("a.parquet"))


@pytest.mark.parametrize(("suffix", "module"), [("shp", "pyogrio"), ("parquet", "pyarrow.parquet")])
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, suffix, module):
    path = write(tmp_path / f"a.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with refused(r"\[shapes\] extra", ImportError):
        opened(path)


@pytest.mark.slow
def test_files_are_read_without_geopandas(tmp_path):
    paths = [str(write(tmp_path / f"a.{suffix}")) for suffix in FORMATS]
    script = f"""
import sys
sys.modules["geopandas"] = None
from lintdask.options.records import Companion
from lintdask.sources.regions.registry import open_region
assert "shapely" not in sys.modules
for path in {paths}:
    assert open_region(Companion(path)).settled(0).geometry.area == {BOTH.area}
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_run_with_a_ring_across_180_passes_its_check_without_the_file(tmp_path, caplog):
    ring = shapely.Polygon([(165, -30), (-160, -30), (-160, 0), (165, 0)])
    path = write(tmp_path / "a.gpkg", [ring])
    run = ld.write_samples(world(), tmp_path / "run.zarr", 2000, seed=1, keep=path)
    assert len(warnings_of(caplog)) == 1
    path.unlink()
    assert ld.check(world(), ld.read_samples(run.target)).passed
    assert not warnings_of(caplog)


def test_a_geopackage_with_a_damaged_schema(tmp_path):
    path = write(tmp_path / "a.gpkg")
    path.write_bytes(path.read_bytes().replace(b"CREATE TABLE", b"CREATE \xffABLE"))
    with refused("truncated or damaged"):
        opened(path)
