"""Find rows that are totals or subsets of other rows, and would count twice."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats, Ints
from dstress.tables.columns import Column, Label, Number, matching
from dstress.tables.doubts.evidence import MOST_LISTED, fewer, is_own, owner_column, sample
from dstress.tables.lines import toml_line
from dstress.tables.problems import Table

TOTAL = (
    r"(?:grand |sub-? ?|zwischen|gesamt)?"
    r"(?:totals?|totale|totaal|totaux|sum|summe|gesamt|insgesamt|ergebnis|all banks)"
)
_SIGN = r"[^\pL\pN]"  # anything but a letter or a digit
_WORDED, _ONLY_THAT = rf"^{TOTAL}{_SIGN}|(^|\s){TOTAL}{_SIGN}*$", rf"^{TOTAL}{_SIGN}*$"
_ALL = (
    r"^(all|alle|overall|aggregate|world|all[ _](countries|sectors|classes|regions|industries"
    r"|portfolios|segments|counterparties|exposures|loans))$"
)
_SUBSET = r"(^|[^\pL])(of[ _-]which|thereof|o/w|davon|darunter)([^\pL]|$)"
_OF_WHICH = r"of[ _-]which|thereof"  # which no borrower has in its name
_MAYBE_ALL = r"^(all|alle|overall|aggregate|world)$"
_DEGREE = r"^(partial(ly)?|part|partly|teilweise|some)$"  # beside which "total" is a degree
_FIRM = r"\s(s\.?a|se|ag|plc|ltd|inc|gmbh|llc|n\.?v|b\.?v|spa|corp|energies)\.?$"
_ROUNDING = 1e-3  # a printed total may differ this much from the sum of its rounded parts
_SUMMED = 1000  # ordinary rows, whose sum a row that is worded as a total may well be
_UNLISTED = 0.25  # of a total, for parts that have no row


def _adds_up(values: Floats, summary: Bools, fewest: Ints, unlisted: float = _ROUNDING) -> Bools:
    """The summary rows that hold the sum of all other rows, or of the run above or below them."""
    parts = np.where(summary, 0, np.nan_to_num(values, posinf=0, neginf=0))
    run = np.cumsum(summary)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        sums, sizes = np.bincount(run, parts), np.bincount(run, parts != 0)
        own, found = values[summary], np.zeros(len(values), bool)
        for total, size in [
            (sums.sum(), sizes.sum()),
            (sums[:-1], sizes[:-1]),
            (sums[1:], sizes[1:]),
        ]:
            rest = 1 - total / own
            found[summary] |= (rest > -_ROUNDING) & (rest < unlisted) & (size >= fewest)
    return found & np.isfinite(values)


def _labelled(text: pd.Series, pattern: str) -> Bools:
    """The rows whose label has the pattern. A table of totals alone counts nothing twice."""
    found = matching(candidates := fewer(text), pattern)
    if not found.any() or (found.all() and candidates.nunique() == 1):
        return np.zeros(len(text), bool)
    return text.isin(candidates[found]).to_numpy() if candidates is not text else found


def _bear_out(
    frame: pd.DataFrame, columns: Sequence[Column], wording: pd.Series
) -> tuple[Bools, Bools]:
    """Of the rows that are worded as totals, those that surely are, and those that may be."""
    worded = (wording != "").to_numpy()
    only_that = worded.copy()
    only_that[worded] = matching(wording[worded], _ONLY_THAT)
    needed = frame[[c.name for c in columns if c.required and not getattr(c, "blanks", False)]]
    blanks = only_that & (needed.isna() | (needed == "")).any(axis=1).to_numpy()
    summed, above = np.zeros((2, len(frame)), bool)
    if amounts := [c.name for c in columns if isinstance(c, Number) and c.high > 1]:
        # Counts and maturities add up by chance, so only the row's largest figure is tried.
        largest = frame[amounts].abs().fillna(0).to_numpy().argmax(axis=1)
        for place in np.unique(largest[worded]):
            values, tried = frame[amounts[place]].to_numpy(), largest == place
            summed |= tried & _adds_up(values, worded, 2 - only_that[worded])
            summed |= tried & _adds_up(values, only_that, np.ones(1, int))
            above |= tried & _adds_up(values, worded, np.full(1, 2), _UNLISTED)

    above[above] = ~matching(wording[above], _FIRM)

    def always(rows: Bools) -> Bools:
        """One loan of many to a firm such as Total SA may add up by chance."""
        return rows & (only_that | ~wording.isin(wording[worded & ~rows]).to_numpy())

    return blanks | always(summed), only_that | always(above)


def _below_its_neighbours(table: Table) -> Bools:
    """A total stands beside its parts, and is no smaller than any of them."""
    sizes = table.frame[str(table.amount)].abs()
    return ~((sizes >= sizes.shift(1)) | (sizes >= sizes.shift(-1)) | sizes.isna()).to_numpy()


def _outweighs_the_rest(table: Table, rows: Bools) -> bool:
    """Whether the rows are large enough, at some bank, to sum up much of its others."""
    sizes, owner = table.frame[str(table.amount)].abs(), owner_column(table)
    balance = sizes.where(rows, -0.9 * sizes)
    return bool((balance.groupby(table.frame[owner]).sum().max() if owner else balance.sum()) > 0)


def _plausible(table: Table, name: str, rows: Bools) -> Bools:
    """Without rows whose label, such as "World" or "all", may well be a class of its own."""
    if rows.any():
        bare = rows.copy()
        bare[rows] = matching(table.frame[name][rows], _MAYBE_ALL)
        if bare.any() and not _outweighs_the_rest(table, bare):
            return rows & ~bare
    return rows


def _worded_rows(
    table: Table, columns: Sequence[Column], unused: Sequence[str]
) -> dict[str, Bools]:
    """For each column of labels, the rows that are worded as totals or parts, and may be so."""
    frame, amount = table.frame, table.amount
    wording, doubted, names = pd.Series("", frame.index), {}, {}
    for label in (column for column in columns if isinstance(column, Label)):
        # A firm or a bank may have such a word in its name, and a sector may not.
        named = label.parties or label.name == "bank" or label.name in unused or not amount
        pattern = f"{_WORDED}|{_OF_WHICH}" if named else f"{_WORDED}|{_ALL}|{_SUBSET}"
        if (rows := _labelled(frame[label.name], pattern if amount else _WORDED)).any():
            worded = rows.copy()
            worded[rows] = matching(frame[label.name][rows], _WORDED)
            wording = wording.mask(worded, frame[label.name])
            doubted[label.name] = rows & ~worded if named else _plausible(table, label.name, rows)
            if named:
                names[label.name] = worded, label.parties
    if (wording != "").any():
        certain, likely = _bear_out(frame, columns, wording)
        table.explain(certain)
        for name, (worded, party) in names.items():
            small = _below_its_neighbours(table) if party and amount else np.False_
            doubted[name] |= worded & (certain | (likely & ~small))
    for name in unused if amount else []:
        seen = sample(frame[name])
        if seen.nunique() < 200 and not matching(seen, _DEGREE).any():
            rows = _labelled(frame[name], f"{_ONLY_THAT}|{_ALL}|{_SUBSET}")
            doubted[name] = _plausible(table, name, rows) | doubted.get(name, False)
    return doubted


def doubt_totals(table: Table, columns: Sequence[Column], unused: Sequence[str]) -> None:
    """Doubt rows that are worded as totals or as parts of others, or that are the sum of others."""
    labels = [c for c in columns if isinstance(c, Label)]
    if not labels or any(label.totals for label in labels) or table.accepts("totals"):
        return
    told = np.zeros(len(table.frame), bool)
    for name, rows in _worded_rows(table, columns, unused).items():
        if (rows & ~told).any():
            first = table.frame[name][rows][:1]
            kind = "a part of another row" if matching(first, _SUBSET)[0] else "a totals row"
            cause = f"{name} {first.iloc[0][:40]!r} looks like {kind}, which would count twice"
            _doubt(table, cause, rows, [name])
            told |= rows
    if table.amount and not told.any() and (rows := _unworded_rows(table, table.amount)).any():
        cause = f"{table.amount} is the sum of the rows beside it, as in a totals row"
        _doubt(table, cause, rows, [label.name for label in labels])


def _doubt(table: Table, cause: str, rows: Bools, names: Sequence[str]) -> None:
    """Offer a line that drops these rows and no others, by the first of the columns that can."""
    for name in names:
        labels = table.frame[name][rows].unique().tolist()
        listed = is_own(table, name) and len(labels) <= MOST_LISTED
        if listed and table.frame[name].isin(labels).sum() == rows.sum():
            line = toml_line("except", {name: labels if len(labels) > 1 else labels[0]})
            table.doubt("totals", cause, rows=rows, settle={"To drop such rows": line})
            return
    table.doubt("totals", cause, rows=rows, remedy="Remove such rows.")


def _sums_of_runs(table: Table, values: Floats, starts: Ints) -> Ints:
    """The rows that open or close a run with its sum, if at least half of the runs have one.

    Round amounts add up by chance. They count only at the end of several, or where the row's PD is
    the mean of the others' too.
    """
    ends, sums = np.append(starts[1:], len(values)) - 1, np.add.reduceat(values, starts)
    parts = np.add.reduceat(values != 0, starts, dtype=int) - 1
    found, runs = np.full(len(starts), -1), max((parts >= 2).sum(), 1)
    for places in (starts, ends):
        own = values[places]
        gap = np.abs(sums - 2 * own) / np.abs(own)
        if 2 * (near := (gap < _ROUNDING) & (parts >= 2)).sum() < runs:
            continue
        leading = own / 10 ** (np.floor(np.log10(np.abs(own))) - 1)
        uneven = np.abs(leading - np.round(leading)) > 1e-9  # with over two digits
        sure = ((gap < 1e-6) & uneven & (parts >= 3)) | ((parts >= 4) & (places is ends))
        if "pd" in table.frame:
            pds = np.nan_to_num(table.frame["pd"].to_numpy(float))
            mean = np.add.reduceat(pds * values, starts) / sums
            varied = np.maximum.reduceat(pds, starts) > 1.1 * np.minimum.reduceat(pds, starts)
            sure |= varied & (np.abs(mean - pds[places]) < 0.005 * mean)
        found = np.where(near & sure, places, found)
    return found[found >= 0] if 2 * (found >= 0).sum() >= runs else starts[:0]


def _unworded_rows(table: Table, amount: str) -> Bools:
    """Totals without the word: of the whole table, or of each bank or factor."""
    frame, owner = table.frame, owner_column(table)
    rows = np.zeros(len(frame), bool)
    if len(frame) < 3 or (amount != "ead" and not owner):
        return rows
    values = np.nan_to_num(frame[amount].to_numpy(), posinf=0, neginf=0)
    changes = np.zeros(len(frame) - 1, bool)
    for name in ["", *(name for name in (owner, "factor") if name in frame)]:
        if name:
            changes |= np.asarray(frame[name].array[1:] != frame[name].array[:-1])
        if rows.any() or 3 * changes.sum() > len(frame):
            break
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            rows[_sums_of_runs(table, values, np.append(0, np.flatnonzero(changes) + 1))] = True
    return rows


def doubt_pooled_totals(table: Table, sizes: Ints) -> None:
    """Doubt totals in a register whose order is lost, and whose rows stand for `sizes` rows each.

    The largest row of each bank and factor must stand for itself, and a pool has no borrower.
    """
    frame = table.frame.reset_index(drop=True).assign(rows=sizes, whole=0)
    ead, borrower = frame["ead"], frame["borrower"]
    worded = matching(borrower, _WORDED)
    found = worded & ~matching(borrower, _FIRM) & (ead > _SUMMED * ead.sum() / sizes.sum())
    for keys in (["whole"], ["bank"], ["factor"], ["bank", "factor"]):
        groups = frame.groupby(keys)
        summed = (groups["ead"].transform("sum") - 2 * ead).abs() < _ROUNDING * ead
        summed &= (borrower != "") & (groups["rows"].transform("sum") > 4)
        usual = 2 * summed.sum() >= (groups["rows"].sum() > 4).sum()
        found |= summed & (worded | usual)
    if found.any():
        cause = "ead may be the sum of other rows, as in a totals row"
        _doubt(table, cause, found.to_numpy(), ["borrower"])
