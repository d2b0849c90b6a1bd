"""What the results rest on, and what identifies the run."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from dstress.cube.reader import stored_parts
from dstress.report.parts import Column, Section, Table, table
from dstress.report.results import Results
from dstress.report.sections import settings
from dstress.report.text import counted, exact_percent
from dstress.study.scenarios.scenario import NEUTRAL

_SCENARIO_COLUMNS = [
    Column("scenario", "Scenario", "text"),
    Column("quarters", "Quarters", "text"),
    Column("conditions", "Conditions", "text"),
    Column("probability", "Probability", "plain"),
    Column("pd_scale", "PD ×", "plain"),
    Column("pd_add", "PD +", "plain"),
    Column("lgd_scale", "LGD ×", "plain"),
    Column("ead_scale", "EAD ×", "plain"),
    Column("correlation_scale", "Correlation ×", "plain"),
]
_LINK_COLUMNS = [
    Column("factor", "Factor", "text"),
    Column("scale", "Scale", "text"),
    Column("drivers", "Drivers and their coefficients", "text"),
    Column("loading", "Loading"),
    Column("persistence", "Persistence"),
]


def section(results: Results, others: Sequence[Section]) -> Section:
    """The portfolio, the model, the scenarios and the run's record."""
    projection = next((one.projection for one in others if one.projection is not None), None)
    model = results.cube.attrs.get("study", {}).get("model", {})
    facts = pd.DataFrame(_facts(results, projection), columns=["item", "value"])
    columns = [Column("item", "Item", "text"), Column("value", "Value", "text")]
    blocks: list[str | Table] = [
        f"{_scope(results, model)} {_beside(projection)} Standard errors measure simulation noise "
        "only, and not error in the data or the model.",
        table("Inputs and settings", facts, columns, fold=False),
    ]
    sheets = {"Assumptions": facts}
    if model:
        sheets["Scenario settings"] = scenarios = pd.DataFrame(settings.scenario_rows(results.cube))
        blocks += _scenario_blocks(scenarios)
    if "link" in model:
        sheets["Link"] = link = settings.link_table(model)
        caption = "The link, by which each default rate follows its own past and these drivers"
        blocks.append(table(caption, link, _LINK_COLUMNS))
    return Section("assumptions", "Assumptions", blocks, sheets=sheets)


def _beside(projection: xr.Dataset | None) -> str:
    """What the cube's losses leave out, and what a projection adds to them."""
    if projection is None:
        return "They come before earnings, other risks, contagion and the banks' responses."
    attrs = projection.attrs
    sheet = "a static balance sheet"
    if "balance_sheet" in attrs or attrs["rules"] == "source":
        sheet = "a dynamic balance sheet, where banks' losses follow their lending"
    text = f"The projection of capital adds earnings, on {sheet}."
    if "credit_losses" in attrs["given"]:
        text += " Where its table of lines gives credit losses, those replace the simulated ones."
    return text


def _scenario_blocks(scenarios: pd.DataFrame) -> Iterator[str | Table]:
    caption, unknown = "Scenarios", scenarios["probability"].isna()
    if not unknown.all():
        caption += ", and the probability of their conditions under the unstressed model"
    tabled = [name for name in NEUTRAL if name in scenarios and " by " in "".join(scenarios[name])]
    columns = [c._replace(kind="words") if c.name in tabled else c for c in _SCENARIO_COLUMNS]
    neutral = NEUTRAL | {"correlation_scale": 1.0}
    idle = [name for name in neutral if set(scenarios.get(name, ())) == {f"{neutral[name]:g}"}]
    yield table(caption, scenarios.drop(columns=idle), columns)
    if unknown.any():
        yield "A macro path or an exact percentile is taken as given, and has no probability."
    if tabled:
        yield "A table of scales is shown by its range. Rows that it does not match are unstressed."


def _scope(results: Results, model: dict[str, Any]) -> str:
    """What a loss is. Settings that this section does not know may widen that."""
    kind, lgd = "default", ", with fixed loss given default"
    if model and settings.other_keys(model):
        kind, lgd = "credit", ""
    elif model.get("frye_jacobs") or model.get("beta_lgd"):
        lgd = ", with random loss given default"
    migration = "migration" in results.cube.attrs.get("study", {})
    if "impairment" in results.cube.attrs:
        return (
            f"Losses are impairment charges under IFRS 9{lgd}: each quarter's default losses plus "
            "the change in allowances, which can be negative. Allowances follow the scenario's "
            "mean path in every history, and no new loans bring further losses."
        )
    if migration and not results.is_path:
        return (
            f"Losses are one-year falls in value from defaults and changes of rating{lgd}. A gain "
            "is a negative loss."
        )
    if results.is_path:
        return (
            f"Losses are {kind} losses, quarter by quarter{lgd}. A borrower defaults at most once "
            "in a history, at all its banks, and no new loans bring further losses."
        )
    return f"Losses are one-year {kind} losses on a static portfolio{lgd}."


def _facts(results: Results, projection: xr.Dataset | None) -> Iterator[tuple[str, str]]:
    cube = results.cube
    banks, study = cube["bank"].values.tolist(), cube.attrs.get("study")
    which = f"“{banks[0]}”" if len(banks) == 1 else f"{len(banks):,}"
    if study and len(banks) < len(study["banks"]):
        which += f", selected from {len(study['banks']):,}"
    yield "Banks", which
    ead, rows, own = 0.0, 0, False
    for part in stored_parts(cube):
        chosen = part[part["bank"].isin(banks)].reindex(columns=["ead", "loading"])
        ead, rows = ead + chosen["ead"].sum(), rows + len(chosen)
        own |= chosen["loading"].notna().any()
    if rows:
        yield "Exposure", f"{results.amount(ead)} in {counted(rows, 'row')}"
    if study:
        yield "Model", settings.model_text(study["model"], own_loadings=own)
        if "migration" in study:
            yield "Ratings", settings.migration_text(study["migration"])
        if "link" in study["model"]:
            yield "Link", settings.link_text(study["model"])
        if own_model := study.get("bank_model"):
            fit = own_model["model"]
            yield (
                "Banks' own model",
                (
                    f"Fitted on filings from {fit['first_quarter']} to {fit['last_quarter']}. Each "
                    "bank's losses take its own shock, which can bring net recoveries."
                ),
            )
        if results.is_path:
            yield "Horizon", settings.horizon_text(study, cube.sizes["quarter"])
        yield "Simulation", _simulation(study, cube.sizes["simulation"])
    yield "Level of VaR and ES", exact_percent(results.measures.attrs["level"])
    if results.is_path:
        if projection is None:
            yield "Left out", "No capital path was projected. It needs a banks table with income."
    elif (stack := results.stack) is None:
        yield "Left out", f"No capital stack was computed. {results.why_no_stack}"
    else:
        yield "Level of Pillar 1", exact_percent(stack.attrs["var_level"])
        yield "O-SII rates", ", ".join(map(exact_percent, stack.attrs["osii_rates"])) + " of RWA"
        yield "Stress scenarios", ", ".join(f"“{s}”" for s in stack["scenario"].values) or "None"
    if results.capital.notna().any(axis=None):
        yield "Banks' capital", f"From {results.capital_source}"
    if digests := cube.attrs.get("fingerprint"):
        parts = [part for part in ("portfolio", "parts", "model", "scenarios") if part in digests]
        yield "Fingerprints", ", ".join(f"{part} {digests[part][:12]}" for part in parts)
    if versions := cube.attrs.get("versions"):
        yield "Simulated with", ", ".join(f"{name} {number}" for name, number in versions.items())


def _simulation(study: dict[str, Any], used: int) -> str:
    text = (
        f"{counted(study['factor_draws'], 'factor draw')} with "
        f"{counted(study['default_draws'], 'default draw')} each, seed {study['seed']}"
    )
    if study.get("sobol"):
        text += ", on scrambled Sobol points"
    if study.get("tail_sampling"):
        text += ", with tail sampling"
        if study["tail_sampling"] == "banks":
            text += " for every bank"
    if used != study["factor_draws"] * study["default_draws"]:
        text += f"; a selection of {used:,} is used"
    return text
