import json

import numpy as np
import pytest

from dstress import InputError, Notice, to_frame
from dstress.capital import capital_stack
from dstress.capital.stack import plan
from dstress.report import plot_capital_stack, write_report
from tests.capital.stack.test_buffers import BANKS, CELLS, LEVELS, by_hand, cube_of
from tests.report.cubes import Page

pytestmark = pytest.mark.filterwarnings("ignore::dstress.errors.ThinTailWarning")

# The pillars come to 25, 20 and 10, and the systemic risk buffers to 20, 14 and 6.
LARGE = BANKS.assign(rwa=[1000.0, 800, 200], ccyb_rate=[0.01, 0, 0.02], cet1=[120, 70, 30])


def current(banks=LARGE, osii_rates=(0.03, 0.01)):
    return capital_stack(cube_of(CELLS), banks=banks, osii_rates=osii_rates, **LEVELS)


def test_the_buffers_add_up():
    stack = current()  # A is exactly at both caps: 30 of 1,000, and 20 + 30
    expected = {
        "srb": [20, 14, 6, 40],
        "osii": [30, 24, 2, 56],
        "conservation": [25, 20, 5, 50],
        "ccyb": [10, 0, 4, 14],
        "buffer": [85, 58, 17, 160],
        "requirement": [110, 78, 27, 215],
        "shortfall": [0, 8, 0, 8],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(stack[name], values, rtol=1e-12, err_msg=name)
    assert not stack["needs_authorisation"].any()
    np.testing.assert_allclose(stack["buffer_se"][:3], stack["srb_se"][:3])
    assert set(to_frame(stack)["rules"]) == {"current"}


def test_the_papers_rules_count_the_larger_buffer_and_say_so():
    table = to_frame(by_hand(banks=LARGE, osii_rates=[0.03, 0.01]))
    np.testing.assert_allclose(table["buffer"], [30, 24, 6, 60])
    assert set(table["rules"]) == {"source"}


def test_a_buffer_beyond_a_cap_is_flagged_and_not_cut():
    stack = current(LARGE.assign(rwa=[1000, 100, 200]))
    assert stack["needs_authorisation"].values.tolist() == [False, True, False, True]
    assert stack["buffer"][1] == pytest.approx(14 + 3 + 2.5)
    stack = current(LARGE.assign(rwa=10_000), [0.035, 0.01])
    assert stack["needs_authorisation"].values.tolist() == [True, True, False, True]
    np.testing.assert_allclose(stack["osii"], [350, 350, 100, 800])


@pytest.mark.slow
def test_missing_and_bad_inputs():
    with pytest.warns(Notice, match="no ccyb_rate for any bank"):
        assert not current(LARGE.drop(columns="ccyb_rate"))["ccyb"].any()
    with pytest.warns(Notice, match="no ccyb_rate for 'A'"):
        assert current(LARGE.assign(ccyb_rate=[None, 0, 0.02]))["ccyb"][-1] == 4
    with pytest.warns(Notice, match="all buffers but that for systemic risk"):
        assert current(LARGE.drop(columns="rwa"), [0])["requirement"].isnull().all()
    with pytest.raises(InputError, match="ccyb_rate"):
        current(LARGE.assign(ccyb_rate=0.75))
    with pytest.raises(InputError, match="Did you mean 'current'"):
        by_hand(rules="curent")


def test_total_rwa_size_the_buffer_and_credit_rwa_the_papers_ratios():
    stack = by_hand(banks=BANKS.assign(credit_rwa=[550, 85, 160]), osii_rates=[0.03, 0.01])
    np.testing.assert_allclose(stack["osii"], [30, 3, 2, 35])
    np.testing.assert_allclose(stack["requirement_to_credit_rwa"], [0.1, 0.4, 0.1, 105 / 795])
    assert stack["surplus_to_credit_rwa"][0] == pytest.approx(-25 / 550)
    assert stack["requirement_to_rwa"][0] == pytest.approx(0.055)
    with pytest.raises(InputError, match="credit_rwa of 'B' is above the rwa"):
        by_hand(banks=BANKS.assign(credit_rwa=150))


def test_columns_that_a_released_cube_holds_as_text(monkeypatch):
    stored = LARGE.assign(ccyb_rate=["1%", "0%", "2%"], credit_rwa=["500", "", "100"])
    monkeypatch.setattr(plan, "stored_table", lambda *_: stored)
    stack = current(banks=None)
    np.testing.assert_allclose(stack["ccyb"], [10, 0, 4, 14])
    np.testing.assert_allclose(stack["credit_rwa"], [500, np.nan, 100, np.nan])


def test_the_plots_bars_reach_the_requirement():
    stack = current()
    bars = plot_capital_stack(stack).axes[0].containers[:6]
    lengths = np.sum([[bar.get_width() for bar in layer] for layer in bars], axis=0)
    np.testing.assert_allclose(sorted(lengths), [9.75, 11, 13.5])


@pytest.mark.slow
def test_the_report_follows_the_rules(tmp_path):
    banks = LARGE.assign(rwa=[1000, 100, 200], credit_rwa=50)
    options = {"banks": banks, "level": 0.8, "var_level": 0.9, "osii_rates": [0.03, 0.01]}
    write_report(cube_of(CELLS), tmp_path / "r.html", **options)
    page = Page(tmp_path / "r.html")
    assert "The rules are “current”" in page.sections["capital"]
    assert "Requirement / credit RWA" in page.sections["capital"]
    assert next(row[0] for row in page.rows if row[-1:] == ["Yes"]) == "B"
    assert "Banks with buffers beyond a cap" in "".join(page.sections.values())


@pytest.mark.slow
def test_the_command(tiny):
    rows = json.loads(tiny.printed("capital cube.zarr --format json"))
    for row in rows:
        assert row["buffer"] == pytest.approx(row["srb"] + row["osii"] + 0.025 * row["rwa"])
    assert "The rules are 'source'" in tiny.printed("capital cube.zarr --rules source")
    assert "conservation" in tiny.printed("capital cube.zarr")


def test_a_countercyclical_rate_under_another_name_is_refused():
    with pytest.raises(InputError, match='ccyb_rate = "CCyB"'):
        current(LARGE.rename(columns={"ccyb_rate": "CCyB"}))


def test_a_banks_table_in_another_unit_than_the_cube_is_refused(monkeypatch):
    monkeypatch.setattr(plan, "stored_exposure", lambda _: LARGE.set_index("bank")["rwa"] / 1000)
    with pytest.raises(InputError, match="different units"):
        current()
