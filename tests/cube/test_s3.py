"""Cubes on a local S3 server."""

import json
import os
import subprocess
import sys
import urllib.request

import numpy as np
import pytest

import dstress
from dstress.cube.location import Location
from tests.clusters import Cluster
from tests.studies import write_study

KEY, SECRET = "synthetic-key-id", "synthetic-secret-value"
URL = "s3://cubes/runs/cube.zarr"


@pytest.fixture(scope="module")
def server():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(urllib.request.Request(f"{endpoint}/cubes", method="PUT")).close()
    yield endpoint
    server.stop()


@pytest.fixture
def s3(server, monkeypatch):
    """Point this process and its children at the server, and at nothing else."""
    import s3fs

    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": server,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    return s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)


@pytest.mark.slow
def test_a_cube_on_s3_through_its_whole_life(s3, cli, simulate, tmp_path):
    study = write_study(tmp_path, draws=40_000)
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.worker()
        via = ["--scheduler", cluster.address]
        outcomes = [cli("run", study, "--out", URL, *via), cli("run", study, "--out", URL, *via)]
        s3.rm_file(f"{URL}/loss/c/0/0/1/1")
        outcomes += [cli("query", URL), cli("verify", URL, "--repair", *via)]
        write_study(tmp_path, draws=70_000)
        outcomes += [
            cli("run", study, "--out", URL, flag, *via) for flag in ("--extend", "--overwrite")
        ]
        outcomes += [cli("query", URL, "--format", "json", *via), cli("info", URL)]
        texts = [cluster.log, *(outcome.out + outcome.err for outcome in outcomes)]
    assert [outcome.status for outcome in outcomes] == [0, 2, 2, 0, 0, 0, 0, 0], texts
    assert "loss/c/0/0/1/1 is missing" in outcomes[2].err

    local = simulate(study)
    np.testing.assert_array_equal(dstress.open_cube(URL)["loss"], local["loss"])
    assert (
        json.loads(outcomes[-2].out)[-1]["es"] == dstress.risk_measures(local)["es"].values.flat[-1]
    )
    stored = s3.cat(s3.find("cubes"))
    assert not any("run." in key.rpartition("/")[2] for key in stored)
    texts += [data.decode("latin-1") for data in stored.values()]
    assert not any(KEY in text or SECRET in text for text in texts)


@pytest.fixture
def terse(monkeypatch):
    """Have the server answer as MinIO and Ceph do, which do not name the condition that failed."""
    from moto.s3.exceptions import PreconditionFailed

    original = PreconditionFailed.__init__
    monkeypatch.setattr(PreconditionFailed, "__init__", lambda error, *_, **__: original(error, ""))


@pytest.mark.slow
def test_a_killed_run_resumes_where_a_failed_condition_is_not_named(
    s3, terse, tmp_path, monkeypatch
):
    monkeypatch.setattr("dstress.cube.lock._SILENCE_SECONDS", 0)
    url, study = "s3://cubes/terse.zarr", write_study(tmp_path, draws=100)
    whole = dstress.run(study, url, progress=False).compute()
    s3.rm_file(f"{url}/loss/c/0/0/1/0")
    s3.pipe_file(f"{url}/run.lock", b'{"host": "elsewhere", "pid": 1, "token": "dead"}')
    with pytest.raises(OSError, match=r"(?i)pre-?condition") as caught:
        s3.pipe_file(f"{url}/run.lock", b"", mode="create")
    assert type(caught.value) is OSError
    assert dstress.run(study, url, resume=True, progress=False).equals(whole)
    assert not s3.glob(f"{url}/run.*")
    s3.rm(url, recursive=True)


@pytest.mark.slow
def test_of_two_that_create_a_file_there_at_once_the_second_is_told(s3, terse, monkeypatch):
    location, read = Location.of("s3://cubes/race"), Location.read

    def overtaken(self, key):
        found = read(self, key)
        s3.pipe_file(f"{self}/{key}", b"first")
        return found

    monkeypatch.setattr(Location, "read", overtaken)
    assert not location.create("lock", b"second")
    assert s3.cat_file(f"{location}/lock") == b"first"
    location.remove(["lock"])


def test_credentials_in_a_url_are_refused_and_not_repeated(s3, cli, tmp_path):
    status, _, message = cli("run", write_study(tmp_path), "--out", f"s3://{KEY}:{SECRET}@cubes/x")
    assert (status, "must not hold credentials" in message) == (2, True)
    assert SECRET not in message


@pytest.mark.slow
def test_an_absent_bucket_or_absent_credentials_are_clear_errors(s3, cli, tmp_path, monkeypatch):
    status, _, message = cli("run", write_study(tmp_path), "--out", "s3://absent/cube.zarr")
    assert (status, "bucket does not exist" in message) == (2, True)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    command = [sys.executable, "-m", "dstress", "info", URL]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Unable to locate credentials" in done.stderr) == (2, True)
    assert "Traceback" not in done.stderr
