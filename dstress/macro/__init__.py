"""Satellite models, and the mappings from their forecasts to a study's scenarios."""

from typing import TYPE_CHECKING

from dstress._lazy import lazy_names

if TYPE_CHECKING:
    from dstress.macro.fed import read_fed
    from dstress.macro.gmm import GmmFit, fit_gmm
    from dstress.macro.link.backtest import backtest_link
    from dstress.macro.link.fit import fit_link
    from dstress.macro.npl.projection import MPRESS_COEFFICIENTS, project_npl
    from dstress.macro.scenario import MacroPath, read_macro_path
    from dstress.macro.thresholds.cutoff import kernel_cutoffs
    from dstress.macro.thresholds.percentiles import gamma_percentiles
    from dstress.macro.varx.fit import VarxFit, fit_varx

# A study reads its link from this package, and should not wait for statsmodels.
__getattr__ = lazy_names(
    __name__,
    {
        "fed": ["read_fed"],
        "gmm": ["GmmFit", "fit_gmm"],
        "link.backtest": ["backtest_link"],
        "link.fit": ["fit_link"],
        "npl.projection": ["MPRESS_COEFFICIENTS", "project_npl"],
        "scenario": ["MacroPath", "read_macro_path"],
        "thresholds.cutoff": ["kernel_cutoffs"],
        "thresholds.percentiles": ["gamma_percentiles"],
        "varx.fit": ["VarxFit", "fit_varx"],
    },
)

__all__ = [
    "MPRESS_COEFFICIENTS",
    "GmmFit",
    "MacroPath",
    "VarxFit",
    "backtest_link",
    "fit_gmm",
    "fit_link",
    "fit_varx",
    "gamma_percentiles",
    "kernel_cutoffs",
    "project_npl",
    "read_fed",
    "read_macro_path",
]


def __dir__() -> list[str]:
    return __all__
