"""Read a study's portfolio, and further loans for the study that a cube stores."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dstress.errors import listing, notify, suggest
from dstress.factors.composite import compose
from dstress.portfolio import read_register
from dstress.portfolio.register import COLUMNS, PD
from dstress.study.horizon import MATURITY
from dstress.study.keys import require_factors
from dstress.study.migration.reading import rate_register, rating_columns
from dstress.study.migration.settings import ORIGINATION, Migration
from dstress.study.models.layers import LGD_SD, has_beta_lgd
from dstress.study.parts.outline import in_order
from dstress.study.scenarios.scales import RowScales
from dstress.study.scenarios.scenario import NEUTRAL
from dstress.tables import Column, Label, Source, Table, TableFile, header_key
from dstress.tables.columns import read_labels
from dstress.tables.lines import extended
from dstress.tables.sources import described, load_grid
from dstress.tables.squares import label_key

if TYPE_CHECKING:
    from dstress.study import ResolvedStudy, Scenario

# The keys that say what a portfolio's columns mean, and not where one file has its rows
_LASTING = {"columns", "percent", "fractions", "recode", "constants", "accept"}
_ROUNDING = 1e-3  # by which a borrower's PD or loading may differ from its stored one


def read_portfolio(
    source: Source, horizon: Any, migration: Migration | None, more: Sequence[Column] = ()
) -> Table:
    """The register with the columns that a horizon and ratings need, and any `more`."""
    columns = [LGD_SD, MATURITY] if horizon and horizon.exposure == "run_off" else [LGD_SD]
    columns += rating_columns(horizon, migration) if migration else []
    columns += [each for each in more if each.name not in {own.name for own in columns}]
    register = read_register(source, optional=["pd"] if migration else [], more=columns)
    if migration:
        rate_register(register, migration)
    return register


def lasting_keys(portfolio: TableFile) -> dict[str, Any]:
    """Those of its keys that also hold for further loans."""
    return portfolio.model_dump(mode="json", include=_LASTING, exclude_defaults=True)


def _like_portfolio(source: Source, keys: dict[str, Any]) -> TableFile:
    """The table with those of the portfolio's keys that fit its header, beneath its own."""
    table = described(source, "portfolio")
    keys = json.loads(json.dumps(keys).replace("{row}", "new {row}"))  # no stored borrower's label
    if keys.keys() - {"accept"}:
        mapped = keys.get("columns", {})
        expected = [*(column.name for column in COLUMNS), *mapped.values()]
        cells = load_grid(table, expected, "portfolio")[1].cells.rename(columns=header_key)
        keys["columns"] = {k: v for k, v in mapped.items() if header_key(v) in cells}
        cells = cells.assign(
            **{header_key(k): cells[header_key(v)] for k, v in keys["columns"].items()}
        )
        header, recode = {*cells, "*"}, keys.pop("recode", {})
        for name in (name for name in recode if header_key(name) in cells):
            labels = set(map(label_key, read_labels(cells[header_key(name)])))
            if found := {old: new for old, new in recode[name].items() if label_key(old) in labels}:
                keys.setdefault("recode", {})[name] = found
        constants = keys.get("constants", {}).items()
        keys["constants"] = {k: v for k, v in constants if header_key(k) not in header}
        # A column that has dstress's header in place of the portfolio's has dstress's unit too.
        renamed = mapped.keys() - keys["columns"].keys()
        header -= set(map(header_key, [*table.percent, *table.fractions, *renamed]))
        for key in ("percent", "fractions"):
            keys[key] = [name for name in keys.get(key, []) if header_key(name) in header]
    return table.model_copy(update=extended(keys, lasting_keys(table)))


def with_loans(study: "ResolvedStudy", scenario: "Scenario", source: Source) -> "ResolvedStudy":
    """The study with new loans, indexed from −1 down, after the few rows that they depend on.

    Those are all rows of their borrowers, and one of each bank.
    """
    keys = scenario.scale_columns - {*NEUTRAL, *(one.name for one in COLUMNS if one.required)}
    # A few loans may all be as weak as the portfolio's worst.
    pds = (part.register["pd"] for part in study.each_part())
    typical = np.nanmax([PD.typical, *(own[own < 1].max() for own in pds)])
    more: list[Column] = [] if study.migration else [replace(PD, typical=typical)]
    more += [Label(key, required=False) for key in sorted(keys - {"count", "loading"})]
    source = _like_portfolio(source, study.portfolio_keys)
    table = read_portfolio(source, study.horizon, study.migration, more)
    require_factors(table, study.model.labels, "the cube's model")
    table.frame = table.frame.sort_index()
    stored = in_order([_related(table.frame, part.register) for part in study.each_part()])
    study = study.with_rows(stored := stored.reset_index(drop=True))
    if study.migration and not study.horizon:
        keys |= set(study.migration.value_columns) & set(stored)
    if lacking := sorted(keys - set(table.frame)):
        table.flag_whole(
            f"the header row has no column {listing(lacking)}, on which the cube's losses depend. "
            "Add it as the portfolio has it."
        )
    _check_banks(table, study)
    own = stored[stored["borrower"].isin(_match_borrowers(table, study))]
    _doubt_spellings(table, stored)
    _check_loadings(table, study, scenario)
    table.raise_problems()

    new = table.frame.set_axis(-1 - np.arange(len(table.frame)))
    rows = pd.concat([own, stored.drop_duplicates("bank").drop(own.index, errors="ignore"), new])
    if ORIGINATION in rows and study.migration:
        rows[ORIGINATION] = rows[ORIGINATION].fillna(rows["rating"])
    _check_scales(table, rows, scenario, study.quarters)
    model = study.model
    if has_beta_lgd(table) and not study.layers.beta_lgd:  # which leaves the defaults as they are
        model = compose(getattr(model, "core", model), study.layers._replace(beta_lgd=True))
    return replace(study, register=rows, model=model)


def _spellings(new: pd.DataFrame) -> list[pd.Series]:
    """The borrowers' labels with the prefix of the rule "per-bank", without it, and as they are."""
    label, prefix = new["borrower"], new["bank"] + ": "
    bare = pd.Series(list(map(str.removeprefix, label, prefix)), label.index)
    return [prefix + label, bare, label]


def _related(new: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of borrowers that may be among the new, and one of each bank and relying factor."""
    alike = rows["borrower"].str.lower().isin(pd.concat(_spellings(new)).str.lower())
    relying = rows["factor"].where(rows.reindex(columns=["loading"])["loading"].isna())
    return rows[alike | ~rows["bank"].duplicated() | ~relying.duplicated()]


def _check_banks(table: Table, study: "ResolvedStudy") -> None:
    bank = table.frame["bank"]
    unknown = ~bank.isin(study.banks) & ~bank.duplicated()
    if study.bank_model:
        cause = "is not in the cube, so model.banks has drawn no shocks for it"
        table.flag(unknown, lambda row: f"bank {bank[row]!r} {cause}", "Correct the row.")
    elif unknown.any():
        notify(
            f"{table.source}: the cube has no bank {listing(bank[unknown])}, so it counts as a new "
            f"one. {suggest(bank[unknown].iloc[0], study.banks)}".strip()
        )


def _doubt_spellings(table: Table, stored: pd.DataFrame) -> None:
    """A new bank or borrower whose label differs from a stored one only in case may be that one."""
    for name in ("bank", "borrower"):
        own = table.frame[name]
        alike = stored[name][stored[name].str.lower().isin(own.str.lower())]
        if (rows := ~own.isin(alike) & own.str.lower().isin(alike.str.lower())).any():
            first = own[rows].iloc[0]
            twin = alike[alike.str.lower() == first.lower()].iloc[0]
            cause = f"{name} {first!r} would be a new one, but the cube has {twin!r}"
            table.doubt("labels", cause, rows=rows, remedy="Spell it as the cube does.")


def _match_borrowers(table: Table, study: "ResolvedStudy") -> pd.Series:
    """Give the rows of stored borrowers their labels and attributes, and return the labels."""
    frame, stored = table.frame, study.register
    prefixed, bare, label = _spellings(frame)
    spellings = [prefixed, bare if table.accepts("per-bank") else label, label]
    stored = stored[stored["borrower"].isin(pd.concat(spellings))]
    for spelling in spellings:
        frame["borrower"] = frame["borrower"].mask(spelling.isin(stored["borrower"]), spelling)
    known = frame["borrower"].isin(stored["borrower"])
    names = ["factor", "count", "loading", "rating" if study.migration else "pd"]
    # Under migration, a loan in stage 3 has another rating than its borrower's other loans.
    theirs = stored.sort_values("pd").drop_duplicates("borrower").set_index("borrower")
    theirs = theirs.reindex(index=frame["borrower"], columns=names).set_axis(frame.index)
    for name, values in theirs.items():
        given = frame.reindex(columns=names)[name]
        alike = given.isna() | (given == values)
        if name in ("pd", "loading"):
            alike |= np.isclose(given, values, _ROUNDING, 0)
            alike |= (name == "pd" and table.accepts("highest-pd")) & (given < values)
        table.flag(
            known & ~alike,
            lambda row, given=given, values=values: (  # type: ignore[misc]
                f"{given.name} is {given[row]}, but borrower {frame['borrower'][row]!r} has "
                f"{'none' if pd.isna(values[row]) else values[row]} in the cube"
            ),
            "A borrower has one at all its banks: give that, or give a new borrower a new label.",
        )
        frame[name] = given.mask(known, values)
    return frame["borrower"]


def relying_factors(rows: pd.DataFrame) -> set[str]:
    """The factors whose loading in the model is used."""
    return set(rows["factor"][rows.reindex(columns=["loading"])["loading"].isna()].unique())


def _check_loadings(table: Table, study: "ResolvedStudy", scenario: "Scenario") -> None:
    if not study.model.probit:
        return
    frame, stored = table.frame, study.register
    usual = frame["factor"].map(pd.Series(study.model.loading, study.model.labels))  # type: ignore[attr-defined]
    # A model has 0 for a factor whose loading the study did not give, as no row needed it.
    unused = frame["loading"].isna() & (usual == 0)
    table.flag(
        unused & ~frame["factor"].isin(relying_factors(stored) if unused.any() else []),
        lambda row: f"loading is missing, and the cube has none for {frame['factor'][row]!r}",
        "Add it.",
    )
    table.flag(
        frame["loading"].fillna(usual) ** 2 * scenario.correlation_scale >= 1,
        lambda _: "the scenario's correlation_scale lifts the asset correlation to 1 or more",
        "Give a lower loading.",
    )


def _check_scales(
    table: Table, rows: pd.DataFrame, scenario: "Scenario", quarters: list[str]
) -> None:
    """Refuse a new row whose segment would raise its borrower's PD in the scenario."""
    raised = np.zeros(len(rows), bool)
    for name in ("pd_scale", "pd_add"):
        scales = RowScales.of(getattr(scenario, name), name, rows, quarters).take(slice(None))
        scales, borrower = pd.DataFrame(scales, rows.index), rows["borrower"]
        highest = scales[rows.index >= 0].groupby(borrower).max().reindex(borrower)
        raised |= (scales.to_numpy() > highest.to_numpy()).any(axis=1)
    table.flag(
        raised[rows.index < 0],
        lambda _: "the scenario scales this row's PD more than its borrower's in the cube",
        "Give it the borrower's segment, or run the study with the row.",
    )
    table.raise_problems()
