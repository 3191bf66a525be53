"""Fast Kruskal-Wallis eQTL mapping.

The names in `__all__`, here and in `krux_engine.plots` and `krux_io`, are the public ones. `__init__.pyi`
lists them, and each is imported when first used, so that the command starts quickly.
"""

import lazy_loader

from krux_engine.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
