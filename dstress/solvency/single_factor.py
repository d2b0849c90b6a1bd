"""One shock at a time, on the opening balance sheets (IMF Country Report 11/371, Table 8)."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress._types import Floats
from dstress.errors import InputError, listing, notify, suggest
from dstress.portfolio import read_register
from dstress.portfolio.groups import By, in_order, labelled_rows
from dstress.projection.banks import known_capitals, notify_blanks, read_balance_sheets
from dstress.projection.checks import notify_thin_cet1
from dstress.projection.inputs import check_rules
from dstress.projection.lines import LINES
from dstress.projection.requirements import RATES, build_requirements
from dstress.projection.settings import CAPITALS, Plan, read_plan
from dstress.provenance import traced
from dstress.tables import Source, Table
from dstress.tables.settings import SettingsSource

_QUARTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}


def _largest_borrowers_loss(portfolio: Source, banks: list[str], number: int) -> Floats:
    """Σ EAD · LGD of each bank's largest borrowers by EAD. Of equal ones, the costlier."""
    table = read_register(portfolio, optional=["factor", "pd", "loading"])
    rows = table.frame.assign(loss=table.frame["ead"] * table.frame["lgd"])
    if strangers := sorted(set(rows["bank"]) - set(banks)):
        raise InputError(
            f"{table.source}: the banks table has no {listing(strangers)}. "
            f"{suggest(strangers[0], banks)} Correct the name, or remove its rows."
        )
    if absent := sorted(set(banks) - set(rows["bank"])):
        raise InputError(
            f"{table.source} has no borrower of {listing(absent)}, which would pass with no loss. "
            "Add their largest loans to single_factor.portfolio, or remove them from the banks."
        )
    granular = rows.loc[np.isinf(rows["count"]), "bank"]
    rows = rows[np.isfinite(rows["count"])]
    names = rows.groupby(["bank", "borrower", "count"])[["ead", "loss"]].sum().reset_index()
    names[["ead", "loss"]] = names[["ead", "loss"]].div(names["count"], axis=0)  # of one loan
    names = names.sort_values(["ead", "loss"], ascending=False)
    larger = names.groupby("bank")["count"].cumsum() - names["count"]
    names["defaults"] = (number - larger).clip(0, names["count"])
    names["loss"] *= names["defaults"]
    sums = names.groupby("bank")[["defaults", "loss"]].sum().reindex(banks, fill_value=0.0)
    if few := list(sums.index[sums["defaults"] < number].difference(granular)):
        notify(f"{table.source} has fewer than {number} borrowers of {listing(few, 3)}.")
    return sums["loss"].to_numpy()


def _opening_profit(plan: Plan, table: Table) -> Floats:
    """The opening year's profit after tax, or NaN for a bank without an income statement."""
    frame = table.frame
    flows = [line.sign * frame[line.name] for line in LINES if line.base]
    complete = frame[["net_interest_income", "fees", "operating_cost", "credit_losses"]].notna()
    income = pd.concat(flows, axis=1).sum(axis=1).where(complete.all(axis=1))
    return (income - plan.tax.rate * income.clip(lower=0)).to_numpy()


@traced("single_factor")
def single_factor_tests(
    plan: SettingsSource = None, *, banks: Source | None = None, portfolio: Source | None = None
) -> xr.Dataset:
    """Test each bank's capital against higher loss rates and the default of its largest borrowers.

    Each shock is applied alone to the opening balance sheet. The loss comes off capital at once and
    in full, with RWA unchanged and no relief from tax. The hurdles are today's. With
    `rules = "source"`, they are those of the plan's `opening_year`, or of the schedule's last row.

    Parameters
    ----------
    plan
        A TOML file or a mapping that overrides the defaults, which the command `dstress settings
        solvency` prints. Its section `single_factor` sets the shocks.
    banks
        A table (a file or a DataFrame) with `bank`, its capital, `rwa` and the year's
        `credit_losses`, in one currency unit. It replaces the table that the plan names.
    portfolio
        A credit register in the same unit, in place of the plan's. Without one, the default of the
        largest borrowers is not tested.

    Returns
    -------
    xarray.Dataset
        Over (test, bank), with amounts in the banks' currency unit and ratios as fractions: `loss`,
        each measure of capital with its `_ratio`, `failed`, the capital `shortfall`, and
        `return_on_capital`, which is the opening year's profit less the loss, over opening total
        capital. The first test, "before", has no shock.
    """
    settings = read_plan(plan, banks=banks)
    rules, hurdles = settings.single_factor, settings.hurdles
    check_rules(settings)
    needed = ["rwa", "credit_losses"] if rules.loss_increases else ["rwa"]
    table = read_balance_sheets(settings.banks, needed)
    capitals = known_capitals(table, settings)
    notify_blanks(table, RATES if settings.rules == "current" else ())
    frame, names = table.frame, table.frame["bank"].tolist()
    losses: dict[str, Floats] = {"before": np.zeros(len(names))}
    for rise in rules.loss_increases:
        losses[f"loss rates up {100 * rise:g}%"] = rise * frame["credit_losses"].clip(0).to_numpy()
    if (portfolio := rules.portfolio if portfolio is None else portfolio) is not None:
        number = rules.largest_borrowers
        losses[f"largest {number} default"] = _largest_borrowers_loss(portfolio, names, number)
    year = settings.opening_year
    if year is None:
        year = hurdles.schedule[-1].year
        if settings.rules == "source":
            notify(f"The plan has no opening_year, so the hurdles are those of {year}.")
    loss, rwa = np.array(list(losses.values())), frame["rwa"].to_numpy()
    # The FSAP forgets a loss beyond capital.
    lowest = -np.inf if settings.rules == "current" else 0.0
    capital = {name: np.maximum(frame[name].to_numpy() - loss, lowest) for name in capitals}
    figures = {name: amount.T for name, amount in capital.items()} | {"rwa": rwa[:, None]}
    verdict = build_requirements(settings, frame, capitals, [year]).judge(0, figures)
    base = frame[capitals[-1]].where(frame[capitals[-1]] > 0).to_numpy()
    variables = {
        "loss": loss,
        **capital,
        **{f"{name}_ratio": amount / rwa for name, amount in capital.items()},
        "failed": verdict.failed.T,
        "shortfall": verdict.shortfall.T,
        "return_on_capital": (_opening_profit(settings, table) - loss) / base,
    }
    result = xr.Dataset(
        {name: (("test", "bank"), values) for name, values in variables.items()},
        {"test": list(losses), "bank": names, "bank_group": ("bank", frame["group"].tolist())},
        {
            "yardstick": settings.yardstick,
            "opening_year": year,
            "rules": settings.rules,
        },
    )
    notify_thin_cet1(settings, result, [year])
    return result


def shock_table(result: xr.Dataset, *, by: By = "group") -> pd.DataFrame:
    """A row for each test and bank or group. A group has quartiles, as in the note's Table 8."""
    measures = [*(f"{name}_ratio" for name in CAPITALS if name in result), "return_on_capital"]
    rows = result.to_dataframe(dim_order=["test", "bank"]).reset_index()
    rows = rows.assign(banks=1, failures=rows["failed"].astype(int))
    totals = ["loss", "failures", "shortfall"]
    rules = result.attrs["rules"]
    if by == "bank":
        rows = rows.rename(columns={"bank_group": "group"})
        return rows[["test", "bank", "group", *totals, *measures]].assign(rules=rules)
    groups = labelled_rows(rows, by)[0].groupby(["test", "group"], sort=False)
    quartiles = {
        f"{measure}_{name}": groups[measure].quantile(level)
        for measure in measures
        for name, level in _QUARTILES.items()
    }
    sums = groups[["banks", *totals]].sum().assign(**quartiles, rules=rules)
    return in_order(sums.reset_index(), ["group", "test"])
