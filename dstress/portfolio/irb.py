"""The IRB risk-weight functions of Basel II, on arrays.

K = LGD · [Φ((Φ⁻¹(PD) + √R · Φ⁻¹(0.999)) / √(1 − R)) − PD] · MA, and the risk weight is 12.5 K.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from dstress._types import Floats, Ints

ASSET_CLASSES = ("corporate", "sovereign", "institutions", "mortgage", "revolving", "retail")
CORPORATE, SOVEREIGN, INSTITUTIONS, MORTGAGE, REVOLVING, RETAIL = range(len(ASSET_CLASSES))

RWA_PER_CAPITAL = 12.5
# The maturity adjustment has a pole at a PD of 2.93e-6, and K turns upwards on the way there: at
# 8.7e-6 for a maturity of 2.5 years, at up to 9.9e-6 for 5. Held at this PD, it keeps K monotone.
SMALLEST_ADJUSTED_PD = 1e-5

_LEVEL = 0.999


def _correlation_curve(pd: Floats, high: float, low: float, pace: float) -> Floats:
    return high - (high - low) * np.expm1(-pace * pd) / np.expm1(-pace)


def asset_correlation(pd: Floats, asset_class: Ints, turnover: Floats) -> Floats:
    """R. Turnover is in EUR m, NaN where unknown, and matters for corporates alone."""
    small = np.nan_to_num((50 - np.clip(turnover, 5, 50)) / 45) * (asset_class == CORPORATE)
    return np.select(
        [asset_class == MORTGAGE, asset_class == REVOLVING, asset_class == RETAIL],
        [0.15, 0.04, _correlation_curve(pd, 0.16, 0.03, 35)],
        _correlation_curve(pd, 0.24, 0.12, 50) - 0.04 * small,
    )


def maturity_adjustment(pd: Floats, maturity: Floats) -> Floats:
    """MA = (1 + (M − 2.5) b) / (1 − 1.5 b), which is 1 for a maturity of one year."""
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, SMALLEST_ADJUSTED_PD))) ** 2
    return (1 + (maturity - 2.5) * slope) / (1 - 1.5 * slope)


def unexpected_default_rate(pd: Floats, correlation: Floats) -> Floats:
    """The default rate in the worst year of a thousand, less the PD. It is 0 at PD 0 and PD 1."""
    shifted = ndtri(pd) + np.sqrt(correlation) * ndtri(_LEVEL)
    # Below a PD of about 1e-32 the mean exceeds the quantile.
    return np.maximum(ndtr(shifted / np.sqrt(1 - correlation)) - pd, 0.0)
