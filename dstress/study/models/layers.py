"""The keys and columns that several kinds of model share: mixes, and `lgd_sd`."""

from collections.abc import Collection
from typing import Any

import numpy as np

from dstress.study.keys import Located, locate, require_factors
from dstress.study.models.kind import require_few
from dstress.tables import Column, Label, Number, Table, read_table
from dstress.tables.doubts.unmatched import misspells

Weights = dict[str, dict[str, float]]  # by mix, then factor

LGD_SD: Column = Number(
    "lgd_sd",
    required=False,
    low=0,
    high=1,
    remedy="Give the LGD's standard deviation as a fraction, such as 0.25.",
)
_ROUNDING = 1e-6  # by which a gamma mix's weights may add up to more than 1


def has_beta_lgd(register: Table) -> bool:
    """Whether any LGD is random. Each `lgd_sd` must be one that a beta distribution can have."""
    if "lgd_sd" not in register.frame:
        return False
    rows = Table(register.source, register.frame[["lgd", "lgd_sd"]].sort_index())
    lgd, deviation = rows.frame["lgd"], rows.frame["lgd_sd"]
    most = np.sqrt(lgd * (1 - lgd))
    rows.flag(
        (deviation > 0) & (deviation >= most),
        lambda row: (
            f"no beta distribution has the mean {lgd[row]:g} and lgd_sd {deviation[row]:g}, "
            f"which must be below {most[row]:.4g}"
        ),
        "Lower it, or leave it blank for a fixed LGD.",
    )
    rows.raise_problems()
    return bool((deviation > 0).any())


class MixTable:
    """A study's mixes, if it has any, and the factors that they and the register name."""

    def __init__(self, study: Located, source: Any, register: Table, *, shares: bool) -> None:
        """With `shares`, a mix's weights are not negative and add up to at most 1."""
        self._table, self.weights = None, Weights()
        if source is not None:
            remedy = "Give the share of the factor, from 0 to 1."
            weight = Number("weight", low=0, high=1, remedy=remedy) if shares else Number("weight")
            self._table = read_table(
                locate(study, source),
                [Label("mix"), Label("factor"), weight],
                what="table of mixes",
                key=["mix", "factor"],
                check=lambda table: _check_mixes(table, shares),
            )
            frame = self._table.frame.sort_values(["mix", "factor"])
            self.weights = {
                mix: {
                    f: w for f, w in zip(rows["factor"], rows["weight"].tolist(), strict=True) if w
                }
                for mix, rows in frame.groupby("mix")
            }
        plain = register.frame[["factor"]]
        self._plain = Table(register.source, plain[~plain["factor"].isin(list(self.weights))])
        self.own_factors = set(self._plain.frame["factor"].unique())
        named = set() if self._table is None else set(self._table.frame["factor"])
        self.factors = sorted(self.own_factors | named)
        require_few(study, "model.mixes", len(self.factors) + len(self.weights))

    def require(self, known: Collection[str], where: str) -> None:
        """Refuse a factor, of the register or of a mix, that the model does not know."""
        if table := self._table:
            mix = table.frame["mix"]
            table.flag(
                mix.isin(list(known)) & ~mix.duplicated(),
                lambda row: f"mix {mix[row]!r} has the name of a factor in {where}",
                "Rename the mix.",
            )
            table.raise_problems()
            require_factors(table, known, where)
        require_factors(self._plain, known, f"{where} or model.mixes" if table else where)

    def factors_without_list(self) -> list[str]:
        """The factors, where one number describes them all. A slip would then make a new one."""
        if table := self._table:
            factor = table.frame["factor"]
            for name in sorted(set(self.factors) - self.own_factors):
                twins = (
                    other for other in self.factors if other != name and misspells(name, other)
                )
                if twin := next(twins, None):
                    table.doubt(
                        "labels",
                        f"the factor {name!r} occurs only in mixes and resembles {twin!r}, but "
                        "would be a factor of its own",
                        rows=factor == name,
                        remedy="Correct the spelling.",
                    )
                    break
            table.raise_problems()
        return self.factors


def _check_mixes(table: Table, shares: bool) -> None:
    mix, factor, weight = (table.frame[name] for name in ("mix", "factor", "weight"))
    table.flag(
        factor.isin(set(mix)),
        lambda row: f"factor {factor[row]!r} is itself a mix",
        "Name the underlying factors, and give a mix a name that no factor has.",
    )
    total, first = weight.abs().groupby(mix).transform("sum"), ~mix.duplicated()
    if shares:
        table.flag(
            first & (total > 1 + _ROUNDING),
            lambda row: f"the weights of mix {mix[row]!r} add up to {total[row]:g}",
            "In the gamma model they add up to 1 at most, and the rest is the specific share.",
        )
    else:
        table.flag(
            first & (total == 0),
            lambda row: f"mix {mix[row]!r} has no weight but 0",
            "Give it one, or give its borrowers a loading of 0.",
        )
