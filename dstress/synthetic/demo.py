"""The demo's input files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from dstress.banks import fit_banks
from dstress.errors import InputError, listing
from dstress.macro.link.fit import fit_link
from dstress.portfolio import prepare_register
from dstress.synthetic import cycle
from dstress.synthetic.filings import bank_panel
from dstress.synthetic.macro import STRESS_START, worse_than_paths
from dstress.synthetic.raw import raw_register
from dstress.synthetic.system import banking_system
from dstress.tables import to_csv, write_file

BORROWERS = 20_000
SIGMA = 0.8  # which leaves them as little concentrated as the 100,000 of `banking_system`
FACTOR_DRAWS = 16_384
LAST_QUARTER = "2017Q1"
HISTORIES = 16_384
FILERS = 24

_PATHS = ("baseline", "oil crisis", "financial crisis")
_STUDY = """\
# A synthetic banking system: no bank, borrower or scenario here is real. Amounts are in EUR m.
# Totals and loan shares follow Deutsche Bundesbank Discussion Paper 15/2017.

[portfolio]
# dstress prepare raw_register.csv --mapping industries.csv --out register.csv --overwrite
file = "register.csv"
banks = "banks.csv"
constants = {{ asset_class = "corporate" }}  # the IRB formula of `dstress ratios`, for every loan

[model]
kind = "gamma"
variance = "variance.csv"
copula = "copula.json"

# To try the Gaussian model, replace the three lines above by these:
# kind = "gaussian"
# loading = 0.385
# correlation = 0.6

[simulation]
factor_draws = {draws:_}
seed = 1

[[scenario]]
name = "unconditional"
"""
_SCENARIO = """
[[scenario]]
name = "{name}"
worse_than = "{file}"
"""
_PATH_STUDY = """\
# A synthetic banking system under two macro scenarios. Nothing here is real. Amounts are in EUR m.

[portfolio]
file = "../register.csv"
banks = "banks.csv"

[model]
kind = "gaussian"
# dstress calibrate link rates.csv macro.csv --settings settings.toml --out link.json --overwrite
link = "link.json"
pd_basis = "current"

[horizon]
start = "{start}"
quarters = {quarters}

[simulation]
factor_draws = {draws:_}
seed = 1

[[scenario]]
name = "baseline"
macro = "baseline.csv"

[[scenario]]
name = "adverse"
macro = "adverse.csv"

# The register's sectors and countries, each with the segment of rates.csv that it follows
[portfolio.recode.factor]
"""
_BANK_STUDY = """\
# Synthetic banks, each with its own model. Their last filings are the register and the banks table.

[model]
kind = "gaussian"
# dstress calibrate link rates.csv macro.csv --out link.json --overwrite
link = "link.json"
# dstress calibrate banks panel.csv rates.csv macro.csv --out banks.json --overwrite
banks = "banks.json"

[horizon]
start = "{start}"
quarters = 9

[simulation]
factor_draws = {draws:_}
seed = 1

[[scenario]]
name = "baseline"
macro = "baseline.csv"

[[scenario]]
name = "adverse"
macro = "adverse.csv"
"""


def _path_files() -> dict[str, str]:
    """The texts of the path's inputs by name."""
    rates, macro, paths, signs = cycle.credit_cycle()
    link = fit_link(rates, macro, settings={"factor": {f: {"terms": signs[f]} for f in signs}})
    settings = "# The drivers of each segment's default rate, and the signs that they must have\n"
    for factor, terms in signs.items():
        settings += f"\n[factor.{factor}.terms]\n{_assignments(terms)}"
    study = _PATH_STUDY.format(start=cycle.START, quarters=cycle.QUARTERS, draws=HISTORIES)
    files = {
        "study.toml": study + _assignments(cycle.segments()),
        "settings.toml": settings,
        "link.json": link.to_json(),
    }
    tables = {"rates": rates, "macro": macro} | paths
    return files | {f"{name}.csv": to_csv(tables[name]) for name in tables}


def _with_income(banks: pd.DataFrame, register: pd.DataFrame) -> pd.DataFrame:
    """The banks with the register as their loans, and a year's income of a German bank's size."""
    loans = register["ead"].groupby(register["bank"]).sum()[banks["bank"]].to_numpy()
    performing = register[register["pd"] < 1]
    losses = performing[["ead", "pd", "lgd"]].prod(axis=1).groupby(performing["bank"]).sum()
    assets = np.maximum(1.5 * loans, 3 * banks["rwa"])
    shares = {"net_interest_income": 0.011, "fees": 0.0045, "operating_cost": 0.011}
    amounts = {"loans": loans, "total_assets": assets, "credit_losses": banks["bank"].map(losses)}
    amounts |= {name: share * assets for name, share in shares.items()}
    return banks.assign(**{name: np.round(amount, 1) for name, amount in amounts.items()})


def _assignments(values: dict[str, str]) -> str:
    return "".join(f'"{key}" = "{value}"\n' for key, value in values.items())


def write_demo(folder: Path) -> tuple[Path, pd.DataFrame]:
    """Write the one-year study's files, and those of the loss path in the subfolder `path`.

    Returns the one-year study's file, and what preparing the register did.
    """
    system = banking_system(borrowers=BORROWERS, sigma=SIGMA)
    raw, industries = raw_register(system)
    register, rules = prepare_register(raw, mapping=industries)
    files = {
        "study.toml": _STUDY.format(draws=FACTOR_DRAWS),
        "raw_register.csv": to_csv(raw),
        "industries.csv": to_csv(industries),
        "register.csv": to_csv(register),
        "banks.csv": to_csv(system.banks),
        "variance.csv": to_csv(system.variance),
        "copula.json": json.dumps(system.copula, indent=2) + "\n",
    }
    paths = worse_than_paths()
    for name in _PATHS:
        file, path = f"{name.replace(' ', '_')}.csv", paths[name]
        files[file] = to_csv(path[path["quarter"].between(STRESS_START, LAST_QUARTER)])
        files["study.toml"] += _SCENARIO.format(name=name, file=file)
    files |= {f"path/{name}": text for name, text in _path_files().items()}
    files["path/banks.csv"] = to_csv(_with_income(system.banks, register))
    _write(folder, files)
    return folder / "study.toml", rules


def write_bank_demo(folder: Path) -> tuple[Path, str]:
    """Write a study of banks with their own model. Returns its file, and the fit in words."""
    made = bank_panel(banks=FILERS)
    model = fit_banks(made.panel, made.rates, made.macro)
    tables = {"panel": made.panel, "rates": made.rates, "macro": made.macro} | made.paths
    files = {
        "study.toml": _BANK_STUDY.format(start=cycle.START, draws=HISTORIES // 4),
        "link.json": fit_link(made.rates, made.macro).to_json(),
        "banks.json": model.to_json(),
    }
    _write(folder, files | {f"{name}.csv": to_csv(tables[name]) for name in tables})
    return folder / "study.toml", model.in_words()


def _write(folder: Path, files: dict[str, str]) -> None:
    present = [name for name in files if (folder / name).is_file()]
    if edited := [name for name in present if (folder / name).read_bytes() != files[name].encode()]:
        raise InputError(
            f"{folder} has its own version of {listing(edited)}, which would be lost. "
            "Choose another --out, or run those files with `dstress run`."
        )
    for name, text in files.items():
        write_file(folder / name, text)
