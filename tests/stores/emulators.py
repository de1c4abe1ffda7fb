"""Emulators of Azure's Blob Storage and of Google Cloud Storage, on loopback."""

import base64
import http.client
import json
import re
import sys
import threading
import uuid
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import fsspec
import pytest

from ..object_server import Server, listening
from ..processes import free_port, wait_for

ACCOUNT = "dummyaccount"
ACCOUNT_KEY = base64.b64encode(b"dummy-account-key-0123").decode()
TOKEN = "dummy-token-4567"
#: Where `make test-stores` installs it.
AZURITE = Path(sys.prefix) / "azurite/node_modules/.bin/azurite-blob"
#: These describe one connection, or are added again by the server in front.
OWN_HEADERS = {"connection", "keep-alive", "transfer-encoding", "server", "date"}


def _started(process, port):
    def answers():
        assert process.poll() is None, process.said()
        connection = http.client.HTTPConnection("127.0.0.1", port)
        try:
            connection.request("GET", "/")
            return connection.getresponse().status
        except ConnectionError:
            return None
        finally:
            connection.close()

    wait_for(answers, "the emulator", pause=0.1)
    return port


def start_azurite(processes):
    """Start Azure's emulator, and return its port."""
    if not AZURITE.exists():
        pytest.fail(f"There is no {AZURITE}. Run `make test-stores`.", pytrace=False)
    port = free_port()
    options = ["--disableTelemetry", "--inMemoryPersistence", "--silent"]
    options += ["--skipApiVersionCheck"]  # Azure's library may be newer than the emulator.
    address = ["--blobHost", "127.0.0.1", "--blobPort", port]
    accounts = f"{ACCOUNT}:{ACCOUNT_KEY}"
    return _started(processes.start(AZURITE, *options, *address, AZURITE_ACCOUNTS=accounts), port)


def start_gcs(processes):
    """Start Google's emulator, and return its port."""
    port = free_port()
    command = [sys.executable, "-m", "gcp_storage_emulator", "start", "--in-memory", "--quiet"]
    return _started(processes.start(*command, "--host=127.0.0.1", f"--port={port}"), port)


class Forwarder:
    """Passes each request on to an emulator, with the headers that Azure's signatures cover."""

    def __init__(self, port):
        self.port = port
        # Google's emulator serves one request at a time, and drops the connections that queue up.
        self.turn = threading.Lock()

    def __call__(self, environ, start_response):
        headers = environ["headers"]
        body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        if "uploadType=multipart" in environ["QUERY_STRING"]:
            # gcsfs ends an upload with a bare line feed. Google's emulator would take a carriage
            # return before that for a part of the line's end, and drop it from the object.
            upload, _, last_line = body.rpartition(b"\n")
            body = upload + b"\r\n" + last_line
            headers = headers | {"Content-Length": str(len(body))}
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        with self.turn:
            connection.request(environ["REQUEST_METHOD"], environ["RAW_URI"], body or None, headers)
            answer = connection.getresponse()
            content = answer.read()
            connection.close()
        kept = [pair for pair in answer.getheaders() if pair[0].lower() not in OWN_HEADERS]
        start_response(f"{answer.status} {answer.reason}", kept)
        return [content]


class Azure(Server):
    secrets = (ACCOUNT_KEY, quote(ACCOUNT_KEY, safe=""))

    def understood(self, environ, body):
        return environ["REQUEST_METHOD"], environ["PATH_INFO"].removeprefix(f"/{ACCOUNT}")

    def failure(self, status):
        code = {403: "AuthorizationFailure", 500: "InternalError", 503: "ServerBusy"}[status]
        text = f"<Error><Code>{code}</Code><Message>for {self.secrets[0]}</Message></Error>"
        return [("Content-Type", "application/xml"), ("x-ms-error-code", code)], text


class Google(Server):
    secrets = (TOKEN,)
    writes_conditionally = False  # The real service does, but the emulator ignores the condition.

    def understood(self, environ, body):
        path = environ["PATH_INFO"]
        # Of a copy, the last bucket and key are those of its target.
        place = re.fullmatch(r".*/b/(\w+)(?:/o/?(.*))?", path, re.DOTALL)
        if place is None:
            return environ["REQUEST_METHOD"], path
        bucket, key = place.groups("")
        method = environ["REQUEST_METHOD"]
        if path.startswith("/upload/") and (name := re.search(rb'"name": *"(.*?)"', body)):
            key = name[1].decode()
        if method == "POST":
            method = "PUT"
        if method == "GET" and key and not path.startswith("/download/"):
            method = "HEAD"
        return method, f"/{bucket}/{key}".rstrip("/")

    def failure(self, status):
        text = json.dumps({"error": {"code": status, "message": f"for {TOKEN}"}})
        return [("Content-Type", "application/json")], text


def _with_a_bucket(server, scheme, options):
    server.options = options
    server.fs = fsspec.filesystem(scheme, **options, use_listings_cache=False)
    server.bucket = f"{scheme}://b{uuid.uuid4().hex}"
    server.fs.mkdir(server.bucket)
    return server


@contextmanager
def serving_azure(port):
    """Yield a server that has one empty container."""
    server = Azure(Forwarder(port))
    with listening(server) as address:
        server.endpoint = f"{address}/{ACCOUNT}"
        text = f"AccountName={ACCOUNT};AccountKey={ACCOUNT_KEY};BlobEndpoint={server.endpoint}"
        yield _with_a_bucket(server, "az", {"connection_string": text})


@contextmanager
def serving_gcs(port):
    """Yield a server that has one empty bucket."""
    server = Google(Forwarder(port))
    with listening(server) as address:
        options = {"token": TOKEN, "project": "dummy-project", "endpoint_url": address}
        yield _with_a_bucket(server, "gs", options)
