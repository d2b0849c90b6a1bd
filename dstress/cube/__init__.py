"""The stored loss cube: its format, its completion record and its reductions."""

from dstress.cube.measures import risk_measures
from dstress.cube.reader import open_cube, stored_capital, stored_table

__all__ = ["open_cube", "risk_measures", "stored_capital", "stored_table"]
