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


class FieldData(NamedTuple):
    """One component of a PDE, with a row for each point z."""

    label: str
    time: Array
    z: Array
    values: Array
    joints: tuple[float, ...] = ()  # where its layers meet
