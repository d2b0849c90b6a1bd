"""deploy/slurm.py, with stand-ins for sbatch and scancel that run its jobs on this machine."""

import os
import signal
import socket
import sys
import time

import dask
import psutil
import pytest
from distributed import Client

import dstress
from tests.deploy import support
from tests.deploy.support import DEPLOY, broken, call, module, tool, until

LOOPBACK = next(
    name
    for name, addresses in psutil.net_if_addrs().items()
    if any(a.family == socket.AF_INET and a.address == "127.0.0.1" for a in addresses)
)


class Queue:
    """A job's id is its process id. Its script and output are kept in the folder."""

    def __init__(self, folder):
        self.folder = folder
        self.command(
            "sbatch",
            'script=$(cat "$1"); bash -c "$script" >>log 2>&1 </dev/null &\n'
            'echo "$script" >script; echo $! >>submitted; echo "Submitted batch job $!"',
        )
        self.command("scancel", 'echo "$1" >>cancelled')

    def command(self, name, body):
        (self.folder / name).write_text(f'#!/bin/sh\ncd "{self.folder}"\n{body}\n')
        (self.folder / name).chmod(0o755)

    def jobs(self, state):
        file = self.folder / state
        return [int(job) for job in file.read_text().split()] if file.exists() else []

    def end(self, job):
        """Kill a job's processes, unless its id has since gone to another process."""
        for process in support.family(job)[:1]:
            if process.status() != psutil.STATUS_ZOMBIE and process.cwd() == str(self.folder):
                support.kill(job)


@pytest.fixture
def slurm():
    module("dask_jobqueue")
    return module("deploy.slurm")


@pytest.fixture
def queue(tmp_path, monkeypatch):
    (tmp_path / "queue").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # a killed job leaves its scratch folder
    queue = Queue(tmp_path / "queue")
    monkeypatch.setenv("PATH", f"{queue.folder}{os.pathsep}{support.PATH}")
    yield queue
    for job in queue.jobs("submitted"):
        queue.end(job)


@pytest.fixture
def arguments(study_file, certs, tmp_path, queue):
    """A command line for one job of one worker. Later options override these."""
    words = [study_file, "--out", tmp_path / "cube.zarr", "--certs", certs, "--jobs", 1]
    words += ["--cores", 1, "--interface", LOOPBACK, "--logs", tmp_path / "logs"]
    return [str(word) for word in words]


def launched(arguments, folder):
    command = [sys.executable, DEPLOY / "slurm.py", *arguments]
    return support.started(command, folder, PATH=os.environ["PATH"])


def test_the_job_script_asks_for_what_was_given_and_passes_shellcheck(slurm, arguments, queue):
    queue.command("sbatch", 'cp "$1" script; echo "Submitted batch job 7"')
    more = "--cores 8 --memory 2GiB --minutes 90 --queue long --account risk"
    with slurm.slurm_cluster(slurm.parse(arguments + more.split())):
        script = (queue.folder / "script").read_text()
    assert queue.jobs("cancelled") == [7]
    for directive in ("--cpus-per-task=8", "--mem=16G", "-t 01:30:00", "-p long", "-A risk"):
        assert f"#SBATCH {directive}\n" in script
    for words in ("tls://127.0.0.1:", "--nthreads 1 ", "--nworkers 8 ", "--memory-limit 2.00GiB"):
        assert words in script
    assert "--lifetime=4968s --lifetime-stagger=108s" in script  # of 5,400 s

    sound = call(tool("shellcheck"), queue.folder / "script")
    assert sound.returncode == 0, sound.stdout
    (queue.folder / "script").write_text(broken(script, "--name ", '--name "'))
    rejected = call(tool("shellcheck"), queue.folder / "script")
    assert rejected.returncode == 1
    assert "double quoted string" in rejected.stdout


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--certs", "absent"], "lacks ca.pem"),
        (["--certs", "my certs"], "must not contain spaces"),
        (["--interface", "absent0"], "there is no interface absent0"),
        (["--jobs", "0"], "--jobs"),
        (["--memory", "4"], "such as 4GiB"),
        (["--resume", "--overwrite"], "not allowed with"),
    ],
)
def test_bad_options_are_refused(slurm, arguments, more, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        slurm.parse(arguments + more)
    assert message in capsys.readouterr().err


def test_a_machine_without_slurm_is_refused(slurm, arguments, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match="2"):
        slurm.parse(arguments)
    assert "sbatch is not on PATH" in capsys.readouterr().err


def test_a_refused_job_is_an_error_not_a_wait(slurm, arguments, queue):
    queue.command("sbatch", "echo 'invalid partition specified' >&2; exit 1")
    with (
        pytest.raises(dstress.ClusterError, match="refused a job: invalid partition specified"),
        slurm.slurm_cluster(slurm.parse(arguments)),
    ):
        pass


@pytest.mark.slow
def test_a_job_that_ends_is_replaced(slurm, arguments, queue):
    def scratch_mode():
        return os.stat(dask.config.get("temporary-directory")).st_mode & 0o777

    options = slurm.parse([*arguments, "--cores", "2"])
    with slurm.slurm_cluster(options) as cluster, Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        assert list(client.nthreads().values()) == [1, 1]
        for scratch in (client.run(scratch_mode), {"": client.run_on_scheduler(scratch_mode)}):
            assert set(scratch.values()) == {0o700}
        (first,) = queue.jobs("submitted")
        queue.command("sbatch", 'touch replaced; echo "Submitted batch job 7"')
        time.sleep(2)  # the script looks once a second, and must have seen the job run
        queue.end(first)
        until((queue.folder / "replaced").exists, 20)
        assert queue.jobs("cancelled") == [first]
    assert queue.jobs("cancelled") == [first, 7]


@pytest.mark.slow
def test_a_study_runs_on_loopback_and_its_job_is_cancelled(
    slurm, arguments, queue, local_cube, tmp_path
):
    seen = set()
    with launched(arguments, tmp_path / "login") as process:

        def finished():
            seen.update(support.listeners(process.pid, *queue.jobs("submitted")))
            return process.poll() is not None

        until(finished, 120)
    assert process.returncode == 0
    assert len(seen) >= 5  # TLS and HTTP of the scheduler and the worker, and the nanny
    assert support.beyond_loopback(seen) == []
    assert dstress.open_cube(tmp_path / "cube.zarr").equals(local_cube)
    assert len(queue.jobs("submitted")) == 1
    assert queue.jobs("cancelled") == queue.jobs("submitted")


@pytest.mark.slow
def test_stopping_the_script_cancels_jobs_that_still_wait(slurm, arguments, queue, tmp_path):
    queue.command("sbatch", 'echo "Submitted batch job 7"')
    log = tmp_path / "login" / "log"
    with launched(arguments, log.parent) as process:
        until(lambda: "Waiting for one" in log.read_text())
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 130
    assert queue.jobs("cancelled") == [7]
    assert "--resume" in log.read_text()
