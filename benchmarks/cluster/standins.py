"""A real dask scheduler, and real workers in one process, whose threads sleep and do not compute.

Like a local cluster, they listen on loopback and require a certificate that is made for them.
"""

import asyncio
import logging
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import dask
import psutil
from distributed import Security
from distributed.protocol.pickle import loads

from dstress._workers.feeding import _Batch
from dstress._workers.servers import SchedulerWithoutHttp, WorkerWithoutHttp
from tests.clusters import QUIET

WORKERS, THREADS = 300, 4


class Sleeper(_Batch):
    """A task that sleeps through its steps. Its work is their seconds, and its input their result.

    It does so at once, since a thousand threads that wake for each step would choke one process.
    """

    def __call__(self, result: bytes) -> tuple[float, list[bytes]]:
        start, (seconds, steps) = time.perf_counter(), loads(self._packed)
        count = min(len(steps), int(self._seconds / seconds) + 1)
        time.sleep(count * seconds)
        return time.perf_counter() - start, [result] * count


async def _serve(security: Security, scheduler: str | None) -> None:
    server = {"host": "127.0.0.1", "protocol": "tls", "security": security}
    if scheduler is None:
        scheduler = (await SchedulerWithoutHttp(port=0, dashboard=False, **server)).address
    else:
        for _ in range(WORKERS):
            await WorkerWithoutHttp(scheduler, nthreads=THREADS, memory_limit=0, **server)
    print(scheduler, flush=True)
    await asyncio.Event().wait()


@contextmanager
def serving(security: Security, scheduler: str | None = None) -> Iterator[tuple[psutil.Popen, str]]:
    """A process with a scheduler, or with the workers of one, and the scheduler's address."""
    command = [sys.executable, "-c", "from benchmarks.cluster.standins import main; main()"]
    with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            pickle.dump(
                (security, scheduler, dask.config.get("temporary-directory")), process.stdin
            )
            process.stdin.close()
            yield process, process.stdout.readline().decode().strip()
        finally:
            process.kill()


def main() -> None:
    """Serve what `serving` asks for on standard input, where no other user sees the key."""
    security, scheduler, scratch = pickle.load(sys.stdin.buffer)
    if scheduler:
        sys.setswitchinterval(1.0)  # or else threads that wait for the GIL keep waking up
    logging.disable(logging.WARNING)
    # Each worker would watch the one process that they all share.
    dask.config.set(
        QUIET
        | {
            "distributed.worker.profile.enabled": False,
            "distributed.admin.system-monitor.interval": "1h",
            "distributed.admin.system-monitor.gil.enabled": False,
            "temporary-directory": scratch,
            "distributed.worker.http.routes": [],
        }
    )
    asyncio.run(_serve(security, scheduler))
