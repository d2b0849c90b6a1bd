"""What the stressed ratios take from a study: its banks' figures, and results by scenario."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dstress.errors import InputError, listing
from dstress.portfolio.banks import BANK_COLUMNS, bank_columns
from dstress.study import ResolvedStudy, Scenario, Study, StudySource, resolve
from dstress.study.keys import locate, refusal
from dstress.tables import Table, header_key, read_table
from dstress.tables.lines import toml_line
from dstress.tables.numbers import read_numbers

_AMOUNTS = {
    "rwa": "the bank's reported risk-weighted assets",
    "other_rwa": "the risk-weighted assets that the portfolio does not cover, which may be 0",
    "provisions": "the eligible provisions",
    "market_var": "the capital charge for market risk",
    "total_exposure": "the bank's whole credit exposure",
}
_LOANS = ("loans", "customer_loans", "gross_loans", "net_loans", "total_loans")
_COVERED = 0.95  # a portfolio with this share of a bank's loans stands for all of them


def load_study(source: StudySource) -> tuple[Study, ResolvedStudy]:
    """The study, which knows where its tables are, and its resolution."""
    resolved = resolve(source)
    return source if isinstance(source, Study) else Study.from_file(source), resolved


def read_bank_figures(
    study: Study, ead: pd.Series, capital: str, needs: str, optional: Sequence[str]
) -> Table:
    """The rows of the portfolio's banks, in their order, with no blank among the wanted figures.

    `ead` is the portfolio's by bank. The column that `capital` names is renamed to "capital", and
    `total_exposure` is always there: where the table has none, it is the `ead`.
    """
    if not isinstance(capital, str) or capital.casefold() in ("", "bank", *_AMOUNTS):
        raise InputError(f"{capital!r} cannot be the column of capital. Name one such as 'tier1'.")
    if study.portfolio.banks is None:
        raise refusal(
            study,
            "portfolio.banks",
            f"missing. Add a banks table with the columns 'bank', {listing([capital, needs])}.",
        )
    banks, optional = ead.index.tolist(), [*optional, "total_exposure"]
    columns = bank_columns(optional=[needs, *optional])
    columns.append(replace(BANK_COLUMNS["tier1"], name=capital, required=False))
    table = read_table(locate(study, study.portfolio.banks), columns, what="banks table")
    frame = table.frame
    remedies = {
        capital: "Add it, or name another column of capital with --capital.",
        needs: f"Add it, with {_AMOUNTS[needs]}.",
    }
    if missing := [name for name in remedies if name not in frame]:
        raise InputError(
            "\n".join(
                f"{table.source}: there is no column {name!r}; it has {listing(frame, 15)}. "
                + remedies[name]
                for name in missing
            )
        )
    if absent := sorted(set(banks) - set(frame["bank"])):
        raise InputError(f"{table.source}: there is no row for {listing(absent)}. Add one each.")
    figures = [name for name in (capital, needs, *optional) if name in frame]
    frame = table.frame = frame.iloc[pd.Index(frame["bank"]).get_indexer(banks)]
    _check_coverage(table, frame["bank"].map(ead))
    blank = frame[figures].isna()
    table.flag(
        blank.any(axis=1),
        lambda row: f"{frame.at[row, 'bank']!r} has no {blank.loc[row].idxmax()}",
        "Fill it in.",
    )
    if needs == "rwa":
        table.flag(frame["rwa"] == 0, lambda _: "rwa is 0", f"Give {_AMOUNTS['rwa']}.")
    table.raise_problems()
    exposure = frame.get("total_exposure", frame["bank"].map(ead))
    frame = frame[["bank", *figures]].rename(columns={capital: "capital"})
    table.frame = frame.assign(total_exposure=exposure)
    return table


def _check_coverage(table: Table, ead: pd.Series) -> None:
    """The portfolio must fit `total_exposure`, or else hold all the loans that the table shows."""
    frame = table.frame
    if (exposure := frame.get("total_exposure")) is not None:
        table.flag(
            (exposure < ead * (1 - 1e-3)) | ((ead == 0) & (exposure > 0)),  # allowing for rounding
            lambda row: f"total_exposure does not fit an ead of {ead[row]:g}",
            "Give the exposure of which the portfolio is a part, in the same unit.",
        )
        return
    for header in [name for name in frame if header_key(name) in _LOANS][:1]:
        cells = read_numbers(frame[header])
        if (part := ead < _COVERED * np.fmin(cells.point, cells.comma)).any():
            table.doubt(
                "columns",
                f"{header} exceeds the portfolio's ead, and the rest would lose nothing",
                rows=part,
                settle={
                    "If it is to lose at the portfolio's rate": toml_line(
                        "columns", {"total_exposure": header}
                    )
                },
            )


def concat_cells(results: Iterable[tuple[Scenario, str, pd.DataFrame]]) -> pd.DataFrame:
    """One table from the results by bank of each scenario and quarter."""
    cells = {(scenario.name, quarter): banks for scenario, quarter, banks in results}
    return pd.concat(cells, names=["scenario", "quarter"]).reset_index()
