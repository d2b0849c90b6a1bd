"""Refuse a scheduler or worker that has another Python or another dstress than the client.

A nested function travels as bytecode, which can crash another version of Python. So these checks
send only dask's own messages and the name of a function in the standard library.
"""

import pkgutil
import sys
from collections.abc import Collection, Mapping
from typing import Any

from distributed import Client

from dstress._version import __version__
from dstress.errors import ClusterError

_VERSION = "dstress:__version__"


def _require_python(name: str, versions: Mapping[str, Any]) -> None:
    ours = f"{sys.version_info.major}.{sys.version_info.minor}"
    theirs = ".".join(versions["host"]["python"].split(".")[:2])
    if theirs != ours:
        raise ClusterError(
            f"The client runs Python {ours}, but {name} runs Python {theirs}. "
            "Use the same minor version of Python everywhere."
        )


def _require_dstress(name: str, found: object) -> None:
    if found != __version__:
        theirs = f"no version ({found})" if isinstance(found, Exception) else found
        raise ClusterError(
            f"The client has dstress {__version__}, but {name} has {theirs}. "
            "Install the same version everywhere."
        )


def check_scheduler(client: Client) -> None:
    """Check the scheduler, which unpickles tasks as the workers do."""
    _require_python("the scheduler", client.sync(client.scheduler.versions))
    try:
        found = client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
    except (ImportError, AttributeError) as error:
        found = error
    _require_dstress("the scheduler", found)


async def check_versions(client: Client, workers: Collection[str]) -> set[str]:
    """Check the workers at these addresses, and return those that answered: any may have left."""
    # `client.get_versions` would ask all workers, and wait for one that is frozen.
    question = {"msg": {"op": "versions"}, "workers": list(workers), "on_error": "ignore"}
    versions = await client.scheduler.broadcast(**question)
    for address, found in versions.items():
        _require_python(f"worker {address}", found)
    present = list(versions)
    answers = await client.run(pkgutil.resolve_name, _VERSION, workers=present, on_error="return")
    answers = {key: found for key, found in answers.items() if not isinstance(found, OSError)}
    for address, found in answers.items():
        _require_dstress(f"worker {address}", found)
    return set(answers)
