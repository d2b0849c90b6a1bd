"""A checked table, and the problems and doubts found in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dstress._types import Bools
from dstress.errors import InputError
from dstress.tables.columns import header_key
from dstress.tables.grid import Origins
from dstress.tables.settling import Doubt, DoubtError, accepting, raise_doubts

_ROWS_PER_PROBLEM = 3
_MAX_LINES = 30


@dataclass
class Table:
    """A checked table. The frame's index holds the row numbers of the source.

    A table of some rows or columns keeps the user's declarations if it is given the same `origins`.
    """

    source: str
    frame: pd.DataFrame
    origins: Origins = field(default_factory=Origins)
    amount: str | None = None  # the column by which rows are weighed, where there is no `ead`
    signed: set[str] = field(default_factory=set)  # the columns with percent signs or formats
    _problems: list[str] = field(default_factory=list)
    _doubts: list[Doubt] = field(default_factory=list)
    _noted: set[str] = field(default_factory=set)  # the names of all doubts so far
    _explained: tuple[str, ...] = ()  # how the problems begin that a doubt accounts for

    def accepts(self, name: str) -> bool:
        """Whether the user lists a doubt under `accept`."""
        return name in self.origins.declared.keys.get("accept", ())

    def unit(self, column: str) -> str | None:
        """A column's unit, "percent" or "fractions", if a declaration or percent signs give it."""
        if column in self.signed:
            return "percent"
        origin = self.origins.added.get(header_key(column))
        units = origin.grid.units if origin else self.origins.declared.units
        return units.get(header_key(column)) or units.get("*")

    def weight(self, rows: Bools | pd.Series) -> str:
        """The flagged rows' share in words, such as "52% of the exposure", if there are amounts."""
        amount = "ead" if "ead" in self.frame else self.amount
        if amount not in self.frame or self.frame[amount].dtype.kind not in "fiu":
            return ""
        sizes = np.abs(np.nan_to_num(self.frame[amount].to_numpy(float), posinf=0, neginf=0))
        sizes = sizes / (sizes.max() or 1)
        percent = 100 * sizes[np.asarray(rows, bool)].sum() / (sizes.sum() or 1)
        share = f"{percent:.2g}%" if 0.01 <= percent < 9.5 else f"{percent:.0f}%"
        return f"{share} of {'the exposure' if amount == 'ead' else amount}"

    def doubt(
        self,
        name: str,
        cause: str,
        *,
        rows: Bools | pd.Series | None = None,
        settle: str | Mapping[str, str] = "",
        remedy: str = "",
    ) -> None:
        """Note that two readings give different results, unless the user accepts this doubt.

        Parameters
        ----------
        name
            One of `declarations.DOUBTS`. The error offers to accept it.
        cause
            What was found, as a clause without the table's name or a full stop.
        rows
            A mask of the rows in doubt. The error gives their numbers and share of the exposure.
        settle
            The line of TOML that gives the other reading, such as 'percent = ["pd"]'. Several
            readings each have a condition: {"If 1.5 means 1.5%": 'percent = ["pd"]', ...}.
        remedy
            A sentence on what to change in the file, where no line would do it.
        """
        if self.accepts(name):
            return
        self._noted.add(name)
        place, extent = self.source, ""
        if rows is not None and len(numbers := self.frame.index[np.asarray(rows, bool)]):
            first = ", ".join(map(str, numbers.sort_values()[:_ROWS_PER_PROBLEM]))
            more = len(numbers) - _ROWS_PER_PROBLEM
            place += f", row{'s' if len(numbers) > 1 else ''} {first}"
            place += f" and {more:,} more" if more > 0 else ""
            extent = f" ({weight})" if (weight := self.weight(rows)) else ""
        lines = {"Otherwise": settle} if isinstance(settle, str) else settle
        lines = {condition: line for condition, line in lines.items() if line}
        lines.update([accepting(name)])
        text = f"{place}{extent}: {cause}. {remedy}".strip()
        self._doubts.append(Doubt(name, self.source, text, lines, self.origins.declared))

    def flag(self, rows: Bools | pd.Series, cause: Callable[[int], str], remedy: str) -> None:
        """Note a problem in the flagged rows. `cause` words it, given a row number.

        A cause that begins with the name of a mapped or added column is told where that cell is.
        """
        numbers = self.frame.index[np.asarray(rows, bool)]
        lines = [
            f"{self.source}, row {n}: {text}{self.origins.whence(text.split(' ')[0], n)}. {remedy}"
            for n in numbers[:_ROWS_PER_PROBLEM]
            for text in [cause(n)]
        ]
        if len(numbers) > _ROWS_PER_PROBLEM:
            lines.append(f"  The same in {len(numbers) - _ROWS_PER_PROBLEM:,} more rows.")
        self._problems += lines

    def explain(self, rows: Bools) -> None:
        """Leave the flagged rows' problems unsaid, since a doubt about them is the cause."""
        self._explained += tuple(f"{self.source}, row {n}:" for n in self.frame.index[rows][:100])

    def doubted(self, *names: str) -> bool:
        """Whether one of these doubts has been noted or accepted."""
        return any(map(self.accepts, names)) or not self._noted.isdisjoint(names)

    def flag_whole(self, message: str) -> None:
        """Note a problem that has no row."""
        self._problems.append(f"{self.source}: {message}")

    def flag_repeats(self, *names: str) -> None:
        """Note rows that repeat an earlier row's values in the named columns."""
        keys = self.frame[list(names)]

        def cause(row: int) -> str:
            values = " and ".join(f"{name} {keys[name].astype(object)[row]!r}" for name in names)
            first = (keys == keys.loc[row]).all(axis=1).idxmax()
            return f"{values} appears again, after row {first}"

        filled = (keys.notna() & (keys != "")).any(axis=1)
        self.flag(keys.duplicated() & filled, cause, "Keep one row for each.")

    def raise_problems(self) -> None:
        """Raise every problem and doubt noted so far as one error.

        Within `gathering`, doubts alone do not stop the reading.
        """
        doubts, self._doubts = self._doubts, []
        if not self._problems:
            raise_doubts(doubts)
            return
        lines, shown = [], True
        for line in self._problems:
            shown = shown if line.startswith(" ") else not line.startswith(self._explained)
            lines += [line] if shown else []
        if len(lines) > _MAX_LINES:
            lines[_MAX_LINES:] = ["There are more problems. Correct these first."]
        raise DoubtError(lines, doubts) if doubts else InputError("\n".join(lines))
