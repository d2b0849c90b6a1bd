"""Read the register as drafted, and draft the lines that settle its doubts."""

import tomllib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dstress.errors import InputError, Notice
from dstress.portfolio import read_register
from dstress.tables import TableFile
from dstress.tables.lines import extended, toml_line, toml_value
from dstress.tables.settling import Doubt, DoubtError

_ROUNDS = 4  # a dropped total may uncover another
# The readings that are likely enough to be drafted as guesses
_LIKELY = ("To keep the latest", "To drop such rows", "If they are one")


class Findings(NamedTuple):
    """Lines for `[portfolio]` and for its columns, and the number of doubts that stay open."""

    lines: list[str]
    columns: list[str]
    undecided: int


def _doubts(keys: Mapping[str, Any], missing: Sequence[str]) -> list[Doubt]:
    if "ead" in missing:
        return []
    try:
        with warnings.catch_warnings(action="ignore", category=Notice):
            read_register(TableFile(**keys), optional=missing)
    except InputError as error:  # `dstress check` tells of the problems
        return error.doubts if isinstance(error, DoubtError) else []
    return []


def _comment(tag: str, doubt: Doubt) -> str:
    text = doubt.text.removeprefix(doubt.source).lstrip(",: ")
    return f"# {tag}: " + "".join(c if c.isprintable() else " " for c in text)


def _choices(doubts: Sequence[Doubt]) -> tuple[list[str], list[str]]:
    """Each reading as a line to uncomment. The names to accept share one list."""
    lines, columns, accepted = [], [], {}
    for doubt in doubts:
        lines.append(_comment("DECIDE", doubt))
        for (condition, line), whole in zip(
            doubt.settle.items(), doubt.lines().values(), strict=True
        ):
            ((key, value),) = tomllib.loads(line).items()
            if key == "accept":
                accepted[value[0]] = f"    # {toml_value(value[0])},  # {condition}"
            elif key == "columns":
                columns += [f"# {toml_line(*pair)}  # {condition}" for pair in value.items()]
            else:
                lines.append(f"# {whole}  # {condition}")
    if doubts:
        lines = ["", "# For each DECIDE, uncomment one line, in place of any with its key.", *lines]
        lines += ["accept = [", *accepted.values(), "]"]
    return lines, columns


def examine(keys: Mapping[str, Any], missing: Sequence[str]) -> Findings:
    """What a register needs beyond the table's `keys`. It has no `missing` columns."""
    guessed: dict[str, Any] = {}
    comments = []
    doubts = _doubts(keys, missing)
    for _ in range(_ROUNDS):
        likely = [
            (doubt, line)
            for doubt in doubts
            for condition, line in doubt.settle.items()
            if condition in _LIKELY
        ]
        if not likely:
            break
        for doubt, line in likely:
            comments.append(_comment("GUESS", doubt))
            guessed = extended(guessed, tomllib.loads(line))
        doubts = _doubts({**keys, **guessed}, missing)
    lines, columns = _choices(doubts)
    guesses = [f"{toml_line(key, value)}  # GUESS" for key, value in guessed.items()]
    return Findings([*comments, *guesses, *lines], columns, len(doubts))
