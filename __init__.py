"""Compose ODE and PDE blocks into a graph, simulate it, and stabilise it by backstepping.

The public names are listed in `__init__.pyi`. Each is imported when it is first used, so that the
command line starts at once.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("pdeblocks", __file__)
