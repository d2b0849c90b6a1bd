import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import dstress
from dstress import InputError
from dstress.cube import store
from tests.oracles import Z, error_by_scramble, tail_measures
from tests.studies import GAUSSIAN, as_cube, mixed_register

BANKS = pd.DataFrame(
    {"bank": list("VWXYZ"), "group": list("aabba"), "cet1": [60.0, 50, 40, 30, 20]}
)


@pytest.fixture(scope="module")
def stored(client, tmp_path_factory):
    the_study = dstress.Study(
        portfolio={"file": mixed_register(), "banks": BANKS.assign(size=[1, 2, 2, 2, 1])},
        model=GAUSSIAN,
        simulation={"factor_draws": 25_000, "default_draws": 3, "seed": 1, "banks_per_chunk": 2},
    )
    path = tmp_path_factory.mktemp("systemic") / "cube.zarr"
    dstress.run(the_study, path, client=client, progress=False)
    return path


@pytest.mark.slow
def test_several_levels_take_no_more_reading_than_one(stored, monkeypatch):
    reads, read = [], store.LossArray.read
    monkeypatch.setattr(store.LossArray, "read", lambda *given: reads.append(1) or read(*given))
    together = dstress.risk_measures(stored, [0.9, 0.99, 0.5])
    assert len(reads) == 2 * 9
    for level in together["level"].values:
        xr.testing.assert_allclose(
            together.sel(level=level, drop=True), dstress.risk_measures(stored, level)
        )


@pytest.mark.slow
def test_a_group_of_banks_as_the_system(stored, cli):
    losses = dstress.open_cube(stored)["loss"].sel(bank=["V", "W", "Z"]).values[0, 0].astype(float)
    _, es, tail = tail_measures(losses.sum(axis=0), np.full(75_000, 1 / 75_000), 0.99)
    for choice in (["--where", "group=a"], ["--member", "Z", "--member", "V", "--member", "W"]):
        rows = json.loads(cli("query", stored, *choice, "--format", "json").out)
        assert [row["bank"] for row in rows] == ["V", "W", "Z", "system"]
        np.testing.assert_allclose([row["es_contribution"] for row in rows], [*(losses @ tail), es])
    both = dstress.select_banks(stored, where={"group": "a", "size": "1"})
    assert both["bank"].values.tolist() == ["V", "Z"]
    for where, message in [({"group": "c"}, "no group 'c'"), ({"land": "a"}, "no column 'land'")]:
        with pytest.raises(InputError, match=message):
            dstress.select_banks(stored, where=where)


def test_failures_in_a_case_worked_by_hand():
    cube = as_cube([[5, 6, 6, 0], [0, 0, 9, 9]], weights=[2, 0.5, 0.5, 1])
    ours = dstress.bank_failures(
        cube, banks=pd.DataFrame({"bank": ["W", "V"], "cet1": [8, 5]})
    ).squeeze()
    assert ours["probability"].values.tolist() == [
        0.25,
        0.375,
    ]  # a loss equal to capital is survived
    assert ours["exactly"].values.tolist() == [0.5, 0.375, 0.125]
    assert ours["at_least"].values.tolist() == [1, 0.5, 0.125]
    with pytest.raises(InputError, match="--banks"):
        dstress.bank_failures(cube)
    with pytest.raises(InputError, match="no cet1 for 'W'"):
        dstress.bank_failures(cube, banks=pd.DataFrame({"bank": ["V", "W"], "cet1": [1, None]}))


@pytest.mark.slow
def test_failures_agree_with_counting_in_numpy(stored, cli):
    failed = dstress.open_cube(stored)["loss"].values[0, 0] > BANKS[["cet1"]].to_numpy()
    together = failed.sum(axis=0) == np.arange(6)[:, None]
    for flags, name, events in [
        ([], "probability", failed),
        (["--part", "together"], "exactly", together),
    ]:
        rows = pd.DataFrame(json.loads(cli("failures", stored, *flags, "--format", "json").out))
        assert events.any(axis=1).sum() >= 4
        np.testing.assert_allclose(rows[name], events.mean(axis=1))
        error = error_by_scramble(events.reshape(len(events), -1, 3).mean(axis=2))
        more = rows[f"{name}_se"] ** 2 - error**2  # at most that of 1.96² more factor draws
        assert more.between(0, (1.97 / 25_000) ** 2).all()


def test_distress_agrees_with_sorting_in_numpy(stored):
    losses = dstress.open_cube(stored)["loss"].values[0, 0].astype(float)
    ours = dstress.distress_measures(stored, 0.9, distress=0.95).squeeze()
    for place, own in enumerate(losses):
        given = losses.sum(axis=0)[own >= np.sort(own)[-3751]]
        var, es, _ = tail_measures(given, np.full(given.size, 1 / given.size), 0.9)
        expected = [given.size / 75_000, given.mean(), var, es]
        row = ours[["probability", "el", "var", "es"]].isel(bank=place).to_dataarray()
        np.testing.assert_allclose(row, expected)


@pytest.mark.slow
def test_distress_agrees_with_quadrature_for_normal_losses():
    losses = 20 + np.random.default_rng(0).normal(size=(2, 400_000))
    ours = dstress.distress_measures(as_cube([*losses, np.zeros(400_000)]), 0.95).squeeze()
    x = np.linspace(stats.norm.ppf(0.95), 9, 2001)

    def given_distress(values):
        return integrate.simpson(values * stats.norm.pdf(x), x=x) / 0.05

    def es_at(cut):  # Rockafellar and Uryasev: ES is the least value of this
        gap = cut - x
        return cut + given_distress(stats.norm.pdf(gap) - gap * stats.norm.sf(gap)) / 0.05

    exact = 40 + min(map(es_at, np.linspace(3, 5, 401)))
    assert (np.abs(ours["es"][:2] - exact) <= Z * ours["es_se"][:2]).all()
    assert ours["probability"][2] == 0
    assert np.isnan(ours["es"][2])
