"""The downloads and the numbered rows of tests/cases give what a plain table gives."""

import io
from pathlib import Path

import pandas as pd
import pytest

from dstress.tables import read_series

CASES = Path(__file__).parents[2] / "cases"
DOWNLOADS = CASES / "downloads"
RATES = pd.read_csv(CASES / "row-numbers" / "plain.csv")["DE"]


def variances(cli, *arguments):
    outcome = cli("calibrate", "variances", *arguments, "--format", "csv")
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), index_col="factor")


def test_row_numbers_are_no_periods(cli):
    plain, numbered = (
        variances(cli, CASES / "row-numbers" / name, "--end", 2007)
        for name in ("plain.csv", "numbered.csv")
    )
    pd.testing.assert_frame_equal(numbered, plain)


@pytest.mark.parametrize(
    ("file", "factors", "gaps"),
    [
        ("annual.csv", ["DE", "IT"], []),
        ("quarterly.csv", ["DE", "IT"], []),
        ("bundesbank.csv", ["SERIES"], []),
        ("eurostat.tsv", ["DE"], [0]),
        ("fred_annual.csv", ["U", "X"], []),
        ("fred_dot.csv", ["X"], [3]),
        ("fred_excel.csv", ["X"], []),
        ("sdmx.csv", ["X.Q.DE"], []),
        ("sdmx.toml", ["X.Q.DE"], []),
        ("worldbank.csv", ["Germany"], []),
    ],
)
def test_downloads(cli, tmp_path, file, factors, gaps):
    RATES.drop(gaps).to_csv(tmp_path / "plain.csv", index_label="period")
    right = variances(cli, tmp_path / "plain.csv").loc["DE", "variance"]
    found = variances(cli, DOWNLOADS / file)["variance"]
    assert sorted(found.index) == factors
    assert found.drop(["IT", "U"], errors="ignore").item() == pytest.approx(right, rel=1e-9)


def test_monthly_data_are_named_and_the_remedy_works(cli, tmp_path):
    outcome = cli("calibrate", "variances", DOWNLOADS / "fred_monthly.csv")
    assert outcome.status and "'X' is monthly" in outcome.err  # noqa: PT018
    assert 'quarterly = "mean"' in outcome.err
    file = (DOWNLOADS / "fred_monthly.csv").as_posix()
    (tmp_path / "mean.toml").write_text(f'file = "{file}"\nquarterly = "mean"')
    found = read_series(tmp_path / "mean.toml", what="history")[1]["X"]
    assert found.tolist() == pytest.approx(RATES[:12].groupby(lambda m: m // 3).mean().tolist())


@pytest.mark.slow
def test_varx_takes_annual_dates_for_years(cli, tmp_path):
    for name in ("fred_annual.csv", "path.csv"):
        (tmp_path / name).write_text((DOWNLOADS / name).read_text().replace("-01-01", ""))
    dated, plain = (
        cli("macro", "varx", at / "fred_annual.csv", at / "path.csv", "--exogenous", "U:0")
        for at in (DOWNLOADS, tmp_path)
    )
    assert (dated.status, dated.out) == (0, plain.out)
    assert "2016" in dated.out
