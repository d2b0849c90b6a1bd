"""Read a history, fit its copula by either method, and give notice of what the fit cannot show."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dstress.calibration.copula.kendall import (
    join_groups,
    measure_pairs,
    merge_doubtful,
    settle_root,
)
from dstress.calibration.copula.stages import join_pairs, merge_close
from dstress.calibration.copula.tree import THETA_CAP, Node
from dstress.calibration.counts.reading import read_rates
from dstress.calibration.history import MIN_SHARED, Bound, report_coverage, report_overlaps, usable
from dstress.errors import InputError, listing, notify, suggest
from dstress.provenance import traced
from dstress.tables import Source

METHODS = ("kendall", "likelihood")


def _report_ranks(values: pd.Series) -> None:
    repeats = values.value_counts()
    if repeats.iloc[0] > values.count() / 4:
        notify(
            f"Series {values.name!r} is {repeats.index[0]:g} in {repeats.iloc[0]} of "
            f"{values.count()} periods. So many ties can distort theta."
        )


def _report_opposites(frame: pd.DataFrame) -> None:
    """Name series that clearly move against each other, which no Gumbel copula can express."""
    known = frame.notna().to_numpy(int)
    correlation = frame.corr(method="spearman", min_periods=MIN_SHARED).to_numpy()
    # Under independence a rank correlation has the variance 1/(n − 1).
    opposed = np.triu(correlation * np.sqrt(np.maximum(known.T @ known - 1, 0)) < -4)
    for label, partners in zip(frame, opposed, strict=True):
        if partners.any():
            notify(
                f"Series {label!r} moves against {listing(frame.columns[partners])}. A Gumbel "
                "copula has no negative dependence, so the fit does not reflect this."
            )


def _report_copies(nodes: Sequence[Node]) -> None:
    for node in nodes:
        if node.theta == THETA_CAP:
            notify(
                f"Series {listing(node.factors)} rank the periods alike, or nearly so. Their theta "
                f"is capped at {THETA_CAP:g}. Check that one is not a copy of another."
            )


def _by_kendall(name: str, frame: pd.DataFrame, threshold: float) -> Node:
    pairs = measure_pairs(frame.to_numpy().T)
    nodes = join_groups(name, frame, pairs)
    _report_copies(nodes)
    unproven = merge_doubtful(nodes, frame, pairs, threshold)
    settle_root(nodes[-1], frame, pairs)
    if unproven:
        strongest = sorted(unproven, key=lambda group: -group.theta)[:3]
        named = "; ".join(f"{listing(g.factors, 4)} (theta {g.theta:.2f})" for g in strongest)
        notify(
            f"{len(unproven)} group(s) move together in so few cycles that it may be chance, and "
            f"are merged into their parents. The strongest: {named}. If you know a group to be "
            "real, add it to the tree yourself."
        )
    if frame.shape[1] > len(frame):
        notify(
            f"There are more series ({frame.shape[1]}) than periods ({len(frame)}). Only strong "
            "or large groups can then be told from chance, and the others are merged into their "
            "parents. A longer history or fewer factors would help."
        )
    return nodes[-1]


def _by_likelihood(name: str, frame: pd.DataFrame, threshold: float) -> Node:
    nodes = join_pairs(name, frame)
    _report_copies(nodes)
    merge_close(nodes, threshold)
    notify(
        "The method 'likelihood' is biased upwards: each stage picks the strongest of many noisy "
        "pairs, so the thetas tend to be too high and small groups arise by chance. This "
        "overstates tail losses, the more so the more series and the fewer periods there are. "
        "Compare with the default method, 'kendall'."
    )
    return nodes[-1]


@traced("copula")
def fit_copula(
    history: Source,
    *,
    merge_threshold: float = 0.5,
    series: Sequence[str] | None = None,
    start: Bound = None,
    end: Bound = None,
    method: str = "kendall",
) -> dict[str, Any]:
    """Estimate which factors' default rates move together, and how strongly.

    The result is a nested Gumbel copula: a tree of groups, each with a theta. A theta of 1 is
    independence, and Kendall's rank correlation is 1 − 1/theta. Only the rates' ranks matter.

    Parameters
    ----------
    history
        A file or DataFrame with a column of quarters or years, then one column of default rates
        for each factor, in any unit. Or a table of counts, as for `fit_variances`.
    merge_threshold
        A group whose theta exceeds its parent's by less than this is merged into the parent.
    series
        The factors to fit. By default, all. An unusable one is left out with a notice.
    start, end
        The first and last period to use, such as "2008Q1" or 2008. By default, all.
    method
        "kendall" takes each theta from the mean rank correlation of the group's pairs, and also
        merges groups that chance could explain. It is nearly unbiased. "likelihood" is the staged
        fit of Tente, von Westernhagen and Slopek (2017). It overstates dependence, and says so
        in a notice.

    Returns
    -------
    dict
        `{"theta": 1.5, "children": ["DE", {"theta": 4.0, "children": ["ES", "IT"]}]}`, which a
        study takes as `model.copula`. Thetas have no unit, and lie between 1 and 100.

    Notes
    -----
    Each pair of series uses its common periods, of which it needs 8, and is weighted by their
    number. A series needs four positive rates. Tied values give Kendall's τ-b.

    The test for merging has a level of 5%. It allows for the choice among all possible groups, for
    ties and for serial correlation. A group can pass by its rates or by their AR(1) innovations.
    Slow series with few cycles often prove no group, and a notice then names the strongest
    candidates. Merging keeps the mean τ, but understates the dependence within a real group.

    The method "likelihood" works on ranks/(n + 1):

    1. Estimate θ for every pair by maximum likelihood, between 1 and 100.
    2. Join the pair with the largest θ and replace it by max(U, V)^(2^(1/θ)). Unlike the copula's
       value C(U, V), this is uniform and keeps the parent's θ with every outside variable. Where
       one of the two has a gap, the other stands in.
    3. Repeat until one variable is left.
    4. Merge each node whose θ exceeds its parent's by less than `--merge-threshold`, smallest
       difference first. The merged θ is the mean of its stages. No child ends below its parent.

    Examples
    --------
    >>> world, south, de, es, it = np.random.default_rng(1).gamma([2, 2, 2, 0.3, 0.3], 1, (80, 5)).T
    >>> rates = {"DE": world + de, "ES": world + south + es, "IT": world + south + it}
    >>> germany, group = fit_copula(pd.DataFrame(rates))["children"]
    >>> germany, group["children"]
    ('DE', ['ES', 'IT'])
    """
    if method not in METHODS:
        raise InputError(f"There is no copula method {method!r}. {suggest(str(method), METHODS)}")
    if not merge_threshold >= 0:
        raise InputError(
            f"The merge threshold is {merge_threshold}. Give a difference of thetas, 0 or more."
        )
    name, frame, _ = read_rates(history, series=series, start=start, end=end)
    frame = usable(name, frame, rates=True, joint=True).sort_index(axis=1)
    fit = _by_kendall if method == "kendall" else _by_likelihood
    root = fit(name, frame, merge_threshold)
    for _, values in frame.items():
        report_coverage(values)
        _report_ranks(values)
    report_overlaps(frame)
    _report_opposites(frame)
    return root.nested()


def copula_table(copula: dict[str, Any]) -> pd.DataFrame:
    """One row per node, parents first, with Kendall's tau and the factors attached to it."""
    rows: list[tuple[int, int, float, float, str]] = []
    pending = [(0, copula)]
    while pending:
        parent, node = pending.pop()
        factors = ", ".join(child for child in node["children"] if isinstance(child, str))
        rows.append((len(rows) + 1, parent, node["theta"], 1 - 1 / node["theta"], factors))
        pending += [(len(rows), c) for c in reversed(node["children"]) if not isinstance(c, str)]
    return pd.DataFrame(rows, columns=["node", "parent", "theta", "tau", "factors"])
