"""Start a cluster on this machine, which no other user of the machine can reach.

Whoever reaches a dask cluster can run code as its owner, and loopback is open to all local users.
So each port requires a certificate that is made for this one cluster. Its key stays in memory, but
for the moment in which dask loads it from a private folder.
"""

import logging
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, Nanny, Security, SpecCluster

from dstress._workers import FIXED_CLUSTER
from dstress._workers.servers import SchedulerWithoutHttp, WorkerWithoutHttp
from dstress.errors import ClusterError
from dstress.simulation.cluster.memory import machine_memory

_LOOPBACK = "127.0.0.1"


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new processes from running the user's script again, as they would to import it.

    Workers need only dstress, so a script can call `run` without a `__main__` guard.
    """
    main = vars(sys.modules["__main__"])
    saved: dict[str, object] = {
        name: main[name] for name in ("__file__", "__spec__") if name in main
    }
    main.pop("__file__", None)
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(saved)


def _ignore_interrupts() -> None:
    """A terminal sends Ctrl-C to the workers too. The client alone handles it, and stops them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def private_scratch() -> Iterator[None]:
    """Give dask a folder of this user's alone. It spills data there, and imports from it.

    Its own is /tmp/dask-scratch-space, which any user may have made.
    """
    parent = dask.config.get("temporary-directory", None)
    if parent:
        os.makedirs(parent, exist_ok=True)
    with (
        tempfile.TemporaryDirectory("", "dstress-", parent, ignore_cleanup_errors=True) as folder,
        dask.config.set({"temporary-directory": os.path.abspath(folder)}),
    ):
        try:
            yield
        finally:  # another user could make the folder anew
            sys.path[:] = [each for each in sys.path if os.path.basename(folder) not in str(each)]


@contextmanager
def _started(workers: int, kind: type, **options: Any) -> Iterator[Client]:
    settings = {
        # dask's sampling profiler takes the GIL a hundred times a second.
        "distributed.worker.profile.enabled": False,
        # These measurements feed only a dashboard, and wake each process fifty times a second.
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.interval": "5s",
        **{f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")},
    }
    with dask.config.set(settings), ExitStack() as stack:
        try:
            stack.enter_context(private_scratch())
            security = Security.temporary()
            server = {"host": _LOOPBACK, "protocol": "tls://", "security": security}
            scheduler = server | {"port": 0, "dashboard": False}
            worker = {"cls": kind, "options": server | options | {"silence_logs": logging.CRITICAL}}
            cluster = SpecCluster(
                name=FIXED_CLUSTER,
                scheduler={"cls": SchedulerWithoutHttp, "options": scheduler},
                workers=dict.fromkeys(range(workers), worker),
                security=security,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        except (OSError, RuntimeError, ValueError) as error:
            raise ClusterError(
                f"Cannot start {workers} worker(s) on this machine ({error}). Check dask's "
                "configuration and the DASK_ variables, or try fewer --workers."
            ) from error
        yield client


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """A cluster of single-threaded worker processes."""
    share = machine_memory().limit // workers
    with (
        _main_script_hidden(),
        _started(
            workers, Nanny, worker_class=WorkerWithoutHttp, nthreads=1, memory_limit=share
        ) as client,
    ):
        client.run(_ignore_interrupts)
        yield client


def in_process_client(threads: int) -> AbstractContextManager[Client]:
    """The same with one worker in this process, which starts at once.

    It has no memory limit, since dask would count all that the user's program holds against it.
    """
    return _started(1, WorkerWithoutHttp, nthreads=threads, memory_limit=0)
