"""The names of doubts, and the declarations that settle them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dstress.errors import InputError

# Each doubt's name, and what a user states by accepting it. It must read well after "If".
DOUBTS = {
    "dates": "rows of several dates belong together",
    "currencies": "the amounts are already in one currency",
    "variants": "rows of several scenarios or levels of consolidation belong together",
    "agencies": "the ratings of several agencies belong together",
    "totals": "these rows are no totals or parts of other rows",
    "repeats": "each of the equal rows counts",
    "filters": "the filters are meant as they stand",
    "units": "the numbers are in the unit that dstress reads",
    "columns": "these columns are not meant to be read",
    "gaps": "the periods that it lacks are to be unstressed",
    "no-driver": "the scenario is not meant to move these factors",
    "labels": "the labels are right as they stand",
    "highest-pd": "each borrower is to take its highest PD, as in M-PRESS",
    "ratings": "each borrower is to take its worst rating",
    "default": "the last state is default",
    "order": "the ratings are listed from the best to the worst",
    "amounts": "the entries are amounts, and not probabilities",
    "stages": "the rating is to prevail",
    "returns": "the series are returns",
    "noise": "the rates owe little to the chance of few defaults",
    "lenders": "each row holds what its bank has lent",
    "interbank": "these loans are not among those of the network",
    "factors": "each borrower is to take the factor of its largest exposure",
}


@dataclass(frozen=True)
class Declared:
    """What the user says of a table."""

    keys: Mapping[str, Any] = field(default_factory=dict)  # of its `TableFile`, as in TOML
    units: Mapping[str, str] = field(default_factory=dict)  # by `header_key`, or "*" for the rest


@dataclass(frozen=True)
class Doubt:
    """Two readings of a table that give different results."""

    name: str
    source: str
    text: str
    settle: Mapping[str, str]  # a line of TOML for each condition
    declared: Declared

    def __str__(self) -> str:
        """The doubt, and the lines that settle it."""
        lines = {**self.settle, f"If {DOUBTS[self.name]}": f'accept = ["{self.name}"]'}
        return "\n".join([self.text, *(f"  {when}, declare {it}" for when, it in lines.items())])


class DoubtError(InputError):
    """A table has doubts, and perhaps problems too."""

    def __init__(self, problems: Sequence[str], doubts: Sequence[Doubt]) -> None:
        super().__init__(list(problems), list(doubts))
        self.problems, self.doubts = list(problems), list(doubts)

    def __str__(self) -> str:
        """The problems, then the doubts."""
        return "\n".join([*self.problems, *map(str, self.doubts)])
