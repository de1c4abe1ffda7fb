"""An S3 server on loopback that can be told to fail."""

import uuid
from contextlib import contextmanager

import s3fs
from moto.server import DomainDispatcherApplication, create_backend_app

from .object_server import Server, listening

KEY, SECRET = "dummy-key-0123", "dummy-secret-4567"
CODES = {500: "InternalError", 503: "SlowDown", 403: "AccessDenied", 501: "NotImplemented"}


class S3(Server):
    secrets = (KEY, SECRET)

    def failure(self, status):
        text = f"<Error><Code>{CODES[status]}</Code><Message>for {KEY}</Message></Error>"
        return [("Content-Type", "application/xml")], text


@contextmanager
def serving():
    """Yield a server that has one empty bucket."""
    app = S3(DomainDispatcherApplication(create_backend_app))
    with listening(app) as endpoint:
        app.options = {"key": KEY, "secret": SECRET, "endpoint_url": endpoint}
        app.fs = s3fs.S3FileSystem(**app.options, use_listings_cache=False)
        app.bucket = f"s3://b{uuid.uuid4().hex}"
        app.fs.mkdir(app.bucket)
        yield app
