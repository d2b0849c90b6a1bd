"""Made-up figures in the layouts of users and of statistical agencies."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dstress import InputError, Notice, TableFile
from dstress.tables import Date, Label, Number, Quarter, read_series

YEARS = {"DE": {"2020": 1.5, "2021": 3, "2022": 5}, "IT": {"2020": 2, "2022": 4}}
QUARTERS = {"DE": {"2020Q3": 1.5, "2020Q4": 3, "2021Q1": 5}, "IT": {"2020Q3": 2, "2021Q1": 4}}


@pytest.fixture
def read(tmp_path):
    def read(text, keys=None, **options):
        (path := tmp_path / "table.csv").write_text(text, "utf-8")
        return values(TableFile(file=path, **keys or {}), **options)

    return read


def values(source, **options):
    frame = read_series(source, what="history", **options)[1]
    return {name: column.dropna().to_dict() for name, column in frame.items()}


BY_YEAR = {
    "numbered": "No.,Jahr,DE,IT\n1,2020,1.5,2\n2,2021,3,\n3,2022,5,4\n",
    "filtered": "Unnamed: 0,FY,DE,IT\n7,2020,1.5,2\n19,2021,3,\n2000,2022,5,4\n",
    "numbered twice": ",index,year,DE,IT\n0,4,2020,1.5,2\n1,5,2021,3,\n2,6,2022,5,4\n",
    "numbered from 5": "x,yr,DE,IT\n5,2020,1.5,2\n6,2021,3,\n7,2022,5,4\n",
    "numbered, sorted": "Lfd. Nr.,Jahr,DE,IT\n9,2020,1.5,2\n2,2021,3,\n4,2022,5,4\n",
    "remarks": "year,DE,IT,Remarks\n2020,1.5,2,checked\n2021,3,,\n2022,5,4,revised\n",
    "year last": "DE,IT,year\n1.5,2,2020\n3,..,2021\n5,4,2022\n",
    "day counts": "DATE,TIME PERIOD,DE,IT\n44196,2020,1.5,2\n44561,2021,3,\n44926,2022,5,4\n",
    "unit row": "year,DE,IT\n,in %,in %\n2020,1.5,2\n2021,3,:\n2022,5,4\n",
    "long": "land,year,rate\nDE,2020,1.5\nDE,2021,3\nDE,2022,5\nIT,2020,2\nIT,2022,4\n",
    "long, numbered": ",year,land,rate\n0,2020,DE,1.5\n1,2020,IT,2\n2,2021,DE,3\n3,2022,DE,5\n"
    "4,2022,IT,4\n",
    "wide": "Default rates\n\nland;2022;2021;2020\nDE;5;3;1,5\nIT;4;;2\n",
    "wide, numbered": ",land,2020,2021,2022\n0,DE,1.5,3,5\n1,IT,2,,4\n",
    "Eurostat": "freq,unit,geo\\TIME_PERIOD\t2019 \t2020 \t2021 \t2022 \n"
    "A,PC,DE\t: \t1.5 \t3 \t5 \nA,PC,IT\t: \t2 \t: c\t4 \n",
    "Eurostat, older": "TIME,GEO,UNIT,Value,Flag and Footnotes\n2020,DE,Percent,1.5,\n"
    "2020,IT,Percent,2,\n2021,DE,Percent,3,\n2021,IT,Percent,:,c\n2022,DE,Percent,5,\n"
    "2022,IT,Percent,4,\n",
    "World Bank": '\ufeff"Data Source","World Development Indicators",\n\n'
    '"Last Updated Date","2026-07-01",\n\n'
    '"Country Name","Country Code","Indicator Name","Indicator Code","1960","2020","2021","2022",\n'
    '"DE","DEU","Loans (%)","FB.X","","1.5","3","5",\n'
    '"IT","ITA","Loans (%)","FB.X","","2","","4",\n',
    "DataBank": "Series Name,Series Code,Country Name,Country Code,2020 [YR2020],2021 [YR2021],"
    "2022 [YR2022]\nLoans,FB.X,DE,DEU,1.5,3,5\nLoans,FB.X,IT,ITA,2,..,4\n,,,,,,\n"
    "Last Updated: 07/01/2026,,,,,,\n",
    "DataBank, by time": "Country Name,Country Code,Time,Time Code,DE,IT\n"
    "World,WLD,2020,YR2020,1.5,2\nWorld,WLD,2021,YR2021,3,..\nWorld,WLD,2022,YR2022,5,4\n",
}
BY_QUARTER = {
    "year and quarter": "year,quarter,DE,IT\n2020,3,1.5,2\n2020,4,3,\n2021,1,5,4\n",
    "year, month and day": "year,month,day,DE,IT\n2020,9,30,1.5,2\n2020,12,31,3,\n2021,3,31,5,4\n",
    "German months": "Monat;DE;IT\nSep 2020;1,5;2\nDez 2020;3;\nMär 2021;5;4\n",
    "FRED-QD": "sasdate,DE,IT\nfactors,0,1\ntransform,5,2\n9/1/2020,1.5,2\n12/1/2020,3,\n"
    "3/1/2021,5,4\n",
    "year beside": "year,period,DE,IT\n2020,2020Q3,1.5,2\n2020,2020Q4,3,\n2021,2021Q1,5,4\n",
    "FRED, day first": "DATE,DE,IT\n01/07/2020,1.5,2\n01/10/2020,3,.\n01/01/2021,5,4\n",
    "Bundesbank": '"",DE,DE_FLAGS,IT,IT_FLAGS\n'
    '"","Rate, all",,Rate,\nDecimals,2,,2,\nunit,PROZENT\n'
    "last update,2026-10-09 12:07:32,,2026-10-09 12:07:33,\n2020-Q3,1.5,,2,\n"
    '2020-Q4,3,,.,No value available\n2021-Q1,5,,4,\n"",Comment: revised in 2021\n',
    "Bundesbank, German": '"";DE;DE_FLAGS;IT;IT_FLAGS\nDezimalstellen;3;;3;\n'
    "2020-07;1,500;;2,000;\n"
    "2020-10;3,000;;.;Kein Wert vorhanden\n2021-01;5,000;;4,000;\n",
    "ECB warehouse": "Data Source in SDW: null\n,DE,IT\n,Rate,Rate\nCollection:,End,End\n"
    "Period\\Unit:,[Percent],[Percent]\n2021Q1,5,4\n2020Q4,3,\n2020Q3,1.5,2\n",
    "SDMX with names": "STRUCTURE,STRUCTURE_ID,ACTION,REF_AREA: Reference area,"
    "TIME_PERIOD: Time period,OBS_VALUE: Observation value\n"
    + "".join(
        f"dataflow,X:Y(1.0): Rates,{action},{geo}: Country,{period},{value}\n"
        for action, geo, period, value in [
            ("I", "FR", "2020-Q3", 9),
            ("I", "IT", "2020-Q4", 9),
            ("D", "IT", "2020-Q4", ""),
            ("D", "FR", "", ""),
            ("D", "DE", "2020-Q3", ""),
            *(("A", geo, *pair) for geo, series in QUARTERS.items() for pair in series.items()),
        ]
    ),
    "SDMX of the OECD": "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,REF_AREA,Reference area,"
    "TIME_PERIOD,Time period,OBS_VALUE,Observation value,UNIT_MULT,Unit multiplier\n"
    + "".join(
        f"DATAFLOW,X:Y(1.0),Rates,I,{geo},Land {geo},{period},,{value},,0,Units\n"
        for geo, series in QUARTERS.items()
        for period, value in series.items()
    ),
    "SDMX": "DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,TITLE\n"
    + "".join(
        f"ESTAT:X(1.0),01/07/26 23:00:00,Q,PC,{geo},{period[:4]}-{period[4:]},{value},,{value} a\n"
        for geo, series in QUARTERS.items()
        for period, value in series.items()
    ),
}


@pytest.mark.parametrize("names", [None, ["IT"], ["DE", "IT"]])
@pytest.mark.parametrize("layout", BY_YEAR | BY_QUARTER)
def test_layouts(read, layout, names):
    right = YEARS if layout in BY_YEAR else QUARTERS
    found = read((BY_YEAR | BY_QUARTER)[layout], names=names)
    assert found == {name: right[name] for name in names or right}


@pytest.mark.parametrize("layout", ["numbered", "long", "wide", "Eurostat"])
def test_layouts_with_free_labels(read, layout):
    assert read(BY_YEAR[layout], periods=Label) == YEARS


def test_a_series_has_each_name_that_is_its_alone(read):
    assert read(BY_YEAR["World Bank"], names=["ita"]) == {"ita": YEARS["IT"]}
    portal = '"DATE","TIME PERIOD","Rate (CBD.Q.DE)"\n"2020-09-30","2020Q3","150"\n'
    found = read(portal, {"percent": ["Rate (CBD.Q.DE)"]}, names=["CBD.Q.DE"])
    assert found == {"CBD.Q.DE": {"2020Q3": 150}}
    with pytest.raises(InputError, match=r"no series 'FR'. Choose from 'DE', 'IT'"):
        read(BY_YEAR["long"], names=["FR"])


def test_several_labels_make_one_name(read):
    text = "unit,sex,geo\\time\t2020\t2021\nPC,F,DE\t1\t2\nPC,M,DE\t3\t4\nPC,F,IT\t5\t6\n"
    assert list(read(text)) == ["F.DE", "M.DE", "F.IT"]


def test_series_without_common_periods_stay_apart(read):
    assert list(read("geo,year,value\nDE,2020,1\nDE,2021,2\nIT,2022,3\n")) == ["DE", "IT"]


def test_codes_may_name_the_series_of_a_long_table(read):
    text = "year,nace,rate\n2020,10,1.5\n2020,20,2\n2021,10,3\n2021,20,4\n"
    assert read(text) == {"10": {"2020": 1.5, "2021": 3}, "20": {"2020": 2, "2021": 4}}


@pytest.mark.parametrize("periods", [Quarter, Label])
@pytest.mark.parametrize("labels", [("1", "2"), ("10", "25"), ("G1", "G2")])
def test_codes_may_name_the_series_of_a_wide_table(read, labels, periods):
    text = "grade,2020,2021,2022\n{},1.5,3,5\n{},2,,4\n".format(*labels)
    assert read(text, periods=periods) == dict(zip(labels, YEARS.values(), strict=True))


def test_a_code_beside_a_name_finds_its_series(read):
    text = "nace,name,2020,2021,2022\n10,Food,1.5,3,5\n11,Drinks,2,,4\n"
    assert list(read(text)) == ["Food", "Drinks"]
    assert read(text, names=["11"]) == {"11": YEARS["IT"]}


def test_steps_reach_the_labels_that_eurostat_packs_into_one_column(read):
    text = BY_YEAR["Eurostat"] + "A,THS,DE\t7 \t7 \t7 \t7 \n"
    assert read(text, {"where": {"unit": "PC"}}) == YEARS
    steps = {"where": {"freq": "A"}, "except": {"unit": "THS"}, "recode": {"geo": {"IT": "Italy"}}}
    assert read(text, steps) == {"DE": YEARS["DE"], "Italy": YEARS["IT"]}


def test_quarters_without_a_q_are_not_averaged_as_months(read):
    rows = [(year, quarter) for year in (2020, 2021) for quarter in (1, 2, 3, 4)]
    text = "period,A\n" + "".join(f"{year}-{quarter},{quarter}\n" for year, quarter in rows)
    assert read(text) == {"A": {f"{year}Q{quarter}": quarter for year, quarter in rows}}


def test_numbered_weeks_are_averaged(read):
    text = "TIME_PERIOD,A\n" + "".join(f"2020-W{week:02},{week}\n" for week in range(1, 27))
    assert read(text, {"quarterly": "mean"}) == {"A": {"2020Q1": 7, "2020Q2": 20}}


def test_each_row_of_a_wide_sheet_has_its_own_format(tmp_path):
    book = openpyxl.Workbook()
    for row in [["series", 2020, 2021], ["rate", 0.01, 0.02], ["gdp", 1.5, None]]:
        book.active.append(row)
    for cell in book.active[2]:
        cell.number_format = "0.0%"
    book.save(tmp_path / "book.xlsx")
    found = values(tmp_path / "book.xlsx", values=Number("value", unit="any"))
    assert found == {"rate": {"2020": 0.01, "2021": 0.02}, "gdp": {"2020": 1.5}}


@pytest.mark.parametrize(
    ("text", "series"),
    [
        ("quarter,2010,2020\n1,1,2\n2,3,4\n", ["2010", "2020"]),
        ("t,2011,2012,2013\n1,1,2,3\n2,3,4,5\n", ["2011", "2012", "2013"]),
        ("year,trend,DE\n2020,1,2\n2021,2,4\n2022,3,4\n", ["trend", "DE"]),
        ("t,index,DE\n1,2010,2\n2,1987,4\n3,2105,4\n", ["index", "DE"]),
        ("year,value,DE\n2020,1,2\n2021,2,4\n", ["value", "DE"]),
    ],
)
def test_series_that_resemble_periods_stay_series(read, text, series):
    assert list(read(text)) == series


def test_a_filtered_frame_keeps_its_years():
    frame = pd.DataFrame({"year": [2019, 2020, 2021, 2022], "DE": [0, 1.5, 3, 5]})
    assert values(frame.iloc[[1, 2, 3]].set_axis([1, 2, 7])) == {"DE": YEARS["DE"]}


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("geo\\time\t2020\t2021\nDE\t1.5 b\t: c\n", "b: break in the series"),
        ("geo,TIME_PERIOD,OBS_VALUE,OBS_STATUS\nDE,2020,1.5,P\nDE,2021,,M\n", "P: provisional"),
        (",DE,DE_FLAGS\n2020,1.5,Estimated value\n2021,.,No value available\n", "Estimated value"),
    ],
)
def test_flags_are_named(read, text, flag):
    with pytest.warns(Notice, match=f"1 value.* of 'DE' .*'{flag}'\\)"):
        assert read(text) == {"DE": {"2020": 1.5}}


def test_a_workbook_of_eurostat(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Dataset:", "Rates"],
        [],
        ["TIME", "2020", None, "2021", None, "2022"],
        ["GEO (Labels)"],
        ["DE", 1.5, "p", 3, None, 5],
        ["IT", 2, None, ":", None, 4],
        [],
        ["Special value"],
        [":", "not available"],
    ]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.warns(Notice, match="provisional"):
        assert values(tmp_path / "book.xlsx") == YEARS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,DE\n2020,1\n2021,12 m\n", "row 3: DE '12 m' is not a number"),
        ("year,DE\n2020,1\n2021,-\n", "row 3: DE '-' is not a number"),
        ("year,DE\nabout 2019,1\n2020,1\n2021,2\n", "row 2: year 'about 2019' is not a period"),
        (BY_YEAR["long"] + "IT,2020,7\n", "row 7: .*'2020' and series 'IT' appears again"),
        (BY_YEAR["long"].replace("3", "x3"), "row 2021: DE 'x3' is not a number"),
        ("land,2020,2021\nDE,1,2\nDE,3,4\n", "row 3: series 'DE' appears again"),
        ("land,2020,2020\nDE,1,2\n", "'2020' twice"),
        ("land,2020,2021\nDE,:,:\n", "no series has a value"),
        ("year,DE,IT\n2020,1,2\n2021,3\n2022,4,5\n", "row 3: 2 cells"),
    ],
)
def test_what_is_doubtful_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_dash_between_values_is_a_gap_or_a_zero(read):
    text = ",DE,DE_FLAGS\nunit,PROZENT,\n2019,-,\n2020,1.5,\n2021,-,\n2022,2,\n"
    with pytest.raises(InputError, match=r'recode = { DE = { "-" = 0 } }'):
        read(text)
    assert read(text, {"accept": ["blanks"]}) == {"DE": {"2020": 1.5, "2022": 2}}
    assert read(text, {"recode": {"DE": {"-": 0}}})["DE"]["2021"] == 0
    assert read(text.replace("2021,-", "2021,.")) == {"DE": {"2020": 1.5, "2022": 2}}


def test_figures_under_a_misspelt_period_are_not_lost(read):
    text = "land,2020,2021,2022,{}\nDE,1.5,3,5,7\nIT,2,,4,7\n"
    with pytest.raises(InputError, match="under '2023e' are not read"):
        read(text.format("2023e"))
    assert read(text.format("2023e"), {"accept": ["columns"]}) == YEARS
    assert read(text.format("Average")) == read(text.format("2020-2022")) == YEARS


def test_a_total_is_doubted_only_where_it_is_the_sum(read):
    text = "year,DE,IT,Total\n2020,1,2,3\n2021,2,2,{}\n"
    with pytest.raises(InputError, match="'Total' is the sum"):
        read(text.format(4))
    assert list(read(text.format(2))) == ["DE", "IT", "Total"]


def test_hidden_rows_matter_only_in_the_series_that_are_read(tmp_path):
    book = openpyxl.Workbook()
    for row in [["land", 2020, 2021], ["DE", 1, 2], ["IT", 3, 4]]:
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="rows of 'IT' are hidden"):
        values(path)
    assert values(path, names=["DE"]) == {"DE": {"2020": 1, "2021": 2}}


def test_the_remedy_for_a_panel_works(read):
    text = "land,year,a,b\nDE,2020,1.5,2.5\nIT,2020,3.5,4.5\n"
    with pytest.raises(InputError, match=r'columns = { obs_value = "b" }'):
        read(text)
    assert read(text, {"columns": {"obs_value": "b"}}) == {"DE": {"2020": 2.5}, "IT": {"2020": 4.5}}


def test_days_of_one_january_are_not_taken_for_months(read):
    with pytest.raises(InputError, match="which is the day"):
        read("day,A\n1/1/2020,1\n2/1/2020,2\n3/1/2020,3\n", periods=Date)


def averaged(frame, **options):
    return values(TableFile(file=frame, quarterly="mean"), **options)


@pytest.mark.parametrize("spelling", ["%Y-%m", "%YM%m", "%Y%b", "%b %Y", "%m/%Y", "%m/%d/%Y"])
def test_months_are_averaged_without_incomplete_quarters(spelling):
    months = pd.date_range("2019-12", periods=8, freq="MS").strftime(spelling)
    frame = pd.DataFrame({"month": months, "A": [9, 1, 2, 6, 4, np.nan, 4, 9]})
    with pytest.raises(InputError, match="'A' is monthly"):
        values(frame)
    with pytest.warns(Notice, match="'2019Q4', '2020Q2', '2020Q3' are incomplete in 'A'"):
        assert averaged(frame) == {"A": {"2020Q1": 3}}


@pytest.mark.parametrize(("step", "word"), [("B", "daily"), ("W", "weekly")])
def test_days_are_averaged(step, word):
    days = pd.date_range("2020-01-02", "2020-06-12", freq=step)
    frame = pd.DataFrame({"A": np.arange(len(days), dtype=float)}, days)
    with pytest.raises(InputError, match=f"'A' is {word}"):
        values(frame)
    with pytest.warns(Notice, match="'2020Q2' are incomplete"):
        found = averaged(frame, periods=Date)
    assert found == {"A": {"2020-03-31": ((days.quarter == 1).sum() - 1) / 2}}


def test_each_series_has_its_own_frequency():
    months = pd.date_range("2020-01", periods=6, freq="MS")
    frame = pd.DataFrame({"gdp": [7, None, None, 8, None, None], "jobs": range(6)}, months)
    gdp = {"gdp": {"2020Q1": 7, "2020Q2": 8}}
    with warnings.catch_warnings(action="error"):
        assert values(frame, names=["gdp"]) == gdp
        assert averaged(frame) == gdp | {"jobs": {"2020Q1": 1, "2020Q2": 4}}
