import io
import json

import pandas as pd
import pytest

from tests.liquidity.tables import THREE


@pytest.fixture
def path(tmp_path):
    THREE.assign(corporate_deposits=0).to_csv(tmp_path / "banks.csv", index=False)
    return tmp_path / "banks.csv"


@pytest.fixture
def printed(cli, path):
    def table(*options):
        outcome = cli("liquidity", path, "--format", "csv", *options)
        assert outcome.status == 0
        return pd.read_csv(io.StringIO(outcome.out))

    return table


def test_the_default_is_one_row_per_bank_and_period_with_deposits(cli, path):
    outcome = cli("liquidity", path, "--format", "json")
    rows = json.loads(outcome.out)
    assert not outcome.err
    assert [(r["bank"], r["period"]) for r in rows] == [
        (b, t) for b in THREE["bank"] for t in range(1, 6)
    ]
    assert rows[7] == pytest.approx(
        {
            "bank": "Retail",
            "group": "small",
            "period": 3,
            "outflow": 45.125,
            "cumulative_outflow": 142.625,
            "liquid_assets": 100,
            "shortfall": 42.625,
        }
    )


@pytest.mark.slow
def test_each_bank_is_summed_up_in_every_format(cli, path, printed):
    rows = printed("--by", "bank", "--test", "both")
    assert rows["test"].tolist() == ["wholesale"] * 3 + ["deposits"] * 3
    assert rows["shortfall"].tolist() == pytest.approx([27.232, 0, 0, 27.232, 126.2190625, 0])
    objects = json.loads(cli("liquidity", path, "--by", "bank", "--format", "json").out)
    assert [row["first_illiquid_period"] for row in objects] == [3, 3, None]
    assert cli("liquidity", path, "--by", "bank").out.splitlines()[2].split()[-1] == "3"


def test_one_banks_surplus_does_not_cover_anothers_shortfall(printed):
    last = printed("--by", "group").query("period == 5").set_index("group")
    assert last["shortfall"].tolist() == pytest.approx([27.232, 126.2190625, 153.4510625])
    assert last["illiquid"].to_dict() == {"large": 1, "small": 1, "system": 2}
    system = printed("--by", "system", "--test", "wholesale")
    assert system["share_liquid"].tolist() == pytest.approx([1, 1, 2 / 3, 2 / 3, 2 / 3])


def test_ratios_by_bank_and_for_the_system(printed):
    assert printed("--part", "ratios")["lcr"].tolist() == pytest.approx(
        [40 / 24, 100 / 110, 70 / 27]
    )
    assert printed("--part", "ratios", "--by", "system")["lcr"].tolist() == pytest.approx(
        [210 / 161]
    )


def test_the_printed_settings_can_be_edited_and_given_back(cli, printed, tmp_path):
    text = cli("settings", "liquidity").out.replace("periods = 5", "periods = 7")
    (tmp_path / "own.toml").write_text(text)
    assert printed("--settings", tmp_path / "own.toml")["period"].max() == 7


def test_bad_input_exits_with_status_2(cli, path):
    assert cli("liquidity", path, "--part", "ratios", "--test", "both").status == 2
    THREE.assign(cash=[1, -1, 1]).to_csv(path, index=False)
    outcome = cli("liquidity", path)
    assert (outcome.status, outcome.out) == (2, "")
    assert "banks.csv, row 3: cash '-1' must be" in outcome.err
