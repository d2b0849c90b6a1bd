"""The stored loss cube: its format, its completion record and its reductions."""

from dstress.cube.measures import measures_frame, risk_measures
from dstress.cube.reader import open_cube, stored_capital, stored_table

__all__ = ["measures_frame", "open_cube", "risk_measures", "stored_capital", "stored_table"]
