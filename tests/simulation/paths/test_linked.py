"""Paths under a link: the cube follows the law that was fitted to default rates."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr, ndtri

import dstress
from dstress import InputError, Notice
from dstress.macro import fit_link
from tests.macro.link.laws import SETTINGS, history
from tests.oracles import assert_mean
from tests.studies import loans, study

RATES, MACRO = history(0)  # to 2019Q4
AHEAD = pd.DataFrame(
    {"quarter": [f"{y}Q{q}" for y in (2020, 2021) for q in "1234"], "slack": 7.5, "growth": 1.0}
)
HORIZON = {"start": "2020Q1", "quarters": 8}
BAD = {"name": "bad", "macro": AHEAD}


@pytest.fixture(scope="module")
def link():
    return fit_link(RATES, MACRO, settings=SETTINGS)


@pytest.fixture
def linked(link, tmp_path):
    """A study with one granular bank on each factor, whose PD is the link's long-run rate."""
    (tmp_path / "link.json").write_text(link.to_json())
    long_run = ndtr(link.mean / np.sqrt(1 + link.deviation**2))

    def build(scenario=BAD, horizon=HORIZON, pds=long_run, draws=20_000, **model):
        register = loans(2, bank=link.factors, factor=link.factors, pd=pds, count=np.inf)
        model = {"kind": "gaussian", "link": tmp_path / "link.json", "pd_basis": "long_run"} | model
        return study(register, model, [scenario], horizon, factor_draws=draws)

    return build


def scores(cube):
    """z of each quarter's annualised default rate among survivors, (factor, quarter, draw)."""
    lost = cube["loss"].values[0].astype(float).swapaxes(0, 1)
    return ndtri(1 - (1 - lost / (1 - lost.cumsum(axis=1) + lost)) ** 4)


@pytest.mark.slow
def test_default_rates_follow_the_fitted_equations(simulate, link, linked):
    cube = simulate(linked())
    z, law = scores(cube), link.forecast(link.read_macro(AHEAD, "2021Q4"))
    errors = z - law.mean[:, :, None]
    assert_mean(errors, 0)
    variance = (law.impulse**2).cumsum(axis=1) + (law.spread**2).sum(axis=2)
    assert_mean(errors**2, variance)
    shared = law.correlation[0, 1] * law.impulse.prod(axis=0).cumsum()
    assert_mean(errors.prod(axis=0), shared + law.spread.prod(axis=0).sum(axis=1))
    exact = dstress.expected_losses(linked()).pivot(index="bank", columns="quarter")["el"]
    assert_mean(cube["loss"].values[0].swapaxes(0, 1), exact[:2].to_numpy())
    assert cube["probability"].isnull().all()


@pytest.mark.slow
def test_current_pds_start_from_the_last_observed_rates(simulate, linked):
    today = RATES.iloc[-1].to_numpy()
    from_today = scores(simulate(linked(pds=today, pd_basis="current", draws=100)))
    np.testing.assert_allclose(from_today, scores(simulate(linked(draws=100))), atol=1e-6)
    doubled = scores(simulate(linked(pds=2 * today, pd_basis="current", draws=100)))
    shift = (ndtri(2 * today) - ndtri(today))[:, None, None]
    np.testing.assert_allclose(doubled, from_today + shift, atol=1e-6)


def test_a_later_start_runs_through_the_quarters_between(simulate, link, linked):
    z = scores(simulate(linked(horizon={"start": "2021Q1", "quarters": 2})))
    law = link.forecast(link.read_macro(AHEAD, "2021Q2"))
    variance = (law.impulse**2).cumsum(axis=1) + (law.spread**2).sum(axis=2)
    assert_mean(z, law.mean[:, 4:])
    assert_mean((z - law.mean[:, 4:, None]) ** 2, variance[:, 4:])


def test_a_pin_holds_under_a_macro_path(simulate, link, linked):
    at = pd.DataFrame({"quarter": ["2020Q3"], "factor": "firms", "at": 0.99})
    z = scores(simulate(linked(BAD | {"at": at}, draws=100)))
    np.testing.assert_allclose(z[0, 2], link.mean[0] + link.deviation[0] * ndtri(0.99), atol=1e-6)


@pytest.mark.slow
def test_without_a_macro_path_the_rates_have_their_long_run_law(simulate, link, linked):
    history_z = ndtri(RATES.to_numpy().T)
    z = scores(simulate(linked({"name": "free"})))
    assert_mean(z, history_z.mean(axis=1)[:, None])
    assert_mean((z - link.mean[:, None, None]) ** 2, link.deviation[:, None] ** 2)
    one_year = simulate(linked({"name": "free"}, None))
    assert_mean(
        np.prod(ndtri(one_year["loss"].values[0, 0]) - link.mean[:, None], axis=0),
        link.deviation.prod() * np.corrcoef(history_z)[0, 1],
    )


@pytest.mark.slow
def test_the_cube_needs_neither_file_again(simulate, linked, client, tmp_path):
    cube = simulate(linked(draws=1000)).compute()
    (tmp_path / "link.json").unlink()
    shutil.rmtree(tmp_path / "cube0.zarr/loss/c")
    mended = dstress.repair_cube(tmp_path / "cube0.zarr", client=client, progress=False)
    xr.testing.assert_equal(mended, cube)


def test_a_path_beyond_the_history_is_told(linked):
    with pytest.warns(Notice, match="leaves the range of the history.*slack is 30"):
        dstress.expected_losses(linked(BAD | {"macro": AHEAD.assign(slack=30)}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loading": 0.3}, "the link gives the loadings"),
        ({"link": None, "loading": 0.3, "pd_basis": "current"}, "needs a link"),
        ({"pd_basis": None}, 'Add pd_basis = "current" if'),
        ({"link": "absent.json"}, "absent.json"),
        ({"horizon": HORIZON | {"persistence": 0.9}}, "model.link decides it"),
        ({"horizon": HORIZON | {"start": "2019Q4"}}, "not after the link's last quarter"),
        ({"horizon": HORIZON | {"quarters": 9}}, "no value in '2022Q1'"),
        ({"horizon": None}, "needs a .horizon."),
    ],
)
def test_keys_that_do_not_fit_a_link_are_named(linked, changes, message):
    with pytest.raises(InputError, match=message):
        dstress.expected_losses(linked(**changes))
