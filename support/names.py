"""Help a user who mistyped a name."""

import difflib
from collections.abc import Iterable


def unknown_name(kind: str, name: object, known: Iterable[str], cutoff: float = 0.6) -> str:
    """Return the message for a name that is not among the known ones.

    A known name is suggested if it is alike to at least `cutoff`, from 0 to 1.
    """
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1, cutoff=cutoff)
    if close:
        hint = f"Did you mean '{close[0]}'?"
    elif known:
        hint = f"There are: {', '.join(known)}."
    else:
        hint = "There are none yet."
    return f"There is no {kind} '{name}'. {hint}"


def subscripted(name: str, index: int) -> str:
    """Return how pictures write the component `name[index]`. Like messages, they count from 1."""
    return name + str(index + 1).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))


def component_labels(name: str, size: int) -> list[str]:
    """Return how pictures write each component of a block or a signal."""
    return [name] if size == 1 else [subscripted(name, index) for index in range(size)]
