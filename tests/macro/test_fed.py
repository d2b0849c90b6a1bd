import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dstress import InputError
from dstress.macro import read_fed

DOMESTIC = "Scenario Name,Date,Real GDP growth,House Price Index (Level)\n"
FOREIGN = 'Scenario Name,Date,Japan inflation,"Exchange rate (F/USD, index)"\n'
FILES = {
    "past": DOMESTIC + "Actual,2025 Q3,46.41,\nActual,2025 Q4,1,300.5\n",
    "foreign": FOREIGN + "Actual,2025 Q4,-34.39,106\n",
    "adverse": DOMESTIC + "Supervisory Severely Adverse,2026 Q1,-5,280\n",
    "baseline": FOREIGN + "Supervisory Baseline,2026 Q1,2,107\n",
    "late": DOMESTIC + "Supervisory Baseline,2027 Q1,2,310\n",
    "early": DOMESTIC + "Supervisory Baseline,2025 Q4,2,310\n",
    "yearly": DOMESTIC + "Actual,2025,2,310\n",
    "text": DOMESTIC + "Actual,2025 Q4,two,310\n",
}


@pytest.fixture
def read(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return lambda *names, **options: read_fed(*(tmp_path / name for name in names), **options)


def test_files_are_joined_by_quarter_with_values_as_published(read):
    expected = pd.DataFrame(
        {
            "Real GDP growth": [46.41, 1, -5],
            "House Price Index (Level)": [None, 300.5, 280],
            "Japan inflation": [None, -34.39, None],
            "Exchange rate (F/USD, index)": [None, 106, None],
        },
        pd.Index(["2025Q3", "2025Q4", "2026Q1"], name="quarter"),
    )
    pd.testing.assert_frame_equal(read("adverse", "foreign", "past"), expected)


def test_per_quarter_undoes_compounding_of_rates_only(read):
    table = read("past", "foreign", per_quarter=True)
    assert_allclose(table.at["2025Q3", "Real GDP growth"], 10)  # 1.1⁴ = 1.4641
    assert_allclose(table.loc["2025Q4"].iloc[1:], [300.5, -10, 106])  # 0.9⁴ = 0.6561


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["adverse", "baseline"], "several scenarios"),
        (["past", "late"], "no row for '2026Q1'"),
        (["past", "early"], "early: Real GDP growth in 2025Q4 has another value"),
        (["yearly"], "not a calendar quarter"),
        (["text"], "row 2: Real GDP growth 'two' is not a number"),
        ([], "at least one"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(read, names, message):
    with pytest.raises(InputError, match=message):
        read(*names)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["Baseline", "Severely_Adverse"])
def test_the_published_files_are_read_cell_for_cell(shared_data, scenario):
    folder = shared_data / "fed"
    files = [*folder.glob("*_Historic_*.csv"), *folder.glob(f"*_{scenario}_*.csv")]
    table = read_fed(*files)
    assert (len(files), table.shape) == (4, (213, 28))
    for file in files:
        raw = pd.read_csv(file, index_col="Date").drop(columns="Scenario Name")
        assert_allclose(table.loc[raw.index.str.replace(" ", ""), raw.columns], raw)


def test_a_percent_sign_keeps_the_figure_in_percent(tmp_path):
    (tmp_path / "signed").write_text(DOMESTIC + "Actual,2025 Q4,1.5 %,310\n")
    assert read_fed(tmp_path / "signed").at["2025Q4", "Real GDP growth"] == 1.5
