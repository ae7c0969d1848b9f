"""Changes of a PDE's state that act point by point."""

from typing import Any

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.axis_map import AxisMap
from ...blocks.distributed.coefficients import as_coefficient
from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...blocks.ports import Integral, OutputPort, Slope, Source
from ...errors import ModelError, expect
from ...graph.equations import Equations
from ...graph.readout import Readout
from ...numerics.arrays import Array
from ...numerics.functions.fitting import fit
from ...numerics.functions.profile import Profile, first_jump
from .change import Change


class Scaling(Change):
    """x_new = exp(exponent(z)) x, with a smooth exponent for each component."""

    def __init__(self, pde: ParabolicPDE, exponent: Any, *, symbol: str = "") -> None:
        expect(pde, ParabolicPDE, "a PDE block")
        self.pde, self.symbol = pde, symbol or pde.symbol
        self.exponent = as_coefficient(pde, exponent, "The exponent", pde.size)
        if not self.exponent.is_diagonal:
            raise ModelError("The exponent must be diagonal.")
        for derivative in (0, 1):
            if (z := first_jump(self.exponent, derivative=derivative)) is not None:
                raise ModelError(f"The exponent, or its slope, jumps at z = {z:.4g}.")

    def _factor(self, z: Any, sign: int) -> Array:
        return np.exp(sign * self.exponent.diagonal(z))[..., None] * np.eye(self.pde.size)

    def _profile(self, sign: int) -> Profile:
        return fit(lambda z: self._factor(z, sign), self.exponent.breaks)

    def _scaled(self, port: OutputPort, sign: int) -> Readout | None:
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Integral):
            return Readout.of(self.pde.integral(port.profile @ self._profile(sign)))
        z: float = port.z
        inner = Readout.of(port)
        if isinstance(port, Slope):
            inner += sign * self.exponent.derivative()(z) @ Readout.of(self.pde.at(z))
        return self._factor(z, sign) @ inner

    def _in_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        return self._scaled(port, +1)

    def _in_new(self, port: OutputPort) -> Readout | None:
        return self._scaled(port, -1)

    def _conjugated(self, matrix: Profile) -> Profile:
        if matrix.is_diagonal:
            return matrix
        return fit(lambda z: self._factor(z, 1) @ matrix(z) @ self._factor(z, -1), matrix.breaks)

    def _carry(self, equations: Equations) -> Equations:
        pde, rate = equations.block(self.pde.name), self.exponent.derivative()
        drift = self._conjugated(drift_of(pde))
        left = drift - 2 * pde.diffusion @ rate
        added = pde.diffusion @ (rate @ rate - rate.derivative()) - drift @ rate
        new = with_fields(
            pde,
            advection=left * (left.magnitude > 1e-9 * drift.magnitude),
            reaction=self._conjugated(pde.reaction) + added,
            divergence=False,
            symbol=self.symbol,
        )
        return self._carry_boundaries(equations, pde).edited(
            block=new,
            remove=lambda port: isinstance(port, Source) and port.block.name == pde.name,
            add=[
                (new.source(self._profile(1) @ p.profile), fed) for p, fed in equations.sources(pde)
            ],
        )


class Remap(Change):
    """Reflect or stretch a PDE's axis, or reorder its components."""

    def __init__(self, forward: AxisMap) -> None:
        self._forward, self._backward = forward, forward.inverse()

    @staticmethod
    def _moved(axis: AxisMap, port: OutputPort) -> Readout:
        moved, factor = axis.port(port)
        return factor @ Readout.of(moved)

    def _in_old(self, port: OutputPort, pointwise: bool) -> Readout:
        return self._moved(self._backward, port)

    def _in_new(self, port: OutputPort) -> Readout:
        return self._moved(self._forward, port)

    def _carry(self, equations: Equations) -> Equations:
        moved = ((self._forward.port(port), fed) for port, fed in equations.writes)
        writes = [(port, factor @ fed) for (port, factor), fed in moved]
        return equations.edited(block=self._forward.new, remove=lambda _: True, add=writes)
