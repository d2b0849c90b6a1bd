"""Each bank's largest risks: its exact mean losses over a path, by factor and by borrower."""

import numpy as np
import pandas as pd
import xarray as xr

from dstress.cube.location import Location
from dstress.cube.reader import stored_outline
from dstress.report.banks.blocks import Block, Rows, by_bank, figures
from dstress.report.results import Results
from dstress.report.text import decimals_for, number, percent, short
from dstress.study.resolved import ResolvedStudy

_SHOWN = 5
_EFFORT = 0.05  # of a whole integral, from which the means then differ in the fifth digit


def whole_study(cube: xr.Dataset) -> ResolvedStudy | None:
    """A stored cube's study, unless its register is in parts."""
    if not ("fingerprint" in cube.attrs and cube.attrs.get("source")):
        return None
    study = stored_outline(Location.of(cube.attrs["source"]), cube.attrs)
    return None if study.parts else study


def _largest(rows: pd.DataFrame, key: str) -> dict[str, Rows]:
    sums = rows.groupby(["bank", key], observed=True)[["ead", "loss"]].sum().reset_index()
    banks = sums.groupby("bank", observed=True)["loss"]
    sums = sums.assign(share=sums["loss"] / banks.transform("sum"), count=banks.transform("size"))
    ranked = sums.sort_values("loss", ascending=False, kind="stable")
    return by_bank(ranked.groupby("bank", observed=True).head(_SHOWN), key)


def _table(caption: str, title: str, rows: Rows, amounts: dict[str, str], *, named: bool) -> Block:
    first = next(iter(rows.values()))
    forms = {name: decimals_for([first[name]]) for name in amounts}
    cells = [
        [
            short(label, 30) if named else str(rank),
            *(number(row[name], decimals) for name, decimals in forms.items()),
            percent(row["share"], 0),
        ]
        for rank, (label, row) in enumerate(rows.items(), 1)
    ]
    return figures("half", caption, [title, *amounts.values(), "Share of loss"], cells)


def largest_risks(results: Results | None, worst: pd.Series) -> dict[str, list[Block]]:
    """The tables for each bank, in the scenario that `worst` has for it."""
    why = (
        "The largest risks need a report on a stored cube, whose register is not in parts. "
        "The command “dstress expected STUDY --by factor --cumulative” gives them."
    )
    found = {bank: [Block("note", why)] for bank in worst.index}
    if results is None or not results.is_path or (study := whole_study(results.cube)) is None:
        return found
    quarters, register = results.cube["quarter"].values, study.register
    # The banks' own model gives only the total of a bank's losses.
    amounts = {"ead": "Exposure"} | ({} if study.bank_model else {"loss": "Mean loss"})
    shared = ", shared out by the register's mix" if study.bank_model else ""
    for scenario in study.scenarios:
        own = register["bank"].isin(worst.index[worst == scenario.name]).to_numpy()
        if not own.any():
            continue
        losses = np.multiply(*study.path_defaults(scenario, weighted=True, effort=_EFFORT))
        rows = register.assign(loss=losses[:, : len(quarters)].sum(axis=1))[own]
        factors, borrowers = _largest(rows, "factor"), _largest(rows, "borrower")
        caption = f"Largest risks: losses from defaults in “{short(scenario.name)}”{shared}"
        for bank in factors:
            found[bank] = [_table(caption, "Factor", factors[bank], amounts, named=True)]
            many, few = (next(iter(one[bank].values()))["count"] for one in (borrowers, factors))
            if many > few:  # or else each factor is one pool
                title = "Borrower" if results.names else "Rank"
                about = "The borrowers and pools that lose most"
                second = _table(about, title, borrowers[bank], amounts, named=results.names)
                found[bank].append(second._replace(kind="half second"))
    return found
