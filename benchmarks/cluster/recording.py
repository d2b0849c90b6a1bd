"""What the steps of a real job carry, how long they take, and what they ask of the storage."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from dask.utils import funcname

from dstress import open_cube
from dstress._workers import feeding
from dstress.cube.location import Location

_timed: list[tuple[float, Any, Any, str]] = []


class Recording(NamedTuple):
    """The steps of a job's last kind, with the whole job's requests for each chunk of losses."""

    seconds: float
    values: list[Any]
    result: Any
    ahead: int | None  # the job's limit on results that wait to be added up
    reads: float
    writes: float


class _Timed:
    def __init__(self, work: Callable[..., Any]) -> None:
        self.work = work

    def __call__(self, value: Any, *inputs: Any) -> Any:
        start, result = time.perf_counter(), self.work(value, *inputs)
        _timed.append((time.perf_counter() - start, value, result, funcname(self.work)))
        return result


def record(job: Callable[[Path], object], cube: Path) -> Recording:
    """Run a job on a cube, with a worker in this process."""
    batch = feeding._Batch
    _timed.clear()
    with (
        patch.object(feeding, "_Batch", lambda work, *rest: batch(_Timed(work), *rest)),
        patch("dstress._workers.feed", wraps=feeding.feed) as feed,
        patch.object(Location, "read", autospec=True, side_effect=Location.read) as read,
        patch.object(Location, "write", autospec=True, side_effect=Location.write) as write,
    ):
        job(cube)
    chunks = open_cube(cube)["loss"].data.npartitions
    *_, result, name = _timed[-1]
    alike = [each for each in _timed if each[-1] == name]
    seconds = statistics.median(each[0] for each in alike)
    values = [each[1] for each in alike]
    requests = read.call_count / chunks, write.call_count / chunks
    ahead = feed.call_args.kwargs.get("ahead") if feed.called else None
    return Recording(seconds, values, result, ahead, *requests)
