"""The table [parameters]: named constants that the file's expressions may use."""

from collections.abc import Mapping
from typing import Any

from ...errors import PlantFileError
from ...support.names import unknown_name
from ..expressions.functions import FUNCTIONS
from .sections import Context, Section

_RESERVED = {"z", "pi", "π", *FUNCTIONS}


def define_parameters(table: Any, overrides: Mapping[str, Any], context: Context) -> None:
    """Evaluate the constants into the context, in order, so that each can use those above it."""
    if not isinstance(table, dict):
        raise PlantFileError("'parameters' must be a table, written [parameters].")
    unknown = [name for name in overrides if name not in table]
    if unknown:
        raise PlantFileError(unknown_name("entry of [parameters] to set named", unknown[0], table))
    section = Section("parameters", table | dict(overrides), table, context)
    for name in table:
        shown = name if name.isprintable() else ascii(name)[1:-1]
        with section.about(shown):
            if not name.isidentifier() or name in _RESERVED:
                raise PlantFileError(
                    "a parameter's name must be a word, and not z, pi or a function."
                )
        context.names[name] = section.number(name)
