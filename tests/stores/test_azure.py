"""Azure's own ways: signatures, long URLs, and copies that end after their request."""

import threading
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, quote

import pytest
from azure.storage.blob import generate_container_sas

import lintdask as ld

from ..helpers import draw, noise, refused, same_bytes
from ..storage.buckets import JOB
from .emulators import ACCOUNT, ACCOUNT_KEY


def signed(azure, permissions):
    """Return options with a shared access signature, which becomes the server's secret."""
    container = azure.bucket.removeprefix("az://")
    expiry = datetime.now(UTC) + timedelta(hours=1)
    token = generate_container_sas(
        ACCOUNT, container, ACCOUNT_KEY, permission=permissions, expiry=expiry
    )
    (signature,) = parse_qs(token)["sig"]
    azure.secrets = (signature, quote(signature), quote(signature, safe=""))
    return {"connection_string": f"BlobEndpoint={azure.endpoint};SharedAccessSignature={token}"}


def test_a_shared_access_signature_writes_and_shows_nowhere(azure):
    reach = {"storage_options": signed(azure, "racwdl")}
    grid = ld.open_grid(f"{azure.bucket}/g.zarr", chunks=(4, 8), **reach)
    target = f"{azure.bucket}/out.zarr"
    ld.write_samples(grid, target, **JOB, **reach)
    assert same_bytes(ld.read_samples(target, **reach), azure.expected)
    azure.fails = lambda *_: 403
    with refused(r"for \*\*\*", RuntimeError) as caught:
        ld.read_samples(target, **reach)
    azure.fails = lambda *_: None
    assert not azure.shows_a_secret([caught.getrepr(style="native"), azure.files(target)])


@pytest.mark.parametrize("permissions", ["rl", "r"])
def test_a_signature_that_only_reads(azure, permissions):
    reach = {"storage_options": signed(azure, permissions)}
    grid = ld.open_grid(f"{azure.bucket}/g.zarr", chunks=(4, 8), **reach)
    assert same_bytes(draw(grid, **JOB), azure.expected)
    with refused("cannot (write|list) .*out.zarr", RuntimeError):
        ld.write_samples(grid, f"{azure.bucket}/out.zarr", 9, **reach)


@pytest.mark.parametrize("form", ["abfs://{}", "abfss://{}@dummyaccount.dfs.core.windows.net"])
def test_the_other_urls_of_a_container(azure, form):
    # The connection string still leads to the emulator.
    top = form.format(azure.bucket.removeprefix("az://"))
    reach = {"storage_options": azure.options}
    grid = ld.open_grid(f"{top}/g.zarr", chunks=(4, 8), index=f"{top}/masses.index", **reach)
    ld.write_samples(grid, f"{top}/out.zarr", **JOB, **reach)
    assert same_bytes(ld.read_samples(f"{azure.bucket}/out.zarr", **reach), azure.expected)
    with refused("overlaps the input"):
        ld.write_samples(grid, f"{azure.bucket}/g.zarr/out.zarr", 9, **reach)


class SlowCopies:
    """Answers a copy with "pending", as Azure may. The emulator itself always copies at once.

    The copy is made once its target has been asked about twice.
    """

    def __init__(self, app):
        self.app = app
        self.pending = {}
        self.asked = set()
        self.begun = 0
        self.lock = threading.Lock()

    def __call__(self, environ, start_response):
        path = environ["PATH_INFO"]
        waiting = [("x-ms-copy-status", "pending"), ("x-ms-copy-id", "1")]
        with self.lock:
            if "HTTP_X_MS_COPY_SOURCE" in environ:
                self.begun += 1
                self.pending[path] = environ
                start_response("202 Accepted", waiting)
                return []
            if path in self.pending and environ["REQUEST_METHOD"] == "HEAD":
                if path not in self.asked:
                    self.asked.add(path)
                    start_response("200 OK", [*waiting, ("x-ms-blob-type", "BlockBlob")])
                    return []
                self.app(self.pending.pop(path), lambda *_: None)
        return self.app(environ, start_response)


def test_a_replaced_grid_waits_for_its_copies(azure):
    target = f"{azure.bucket}/s.zarr"
    reach = {"storage_options": azure.options}
    ld.Grid(noise(9), chunks=2).to_zarr(target, **reach)
    copies = SlowCopies(azure.app)
    azure.app = copies
    new = ld.Grid(noise(7, seed=1), chunks=2)
    saved = new.to_zarr(target, overwrite=True, **reach)
    assert copies.begun > 3 and not copies.pending
    assert same_bytes(draw(saved, 99), draw(new, 99))
