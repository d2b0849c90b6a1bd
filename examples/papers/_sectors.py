"""A synthetic corporate register on 16 sectors, and the tables that its two examples print.

sector_correlation.csv is Table 5 of Duellmann and Kick, Deutsche Bundesbank Discussion Paper
04/2012: correlations of weekly returns on Dow Jones Eurostoxx sector indices.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client

import dstress
from dstress.calibration import loading_from_asset_correlation
from dstress.synthetic import banking_system
from examples._common import print_table, run_study

BORROWERS = 30_000
BANKS = 12
LEVEL = 0.999
ASSET_CORRELATION = 0.09  # the paper's average

CHEMICALS, INDUSTRY, CARS = "Chemicals", "Industrial Goods and Services", "Automobiles and Parts"
# Shares of borrowers, roughly as in the papers. The other twelve sectors split the rest.
SHARES = {"Financial Services": 0.40, INDUSTRY: 0.35, CHEMICALS: 0.02, CARS: 0.01}

STUDY = """\
# A synthetic banking system: no bank, borrower or production index here is real. EUR m.
# The correlations are Table 5 of Duellmann and Kick, Deutsche Bundesbank Discussion Paper 04/2012.
# After editing the history or the scenario, renew the conditions like this:
{commands}

[portfolio]
file = "register.csv"
banks = "banks.csv"

[model]
kind = "gaussian"
loading = {loading:.3f}
correlation = "correlation.csv"

[simulation]
factor_draws = {draws}
seed = 1

[[scenario]]
name = "unconditional"

[[scenario]]
name = "{scenario}"
worse_than = "worse_than.csv"
"""


def quarters(first: str, last: str) -> pd.Index:
    """The labels of a run of quarters."""
    return pd.period_range(first, last, freq="Q").astype("str").rename("quarter")


def _register(sectors: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
    system = banking_system(borrowers=BORROWERS, banks=BANKS)
    rest = (1 - sum(SHARES.values())) / (len(sectors) - len(SHARES))
    borrower, names = pd.factorize(system.register["borrower"])
    shares = [SHARES.get(name, rest) for name in sectors]
    sector = np.random.default_rng(2008).choice(sectors, len(names), p=shares)
    return system.register.assign(factor=sector[borrower], lgd=0.45), system.banks


def stress_sectors(
    options: argparse.Namespace,
    files: Mapping[str, pd.DataFrame],
    client: Client | None,
    *,
    scenario: str,
    commands: list[str],
) -> pd.DataFrame:
    """Run the register under the files' worse_than.csv, and print and return the measures."""
    correlation = Path(__file__).with_name("sector_correlation.csv")
    matrix = pd.read_csv(correlation, index_col=0)
    register, banks = _register(matrix.index)
    study = STUDY.format(
        commands="\n".join(f"#   dstress macro {command} --overwrite" for command in commands),
        loading=loading_from_asset_correlation(ASSET_CORRELATION, correlation),
        draws=options.draws,
        scenario=scenario,
    )
    inputs = {"study.toml": study, "register.csv": register, "banks.csv": banks}
    cube = run_study(
        options, {**files, **inputs, "correlation.csv": correlation.read_text()}, client
    )

    rows = dstress.to_frame(dstress.risk_measures(cube, LEVEL))
    rows = rows.merge(cube["probability"].to_dataframe().reset_index())
    rows["economic_capital"] = rows["var"] - rows["el"]
    shown = ["scenario", "probability", "el", "el_se", "var", "var_se", "es", "economic_capital"]
    print_table(
        f"The system's one-year losses in EUR m; VaR and ES at {LEVEL:.1%}",
        rows.loc[rows["bank"] == "system", shown],
    )
    _print_sources(options.out / "study.toml", scenario, banks)
    print(f"\nThe input files and the cube are in {options.out}.")
    return rows


def _print_sources(study: Path, scenario: str, banks: pd.DataFrame) -> None:
    """Where the rise in expected loss comes from, and what it does to capital."""
    parts = ["ead", "el_unstressed", "direct", "spill_over", "el"]
    losses = dstress.expected_losses(study, by="factor", scenario=scenario)
    sectors = losses[losses["bank"] == "system"].sort_values("el", ascending=False)
    print_table("Expected loss by sector", sectors[["factor", *parts]])
    by_bank = losses.groupby("bank")[parts].sum()
    capital = banks.set_index("bank")[["cet1", "rwa"]]
    capital.loc["system"] = capital.sum()
    rise = by_bank["el"] - by_bank["el_unstressed"]
    table = pd.DataFrame(
        {
            "direct": by_bank["direct"] / by_bank["el_unstressed"],
            "spill_over": by_bank["spill_over"] / by_bank["el_unstressed"],
            "cet1_ratio": capital["cet1"] / capital["rwa"],
            "after_stress": (capital["cet1"] - rise) / capital["rwa"],
        }
    )
    print_table(
        "The rise in expected loss, and the CET1 ratio after it at unchanged RWA, in percent",
        (100 * table).reset_index(),
    )
