"""Find labels that split one party in two, or merge several into one."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dstress._types import Bools
from dstress.errors import listing
from dstress.tables.columns import UNCALCULATED, Label, matching
from dstress.tables.doubts.evidence import MOST_LISTED, fewer
from dstress.tables.lines import toml_line
from dstress.tables.problems import Table

_FAILURES = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", UNCALCULATED]
_FAILURES += ["#ERROR!"]  # a workbook's other errors
_PLACEHOLDER = (
    r"[(<\[]?(null|nil|none|nan|nat|n[./]?\s?[ad]\.?|n\.\s?n\.?|k\.\s?a\.?|unbekannt|blank|empty"
    r"|(unknown|missing|unnamed|unidentified|various|other|no)[ _](customer|client|borrower|obligor"
    r"|debtor|counterpart(y|ie)|name|id|data|value)s?|unknown|missing|unnamed|unassigned"
    r"|undefined|unspecified|not[ _](available|applicable|known|given|disclosed|found|assigned)"
    r"|tb[acd]|dummy|anonymous|confidential|various|diverse|sonstige|others?|misc\.?|xxx+|\\N)[)>\]]?"
    r"|[-–—?.#*_/]+"
)
_FILLER = r"0+|-1|-?9{3,}"  # which may also be a number in a row of others
_EXPONENT = r"\d([.,]\d+)?e\+\d+|\d[.,]\d+e\d+"
_CUT_OFF = r"\d{15}0+"  # a spreadsheet keeps 15 digits
_DECIMALS = r"\d+[.,]0+"
_PADDED = r"0\d+"
_STOP_OR_WIDE = "\\.$|  |[\uff01-\uff5e]"
_GARBLED = "Ã[^ -~]|Å[ ¡½¾]"  # UTF-8 that was read as Windows-1252, as in a file of mixed parts


def _doubt_twins(table: Table, name: str, twins: pd.Series, difference: str) -> None:
    """`twins` gives, for each odd spelling in its index, the label that it may stand for."""
    if twins.empty:
        return
    more = f", as do {len(twins) - 1:,} more" if len(twins) > 1 else ""
    few = len(twins) <= MOST_LISTED
    table.doubt(
        "labels",
        f"{name} {twins.index[0]!r} and {twins.iloc[0]!r} differ only in {difference}{more}, and "
        "would count as different",
        rows=table.frame[name].isin(twins.index),
        settle={"If they are one": toml_line("recode", {name: twins.to_dict()})} if few else {},
        remedy="" if few else "Spell them alike if they are one.",
    )


def check_spellings(table: Table, column: Label) -> None:
    """Doubt labels that may be one. Those that differ in case are problems if the column asks."""
    text = fewer(table.frame[column.name])
    for check in (_check_case, _doubt_near_twins, _doubt_garbled):
        check(table, column, text)


def check_case(table: Table, column: Label) -> None:
    """The same for case alone."""
    _check_case(table, column, fewer(table.frame[column.name]))


def _check_case(table: Table, column: Label, text: pd.Series) -> None:
    if column.lookalikes == "allowed" or text.equals(text.str.upper()):
        return
    folded = text.str.lower()
    if text.equals(folded):
        return
    codes = pd.factorize(folded)[0]
    some = np.empty(codes.max() + 1, int)  # a row for each folded label
    some[codes] = np.arange(len(codes))
    differs = np.asarray(text.array != text.array.take(some[codes]))
    labels = text[np.isin(codes, codes[differs])].drop_duplicates()
    first = labels.groupby(folded[labels.index]).transform("first")
    rows = labels.index[labels != first]

    def cause(row: int) -> str:
        other = labels.index[labels == first[row]][0]
        return (
            f"{column.name} {labels[row]!r} and {first[row]!r} in row {other} differ only in case"
        )

    if column.lookalikes == "error":
        remedy = "Spell them alike if they are one, or else rename one."
        table.flag(table.frame.index.isin(rows), cause, remedy)
    else:
        _doubt_twins(table, column.name, first[rows].set_axis(labels[rows]), "case")


def _doubt_near_twins(table: Table, column: Label, text: pd.Series) -> None:
    """Doubt labels that differ from another only by a final full stop, spaces or wide letters."""
    if column.lookalikes == "allowed":
        return
    flagged = matching(text, _STOP_OR_WIDE)
    if not flagged.any() or flagged.all():
        return
    odd, others = pa.array(text[flagged]).unique(), pa.array(text[~flagged])
    plain = pc.utf8_rtrim(pc.utf8_normalize(odd, "NFKC"), ".")  # in Arrow, for speed
    plain = pc.replace_substring_regex(plain, "  +", " ")
    shared = others.filter(pc.is_in(others, plain)).unique()
    found = pc.is_in(plain, shared.filter(pc.not_equal(shared, "")))
    twins = pd.Series(plain.filter(found).to_pylist(), odd.filter(found).to_pylist())
    _doubt_twins(table, column.name, twins, "a full stop, spaces or the width of letters")


def _ungarbled(label: str) -> str:
    return label.encode("cp1252", "replace").decode(errors="replace")


def folded(text: pd.Series) -> pd.Series:
    """A form of the labels that is the same for any two that are doubted as twins."""
    if not (plain := text.str.isascii()).all():
        foreign = text[~plain]
        odd = foreign.str.contains(_GARBLED)
        foreign[odd] = foreign[odd].map(_ungarbled).astype("str")
        text = text.mask(~plain, foreign.str.normalize("NFKC"))
    return text.str.lower().str.replace(" ", "").str.strip("0.,")


def _doubt_garbled(table: Table, column: Label, text: pd.Series) -> None:
    """Doubt labels that are others in a wrong encoding, such as MÃ¼ller beside Müller."""
    foreign = text[~text.str.isascii()]
    odd = foreign[foreign.str.contains(_GARBLED)].unique()
    if not len(odd):
        return
    meant = pd.Series(list(map(_ungarbled, odd)), odd)
    _doubt_twins(table, column.name, meant[meant.isin(foreign)], "their encoding")


def check_failures(table: Table, name: str, cells: pd.Series) -> Bools:
    """Note the cells in which a spreadsheet's formula gave no value, and say which they are."""
    failed = cells.isin(_FAILURES).to_numpy()
    if failed.any():
        pending = cells.isin([UNCALCULATED]).to_numpy()
        table.flag(
            pending & failed,
            lambda _: f"{name} is a formula without a stored result",
            "Open the workbook in a spreadsheet program, recalculate it and save it.",
        )
        table.flag(
            failed & ~pending,
            lambda row: f"{name} {cells[row]!r} is a spreadsheet's error",
            "Correct the formula.",
        )
    return failed


def _whole(labels: pd.Series, *patterns: str) -> Bools:
    return matching(labels, f"^(?:{'|'.join(patterns)})$")


def _fillers(text: pd.Series, odd: pd.Series) -> pd.Series:
    """Labels such as 0 and 99999 that are more frequent than the labels around them can explain."""
    found = odd[_whole(odd, _FILLER)]
    if not found.duplicated().any():
        return found[:0]
    counts, sizes = text.value_counts(), found.value_counts()
    most = np.max(counts.drop(sizes.index).to_numpy(), initial=1)

    def stands_out(label: str) -> bool:
        neighbour = (label[:-1] + ("1" if label[-1] == "0" else "8")) in counts.index
        return bool(sizes[label] > most * (3 if neighbour else 1))

    return found[found.isin([label for label in sizes.index if stands_out(label)])]


def _rounded(text: pd.Series, odd: pd.Series) -> pd.Series:
    """Long numbers that have lost digits: to an exponent, or all of them to zeros at the end."""
    lost = _whole(odd, _EXPONENT)
    cut = _whole(odd, _CUT_OFF)
    if odd[cut].duplicated().any() and cut.sum() == _whole(text, r"\d{16,}").sum():
        lost |= cut
    return odd[lost]


def _twins(text: pd.Series, odd: pd.Series) -> pd.Series:
    """For each longer spelling of a number, as 1001.0 or 007, its shortest one in the column."""
    decimals = _whole(odd, _DECIMALS)
    if not decimals.any() and (odd.empty or text.str.len().nunique() == 1):
        return odd[:0]
    numbers = pd.Series(text[_whole(text, r"\d+", _DECIMALS)].unique())
    bare = numbers.str.replace(r"[.,]0+$", "", regex=True).str.lstrip("0")
    twins = bare.duplicated(keep=False)
    spellings = numbers[twins].sort_values(key=lambda labels: labels.str.len(), kind="stable")
    shortest = spellings.groupby(bare[twins]).transform("first")
    return shortest.set_axis(spellings)[(shortest != spellings).to_numpy()]


def _doubt_merged(table: Table, name: str, found: pd.Series, cause: str, remedy: str = "") -> None:
    """Without a `remedy`, a line is offered that takes the labels apart."""
    if found.empty:
        return
    labels, settle = found.unique(), {}
    if not remedy and len(labels) <= MOST_LISTED:
        own = {label: f"{label} {{row}}" for label in labels}
        settle = {f"If each row has a {name} of its own": toml_line("recode", {name: own})}
    table.doubt(
        "labels",
        f"{name} {listing(labels, 4)} {cause}, and rows with one label count as one {name}",
        rows=table.frame.index.isin(found.index),
        settle=settle,
        remedy=remedy,
    )


def doubt_damage(table: Table, name: str) -> None:
    """Doubt a column of parties whose labels are placeholders, or damaged numbers."""
    if table.accepts("labels"):
        return
    text = table.frame[name]
    odd = text[_whole(text, _PLACEHOLDER, _FILLER, _EXPONENT, _CUT_OFF, _DECIMALS, _PADDED)]
    if odd.empty:
        return
    worded = odd[_whole(odd, _PLACEHOLDER)]
    if "count" in table.frame:  # a pool may well be called "Other"
        worded = worded[~(table.frame["count"][worded.index] > 1)]
    nameless = pd.concat([worded[worded.duplicated(keep=False)], _fillers(text, odd)])
    _doubt_merged(table, name, nameless, f"may stand for no {name} in particular")
    remedy = "Export the column again, as text."
    _doubt_merged(table, name, _rounded(text, odd), "may have lost digits in a spreadsheet", remedy)
    _doubt_twins(table, name, _twins(text, odd), "zeros")
