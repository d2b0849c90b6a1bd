"""Read a portfolio for the IRB formula, and apply the formula's defaults and limits."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats, Ints
from dstress.capital.irb import current
from dstress.capital.rules import Rules, is_current
from dstress.errors import InputError, choose, listing, notify, suggest
from dstress.portfolio import SYSTEM, register
from dstress.portfolio import irb as formula
from dstress.portfolio.irb import ASSET_CLASSES
from dstress.tables import Column, Default, Label, Number, Source, Table, Years, read_table
from dstress.tables.doubts import check_copies

PdFloor = float | Mapping[str, float]

# Optional to the reader, so that its absence is listed together with the table's doubts
_ASSET_CLASS = Label(
    "asset_class",
    required=False,
    lookalikes="allowed",
    default=Default(
        "no row has a risk weight",
        headers=r"(asset|exposure|basel|irb|regulatory)_?(class|type|categ)|forderungsklasse",
        cells=r"corporate|sovereign|government|institution|mortgage|revolving|retail|residential"
        r"|credit.?card|consumer|household|^(qrre?|rre|sme|banks?|corp)$",
    ),
)
_STANDARD_MATURITY = Default(
    "every maturity is 2.5 years",
    headers=r"tenor|laufzeit|expir|f(ä|ae)llig|(^|_)(term|duration|ttm|mat|end_date|due_date)(_|$)"
    r"|(remaining|residual)_(life|years|months)|(years|months)_(left|remaining)|^(m|years)$",
    cells=r"^\d+([.,]\d+)? ?(y|yrs?|years?|months?)$",
    holds="a date or the years that are left",
)
_LARGE_FIRMS = Default(
    "no firm counts as small or as large",
    headers=r"sales|revenue|umsatz",
    holds="annual sales in EUR m",
)
_IRB_COLUMNS: list[Column] = [
    _ASSET_CLASS,
    Years(
        "maturity",
        required=False,
        low=0,
        unit="amount",
        default=_STANDARD_MATURITY,
        remedy="Give years, or leave it blank for 2.5.",
    ),
    Number(
        "turnover",
        required=False,
        low=0,
        unit="amount",
        default=_LARGE_FIRMS,
        remedy="Give EUR m, or leave it blank.",
    ),
]
_DEFAULT_MATURITY = 2.5
# In EUR m. Only a few dozen firms in the world sell more than the first, and none the second.
_HUGE_TURNOVER, _IMPOSSIBLE_TURNOVER = 1e5, 1e6


def setting(name: str, value: object, low: float, high: float, example: str) -> float:
    """An option as a float, if it is a finite number within the limits."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low <= number <= high and math.isfinite(number):
            return number
    limits = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of at least {low:g}"
    raise InputError(f"{name}: {value!r} cannot be used. Give a number {limits}: {example}.")


def _formula_columns(rules: Rules) -> list[Column]:
    return [*_IRB_COLUMNS, *current.COLUMNS] if is_current(rules) else _IRB_COLUMNS


def read_irb_register(source: Source, rules: Rules, optional: Collection[str] = ()) -> Table:
    """A portfolio as a study reads it, in that order, with the formula's columns checked too."""
    table = register.read_register(source, optional=optional, more=_formula_columns(rules))
    _check(table, by_bank=False, rules=rules)
    table.raise_problems()
    return table


def read_exposures(source: Source, needs: Collection[str], rules: Rules) -> Table:
    """A portfolio in the source's order. It must have `asset_class`, `pd`, `lgd` and `needs`."""
    columns = [replace(c, required=c.name in {"pd", "lgd", *needs}) for c in register.COLUMNS]
    columns = [replace(c, harmless=c.name in ("factor", "count", "loading")) for c in columns]
    check = partial(_check, by_bank="bank" in needs, rules=rules)
    table = read_table(source, [*columns, *_formula_columns(rules)], what="portfolio", check=check)
    frame = table.frame
    if {"bank", "borrower"} <= set(frame):
        check_copies(table, frame.duplicated(["bank", "borrower"], keep=False).to_numpy())
    return table


def _check(table: Table, by_bank: bool, rules: Rules) -> None:
    frame = table.frame
    if is_current(rules):
        current.check_rows(table)
    if by_bank:
        table.flag(
            frame["bank"] == SYSTEM,
            lambda _: f"{SYSTEM!r} stands for all banks together and cannot name one",
            "Rename the bank.",
        )
    if "asset_class" not in frame:
        table.flag_whole(
            f"there is no column 'asset_class', with {listing(ASSET_CLASSES)}. Add it, or for "
            'rows of one class declare constants = { asset_class = "corporate" }.'
        )
        return
    given = frame["asset_class"]
    table.flag(given == "", lambda _: "asset_class is blank", "Fill it in or remove the row.")
    for label in given[~given.str.casefold().isin(["", *ASSET_CLASSES])].unique()[:10]:
        table.flag(
            given == label,
            lambda row: f"asset_class {given[row]!r} is unknown",
            suggest(label, ASSET_CLASSES) + " The key recode translates your own names.",
        )
    if "turnover" in frame:
        _doubt_turnover(table, frame["turnover"].where(given.str.casefold() == "corporate"))


def _doubt_turnover(table: Table, turnover: pd.Series) -> None:
    huge = turnover > _HUGE_TURNOVER
    if huge.sum() > (turnover > 0).sum() / 2 or (turnover > _IMPOSSIBLE_TURNOVER).any():
        table.doubt(
            "units",
            f"turnover is read in EUR m, and reaches {turnover.max():,.0f}, as if it were in euros "
            "or thousands",
            rows=huge,
            remedy="Give it in millions.",
        )


def _notify_rows(table: Table, rows: Bools, rule: str) -> None:
    if rows.any():
        first = table.frame.index[rows][0]
        notify(f"{table.source}: {rows.sum():,} row(s), from row {first}, {rule}.")


def borrower_pds(table: Table, *, by_facility: bool) -> Floats:
    """Each row's PD. It never comes from another bank.

    With `by_facility` a retail row keeps its own, as Article 178(1) of the CRR allows. A firm, bank
    or state has one rating at each lender (Article 172(1)), so its rows are in doubt if they
    disagree. Otherwise, or if that doubt is accepted, rows take their borrower's highest PD.
    """
    frame = table.frame
    own = frame["pd"]
    if "borrower" not in frame:
        return own.to_numpy()
    apart = frame["borrower"] == ""
    if by_facility:
        apart |= frame["asset_class"].str.casefold().isin(ASSET_CLASSES[formula.MORTGAGE :])
    keys = [frame[name] for name in ("bank", "borrower") if name in frame]
    taken = own.where(apart, own.mask(apart).groupby(keys).transform("max"))
    if by_facility and (raised := taken > own).any():
        table.doubt(
            "highest-pd",
            "the same borrower has a higher pd in another row of the same bank",
            rows=raised,
            remedy="Give a borrower one pd, and each pool or guaranteed part a label of its own.",
        )
        table.raise_problems()
    return taken.to_numpy()


def general_floor(value: float) -> dict[str, float]:
    """One floor for every asset class but sovereigns, which Basel II exempts (paragraph 285)."""
    return {name: value for name in ASSET_CLASSES if name != "sovereign"}


def _floors(pd_floor: PdFloor) -> Floats:
    """The floor of each asset class."""
    if not isinstance(pd_floor, Mapping):
        pd_floor = general_floor(pd_floor)
    floors = np.zeros(len(ASSET_CLASSES))
    for name, value in pd_floor.items():
        place = ASSET_CLASSES.index(choose("asset class", [name], ASSET_CLASSES)[0])
        floors[place] = setting("pd_floor", value, 0, 0.01, "0.0003 is Basel II's 0.03%")
    return floors


@dataclass(frozen=True)
class IrbBook:
    """What the formula needs to know of each row, apart from a PD and an LGD."""

    asset_class: Ints
    maturity: Floats  # 1 for the retail classes, which makes the adjustment 1
    turnover: Floats
    floor: Floats
    scaling: float
    lgd_floor: Floats | float = 0.0
    foundation_lgd: Floats | float = math.nan  # NaN where the row's own LGD counts
    multiplier: Floats | float = 1.0  # on the correlation

    @classmethod
    def of(cls, table: Table, pd_floor: PdFloor, scaling: float, rules: Rules) -> Self:
        """The book of a table from `read_exposures`."""
        frame = table.frame.reindex(columns=[column.name for column in _IRB_COLUMNS])
        asset_class = pd.Index(ASSET_CLASSES).get_indexer(frame["asset_class"].str.casefold())
        maturity = frame["maturity"].fillna(_DEFAULT_MATURITY).clip(1, 5)
        book = cls(
            asset_class,
            np.where(asset_class <= formula.INSTITUTIONS, maturity, 1.0),
            frame["turnover"].mask(frame["turnover"] == 0).to_numpy(),  # an export's "unknown"
            _floors(pd_floor)[asset_class],
            setting("scaling", scaling, 0.5, 2, "1.06 is Basel II's factor"),
        )
        return book._under_current_rules(table) if is_current(rules) else book

    def _under_current_rules(self, table: Table) -> Self:
        if self.scaling != 1:
            raise InputError(
                "The current rules have no scaling factor. Leave out --scaling, or add "
                "--rules source for Basel II."
            )
        large, unstated = current.large_financial(table)
        frame, lgd = table.frame, table.frame["lgd"].to_numpy()
        lgd_floor = current.floors(table, self.asset_class, "lgd_floor")
        foundation = current.foundation_lgds(table, self.asset_class, large)
        stated = frame.reindex(columns=["lgd_floor", "foundation_lgd"]).notna().to_numpy().T
        _notify_rows(
            table,
            (lgd < lgd_floor) & np.isnan(foundation) & ~stated[0],
            "have an lgd below its floor, and take the floor. Where collateral lowers that, give "
            "the row's own lgd_floor",
        )
        _notify_rows(
            table,
            (np.abs(lgd - foundation) > 1e-9) & ~stated[1],
            "are large corporates or financial firms, and take the foundation LGD of an unsecured "
            "claim in place of their lgd. Where collateral or rank changes that, give the row's "
            "own foundation_lgd",
        )
        _notify_rows(
            table,
            (self.asset_class == formula.INSTITUTIONS) & unstated,
            "are institutions without a value for large_financial, and get no higher correlation. "
            "Write true for a large or unregulated financial firm, and false for the others",
        )
        return replace(
            self,
            floor=np.maximum(self.floor, current.floors(table, self.asset_class, "pd_floor")),
            lgd_floor=lgd_floor,
            foundation_lgd=foundation,
            multiplier=np.where(large, current.FINANCIAL_MULTIPLIER, 1.0),
        )

    def floored(self, pds: Floats) -> Floats:
        """The PDs that enter the formula."""
        return np.maximum(pds, self.floor)

    def regulatory_lgd(self, lgd: Floats) -> Floats:
        """The LGDs that enter the formula: the foundation approach's, or these after the floor."""
        own = np.isnan(self.foundation_lgd)
        return np.where(own, np.maximum(lgd, self.lgd_floor), self.foundation_lgd)

    def correlation(self, pds: Floats) -> Floats:
        """The asset correlations that Basel gives to these PDs."""
        plain = formula.asset_correlation(self.floored(pds), self.asset_class, self.turnover)
        return self.multiplier * plain

    def capital(self, pds: Floats, lgd: Floats, correlation: Floats | None = None) -> Floats:
        """K as a fraction of EAD, at Basel's correlations unless others are given."""
        pds, lgd = self.floored(pds), self.regulatory_lgd(lgd)
        rate = formula.unexpected_default_rate(
            pds, self.correlation(pds) if correlation is None else correlation
        )
        return self.scaling * lgd * rate * formula.maturity_adjustment(pds, self.maturity)


def by_bank(bank: pd.Series, **amounts: Floats | pd.Series) -> pd.DataFrame:
    """Sums of the rows' amounts, indexed by bank in sorted order and then by "system"."""
    rows = pd.DataFrame({name: np.asarray(values) for name, values in amounts.items()}, bank.index)
    return with_system(rows.groupby(bank).sum())


def with_system(banks: pd.DataFrame) -> pd.DataFrame:
    """Amounts by bank, with their sum as a last row."""
    return pd.concat([banks, banks.sum().to_frame(SYSTEM).T]).rename_axis("bank")
