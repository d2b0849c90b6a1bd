"""Interest rates, losses on bonds, economic capital and runs."""

import pandas as pd
import xarray as xr

from dstress.portfolio import SYSTEM
from dstress.projection.rates.irrbb import irrbb_table
from dstress.projection.runs.results import runs_table
from dstress.projection.tables import capital_table, with_system
from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots.rates import plot_rates
from dstress.report.text import exact_percent, number, percent

_BANK = Column("bank", "Bank", "text")
_COLUMNS = [
    _BANK,
    Column("bond_losses", "Largest loss on bonds"),
    Column("cet1_ratio", "Lowest CET1", "percent"),
    Column("economic_cet1_ratio", "Lowest economic CET1", "percent"),
    Column("survivable_share", "Survivable run", "percent"),
    Column("capital_failure_probability", "Fails by capital", "percent"),
    Column("liquidity_failure_probability", "Fails by liquidity", "percent"),
]


def _worst(result: xr.Dataset) -> tuple[str, pd.DataFrame]:
    """The scenario in which the system's economic ratio is lowest, and each bank's figures."""
    rows = capital_table(result)
    name = rows.loc[rows[rows["bank"] == SYSTEM]["economic_cet1_ratio"].idxmin(), "scenario"]
    own, ratios = result.sel(scenario=[name]), ["cet1_ratio", "economic_cet1_ratio"]
    rows = rows[rows["scenario"] == name].groupby("bank", sort=False)[ratios].min()
    if "path_bond_gains" in own:
        gains = with_system({"gains": own["path_bond_gains"]})["gains"]
        rows["bond_losses"] = (0.0 - gains.min(["scenario", "quarter"])).clip(0).to_series()
    if "path_outflow" in own:
        rows = rows.join(runs_table(own).set_index("bank"))
    ranked = rows[:-1].sort_values(ratios[-1])
    if "failure_probability" in rows:
        ranked = ranked.sort_values("failure_probability", ascending=False, kind="stable")
    return name, pd.concat([ranked, rows[-1:]]).reset_index()


def _path(result: xr.Dataset) -> tuple[list[str | Plot | Table], list[Finding]]:
    name, rows = _worst(result)
    system, about = rows.iloc[-1], f"Scenario “{name}”"
    blocks: list[str | Plot | Table] = []
    findings = []
    if "path_rate" in result:
        caption = f"{about}, in which the system's economic ratio is lowest, at mean losses."
        blocks.append("Economic CET1 has all securities at market value, but no loans or funding.")
        blocks.append(Plot(plot_rates(result.sel(scenario=name)), caption))
        text = (
            f"With all securities at market value, in scenario “{name}”. The reported ratio's low "
            f"point there is {percent(system['cet1_ratio'])}."
        )
        label = "Lowest economic CET1 ratio of the system"
        findings.append(Finding(percent(system["economic_cet1_ratio"]), label, text))
    if "runs" in result.attrs:
        blocks.append(
            f"Runs are not fitted. This assumes {result.attrs['runs']}. A bank fails by capital "
            "below a minimum without buffers, and by liquidity if it cannot pay; the system is "
            "illiquid if any bank is. The survivable run is the share of uninsured funding that a "
            "bank could pay in its weakest quarter, without failing."
        )
    if "failure_probability" in rows and (first := rows.iloc[0])["failure_probability"] > 0:
        text = (
            f"By capital or by liquidity, in scenario “{name}”. “{first['bank']}” is likeliest "
            f"to fail, with a probability of {percent(first['failure_probability'])}."
        )
        expected = number(rows["failure_probability"][:-1].sum(), 1)
        findings.append(Finding(expected, "Expected failures, with runs", text, alert=True))
    blocks.append(table(f"{about}: banks, the weakest first", rows, _COLUMNS, total=True))
    return blocks, findings


def _shocks(result: xr.Dataset, shocks: pd.DataFrame) -> Table:
    rows = shocks.loc[shocks.groupby("bank", sort=False)["eve_change"].idxmin()]
    rows["income"] = rows["bank"].map(shocks.groupby("bank")["nii_change_ratio"].min())
    rows["shock"] = rows["shock"].str.replace("_", " ")
    capital = "Tier 1" if "tier1" in rows else "CET1"
    columns = [
        *(_BANK, Column("shock", "Worst shock", "text"), Column("eve_change", "Change in value")),
        Column("eve_change_ratio", f"Value over {capital}", "percent"),
        Column("income", f"Worst change in a year's income, over {capital}", "percent"),
    ]
    caption = (
        f"Basel's six shocks for {result.attrs['currency']}. Outliers, which lose more than "
        f"{exact_percent(result.attrs['outlier_threshold'])} of {capital} in value: "
        f"{rows['outlier'][:-1].sum():,} of {len(rows) - 1:,} banks"
    )
    ranked = rows[:-1].sort_values("eve_change_ratio", na_position="first")
    return table(caption, pd.concat([ranked, rows[-1:]]), columns, total=True)


def section(result: xr.Dataset) -> Section | None:
    """The section on a projection with positions or with uninsured funding."""
    blocks, findings = _path(result) if "path_economic_cet1" in result else ([], [])
    sheets = {"Runs": runs_table(result)} if "path_outflow" in result else {}
    if "eve_change" in result:
        sheets["Standard rate shocks"] = shocks = irrbb_table(result)
        blocks.append(_shocks(result, shocks))
    elif "path_rate" in result:
        blocks.append("The setting “irrbb.currency” adds Basel's six standard shocks.")
    return Section("rates", "Interest rates and runs", blocks, findings, sheets) if blocks else None
