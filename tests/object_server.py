"""An object store on loopback that notes each request, and can be told to fail."""

import io
import logging
import threading
from contextlib import contextmanager
from urllib.parse import unquote

from werkzeug.serving import WSGIRequestHandler, make_server


class Server:
    """It stands in front of `app`. Each cloud has a subclass, which sets the attributes below."""

    #: The storage options, and the texts in them that must show nowhere.
    options: dict
    secrets: tuple
    #: An empty bucket's URL, and the file system to reach it with.
    bucket: str
    fs: object
    #: Whether it refuses to create an object that exists, if asked to.
    writes_conditionally = True

    def __init__(self, app):
        self.app = app
        #: Each request as `understood`, and its query.
        self.requests = []
        self.queries = []
        #: Given a request, it returns the status to fail with, if any.
        self.fails = lambda method, path: None
        self.failures = 0

    def understood(self, environ, body):
        """Return a request as S3 would have it: the method, and /bucket/key."""
        return environ["REQUEST_METHOD"], environ["PATH_INFO"]

    def failure(self, status):
        """Return the headers and the text of an error, which quotes a secret."""
        raise NotImplementedError

    def __call__(self, environ, start_response):
        body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        if body:
            environ["wsgi.input"] = io.BytesIO(body)
        request = self.understood(environ, body)
        self.requests.append(request)
        self.latest = environ
        self.queries.append(unquote(environ["QUERY_STRING"]))
        if status := self.fails(*request):
            self.failures += 1
            headers, text = self.failure(status)
            start_response(f"{status} Failed", headers)
            return [text.encode()]
        return self.app(environ, start_response)

    def shows_a_secret(self, text):
        return any(secret in str(text) for secret in self.secrets)

    def files(self, url):
        """Return the bytes of each object below a folder at the top of the bucket."""
        return {name.split("/", 2)[2]: self.fs.cat_file(name) for name in self.fs.find(url)}


class _Handler(WSGIRequestHandler):
    def make_environ(self):
        # Werkzeug drops a header with an underscore in its name, and adlfs sends one.
        return super().make_environ() | {"headers": dict(self.headers)}


@contextmanager
def listening(app):
    """Serve an application, and yield its address."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, app, threaded=True, request_handler=_Handler)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
