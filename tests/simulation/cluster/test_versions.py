"""Another Python or another dstress is refused, and is sent nothing that could crash it."""

import asyncio
import sys
import time

import pytest
from distributed import Client
from distributed.comm import tcp
from distributed.versions import get_versions

import dstress
from dstress import ClusterError, Notice
from dstress.simulation.cluster import Step, check_workers, feed
from tests.clusters import Cluster, threaded_cluster

OURS = rf"Python 3\.{sys.version_info.minor}"


def pose_as(server, python):
    def versions(packages=None):
        found = get_versions(packages)
        return found | {"host": found["host"] | {"python": python}}

    server.handlers["versions"] = versions


@pytest.fixture
def client_of_one():
    with threaded_cluster(1) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.fixture
def bytecode(monkeypatch):
    """The messages that have been sent with a function's code in them."""
    messages, to_frames = [], tcp.to_frames

    async def recorded(message, **options):
        frames = await to_frames(message, **options)
        if any(b"_make_function" in bytes(frame) for frame in frames):  # cloudpickle's
            messages.append(message)
        return frames

    monkeypatch.setattr(tcp, "to_frames", recorded)
    return messages


@pytest.mark.parametrize("role", ["the scheduler", "worker"])
def test_another_python_is_refused_before_any_task(client_of_one, use, role, bytecode):
    cluster = client_of_one.cluster
    pose_as(cluster.workers[0] if role == "worker" else cluster.scheduler, "3.9.1.final.0")
    with pytest.raises(ClusterError, match=rf"{OURS}, but {role}.* runs Python 3\.9\. Use"):
        use(client_of_one)
    assert not bytecode
    assert not cluster.scheduler.n_tasks


def test_another_patch_release_works_and_no_task_holds_bytecode(client_of_one, use, bytecode):
    # A worker that joins later may be given a task before it has been checked.
    pose_as(client_of_one.cluster.scheduler, f"3.{sys.version_info.minor}.99.final.0")
    use(client_of_one)
    assert not bytecode
    assert client_of_one.run_on_scheduler(lambda: 1) == 1
    assert bytecode


def test_a_worker_that_joins_later_is_checked(client_of_one, impatient):
    cluster = client_of_one.cluster

    def steps():
        yield Step(0.001)
        cluster.scale(2)
        cluster.sync(cluster._correct_state)
        pose_as(cluster.workers[1], "3.9.1.final.0")
        yield from [Step(0.001)] * 2000

    with pytest.raises(ClusterError, match=r"worker tcp.* runs Python 3\.9"):
        list(feed(client_of_one, time.sleep, steps(), 2001))


def freeze(worker):
    """Have a worker answer no question and send no heartbeat. Returns the questions put to it."""
    asked = []

    async def silent(**message):
        asked.append(message)
        await asyncio.Event().wait()

    worker.handlers |= {"versions": silent, "run": silent}
    worker.periodic_callbacks["heartbeat"].stop()
    return asked


@pytest.mark.slow
def test_a_frozen_worker_is_not_asked_when_another_joins(client_of_one, impatient):
    cluster, asked = client_of_one.cluster, []

    def steps():
        asked.append(freeze(cluster.workers[0]))
        cluster.scale(2)
        cluster.sync(cluster._correct_state)
        yield from [Step(0.001)] * 500

    assert len(list(feed(client_of_one, time.sleep, steps(), 500))) == 500
    assert asked == [[]]
    assert cluster.workers[1].state.executed_count


def test_a_worker_whose_connection_times_out_is_asked_again(client_of_one, tmp_path):
    def check():
        if not (tmp_path / "asked").exists():
            (tmp_path / "asked").touch()
            raise TimeoutError
        raise ClusterError("Its second answer.")

    with pytest.raises(ClusterError, match="Its second answer"):
        check_workers(client_of_one, check)


def test_the_work_goes_on_without_a_worker_that_never_answers(impatient, monkeypatch):
    monkeypatch.setattr("dstress._workers.watch.ANSWER_SECONDS", 0.05)
    monkeypatch.setattr("dstress._workers.watch.SILENCE_NOTICE_SECONDS", 0)
    with threaded_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        freeze(frozen := cluster.workers[0])
        with pytest.warns(Notice, match="has been silent") as notices:  # noqa: PT031
            check_workers(client, int)
            assert len(list(feed(client, time.sleep, [Step(0.01)] * 20, 20))) == 20
        assert any(frozen.address in str(each.message) for each in notices)


@pytest.mark.slow
def test_a_scheduler_or_worker_without_this_dstress_is_named(tmp_path):
    def install(version):
        import types

        sys.modules["dstress"] = version and types.SimpleNamespace(__version__=version)

    with Cluster(tmp_path) as cluster, Client(cluster.address, set_as_default=False) as client:
        cluster.worker()
        client.wait_for_workers(1)
        for name, run in [("worker tcp.*", client.run), ("the scheduler", client.run_on_scheduler)]:
            for version, text in [(None, "no version"), ("0.0.1", r"0\.0\.1")]:
                run(install, version)
                with pytest.raises(ClusterError, match=f"{dstress.__version__}.*{name} has {text}"):
                    check_workers(client)
