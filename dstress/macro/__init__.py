"""Satellite models, and the mappings from their forecasts to a study's scenarios."""

import lazy_loader

# A study reads its link from this package, and should not wait for statsmodels.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
