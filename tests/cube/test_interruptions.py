"""A fault at each storage call in turn never leaves a cube that mixes two studies.

The cubes lie in memory://, and the cluster in this process, so that every call passes by here.
"""

import itertools
import threading
from contextlib import suppress

import numpy as np
import pytest
from distributed import Client
from fsspec.implementations.memory import MemoryFileSystem

import dstress
from dstress import CubeError, InputError
from dstress.cube.location import Location
from dstress.simulation import runner
from dstress.study import resolve
from tests.studies import loans, study

ROOT = "/interruptions/cube.zarr"
URL = f"memory:/{ROOT}"
READS, CHANGES = {"cat_file", "ls"}, {"pipe_file", "rm_file"}


def tiny(pd=0.2, scenarios=1, draws=50):
    register = loans(2, bank=["X", "Y"], pd=pd)
    listed = [{"name": f"s{i}", "pd_scale": 1 + i} for i in range(scenarios)]
    return resolve(study(register, scenario=listed, factor_draws=draws, banks_per_chunk=1))


OLD, OTHER, LARGER = tiny(), tiny(pd=0.6), tiny(scenarios=2)
# The run's mode, and the study that it ends with
CASES = {
    "overwrite": ("overwrite", OTHER),
    "resume": ("resume", OLD),
    "extend": ("extend", LARGER),
    "repair": (None, OLD),
}


class Storage:
    """The calls to memory://, of which one can be made to fail."""

    def __init__(self, patch):
        self.calls, self.states, self.failing = [], [], None
        self._lock = threading.RLock()
        for name in READS | CHANGES:
            patch.setattr(MemoryFileSystem, name, self._watched(name))

    def _watched(self, name):
        method = getattr(MemoryFileSystem, name)

        def call(system, path, *args, **options):
            with self._lock:
                self.calls.append(name)
                if len(self.calls) - 1 == self.failing:
                    raise OSError("injected")
                result = method(system, path, *args, **options)
                if name in CHANGES:
                    self.states.append(self.state())
                return result

        return call

    def state(self):
        files = MemoryFileSystem.store.items()
        return frozenset((k, f.getvalue()) for k, f in list(files) if k.startswith(ROOT))

    def restore(self, state, failing=None):
        for key, _ in self.state():
            del MemoryFileSystem.store[key]
        for key, data in state:
            MemoryFileSystem().open(key, "wb", data=data)
        self.calls, self.states, self.failing = [], [], failing


@pytest.fixture(scope="module")
def storage():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dstress.cube.lock._PULSE_SECONDS", 3600)
        patch.setattr("dstress.cube.lock._SILENCE_SECONDS", 0)
        patch.setattr("dstress.cube.writer._now", lambda: "2026-01-01T00:00:00+00:00")
        patch.setattr(runner, "resolve_with_capital", lambda resolved: resolved)
        watched = Storage(patch)
        yield watched
        watched.restore([])


@pytest.fixture(scope="module")
def local():
    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        set_as_default=False,
    ) as client:
        yield client


@pytest.fixture(scope="module")
def act(local):
    def call(mode, the_study):
        if mode is None:
            return dstress.repair_cube(URL, client=local, progress=False)
        return dstress.run(the_study, URL, client=local, progress=False, **{mode: True})

    return call


@pytest.fixture(scope="module")
def wholes(storage, act):
    """The files and losses of each study's undisturbed cube."""
    found = {}
    for each in (OLD, OTHER, LARGER):
        storage.restore([])
        losses = act("resume", each)["loss"].values
        found[id(each)] = storage.state(), losses
    assert not np.array_equal(found[id(OLD)][1], found[id(OTHER)][1])
    return found


def start_of(case, wholes):
    files = dict(wholes[id(OLD)][0])
    if case == "repair":
        files[f"{ROOT}/loss/c/0/0/1/0"] = b"junk"
    if case == "resume":  # of an overwrite that left a chunk of the study before it
        key, root = f"{ROOT}/loss/c/0/0/1/0", f"{ROOT}/zarr.json"
        files[key] = dict(wholes[id(OTHER)][0])[key]
        files[root] = files[root].replace(b'"complete": true', b'"complete": false')
    return frozenset(files.items())


def without_lock(state):
    return frozenset((key, data) for key, data in state if "/run." not in key)


@pytest.fixture(scope="module")
def check(storage, act, wholes):
    """Require a state to be refused or whole, and to resume to the study that it names."""
    seen = set()

    def call(state, new):
        if (without_lock(state), id(new)) in seen:
            return
        seen.add((without_lock(state), id(new)))
        storage.restore(state)
        stored = dstress.cube_info(URL)["fingerprint.portfolio"], dstress.cube_info(URL)["chunks"]
        named = new if stored == (new.fingerprint["portfolio"], 2 * len(new.cells)) else OLD
        with suppress(CubeError):
            np.testing.assert_array_equal(dstress.open_cube(URL)["loss"], wholes[id(named)][1])
        if named is not new:
            with pytest.raises(InputError, match="has changed"):
                act("resume", new)
        act("resume", named)
        # The spare copy of the root may be a step ahead, in a cube that needed nothing.
        differing = {key for key, _ in storage.state() ^ wholes[id(named)][0]}
        assert differing <= {f"{ROOT}/record/zarr.json"}

    return call


@pytest.mark.parametrize(
    "case",
    [case if case == "overwrite" else pytest.param(case, marks=pytest.mark.slow) for case in CASES],
)
def test_a_kill_at_each_storage_call(case, storage, act, wholes, check):
    # A killed run does nothing more, so it leaves one of the states that a whole run goes through.
    storage.restore(start_of(case, wholes))
    act(*CASES[case])
    assert storage.state() == wholes[id(CASES[case][1])][0]
    assert len(storage.states) > 20
    for state in list(storage.states):
        check(state, CASES[case][1])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_an_error_at_each_storage_call(case, storage, act, wholes, check, local):
    start = start_of(case, wholes)
    for failing in itertools.count():
        storage.restore(start, failing)
        try:
            act(*CASES[case])
        except dstress.DstressError as error:
            message = str(error)
        else:
            if len(storage.calls) <= failing:
                break
            # Only the release of the lock may fail in silence.
            assert without_lock(storage.state()) < storage.state(), storage.calls[failing]
            message = "injected"
        assert "injected" in message
        storage.failing = None
        local.submit(int, pure=False, priority=-1).result()  # after any task that still runs
        check(storage.state(), CASES[case][1])
    assert failing > 50


@pytest.mark.slow
def test_a_listing_that_omits_the_old_chunks_mixes_nothing(storage, act, wholes, check):
    storage.restore(wholes[id(OLD)][0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Location, "files", lambda *_: [])
        act("overwrite", OTHER)
    old_chunks = {each for each in wholes[id(OLD)][0] if "/loss/c/0/0/0/" in each[0]}
    for state in [state for state in storage.states if old_chunks <= state][-3:]:
        check(state, OTHER)


def test_workers_refuse_a_register_that_another_run_wrote_late(storage, act, wholes, monkeypatch):
    write, late = Location.write, {k: v for k, v in wholes[id(OLD)][0] if "/inputs/" in k}

    def overtaken(location, key, data, **options):
        write(location, key, late.get(f"{ROOT}/{key}", data), **options)

    storage.restore([])
    monkeypatch.setattr(Location, "write", overtaken)
    with pytest.raises(CubeError, match="inputs/portfolio is not the table"):
        act("resume", OTHER)


@pytest.mark.slow
def test_a_first_run_that_is_killed_in_its_first_writes_resumes(storage, act, wholes):
    storage.restore([])
    act("resume", OLD)
    for state in storage.states[:4]:
        storage.restore(state)
        act("resume", OLD)
        assert storage.state() == wholes[id(OLD)][0]
