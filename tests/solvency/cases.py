"""A bank with round numbers, to which nothing happens unless a test says so."""

import numpy as np
import pandas as pd

from dstress.projection.engine import Credit
from dstress.projection.inputs import Simulated, read_inputs
from dstress.projection.results import mean_projection, with_risk_weights
from dstress.projection.settings import read_plan
from dstress.solvency import project_solvency

# Profit is 20 before tax and 15 after it. RWA of 1,000 make capital of 60 a ratio of 6%.
BANK = {
    "bank": "A",
    "group": "plain",
    "total_assets": 2000.0,
    "loans": 1000.0,
    "rwa": 1000.0,
    "market_rwa": 0.0,
    "operational_rwa": 0.0,
    "tier1": 120.0,
    "total_capital": 150.0,
    "net_interest_income": 40.0,
    "fees": 10.0,
    "trading_income": 0.0,
    "operating_cost": 30.0,
    "credit_losses": 0.0,
    "write_ups": 0.0,
}
PROFILE = {
    "equations": "constant",
    "approach": "standardised",
    "operational_rwa_grows": False,
    "rwa_step": 0.0,
    "ineligible_capital": 0.0,
}
FSAP = {"rules": "source", "satellites": {"currency_unit": 1e6}}
NO_PROFIT = {"operating_cost": 50.0}


def banks(*changes):
    """One bank for each mapping of changes, named A, B and so on."""
    rows = [BANK | {"bank": chr(65 + i)} | change for i, change in enumerate(changes or [{}])]
    return pd.DataFrame(rows)


def scenario(years=(2015,), name="s", **variables):
    still = {"gdp_growth_pct": 0.0, "nominal_growth_pct": 0.0}
    return pd.DataFrame({"scenario": name, "year": list(years), **still, **variables})


def plan(*changes, macro=None, profile=None, **rules):
    """By the FSAP's rules, unless `rules` says otherwise."""
    return {
        **FSAP,
        "banks": banks(*changes),
        "scenarios": scenario() if macro is None else macro,
        "profiles": {"plain": PROFILE | (profile or {})},
        **rules,
    }


def project(*changes, **options):
    """The projection without its dimensions of length one."""
    return project_solvency(plan(*changes, **options)).squeeze()


def inputs_for_losses(settings, **tables):
    """A plan's inputs, as a cube of one-year losses would take them."""
    given = read_plan(settings, **tables)
    return read_inputs(given, Simulated(given.banks["bank"].tolist(), {}, [], None))


def with_losses(inputs, losses, *, follow_loans=False):
    """The projection at these losses, over (scenario, year, bank)."""
    losses = np.transpose(losses, (1, 2, 0))
    credit = Credit(losses, losses, losses, follow_loans)
    result = mean_projection(with_risk_weights(inputs, credit, None), credit)
    return result.assign_attrs(kind="solvency")
