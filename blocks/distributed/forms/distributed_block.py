"""What every block whose state is a function of z has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ....errors import ModelError, expect
from ....numerics.arrays import as_positive
from ....numerics.functions.fitting import as_profile
from ....numerics.functions.profile import Profile
from ....support.caches import remembered
from ...block import Block, argument_of, remember_typed, store, typed_arguments
from ...ports import Boundary, Integral, NamedInput, NamedOutput, PointSource, Slope, Source, Value
from .coefficients import (
    Coefficient,
    GivenCoefficient,
    as_coefficient,
    as_source_profile,
    as_weight,
    position_on,
)
from .terms import Terms
from .weak_form import WeakForm, terms_in

# An integral below this fraction of the weight's size counts as zero, so there is no average.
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

    @property
    def start(self) -> float:
        """The left end of the domain, which is 0 but in a pipe wall or a shell."""
        return 0.0

    def store_coefficients(self, **given: Coefficient) -> None:
        """Turn coefficients, as a user typed them, into square profiles. Call it while building.

        Each becomes the attribute of its name. `size` is set to fit them.

        Parameters
        ----------
        **given : Coefficient
            A scalar holds for every component, and a list is a diagonal.
        """
        store(self, length=as_positive(self.length, argument_of(self, "length")))
        typed = {
            key: GivenCoefficient.of(value, self, argument_of(self, key))
            for key, value in given.items()
        }
        sizes = [value.size for value in typed.values() if value.size]
        store(self, size=sizes[0] if sizes else 1)
        store(self, **{key: as_coefficient(self, value, key) for key, value in typed.items()})
        remember_typed(self, **typed_arguments(self) | typed)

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
        terms = terms_of_block(self)
        return not terms.nonlinearities and terms.laws is None

    def linearised(self, state: Profile) -> DistributedBlock:
        """Return the linear block for small deviations from a state at rest.

        A nonlinear block needs this only for `SteadyState.linearise`.

        Parameters
        ----------
        state : Profile
            x(z), as one column.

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
            A point from `start` to `length`.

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
            A point from `start` to `length`.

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
        profile = as_profile(weight, self.length, what, self.start)[0]
        if profile.shape == (1, 1):
            port = self.integral(profile * np.eye(self.size))
            first, last = port.profile.antiderivative()([self.start, self.length])[:, 0, 0]
            total = last - first
            if abs(total) > _NO_INTEGRAL * port.profile.magnitude.max() * self.length:
                return replace(port, profile=port.profile * (1 / total))
        raise ModelError(f"{what} must be scalar, with a nonzero integral.")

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
            A point from `start` to `length`.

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
            `start` or `length`.

        Returns
        -------
        input port
        """
        end = position_on(self, z)
        if end not in (self.start, self.length):
            raise ModelError(
                f"The ends of block '{self.name}' are {self.start:g} and {self.length:g}, not {z}."
            )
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

    def output_port(self, name: str, size: int | None = None) -> NamedOutput:
        """Return an output port that the weak form gives with `WeakForm.add_output`.

        Parameters
        ----------
        name : str
            Tells it from the block's other ports.
        size : int, optional
            Its number of components; by default that of x.

        Returns
        -------
        output port
        """
        return NamedOutput(self, self.size if size is None else size, name)

    def describe(self) -> str:
        """Return the kind of block, its size and its domain.

        Returns
        -------
        str
        """
        return f"{type(self).__name__} with {self.size} component(s) on [0, {self.length:g}]"


@dataclass(frozen=True, eq=False)
class Itself:
    """A cache key that compares a block by identity, since a user's class may define ==."""

    block: DistributedBlock

    def __hash__(self) -> int:
        return id(self.block)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Itself) and other.block is self.block


def terms_of_block(block: DistributedBlock) -> Terms:
    """Return the terms of a block's weak form, which must not be changed."""
    return _terms_of(Itself(block))


@remembered(128)
def _terms_of(key: Itself) -> Terms:
    block = key.block
    as_positive(block.length, argument_of(block, "length"))
    form = block.weak_form()
    expect(form, WeakForm, f"a WeakForm from `weak_form` of block '{block.name}'")
    return terms_in(form)
