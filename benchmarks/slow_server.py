"""`python -m benchmarks.slow_server FOLDER SECONDS`: a web server on loopback that answers late."""

import http.server
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any


class _Handler(http.server.SimpleHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def send_head(self) -> Any:
        time.sleep(float(sys.argv[2]))
        return super().send_head()

    def copyfile(self, source: Any, outputfile: Any) -> None:
        self.connection.sendfile(source)

    def log_message(self, *_: object) -> None:
        pass


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 256


@contextmanager
def serving(folder: Path, delay: float) -> Iterator[str]:
    """Serve a folder from another process, and yield its URL."""
    command = [sys.executable, __file__, str(folder), str(delay)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.kill()


if __name__ == "__main__":
    with _Server(("127.0.0.1", 0), partial(_Handler, directory=sys.argv[1])) as listening:
        print(listening.server_port, flush=True)
        listening.serve_forever()
