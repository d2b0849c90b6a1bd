"""The projection of each scenario at its mean losses, as a labelled result."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from dstress._types import Floats
from dstress.projection import checks
from dstress.projection.engine import Credit, Figures, project
from dstress.projection.inputs import Inputs
from dstress.projection.lines import LINES, RWA_LINES
from dstress.projection.model import Model
from dstress.projection.rates.irrbb import with_shocks
from dstress.projection.rates.results import with_marks
from dstress.projection.requirements import EXPOSURE, LEVERAGE, MINIMUM, common_hurdle
from dstress.projection.runs.results import with_runs
from dstress.projection.rwa import RatedBook, risk_weights

_DIMS = ("year", "bank", "scenario")
_KEPT = (
    *("rwa", "credit_rwa", "total_assets", "loans", "credit_growth"),
    *(line.name for line in LINES),
    *("profit", "failed", "shortfall"),
)
_WORST = ("failed", "shortfall", "below_minimum")
_SHARED: dict[str, Any] = {"rules": True, "tax": {"rate"}, "funding": True}
_SETTINGS: dict[str, Any] = {
    "source": dict.fromkeys(
        ["groups", "dividends", "growth", "rwa", "basel3", "hurdles", "profiles"], True
    ),
    "current": {"current": True, "hurdles": {"extra_buffer"}},
}


def by_period(model: Model, credit: Credit | None, paths: int) -> Figures:
    """The engine's figures and their verdicts, over (period, bank, path)."""
    periods = []
    with np.errstate(all="ignore"):  # what is not finite is reported by name later
        for period, now in enumerate(project(model, credit)):
            verdict = model.requirements.judge(period, now)
            periods.append(now | {name: getattr(verdict, name) for name in _WORST})
    shape = len(model.irb), paths
    names = [name for name in periods[0] if all(name in one for one in periods)]
    return {name: np.stack([np.broadcast_to(x[name], shape) for x in periods]) for name in names}


def with_risk_weights(inputs: Inputs, credit: Credit | None, book: RatedBook | None) -> Inputs:
    """The inputs with the path of IRB banks' weights, which follow each scenario's mean losses."""
    model, periods = inputs.model, inputs.model.periods
    if not (model.plan.rules == "current" and model.irb.any()):
        return inputs
    given, pooled = model.given.get("credit_losses"), np.zeros(len(inputs.banks), bool)
    losses: Floats
    if credit is None:
        figures = by_period(model, None, len(inputs.scenarios.names))
        losses = periods.apart(figures["credit_losses"]) * (
            model.opening["loans"] / figures["loans"]
        )
    else:
        losses = periods.apart(credit.mean)
        losses = (1 - given.share) * losses + given.amount if given else losses
    if given:
        pooled = np.asarray(given.share.any(axis=(0, 2)))
    book, rwa = (
        book or RatedBook.stylised(model.plan.rwa, model.opening),
        model.opening["credit_rwa"],
    )
    index = risk_weights(model.plan, book, rwa, np.nan_to_num(losses), periods.per_year, pooled)
    return replace(inputs, model=replace(model, risk_weights=np.where(model.irb, index, 1.0)))


def mean_projection(inputs: Inputs, credit: Credit | None = None) -> xr.Dataset:
    """Check and label each year's last period, with the verdict of its worst one."""
    periods = inputs.model.periods
    figures = by_period(inputs.model, credit, len(inputs.scenarios.names))
    yearly = {
        name: np.maximum.reduceat(x, periods.starts) if name in _WORST else x[periods.closes]
        for name, x in figures.items()
    }
    checks.check_lines(inputs, yearly, credit)
    result = _by_year(inputs, yearly)
    if periods.quarters:
        result = _with_quarters(result, inputs, figures)
        result = with_marks(result, inputs.positions) if inputs.positions else result
    if liquidity := inputs.model.liquidity:
        calm = by_period(replace(inputs.model, liquidity=None), credit, len(inputs.scenarios.names))
        result = with_runs(result, inputs.model, liquidity, figures, calm)
    if inputs.positions:
        result = with_shocks(result, inputs.positions, inputs.plan.irrbb)
    result = result.transpose("scenario", "year", "quarter", "bank", ..., missing_dims="ignore")
    checks.notify_thin_cet1(inputs.plan, result, periods.years)
    return result


def _economic(figures: Figures) -> Figures:
    return {name: x for name, x in figures.items() if name == "economic_cet1"}


def _opening(inputs: Inputs) -> dict[str, np.ndarray]:
    model = inputs.model
    stocks = {name: model.opening[name] for name in (*model.capitals, "rwa", "total_assets")}
    verdict = inputs.opening_requirements.judge(0, stocks)
    opening = stocks | {"failed": verdict.failed, "shortfall": verdict.shortfall}
    opening |= {line.name: model.opening[line.name] for line in LINES if line.base}
    if inputs.plan.rules == "current":
        opening["below_minimum"] = verdict.below_minimum
        opening["leverage_exposure"] = model.requirements.exposure
    if model.marks and "cet1" in stocks:
        opening["economic_cet1"] = stocks["cet1"] + model.marks.hidden(0)[:, :1]
    return {f"opening_{name}": values.ravel() for name, values in opening.items()}


def _settings(inputs: Inputs) -> str:
    plan, shown = inputs.plan, _SHARED | _SETTINGS[inputs.plan.rules]
    if inputs.model.irb.any():
        shown = {"rwa": {"maturity", "pd_floor", "pd_cap", "blend"}} | shown
    if plan.dynamic:
        shown = shown | {"balance_sheet": True, "growth": True}
    if inputs.model.marks:
        shown = shown | {"rates": True, "tax": True}
    if inputs.model.liquidity:
        shown = shown | {"runs": True, "tax": True}
    rwa = plan.rwa.model_copy(update={"blend": plan.blend})
    return plan.model_copy(update={"rwa": rwa}).model_dump_json(include=shown, exclude_none=True)


def _by_year(inputs: Inputs, figures: Figures) -> xr.Dataset:
    plan, model, years = inputs.plan, inputs.model, inputs.model.periods.years
    yardstick, opening_year, own = plan.yardstick, years[0] - 1, {}
    kept = {name: figures[name] for name in (*model.capitals, *_KEPT)}
    kept |= {f"{name}_ratio": figures[name] / figures["rwa"] for name in model.capitals}
    kept |= _economic(figures)
    kept["cumulative_floor"] = figures["floor"].cumsum(axis=0)
    for name in model.capitals:  # so that a selection of years keeps its starting points
        kept[f"previous_{name}"] = np.insert(figures[name][:-1], 0, model.opening[name], axis=0)
    base = kept[f"previous_{model.capitals[-1]}"]
    share = model.periods.share[model.periods.closes][:, None, None]
    kept["return_on_capital"] = figures["profit"] / share / np.where(base > 0, base, np.nan)
    if plan.rules == "current":
        kept["cumulative_floor"] = np.maximum(-figures[yardstick], 0.0)
        kept["below_minimum"] = figures["below_minimum"]
        own = {n: x for n, x in model.requirements.ratios.items() if not n.endswith(MINIMUM)}
        if LEVERAGE in own:
            kept["leverage_ratio"] = figures["tier1"] / figures[EXPOSURE]
    if plan.dynamic:
        kept[EXPOSURE] = figures[EXPOSURE]
    lines = {line.name: line.sign * figures[line.name] for line in LINES}
    lines |= {"phase_out": -figures["phase_out"], "floor": figures["floor"]}
    return xr.Dataset(
        {
            **{name: (_DIMS, values) for name, values in kept.items()},
            **{name: ("bank", values) for name, values in _opening(inputs).items()},
            "hurdle": ("year", [common_hurdle(plan, year) for year in years]),
            "bridge": ((*_DIMS, "line"), np.stack(list(lines.values()), axis=-1) + 0.0),  # no −0
            **{f"{name}_hurdle": ("bank", ratios[0].ravel()) for name, ratios in own.items()},
        },
        {
            "scenario": inputs.scenarios.names,
            "year": years,
            "bank": inputs.banks,
            "bank_group": ("bank", inputs.groups),
            "line": list(lines),
        },
        {
            "yardstick": yardstick,
            "opening_year": opening_year,
            "opening_hurdle": common_hurdle(plan, opening_year),
            "settings": _settings(inputs),
            "rules": plan.rules,
            "assumed": "; ".join(inputs.assumed),
            "given": ", ".join(model.given),
            "banks": len(inputs.banks),
            **({"balance_sheet": "dynamic"} if plan.dynamic else {}),
        },
    )


def _with_quarters(result: xr.Dataset, inputs: Inputs, figures: Figures) -> xr.Dataset:
    model, periods, dims = inputs.model, inputs.model.periods, ("quarter", "bank", "scenario")
    narrowest, *wider = model.capitals
    stocks = {"capital": figures[narrowest]} | {n: figures[n] for n in (*wider, "rwa", "shortfall")}
    if model.plan.dynamic:
        stocks |= {name: figures[name] for name in ("loans", EXPOSURE)}
    stocks |= _economic(figures)
    items = {line.name: periods.apart(figures[line.name]) for line in LINES}
    items |= {name: figures[name] for name in RWA_LINES}
    required = model.requirements.ratios.get(narrowest, np.full((1, 1, 1), np.nan))
    stocks["hurdle"] = np.broadcast_to(required, figures["rwa"].shape)
    return (
        result.assign(
            {f"path_{name}": (dims, values) for name, values in stocks.items()},
        )
        .assign(
            path_lines=((*dims, "item"), np.stack(list(items.values()), axis=-1) + 0.0),
            year_share=("year", periods.share[periods.closes]),
            quarter=periods.quarters,
            item=list(items),
        )
        .assign_attrs(fan_capital=narrowest)
    )
