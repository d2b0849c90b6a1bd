"""A live run keeps its lock through a storage call that stalls, and a dead one loses it."""

import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from dstress import CubeError
from dstress.cube import lock
from dstress.cube.location import Location

SILENCE = 1.0
ELSEWHERE = json.dumps({"host": "elsewhere", "pid": 1, "token": "dead"}).encode()


@pytest.fixture
def location(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_PULSE_SECONDS", SILENCE / 20)
    monkeypatch.setattr(lock, "_SILENCE_SECONDS", SILENCE)
    return Location.of(tmp_path)


@pytest.fixture
def stall(monkeypatch):
    """Hold back the answer to the first call that fits. Returns two events: stalled, and go on."""
    stalled, go_on = threading.Event(), threading.Event()

    def arm(name, fits, seconds=30):
        method = getattr(Location, name)

        def slow(self, key, *arguments):
            result = method(self, key, *arguments)
            if not stalled.is_set() and fits(key):
                stalled.set()
                go_on.wait(seconds)
            return result

        monkeypatch.setattr(Location, name, slow)
        return stalled, go_on

    yield arm
    go_on.set()


def contend(location):
    with pytest.raises(CubeError, match="Another run"), lock.claimed(location):
        pass


def test_the_silence_outlasts_a_timeout_of_s3fs():
    assert 2 * 15 <= lock._SILENCE_SECONDS <= 60


@pytest.mark.slow
@pytest.mark.parametrize("call", ["read", "write"])
def test_a_stalled_beat_does_not_stop_the_pulse(location, stall, call):
    with lock.claimed(location) as claim:
        stalled, go_on = stall(call, lambda _: True, 3 * SILENCE)
        assert stalled.wait(10)
        contend(location)
        go_on.set()
        assert claim.is_held()
    assert not location.names()


@pytest.mark.slow
def test_a_contenders_stalled_read_is_not_the_owners_silence(location, stall):
    with lock.claimed(location) as claim:
        reads = iter([False, True])  # the second, which gives the same pulse as the first
        stall("read", lambda key: key == "run.pulse" and next(reads), 1.2 * SILENCE)
        contend(location)
        assert claim.is_held()


@pytest.mark.slow
def test_a_dead_run_elsewhere_is_taken_over_after_the_silence(location):
    location.write("run.lock", ELSEWHERE)
    location.write("run.pulse", b"last")
    start = time.monotonic()
    with lock.claimed(location) as claim:
        assert time.monotonic() - start >= SILENCE
        assert claim.is_held()
    assert not location.names()


@pytest.mark.parametrize("slow_read", [0, 1])
def test_of_a_slow_and_a_quick_contender_one_takes_over(location, stall, monkeypatch, slow_read):
    monkeypatch.setattr(lock, "_has_ended", lambda owner: owner["host"] == "elsewhere")
    location.write("run.lock", ELSEWHERE)
    reads, both = itertools.count(), threading.Barrier(2, timeout=30)
    stalled, _ = stall("read", lambda _: next(reads) == slow_read, SILENCE / 2)

    def attempt():
        try:
            with lock.claimed(location) as claim:
                both.wait()
                return "kept" if claim.is_held() else "lost"
        except CubeError:
            both.wait()
            return "refused"

    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(attempt)
        assert stalled.wait(10)
        assert {attempt(), slow.result()} == {"kept", "refused"}


def test_a_run_that_dies_while_it_takes_over_is_taken_over_too(location, monkeypatch):
    monkeypatch.setattr(lock, "_has_ended", lambda _: True)
    location.write("run.lock", ELSEWHERE)
    with monkeypatch.context() as patch:
        patch.setattr(Location, "write", lambda *_: None)
        patch.setattr(Location, "remove", lambda *_: None)
        contend(location)
    assert len(location.names()) == 2
    with lock.claimed(location) as claim:
        assert claim.is_held()
    assert not location.names()


def test_a_repeated_request_that_finds_its_own_lock_holds_it(location, monkeypatch):
    create = Location.create
    monkeypatch.setattr(Location, "create", lambda *given: create(*given) and create(*given))
    with lock.claimed(location) as claim:
        assert claim.is_held()
