"""Small studies for tests."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress import Study
from dstress.simulation.books import build_book, encode
from dstress.simulation.segments import draw_segments, span_losses
from dstress.study import resolve

GAUSSIAN = {"kind": "gaussian", "loading": 0.45, "correlation": 0.4}
TREE = {"theta": 1.5, "children": ["A", {"theta": 4.0, "children": ["B", "C"]}]}
GAMMA = {"kind": "gamma", "variance": {"A": 0.3, "B": 0.6, "C": 1.5}, "copula": TREE}
STUDENT = GAUSSIAN | {"kind": "student", "degrees_of_freedom": 6}
MODELS = {"gaussian": GAUSSIAN, "gamma": GAMMA, "student": STUDENT}
MADE_UP = ["units", "totals", "repeats"]  # the doubts that high PDs and round amounts raise


def loans(n=1, **columns):
    """A register of n rows. Columns not given make each a loan of 1 at bank X."""
    plain = {"bank": "X", "borrower": [f"b{i}" for i in range(n)], "factor": "A"}
    return pd.DataFrame(plain | {"ead": 1.0, "pd": 0.01, "lgd": 1.0} | columns, index=range(n))


def mixed_register(borrowers=60, seed=0):
    """Five banks, with shared borrowers, pools, granular rows and a sure default."""
    rng = np.random.default_rng(seed)
    names = pd.DataFrame(
        {
            "borrower": [f"b{i}" for i in range(borrowers)],
            "factor": np.resize(["A", "B", "C"], borrowers),
            "pd": np.append(np.geomspace(0.002, 0.4, borrowers - 1), 1.0),
            "count": np.resize([1, 1, 1, 1, 3, 1, 1, 2000, 1, 1, np.inf], borrowers),
        }
    )
    lenders = [rng.choice(list("VWXYZ"), rng.integers(1, 4), replace=False) for _ in names.index]
    register = names.assign(bank=lenders).explode("bank", ignore_index=True)
    size = len(register)
    return register.assign(ead=rng.lognormal(2, 0.8, size), lgd=rng.uniform(0.2, 0.9, size))


def study(register, model=GAUSSIAN, scenario=(), horizon=None, **simulation):
    return Study(
        horizon=horizon,
        portfolio=register if isinstance(register, dict) else {"file": register, "accept": MADE_UP},
        model=model,
        simulation={"factor_draws": 1000, "seed": 1} | simulation,
        scenario=list(scenario),
    )


def path_study(register, quarters=6, persistence=0.8, exposure="constant", **settings):
    horizon = {"start": "2026Q1", "quarters": quarters, "persistence": persistence}
    return study(register, horizon=horizon | {"exposure": exposure}, **settings)


def kernel_losses(resolved, seed=None):
    """The first cell's losses, (bank, simulation), straight from the kernels."""
    resolved = resolve(resolved) if isinstance(resolved, Study) else resolved
    scenario, banks = resolved.scenarios[0], len(resolved.banks)
    encoded = encode(resolved.register, resolved.model.labels)
    book = build_book(encoded, slice(0, banks), resolved.model, scenario)
    sampler = scenario.sampler(resolved.model, resolved.quarters[0])
    seed = resolved.seed if seed is None else seed
    spans = [
        slice(i, min(i + 32768, resolved.simulations))
        for i in range(0, resolved.simulations, 32768)
    ]
    segments = (
        draw_segments(sampler, seed, resolved.default_draws, span, resolved.model) for span in spans
    )
    return np.hstack([span_losses(book, banks, each) for each in segments])


def as_cube(losses, weights=None, default_draws=1):
    """A one-cell cube in memory, from (bank, simulation)."""
    losses = np.asarray(losses, np.float32)
    weights = np.ones(losses.shape[1]) if weights is None else np.asarray(weights, float)
    return xr.Dataset(
        {
            "loss": (("scenario", "quarter", "bank", "simulation"), losses[None, None]),
            "weight": (("scenario", "quarter", "simulation"), weights[None, None]),
        },
        coords={"scenario": ["s"], "quarter": ["1"], "bank": list("VWXYZ")[: len(losses)]},
        attrs={"default_draws": default_draws},
    )


def write_study(folder, register=None, text=None, draws=20_000):
    """A study file and its register, as a user would have them."""
    (mixed_register() if register is None else register).to_csv(
        folder / "register.csv", index=False
    )
    model = 'kind = "gaussian"\nloading = 0.45\ncorrelation = 0.4\n' if text is None else text
    path = folder / "study.toml"
    path.write_text(
        f'[portfolio]\nfile = "register.csv"\naccept = {MADE_UP}\n\n'
        f"[simulation]\nfactor_draws = {draws}\nseed = 1\n"
        f"banks_per_chunk = 2\n\n[model]\n{model}"
    )
    return path
