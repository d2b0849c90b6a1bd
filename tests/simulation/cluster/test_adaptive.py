"""Clusters that have no workers yet, or that grow with their work."""

import threading
import time

import pytest
from distributed import Client

from dstress.errors import Notice
from dstress.simulation.cluster import Step, feed
from tests.clusters import threaded_cluster, wait_until

pytestmark = pytest.mark.filterwarnings("ignore:.*has no workers yet")


def test_work_starts_from_zero_workers(use):
    with threaded_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=40)
        use(client)
        assert cluster.scheduler.n_tasks > 1


@pytest.mark.slow
def test_a_command_starts_from_zero_workers_given_only_the_address(cli, small_cube):
    with threaded_cluster(0) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=40)
        query = "query", small_cube, "--level", "0.9"
        assert cli(*query, "--scheduler", cluster.scheduler_address)[:2] == cli(*query)[:2]


@pytest.mark.slow
@pytest.mark.parametrize("given", ["cluster", "address"])
def test_short_tasks_take_it_to_its_maximum_in_bounded_memory(given):
    with (
        threaded_cluster(0) as cluster,
        Client(
            cluster if given == "cluster" else cluster.scheduler_address, set_as_default=False
        ) as client,
    ):
        cluster.adapt(minimum=0, maximum=8, interval="100ms")
        count, scheduler = 10**9, cluster.scheduler
        results, held = feed(client, time.sleep, (Step(0.02) for _ in range(count)), count), 0
        for _ in range(1500):
            next(results)
            held = max(held, len(scheduler.tasks), len(client.futures))
            working = [each for each in cluster.workers.values() if each.state.executed_count]
            if len(working) == 8:
                break
        results.close()
        assert len(working) == 8
        assert held < 2048 + 200
        wait_until(lambda: not scheduler.workers and not scheduler.tasks)


@pytest.mark.slow
def test_little_work_asks_for_no_more_workers():
    with threaded_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=8, interval="100ms")
        seen = [len(cluster.workers) for _ in feed(client, time.sleep, [Step(0.03)] * 30, 30)]
    assert len(seen) == 30
    assert max(seen) <= 2


@pytest.mark.slow
def test_a_fixed_scheduler_without_workers_waits_with_a_notice(use):
    with threaded_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:

        def join_when_awaited():
            wait_until(lambda: cluster.scheduler.tasks)
            cluster.scale(1)

        threading.Thread(target=join_when_awaited, daemon=True).start()
        with pytest.warns(Notice, match="has no workers yet"):
            use(client)
