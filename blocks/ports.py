"""The places at which a block is read and written."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile

if TYPE_CHECKING:
    from .block import Block


class _Place:
    """What a PDE's ports have beyond a size: each kind has one of these, and others have none."""

    z: float
    profile: Profile


@dataclass(frozen=True, eq=False, repr=False)
class Port(_Place):
    """One of a block's inputs or outputs. `port[i]` and `port[i:j]` pick components."""

    block: Block
    size: int

    @property
    def key(self) -> tuple[Any, ...]:
        """What two ports share when they are the same place on blocks of the same name."""
        return self.block.name, type(self), getattr(self, "z", None)

    @property
    def label(self) -> str:
        """The port as it is typed, without its block."""
        return type(self).__name__.lower()

    def __iter__(self) -> Iterator[Selection]:
        return (self[k] for k in range(self.size))

    __contains__ = None  # so that `in` is a TypeError

    def __getitem__(self, index: Any) -> Selection:
        try:
            return Selection(self, np.atleast_2d(np.eye(self.size)[index]))
        except IndexError:
            raise ModelError(f"{self} has {self.size} component(s), so no [{index}].") from None

    def __repr__(self) -> str:
        return self.block.name if self.block.is_signal else f"{self.block.name}.{self.label}"


@dataclass(frozen=True, eq=False)
class Selection:
    """Some components of a port: those that the rows of `matrix` pick."""

    port: Port
    matrix: Array


class OutputPort(Port):
    """A port that is read."""


class InputPort(Port):
    """A port that is written; everything connected to it is added up."""


class Output(OutputPort):
    """The output of a lumped block."""


class Input(InputPort):
    """The input of a lumped block."""


class State(OutputPort):
    """The whole state of an ODE."""


class Rate(InputPort):
    """A term added to the time derivative of an ODE's state."""


@dataclass(frozen=True, eq=False, repr=False)
class Value(OutputPort):
    """x(z)."""

    z: float

    @property
    def label(self) -> str:
        """The port as it is typed."""
        return f"at({self.z:g})"


@dataclass(frozen=True, eq=False, repr=False)
class Slope(OutputPort):
    """x_z(z)."""

    z: float

    @property
    def label(self) -> str:
        """The port as it is typed."""
        return f"slope({self.z:g})"


@dataclass(frozen=True, eq=False, repr=False)
class Integral(OutputPort):
    """int profile(z) x(z) dz."""

    profile: Profile


class Field(OutputPort):
    """x(z) along the whole domain. Only an `Exchange` reads it."""


@dataclass(frozen=True, eq=False, repr=False)
class Exchange(InputPort):
    """The v in a term profile(z) v(z) of x_t, where v is another PDE's state."""

    profile: Profile


@dataclass(frozen=True, eq=False, repr=False)
class Boundary(InputPort):
    """The g in x_z = Q x + g, or in x = g, at the end z."""

    z: float

    @property
    def label(self) -> str:
        """The port as it is typed."""
        return "right" if self.z else "left"


@dataclass(frozen=True, eq=False, repr=False)
class Source(InputPort):
    """The v in a term profile(z) v of x_t."""

    profile: Profile


@dataclass(frozen=True, eq=False, repr=False)
class PointSource(InputPort):
    """The v in a term Lambda delta^(order)(. - z) v of x_t: the dual of a value or slope at z."""

    z: float
    order: int

    @property
    def key(self) -> tuple[Any, ...]:
        """The place and the order."""
        return *super().key, self.order

    @property
    def label(self) -> str:
        """The port as it is typed."""
        return f"{'dipole' if self.order else 'point_source'}({self.z:g})"


@dataclass(frozen=True, eq=False, repr=False)
class NamedInput(InputPort):
    """An input of a distributed block that its weak form takes in by name."""

    name: str

    @property
    def key(self) -> tuple[Any, ...]:
        """The block and the port's name."""
        return *super().key, self.name

    @property
    def label(self) -> str:
        """The port's name."""
        return self.name
