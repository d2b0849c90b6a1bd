"""Values from a workbook that carry more than their number or text."""

from decimal import Decimal


class Shown(float):
    """A number with the text that its cell shows, such as 0111, for use as a label."""

    __slots__ = ("text",)
    text: str

    def __new__(cls, value: float, text: str = "") -> "Shown":
        number = super().__new__(cls, value)
        number.text = text
        return number


class MergedNumber(Shown):
    """The number of a merged cell, in any place but its first."""

    __slots__ = ()


class FineRate(Shown):
    """A number that its cell shows in basis points or per mille, and its fraction."""

    __slots__ = ("fraction",)
    fraction: float


class MergedText(str):
    """The text of a merged cell, in any place but its first."""

    __slots__ = ()


def with_sign(value: float) -> Shown:
    """A fraction that its cell shows as a percentage, for a column in which others are not."""
    kind = MergedNumber if type(value) is MergedNumber else Shown
    return kind(value, f"{Decimal(repr(float(value))).scaleb(2):f}%")


def fine_rate(value: float, digits: int) -> FineRate:
    """A number in units of 10 to the power of minus `digits`. Its text is in percent."""
    exact = Decimal(repr(value)).scaleb(-digits)
    rate = FineRate(value, f"{exact.scaleb(2):f}%")
    rate.fraction = float(exact)
    return rate


def has_sign(value: object) -> bool:
    """Whether a value comes from `with_sign`."""
    return isinstance(value, Shown) and value.text.endswith("%")
