"""From losses to capital: requirements, stressed ratios and the capital stack."""

from dstress.capital.granularity import granularity_effect
from dstress.capital.irb.requirements import irb_capital, irb_risk_weights
from dstress.capital.parameter_stress.analytic import irb_stress
from dstress.capital.parameter_stress.cases import worst_years
from dstress.capital.parameter_stress.simulated import simulated_stress
from dstress.capital.ratios.economic import economic_capital
from dstress.capital.ratios.sectors import sector_pd_losses
from dstress.capital.ratios.stressed import crash_ratios, stressed_ratios
from dstress.capital.stack.buffers import capital_stack

__all__ = [
    "capital_stack",
    "crash_ratios",
    "economic_capital",
    "granularity_effect",
    "irb_capital",
    "irb_risk_weights",
    "irb_stress",
    "sector_pd_losses",
    "simulated_stress",
    "stressed_ratios",
    "worst_years",
]
