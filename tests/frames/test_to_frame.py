"""`to_frame` gives the commands' tables, for whole results and for selections."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import get_task_stream
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import dstress
from dstress import InputError, capital, to_frame
from dstress.calibration import fit_gamma, fit_gev
from dstress.frames import kind_of
from dstress.frames.kinds import KINDS
from dstress.liquidity import liquidity_test
from dstress.macro import fit_varx
from dstress.tables import to_csv
from tests.surface.commands import LINES

HOLDINGS = "haircuts --fsap --holdings holdings.csv"


@pytest.fixture
def results(tiny):
    return tiny.results


def datasets(results):
    return {k: r for k, r in results.items() if isinstance(r, xr.Dataset) and k != "run"}


def views(result):
    kind = kind_of(result)
    every = [{"part": part, "by": by} for part, table in kind.parts.items() for by in table]
    return [view for view in every if view["part"] != "fits" or "shape" in result]


@pytest.mark.slow
def test_the_table_is_what_the_command_prints(tiny, results):
    compared = set()
    for name in LINES:
        source = re.sub(r" --(part|by|test) \S+", "", name)
        if source in results:
            result, options = results[source], dict(re.findall(r"--(part|by) (\S+)", name))
            if source == "liquidity" and "--test both" not in name:
                result = result.sel(test="deposits")
            assert to_csv(to_frame(result, **options)) == tiny.printed(
                f"{LINES[name]} --format csv"
            ), name
            compared.add(source)
    assert compared == set(results) - {"run"}


@pytest.mark.slow
def test_one_label_gives_the_table_of_a_list_of_one(results):
    refused = set()
    for name, result in datasets(results).items():
        for place, dim in enumerate(result.dims):
            view = views(result)[place % len(views(result))]
            try:
                listed = to_frame(result.isel({dim: [-1]}), **view)
            except InputError:
                refused.add((name, dim))
                continue
            assert_frame_equal(
                to_frame(result.isel({dim: -1}), **view), listed, obj=f"{name} {dim}"
            )
    assert refused <= {
        ("cca joint", "bank"),
        ("cca joint --method merton", "bank"),
        (HOLDINGS, "country"),
    }


@pytest.mark.slow
def test_a_single_cell_has_every_table(results):
    years, path, rates = (f"solvency {name}.toml" for name in ("draws", "quarters", "rates"))
    of_a_path = ("path", "lines", "fan", "low", "shortfall", "hurdles")
    refused = {(years, part): "needs a path" for part in of_a_path}
    refused[path, "shortfall"] = r"Project with level=0\.99"
    refused[rates, "shortfall"] = refused[path, "shortfall"]
    refused |= {(name, "runs"): "uninsured_funding" for name in (years, path)}
    refused |= {(name, "irrbb"): "need positions" for name in (years, path)}
    for name in ("query", "capital", years, path, rates, "liquidity", "cca market"):
        result = results[name]
        listed = result.isel({dim: [-1] for dim in result.dims})
        single = result.isel(dict.fromkeys(result.dims, -1))
        for view in views(result):
            if cause := refused.get((name, view["part"])):
                for cell in (listed, single):
                    with pytest.raises(InputError, match=cause):
                        to_frame(cell, **view)
            else:
                assert_frame_equal(to_frame(single, **view), to_frame(listed, **view))


@pytest.mark.slow
@pytest.mark.parametrize("part", ["ratios", "bridge"])
def test_a_later_year_keeps_the_capital_that_it_started_from(results, part):
    whole, one = (
        to_frame(result, part=part).query("year == 2013").reset_index(drop=True)
        for result in (results["solvency"], results["solvency"].sel(year=2013))
    )
    assert_frame_equal(one, whole)


def test_sums_cover_the_selected_banks(tiny, results):
    funding = pd.read_csv(tiny.path / "funding.csv").iloc[[0, 1, 30]]
    with tiny.entered():
        alone = liquidity_test(funding)
    chosen = results["liquidity"].sel(bank=funding["bank"].tolist())
    assert_frame_equal(to_frame(chosen, by="group"), to_frame(alone, by="group"))
    two = results[HOLDINGS].isel(bank=[0, 1])
    assert_allclose(to_frame(two, by="system")["loss"], two["loss"].sum("bank").values.ravel())


def test_a_selected_group_has_its_own_rows(results):
    group = results["liquidity"]["group"].values[1]
    whole = to_frame(results["liquidity"], by="group")
    one = to_frame(results["liquidity"].sel(group=group), by="group")
    assert_frame_equal(one, whole[whole["group"] == group].reset_index(drop=True))


def test_some_variables_give_a_plain_table(results):
    es = results["query"]["es"].sel(bank="system")
    frame = to_frame(es)
    assert list(frame) == ["scenario", "quarter", "bank", "es"]
    assert frame["es"].tolist() == es.values.ravel().tolist()


def test_a_few_variables_of_a_dataset_give_a_plain_table(results):
    frame = to_frame(results["capital"][["pillar1", "pillar2"]])
    assert list(frame) == ["bank", "pillar1", "pillar2"]


def test_a_result_is_known_by_its_declared_kind_alone(results):
    for name, result in results.items():
        if name != "run":
            assert kind_of(result) is KINDS[result.attrs["kind"]], name
    assert kind_of(results["liquidity"].drop_attrs()) is KINDS["variables"]
    assert kind_of(results["liquidity"].rename(share_liquid="share")) is KINDS["liquidity"]
    assert kind_of(pd.DataFrame({"origin": [1], "benchmark": [2]})) is KINDS["table"]


def test_a_level_follows_the_labels_and_an_error_its_figure(results):
    measures = dstress.risk_measures(results["run"], [0.9, 0.99])
    assert_frame_equal(to_frame(measures.sel(level=0.99)), to_frame(results["query"]))
    columns = " ".join(to_frame(measures))
    assert columns.startswith("scenario quarter bank level el el_se sd var var_se es es_se ")


def test_fits_without_a_table_of_their_own_on_the_screen(tiny):
    values = np.random.default_rng(1).gamma(2, size=(2, 60))
    assert to_frame(fit_gamma(values[0])).iloc[0].tolist() == list(fit_gamma(values[0]))
    assert to_frame(fit_gev(values))["shape"].tolist() == fit_gev(values).shape.tolist()
    with tiny.entered():
        fit = fit_varx("growth.csv", exogenous={"gdp": 0}, lags=1)
    assert_frame_equal(to_frame(fit), fit.coefficients)


@pytest.mark.parametrize(
    ("name", "select", "options", "message"),
    [
        ("capital", None, {"part": "bank"}, "Choose from 'banks', 'pillar2', 'srb'"),
        ("solvency", None, {"by": "year"}, "Choose from 'group', 'bank', 'system'"),
        ("query", None, {"by": "group"}, "no choice for risk measures. Leave out `by`"),
        ("irb", None, {"part": "rows"}, "a table already. Leave out `part`"),
        ("run", None, {}, "Reduce it first"),
        ("haircuts --fsap", None, {"part": "fits"}, "Only haircuts that sovereign_haircuts"),
        ("liquidity", lambda r: r.drop_vars("lcr"), {"part": "ratios"}, "ratios=True"),
        ("solvency", lambda r: r.isel(year=0, drop=True), {}, "lost the labels of 'year'"),
        ("solvency", lambda r: r.drop_vars("profit"), {}, "lacks .*profit"),
        ("cca joint", lambda r: r.isel(bank=[0]), {}, "cover all banks"),
        (HOLDINGS, lambda r: r.sel(country="Italy"), {}, "cover all countries"),
        ("query", lambda r: 0.5, {}, "no table for this float"),
    ],
)
def test_what_has_no_table_is_refused(results, name, select, options, message):
    with pytest.raises(InputError, match=message):
        to_frame(select(results[name]) if select else results[name], **options)


def test_a_banks_group_has_one_name_in_every_result(results):
    for name in (HOLDINGS, "liquidity"):
        by_bank = [key for key, labels in results[name].coords.items() if labels.dims == ("bank",)]
        assert [key for key in by_bank if "group" in key] == ["bank_group"]
    for name in ("solvency", "single-factor", "cca project"):
        assert results[name]["bank_group"].dims == ("bank",)


@pytest.mark.slow
@pytest.mark.parametrize("function", [capital.capital_stack, capital.economic_capital])
def test_a_client_does_the_work_and_changes_nothing(tiny, client, function):
    with tiny.entered():
        here = function("cube.zarr")
        with get_task_stream(client) as stream:
            there = function("cube.zarr", client=client)
    assert stream.data
    assert_frame_equal(to_frame(there), to_frame(here))
