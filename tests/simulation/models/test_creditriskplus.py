"""Poisson defaults and sector weights, against an exact recursion and CreditRisk+'s examples."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dstress
from tests.oracles import Z, assert_counts, assert_mean
from tests.studies import kernel_losses, loans, study

POISSON = {"kind": "gamma", "defaults": "poisson", "copula": "independent"}


def compound_pmf(sizes, means, variance, length):
    """One sector's loss in whole units, by Panjer's recursion. A variance of 0 is Poisson."""
    total = means.sum()
    severity = np.bincount(sizes, means / total, length)
    a = variance * total / (1 + variance * total)
    b = (1 / variance - 1) * a if variance else total
    pmf = np.zeros(length)
    pmf[0] = (1 - a) ** (1 / variance) if variance else np.exp(-total)
    for n in range(1, length):
        j = np.arange(1, n + 1)
        pmf[n] = ((a + b * j / n) * severity[j]) @ pmf[n - j]
    return pmf


@pytest.mark.slow
@pytest.mark.parametrize("design", [(60_000, 1), (3000, 512)], ids=str)
@pytest.mark.parametrize("count", [1, 3, 4000])
def test_sector_weights_and_a_specific_share_follow_the_recursion(count, design):
    sizes, pds = np.array([1, 2, 3, 5]), np.array([0.6, 0.2, 0.1, 0.05]) / max(count / 5, 1)
    weights = {"A": [0.5, 0.5, 0, 1], "B": [0.2, 0.2, 0.7, 0]}
    mixes = pd.DataFrame({"mix": ["m", "m", "n"], "factor": list("ABB"), "weight": [0.5, 0.2, 0.7]})
    register = loans(4, ead=1.0 * sizes * count, pd=pds, count=count, factor=list("mmnA"))
    model = POISSON | {"variance": {"A": 1.5, "B": 0.3}, "mixes": mixes}
    draws = dict(zip(["factor_draws", "default_draws"], design, strict=True))
    the_study = study({"file": register, "fractions": ["pd"]}, model, **draws)
    pmf, means = np.eye(1, 600)[0], pds * count
    shares = [*map(np.array, weights.values()), 1 - np.sum(list(weights.values()), axis=0)]
    for share, variance in zip(shares, [1.5, 0.3, 0], strict=True):
        pmf = np.convolve(pmf, compound_pmf(sizes, means * share, variance, 600))[:600]
    assert_counts(kernel_losses(the_study)[0, :: design[1]].round(), pmf)
    assert dstress.expected_losses(the_study)["el"][0] == pytest.approx(sizes @ means, rel=1e-12)


def test_a_large_mean_is_not_capped_and_a_sure_default_happens_once():
    register = loans(4, bank=list("WXYZ"), pd=[0.9, 0.9, 0.9, 1], count=[1, 1000, np.inf, 1])
    register = {"file": register.assign(ead=[1.0, 1000, 1, 1]), "fractions": ["pd"]}
    one, pool, granular, sure = kernel_losses(
        study(register, POISSON | {"variance": 4.0}, factor_draws=50_000)
    )
    assert_counts(one, stats.nbinom(0.25, 1 / (1 + 4 * 0.9)).pmf(np.arange(300)))
    assert_mean([pool / 1000, granular], 0.9)
    assert_mean((pool - 1000 * granular.astype(float)) ** 2, 900)
    assert (sure == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("example", ["1A", "2", "3"])
def test_the_published_examples(shared_data, example):
    folder = shared_data / "creditriskplus"
    book, published = (
        pd.read_csv(folder / f"creditriskplus_{name}.csv", dtype={"example": str}).query(
            f"example == {example!r}"
        )
        for name in ("portfolios", "percentiles")
    )
    assert (book["pd_sd"] == book["pd"] / 2).all()  # so that every sector's variance is ¼
    weights = book.set_index("obligor").filter(like="w_").fillna(0).rename_axis(columns="factor")
    mixes = (
        weights.drop(columns="w_specific").stack().rename("weight").rename_axis(["mix", "factor"])
    )
    register = loans(
        len(book), ead=book["exposure"].values, pd=book["pd"].values, factor=book["obligor"].values
    )
    model = POISSON | {
        "variance": dict.fromkeys(weights.columns[:-1], 0.25),
        "mixes": mixes.reset_index(),
    }
    the_study = study({"file": register, "fractions": ["pd"]}, model, factor_draws=400_000)
    figures = published.set_index("percentile")["loss"]
    assert dstress.expected_losses(the_study)["el"][0] == pytest.approx(figures.pop("Mean"), abs=1)
    losses, levels = kernel_losses(the_study)[0], figures.index.astype(float).to_numpy() / 100
    error = Z * np.sqrt(levels * (1 - levels) / losses.size)
    # The published figures rest on banded exposures and interpolation, which move them by 1%.
    assert (np.quantile(losses, levels - error) <= 1.01 * figures).all()
    assert (np.quantile(losses, levels + error) >= 0.99 * figures).all()
