import http.server
import threading
import uuid
from functools import partial

import fsspec
import pytest


class Handler(http.server.SimpleHTTPRequestHandler):
    """It serves no ranges, and wants a token for the files in `private`."""

    def send_head(self):
        has_token = self.headers.get("X-Token") == "sesame" or self.path.endswith("?token=sesame")
        if "/private/" in self.path and not has_token:
            return self.send_error(403)
        return super().send_head()

    def log_message(self, *_):
        pass


@pytest.fixture
def served(tmp_path):
    """The URL of `tmp_path`."""
    handler = partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(params=["local", "memory", "http"])
def publish(request, tmp_path):
    """A function that gives the path or URL of a file in `tmp_path`, once all are written."""
    memory = fsspec.filesystem("memory")
    root = f"/{uuid.uuid4().hex}"

    def address(name):
        if request.param == "local":
            return str(tmp_path / name)
        if request.param == "http":
            return f"{request.getfixturevalue('served')}/{name}"
        for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
            memory.pipe_file(f"{root}/{path.relative_to(tmp_path)}", path.read_bytes())
        return f"memory://{root}/{name}"

    yield address
    if memory.exists(root):
        memory.rm(root, recursive=True)
