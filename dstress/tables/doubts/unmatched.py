"""Find labels that match nothing in another table, and may be misspelt."""

import difflib
import re
from collections.abc import Collection

from dstress.errors import listing
from dstress.tables.columns import header_key
from dstress.tables.lines import toml_line
from dstress.tables.problems import Table

_MOST_PAIRS = 20_000  # beyond it, two lists differ by more than misspellings


def lookalikes(
    names: Collection[str], known: Collection[str], least: float = 0.8
) -> dict[str, str]:
    """Each name that may be meant for a known one, as Itlay and IT are for Italy, with that one.

    `least` is the share of their letters that two names must have in common.
    """
    if len(names) * len(known) > _MOST_PAIRS:
        return {}

    def likeness(name: str, other: str) -> float:
        short, long = sorted(map(header_key, (name, other)), key=len)
        if re.findall(r"\d", short) != re.findall(r"\d", long):
            return 0.0
        ratio = difflib.SequenceMatcher(None, short, long).ratio()
        return max(ratio, least) if len(short) > 1 and long.startswith(short) else ratio

    best = {name: max(((likeness(name, x), x) for x in known), default=(0.0, "")) for name in names}
    return {name: other for name, (score, other) in best.items() if score >= least}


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
