"""Changes of a PDE's state that act point by point."""

from typing import cast

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.derived.axis_map import AxisMap
from ...blocks.distributed.derived.scaled import factor_at, left_over, scaled_block
from ...blocks.distributed.forms.coefficients import Coefficient, as_coefficient
from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.distributed.transport import TransportPDE, pipe_with
from ...blocks.ports import Integral, OutputPort, PointSource, Slope
from ...errors import ModelError, expect
from ...graph.readout import Readout
from ...graph.rewriting.equations import Equations, Write
from ...numerics.functions.fitting import fit
from ...numerics.functions.profile import Profile, first_jump, tail_from
from .change import Change
from .field_terms import carry_boundaries, plain_integral, with_sources, without_writes, writes_into


class Scaling(Change):
    """Multiply each component of a PDE by a positive function of z.

    This changes the advection, the reaction and the Robin coefficients::

        x_new(z) = exp(exponent(z)) x(z)

    Parameters
    ----------
    pde : DistributedBlock
        Any linear block. Transport and a slab of one material keep their classes. Any other
        becomes a block that has only a weak form.
    exponent : Coefficient
        A function of z, or one for each component. It may not jump, nor may its slope where
        anything diffuses.
    symbol : str
        The new state's symbol in drawings. By default, the old one.
    """

    def __init__(self, pde: DistributedBlock, exponent: Coefficient, *, symbol: str = "") -> None:
        expect(pde, DistributedBlock, "a PDE block")
        self.pde = pde
        self.symbol = symbol or pde.symbol
        self.exponent = as_coefficient(pde, exponent, "The exponent", pde.size)
        if not self.exponent.is_diagonal:
            raise ModelError("The exponent must be diagonal.")
        for derivative in (0,) if isinstance(pde, TransportPDE) else (0, 1):
            z = first_jump(tail_from(self.exponent, pde.start), derivative=derivative)
            if z is not None:
                raise ModelError(f"The exponent, or its slope, jumps at z = {pde.start + z:.4g}.")

    def _factor_profile(self, sign: int) -> Profile:
        return fit(lambda z: factor_at(self.exponent, z, sign), self.exponent.breaks)

    def _scaled(self, port: OutputPort, sign: int) -> Readout | None:
        """Return what a port reads of exp(sign exponent) x."""
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Integral):
            return plain_integral(self.pde, port.profile @ self._factor_profile(sign))
        z: float = port.z
        unscaled = Readout.of(port)
        if isinstance(port, Slope):  # by the product rule
            unscaled += sign * self.exponent.derivative()(z) @ Readout.of(self.pde.at(z))
        return factor_at(self.exponent, z, sign) @ unscaled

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
        old = equations.block(self.pde.name)
        new = with_fields(scaled_block(old, self.exponent), symbol=self.symbol)
        points: list[Write] = []
        for port, fed in writes_into(equations, old, PointSource):
            scaled = factor_at(self.exponent, port.z) @ fed
            points.append((port, scaled))
            if cast(PointSource, port).order:  # by the product rule
                points.append(
                    (new.point_source(port.z), -self.exponent.derivative()(port.z) @ scaled)
                )
        carried = without_writes(carry_boundaries(self, equations, new), old, PointSource)
        factor = self._factor_profile(1)
        return with_sources(carried, new, lambda profile: factor @ profile).edited(add=points)


class Mixing(Change):
    """x_new(z) = T(z) x(z) for transport, where T mixes only components of equal velocity."""

    def __init__(self, pde: TransportPDE, T: Profile) -> None:
        self.pde, self.T = pde, T
        self.inverse = fit(lambda z: np.linalg.inv(T(z)), T.breaks) * (T.magnitude != 0)

    def _mixed(self, port: OutputPort, matrix: Profile) -> Readout | None:
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Integral):
            return plain_integral(self.pde, port.profile @ matrix)
        mixed = matrix(port.z) @ Readout.of(port)
        if isinstance(port, Slope):
            mixed += matrix.derivative()(port.z) @ Readout.of(self.pde.at(port.z))
        return mixed

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return what a port reads of T x."""
        return self._mixed(port, self.T)

    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Return what a port reads of T^-1 times the new state."""
        return self._mixed(port, self.inverse)

    def carry_equations(self, equations: Equations) -> Equations:
        """Give the PDE its new reaction and inlet, and mix its sources."""
        old = equations.block(self.pde.name)
        equations.sources(old)  # refuses a point source
        mixed = self.T @ old.reaction @ self.inverse
        reaction = left_over(mixed + old.velocity @ self.T.derivative() @ self.inverse, mixed)
        new = pipe_with(old, old.velocity, reaction)
        return with_sources(carry_boundaries(self, equations, new), new, lambda p: self.T @ p)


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
