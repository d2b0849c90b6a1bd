"""Tasks sized by their duration, and small studies in one process."""

import os
import time

import numpy as np
import pytest

import dstress
from dstress._workers.feeding import Pace, Step, feed
from dstress.simulation import cluster
from dstress.simulation.cluster.local import in_process_client
from dstress.synthetic import banking_system


@pytest.fixture(scope="module")
def threads():
    with in_process_client(2) as client:
        yield client


def paced(seconds):
    pace = Pace()
    pace.record(10 * seconds, 10)
    return pace


def slow_square(value):
    time.sleep(0.3 if value in (40, 41, 42, 43, 44) else 0)
    return value * value


@pytest.mark.parametrize("cores", [2, 58, 1000])
def test_tasks_leave_the_scheduler_idle_most_of_the_time(cores):
    steps, _ = paced(0.05).size(cores, 10**8)
    tasks_a_second = cores / (steps * 0.05)
    assert tasks_a_second * 0.004 <= 0.26


def test_tasks_shrink_towards_the_end():
    sizes = [paced(0.05).size(1000, left)[0] for left in (10**7, 10**5, 10**3, 1)]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] > 100
    assert sizes[-1] == 1


@pytest.mark.slow
def test_a_task_that_overruns_hands_back_its_other_steps(threads):
    # The pace promises instant steps, so one task gets all the slow ones.
    results = feed(threads, slow_square, map(Step, range(400)), 400, pace=paced(1e-6))
    assert list(results) == [value * value for value in range(400)]


def test_steps_are_begun_only_so_far_ahead_of_their_results(threads):
    begun = []
    steps = (begun.append(value) or Step(value) for value in range(60))
    for done, _ in enumerate(feed(threads, abs, steps, 60, ahead=5), 1):
        assert len(begun) <= done + 5
    assert done == 60


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "here"), [(1.0, True), (1e4, False)])
def test_only_small_work_runs_in_this_process(seconds, here):
    with cluster.connect(None, None, 1, tasks=4, seconds=seconds) as client:
        assert (client.submit(os.getpid).result() == os.getpid()) is here


@pytest.mark.slow
def test_losses_are_the_same_in_this_process_and_on_worker_processes(tmp_path, client, threads):
    study = dstress.Study(
        portfolio={"file": banking_system(borrowers=200).register},
        model={"kind": "gaussian", "loading": 0.4, "correlation": 0.5},
        simulation={"seed": 3, "factor_draws": 150_000},
    )
    here, there = (
        dstress.run(study, tmp_path / name, client=each, progress=False)["loss"].values
        for name, each in {"here": threads, "there": client}.items()
    )
    assert here.any()
    np.testing.assert_array_equal(here, there)
