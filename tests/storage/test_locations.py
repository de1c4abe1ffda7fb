"""Paths and URLs."""

import pytest

import lintdask as ld
from lintdask.storage.locations import Location, overlap

from ..helpers import refused

SECRET = "s3cr3t/Value+9"


def test_urls_are_shown_without_passwords_or_tokens():
    location = Location.of("https://ada:p%40ssword@127.0.0.1/g.zarr?sig=t0ken-123")
    assert str(location) == "https://127.0.0.1/g.zarr"
    assert location.scrub("bad p@ssword, bad t0ken-123") == "bad ***, bad ***"
    assert str(Location.of("s3://KEY:abc/secret@bucket/o.zarr")) == "s3://bucket/o.zarr"
    assert str(Location.of("http://127.0.0.1:80/a@b")) == "http://127.0.0.1:80/a@b"
    with refused("storage_options is a str, but", TypeError):
        ld.open_grid("g.zarr", storage_options=f"secret={SECRET}")


@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        ("s3://b/g.zarr", "s3a://b/g.zarr/o.zarr"),
        ("gs://b/g.zarr", "simplecache::gcs://b//x/../g.zarr/o.zarr"),
        ("az://c/g.zarr", "abfss://c@account.dfs.core.windows.net/g.zarr/o.zarr"),
        ("/data/a b/g.zarr", "file:///data/a%20b/g.zarr/o.zarr"),
        ("/data/g.zarr", "file://localhost/data/g.zarr/o.zarr"),
    ],
)
def test_one_place_under_two_spellings(outer, inner):
    first, second = (str(Location.of(path)) for path in (outer, inner))
    assert overlap(first, second) and not overlap(first + "2", second)


def test_a_container_is_no_user_and_an_escape_may_be_a_name(tmp_path):
    url = "abfs://container@account.dfs.core.windows.net/g.zarr"
    assert str(Location.of(url)) == Location.of(url).scrub(url) == url
    assert str(Location.of("abfs://user:password@account/g.zarr")) == "abfs://account/g.zarr"
    (tmp_path / "a%20b").mkdir()
    assert Location.of(f"file://{tmp_path}/a%20b/o.zarr").url == f"{tmp_path}/a%20b/o.zarr"
