"""Cubes for the report's tests."""

import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import xarray as xr

from dstress.tables.periods import period_run
from tests.capital.stack.test_buffers import cube_of

NAMES = [
    "<script>document.title=1</script>",
    "=SUM(A1)",
    "[red]",
    "$x$ & $\\bad{$",
    "--></svg>銀行",
]


def random_cube(banks, scenarios=("unconditional", "baseline", "crash"), quarters=1, draws=1000):
    """Made-up losses in memory, and a banks table for them."""
    rng = np.random.default_rng(banks)
    names = [*NAMES, *(f"Synthetic Savings and Loan Cooperative {i}" for i in range(banks))][:banks]
    size = rng.lognormal(5, 1.5, banks)
    loss = size[:, None] * rng.gamma(2, 1, draws) * rng.gamma(9, 0.001, (banks, draws))
    cells = {
        (name, str(quarter + 1)): loss * (1 + 0.4 * place + 0.1 * quarter)
        for place, name in enumerate(scenarios)
        for quarter in range(quarters if place else 1)
    }
    table = pd.DataFrame({"bank": names, "cet1": size * rng.uniform(0.05, 0.2, banks), "rwa": size})
    table["ccyb_rate"] = 0.0
    return cube_of(cells, names), table


def path_of(losses, banks):
    """A path in memory, from each scenario's (quarter, bank, simulation)."""
    loss = np.array(list(losses.values()), np.float32)
    quarters = period_run("2026Q1", loss.shape[1])
    study = {
        "model": {"kind": "gaussian", "factors": ["A"], "loading": 0.3},
        "horizon": {
            "start": "2026Q1",
            "quarters": len(quarters),
            "persistence": 0.9,
            "exposure": "constant",
        },
        "scenarios": [{"name": name} for name in losses],
        "quarters": quarters,
        "banks": banks,
        "factor_draws": loss.shape[3],
        "default_draws": 1,
        "seed": 1,
    }
    cells = ("scenario", "quarter")
    return xr.Dataset(
        {
            "loss": ((*cells, "bank", "simulation"), loss),
            "simulated": (cells, np.ones(loss.shape[:2], bool)),
            "probability": (cells, np.ones(loss.shape[:2])),
        },
        {"scenario": list(losses), "quarter": quarters, "bank": banks},
        {"study": study},
    )


def random_path(banks, quarters=6, scenarios=("baseline", "crash")):
    """A made-up path in memory, and a banks table for it."""
    cube, table = random_cube(banks, ["unconditional", *scenarios], quarters)
    losses = {name: cube["loss"].sel(scenario=name).values / 8 for name in scenarios}
    return path_of(losses, table["bank"].tolist()), table


class Page(HTMLParser):
    """A report's tags, its sections' text, the text in its plots and its tables' rows."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.sections, self.drawn, self.rows = [], {}, [], []
        self._section = self._tag = None
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._tag = tag
        if tag == "section":
            self._section = dict(attributes)["id"]
            self.sections[self._section] = ""
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self._tag = None

    def handle_data(self, text):
        if self._section and self._tag != "script":
            self.sections[self._section] += re.sub(r"\s+", " ", text)
        if self._tag == "text":
            self.drawn.append(text)
        if self._tag == "td":
            self.rows[-1].append(text)
