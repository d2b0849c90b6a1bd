"""Wait for results, and meanwhile see that the workers are there, suitable and at work."""

import asyncio
import concurrent.futures
import queue
import time
import warnings
from collections.abc import Callable, Collection, Coroutine, Mapping
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import dask
from dask.core import flatten
from dask.utils import format_bytes
from distributed import Client, Future
from distributed.utils import thread_state

from dstress._workers import compiling
from dstress._workers.versions import check_scheduler, check_versions
from dstress.errors import ClusterError, Notice

Result = concurrent.futures.Future[Any]

LOOK_SECONDS = 0.5
_WORKERS_PER_LOOK = 50  # a larger cluster takes longer to describe, and is looked at less often
PAUSE_NOTICE_SECONDS = 5.0  # shorter pauses are routine
PAUSE_GRACE_SECONDS = 60.0
ANSWER_SECONDS = 3.0  # after this long, the work goes on without a worker until it answers
SILENCE_NOTICE_SECONDS = 120.0  # a worker is silent while it imports dstress, too

# For each client whose scheduler has passed the check of versions, that of each of its workers.
_checked: WeakKeyDictionary[Client, dict[str, Result]] = WeakKeyDictionary()


def _begin(client: Client, coroutine: Coroutine[Any, Any, Any]) -> Result:
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)


def _ask(
    client: Client, question: Callable[[list[str]], Coroutine[Any, Any, Any]], workers: list[str]
) -> dict[str, Result]:
    """Put a question to workers, and wait briefly. Each gets an answer, which may be to come.

    They are asked together and, if that takes long, each alone, so that none holds up another.
    """
    if not workers:
        return {}
    seconds = ANSWER_SECONDS * max(len(workers) / _WORKERS_PER_LOOK, 1)
    answers = dict.fromkeys(workers, _begin(client, question(workers)))
    if concurrent.futures.wait(answers.values(), seconds).not_done and len(workers) > 1:
        answers = {address: _begin(client, question([address])) for address in workers}
        concurrent.futures.wait(answers.values(), seconds)
    return answers


async def _admit(client: Client, workers: list[str]) -> set[str]:
    passed = await check_versions(client, workers)
    await compiling.report_from(client, passed)
    return passed


class Watch:
    """The state of a cluster during one wait. Making it waits for a worker, and checks it."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.workers: dict[str, int] = {}  # the threads of each, at the last look
        self.threads = 0
        self._arrived: queue.SimpleQueue[Result] = queue.SimpleQueue()
        self._looked = self._active = time.monotonic()
        self._activity: object = None
        self._seen: dict[str, tuple[float, float]] = {}  # each worker's heartbeat, and when it came
        self._said: set[str] = set()
        if client not in _checked:
            check_scheduler(client)
            compiling.listen(client)
            _checked[client] = {}
        self._await_worker()

    def _await_worker(self) -> None:
        self.look()
        if self.threads:
            return
        # An adaptive cluster starts a worker only for a task, and ours must wait for the checks.
        lure = self.client.submit(int, pure=False)
        try:
            while not self.threads:
                time.sleep(LOOK_SECONDS / 5)
                self.look()
        finally:
            lure.release()

    def look(self) -> None:
        """Check new workers, tell the user of a standstill, and raise if it will not end."""
        scheduler = self.client.scheduler
        if scheduler is None:
            raise ConnectionError("the connection to the scheduler is closed")
        workers = self.client.sync(scheduler.identity, n_workers=-1)["workers"]
        self.workers = {each: workers[each]["nthreads"] for each in self._admitted(workers)}
        self.threads = sum(self.workers.values())
        self._looked = time.monotonic()
        if not workers:
            self._say(f"The scheduler at {scheduler.address} has no workers yet. Waiting for one.")
        self._mind_silence(workers)
        self._mind_pauses(workers)

    def _admitted(self, workers: Collection[str]) -> list[str]:
        """Those that have passed the check of versions. Any that have joined are put to it."""
        admit, earlier = partial(_admit, self.client), _checked[self.client]
        asked = {address: earlier[address] for address in workers if address in earlier}
        asked |= _ask(self.client, admit, [address for address in workers if address not in asked])
        answered = {address: answer for address, answer in asked.items() if answer.done()}
        # After a refusal, the next command asks anew.
        refused = {address for address, answer in answered.items() if answer.exception()}
        _checked[self.client] = {each: asked[each] for each in asked if each not in refused}
        admitted = [address for address, answer in answered.items() if address in answer.result()]
        for address in answered.keys() - admitted:
            _checked[self.client][address] = _begin(self.client, admit([address]))
        return admitted

    def _mind_silence(self, workers: Mapping[str, Any]) -> None:
        """A frozen worker keeps its tasks until the scheduler gives it up."""
        for address, each in workers.items():
            beat, since = self._seen.get(address, (None, self._looked))
            if beat != each["last_seen"]:
                self._seen[address] = each["last_seen"], self._looked
            elif self._looked - since >= SILENCE_NOTICE_SECONDS:
                self._say(
                    f"Worker {address} has been silent for {SILENCE_NOTICE_SECONDS:g} seconds. Its "
                    "tasks run elsewhere when you end it, or when dask's worker-ttl has passed."
                )

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            # Not `notify`: the state of the cluster is nothing to disclose with a result.
            warnings.warn(message, Notice, stacklevel=1)

    def _mind_pauses(self, workers: Mapping[str, Any]) -> None:
        """dask pauses a worker at 80% of its memory and restarts it at 95%, so perhaps never.

        One such worker is enough to stop the work, since it keeps the tasks that it was given.
        A pause may still end while any task runs, or data is moved or spilled.
        """
        paused = [address for address, each in workers.items() if each["status"] == "paused"]
        metrics = [each["metrics"] for each in workers.values()]
        activity = [
            (each["task_counts"], each.get("spilled_bytes"))
            for each in metrics
            if each.get("task_counts")
        ]
        busy = any(
            counts.get(state)
            for counts, _ in activity
            for state in ("executing", "long-running", "flight")
        )
        if not paused or busy or activity != self._activity:
            self._activity, self._active = activity, self._looked
            return
        still = self._looked - self._active
        state = (
            "Every worker is paused for lack of memory"
            if len(paused) == len(workers)
            else f"The work waits for {len(paused)} worker(s) paused for lack of memory"
        )
        if still >= PAUSE_NOTICE_SECONDS:
            self._say(f"{state}. Waiting up to {PAUSE_GRACE_SECONDS:g} seconds for that to end.")
        if still >= PAUSE_GRACE_SECONDS:
            worker = workers[paused[0]]
            raise ClusterError(
                f"{state}, and no task has run for {still:.0f} seconds. Worker {paused[0]} uses "
                f"{format_bytes(worker['metrics']['memory'])} of its "
                f"{format_bytes(worker['memory_limit'] or 0)}. Give each worker more memory (on "
                "one machine, with fewer --workers), or lower the study's banks_per_chunk. A run "
                "keeps its finished chunks: with the same study, --resume goes on from them."
            )

    def fetch(self, futures: Any) -> Result:
        """Begin to gather a dask future, or nested lists of them, without waiting."""
        result = _begin(self.client, self.client.gather(futures, asynchronous=True))
        result.add_done_callback(self._arrived.put)
        return result

    def finished(self, *, wait: bool = True) -> list[Result]:
        """The fetched results that have come since the last call. It waits up to the next look."""
        due, done = self._looked + LOOK_SECONDS * max(len(self.workers) / _WORKERS_PER_LOOK, 1), []
        with suppress(queue.Empty):
            done.append(self._arrived.get(wait, max(due - time.monotonic(), 0)))
            while True:
                done.append(self._arrived.get_nowait())
        if done:
            self._active = time.monotonic()
        if any(result.cancelled() or result.exception() for result in done):
            with suppress(OSError):
                self.look()  # an unsuitable worker that has just joined is the better explanation
        elif time.monotonic() >= due:
            self.look()
        return done

    def gather(self, futures: Any) -> Any:
        """The values of a dask future, or of nested lists of them."""
        result = self.fetch(futures)
        try:
            while not self.finished():
                pass
            return result.result()
        except BaseException:
            self.cancel(list(flatten([futures])))
            raise

    def cancel(self, futures: list[Future]) -> None:
        """Withdraw tasks. That also ends `fetch`, which logs tracebacks if cancelled itself."""
        if futures and self.client.status == "running":
            with suppress(OSError):  # the scheduler may be what failed
                self.client.cancel(futures)


def check_workers(client: Client, check: Callable[[], None] | None = None) -> None:
    """Wait for a first worker. All that answer must have this Python and dstress, and pass `check`.

    A task must repeat `check`, for the workers that are late.
    """
    _checked.pop(client, None)
    if check is None:
        Watch(client)
        return

    async def question(workers: list[str]) -> dict[str, Any]:
        found = await client.run(check, workers=workers, on_error="return")
        # A worker that is busy importing may let a connection time out. That is no answer.
        return {address: each for address, each in found.items() if not isinstance(each, OSError)}

    outcomes: dict[str, Any] = {}
    while not outcomes:
        watch = Watch(client)
        answers = set(_ask(client, question, list(watch.workers)).values())
        while not (done := concurrent.futures.wait(answers, LOOK_SECONDS).done):
            watch.look()
        outcomes = {address: each for answer in done for address, each in answer.result().items()}
    for address, outcome in outcomes.items():
        if isinstance(outcome, Exception) and address in client.nthreads():
            raise ClusterError(f"Worker {address} cannot do the work. {outcome}")


def gather(client: Client, futures: Any) -> Any:
    """`client.gather`, under watch."""
    return Watch(client).gather(futures)


def _get(watch: Watch, graph: Any, keys: Any) -> Any:
    futures = watch.client.get(graph, keys, sync=False)
    try:
        return watch.gather(futures)
    finally:
        for future in flatten([futures]):
            future.release()


def in_task() -> bool:
    """Whether this thread runs a task, which only dask's own wait sets aside for others."""
    return bool(getattr(thread_state, "key", None))


def compute(client: Client, *collections: Any) -> tuple[Any, ...]:
    """`dask.compute` on a cluster, under watch."""
    if in_task():
        return dask.compute(*collections, scheduler=client)
    return dask.compute(*collections, scheduler=partial(_get, Watch(client)))
