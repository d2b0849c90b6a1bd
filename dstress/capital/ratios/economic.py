"""Economic capital, from a cube."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dstress.errors import InputError, choose
from dstress.provenance import traced
from dstress.study.expected import Labels

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from dstress.cube.location import CubePath


@traced("table")
def economic_capital(
    cube: "xr.Dataset | CubePath",
    *,
    level: float = 0.999,
    scenario: Labels = None,
    quarter: Labels = None,
    cumulative: bool = False,
    client: "Client | None" = None,
) -> pd.DataFrame:
    """Give economic capital, which is VaR less EL, within each scenario.

    The definition is that of Duellmann and Erdelmeier (2008).

    Parameters
    ----------
    cube
        A cube, its path, or a selection from one.
    level
        The confidence level of VaR, between 0 and 1.
    scenario, quarter
        One or more labels. By default, all.
    cumulative
        In a path, take the loss from the start up to each quarter, and not that quarter's own.
    client
        A `distributed.Client` whose workers read and reduce the cube.

    Returns
    -------
    pandas.DataFrame
        One row per `scenario`, `quarter` and `bank` (the last is "system"), with `el`, `var` and
        `economic_capital`, each with an `_se`, in the unit of `ead`. The last error leaves out
        the positive covariance of VaR and EL, so it errs on the large side.
    """
    import xarray as xr

    from dstress.cube import open_cube, risk_measures
    from dstress.cube.paths import only_quarters

    losses = cube if isinstance(cube, xr.Dataset) else open_cube(cube)
    if not {"scenario", "quarter"} <= set(losses.coords):
        raise InputError("The cube has no scenarios or quarters. Pass what open_cube returns.")
    losses = losses.expand_dims([n for n in ("scenario", "quarter") if n not in losses.dims])
    losses = losses.sel(scenario=choose("scenario", scenario, losses["scenario"].values.tolist()))
    losses = only_quarters(losses, quarter)
    if "simulated" in losses and not losses["simulated"].any():
        raise InputError("That scenario has no such quarter. Leave out the quarter to see its own.")
    measures = risk_measures(losses, level, cumulative=cumulative, client=client)
    rows = measures.to_dataframe(["scenario", "quarter", "bank"]).dropna(how="all").reset_index()
    return rows[["scenario", "quarter", "bank", "el", "el_se", "var", "var_se"]].assign(
        economic_capital=rows["var"] - rows["el"],
        economic_capital_se=np.hypot(rows["var_se"], rows["el_se"]),
    )
