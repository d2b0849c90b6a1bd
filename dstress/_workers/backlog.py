"""Let an adaptive cluster see how much work is left."""

import uuid

from distributed import Client, Future

FIXED_CLUSTER = "dstress-local"  # the name of a cluster that is known never to grow

_PLACEHOLDER_SECONDS = 0.5  # what dask expects of a task that it has never run
_PLACEHOLDERS_PER_STEP = 10  # dask adds a thread for 5 seconds of work, and a step can use only one
_MOST_PLACEHOLDERS = 2048  # they ask for 200 threads, whose tasks last long enough to ask for more
_UNOBTAINABLE = {"dstress-backlog": 1}  # a resource that no worker has


class Backlog:
    """Stands in on the scheduler for the work that has not been submitted.

    An adaptive cluster is sized by the expected duration of the tasks that are ready. A few short
    ones for each thread never ask for more threads, and submitting more would fill the workers'
    memory with their inputs. So the work left is shown as placeholders: empty tasks that no
    worker may run.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._placeholders: list[Future] = []

    def update(self, steps: int, seconds: float) -> None:
        """Show so many steps of this duration."""
        if getattr(self._client.cluster, "name", None) == FIXED_CLUSTER:
            return
        wanted = min(
            int(steps * min(seconds / _PLACEHOLDER_SECONDS, _PLACEHOLDERS_PER_STEP)),
            _MOST_PLACEHOLDERS,
        )
        self.shrink(wanted)
        if (more := wanted - len(self._placeholders)) > len(self._placeholders) // 4:
            keys = [f"backlog-{uuid.uuid4().hex}" for _ in range(more)]
            self._placeholders += self._client.map(
                int, range(more), key=keys, resources=_UNOBTAINABLE
            )

    def shrink(self, placeholders: int) -> None:
        """Withdraw all but so many placeholders."""
        while len(self._placeholders) > placeholders:
            self._placeholders.pop().release()
