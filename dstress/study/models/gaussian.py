"""The Gaussian model's keys in a study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pandas import DataFrame, Series
from pydantic import BeforeValidator, model_validator

from dstress._types import Floats
from dstress.errors import InputError, listing, suggest
from dstress.factors import FactorModel, GaussianModel
from dstress.factors.composite import Layers, compose
from dstress.macro.link.model import Link, read_link
from dstress.study.keys import (
    Located,
    is_file_or_frame,
    is_number,
    is_table,
    locate,
    number,
    refusal,
    require_factors,
)
from dstress.study.models.kind import Kind, require_few
from dstress.study.models.layers import MixTable, has_beta_lgd
from dstress.study.models.linked import LinkedModel
from dstress.tables import Column, Label, Number, Table, read_correlations, read_table
from dstress.tables.columns import plain_label
from dstress.tables.settings import Settings, TableSource

_HIGHEST = 0.9999
_ROOT = "Give √(asset correlation), below 1."


def _number_or_more(value: Any) -> Any:
    if is_number(value) and 0 <= value < 1:
        return float(value)
    if value is None or isinstance(value, Mapping) or is_file_or_frame(value):
        return value
    raise ValueError("Input should be 0 or more and less than 1, or such a number for each factor")


class NormalSection(Settings):
    """The keys of the Gaussian and the Student-t model.

    Attributes
    ----------
    loading
        For rows without their own: one number, a mapping by factor, or a table with `factor` and
        `loading`.
    correlation
        Of the factors: one number for all pairs, or a labelled matrix. One factor needs none.
    mixes
        A table with `mix`, `factor` and `weight`.
    lgd
        "fixed", or "frye_jacobs" for LGDs that rise with defaults.
    transitions
        A one-year matrix, by which the portfolio's `rating` migrates.
    """

    loading: Annotated[Any, BeforeValidator(_number_or_more)] = None
    correlation: Any = None
    mixes: TableSource | None = None
    lgd: Literal["fixed", "frye_jacobs"] = "fixed"
    transitions: TableSource | None = None


class GaussianSection(NormalSection):
    """The Gaussian model.

    Attributes
    ----------
    kind
        "gaussian".
    link
        The file of `dstress calibrate link`, in place of the loading and the correlation.
    pd_basis
        With a link, whether the register's PDs are "long_run" means or "current" ones. It has
        no default, since the two give very different losses.
    banks
        In a path with a link, the file of `dstress calibrate banks`: each bank's own losses, income
        and provisions. Without a register, the last filings' loans are pools, and without a banks
        table the last filings are that.
    loss_level
        With `banks` and a register, what sets each bank's mean losses: its "filings", which is
        the default, or the PDs and LGDs of its "register".
    """

    kind: Literal["gaussian"]
    link: str | Path | None = None
    pd_basis: Literal["long_run", "current"] | None = None
    banks: str | Path | None = None
    loss_level: Literal["filings", "register"] | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.link is not None and self.mixes is not None:
            raise ValueError("a link gives no loading for a mix. Remove mixes, or fit each mix")
        if self.link is not None and (self.loading is not None or self.correlation is not None):
            raise ValueError("the link gives the loadings and correlations. Remove those keys")
        if self.link is None and self.pd_basis == "current":
            raise ValueError('pd_basis = "current" needs a link, which knows the last quarter')
        if self.banks is not None and (self.link is None or self.transitions is not None):
            raise ValueError("banks needs a link, and takes no transitions")
        if self.banks is None and self.loss_level is not None:
            raise ValueError("loss_level has no effect without banks. Remove it")
        if self.link is not None and self.pd_basis is None and self.banks is None:
            raise ValueError(
                'a link needs pd_basis. Add pd_basis = "current" if the register has today\'s PDs, '
                'or "long_run" if it has their means over the cycle'
            )
        return self


def _read_loadings(study: Located, given: Any, labels: list[str]) -> float | dict[str, float]:
    if given is None or is_number(given):
        return {} if given is None else given
    if is_table(given):
        columns: list[Column] = [
            Label("factor"),
            Number("loading", low=0, high=_HIGHEST, remedy=_ROOT),
        ]
        table = read_table(locate(study, given), columns, what="table of loadings", key=["factor"])
        loadings = dict(zip(table.frame["factor"], table.frame["loading"].tolist(), strict=True))
    else:
        loadings = {
            plain_label(name): number(study, f"model.loading.{name}", value, 0, _HIGHEST)
            for name, value in given.items()
        }
    # A table may well list more.
    if not is_table(given) and (unused := [name for name in loadings if name not in labels]):
        message = f"the model has no factor or mix {listing(unused)}. {suggest(unused[0], labels)}"
        raise refusal(study, "model.loading", message)
    return loadings


def _loadings(study: Located, given: Any, labels: list[str], register: Table) -> float | Floats:
    """One loading, or one for each label. It is 0 where no row needs it."""
    loadings = _read_loadings(study, given, labels)
    if not isinstance(loadings, dict):
        return loadings
    rows = register.frame.reindex(columns=["factor", "loading"]).sort_index()
    lacking = rows.loc[rows["loading"].isna() & ~rows["factor"].isin(list(loadings)), "factor"]
    if len(lacking):
        raise refusal(
            study,
            "model",
            f"loading is missing for {listing(lacking.unique())}, and {register.source}, row "
            f"{lacking.index[0]} has no loading of its own. Add it, or give model.link.",
        )
    return np.array([loadings.get(label, 0.0) for label in labels]) if loadings else 0.0


def _correlation(study: Located, given: Any, mixes: MixTable) -> tuple[str, list[str], Any]:
    """Where the correlations come from, the factors, and their matrix or common correlation."""
    if is_table(given):
        name, matrix = read_correlations(locate(study, given))
        require_few(study, "model.correlation", len(matrix))
        mixes.require(matrix.index, name)
        return name, list(matrix.index), matrix.to_numpy()
    factors = mixes.factors_without_list()
    if given is None and len(factors) > 1:
        raise refusal(
            study,
            "model.correlation",
            f"missing, but the portfolio has {len(factors)} factors. Give one number for all "
            "pairs of factors, or the file of a labelled matrix.",
        )
    correlation = number(study, "model.correlation", 1.0 if given is None else given, -1, 1)
    if correlation * (len(factors) - 1) < -1:
        raise refusal(
            study,
            "model.correlation",
            f"{correlation:g} among {len(factors)} factors gives a matrix that is not positive "
            f"semi-definite. Use at least {-1 / (len(factors) - 1):.4g}.",
        )
    return "model.correlation", factors, correlation


def build(study: Located, section: Any, register: Table) -> FactorModel:
    """The model of a `NormalSection`."""
    layers = Layers(
        degrees_of_freedom=getattr(section, "degrees_of_freedom", None),
        frye_jacobs=section.lgd == "frye_jacobs",
        beta_lgd=has_beta_lgd(register),
    )
    if getattr(section, "link", None) is not None:
        link = read_link(Path(str(locate(study, Path(section.link)))))
        require_few(study, "model.link", len(link.factors))
        require_factors(register, link.factors, "model.link")
        return compose(LinkedModel(link, section.pd_basis), layers)
    mixes = MixTable(study, section.mixes, register, shares=False)
    name, factors, correlation = _correlation(study, section.correlation, mixes)
    loading = _loadings(study, section.loading, [*factors, *mixes.weights], register)
    by_label = np.broadcast_to(loading, len(factors) + len(mixes.weights))
    layers = layers._replace(
        mixes=mixes.weights, mix_loadings=tuple(by_label[len(factors) :].tolist())
    )
    try:
        core = GaussianModel(
            factors, by_label[: len(factors)] if np.ndim(loading) else loading, correlation
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    try:
        return compose(core, layers)
    except InputError as error:
        raise refusal(study, "model.mixes", str(error)) from None


def restore(description: Mapping[str, Any]) -> FactorModel:
    """The inverse of such a model's `describe`."""
    if "link" in description:
        core: GaussianModel = LinkedModel(
            Link.restore(description["link"]), description["pd_basis"]
        )
    else:
        loading, correlation = (
            np.array(given) if isinstance(given, list) else given
            for given in (description["loading"], description["correlation"])
        )
        core = GaussianModel(description["factors"], loading, correlation)
    return compose(core, Layers.restore(description))


def highest_loading(model: Any, register: DataFrame) -> float:
    """Among the register's rows."""
    own = register["factor"].map(Series(model.loading, model.labels))
    return register.reindex(columns=["loading"])["loading"].fillna(own).max()


KIND = Kind(GaussianSection, build, restore, highest_loading, has_paths=True)
