"""A cube's results as one HTML page, as Excel tables and as matplotlib figures."""

from dstress.report.plots.banks import plot_capital_stack, plot_contributions
from dstress.report.plots.capital_paths import plot_capital
from dstress.report.plots.dependence import plot_dependence
from dstress.report.plots.fans import plot_fans
from dstress.report.plots.losses import plot_es_paths, plot_loss_distributions
from dstress.report.writer import write_report

__all__ = [
    "plot_capital",
    "plot_capital_stack",
    "plot_contributions",
    "plot_dependence",
    "plot_es_paths",
    "plot_fans",
    "plot_loss_distributions",
    "write_report",
]
