"""Site frequency spectra from low-coverage sequencing data.

The names in `__all__` are the whole public interface; the submodules are private.
"""

import lazy_loader

# __init__.pyi lists the names. Each is imported on first use, so that the command line can set up
# the process before numpy is loaded.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
