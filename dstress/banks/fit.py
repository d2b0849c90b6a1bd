"""Fit the banks' model on what was known in one quarter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress.banks import law
from dstress.banks.model import REFERENCE, BankModel
from dstress.banks.panel import CAPITALS, FLOWS, STOCKS, read_panel
from dstress.banks.regressions import ENDS, Regressions
from dstress.banks.sample import Economy, Sample
from dstress.banks.schema import FORMAT, Description
from dstress.banks.settings import BankSettings, read_settings
from dstress.banks.traits import History, prepare, trailing
from dstress.errors import InputError, listing, notify
from dstress.macro.interest import short_and_long
from dstress.macro.link.inputs import Inputs, bound, read_inputs
from dstress.macro.link.series import by_quarter
from dstress.macro.reading import read_macro_path
from dstress.macro.scenario import MacroPath
from dstress.provenance import traced
from dstress.tables import Source
from dstress.tables.periods import period_label
from dstress.tables.settings import SettingsSource


class Sources(NamedTuple):
    """Everything that a fit reads."""

    history: History
    link: Inputs
    interest: pd.DataFrame  # `law.RATES` by quarter number
    settings: BankSettings


def interest_rates(path: MacroPath) -> pd.DataFrame:
    """The short and the long rate in percent, by quarter number."""
    names = [path.variable(name) for name in law.RATES]
    if lacking := [rate for rate, name in zip(law.RATES, names, strict=True) if name is None]:
        raise InputError(
            f"{path.source} has no {listing(lacking)}, which the banks' interest income and "
            "expense follow. Add the three-month and the ten-year rate, in percent."
        )
    return by_quarter(path.source, short_and_long(path, list(filter(None, names)), None))


def read_sources(panel: Source, rates: Source, macro: Source, settings: SettingsSource) -> Sources:
    """Read and check the three tables and the settings."""
    own, link = read_settings(settings), read_inputs(rates, macro, settings)
    interest = interest_rates(read_macro_path(macro, what="macro history"))
    history = prepare(read_panel(panel, list(link.plans), own.traits), own)
    return Sources(history, link, interest, own)


@traced("bank_model")
def fit_banks(
    panel: Source,
    rates: Source,
    macro: Source,
    *,
    end: str | int | None = None,
    settings: SettingsSource = None,
) -> BankModel:
    """Fit each bank's charge-offs relative to the link, its income and its provisions.

    Parameters
    ----------
    panel
        A row for each `bank` and `quarter`. Its stocks are `total_assets`, `loans`,
        `loans_<factor>` for each factor, `allowance`, `npl`, `deposits`, `securities`, `cet1` or
        `tier1`, and optionally `rwa`. The quarter's flows are `credit_losses` (net charge-offs),
        `provisions`, `interest_income`, `interest_expense`, `fees` and `operating_cost`.
    rates, macro
        As in `dstress.macro.fit_link`. `macro` also has `short_rate_pct` and `long_rate_pct`.
    end
        The last quarter or year to use. Nothing after it bears on the fit.
    settings
        The link's settings, whose section `banks` may have `traits`, `min_assets` and `breaks`.

    Returns
    -------
    BankModel
        `in_words()` says what was chosen, `coefficients` and `by_bank` are tables, and `to_json()`
        is the file for `model.banks`.

    Examples
    --------
    >>> from dstress.synthetic import bank_panel
    >>> made = bank_panel(banks=20, quarters=40)
    >>> fit_banks(made.panel, made.rates, made.macro).last_quarter
    '2025Q4'
    """
    sources = read_sources(panel, rates, macro, settings)
    filed, link = sources.history.panel, sources.link
    wanted = filed.last if end is None else min(filed.last, bound(end, "The end", last=True))
    known = link.rates.dropna(how="all").index.intersection(sources.interest.dropna().index)
    if (known := known[(known >= filed.first) & (known <= wanted)]).empty:
        raise InputError(
            f"{filed.source} has no quarter up to {period_label(wanted)} for which there are both "
            f"default rates in {link.rates_name} and interest rates in {link.macro_name}. Give "
            "them a common period."
        )
    last, notes = int(known.max()), []
    if last < wanted:
        notes.append(
            f"The default rates or the interest rates end in {period_label(last)}, and so does the "
            "model. Later filings are not used."
        )
    model = fit_at(sources, last, list(link.plans), notes=notes)
    for note in model.description.notes:
        notify(note)
    return model


def _filings(sample: Sample) -> dict[str, list[float | None]]:
    """Today's banks' stocks, and their flows at the last year's rates or else their peers'."""
    history, now, today = sample.history, sample.now, sample.today
    values = history.panel.values
    found = pd.DataFrame({name: values[name][now, today] for name in (*STOCKS, *CAPITALS, "rwa")})
    for flow, stock in FLOWS.items():
        rate = pd.Series(trailing(history.ratios[flow][: now + 1, today][-4:], 4)[-1])
        found[flow] = rate.fillna(rate.median()).fillna(0.0) * found[stock]
    return {name: [None if np.isnan(x) else x for x in found[name].tolist()] for name in found}


def fit_at(
    sources: Sources,
    last: int,
    factors: Sequence[str],
    *,
    quarters: int | None = None,
    notes: Sequence[str] = (),
) -> BankModel:
    """The model on the data up to `last`. For a backtest, give the `quarters` that it needs."""
    history, panel = sources.history, sources.history.panel
    economy = Economy.of(sources.link.rates[list(factors)], sources.interest, panel.first, last)
    sample = Sample(history, economy)
    fit = Regressions(sample, quarters or ENDS[-1], errors=quarters is None)
    banks, now = [panel.banks[place] for place in sample.today], sample.now
    notes = list(notes)
    if new := [b for b, n in zip(banks, history.filings[now, sample.today], strict=True) if not n]:
        notes.append(
            f"{len(new)} bank(s) have no usable flows in the last three years, and take their "
            f"peers' median losses and income: {listing(new, 5)}."
        )
    present = np.isfinite([values[now] for values in panel.values.values()]).any(axis=0)
    small = panel.values["total_assets"][now] < sources.settings.min_assets
    if lacking := [panel.banks[b] for b in np.flatnonzero(present & ~small & ~history.chosen[now])]:
        notes.append(
            f"{len(lacking)} bank(s) have no total_assets, no loans or no figure for capital in "
            f"{period_label(last)}, and are not forecast: {listing(lacking, 5)}."
        )
    if fit.ends[-1] < REFERENCE:
        notes.append(
            f"The panel is too short to fit more than {fit.ends[-1]} quarter(s) ahead. Later "
            "quarters repeat the last equations, and their bands are untested."
        )
    filed = panel.filed[: now + 1]
    counts = {
        "banks": filed.any(axis=0).sum(),
        "filings": filed.sum(),
        "rows": sample.origin.size,
        "mergers": history.distorted[: now + 1].sum(),
        "left": (filed.any(axis=0) & ~filed[-1]).sum(),
        "entered": (filed.any(axis=0) & ~filed[0]).sum(),
        "not_chosen": (filed[-1] & ~history.chosen[now]).sum(),
        "short": (history.filings[now, sample.today] < 4).sum(),
    }
    description = Description.model_validate(
        {
            "dstress_banks": FORMAT,
            "first_quarter": period_label(panel.first),
            "last_quarter": period_label(last),
            "notes": notes,
            "counts": {name: int(count) for name, count in counts.items()},
            "severity": dict(zip(factors, fit.severity.tolist(), strict=True)),
            "ends": fit.ends,
            "equations": fit.equations,
            "rates": economy.interest[-1].tolist(),
            "smoothed": economy.smoothed[-1].tolist(),
            "banks": banks,
            "mix": dict(zip(factors, fit.mix.T.tolist(), strict=True)),
            "traits": {name: values.tolist() for name, values in fit.today.items()},
            "filings": _filings(sample),
        }
        | fit.shocks()
    )
    return BankModel(description)
