"""The kernels' cache on disk, and the notice of their compiling."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from lintdask.kernels import compiling
from lintdask.runtime import cluster

from ..processes import run

pytestmark = pytest.mark.slow

SCRIPT = """if True:
    import logging, sys, numpy as np
    from lintdask.kernels.lattice import tile_sums
    logging.basicConfig(level="INFO", stream=sys.stdout)
    print([tile_sums(np.full((1, 4), 1.5, kind), np.ones(4)).item() for kind in sys.argv[1:]])
    # What only the compiler needs takes most of a second to import.
    if "numba.np.arraymath" in sys.modules:
        print("The compiler was made ready.")
"""


def sums(cache, *kinds):
    return run(sys.executable, "-c", SCRIPT, *kinds, NUMBA_CACHE_DIR=str(cache)).stdout


def test_forms_compiled_at_once_share_no_file_and_damage_is_mended(tmp_path):
    with ThreadPoolExecutor() as pool:
        assert all("Compiling" in said for said in pool.map(partial(sums, tmp_path), ("f4", "f8")))
    indexes, codes = (sorted(tmp_path.rglob(pattern)) for pattern in ("*.nbi", "*.nbc"))
    assert len(indexes) == len(codes) == 2
    assert sums(tmp_path, "f4", "f8") == "[6.0, 6.0]\n"
    indexes[0].write_bytes(b"half")
    data = bytearray(codes[1].read_bytes())
    data[len(data) // 4] ^= 1
    codes[1].write_bytes(data)
    assert sums(tmp_path, "f4", "f8").count("Compiling") == 1
    assert sums(tmp_path, "f4", "f8") == "[6.0, 6.0]\n"


DRAW = """if True:
    import logging, sys, lintdask as ld
    from lintdask.kernels import compiling
    compiling._PATIENCE_SECONDS = float(sys.argv[1])
    logging.getLogger("lintdask").setLevel(sys.argv[2])
    ld.Grid([1.0, 2.0]).total_mass()
"""


@pytest.mark.parametrize(
    ("patience", "level", "notices"), [(0, "NOTSET", 1), (600, "NOTSET", 0), (0, "WARNING", 0)]
)
def test_a_long_compile_is_announced_in_python_unless_silenced(patience, level, notices, tmp_path):
    command = (sys.executable, "-c", DRAW, str(patience), level)
    first = run(*command, NUMBA_CACHE_DIR=str(tmp_path))
    assert (first.stdout, first.stderr.count("Compiling the kernels")) == ("", notices)
    if notices:
        assert run(*command, NUMBA_CACHE_DIR=str(tmp_path)).stderr == ""


def test_the_client_announces_what_its_workers_will_compile(client, monkeypatch, capsys):
    monkeypatch.setattr(compiling, "_is_logged", lambda: False)
    for ready, notices in [(True, 0), (False, 1)]:
        monkeypatch.setattr(compiling, "_has_said", False)
        monkeypatch.setattr(cluster, "can_draw_at_once", partial(bool, ready))
        cluster.announce_compiling()
        assert capsys.readouterr().err.count("Compiling the kernels") == notices
