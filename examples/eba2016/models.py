"""How the 51 EBA banks' 99.9% ES moves with the copula, the factors and the LGD.

The data folder must hold eba2016/. Every parameter of the models is assumed.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client

import dstress
from examples._common import parse_options, print_table, read_data, script

LEVEL = 0.999
LABELS = ["bank", "borrower", "factor", "asset_class"]
GAUSSIAN = {"kind": "gaussian", "loading": 0.385, "correlation": 0.6}
LGD_SD = 0.25
RETAIL_LOADING = 0.25  # between the roots of Basel's correlations for cards and for mortgages
# The Gaussian model's variance of the default rate at a PD of 1%, and its Kendall's τ of 0.41
GAMMA_VARIANCE, THETA = 1.5, 1.7


def cases(register: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Each case's name, register and model."""
    yield "Gaussian", register, GAUSSIAN
    for degrees in (30, 8):
        student = GAUSSIAN | {"kind": "student", "degrees_of_freedom": degrees}
        yield f"Student-t, {degrees} degrees of freedom", register, student

    mixed = register.assign(factor=register["factor"] + " " + register["asset_class"])
    pairs = register[["factor", "asset_class"]].assign(mix=mixed["factor"]).drop_duplicates()
    mixes = pairs.rename(columns={"factor": "country"}).melt("mix", value_name="factor")
    factors = sorted(set(mixes["factor"]))
    matrix = pd.DataFrame(0.6 + 0.4 * np.eye(len(factors)), factors, factors)
    model = GAUSSIAN | {"correlation": matrix}
    model["mixes"] = mixes[["mix", "factor"]].assign(weight=0.5)
    yield "Half country, half asset class", mixed, model
    loading = np.where(pairs["asset_class"].str.contains("retail"), RETAIL_LOADING, 0.385)
    loadings = pd.DataFrame({"factor": pairs["mix"], "loading": loading})
    yield "The same, with a lower loading for retail", mixed, model | {"loading": loadings}

    uncertain, rising = register.assign(lgd_sd=LGD_SD), GAUSSIAN | {"lgd": "frye_jacobs"}
    yield "Beta LGD", uncertain, GAUSSIAN
    yield "Frye-Jacobs LGD", register, rising
    yield "Both", uncertain, rising

    copula = {"theta": THETA, "children": sorted(set(register["factor"]))}
    gamma = {"kind": "gamma", "variance": GAMMA_VARIANCE, "copula": copula}
    yield "Gamma", register, gamma
    yield "Gamma, Poisson defaults", register, gamma | {"defaults": "poisson"}


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Simulate each case, then print and return the system's measures."""
    options = parse_options(
        arguments, name="eba2016/models", about=__doc__, draws=200_000, data=True
    )
    path = options.data / "eba2016/register.csv"
    register, rows = read_data(path, LABELS, ["ead", "pd", "lgd", "count"]), {}
    simulation = {"factor_draws": options.draws, "seed": 2016, "tail_sampling": True}
    for number, (name, book, model) in enumerate(cases(register), 1):
        study = dstress.Study(portfolio={"file": book}, model=model, simulation=simulation)
        mode = {"overwrite" if options.overwrite else "resume": True}
        cube = dstress.run(study, options.out / f"{number}.zarr", client=client, **mode)
        with warnings.catch_warnings(category=dstress.ThinTailWarning, action="ignore"):
            measures = dstress.risk_measures(cube, LEVEL)  # single banks' tails are not shown
        system = measures.sel(bank="system").squeeze()
        rows[name] = {"el": dstress.expected_losses(study)["el"].iloc[-1]} | {
            column: float(system[column]) for column in ("var", "es", "es_se", "tail_draws")
        }
    table = pd.DataFrame(rows).T.rename_axis("case")
    table["against_gaussian"] = table["es"] / table.loc["Gaussian", "es"]
    print_table("The system's exact EL, and its VaR and ES at 99.9%, EUR m", table.reset_index())
    return table


if __name__ == "__main__":
    script(main)
