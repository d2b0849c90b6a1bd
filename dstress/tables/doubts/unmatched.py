"""Find labels that match nothing in another table, and may be misspelt."""

import difflib
import re
from collections.abc import Collection

from dstress.errors import listing
from dstress.tables.columns import header_key
from dstress.tables.lines import toml_line
from dstress.tables.problems import Table

_CODE = re.compile(r"\d+|(?<![^\W_])[^\W_]{1,3}(?![^\W_])")  # a number, or a short word
_MOST_PAIRS = 20_000  # beyond it, two lists differ by more than misspellings


def misspells(name: str, other: str, least: float = 0.85) -> bool:
    """Whether two names share at least this much of their letters, and all numbers and codes."""
    ours, theirs = _letters(name), _letters(other)
    alike = _CODE.findall(name.casefold()) == _CODE.findall(other.casefold())
    return ours == theirs or bool(alike and difflib.get_close_matches(ours, [theirs], 1, least))


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _shortens(name: str, other: str) -> bool:
    """Whether one is the start of the other, which adds no number."""
    short, long = sorted(map(_letters, (name, other)), key=len)
    return len(short) > 1 and long.startswith(short) and long[len(short) :].isalpha()


def lookalikes(names: Collection[str], known: Collection[str]) -> dict[str, str]:
    """Each name that may be meant for a known one, as Itlay and IT are for Italy, with that one."""
    if len(names) * len(known) > _MOST_PAIRS:
        return {}
    found = {x: [k for k in known if misspells(x, k, 0.8) or _shortens(x, k)] for x in names}
    return {x: difflib.get_close_matches(x, own, 1, 0)[0] for x, own in found.items() if own}


def doubt_unmatched(
    table: Table, column: str, unmatched: Collection[str], known: Collection[str], effect: str
) -> None:
    """Doubt `unmatched` labels that resemble `known` ones, or all of them if no label is known.

    `effect` completes "The label ...", as in "has no spread".
    """
    labels, meant = table.frame[column], lookalikes(unmatched, known)
    used = {*map(header_key, labels.unique())} & {*map(header_key, known)}
    if doubted := list(meant if used or not known else unmatched):
        table.doubt(
            "labels",
            f"{column} {listing(doubted)} {effect}, unlike {listing(meant.values() or known)}",
            rows=labels.isin(doubted),
            settle={"If they are one": toml_line("recode", {column: meant})} if meant else {},
            remedy="Spell it as the other table does.",
        )
        table.raise_problems()
