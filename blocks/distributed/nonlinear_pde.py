"""PDEs whose flux, reaction and capacity depend on anything."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError
from ...numerics.arrays import Array, as_count, as_real, as_vector
from ..block import argument_of, store
from ..ports import Flux, NamedInput, Selection, as_flux
from .forms.diffusing import (
    DiffusingBlock,
    area_of,
    describe_pde,
    ends_of,
    entrance,
    outward,
    set_domain,
    set_ends,
)
from .forms.ends import BoundaryCondition, End
from .forms.law_checks import carried_components
from .forms.terms import Law, Laws, PointTerm
from .forms.weak_form import WeakForm, terms_in

_MOST_COMPONENTS = 1000  # so that a mistyped size cannot fill the memory
_ARGUMENTS = ("z", "t", "x", "x_z", "v")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class NonlinearPDE(DiffusingBlock):
    """A balance law whose terms may depend on the state, on time and on a signal::

        capacity x_t = z^-m (z^m flux)_z + reaction

    With an `enthalpy`, the left side is enthalpy(z, x)_t.

    m is 0 in a slab, 1 in a cylinder and 2 in a sphere. Each term is a function of
    ``(z, t, x, x_z, v)``. It gets an array of points z, x and x_z with a row for each component,
    and the vector v from the port `input`. It returns a row, or a number, for each component, and
    must act on each point by itself.

    Parameters
    ----------
    name : str
        The block's name.
    flux : Law
        Such as ``k * x_z``; note that heat flows against it. It must not fall as x_z grows. A
        component with a flux such as ``-v[0] * x`` is carried without diffusion: it takes an end's
        condition where it flows in, and leaves freely where it flows out.
    reaction : Law, optional
        By default zero.
    capacity : Law or array_like, optional
        A function, or a number for each component; by default one. Where it is zero, x follows the
        other terms at once, as a potential does.
    enthalpy : callable, optional
        What is stored in a unit volume, as a function of ``(z, x)`` that does not fall as x grows.
        It takes the place of `capacity`, and is conserved even if it jumps, as by a latent heat.
    size : int
        The number of components of x.
    n_inputs : int
        The number of components of v.
    length : float
        The right end of the domain; in a cylinder or a sphere, the outer radius.
    geometry : {"slab", "cylinder", "sphere"}
        The shape. The centre of a solid one needs no boundary condition.
    inner_radius : float
        The left end of the domain, for a pipe wall or a shell.
    left_bc, right_bc : BoundaryCondition
        A number q for flux = q x + g, or "dirichlet" for x = g, or "periodic", or a list with one
        of these for each component. g is the port `left` or `right`.
    symbol : str
        Stands for x in pictures.

    Raises
    ------
    ModelError
        If a function takes other arguments.

    Examples
    --------
    A conductivity that grows with the temperature bends the profile at rest:

    >>> wall = pb.NonlinearPDE(
    ...     "wall", lambda z, t, x, x_z, v: (1 + x) * x_z, left_bc="dirichlet", right_bc="dirichlet"
    ... )
    >>> point = pb.steady_state(pb.CouplingGraph().connect("u", wall.right), {"u": 2.0})
    >>> print(point[wall.at(0.5)].round(4), point[wall.flux_out(0)].round(4))
    [1.2361] [4.]
    """

    flux: Law
    reaction: Law | None
    capacity: Law | Array | None
    enthalpy: Callable[[Array, Array], ArrayLike] | None
    size: int
    n_inputs: int
    length: float
    geometry: str
    inner_radius: float
    left_bc: End
    right_bc: End

    def __init__(
        self,
        name: str,
        flux: Law,
        reaction: Law | None = None,
        *,
        capacity: Law | ArrayLike | None = None,
        enthalpy: Callable[[Array, Array], ArrayLike] | None = None,
        size: int = 1,
        n_inputs: int = 0,
        length: float = 1.0,
        geometry: str = "slab",
        inner_radius: float = 0.0,
        left_bc: BoundaryCondition = 0.0,
        right_bc: BoundaryCondition = 0.0,
        symbol: str = "",
    ) -> None:
        super().__init__(name, symbol=symbol)
        size = as_count(size, argument_of(self, "size"), 1, _MOST_COMPONENTS)
        n_inputs = as_count(n_inputs, argument_of(self, "n_inputs"), 0, _MOST_COMPONENTS)
        store(self, size=size, n_inputs=n_inputs, flux=flux, reaction=reaction, capacity=capacity)
        store(self, enthalpy=enthalpy)
        set_domain(self, length, geometry, inner_radius)
        self._check_arguments("flux")
        if reaction is not None:
            self._check_arguments("reaction")
        if enthalpy is not None:
            self._check_arguments("enthalpy", ("z", "x"))
            if capacity is not None:
                raise ModelError(f"Block '{name}' takes a `capacity` or an `enthalpy`, not both.")
        if callable(capacity):
            self._check_arguments("capacity")
        elif capacity is not None:
            store(self, capacity=as_real(capacity, argument_of(self, "capacity")))
            if (self._fixed_capacity() < 0).any():
                raise ModelError(f"{argument_of(self, 'capacity')} must be positive or zero.")
        set_ends(self, left_bc=left_bc, right_bc=right_bc)
        carried = carried_components(flux, reaction, size, n_inputs, (self.start, self.length))
        store(self, _carried=carried & ~self.left_bc.periodic)

    def _check_arguments(self, key: str, names: tuple[str, ...] = _ARGUMENTS) -> None:
        function, what, listed = getattr(self, key), argument_of(self, key), ", ".join(names)
        if not callable(function):
            raise ModelError(f"{what} must be a function of ({listed}), but is {function!r}.")
        try:
            signature = inspect.signature(function)
        except ValueError:  # a compiled function may not tell
            return
        try:
            signature.bind(*names)
        except TypeError:
            raise ModelError(f"{what} must take ({listed}), but takes {signature}.") from None

    def _fixed_capacity(self) -> Array:
        if self.capacity is None or callable(self.capacity):
            return np.ones(self.size)
        return as_vector(self.capacity, argument_of(self, "capacity"), self.size)

    @property
    def is_linear(self) -> bool:
        """False, whatever the functions are."""
        return False

    @property
    def input(self) -> NamedInput:
        """The input port v."""
        if not self.n_inputs:
            raise ModelError(f"Block '{self.name}' has no input. Give it `n_inputs`.")
        return self.input_port("input", self.n_inputs)

    def flux_in(self, z: float) -> Selection:
        """Return the input port of what flows in through an end, for each unit of area.

        Parameters
        ----------
        z : float
            An end whose value is not given. The flux adds to that of a Robin term there.

        Returns
        -------
        input port
        """
        port, sign = entrance(self, z)
        return as_flux(port, sign * np.diag(~ends_of(self)[port.z].dirichlet).astype(float))

    def flux_out(self, z: float) -> Selection:
        """Return the output port of what flows out through an end, for each unit of area.

        Parameters
        ----------
        z : float
            An end.

        Returns
        -------
        output port
        """
        return Flux(self, self.size, self.boundary(z).z)[:]

    def weak_form(self) -> WeakForm:
        """Return the equation. The flux through a Dirichlet end comes in by a port of its own.

        Returns
        -------
        WeakForm
        """
        mass = self._fixed_capacity()
        capacity = self.capacity if callable(self.capacity) else None
        if not mass.all():  # a weak form's own mass cannot be zero
            mass, capacity = np.ones(self.size), partial(_constant_law, mass)
        form = WeakForm(self, mass=mass, weight=area_of(self))
        # A carried component has no slope that its ends could give.
        carried = vars(self)["_carried"]
        ends = [replace(end, dirichlet=end.dirichlet & ~carried) for end in ends_of(self).values()]
        form.add_diffusion(0.0, *ends)
        terms = terms_in(form)
        terms.laws = Laws(self.flux, self.reaction, capacity, self.enthalpy, self.n_inputs, carried)
        terms.inputs["input"] = []  # v enters only through the laws
        for z, end in ends_of(self).items():
            self._add_end(form, z, end)
        return form

    def _add_end(self, form: WeakForm, z: float, end: End) -> None:
        """Add the flux through an end: robin x + g, or at a Dirichlet end what `EndFlux` gives."""
        sign = outward(self, z)
        area = area_of(self)(z)
        port = end_terms_port(self, z)
        flux, tilt = np.split(np.eye(port.size), 2)  # these pick the two halves of that port
        takes_flux = np.diag(~end.dirichlet).astype(float)
        boundary = self.boundary(z)

        terms = terms_in(form)
        form.add_at(z, sign * area * end.robin)
        form.add_input(port, z, sign * area @ flux)
        form.add_input(port, z, area @ tilt, test="slope")
        terms.inputs[boundary.label] = [PointTerm(z, sign * area @ takes_flux, "value", "value")]

        leaving = self.flux_out(z).port
        terms.outputs[leaving.label] = [PointTerm(z, -sign * np.diag(end.robin), "value", "value")]
        terms.through[leaving.label] = [(boundary, -sign * takes_flux), (port, -sign * flux)]

    def describe(self) -> str:
        """Return the kind of block, its size and its domain.

        Returns
        -------
        str
        """
        return describe_pde(self)


def has_enthalpy(block: object) -> bool:
    """Say whether a block stores an enthalpy."""
    return isinstance(block, NonlinearPDE) and block.enthalpy is not None


def _constant_law(values: Array, z: Array, *_: object) -> Array:
    return np.repeat(values[:, None], len(z), axis=1)


def end_terms_port(block: DiffusingBlock, z: float) -> NamedInput:
    """Return the port of a Dirichlet end's flux, and below it the factor of the test slope."""
    return block.input_port(f"{block.boundary(z).label} terms", 2 * block.size)
