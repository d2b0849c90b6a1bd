"""Run any number of steps on any number of workers, in order and in bounded memory.

A scheduler spends milliseconds on a task, so the more threads it has, the longer a task must last.
Each task therefore runs as many steps as their measured duration allows. A step's result does not
depend on which task ran it.
"""

import itertools
import math
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from dask.utils import funcname
from distributed import Client, Future
from distributed.protocol.pickle import dumps, loads

from dstress._workers.backlog import Backlog
from dstress._workers.watch import Result, Watch

_SCHEDULING_SECONDS = 0.004  # about what a task costs the scheduler
_HEADROOM = 4  # tasks last so long that it is idle for the other three quarters
_SHORTEST_SECONDS = 0.5
_TASKS_PER_THREAD = 2  # one to run, and one that has its inputs ready
_UNMEASURED_STEPS = 64  # in a task, until a first one has ended
_MOST_STEPS = 4096
_MOST_INPUTS = 8  # of a task, all of which its worker must hold
_SUBMITTED_AT_ONCE = 64


class Step(NamedTuple):
    """A small value that travels with the task, and results of earlier tasks that steps share."""

    value: Any
    inputs: Sequence[Future | None] = ()


class Pace:
    """How long steps take, and so how many make a task. Calls with like steps can share one."""

    def __init__(self) -> None:
        self._seconds = self._steps = 0.0

    def record(self, seconds: float, steps: int) -> None:
        """Take in a task's time. The latest count most, since scenarios differ in their cost."""
        self._seconds, self._steps = 0.8 * self._seconds + seconds, 0.8 * self._steps + steps

    @property
    def seconds(self) -> float:
        """For a step, or 0 before any has ended."""
        return self._seconds / self._steps if self._steps else 0.0

    def size(self, threads: int, left: int) -> tuple[int, float]:
        """The steps for the next task, and the time after which it hands back the rest."""
        aim = max(_HEADROOM * _SCHEDULING_SECONDS * threads, _SHORTEST_SECONDS)
        share = left / (_TASKS_PER_THREAD * threads)
        if not self.seconds:
            return max(min(int(share), _UNMEASURED_STEPS, _MOST_STEPS), 1), aim
        # Tasks shrink towards the end, so that the threads finish together. They stop shrinking
        # where scheduling the rest would take longer than running one of them.
        steps = max(share, math.sqrt(left * _SCHEDULING_SECONDS / self.seconds))
        return max(min(round(min(steps, aim / self.seconds)), _MOST_STEPS), 1), 2 * aim


class _Batch:
    """A task. It gives the time that it took, and the results of at least its first step."""

    def __init__(self, work: Callable[..., Any], steps: Sequence[Step], seconds: float) -> None:
        places = {future: place for place, future in enumerate(_inputs(steps))}
        placed = [(value, [places[each] for each in inputs]) for value, inputs in steps]
        # As bytes, which the scheduler passes on without rebuilding each step
        self._packed, self._seconds = dumps((work, placed)), seconds

    def __call__(self, *inputs: Any) -> tuple[float, list[bytes]]:
        start, results = time.perf_counter(), []
        work, steps = loads(self._packed)
        for value, places in steps:
            # As bytes too, since dask would send each small array of a result by itself
            results.append(dumps(work(value, *(inputs[place] for place in places))))
            if time.perf_counter() - start > self._seconds:
                break
        return time.perf_counter() - start, results


def _inputs(steps: Iterable[Step]) -> list[Future | None]:
    return list(dict.fromkeys(each for step in steps for each in step.inputs))


class _Supply:
    """The steps that no task has, as runs of consecutive ones."""

    def __init__(self, steps: Iterable[Step], count: int) -> None:
        self.left, self.begun = count, 0
        self.returned: dict[int, list[Step]] = {}  # by the number of the first
        self._fresh = iter(steps)

    def take(self, most: int) -> tuple[int, list[Step]]:
        """The earliest run of at most so many steps, and the number of its first."""
        if self.returned:
            steps = self.returned.pop(first := min(self.returned))
            self.left -= len(steps)
            self.give_back(first + most, steps[most:])
            return first, steps[:most]
        first, steps, inputs = self.begun, [], set[Future | None]()
        for step in itertools.islice(self._fresh, most):
            steps.append(step)
            inputs.update(step.inputs)
            if len(inputs) >= _MOST_INPUTS:
                break
        self.begun += len(steps)
        self.left = self.left - len(steps) if steps else 0
        return first, steps

    def give_back(self, first: int, steps: list[Step]) -> None:
        """Take back a run that a task did not reach."""
        if steps:
            self.returned[first] = steps
            self.left += len(steps)


class _Places:
    """The workers that have room for a task, with the idle ones first.

    dask would put each task beside its inputs, on a few workers, and then have the others steal it.
    """

    def __init__(self) -> None:
        self.free: deque[str] = deque()
        self._threads: Mapping[str, int] = {}
        self._tasks: Counter[str] = Counter()

    def update(self, threads: Mapping[str, int]) -> None:
        """Follow workers that have joined or left."""
        if threads is not self._threads:
            places = sorted(
                (task / count, worker)
                for worker, count in threads.items()
                for task in range(self._tasks[worker], _TASKS_PER_THREAD * count)
            )
            self._threads, self.free = threads, deque(worker for _, worker in places)

    def take(self) -> str:
        """The worker for the next task."""
        self._tasks[worker := self.free.popleft()] += 1
        return worker

    def give_back(self, worker: str) -> None:
        """Note that a task has ended."""
        self._tasks[worker] -= 1
        if worker in self._threads:
            idle = self._tasks[worker] < self._threads[worker]
            self.free.insert(0 if idle else len(self.free), worker)


def feed(
    client: Client,
    work: Callable[..., Any],
    steps: Iterable[Step],
    count: int,
    *,
    ahead: int | None = None,
    pace: Pace | None = None,
) -> Generator[Any, None, None]:
    """Yield `work(value, *inputs)` for each step, in order. Closing the generator cancels the rest.

    Parameters
    ----------
    client
        The cluster's client.
    work
        Runs on the workers, and again after the loss of one.
    steps
        It is advanced only two tasks ahead of each thread, so it may submit the inputs as it goes.
    count
        How many steps there are.
    ahead
        The most steps to begin beyond those yielded, where their results are large.
    pace
        What an earlier call has measured.
    """
    watch, backlog, pace = Watch(client), Backlog(client), pace or Pace()
    supply, places, done, ahead = _Supply(steps, count), _Places(), 0, ahead or count
    name = funcname(work).strip("_")
    running: dict[Result, tuple[Future, str, int, list[Step]]] = {}
    arrived: dict[int, list[bytes]] = {}

    def submit() -> bool:
        allowed = ahead if supply.returned else min(done + ahead - supply.begun, supply.left)
        if not (places.free and allowed):
            return False
        size, seconds = pace.size(watch.threads, min(supply.left, ahead))
        first, batch = supply.take(min(size, allowed))
        if batch:
            task, worker = _Batch(work, batch, seconds), places.take()
            options = {"key": f"{name}-{uuid.uuid4().hex}", "allow_other_workers": True}
            future = client.submit(task, *_inputs(batch), workers=[worker], **options)
            running[watch.fetch(future)] = future, worker, first, batch
        return True

    try:
        while running or supply.left:
            places.update(watch.workers)
            more = all(submit() for _ in range(_SUBMITTED_AT_ONCE))
            # Without any worker, an adaptive cluster must see work to start another.
            backlog.update(supply.left, pace.seconds if watch.threads else math.inf)
            for result in watch.finished(wait=not more):
                seconds, results = result.result()
                _, worker, first, batch = running.pop(result)
                pace.record(seconds, len(results))
                places.give_back(worker)
                supply.give_back(first + len(results), batch[len(results) :])
                arrived[first] = results
            while done in arrived:
                results = arrived.pop(done)
                done += len(results)
                yield from map(loads, results)
    finally:
        backlog.shrink(0)
        watch.cancel([future for future, *_ in running.values()])
