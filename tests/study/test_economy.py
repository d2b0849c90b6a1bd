"""A scenario's macro table: what it moves, by country and year, and how a cube keeps it."""

import numpy as np
import pandas as pd
import pytest

import dstress
from dstress import InputError, Notice
from dstress.cube.location import Location
from dstress.cube.reader import stored_study
from dstress.macro import fit_link
from dstress.study.resolve import resolve
from dstress.study.scenarios import Scenario
from tests.macro.link.laws import history
from tests.studies import GAUSSIAN, loans, study

(FIRST, MACRO), (SECOND, OTHER_MACRO) = history(0), history(1)  # to 2019Q4
RATES = pd.DataFrame({"firms": FIRST["firms"], "homes": (FIRST["firms"] * FIRST["homes"]) ** 0.5})
HORIZON = {"start": "2020Q1", "quarters": 8}
YEARS = pd.DataFrame({"year": [2020, 2021], "slack": [7.5, 6.5], "oil": [90.0, 80.0]})
QUARTERS = pd.DataFrame(
    {"quarter": [f"{y}Q{q}" for y in (2020, 2021) for q in "1234"], "slack": [7.5] * 4 + [6.5] * 4}
)
SLACK = {"terms": {"slack": "+"}}
BANKS = {"file": pd.DataFrame({"bank": ["X"], "cet1": 1.0, "rwa": 10.0})}


@pytest.fixture
def linked(tmp_path):
    """Fit a link, and give a maker of studies with a bank on each of its factors."""

    def fit(rates=RATES, macro=MACRO, settings=SLACK):
        link = fit_link(rates, macro, settings=settings)
        path = tmp_path / f"link{len(list(tmp_path.iterdir()))}.json"
        path.write_text(link.to_json())
        model = {"kind": "gaussian", "link": path, "pd_basis": "current"}

        def build(macro, factors=link.factors, **keys):
            register = loans(len(factors), bank=factors, factor=factors, count=np.inf)
            return study(register, model, [{"name": "s", "macro": macro, **keys}], HORIZON)

        return build

    return fit


def losses(the_study):
    table = dstress.expected_losses(the_study, quarter="2021Q4", cumulative=True)
    return table.set_index("bank")["el"]


@pytest.mark.slow
def test_an_annual_path_gives_the_losses_of_its_quarters(linked):
    build = linked()
    with pytest.warns(Notice, match="each quarter takes its year's value"):
        pd.testing.assert_series_equal(losses(build(YEARS)), losses(build(QUARTERS)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In the link")
def test_a_factor_without_a_driver_is_refused_where_it_is_used(linked):
    with pytest.warns(Notice):
        build = linked(settings=SLACK | {"factor": {"firms": {"terms": {"slack": "-"}}}})
    with pytest.raises(InputError, match=r"(?s)'firms'.* 50% of the exposure.*\"no-driver\""):
        resolve(build(QUARTERS))
    with pytest.warns(Notice) as told:
        resolve(build({"file": QUARTERS, "accept": ["no-driver"]}))
    assert "No macro path moves 'firms'" in str(told[0].message)
    with pytest.warns(Notice, match="does not come out with the sign -"):
        resolve(build(QUARTERS, factors=["homes"]))


@pytest.mark.slow
def test_a_factor_named_after_a_country_takes_that_countrys_history_and_path(linked):
    rates = pd.DataFrame({"DE_firms": RATES["firms"], "FR_firms": SECOND["firms"]})
    histories, calm = {"DE": MACRO, "FR": OTHER_MACRO}, QUARTERS.assign(slack=5.5)
    paths = {"DE": QUARTERS, "FR": calm}
    panel = pd.concat(histories, names=["country"]).reset_index()
    both = losses(linked(rates, panel)(pd.concat(t.assign(country=c) for c, t in paths.items())))
    for country, path in paths.items():
        factor = f"{country}_firms"
        alone = losses(linked(rates[[factor]], histories[country])(path))
        assert both[factor] == pytest.approx(alone[factor], rel=1e-3)


@pytest.mark.slow
def test_a_link_of_one_history_meets_a_path_by_country(linked):
    calm = QUARTERS.assign(slack=5.5)
    table = pd.concat([QUARTERS.assign(country="DE"), calm.assign(country="FR")])
    build = linked(RATES.set_axis(["DE", "FR"], axis=1))
    with pytest.warns(Notice, match="take their own countries' paths"):
        found = losses(build(table))
    assert found["DE"] == pytest.approx(losses(build(QUARTERS))["DE"], rel=1e-3)
    assert found["FR"] == pytest.approx(losses(build(calm))["FR"], rel=1e-3)
    with pytest.raises(InputError, match="nor the factor 'FR' is named after one"):
        resolve(build(QUARTERS.assign(country="DE")))
    build = linked()
    with pytest.raises(InputError, match="Add rows with a blank country"):
        resolve(build(table))
    common = pd.concat([table, calm.assign(country="")])
    pd.testing.assert_series_equal(losses(build(common)), losses(build(calm)))


def unlinked(macro=YEARS, banks=BANKS, **keys):
    scenario = [{"name": "s", "macro": macro, **keys}]
    portfolio = {"file": loans(), "banks": banks}
    return study(portfolio, GAUSSIAN, scenario, HORIZON | {"persistence": 0.9})


@pytest.mark.slow
def test_without_a_link_a_path_moves_no_loss_and_says_so():
    with pytest.raises(InputError, match="it moves no loss"):
        resolve(unlinked(banks=None))
    with pytest.raises(InputError, match="no values in '2021Q1'"):
        resolve(unlinked(YEARS[:1]))
    with pytest.warns(Notice, match="moves no loss. Scales"):
        resolve(unlinked(banks=None, pd_scale=2))
    with pytest.warns(Notice, match="Those of 's' are unstressed"):
        pd.testing.assert_series_equal(losses(unlinked()), losses(unlinked(None)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.Notice")
def test_a_cube_keeps_the_whole_table_outside_its_fingerprint(client, tmp_path):
    options = {"out": tmp_path / "cube", "client": client, "progress": False}
    first = dstress.run(unlinked(), **options)
    second = dstress.run(unlinked(YEARS.assign(oil=[50.0, 60.0])), resume=True, **options)
    assert second.attrs["fingerprint"] == first.attrs["fingerprint"]
    economy = stored_study(Location.of(tmp_path / "cube"), second.attrs).scenarios[0].economy
    assert economy.yearly().to_dict("list") == {"slack": [7.5, 6.5], "oil": [50, 60]}


def test_a_stored_scenario_without_its_table_has_the_links_drivers(linked):
    stored = resolve(linked()(QUARTERS.assign(oil=90.0))).scenarios[0].describe()
    restored = Scenario.restore(stored)
    assert restored.describe() == stored
    pd.testing.assert_frame_equal(restored.economy.quarterly(), QUARTERS.set_index("quarter"))
