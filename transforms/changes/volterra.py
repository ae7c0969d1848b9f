"""The backstepping change of coordinates."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.block import with_fields
from ...blocks.distributed.forms.coefficients import Coefficient, as_coefficient
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.ports import OutputPort, Slope, Source, Value
from ...errors import expect
from ...graph.equations import Equations, Write
from ...graph.readout import Readout, multiplied, sum_of, terms_where
from ...numerics.functions import legendre
from ...numerics.functions.profile import Profile, constant, from_series
from ...numerics.kernels.sector_kernel import SectorKernel, smooth_kernel
from ...numerics.kernels.volterra_operator import VolterraOperator
from .change import Change, carry_boundaries, noise_only

KernelFunction: TypeAlias = Callable[[float, float], ArrayLike]
"""A smooth function of two numbers z and s, which returns a number or a square matrix."""


class Volterra(Change):
    """The backstepping change of a PDE's state.

    It subtracts an integral of the state to the left of each point::

        x_new(z) = x(z) - int_0^z K(z, s) x(s) ds

    The new reaction is not computed but taken as given; `verify` finds out whether it is right.
    Every term at a boundary, and every coupling, follows by substitution.

    Parameters
    ----------
    pde : ParabolicPDE
        The block.
    kernel : Kernel or callable
        The result of a kernel step, or a smooth function of two numbers z and s.
    reaction : Coefficient
        The reaction that this kernel gives the new state.
    tolerance : float
        A term is dropped if it cancels to this accuracy, relative to the kernel.
    symbol : str
        The new state's symbol in drawings. By default, the old one.
    """

    def __init__(
        self,
        pde: ParabolicPDE,
        kernel: SectorKernel | KernelFunction,
        reaction: Coefficient,
        *,
        tolerance: float = 1e-8,
        symbol: str = "",
    ) -> None:
        expect(pde, ParabolicPDE, "a PDE block")
        self._is_formula = not isinstance(kernel, SectorKernel)
        if not isinstance(kernel, SectorKernel):
            kernel = smooth_kernel(kernel, pde.diffusion)
        self.kernel = kernel
        self.operator = VolterraOperator(kernel)
        self.tolerance = tolerance
        target = as_coefficient(pde, reaction, "The target reaction", pde.size)
        self.pde = with_fields(pde, reaction=target, symbol=symbol or pde.symbol)
        self._noise = tolerance * np.outer(kernel.row_sizes, np.ones(pde.size))
        self._sections: dict[tuple[float, str], Profile] = {}

    def _section_integral(self, z: float, derivative: str = "") -> Readout:
        """Return int_0^z K(z, s) x(s) ds, or the same with K_z if `derivative` is "z"."""
        if (z, derivative) not in self._sections:
            section = self.kernel.section(z, derivative)
            self._sections[z, derivative] = section.padded(self.pde.length)
        return Readout.of(self.pde.integral(self._sections[z, derivative]))

    def _value_by_moments(self, s: float) -> Readout:
        """Return x(s) as an integral, whose weight has the first moments of a Dirac delta."""
        pde = self.pde
        moments = legendre.values(s / pde.length, self.operator.terms) / pde.length
        weight = from_series(moments[:, None, None] * np.eye(pde.size), pde.length)
        return Readout.of(pde.integral(weight))

    def _subtracted(self, port: Value | Slope, pointwise: bool) -> Readout:
        """Return the value or the slope of int_0^z K x at the port's point."""
        pde, z = self.pde, port.z
        if isinstance(port, Value):
            return self._section_integral(z) if z > 0 else Readout(pde.size)
        # Leibniz's rule gives K(z, z) x(z), the integral of K_z x, and a term for each jump of K.
        on_diagonal = self.kernel(z, z)
        noise = self._noise / pde.diffusion.diagonal(z)
        if z == 0:
            return multiplied(Readout.of(pde.at(z)), on_diagonal, noise=noise)
        if not self._is_formula:
            # In the new coordinates x(z) holds an integral, to which this error bound passes. That
            # lets a formula cancel its inverse. But a solver's bound is far wider, and with a large
            # kernel would hide true terms. So it is used here, and is not passed on.
            on_diagonal[abs(on_diagonal) <= noise] = 0
            noise = np.zeros_like(noise)
        parts = [multiplied(Readout.of(pde.at(z)), on_diagonal, noise=noise)]
        parts.append(self._section_integral(z, "z"))
        for s, gain in self.kernel.moving_jumps(z):
            value = Readout.of(pde.at(s)) if pointwise else self._value_by_moments(s)
            parts.append(gain @ value)
        return sum_of(pde.size, parts)

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return what a port reads of x - int K x.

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
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Value | Slope):
            return Readout.of(port) - self._subtracted(port, pointwise)
        if pointwise:
            weight = self.operator.pull_back_pointwise(port.profile)
        else:
            weight = self.operator.pull_back(port.profile)
        return Readout.of(self.pde.integral(weight))

    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Return what a port reads of x, through the inverse of the Volterra operator.

        Parameters
        ----------
        port : output port
            A port of the old graph.

        Returns
        -------
        Readout or None
        """
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Value | Slope):
            return Readout.of(port) + self.to_new(self._subtracted(port, pointwise=False))
        weight = self.operator.pull_back(port.profile, inverse=True)
        return Readout.of(self.pde.integral(weight))

    def carry_equations(self, equations: Equations) -> Equations:
        """Give the PDE its new reaction and boundary conditions, and transform its sources.

        Parameters
        ----------
        equations : Equations
            Those of the old graph.

        Returns
        -------
        Equations
        """
        old_pde = equations.block(self.pde.name)
        pde = with_fields(old_pde, reaction=self.pde.reaction, symbol=self.pde.symbol)
        sources: list[Write] = [
            (pde.source(self.operator.apply(port.profile)), fed)
            for port, fed in equations.sources(pde)
        ]
        sources += self._left_end_terms(pde, equations)
        return carry_boundaries(self, equations, pde).edited(
            block=pde,
            remove=lambda port: isinstance(port, Source) and port.block.name == pde.name,
            add=sources,
        )

    def _left_end_terms(self, pde: ParabolicPDE, equations: Equations) -> list[Write]:
        """Return what integrating K Lambda x_ss by parts leaves at s = 0, with its error bound."""
        value = Readout.of(pde.at(0))
        slope = Readout.of(pde.slope(0))
        noise = noise_only(value, self._noise / pde.length) + noise_only(slope, self._noise)
        free = equations.trace(pde, 0)
        noise_of_free = terms_where(noise, lambda term: free.gain(term.port).any())
        uniform = constant(np.eye(pde.size), pde.length)
        return [
            (pde.source(self.kernel.bottom()), equations.resolve(slope)),
            (pde.source(self.kernel.bottom("s")), -equations.resolve(value)),
            (pde.source(uniform), noise_of_free),
        ]
