"""Refit the link and the banks' model at every origin, and compare with what followed."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

from dstress._types import Floats, Ints
from dstress.banks import law
from dstress.banks.fit import Sources, fit_at, read_sources
from dstress.banks.model import BankModel
from dstress.banks.panel import FLOWS, Panel
from dstress.errors import InputError, listing, notify
from dstress.macro.link.backtest import BAND, check_quarters, forecast_at
from dstress.macro.link.equation import TooLittleError
from dstress.macro.link.forecast import Forecast
from dstress.macro.link.inputs import bound
from dstress.macro.link.model import symmetric_root
from dstress.macro.link.series import quarter_number
from dstress.provenance import traced
from dstress.tables import Label, Quarter, Source, read_table
from dstress.tables.periods import period_label
from dstress.tables.settings import SettingsSource

LINES = ("credit_losses", "provisions", "net_interest_income", "profit_before_tax")

_DRAWS, _BATCH = 1024, 16
_FAILURE = 0.03  # capital over total assets, below which a bank has failed
_RETAINED = 0.5  # of a quarter's profit, after tax and dividends
_LEAST_HISTORY = 8  # quarters of filings before the first origin, unless `start` says otherwise


@traced("bank_backtest")
def backtest_banks(
    panel: Source,
    rates: Source,
    macro: Source,
    *,
    quarters: int = 9,
    start: str | int | None = None,
    end: str | int | None = None,
    step: int = 1,
    failures: Source | None = None,
    settings: SettingsSource = None,
) -> pd.DataFrame:
    """Test the banks' model out of sample: fit it up to each origin, and forecast what came next.

    The link is refitted too. The forecast takes the macro path that followed, and has the same law
    as a study's simulation.

    Parameters
    ----------
    panel
        The filings, with a row for each bank and quarter and the columns that `fit_banks` lists.
    rates
        A column of quarters, then annualised default rates by factor, as fractions.
    macro
        A column of quarters, then the link's drivers, `short_rate_pct` and `long_rate_pct`.
    quarters
        How many quarters after the origin to forecast.
    start, end
        The first and the last origin. By default, all that can be tested.
    step
        The quarters from one origin to the next.
    failures
        A table of each failed `bank` and its `quarter`. Without one, a bank has failed if it files
        capital below 3% of its assets.
    settings
        A TOML file or a mapping with the link's settings, and the banks' own under `banks`.

    Returns
    -------
    pandas.DataFrame
        By `origin`, `bank` and `line`, as annualised means over the quarters ahead: the `actual`
        ratio, which is blank if the bank left; the forecast's `mean`; `low` and `high`, which bound
        90% of it; and the last four quarters' `benchmark`. `credit_losses` and `provisions` are
        over loans, and `net_interest_income` and `profit_before_tax` over total assets. Each row
        also has the bank's `total_assets`, `capital_ratio` and `texas_ratio` at the origin, its
        simulated `failure_probability` and `low_capital_ratio` (the 1st percentile of its low
        point), whether it `failed`, and whether it `breached`: it failed, or its filed profits
        would have made it fail by the simulation's rule. `dstress.to_frame` gives the scores.

    Examples
    --------
    >>> from dstress.synthetic import bank_panel
    >>> made = bank_panel(banks=20, quarters=60)
    >>> rows = backtest_banks(made.panel, made.rates, made.macro, quarters=4, start="2024Q4")
    >>> rows["line"].unique().tolist()
    ['credit_losses', 'provisions', 'net_interest_income', 'profit_before_tax']
    """
    check_quarters(quarters)
    check_quarters(step, "The step")
    sources = read_sources(panel, rates, macro, settings)
    filed = sources.history.panel
    first = filed.first + _LEAST_HISTORY
    first = first if start is None else max(filed.first + 1, bound(start, "The start", last=False))
    last = filed.last - quarters
    last = last if end is None else min(last, bound(end, "The end", last=True))
    if first > last:
        raise InputError(
            f"{filed.source}: there is no origin from {period_label(first)} to "
            f"{period_label(last)}, since the filings end in {period_label(filed.last)}. Choose "
            "an earlier start, or fewer quarters."
        )
    outcomes = _Outcomes(filed, _failed(filed, failures))
    frames, skipped = [], {}
    for origin in range(first, last + 1, step):
        try:
            frames.append(_at_origin(sources, outcomes, origin, quarters))
        except TooLittleError as error:
            if frames or start is not None or origin + step > last:
                skipped[period_label(origin)] = str(error)
    if not frames:
        raise InputError(f"No origin can be tested. {skipped.popitem()[1]}")
    if skipped:
        notify(
            f"{len(skipped)} origin(s) have no rows ({listing(skipped, 3)}). {skipped.popitem()[1]}"
        )
    result = pd.concat(frames, ignore_index=True)
    result.attrs = {"quarters": int(quarters)}
    return result


def _failed(panel: Panel, failures: Source | None) -> list[tuple[int, int]]:
    """The quarter's number and the bank's place of each failure."""
    if failures is None:
        least = _FAILURE * panel.values["total_assets"]
        short = np.argwhere(panel.filed & (panel.capital < least))
        return [(panel.first + quarter, bank) for quarter, bank in short.tolist()]
    table = read_table(failures, [Label("bank"), Quarter("quarter")], what="table of failures")
    places = pd.Index(panel.banks).get_indexer(table.frame["bank"])
    if (places < 0).all():
        raise InputError(f"{table.source}: none of its banks is in the panel. Use the same labels.")
    quarters = [quarter_number(label, table.source) for label in table.frame["quarter"]]
    return [(q, bank) for q, bank in zip(quarters, places.tolist(), strict=True) if bank >= 0]


class _Outcomes:
    """What the banks filed, with nothing left out for mergers or breaks."""

    def __init__(self, panel: Panel, failed: list[tuple[int, int]]) -> None:
        self.panel, self._failed = panel, failed
        values = dict(panel.values)
        margin = values["interest_income"] - values["interest_expense"]
        profit = margin + values["fees"] - values["operating_cost"] - values["provisions"]
        values |= {"net_interest_income": margin, "profit_before_tax": profit}
        flows = np.stack([values[line] for line in LINES], axis=-1)
        stocks = np.stack([values[FLOWS.get(line, "total_assets")] for line in LINES], axis=-1)
        self._known = np.isfinite(flows) & (stocks > 0)
        self._flows, self._stocks = (np.where(self._known, x, 0.0) for x in (flows, stocks))

    def _rate(self, quarters: slice, banks: Ints) -> Floats:
        flows, stocks = (x[quarters, banks].sum(axis=0) for x in (self._flows, self._stocks))
        return 4 * flows / np.where(stocks > 0, stocks, np.nan)

    def around(self, origin: int, quarters: int, banks: Ints) -> tuple[Floats, Floats]:
        """The actual means and the benchmarks, over (bank, line)."""
        now = origin - self.panel.first + 1
        ahead, before = slice(now, now + quarters), slice(max(now - 4, 0), now)
        whole = 3 * self._known[ahead, banks].sum(axis=0) >= 2 * quarters
        whole &= self.panel.filed[now + quarters - 1, banks, None]
        return np.where(whole, self._rate(ahead, banks), np.nan), self._rate(before, banks)

    def lowest(self, origin: int, quarters: int, banks: Ints) -> Floats:
        """Capital's lowest change, had it followed the filed profits alone."""
        now = origin - self.panel.first + 1
        return _lowest(self._flows[now : now + quarters, banks, -1])

    def failing(self, origin: int, quarters: int) -> list[int]:
        return [bank for quarter, bank in self._failed if origin < quarter <= origin + quarters]


def _lowest(profits: Floats) -> Floats:
    """Capital bears all of a quarter's loss, and keeps a part of its profit."""
    return np.cumsum(np.minimum(profits, _RETAINED * profits), axis=0).min(axis=0)


def _at_origin(sources: Sources, outcomes: _Outcomes, origin: int, quarters: int) -> pd.DataFrame:
    panel = sources.history.panel
    interest = sources.interest.reindex(range(origin, origin + quarters + 1))
    if (blank := interest.isna().any(axis=1)).any():
        raise TooLittleError(
            f"{sources.link.macro_name} has no interest rates in {period_label(blank.idxmax())}."
        )
    factors, forecast = forecast_at(sources.link, origin, quarters)
    model = fit_at(sources, origin, factors, quarters=quarters)
    batches = list(_simulate(model, forecast, interest.to_numpy()[1:] / 100))
    means, lows = (np.concatenate(part, axis=-2) for part in zip(*batches, strict=True))
    banks, now = pd.Index(panel.banks).get_indexer(model.banks), origin - panel.first
    actual, benchmark = outcomes.around(origin, quarters, banks)
    low, high = np.quantile(means, [(1 - BAND) / 2, (1 + BAND) / 2], axis=-1)
    assets, capital = model.filings["total_assets"].to_numpy(), panel.capital[now, banks]
    lows += (capital / assets)[:, None]
    cushion = capital + model.filings["allowance"].to_numpy()
    failed = np.isin(banks, outcomes.failing(origin, quarters))
    unaided = outcomes.lowest(origin, quarters, banks)
    by_line = {"actual": actual, "mean": means.mean(axis=-1).T, "low": low.T, "high": high.T}
    by_bank = {
        "total_assets": assets,
        "capital_ratio": capital / assets,
        "texas_ratio": model.filings["npl"].to_numpy() / np.maximum(cushion, 1e-6 * assets),
        "failure_probability": (lows < _FAILURE).mean(axis=1) + 0 * capital,
        "low_capital_ratio": np.quantile(lows, 0.01, axis=1),
        "failed": failed,
        "breached": failed | (capital + unaided < _FAILURE * assets),
    }
    return pd.DataFrame(
        {
            "origin": model.last_quarter,
            "bank": np.repeat(model.banks, len(LINES)),
            "line": np.tile(LINES, banks.size),
            **{name: values.ravel() for name, values in by_line.items()},
            "benchmark": benchmark.ravel(),
            **{name: np.repeat(values, len(LINES)) for name, values in by_bank.items()},
        }
    )


def _simulate(
    model: BankModel, forecast: Forecast, interest: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """For some banks at a time: the lines' means (line, bank, draw), and capital's lowest change.

    All banks take the same scores, since no figure depends on two banks.
    """
    quarters, own = len(interest), model.description
    defaults = law.defaulting(forecast.draws(_DRAWS).swapaxes(0, 1))
    scores = symmetric_root(np.add(own.common, own.own)) @ _normals()
    multiples = model.multiples(quarters)
    expected = multiples * (defaults.mean(axis=-1) @ model.pools.T)
    tables, classes, shares = model.loss_shocks(expected)
    shocks = law.at_scores(tables, scores[0])
    shocks -= shocks.mean(axis=-1, keepdims=True)
    outlook = model.outlook(model.drivers(interest[None]), expected[..., None], slice(None))
    lent = (model.filings["loans"] / model.filings["total_assets"]).to_numpy()[:, None]
    for start in range(0, len(model.banks), _BATCH):
        banks = slice(start, start + _BATCH)
        losses = (multiples[:, banks, None] * model.pools[banks]) @ defaults
        losses *= 1 + shares[banks, None] * shocks[classes[banks]].swapaxes(0, 1)
        lines = dict(outlook.of(banks).along(losses, scores[:, None]))
        profit = lines["net_interest_income"] - lines["operating_cost"] + lines["fees"]
        profit -= lent[banks] * lines["provisions"]
        lines["profit_before_tax"] = profit
        yield np.array([lines[line].mean(axis=0) for line in LINES]), _lowest(profit) / 4


@cache
def _normals() -> Floats:
    """Evenly spread scores, (shock, draw), in an order that is independent of the link's draws."""
    points = qmc.Sobol(len(law.SHOCKS), seed=1).random(_DRAWS).clip(1e-12)
    return ndtri(np.random.default_rng(1).permutation(points).T)
