"""dask's scheduler and worker without their HTTP servers, which ask for no certificate.

dask has no option for that: it serves HTTP even without a dashboard.
"""

from typing import Any

from distributed import Scheduler, Worker


class SchedulerWithoutHttp(Scheduler):
    """A scheduler that listens on its own address alone."""

    def start_http_server(self, *_: Any, **__: Any) -> None:
        """Open no port."""


class WorkerWithoutHttp(Worker):
    """A worker that listens on its own address alone."""

    def start_http_server(self, *_: Any, **__: Any) -> None:
        """Open no port."""
