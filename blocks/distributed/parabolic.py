"""Coupled parabolic PDEs on an interval."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import DesignError, ModelError
from ...numerics.arrays import Array
from ...numerics.functions.fitting import diagonal_power
from ...numerics.functions.profile import Profile, constant, first_jump, is_constant
from ..block import argument_of, store, with_fields
from ..ports import Selection, as_flux
from .forms.coefficients import Coefficient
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
from .forms.distributed_block import DistributedBlock, terms_of_block
from .forms.ends import BoundaryCondition, End
from .forms.linearisation import slope_of_nonlinearities
from .forms.weak_form import WeakForm

# A coefficient is checked at this many points, and counts as zero below this fraction of its
# largest.
_CHECKED_POINTS = 1001
_SMALLEST_FRACTION = 1e-9

# A coefficient is compared with 1/z at these two fractions of the length, both close to z = 0.
_NEAR_CENTRE = (1e-6, 1e-8)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ParabolicPDE(DiffusingBlock):
    """Diffusion, advection and reaction of one or more components, on 0 < z < length::

        capacity x_t = diffusion x_zz + advection x_z + reaction x + nonlinearity(z, x)

    In a cylinder or a sphere, z is the radius, and x_zz becomes z^-m (z^m x_z)_z with m = 1 or 2.

    A coefficient is a number, a function of z, a list of these (a diagonal) or a matrix of these.
    A scalar holds for every component.

    Parameters
    ----------
    name : str
        The block's name.
    diffusion : Coefficient
        Diagonal. For each component it is positive, or else zero everywhere; such a component has
        no boundary conditions.
    reaction, advection : Coefficient
        These may couple the components.
    capacity : Coefficient
        Diagonal and positive. For heat, give rho c here and the conductivity as the diffusion.
    length : float
        The right end of the domain; in a cylinder or a sphere, the outer radius.
    geometry : {"slab", "cylinder", "sphere"}
        The shape. The centre of a solid one needs no boundary condition.
    inner_radius : float
        The left end of the domain, for a pipe wall or a shell.
    left_bc, right_bc : BoundaryCondition
        A number q for x_z = q x + g, or "dirichlet" for x = g, or "periodic", or a list with one
        of these for each component. g is the port `left` or `right`, and is zero if nothing is
        connected. The slope x_z is taken toward larger z at both ends.
    divergence : bool
        If true, the first term is (diffusion x_z)_z. Its flux is continuous even where the
        diffusion jumps.
    nonlinearity : callable, optional
        Gets an array of points and x there, with a row for each component, and returns an array
        of that shape. It must act on each point by itself.
    symbol : str
        Stands for x in pictures.

    Raises
    ------
    ModelError
        If a coefficient has the wrong shape, or the diffusion or the capacity is not positive.

    Examples
    --------
    A rod that is held at zero at both ends decays at the rate pi^2:

    >>> rod = pb.ParabolicPDE("rod", 1.0, left_bc="dirichlet", right_bc="dirichlet")
    >>> print(pb.spectrum(pb.CouplingGraph().add(rod), 1).real.round(4))
    [-9.8696]
    """

    diffusion: Profile
    reaction: Profile
    advection: Profile
    capacity: Profile
    length: float
    geometry: str
    inner_radius: float
    left_bc: End
    right_bc: End
    divergence: bool
    nonlinearity: Callable[[Array, Array], ArrayLike] | None

    def __init__(
        self,
        name: str,
        diffusion: Coefficient,
        reaction: Coefficient = 0.0,
        *,
        advection: Coefficient = 0.0,
        capacity: Coefficient = 1.0,
        length: float = 1.0,
        geometry: str = "slab",
        inner_radius: float = 0.0,
        left_bc: BoundaryCondition = 0.0,
        right_bc: BoundaryCondition = 0.0,
        divergence: bool = False,
        nonlinearity: Callable[[Array, Array], ArrayLike] | None = None,
        symbol: str = "",
    ) -> None:
        super().__init__(name, symbol=symbol)
        if nonlinearity is not None and not callable(nonlinearity):
            raise ModelError(f"{argument_of(self, 'nonlinearity')} must be a function of z and x.")
        store(self, divergence=bool(divergence), nonlinearity=nonlinearity)
        set_domain(self, length, geometry, inner_radius)
        try:
            self.store_coefficients(
                diffusion=diffusion, reaction=reaction, advection=advection, capacity=capacity
            )
        except ModelError as error:
            if not _is_like_one_over_z(advection, self.length):
                raise
            raise ModelError(
                f'{error} For the term m/z x_z of a cylinder or a sphere, give geometry="cylinder" '
                'or "sphere" in its place.'
            ) from None
        self._check_positive("diffusion", self.diffuses)
        self._check_positive("capacity", np.ones(self.size, dtype=bool))
        carried = np.flatnonzero(self.advection.magnitude.diagonal() * ~self.diffuses)
        if len(carried):
            raise ModelError(
                f"Component {carried[0] + 1} of block '{name}' has advection but no diffusion, so "
                "it has no inlet. Make it a TransportPDE, and couple the two with `exchange`."
            )
        set_ends(self, left_bc=left_bc, right_bc=right_bc)

    def _check_positive(self, key: str, components: Array) -> None:
        profile, what = getattr(self, key), argument_of(self, key)
        if not profile.is_diagonal:
            raise ModelError(f"{what} must be diagonal.")
        middles = (profile.breaks[:-1] + profile.breaks[1:]) / 2  # however thin a layer is
        z = np.append(
            np.linspace(self.start, self.length, _CHECKED_POINTS), middles[middles > self.start]
        )
        values = profile.diagonal(z)
        too_small = np.argwhere(
            (values <= _SMALLEST_FRACTION * abs(values).max(axis=0)) & components
        )
        if len(too_small):
            point, component = too_small[0]
            raise ModelError(
                f"{what} must be positive, but that of component "
                f"{component + 1} is {values[point, component]:.3g} at z = {z[point]:.3g}."
            )

    @property
    def diffuses(self) -> Array:
        """Which components diffuse, and so have boundary conditions."""
        return self.diffusion.magnitude.diagonal() != 0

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
        takes_flux = ~ends_of(self)[port.z].dirichlet & self.diffuses
        conductivity = np.where(takes_flux, self.diffusion.diagonal(port.z), np.inf)
        return as_flux(port, np.diag(sign / conductivity))

    def flux_out(self, z: float) -> Selection:
        """Return the output port of what diffuses out through an end, for each unit of area.

        Parameters
        ----------
        z : float
            An end.

        Returns
        -------
        output port
        """
        end = self.boundary(z).z
        return as_flux(self.slope(end), -outward(self, end) * self.diffusion(end))

    @property
    def is_linear(self) -> bool:
        """Whether the block has no `nonlinearity`."""
        return self.nonlinearity is None

    def weak_form(self) -> WeakForm:
        """Return the equation in a form that conserves whatever the PDE conserves.

        Returns
        -------
        WeakForm
        """
        area = area_of(self)
        has_diffusion = np.diag(self.diffuses.astype(float))
        divisor = self.diffusion
        if not self.diffuses.all():  # a component without diffusion is divided by one
            divisor = divisor + constant(np.eye(self.size) - has_diffusion, self.length)
        divided = diagonal_power(divisor, -1) @ area
        if self.divergence and not is_constant(self.diffusion):
            form = WeakForm(self, mass=self.capacity, weight=area, norm=divided @ self.capacity)
            form.add_diffusion(self.diffusion @ area, self.left_bc, self.right_bc)
        else:
            form = WeakForm(self, mass=self.capacity, weight=divided)
            form.add_diffusion(area @ has_diffusion, self.left_bc, self.right_bc)
        form.add(self.advection, trial="slope")
        form.add(self.reaction)
        if self.nonlinearity:
            form.add_nonlinearity(self.nonlinearity)
        return form

    def linearised(self, state: Profile) -> ParabolicPDE:
        """Return the block in whose reaction the nonlinearity's slope has taken its place.

        Parameters
        ----------
        state : Profile
            x(z), as one column.

        Returns
        -------
        ParabolicPDE
        """
        if self.is_linear:
            return self
        added = slope_of_nonlinearities(self.name, terms_of_block(self), state)
        return with_fields(self, reaction=self.reaction + added, nonlinearity=None)

    def describe(self) -> str:
        """Return the kind of block, its size and its domain.

        Returns
        -------
        str
        """
        return describe_pde(self)


def _is_like_one_over_z(advection: Any, length: float) -> bool:
    """Say whether a coefficient, or one of its entries, grows like 1/z toward z = 0."""
    functions: list[Any] = [f for f in np.array(advection, dtype=object).flat if callable(f)]
    for entry in functions:
        with suppress(ValueError, TypeError, ArithmeticError), np.errstate(all="ignore"):
            # For such an entry, z times its value is the same at both points, within a factor of 2.
            near, nearer = (
                np.max(np.abs(entry(fraction * length))) * fraction for fraction in _NEAR_CENTRE
            )
            if near / 2 < nearer < 2 * near:
                return True
    return False


def has_unit_capacity(pde: ParabolicPDE) -> bool:
    """Say whether the factor of x_t is one."""
    if not is_constant(pde.capacity):
        return False
    return bool((pde.capacity.coefficients[0, 0].diagonal() == 1).all())


def require_plain(pde: ParabolicPDE, user: str) -> None:
    """Refuse a PDE that is not x_t = Lambda x_zz + ... on an interval, as `user` needs it."""
    if not pde.diffuses.all():
        fault, advice = "has a component that does not diffuse", ""
    elif pde.left_bc.periodic.any():
        fault, advice = "is periodic", ""
    elif pde.geometry == "cylinder" or pde.start:
        fault, advice = f"is a {'hollow ' if pde.start else ''}{pde.geometry}", ""
    elif not has_unit_capacity(pde):
        fault, advice = "has a capacity", " Put UnitCapacity first."
    elif pde.geometry == "sphere":
        fault, advice = "is a sphere", " Put SphereToSlab first."
    else:
        return
    raise DesignError(f"Block '{pde.name}' {fault}, which {user} cannot take.{advice}")


def drift_of(pde: ParabolicPDE) -> Profile:
    """Return the whole coefficient of x_z, once a divergence is multiplied out."""
    if has_interfaces(pde):
        raise DesignError(
            f"The diffusion of block '{pde.name}' jumps at z = {first_jump(pde.diffusion):.4g}, "
            "and this step needs a smooth one. The plant can be simulated as it is."
        )
    return pde.advection + pde.diffusion.derivative() if pde.divergence else pde.advection


def with_drift(block: DistributedBlock) -> DistributedBlock:
    """Return a block with its divergence multiplied out, if it has one and its diffusion allows.

    Backstepping works in that form, in which the model of the dual is the transposed model.
    """
    if not isinstance(block, ParabolicPDE) or not block.divergence or has_interfaces(block):
        return block
    return with_fields(block, advection=drift_of(block), divergence=False)


def has_interfaces(pde: ParabolicPDE) -> bool:
    """Say whether the slope jumps somewhere, because a diffusion in divergence form does."""
    return pde.divergence and first_jump(pde.diffusion) is not None
