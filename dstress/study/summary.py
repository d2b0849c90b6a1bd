"""What a study holds, before anything is simulated."""

import pandas as pd

from dstress.portfolio import SYSTEM
from dstress.study.expected import unstressed_losses
from dstress.study.resolved import ResolvedStudy


def summarise(study: ResolvedStudy) -> pd.DataFrame:
    """Rows, borrowers, exposure and exact unstressed expected loss, by bank and in total.

    In a path, the loss is that of the whole horizon.
    """
    table = study.over_parts(_summary, ["bank"]).set_index("bank")
    return table.loc[[*study.banks, SYSTEM]].reset_index()


def _summary(study: ResolvedStudy) -> pd.DataFrame:
    register = study.register
    pair = register[["bank", "borrower"]]  # by which the register is sorted
    rows = {"rows": 1, "borrowers": (pair != pair.shift()).any(axis=1), "ead": register["ead"]}
    rows["el"] = unstressed_losses(study).sum(axis=1)
    by_bank = pd.DataFrame(rows).groupby(register["bank"]).sum()
    system = {name: [column.sum()] for name, column in by_bank.items()}
    system["borrowers"] = [len(register["borrower"].unique())]
    return pd.concat([by_bank, pd.DataFrame(system, [SYSTEM])]).rename_axis("bank").reset_index()
