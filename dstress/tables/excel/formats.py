"""What a number format, in Excel's notation, says about a number."""

import datetime
import operator
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
import numpy.typing as npt

from dstress._types import Floats

DATE = "yyyy-mm-dd"
# The formats that files give by number alone. Others of them leave a number as it is.
BUILT_IN = {2: "0.00", 9: "0%", 10: "0.00%", 67: "0%", 68: "0.00%"} | dict.fromkeys(
    [*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)], DATE
)

_LONGEST = 1000  # Excel allows 255 characters
_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]?|[\\_*].|general|e[-+]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\]")
_TIME = re.compile(r"[ymdhs]|\[(h+|m+|s+)\]", re.IGNORECASE)
_PERCENT = re.compile(r"[%\uff05]|\b(per ?cent|pct|prozent)\b", re.IGNORECASE)
_PER_MILLE = re.compile(r"‰|\b(per ?mille?|promille)\b", re.IGNORECASE)
_BASIS_POINTS = re.compile(r"‱|\b(bps?|basis points?)\b", re.IGNORECASE)
_DIGITS = ("0", "#", "?")
_COMPARE: dict[str, Callable[[Floats, float], npt.NDArray[np.bool_]]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}


class Section(NamedTuple):
    """One of a format's parts between semicolons.

    A "percent" format shows 0.015 as 1.5%. A "sign" only writes % after 1.5. "Per mille" and
    "bp" write those units there. A "scaled" format shows thousands or millions, and a "code" pads a
    number with zeros or sets it in a pattern.
    """

    kind: Literal["plain", "percent", "sign", "per mille", "bp", "scaled", "date", "code"]
    tokens: tuple[str, ...]


def _literal(token: str) -> str:
    """The text that a token shows as it stands."""
    if token.startswith("[$"):
        return token[2:-1].partition("-")[0]
    if token[0] in "[_*":
        return ""
    return token.strip('"') if token[0] == '"' else token[-1] if token[0] == "\\" else token


def _section(tokens: list[str]) -> Section:
    bare = "".join(token for token in tokens if len(token) == 1)
    text = "".join(_literal(token) for token in tokens if token not in (*_DIGITS, ".", ","))
    if "%" in bare:
        return Section("percent", ())
    if _PERCENT.search(text):
        return Section("sign", ())
    if _PER_MILLE.search(text):
        return Section("per mille", ())
    if _BASIS_POINTS.search(text):
        return Section("bp", ())
    if any(_TIME.fullmatch(token) for token in tokens):
        return Section("date", ())
    if re.search(r"[0#?]\.?,+(?![,0#?])", bare):
        return Section("scaled", ())
    special = any(token.lower() in ("general", "e+", "e-", ",", "@", "?") for token in tokens)
    return Section("code" if "0" in bare and not special else "plain", tuple(tokens))


def sections(code: str, values: Floats) -> list[tuple[Section, npt.NDArray[np.bool_]]]:
    """A format's sections, each with the values that it shows."""
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code[:_LONGEST]):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    parts = [part for part in parts[:3] if "@" not in part] or [[]]
    usual = [(">=", 0.0), None] if len(parts) == 2 else [(">", 0.0), ("<", 0.0), None]
    left, found = np.ones(len(values), bool), []
    for part, rule in zip(parts, usual, strict=False):
        if stated := next(filter(None, map(_CONDITION.fullmatch, part)), None):
            rule = stated[1], float(stated[2])
        elif part is parts[-1]:
            rule = None
        shown = left & _COMPARE[rule[0]](values, rule[1]) if rule else left
        found.append((_section(part), shown))
        left = left & ~shown
    return found


def code_writer(section: Section) -> Callable[[float], str]:
    """A function that shows a number, not negative, as a code. It never rounds a digit away."""
    tokens = section.tokens
    places = [i for i, token in enumerate(tokens) if token in _DIGITS]
    point = tokens.index(".") if "." in tokens else len(tokens)
    whole = [i for i in places if i < point]
    width = next((len(whole) - n for n, i in enumerate(whole) if tokens[i] == "0"), 0)
    decimals = sum(tokens[i] == "0" for i in places if i > point)
    texts = [_literal(token) for token in tokens]
    before, after = "".join(texts[: min(places[0], point)]), "".join(texts[places[-1] + 1 :])
    if decimals or width < 2:  # then these are a unit or a currency, and no part of a code
        before = after = ""
    # The text in front of a digit, by that digit's distance from the end
    separators = [
        (len(whole) - n, separator)
        for n in range(1, len(whole))
        if (separator := "".join(texts[whole[n - 1] + 1 : whole[n]]))
    ]
    later = [i for i in places if i > point]  # as in 00.00.0, where points part the decimals
    late_separators = [
        (n, separator)
        for n in range(len(later) - 1, 0, -1)
        if (separator := "".join(texts[later[n - 1] + 1 : later[n]]))
    ]

    def write(value: float) -> str:
        text = repr(value)
        digits, _, fraction = (f"{Decimal(text):f}" if "e" in text else text).partition(".")
        digits = digits.lstrip("0").zfill(max(width, 1))
        fraction = fraction.rstrip("0").ljust(decimals, "0")
        for distance, separator in separators:
            digits = digits[:-distance] + separator + digits[-distance:]
        for distance, separator in late_separators:
            fraction = fraction[:distance] + separator + fraction[distance:]
        return before + digits + (f".{fraction}" if fraction else "") + after

    return write


def as_date(value: float, epoch: datetime.datetime) -> object:
    """The day or moment with this number, or the number itself if there is none."""
    if epoch.year == 1899 and 1 <= value < 60:
        value += 1  # Excel counts a 29 February 1900
    try:
        moment = epoch + datetime.timedelta(milliseconds=round(value * 86_400_000))
    except (OverflowError, ValueError):
        return value
    if 0 <= value < 1:
        return moment.time()
    return moment if moment.time() != datetime.time() else moment.date()
