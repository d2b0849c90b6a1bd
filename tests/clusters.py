"""Real dask clusters and `dstress` commands, on loopback."""

import fcntl
import gc
import json
import logging
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import dask
from distributed import Client, LocalCluster
from numba.core import event

from dstress._workers import FIXED_CLUSTER

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
# By default every part of an idle cluster wakes fifty times a second to measure itself.
QUIET = {"distributed.admin.tick.interval": "1s", "distributed.admin.system-monitor.interval": "5s"}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)


class _CompileInTurn(event.Listener):
    """Holds a file's lock with numba's, so one worker compiles a kernel and the others load it."""

    def __init__(self, lock):
        self.descriptor, self.depth = os.open(lock, os.O_CREAT | os.O_RDWR), 0

    def on_start(self, _):
        self.depth += 1
        fcntl.flock(self.descriptor, fcntl.LOCK_EX)

    def on_end(self, _):
        self.depth -= 1
        if not self.depth:
            fcntl.flock(self.descriptor, fcntl.LOCK_UN)


def _prepare_worker(lock):
    event.register("numba:compiler_lock", _CompileInTurn(lock))
    gc.freeze()


@contextmanager
def shared_client(folder):
    """Two worker processes, made cheap to keep for a whole session, that `--scheduler` reaches."""
    with ExitStack() as stack:
        with dask.config.set(QUIET | {"distributed.worker.profile.enabled": False}):
            cluster = stack.enter_context(_loopback_cluster(2, processes=True, name=FIXED_CLUSTER))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        client.run(_prepare_worker, folder / "compiler.lock")
        yield client


def threaded_cluster(workers):
    """A cluster whose workers are threads of this process, so that they start at once."""
    return _loopback_cluster(workers, processes=False)


def _loopback_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit="1TB",  # dask lowers it to the machine's
        silence_logs=logging.CRITICAL,
        **options,
    )


class Cluster:
    """A scheduler, and whatever workers and commands are started beside it."""

    def __init__(self, folder):
        self.folder, self.file, self._started = folder, folder / "scheduler.json", []

    def __enter__(self):
        self.folder.mkdir(exist_ok=True)
        self.scheduler = self._dask("scheduler", "--port", "0")
        try:
            wait_until(lambda: self.file.exists() and self.file.read_text().strip().endswith("}"))
        except BaseException:
            self.__exit__()
            raise
        self.address = json.loads(self.file.read_text())["address"]
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.communicate()

    def _start(self, *arguments, env=None, **options):
        command = [sys.executable, "-m", *map(str, arguments)]
        self._started.append(subprocess.Popen(command, env=os.environ | (env or {}), **options))
        return self._started[-1]

    def _dask(self, role, *arguments, **options):
        arguments = [role, *arguments, "--scheduler-file", self.file, *LOOPBACK]
        with (self.folder / "cluster.log").open("a") as log:
            return self._start(
                "dask", *arguments, cwd=self.folder, stdout=log, stderr=log, **options
            )

    def worker(self, *arguments, **options):
        """Start a worker, in a folder without the study's files."""
        return self._dask("worker", "--nthreads", "1", "--no-nanny", *arguments, **options)

    def command(self, *arguments, **options):
        """Start a dstress command, with its standard error to be read."""
        return self._start("dstress", *arguments, stderr=subprocess.PIPE, text=True, **options)

    @property
    def log(self):
        return (self.folder / "cluster.log").read_text()
