"""System and difference GMM for dynamic panels."""

import lazy_loader

# A study's link needs only `terms`, and should not wait for scipy.stats.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
