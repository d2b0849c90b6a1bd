"""The names that a table's key `accept` takes."""

# The name of each doubt or rule, and what a user states by accepting it, to be read after "If".
DOUBTS = {
    "dates": "rows of several dates belong together",
    "currencies": "the amounts are already in one currency",
    "variants": "rows of several scenarios or levels of consolidation belong together",
    "agencies": "the ratings of several agencies belong together",
    "totals": "these rows are no totals or parts of other rows",
    "repeats": "each of the equal rows counts",
    "drop-repeats": "only the first of equal rows counts",
    "filters": "the filters are meant as they stand",
    "hidden": "the hidden rows count too",
    "blanks": "these cells hold no value",
    "units": "the numbers are in the unit that dstress reads",
    "overdue": "these loans are past their maturity",
    "columns": "these columns are not meant to be read",
    "gaps": "the periods that it lacks are to be unstressed",
    "no-driver": "the scenario is not meant to move these factors",
    "labels": "the labels are right as they stand",
    "per-bank": "one label at two banks is two borrowers",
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
    "factors": "each borrower is to take the factor and loading of its largest exposure",
}


def __getattr__(name: str) -> object:
    if name != "Declared":
        raise AttributeError(name)
    from dstress.tables.settling import Declared

    return Declared
