"""What the plots of a response are made from."""

from typing import NamedTuple

from ...numerics.arrays import Array


class LineData(NamedTuple):
    """A vector over time, with a row for each component, and the limits that it is kept within."""

    name: str
    time: Array
    values: Array
    limits: tuple[float, ...] = ()
    is_set_point: bool = False
    unit: str = ""


class FieldData(NamedTuple):
    """One component of a PDE, with a row for each point z."""

    label: str
    time: Array
    z: Array
    values: Array
    joints: tuple[float, ...] = ()  # where its layers meet


def with_unit(label: str, unit: str | None) -> str:
    """Return the label of an axis."""
    return f"{label} / {unit}" if unit else label
