"""Workers that run short of memory, and how many fit."""

import time
from contextlib import nullcontext

import pytest
from distributed import Client

import dstress
from dstress import ClusterError
from dstress.errors import Notice
from dstress.simulation.cluster import Step, feed, gather, memory
from tests.clusters import threaded_cluster, wait_until
from tests.studies import loans, study

GIB = 1 << 30


@pytest.fixture
def pair(impatient):
    with threaded_cluster(2) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


def fill_memory(client, workers=(0, 1), share=0.85):
    """Have workers measure this share of their memory as used. dask itself then pauses them."""
    for worker in (client.cluster.workers[number] for number in workers):
        used = int(share * worker.memory_manager.memory_limit)
        worker.monitor.get_process_memory = lambda used=used: used
    if share:
        wait_until(lambda: len(client.cluster.scheduler.running) == 2 - len(workers))


@pytest.mark.slow
def test_a_lasting_pause_is_told_and_then_ends_the_wait(pair, use):
    fill_memory(pair)
    with (
        pytest.warns(Notice, match="Every worker is paused for lack of memory. Waiting"),
        pytest.raises(ClusterError, match=r"Worker tcp.* uses .* of its .* fewer --workers"),
    ):
        use(pair)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.errors.Notice")
def test_a_pause_in_the_middle_of_a_run(pair):
    results = feed(pair, time.sleep, [Step(0.05)] * 1000, 1000)
    next(results)
    fill_memory(pair)
    with pytest.raises(ClusterError, match="Every worker is paused"):
        list(results)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.errors.Notice")
def test_one_paused_worker_that_holds_up_the_work(pair):
    fill_memory(pair, [0])
    held = pair.submit(int, workers=[pair.cluster.workers[0].address])
    with pytest.raises(ClusterError, match="waits for 1 worker"):
        gather(pair, held)


@pytest.mark.slow
def test_a_pause_that_ends_fails_nothing(pair, small_cube, monkeypatch):
    fill_memory(pair)
    monkeypatch.setattr("dstress._workers.watch.PAUSE_GRACE_SECONDS", 60)
    monkeypatch.setattr("dstress._workers.watch.Watch._say", lambda *_: fill_memory(pair, share=0))
    assert dstress.verify_cube(small_cube, client=pair).empty


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.errors.Notice")
def test_a_task_may_outlast_the_grace_period_on_a_paused_worker(pair):
    long = pair.submit(time.sleep, 3.5)
    wait_until(lambda: any(each.state.executing for each in pair.cluster.workers.values()))
    fill_memory(pair)
    assert gather(pair, long) is None


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """A machine of 64 cores and 256 GiB. The function sets what is free, and its control groups."""

    def set_up(free=256 * GIB, membership="0::/\n", files=()):
        reading = memory.psutil.virtual_memory()._replace(available=free)
        monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: reading)
        for name, text in {"membership": membership, **dict(files)}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}")

    monkeypatch.setattr(memory, "CPU_COUNT", 64)
    monkeypatch.setattr(memory, "memory_limit", lambda: 256 * GIB)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    return set_up


@pytest.mark.parametrize(
    ("free", "tasks", "need", "workers"),
    [(256, 1000, 0, 64), (256, 3, 0, 3), (4, 1000, 0, 7), (16, 1000, 2, 4), (1, 1000, 9, 1)],
)
def test_the_default_number_of_workers(machine, free, tasks, need, workers):
    machine(free * GIB)
    assert memory.default_workers(tasks, need * GIB) == workers


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step\n",
            {
                "job/step/memory.max": "max\n",
                "job/memory.max": 4 * GIB,
                "job/memory.stat": f"anon {GIB}\nfile {2 * GIB}\n",
            },
        ),
        (
            "5:cpu:/other\n4:memory:/outside/the/container\n",
            {"memory/memory.limit_in_bytes": 4 * GIB, "memory/memory.stat": f"total_rss {GIB}\n"},
        ),
    ],
)
def test_a_control_group_limits_the_memory(machine, membership, files):
    machine(membership=membership, files=files)
    assert memory.machine_memory() == (4 * GIB, 3 * GIB)


@pytest.mark.slow
def test_a_run_starts_fewer_workers_for_a_study_that_needs_more(
    machine, client, monkeypatch, tmp_path
):
    started = []
    monkeypatch.setattr(
        "dstress.simulation.cluster.local_client",
        lambda workers: started.append(workers) or nullcontext(client),
    )
    monkeypatch.setattr("dstress.simulation.cluster.SMALL_SECONDS", 0)
    machine(1200 << 20)  # room for two that hold next to nothing
    for factors in (1, 20):
        register = loans(20, factor=[f"F{row % factors}" for row in range(20)])
        out = tmp_path / f"{factors}.zarr"
        dstress.run(study(register, factor_draws=100_000), out, progress=False)
    assert started == [2, 1]
