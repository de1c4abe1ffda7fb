"""Paths and URLs."""

import lintdask as ld
from lintdask.storage.locations import Location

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
