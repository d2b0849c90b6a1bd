"""The keys of a study file, and the errors that their misuse gives."""

import math
import os
import re
from collections.abc import Callable, Mapping
from functools import reduce
from operator import or_
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, WrapValidator
from pydantic_core import ErrorDetails

from dstress import limits
from dstress.errors import InputError, suggest
from dstress.study.keys import Located, is_file_or_frame, is_number
from dstress.study.migration.settings import ProvisionsSection
from dstress.study.models import KINDS
from dstress.tables import TableFile
from dstress.tables.settings import Settings, TableSource, Whole, explain_one, key_of, read_toml

_Count = Annotated[Whole, Field(ge=1)]
_Scale = Annotated[float, Field(ge=0)]


def _number_or_table(value: Any) -> Any:
    if is_number(value) and 0 <= value < math.inf:
        return float(value)
    if is_file_or_frame(value):
        return value
    raise ValueError("Input should be a number of 0 or more, or a table's file")


_ScaleOrTable = Annotated[Any, BeforeValidator(_number_or_table)]


def _change_or_table(value: Any) -> Any:
    if is_number(value) and -1 <= value <= 1:
        return float(value)
    if is_file_or_frame(value):
        return value
    raise ValueError("Input should be a fraction, such as 0.015 for 1.5 points, or a table's file")


_ChangeOrTable = Annotated[Any, BeforeValidator(_change_or_table)]


def _one_or_more(value: Any, check: Callable[[Any], Any]) -> Any:
    return [check(one) for one in value] if isinstance(value, list | tuple) else check(value)


_Tables = Annotated[TableSource, WrapValidator(_one_or_more)]


def _tail_sampling(value: Any) -> bool | str:
    if isinstance(value, str) and value == "banks":
        return value
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:
        raise ValueError('Input should be true, false or "banks"') from None


class PortfolioSection(TableFile):
    """The credit register. Every other table can be declared with its keys too, but `banks`.

    Attributes
    ----------
    banks
        A table with `bank` and any of `group`, `cet1`, `tier1`, `rwa` and further columns.
    """

    banks: TableSource | None = None


class SimulationSection(Settings):
    """How many draws are made, and how.

    Attributes
    ----------
    factor_draws
        The number of draws of the factors, or of histories in a path.
    default_draws
        The draws of defaults for each factor draw. Factor draws buy more precision.
    seed
        The same seed gives the same losses.
    banks_per_chunk
        The banks in one stored chunk, by default 16. It never changes a result. A shared borrower
        is simulated once for each chunk that lends to it, so larger chunks are faster and smaller
        ones use less memory.
    tail_sampling
        True spends up to half of the draws on the system's tail, and "banks" on each bank's too.
    sobol
        Whether the factors come from scrambled Sobol points, which need fewer draws than
        independent ones. A cube that was begun without them goes on without.
    es_precision
        Draws are added until 1.96 standard errors are at most this share of ES.
    es_level
        The level of that ES.
    max_factor_draws
        The most factor draws to spend on that precision.
    """

    factor_draws: _Count
    default_draws: _Count = 1
    seed: Annotated[Whole, Field(ge=0, lt=2**63)]
    banks_per_chunk: _Count | None = None
    tail_sampling: Annotated[Any, BeforeValidator(_tail_sampling)] = False
    sobol: bool = True
    es_precision: Annotated[float, Field(gt=0, lt=0.5)] | None = None
    es_level: Annotated[float, Field(gt=0, lt=1)] = 0.99
    max_factor_draws: _Count | None = None


class ScenarioSection(Settings):
    """One scenario. Without any, "unconditional" is run.

    Attributes
    ----------
    name
        Its label in the cube.
    at
        The exact percentile of some factors, where 1 is the worst: a mapping, or a table with
        `quarter`, `factor` and `at`.
    worse_than
        In the same form, a percentile that each of those factors exceeds. Not in a path.
    macro
        In a path, the economy: a table by quarter or year, and perhaps `country`, or a list of such
        tables. It moves the losses through `model.link`, and without one it drives only capital.
        The file of `dstress calibrate macro` gives each draw its own path, and any tables that are
        listed with it pin some of its values.
    centre
        With that file, a macro table, or a list of them, on which the drawn paths are centred.
    pd_scale, lgd_scale, ead_scale
        A multiplier, or a table with `quarter` or `year`, the multiplier and any columns of the
        portfolio.
    pd_add
        In the same forms, a fraction that is added to the one-year PD after any `pd_scale`.
    correlation_scale
        A multiplier of the asset correlations. Not in the gamma model.
    accept
        The names of doubts about this scenario that are to pass. A refusal gives the name.
    """

    name: Annotated[str, Field(pattern=r"\S")]
    worse_than: Any = None  # a mapping or a table, as is `at`
    pd_scale: _ScaleOrTable = 1.0
    lgd_scale: _ScaleOrTable = 1.0
    correlation_scale: _Scale = 1.0
    at: Any = None
    ead_scale: _ScaleOrTable = 1.0
    pd_add: _ChangeOrTable = 0.0
    macro: _Tables | None = None
    centre: _Tables | None = None
    accept: list[Literal["units", "no-driver", "gaps", "highest-pd", "columns"]] = []


class CheckedScenario(ScenarioSection):
    """A scenario whose `accept` is dstress's own, and no statement of the user's."""


class HorizonSection(Settings):
    """With this section, each draw is a history of quarterly losses.

    Attributes
    ----------
    start, quarters
        The first quarter, and the number of quarters.
    persistence
        A factor's correlation with its previous quarter. With a link, leave it out.
    exposure
        "constant", or "run_off" to repay each row evenly up to its `maturity`.
    """

    start: Any  # a quarter, in any spelling
    quarters: Annotated[Whole, Field(ge=1, le=limits.QUARTERS)]
    persistence: Annotated[float, Field(ge=0, le=1)] | None = None
    exposure: Literal["constant", "run_off"] = "constant"


_SECTIONS: dict[str, type[Settings]] = {
    "portfolio": PortfolioSection,
    **{name: kind.section for name, kind in KINDS.items()},
    "simulation": SimulationSection,
    "scenario": ScenarioSection,
    "horizon": HorizonSection,
    "provisions": ProvisionsSection,
}


if TYPE_CHECKING:
    _ModelSection = Any
else:
    _ModelSection = reduce(or_, (kind.section for kind in KINDS.values()))


class Study(Located):
    """A stress test's inputs and settings, with the sections and keys of the study file.

    Each section is a mapping, and a DataFrame can stand wherever the file names a table.

    Parameters
    ----------
    portfolio
        `file` is the credit register, with `bank`, `borrower`, `factor`, the exposure at default
        `ead`, and `pd` and `lgd` as fractions. `banks` is an optional table of the banks' capital.
    model
        How defaults depend on each other. `kind` "gaussian" takes the borrowers' `loading` and the
        factors' `correlation`, or a macro `link`. "student" also needs `degrees_of_freedom`.
        "gamma" takes the factors' `variance` and `copula`, and `defaults` "poisson". `mixes` lets
        a borrower depend on several factors, and `lgd` "frye_jacobs" raises LGDs with defaults.
        With the matrix `transitions`, each borrower's `rating` migrates, and gives its PD.
        `banks` gives each bank its own losses and income, and then `portfolio` is optional.
    simulation
        The number of `factor_draws`, the random `seed`, and options such as `tail_sampling`.
    scenario
        A list of scenarios. Each has a `name`, and may set conditions on the factors (`worse_than`
        or `at`), a `macro` path, or multipliers such as `pd_scale` and `lgd_scale`.
    horizon
        The `start` and the number of `quarters` of a loss path, with the factors' `persistence`.
        Without a horizon, every loss is over one year.
    provisions
        In a path with `transitions`, the rules for allowances under IFRS 9: the ratings `stage_2`
        or the `pd_ratio` that marks a significant increase in risk, the `discount_rate`, and the
        `reversion_quarters` in which expectations return to the long run.
    capital
        In a path, how losses become capital: the `lines` from your own models, the banks'
        `positions`, `provision_quarters`, and each key that `dstress settings solvency` prints.

    Examples
    --------
    >>> study = Study(
    ...     portfolio={"file": "register.csv"},
    ...     model={"kind": "gaussian", "loading": 0.385, "correlation": 0.6},
    ...     simulation={"factor_draws": 100_000, "seed": 1},
    ...     scenario=[{"name": "unconditional"}, {"name": "double", "pd_scale": 2}],
    ... )
    >>> study.scenario[1].pd_scale
    2.0
    """

    portfolio: PortfolioSection
    model: Annotated[_ModelSection, Field(discriminator="kind")]
    simulation: SimulationSection
    scenario: list[ScenarioSection] = []
    horizon: HorizonSection | None = None
    provisions: ProvisionsSection | None = None
    capital: dict[str, Any] | None = None  # `projection` checks its keys

    def __init__(self, /, **sections: Any) -> None:
        model, portfolio = sections.get("model"), sections.get("portfolio", {})
        filings = model.get("banks") if isinstance(model, Mapping) else None
        if isinstance(filings, str | Path) and isinstance(portfolio, Mapping):
            sections["portfolio"] = {"file": filings, **portfolio}  # whose loans are then pools
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise InputError(
                "\n".join(line for one in error.errors() for line in _explain(one))
            ) from None

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read a study from a TOML file.

        Parameters
        ----------
        path
            The study file. Paths in it are relative to its folder.

        Returns
        -------
        Study
            The study, with its keys checked. The tables that it names are read when it is used.
        """
        path = Path(path)
        sections = read_toml(path)
        try:
            study = cls(**sections)
        except InputError as error:
            raise InputError(re.sub("(?m)^", lambda _: f"{path}: ", str(error))) from None
        study._origin, study._folder = str(path), path.absolute().parent
        return study


def _explain(error: ErrorDetails) -> list[str]:
    """As `explain_one`, with the hints that only a study needs."""
    path = error["loc"]
    tagged = len(path) > 1 and path[0] == "model"  # pydantic puts the model's kind second
    shown = (path[0], *path[2:]) if tagged else path
    if error["type"] == "extra_forbidden":
        homes = [name for name, other in _SECTIONS.items() if path[-1] in other.model_fields]
        if homes:
            home = f"the {homes[0]} model" if homes[0] in KINDS else homes[0]
            return [f"{key_of(shown)}: unknown key here. It belongs to {home}."]
    if error["type"].startswith("union_tag") and isinstance(error["input"], Mapping):
        kind = error["input"].get("kind")
        cause = "is missing" if kind is None else f"{kind!r} is unknown"
        return [f"model.kind {cause}. {suggest(str(kind), KINDS)}"]
    if path == ("scenario",):
        return ["scenario must be a list. Start each with [[scenario]], in double brackets."]
    return explain_one({**error, "loc": shown}, _SECTIONS[str(path[1])] if tagged else Study)
