"""PD, LGD and correlation stress under the one-factor model, simulated by the engine."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.capital.derived import derived_portfolio
from dstress.capital.irb.book import IrbBook, by_bank, read_irb_register, setting
from dstress.capital.parameter_stress.cases import (
    Scales,
    build_cases,
    doubt_percent,
    scaled_correlation,
    stack_cases,
)
from dstress.capital.rules import Rules
from dstress.provenance import traced
from dstress.study import Scenario, Study
from dstress.study.schema import CheckedScenario
from dstress.tables import Source

if TYPE_CHECKING:
    from distributed import Client

    from dstress.cube.location import CubePath

_MEASURES = ["var", "var_se", "es", "es_se"]


def _one_factor_register(rows: pd.DataFrame, correlation: Floats | float) -> pd.DataFrame:
    """The register of the one-factor model, with one loading for each borrower."""
    rows = rows.reindex(columns=["bank", "borrower", "ead", "pd", "lgd", "count", "loading"])
    ranked = rows.assign(own=np.sqrt(correlation)).sort_values(["ead", "own"], ascending=False)
    first = ranked.groupby("borrower")[["loading", "own"]].transform("first")
    return rows.assign(factor="economy", loading=first["loading"].fillna(first["own"]))


def _scenario(case: Scenario) -> CheckedScenario:
    """A case as a study's scenario. Its scales have been checked."""
    keys = {k: getattr(case, k) for k in ("name", "pd_scale", "lgd_scale", "correlation_scale")}
    return CheckedScenario(**keys, accept=["units"])


@traced("table")
def simulated_stress(
    portfolio: Source,
    *,
    pd_scale: Scales = (),
    lgd_scale: Scales = (),
    correlation_scale: Scales = (),
    history: Source | None = None,
    rank: int = 1,
    asset_correlation: float | None = None,
    rules: Rules = "current",
    level: float = 0.999,
    draws: int = 200_000,
    seed: int = 1,
    cube: "CubePath | None" = None,
    overwrite: bool = False,
    client: "Client | None" = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate each bank's VaR and expected shortfall with stressed PDs, LGDs and correlations.

    The cases are those of `irb_stress`, and the model has one Gaussian factor: a borrower defaults
    if √R·X + √(1 − R)·ε ≤ Φ⁻¹(PD), with one X for all borrowers. The asset correlation R does not
    move with the PD. VaR includes the expected loss.

    Parameters
    ----------
    portfolio
        A table (a file or a DataFrame) with `bank`, `borrower`, `asset_class`, `ead`, and `pd` and
        `lgd` as fractions. `count`, `loading` (√R) and the IRB formula's other columns are used
        where given. As in a study, a borrower has one PD at all banks.
    pd_scale, lgd_scale, correlation_scale
        One multiplier or several for each parameter; 1.61 is a rise of 61%. PDs and LGDs are capped
        at 1.
    history
        A table of annual default rates, with `year`, `pd` and optionally `lgd` and `correlation`.
        Give it in place of the scales, to repeat the rises of one of its years.
    rank
        Which year of `history` to repeat: 1 is the one in which the default rate rose most.
    asset_correlation
        R for borrowers without a `loading`. By default, the IRB correlation of the unstressed PD.
    rules
        The IRB formula behind those correlations and `base_irb_share`: "current" is final Basel
        III without the output floor, and "source" Basel II. No floor enters the simulation.
    level
        The confidence level of VaR and expected shortfall (ES), as a fraction.
    draws, seed
        The number of factor draws, which all cases share, and their random seed.
    cube
        Where to keep the loss cube, which is otherwise temporary. Workers on other machines need a
        place that they all see.
    overwrite
        Whether to replace a cube that is already there.
    client, scheduler, workers
        Where to compute. Give at most one of a `distributed.Client`, a scheduler's address, or the
        number of processes for a local cluster.
    progress
        Whether to show a progress bar on standard error.

    Returns
    -------
    pandas.DataFrame
        One row per `case`, with its three scales, and `bank` (the last is "system"). `ead`, the
        exact expected loss `el`, and `var` and `es` with their standard errors (`_se`) are in the
        unit of `ead`. `var_share`, its `_se` and `base_irb_share`, the unstressed IRB capital, are
        fractions of `ead`.
    """
    from dstress.cube import risk_measures
    from dstress.simulation.runner import run

    cases = build_cases(pd_scale, lgd_scale, correlation_scale, history, rank)
    setting("level", level, 0.5, 0.999999, "0.999 is the level of the IRB formula")
    if asset_correlation is not None:
        setting("asset_correlation", asset_correlation, 0, 0.999, "0.12 is a loading of √0.12")
    table = read_irb_register(portfolio, rules, optional=["factor"])
    if history is None:
        doubt_percent(table, cases)
    pds = table.frame["pd"].to_numpy()
    book = IrbBook.of(table, pd_floor=0.0, scaling=1.0, rules=rules)
    register = _one_factor_register(
        table.frame, book.correlation(pds) if asset_correlation is None else asset_correlation
    )
    for case in cases:
        scaled_correlation(register["loading"].to_numpy() ** 2, case)
    study = Study(
        portfolio=derived_portfolio(register),
        model={"kind": "gaussian", "loading": 0.0},
        simulation={"factor_draws": draws, "seed": seed},
        scenario=[_scenario(case) for case in cases],
    )
    with TemporaryDirectory(prefix="dstress-") as folder:
        losses = run(
            study,
            Path(folder, "stress.zarr") if cube is None else cube,
            client=client,
            scheduler=scheduler,
            workers=workers,
            overwrite=overwrite,
            progress=progress,
        )
        measures = risk_measures(losses, level, client=client).isel(quarter=0)
    bank, ead, lgd = table.frame["bank"], table.frame["ead"], table.frame["lgd"].to_numpy()
    irb = by_bank(bank, capital=ead * book.capital(pds, lgd))["capital"]
    results = []
    for case in cases:
        sums = by_bank(bank, ead=ead, el=ead * case.lgd(lgd) * case.pd(pds))
        sums = sums.join(measures.sel(scenario=case.name).to_dataframe()[_MEASURES])
        shares = {"var_share": sums["var"], "var_share_se": sums["var_se"], "base_irb_share": irb}
        results.append(sums.assign(**{name: v / sums["ead"] for name, v in shares.items()}))
    return stack_cases(cases, results)
