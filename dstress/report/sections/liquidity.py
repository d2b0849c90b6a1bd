"""The implied cash-flow tests, and the proxies for the LCR and NSFR."""

import json

import pandas as pd
import xarray as xr

from dstress.liquidity import frames
from dstress.portfolio import SYSTEM
from dstress.report.parts import Column, Finding, Plot, Section, Table, table
from dstress.report.plots import liquidity as plots
from dstress.report.text import amount, counted, exact_percent, percent, rows_shown

_GROUP, _BANKS = Column("group", "Group", "text"), Column("banks", "Banks", "plain")
_RATIOS = [Column("lcr", "LCR", "percent"), Column("nsfr", "NSFR", "percent")]


def _finding(groups: pd.DataFrame, test: str, unit: str) -> Finding:
    system = groups[(groups["test"] == test) & (groups["group"] == SYSTEM)]
    last = system.iloc[-1]
    text = f"Liquid assets cover every bank's outflow through period {last['period']}."
    if last["illiquid"]:
        lack = amount(last["shortfall"], unit)
        first = system["period"][system["illiquid"] > 0].min()
        text = (
            f"The first shortfall comes in period {first}. "
            f"By period {last['period']}, shortfalls add up to {lack}, or "
            f"{percent(last['shortfall'] / last['funding'])} of all banks' funding."
        )
    label = f"Banks illiquid, {plots.TEST_TITLES[test].lower()}"
    return Finding(f"{last['illiquid']:,} of {last['banks']:,}", label, text, last["illiquid"] > 0)


def _by_group(caption: str, rows: pd.DataFrame, columns: list[Column]) -> Table:
    rows = rows.assign(banks=rows["banks"].map("{:,}".format))
    several = len(rows) > 2
    return table(caption, rows if several else rows[-1:], [_GROUP, _BANKS, *columns], total=several)


def _shares(groups: pd.DataFrame, test: str) -> Table:
    rows = groups[groups["test"] == test]
    periods = rows["period"].unique()
    wide = rows[rows["period"] == periods[-1]].set_index("group")
    columns = []
    for period in periods[:: -(1 + (len(periods) - 1) // 8)][::-1]:
        wide[str(period)] = rows[rows["period"] == period].set_index("group")["share_liquid"]
        columns.append(Column(str(period), f"Period {period}", "percent"))
    caption = f"{plots.TEST_TITLES[test]}: banks still liquid, and the last period's shortfall"
    return _by_group(caption, wide.reset_index(), [*columns, Column("shortfall", "Shortfall")])


def _banks(result: xr.Dataset, banks: pd.DataFrame) -> Table:
    wholesale, rows = (banks[banks["test"] == t].set_index("bank") for t in plots.TEST_TITLES)
    rows = rows.assign(wholesale=wholesale["first_illiquid_period"])
    rows = rows.assign(**{c.name: result[c.name].values for c in _RATIOS if c.name in result})
    columns = [
        Column("bank", "Bank", "text"),
        *([_GROUP] if plots.largest_by_funding(result) else []),
        Column("cumulative_outflow", "Outflow"),
        Column("liquid_assets", "Liquid assets"),
        Column("shortfall", "Shortfall"),
        Column("first_illiquid_period", "Illiquid from", "plain"),
        Column("wholesale", "… if wholesale only", "plain"),
        *_RATIOS,
    ]
    caption = "Banks at the end of the test with deposits, the tightest first"
    return table(caption, rows.loc[plots.tightest_first(result)].reset_index(), columns)


def _ratios(result: xr.Dataset, groups: pd.DataFrame) -> list[str | Plot | Table]:
    columns = []
    for ratio in _RATIOS:
        columns += [ratio, Column(f"share_meeting_{ratio.name}", "Banks at 100%", "percent")]
    depositors = "Customer deposits take the factors of their counterparties."
    if result["net_outflow"].isnull().any():
        depositors = (
            "The table does not say who the depositors are, so the ratios of banks with customer "
            "deposits are left blank. Add the column corporate_deposits, even if it is 0."
        )
    blocks: list[str | Plot | Table] = [
        "The LCR and NSFR below are proxies. They apply one factor to each column of the banks "
        "table, which has no maturities, and can be far from the ratios that banks report. "
        + depositors,
        _by_group(
            "The ratios of each group's sums, and its banks that reach 100%", groups, columns
        ),
    ]
    if result.sizes["bank"] > 1 and groups[["lcr", "nsfr"]].notna().any(axis=None):
        blocks.insert(1, Plot(plots.plot_ratios(result), "How the proxies vary between banks."))
    return blocks


def _rates(settings: dict[str, dict[str, float]]) -> Table:
    pairs = zip(settings["outflow"].items(), settings["haircut"].items(), strict=True)
    cells = [[a, exact_percent(rate), b, exact_percent(cut)] for (a, rate), (b, cut) in pairs]
    titles = {"Funding": "text", "Outflow per period": "plain", "Asset": "text", "Haircut": "plain"}
    columns = [Column(title, title, kind) for title, kind in titles.items()]
    return table("The rates applied", pd.DataFrame(cells, columns=list(titles)), columns)


def section(result: xr.Dataset, unit: str) -> Section:
    """The section on a result of `liquidity_test`."""
    settings, count = json.loads(result.attrs["settings"]), result.sizes["bank"]
    groups, banks = frames.group_frame(result), frames.bank_frame(result)
    shares = "The share of banks whose liquid assets still cover their outflow."
    if result.sizes["group"] - 1 > plots.GROUPS_DRAWN:
        shares += f" The {plots.GROUPS_DRAWN} groups with the most funding are drawn."
    cover = "Outflows with customer deposits, against what liquid assets fetch in a fire sale."
    if rows_shown(count) < count:
        cover += f" The {rows_shown(count)} tightest of {count:,} banks are drawn."
    blocks: list[str | Plot | Table] = [
        f"Funding is withdrawn over {counted(result.sizes['period'], 'period')}, each taking a "
        "share of what then remains. Banks pay by selling liquid assets at a haircut. Of all but "
        f"cash, {exact_percent(settings['encumbered'])} is pledged and cannot be sold. No central "
        "bank steps in. This is a reverse test: periods are degrees of severity, not a forecast.",
        Plot(plots.plot_share_liquid(result), shares),
        *(_shares(groups, test) for test in plots.TEST_TITLES),
        Plot(plots.plot_cover(result), cover),
        _banks(result, banks),
        _rates(settings),
    ]
    if zeros := result.attrs["zero_columns"]:
        blocks.insert(1, f"Columns that the banks table lacks count as zero: {zeros}.")
    sheets = {"Liquidity by group": groups, "Liquidity by bank": banks}
    if "lcr" in result:
        blocks += _ratios(result, frames.group_ratio_frame(result))
        sheets["LCR and NSFR proxies"] = frames.ratio_frame(result)
    findings = [_finding(groups, test, unit) for test in plots.TEST_TITLES]
    return Section("liquidity", "Liquidity", blocks, findings, sheets)
