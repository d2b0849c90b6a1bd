"""The command `init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from dstress.cli.output import OverwriteOption, require_local
from dstress.cli.terminal import tell
from dstress.errors import InputError


def init(
    register: Annotated[Path, typer.Argument(metavar="FILE", help="A table of exposures.")],
    out: Annotated[Path, typer.Option(metavar="STUDY", help="The study to write.")] = Path(
        "study.toml"
    ),
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Look at a register, and write a commented study to edit."""
    from dstress.study.starter import draft_study
    from dstress.tables import write_file

    require_local(out)
    if out.exists() and register.exists() and out.samefile(register):
        raise InputError(f"{out} is the register itself. Choose another name for the study.")
    text, missing, undecided = draft_study(register, out.parent, sheet)
    write_file(out, text, overwrite=overwrite)
    tell(f"Wrote {out}. Read its lines marked GUESS and ASSUMED, and correct them.")
    if missing:
        tell(f"It cannot run yet: no column was found for {' or '.join(missing)}. See MISSING.")
    if undecided:
        tell(f"It cannot run until you settle {undecided} doubt(s) about the register. See DECIDE.")
    tell(f"Then compare the totals with your own: dstress check {shlex.quote(str(out))}")


COMMANDS = (init,)
