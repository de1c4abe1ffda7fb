"""An S3 server on loopback that can be told to fail."""

import logging
import threading
import uuid
from contextlib import contextmanager
from urllib.parse import unquote

import s3fs
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

KEY, SECRET = "dummy-key-0123", "dummy-secret-4567"


class Server:
    def __init__(self):
        self.app = DomainDispatcherApplication(create_backend_app)
        self.queries = []
        self.requests, self.failures, self.fails = [], 0, lambda method, path: None

    def __call__(self, environ, start_response):
        request = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        self.requests.append(request)
        self.latest = environ
        self.queries.append(unquote(environ["QUERY_STRING"]))
        if status := self.fails(*request):
            self.failures += 1
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            code = {
                500: "InternalError",
                503: "SlowDown",
                403: "AccessDenied",
                501: "NotImplemented",
            }[status]
            start_response(f"{status} {code}", [("Content-Type", "application/xml")])
            return [f"<Error><Code>{code}</Code><Message>for {KEY}</Message></Error>".encode()]
        return self.app(environ, start_response)

    def files(self, url):
        found = self.fs.cat(self.fs.find(url))
        return {name.split("/", 2)[2]: data for name, data in found.items()}


@contextmanager
def serving():
    """Yield a server that has one empty bucket."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    app = Server()
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.server_port}"
    app.options = {"key": KEY, "secret": SECRET, "endpoint_url": endpoint}
    app.fs = s3fs.S3FileSystem(**app.options, use_listings_cache=False)
    app.bucket = f"s3://b{uuid.uuid4().hex}"
    app.fs.mkdir(app.bucket)
    try:
        yield app
    finally:
        server.shutdown()
