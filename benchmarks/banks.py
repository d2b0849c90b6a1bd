"""The banks' own model on a synthetic panel: its fit, and a study with its capital."""

import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.processes import dstress
from benchmarks.workload import cpu_seconds
from dstress.banks import fit_banks
from dstress.macro import fit_link
from dstress.synthetic import bank_panel

_STUDY = """\
model = {{ kind = "gaussian", link = "link.json", banks = "banks.json" }}
horizon = {{ start = "2026Q1", quarters = 9 }}
simulation = {{ factor_draws = {draws}, seed = 1 }}
scenario = [{{ name = "adverse", macro = "adverse.csv" }}]
"""


def measure(banks: int = 2700, draws: int = 20_000) -> pd.DataFrame:
    """Of 2,700 banks, over 2,000 last to the end of thirty years. The panel is a gzipped CSV."""
    made = bank_panel(banks=banks)
    with tempfile.TemporaryDirectory() as name:
        folder, panel = Path(name), Path(name, "panel.csv.gz")
        made.panel.to_csv(panel, index=False, compression={"method": "gzip", "compresslevel": 1})
        made.paths["adverse"].to_csv(folder / "adverse.csv", index=False)
        model = fit_banks(panel, made.rates, made.macro)  # which also imports statsmodels
        fit = cpu_seconds(partial(fit_banks, panel, made.rates, made.macro))
        read = min(cpu_seconds(partial(pd.read_csv, panel)) for _ in range(3))
        (folder / "banks.json").write_text(model.to_json())
        (folder / "link.json").write_text(fit_link(made.rates, made.macro).to_json())
        (folder / "study.toml").write_text(_STUDY.format(draws=draws))
        run = dstress("run", folder / "study.toml", "--out", folder / "cube", "--workers", 1)
        capital = dstress("capital", folder / "cube", "--part", "low", "--workers", 1)
    rows = [
        (f"Fit on {len(made.panel):,} filings: CPU seconds", fit),
        ("  against reading them with pandas", fit / read),
        (
            f"Run of {len(model.banks):,} banks, 9 quarters, {draws:,} draws: CPU seconds",
            run.cpu_seconds,
        ),
        ("  GB in the worker", run.worker_gb),
        ("Their capital: CPU seconds", capital.cpu_seconds),
        ("  GB in the worker", capital.worker_gb),
    ]
    return pd.DataFrame(rows, columns=["case", "measured"])
