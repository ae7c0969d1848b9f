"""The backstepping change of coordinates."""

from typing import Any

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.coefficients import as_coefficient
from ...blocks.distributed.parabolic import ParabolicPDE
from ...blocks.ports import Integral, OutputPort, Slope, Source, Value
from ...errors import expect
from ...graph.equations import Equations, Write
from ...graph.readout import Readout, multiplied, sum_of, terms_where
from ...numerics.functions import legendre
from ...numerics.functions.profile import Profile, constant, from_series
from ...numerics.kernels.sector_kernel import SectorKernel, smooth_kernel
from ...numerics.kernels.volterra_operator import VolterraOperator
from .change import Change


class Volterra(Change):
    """x_new(z) = x(z) - int_0^z K(z, s) x(s) ds.

    `kernel` is a result of a kernel step, or a smooth function of two numbers z and s.
    Inside the domain, the change is taken at its word: that the kernel turns the reaction into
    `reaction`. (`verify` finds out whether it does.) Every term at a boundary, and every coupling,
    follows by substitution, and is dropped if it cancels to `tolerance` relative to the kernel.
    """

    def __init__(
        self,
        pde: ParabolicPDE,
        kernel: Any,
        reaction: Any,
        *,
        tolerance: float = 1e-8,
        symbol: str = "",
    ) -> None:
        expect(pde, ParabolicPDE, "a PDE block")
        self.kernel = (
            kernel if isinstance(kernel, SectorKernel) else smooth_kernel(kernel, pde.diffusion)
        )
        self.operator, self.tolerance = VolterraOperator(self.kernel), tolerance
        target = as_coefficient(pde, reaction, "The target reaction", pde.size)
        self.pde = with_fields(pde, reaction=target, symbol=symbol or pde.symbol)
        self._noise = tolerance * np.outer(self.kernel.row_sizes, np.ones(pde.size))
        self._sections: dict[tuple[float, str], Profile] = {}

    def _weight(self, z: float, derivative: str) -> Profile:
        """Return K(z, s) or K_z(z, s), continued by zero for s > z."""
        if (z, derivative) not in self._sections:
            self._sections[z, derivative] = self.kernel.section(z, derivative).padded(
                self.pde.length
            )
        return self._sections[z, derivative]

    def _subtracted(self, port: Value | Slope, pointwise: bool) -> Readout:
        """Return the port's reading of int_0^z K x."""
        pde, z, parts = self.pde, port.z, []
        if isinstance(port, Slope):
            noise = self._noise / pde.diffusion.diagonal(z)
            parts.append(multiplied(Readout.of(pde.at(z)), self.kernel(z, z), noise))
        if z:
            weight = self._weight(z, "z" if isinstance(port, Slope) else "")
            parts.append(Readout.of(pde.integral(weight)))
        for s, gain in self.kernel.moving_jumps(z) if z and isinstance(port, Slope) else []:
            moments = legendre.values(s / pde.length, self.operator.terms) / pde.length
            spread = from_series(moments[:, None, None] * np.eye(pde.size), pde.length)
            parts.append(gain @ Readout.of(pde.at(s) if pointwise else pde.integral(spread)))
        return sum_of(pde.size, parts)

    def _in_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Value | Slope):
            return Readout.of(port) - self._subtracted(port, pointwise)
        pull_back = self.operator.pull_back_pointwise if pointwise else self.operator.pull_back
        return Readout.of(self.pde.integral(pull_back(port.profile)))

    def _in_new(self, port: OutputPort) -> Readout | None:
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Integral):
            return Readout.of(
                self.pde.integral(self.operator.pull_back(port.profile, inverse=True))
            )
        return Readout.of(port) + self.to_new(self._subtracted(port, False))  # type: ignore[arg-type]

    def _carry(self, equations: Equations) -> Equations:
        pde = with_fields(
            equations.block(self.pde.name), reaction=self.pde.reaction, symbol=self.pde.symbol
        )
        value, slope = Readout.of(pde.at(0)), Readout.of(pde.slope(0))
        ones = pde.source(constant(np.eye(pde.size), pde.length))
        nothing = np.zeros_like(self._noise)
        doubt = multiplied(value, nothing, self._noise / pde.length) + multiplied(
            slope, nothing, self._noise
        )
        writes: list[Write] = [
            *(
                (pde.source(self.operator.apply(p.profile)), fed)
                for p, fed in equations.sources(pde)
            ),
            # What integrating K Lambda x_ss by parts leaves at s = 0.
            (pde.source(self.kernel.bottom()), equations.resolve(slope)),
            (pde.source(self.kernel.bottom("s")), -equations.resolve(value)),
            (ones, terms_where(doubt, lambda term: equations.trace(pde, 0).gain(term.port).any())),
        ]
        return self._carry_boundaries(equations, pde).edited(
            block=pde,
            remove=lambda port: isinstance(port, Source) and port.block.name == pde.name,
            add=writes,
        )
