"""A PDE as a sum of terms that are tested with a function p. It knows no basis."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ....errors import ModelError, expect
from ....numerics.arrays import Array, as_matrix, as_real
from ....numerics.functions.profile import Profile
from ...ports import InputPort, NamedInput, NamedOutput, OutputPort
from .coefficients import Coefficient, OnInterval, as_coefficient, position_on
from .ends import BoundaryCondition, End, as_end
from .terms import Factor, IntegralTerm, PointTerm, Terms


class WeakForm:
    """The equation of a `DistributedBlock`, collected term by term.

    For every test function p, which has as many components as x::

        int p' weight mass x_t dz = the sum of all terms that are added

    A source enters as ``int p' weight profile v dz``. The block's values, slopes and integrals
    need no terms.

    Parameters
    ----------
    block : DistributedBlock
        The block whose equation this is.
    mass : Coefficient
        The factor of x_t: positive, and one for each component.
    weight : Coefficient
        A positive factor, one for each component, by which the whole equation was multiplied.
    norm : Coefficient, optional
        The N in the block's part ``int x' N x dz`` of `Response.norm`; by default weight mass.

    Examples
    --------
    The transport x_t = -2 x_z, whose value at z = 0 is given by the port ``inlet``:

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Pipe(pb.DistributedBlock):
    ...     def weak_form(self):
    ...         form = pb.WeakForm(self)
    ...         form.add(-2.0, trial="slope")
    ...         form.add_at(0.0, -2.0)
    ...         form.add_input(self.input_port("inlet"), 0.0, 2.0)
    ...         return form
    >>> pipe = Pipe("pipe")
    >>> graph = pb.CouplingGraph().connect("u", pipe.input_port("inlet")).connect(pipe.at(1), "y")
    >>> print(np.angle(pb.frequency_response(graph, [1.0])).round(6))
    [[[-0.5]]]
    """

    def __init__(
        self,
        block: OnInterval,
        *,
        mass: Coefficient = 1.0,
        weight: Coefficient = 1.0,
        norm: Coefficient | None = None,
    ) -> None:
        self._block = block
        self._terms = Terms(
            self._diagonal(mass, "The mass"), self._diagonal(weight, "The weight"), block.start
        )
        if norm is not None:
            self._terms.norm = self._diagonal(norm, "The norm")

    def add(
        self, coefficient: Coefficient, *, test: Factor = "value", trial: Factor = "value"
    ) -> None:
        """Add the term ``int p' weight coefficient x dz``.

        Parameters
        ----------
        coefficient : Coefficient
            A square matrix that depends on z. A scalar or a list is a diagonal.
        test, trial : {"value", "slope"}
            With "slope", p_z takes the place of p, or x_z that of x.
        """
        profile = as_coefficient(self._block, coefficient, "A coefficient")
        if profile.magnitude.any():
            self._terms.integrals.append(IntegralTerm(profile, _factor(test), _factor(trial)))

    def add_at(
        self, z: float, matrix: ArrayLike, *, test: Factor = "value", trial: Factor = "value"
    ) -> None:
        """Add the term ``p(z)' matrix x(z)``, such as one that integration by parts leaves.

        Parameters
        ----------
        z : float
            The point. The `weight` does not apply to this term.
        matrix : array_like
            A square matrix. A scalar or a list is a diagonal.
        test, trial : {"value", "slope"}
            With "slope", p_z takes the place of p, or x_z that of x.
        """
        square = self._matrix(matrix, self._block.size)
        term = PointTerm(position_on(self._block, z), square, _factor(test), _factor(trial))
        self._terms.points.append(term)

    def add_input(
        self, port: InputPort, z: float, matrix: ArrayLike, *, test: Factor = "value"
    ) -> None:
        """Add the term ``p(z)' matrix g``, where g is what is connected to a port.

        Parameters
        ----------
        port : input port
            From the block's `input_port`. It may enter in several terms.
        z : float
            The point. The `weight` does not apply to this term.
        matrix : array_like
            A row for each component of x, and a column for each of g.
        test : {"value", "slope"}
            With "slope", p_z takes the place of p.
        """
        expect(port, NamedInput, "a port from `input_port`")
        gain = self._matrix(matrix, port.size)
        term = PointTerm(position_on(self._block, z), gain, _factor(test), "value")
        self._terms.inputs.setdefault(port.label, []).append(term)

    def add_output(
        self, port: OutputPort, z: float, matrix: ArrayLike, *, trial: Factor = "value"
    ) -> None:
        """Add ``matrix x(z)`` to what a port gives.

        Parameters
        ----------
        port : output port
            From the block's `output_port`. It may have several terms.
        z : float
            The point.
        matrix : array_like
            A row for each component of the port, and a column for each of x.
        trial : {"value", "slope"}
            With "slope", x_z takes the place of x.
        """
        expect(port, NamedOutput, "a port from `output_port`")
        gain = self._matrix(np.transpose(matrix), port.size).T
        term = PointTerm(position_on(self._block, z), gain, "value", _factor(trial))
        self._terms.outputs.setdefault(port.label, []).append(term)

    def add_diffusion(
        self,
        conductivity: Coefficient,
        left_bc: BoundaryCondition | End = 0.0,
        right_bc: BoundaryCondition | End = 0.0,
    ) -> None:
        """Add the term ``int p' (conductivity x_z)_z dz``, with its boundary conditions.

        Their right sides g are the ports ``block.boundary(z)``.

        Parameters
        ----------
        conductivity : Coefficient
            One for each component. The `weight` does not apply to this term.
        left_bc, right_bc : BoundaryCondition
            A number q for x_z = q x + g, or "dirichlet" for x = g, or a list of these.

        Raises
        ------
        ModelError
            If the form has a diffusion already.
        """
        block = self._block
        if self._terms.conductivity is not None:
            raise ModelError(f"The weak form of block '{block.name}' has a diffusion already.")
        self._terms.conductivity = self._diagonal(conductivity, "The conductivity")
        self._terms.ends = {
            block.start: as_end(left_bc, block.size, f"left_bc of block '{block.name}'"),
            float(block.length): as_end(right_bc, block.size, f"right_bc of block '{block.name}'"),
        }

    def add_nonlinearity(self, function: Callable[[Array, Array], ArrayLike]) -> None:
        """Add the term ``int p' weight function(z, x) dz``.

        Parameters
        ----------
        function : callable
            Gets an array of points and x there, with a row for each component, and returns an
            array of that shape. It must act on each point by itself.
        """
        self._terms.nonlinearities.append(function)

    def _diagonal(self, value: Coefficient, what: str) -> Profile:
        profile = as_coefficient(self._block, value, what)
        if not profile.is_diagonal:
            raise ModelError(f"{what} of block '{self._block.name}' must be diagonal.")
        return profile

    def _matrix(self, value: ArrayLike, columns: int) -> Array:
        rows = self._block.size
        what = f"A matrix in the weak form of block '{self._block.name}'"
        if np.ndim(value) == 1 and rows == columns:
            value = np.diag(as_real(value, what))
        return as_matrix(value, what, rows, columns)


def terms_in(form: WeakForm) -> Terms:
    """Return what has been added to a form."""
    return form._terms


def form_with(block: OnInterval, terms: Terms) -> WeakForm:
    """Return the form that has some terms already."""
    form = WeakForm(block)
    form._terms = terms
    return form


def _factor(name: Factor) -> Factor:
    if name not in ("value", "slope"):
        raise ModelError(f'`test` and `trial` must be "value" or "slope", but one is {name!r}.')
    return name
