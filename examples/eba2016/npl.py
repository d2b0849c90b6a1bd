"""The 51 banks of the EBA's 2016 stress test, with an NPL satellite on the World Bank's panel.

The data folder must hold eba2016/ and worldbank/. The macro paths are assumed, not the EBA's.
"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from distributed import Client

from dstress import risk_measures, to_frame
from dstress.macro import GmmFit, fit_gmm, gamma_percentiles, project_npl
from examples._common import parse_options, print_table, read_data, run_study, script
from examples.eba2016._impairments import read_impairments

LEVEL = 0.99
LAST_YEAR = 2015  # of the balance sheets, and of the satellite's sample
YEARS = [2016, 2017, 2018]

# Assumed deviations from the baseline by year, in percentage points: growth, then unemployment
SHOCKS = {
    "assumed baseline": ([0.0, 0.0, 0.0], [0.0, 0.0, 0.0]),
    "assumed adverse": ([-3.0, -3.0, -1.0], [0.7, 1.8, 2.8]),
}
BASELINE_GROWTH = 2.0  # percent a year; baseline unemployment stays where it was in 2015

SERIES = {
    "fb.ast.nper.zs": "npl",
    "ny.gdp.mktp.kd.zg": "gdp_growth",
    "sl.uem.totl.zs": "unemployment",
}
# The World Bank's code for each of the register's factors that its panel covers
FACTORS = {
    "AUS": "AU", "AUT": "AT", "BEL": "BE", "BGR": "BG", "BRA": "BR", "CAN": "CA", "CHE": "CH",
    "CHL": "CL", "CHN": "CN", "COL": "CO", "CZE": "CZ", "DEU": "DE", "DNK": "DK", "ESP": "ES",
    "EST": "EE", "FIN": "FI", "FRA": "FR", "GBR": "GB", "HKG": "HK", "HRV": "HR", "HUN": "HU",
    "IND": "IN", "IRL": "IE", "ITA": "IT", "JPN": "JP", "LTU": "LT", "LUX": "LU", "LVA": "LV",
    "MEX": "MX", "MNE": "ME", "NLD": "NL", "NOR": "NO", "PER": "PE", "POL": "PL", "PRT": "PT",
    "ROU": "RO", "RUS": "RU", "SAU": "SA", "SGP": "SG", "SVK": "SK", "SWE": "SE", "TUR": "TR",
    "UKR": "UA", "USA": "US", "ZAF": "ZA",
}  # fmt: skip
MIN_SHARE = 0.01  # of all exposure, for a country to be constrained
# Each path is run twice: as a bound on the factors, and as their exact percentiles.
KEYS = {"assumed": "worse_than", "pinned": "at"}

ASSUMPTIONS = """\
- Exposures and capital are as reported for December 2015, and stay fixed. LGD is 45%, PDs are
  the EBA's 2016 baseline impairment rates over that LGD, and loan sizes are assumed.
- The Gaussian model's loading of 0.385 and correlation of 0.6 are borrowed from German sectors.
- The satellite is annual and pools all countries up to 2015. It explains the change of the log
  NPL ratio, takes growth and unemployment as exogenous, and is projected without unit effects.
- Both macro paths are assumed, and the same in all countries. Baseline: growth of {growth:g}% and
  constant unemployment. Adverse, in percentage points off that baseline for 2016 to 2018:
  growth {shocks[0]}, unemployment {shocks[1]}.
- Gamma distributions use all years of the panel, also those after 2015, as few come before.
- Constrained are the countries with at least {share:.0%} of exposure and NPL ratios for 2013 to
  2015: {constrained}.
  They hold {covered:.0%} of exposure. The rest moves only through the correlation, and includes
  {lacking}, which lack those ratios, and the unallocated exposure."""

STUDY = """\
# The 51 banks of the EBA's 2016 stress test under assumed macro paths. Amounts are in EUR m.
# After editing a macro path, renew its thresholds like this:
#   dstress macro npl history.csv path_assumed_adverse.csv --coefficients coefficients.csv \\
#       --period-column year --out npl.csv --overwrite
#   dstress macro percentiles npl.csv history.csv --factors factors.csv \\
#       --worse-than --period-column year --out assumed_adverse.csv --overwrite
# With --at, the second command writes the pinned scenario's table.

[portfolio]
file = "register.csv"
banks = "banks.csv"

[model]
kind = "gaussian"
loading = 0.385
correlation = 0.6

[simulation]
factor_draws = {draws}
seed = 2016

[[scenario]]
name = "unconditional"
"""
SCENARIO = """
[[scenario]]
name = "{name}"
{key} = "{file}"
"""


def read_history(folder: Path) -> pd.DataFrame:
    """The World Bank's panel under short names."""
    frame = read_data(folder / "npl_macro_panel.csv", ["Country Code", "Year"], SERIES)
    names = {"Country Code": "country", "Year": "year"} | SERIES
    return frame[list(names)].rename(columns=names).astype({"year": int})


def fit_satellite(history: pd.DataFrame) -> GmmFit:
    """System GMM on the years up to the balance-sheet date."""
    return fit_gmm(
        history[history["year"] <= LAST_YEAR],
        dependent="D.log.npl",
        regressors=["L1.D.log.npl"],
        exogenous=["gdp_growth", "L1.gdp_growth", "D.unemployment"],
        collapse=True,
        period="year",
    )


def assumed_path(latest: pd.DataFrame, growth: list[float], jobless: list[float]) -> pd.DataFrame:
    """Shocks on top of the baseline, for the countries whose last year is in `latest`."""
    shocks = pd.DataFrame({"year": YEARS, "gdp_growth": growth, "shock": jobless})
    path = latest[["country", "unemployment"]].merge(shocks, how="cross")
    path["gdp_growth"] += BASELINE_GROWTH
    path["unemployment"] += path["shock"]
    return path[["country", "year", "gdp_growth", "unemployment"]]


def eba_impairments(folder: Path) -> pd.Series:
    """The EBA's projected impairments, under the name of each of our scenarios and years."""
    sums = read_impairments(folder).groupby(["scenario", "year"])["impairments"].sum()
    named = [sums.rename(f"{kind} {{}}".format, level=0) for kind in KEYS]
    return pd.concat(named).rename("eba_impairments").rename_axis(["scenario", "quarter"])


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> pd.DataFrame:
    """Fit, project, map and simulate, then print and return the system's measures."""
    options = parse_options(arguments, name="eba2016/npl", about=__doc__, draws=100_000, data=True)
    eba = options.data / "eba2016"
    register = read_data(eba / "register.csv", ["factor"], ["ead"])
    capital = read_data(eba / "banks.csv", ["bank"], ["cet1"])
    published = eba_impairments(eba)
    history = read_history(options.data / "worldbank")
    fit = fit_satellite(history)

    share = register.groupby("factor")["ead"].sum() / register["ead"].sum()
    large = {code: name for code, name in FACTORS.items() if share.get(name, 0) >= MIN_SHARE}
    recent = history[history["year"].between(LAST_YEAR - 2, LAST_YEAR)].dropna()
    years = recent["country"].value_counts()
    mapped = {code: name for code, name in large.items() if years.get(code, 0) == 3}
    latest = recent[recent["country"].isin(list(mapped)) & (recent["year"] == LAST_YEAR)]

    study = STUDY.format(draws=options.draws)
    files = {
        "register.csv": (eba / "register.csv").read_text("utf-8"),
        "banks.csv": (eba / "banks.csv").read_text("utf-8"),
        "history.csv": history,
        "coefficients.csv": to_frame(fit),
        "factors.csv": pd.DataFrame(mapped.items(), columns=["country", "factor"]),
    }
    last_year = latest[["country", "npl"]].rename(columns={"npl": f"npl {LAST_YEAR}"})
    for name, shocks in SHOCKS.items():
        path = assumed_path(latest, *shocks)
        projection = project_npl(fit, history, path, period="year")
        thresholds = gamma_percentiles(projection, history, factors=mapped, period="year", at=False)
        file = f"{name.replace(' ', '_')}.csv"
        files |= {file: thresholds, f"path_{file}": path}
        pinned = name.replace("assumed", "pinned")
        pins = f"{pinned.replace(' ', '_')}.csv"
        files[pins] = gamma_percentiles(projection, history, factors=mapped, period="year", at=True)
        study += SCENARIO.format(name=name, key=KEYS["assumed"], file=file)
        study += SCENARIO.format(name=pinned, key=KEYS["pinned"], file=pins)
        final = thresholds.loc[thresholds["quarter"] == str(YEARS[-1])].set_index("country")
        final = final[["npl", "worse_than"]].add_prefix(f"{name.split()[-1]} ")
        last_year = last_year.join(final, on="country")
    cube = run_study(options, files | {"study.toml": study}, client)

    print("The 51 EBA banks under assumed macro paths\n")
    print(
        ASSUMPTIONS.format(
            growth=BASELINE_GROWTH,
            shocks=SHOCKS["assumed adverse"],
            share=MIN_SHARE,
            constrained=", ".join(mapped.values()),
            covered=share[list(mapped.values())].sum(),
            lacking=", ".join(name for code, name in large.items() if code not in mapped),
        )
    )
    print_table(
        f"System GMM for D.log.npl: {fit.observations} observations, {fit.units} countries, "
        f"{fit.instruments} instruments",
        fit.coefficients[["coef", "se", "p_value"]].reset_index(),
    )
    print_table("Specification tests", to_frame(fit, part="tests"))
    for test in fit.tests.drop("AR(1)").query("p_value < 0.05").index:
        print(f"\nThe {test} test rejects the instruments at 5%, so treat the satellite as rough.")
    print_table(f"NPL ratios in percent, and their projections for {YEARS[-1]}", last_year)

    rows = to_frame(risk_measures(cube, LEVEL))
    total = rows[rows["bank"] == "system"].merge(cube["probability"].to_dataframe().reset_index())
    total = total[["scenario", "quarter", "probability", "el", "el_se", "es", "es_se"]]
    total = total.join(published, on=["scenario", "quarter"]).rename(columns={"quarter": "year"})
    print_table(f"The system's one-year losses in EUR m, ES at {LEVEL:.0%}", total)
    print(
        "\neba_impairments are projections for the EBA's own two paths. A pinned scenario puts the"
        "\nconstrained countries exactly on our path. An assumed one averages over all outcomes"
        "\nthat are at least as bad in all of them at once."
    )
    worst = total[total["scenario"] == "pinned adverse"].iloc[-1]
    banks = rows[(rows["scenario"] == worst["scenario"]) & (rows["quarter"] == worst["year"])]
    banks = banks.merge(capital)[["bank", "el", "es", "es_contribution", "cet1"]]
    print_table(
        f"The ten largest contributions to ES: {worst['scenario']}, {worst['year']}",
        banks.nlargest(10, "es_contribution"),
    )
    return total


if __name__ == "__main__":
    script(main)
