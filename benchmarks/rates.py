"""The capital projection of 1,700 synthetic banks, without positions and with 24 for each."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import dstress
from benchmarks.solvency import write_inputs

_SHARES = {  # of total assets
    ("securities", "trading"): 0.02,
    ("securities", "fvoci"): 0.1,
    ("securities", "amortised_cost"): 0.1,
    ("loans", ""): 0.7,
    ("deposits", ""): 0.7,
    ("other_funding", ""): 0.2,
}


def positions(banks: pd.DataFrame) -> pd.DataFrame:
    """Four of each kind and book, each with its own rate and a term of up to 30 years."""
    random = np.random.default_rng(1)
    kinds = pd.DataFrame([(*key, x / 4) for key, x in _SHARES.items()] * 4)
    rows = banks[["bank", "total_assets"]].merge(
        kinds.set_axis(["kind", "book", "share"], axis=1), how="cross"
    )
    return rows.assign(
        amount=rows.pop("total_assets") * rows.pop("share"),
        years=random.uniform(0, 30, len(rows)),
        rate=random.uniform(0.005, 0.05, len(rows)),
    )


def measure() -> pd.DataFrame:
    """CPU seconds of all the command's processes, for 12 quarters."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder, draws=2_000)
        dstress("run", folder / "study.toml", "--out", folder / "cube.zarr")
        positions(pd.read_csv(folder / "banks.csv")).to_csv(folder / "positions.csv", index=False)
        years = pd.read_csv(folder / "scenarios.csv")
        opening = years[:1].assign(year=2010, short_rate_pct=0.8, long_rate_pct=2.7)
        pd.concat([opening, years]).to_csv(folder / "scenarios.csv", index=False)
        plan = (folder / "plan.toml").read_text()
        for case, losses in {"At mean losses": "mean", "Along 2,000 draws": "draws"}.items():
            seconds = []
            for more in ("", 'positions = "positions.csv"\n'):
                (file := folder / "case.toml").write_text(more + plan.replace("draws", losses))
                usage = dstress("solvency", file, "--rules", "current", "--workers", 1)
                seconds.append(usage.cpu_seconds)
            rows.append((case, *seconds, seconds[1] / seconds[0]))
    return pd.DataFrame(rows, columns=["case", "CPU seconds", "with positions", "ratio"])
