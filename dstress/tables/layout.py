"""Find where a table begins and ends, between its title and its footnotes."""

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from dstress.errors import InputError
from dstress.tables.columns import header_key, plain_label

SEARCH_ROWS = 30  # from either end
LAST_ROW, LAST_COLUMN = 2**31 - 1, 26**3 + 26**2 + 25  # from 0; the column is ZZZ

Rows = Sequence[Sequence[object]]

_FIGURE = re.compile(r"[-+\u2212]?[.,]?\d[\d.,' ]*(e[-+]?\d+)? ?%?", re.IGNORECASE)
_PERIODS = {"date", "day", "month", "quarter", "year", "period", "datum", "quartal", "jahr"}
_YEAR = re.compile(r"(19|20)\d\d")
_CAPTION = re.compile(r"(sources?|notes?|quellen?|anmerkung(en)?|fuente|fonte) ?:", re.IGNORECASE)
_FOOTNOTE_SIGN = re.compile(r"(\*+|\(?\d\)|\d/) ?[^\W\d]|```$")
_CORNER = re.compile(r"\$?([A-Z]{1,3})\$?([1-9][0-9]{0,8})?")


class Area(NamedTuple):
    """A rectangle of cells, with its edges, counted from 0. By default it is the whole sheet."""

    top: int = 0
    left: int = 0
    bottom: int = LAST_ROW
    right: int = LAST_COLUMN


def column_number(letters: str) -> int:
    """The place of a column such as AB, from 0."""
    if not (found := _CORNER.fullmatch(letters.upper())):
        raise ValueError(f"there is no column {letters[:20]!r}")
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(found[1]))) - 1


def cell_name(row: int, column: int) -> str:
    """A cell's address, such as B5."""
    letters = ""
    while column >= 0:
        letters, column = chr(65 + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def parse_area(text: str) -> Area:
    """The cells of a range such as B5:H200. Without a row's number, it is open at that end."""
    start, colon, end = text.upper().replace(" ", "").partition(":")
    first, last = _CORNER.fullmatch(start), _CORNER.fullmatch(end if colon else start)
    if not first or not last:
        raise ValueError(f"there is no range {text[:20]!r}")
    top, bottom = sorted([int(first[2] or 1) - 1, int(last[2] or LAST_ROW + 1) - 1])
    left, right = sorted([column_number(first[1]), column_number(last[1])])
    return Area(top, left, bottom, right)


def declared_area(source: object, text: str | None) -> Area:
    """The range that the user declares for a table, or else the whole sheet."""
    if text is None:
        return Area()
    with contextlib.suppress(ValueError):
        if ":" in text:
            return parse_area(text)
    raise InputError(
        f'{source}: range {text[:40]!r} cannot be used. Give two corners, such as "B5:H200", or '
        '"B5:H" to read to the last row. Name the sheet with the key sheet.'
    )


class Header(NamedTuple):
    """A reading of a file's first rows. Of two, the greater is the likelier."""

    matches: int  # of the expected names
    figures: int  # cells that are numbers; counted only if no name matches
    width: int  # up to the last name
    height: int  # the header's position, negated


def find_header(rows: Rows, expected: Collection[str]) -> Header:
    """The first row with the most expected names, or without any, the row that heads the data."""
    keys = [[header_key(cell) for cell in row] for row in rows[:SEARCH_ROWS]] or [[]]
    widths = [max((place for place, key in enumerate(row, 1) if key), default=0) for row in keys]
    names = set(expected)
    best = max(Header(len(names & set(row)), 0, widths[i], -i) for i, row in enumerate(keys))
    if best.matches or not best.width:
        return best
    # The first column is left out, since a matrix may have a blank corner.
    cells = [[text for text in map(plain_label, row[1:]) if text] for row in rows[:SEARCH_ROWS]]
    figures = [sum(bool(_FIGURE.fullmatch(text)) for text in row) for row in cells]
    if not any(figures):
        return best
    place = _above_figures([len(row) for row in cells], figures, widths)
    below = keys[place + 1] if place + 1 < len(keys) and not figures[place + 1] else []
    if _PERIODS & set(below) and not _PERIODS & set(keys[place]) and all(below[: widths[place]]):
        place += 1  # the row above only groups the series
    return Header(0, sum(figures), widths[place], -place)


def _above_figures(filled: list[int], figures: list[int], widths: list[int]) -> int:
    """The fullest row of words above the figures. Names may be numbers too, if there is none."""
    some = [place for place, count in enumerate(figures) if count]
    # A title may mention a year, but in a row of data most cells are figures.
    data = [place for place in some if 2 * figures[place] > filled[place]] or some
    most = max(filled[place] for place in data)
    first = next(place for place in data if 2 * filled[place] > most)
    # A title with commas can be as full as the header, but an empty row tends to follow it.
    return max(
        (place for place in range(first) if 2 * filled[place] > most),
        key=lambda place: (not figures[place], min(filled[place], most), widths[place + 1] > 0),
        default=first,
    )


def _joined(upper: list[str], lower: list[str], expected: Collection[str]) -> list[str]:
    """One name for each column of a header of two rows, such as "outstanding end of 2022".

    An upper name also heads the columns after it that are blank above, if their lower names
    repeat or differ from the one before only in their digits. An expected lower name stands alone.
    """
    counts, names, group, before = Counter(map(header_key, lower)), [], "", ""
    for above, below in zip(upper, lower, strict=True):
        key, stem = header_key(below), re.sub(r"\d", "", below)
        if above or not below or (counts[key] == 1 and stem != before):
            group = above
        alone = (key in expected and counts[key] == 1) or key == header_key(group)
        names.append(below if alone else f"{group} {below}".strip())
        before = stem
    return names


def header_names(rows: Rows, found: Header, expected: Collection[str]) -> tuple[int, list[object]]:
    """The place of the header's last row, and the names. A header may take two rows."""
    place, width = -found.height, max(map(len, rows), default=0)

    def labels(at: int) -> list[str]:
        row = [plain_label(cell) for cell in rows[at]] if 0 <= at < len(rows) else []
        return row + [""] * (width - len(row))

    def matches(names: list[str]) -> int:
        return len(set(expected) & set(map(header_key, names)))

    def has_group(upper: list[str], lower: list[str]) -> bool:
        """Whether an expected name heads several columns."""
        places = zip(upper, upper[1:], lower, lower[1:], strict=False)
        return any(matches([a]) and b in ("", a) and c and d for a, b, c, d in places)

    if found.matches:
        above, own, below, data = (labels(place + step) for step in (-1, 0, 1, 2))
        columns = list(zip(own, below, data, strict=True))
        continued = (
            all(_YEAR.fullmatch(b) or not _FIGURE.fullmatch(b) for b in below)
            and any(b and not _FIGURE.fullmatch(b) and _FIGURE.fullmatch(c) for _, b, c in columns)
        ) or sum(bool(_YEAR.fullmatch(b)) for b in below) == sum(map(bool, below)) > 1
        names = _joined(own, below, expected)
        if continued and (matches(names) > found.matches or has_group(own, below)):
            return place + 1, list(names)
        names = _joined(above, own, expected)
        if matches(names) > found.matches or has_group(above, own):
            return place, list(names)
    return place, list(rows[place]) if rows else []


def count_footnotes(last_rows: Rows) -> int:
    """How many of the last rows are notes on the table.

    They begin with a caption such as `Source:`, a sign such as `1)`, or a sentence that stands
    apart. Only a caption may fill several cells, as its commas make it do.
    """
    rows = [[text for text in map(plain_label, row) if text] for row in last_rows]
    start = len(rows)
    for place in reversed(range(len(rows))):
        if not (cells := rows[place]):
            continue
        caption = _CAPTION.match(cells[0]) and not any(map(_FIGURE.fullmatch, cells[1:-1]))
        if len(cells) > 1 and not caption:
            break
        apart = place > 0 and not rows[place - 1] and cells[0].count(" ") > 2
        if caption or apart or _FOOTNOTE_SIGN.match(cells[0]):
            start = place
    return len(rows) - start
