"""Risk measures of a cube, as labelled data."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from dstress.cube.cells import Cube, as_dataset
from dstress.cube.evidence import Evidence, warn_of_thin_tails
from dstress.cube.sweep import over_cells
from dstress.errors import InputError, checked_level
from dstress.portfolio import SYSTEM
from dstress.provenance import traced

if TYPE_CHECKING:
    from distributed import Client

MEASURES = {
    "el": "expected loss",
    "var": "value at risk",
    "es": "expected shortfall",
    "es_contribution": "mean loss over the system's tail",
    "el_se": "standard error of el",
    "var_se": "standard error of var",
    "es_se": "standard error of es",
    "es_contribution_se": "standard error of es_contribution",
    "tail_draws": "effective number of factor draws that inform es",
    "sd": "standard deviation",
    "var_contribution": "mean loss where the system's is at its value at risk",
    "var_contribution_se": "standard error of var_contribution",
}


@traced("risk_measures")
def risk_measures(
    cube: Cube,
    level: float | Sequence[float] = 0.99,
    *,
    cumulative: bool = False,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Estimate each bank's and the system's expected loss, VaR and expected shortfall from a cube.

    Value at risk (VaR) is the smallest loss that is exceeded with probability at most 1 − level.
    Expected shortfall (ES) is the mean loss over the worst 1 − level of probability, with draws
    tied at VaR all counted by the same fraction. A bank's contribution is its mean loss over that
    tail of the system, which is the sum of the cube's banks.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, the result of `open_cube`, or a selection from that.
    level
        The confidence level, between 0 and 1. A list of levels costs no further passes over the
        cube, and adds the dimension `level`.
    cumulative
        In a study with a horizon, whether to take the loss from the start up to each quarter, and
        not that quarter's own.
    client
        A `distributed.Client` whose workers read and reduce the cube.

    Returns
    -------
    xarray.Dataset
        By scenario, quarter and bank, the last bank being "system": `el`, `var`, `es`,
        `es_contribution` and `var_contribution` in the unit of `ead`, each with a Monte Carlo
        standard error (`_se`); the standard deviation `sd`; and `tail_draws`, the effective number
        of factor draws behind `es`. Cells that were not simulated are NaN, and so are ES and
        any uncertain VaR where fewer than 10 factor draws lie in the tail.
        Write `result["var"]`, as `result.var` is a method of xarray.

    Warns
    -----
    ThinTailWarning
        If an ES is blank, or less than its margin of error.

    Examples
    --------
    In place of a cube from `run`, take one bank that loses 1, 2, …, 10,000 with equal probability.

    >>> losses = np.arange(1.0, 10_001)
    >>> cube = xr.Dataset({"loss": (("bank", "simulation"), [losses])}, {"bank": ["A"]})
    >>> result = risk_measures(cube, 0.99).sel(bank="A")
    >>> [round(result[name].item(), 1) for name in ("el", "var", "es")]
    [5000.5, 9900.0, 9950.5]
    """
    several = np.ndim(level) > 0
    levels = checked_levels(level)
    cube = as_dataset(cube, cumulative=cumulative)
    measures = measure(cube, levels, client, cumulative)
    warn_of_thin_tails(measures, cube)
    return measures if several else measures.isel(level=0, drop=True).assign_attrs(level=levels[0])


def checked_levels(level: float | Sequence[float]) -> list[float]:
    """One level or several, as a list without repeats."""
    levels = list(dict.fromkeys(map(checked_level, np.ravel(np.array(level, object)))))
    if not levels:
        raise InputError("Give at least one level.")
    return levels


def measure(
    cube: xr.Dataset, levels: list[float], client: "Client | None", cumulative: bool
) -> xr.Dataset:
    """The measures by level. It gives no warning."""
    banks = cube["bank"].values.tolist()
    return over_cells(
        cube,
        partial(Evidence(cube, banks).reduce, levels=levels),
        {name: (("bank", "level"), meaning) for name, meaning in MEASURES.items()},
        {"bank": np.array([*banks, SYSTEM], object), "level": levels},
        client,
        cumulative=cumulative,
        kept=1 - min(levels),
    )
