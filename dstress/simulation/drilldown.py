"""The borrowers behind a cube's tail."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dstress._types import Floats, Ints
from dstress.cube.cells import Cell, Cube
from dstress.cube.evidence import (
    Evidence,
    Found,
    more_draws,
    supported,
    unseen_in_parts,
)
from dstress.cube.large_names import Names, Register, stored_register
from dstress.cube.reduction import Z, reduce_cell
from dstress.errors import InputError, ThinTailWarning, checked_level, notify
from dstress.portfolio import SYSTEM
from dstress.provenance import traced
from dstress.simulation.conditional.split import Split, fixed_amounts, limits_of
from dstress.simulation.groups import OTHERS
from dstress.simulation.replay import (
    ExtraWeights,
    select_above,
)
from dstress.simulation.subject import Subject, scrambles_of, subject_of, warn_of_blanks

if TYPE_CHECKING:
    from distributed import Client


@traced("table")
def es_contributions(
    cube: Cube,
    by: str | Sequence[str] = "borrower",
    *,
    bank: str = SYSTEM,
    level: float = 0.99,
    scenario: str | None = None,
    quarter: str | None = None,
    cumulative: bool = False,
    sensitivities: bool = False,
    client: "Client | None" = None,
) -> pd.DataFrame:
    """Split a bank's or the system's expected shortfall (ES) among borrowers or groups of them.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, the result of `open_cube`, or a selection from that.
    by
        One or more columns of the portfolio, such as "borrower" or "factor", that form the groups.
    bank
        The name of the bank whose ES is split, or "system" for all banks together.
    level
        The confidence level of ES, as a fraction.
    scenario, quarter
        The scenario's name and the quarter's label, needed where the cube has several. A cumulative
        loss runs to the last quarter by default.
    cumulative
        In a study with a horizon, whether to take the loss from the start up to each quarter, and
        not that quarter's own.
    sensitivities
        Whether to add each group's `el`, and the derivatives of EL and ES.
    client
        A `distributed.Client` whose workers do the computation.

    Returns
    -------
    pandas.DataFrame
        One row per group, the largest contribution first: the columns `by`, then `ead`,
        `es_contribution` (the group's mean loss over the tail, in the unit of `ead`) and its
        `share` as a fraction, and `es_contribution_se`, the contribution's standard error. The
        contributions add up to the cube's ES, and are NaN where that is. Of a register in parts,
        the 50,000 largest borrowers are listed, and then "(all other borrowers)".

        The derivatives are `el_by_pd`, `el_by_lgd` and `el_by_loading`, and the same for `es` with
        their `*_se`. If all of the group's values rise by 1%, EL or ES rises by 1% of these.
    """
    level = checked_level(level)
    subject = subject_of(cube, scenario, quarter, bank, cumulative, client)
    columns = list(dict.fromkeys([by] if isinstance(by, str) else by))
    if not columns:
        raise InputError("Name at least one column of the portfolio to split by.")
    fixed = fixed_amounts(subject)
    if sensitivities and not fixed:
        raise InputError(
            "Sensitivities need each default to lose one known amount: no ratings, random LGDs or "
            "model.banks, and with --cumulative no exposures or LGDs that change. Compare "
            "scenarios with a pd_scale, an lgd_scale or a correlation_scale instead."
        )
    cell, evidence = subject.total, Evidence(subject.cube, subject.banks, subject.study)
    tail = {name: values[-1:] for name, values in reduce_cell(cell, [level]).items()}
    assert evidence.register  # as in any cube that can be replayed
    names = _names(evidence.register, subject, cell)
    judged, mass = supported(tail, cell, names, evidence.most(names)), tail["mass"].item()
    more: dict[str, Floats] = {}
    if not fixed:
        selection = select_above(cell, -1, tail["var"].item(), tail["tie_share"].item())
        extra, draws = (
            ExtraWeights.near_the_limit(selection),
            selection.simulation // cell.cluster_size,
        )
        ead, found, _, unseen = subject.replay(
            selection, columns, extra, partial(_unseen, tail, cell)
        )
        dealt = replace(cell, scrambles=scrambles_of(cell)) if subject.study.parts else cell
        errors = found.errors(tail["var"].item(), draws, selection.weight, extra.near.sum(), dealt)
        sums = found.totals()
    else:
        split = Split(subject, columns, *limits_of(cell, mass), sensitivities=sensitivities)
        ead, (sums, errors), unseen = split.ead, split.contributions(), np.zeros(1)
        more = split.derivatives(mass) if sensitivities else {}
    errors = np.hypot(errors * judged["skew"].item(), unseen)
    table = with_shares(ead, sums / mass).assign(es_contribution_se=errors / mass, **more)
    if np.isnan(es := judged["es"][-1, 0]):
        warn_of_blanks("the contributions", subject.cube, bank)
        table[table.filter(regex="^(es_|share)").columns] = np.nan
    elif Z * judged["es_se"][-1, 0] > abs(es):
        notify(
            "ES is less than its margin of error, since it rests on rare losses. "
            f"{more_draws(subject.cube, bank)}",
            ThinTailWarning,
        )
    return largest_first(table)


def _names(register: Register, subject: Subject, cell: Cell, group: Ints | None = None) -> Names:
    """The subject's borrowers, in one column or in one for each group."""
    group = np.zeros_like(subject.rows) if group is None else group
    names = register.names(cell, register.by_group(subject.rows, group))
    assert names
    return names


def _unseen(tail: Found, cell: Cell, part: Subject, group: Ints) -> Floats:
    register = stored_register(part.cube, part.banks, part.study)
    assert register
    return unseen_in_parts(tail, 0, cell, *(_names(register, part, cell, x) for x in (None, group)))


def with_shares(ead: pd.Series, contributions: Floats) -> pd.DataFrame:
    """The table of groups' contributions."""
    table = pd.DataFrame({"ead": ead, "es_contribution": contributions})
    return table.assign(share=contributions / (contributions.sum() or np.nan))


def largest_first(table: pd.DataFrame) -> pd.DataFrame:
    """That table in order, with its groups as columns."""
    table = table.sort_values("es_contribution", ascending=False, kind="stable").reset_index()
    if "borrower" in table and (rest := table["borrower"] == OTHERS).any():
        return pd.concat([table[~rest], table[rest]], ignore_index=True)
    return table
