"""A simulation of a large cluster: a real scheduler and client, and workers that only sleep."""

import itertools
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import dask
import pandas as pd
import psutil
from distributed import Client, Security
from distributed.protocol.pickle import dumps

import dstress
from benchmarks.cluster.recording import Recording, record
from benchmarks.cluster.standins import THREADS, WORKERS, Sleeper, serving
from benchmarks.workload import standard_study
from dstress._workers import Step, check_workers, feed, feeding
from dstress.cube.cells import _WAVE_BYTES
from dstress.cube.layout import SPAN
from dstress.simulation.cluster.local import in_process_client, private_scratch
from dstress.synthetic import banking_system
from tests.clusters import QUIET

_CORES = WORKERS * THREADS
_SPANS = 32  # in the real study, whose steps are timed
_HISTORIES = 131_072
_HORIZON = {"start": "2026Q1", "quarters": 24, "persistence": 0.9}
_SECONDS = 75  # of work for each core, unless that takes more steps than the next
_MOST_STEPS = 120_000


def _recordings(folder: Path) -> dict[str, Recording]:
    cube, path = folder / "cube", folder / "path"
    study = standard_study(banking_system(), "gamma", factor_draws=_SPANS * SPAN)
    histories = standard_study(banking_system(), "gaussian", factor_draws=_HISTORIES)
    histories = dstress.Study(**dict(histories) | {"horizon": _HORIZON})
    quiet = warnings.catch_warnings(action="ignore", category=dstress.ThinTailWarning)
    with quiet, in_process_client(1) as client:
        run = partial(dstress.run, client=client, overwrite=True, progress=False)
        query = partial(dstress.risk_measures, level=0.999, client=client)
        var = query(run(study, cube))["var"].values.flat[-1]
        replay = partial(dstress.reverse_stress, loss=var, client=client)
        jobs: dict[str, tuple[Callable[[Path], object], Path]] = {
            "run": (partial(run, study), cube),
            "replay": (replay, cube),
            "query of one cell": (query, cube),
            "query of many cells": (query, path),
        }
        run(histories, path)
        for job, stored in jobs.values():  # so that no step waits for a kernel
            job(stored)
        return {name: record(job, stored) for name, (job, stored) in jobs.items()}


def _simulate(client: Client, scheduler: psutil.Process, real: Recording) -> dict[str, float]:
    count = min(int(_CORES * _SECONDS / real.seconds), _MOST_STEPS)
    # The result stands in for the inputs, of which 300 copies would not fit one machine.
    inputs = client.scatter([result := dumps(real.result)], hash=False)
    ahead = real.ahead or _WAVE_BYTES // len(result)
    steps = (Step(value, inputs) for value in itertools.islice(itertools.cycle(real.values), count))
    start, busy = time.perf_counter(), sum(scheduler.cpu_times()[:2])
    with patch.object(feeding, "_Batch", Sleeper):
        done = sum(1 for _ in feed(client, real.seconds, steps, count, ahead=ahead))
    seconds, busy = time.perf_counter() - start, sum(scheduler.cpu_times()[:2]) - busy
    return {
        "step, ms": 1000 * real.seconds,
        "steps": done,
        "seconds": seconds,
        "cores fed": done * real.seconds / seconds,
        "scheduler busy": busy / seconds,
        "reads per chunk": real.reads,
        "writes per chunk": real.writes,
    }


def measure() -> pd.DataFrame:
    """The cores kept busy from the first task to the last, with steps as the real job has them."""
    with tempfile.TemporaryDirectory() as name:
        recordings = _recordings(Path(name))
        security = Security.temporary()
        with (
            dask.config.set(QUIET),
            private_scratch(),
            serving(security) as (scheduler, address),
            serving(security, address),
            Client(address, security=security) as client,
        ):
            client.wait_for_workers(WORKERS, timeout=600)
            check_workers(client)
            rows = [
                {"job": job, "cores": _CORES} | _simulate(client, scheduler, real)
                for job, real in recordings.items()
            ]
    return pd.DataFrame(rows)
