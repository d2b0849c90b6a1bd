"""The gamma model's keys in a study."""

import json
from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import Any, Literal

from dstress.errors import InputError, listing, notify
from dstress.factors import FactorModel, GammaModel, GumbelTree
from dstress.factors.composite import Layers, compose
from dstress.factors.gamma import MAX_VARIANCE
from dstress.study.keys import Located, is_table, locate, number, refusal
from dstress.study.models.kind import Kind, require_few
from dstress.study.models.layers import MixTable, has_beta_lgd
from dstress.tables import Column, Label, Number, Table, read_table, read_text
from dstress.tables.columns import plain_label
from dstress.tables.settings import Settings, TableSource
from dstress.tables.settling import disclose

_INDEPENDENT = "independent"
_LIKELY_PERCENT = 5  # as the variance of a factor with mean 1


class GammaSection(Settings):
    """The gamma model.

    Attributes
    ----------
    kind
        "gamma".
    variance
        From 0 to 100: one number, a mapping by factor, or a table with `factor` and `variance`.
    copula
        A tree such as `{ theta = 1.5, children = ["DE", { theta = 4.0, children = ["IT", "ES"] }]
        }`, or a JSON file of that shape, with every factor. Or "independent".
        One factor needs none.
    mixes
        A table with `mix`, `factor` and `weight`.
    defaults
        "bernoulli", or "poisson" as in CreditRisk+.
    accept
        ["units"] lets variances above 5 pass, which otherwise seem to be in percent.
    """

    kind: Literal["gamma"]
    variance: Any
    copula: Any = None
    mixes: TableSource | None = None
    defaults: Literal["bernoulli", "poisson"] = "bernoulli"
    accept: list[Literal["units"]] = []


def _build(study: Located, section: GammaSection, register: Table) -> FactorModel:
    if "loading" in register.frame and register.frame["loading"].notna().any():
        notify(f"{register.source}: the gamma model does not use the column loading.")
    stated = section.copula not in (None, _INDEPENDENT)
    tree = _read_copula(study, section.copula) if stated else None
    mixes = MixTable(study, section.mixes, register, shares=True)
    if tree:
        mixes.require(tree.leaves, "model.copula")
    if isinstance(section.variance, Mapping) or is_table(section.variance):
        variance = _read_variances(study, section)
        mixes.require(variance, "model.variance")
    else:
        factors = tree.leaves if tree else mixes.factors_without_list()
        variance = dict.fromkeys(
            factors, number(study, "model.variance", section.variance, 0, MAX_VARIANCE)
        )
    disclose("The model", section.accept)
    typical = median(variance.values())
    if typical > _LIKELY_PERCENT and not is_table(section.variance) and not section.accept:
        raise refusal(
            study,
            "model.variance",
            f"{typical:g} seems to be in percent, for a factor whose mean is 1. Write "
            f'{typical / 100:g} for {typical:g}%. If it is meant, declare accept = ["units"] in '
            "[model].",
        )
    if section.copula is None and len(mixes.factors) > 1:
        raise refusal(
            study,
            "model.copula",
            f"missing, but the portfolio has {len(mixes.factors)} factors, and their dependence "
            'decides the tail. Give a tree such as { theta = 2.0, children = ["DE", "FR"] }, which '
            '`dstress calibrate copula` fits, or copula = "independent".',
        )
    tree = tree or GumbelTree.independent(variance)
    require_few(study, "model", len(tree.leaves))
    if missing := [name for name in tree.leaves if name not in variance]:
        raise refusal(
            study,
            "model.variance",
            f"no value for the copula's factor(s) {listing(missing)}. Add them, or take them out "
            "of the copula.",
        )
    poisson = section.defaults == "poisson"
    layers = Layers(mixes.weights, poisson=poisson, beta_lgd=has_beta_lgd(register))
    return compose(GammaModel(variance, tree), layers)


def _read_variances(study: Located, section: GammaSection) -> dict[str, float]:
    given = section.variance
    if isinstance(given, Mapping) and not is_table(given):
        return {
            plain_label(name): number(study, f"model.variance.{name}", value, 0, MAX_VARIANCE)
            for name, value in given.items()
        }

    def check(table: Table) -> None:
        typical = table.frame["variance"].median()
        if typical > _LIKELY_PERCENT and not table.unit("variance") and not section.accept:
            table.doubt(
                "units",
                f"the median variance is {typical:g}, as if it were in percent",
                rows=table.frame["variance"] > _LIKELY_PERCENT,
                settle={"If 30 there means 0.3": 'percent = ["variance"]'},
            )

    values = Number("variance", low=0, high=MAX_VARIANCE, least=0.02)
    columns: list[Column] = [Label("factor"), values]
    source = locate(study, given)
    table = read_table(source, columns, what="variance table", key=["factor"], check=check)
    return dict(zip(table.frame["factor"], table.frame["variance"], strict=True))


def _read_copula(study: Located, given: object) -> GumbelTree:
    path = Path(str(locate(study, given))) if isinstance(given, str | Path) else None
    if path:
        try:
            given = json.loads(read_text(path))
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, row {error.lineno}: not valid JSON ({error.msg}). "
                'Write {"theta": 2.0, "children": ["DE", "FR"]}.'
            ) from None
        except (RecursionError, ValueError):
            raise InputError(
                f"{path}: nested too deeply, or a number is too long. "
                "Merge nodes of like theta, down to 400 levels."
            ) from None
    try:
        return GumbelTree.from_nested(given, spell=plain_label)
    except InputError as error:
        raise (
            InputError(f"{path}: {error}") if path else refusal(study, "model", str(error))
        ) from None


def _restore(description: Mapping[str, Any]) -> FactorModel:
    factors, copula = description["factors"], description["copula"]
    leaves = {name: copula["leaves"][name] for name in factors}
    tree = GumbelTree(tuple(copula["theta"]), tuple(copula["parent"]), leaves)
    core = GammaModel(dict(zip(factors, description["variance"], strict=True)), tree)
    return compose(core, Layers.restore(description))


KIND = Kind(GammaSection, _build, _restore)
