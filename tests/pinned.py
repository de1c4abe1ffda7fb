"""Draws of every kind of domain, allocation and field, whose bytes are pinned in `pinned.json`.

`python -m tests.pinned` adds the digests of new cases. It never changes one that is there.
"""

import hashlib
import json
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj
import shapely
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS
from scipy.stats import qmc

import lintdask as ld

FILE = Path(__file__).with_name("pinned.json")
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 50.0, "CRVAL2": 20.0}
SKY |= {"CDELT1": -0.1, "CDELT2": 0.1}


def digest(*arrays):
    data = b"".join(np.asarray(each).tobytes() for each in arrays)
    return hashlib.sha256(data).hexdigest()[:12]


def _rng():
    return np.random.Generator(np.random.PCG64(1))


#: What a case may rest on that its library does not promise to keep. None uses lintdask.
PROBES = {
    "NumPy's binomial": lambda: _rng().binomial([5, 500, 10**6] * 99, 0.3),
    "NumPy's multinomial": lambda: _rng().multinomial([5, 500, 10**6] * 33, [0.125] * 8),
    "NumPy's gamma": lambda: _rng().standard_gamma([1, 9, 8192] * 99),
    "NumPy's Poisson": lambda: _rng().poisson([3, 3000] * 99),
    "SciPy's Sobol": lambda: qmc.Sobol(8, bits=32, rng=_rng()).random(8),
    "astropy's WCS": lambda: WCS(SKY).all_pix2world(_rng().random((999, 2)) * 20, 0),
    "PROJ": lambda: pyproj.Transformer.from_crs(4326, 3857).transform(*_rng().random((2, 999))),
}
BINOMIAL, MULTINOMIAL, GAMMA, POISSON, SOBOL, ASTROPY, PROJ = PROBES


@cache
def probed(name):
    return digest(PROBES[name]())


def values(*shape, step=37):
    """Whole numbers from 0 to 100, made without a random stream."""
    return (np.arange(np.prod(shape)).reshape(shape) * step % 101).astype(np.float32)


def _holed():
    found = values(12, 20)
    found[found > 85] = np.nan
    return found


def _sky_image():
    with tempfile.TemporaryDirectory() as folder:
        fits.writeto(path := Path(folder, "sky.fits"), values(12, 20), fits.Header(SKY))
        grid = ld.open_grid(path, quantity="mass", chunks=(5, 20))
        return grid.to_zarr("memory://pinned-sky.zarr", overwrite=True)


def _world_map():
    lat = ("lat", np.linspace(-82.5, 82.5, 12), {"units": "degrees_north"})
    lon = ("lon", np.linspace(9, 351, 20), {"units": "degrees_east"})
    return ld.Grid(xr.DataArray(values(12, 20), {"lat": lat, "lon": lon}), chunks=(5, 8))


def _cut_sky(**options):
    cards = {"CTYPE1": "GLON-AIT", "CTYPE2": "GLAT-AIT", "CRPIX1": 10.5, "CRPIX2": 6.5}
    header = fits.Header(cards | {"CDELT1": -17.0, "CDELT2": 15.0})
    return ld.Grid(fits.PrimaryHDU(values(12, 20), header), chunks=(5, 8), **options)


def _boxes():
    mins = values(9, 2, step=13) / 10
    return ld.Boxes(mins, mins + 1 + values(9, 2) / 20, values(9, 4), dims=["y", "x"], chunks=4)


def _plane(array, **options):
    return ld.Grid(array, dims=["y", "x"], chunks=(5, 8), **options)


TURNED = [[0.8, -0.6, 10], [0.6, 0.8, 0]]
LINES = [np.arange(12.0), np.arange(20.0)]
#: Those with constant interpolation, which rounded counts need.
CELLS = {
    "cells": lambda: _plane(_holed(), quantity="mass"),
    "affine cells": lambda: _plane(values(12, 20), quantity="mass", affine=TURNED),
    "wcs": _sky_image,
    "healpix ring": lambda: ld.Grid(values(192), healpix="ring", chunks=50),
    "healpix nested": lambda: ld.Grid(values(3, 48), healpix="nested", quantity="mass", chunks=20),
}
DOMAINS = CELLS | {
    "vertices": lambda: _plane(_holed()),
    "globe": lambda: ld.Grid(
        -values(12, 20) / 8,
        dims=["lat", "lon"],
        extent=[(90, -90), (0, 360)],
        centering="cell",
        quantity="log-density",
        measure={"lat": "latitude"},
        periodic={"lon": 360},
        chunks=(5, 8),
    ),
    "map": _world_map,
    "masked": lambda: _plane(np.ma.masked_greater(values(12, 20).astype("i2"), 90)),
    "function": lambda: ld.Grid.from_function(lambda p: 1 + p[:, 0] * p[:, 1], LINES, chunks=8),
    "affine": lambda: _plane(values(12, 20), affine=TURNED),
    "boxes": _boxes,
    "list": lambda: [_plane(_holed()), _boxes()],
}


def _stripes(points):
    return np.floor(points[:, -1] * 3) % 4 / 4


class Case(NamedTuple):
    #: Returns the arrays, or the text, to be pinned.
    make: Callable[[], object]
    rests_on: frozenset[str]


def _case(make, domain, options, *more):
    """A case, with the libraries' streams that these options use."""
    rests_on = set(more)
    counted = "intensity" in options
    if options.get("counts") != "rounded":
        rests_on |= {POISSON} if counted else set()
        rests_on |= set() if options.get("qmc") else {BINOMIAL}
    if "keep" in options:
        rests_on |= {GAMMA} if counted else {GAMMA, BINOMIAL}
    if options.get("qmc"):
        rests_on.add(SOBOL)
    if options.get("shuffle"):
        rests_on.add(MULTINOMIAL)
    if domain == "wcs":
        rests_on.add(ASTROPY)
    return Case(partial(make, domain, options), frozenset(rests_on))


def _arguments(grid, options):
    """Call those that are made late, and turn an `intensity` into one for so many points."""
    given = {"n": 3000, "seed": 1} | options
    for name in ("keep", "fields"):
        if isinstance(given.get(name), partial):
            given[name] = given[name]()
    if "intensity" in given:
        parts = grid if isinstance(grid, list) else [grid]
        # Rounded, so that the last bit of the C library's exponential does not count.
        mass = float(f"{sum(part.total_mass() for part in parts):.3g}")
        given |= {"n": None, "intensity": given["intensity"] / mass}
    return given


def _points(domain, options):
    grid = DOMAINS[domain]()
    return digest(ld.sample(grid, **_arguments(grid, options)))


def _columns(domain, options):
    grid = DOMAINS[domain]()
    data = ld.sample_dataset(grid, **_arguments(grid, options)).compute()
    return f"{' '.join(f'{name}:{data[name].dtype}' for name in data)} {digest(*data.values())}"


def _record(domain, options):
    """What tells a stored run from others: its id, its split, and its inputs' fingerprints."""
    grid = DOMAINS[domain]()
    with tempfile.TemporaryDirectory() as folder:
        record = ld.write_samples(grid, Path(folder, "o.zarr"), **_arguments(grid, options)).record
    inputs = [*record["sources"], *record.get("keep", [])]
    inputs += [source for each in record.get("extras", []) for source in each.get("sources", [])]
    return " ".join([record["id"], record["split"], *(each["fingerprint"] for each in inputs)])


ALLOCATIONS = {
    "random": {},
    "float32": {"dtype": "float32"},
    "Poisson": {"intensity": 3000},
    "quasi-random": {"qmc": True},
    "shuffled": {"shuffle": True, "block_rows": 150},
    "thinned": {"keep": _stripes, "block_rows": 700},
    "thinned Poisson": {"keep": _stripes, "intensity": 3000},
    "thinned quasi-random": {"keep": _stripes, "qmc": True},
    "valid": {"keep": "valid"},
}
ROUNDINGS = {
    "rounded": {"counts": "rounded"},
    "rounded quasi-random": {"counts": "rounded", "qmc": True},
    "thinned rounded": {"counts": "rounded", "keep": _stripes, "intensity": 3000},
}
MASKS = {
    "a smooth mask": partial(lambda: _plane(values(12, 20, step=7) / 100, extent=[(0, 14)] * 2)),
    "a mask of cells": partial(lambda: _plane(np.tri(12, 20, 3, bool), quantity="mass")),
    "a placed mask": partial(lambda: _plane(values(12, 20) / 100, affine=TURNED)),
    "a polygon": shapely.Polygon([(1, 1), (15, 2), (9, 11), (6, 5)]),
}
FIELDS = partial(
    lambda: {
        "smooth": _plane(_holed() - 40),
        "coarse": ld.Grid(values(4), dims=["x"], extent=(2, 17)),
        "label": _plane(values(12, 20, step=7).astype("u1"), quantity="mass"),
        "placed": _plane(values(12, 20), affine=TURNED),
        "boxes": _boxes(),
        "function": _stripes,
    }
)
INCLUDED = ["id", "index", "part", "density", "weight"]
SKY_FIELDS = partial(lambda: {"globe": DOMAINS["globe"](), "sky": DOMAINS["healpix ring"]()})


def _in_mercator():
    import geopandas

    return geopandas.GeoSeries([shapely.box(2e6, -3e6, 9e6, 6e6)], crs=3857)


_LINEAR = {"quantity": "density", "interpolation": "linear"}


def _cut_points(options):
    return digest(ld.sample(_cut_sky(**options), 3000, seed=1))


def _cases():
    for domain in DOMAINS:
        for name, options in (ALLOCATIONS | (ROUNDINGS if domain in CELLS else {})).items():
            yield f"{domain}, {name}", _case(_points, domain, options)
        yield f"{domain}, included", _case(_columns, domain, {"include": INCLUDED})
        yield f"{domain}, record", _case(_record, domain, {}, GAMMA)
    for domain in ("vertices", "cells", "affine", "boxes", "list"):
        for name, keep in MASKS.items():
            yield f"{domain}, {name}", _case(_points, domain, {"keep": keep})
        yield f"{domain}, fields", _case(_columns, domain, {"fields": FIELDS})
        whole = {"fields": FIELDS, "include": INCLUDED, "keep": _stripes, "shuffle": True}
        yield f"{domain}, everything", _case(_columns, domain, whole | {"block_rows": 700})
    for domain in ("globe", "healpix ring"):
        yield f"{domain}, fields", _case(_columns, domain, {"fields": SKY_FIELDS})
    for name, options in {"amounts": {}, "a linear density": _LINEAR}.items():
        points = partial(_cut_points, options)
        yield f"cut pixels, {name}", Case(points, frozenset({BINOMIAL, ASTROPY}))
    yield "map, a projected region", _case(_points, "map", {"keep": partial(_in_mercator)}, PROJ)
    # Several, since some fall where a density has no mass.
    specks = shapely.union_all([shapely.box(x, 3.1, x + 0.01, 3.12) for x in (2, 5.5, 10, 14)])
    for domain in ("vertices", "cells", "affine", "globe", "healpix ring", "boxes"):
        yield f"{domain}, narrowed", _case(_points, domain, {"keep": specks})
    for domain in ("vertices", "cells", "affine", "boxes"):
        many = {"keep": MASKS["a polygon"], "n": 1_000_000}
        yield f"{domain}, many in a region", _case(_points, domain, many, GAMMA)
    for name, keep in (MASKS | {"a function": _stripes, "valid": "valid"}).items():
        options = {"keep": keep, "fields": FIELDS, "include": INCLUDED}
        yield f"vertices, record with {name}", _case(_record, "vertices", options)
    chances = {"keep": values(12, 20, step=7) / 100}
    for domain in ("cells", "affine cells", "wcs"):
        yield f"{domain}, a product", _case(_points, domain, chances)
    yield "cells, record of a product", _case(_record, "cells", chances)
    yield "cells, record of rounding", _case(_record, "cells", ROUNDINGS["rounded"], GAMMA)
    # So many proposals that a chunk has several pieces, and so many points that it has segments.
    yield "vertices, many", _case(_points, "vertices", {"n": 300_000}, GAMMA)
    many = {"n": 1_500_000, "keep": _stripes, "include": ["index"], "block_rows": 400_000}
    yield "boxes, many thinned", _case(_columns, "boxes", many)


CASES = dict(_cases())


def pins():
    return json.loads(FILE.read_text("utf-8"))


def _add_new_cases():
    pinned = pins() if FILE.exists() else {"probes": {}, "cases": {}}
    for name in PROBES:
        if pinned["probes"].setdefault(name, probed(name)) != probed(name):
            raise SystemExit(f"{name} is not what the cases were pinned with.")
    for name, case in CASES.items():
        if name not in pinned["cases"]:
            pinned["cases"][name] = case.make()
    FILE.write_text(json.dumps(pinned, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    _add_new_cases()
