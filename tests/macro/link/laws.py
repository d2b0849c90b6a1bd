"""Synthetic histories that follow a known link."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

PHI, SD, CORRELATION = 0.7, 0.04, 0.6
SLOPES = {"firms": {"slack": 0.05}, "homes": {"L2.growth": -0.04}}
LEVELS = {"firms": -2.0, "homes": -2.5}
SETTINGS = {"factor": {"firms": {"terms": {"slack": "+"}}, "homes": {"terms": {"L2.growth": "-"}}}}


def history(seed, quarters=120, *, rho=0.0, phi=PHI):
    """Rates and drivers from 1990Q1 on. The driver `noise` moves nothing."""
    rng, burn = np.random.default_rng(seed), 60
    count = quarters + burn
    slack, growth, noise = lfilter([0.6], [1, -0.8], rng.standard_normal((3, count)))
    shocks = rng.multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]], count).T
    pushes = np.array([0.05 * slack, -0.04 * np.roll(growth, 2)])
    z = lfilter([1], [1, -phi], pushes + lfilter([SD], [1, -rho], shocks))
    index = pd.Index(
        pd.period_range("1990Q1", periods=quarters, freq="Q").astype(str), name="quarter"
    )
    rates = {
        name: ndtr(level + row[burn:]) for (name, level), row in zip(LEVELS.items(), z, strict=True)
    }
    macro = {"slack": 6 + slack[burn:], "growth": 2 + growth[burn:], "noise": noise[burn:]}
    return pd.DataFrame(rates, index), pd.DataFrame(macro, index)


def root_history(seed, quarters=120):
    """As `history`, but `slack` adds to the square root of the rates, which come close to zero."""
    rng, (rates, macro) = np.random.default_rng(seed), history(seed, quarters)
    pushes = 0.02 * (macro["slack"].to_numpy() - 6) + rng.normal(0, 0.004, (2, quarters))
    roots = 0.01 * np.logaddexp(0, (0.09 + lfilter([1], [1, -PHI], pushes)) / 0.01)
    return pd.DataFrame(roots.T**2, rates.index, rates.columns), macro
