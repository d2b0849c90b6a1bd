"""The terms that each equation may have, and their estimation."""

import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dstress._types import Floats, Ints
from dstress.banks.panel import USUAL_TRAITS
from dstress.banks.schema import Equation, Term

ONE = "const"
OWN_LOSSES = "charge_offs"  # the driver that differs from draw to draw
INCOME = ("interest_income", "interest_expense", "fees", "operating_cost")

_RISKS = [
    *("own_losses_long", "own_losses_year", "own_provisions", "npl", "npl_rise", "growth"),
    *(f"root_{name}" for name in USUAL_TRAITS),
]
_HUBER, _PASSES = 1.345, 8
_ROWS_PER_TERM = 12
_ROUNDING = 1e-6  # a ratio that varies less is constant
_COLLINEAR = 1e-4  # the share of a term's variance that earlier terms must leave


def _with_rates(*traits: str) -> list[str]:
    return [f"{rate}*{trait}" for trait in traits for rate in ("short", "long_slow")]


def candidates(line: str, further: Sequence[str], factors: Sequence[str]) -> list[str]:
    """A line's terms, as `trait` or `driver*trait`. A small panel takes only the first ones."""
    shares = [f"root_{name}" for name in further]
    mix = [f"mix_{factor}" for factor in factors[:-1]]
    if line == "credit_losses":
        own = ["own_losses_long", "npl", "own_losses_year", "size", "allowance", "npl_rise"]
        more = ["growth", "interest_income_peers", "own_provisions", "loans_share", "capital"]
        return [ONE, *own, *shares, *more, *mix, "unassigned"]
    if line == "provisions":
        losses = [f"{driver}*{ONE}" for driver in (OWN_LOSSES, "expected", "expected_before")]
        return [ONE, *losses, "allowance_share", "provisions_year", "npl_share", "growth"]
    own = [f"{line}_{part}" for part in ("last", "long", "peers")]
    if line in ("fees", "operating_cost"):
        other = "fees" if line == "operating_cost" else "operating_cost"
        cross = [f"{other}_{part}" for part in ("last", "long", "peers")]
        return [
            ONE,
            *own,
            f"{line}_year",
            *cross,
            "bad_assets",
            "growth",
            "size",
            "margin",
            *mix,
            *shares,
        ]
    other = "interest_income" if line == "interest_expense" else "interest_expense"
    return [
        *(ONE, f"short*{ONE}", own[0], f"long_slow*{ONE}", f"short_slow*{ONE}", *own[1:]),
        *_with_rates(
            f"{line}_beta", "loans_share", "deposits_share", "interest_expense_peers", "size"
        ),
        *(f"{other}_{part}" for part in ("last", "long", "peers")),
        *("loans_share", "securities_share", "bad_assets", "size", "growth", *mix, *shares),
        *_with_rates("securities_share", "interest_income_peers", *mix),
    ]


def spread_candidates(shock: str, further: Sequence[str]) -> list[str]:
    """The terms of the logarithm of a shock's scale."""
    own = {
        "credit_losses": ["loss_level", "own_losses_long", "npl"],
        "provisions": ["stress", "provisions_unsteady", "allowance", "npl"],
        "net_interest_income": ["margin_unsteady", "margin", "deposits_share"],
        "operating_cost": ["other_unsteady", "stress", "operating_cost_peers", "capital"],
    }[shock]
    shares = [f"root_{name}" for name in further]
    return [ONE, *own[:1], "size", *own[1:], "short_history", "growth", *shares]


def split(term: str) -> tuple[str, str]:
    """A term's driver, which is "" if it has none, and its trait."""
    driver, star, trait = term.partition("*")
    return (driver, trait) if star else ("", term)


def _usable(design: Floats, most: int) -> list[int]:
    """The first columns that are neither constant nor explained by earlier ones."""
    gram, kept = np.atleast_2d(np.cov(design, bias=True)), [0]
    own = gram.diagonal().copy()
    for place in range(1, len(gram)):
        varies = own[place] > _ROUNDING**2
        if len(kept) < most and varies and gram[place, place] > _COLLINEAR * own[place]:
            kept.append(place)
            gram = gram - np.outer(gram[place], gram[place]) / gram[place, place]
    return kept


def estimate(
    columns: Mapping[str, Floats],
    target: Floats,
    independent: float,
    *,
    exposure: Floats | None = None,
    scale: Floats | None = None,
    banks: Ints | None = None,
) -> Equation:
    """Poisson quasi-likelihood for target/exposure, or else Huber's robust regression.

    `independent` is the number of rows whose quarters do not overlap, and `scale` each row's
    rough error. Given the rows' `banks`, standard errors are clustered by those.
    """
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import WLS

    design = np.array(list(columns.values()))
    kept = _usable(design, max(int(independent / _ROWS_PER_TERM), 1))
    units = np.append(1.0, design[kept[1:]].std(axis=1))
    x = (design[kept] / units[:, None]).T
    clustered = banks is not None and np.unique(banks).size > 1
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": banks}} if clustered else {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of a perfect fit, and of rates that are no counts
        if exposure is None:
            weights = _huber_weights(x, target, np.ones(len(x)) if scale is None else scale)
            fit = WLS(target, x, weights, hasconst=True).fit(method="qr", **errors)
        else:
            unit = target.mean() or 1.0
            start = np.append(np.log(unit / exposure.mean()), np.zeros(len(kept) - 1))
            model = GLM(target / unit, x, Poisson(), exposure=exposure / unit, hasconst=True)
            fit = model.fit(start, maxiter=25, tol=1e-4, tol_criterion="params", **errors)
        deviations = np.nan_to_num(fit.bse / units, posinf=0.0)
    names = list(columns)
    return {
        names[place]: Term(estimate=float(value), se=float(se))
        for place, value, se in zip(kept, fit.params / units, deviations, strict=True)
    }


def with_signs(
    fit: Callable[[Mapping[str, Floats]], Equation], columns: Mapping[str, Floats]
) -> Equation:
    """Fit again without any sign of risk that would lower a bank's losses."""
    equation = fit(columns)
    while wrong := [name for name in _RISKS if name in equation and equation[name].estimate < 0]:
        columns = {name: values for name, values in columns.items() if name not in wrong}
        equation = fit(columns)
    return equation


def _huber_weights(x: Floats, target: Floats, scale: Floats) -> Floats:
    """From the normal equations, which are ten times as fast as statsmodels' own passes."""
    plain = (scale.mean() / scale) ** 2
    weights, residuals = plain, (target - np.median(target)) / scale
    for _ in range(_PASSES):
        size = np.abs(residuals)
        limit = _HUBER * np.median(size) / 0.6745 or size.max() or 1.0
        weights = plain * limit / np.maximum(size, limit)
        weighted = x.T * weights
        residuals = (target - x @ np.linalg.lstsq(weighted @ x, weighted @ target)[0]) / scale
    return weights


def slopes(equation: Equation, traits: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each bank's response to each driver, with the part that has no driver under ""."""
    found: dict[str, Floats] = {}
    for name, term in equation.items():
        driver, trait = split(name)
        found[driver] = found.get(driver, 0.0) + term.estimate * traits[trait]
    return found
