"""All US banks as they react to the 2026 scenario, and as their lost lending feeds back."""

import argparse

import pandas as pd
import xarray as xr
from distributed import Client

import dstress
from dstress.macro import fit_economy
from examples._common import print_table, read_data, run_study, write_files
from examples.fdic._filings import economy
from examples.fdic.capital import STUDY
from examples.fed._inputs import ADVERSE, SCENARIOS, board_variables

GROWTH = {"Real GDP growth": "gdp_growth_pct", "Nominal GDP growth": "nominal_growth_pct"}
# The ECB's BEAST under the adverse scenario of 2025, after three years, in points and percent
BEAST = {
    "static: fall of the ratio": 3.5,
    "growing and reacting: ratio": 0.83,
    "feedback: ratio": -0.27,
    "feedback: GDP": -2.0,
    "released: loans": 1.3,
    "released: GDP": 0.3,
}
RELEASE = 0.008


def assumed_responses() -> pd.DataFrame:
    """1% of lost lending takes 0.2% off GDP within a year, and twice that off property prices."""
    gdp = -0.2 * pd.Series(range(9)).clip(upper=4) / 4
    annualised, on_the_year = 4 * gdp.diff().fillna(0), gdp - gdp.shift(4, fill_value=0)
    table = pd.DataFrame(dict.fromkeys(GROWTH.values(), annualised)).assign(
        unemployment=-gdp / 2,
        house_price_growth=2 * on_the_year,
        property_price_growth=2 * on_the_year,
    )
    return table.round(9).rename_axis("lag").reset_index().melt("lag", value_name="response")


def _with_gdp(options: argparse.Namespace, scenario: str | None = None) -> pd.DataFrame:
    growth = board_variables(options.data / "fed", scenario)[list(GROWTH)].rename(columns=GROWTH)
    return economy(options.data / "fed", scenario).set_index("quarter").join(growth)


def _run(
    options: argparse.Namespace, folder: str, paths: list[pd.DataFrame], client: Client | None
) -> xr.Dataset:
    """Only the cube's stored study is used, so a few draws do. Banks pay the usual dividends."""
    study = STUDY.format(draws=16).replace("current.payout = 0.0\n", "")
    study = study.replace("[simulation]", "[simulation]\nbanks_per_chunk = 256")
    study = study.replace('"link.json', '"../link.json').replace('"banks.json', '"../banks.json')
    files = {f"{name}.csv": x.reset_index() for name, x in zip(SCENARIOS, paths, strict=True)}
    own = argparse.Namespace(**vars(options) | {"out": options.out / folder})
    return run_study(own, files | {"study.toml": study}, client)


def _effects(result: object, start: float) -> dict[str, float]:
    """What each case adds to the one before it, for the system at the horizon's end."""
    rows = dstress.to_frame(result).query("bank == 'system'").set_index("case")
    changes = dstress.to_frame(result, part="changes").query("variable == 'gdp_growth_pct'")
    gdp, ratio = changes.groupby("case")["change"].sum() / 4, 100 * rows["cet1_ratio"].diff()
    loans = 100 * rows["loans"].pct_change()
    ours = start - 100 * rows["low"]["static"], ratio[["growing", "reacting"]].sum()
    ours += ratio["feedback"], gdp["feedback"], loans["released"], gdp["released"] - gdp["feedback"]
    return dict(zip(BEAST, ours, strict=True)) | {
        "growing: loans": loans["growing"],
        "reacting: ratio": ratio["reacting"],
        "feedback: lost lending": 100 * rows["lost_lending"]["feedback"],
    }


def show_feedback(options: argparse.Namespace, client: Client | None) -> pd.DataFrame:
    """Print and return the effects beside BEAST's. --out holds link.json and banks.json."""
    baseline, adverse = paths = [_with_gdp(options, name) for name in SCENARIOS]
    industry = read_data(options.data / "fdic" / "industry_1995_2025.csv", ["quarter"], ["loans"])
    var = fit_economy(_with_gdp(options).reset_index().merge(industry))
    files = {"responses.csv": assumed_responses(), "economy_with_loans.json": var.to_json()}
    write_files(options, files)

    cube = _run(options, "feedback", paths, client)
    opening = dstress.project_capital(cube, draws=False, client=client)
    start = float(100 * opening["opening_cet1"].sum() / opening["opening_rwa"].sum())
    # The multiple of the scenario that takes as much from the static ratio as BEAST's scenario does
    extra = (start - BEAST["static: fall of the ratio"]) / 100 - opening.attrs["opening_hurdle"]
    settings = {"hurdles": {"extra_buffer": extra}}
    found = dstress.breaking_multiples(cube, ADVERSE, "baseline", settings=settings)
    multiple = round(found["multiple"].iloc[-1], 3)
    paths = [baseline, baseline + multiple * (adverse - baseline)]
    harsher, name = _run(options, "feedback_harsher", paths, client), f"× {multiple:.2f}"
    cases = {"2026": (cube, None), name: (harsher, None), f"{name}, at hurdle": (harsher, settings)}

    table = {}
    for name, (cube, settings) in cases.items():
        for source, file in zip(("table", "VAR"), files, strict=True):
            result = dstress.bank_reactions(
                cube, options.out / file, release=RELEASE, scenario=ADVERSE, settings=settings
            )
            table[f"{name}, {source}"] = _effects(result, start)
    effects = pd.DataFrame(table).assign(BEAST=pd.Series(BEAST)).rename_axis("effect")
    title = f"What each case adds for all banks, whose ratio opens at {start:.1f}%"
    print_table(title, effects.round(3).reset_index())
    return effects
