"""Say what a fit chose, in words that an economist can check."""

import numpy as np

from dstress._types import Floats
from dstress.banks import law
from dstress.banks.equations import LOSS_DRIVERS, records, slopes, split
from dstress.banks.schema import Description, Equation
from dstress.banks.traits import MERGER

_TRAITS = {
    "own_losses_long": "its own losses over three years",
    "own_losses_year": "its own losses over the last year",
    "own_provisions": "its last year's provisions",
    "npl": "non-performing loans",
    "npl_rise": "the year's rise in non-performing loans",
    "growth": "loan growth",
    "interest_income_peers": "asset yield",
    "interest_expense_peers": "funding cost",
    "own_losses_cycle": "its own losses over the cycle",
    "troubled": "all troubled loans",
    "unassigned": "loans without a factor",
}


def _name(trait: str) -> str:
    if trait.startswith("mix_"):
        return f"the share of {trait.removeprefix('mix_')} loans"
    return _TRAITS.get(trait, trait.removeprefix("root_"))


def _effects(equation: Equation, traits: dict[str, Floats]) -> str:
    """The change in the multiple from the lower to the upper quartile of each trait."""
    by_name: dict[str, float] = {}
    weights = {name: float(np.median(values)) for name, values in records(traits, 1).items()}
    for name, term in equation.items():
        record, trait = split(name)
        gap = term.estimate * float(np.ptp(np.quantile(traits[trait], [0.25, 0.75])))
        by_name[_name(trait)] = by_name.get(_name(trait), 0.0) + gap * weights.get(record, 1.0)
    ranked = sorted(by_name.items(), key=lambda item: -abs(item[1]))
    return "; ".join(f"{name} {np.expm1(gap):+.0%}" for name, gap in ranked if abs(gap) >= 0.02)


def _on_data(own: Description) -> list[str]:
    """The paragraphs on the filings and on the banks, without what applies to none."""
    count = own.counts
    data = (
        f"Data: {count['filings']:,} filings of {count['banks']:,} banks, {own.first_quarter} to "
        f"{own.last_quarter}, of which {count['rows']:,} serve as origins."
    )
    if count["entered"] or count["left"]:
        data += (
            f" Of the banks, {count['entered']:,} entered and {count['left']:,} left, and each "
            "counts while it files."
        )
    if count["mergers"]:
        data += (
            f" The flows of {count['mergers']:,} of the filings are left out as mergers or sales, "
            f"since assets moved by a factor of {MERGER} or the yield by one of 2."
        )
    banks = f"Banks: the forecast covers {len(own.banks):,}."
    if count["not_chosen"]:
        banks += (
            f" It leaves out {count['not_chosen']:,}, for lack of loans, of size or of a figure "
            "for capital."
        )
    if count["short"]:
        banks += f" For {count['short']:,}, it rests on less than a year of flows."
    return [data, f"{banks} What a bank lacks is its peers' median."]


def in_words(own: Description, multiples: Floats) -> str:
    """A paragraph on the data, on each line and on the shocks."""
    traits = {name: np.array(values) for name, values in own.traits.items()}
    stage = int(law.stage_of(own.ends, 6)[-1])
    ahead = "1 quarter ahead" if own.ends[stage] == 1 else f"{own.ends[stage]} quarters ahead"
    at = {line: equations[stage] for line, equations in own.equations.items()}
    moves = law.smoothed(np.ones((own.ends[stage], 2)), [0.0] * len(law.SMOOTHED))[-1]

    def response(line: str, weights: dict[str, float]) -> float:
        found = slopes(at[line], traits)
        return float(np.median(sum(found.get(name, 0.0) * w for name, w in weights.items())))

    def kept(line: str) -> str:
        term = at[line].get(f"{line}_peers")
        return f"{1 + (term.estimate if term else 0.0):.0%}"

    rise = dict(zip(law.SMOOTHED, moves, strict=True))
    margin, cost = (response(line, rise) for line in ("net_interest_income", "interest_expense"))
    low, middle, high = np.quantile(multiples, [0.05, 0.5, 0.95])
    shock = np.array(own.shocks["credit_losses"].quantiles)[:, stage].mean(axis=0)
    band = law.at_scores(shock, np.array([-1.645, 1.645]))
    severity = ", ".join(f"{factor} {value:.2f}" for factor, value in own.severity.items())
    paragraphs = [
        *_on_data(own),
        f"Charge-offs: the link's rates on the bank's loan mix, with a loss for each unit of the "
        f"rate of {severity}, times the bank's multiple. That is {middle:.2f} for the median bank, "
        f"and {low:.2f} to {high:.2f} for nine in ten. From the lower to the upper quartile of a "
        f"trait, the multiple {ahead} moves by: "
        f"{_effects(at['credit_losses'], traits) or 'next to nothing'}. "
        "The steadier a bank's past losses, the more these count, and the less the rest.",
        f"Interest: if short and long rates rise by 1 point and stay, the median bank's asset "
        f"yield {ahead} moves by {margin + cost:+.2f} points, and its funding "
        f"cost by {cost:+.2f}, both over total assets.",
        f"Other income and cost: each starts from the bank's own median of the last year. {ahead}, "
        f"it keeps {kept('fees')} of its distance from its peers in fees, and "
        f"{kept('operating_cost')} in operating cost.",
        f"Provisions: {ahead}, the bank provides for what it charges off, and adds "
        f"{response('provisions', {LOSS_DRIVERS[0]: 1}):.2f} to its allowance for each unit by "
        "which that rises. It releases no more than its allowance holds.",
        f"Shocks: given the link, nine in ten banks lose {band[0]:.2f} to {band[1]:.2f} times "
        f"their mean {ahead}. Of that shock's variance, all banks share {own.common[0][0]:.0%}.",
    ]
    return "\n\n".join(paragraphs)
