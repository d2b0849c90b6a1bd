"""Reverse stress tests: what lies behind the worst draws."""

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from dstress._types import Floats
from dstress.cube.cells import Cell, Cube, as_dataset
from dstress.cube.evidence import (
    FEW_TAIL_DRAWS,
    FEWEST_TAIL_DRAWS,
    factor_draws,
    more_draws,
    probability_of,
)
from dstress.cube.futures import drawn_scenarios, stored_futures
from dstress.cube.paths import is_path
from dstress.cube.percentiles import quantiles
from dstress.cube.systemic import bank_capital
from dstress.cube.tails import Limit, edges
from dstress.errors import InputError, ThinTailWarning, choose, notify
from dstress.factors.composite import Composite
from dstress.portfolio import SYSTEM
from dstress.projection.from_cube.distribution import breaches
from dstress.projection.from_cube.projection import at_mean_losses
from dstress.provenance import traced
from dstress.simulation.conditional.split import Split, fixed_amounts, limits_of
from dstress.simulation.drilldown import largest_first, subject_of, warn_of_blanks, with_shares
from dstress.simulation.replay import (
    SCORE_EDGES,
    ExtraWeights,
    Selection,
    select_above,
)
from dstress.simulation.subject import Subject
from dstress.study.futures import Futures
from dstress.tables import Source

if TYPE_CHECKING:
    from distributed import Client


_MOST_PATHS = 50_000  # from which the medians and bands are taken


class NoSuchLossError(InputError):
    """No simulated loss is as large as the one asked about."""


@traced("table")
def reverse_stress(
    cube: Cube,
    *,
    loss: float | None = None,
    capital: str | None = None,
    bank: str = SYSTEM,
    scenario: str | None = None,
    quarter: str | None = None,
    banks: Source | None = None,
    cumulative: bool = False,
    client: "Client | None" = None,
) -> pd.DataFrame:
    """Find the economy, or the factors, behind a breach of capital or a large loss.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, the result of `open_cube`, or a selection from that.
    loss
        The amount to exceed, in the unit of `ead`. By default, a path takes the draws that miss a
        capital hurdle in any quarter, and one-year losses take those above the bank's CET1.
    capital
        A column of the banks table that gives the amount. The system has its sum.
    bank
        The name of the bank whose loss counts, or "system" for all banks together.
    scenario, quarter
        The scenario's name and the quarter's label, needed where the cube has several. The only
        scenario with a VAR is the default. A breach or a cumulative loss runs to the last quarter
        by default.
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
        In a scenario with a VAR, a row for each `quarter` and macro `variable`: its `median` in
        those draws, the `low` and `high` ends of their middle 80%, and its `usual` median in all.

        Otherwise, one row for each `factor`, largest `loss` first: the mean loss on its borrowers
        in those draws, in the unit of `ead`, and its `share`. `percentile` is the factor's median
        in those draws, and `percentile_low` and `percentile_high` span their middle 80%. They are
        measured in the unconditional distribution, like `worse_than`, so 1 is the worst. These are
        NaN if fewer than 10 factor draws are among them. Every row repeats any amount as
        `threshold`, with the `probability` of those draws in the scenario and `probability_se`.
    """
    whole = as_dataset(cube)
    if scenario is None and len(drawn := drawn_scenarios(whole)) == 1:
        scenario = drawn[0]
    of_capital = is_path(whole) and loss is None and capital is None
    subject = subject_of(whole, scenario, quarter, bank, cumulative or of_capital, client)
    if of_capital:
        selection = _breaches(whole, subject, bank, banks, client)
        event, remedy = "miss a capital hurdle", "Give an amount"
    else:
        if loss is None:
            own = subject.cube.sel(bank=subject.banks)
            loss = float(bank_capital(own, capital or "cet1", banks).sum())
        if not isinstance(loss, Real) or not 0 <= loss < np.inf:
            raise InputError(f"The loss to exceed must be an amount of 0 or more, not {loss!r}.")
        selection = select_above(subject.cell, -1, float(loss), 0.0)
        event, remedy = f"lose more than {loss:,.6g}", "Give a lower amount"
    if not selection.weight.sum():
        upper = _probability(selection, subject.cell)[2]
        raise NoSuchLossError(
            f"In no draw does {bank!r} {event}, so the probability of that is below {upper:.2g}. "
            f"{remedy} with --loss, or simulate more draws or with tail_sampling."
        )
    futures = stored_futures(whole, subject.cell.labels[0])
    what = "the paths and their bands" if futures else "the factors' losses and percentiles"
    if (draws := _factor_draws(selection, subject.cell)) < FEWEST_TAIL_DRAWS:
        warn_of_blanks(what, subject.cube, bank)
    elif draws < FEW_TAIL_DRAWS:
        notify(
            f"{what.capitalize()} rest on about {draws:.0f} factor draws, and are rough. "
            f"{more_draws(subject.cube, bank)}",
            ThinTailWarning,
        )
    loss = np.nan if loss is None else loss
    if futures:
        return _macro_table(futures, subject, selection, loss)
    found = subject.replay(selection, ["factor"], ExtraWeights(selection.weight, selection.weight))
    totals = pd.Series(found.sums.totals(), found.ead.index)
    return _reverse_table(subject, found.scores, totals, selection, loss)


def _breaches(
    cube: xr.Dataset, subject: Subject, bank: str, banks: Source | None, client: "Client | None"
) -> Selection:
    """The draws in which the bank or the system misses a hurdle, up to the subject's quarter."""
    scenario, quarter = subject.cell.labels
    cube = cube.expand_dims("scenario") if "scenario" not in cube.dims else cube
    try:
        result, inputs, losses = at_mean_losses(cube, None, None, client, banks=banks)
        choose("bank", bank, [*inputs.banks, SYSTEM])
    except InputError as error:
        raise InputError(
            f"{error}\nFor a loss in place of a breach, give --loss or --capital."
        ) from None
    periods = cube["quarter"].values.tolist().index(quarter) + 1
    breached = breaches(result, inputs, losses, scenario, bank, periods)
    every = select_above(subject.cell, -1, -np.inf, 0.0)
    every = every._replace(weight=every.weight / every.weight.mean())  # as `capital` weighs them
    return Selection._make(each[breached] for each in every)


def _macro_table(
    futures: Futures, subject: Subject, selection: Selection, loss: float
) -> pd.DataFrame:
    some = Selection._make(each[:_MOST_PATHS] for each in selection)
    values = futures.of(subject.cube["simulation"].values[some.simulation])[0]
    found = np.apply_along_axis(quantiles, 2, values, some.weight, (0.5, 0.1, 0.9))
    if _factor_draws(selection, subject.cell) < FEWEST_TAIL_DRAWS:
        found[:] = np.nan
    table = futures.model.bands(found).assign(usual=futures.law.values().T.ravel())
    table.insert(0, "scenario", subject.cell.labels[0])
    probability, error, _ = _probability(selection, subject.cell)
    return table.assign(threshold=float(loss), probability=probability, probability_se=error)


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
    """The system's ES by borrower and its reverse stress test, from one pass and a known VaR.

    The test is of losses above `capital` or, where too few draws reach that, above VaR.
    """
    subject = subject_of(cube, scenario, quarter, SYSTEM, cumulative, client)
    cell, mass = subject.cell, (1 - level) * subject.cell.loss.shape[1]
    selection = select_above(subject.total, -1, capital if 0 <= capital < var else var, 1.0)

    def above(amount: float) -> Selection:
        return selection._replace(weight=selection.weight * (selection.loss > edges(amount)[1]))

    enough = capital >= 0 and _factor_draws(above(capital), cell) >= FEW_TAIL_DRAWS
    amount = capital if enough else var
    exceeding = above(amount)
    by = ["borrower", "factor"]
    if fixed_amounts(subject):
        (limit, _), small = limits_of(subject.total, mass)
        lowest = min(exceeding.loss[exceeding.weight > 0], default=var)
        split = Split(subject, by, [limit, Limit(lowest, 1.0)], small, scored=edges(amount)[1])
        in_tail, in_excess = split.totals(0), split.totals(1)
        in_excess *= exceeding.weight @ exceeding.loss / (in_excess.sum() or 1.0)
        ead, scores = split.ead, np.asarray(split.scores)
    else:
        beyond = above(var).weight
        tied = selection.weight * Limit(var, 1.0).counts(selection.loss) - beyond
        tail = beyond + tied * max(mass - beyond.sum(), 0.0) / (tied.sum() or 1.0)
        # Both sets are tails of one loss. The replay follows the wider, with weights for the other.
        swap = amount < var
        wide, narrow = (exceeding.weight, tail) if swap else (tail, exceeding.weight)
        extra = ExtraWeights(narrow, exceeding.weight)
        found = subject.replay(selection._replace(weight=wide), by, extra)
        in_tail, in_excess = (found.sums.totals(), found.sums.near())[:: -1 if swap else 1]
        ead, scores = found.ead, found.scores
    borrowers = largest_first(with_shares(ead, in_tail / mass))
    if not exceeding.weight.any():
        return borrowers, None
    by_factor = pd.Series(in_excess, ead.index).groupby("factor").sum()
    return borrowers, _reverse_table(subject, scores, by_factor, exceeding, amount)


def _factor_draws(selection: Selection, cell: Cell) -> float:
    """The effective number of them in a selection."""
    return round(factor_draws(selection.weight, selection.simulation // cell.cluster_size), 9)


def _probability(selection: Selection, cell: Cell) -> tuple[float, float, float]:
    return probability_of(selection.weight, selection.simulation // cell.cluster_size, cell)


def _reverse_table(
    subject: Subject, scores: Floats, totals: pd.Series, selection: Selection, loss: float
) -> pd.DataFrame:
    model, cell, mass = subject.study.model, subject.cell, selection.weight.sum()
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
