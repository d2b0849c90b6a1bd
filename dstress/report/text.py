"""Numbers and labels as a reader sees them."""

import math
import re
import unicodedata
from collections.abc import Iterable

BLANK = "–"
Z95 = 1.96  # standard errors either side of a 95% interval

_ALL_UP_TO, _FIRST = 36, 25
_MULTIPLES = {0: "", 2: " m", 3: " bn", 4: " tn"}  # by power of 1,000
_SPELLINGS = (
    "",
    "k|thousands?|tsd|000s?",
    "m|mn|mm|mio|mln|millions?",
    "bn|mrd|billions?",
    "tn|trn|trillions?",
)
_CURRENCY = re.compile(r"[A-Z]{3}|[A-Z]{0,2}[$€£¥₹]|[Ee]uros?|[Dd]ollars?|[Pp]ounds?")


def rows_shown(count: int) -> int:
    """How many rows of a ranking to show: all if they fit a page, or else the first few."""
    return count if count <= _ALL_UP_TO else _FIRST


def decimals_for(values: Iterable[float], digits: int = 3) -> int:
    """The decimals that give a typical value this many significant digits."""
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value))
    return max(0, digits - 1 - math.floor(math.log10(sizes[len(sizes) // 2]))) if sizes else 0


def number(value: float, decimals: int | None = None) -> str:
    """A rounded number, by default to four digits. Only zero is shown as zero.

    >>> number(12345.6), number(-1.23456), number(0.004, 1), number(float("nan"))
    ('12,346', '−1.235', '0.004', '–')
    """
    if math.isnan(value):
        return BLANK
    decimals = decimals_for([value], 4) if decimals is None else decimals
    vanishes = value and not round(value, decimals)
    return (f"{value:.1g}" if vanishes else f"{value + 0.0:,.{decimals}f}").replace("-", "−")


def _currency_and_power(unit: str) -> tuple[str, int] | None:
    """The currency of a unit such as "EUR m", and its power of 1,000. Any other word gives None."""
    words = [word for word in re.findall(r"[A-Z]*[$€£¥₹]|[^\s.'’]+", unit) if word != "of"]
    powers = {
        word: power
        for word in words
        for power, spelling in enumerate(_SPELLINGS)
        if re.fullmatch(spelling, word, re.IGNORECASE)
    }
    currency = " ".join(word for word in words if word not in powers)
    if len(powers) > 1 or not (_CURRENCY.fullmatch(currency) if currency else powers):
        return None
    return currency, sum(powers.values())


def in_multiples(size: float, unit: str) -> tuple[str, float]:
    """The unit in which to say a size, and how many of the given unit make one of it.

    >>> in_multiples(12345.6, "EUR m"), in_multiples(12345.6, "INR crore")
    (('EUR bn', 1000.0), ('INR crore', 1.0))
    """
    if (known := _currency_and_power(unit)) is None:
        return unit, 1.0
    currency, given = known
    power = max((step for step in _MULTIPLES if size * 1000**given >= 1000**step), default=0)
    return f"{currency}{_MULTIPLES[power]}".strip(), 1000.0 ** (power - given)


def legible(largest: float, unit: str) -> tuple[str, float]:
    """The same for a table or an axis, which keeps its unit for up to six digits."""
    return in_multiples(largest / 100, unit) if 1e6 <= largest < math.inf else (unit, 1.0)


def amount(value: float, unit: str, digits: int = 3) -> str:
    """An amount as people say it. A unit that is no currency or multiple stays as it is.

    >>> amount(12345.6, "EUR m"), amount(-999_600, "USD thousands"), amount(12345.6, "INR crore")
    ('EUR 12.3 bn', '−USD 1.00 bn', '12,300 INR crore')
    """
    if not math.isfinite(value):
        return BLANK
    size, sign = float(f"{abs(value):.{digits}g}"), "−" if value < 0 else ""
    said, step = in_multiples(size, unit)
    text = number(size / step, decimals_for([size / step], digits))
    currency = (_currency_and_power(unit) or ("",))[0]
    rest, space = said.removeprefix(currency).strip(), " " if currency.isalpha() else ""
    if currency[-1:].islower():  # "12.3 bn euros"
        return " ".join(filter(None, [sign + text, rest, currency]))
    return f"{sign}{currency}{space}{text} {rest}".strip()


def error(value: float) -> str:
    """A standard error, with no more decimals than two digits need."""
    return number(value, decimals_for([value], 2))


def percent(fraction: float, decimals: int = 1) -> str:
    """A fraction as a rounded percentage."""
    return BLANK if math.isnan(fraction) else f"{number(100 * fraction, decimals)}%"


def rate(fraction: float) -> str:
    """A hurdle as a percentage, with at most two decimals."""
    return BLANK if math.isnan(fraction) else exact_percent(round(fraction, 4))


def chance(probability: float) -> str:
    """A probability as a percentage. Only what happens in no draw or in all is 0% or 100%.

    >>> chance(0.0), chance(0.0004), chance(0.012), chance(0.4567), chance(0.9996), chance(1.0)
    ('0%', '<0.1%', '1.2%', '46%', '>99%', '100%')
    """
    if 0 < probability < 0.001 or 0.99 < probability < 1 - 1e-9:
        return "<0.1%" if probability < 0.001 else ">99%"
    return percent(probability, 1 if 0 < probability < 0.0995 else 0)


def exact_percent(fraction: float) -> str:
    """A setting as a percentage, so that 99.97% is never shown as 100.0%."""
    return f"{100 * fraction:.10g}%"


def counted(count: int, noun: str) -> str:
    """A count and its noun: "1 bank", "1,500 banks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def visible(text: object) -> str:
    """Spell out control characters, which could hide or reorder the text around a label."""
    hidden = ("Cc", "Cf", "Cs")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in str(text))


def short(label: object, width: int = 38) -> str:
    """A label for a plot. A long one loses its middle, since names often differ at the end."""
    text, end = visible(label), width // 3
    return text if len(text) <= width else f"{text[: width - end - 1]}…{text[-end:]}"
