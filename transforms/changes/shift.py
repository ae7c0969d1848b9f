"""Subtract from one block's state something that is read from the graph."""

from typing import cast

import numpy as np

from ...blocks.block import with_fields
from ...blocks.distributed.derived.strong_form import StrongForm
from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.lumped.ode import ODE
from ...blocks.ports import Integral, OutputPort, Rate, Slope, Source, State
from ...errors import ModelError
from ...graph.readout import Readout, multiplied, substituted, sum_of
from ...graph.rewriting.equations import Equations, Write
from ...numerics.arrays import Array
from ...numerics.functions.profile import Profile
from .change import Change, noise_only, on_states
from .field_terms import (
    all_loads,
    as_writes,
    carried_loads,
    carry_boundaries,
    plain_integral,
    writes_into,
)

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
        ``ode.rate``, or ``pde.source(N)`` of any linear block.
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
        loop = np.sum([term.gain @ self._on_shape(term.port) for term in own], axis=0)
        matrix = np.eye(self.amount.size) - loop
        if np.linalg.svd(matrix, compute_uv=False)[-1] < _SINGULAR * max(1, abs(loop).max()):
            raise ModelError("This change maps some state to zero, so it cannot be undone.")
        return np.linalg.inv(matrix) @ self.amount

    def _on_shape(self, integral: OutputPort) -> Array:
        """Return what an integral gives for the state N."""
        start = cast(DistributedBlock, self.place.block).start
        return _over_domain(integral.profile @ self.place.profile, start)

    def _offset(self, port: OutputPort, amount: Readout) -> Readout | None:
        """Return what the subtracted term contributes to a port."""
        if port.block.name != self.place.block.name:
            return None
        if not isinstance(self.place, Source):
            return amount
        N = self.place.profile
        if isinstance(port, Integral):
            return self._on_shape(port) @ amount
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
        rate = -equations.resolve(amount_rate)
        block = equations.block(self.place.block.name)
        writes: list[Write] = [(self.place, rate)]
        if isinstance(self.place, Source):
            form, N = StrongForm(block), self.place.profile
            writes = [(block.source(form.mass @ N), rate), *self._operator_terms(form, N)]
            writes += self._jump_terms(form, N) + carried_loads(self, form)
            equations = carry_boundaries(self, equations, block)
        relabelled = with_fields(block, symbol=self.symbol or block.symbol)
        return equations.edited(block=relabelled, add=writes)

    def _operator_terms(self, form: StrongForm, N: Profile) -> list[Write]:
        """Return the sources that the block's equation makes of N amount."""
        pde, identity = form.block, np.eye(self.amount.size)
        noise = self.tolerance * identity
        slope = N.derivative()
        flux = form.spread @ slope + form.carried @ N
        transport = form.per_weight(flux.derivative()) + form.drift @ slope
        return [
            (pde.source(transport), multiplied(self.amount, identity, noise=noise)),
            (pde.source(form.reaction @ N), self.amount),
            # Even where the derivatives of N are about zero, they have an error in proportion to N.
            (pde.source(N), noise_only(self.amount, noise * form.rate)),
        ]

    def _jump_terms(self, form: StrongForm, N: Profile) -> list[Write]:
        """Return the point sources that it makes of jumps in N and in the flux."""
        pde, steps = form.block, dict(N.jumps())
        flux_jumps = dict((form.spread @ N.derivative() + form.carried @ N).jumps())
        noise = self.tolerance * form.weight.magnitude @ N.magnitude * form.rate * pde.length
        writes: list[Write] = []
        for z in sorted(z for z in steps | flux_jumps if z > pde.start):
            step = steps.get(z, np.zeros(N.shape))
            load = flux_jumps.get(z, 0) + form.weight(z) @ form.drift(z) @ step
            dipole = multiplied(self.amount, -form.spread(z) @ step, noise=noise * pde.length)
            writes += as_writes(form, z, "value", multiplied(self.amount, load, noise=noise))
            writes += as_writes(form, z, "slope", dipole)
        return writes

    def _rate(self, port: OutputPort, equations: Equations) -> Readout:
        """Return the time derivative of a port that the amount reads."""
        block = equations.block(port.block.name)
        if self.expand and isinstance(port, State) and isinstance(block, ODE):
            return equations.into(block.rate)
        if self.expand and isinstance(port, Integral):
            return self._integral_rate(StrongForm(block), port.profile, equations)
        return Readout.of(port, derivative=1)

    def _integral_rate(self, form: StrongForm, weight: Profile, equations: Equations) -> Readout:
        """Return d/dt int weight x, by parts, so that x is differentiated only at the ends.

        The test function is p = weight / (mass W). With P = p spread and R = p W drift - p' spread,
        the rate is::

            int (p W reaction - p' carried - R') x + [P x_z + (R + p carried) x] + sources + loads
        """
        pde = form.block
        per_mass = form.per_mass(weight.T).T
        p = form.per_weight(per_mass.T).T
        P = p @ form.spread
        R = per_mass @ form.drift - p.derivative() @ form.spread
        identity = np.eye(weight.shape[0])
        noise = self.tolerance * identity
        value_noise = self.tolerance * per_mass.magnitude * form.rate * pde.length

        parts = [
            multiplied(plain_integral(pde, R.derivative()), -identity, noise=noise),
            plain_integral(pde, per_mass @ form.reaction - p.derivative() @ form.carried),
            # Even where the derivatives of p are about zero, they have an error in proportion to p.
            noise_only(plain_integral(pde, per_mass), noise * form.rate),
        ]
        for z, gain in _edge_gains(p, pde) if P.magnitude.any() else ():
            slope = Readout.of(pde.slope(z))
            parts.append(
                multiplied(slope, gain @ form.spread(z), noise=self.tolerance * P.magnitude)
            )
        for z, gain in _edge_gains(p, pde) if form.carried.magnitude.any() else ():
            parts.append(gain @ form.carried(z) @ Readout.of(pde.at(z)))
        for z, gain in _edge_gains(R, pde):
            parts.append(multiplied(Readout.of(pde.at(z)), gain, noise=value_noise))
        for port, fed in writes_into(equations, pde, Source):
            parts.append(_over_domain(per_mass @ port.profile, pde.start) @ fed)
        for load, value in all_loads(equations, form):
            parts.append((p if load.test == "value" else p.derivative())(load.z) @ value)
        return sum_of(len(identity), parts)


def _over_domain(profile: Profile, start: float) -> Array:
    """Return the integral from a block's left end on."""
    return profile.integral() - profile.antiderivative()(start) if start else profile.integral()


def _edge_gains(profile: Profile, pde: DistributedBlock) -> list[tuple[float, Array]]:
    """Return the points and gains of the bracket [profile f], summed over the profile's pieces."""
    inner = [(z, -jump) for z, jump in profile.jumps() if z > pde.start]
    return [(pde.start, -profile(pde.start)), *inner, (pde.length, profile(pde.length))]
