"""Groups of banks, their failures, and the system's loss when one of them is in distress."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Floats, Ints
from dstress.cube.cells import Batch, Cell, Cube, as_dataset, lazy
from dstress.cube.evidence import (
    Evidence,
    probabilities,
    probability_of,
    supported,
    warn_of_thin_tails,
)
from dstress.cube.large_names import Names
from dstress.cube.measures import MEASURES
from dstress.cube.moments import BatchMoments
from dstress.cube.reader import stored_exposure, stored_table
from dstress.cube.reduction import reduce_cell
from dstress.cube.sweep import over_cells
from dstress.errors import InputError, checked_level, choose, listing
from dstress.portfolio import read_banks
from dstress.provenance import traced
from dstress.tables import Label, Number, Source, already_checked, read_table
from dstress.tables.columns import read_labels

if TYPE_CHECKING:
    from distributed import Client

_DRAWS_HELD = 10_000_000  # distress draws in memory at once, over all banks
_GIVEN_DISTRESS = {
    "distress_loss": "the bank's VaR",
    "probability": "probability of its distress",
    **{name: MEASURES[name] for name in ("el", "var", "es", "var_se", "es_se", "tail_draws")},
    "el_se": MEASURES["el_se"],
    "distress_loss_se": "standard error of distress_loss",
    "probability_se": "standard error of probability",
}


def bank_column(
    cube: xr.Dataset, name: str, banks: Source | None, exposure: pd.Series | None = None
) -> pd.Series:
    """A column of the banks table, with a value for every bank of the cube."""
    labels = cube["bank"].values.tolist()
    table = (
        stored_table(cube, "banks") if banks is None else read_banks(banks, (), exposure=exposure)
    )
    if table is None:
        raise InputError(
            f"The column {name!r} of a banks table is needed, and the cube's study has none. "
            "Give one with --banks."
        )
    if name not in table:
        raise InputError(
            f"The banks table has no column {name!r}; it has {listing(table.columns)}. "
            "Add it, and give the table with --banks."
        )
    column = table.set_index("bank", drop=False)[name].reindex(labels)
    if blank := list(column.index[read_labels(column) == ""]):
        raise InputError(f"The banks table has no {name} for {listing(blank)}. Fill it in.")
    return column


def bank_capital(cube: xr.Dataset, capital: str, banks: Source | None) -> Floats:
    """The amount in a column of the banks table, for every bank of the cube."""
    column = bank_column(cube, capital, banks, None if banks is None else stored_exposure(cube))
    given = already_checked(column.rename("amount").rename_axis("bank").reset_index())
    try:
        amounts = read_table(given, [Label("bank"), Number("amount")], what="capital").frame
    except InputError:
        raise InputError(
            f"The banks table's {capital} must hold amounts. Choose another."
        ) from None
    return amounts["amount"].to_numpy()


@traced("cube")
def select_banks(
    cube: Cube,
    members: Sequence[str] | None = None,
    *,
    where: Mapping[str, str | Sequence[str]] | None = None,
    banks: Source | None = None,
) -> xr.Dataset:
    """Narrow a cube to a group of banks, which every query then takes as the system.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, the result of `open_cube`, or a selection from that.
    members
        The banks' names. By default, all that meet `where`.
    where
        Values that columns of the banks table must have, such as `{"group": ["DE", "FR"]}`.
    banks
        A banks table to use instead of the one that the cube stores.

    Returns
    -------
    xarray.Dataset
        The cube with the chosen banks alone, in the cube's order. No losses are read.
    """
    cube = as_dataset(cube)
    chosen = choose("bank", members, cube["bank"].values.tolist())
    for name, wanted in (where or {}).items():
        column = read_labels(bank_column(cube, name, banks))
        values = choose(name, wanted, sorted(set(column)))
        chosen = [bank for bank in chosen if column[bank] in values]
    if not chosen:
        raise InputError("No bank meets all of those conditions. Drop one of them.")
    return cube if len(chosen) == cube.sizes["bank"] else cube.sel(bank=chosen)


def _count_failures(capital: Floats, batch: Batch) -> list[BatchMoments]:
    """In a path, the batch has each bank twice: then with the peak of its earlier losses."""
    draws, count, banks = batch.draws(), np.zeros(batch.weights.size), len(capital)
    failing, exactly, at_least, first = (BatchMoments(banks + n, draws) for n in (0, 1, 1, 0))
    for bank, limit in enumerate(capital):
        failed = batch.columns[bank] > limit  # in float64, since the limit is a NumPy scalar
        if len(batch.columns) > banks + 1:
            earlier = batch.columns[banks + bank] > limit
            first.measure(bank, count, draws.where(failed & ~earlier))
            failed |= earlier
        failing.measure(bank, count, draws.where(failed))
        count += failed
    for number in range(int(count.max()) + 1):
        exactly.measure(number, count, draws.where(count == number))
        at_least.measure(number, count, draws.where(count >= number))
    return [failing, exactly, at_least, first]


def _failures(capital: Floats, cell: Cell) -> dict[str, Floats]:
    if cell.before is not None:
        cell = replace(cell, loss=da.concatenate([cell.loss, cell.before]))
    found, events = {"capital": capital}, cell.sums(partial(_count_failures, capital), 4)
    for name, sums in zip(("probability", "exactly", "at_least", "first"), events, strict=True):
        found |= probabilities(name, sums, cell)
    for name, certain in [("at_least", 1.0), ("at_least_se", 0.0), ("at_least_upper", 1.0)]:
        found[name][0] = certain
    return found


@traced("failures")
def bank_failures(
    cube: Cube,
    *,
    capital: str = "cet1",
    banks: Source | None = None,
    cumulative: bool = False,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Estimate how likely each bank's loss is to exceed its capital, and how many fail together.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, the result of `open_cube`, or a selection from that.
    capital
        The column of the banks table that a loss must exceed, in the unit of `ead`.
    banks
        A banks table to use instead of the one that the cube stores.
    cumulative
        In a study with a horizon, whether to take the loss from the start up to each quarter, and
        not that quarter's own.
    client
        A `distributed.Client` whose workers read and reduce the cube.

    Returns
    -------
    xarray.Dataset
        By scenario and quarter: `capital` and the `probability` of failure by `bank`, and the
        probabilities of `exactly` and `at_least` each number of `failures`. Each probability is a
        fraction with a standard error (`_se`) and the `_upper` end of its 95% interval, which
        bounds it even if no draw failed. With `cumulative`, `first` is the probability that a bank
        exhausts its capital in that very quarter.
    """
    cube = as_dataset(cube, cumulative=cumulative)
    amounts = bank_capital(cube, capital, banks)
    meanings = {
        "probability": ("bank", "probability that the loss exceeds capital"),
        "exactly": ("failures", "probability that exactly this many banks fail"),
        "at_least": ("failures", "probability that at least this many banks fail"),
    }
    if cumulative:
        meanings["first"] = "bank", "probability that capital is first exhausted in this quarter"
    variables = {"capital": (("bank",), capital)}
    for name, (dimension, meaning) in meanings.items():
        variables |= {name: ((dimension,), meaning), f"{name}_se": ((dimension,), "standard error")}
    for name, (dimension, _) in meanings.items():
        variables[f"{name}_upper"] = (dimension,), "upper end of the 95% interval"
    coords = {"bank": cube["bank"].values.astype(object), "failures": np.arange(len(amounts) + 1)}
    count = partial(_failures, amounts)
    return over_cells(
        cube, count, variables, coords, client, cumulative=cumulative, kept=0.0, peaks=True
    )


def _distress_draws(limits: dict[int, float], batch: Batch) -> list[tuple[Floats, Floats, Ints]]:
    """For each bank: the system's loss, the weight and the factor draw where it is in distress."""
    cluster, found = batch.cluster(), []
    for bank, limit in limits.items():
        draws = np.flatnonzero((batch.columns[bank] >= limit) & (batch.columns[bank] > 0))
        found.append((batch.columns[-1][draws], batch.weights[draws], cluster[draws]))
    return found


def _given(
    cell: Cell, level: float, names: Names | None, most: Floats | None, draws: Sequence[Any]
) -> dict[str, float]:
    """The probability of some draws, and the system's measures over them."""
    losses, weights, cluster = map(np.concatenate, zip(*draws, strict=True))
    total = weights.sum()
    probability, error, _ = probability_of(weights, cluster, cell)
    row = {"probability": probability, "probability_se": error}
    if total > 0:
        given = replace(
            cell,
            loss=lazy(losses[None]),
            weight=lazy(weights),
            cluster=cluster.__getitem__,
            scheduler="sync",
        )
        found = {name: values[:1] for name, values in reduce_cell(given, [level], total).items()}
        row |= {n: v[0, 0] for n, v in supported(found, cell, names, most, total).items()}
    return row


def _given_distress(
    evidence: Evidence, level: float, distress: float, cell: Cell
) -> dict[str, Floats]:
    (banks, draws), own, rows = cell.loss.shape, reduce_cell(cell, [distress]), []
    names = evidence.names(cell)
    most, limits = evidence.most(names), own["var"][:-1, 0]
    own = supported(own, cell, names, most)
    if names is not None and most is not None:
        names, most = names.last_column(), most[-1:]
    step = max(1, int(_DRAWS_HELD / ((1 - distress) * draws)))
    for first in range(0, banks, step):
        group = {bank: float(limits[bank]) for bank in range(first, min(first + step, banks))}
        batches = [
            batch for wave in cell.scan(partial(partial, _distress_draws, group)) for batch in wave
        ]
        rows += [_given(cell, level, names, most, parts) for parts in zip(*batches, strict=True)]
    table = pd.DataFrame(rows, columns=list(_GIVEN_DISTRESS))
    table["distress_loss"], table["distress_loss_se"] = own["var"][:-1, 0], own["var_se"][:-1, 0]
    return {name: table[name].to_numpy(float) for name in table}


@traced("distress")
def distress_measures(
    cube: Cube,
    level: float = 0.99,
    *,
    distress: float = 0.95,
    cumulative: bool = False,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Estimate the system's VaR and expected shortfall (ES), given that one bank is in distress.

    A bank is in distress when it loses something, and at least its own VaR at the level `distress`.
    The system includes that bank.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, the result of `open_cube`, or a selection from that.
    level
        The confidence level of the system's VaR and ES, as a fraction.
    distress
        The confidence level of the bank's own VaR, as a fraction.
    cumulative
        In a study with a horizon, whether to take the loss from the start up to each quarter, and
        not that quarter's own.
    client
        A `distributed.Client` whose workers read and reduce the cube.

    Returns
    -------
    xarray.Dataset
        By scenario, quarter and the bank in distress: its VaR as `distress_loss`, the `probability`
        of its distress, and the system's conditional expected loss `el`, `var` and `es`, each with
        a standard error (`_se`). Losses are in the unit of `ead`. `tail_draws` is the effective
        number of factor draws behind `es`. The system's measures are NaN for a bank that never
        loses, and its VaR and ES are so where fewer than 10 factor draws lie in their tail.
    """
    level, distress = checked_level(level), checked_level(distress)
    cube = as_dataset(cube, cumulative=cumulative)
    evidence = Evidence(cube, cube["bank"].values.tolist())
    result = over_cells(
        cube,
        partial(_given_distress, evidence, level, distress),
        {name: (("bank",), meaning) for name, meaning in _GIVEN_DISTRESS.items()},
        {"bank": cube["bank"].values.astype(object)},
        client,
        cumulative=cumulative,
        kept=1 - distress,
    )
    warn_of_thin_tails(result, cube, of_system=True)
    return result.assign_attrs(level=level, distress=distress)
