"""Any linear block's adjoint, from its weak form: the test function and the state change places."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ....numerics.arrays import Array
from ....numerics.functions.profile import Profile, first_jump, interpolate, merge_breaks, trimmed
from ...ports import Boundary, Integral, NamedOutput, Port, Slope, Source, Value
from ..forms.diffusing import outward
from ..forms.distributed_block import DistributedBlock
from ..forms.ends import End
from ..forms.terms import Factor, IntegralTerm, PointTerm, Terms
from ..transport import TransportPDE, pipe_with
from .recorded import RecordedBlock
from .strong_form import StrongForm

Ports = list[tuple[Any, Array]]


class FormAdjoint:
    """The adjoint `block` in the inner product int p' weight mass x, with z reflected."""

    def __init__(self, block: DistributedBlock) -> None:
        self._old = old = StrongForm(block)
        self.block: DistributedBlock
        if isinstance(block, TransportPDE) and first_jump(old.drift) is None:
            reaction = trimmed(old.reaction.T - old.drift.derivative())
            self.block = pipe_with(block, -old.drift.reflected(), reaction.reflected())
        else:
            free = RecordedBlock(block.name, self._transposed(), block.describe())
            terms = _with_plain_ends(StrongForm(free))
            self.block = RecordedBlock(block.name, terms, block.describe(), symbol=block.symbol)
            self._unbalanced = list(StrongForm(free).own_loads())
        self._new = StrongForm(self.block)

    def _place(self, z: float) -> float:
        start, end = self._old.ends
        return {start: end, end: start}.get(z, start + end - z)

    def _mirrored(self, profile: Profile) -> Profile:
        start, end = self._old.ends
        if start == 0:
            return profile.reflected()
        inner = profile.breaks[(profile.breaks > start) & (profile.breaks < end)]
        breaks = merge_breaks(np.array([0, start, end]), np.sort(start + end - inner))
        return interpolate(
            lambda z: profile(np.minimum(start + end - z, end)), breaks, profile.terms
        )

    def _swapped(self, terms: Iterable[PointTerm]) -> list[PointTerm]:
        return [
            PointTerm(self._place(t.z), _sign(t.test, t.trial) * t.matrix.T, t.trial, t.test)
            for t in terms
        ]

    def _transposed(self) -> Terms:
        old, terms = self._old, self._old.terms
        integrals = []
        for term in terms.integrals:
            coefficient = term.coefficient
            if not coefficient.is_diagonal:
                coefficient = old.per_weight(coefficient.T @ old.weight)
            coefficient = self._mirrored(coefficient) * _sign(term.test, term.trial)
            integrals.append(IntegralTerm(coefficient, term.trial, term.test))
        inputs = {label: self._swapped(own) for label, own in terms.outputs.items()}
        for z in filter(old.is_centre, old.ends):  # where no point source has any effect
            inputs["centre"] = [PointTerm(self._place(z), np.eye(old.block.size), "value", "value")]
        return Terms(
            self._mirrored(terms.mass),
            self._mirrored(terms.weight),
            terms.start,
            None if terms.norm is None else self._mirrored(terms.norm),
            integrals,
            self._swapped(terms.points),
            inputs,
            None if terms.conductivity is None else self._mirrored(terms.conductivity),
            {self._place(z): End(-end.robin, end.dirichlet) for z, end in terms.ends.items()},
            outputs={label: self._swapped(own) for label, own in terms.inputs.items()},
        )

    def advected_slopes(self) -> dict[float, Array]:
        """Return no path, since `ports` allows for all that is advected through an end."""
        return {}

    def ports(self, port: Any) -> Ports:
        """Return the ports, each with a factor, that together are a port's adjoint."""
        old, block, identity = self._old, self.block, np.eye(port.size)
        if isinstance(port, Source):
            return [
                (Integral(block, port.size, self._mirrored(port.profile.T @ old.weight)), identity)
            ]
        if isinstance(port, Integral):
            return [
                (Source(block, port.size, self._mirrored(old.per_weight(port.profile.T))), identity)
            ]
        if isinstance(port, Boundary):
            return self._for_boundary(port.z)
        if isinstance(port, Value | Slope):
            return self._for_point(port)
        if isinstance(port, NamedOutput):
            loads = self._swapped(old.terms.outputs[port.label])
            return [
                (target, gain @ load.matrix)
                for load in loads
                for target, gain in self._new.ports_for(load.z, load.test)
            ]
        return [self._read(term) for term in self._swapped(old.loads_of(port))]

    def _read(self, term: PointTerm) -> tuple[Port, Array]:
        return (self.block.at if term.trial == "value" else self.block.slope)(term.z), term.matrix

    def _for_boundary(self, z: float) -> Ports:
        """Return the value at a Robin end, and at a Dirichlet end all that flows through it."""
        block, place = self.block, self._place(z)
        given = np.diag(self._old.terms.ends[z].dirichlet).astype(float)
        flux = outward(block, z) * self._old.conductivity(z)
        own = [
            self._read(load) for load in self._unbalanced if (load.z, load.test) == (place, "value")
        ]
        return [
            (block.at(place), flux - given @ flux),
            (block.slope(place), given @ flux),
            *((port, given @ matrix) for port, matrix in own),
        ]

    def _for_point(self, port: Value | Slope) -> Ports:
        """Return the boundary condition's input if that can stand for a point, or else a load."""
        old, place = self._old, self._place(port.z)
        factor: Factor = "slope" if isinstance(port, Slope) else "value"
        on_boundary, found = np.zeros(port.size, dtype=bool), []
        if port.z in old.terms.ends and not old.is_centre(port.z):
            conductivity = old.conductivity.diagonal(port.z)
            is_free = old.terms.ends[port.z].dirichlet == (factor == "slope")
            on_boundary = is_free & (conductivity > 0)
            gain = (
                -outward(self.block, port.z) * on_boundary / np.where(on_boundary, conductivity, 1)
            )
            found.append((self.block.boundary(place), np.diag(gain)))
        loads = self._new.ports_for(place, factor)
        return [*found, *((target, _sign(factor) * gain * ~on_boundary) for target, gain in loads)]


def _sign(*factors: Factor) -> int:
    """Return what reflecting z does to a product of values and slopes."""
    return int((-1) ** factors.count("slope"))


def _with_plain_ends(form: StrongForm) -> Terms:
    """Return terms whose conditions of `add_diffusion` hold, whatever other loads an end has.

    A load on a component whose value is given is dropped. Any other joins the Robin coefficient.
    """
    terms = form.terms
    ends, points = dict(terms.ends), list(terms.points)
    for load in form.own_loads():
        if load.z not in ends or load.test != "value" or form.is_centre(load.z):
            continue
        end, conductivity = ends[load.z], form.conductivity.diagonal(load.z)
        moves = ~end.dirichlet & (conductivity > 0) & (load.trial == "value")
        moved = load.matrix.diagonal() * moves
        robin = outward(form.block, load.z) * moved / np.where(moves, conductivity, 1)
        ends[load.z] = End(end.robin + robin, end.dirichlet)
        points.append(replace(load, matrix=-load.matrix * end.dirichlet[:, None] - np.diag(moved)))
    return replace(terms, ends=ends, points=points)
