"""Pass the news that a worker is compiling kernels on to the client's log."""

import logging
from contextlib import suppress
from typing import Any

from distributed import Client, get_worker

from dstress._compiling import LOG


class _ToScheduler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(ValueError):  # in no task
            if not hasattr(record, "relayed"):
                get_worker().log_event(LOG.name, record.getMessage())


_HANDLER = _ToScheduler()


def _relay(event: tuple[float, Any]) -> None:
    LOG.info("%s", event[1], extra={"relayed": True})


def _forward() -> None:
    LOG.addHandler(_HANDLER)


def listen(client: Client) -> None:
    """Have the scheduler pass on what its workers report."""
    client.subscribe_topic(LOG.name, _relay)


async def report_from(client: Client, workers: set[str]) -> None:
    """Have these workers report."""
    await client.run(_forward, workers=list(workers), on_error="ignore")
