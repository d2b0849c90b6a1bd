"""The keys and rows in which two studies differ, by cause."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dstress._types import Ints
from dstress.comparison.sides import Side
from dstress.projection.banks import read_balance_sheets
from dstress.projection.inputs import REQUIRED
from dstress.provenance import silently
from dstress.study import ResolvedStudy, Scenario
from dstress.study.filings import is_pooled
from dstress.study.scenarios.scenario import NEUTRAL

BORROWER = ["bank", "borrower"]
# The tables of [capital] that are no settings
_CAUSE_OF = {"positions": "banks", "sovereign.holdings": "banks", "lines": "scenario"}
_LINE = ["scenario", "line", "year", "quarter"]
_BUCKETS, _FOLLOWED = 1 << 20, 2000  # of borrowers by a hash, and those that are looked into


class Key(NamedTuple):
    """An input. A blank scenario or bank stands for all."""

    cause: str
    name: str
    scenario: str = ""
    bank: str = ""


START = Key("settings", "horizon.start")


def _leaves(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _leaves(inner, f"{name}.{key}" if name else key)
    else:
        yield name, value


def _model(study: ResolvedStudy) -> dict[str, Any]:
    """Without what follows from the portfolio, or from a link."""
    model = study.model.describe()
    factors = model.pop("factors")
    for key in ["beta_lgd", *(["loading", "correlation"] if "link" in model else [])]:
        model.pop(key, None)
    for key in ("loading", "variance", "correlation"):
        if np.ndim(values := model.get(key, 0.0)) == 2:
            model[key] = {
                f: dict(zip(factors[:row], values[row], strict=False))
                for row, f in enumerate(factors)
            }
        elif np.ndim(values):
            model[key] = dict(zip(factors, values, strict=True))
    if migration := study.migration:
        matrix = pd.DataFrame(migration.matrix, migration.states, migration.states)
        model["transitions"] = matrix.to_dict("index")
    if own := study.bank_model:
        model["banks"] = own.model.describe()
        model["loss_level"] = "filings" if own.multiplied else "register"
    return {"model": model, "horizon.persistence": study.horizon and study.horizon.persistence}


def _scenario(one: Scenario, quarters: Collection[str]) -> dict[str, Any]:
    """A path's tables count in these quarters. The link's drivers follow from its macro table."""
    keys = {key: getattr(one, key) for key in ("worse_than", "at", *NEUTRAL)}
    for key, table in keys.items():
        if quarters and isinstance(table, dict):
            keys[key] = {quarter: table.get(quarter) or {} for quarter in quarters}
    tables = one.economy.tables if one.economy else {}
    macro = {
        f"{country} {variable}".strip(): values.dropna().to_dict()
        for country, table in tables.items()
        for variable, values in table.items()
    }
    units = one.economy.units if one.economy else {}
    keys |= {"macro": macro, "units": units, "drawn": one.drawn}
    return keys | {"correlation_scale": one.correlation_scale}


def _settings(side: Side) -> dict[str, Any]:
    study, keys = side.study, {}
    if horizon := study.horizon:
        keys["horizon"] = {key: getattr(horizon, key) for key in ("start", "quarters", "exposure")}
    if side.projected:
        capital = replace(side, study=replace(study, bank_model=None)).plan.model_dump()
        capital |= capital.pop("cube")
        leaves = dict(_leaves(capital))
        tables = ("banks", *(study.capital.tables if study.capital else ()))
        for key in leaves:
            if not any(f"{key}.".startswith(f"{table}.") for table in tables):
                keys[f"capital.{key}"] = leaves[key]
    return keys | {"provisions": study.migration and study.migration.provisions}


def _cells(side: Side, scenarios: Collection[str]) -> dict[Key, Any]:
    """A bank with several rows in a table has a list for each column."""
    stored = side.study.capital.tables if side.study.capital else {}
    banks = read_balance_sheets(side.plan.banks, REQUIRED).frame
    cells, projected = defaultdict(list), {"", *side.projected}
    for name, table in (stored | {"banks": banks}).items():
        cause = "banks" if name == "banks" else _CAUSE_OF.get(name, "settings")
        for row in (
            table.astype(object).where(table.notna() & (table != ""), None).to_dict("records")
        ):
            bank, scenario, place = row.pop("bank", None) or "", "", name
            row.pop("row", None)
            if name == "lines":
                scenario, line, year, quarter = map(row.pop, _LINE)
                place = f"lines.{line}.{quarter or int(year)}"
            if bank in projected and scenario in ("", *scenarios):
                for column, value in row.items():
                    cells[Key(cause, f"{place}.{column}", scenario, bank)].append(value)
    return {key: values if len(values) > 1 else values[0] for key, values in cells.items()}


def changed_keys(old: Side, new: Side, scenarios: list[str]) -> dict[Key, tuple[Any, Any]]:
    """The old and the new value of all but the portfolio's rows."""
    quarters = [q for q in old.study.quarters if old.study.horizon and q in new.study.quarters]

    def values(side: Side) -> dict[Key, Any]:
        parts = {("model", ""): _model(side.study), ("settings", ""): _settings(side)}
        parts |= {("scenario", s): _scenario(side.study.scenario(s), quarters) for s in scenarios}
        return {
            Key(cause, name, scenario): value
            for (cause, scenario), part in parts.items()
            for name, value in _leaves(part)
        } | (_cells(side, scenarios) if side.projected else {})

    with silently():  # the cubes have the notices of their tables
        before, after = values(old), values(new)
    pairs = {key: (before.get(key), after.get(key)) for key in before | after}
    changed = {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}
    if START in changed and any(key.cause == "scenario" for key in changed):
        changed[START._replace(cause="scenario")] = changed.pop(START)  # they move together
    return changed


def _stated(old: ResolvedStudy, new: ResolvedStudy) -> list[pd.DataFrame]:
    """Both registers by bank and borrower, in the same columns, less those that a model fills."""
    derived = {"pd"} if old.migration and new.migration else set()
    derived |= {"pd", "lgd"} if is_pooled(old) and is_pooled(new) else set()
    columns = [c for c in dict.fromkeys([*old.register, *new.register]) if c not in derived]
    frames = [one.register.reindex(columns=columns).set_index(BORROWER) for one in (old, new)]
    for name in {*old.register} & {*new.register} & {*frames[0]}:
        if any(frame[name].dtype.kind == "f" for frame in frames):  # an unused column is text
            for frame in frames:
                frame[name] = pd.to_numeric(frame[name], errors="coerce").astype(float)
    return frames


def _bucket(rows: pd.DataFrame) -> Ints:
    labels = rows.index.get_level_values("borrower").to_numpy(object)
    return (pd.util.hash_array(labels, categorize=False) % _BUCKETS).astype(int)


def stated_rows(old: ResolvedStudy, new: ResolvedStudy) -> list[pd.DataFrame]:
    """As `_stated`. If one is in parts, only borrowers in the buckets whose EL changed most."""
    if not (old.parts or new.parts):
        return _stated(old, new)

    def parts(side: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        pair = [replace(one, register=one.register[:1]) for one in (old, new)]
        for part in (old, new)[side].each_part():
            pair[side] = part
            yield _stated(*pair)[side], part.register

    hashes, el = np.zeros((2, _BUCKETS), np.uint64), np.zeros((2, _BUCKETS))
    for side in (0, 1):
        for stated, rows in parts(side):
            bucket = _bucket(stated)
            np.add.at(hashes[side], bucket, pd.util.hash_pandas_object(stated).to_numpy())
            el[side] += np.bincount(bucket, rows["ead"] * rows["pd"] * rows["lgd"], _BUCKETS)
    changed = np.flatnonzero(hashes[0] != hashes[1])
    chosen = changed[np.argsort(-np.abs(el[1] - el[0])[changed], kind="stable")[:_FOLLOWED]]
    return [
        pd.concat([stated[np.isin(_bucket(stated), chosen)] for stated, _ in parts(side)])
        for side in (0, 1)
    ]


def changed_borrowers(rows: list[pd.DataFrame]) -> pd.MultiIndex:
    """Each bank's borrowers whose `stated_rows` differ, in any order."""
    hashes = [pd.util.hash_pandas_object(frame, index=False) for frame in rows]
    difference = pd.concat([hashes[0], ~hashes[1] + 1]).groupby(BORROWER).sum()  # modulo 2⁶⁴
    return difference.index[difference != 0]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.6g}" if abs(value) < 1e5 else f"{value:,.0f}"
    return "none" if value is None else str(value)


def in_words(old: Any, new: Any) -> str:
    """A change of one value."""
    lists = [value for value in (old, new) if isinstance(value, list)]
    if any(
        len(own) != 1 or not isinstance(own[0], float | None) for own in lists
    ):  # such as labels
        return "other values"
    return " to ".join(_text(x[0] if isinstance(x, list) else x) for x in (old, new))


def rows_in_words(old: pd.DataFrame, new: pd.DataFrame) -> str:
    """A change of one borrower's rows."""
    if old.empty or new.empty:
        return "enters" if old.empty else "leaves"
    if len(old) != len(new):
        return f"rows {len(old)} to {len(new)}, ead {in_words(old['ead'].sum(), new['ead'].sum())}"
    texts = []
    for name in old:
        pair = [
            rows[name].astype(object).where(rows[name].notna(), None).tolist()
            for rows in (old, new)
        ]
        if pair[0] != pair[1] and old[name].dtype.kind == new[name].dtype.kind == "f":
            texts.append(f"{name} {in_words(*pair)}")
        elif pair[0] != pair[1]:  # a label may tell who the borrower is
            texts.append(f"another {name}")
    return ", ".join(texts)
