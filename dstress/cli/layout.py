"""Lay a table out for a terminal of 100 columns, and say what is left out."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile, zip_longest

import pandas as pd
from rich.cells import cell_len, chop_cells

from dstress.cli.terminal import WIDTH, Screen, printable
from dstress.tables.percent import percent_columns

_NARROW, _ROOMY = 16, 26  # text wraps at these, as a last resort and before a column is spared
_GAP = "  "


@dataclass(eq=False)
class _Column:
    name: str
    cells: list[str]
    is_text: bool
    is_label: bool
    sources: Sequence[str]  # the frame's columns that it shows
    width: int = 0

    def __post_init__(self) -> None:
        self.width = max(map(cell_len, {self.name, *self.cells}))

    def narrowed(self, width: int) -> "_Column":
        """Text and headers can wrap, and numbers cannot."""
        narrow = replace(self)
        least = 0 if self.is_text else max(map(len, self.cells), default=0)
        narrow.width = min(self.width, max(width, least))
        return narrow

    def lines(self, text: str) -> list[str]:
        parts = wrapped(text, self.width, " ")
        gaps = [" " * (self.width - cell_len(part)) for part in parts]
        return [p + g if self.is_text else g + p for p, g in zip(parts, gaps, strict=True)]


def wrapped(text: str, width: int = WIDTH, indent: str = "") -> list[str]:
    """Lines of at most `width` cells, broken between words where that is possible."""
    if cell_len(text) <= width:
        return [text]
    lines: list[str] = []
    for word in text.split(" "):
        if lines and cell_len(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            for piece in chop_cells(word, width - len(indent)):
                lines.append(indent + piece if lines else piece)
    return lines


def _place(value: float) -> int:
    """The decimal place of a number's first digit: 2 for 0.03, and −1 for 30."""
    return -math.floor(math.log10(abs(value)))


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"


def _number(value: float, decimals: int, sign: str) -> str:
    """Only zero is shown as zero, and only a whole as 100%."""
    if math.isnan(value):
        return ""
    if value and abs(value) < 10.0**-decimals:
        decimals = _place(value) + 1
        return (_fixed(value, decimals) if decimals <= 7 else f"{value:.1e}") + sign
    if sign and value < 100 <= round(value, decimals) and _place(100 - value) < 10:
        decimals = _place(100 - value)
    return _fixed(value, decimals) + sign


def with_error(value: float, error: float, decimals: int, sign: str) -> tuple[str, str]:
    """Both end at the error's first digit, or at its second if the first is a 1."""
    if math.isnan(value) or not error > 0:
        return _number(value, decimals, sign), "0" if error == 0 and math.isfinite(value) else ""
    if math.isinf(value) or math.isinf(error):
        return _number(value, decimals, sign), _number(error, decimals, sign)
    places = _place(error / 2)
    if value and abs(value) < 10.0**-places:
        places = _place(value)
    finest = max(decimals + 1, _place(value) + 3 if value else 0)
    if places > finest:  # a tiny error is rounded up
        places, error = finest, max(error, 10.0**-finest)
    if places > 7:
        return f"{value:.1e}{sign}", f"{error:.0e}{sign}"
    return _number(value, places, sign), _fixed(error, places) + sign


def _figures(frame: pd.DataFrame, name: str, column: pd.Series, sign: str) -> _Column:
    """Amounts share the decimals that give a typical one four digits."""
    scale = 100 if sign else 1
    values = (scale * column).astype(float).tolist()
    if name == "level":
        return _Column(name, [f"{value:.10g}{sign}" for value in values], False, True, [name])
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value))
    decimals = min(max(0, 3 + _place(sizes[len(sizes) // 2])), 7) if sizes else 0
    if sign:
        decimals = max(2, decimals - 2)
    if not _has(frame, error := f"{name}_se"):
        return _Column(name, [_number(x, decimals, sign) for x in values], False, False, [name])
    errors = (scale * frame[error]).astype(float).tolist()
    pairs = [with_error(*pair, decimals, sign) for pair in zip(values, errors, strict=True)]
    width = max((len(text) for _, text in pairs), default=0)
    cells = [x.ljust(len(x) + width + 3) if x and width else x for x, _ in pairs]
    cells = [f"{x} ± {e:{width}}" if e else cell for (x, e), cell in zip(pairs, cells, strict=True)]
    if _has(frame, upper := f"{name}_upper"):  # of an event that no draw had
        for row, bound in enumerate(scale * frame[upper]):
            if values[row] == 0 and bound > 0:
                cells[row] = f"< {_fixed(bound, _place(bound) + 1)}{sign}"
    return _Column(name, cells, False, False, [name, error])


def _has(frame: pd.DataFrame, name: str) -> bool:
    return [dtype.kind for label, dtype in frame.dtypes.items() if label == name] == ["f"]


def _columns(frame: pd.DataFrame, percent: Collection[str]) -> Iterator[_Column]:
    for label, column in frame.items():
        name, kind = printable(str(label)), column.dtype.kind
        figure, _, suffix = name.rpartition("_")
        if kind == "f":
            beside = suffix in ("se", "upper") and _has(frame, f"{figure}_se")
            if not (beside and _has(frame, figure)):
                yield _figures(frame, name, column, "%" if name in percent else "")
            continue
        is_count = kind in "iu" and not {"year", "period", "rank"} & {*name.split("_")}
        spell = "{:,}".format if is_count else lambda value: printable(str(value))
        cells = ["" if blank else spell(x) for x, blank in zip(column, column.isna(), strict=True)]
        yield _Column(name, cells, kind not in "iu", not is_count, [name])


def _width(columns: Sequence[_Column]) -> int:
    return sum(column.width + len(_GAP) for column in columns) - len(_GAP)


def _narrowed(columns: Sequence[_Column]) -> list[_Column] | None:
    """One block whose text wraps as little as possible, if there is one."""
    for width in range(WIDTH, _NARROW - 1, -1):
        if _width(narrow := [c.narrowed(width) if c.is_text else c for c in columns]) <= WIDTH:
            return narrow
    return None


def _blocks(columns: Sequence[_Column]) -> list[list[_Column]]:
    """Each block repeats the labels that tell the rows apart, or else their numbers."""
    if whole := _narrowed(columns):
        return [whole]
    columns, rows = [column.narrowed(_ROOMY) for column in columns], len(columns[0].cells)
    keys = list(takewhile(lambda column: column.is_label, columns))
    distinct = len({*zip(*(key.cells for key in keys), strict=True)}) == rows or rows == 1
    rest = columns[len(keys) :]
    if distinct and rest and all(_width([*keys, column]) <= WIDTH for column in rest):
        columns = rest
    else:
        keys = [_Column("row", [str(row + 1) for row in range(rows)], False, True, [])]
    blocks = [keys.copy()]
    for column in columns:
        if _width([*blocks[-1], column]) > WIDTH:
            blocks.append(keys.copy())
        blocks[-1].append(column)
    return blocks


def _lines(block: Sequence[_Column]) -> Iterator[str]:
    texts = [[column.name, "-" * column.width, *column.cells] for column in block]
    for row in zip(*texts, strict=True):
        for parts in zip_longest(*map(_Column.lines, block, row)):
            cells = (part or " " * column.width for part, column in zip(parts, block, strict=True))
            yield _GAP.join(cells).rstrip()


def _table(
    frame: pd.DataFrame, percent: Collection[str], spare: Sequence[str]
) -> tuple[list[str], set[str]]:
    """Its lines, and the frame's columns that they show."""
    columns, stated = list(_columns(frame, percent)), []
    if _width(columns) > WIDTH and len(frame):
        columns = [column for column in columns if any(column.cells)]
        stated = [c for c in columns if c.is_label and len({*c.cells}) == 1 and c.name != "bank"]
        columns = [column for column in columns if column not in stated]
    for name in spare:
        if _width([c.narrowed(_ROOMY) if c.is_text else c for c in columns]) > WIDTH:
            columns = [column for column in columns if column.name != name]
            for place, column in enumerate(columns):
                if name in column.sources:  # an error, whose figure stays
                    columns[place] = next(_columns(frame[[column.name]], percent))
    lines = wrapped(", ".join(f"{c.name}: {c.cells[0]}" for c in stated)) if stated else []
    for place, block in enumerate(_blocks(columns) if columns else []):
        lines += ["", *_lines(block)] if place else _lines(block)
    return lines, {name for column in (*stated, *columns) for name in column.sources}


def as_text(frame: pd.DataFrame, screen: Screen) -> str:
    """The screen's tables under their titles, and then the frame's columns that they leave out.

    A table that is too wide drops its blank columns, states its constant labels in a line above
    it, drops spare columns, and wraps its text. What still does not fit continues below.
    """
    percent = percent_columns(frame) | {*screen.percent}
    lines: list[str] = []
    shown = {*screen.recast.split()}
    for title, table in ({"": frame} if screen.tables is None else screen.tables).items():
        body, names = _table(table, percent, screen.spare.split())
        lines += [""] if lines else []
        lines += [*wrapped(printable(title)), *body] if title else body
        shown |= names
    absent = [(printable(str(name)), column) for name, column in frame.items()]
    absent = [(name, column) for name, column in absent if name not in shown and len(column)]
    blank = [name for name, column in absent if (column.isna() | (column == "")).all()]
    if added := [name for name, _ in absent if name not in blank]:
        errors = {f"{name}_se" for name in added} & {*added}
        listed = ", ".join(name for name in added if name not in errors)
        lines += wrapped(f"--format csv adds {listed}{', with errors' if errors else ''}.")
    lines += wrapped(f"Blank throughout: {', '.join(blank)}.") if blank else []
    return "".join(f"{line}\n" for line in lines)
