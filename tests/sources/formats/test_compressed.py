"""Arrays in files that are compressed whole are unpacked only a few times."""

import bz2
import gzip
import io
import json
import os

import numpy as np
import pytest
from astropy.io import fits

import lintdask as ld
from lintdask.sources.formats.fits.readers import SectionReader

from ...helpers import cli, draw, refused, same_bytes
from ...reads import bytes_read, readings, spools_in

pytestmark = pytest.mark.usefixtures("scratch")
VALUES = np.random.default_rng(0).integers(1, 30_000, (384, 512), "i2")


def packed(path, *hdus):
    content = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(content)
    compress = bz2.compress if path.suffix == ".bz2" else gzip.compress
    path.write_bytes(compress(content.getvalue(), 1))


def sky(form, values):
    columns = [fits.Column(name, form, array=values) for name in "IQ"]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(PIXTYPE="HEALPIX", ORDERING="NESTED", NSIDE=128)
    return fits.PrimaryHDU(), table


HDUS = {
    "image.gz": lambda: [fits.PrimaryHDU(VALUES)],
    "image.bz2": lambda: [fits.PrimaryHDU(VALUES)],
    "unsigned.gz": lambda: [fits.PrimaryHDU(VALUES.astype("u8"))],
    "tiled.gz": lambda: [fits.PrimaryHDU(), fits.CompImageHDU(VALUES)],
    "map.gz": lambda: sky("1024E", VALUES.reshape(-1, 1024)),
    "short-rows.gz": lambda: sky("E", VALUES.ravel()),
    "one-row.gz": lambda: sky(f"{VALUES.size}E", VALUES.reshape(1, -1)),
}


@pytest.mark.parametrize("kind", HDUS)
def test_fits(kind, tmp_path):
    packed(path := tmp_path / kind.replace(".", ".fits."), *HDUS[kind]())
    fits.HDUList(list(HDUS[kind]())).writeto(plain := tmp_path / "plain.fits")
    chunks = 2**15 if "map" in kind or "row" in kind else (128, 256)
    expected = draw(ld.open_grid(plain, chunks=chunks), 999)

    def work():
        assert same_bytes(draw(ld.open_grid(path, chunks=chunks), 999), expected)

    # astropy goes through a tiled image several times to open it.
    assert readings(work, path) < (6 if kind == "tiled.gz" else 4)


@pytest.mark.parametrize("order", "CF")
def test_npz_as_a_grid_and_a_field_and_a_mask(order, tmp_path):
    values = np.asarray(VALUES.reshape(48, 64, 64) / 30_000, order=order)
    np.savez_compressed(path := tmp_path / "a.npz", values)

    def catalogue(open_it):
        grid, field, mask = (open_it(chunks=(24, 16, 32)) for _ in range(3))
        return ld.sample_dataset(grid, 999, seed=1, fields={"f": field}, keep=mask).compute()

    expected = catalogue(lambda chunks: ld.Grid(values, chunks=chunks))

    def work():
        assert catalogue(lambda chunks: ld.open_grid(path, chunks=chunks)).equals(expected)

    assert readings(work, path) < 3 * 2


def test_a_cluster_unpacks_it_once(client, tmp_path):
    np.savez_compressed(path := tmp_path / "a.npz", np.tile(VALUES, (8, 1)))

    def read_by_workers():
        before = sum(client.run(bytes_read).values())
        draw(ld.open_grid(path, chunks=(96, 512)), 999)
        return sum(client.run(bytes_read).values()) - before

    assert min(read_by_workers() for _ in range(2)) < 1.5 * path.stat().st_size


def test_a_changed_file_is_not_hidden_by_its_spool(tmp_path):
    packed(path := tmp_path / "a.fits.gz", fits.PrimaryHDU(VALUES))
    grid = ld.open_grid(path, quantity="mass", chunks=128)
    lazy = ld.sample(grid, 999, seed=1)
    lazy.compute()
    changed = VALUES.copy()
    changed[-1, -1] += 1
    packed(path, fits.PrimaryHDU(changed))
    with refused("changed", RuntimeError):
        lazy.compute()
    assert grid.total_mass() == changed.sum()


def test_damage_is_an_error_only_where_it_is_needed(tmp_path):
    packed(path := tmp_path / "a.fits.gz", fits.PrimaryHDU(VALUES))
    top = ld.open_grid(path, quantity="mass", chunks=64, isel={"dim_0": slice(0, 256)})
    all_of_it = ld.open_grid(path, quantity="mass", chunks=64)
    os.truncate(path, path.stat().st_size - 5000)
    assert top.total_mass() == VALUES[:256].sum()
    with refused("a.fits.gz.*truncated", RuntimeError):
        all_of_it.total_mass()


def test_info_and_a_dry_run_tell_of_the_scratch_space(tmp_path, scratch):
    packed(path := tmp_path / "a.fits.gz", fits.PrimaryHDU(VALUES))
    grid = f'[grid]\nsource = "{path}"\nchunks = 64\n'
    (tmp_path / "job.toml").write_text(grid + '[sample]\nn = 9\n[output]\ntarget = "out.zarr"\n')
    job = ("run", tmp_path / "job.toml", "--dry-run")
    assert "384.00 kiB or more, in each machine's scratch" in cli(*job).stdout
    assert json.loads(cli(*job, "--json").stdout)["spool_bytes"] == VALUES.nbytes
    assert not spools_in(scratch)
    assert "384.00 kiB at a time is unpacked" in cli("info", path, "--chunks", 64).stdout
    assert "unpacked" not in cli("info", path).stdout


def test_unsigned_64_bit_images_are_read_without_sections(tmp_path, monkeypatch):
    values = np.array([[0, 1, 2**53 + 1], [2**63 - 1, 2**63, 2**64 - 1]], "u8")
    fits.writeto(path := tmp_path / "a.fits", values)
    monkeypatch.delattr(SectionReader, "window")
    ((reader, layout),) = ld.open_grid(path)._density.domain.inputs
    assert same_bytes(reader.read(layout.whole, None), values)
