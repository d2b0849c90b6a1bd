"""A local cluster serves none but its own client, whatever dask's configuration says."""

import os
import socket
import ssl
import stat
import sys
import tempfile
from contextlib import nullcontext, suppress
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Security

import dstress
from dstress.cca import joint_risk
from dstress.simulation.cluster import local_client
from dstress.simulation.cluster.local import in_process_client
from tests.studies import write_study

REQUIRED = {"distributed.comm.require-encryption": True}
# A local cluster reads none of these.
FILES = {f"distributed.comm.tls.{key}": "absent.pem" for key in ("ca-file", "client.cert")}


@pytest.fixture
def unreachable():
    with socket.socket() as ours:  # bound, so that nothing else listens there
        ours.bind(("127.0.0.1", 0))
        yield {"scheduler-address": f"tls://127.0.0.1:{ours.getsockname()[1]}"}


def listeners():
    """The addresses on which this process and its descendants listen."""
    found = set()
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            sockets = process.net_connections("inet")
            found |= {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}
    return found


def greeting(address, context):
    """What a server sends to a client with these TLS settings, or to one of plain HTTP."""
    with socket.create_connection(address, timeout=60) as plain:
        try:
            if context is None:
                plain.sendall(b"GET /health HTTP/1.0\r\n\r\n")
                return plain.recv(64).partition(b"\x15\x03")[0]  # an alert of TLS is a refusal
            with context.wrap_socket(plain) as secured:
                return secured.recv(64)
        except (ssl.SSLError, ConnectionError):
            return b""


def trusting(security=None):
    """A client that accepts any server, with the certificate of `security` or none."""
    context = ssl.create_default_context()
    if security:
        context = security.get_connection_args("client")["ssl_context"]
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


@pytest.mark.parametrize(
    ("start", "settings", "ports"),
    [
        (in_process_client, {}, 2),
        (in_process_client, REQUIRED | FILES, 2),
        pytest.param(local_client, {}, 3, marks=pytest.mark.slow),  # with a nanny
    ],
)
def test_each_port_requires_the_clusters_own_certificate(start, settings, ports):
    before, strangers = listeners(), [None, trusting(), trusting(Security.temporary())]
    with dask.config.set(settings), start(1) as client:
        opened = listeners() - before
        assert [address.ip for address in opened] == ["127.0.0.1"] * ports
        for address in opened:
            assert [greeting(address, each) for each in strangers] == [b""] * 3
            assert greeting(address, trusting(client.security))
        assert client.submit(abs, -1).result() == 1
    assert not listeners() & opened


def test_its_keys_and_scratch_files_are_private_and_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folders, load = [], ssl.SSLContext.load_cert_chain

    def watched(context, certificate, key):
        folders.append(stat.S_IMODE(Path(key).parent.stat().st_mode))
        load(context, certificate, key)

    monkeypatch.setattr(ssl.SSLContext, "load_cert_chain", watched)
    imported_from = list(sys.path)
    with in_process_client(1):
        (scratch,) = tmp_path.iterdir()
        folders.append(stat.S_IMODE(scratch.stat().st_mode))
        assert all(Path(each).is_relative_to(scratch) for each in {*sys.path} - {*imported_from})
    assert len(folders) > 1
    assert set(folders) == {0o700}
    assert (os.listdir(tmp_path), sys.path) == ([], imported_from)


@pytest.mark.slow
def test_commands_work(cli, tmp_path, unreachable):
    out = tmp_path / "cube.zarr"
    query = "query", out, "--level", "0.9"
    with dask.config.set(REQUIRED | FILES | unreachable):
        assert cli("run", write_study(tmp_path), "--out", out, "--workers", 1).status == 0
        on_workers = cli(*query, "--workers", 1)
    assert on_workers == cli(*query)
    assert dstress.verify_cube(out).empty


def test_cca_with_workers_leaves_the_configured_scheduler_alone(
    client, market, unreachable, monkeypatch
):
    monkeypatch.setattr("dstress.simulation.cluster.local_client", lambda _: nullcontext(client))
    options = {"window": 60, "draws": 2000}
    with dask.config.set(unreachable):
        result = joint_risk(market, workers=1, **options)
    assert result.equals(joint_risk(market, **options))


def test_settings_that_cannot_work_are_a_clear_error(cli, small_cube):
    with dask.config.set(REQUIRED | {"distributed.comm.tls.ciphers": "none such"}):
        status, _, message = cli("verify", small_cube, "--workers", 1)
    assert (status, "Cannot start 1 worker(s)" in message) == (1, True)
    assert "Traceback" not in message
