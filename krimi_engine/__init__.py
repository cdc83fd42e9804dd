"""Regional price levels by kriging and multiple imputation.

The public API is what `__init__.pyi` lists. Every module inside the package is internal.
"""

import lazy_loader

# Names are imported on first use, so that the command's help need not wait for pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
