"""Coupled parabolic PDEs on an interval."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...errors import DesignError, ModelError
from ...numerics.arrays import Array, as_positive
from ...numerics.functions.fitting import diagonal_power
from ...numerics.functions.profile import Profile, first_jump, is_constant
from ..block import argument_of, remember_typed, store, typed_arguments, with_fields
from .coefficients import Coefficient, GivenCoefficient, as_coefficient
from .diffusing import DiffusingBlock
from .distributed_block import DistributedBlock, terms_of_block
from .ends import BoundaryCondition, End, as_end
from .nonlinear_terms import slope_of_nonlinearities
from .weak_form import WeakForm

_COEFFICIENTS = ("diffusion", "reaction", "advection")
# A diffusion is checked at this many points, and counts as zero below this share of its largest.
_CHECKED_POINTS = 1001
_SMALLEST_DIFFUSION = 1e-9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ParabolicPDE(DiffusingBlock):
    """Diffusion, advection and reaction of one or more components, on 0 < z < length::

        x_t = diffusion x_zz + advection x_z + reaction x + nonlinearity(z, x)

    A coefficient is a number, a function of z, a list of these (a diagonal) or a matrix of these.
    A scalar holds for every component.

    Parameters
    ----------
    name : str
        The block's name.
    diffusion : Coefficient
        Diagonal and positive.
    reaction, advection : Coefficient
        These may couple the components.
    length : float
        The right end of the domain.
    left_bc, right_bc : BoundaryCondition
        A number q for x_z = q x + g, or "dirichlet" for x = g, or a list with one of these for
        each component. g is the port `left` or `right`, and is zero if nothing is connected. The
        slope x_z is taken toward larger z at both ends.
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
        If a coefficient has the wrong shape, or the diffusion is not positive.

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
    length: float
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
        length: float = 1.0,
        left_bc: BoundaryCondition = 0.0,
        right_bc: BoundaryCondition = 0.0,
        divergence: bool = False,
        nonlinearity: Callable[[Array, Array], ArrayLike] | None = None,
        symbol: str = "",
    ) -> None:
        super().__init__(name, symbol=symbol)
        if nonlinearity is not None and not callable(nonlinearity):
            raise ModelError(f"{argument_of(self, 'nonlinearity')} must be a function of z and x.")
        length = as_positive(length, argument_of(self, "length"))
        store(self, length=length, divergence=bool(divergence), nonlinearity=nonlinearity)

        typed = {"diffusion": diffusion, "reaction": reaction, "advection": advection}
        given = {
            key: GivenCoefficient.of(value, length, argument_of(self, key))
            for key, value in typed.items()
        }
        size = next((value.size for value in given.values() if value.size), 1)
        store(self, size=size)
        store(self, **{key: as_coefficient(self, value, key) for key, value in given.items()})
        self._check_diffusion()

        ends = {"left_bc": left_bc, "right_bc": right_bc}
        store(self, **{key: as_end(end, size, argument_of(self, key)) for key, end in ends.items()})
        remember_typed(self, **given, **deepcopy(ends))

    def _check_diffusion(self) -> None:
        what = argument_of(self, "diffusion")
        if not self.diffusion.is_diagonal:
            raise ModelError(f"{what} must be diagonal.")
        z = np.linspace(0, self.length, _CHECKED_POINTS)
        values = self.diffusion.diagonal(z)
        too_small = np.argwhere(values <= _SMALLEST_DIFFUSION * abs(values).max(axis=0))
        if len(too_small):
            point, component = too_small[0]
            raise ModelError(
                f"{what} must be positive, but that of component "
                f"{component + 1} is {values[point, component]:.3g} at z = {z[point]:.3g}."
            )

    def replace(self, **changes: object) -> Self:
        """Return the block that the constructor gives with other values for some arguments.

        Parameters
        ----------
        **changes
            Arguments of the constructor, by name.

        Returns
        -------
        ParabolicPDE
            A new block, with no joint.
        """
        # A block that a transformation made, or that was loaded, knows only its profiles.
        stored: dict[str, Any] = {
            key: GivenCoefficient(getattr(self, key), 2, None) for key in _COEFFICIENTS
        }
        if self.left_bc.joined_to:
            stored["left_bc"] = 0.0  # a joint is made only at a free end
        return super().replace(**stored | typed_arguments(self) | changes)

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
        inverse = diagonal_power(self.diffusion, -1)
        if self.divergence and not is_constant(self.diffusion):
            form = WeakForm(self, norm=inverse)
            form.add_diffusion(self.diffusion, self.left_bc, self.right_bc)
        else:
            form = WeakForm(self, weight=inverse)
            form.add_diffusion(1.0, self.left_bc, self.right_bc)
        form.add(self.advection, trial="slope")
        form.add(self.reaction)
        if self.nonlinearity:
            form.add_nonlinearity(self.nonlinearity)
        return form

    def linearised(self, state: Callable[[Array], Array]) -> ParabolicPDE:
        """Return the block in whose reaction the nonlinearity's slope has taken its place.

        Parameters
        ----------
        state : callable
            Gives x at an array of points, with a row for each component.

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
        kind = "PDE" if self.is_linear else "nonlinear PDE"
        return f"{kind} with {self.size} component(s) on [0, {self.length:g}]"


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
