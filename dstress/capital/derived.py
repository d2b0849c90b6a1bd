"""The portfolio of a study that dstress derives from a checked register."""

from typing import Any

import pandas as pd

from dstress.study.schema import PortfolioSection
from dstress.tables import already_checked
from dstress.tables.given import CheckedTable


class _CheckedPortfolio(PortfolioSection, CheckedTable):
    """A portfolio whose doubts were settled when its source was read."""


def derived_portfolio(register: pd.DataFrame, banks: Any = None) -> PortfolioSection:
    """A study's section for these rows, which raises none of their doubts again."""
    return _CheckedPortfolio(file=register, accept=already_checked(register).accept, banks=banks)
