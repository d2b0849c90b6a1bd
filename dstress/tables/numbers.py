"""Read numbers as people write them: decimal commas, thousands separators and percent signs."""

import numbers
import string
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dstress._types import Bools, Floats

_BLANKS = ["", "na", "n/a", "nan", "null", "none", "#n/a"]
_BLANKS += [".", "._", *(f".{letter}" for letter in string.ascii_lowercase)]  # of SAS and Stata
_GROUPED = r"-?[1-9]\d{0,2}\.\d{3}"  # where the point may separate thousands
_SIGNS = {2: ("%",), 3: ("‰",), 4: ("bp", "bps")}  # by the digits that each shifts
_FIRST_CELLS = 1000


class Readings(NamedTuple):
    """A column under both conventions, with NaN where a cell does not fit one."""

    point: Floats  # 1,234.5
    comma: Floats  # 1.234,5
    blank: Bools
    percent: Bools  # cells with a percent sign, whose readings are fractions

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves to be in use."""
        point, comma = ~np.isnan(self.point), ~np.isnan(self.comma)
        return {mark for mark, only in [(".", point & ~comma), (",", comma & ~point)] if only.any()}

    @property
    def ambiguous(self) -> Bools:
        """Cells such as 1,234, whose value depends on the convention."""
        return (self.point != self.comma) & ~np.isnan(self.point) & ~np.isnan(self.comma)


def _under(text: pd.Series, decimal: str, thousands: str) -> Floats:
    group = f"[{thousands}' ]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    pattern = rf"[+-]?(({whole}(\{decimal}\d*)?|\{decimal}\d+)(e[+-]?\d+)?|inf|infinity)"
    fits = pc.match_substring_regex(pa.array(text), f"^{pattern}$").to_numpy(zero_copy_only=False)
    plain = text.where(fits).str.replace(group, "", regex=True)
    plain = plain.str.replace(decimal, ".", regex=False).str.removeprefix("+")
    return pc.cast(pa.array(plain), pa.float64()).to_numpy(zero_copy_only=False).copy()


def _read_text(text: pd.Series) -> Readings:
    text = text.fillna("").str.strip().str.lower()
    blank = text.isin(_BLANKS).to_numpy()
    text = text.str.replace("[\u00a0\u202f\u2009]", " ", regex=True)
    text = text.str.replace("\u2212", "-").str.replace("\u2019", "'")
    signs = {digits: text.str.endswith(sign).to_numpy() for digits, sign in _SIGNS.items()}
    text = text.str.replace(r"\s*(%|‰|bps?)$", "", regex=True)
    text = text.str.replace(r"^(\d.*\d|\d)-$", r"-\1", regex=True)  # as SAP writes it
    point, comma = _under(text, ".", ","), _under(text, ",", r"\.")
    for digits, signed in signs.items():
        point, comma = shifted(point, signed, -digits), shifted(comma, signed, -digits)
    return Readings(point, comma, blank, np.any(list(signs.values()), axis=0))


def shifted(values: Floats, where: Bools, digits: int) -> Floats:
    """Move the decimal point of some values, so that 0.07% is the very float that 0.0007 is."""
    codes, distinct = pd.factorize(values[where], use_na_sentinel=False)
    values = values.copy()
    values[where] = np.array([float(Decimal(repr(v)).scaleb(digits)) for v in distinct.tolist()])[
        codes
    ]
    return values


def _read_plain(text: pd.Series) -> Readings | None:
    """The fast path, for a column that a program wrote with decimal points."""
    filled = pa.array(text.where(text != ""))
    try:
        values = pc.cast(filled, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    comma = np.where(text.str.contains(".", regex=False).to_numpy(bool), np.nan, values)
    # Once a cell such as 0.5 shows the decimal point, a long column need not be searched further.
    head = text.iloc[:_FIRST_CELLS]
    shown = (head.str.contains(".", regex=False) & ~head.str.fullmatch(_GROUPED)).any()
    if len(text) == len(head) or not shown:
        grouped = text.str.fullmatch(_GROUPED).to_numpy(bool)
        comma[grouped] = np.round(values[grouped] * 1000)
    return Readings(values, comma, np.isnan(values), np.zeros(len(values), bool))


def read_numbers(cells: pd.Series) -> Readings:
    """Read a column of text, of numbers, or of both as a spreadsheet gives them."""
    if pd.api.types.is_any_real_numeric_dtype(cells):
        values = cells.to_numpy(np.float64, na_value=np.nan)
        return Readings(values, values, np.isnan(values), np.zeros(len(values), bool))
    if isinstance(cells.dtype, pd.StringDtype):
        text = cells.astype("str")
        return _read_plain(text) or _read_text(text)
    cells = cells.astype(object)
    typed = np.array(
        [isinstance(v, numbers.Real | Decimal) and not isinstance(v, bool) for v in cells], bool
    )
    readings = _read_text(cells.mask(typed).astype("str"))
    readings.point[typed] = readings.comma[typed] = cells[typed].astype(float)
    return readings._replace(blank=readings.blank & np.isnan(readings.point))


def decimal_mark(column: Readings, table: set[str], delimiter: str | None) -> str | None:
    """The column's decimal mark, by its own cells or else the table's. None if unsettled."""
    if column.marks:
        return next(iter(column.marks)) if len(column.marks) == 1 else None
    # Unless semicolons hint at a European file, a lone 1.234 means what it does to a program.
    elsewhere = table or ({"."} if delimiter != ";" else set())
    # Other columns can confirm a decimal mark. They never make one a thousands separator,
    # where a wrong guess would be wrong by a factor of 1,000.
    point, comma = np.abs(column.point[column.ambiguous]), np.abs(column.comma[column.ambiguous])
    if elsewhere == {"."} and (point < comma).all():
        return "."
    return "," if elsewhere == {","} and (comma < point).all() else None
