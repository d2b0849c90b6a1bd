"""Each bank's own losses, income and provisions, fitted on a panel of filings."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
