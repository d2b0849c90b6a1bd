"""Within the limits a study fits in memory, and beyond them it is refused at once."""

import re
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

import dstress
from dstress import InputError, limits
from dstress.contagion import reconstruct_network
from dstress.study import resolve
from dstress.tables.periods import period_run
from tests.studies import GAUSSIAN, loans, path_study

FACTORS = [f"F{number}" for number in range(500)]


def test_the_manual_lists_every_limit():
    page = (Path(__file__).parents[2] / "docs/operations/limits.md").read_text("utf-8")
    listed = re.findall(r"\| ([\d,e]+) \| `(\w+)` \|", page)
    enforced = {name: float(value) for name, value in vars(limits).items() if name.isupper()}
    assert {name: float(value.replace(",", "")) for value, name in listed} == enforced


@pytest.mark.slow
def test_a_mix_of_many_factors_needs_no_covariance_of_all_their_quarters():
    mixes = pd.DataFrame({"mix": "M", "factor": FACTORS, "weight": 1.0})
    studies = [
        path_study(loans(factor=factor), 40, model=GAUSSIAN | more)
        for factor, more in [("A", {}), ("M", {"mixes": mixes})]
    ]
    plain = dstress.expected_losses(studies[0])["el"]
    tracemalloc.start()
    mixed = dstress.expected_losses(studies[1])["el"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * (500 * 40) ** 2 / 50
    assert mixed.tolist() == pytest.approx(plain.tolist())


def test_many_pins_among_many_factors_are_refused():
    pins = pd.MultiIndex.from_product([period_run("2026Q1", 40), FACTORS[:100]])
    pins = pins.to_frame(index=False, name=["quarter", "factor"]).assign(at=0.8)
    study = path_study(loans(500, factor=FACTORS), 40, scenario=[{"name": "s", "at": pins}])
    with pytest.raises(InputError, match=r"at: 80,000,000 values times .* Pin fewer"):
        resolve(study)


def test_a_network_of_too_many_loans_is_refused():
    totals = {"interbank_assets": 1.0, "interbank_liabilities": 1.0}
    with pytest.raises(InputError, match=r"7,000 banks .* --reconstruct sparse"):
        reconstruct_network(pd.DataFrame({"bank": [f"B{i}" for i in range(7000)]} | totals))


@pytest.mark.parametrize(
    "scale", [1e40, 3.0, pd.DataFrame({"quarter": ["2026Q1"], "factor": "A", "ead_scale": 3.0})]
)
def test_an_exposure_that_a_scale_takes_beyond_float32_is_refused(scale):
    scenario = {"name": "s", "ead_scale": scale, "accept": ["units"]}
    study = path_study(loans(ead=9e36), 1, scenario=[scenario])
    with pytest.raises(InputError, match=r"ead_scale: .*too large to store"):
        resolve(study)
