"""How a cube's scenarios, quarters and banks become a plan's, in cases worked by hand."""

import numpy as np
import pytest
import xarray as xr

from dstress.cube.layout import DIMENSIONS
from dstress.errors import CubeError, InputError, Notice
from dstress.projection.settings import read_plan
from dstress.solvency import project_solvency
from tests.solvency.cases import plan, scenario

pytestmark = pytest.mark.filterwarnings("ignore::dstress.errors.Notice")

CALENDAR = [f"{year}Q{quarter}" for year in (2015, 2016) for quarter in (1, 2, 3, 4)]
NUMBERED = list("12345678")


def in_memory(losses, quarters=("1",), names=("s",), weights=None, default_draws=1):
    """A cube of banks A, B and so on. A cell that is all NaN was not simulated."""
    losses = np.asarray(losses, np.float32)
    weights = np.ones(losses[:, :, 0].shape) if weights is None else weights
    labels = [list(names), list(quarters), [chr(65 + i) for i in range(losses.shape[2])]]
    return xr.Dataset(
        {
            "loss": (DIMENSIONS, losses),
            "weight": (("scenario", "quarter", "simulation"), weights),
            "simulated": (DIMENSIONS[:2], ~np.isnan(losses).all(axis=(2, 3))),
        },
        dict(zip(DIMENSIONS, [*labels, range(losses.shape[3])], strict=True)),
        {"default_draws": default_draws},
    )


def rising(quarters):
    """Scenario s loses 1, 2, 3, … on average by quarter. `calm` has no path, and loses 0.5."""
    means = np.full((2, len(quarters)), np.nan)
    means[0], means[1, 0] = np.arange(1, len(quarters) + 1), 0.5
    return in_memory(means[..., None, None] * [0, 2], quarters, ["s", "calm"])


def losses(cube, years=(2015, 2016), banks=({},), **rules):
    given = plan(*banks, macro=scenario(years), cube={"follow_loans": False} | rules)
    return project_solvency(given, cube=cube)["credit_losses"].values.ravel().tolist()


@pytest.mark.slow
@pytest.mark.parametrize("quarters", [CALENDAR, NUMBERED])
def test_a_year_takes_the_mean_of_its_quarters_or_a_named_one(quarters):
    assert losses(rising(quarters)) == pytest.approx([2.5, 6.5])
    assert losses(rising(quarters), quarter=4, unit=10.0) == pytest.approx([40, 80])


def test_numbers_that_are_years_name_those_years():
    with pytest.warns(Notice, match="'2014' lie.s. before the projection"):
        assert losses(rising(["2014", "2015", "2016"])) == pytest.approx([2, 3])


@pytest.mark.slow
def test_some_quarters_stand_for_their_year():
    with pytest.warns(Notice, match="only some quarters of '2016'"):
        assert losses(rising(CALENDAR[:6])) == pytest.approx([2.5, 5.5])
    for beyond in ("refuse", "repeat"):
        with pytest.raises(InputError, match="no quarter 4 in '2016'"):
            losses(rising(CALENDAR[:6]), quarter=4, beyond=beyond)


@pytest.mark.slow
def test_years_outside_the_path_are_never_zero():
    cube, years = rising(CALENDAR), (2015, 2016, 2017)
    with pytest.raises(InputError, match=r"no quarter in '2017'.*cube.beyond"):
        losses(cube, years)
    with pytest.warns(Notice, match="'2017' repeat.s. 2016"):
        assert losses(cube, years, beyond="repeat") == pytest.approx([2.5, 6.5, 6.5])
    assert losses(cube, years, scenarios={"s": ["s", "s", "calm"]}) == pytest.approx(
        [2.5, 6.5, 0.5]
    )
    gap = rising(["2015Q1", "2017Q1"])
    for path, span, year in [(cube, (2014, 2015), 2014), (gap, years, 2016), (cube, [2020], 2020)]:
        with pytest.raises(InputError, match=f"no quarter in '{year}'"):
            losses(path, span, beyond="repeat")


def test_a_scenario_without_a_path_holds_in_every_year():
    with pytest.warns(Notice, match="'calm' has no path.*all 2 years"):
        found = losses(rising(CALENDAR), (2020, 2021), scenarios={"s": "calm"})
    assert found == pytest.approx([0.5, 0.5])


def test_follow_loans_by_default():
    given = plan(macro=scenario((2015, 2016), nominal_growth_pct=10.0))
    result = project_solvency(given, cube=in_memory([[[[10.0]]]]))
    assert result["credit_losses"].values.ravel() == pytest.approx([11, 0.01 * 1089 * 1.1])


@pytest.mark.slow
def test_scenarios_must_match():
    cube = rising(CALENDAR)
    with pytest.warns(Notice, match="No scenario of the plan takes its losses from .* 'calm'"):
        losses(cube)
    for mapping, message in [
        ({"s": "storm"}, "The cube has no scenario 'storm'"),
        ({"t": "calm"}, "the scenarios table has no 't'"),
        ({"s": ["calm"]}, r"lists 1 scenario\(s\) for 2"),
        ({"s": 1}, "Set 's' to a name in quotes"),
    ]:
        with pytest.raises(InputError, match=message):
            losses(cube, scenarios=mapping)
    with pytest.raises(InputError, match="Select from it with lists"):
        losses(cube.sel(scenario="s"))


def test_banks_are_matched_by_name():
    cube = in_memory(np.array([1.0, 2, 3]).reshape(1, 1, 3, 1))
    with pytest.warns(Notice, match="The banks table has no 'B'"):
        assert losses(cube, [2015], [{"bank": "C"}, {"bank": "A"}]) == pytest.approx([3, 1])
    with pytest.raises(InputError, match=r"no losses for 'c'.*Did you mean 'C'"):
        losses(cube, [2015], [{"bank": "c"}])


def test_losses_that_cannot_be_right_are_refused():
    with pytest.raises(InputError, match=r"mean loss .* above 1 for 'A' \(2\)"):
        losses(in_memory([[[[2000.0]]]]))
    with pytest.raises(CubeError, match="missing losses"):
        losses(in_memory([[[[1.0, np.nan]]]]))


def test_a_cube_replaces_the_equations_for_credit_losses():
    rules = {"equations": {"own": {"log.credit_losses_pct": {"absent": 1.0}}}}
    given = plan({"write_ups": 3.0}, profile={"equations": "own"}, **rules)
    result = project_solvency(given, cube=in_memory([[[[4.0]]]]))
    assert (result["credit_losses"].item(), result["write_ups"].item()) == (4, 0)


def test_the_plan_locates_its_cube_and_needs_one(tmp_path):
    path = tmp_path / "plan.toml"
    for given, found in [("run.zarr", tmp_path / "run.zarr"), ("s3://b/c", "s3://b/c")]:
        path.write_text(f'cube.file = "{given}"')
        assert read_plan(path).cube.file == found
    with pytest.raises(InputError, match="names no cube"):
        project_solvency(plan(cube={"losses": "draws"}))
