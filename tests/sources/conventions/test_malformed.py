"""Whatever an attribute holds, the source is read or refused with one of lintdask's errors."""

import random
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
import zarr

import lintdask as ld

from ...helpers import refused, warnings_of

NAMES = """bounds coordinates grid_mapping cell_measures cell_methods formula_terms climatology
units calendar standard_name axis modulo _FillValue missing_value nodata scale_factor add_offset
_Unsigned valid_range valid_min valid_max _ARRAY_DIMENSIONS _CRS AREA_OR_POINT GeoTransform crs
crs_wkt grid_mapping_name proj:code proj:projjson proj:epsg spatial:transform spatial:dimensions
spatial:shape spatial:bbox spatial:registration spatial:transform_type multiscales ome omero mesh
grid dggs gridSpacing gridGlobalOffset unitSI lintdask_grid""".split()  # noqa: SIM905
JUNK = [7, -1.5, "", "text", "x y", "a: b", "days since never", None, True, [], [1, 2], ["a", 3]]
JUNK += [
    [[1], [2, 3]],
    {},
    {"a": 1},
    [{"datasets": 3}],
    [{"datasets": [{"path": "v"}]}],
    {"layout": 2},
]


@pytest.mark.slow
@pytest.mark.parametrize("holder", ["", "v", "y"])
def test_no_traceback(holder):
    rng, read = random.Random(holder), 0
    for name in NAMES:
        for junk in rng.sample(JUNK, 4):
            group = zarr.create_group({})
            group.create_array("v", data=np.ones((2, 3), "i2"), dimension_names=["y", "x"])
            for axis, size in (("y", 2), ("x", 3)):
                group.create_array(axis, data=np.arange(size), dimension_names=[axis])
            (group[holder] if holder else group).attrs[name] = junk
            sel = {"y": "0:1"} if rng.random() < 0.5 else None
            with suppress(ld.LintdaskError):
                total = ld.open_grid(group, sel=sel).total_mass()
                assert 0 <= total < np.inf, (name, junk)
                read += 1
    assert read > len(NAMES)


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"scale_factor": "much"}, "scale_factor is 'much', which is not a number"),
        ({"spatial:transform": [1, 2]}, r"spatial:transform is \[1, 2\], which is not 6 finite"),
        ({"_FillValue": {"a": 1}}, "_FillValue is {'a': 1}, which is not a number"),
    ],
)
def test_the_attribute_and_its_value_are_named(attrs, message):
    with refused(message):
        ld.Grid(xr.DataArray(np.ones((2, 2)), attrs=attrs))


def test_numbers_and_tables_as_text_are_read():
    attrs = {"scale_factor": "2", "spatial:transform": "[3, 0, 0, 0, -3, 6]", "coordinates": 5}
    assert ld.Grid(zarr.create_array({}, data=np.ones((2, 2)), attributes=attrs)).total_mass() == 72


def test_text_that_decides_nothing_does_not_refuse_a_file(caplog):
    attrs = {"valid_range": "0 to 100", "fill_value": "extrapolate", "nodata": "not set"}
    assert ld.Grid(xr.DataArray([1, 1], attrs=attrs)).total_mass() == 1
    assert ["nodata is 'not set'" in text for text in warnings_of(caplog)] == [True]
