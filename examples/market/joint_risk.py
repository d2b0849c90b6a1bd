"""Joint tail risk of 20 US financial firms on each trading day from 2002 to 2019.

The folder --data holds market/capitalizations.csv, cds.csv, assets.csv and equity.csv, from the
example set of Tommaso Belluzzo's SystemicRisk. Amounts are in USD m. Lehman is 0 after it fails.
"""

import json
from collections.abc import Sequence

import xarray as xr
from distributed import Client

from examples._common import parse_options, script, write_files
from examples.papers.systemic_cca import run_plan

TABLES = {
    "market_value": "capitalizations.csv",
    "cds": "cds.csv",
    "assets": "assets.csv",
    "book_equity": "equity.csv",
    "rate": "cds.csv",
}


def main(arguments: Sequence[str] | None = None, client: Client | None = None) -> xr.Dataset:
    """Write a plan that reads the data in place, run it, and return the joint result."""
    options = parse_options(
        arguments, name="market/joint_risk", about=__doc__, data=True, draws=20_000, step=1
    )
    folder = options.data.absolute() / "market"
    keys = {key: (folder / name).as_posix() for key, name in TABLES.items()} | {"rate_column": "RF"}
    plan = options.out / "market.toml"
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items()]
    write_files(options, {plan.name: "".join(lines)})
    return run_plan(plan, options, client, title="Systemic CCA of 20 US firms", unit="USD m")


if __name__ == "__main__":
    script(main)
