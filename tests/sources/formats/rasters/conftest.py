import http.server
import os
import re
import threading
import uuid
from pathlib import Path
from urllib.parse import unquote

import pytest

import lintdask as ld

from ....s3_server import KEY, SECRET, serving


@pytest.fixture(autouse=True)
def no_outside_credentials(monkeypatch):
    """Neither GDAL nor botocore may look for keys or servers beyond this machine."""
    settings = {
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
        "CPL_AWS_AUTODETECT_EC2": "NO",
        "AWS_S3_ENDPOINT": "127.0.0.1:9",
        "AWS_VIRTUAL_HOSTING": "FALSE",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)


class Disk:
    """Where a test's folder is read from. After a change to the folder, call `publish`."""

    options = None

    def __init__(self, folder):
        self.folder = folder
        self.url = str(folder)

    def publish(self):
        pass

    def grid(self, name, **options):
        self.publish()
        url = f"{self.url}/{name}"
        return ld.open_grid(url, quantity="mass", storage_options=self.options, **options)


class Handler(http.server.BaseHTTPRequestHandler):
    """It serves ranges, and tells versions apart by an ETag."""

    def do_HEAD(self):
        web = self.server.web
        name = unquote(self.path)
        web.requests.append((self.command, name))
        web.headers.append(self.headers)
        path = web.folder / name.lstrip("/")
        if status := web.fails(self.command, name) or (not path.is_file() and 404):
            return self.send_error(status)
        data = path.read_bytes()
        if span := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            if int(span[1]) >= len(data):
                return self.send_error(416)
            part = data[int(span[1]) : int(span[2]) + 1]
            self.send_response(206)
            last = int(span[1]) + len(part) - 1
            self.send_header("Content-Range", f"bytes {span[1]}-{last}/{len(data)}")
            data = part
        else:
            self.send_response(200)
        self.send_header("Content-Length", len(data))
        self.send_header("ETag", f'"{os.stat(path).st_ctime_ns}"')
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(data)

    do_GET = do_HEAD

    def log_message(self, *_):
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64


class Web(Disk):
    def __init__(self, folder, port):
        self.folder = folder
        self.url = f"http://127.0.0.1:{port}"
        self.requests = []
        self.headers = []
        self.fails = lambda method, name: None

    def refuse(self, ending, status):
        self.fails = lambda _, name: name.endswith(ending) and status


class Bucket(Disk):
    def __init__(self, folder, app):
        self.folder = folder
        self.url = f"{app.bucket}/{uuid.uuid4().hex}"
        self.options = app.options | {"config_kwargs": {"retries": {"total_max_attempts": 1}}}
        self._app = app
        self._published = {}

    def publish(self):
        files = filter(Path.is_file, self.folder.rglob("*"))
        now = {f"{self.url}/{path.relative_to(self.folder)}": path.read_bytes() for path in files}
        for url in self._published.keys() - now.keys():
            self._app.fs.rm_file(url)
        for url, data in now.items() - self._published.items():
            self._app.fs.pipe_file(url, data)
        self._published = now

    def refuse(self, ending, status):
        self._app.fails = lambda _, name: name.endswith(ending) and status


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "site").mkdir()
    return tmp_path / "site"


@pytest.fixture
def disk(folder):
    return Disk(folder)


@pytest.fixture
def web(folder):
    with Server(("127.0.0.1", 0), Handler) as server:
        server.web = Web(folder, server.server_port)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.web
        server.shutdown()


@pytest.fixture(scope="package")
def s3_app():
    with serving() as app:
        yield app


@pytest.fixture
def bucket(folder, s3_app):
    yield Bucket(folder, s3_app)
    s3_app.fails = lambda *_: None


@pytest.fixture(params=["disk", "web"])
def site(request):
    return request.getfixturevalue(request.param)
