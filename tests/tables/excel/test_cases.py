"""Workbooks in tests/cases, each with a result worked by hand."""

import io
from pathlib import Path

import pandas as pd
import pytest

from dstress.errors import InputError
from dstress.tables import Label, Number, read_table

CASES = Path(__file__).parents[2] / "cases"
pytestmark = pytest.mark.filterwarnings("default::dstress.errors.Notice")


def figures(name):
    return read_table(
        CASES / name, [Number(n) for n in ("ead", "pd", "lgd")], what="portfolio"
    ).frame


@pytest.fixture
def irb(cli):
    def irb(name):
        code, out, err = cli("irb", CASES / name, "--by-row", "--format", "csv")
        assert code == 0, err
        return pd.read_csv(io.StringIO(out))

    return irb


@pytest.mark.parametrize(
    ("name", "el"),
    [
        ("xls-percent/old.toml", 1.575),
        ("xls-percent/new.toml", 1.575),
        ("literal-percent/book.xlsx", 0.068),
        ("refusals/book.csv.gz", 0.004),
    ],
)
def test_expected_loss(name, el):
    rows = figures(name)
    assert (rows["ead"] * rows["pd"] * rows["lgd"]).sum() == pytest.approx(el)


@pytest.fixture
def prepare(cli, tmp_path):
    def prepare(*arguments):
        code, _, err = cli("prepare", *arguments, "--out", tmp_path / "out.csv")
        assert code == 0, err
        return pd.read_csv(tmp_path / "out.csv")

    return prepare


def test_merged_cells(irb, prepare):
    assert irb("merged-cells/class.xlsx")["asset_class"].tolist() == ["mortgage"] * 3
    rows = prepare(CASES / "merged-cells/pd.xlsx")
    assert rows["pd"].tolist() == [0.08, 0.08, 0.08, 0.001, 0.002]


def test_a_padded_code(prepare):
    folder = CASES / "padded-code"
    rows = prepare(folder / "book.xlsx", "--mapping", folder / "map.csv")
    assert rows["factor"].tolist() == ["Farming", "Drinks", "Food"]


@pytest.mark.parametrize("name", ["error_prefixed", "error_no_r"])
def test_errors_are_named(name):
    columns = [Label("bank"), Number("maturity", required=False)]
    with pytest.raises(InputError, match="row 3: maturity '#DIV/0!'"):
        read_table(CASES / f"workbooks/{name}.xlsx", columns, what="table")


@pytest.mark.parametrize("name", ["stray90", "corner_other_sheet"])
def test_far_cells_do_no_harm(name):
    assert figures(f"workbooks/{name}.xlsx")["ead"].sum() > 0
