"""Balance-sheet solvency tests and sovereign haircuts."""

from dstress.haircuts.holdings import apply_haircuts, sovereign_losses
from dstress.haircuts.model import sovereign_haircuts
from dstress.haircuts.sets import fsap_haircuts
from dstress.solvency.projection import project_solvency
from dstress.solvency.satellite_fit import fit_satellites
from dstress.solvency.single_factor import single_factor_tests

__all__ = [
    "apply_haircuts",
    "fit_satellites",
    "fsap_haircuts",
    "project_solvency",
    "single_factor_tests",
    "sovereign_haircuts",
    "sovereign_losses",
]
