"""Print a capital projection, for the commands `capital` and `solvency`."""

from typing import TYPE_CHECKING

from dstress.cli.output import By, ChartedOutput, Output, only_banks, only_scenarios
from dstress.cli.terminal import Format, Screen, show_paragraphs

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Blocks = dict[str, "pd.DataFrame"]

# The tables that are by bank alone, and their titles
BY_BANK = {
    "path": "{} and RWA at mean losses",
    "fan": "{} ratio at mean losses, and its percentiles over the draws",
    "low": "{} ratio along the path: start, low point and end",
    "hurdles": "The probability of missing each requirement in any quarter",
    "shortfall": "The largest shortfall of capital in a history",
    "lines": "Lines other than 0, with costs positive and closing RWA",
    "waterfall": "What moves the {} ratio, in percentage points",
    "runs": "Runs, and the share of uninsured funding a bank can lose",
    "irrbb": "Economic value and a year's income under Basel's shocks",
}
FROM_DRAWS = ("fan", "low", "hurdles", "shortfall", "runs")

LABELS = ("test", "scenario", "bank", "group", "year")
# What each table gives up first on a terminal
_SPARE = {
    "path": "total_capital_ratio economic_cet1 loans tier1_ratio rwa cet1 leverage_ratio",
    "fan": "allowance losses rwa p99 p75 p25 p1 p50",
    "low": "low_p99 low_p95 low_p75 low_p25 low_p50 expected_low low_p1 futures_below low_p5 "
    "capital_at_risk",
    "shortfall": "es_contribution",
    "runs": "unpaid uninsured_funding capital_failure_probability liquidity_failure_probability "
    "run_losses outflow",
    "irrbb": "nii_change eve_change",
    "bridge": "group",
    "ratios": "ratio_median ratio_min return_on_capital total_capital_ratio banks tier1_ratio "
    "cet1_ratio expected_capital_shortfall leverage_ratio economic_cet1_ratio breach_probability "
    "expected_failures",
}
_BY_YEAR = (
    "banks cet1_ratio tier1_ratio total_capital_ratio leverage_ratio economic_cet1_ratio ratio_min "
    "ratio_median return_on_capital hurdle failures shortfall expected_failures(_any_year)? "
    "expected_capital_shortfall(_se)? (any_)?breach_probability(_se|_upper)?"
)


def with_rules(blocks: Blocks, result: "xr.Dataset") -> Blocks:
    """The blocks, with the rules named in the first title."""
    rules = result.attrs["rules"]
    sheet = result.attrs.get("balance_sheet", "static")
    meaning = f"{sheet} balance sheet" if rules == "current" else "the FSAP of 2011"
    first, *others = blocks
    return {f"{first} (rules: {rules}, {meaning})": blocks[first]} | {t: blocks[t] for t in others}


def _years_across(bridge: "pd.DataFrame") -> "pd.DataFrame":
    """The bridge with a row for each line, and a column for each year and for the whole horizon."""
    labels = [name for name in LABELS[:-1] if name in bridge]
    steps = bridge.set_index([*labels, "year"]).rename_axis(columns="line").stack()
    wide = steps.unstack("year").reindex(steps.index.droplevel("year").unique())
    line = wide.index.get_level_values("line")
    horizon = wide.sum(axis=1).mask(line == "opening", wide.iloc[:, 0])
    return wide.assign(horizon=horizon.mask(line == "closing", wide.iloc[:, -1])).reset_index()


def deliver(
    result: "xr.Dataset",
    part: str,
    by: By,
    scenarios: list[str] | None,
    banks: list[str] | None,
    output: ChartedOutput,
) -> None:
    """Print and save one of a projection's tables, and write any report."""
    from dstress.frames import to_frame
    from dstress.projection.checks import notify_flattered
    from dstress.projection.settings import TITLES

    notify_flattered(result := only_scenarios(result, scenarios))
    frame = only_banks(to_frame(result, part=part, by=by), banks)
    yardstick = TITLES[result.attrs["yardstick"]]
    narrowest = TITLES[result.attrs.get("fan_capital", result.attrs["yardstick"])]
    shown, recast = frame.drop(columns="rules", errors="ignore"), "rules"
    if part in ("lines", "waterfall"):
        kind, value = frame.columns[-2:]
        shown = frame[frame.groupby(kind)[value].transform("any")]
    if part in BY_BANK:
        blocks = {BY_BANK[part].format(yardstick if part == "waterfall" else narrowest): shown}
    elif part == "bridge":
        blocks = {f"From opening to closing {yardstick}": _years_across(frame)}
        recast = " ".join(frame)
    else:
        labels = [name for name in LABELS if name in frame and (name != "group" or by != "bank")]
        figures = [name for one in _BY_YEAR.split() for name in frame.filter(regex=f"^{one}$")]
        blocks = {f"Capital ratios, with the hurdle for {yardstick}": frame[[*labels, *figures]]}
    judged = f"{result.attrs['fan_capital' if part == 'path' else 'yardstick']}_ratio"
    spare = " ".join(name for name in _SPARE.get(part, "").split() if name != judged)
    output.chart(result)
    output.deliver(frame, Screen(with_rules(blocks, result), spare, recast))
    print_assumed(result.attrs["assumed"], output)


def print_assumed(assumed: str, output: Output) -> None:
    """Below a table on the screen, say what stands in for absent inputs."""
    if output.form is Format.TABLE and assumed:
        print()
        show_paragraphs(f"For what the inputs leave out, this assumes {assumed}.")
