"""Import a package that is only an extra."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Return the module, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f"This needs `pip install {module}` (the extra '{extra}').") from error
