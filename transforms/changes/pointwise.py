"""Changes of a PDE's state that act point by point."""

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.derived.axis_map import AxisMap
from ...blocks.distributed.forms.coefficients import Coefficient, as_coefficient
from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...blocks.ports import Integral, OutputPort, Slope, Source
from ...errors import ModelError, expect
from ...graph.equations import Equations
from ...graph.readout import Readout
from ...numerics.arrays import Array
from ...numerics.functions.fitting import fit
from ...numerics.functions.profile import Profile, first_jump
from .change import Change, carry_boundaries

# Advection below this fraction of the old one is what rounding leaves of a cancellation.
_CANCELLED = 1e-9


class Scaling(Change):
    """Multiply each component of a PDE by a positive function of z.

    This changes the advection, the reaction and the Robin coefficients::

        x_new(z) = exp(exponent(z)) x(z)

    Parameters
    ----------
    pde : ParabolicPDE
        The block.
    exponent : Coefficient
        A function of z, or one for each component. Neither it nor its slope may jump.
    symbol : str
        The new state's symbol in drawings. By default, the old one.
    """

    def __init__(self, pde: ParabolicPDE, exponent: Coefficient, *, symbol: str = "") -> None:
        expect(pde, ParabolicPDE, "a PDE block")
        self.pde = pde
        self.symbol = symbol or pde.symbol
        self.exponent = as_coefficient(pde, exponent, "The exponent", pde.size)
        if not self.exponent.is_diagonal:
            raise ModelError("The exponent must be diagonal.")
        for derivative in (0, 1):
            z = first_jump(self.exponent, derivative=derivative)
            if z is not None:
                raise ModelError(f"The exponent, or its slope, jumps at z = {z:.4g}.")

    def _factor(self, z: float | Array, sign: int) -> Array:
        """Return the diagonal matrix exp(sign exponent(z))."""
        return np.exp(sign * self.exponent.diagonal(z))[..., None] * np.eye(self.pde.size)

    def _factor_profile(self, sign: int) -> Profile:
        return fit(lambda z: self._factor(z, sign), self.exponent.breaks)

    def _scaled(self, port: OutputPort, sign: int) -> Readout | None:
        """Return what a port reads of exp(sign exponent) x."""
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Integral):
            return Readout.of(self.pde.integral(port.profile @ self._factor_profile(sign)))
        z: float = port.z
        unscaled = Readout.of(port)
        if isinstance(port, Slope):  # by the product rule
            unscaled += sign * self.exponent.derivative()(z) @ Readout.of(self.pde.at(z))
        return self._factor(z, sign) @ unscaled

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return what a port reads of exp(exponent) x.

        Parameters
        ----------
        port : output port
            A port of the new graph.
        pointwise : bool
            As in `to_old`.

        Returns
        -------
        Readout or None
        """
        return self._scaled(port, +1)

    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Return what a port reads of exp(-exponent) times the new state.

        Parameters
        ----------
        port : output port
            A port of the old graph.

        Returns
        -------
        Readout or None
        """
        return self._scaled(port, -1)

    def _conjugated(self, matrix: Profile) -> Profile:
        """Return exp(exponent) matrix exp(-exponent)."""
        if matrix.is_diagonal:
            return matrix
        return fit(lambda z: self._factor(z, 1) @ matrix(z) @ self._factor(z, -1), matrix.breaks)

    def _scaled_pde(self, pde: ParabolicPDE) -> ParabolicPDE:
        """Return the block with the coefficients of the new state."""
        slope = self.exponent.derivative()
        drift = self._conjugated(drift_of(pde))
        advection = drift - 2 * pde.diffusion @ slope
        is_left_over = advection.magnitude > _CANCELLED * drift.magnitude
        added_reaction = pde.diffusion @ (slope @ slope - slope.derivative()) - drift @ slope
        return with_fields(
            pde,
            advection=advection * np.where(is_left_over, 1.0, 0.0),
            reaction=self._conjugated(pde.reaction) + added_reaction,
            divergence=False,
            symbol=self.symbol,
        )

    def carry_equations(self, equations: Equations) -> Equations:
        """Give the PDE its new coefficients and boundary conditions, and scale its sources.

        Parameters
        ----------
        equations : Equations
            Those of the old graph.

        Returns
        -------
        Equations
        """
        pde = equations.block(self.pde.name)
        new_pde = self._scaled_pde(pde)
        carried = carry_boundaries(self, equations, pde)
        sources = [
            (new_pde.source(self._factor_profile(1) @ port.profile), fed)
            for port, fed in equations.sources(pde)
        ]
        return carried.edited(
            block=new_pde,
            remove=lambda port: isinstance(port, Source) and port.block.name == pde.name,
            add=sources,
        )


class Remap(Change):
    """Reflect or stretch a PDE's axis, or reorder its components."""

    def __init__(self, forward: AxisMap) -> None:
        self.forward = forward
        self._backward = forward.inverse()

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout:
        """Return the port at the same place on the old axis, times its factor."""
        moved, factor = self._backward.port(port)
        return factor @ Readout.of(moved)

    def port_to_new(self, port: OutputPort) -> Readout:
        """Return the port at the same place on the new axis, times its factor."""
        moved, factor = self.forward.port(port)
        return factor @ Readout.of(moved)

    def carry_equations(self, equations: Equations) -> Equations:
        """Move everything that is written into the PDE to its place on the new axis."""
        writes = []
        for port, fed in equations.writes:
            moved, factor = self.forward.port(port)
            writes.append((moved, factor @ fed))
        return equations.edited(block=self.forward.new, remove=lambda _: True, add=writes)
