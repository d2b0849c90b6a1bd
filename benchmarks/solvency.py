"""The capital projection of 1,700 synthetic banks: at mean losses, and along a cube's draws."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import dstress
from benchmarks.workload import cpu_seconds
from dstress.solvency import project_solvency
from dstress.synthetic.pillars import three_pillars

_DRAWS = 20_000
_STUDY = """\
portfolio.file = "loans.csv"
model = {{ kind = "gaussian", loading = 0.385 }}
simulation = {{ factor_draws = {draws}, seed = 1 }}
horizon = {{ start = "2011Q1", quarters = 12, persistence = 0.9 }}
"""
_PLAN = """\
rules = "source"
satellites.currency_unit = 1e6
banks = "banks.csv"
scenarios = "scenarios.csv"
opening_year = 2010
trading.history = "panel.csv"
cube = { file = "cube.zarr", losses = "draws", scenarios.double_dip = "unconditional" }
"""


def write_inputs(folder: Path, draws: int = _DRAWS) -> None:
    """1,700 banks with one granular pool each, their study and a plan."""
    system = three_pillars()
    banks = system.banks
    loans = banks[["bank"]].assign(borrower=banks["bank"], factor="DE", ead=banks["loans"])
    tables = {
        "banks": banks,
        "panel": system.panel,
        "scenarios": system.scenarios.query("scenario == 'double_dip'"),
        "loans": loans.assign(pd=0.02, lgd=0.45, count=np.inf),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(_STUDY.format(draws=draws))
    (folder / "plan.toml").write_text(_PLAN)


def measure() -> pd.DataFrame:
    """CPU seconds. Commands count all their processes, for 20,000 draws."""
    system = three_pillars()
    plan = {"rules": "source", "satellites": {"currency_unit": 1e6}}
    plain = partial(project_solvency, plan, banks=system.banks, scenarios=system.scenarios)
    rows = [("Three scenarios without a cube", cpu_seconds(plain), np.nan)]
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name))
        dstress("run", folder / "study.toml", "--out", folder / "cube.zarr", "--workers", 1)
        usage = dstress("solvency", folder / "plan.toml", "--rules", "current", "--workers", 1)
    rows.append(("The command on a path of 12 quarters", usage.cpu_seconds, usage.worker_gb))
    return pd.DataFrame(rows, columns=["case", "CPU seconds", "GB in the worker"])
