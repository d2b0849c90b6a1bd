"""Many cells on a cluster are reduced whole, with the bits that threads give batch by batch."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.utils import funcname

import dstress
from dstress import CubeError, _workers
from dstress._workers import sharing
from dstress.contagion import contagion_measures
from dstress.cube import store, sweep
from tests.studies import mixed_register, path_study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")

BANKS = pd.DataFrame({"bank": list("VWXYZ"), "cet1": 25.0, "total_assets": 900.0})
NETWORK = pd.DataFrame({"lender": list("VWX"), "borrower": list("WXY"), "amount": 30.0})
QUERIES = {
    "measures": lambda cube, **on: dstress.risk_measures(cube, [0.95, 0.99], **on),
    "cumulative": lambda cube, **on: dstress.risk_measures(cube, 0.99, cumulative=True, **on),
    "failures": lambda cube, **on: dstress.bank_failures(cube, banks=BANKS, cumulative=True, **on),
    "distress": lambda cube, **on: dstress.distress_measures(cube, 0.9, **on),
    "contagion": lambda cube, **on: contagion_measures(cube, NETWORK, banks=BANKS, **on),
}


@pytest.fixture(autouse=True)
def fed(monkeypatch):
    """The kinds of work that were fed to the cluster. Three cells count as many."""
    kinds, feed = [], _workers.feed

    def noting(client, work, *rest):
        kinds.append(funcname(work))
        return feed(client, work, *rest)

    monkeypatch.setattr(_workers, "feed", noting)
    monkeypatch.setattr(sweep, "_MANY_CELLS", 3)
    return kinds


@pytest.fixture(scope="module")
def cube(client, tmp_path_factory):
    """With weights, two spans of draws and two blocks of banks."""
    settings = {"factor_draws": 40_000, "tail_sampling": True, "banks_per_chunk": 3}
    study, path = path_study(mixed_register(), 3, **settings), tmp_path_factory.mktemp("sweep")
    return dstress.run(study, path / "cube.zarr", client=client, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)
def test_workers_give_the_bits_of_threads(cube, client, fed, query):
    expected = query(cube, client="threads")
    xr.testing.assert_identical(query(cube, client=client), expected)
    assert fed == ["reduce_whole"]


def test_a_selection_stays_one(cube, client, fed):
    part = cube.isel(scenario=0, bank=[3, 0], simulation=slice(5, 35_000))
    expected = dstress.risk_measures(part, 0.99, client="threads")
    xr.testing.assert_identical(dstress.risk_measures(part, 0.99, client=client), expected)
    assert fed == ["reduce_whole"]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["few cells", "long tail", "large job", "persisted", "loaded"])
def test_other_cubes_go_batch_by_batch(cube, client, fed, monkeypatch, case):
    limits = {
        "few cells": (sweep, "_MANY_CELLS", 4),
        "long tail": (sweep, "_KEPT_LOSSES", 1999),  # 1% of 5 banks and 40,000 draws are 2,000
        "large job": (sharing, "_MOST_BYTES", 1000),
    }
    expected = dstress.risk_measures(cube, 0.99, client="threads")
    if case in limits:
        monkeypatch.setattr(*limits[case])
    else:
        cube = cube.persist(scheduler=client) if case == "persisted" else cube.compute()
    xr.testing.assert_allclose(dstress.risk_measures(cube, 0.99, client=client), expected)
    assert "reduce_whole" not in fed


@pytest.mark.parametrize("query", ["cumulative", "failures"])
def test_a_carried_total_reads_each_quarter_once_and_changes_no_bit(cube, monkeypatch, query):
    reads, read = [], store.LossArray.read
    monkeypatch.setattr(store.LossArray, "read", lambda *a: reads.append(a[1].variable) or read(*a))
    carried = QUERIES[query](cube, client="threads")
    assert reads.count("loss") == cube["loss"].data.npartitions
    monkeypatch.setattr(sweep, "_CARRIED_LOSSES", 0)
    xr.testing.assert_identical(QUERIES[query](cube, client="threads"), carried)


def test_a_missing_loss_is_an_error(cube, client, fed):
    holed = cube.assign(loss=cube["loss"].where(cube["quarter"] != "2026Q2", np.nan))
    with pytest.raises(CubeError, match="quarter 2026Q2 has missing losses"):
        dstress.risk_measures(holed, 0.99, client=client)
    assert fed == ["reduce_whole"]
