import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from dstress.macro.link.model import read_link
from examples.fed import backtest
from examples.fed._history import LGD, default_rates, drivers, read_y9c
from examples.fed._inputs import read_charge_offs
from tests.docs.pages import ROOT

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(below the floor|has no row at|alone moves):dstress.Notice"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("us_backtest")


@pytest.fixture(scope="module")
def scores(shared_data, folder):
    return backtest.main(["--data", str(shared_data), "--out", str(folder)])


def test_the_two_sources_agree_where_they_overlap(shared_data):
    banks, (_, holdings) = read_charge_offs(shared_data / "fed"), read_y9c(shared_data / "fed")
    for factor in ("business", "cards", "commercial_property"):
        both = pd.concat([banks[factor] / 100, holdings[factor]], axis=1).dropna()
        assert both.corr().iat[0, 1] > 0.95
        assert both.iloc[:, 1].mean() == pytest.approx(both.iloc[:, 0].mean(), rel=0.15)
    rates = default_rates(shared_data / "fed")
    assert rates.drop(columns="other").notna().all(axis=None)
    assert rates.index[[0, -1]].tolist() == ["1991Q1", "2025Q4"]
    assert rates.at["2009Q4", "cards"] * LGD["cards"] == pytest.approx(0.1049)


@pytest.mark.slow
def test_the_link_beats_the_benchmark_and_the_manual_has_its_scores(scores):
    assert scores.at["total", "ratio"] <= 0.7
    assert 0.87 <= scores.at["total", "in_band_without_pandemic"] <= 0.93
    assert scores.at["total", "in_band_in_crisis"] >= 0.75
    page = (ROOT / "docs/examples/backtests.md").read_text("utf-8")
    for factor, row in scores.iterrows():
        pairs = row.dropna().to_numpy().reshape(-1, 2)
        assert f"| `{factor}` |" + "".join(f" {a:.2f} | {b:.0%} |" for a, b in pairs) in page


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*leaves the range")
def test_the_link_takes_the_boards_scenarios(scores, shared_data, folder):
    link = read_link(folder / "link.json")
    baseline, severe = (
        link.forecast(link.read_macro(drivers(shared_data / "fed", name), "2028Q1")).mean_rates()
        for name in ("baseline", "severely_adverse")
    )
    assert (severe > baseline).all()
    assert (np.abs(ndtri(baseline[:, 0]) - link.last) < link.deviation).all()
