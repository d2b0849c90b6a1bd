"""Which columns of dstress's own tables hold fractions that people read in percent."""

import re

import pandas as pd

_CAPITAL = r"(cet1|tier1|total_capital|economic_cet1|leverage)_ratio|return_on_capital"

# A name alone does not tell: `low` can be a ratio, an amount or a macro series in percent, and
# users name columns too. So a table is known by some of its columns, and the first entry that fits
# gives its fractions. Tables that pass a user's columns on come first. Any other table has none.
_FRACTIONS = {
    "irb_pd": r"(irb_)?(pd|lgd)|risk_weight",
    "distance_to_default": r"(equity|asset)_volatility|rate|pd|lgd|alpha",
    "es_contribution": r"level|(capped_|merton_)?share|merton_pd|.*failure_probability|es_to_cet1",
    "merton_share": r"merton_(share|pd)",
    "tail_draws": r"level|probability|es_to_cet1",
    "el_unstressed": r"probability|ratio(_unstressed)?|(numerator|denominator)_effect",
    "stressed_pd": r"(stressed_)?(pd|lgd)",
    "exposure_1 allowance_1": r"coverage_\d",
    "at_least": r"exactly|at_least",
    "probability_se": r"probability|first|share|percentile(_low|_high)?",
    "mean_to_cet1": r".*_to_cet1|probability",
    "osii_rate": r"es_share|osii_rate|.*_to_(credit_)?rwa",
    "pd_scale case": r".*_share|(capital_plus_el_)?change|output_floor",
    "low_quarter": r"start|end|(expected_)?low|low_p[\d.]+|breach_probability|capital_at_risk"
    r"|futures_below",
    "rules": rf"({_CAPITAL})(_q\d\d|_median)?|ratio_(min|q\d\d|median|max)|hurdle|dividend_yield"
    r"|p[\d.]+|(any_)?breach_probability|risk_weight|output_floor",
    "any_breach_probability": r"(any_)?breach_probability",
    "driver change": r"change",
    "survivable_share": r"economic_low|survivable_share|.*failure_probability",
    "eve_change": r"(eve|nii)_change_ratio",
    "lost_lending": rf"{_CAPITAL}|low|lost_lending",
    "cause el_change": r"cet1_ratio_change",
    "old_el": r"(old|new)_cet1_ratio",
    "ratio_before": r"ratio(_before)?|change",
    "name_hhi": r"largest_(name|sector)",
    "rule effect": r"share",
    "default_rate auc": r"default_rate",
    "country haircut": r"haircut",
    "share_liquid": r"share_liquid",
    "lcr nsfr": r"(share_meeting_)?(lcr|nsfr)",
    "moment_variance": r"coverage",
    "from to obligors": r"probability|low|high",
    "repaired_pd": r"(repaired_)?pd",
    "origin benchmark": r"actual|mean|low|high|benchmark",
    "benchmark_mae": r"(benchmark_)?mae|(in|above)_band",
    "texas_ratio rank": r"(low_)?capital_ratio|texas_ratio|failure_probability|(actual_)?loss_rate",
    "factor worse_than": r"worse_than|percentile",
    "factor at": r"at|percentile",
    "density implied_volatility": r"cumulative|implied_volatility",
}


def percent_columns(frame: pd.DataFrame) -> set[str]:
    """The table's fractions, with their errors and bounds.

    >>> percent_columns(pd.DataFrame(columns=["bank", "low", "low_quarter"]))
    {'low'}
    >>> percent_columns(pd.DataFrame(columns=["variable", "low", "high"]))
    set()
    """
    names = {str(name) for name in frame.columns}
    for marks, fractions in _FRACTIONS.items():
        if names.issuperset(marks.split()):
            return {name for name in names if re.fullmatch(f"({fractions})(_se|_upper)?", name)}
    return set()
