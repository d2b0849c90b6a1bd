import pytest

from dstress.portfolio import prepare_register
from dstress.study import resolve
from dstress.synthetic import banking_system
from dstress.synthetic.raw import raw_register
from tests.studies import study


@pytest.fixture(scope="module")
def system():
    return banking_system(borrowers=5000)


def test_the_raw_register_exercises_the_rules_and_keeps_the_totals(system):
    raw, mapping = raw_register(system, seed=1)
    register, rules = prepare_register(raw, mapping=mapping, rules="source")
    # One needs a setting, and the other the Gaussian model.
    assert rules.loc[rules["rows"] == 0, "rule"].tolist() == ["fallback_pd", "loading"]
    before, after = (rows.groupby("bank")["ead"].sum() for rows in (system.register, register))
    assert after.to_dict() == pytest.approx(before.to_dict(), rel=1e-12)
    assert register.loc[register["pd"] == 1, "ead"].sum() < 0.001 * after.sum()
    assert not register.duplicated(["bank", "borrower"]).any()


@pytest.mark.parametrize(("borrowers", "banks"), [(69, 1), (69, 12), (150, 3), (1000, 12)])
def test_a_study_takes_the_prepared_register_with_all_69_factors(borrowers, banks):
    system = banking_system(borrowers=borrowers, banks=banks)
    raw, mapping = raw_register(system, seed=borrowers)
    register = prepare_register(raw, mapping=mapping).register
    assert set(register["factor"]) == set(system.variance["factor"])
    resolve(
        study(register, {"kind": "gamma", "variance": system.variance, "copula": system.copula})
    )


def test_the_seed_decides(system):
    one, same, other = (raw_register(system, seed=seed)[0] for seed in (1, 1, 2))
    assert one.equals(same)
    assert not one.equals(other)
    assert system.register.equals(banking_system(borrowers=5000).register)
