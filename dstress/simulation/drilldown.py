"""The borrowers and the factors behind a cube's tail."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from dstress._types import Floats
from dstress.cube.cells import Cell, Cube, as_dataset, cell_at
from dstress.cube.evidence import (
    FEW_TAIL_DRAWS,
    FEWEST_TAIL_DRAWS,
    Evidence,
    factor_draws,
    more_draws,
    probability_of,
    supported,
    unseen_in_parts,
)
from dstress.cube.reduction import Z, reduce_cell
from dstress.cube.systemic import bank_capital
from dstress.errors import InputError, ThinTailWarning, checked_level, choose, listing, notify
from dstress.factors.composite import Composite
from dstress.portfolio import SYSTEM
from dstress.provenance import traced
from dstress.simulation.replay import (
    SCORE_EDGES,
    ExtraWeights,
    Replay,
    Selection,
    replay,
    select_above,
)
from dstress.tables import Source, quarter_label

if TYPE_CHECKING:
    from distributed import Client


class NoSuchLossError(InputError):
    """No simulated loss is as large as the one asked about."""


class _Subject(NamedTuple):
    """One bank, or the system, in one scenario and quarter."""

    cube: xr.Dataset
    banks: list[str]
    cell: Cell  # of those banks alone

    def replay(self, selection: Selection, by: list[str], extra: ExtraWeights) -> Replay:
        return replay(self.cube, self.cell, self.banks, selection, by, extra)


def _warn_of_blanks(what: str, cube: xr.Dataset, bank: str) -> None:
    notify(
        f"Fewer than {FEWEST_TAIL_DRAWS} factor draws lie in the tail, so {what} are blank. "
        f"{more_draws(cube, bank)}",
        ThinTailWarning,
    )


def _subject(
    cube: Cube,
    scenario: str | None,
    quarter: str | None,
    bank: str,
    cumulative: bool,
    client: "Client | None",
) -> _Subject:
    cube = as_dataset(cube, cumulative=cumulative)
    cube = cube.expand_dims([name for name in ("scenario", "quarter") if name not in cube.dims])
    labels: dict[str, str] = {}
    for name, wanted in [("scenario", scenario), ("quarter", quarter)]:
        present = cube["simulated"].sel(labels)
        known = [label for label in cube[name].values if present.sel({name: label}).any()]
        chosen = choose(name, wanted, known, spell=quarter_label if name == "quarter" else str)
        if name == "quarter" and cumulative and wanted is None:
            chosen = chosen[-1:]
        if len(chosen) != 1:
            raise InputError(f"Choose one {name} with --{name}: {listing(known)}.")
        labels[name] = chosen[0]
    banks = cube["bank"].values.tolist()
    if choose("bank", bank, [*banks, SYSTEM]) != [SYSTEM]:
        banks = [bank]
    part = cube.sel(scenario=labels["scenario"])
    part = part if bank == SYSTEM else part.sel(bank=banks)
    place = cube["quarter"].values.tolist().index(labels["quarter"])
    return _Subject(cube, banks, cell_at("The cube", part, place, client, cumulative))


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
    client
        A `distributed.Client` whose workers do the computation.

    Returns
    -------
    pandas.DataFrame
        One row per group, the largest contribution first: the columns `by`, then `ead`,
        `es_contribution` (the group's mean loss over the tail, in the unit of `ead`) and its
        `share` as a fraction, and `es_contribution_se`, the contribution's standard error. The
        contributions add up to the cube's ES, and are NaN where that is.
    """
    level = checked_level(level)
    subject = _subject(cube, scenario, quarter, bank, cumulative, client)
    columns = list(dict.fromkeys([by] if isinstance(by, str) else by))
    if not columns:
        raise InputError("Name at least one column of the portfolio to split by.")
    cell, evidence = subject.cell, Evidence(subject.cube, subject.banks)
    tail, names = reduce_cell(cell, [level]), evidence.names(cell)
    var, mass = tail["var"][-1, 0], tail["mass"][-1, 0]
    selection = select_above(cell, -1, var, tail["tie_share"][-1, 0])
    extra = ExtraWeights.near_the_limit(selection)
    found = subject.replay(selection, columns, extra)
    table = _shares(found.ead, found.sums.totals() / mass)
    judged = supported(tail, cell, names, evidence.most(names))
    errors = found.sums.errors(var, selection.weight.sum(), extra.near.sum(), cell.clusters)
    errors *= judged["skew"][-1, 0]
    assert evidence.register  # as in any cube that can be replayed
    groups = evidence.register.names(cell, evidence.register.by_group(found.rows, found.group))
    if names is not None and groups is not None:
        errors = np.hypot(errors, unseen_in_parts(tail, 0, cell, names, groups))
    table["es_contribution_se"] = errors / mass
    if np.isnan(es := judged["es"][-1, 0]):
        _warn_of_blanks("the contributions", subject.cube, bank)
        table[["es_contribution", "share", "es_contribution_se"]] = np.nan
    elif Z * judged["es_se"][-1, 0] > abs(es):
        notify(
            "ES is less than its margin of error, since it rests on rare losses. "
            f"{more_draws(subject.cube, bank)}",
            ThinTailWarning,
        )
    return _largest_first(table)


@traced("table")
def reverse_stress(
    cube: Cube,
    *,
    loss: float | None = None,
    capital: str = "cet1",
    bank: str = SYSTEM,
    scenario: str | None = None,
    quarter: str | None = None,
    banks: Source | None = None,
    cumulative: bool = False,
    client: "Client | None" = None,
) -> pd.DataFrame:
    """Find which factors lie behind losses above a given amount, and how bad they are then.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, the result of `open_cube`, or a selection from that.
    loss
        The amount to exceed, in the unit of `ead`. By default, the bank's capital.
    capital
        The column of the banks table that gives that default. The system has its sum.
    bank
        The name of the bank whose loss counts, or "system" for all banks together.
    scenario, quarter
        The scenario's name and the quarter's label, needed where the cube has several. A cumulative
        loss runs to the last quarter by default.
    banks
        A banks table to use instead of the one that the cube stores.
    cumulative
        In a study with a horizon, whether to take the loss from the start up to each quarter, and
        not that quarter's own.
    client
        A `distributed.Client` whose workers do the computation.

    Returns
    -------
    pandas.DataFrame
        One row for each `factor`, largest `loss` first: the mean loss on its borrowers in the draws
        that exceed the amount, in the unit of `ead`, and its `share`. `percentile` is the factor's
        median in those draws, and `percentile_low` and `percentile_high` span their middle 80%.
        They are measured in the unconditional distribution, like `worse_than`, so 1 is the worst.
        These are NaN if fewer than 10 factor draws exceed the amount. Every row repeats it as
        `threshold`, with the `probability` of exceeding it in the scenario and `probability_se`.
    """
    subject = _subject(cube, scenario, quarter, bank, cumulative, client)
    if loss is None:
        loss = float(bank_capital(subject.cube.sel(bank=subject.banks), capital, banks).sum())
    if not isinstance(loss, Real) or not 0 <= loss < np.inf:
        raise InputError(f"The loss to exceed must be an amount of 0 or more, not {loss!r}.")
    selection = select_above(subject.cell, -1, float(loss), 0.0)
    if not selection.weight.sum():
        upper = _probability(selection, subject.cell)[2]
        raise NoSuchLossError(
            f"In no draw does {bank!r} lose more than {loss:,.6g}, so the probability of that is "
            f"below {upper:.2g}. Give a lower amount with --loss, or simulate more draws or with "
            "tail_sampling."
        )
    if (draws := _factor_draws(selection, subject.cell)) < FEWEST_TAIL_DRAWS:
        _warn_of_blanks("the factors' losses and percentiles", subject.cube, bank)
    elif draws < FEW_TAIL_DRAWS:
        notify(
            f"The factors' losses and percentiles rest on about {draws:.0f} factor draws, and are "
            f"rough. {more_draws(subject.cube, bank)}",
            ThinTailWarning,
        )
    found = subject.replay(selection, ["factor"], ExtraWeights(selection.weight, selection.weight))
    totals = pd.Series(found.sums.totals(), found.ead.index)
    return _reverse_table(found, totals, selection, loss, subject.cell)


def tail_and_reverse(
    cube: Cube,
    scenario: str,
    quarter: str,
    *,
    level: float,
    var: float,
    capital: float,
    cumulative: bool,
    client: "Client | None",
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The system's ES by borrower and its reverse stress test, from one replay and a known VaR.

    The test is of losses above `capital` or, where too few draws reach that, above VaR.
    """
    subject = _subject(cube, scenario, quarter, SYSTEM, cumulative, client)
    cell, mass = subject.cell, (1 - level) * subject.cell.loss.shape[1]
    selection = select_above(cell, -1, capital if 0 <= capital < var else var, 1.0)

    def above(amount: float) -> Selection:
        return selection._replace(weight=selection.weight * (selection.loss > amount))

    beyond, tied = above(var).weight, selection.weight * (selection.loss == var)
    tail = beyond + tied * max(mass - beyond.sum(), 0.0) / (tied.sum() or 1.0)
    enough = capital >= 0 and _factor_draws(above(capital), cell) >= FEW_TAIL_DRAWS
    amount = capital if enough else var
    exceeding = above(amount)
    # Both sets are tails of one loss. The replay follows the wider, with weights for the other.
    swap = amount < var
    wide, narrow = (exceeding.weight, tail) if swap else (tail, exceeding.weight)
    extra = ExtraWeights(narrow, exceeding.weight)
    by = ["borrower", "factor"]
    found = subject.replay(selection._replace(weight=wide), by, extra)
    in_tail, in_excess = (found.sums.totals(), found.sums.near())[:: -1 if swap else 1]
    borrowers = _largest_first(_shares(found.ead, in_tail / mass))
    if not exceeding.weight.any():
        return borrowers, None
    by_factor = pd.Series(in_excess, found.ead.index).groupby("factor").sum()
    return borrowers, _reverse_table(found, by_factor, exceeding, amount, cell)


def _shares(ead: pd.Series, contributions: Floats) -> pd.DataFrame:
    table = pd.DataFrame({"ead": ead, "es_contribution": contributions})
    return table.assign(share=contributions / (contributions.sum() or np.nan))


def _largest_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("es_contribution", ascending=False, kind="stable").reset_index()


def _factor_draws(selection: Selection, cell: Cell) -> float:
    """The effective number of them in a selection."""
    return round(factor_draws(selection.weight, selection.simulation // cell.cluster_size), 9)


def _probability(selection: Selection, cell: Cell) -> tuple[float, float, float]:
    return probability_of(selection.weight, selection.simulation // cell.cluster_size, cell)


def _reverse_table(
    found: Replay, totals: pd.Series, selection: Selection, loss: float, cell: Cell
) -> pd.DataFrame:
    model, scores, mass = found.model, found.scores, selection.weight.sum()
    losses = (totals / mass).reindex(list(model.labels), fill_value=0.0)
    factors = list(model.factors)
    own = model.mixes.by_factor(losses.to_numpy()) if isinstance(model, Composite) else losses
    table = pd.DataFrame({"loss": own}, factors)
    table["share"] = table["loss"] / table["loss"].sum()
    reach = np.hstack([np.zeros((len(factors), 1)), np.cumsum(scores, axis=1)]) / mass
    for name, part in [("percentile", 0.5), ("percentile_low", 0.1), ("percentile_high", 0.9)]:
        table[name] = ndtr([np.interp(part, row, SCORE_EDGES) for row in reach])
    if _factor_draws(selection, cell) < FEWEST_TAIL_DRAWS:
        table[:] = np.nan
    probability, error, _ = _probability(selection, cell)
    table = table.assign(threshold=float(loss), probability=probability, probability_se=error)
    return (
        table.sort_values("loss", ascending=False, kind="stable")
        .rename_axis("factor")
        .reset_index()
    )
