"""The places at which a block is read and written."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile

if TYPE_CHECKING:
    from .block import Block

Components: TypeAlias = int | slice | Sequence[int] | Array
"""Some components of a port: an index, a slice or a list of indices."""


class _Place:
    """Declares `z` and `profile` for the type checker. Only some kinds of port have them."""

    z: float
    profile: Profile


@dataclass(frozen=True, eq=False, repr=False)
class Port(_Place):
    """One of a block's inputs or outputs.

    A block hands its ports out, as in ``rod.at(0.5)`` or ``heater.input``, and
    `CouplingGraph.connect` takes them. ``port[i]`` and ``port[i:j]`` pick components, and a loop
    over a port gives them one by one.

    Attributes
    ----------
    block : block
        The block that the port belongs to.
    size : int
        The number of components.
    """

    block: Block
    size: int

    @property
    def key(self) -> tuple[Any, ...]:
        """A value that is equal for the same place on blocks of the same name.

        It does not tell two profiles or weights apart.
        """
        return self.block.name, type(self), getattr(self, "z", None)

    @property
    def label(self) -> str:
        """The port as it is typed, without its block."""
        return type(self).__name__.lower()

    def __iter__(self) -> Iterator[Selection]:
        return (self[k] for k in range(self.size))

    __contains__ = None  # so that `in` is a TypeError

    def __getitem__(self, index: Components) -> Selection:
        try:
            rows = np.eye(self.size)[index]
        except IndexError:
            raise ModelError(f"{self} has {self.size} component(s), so no [{index}].") from None
        return Selection(self, np.atleast_2d(rows))

    def __repr__(self) -> str:
        return self.block.name if self.block.is_signal else f"{self.block.name}.{self.label}"


@dataclass(frozen=True, eq=False)
class Selection:
    """Some components of a port, as ``port[i]`` or ``port[i:j]`` gives them.

    A connection takes a selection wherever it takes a port.

    Attributes
    ----------
    port : port
        The whole port.
    matrix : ndarray
        The rows that pick the components. Those of a port for a flux scale them too.
    to_flux : ndarray or None
        That scaling alone, as a square matrix. It is None if the port is taken as it is.
    """

    port: Port
    matrix: Array
    to_flux: Array | None = None

    def __getitem__(self, index: Any) -> Selection:
        rows = Port(self.port.block, len(self.matrix))[index].matrix
        return Selection(self.port, rows @ self.matrix, self.to_flux)

    def __iter__(self) -> Iterator[Selection]:
        return (self[k] for k in range(len(self.matrix)))


def as_flux(port: Port, factors: Array) -> Selection:
    """Return the port of a flux, which is another port with a matrix of factors."""
    return Selection(port, factors, factors)


class OutputPort(Port):
    """A port that is read: the source of a connection, or a key of a response."""


class InputPort(Port):
    """A port that is written. Everything that is connected to it is added up."""


class Output(OutputPort):
    """The output of a lumped block: ``block.output``."""


class Input(InputPort):
    """The input of a lumped block: ``block.input``."""


class State(OutputPort):
    """The whole state of an ODE: ``ode.state``."""


class Rate(InputPort):
    """A term that adds to the time derivative of an ODE's state: ``ode.rate``."""


@dataclass(frozen=True, eq=False, repr=False)
class Value(OutputPort):
    """A PDE's state x(z) at one point: ``pde.at(z)``.

    Attributes
    ----------
    z : float
        The point.
    """

    z: float

    @property
    def label(self) -> str:
        """The port as it is typed."""
        return f"at({self.z:g})"


@dataclass(frozen=True, eq=False, repr=False)
class Slope(OutputPort):
    """A PDE's slope x_z(z) at one point, toward larger z: ``pde.slope(z)``.

    Attributes
    ----------
    z : float
        The point.
    """

    z: float

    @property
    def label(self) -> str:
        """The port as it is typed."""
        return f"slope({self.z:g})"


@dataclass(frozen=True, eq=False, repr=False)
class Integral(OutputPort):
    """A weighted integral of a PDE's state: ``pde.integral(weight)`` or ``pde.average(weight)``.

    ::

        output = int profile(z) x(z) dz

    Attributes
    ----------
    profile : Profile
        The weight, with a column for each component of x.
    """

    profile: Profile


class Field(OutputPort):
    """A PDE's state along its whole domain. Only `CouplingGraph.exchange` reads it."""


@dataclass(frozen=True, eq=False, repr=False)
class Exchange(InputPort):
    """The v in a term profile(z) v(z) of x_t, where v is another PDE's state.

    `CouplingGraph.exchange` makes this port.

    Attributes
    ----------
    profile : Profile
        A matrix with a row for each component of x, and a column for each of v.
    """

    profile: Profile


@dataclass(frozen=True, eq=False, repr=False)
class Boundary(InputPort):
    """The g in a PDE's boundary condition: ``pde.left`` or ``pde.right``.

    ::

        x_z = q x + g    at a Robin or Neumann end
        x = g            at a Dirichlet end

    Attributes
    ----------
    z : float
        The end: the PDE's `start` or its `length`.
    """

    z: float

    @property
    def label(self) -> str:
        """The port as it is typed."""
        return "right" if self.z == getattr(self.block, "length", None) else "left"


@dataclass(frozen=True, eq=False, repr=False)
class Source(InputPort):
    """The v in a term profile(z) v of x_t: ``pde.source(profile)``.

    Attributes
    ----------
    profile : Profile
        A matrix with a row for each component of x, and a column for each of v.
    """

    profile: Profile


@dataclass(frozen=True, eq=False, repr=False)
class PointSource(InputPort):
    """The v in a term diffusion delta(. - z) v of x_t: ``pde.point_source(z)``.

    Attributes
    ----------
    z : float
        The point.
    order : int
        How often delta is differentiated: 0, or 1 for a dipole. These are the duals of the value
        and the slope at z.
    """

    z: float
    order: int

    @property
    def key(self) -> tuple[Any, ...]:
        """The place and the order."""
        return *super().key, self.order

    @property
    def label(self) -> str:
        """The port as it is typed."""
        kind = "dipole" if self.order else "point_source"
        return f"{kind}({self.z:g})"


@dataclass(frozen=True, eq=False, repr=False)
class NamedInput(InputPort):
    """An input that a distributed block's weak form takes in: ``block.input_port(name)``.

    Attributes
    ----------
    name : str
        Tells it from the block's other ports.
    """

    name: str

    @property
    def key(self) -> tuple[Any, ...]:
        """The block and the port's name."""
        return *super().key, self.name

    @property
    def label(self) -> str:
        """The port's name."""
        return self.name


@dataclass(frozen=True, eq=False, repr=False)
class NamedOutput(OutputPort):
    """An output of a distributed block that its weak form gives by name."""

    name: str

    @property
    def key(self) -> tuple[Any, ...]:
        """The block and the port's name."""
        return *super().key, self.name

    @property
    def label(self) -> str:
        """The port's name."""
        return self.name


@dataclass(frozen=True, eq=False, repr=False)
class Flux(OutputPort):
    """What leaves a nonlinear PDE through the end z, for each unit of area."""

    z: float

    @property
    def label(self) -> str:
        """The port as it is typed."""
        return f"flux_out({self.z:g})"
