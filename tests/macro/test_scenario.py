"""Macro paths as authorities publish them."""

import io
import json

import pandas as pd
import pytest

from dstress import InputError
from dstress.macro import MacroPath, read_macro_path
from dstress.tables import TableFile

GDP = {"DE": [-3.0, 1.0], "FR": [-2.0, 0.5]}
LAYOUTS = {
    "side by side": "country,year,gdp,jobless,remark\nDE,2026,-3,5,a deep fall\nDE,2027,1,6,\n"
    "FR,2026,-2,8,\nFR,2027,0.5,9,recovery\n",
    "year ends": "Date;Country;GDP;jobless\n31.12.2027;FR;0,5;9\n31.12.2026;FR;-2;8\n"
    "31.12.2026;DE;-3;5\n31.12.2027;DE;1;6\n",
    "long": "scenario,country,year,variable,value\nadverse,DE,2026,gdp,-3\nadverse,DE,2027,gdp,1\n"
    "adverse,FR,2026,gdp,-2\nadverse,FR,2027,gdp,0.5\nadverse,DE,2026,jobless,5\n"
    "adverse,DE,2027,jobless,6\n",
    "as the NGFS": "Model,Scenario,Region,Variable,Unit,2026,2027\nM,Sudden,DE,gdp,%,-3,1\n"
    "M,Sudden,DE,jobless,%,5,6\nM,Sudden,FR,gdp,%,-2,0.5\n",
}


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_each_country_its_years(tmp_path, layout):
    (tmp_path / "path.csv").write_text(LAYOUTS[layout])
    path = read_macro_path(tmp_path / "path.csv")
    assert path.annual
    assert path.countries == ["DE", "FR"]
    assert [name.lower() for name in path.variables] == ["gdp", "jobless"]
    for country, values in GDP.items():
        assert path.yearly(country)[path.variable("gdp")].to_dict() == {
            2026: values[0],
            2027: values[1],
        }
    assert MacroPath.restore(json.loads(json.dumps(path.describe(), sort_keys=True))) == path


def test_years_become_quarters_and_back():
    annual = read_macro_path(pd.DataFrame({"year": [2026, 2027], "gdp": [-3.0, 1.0]}))
    quarters = annual.quarterly()
    assert list(quarters.index[[0, -1]]) == ["2026Q1", "2027Q4"]
    assert quarters["gdp"].tolist() == [-3] * 4 + [1] * 4
    pd.testing.assert_frame_equal(read_macro_path(quarters).yearly(), annual.yearly("anywhere"))
    ragged = frame("quarter,gdp\n2025Q4,2\n2026Q1,1\n2026Q2,2\n2026Q3,3\n2026Q4,6\n")
    assert read_macro_path(ragged).yearly()["gdp"].to_dict() == {2025: 2, 2026: 3}


def test_rows_without_a_country_hold_for_all():
    text = "country,year,gdp,oil\nDE,2026,-3,\nFR,2026,-2,\n,2026,-1,90\n"
    path = read_macro_path(frame(text))
    assert path.yearly("de").loc[2026].tolist() == [-3, 90]
    assert path.yearly().loc[2026].tolist() == [-1, 90]
    with pytest.raises(InputError, match="no rows for the country 'IT'"):
        path.yearly("IT")
    with pytest.raises(InputError, match=r'where = \{ country = "DE" \}'):
        read_macro_path(frame(text)[:2]).yearly()


@pytest.mark.parametrize("column", ["scenario", "Scenario Name"])
def test_a_table_of_several_scenarios_needs_a_choice(column):
    table = frame(f"{column},year,gdp\nactual,2025,1\nbaseline,2026,2\nadverse,2026,-3\n")
    with pytest.raises(InputError, match="several scenarios, 'baseline', 'adverse'"):
        read_macro_path(table)
    chosen = TableFile(file=table, where={column: ["actual", "adverse"]})
    assert read_macro_path(chosen).yearly()["gdp"].tolist() == [1, -3]


def test_the_federal_reserves_files_are_joined_and_answer_to_our_names():
    header = "Scenario Name,Date,Real GDP growth,3-month Treasury rate\n"
    files = [
        header + "Supervisory Severely Adverse,2026 Q1,-5,2.5",
        header + "Actual,2025 Q4,1,3.7",
    ]
    path = read_macro_path([frame(text) for text in files])
    rates = path.quarterly()[path.variable("short_rate_pct")]
    assert rates.to_dict() == {"2025Q4": 3.7, "2026Q1": 2.5}
    assert path.variable("long_rate_pct") is None


def test_a_name_that_ends_in_pct_is_read_in_percent():
    signed = frame("year,gdp_growth_pct\n2026,-3.5%\n2027,1%")
    declared = TableFile(file=frame("year,gdp_growth_pct\n2026,-0.035\n2027,0.01"), fractions=["*"])
    for source in (signed, declared):
        assert read_macro_path(source).yearly()["gdp_growth_pct"].tolist() == [-3.5, 1]
