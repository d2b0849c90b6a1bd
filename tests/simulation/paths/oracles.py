"""Paths got without any of the package's code."""

import numpy as np
from scipy.special import ndtr, ndtri


def quarterly_pd(pd, loading, severity):
    yearly = ndtr((ndtri(pd) + loading * severity) / np.sqrt(1 - loading**2))
    return 1 - (1 - yearly) ** 0.25


def _grid(persistence):
    x = np.linspace(-8, 8, 801)
    step = np.exp(-((x - persistence * x[:, None]) ** 2) / (2 * (1 - persistence**2)))
    start = np.exp(-(x**2) / 2)
    return x, start / start.sum(), step / step.sum(axis=1, keepdims=True)


def default_by_quarter(pds, loading, persistence):
    """One loan's probability of default in each quarter, by recursion over a grid."""
    x, alive, step = _grid(persistence)
    found = []
    for pd in pds:
        q = quarterly_pd(pd, loading, x)
        found.append(alive @ q)
        alive = (alive * (1 - q)) @ step
    return np.array(found)


def student_defaults(pd, loading, persistence, quarters, nu):
    """The same in the Student-t model, by Gauss-Legendre over the root of its χ²."""
    from scipy import stats

    nodes, weights = np.polynomial.legendre.leggauss(80)
    scales, found = (nodes + 1) ** 2, np.zeros(quarters)
    mass = weights * 2 * (nodes + 1) * stats.chi.pdf(scales, nu, scale=nu**-0.5)
    x, start, step = _grid(persistence)
    q = quarterly_pd(ndtr(stats.t.ppf(pd, nu) * scales)[:, None], loading, x)
    alive = np.outer(mass, start)
    for quarter in range(quarters):
        found[quarter] = (alive * q).sum()
        alive = (alive * (1 - q)) @ step
    return found


def defaults_so_far(loans, pd, loading, persistence, quarters):
    """The distribution of the number of defaults by each quarter, (quarter, number)."""
    from scipy.stats import binom

    x, start, step = _grid(persistence)
    k = np.arange(loans + 1)
    moves = binom.pmf(
        k - k[:, None], loans - k[:, None], quarterly_pd(pd, loading, x)[:, None, None]
    )
    state, found = np.outer(start, k == 0), []
    for _ in range(quarters):
        state = np.einsum("xi,xij->xj", state, moves)
        found.append(state.sum(axis=0))
        state = step.T @ state
    return np.array(found)


def ar1_covariance(correlation, persistence, quarters):
    """Of severities in the order factor·quarters + quarter."""
    lag = np.abs(np.subtract.outer(np.arange(quarters), np.arange(quarters)))
    return np.kron(correlation, persistence**lag)


def given(covariance, pinned, values):
    """The textbook mean and covariance of a centred normal vector, given some of its values."""
    weights = np.linalg.solve(covariance[np.ix_(pinned, pinned)], covariance[pinned]).T
    return weights @ values, covariance - weights @ covariance[pinned]


def numpy_losses(register, loading, severity, rng):
    """Loan by loan and quarter by quarter: (quarter, bank, draw) from (factor, quarter, draw)."""
    banks, factors = sorted(set(register["bank"])), sorted(set(register["factor"]))
    losses = np.zeros((severity.shape[1], len(banks), severity.shape[2]))
    for _, rows in register.groupby("borrower"):
        pd, factor, count = rows.iloc[0][["pd", "factor", "count"]]
        alive = np.full(severity.shape[2], 1.0 if np.isinf(count) else int(count))
        for quarter, state in enumerate(severity[factors.index(factor)]):
            q = quarterly_pd(pd, loading, state)
            lost = alive * q if np.isinf(count) else rng.binomial(alive, q)
            alive = alive - lost
            for row in rows.itertuples():
                share = lost if np.isinf(count) else lost / count
                losses[quarter, banks.index(row.bank)] += row.ead * row.lgd * share
    return losses
