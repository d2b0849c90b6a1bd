"""What the labels of a rating scale mean: grades and their order, default, and exits."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from dstress._types import Floats
from dstress.errors import InputError
from dstress.tables.squares import label_key

MOST_STATES = 64

_EXIT = re.compile(
    r"n\.?r\.?|w\.?r\.?|wd|pif|(ratings?_)?withdrawn?(als?|_ratings?)?|(not_|non_?|un)rated|no_rating"
    r"|(fully_)?(re|pre_?)paid|(re|pre_?)payments?|paid(_off|_out|_in_full)?|pay_?offs?|matured"
    r"|derecogni(s|z)ed|derecognitions?|closed|exit(s|ed)?(_?\d+)?|sold|disposals?|disposed|redeemed"
    r"|redemptions?|amorti(s|z)ed|terminated|expired|settled|left|abgang|abgänge|getilgt"
)
_NAMED_DEFAULT = re.compile(r"(in_)?default(s|ed)?(_?\d+)?|def\.?|défaut|ausfall|ausgefallen")
_WRITTEN_OFF = re.compile(r"(writ(e|ten)|charged?)_?offs?")
_OTHER_DEFAULT = re.compile(
    r"[srl]d|(selective|restricted)_default|non_?performing|np[le]s?|(credit_)?impaired|poci"
    r"|bankrupt(cy)?|insolvent"
)
_STAGE = re.compile(r"(?:ifrs_?9_)?(?:stage|stufe)_?([0-9]+)(?:[_:(]\D*)?|s?([0-9]+)")
_LETTERS = {"aaa": 0, "aa": 1, "a": 2, "bbb": 3, "bb": 4, "b": 5, "ccc": 6, "cc": 7, "c": 8}
_MOODYS = {"baa": 3, "ba": 4, "caa": 6, "ca": 7}
_NOTCHES = {"+": 0, "1": 0, "(high)": 0, "": 1, "2": 1, "_": 2, "3": 2, "(low)": 2}
_LETTER = "|".join([*_LETTERS, *_MOODYS])
# On a `label_key`, which spells a minus as _. A range such as CCC/C ranks by its first grade.
_GRADE = re.compile(
    rf"({_LETTER})(?:_?([+123_]|\(high\)|\(low\)))?"
    rf"(?:_?(?:[/_&]|to|and|or)_?(?:(?:{_LETTER})[+123_]?|below|lower|worse))*"
)
_NUMBERED = re.compile(r"(\D*)([0-9]{1,4})([a-z]?)")
_FALL = 3.0, 0.005  # of a PD down the ratings, as a ratio and a difference, that is hardly noise


def _means(pattern: re.Pattern[str], label: str) -> bool:
    """Whether the label has a meaning, or each part of one such as "D/SD" or "Repaid or sold"."""
    parts = re.split(r"_?[/&(,]_?|_or_|_and_", label_key(label).rstrip(")"))
    return bool(pattern.fullmatch(label_key(label))) or all(map(pattern.fullmatch, parts))


def is_exit(label: str, named: Collection[str] = ()) -> bool:
    """Whether a label stands for leaving without default, as by repayment or withdrawal."""
    return label in named or _means(_EXIT, label)


def stage_of(label: str) -> int | None:
    """The number in "2", "S2" or "Stage 2"."""
    found = _STAGE.fullmatch(label_key(label))
    return int(found[1] or found[2]) if found else None


def rank(label: str) -> int | None:
    """An agency's grade in notches from the top, alike for BBB− and Baa3."""
    found = _GRADE.fullmatch(label_key(label))
    return 3 * (_LETTERS | _MOODYS)[found[1]] + _NOTCHES[found[2] or ""] if found else None


def common_grade(label: str) -> str:
    """One of Moody's grades in the letters of S&P and Fitch. Any other label is kept."""
    if (notches := rank(label)) is None:
        return label
    return list(_LETTERS)[notches // 3].upper() + ("+", "", "-")[notches % 3]


def is_agency_scale(ratings: Collection[str]) -> bool:
    """Whether all are agencies' grades, and some are more than the A, B and C of any scale."""
    graded = all(rank(label) is not None for label in ratings)
    return graded and any(re.match(r"\w[a-z+_]", label_key(label)) for label in ratings)


def defaults_among(labels: Sequence[str]) -> list[str]:
    """The labels that mean default, in a scale without its exits. The first names them all."""
    keys = {label_key(label): label for label in labels}
    named = [label for label in labels if _means(_NAMED_DEFAULT, label)]
    words = "|".join(p.pattern for p in (_NAMED_DEFAULT, _OTHER_DEFAULT, _WRITTEN_OFF))
    found = [label for label in labels if _means(re.compile(f"{words}|d{{1,3}}"), label)]
    rest = [label for label in labels if label not in found]
    lettered = "e" in keys or (named and "c" in keys and not is_agency_scale(rest))
    if lettered and "d" in keys:  # a bank's own scale, in which D is one more grade
        found.remove(keys["d"])
    stages = {stage_of(label): label for label in rest}
    if 3 in stages and set(stages) <= {1, 2, 3, None}:
        lost = None not in stages and all(_means(_WRITTEN_OFF, label) for label in found)
        if lost or re.search("stage|stufe", label_key(stages[3])):  # or else it is a third grade
            found.insert(0, stages[3])
    if not found and "pd" in keys:
        found.append(keys["pd"])
    return sorted(found, key=lambda label: (label not in named, label_key(label) != "d"))


def in_order(ratings: Sequence[str]) -> list[str] | None:
    """The ratings from the best to the worst, if they are grades or numbered."""
    if None not in (ranks := list(map(rank, ratings))) and len(set(ranks)) == len(ranks):
        return sorted(ratings, key=lambda label: rank(label) or 0)
    if None not in (stages := list(map(stage_of, ratings))) and len(set(stages)) == len(stages):
        return sorted(ratings, key=lambda label: stage_of(label) or 0)
    parts = {label: found for label in ratings if (found := _NUMBERED.fullmatch(label_key(label)))}
    if len(parts) == len(ratings) and len({found[1] for found in parts.values()}) == 1:
        return sorted(ratings, key=lambda label: (int(parts[label][2]), parts[label][3]))
    return None


def checked_states(states: Sequence[str]) -> list[str]:
    """The states that the user lists."""
    states = list(map(str, states))
    if not 2 <= len(states) == len(set(states)) <= MOST_STATES:
        raise InputError(f"--ratings needs 2 to {MOST_STATES} different labels, default last.")
    if (meant := defaults_among(states)) and is_exit(states[-1]):
        raise InputError(f"--ratings ends with {states[-1]!r}. End it with default, {meant[0]!r}.")
    return states


def better_order(matrix: Floats) -> tuple[int, int] | None:
    """Two ratings of which the matrix shows the later to be the better, if there are any.

    The PD over five years ranks them, since that of one year is often 0. That ranking must agree
    with the one-year PDs, or else make the moves between ratings clearly shorter.
    """
    moves, pds = matrix[:-1, :-1], matrix[:-1, -1]
    places, late = np.arange(len(pds)), np.linalg.matrix_power(matrix, 5)[:-1, -1]

    def length(place: np.ndarray) -> float:
        return float((moves * np.abs(place[:, None] - place)).sum())

    if not length(places):  # without moves, the order does not matter
        return None
    ratio = np.triu((late[:, None] + 1e-12) / (late + 1e-12), 1)
    falls = (pds[:, None] > _FALL[0] * pds) & (pds[:, None] - pds > _FALL[1])
    falls[0, -1] = True
    by_risk = np.argsort(np.argsort(late, kind="stable"))
    if length(by_risk) >= length(places) * (1 - 0.5 / len(pds)):
        ratio = np.where(falls & (ratio > 1.5), ratio, 0.0)
    earlier, later = divmod(int(ratio.argmax()), len(pds))
    return (earlier, later) if ratio.max() > 1 else None
