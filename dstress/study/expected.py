"""Stressed PDs and expected losses, by integration over the factors rather than simulation."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError, choose
from dstress.factors import Sampler
from dstress.portfolio import SYSTEM
from dstress.provenance import traced
from dstress.study.migration.losses import one_year_losses
from dstress.study.parts.reading import in_parts
from dstress.study.resolve import StudySource, resolve
from dstress.study.resolved import ResolvedStudy
from dstress.study.scenarios import UNSTRESSED, Scenario
from dstress.tables import quarter_label

Labels = str | Sequence[str] | None

_RESULT_COLUMNS = ("scenario", "quarter", "probability", "ead", "pd", "lgd", "count", "loading")


def _chosen(study: ResolvedStudy, scenario: Labels, quarter: Labels) -> list[tuple[Scenario, str]]:
    names = choose("scenario", scenario, [each.name for each in study.scenarios])
    quarters = choose("quarter", quarter, study.quarters, spell=quarter_label)
    cells = [(study.scenarios[row], study.quarters[column]) for row, column in study.cells]
    cells = [(each, label) for each, label in cells if each.name in names and label in quarters]
    if not cells:
        raise InputError("That scenario has no such quarter. Leave out the quarter to see its own.")
    return cells


def stressed_cells(
    study: ResolvedStudy, scenario: Labels, quarter: Labels
) -> Iterator[tuple[Scenario, str, float, Floats]]:
    """For each chosen scenario and quarter: its probability, and every register row's mean PD.

    This serves methods that take one-year PDs, fixed exposures and one scale for all LGDs.
    """
    if study.horizon:
        raise InputError("This method needs one-year PDs. Remove [horizon] from the study.")
    if study.migration:
        raise InputError(
            "This method counts defaults alone. Remove model.transitions from the study, and give "
            "the portfolio a pd."
        )
    if study.layers.frye_jacobs or study.layers.poisson:
        raise InputError(
            "This method takes LGDs that do not follow the factors, and at most one default for a "
            "loan. Remove model.lgd or model.defaults from the study."
        )
    for each, label in _chosen(study, scenario, quarter):
        if each.ead_scale != 1 or isinstance(each.lgd_scale, dict):
            raise InputError(
                f"Scenario {each.name!r}: this method takes neither ead_scale nor a table as "
                "lgd_scale. Give a number, or choose other scenarios with --scenario."
            )
        found = one_year(study, each, label, split=False)
        yield each, label, found.probability, found.pd


class _Expectation(NamedTuple):
    """One scenario and quarter. Arrays are by row of the register."""

    probability: float
    pd: Floats  # in a path that is split, each default counts by its conditional LGD
    ead: Floats
    el: Floats
    scaled: Floats | None  # EL under the scales alone
    unstressed: Floats | None
    constrained: Collection[str]  # factors


def _with_mixes(study: ResolvedStudy, factors: set[str]) -> set[str]:
    """The factors, and the mixes that hold any of them."""
    return factors | {mix for mix, parts in study.layers.mixes.items() if factors & parts.keys()}


def one_year(study: ResolvedStudy, each: Scenario, quarter: str, *, split: bool) -> _Expectation:
    """With `split`, it has the losses without the conditions and without the scales too."""
    scaled, plain = study.in_quarter(each, quarter)
    sampler, rows = each.sampler(study.model, quarter), scaled.register
    ead, pds = rows["ead"].to_numpy(), scaled.mean_pd(plain, sampler)
    amount = ead * plain.lgd(rows["lgd"].to_numpy())

    def losses(factors: Sampler) -> Floats:
        if study.migration:
            return one_year_losses(study, each, quarter, factors)
        known = factors is sampler and not study.layers.frye_jacobs
        return amount * (pds if known else scaled.mean_pd(plain, factors, weighted=True))

    return _Expectation(
        np.nan if quarter in each.at else sampler.probability,
        pds,
        ead,
        losses(sampler),
        losses(study.model) if split else None,
        unstressed_losses(study)[:, 0] if split else None,
        _with_mixes(study, {*each.worse_than[quarter], *each.at.get(quarter, {})}),
    )


def unstressed_losses(study: ResolvedStudy) -> Floats:
    """EL without conditions or scales, (row, quarter). A one-year study has one column."""
    if study.horizon:
        return np.multiply(*study.path_defaults(UNSTRESSED, weighted=True))
    if study.migration:
        return one_year_losses(study, UNSTRESSED, study.quarters[0], study.model)[:, None]
    rows = study.register
    rates = study.mean_pd(UNSTRESSED, study.model, weighted=True)
    return (rows["ead"] * rows["lgd"] * rates).to_numpy()[:, None]


def _expectations(
    study: ResolvedStudy, scenario: Labels, quarter: Labels, *, cumulative: bool, split: bool
) -> Iterator[tuple[Scenario, str, _Expectation]]:
    """With `split`, they have the losses without the conditions and without the scales too."""
    cells = _chosen(study, scenario, quarter)
    if study.horizon is None:
        if cumulative:
            raise InputError(
                "--cumulative needs a path, and this study's quarters are separate one-year "
                "losses. Drop the option, or give the study a [horizon]."
            )
        yield from ((*cell, one_year(study, *cell, split=split)) for cell in cells)
        return
    unstressed = unstressed_losses(study) if split else None
    for each, own in itertools.groupby(cells, lambda cell: cell[0]):
        amount, pds = study.path_defaults(each, weighted=split)
        free, ead = replace(each, at={}, macro=None), study.exposures(each).ead()
        el = scaled = amount * pds
        if split and free != each:
            scaled = np.multiply(*study.path_defaults(free, weighted=True))
        pinned = {factor for pins in each.at.values() for factor in pins}
        for _, label in own:
            last = study.quarters.index(label)
            quarters = slice(0 if cumulative else last, last + 1)
            found = _Expectation(
                1.0 if free == each else np.nan,
                pds[:, quarters].sum(axis=1),
                ead[:, min(quarters.start, ead.shape[1] - 1)],
                el[:, quarters].sum(axis=1),
                scaled[:, quarters].sum(axis=1),
                None if unstressed is None else unstressed[:, quarters].sum(axis=1),
                _with_mixes(study, pinned) if each.macro is None else study.model.labels,
            )
            yield each, label, found


@traced("table")
def stressed_pds(
    study: StudySource, *, scenario: Labels = None, quarter: Labels = None, cumulative: bool = False
) -> pd.DataFrame:
    """Give each borrower's probability of default in each scenario and quarter.

    Parameters
    ----------
    study
        A study file or a `Study`.
    scenario, quarter
        One or more labels. By default, all.
    cumulative
        In a path, give the probability of a default from the start up to each quarter.

    Returns
    -------
    pandas.DataFrame
        `scenario`, `quarter`, `borrower`, `factor`, the register's `pd`, and `stressed_pd`, as
        fractions. The last is the one-year PD given the scenario's conditions and scales. In a
        path it is the probability of a default in that quarter.
    """
    resolved = resolve(study)
    borrowers = resolved.register.drop_duplicates("borrower").sort_values("borrower")
    cells = _expectations(resolved, scenario, quarter, cumulative=cumulative, split=False)
    frames = [
        borrowers[["borrower", "factor", "pd"]].assign(
            scenario=each.name, quarter=label, stressed_pd=found.pd[borrowers.index]
        )
        for each, label, found in cells
    ]
    order = ["scenario", "quarter", "borrower", "factor", "pd", "stressed_pd"]
    return pd.concat(frames, ignore_index=True)[order]


@traced("table")
def expected_losses(
    study: StudySource,
    *,
    by: str | None = None,
    scenario: Labels = None,
    quarter: Labels = None,
    cumulative: bool = False,
) -> pd.DataFrame:
    """Give the expected loss in each scenario and quarter, without simulating.

    Parameters
    ----------
    study
        A study file or a `Study`.
    by
        A column of the portfolio, such as "factor", by which to split each bank's rows.
    scenario, quarter
        One or more labels. By default, all.
    cumulative
        In a path, take the loss from the start up to each quarter, and not that quarter's own.

    Returns
    -------
    pandas.DataFrame
        One row per `scenario`, `quarter` and `bank` (the last is "system"), with the scenario's
        `probability`, `ead`, and `el` = `el_unstressed` + `scales` + `direct` + `spill_over`, in
        the unit of `ead`. `scales` comes from the scenario's scales. Its conditions add `direct`
        among the borrowers of the factors that they name, and `spill_over` among all others.

    Examples
    --------
    >>> from dstress import Study
    >>> loan = {"bank": "A", "borrower": "Mill", "factor": "Food", "ead": 1000, "pd": 0.01}
    >>> study = Study(
    ...     portfolio={"file": pd.DataFrame([loan]).assign(lgd=0.45)},
    ...     model={"kind": "gaussian", "loading": 0.4},
    ...     simulation={"factor_draws": 10_000, "seed": 1},
    ...     scenario=[{"name": "double", "pd_scale": 2}],
    ... )
    >>> expected_losses(study)[["scenario", "bank", "el_unstressed", "el"]].round(2)
      scenario    bank  el_unstressed   el
    0   double       A            4.5  9.0
    1   double  system            4.5  9.0
    """
    table = partial(_losses, by=by, scenario=scenario, quarter=quarter, cumulative=cumulative)
    keys = ["scenario", "quarter", "bank", *([by] if by else [])]
    with in_parts():
        resolved = resolve(study)
        found = resolved.over_parts(table, [*keys, "probability"])
    if resolved.parts is None:
        return found
    places = {"cell": found.groupby(keys[:2], sort=False).ngroup(), "last": found["bank"] == SYSTEM}
    order = pd.DataFrame(places).join(found[keys[2:]].add_prefix("by "))
    return found.loc[order.sort_values(list(order)).index].reset_index(drop=True)


def _losses(
    resolved: ResolvedStudy, by: str | None, scenario: Labels, quarter: Labels, cumulative: bool
) -> pd.DataFrame:
    rows = resolved.register
    labels = [name for name in rows if name not in (*_RESULT_COLUMNS, "bank")]
    groups = [rows[name] for name in choose("column", by, labels)] if by else []
    cells = _expectations(resolved, scenario, quarter, cumulative=cumulative, split=True)
    frames = []
    for each, label, found in cells:
        parts = pd.DataFrame({"ead": found.ead, "el_unstressed": found.unstressed}, rows.index)
        scaled, constrained = pd.Series(found.scaled), rows["factor"].isin(list(found.constrained))
        parts = parts.assign(
            scales=scaled - parts["el_unstressed"],
            direct=(found.el - scaled).where(constrained, 0.0),
            spill_over=(found.el - scaled).where(~constrained, 0.0),
            el=found.el,
        )
        for bank in (rows["bank"], pd.Series(SYSTEM, rows.index, name="bank")):
            sums = parts.groupby([bank, *groups]).sum().reset_index()
            sums.insert(0, "scenario", each.name)
            sums.insert(1, "quarter", label)
            sums.insert(3 + len(groups), "probability", found.probability)
            frames.append(sums)
    return pd.concat(frames, ignore_index=True)
