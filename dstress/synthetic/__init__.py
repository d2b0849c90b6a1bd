"""Seeded synthetic inputs, for the demo, the examples and the benchmarks."""

from dstress.synthetic.filings import BankPanel, bank_panel
from dstress.synthetic.funding import funding_table, sovereign_holdings, sovereign_market
from dstress.synthetic.macro import macro_scenarios
from dstress.synthetic.markets import synthetic_market
from dstress.synthetic.pillars import three_pillars
from dstress.synthetic.raw import raw_register
from dstress.synthetic.system import BankingSystem, banking_system

__all__ = [
    "BankPanel",
    "BankingSystem",
    "bank_panel",
    "banking_system",
    "funding_table",
    "macro_scenarios",
    "raw_register",
    "sovereign_holdings",
    "sovereign_market",
    "synthetic_market",
    "three_pillars",
]
