"""The summary of a cube without a capital path."""

from dstress.cube.location import Location
from dstress.cube.reader import stored_outline
from dstress.portfolio import SYSTEM
from dstress.report.ranking import with_reference, worst_quarters
from dstress.report.results import Results
from dstress.report.summary.parts import Summary
from dstress.report.summary.scenarios import pictures
from dstress.report.text import counted, in_multiples, percent
from dstress.simulation.replay import is_replayable
from dstress.study.scenarios.series import scenario_series

_SCENARIOS = 4


def _series(results: Results) -> list[dict]:
    cube = results.cube
    if not is_replayable(cube):
        return []
    study = stored_outline(Location.of(cube.attrs["source"]), cube.attrs)
    return scenario_series(study.scenarios, study.model, cube["quarter"].values.tolist())


def summary(results: Results) -> Summary:
    """The scenarios beside the system's mean loss, and the error of its expected shortfall."""
    rows, blocks = worst_quarters(results.measures), []
    if results.cube.sizes["quarter"] > 1:
        title, mean = "Expected one-year loss", results.measures["el"]
        if results.fans is not None:
            title, mean = "Mean loss a quarter", results.fans["quarterly"].sel(statistic="mean")
        table = mean.sel(bank=SYSTEM).transpose("quarter", "scenario").to_pandas()
        unit, size = in_multiples(table.abs().max(axis=None), results.unit)
        outcomes = {", ".join(filter(None, [title, unit])): table / size}
        names = with_reference(rows["scenario"].tolist())[:_SCENARIOS]
        blocks.append(("The scenarios", pictures(_series(results), outcomes, names)))
    noise = f"Each scenario has {counted(results.cube.sizes['simulation'], 'draw')}."
    if len(known := rows[rows["es"] > 0]):
        share = percent((known["es_se"] / known["es"]).max())
        noise += f" The standard error of the system's expected shortfall is at most {share} of it."
    assumed = "Losses come before any income, and before contagion or any response of the banks."
    return Summary(blocks=blocks, trust=[("Monte Carlo error", noise), ("Assumed", assumed)])
