"""Find rows that should not be summed: of several dates, variants, agencies or currencies."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import pandas as pd

from dstress.tables.columns import Column, Date, Quarter, matching
from dstress.tables.doubts.evidence import is_own, owner_column, sample, their_header, words
from dstress.tables.doubts.recurrence import Borrowers
from dstress.tables.doubts.repeats import LOAN_ID
from dstress.tables.lines import toml_line
from dstress.tables.periods import ORDERS, Order, date_label, possible_orders
from dstress.tables.problems import Table

_MOST_LAYERS = 200
_MOST_DAYS = 5000  # under a header that names the reporting date
_FEW_DATES = 4
_NEARLY_ALL = 0.8
_CURRENCIES = (
    "AED|ARS|AUD|BAM|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HRK|HUF|IDR|ILS|INR|ISK|JPY"
    "|KES|KRW|KZT|MAD|MXN|MYR|NGN|NOK|NZD|PEN|PHP|PLN|RON|RSD|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|ZAR"
)
_SCALES = "thousands?|millions?|billions?|k|m|mn|mio|bn|tsd|'?000s?"
_CURRENCY_CELL = rf"^([tkm]?({_CURRENCIES})|euros?|dollars?|yen|[€$£¥])([ _]?({_SCALES}))?$"
_CURRENCY_HEADER = (
    r"(^|_)(currency|ccy|curr?|devise|divisa|moneda|valuta|whg|\w*w(ä|ae)hrung|denomination)"
    r"(_(code|cd|iso|id|name)|_of_\w+)?$"
)
_CONVERTED = (
    rf"(^|_)[tkm]?({_CURRENCIES}|euros?|dollars?)(_?({_SCALES}))?(_|$)|[€$£¥]"
    r"|(^|_)(converted|equivalent|equiv|eqv|lcy|rcy|(reporting|base|home)_(currency|ccy))(_|$)"
)
_ORIGINAL = r"(^|_)orig(inal)?(_|$)"
_OF_OTHERS = r"collateral|guarant|protection|income|hedg|sicherheit"  # their currency, that is
_YES_OR_NO = r"^(y|n|yes|no|ja|nein|true|false|t|f|0|1)$"
_UNIT_HEADER = r"^(amount_)?(units?|scale|multiplier|unit_mult|einheit)$"
_VARIANT_HEADER = r"scenario|szenario|consolidation|konsolidierung"
# These tell variants apart only if the same borrowers stand under each.
_MAYBE_VARIANT = r"(^|_)(version|variant|basis|scope|perimeter|run|case|gaap)(_|$)"
_VARIANT_CELL = r"^(solo|stand-?alone|(un|sub-?)?consolidated|baseline|(severely )?adverse)$"
_LOAN_PART = r"^(loan|facility|tranche|product|account|contract|id)($|_)"  # of one borrower
_AGENCY_HEADER = r"(^|_)(agency|agentur|ratingagentur|ecai|cra)(_(name|code|id))?$"
_AGENCY_CELL = r"^(s ?& ?p|standard (&|and) poor|moody|fitch|dbrs)"
_REPORTING = (
    r"report|(^|_)as_?(of|at)|(^|_)ref(erence)?_?(date|period)|stichtag|bericht|snapshot|cut_?off"
    r"|(period|month|quarter|year)_?end|(balance|position|data|observation|business)_date"
    r"|^cob(_?date)?$"
)
_TIME = (
    r"^(time_|fiscal_)?(date|datum|dt|day|period|periode|quarter|quartal|month|monat|year|jahr|fy)$"
)
# Periods with a short year or none, as in 31/12/24, Dec-24, 24Q4 and H1
_LOOSE_DATE = (
    r"^(\d\d?[-/.]\d\d?[-/.]\d\d|(\d\d?[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"[a-z]*[- ]?(\d\d)?|(\d+[- ]?)?([qhs][1-4]|fy)[-/ ]?\d*)$"
)
_DAY_NUMBER = r"^[345]\d{4}$"  # a spreadsheet's
_OF_THE_LOAN = (
    r"matur|origin|start|begin|^end|(loan|contract)_end|open|clos|issu|birth|found|default|rating"
    r"|review|last|next|first|due|expir|sign|vintage|grant|incep|reset|updat|creat|laufzeit|llig"
    r"|disburs|approv|drawdown|since|apprais|payment|cohort|built"
    r"|annual|financial|statement|trade|settle|agreement|acqui|purchase"
)


def _days(cells: pd.Series, most: int) -> pd.Series | None:
    """Each cell's day, or "" for a blank, if the column holds a few dates and nothing else."""
    seen = sample(cells).unique()
    if len(seen) > most or not all(_day(text, ORDERS) for text in seen):
        return None
    if len(distinct := [text for text in cells.unique() if text]) > most:
        return None
    orders = possible_orders(distinct)
    days = {text: _day(text, orders) or text for text in distinct}
    return cells.map(days | {"": ""}) if len(set(days.values())) > 1 else None


def _day(text: str, orders: Sequence[Order]) -> str | None:
    day = next(filter(None, (date_label(text, [order]) for order in orders)), "")
    return day if "1950" < day < "2200" else None


def _loosely_dated(header: str, seen: pd.Series) -> bool:
    """Whether a header names the reporting date, over cells that do not tell the day for sure."""
    shared = len(seen) >= 2 * seen.nunique()
    if seen.empty or not (re.search(_REPORTING, header) or (re.search(_TIME, header) and shared)):
        return False
    counted = re.search(r"date|datum|tag|as_?of|period", header)
    return bool(matching(seen, f"{_LOOSE_DATE}|{_DAY_NUMBER}" if counted else _LOOSE_DATE).all())


def _reporting_dates(table: Table, name: str, borrowers: Borrowers) -> pd.Series | None:
    """The column's days, if its name or its cells show that they are reporting dates."""
    header, cells = words(name), table.frame[name]
    if re.search(_OF_THE_LOAN, header):  # unless the header misleads
        days = _days(cells, _FEW_DATES)
        return days if days is not None and borrowers.persist(days, _NEARLY_ALL) else None
    reported, timed = re.search(_REPORTING, header), re.search(_TIME, header)
    if (days := _days(cells, _MOST_DAYS if reported else _MOST_LAYERS)) is None:
        return cells if _loosely_dated(header, sample(cells)) else None
    if reported:
        return days
    if not timed and sample(cells).str.len().max() <= len("2026"):
        return None  # any number can look like a year
    distinct = [text for text in days.unique() if _day(text, ORDERS)]
    past = max(distinct, default="") <= date.today().isoformat()
    if (timed or past) and (borrowers.fill(days) or borrowers.persist(days, 0.5)):
        return days
    edges = all((date.fromisoformat(day) + timedelta(1)).day <= 2 for day in distinct)
    few = len(days) >= 2 * len(distinct) and len(distinct) <= _FEW_DATES
    if borrowers.known:
        signs = bool(timed and edges and few)
    else:  # the dates alone must tell
        signs = (edges or few) if timed else (edges and few and past)
    return days if signs else None


def _converted(table: Table, name: str, amount: str, unused: Sequence[str]) -> bool:
    """Whether the table shows that a column of currencies is not the unit of its amounts."""
    theirs = their_header(table, amount)
    if any(re.search(_CONVERTED, text, re.IGNORECASE) for text in (theirs, words(theirs))):
        return True
    if re.search(_ORIGINAL, words(theirs)):
        return False
    reporting = r"^(reporting|base|home)_(currency|ccy)$"
    stated = (table.frame[text] for text in unused if re.search(reporting, words(text)))
    foreign = re.search(f"{_ORIGINAL}|{_OF_OTHERS}", words(name))
    return bool(foreign) or any(cells.nunique() == 1 for cells in stated)


def _layers(
    table: Table, name: str, dated: bool, borrowers: Borrowers
) -> tuple[str, pd.Series] | None:
    """The doubt that a column raises if it has several values, and each row's value."""
    cells, header = table.frame[name], words(name)
    seen = sample(cells)
    if seen.nunique() <= _MOST_LAYERS:
        coded = len(seen) > 0 and matching(seen, _CURRENCY_CELL).mean() > 0.5
        flags = len(seen) > 0 and matching(seen, _YES_OR_NO).all()
        short = not len(seen) or seen.str.fullmatch(r"\D+|\d{3}").mean() > 0.5  # so no amounts
        if coded or (short and not flags and re.search(_CURRENCY_HEADER, header)):
            return "currencies", cells.str.upper()
        if re.search(_UNIT_HEADER, header) and matching(seen, rf"^({_SCALES}|1000+)$").any():
            return "units", cells
        if re.search(_AGENCY_HEADER, header) or matching(seen, _AGENCY_CELL).sum() > len(seen) / 2:
            return ("agencies", cells) if borrowers.repeat(cells) else None
        named = re.search(_VARIANT_HEADER, header)
        if named and short and not flags:
            return "variants", cells
        hinted = named or re.search(_MAYBE_VARIANT, header) or matching(seen, _VARIANT_CELL).any()
        if hinted and seen.nunique() > 1 and borrowers.fill(cells):
            return "variants", cells
    if dated:  # the same borrowers recur anyway
        return None
    if (days := _reporting_dates(table, name, borrowers)) is not None:
        return "dates", days
    loans = re.fullmatch(LOAN_ID, header) or re.search(f"{_LOAN_PART}|{_OF_OTHERS}", header)
    if 1 < seen.nunique() <= _FEW_DATES and not loans and borrowers.persist(cells, _NEARLY_ALL):
        return "variants", cells
    return None


def _each_bank_has_one(table: Table, layers: pd.Series) -> bool:
    """Banks may report at different dates or levels, and then nothing counts twice."""
    owner = owner_column(table)
    return bool(owner and layers.mask(layers == "").groupby(table.frame[owner]).nunique().max() < 2)


def _doubt_layers(table: Table, name: str, kind: str, layers: pd.Series, seen: list[str]) -> None:
    cells = table.frame[name]
    parts = [f"{text[:40]!r} with {table.weight(layers == text).split()[0]}" for text in seen[-5:]]
    what = {"dates": "reporting dates", "variants": "scenarios or levels"}.get(kind, kind)
    cause = (
        f"the column {name!r} has {len(seen)} {what}, whose rows would all be summed: "
        f"{'…, ' if len(seen) > 5 else ''}{', '.join(parts)}"
    )
    if kind in ("currencies", "units"):
        rows = (layers != layers[layers != ""].mode()[0]) & (layers != "")
        table.doubt(kind, cause, rows=rows, remedy=f"Convert {table.amount} to one of them.")
        return
    ordered = kind == "dates" and layers.iloc[:1].str.fullmatch(r"\d{4}-\d\d-\d\d|").all()
    settle = {
        "To keep the latest" if ordered else f"To keep {text[:40]!r}": toml_line(
            "where", {name: cells[layers == text].iloc[0]}
        )
        for text in (seen[-1:] if ordered else seen[:-6:-1])
        if is_own(table, name)
    }
    remedy = "" if settle else "Keep the rows of one."
    if (owner := owner_column(table)) and settle:
        banks = table.frame[owner]
        if gone := banks.nunique() - banks[layers == seen[-1]].nunique():
            remedy = f"{gone:,} bank(s) have no row with {seen[-1][:40]!r}, and would be left out."
    table.doubt(kind, cause, rows=layers != seen[-1], settle=settle, remedy=remedy)


def doubt_stacks(table: Table, columns: Sequence[Column], unused: Sequence[str]) -> None:
    """Doubt unused columns which show that banks' amounts are not of one kind."""
    if not table.amount or not {"bank", "lender", "ead"} & {column.name for column in columns}:
        return
    dated = table.accepts("dates") or any(
        isinstance(c, Date | Quarter) or c.name in ("date", "year") for c in columns
    )
    borrowers = Borrowers(table)
    for name in unused:
        if not (found := _layers(table, name, dated, borrowers)) or table.accepts(found[0]):
            continue
        kind, layers = found
        if len(seen := sorted(text for text in layers.unique() if text)) < 2:
            continue
        if kind == "currencies":
            if _converted(table, name, table.amount, unused):
                continue
        elif kind != "units" and _each_bank_has_one(table, layers):
            continue
        _doubt_layers(table, name, kind, layers, seen)
