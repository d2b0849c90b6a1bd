"""The kinds of result and their tables. A new kind is one entry of `KINDS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from dstress.frames import plain

Table: TypeAlias = Callable[[Any], pd.DataFrame]
Views: TypeAlias = Mapping[str | None, Table]


@dataclass(frozen=True)
class Kind:
    """A kind of result.

    Attributes
    ----------
    name
        For messages.
    matches
        Whether a result is of this kind.
    parts
        The table for each `part` and `by`. The first is the default, and None has no name.
    dims
        For `with_dimensions`, where the variables differ in their dimensions.
    """

    name: str
    matches: Callable[[Any], bool]
    parts: Mapping[str | None, Views]
    dims: Mapping[str, str] = field(default_factory=dict)


def _holds(*names: str) -> Callable[[Any], bool]:
    """Variables tell a Dataset's kind, since they outlast its attributes."""
    return lambda result: isinstance(result, xr.Dataset) and all(n in result for n in names)


def _has_keys(*keys: str) -> Callable[[Any], bool]:
    return lambda result: isinstance(result, Mapping) and all(key in result for key in keys)


def _is(*names: str) -> Callable[[Any], bool]:
    return lambda result: type(result).__name__ in names


def _late(function: str, **options: str) -> Table:
    """A function that is imported on use, so that a command loads only its own package."""
    return lambda result: resolve_name(f"dstress.{function}")(result, **options)


def _one(table: Table) -> Views:
    return {None: table}


def _by(function: str, *choices: str) -> Views:
    return {by: _late(function, by=by) for by in choices}


def _fields(*names: str) -> dict[str | None, Views]:
    """A part for each of a fit's tables."""

    def table(name: str) -> Table:
        return lambda fit: plain.with_labels(getattr(fit, name))

    return {name.replace("_", "-"): _one(table(name)) for name in names}


_GROUPS_FIRST, _BANKS_FIRST = ("group", "bank", "system"), ("bank", "group", "system")
_HAIRCUTS: dict[str | None, Views] = {
    "haircuts": _one(_late("haircuts.frames:haircut_frame")),
    "fits": _one(_late("haircuts.frames:fit_frame")),
}
_HAIRCUT_DIMS = {
    "spot_bp": "country",
    "percentile": "scenario",
    "forward_bp|location_bp|scale_bp|shape": "year country",
    ".*": "scenario year country",
}
_BY_YEAR: dict[str | None, Views] = {
    "ratios": _by("solvency.summary:ratio_table", *_GROUPS_FIRST),
    "bridge": _by("solvency.summary:bridge_table", *_GROUPS_FIRST),
}
_BY_BANK: dict[str | None, Views] = {
    part: {"bank": _late(f"projection.tables:{name}_table")}
    for part, name in {
        "path": "capital",
        **{name: name for name in ("waterfall", "lines", "fan", "low", "shortfall")},
        "hurdles": "hurdle",
    }.items()
}
_PROJECTION_DIMS = {
    "system_(path_.*|fan)": "scenario quarter",
    "system_.*": "scenario",
    "path_.*|fan": "scenario quarter bank",
    "opening_.*|.*_hurdle|required_ratio": "bank",
    "hurdle|year_share": "year",
    "(any|hurdle)_breach_.*|expected_low.*|low_fan|mean_shortfall.*|shortfall_.*": "scenario bank",
    "bridge": "scenario year bank line",
    ".*": "scenario year bank",
}


def _declared(kind: str) -> Callable[[Any], bool]:
    return lambda result: _holds("bridge")(result) and result.attrs.get("kind") == kind


# The first that matches counts.
KINDS = (
    Kind("contagion measures", _holds("caused_loss", "el"), {None: _one(plain.risk_frame)}),
    Kind("risk measures", _holds("el", "es_contribution"), {None: _one(plain.risk_frame)}),
    Kind(
        "bank failures",
        _holds("probability", "at_least"),
        {"banks": _one(plain.failing_alone), "together": _one(plain.failing_together)},
    ),
    Kind("distress measures", _holds("distress_loss"), {None: _one(plain.flat)}),
    Kind(
        "a capital stack",
        _holds("pillar2_path", "excess_es"),
        {
            part: _one(_late(f"capital.stack.tables:{name}_frame"))
            for part, name in {"banks": "bank", "pillar2": "pillar2", "srb": "srb"}.items()
        },
        {"pillar2_path.*": "quarter bank", "excess_es.*": "scenario quarter", ".*": "bank"},
    ),
    Kind("a capital projection", _declared("capital"), _BY_BANK | _BY_YEAR, _PROJECTION_DIMS),
    Kind("a solvency projection", _declared("solvency"), _BY_YEAR | _BY_BANK, _PROJECTION_DIMS),
    Kind(
        "single-factor tests",
        _holds("loss", "failed", "return_on_capital"),
        {None: _by("solvency.single_factor:shock_table", *_GROUPS_FIRST)},
        {".*": "test bank"},
    ),
    Kind(
        "losses on sovereign bonds",
        _holds("booked_haircut", "cumulative_loss"),
        {"losses": _by("haircuts.frames:loss_table", *_BANKS_FIRST), **_HAIRCUTS},
        {"exposure": "bank country", ".*loss": "scenario year bank", **_HAIRCUT_DIMS},
    ),
    Kind("sovereign haircuts", _holds("haircut"), _HAIRCUTS, _HAIRCUT_DIMS),
    Kind(
        "a liquidity test",
        _holds("cumulative_outflow", "share_liquid"),
        {
            "cash-flow": {
                None: _late("liquidity.frames:cash_flow_table"),
                **_by("liquidity.frames:cash_flow_table", *_BANKS_FIRST),
            },
            "ratios": _by("liquidity.frames:ratio_table", *_BANKS_FIRST),
        },
        {
            "(cumulative_)?outflow|shortfall": "test period bank",
            "share_liquid": "test period group",
            "first_illiquid_period": "test bank",
            ".*": "bank",
        },
    ),
    Kind(
        "market-implied losses",
        _holds("put", "equity_volatility"),
        {None: _one(_late("cca.market.losses:market_frame"))},
        {"rate": "date", "horizon": "", ".*": "date bank"},
    ),
    Kind(
        "projected market-implied losses",
        _holds("put", "retained_earnings"),
        {None: _one(_late("cca.projection.losses:projection_frame"))},
        {".*": "scenario year bank"},
    ),
    Kind(
        "joint tail risk",
        lambda result: any(_holds(f"{m}_es", f"{m}_share")(result) for m in ("capped", "merton")),
        {
            None: {
                "system": _late("cca.systemic.tables:whole_system_frame"),
                "bank": _late("cca.systemic.tables:joint_bank_frame"),
            }
        },
        {
            "(capped_|historical_)?(var|es)|surcharge_bp|dependence|misfit": "date",
            "merton_(var|es|surcharge_bp|correlation)|horizon": "date",
            ".*": "date bank",
        },
    ),
    Kind("a GMM fit", _is("GmmFit"), _fields("coefficients", "long_run", "tests", "residuals")),
    Kind("a logit fit", _is("LogitFit"), _fields("coefficients", "summary")),
    Kind("a VARX fit", _is("VarxFit"), _fields("coefficients")),
    Kind("a link", _is("Link"), _fields("coefficients")),
    Kind(
        "a backtest",
        lambda result: isinstance(result, pd.DataFrame) and {"origin", "benchmark"} <= {*result},
        {"forecasts": _one(plain.with_labels), "scores": _one(_late("macro.link.scores:scores"))},
    ),
    Kind("a prepared register", _is("Preparation"), _fields("rules", "register")),
    Kind("a repaired matrix", _is("Repair"), {None: _fields("matrix")["matrix"]}),
    Kind(
        "rating transitions",
        _is("Transitions"),
        _fields("matrix", "intervals", "quarterly", "generator", "repair"),
    ),
    Kind("a fitted distribution", _is("GammaFit", "Gev"), {None: _one(plain.parameters)}),
    Kind(
        "a copula",
        _has_keys("theta", "children"),
        {None: _one(_late("calibration.copula:copula_table"))},
    ),
    Kind("a cube's facts", _has_keys("location", "state"), {None: _one(plain.items)}),
    Kind(
        "a result that is a table already",
        lambda result: isinstance(result, pd.DataFrame),
        {None: _one(plain.with_labels)},
    ),
    Kind(
        "some of a result's variables",
        lambda result: isinstance(result, xr.Dataset | xr.DataArray),
        {None: _one(plain.flat)},
    ),
)
