"""Implied assets and expected losses for a plain table, one row per bank and date."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from dstress.cca.balance_sheet.cds import CDS_RESULTS, check_basis_points, with_cds
from dstress.cca.balance_sheet.sheets import RESULTS, balance_sheets, notify_rows
from dstress.cca.balance_sheet.units import doubt_rates, doubt_units
from dstress.errors import listing, notify
from dstress.provenance import traced
from dstress.tables import Column, Default, Label, Number, Source, Table, header_key, read_table
from dstress.tables.doubts import check_copies

RATE = Number(
    "rate", blanks=True, low=-0.1, high=1, remedy="Give a fraction a year, such as 0.02 for 2%."
)
HORIZON = Number(
    "horizon",
    required=False,
    low=1e-4,
    high=50,
    unit="amount",
    resembles=("maturity", "t", "years"),
    default=Default(
        "the default horizon applies", headers="tenor|maturity|^term$", holds="in years"
    ),
    remedy="Give years.",
)
MOMENTS = (
    Number("skewness", required=False, resembles=("skew",)),
    Number("excess_kurtosis", required=False, low=-2),
)

_EQUITY = (
    Number(
        "equity",
        blanks=True,
        low=0,
        unit="amount",
        remedy="Give the market value of the shares, not book equity.",
    ),
    Number("equity_volatility", blanks=True, low=0),
)
_OTHERS = (
    Label("bank"),
    Label("date", required=False, lookalikes="allowed"),
    Number("barrier", blanks=True, low=0, unit="amount"),
    RATE,
    HORIZON,
    *MOMENTS,
)
_CDS = (
    Number("cds_bp", blanks=True, low=0, unit="amount"),
    Number("basis", required=False, low=0.5, high=2, remedy="Give a factor near 1."),
)
_DEFAULTS = {"horizon": 1.0, "basis": 1.0}


def _check(table: Table) -> None:
    if "kurtosis" in map(header_key, table.frame):
        table.flag_whole(
            "the column kurtosis could count the normal distribution as 3 or as 0. "
            "Name it excess_kurtosis, and count that as 0."
        )
    rows = table.frame.reindex(columns=["equity", "equity_volatility", "barrier", "rate"])
    volatility = rows["equity_volatility"]
    table.flag(
        # Only equity that is all but worthless can be this volatile.
        (volatility > 10) & (rows["equity"] > rows["barrier"] / 1000),
        lambda row: f"equity_volatility {volatility[row]:g} means {volatility[row]:,.0%} a year",
        "Give a fraction, such as 0.35 for 35%.",
    )
    quotes = table.frame.filter(["equity", "cds_bp"]).select_dtypes("number")
    priced = (quotes > 0).any(axis=1) & (rows["barrier"] > 0)
    table.flag(priced & rows["rate"].isna(), lambda _: "rate is missing", "Fill it in.")


def _read(source: Source, columns: Sequence[Column]) -> tuple[Table, pd.DataFrame]:
    """The table as given, and its rows with every input present."""
    table = read_table(source, columns, what="market table", check=_check)
    check_copies(table)
    if "date" in table.frame:  # a spreadsheet's days come with a time
        table.frame["date"] = table.frame["date"].str.removesuffix(" 00:00:00")
    numbers = [column.name for column in columns if isinstance(column, Number)]
    rows = table.frame.reindex(columns=["bank", *numbers]).fillna(_DEFAULTS)
    doubt_rates(table)
    doubt_units(table, rows.join(table.frame.filter(["date"])))
    table.raise_problems()
    return table, rows


def _solved(rows: pd.DataFrame, listed: pd.Series) -> pd.DataFrame:
    """The rows with their balance sheets, after a notice for each cause of blanks."""
    causes = {
        "barrier": "as when a bank has stopped reporting",
        "equity": "as before a listing or after a failure",
        "equity_volatility": "as when a share does not trade",
    }
    lacking = {name: ~(rows[name] > 0) & (listed | (name == "barrier")) for name in causes}
    lacking["barrier"] &= ~lacking["equity"]
    lacking["equity_volatility"] &= ~lacking["equity"] & ~lacking["barrier"]
    for name, cause in causes.items():
        notify_rows(
            rows, lacking[name], f"{name} is blank or zero, {cause}. Their results are blank."
        )
    return rows.join(balance_sheets(rows))


def _joined(table: Table, results: pd.DataFrame) -> pd.DataFrame:
    if replaced := [name for name in table.frame if header_key(name) in map(header_key, results)]:
        notify(f"{table.source}: the results replace the table's own {listing(replaced)}.")
    return table.frame.drop(columns=replaced).join(results).reset_index(drop=True)


@traced("table")
def implied_assets(table: Source) -> pd.DataFrame:
    """Infer banks' asset values, default probabilities and expected losses from their equity.

    Merton's model treats equity E as a call option on the assets A, struck at the default barrier
    B. Each row solves these equations for A and its volatility σ_A (IMF Country Report 11/371,
    Appendix IV)::

        E = A·Φ(d₁) − B·exp(−rT)·Φ(d₂),    σ_E·E = σ_A·A·Φ(d₁)
        d₂ = [ln(A/B) + (r − σ_A²/2)·T] / (σ_A·√T),    d₁ = d₂ + σ_A·√T

    Parameters
    ----------
    table
        A file or a DataFrame with `bank`, `equity` (market value), `equity_volatility` (annual, as
        a fraction), `barrier` (the debt, in the unit of equity) and the risk-free `rate` (annual,
        continuously compounded, as a fraction). Optional columns are `date`, `horizon` (in years,
        by default 1), and the `skewness` and `excess_kurtosis` of the assets' log return over the
        horizon, which call for the Gram-Charlier correction.

    Returns
    -------
    pandas.DataFrame
        The table with further columns. `assets` and the creditors' expected loss, `put` =
        pd·lgd·B·exp(−rT), are in the unit of equity. The annual `asset_volatility`, the
        risk-neutral `pd` over the horizon and `lgd` are fractions. `distance_to_default` is d₂, in
        standard deviations. Rows without equity, volatility or barrier are NaN, with a notice.

    Notes
    -----
    Merton's equations reduce to one in d₂, whose root has a known bracket. Tests cover equity from
    10⁻¹⁵ to 1,000 times the barrier and volatilities from 1% to 1,000%. Puts and PDs keep their
    relative precision until they underflow near 10⁻³⁰⁸. Every solution is priced again, and one
    that misses the equity by more than one part in 10⁸ is blank, with a notice.

    A row whose equity, volatility or barrier is blank or zero is blank too, with a notice. Negative
    equity is an error. So is a volatility above 10, which is probably in percent, unless equity is
    below a thousandth of the barrier.

    Inputs in the wrong unit give PDs of all but zero. `implied`, `cds`, `market`, `joint` and
    `project` therefore refuse these, unless the table or plan has `accept = ["units"]`:

    - equity is more than 10 times the barrier, or below 0.2% of it in all of a bank's rows;
    - that ratio changes more than 200-fold from one of a bank's dates to the next;
    - `rate` is 20% or more, or below −2%, and its unit is not declared;
    - `equity_volatility` is below 6%, as a daily volatility would be. Multiply that by √252.

    Examples
    --------
    >>> bank = {"bank": "A", "equity": 3, "equity_volatility": 0.8, "barrier": 10, "rate": 0.05}
    >>> implied_assets(pd.DataFrame([bank]))[["assets", "asset_volatility", "pd"]].round(3)
       assets  asset_volatility     pd
    0  12.395             0.212  0.127
    """
    given, rows = _read(table, [*_OTHERS, *_EQUITY])
    return _joined(given, _solved(rows, pd.Series(True, rows.index))[list(RESULTS)])


@traced("table")
def cds_losses(table: Source) -> pd.DataFrame:
    """Split banks' market-implied expected losses between their creditors and the government.

    Equity prices imply the whole expected loss, and CDS spreads the part that creditors expect to
    bear. The rest is the government's contingent liability (IMF Country Report 11/371, Appendix V).

    Parameters
    ----------
    table
        A file or a DataFrame with `bank`, the debt `barrier`, the annual risk-free `rate` as a
        fraction, and `cds_bp`, the spread in basis points for the horizon. An optional `basis` near
        1 multiplies the spread. `equity`, `equity_volatility` and the other columns of
        `implied_assets` are used where given.

    Returns
    -------
    pandas.DataFrame
        The columns of `implied_assets`, with the creditors' loss `cds_put`, the government's share
        `alpha` = max(0, 1 − cds_put/put), and `contingent_liability` = alpha·put. Losses are in the
        unit of `barrier`. A bank with no equity in any row takes `cds_put` as its put, and its
        `source` is "cds" in place of "equity".

    Notes
    -----
    A bank with no equity in any row takes `cds_put` as its `put`, and its `source` is `cds` in
    place of `equity`. That put leaves out the government's share, and the bank has no assets, PD or
    alpha. A bank whose shares have stopped trading stays blank, whatever its CDS quotes.
    """
    equity = [replace(column, required=False) for column in _EQUITY]
    given, rows = _read(table, [*_OTHERS, *equity, *_CDS])
    check_basis_points(given.source, rows["cds_bp"])
    quoted = rows["cds_bp"] > 0
    listed = rows["equity"].notna().groupby(rows["bank"]).transform("any")
    cds_only = ~listed & quoted.groupby(rows["bank"]).transform("any")
    notify_rows(rows, ~quoted, "cds_bp is blank or zero. Their results from CDS are blank.")
    results = with_cds(_solved(rows, ~cds_only), cds_only)
    return _joined(given, results[[*RESULTS, *CDS_RESULTS]])
