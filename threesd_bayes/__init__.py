"""Is that periodogram peak a planet? The 3SD procedure (Sulis et al. 2022) on PyMC models."""

import lazy_loader

__version__ = "0.4.0"

# PyMC takes seconds to import, so each name is loaded on first use. `__init__.pyi` lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
