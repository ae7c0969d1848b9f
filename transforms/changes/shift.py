"""Subtract from one block's state something that is read from the graph."""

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
from .change import Change, carry_boundaries, noise_only, on_states

# A change that shrinks some state to below this fraction is refused: its inverse loses ten digits.
_SINGULAR = 1e-10


class Shift(Change):
    """Subtract from one block's state something that is read from the graph.

    A PDE may read its own state too, through integrals over the whole domain.
    The place says which of these is meant::

        w_new = w - amount                 at ode.rate
        x_new(z) = x(z) - N(z) amount      at pde.source(N)

    Parameters
    ----------
    place : input port
        ``ode.rate`` or ``pde.source(N)``.
    amount : Readout or output port
        What is subtracted. It has the size of `place`. For an ODE, it reads only other blocks.
    expand : bool
        The new equation holds the time derivative of `amount`. If true, that of a state or of an
        integral is taken from its block's equation. If false, it stays as a derivative edge.
    tolerance : float
        The relative accuracy of the profiles. Terms that cancel to it are dropped.
    symbol : str
        The new state's symbol in drawings. By default, the old one.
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
        self.place = place
        self.expand = expand
        self.tolerance = tolerance
        self.symbol = symbol
        if not isinstance(place, Rate | Source) or place.size != self.amount.size:
            raise ModelError(f"A shift needs a rate or source port of size {self.amount.size}.")
        self._amount_in_new = self._solved_for_amount()

    def _solved_for_amount(self) -> Readout:
        """Return the amount in the new coordinates, which differs if it reads the shifted block."""
        own = [term for term in self.amount if term.port.block.name == self.place.block.name]
        if not own:
            return self.amount
        reads_only_integrals = all(
            isinstance(term.port, Integral) and not term.derivative for term in own
        )
        if not isinstance(self.place, Source) or not reads_only_integrals:
            raise ModelError(
                f"A shift of '{self.place.block.name}' can only read other blocks, and integrals "
                "of its own state. For an ODE's own state, use Similarity."
            )
        N = self.place.profile
        loop = np.sum([term.gain @ (term.port.profile @ N).integral() for term in own], axis=0)
        matrix = np.eye(self.amount.size) - loop
        if np.linalg.svd(matrix, compute_uv=False)[-1] < _SINGULAR * max(1, abs(loop).max()):
            raise ModelError("This change maps some state to zero, so it cannot be undone.")
        return np.linalg.inv(matrix) @ self.amount

    def _offset(self, port: OutputPort, amount: Readout) -> Readout | None:
        """Return what the subtracted term contributes to a port."""
        if port.block.name != self.place.block.name:
            return None
        if not isinstance(self.place, Source):
            return amount
        N = self.place.profile
        if isinstance(port, Integral):
            return (port.profile @ N).integral() @ amount
        z: float = port.z
        noise = self.tolerance * N.magnitude
        if isinstance(port, Slope):
            return multiplied(amount, N.derivative()(z), noise=noise / N.length)
        return multiplied(amount, N(z), noise=noise)

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return a port of the shifted block, minus what it reads of the subtracted term.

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
        offset = self._offset(port, self.amount)
        return None if offset is None else Readout.of(port) - offset

    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Return a port of the shifted block, plus what it reads of the subtracted term.

        Parameters
        ----------
        port : output port
            A port of the old graph.

        Returns
        -------
        Readout or None
        """
        offset = self._offset(port, self._amount_in_new)
        return None if offset is None else Readout.of(port) + offset

    def carry_equations(self, equations: Equations) -> Equations:
        """Subtract the rate of the amount. A PDE also gains its own operator, applied to N.

        Parameters
        ----------
        equations : Equations
            Those of the old graph.

        Returns
        -------
        Equations
        """
        amount_rate = substituted(self.amount, lambda port: self._rate(port, equations))
        writes: list[Write] = [(self.place, -equations.resolve(amount_rate))]
        block = equations.block(self.place.block.name)
        if isinstance(block, ParabolicPDE) and isinstance(self.place, Source):
            writes += self._operator_terms(block, self.place.profile)
            writes += self._jump_terms(block, self.place.profile)
            equations = carry_boundaries(self, equations, block)
        relabelled = with_fields(block, symbol=self.symbol or block.symbol)
        return equations.edited(block=relabelled, add=writes)

    def _operator_terms(self, pde: ParabolicPDE, N: Profile) -> list[Write]:
        """Return the sources (Lambda N'' + Phi N' + A N) amount."""
        identity = np.eye(self.amount.size)
        noise = self.tolerance * identity
        slope = N.derivative()
        transport = pde.diffusion @ slope.derivative() + drift_of(pde) @ slope
        # Even where Lambda N'' is about zero, it has an error in proportion to N.
        curvature_noise = noise * pde.diffusion.magnitude.max() / pde.length**2
        return [
            (pde.source(transport), multiplied(self.amount, identity, noise=noise)),
            (pde.source(pde.reaction @ N), self.amount),
            (pde.source(N), noise_only(self.amount, curvature_noise)),
        ]

    def _jump_terms(self, pde: ParabolicPDE, N: Profile) -> list[Write]:
        """Return the point sources that the operator makes of jumps in N and in N'."""
        noise = self.tolerance * N.magnitude
        writes: list[Write] = []
        for (z, jump), (_, kink) in zip(N.jumps(), N.derivative().jumps(), strict=True):
            drift = drift_of(pde)
            strength = kink + np.linalg.solve(pde.diffusion(z), drift(z) @ jump)
            delta = pde.point_source(z)
            delta_slope = PointSource(pde, pde.size, z, order=1)
            writes.append((delta, multiplied(self.amount, strength, noise=noise / pde.length)))
            writes.append((delta_slope, multiplied(self.amount, jump, noise=noise)))
        return writes

    def _rate(self, port: OutputPort, equations: Equations) -> Readout:
        """Return the time derivative of a port that the amount reads."""
        block = equations.block(port.block.name)
        if self.expand and isinstance(port, State) and isinstance(block, ODE):
            return equations.into(block.rate)
        if self.expand and isinstance(port, Integral) and isinstance(block, ParabolicPDE):
            return self._integral_rate(block, port.profile, equations)
        return Readout.of(port, derivative=1)

    def _integral_rate(self, pde: ParabolicPDE, weight: Profile, equations: Equations) -> Readout:
        """Return d/dt int W x, by parts, so that x is differentiated only at the ends.

        With P = W Lambda and R = W Phi - P', it is::

            int (W A - R') x + [P x_z + R x] + int W sources
        """
        P = weight @ pde.diffusion
        R = weight @ drift_of(pde) - P.derivative()
        identity = np.eye(weight.shape[0])
        noise = self.tolerance * identity
        edge_noise = self.tolerance * P.magnitude

        parts = [
            multiplied(Readout.of(pde.integral(R.derivative())), -identity, noise=noise),
            Readout.of(pde.integral(weight @ pde.reaction)),
            # Even where P'' is about zero, it has an error in proportion to P.
            noise_only(Readout.of(pde.integral(P)), noise / pde.length**2),
        ]
        for z, gain in _edge_gains(P, pde.length):
            parts.append(multiplied(Readout.of(pde.slope(z)), gain, noise=edge_noise))
        for z, gain in _edge_gains(R, pde.length):
            parts.append(multiplied(Readout.of(pde.at(z)), gain, noise=edge_noise / pde.length))
        for port, fed in equations.sources(pde):
            parts.append((weight @ port.profile).integral() @ fed)
        return sum_of(len(identity), parts)


def _edge_gains(profile: Profile, length: float) -> list[tuple[float, Array]]:
    """Return the points and gains of the bracket [profile f], summed over the profile's pieces."""
    inner = [(z, -jump) for z, jump in profile.jumps()]
    return [(0.0, -profile(0.0)), *inner, (length, profile(length))]
