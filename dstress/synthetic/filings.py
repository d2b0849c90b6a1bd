"""A synthetic panel of banks' filings, with a known law.

A bank's charge-offs are its loans' default rates, times `SEVERITY`, times its own multiple, times
noise. The multiple drifts slowly, and non-performing loans reveal it. Asset yields and funding
costs take on `PASS_THROUGH` of a lasting move in the short rate.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from dstress._types import Floats
from dstress.errors import InputError
from dstress.synthetic import cycle

SEVERITY = {"companies": 0.6, "finance": 0.45, "foreign": 0.5, "property": 0.3}
PASS_THROUGH = {"interest_income": 0.7, "interest_expense": 0.5}

_SPREAD, _PERSISTENCE = 0.7, 0.98  # of the multiple's logarithm
_REPRICED = 0.2  # of the balance sheet in each quarter
_CLOSED = 0.02  # capital over assets


class BankPanel(NamedTuple):
    """Synthetic filings, and the economy that goes with them.

    Attributes
    ----------
    panel
        The filings, by bank and quarter.
    rates
        The history of annualised default rates by factor.
    macro
        The history of their drivers and of interest rates, in percent.
    paths
        The `macro` table of each scenario.
    multiples
        The true multiples of the banks' losses, by quarter and bank.
    """

    panel: pd.DataFrame
    rates: pd.DataFrame
    macro: pd.DataFrame
    paths: dict[str, pd.DataFrame]
    multiples: pd.DataFrame


def _with_interest(made: cycle.CreditCycle, rng: np.random.Generator) -> list[pd.DataFrame]:
    """The history and the paths, with a central bank that cuts when unemployment rises."""
    past, tables = len(made.macro), []
    own = lfilter(
        [1], [1, -0.93], np.pad(rng.normal(0, 0.3, (2, past)), [(0, 0), (0, cycle.QUARTERS)])
    )
    for path in made.paths.values():
        table = pd.concat([made.macro, path], ignore_index=True)
        short = 3 - 0.6 * (table["unemployment"] - 6) + own[0]
        rates = {"short_rate_pct": short, "long_rate_pct": 2.5 + 0.5 * short + 0.5 * own[1]}
        tables.append(table.assign(**rates).round(2))
    return [tables[0][:past], *(table[past:].reset_index(drop=True) for table in tables)]


def bank_panel(*, banks: int = 60, quarters: int = 120, seed: int = 1) -> BankPanel:
    """Generate synthetic banks' quarterly filings up to 2025Q4, with the economy that they saw.

    Parameters
    ----------
    banks
        The number of banks. One in ten enters late, and one whose capital is gone leaves.
    quarters
        The length of the panel, at most 120. The rates and the macro history always have 120.
    seed
        The same seed gives the same banks.

    Returns
    -------
    BankPanel
        `panel`, `rates` and `macro` for `dstress.banks.fit_banks`; the `paths` "baseline" and
        "adverse" from 2026Q1; and the true `multiples` of the banks' losses.

    Examples
    --------
    >>> bank_panel(banks=3, quarters=8).panel["quarter"].max()
    '2025Q4'
    """
    made, rng = cycle.credit_cycle(), np.random.default_rng(seed)
    if banks < 1 or not 1 <= quarters <= len(made.rates):
        raise InputError(f"Ask for at least one bank, and for 1 to {len(made.rates)} quarters.")
    macro, *paths = _with_interest(made, rng)
    rates, shape = made.rates.set_index("quarter")[-quarters:], (quarters, banks)

    def drifting(deviation: float, persistence: float) -> Floats:
        shocks = rng.normal(0, deviation, shape)
        shocks[1:] *= np.sqrt(1 - persistence**2)
        return lfilter([1], [1, -persistence], shocks, axis=0)

    assets = np.exp(rng.normal(8.5, 1.1, banks) + 0.008 * np.arange(quarters)[:, None])
    loans, mix = assets * rng.uniform(0.5, 0.8, banks), rng.dirichlet([3, 1, 1, 3], banks)
    multiples = np.exp(drifting(_SPREAD, _PERSISTENCE) - _SPREAD**2 / 2)
    usual = rates.to_numpy() @ (mix * [SEVERITY[factor] for factor in rates]).T
    losses = loans * usual / 4 * multiples * rng.gamma(8, 1 / 8, shape)
    allowance = loans * (0.006 + 0.5 * multiples * usual)
    short = macro["short_rate_pct"].ewm(alpha=_REPRICED, adjust=False).mean().to_numpy() / 100
    flows = {
        name: level + PASS_THROUGH[name] * short[-quarters:, None] + drifting(deviation, 0.95)
        for name, level, deviation in [
            ("interest_income", 0.026, 0.002),
            ("interest_expense", 0.006, 0.001),
        ]
    }
    for name, level in {"fees": 0.008, "operating_cost": 0.023}.items():
        flows[name] = level + drifting(0.0015, 0.98) + rng.normal(0, 0.001, shape)
    flows = {name: assets * ratio / 4 for name, ratio in flows.items()}
    provisions = losses + np.diff(allowance, axis=0, prepend=allowance[:1])
    profit = flows["interest_income"] - flows["interest_expense"] - provisions
    profit += flows["fees"] - flows["operating_cost"]
    target, capital = rng.uniform(0.055, 0.1, banks) * assets, np.empty(shape)
    for quarter in range(quarters):
        before = capital[quarter - 1] if quarter else target[0]
        kept = np.minimum(profit[quarter], 0.7 * profit[quarter])
        capital[quarter] = np.minimum(before + kept, target[quarter])
    columns = {
        "total_assets": assets,
        "loans": loans,
        **{f"loans_{factor}": loans * mix[:, place] for place, factor in enumerate(rates)},
        "allowance": allowance,
        "npl": 0.012 * loans * multiples * np.exp(rng.normal(0, 0.15, shape)),
        "deposits": assets * rng.uniform(0.65, 0.85, banks),
        "securities": 0.7 * (assets - loans),
        "cet1": capital,
        "rwa": 0.8 * loans + 0.2 * (assets - loans),
        "credit_losses": losses,
        "provisions": provisions,
        **flows,
    }
    entry = np.where(np.arange(banks) % 10 == 9, rng.integers(quarters, size=banks), 0)
    closed = np.cumsum(capital < _CLOSED * assets, axis=0) > (capital < _CLOSED * assets)
    files = (np.arange(quarters)[:, None] >= entry) & ~closed
    names = pd.Index([f"Bank {n + 1:0{len(str(banks))}}" for n in range(banks)], name="bank")
    panel = pd.DataFrame(
        {name: values.T.ravel().round(4) for name, values in columns.items()},
        pd.MultiIndex.from_product([names, rates.index]),
    )
    return BankPanel(
        panel[files.T.ravel()].reset_index(),
        made.rates,
        macro,
        dict(zip(made.paths, paths, strict=True)),
        pd.DataFrame(multiples, rates.index, names),
    )
