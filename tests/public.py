"""The packages whose `__all__` the manual's reference lists."""

_INNER = (
    "banks calibration capital cca contagion liquidity macro portfolio report solvency synthetic"
)
PACKAGES = ["dstress", *(f"dstress.{name}" for name in _INNER.split())]
