"""Joint tail risk of banks' expected losses (IMF Country Report 11/371, Appendix VI)."""

import datetime
from collections.abc import Sequence
from dataclasses import asdict, replace
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client

from dstress._types import Ints
from dstress.calibration.gev import METHODS
from dstress.cca.systemic.inputs import LossSource, read_history
from dstress.cca.systemic.notices import (
    check_horizons,
    notify_absences,
    notify_margins,
    notify_tails,
)
from dstress.cca.systemic.results import assemble
from dstress.cca.systemic.windows import Method, run_windows
from dstress.errors import InputError, notify, suggest
from dstress.provenance import traced
from dstress.simulation.cluster import check_choice
from dstress.tables.sources import is_plan

_Day = str | datetime.date | None

_MEASURES = ("both", "merton", "gev")


def _check(method: Method, step: int) -> None:
    whole = {"window": (20, 10_000), "draws": (1000, 10**6), "seed": (0, 2**63), "step": (1, 10**6)}
    given = asdict(method) | {"step": step}
    problems = [
        f"{name} must be a whole number from {low:,} to {high:,}, not {given[name]}."
        for name, (low, high) in whole.items()
        if not isinstance(given[name], Integral) or not low <= given[name] <= high
    ]
    if not 0.5 <= method.level <= 0.999:
        problems.append(
            f"level must lie between 0.5 and 0.999, not {method.level:g}. Write 0.95 for 95%."
        )
    if not method.cap >= 1:
        problems.append(f"cap is a multiple of the worst loss, at least 1, not {method.cap:g}.")
    if method.margins not in METHODS:
        problems.append(
            f"There is no GEV method {method.margins!r}. {suggest(str(method.margins), METHODS)}"
        )
    if method.method not in _MEASURES:
        problems.append(
            f"There is no method {method.method!r}. {suggest(str(method.method), _MEASURES)}"
        )
    if problems:
        raise InputError("\n".join(problems))


def _window_ends(dates: pd.DatetimeIndex, window: int, start: _Day, end: _Day, step: int) -> Ints:
    """The rows on which windows end, counted back from the last so that it is always one."""
    if len(dates) < window:
        raise InputError(
            f"A window needs {window} dates, but there are losses on {len(dates)}. "
            "Give a longer history or a shorter window."
        )
    wanted = np.arange(len(dates)) >= window - 1
    if start is not None:
        wanted &= dates >= _period(start).start_time
    if end is not None:
        wanted &= dates <= _period(end).end_time
    if not wanted.any():
        raise InputError(
            f"Windows end from {dates[window - 1]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, and none "
            "between start and end. Change them."
        )
    return np.flatnonzero(wanted)[::-step][::-1]


def _period(bound: _Day) -> pd.Period:
    text = f"{bound:%Y-%m-%d}" if isinstance(bound, datetime.date) else str(bound)
    try:
        if text[:4].isdigit():
            return pd.Period(text)
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a date. Write it as 2008-09-15, 2008Q3 or 2008.")


@traced("systemic_cca")
def joint_risk(
    source: LossSource,
    *,
    loss: str = "put",
    method: str = "both",
    level: float = 0.95,
    window: int = 120,
    margins: str = "spacings",
    cap: float = 1.0,
    members: str | Sequence[str] | None = None,
    start: _Day = None,
    end: _Day = None,
    step: int = 1,
    draws: int = 20_000,
    seed: int = 0,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Estimate the VaR and expected shortfall of banks' joint market-implied losses over time.

    The headline measure is `merton_es`, the expected shortfall (ES) of what the banks' creditors
    lose together at the puts' horizon, usually one year. Each bank's assets are lognormal, price
    that day's put and equity, and are correlated as the daily returns of a rolling window are. A
    bank cannot lose more than its discounted barrier, so the measure is finite.

    The measure of IMF Country Report 11/371 fits a generalised extreme value (GEV) distribution to
    each bank's daily puts in the window, and joins these by the Pickands dependence function. Its
    `es` is infinite in most windows of real data.

    Parameters
    ----------
    source
        A result of `market_losses`, its plan (a TOML file or a mapping), or a table with `date`,
        `bank` and the loss. Merton's measure and the surcharge also use its `barrier`, `rate`,
        `equity` and `horizon`.
    loss
        Which loss to add up: the whole expected loss "put", the government's part
        "contingent_liability", or the creditors' part "cds_put".
    method
        "merton" for the headline measure alone, which is much the quicker; "gev" for the IMF
        report's alone; or "both", which without barriers or equity gives only the latter.
    level
        The confidence level of VaR and ES, from 0.5 to 0.999.
    window
        The number of dates in a window.
    margins
        How the GEV margins are fitted: by ratios of "spacings" or maximum "likelihood".
    cap
        For the capped GEV figures, a bank loses at most this multiple of its worst loss in the
        window, and never more than its discounted barrier. At 1, nothing is extrapolated.
    members
        The names of the banks that make up the system. By default, all.
    start, end
        The range in which windows end, written as "2008-09-15", "2008Q3" or "2008". By default, the
        whole history.
    step
        The number of dates from one window's end to the next.
    draws, seed
        The size and random seed of the sample from the joint distribution. It is enlarged if fewer
        than 500 draws would lie beyond the VaR.
    client, scheduler, workers
        Where to compute. Give at most one of a `distributed.Client`, a scheduler's address, or the
        number of processes for a local cluster. They never change a result.

    Returns
    -------
    xarray.Dataset
        Amounts are in the unit of the loss, and shares are fractions. By date and bank there are
        the day's `loss` and the discounted barrier `debt`. A bank is NaN in a window that it is
        left out of. Merton's measure gives, under risk-neutral probabilities:

        - by date, `merton_var` and `merton_es` at the `horizon` in years; `merton_surcharge_bp`,
          the fair annual premium for the losses in the tail, in basis points of debt; and
          `merton_correlation`, the mean over all pairs of banks;
        - by date and bank, `merton_contribution`, which adds up to `merton_es`, `merton_share`,
          `merton_bank_surcharge_bp` and the default probability `merton_pd`.

        The GEV measure gives, by date:

        - `var`, `es` (infinite if a GEV shape is 1 or more), `capped_var` and `capped_es`;
        - `historical_var`, the quantile of the window's own sums;
        - `surcharge_bp`, the annual premium that pays for `capped_var`, in basis points of debt;
        - `dependence`, the Pickands function at equal weights, which is 1 for independent banks,
          and `misfit`, the relative gap between the fitted function and its estimate.

        By date and bank it gives `es_contribution`, `share` (of `es`, or where that is infinite of
        `capped_es`), `capped_share`, `cap`, the margin's `location`, `scale` and `shape`, and
        `bank_surcharge_bp`. Without barriers there is no debt and no surcharge.

    Notes
    -----
    A bank is left out of every window that holds one of these days, with a notice, and the other
    banks still run:

    - A blank or a missing row, as before a listing. One blank day costs 120 windows, so fill a
      single market's holidays first.
    - A placeholder zero. A zero loss counts only if the row's `put` or `equity` is positive or, in
      a table with neither, if the bank has positive losses before and after it. A zero barrier is
      also a placeholder.
    - A flat value, from its tenth repeat in a row. A plan applies its own rules for zeros and flat
      prices.
    """
    settings = Method(window, level, margins, cap, draws, seed, method)
    _check(settings, step)
    check_choice(client, scheduler, workers)
    history = read_history(source, loss, members)
    lacking = ["barrier"] if history.debt.isna().all(axis=None) else []
    # Banks that have only CDS quotes have no market value to give.
    if history.equity.isna().all(axis=None) and not (
        isinstance(source, xr.Dataset) or is_plan(source)
    ):
        lacking.append("equity")
    if "barrier" in lacking and cap == np.inf:
        raise InputError("An infinite cap leaves only the barrier as a limit. Add its column.")
    if lacking and method == "merton":
        raise InputError(
            f"Merton's measure needs each bank's {' and '.join(lacking)}. Add that column, or "
            "choose --method gev."
        )
    if lacking and method == "both":
        notify(f"There is no merton_es, since the table has no {' and no '.join(lacking)}.")
        settings = replace(settings, method="gev")
    ends = _window_ends(history.loss.index, window, start, end, step)
    present = history.loss.notna().rolling(window).sum().iloc[ends] == window
    notify_absences(present, loss)
    if not present.any(axis=None):
        raise InputError(
            f"No bank has a {loss} on all {window} dates of any window. Give all banks the same "
            "dates, with values that change from day to day, or shorten the window."
        )
    last = history.rows(ends)
    if settings.method != "gev":
        check_horizons(last, present)
    found = run_windows(
        history, ends, settings, client=client, scheduler=scheduler, workers=workers
    )
    result = assemble(found, last, present, level)
    if "merton_es" in result:
        notify_margins(result, last, present)
    if "es" in result:
        notify_tails(result, int(np.nansum(found["replaced"])))
    return result.assign_attrs(loss=loss, banks=result.sizes["bank"], **asdict(settings))
