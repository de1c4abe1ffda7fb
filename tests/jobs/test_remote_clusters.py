"""`dask scheduler` and `dask worker`, started by themselves."""

import datetime as dt
import ipaddress
import signal
import socket
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import lintdask as ld

from ..helpers import draw, noise, same_bytes, store
from ..processes import LINTDASK, Processes, blocks_in, run, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def source(tmp_path):
    return store(tmp_path / "g.zarr", noise(30, 30), (10, 10))


def test_one_worker_joins_and_another_leaves_during_a_run(source, tmp_path):
    target = tmp_path / "out.zarr"
    with Processes(tmp_path) as processes:
        _, address = processes.scheduler()
        leaving = processes.worker(address)
        flags = ["-n", "4e5", "--seed", 1, "--block-rows", 500]
        client = processes.start(
            *LINTDASK, "sample", source, target, *flags, DASK_SCHEDULER_ADDRESS=address
        )
        wait_for(lambda: blocks_in(target) > 5, "the first blocks")
        leaving.send_signal(signal.SIGSTOP)  # Or it would finish while the other starts.
        processes.worker(address)
        leaving.send_signal(signal.SIGCONT)
        leaving.terminate()
        assert blocks_in(target) < 800
        assert client.wait(120) == 0, client.said()
    assert same_bytes(ld.read_samples(target), draw(ld.open_grid(source), 4e5))


def certificate(folder):
    """Write one self-signed certificate with its key, for the authority and for every party."""
    key, now = ec.generate_private_key(ec.SECP256R1()), dt.datetime.now(dt.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "lintdask test")])
    signed = (
        x509.CertificateBuilder(
            name, name, key.public_key(), 1, now - dt.timedelta(1), now + dt.timedelta(1)
        )
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "tls.pem").write_bytes(signed.public_bytes(pem) + private)
    return str(folder / "tls.pem")


def test_mutual_tls(source, tmp_path):
    pem, prefix = certificate(tmp_path), "DASK_DISTRIBUTED__COMM__"
    trusting = {f"{prefix}TLS__CA_FILE": pem, f"{prefix}REQUIRE_ENCRYPTION": "True"}
    env = trusting | {
        f"{prefix}TLS__{role}__CERT": pem for role in ("SCHEDULER", "WORKER", "CLIENT")
    }
    with Processes(tmp_path) as processes:
        _, address = processes.scheduler("tls", **env)
        processes.worker(address, **env)
        command = [*LINTDASK, "sample", source, tmp_path / "out.zarr", "-n", 1000, "--seed", 1]
        for stranger in (trusting, {}):
            said = run(*command, "--scheduler", address, "--wait", 2, status=1, **stranger).stderr
            assert "cannot reach the scheduler" in said and "Traceback" not in said
        # Dask's client gives up by itself, so this shows that the scheduler would refuse too.
        context = ssl.create_default_context(cafile=pem)
        with (
            socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), 10) as plain,
            pytest.raises((ssl.SSLError, ConnectionError)),
        ):
            context.wrap_socket(
                plain, server_hostname="127.0.0.1", suppress_ragged_eofs=False
            ).recv(1)
        assert not (tmp_path / "out.zarr").exists()
        run(*command, "--scheduler", address, **env)
    assert same_bytes(ld.read_samples(tmp_path / "out.zarr"), draw(ld.open_grid(source), 1000))
