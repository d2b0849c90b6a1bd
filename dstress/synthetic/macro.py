"""A synthetic macro history and four paths for the factors of `banking_system`.

The calendar, the countries and the themes of the scenarios follow Deutsche Bundesbank Discussion
Paper 15/2017, and NPL ratios obey its Table A.5. Every series is made up.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.macro.npl.projection import MPRESS_COEFFICIENTS, project_npl
from dstress.macro.scenario import MacroPath
from dstress.macro.thresholds.percentiles import gamma_percentiles
from dstress.synthetic import german
from dstress.tables.periods import period_run

COUNTRIES = sorted({"DE", *german.COUNTRIES} - {"CY", "HR", "LU", "MT", "NO"})
STRESS_START = "2015Q2"

_VARIABLES = ["gdp_growth", "unemployment", "short_rate", "long_rate"]
_QUARTERS = period_run("1999Q1", 80)
_PAST = _QUARTERS.index("2014Q1")
_SOUTH = np.isin(COUNTRIES, ["ES", "GR", "IT", "PT"])
_TREND = 1.13  # quarterly growth in percent at which the equation keeps NPL ratios flat

# The peak deviations from the baseline, in percentage points, of the output gap and the short
# and long rate: in Greece, Italy, Portugal and Spain, and elsewhere.
_SHOCKS = {
    "oil crisis": ((-3.0, 2.0, 0.6), (-2.0, 2.0, 0.6)),
    "financial crisis": ((-5.0, 0.2, 3.0), (-1.2, 0.2, 0.2)),
    "fiscal contraction": ((-4.0, 0.0, 0.0), (-1.0, 0.0, 0.0)),
}


class MacroScenarios(NamedTuple):
    """The inputs of `project_npl` and `gamma_percentiles`, in percent."""

    history: pd.DataFrame  # 1999Q1 to 2013Q4
    paths: dict[str, pd.DataFrame]  # 2014Q1 to 2018Q4; all equal the baseline before 2015Q2
    factors: pd.DataFrame  # Germany drives its 28 sectors, and 27 other countries themselves


def hump(first: str, peak: float, quarters: list[str] = _QUARTERS) -> Floats:
    """By quarter: 0 before `first`, 1 after `peak` quarters, then fading."""
    age = np.maximum(np.arange(len(quarters)) - quarters.index(first) + 1, 0) / peak
    return age**2 * np.exp(2 * (1 - age))


def _economy(gap: Floats, short: Floats, long: Floats, natural: Floats) -> Floats:
    """The variables by country and quarter. Unemployment follows the output gap."""
    growth = _TREND + np.diff(gap, prepend=gap[:, :1])
    return np.stack([growth, natural - 0.4 * gap, short, long], axis=-1).round(3)


def _table(values: Floats, quarters: slice) -> pd.DataFrame:
    rows = pd.MultiIndex.from_product(
        [COUNTRIES, _QUARTERS[quarters]], names=["country", "quarter"]
    )
    return pd.DataFrame(values[:, quarters].reshape(len(rows), -1), rows, _VARIABLES).reset_index()


def _npl_history(rng: np.random.Generator, economy: Floats) -> Floats:
    """NPL ratios from the published equation, with small independent errors."""
    growth, *levels = np.moveaxis(economy[:, :_PAST], -1, 0)
    change = np.zeros_like(growth)
    series = {"gdp_growth": growth, "D.npl": change}
    for name, level in zip(_VARIABLES[1:], levels, strict=True):
        series[f"D.{name}"] = np.diff(level, prepend=level[:, :1])
    slopes = MPRESS_COEFFICIENTS["coef"].to_dict()
    constant = slopes.pop("const")
    for now in range(3, _PAST):
        change[:, now] = constant + rng.normal(0, 0.03, len(COUNTRIES))
        for term, slope in slopes.items():
            change[:, now] += slope * series[term[3:]][:, now - int(term[1])]
    ratios = change.cumsum(axis=1)
    lowest = rng.uniform(1, 2.5, len(COUNTRIES)) + 2 * _SOUTH
    return (ratios + (lowest - ratios.min(axis=1))[:, None]).round(3)


def macro_scenarios(*, seed: int = 2013) -> MacroScenarios:
    """Generate a synthetic macro history of 28 countries, with a baseline and three stress paths.

    Parameters
    ----------
    seed
        The random seed. The same seed gives the same tables.

    Returns
    -------
    MacroScenarios
        The inputs of `dstress.macro.project_npl` and `gamma_percentiles`, in percent:

        - `history`, by `country` and `quarter` from 1999Q1 to 2013Q4, with quarterly `gdp_growth`,
          `unemployment`, `short_rate`, `long_rate` and `npl`;
        - `paths`, a mapping from each scenario's name to such a table without `npl`, from 2014Q1 to
          2018Q4. The stress begins in 2015Q2;
        - `factors`, which says which `country` drives which `factor` of `banking_system`.
    """
    rng = np.random.default_rng(seed)
    size = len(COUNTRIES)

    def wander(step: float) -> Floats:
        """An autoregression whose shocks end with the history."""
        values = rng.normal(0, step, (size, len(_QUARTERS)))
        values[:, _PAST:] = 0
        for now in range(1, len(_QUARTERS)):
            values[:, now] += 0.8 * values[:, now - 1]
        return values

    depth, south = rng.uniform(0.8, 1.3, (size, 1)), _SOUTH[:, None]
    cycle = 2 * hump("2005Q1", 5) - 5 * hump("2001Q1", 5) - 7 * hump("2008Q3", 5)
    debt_crisis = south * hump("2010Q3", 6)
    gap = depth * (cycle - 4 * debt_crisis) + wander(0.3)
    short = 3 + 0.1 * gap + wander(0.15)
    long = 4.5 + 2 * debt_crisis + wander(0.15)
    natural = rng.uniform(5, 8, (size, 1)) + wander(0.15)

    baseline = _economy(gap, short, long, natural)
    future = slice(_PAST, None)
    paths = {"baseline": _table(baseline, future)}
    for name, (inside, outside) in _SHOCKS.items():
        shock = np.where(south, inside, outside).T[:, :, None] * hump(STRESS_START, 6)
        stressed = _economy(gap + shock[0], short + shock[1], long + shock[2], natural)
        paths[name] = _table(stressed, future)
    history = _table(baseline, slice(_PAST)).assign(npl=_npl_history(rng, baseline).ravel())
    links = [("DE", sector) for sector in german.SECTORS]
    links += [(country, country) for country in COUNTRIES if country != "DE"]
    return MacroScenarios(history, paths, pd.DataFrame(links, columns=["country", "factor"]))


def worse_than_paths(*, seed: int = 2013) -> dict[str, pd.DataFrame]:
    """Each scenario's `worse_than` for 55 factors: 20 quarters of baseline, 15 of each stress."""
    history, paths, factors = macro_scenarios(seed=seed)
    result = {}
    for name, table in paths.items():
        start = None if name == "baseline" else STRESS_START
        by_country = table.set_index("quarter").rename_axis(None).groupby("country")[_VARIABLES]
        path = MacroPath(name, False, dict(iter(by_country)))  # which need no reader's checks
        projection = project_npl(MPRESS_COEFFICIENTS, history, path, start=start)
        result[name] = gamma_percentiles(projection, history, factors=factors, at=False)
    return result
