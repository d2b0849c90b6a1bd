"""Prepare the register for the kernels."""

from typing import Any

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats, Ints
from dstress.factors import FactorModel
from dstress.factors.composite import Composite, layers_of
from dstress.simulation.kernels.book import Book
from dstress.simulation.kernels.general.book import FIXED, GeneralBook
from dstress.study import Scenario
from dstress.tables.columns import ranks

COLUMNS = ["bank", "borrower", "factor", "ead", "pd", "lgd", "count", "loading"]
_SPREAD = "lgd_sd"
COPY = "<copy>"  # numbers further copies of a borrower, which default independently of it

_ODD = np.uint64(0xD1342543DE82EF95)
_HASH_KEY = "dstress borrower"  # the 16-byte key of SipHash; it defines the random streams


def encode(register: pd.DataFrame, labels: tuple[str, ...]) -> pd.DataFrame:
    """The register, as `read_register` sorts it, with numbers in place of labels."""
    codes, (factor, factors) = ranks(register["borrower"]), pd.factorize(register["factor"])
    some = np.empty(codes.max(initial=-1) + 1, int)  # a row of each borrower
    some[codes] = np.arange(codes.size)
    names = register["borrower"].iloc[some]
    keys = pd.util.hash_array(names.to_numpy(object), hash_key=_HASH_KEY, categorize=False)
    optional = [_SPREAD] if _SPREAD in register else []
    return register.reindex(columns=[*COLUMNS, *optional]).assign(
        bank=pd.factorize(register["bank"], sort=True)[0],
        borrower=codes,
        factor=pd.Index(labels).get_indexer(factors)[factor],
        key=keys[codes] ^ np.asarray(register.get(COPY, 0), np.uint64) * _ODD,
    )


def borrower_starts(borrower: Ints, bank: Ints, by_bank: bool) -> Ints:
    """Where each of a book's borrowers starts among its ordered exposures."""
    new = np.diff(borrower, prepend=-1) != 0
    return np.flatnonzero(new | (by_bank & (np.diff(bank, prepend=-1) != 0)))


def sure_loans(model: FactorModel, sure: Bools, count: Floats) -> Floats:
    """Each borrower's number of loans. With a sure default and a fixed LGD, nothing is drawn."""
    return count if layers_of(model).beta_lgd else np.where(sure, np.inf, count)


def random_lgds(
    model: FactorModel,
    rows: pd.DataFrame,
    lgd: Floats,
    pds: Floats,
    coefficients: tuple[Floats, Floats],
) -> dict[str, Any]:
    """A general book's fields on LGDs, from unscaled `rows` and arrays by exposure and quarter."""
    layers, none = layers_of(model), np.empty((0, 0))
    fields: dict[str, Floats] = {"lgd": none, "spread": np.empty(0), "k": none}
    if layers.random_lgd:
        fields |= {"lgd": np.array(lgd, order="C"), "spread": np.zeros(len(rows))}
    if layers.beta_lgd:
        most = np.sqrt(rows["lgd"] * (1 - rows["lgd"]))
        fields["spread"] = np.array((rows[_SPREAD] / most).fillna(0.0))
    if isinstance(model, Composite) and layers.frye_jacobs:
        k = model.frye_jacobs_k(*coefficients, pds, lgd)
        fields["k"] = np.array(np.nan_to_num(k, nan=FIXED), order="C")
    return fields


def build_book(
    encoded: pd.DataFrame,
    banks: slice,
    model: FactorModel,
    scenario: Scenario,
    by_bank: bool = False,
) -> Book | GeneralBook:
    """The book of a range of banks under a scenario's scales.

    Borrowers are ordered by their own attributes alone. A bank's losses are therefore added in
    one order, whichever banks share its chunk, and come out the same to the last bit. With
    `by_bank`, they come bank by bank, and a borrower is listed for each of its banks.
    """
    rows = encoded.iloc[slice(*np.searchsorted(encoded["bank"], [banks.start, banks.stop]))]
    rows = rows.assign(
        pd=scenario.pd(rows["pd"].to_numpy()),
        amount=rows["ead"] * scenario.lgd(rows["lgd"].to_numpy()),
    )
    rows = rows[(rows["pd"] > 0) & (rows["amount"] > 0)]
    bank = [rows["bank"]] if by_bank else []
    rows = rows.iloc[np.lexsort([rows["borrower"], rows["pd"], rows["factor"], *bank])]
    first = borrower_starts(rows["borrower"].to_numpy(), rows["bank"].to_numpy(), by_bank)
    borrowers = rows.iloc[first]
    factor, pds, loading = (borrowers[name].to_numpy() for name in ("factor", "pd", "loading"))
    intercept, slope = model.coefficients(factor, pds, loading, scenario.correlation_scale)
    book = Book(
        probit=model.probit,
        key=np.array(borrowers["key"], np.uint64),
        factor=np.array(factor, np.uint32),
        intercept=intercept,
        slope=slope,
        loans=np.array(sure_loans(model, pds == 1, borrowers["count"].to_numpy())),
        first_exposure=np.append(first, len(rows)),
        bank=np.array(rows["bank"] - banks.start, np.uint32),
        amount=np.array(rows["amount"], np.float64),
    )
    if not layers_of(model).general:
        return book
    owner = np.repeat(np.arange(first.size), np.diff(book.first_exposure))[:, None]
    lgd = scenario.lgd(rows["lgd"].to_numpy())[:, None]
    fields: dict[str, Any] = book._asdict() | {
        "intercept": intercept[:, None].copy(),
        "amount": book.amount[:, None].copy(),
    }
    return GeneralBook(
        link=int(fields.pop("probit")),
        poisson=layers_of(model).poisson,
        **fields,
        **random_lgds(model, rows, lgd, pds[owner], (intercept[owner], slope[owner])),
    )
