"""What every block whose state is a function of z has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...errors import ModelError, expect
from ...numerics.arrays import Array, as_positive
from ...numerics.functions.fitting import as_profile
from ..block import Block, argument_of
from ..ports import Boundary, Integral, NamedInput, PointSource, Slope, Source, Value
from .coefficients import Coefficient, as_source_profile, as_weight, position_on
from .terms import Terms
from .weak_form import WeakForm, terms_in

# A weight whose integral is below this share of its size has none to divide by.
_NO_INTEGRAL = 1e-12


class DistributedBlock(Block, ABC):
    """A block whose state x(z) lives on 0 < z < length. Derive from it to add a kind of PDE.

    Derive a frozen dataclass, and write `weak_form`. Give it the fields `size` and `length` where
    these are not 1. Simulation, analysis and drawing need nothing else.

    Attributes
    ----------
    size : int
        The number of components of x.
    length : float
        The right end of the domain.
    """

    size: int = 1
    length: float = 1.0

    @abstractmethod
    def weak_form(self) -> WeakForm:
        """Return the block's equation.

        Returns
        -------
        WeakForm
        """

    @property
    def is_linear(self) -> bool:
        """Whether the weak form has no nonlinear term."""
        return not terms_of_block(self).nonlinearities

    def linearised(self, state: Callable[[Array], Array]) -> DistributedBlock:
        """Return the linear block for small deviations from a state at rest.

        A nonlinear block needs this only for `SteadyState.linearise`.

        Parameters
        ----------
        state : callable
            Gives x at an array of points, with a row for each component.

        Returns
        -------
        DistributedBlock
            With the same name and ports.

        Raises
        ------
        ModelError
            If the block is nonlinear, and its class has no such method of its own.
        """
        if not self.is_linear:
            raise ModelError(
                f"Block '{self.name}' cannot be linearised: its class has no method `linearised`."
            )
        return self

    def at(self, z: float) -> Value:
        """Return the output port x(z).

        Parameters
        ----------
        z : float
            A point from 0 to `length`.

        Returns
        -------
        output port
        """
        return Value(self, self.size, position_on(self, z))

    def slope(self, z: float) -> Slope:
        """Return the output port x_z(z).

        Parameters
        ----------
        z : float
            A point from 0 to `length`.

        Returns
        -------
        output port
        """
        return Slope(self, self.size, position_on(self, z))

    def integral(self, weight: Coefficient = 1.0) -> Integral:
        """Return the output port int weight(z) x(z) dz.

        Parameters
        ----------
        weight : Coefficient
            A scalar acts on each component alike. A flat list is one row, for a scalar output.

        Returns
        -------
        output port
        """
        profile = as_weight(self, weight)
        return Integral(self, profile.shape[0], profile)

    def average(self, weight: Coefficient = 1.0) -> Integral:
        """Return the output port int weight x dz / int weight dz.

        Parameters
        ----------
        weight : Coefficient
            A scalar, whose integral is not zero.

        Returns
        -------
        output port
        """
        what = argument_of(self, "The weight")
        profile = as_profile(weight, self.length, what)[0]
        total = profile.integral()
        if profile.shape != (1, 1) or abs(total) <= _NO_INTEGRAL * profile.magnitude * self.length:
            raise ModelError(f"{what} must be scalar, with a nonzero integral.")
        return self.integral(profile * (np.eye(self.size) / total))

    def source(self, profile: Coefficient = 1.0) -> Source:
        """Return the input port v of a term profile(z) v in the equation.

        Parameters
        ----------
        profile : Coefficient
            A scalar acts on each component alike. A flat list is one column, for a scalar v.

        Returns
        -------
        input port
        """
        shaped = as_source_profile(self, profile)
        return Source(self, shaped.shape[1], shaped)

    def point_source(self, z: float) -> PointSource:
        """Return the input port v of a term diffusion delta(. - z) v in the equation.

        So v is the amount by which the slope falls at z. Without diffusion, the term is delta v.

        Parameters
        ----------
        z : float
            A point from 0 to `length`.

        Returns
        -------
        input port
        """
        return PointSource(self, self.size, position_on(self, z), 0)

    def boundary(self, z: float) -> Boundary:
        """Return the input port g of a boundary condition of `WeakForm.add_diffusion`.

        Parameters
        ----------
        z : float
            0 or `length`.

        Returns
        -------
        input port
        """
        end = position_on(self, z)
        if end not in (0, self.length):
            raise ModelError(f"The ends of block '{self.name}' are 0 and {self.length:g}, not {z}.")
        return Boundary(self, self.size, end)

    def input_port(self, name: str, size: int | None = None) -> NamedInput:
        """Return an input port that the weak form takes in with `WeakForm.add_input`.

        Parameters
        ----------
        name : str
            Tells it from the block's other ports.
        size : int, optional
            Its number of components; by default that of x.

        Returns
        -------
        input port
        """
        return NamedInput(self, self.size if size is None else size, name)

    def describe(self) -> str:
        """Return the kind of block, its size and its domain.

        Returns
        -------
        str
        """
        return f"{type(self).__name__} with {self.size} component(s) on [0, {self.length:g}]"


def terms_of_block(block: DistributedBlock) -> Terms:
    """Return the terms of a block's weak form."""
    as_positive(block.length, argument_of(block, "length"))
    form = block.weak_form()
    expect(form, WeakForm, f"a WeakForm from `weak_form` of block '{block.name}'")
    return terms_in(form)
