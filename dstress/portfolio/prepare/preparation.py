"""Turn a raw credit register into the portfolio table of a study."""

import os
from typing import Literal, NamedTuple

import pandas as pd

from dstress.portfolio.prepare import borrowers
from dstress.portfolio.prepare.inputs import RULE_COLUMNS, fill_factors, read_raw
from dstress.portfolio.prepare.lgd import settle_lgds
from dstress.portfolio.prepare.settings import read_settings
from dstress.provenance import traced
from dstress.tables import Source

_LEADING = ["bank", "borrower", "factor", "ead", "pd", "lgd"]


class Preparation(NamedTuple):
    """A prepared credit register, and what each rule of `prepare_register` did to the raw one.

    Attributes
    ----------
    register
        The portfolio table for a study: `bank`, `borrower`, `factor`, `ead`, `pd` and `lgd` as
        fractions, and the raw columns that were kept.
    rules
        For each `rule`, the number of raw `rows` and the `ead` that it touched, that exposure's
        `share` of the total, and its `effect` in words.
    """

    register: pd.DataFrame
    rules: pd.DataFrame

    @property
    def attrs(self) -> dict[str, str]:
        """The kind of result."""
        return {"kind": "preparation"}


@traced()
def prepare_register(
    raw: Source,
    *,
    mapping: Source | None = None,
    settings: str | os.PathLike[str] | None = None,
    rules: Literal["current", "source"] | None = None,
    **options: float | None,
) -> Preparation:
    """Clean a raw credit register into the portfolio table that a study needs.

    The rules are those of Bundesbank Discussion Papers 15/2017 and 04/2012. In order: industry
    codes become factors; each borrower gets one factor; PDs are floored;
    each borrower takes its highest PD, or else its group's median; the members of a borrower unit
    merge; LGD follows from collateral and guarantees; and a bank's rows for one borrower are
    summed, unless they differ in a column that is kept.

    Parameters
    ----------
    raw
        A table with `bank`, `borrower`, `ead`, `pd` (blanks allowed), and `factor` or
        `industry`. It may have `collateral` and `guarantee` (amounts), `guarantor`,
        `guarantor_pd`, `lgd`, `borrower_unit` and `pd_group`. Other columns are kept.
    mapping
        A table with `industry` and `factor`, for the rows without a factor.
    settings
        A TOML file with any of the options below as keys.
    rules
        "current", the default, leaves high PDs as they are and caps joint cover at the exposure.
        "source" follows the paper: a PD above 0.3 becomes 1, and double cover counts twice.
    **options
        Fractions that override the file: `pd_floor` (0.0003), `sure_default_above` (1),
        `fallback_pd` (none), `lgd_secured` (0.35), `lgd_unsecured` (0.45), `lgd_guarantor`
        (0.45) and `lgd_floor` (0).

    Returns
    -------
    Preparation
        `register`, sorted by bank and borrower, and `rules`: for each `rule` the raw `rows` and
        the `ead` that it touched, that exposure's `share` of the total, and its `effect`.

    Notes
    -----
    Unknown columns are kept, and so is `industry`, as the code of the largest row in the
    borrower's factor. A column named almost like a missing one is refused, and so are bank, factor
    or group labels that differ only in case. So is a placeholder such as `n/a`, `-` or `0` for a
    unit, group or guarantor: leave the cell blank.

    The rules apply in this order.

    - `industry`: the mapping fills blank factors.
    - `borrower_factor`: a borrower takes the factor under which one bank reports the most exposure
      to it.
    - `pd_floor`: a PD below the floor rises to it, 0 included.
    - `sure_default`: a PD strictly above the ceiling `sure_default_above` becomes 1.
    - `highest_pd`, `borrower_pd`: a borrower's highest PD replaces its lower ones, and fills its
      blanks.
    - `median_pd`: an unrated borrower takes the median PD of its `pd_group`, or without one of its
      factor. Each rated borrower or pool counts once, sure defaults included.
    - `fallback_pd`: if the whole group is unrated, this setting applies. Without it the command
      stops.
    - `borrower_unit`, `unit_pd`, `unit_factor`: members take the unit's label, the PD Σ EAD·PD / Σ
      EAD, and the factor of the largest member. Volumes are summed over all banks.
    - `loading`: a borrower or unit takes the loading of its largest row that has one.
    - `lgd_reported` to `lgd_floor`: the LGD is derived from collateral and guarantees.
    - `summed`: a bank's rows for one borrower or unit become one, with the exposure-weighted LGD.
      Rows that differ in a kept column, such as `maturity`, stay apart and still default together.

    A tie between factors goes to the first in sort order. The ceiling applies to reported PDs only,
    so a median or a unit's mean can lie between it and 1.

    In deriving the LGD:

    - PD is the borrower's or unit's final PD. `guarantor_pd` has the same floor and ceiling, and a
      named guarantor takes its highest.
    - Several guarantors of one exposure give their median PD (`median_guarantor`). Each row without
      a guarantor's name counts as another guarantor.
    - A guarantee is ignored if the guarantor's PD is not lower, if it would raise the LGD, or if it
      comes from the borrower's own unit (`guarantee_ignored`).
    - Where the covers add up to over 100%, the one with the lower LGD counts first, and the other
      covers the rest (`cover_capped`). Under the source's rules both count in full, down to
      `lgd_floor`.

    The rules `lgd_secured`, `guarantee`, `guarantee_ignored` and `lgd_unsecured` report only the
    part of the exposure that they cover.

    Examples
    --------
    >>> raw = pd.DataFrame({"ead": [60, 40], "pd": [0.01, 0.02], "collateral": [50, 0]})
    >>> prepare_register(raw.assign(bank="A", borrower="Mill", factor="Food")).register
      bank borrower factor    ead    pd  lgd
    0    A     Mill   Food  100.0  0.02  0.4
    """
    numbers = read_settings(settings, {"rules": rules, **options})
    table, given = read_raw(raw)
    frame = table.frame
    tally = borrowers.Tally(frame["ead"])
    tally.record("read", frame["ead"].notna(), "the whole raw register")
    tally.record("industry", fill_factors(table, given, mapping), "factor from the mapping")
    borrower, reported = borrowers.codes(frame["borrower"]), frame["factor"].copy()
    borrowers.settle_borrowers(table, borrower, tally)
    borrowers.settle_pds(table, borrower, numbers, tally)
    label = borrowers.merge_units(table, borrower, tally)
    settle_lgds(table, borrower, label, numbers, tally)
    fitting = frame["industry"].where((frame["industry"] != "") & (reported == frame["factor"]))
    frame["industry"] = borrowers.of_largest(fitting, frame["ead"], borrowers.codes(label)).fillna(
        ""
    )
    used = _LEADING + [column.name for column in RULE_COLUMNS if column.name != "industry"]
    kept = [name for name in given if name not in used]
    register = _sum_exposures(frame.assign(borrower=label)[_LEADING + kept], kept, tally)
    return Preparation(register, tally.frame())


def _sum_exposures(frame: pd.DataFrame, kept: list[str], tally: borrowers.Tally) -> pd.DataFrame:
    """One row for each bank, borrower and combination of kept values, with the same loss."""
    group = borrowers.codes(*(frame[name] for name in ["bank", "borrower", *sorted(kept)]))
    ead = frame["ead"].groupby(group)
    tally.record("summed", ead.transform("size") > 1, "added to other rows of the same exposure")
    sums = frame.assign(
        ead=ead.transform("sum"), lgd=borrowers.weighted_mean(frame["lgd"], frame["ead"], group)
    )
    return sums.set_axis(group)[~pd.Index(group).duplicated()].sort_index().reset_index(drop=True)
