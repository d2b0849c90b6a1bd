"""The commands that look after a stored cube: `info` and `verify`."""

import json
from typing import Annotated

import typer

from dstress.cli.connection import Cluster
from dstress.cli.engine import CubeArgument
from dstress.cli.output import Output
from dstress.cli.terminal import Format, Screen, tell
from dstress.errors import CubeError
from dstress.provenance import recorded


def info(cube: CubeArgument, *, output: Output) -> None:
    """Print a cube's progress, provenance and notices. It works during a run too."""
    from dstress.cube.inspection import cube_info
    from dstress.frames.plain import items

    facts = cube_info(cube)
    recorded().cubes.clear()  # the table lists the notices
    table = items(facts)
    if output.form is Format.JSON:
        output.save(table)
        print(json.dumps(facts, indent=2))
    else:
        output.deliver(table)


def verify(
    cube: CubeArgument,
    repair: Annotated[
        bool, typer.Option("--repair", help="Compute faulty parts again from the stored inputs.")
    ] = False,
    *,
    output: Output,
    cluster: Cluster,
) -> None:
    """Read a whole cube and list what is missing or damaged."""
    from dstress.cube.inspection import verify_cube
    from dstress.simulation.runner import repair_cube

    with cluster.client() as client:
        faults = verify_cube(cube, client=client)
    output.deliver(faults, None if len(faults) else Screen({}))
    if len(faults):
        if not repair:
            raise CubeError(
                f"{cube} has {len(faults):,} fault(s), the first in {faults['part'][0]}. "
                "Add --repair to compute them again."
            )
        with cluster.configured():
            repair_cube(cube, workers=cluster.workers)
    tell(f"{cube} is complete and sound.")


COMMANDS = (info, verify)
