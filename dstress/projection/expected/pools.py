"""A smaller register with the same mean losses by bank, for work that repeats them."""

from collections.abc import Sequence
from dataclasses import replace

from dstress.study.resolve import ResolvedStudy
from dstress.study.scenarios import Scenario


def pooled(study: ResolvedStudy, scenarios: Sequence[Scenario]) -> ResolvedStudy:
    """The study with one row for each bank's loans that default alike, and EAD·LGD as its `ead`.

    It stays as it is if one of the scenarios or the model tells those loans apart.
    """
    apart = any(one.scales_rows or one.lgd_scale != 1 for one in scenarios)
    if apart or study.parts or study.migration or study.layers.frye_jacobs:
        return study
    rows, run_off = study.register, study.horizon and study.horizon.run_off
    keys = rows.filter(["bank", "factor", "pd", "loading", *(["maturity"] if run_off else [])])
    sums = (rows["ead"] * rows["lgd"]).groupby([keys[name] for name in keys], dropna=False).sum()
    return replace(study, register=sums.reset_index(name="ead").assign(lgd=1.0, borrower=""))
