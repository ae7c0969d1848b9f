"""Subtract from one block's state something that is read from other blocks."""

from typing import Any

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.parabolic import ParabolicPDE, drift_of
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Integral, OutputPort, PointSource, Rate, Slope, Source, State
from ...errors import ModelError
from ...graph.equations import Equations, Write
from ...graph.readout import Readout, multiplied, substituted, sum_of
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile
from .change import Change, on_states


class Shift(Change):
    """w_new = w - amount at `ode.rate`, or x_new = x - N(z) amount at `pde.source(N)`.

    The new equation holds the time derivative of `amount`. With `expand`, that of a state or an
    integral is taken from its block's equation; otherwise it stays as a derivative edge.
    `tolerance` is the relative accuracy of the profiles: terms that cancel to it are dropped.
    """

    def __init__(
        self,
        place: Rate | Source,
        amount: Readout | OutputPort,
        *,
        expand: bool = True,
        tolerance: float = 1e-9,
        symbol: str = "",
    ) -> None:
        self.amount = on_states(amount)
        self.place, self.expand, self.tolerance, self.symbol = place, expand, tolerance, symbol
        if not isinstance(place, Rate | Source) or place.size != self.amount.size:
            raise ModelError(f"A shift needs a rate or source port of size {self.amount.size}.")
        if any(term.port.block.name == place.block.name for term in self.amount):
            raise ModelError(f"A shift of '{place.block.name}' can only read other blocks.")

    def _offset(self, port: OutputPort) -> Readout | None:
        """Return what the subtracted term contributes to a port."""
        if port.block.name != self.place.block.name:
            return None
        if not isinstance(self.place, Source):
            return self.amount
        profile, noise = self.place.profile, self.tolerance * self.place.profile.magnitude
        if isinstance(port, Integral):
            return (port.profile @ profile).integral() @ self.amount
        z: float = port.z
        if isinstance(port, Slope):
            return multiplied(self.amount, profile.derivative()(z), noise / profile.length)
        return multiplied(self.amount, profile(z), noise)

    def _in_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        offset = self._offset(port)
        return None if offset is None else Readout.of(port) - offset

    def _in_new(self, port: OutputPort) -> Readout | None:
        offset = self._offset(port)
        return None if offset is None else Readout.of(port) + offset

    def _carry(self, equations: Equations) -> Equations:
        change = substituted(self.amount, lambda port: self._rate(port, equations))
        writes: list[Write] = [(self.place, -equations.resolve(change))]
        block = equations.block(self.place.block.name)
        if isinstance(block, ParabolicPDE) and isinstance(self.place, Source):
            writes += self._own_dynamics(block, self.place.profile)
            equations = self._carry_boundaries(equations, block)
        return equations.edited(
            block=with_fields(block, symbol=self.symbol or block.symbol), add=writes
        )

    def _own_dynamics(self, pde: ParabolicPDE, N: Profile) -> list[Write]:
        """Return Lambda N'' + Phi N' + A N, with the point terms of any jumps in N and N'."""
        slope, size = N.derivative(), self.amount.size
        noise, identity = self.tolerance * N.magnitude, np.eye(size)
        spread = pde.diffusion @ slope.derivative() + drift_of(pde) @ slope
        curvature = self.tolerance * identity * pde.diffusion.magnitude.max() / pde.length**2
        writes: list[Write] = [
            (pde.source(spread), multiplied(self.amount, identity, self.tolerance * identity)),
            (pde.source(pde.reaction @ N), self.amount),
            (pde.source(N), multiplied(self.amount, 0 * identity, curvature)),
        ]
        for (z, step), (_, kink) in zip(N.jumps(), slope.jumps(), strict=True):
            kink = kink + np.linalg.solve(pde.diffusion(z), drift_of(pde)(z) @ step)
            writes.append((pde.point_source(z), multiplied(self.amount, kink, noise / pde.length)))
            writes.append((PointSource(pde, pde.size, z, 1), multiplied(self.amount, step, noise)))
        return writes

    def _rate(self, port: OutputPort, equations: Equations) -> Readout:
        block = equations.block(port.block.name)
        if self.expand and isinstance(port, State) and isinstance(block, ODE):
            return equations.into(block.rate)
        if self.expand and isinstance(port, Integral) and isinstance(block, ParabolicPDE):
            return self._integral_rate(block, port.profile, equations)
        return Readout.of(port, derivative=1)

    def _integral_rate(self, pde: ParabolicPDE, weight: Profile, equations: Equations) -> Readout:
        """Return d/dt int W x, by parts, so that x is differentiated only at the ends."""
        on_slope = weight @ pde.diffusion
        on_value = weight @ drift_of(pde) - on_slope.derivative()
        noise, identity = self.tolerance * on_slope.magnitude, np.eye(weight.shape[0])

        def integral(profile: Profile, gain: Any, doubt: Any) -> Readout:
            return multiplied(Readout.of(pde.integral(profile)), gain * identity, doubt * identity)

        def edges(profile: Profile) -> list[tuple[float, Array]]:
            inner = [(z, -jump) for z, jump in profile.jumps()]
            return [(0.0, -profile(0.0)), *inner, (pde.length, profile(pde.length))]

        parts = [
            integral(on_value.derivative(), -1, self.tolerance),
            integral(weight @ pde.reaction, 1, 0),
            integral(on_slope, 0, self.tolerance / pde.length**2),
            *(multiplied(Readout.of(pde.slope(z)), gain, noise) for z, gain in edges(on_slope)),
            *(
                multiplied(Readout.of(pde.at(z)), gain, noise / pde.length)
                for z, gain in edges(on_value)
            ),
            *((weight @ port.profile).integral() @ fed for port, fed in equations.sources(pde)),
        ]
        return sum_of(len(identity), parts)
