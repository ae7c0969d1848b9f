"""Changes that touch only ODEs and signals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...blocks.block import Signal
from ...blocks.lumped.ode import ODE
from ...blocks.ports import OutputPort
from ...errors import ModelError, expect
from ...graph.collect import simplified
from ...graph.equations import Equations
from ...graph.readout import Readout, multiplied, sum_of
from ...numerics.arrays import as_matrix
from ...numerics.linalg.eigen import balanced
from .change import Change, on_states


class Similarity(Change):
    """w_new = T w, for one ODE, or for the stacked states of several as one new ODE."""

    def __init__(self, odes: ODE | Sequence[ODE], T: Any = 1.0, *, symbol: str = "") -> None:
        self.old = list(odes) if isinstance(odes, Sequence) else [odes]
        for ode in self.old:
            expect(ode, ODE, "an ODE block")
        sizes = [ode.n_states for ode in self.old]
        self.T = T = as_matrix(T, "T", sum(sizes), sum(sizes))
        # Neither the old states' units nor the new ones' may decide what is singular or small.
        old_units = balanced(block_diag(*(ode.A for ode in self.old)))[1]
        new_units = np.maximum(abs(T * old_units).max(axis=1), 1e-300)
        scaled = T * old_units / new_units[:, None]
        if np.linalg.matrix_rank(scaled) < len(T):
            raise ModelError("T is singular, so it is no change of coordinates.")
        inverse = old_units[:, None] * np.linalg.inv(scaled) / new_units
        splits = np.cumsum(sizes)[:-1]
        self._doubts = np.hsplit(1e-14 * np.outer(new_units, 1 / old_units) * (T != 0), splits)
        self._columns, self._rows = np.hsplit(T, splits), np.vsplit(inverse, splits)
        # An entry of the inverse that should be zero is only small against the others.
        noise = abs(inverse) @ abs(T) @ abs(inverse) + np.outer(
            old_units, abs(inverse / old_units[:, None]).max(axis=0)
        )
        self._noise = np.vsplit(1e-13 * noise, splits)
        A = T @ block_diag(*(ode.A for ode in self.old)) @ inverse
        self.new = ODE(
            "+".join(ode.name for ode in self.old), A, symbol=symbol or self.old[0].symbol
        )

    def _combine(self, readouts: list[Readout]) -> Readout:
        parts = (
            multiplied(readout, T, doubt)
            for T, doubt, readout in zip(self._columns, self._doubts, readouts, strict=True)
        )
        return sum_of(self.new.n_states, parts)

    def _in_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        if port.key != self.new.state.key:
            return None
        return self._combine([Readout.of(ode.state) for ode in self.old])

    def _in_new(self, port: OutputPort) -> Readout | None:
        for ode, rows, noise in zip(self.old, self._rows, self._noise, strict=True):
            if port.key == ode.state.key:
                return multiplied(Readout.of(self.new.state), rows, noise)
        return None

    def _carry(self, equations: Equations) -> Equations:
        names = [equations.block(ode.name).name for ode in self.old]
        rate = self._combine([equations.into(ode.rate) for ode in self.old])
        carried = equations.edited(
            remove=lambda p: p.block.name in names, add=[(self.new.rate, rate)]
        )
        blocks = (self.new if b.name in names else b for b in equations.blocks.values())
        return Equations({block.name: block for block in blocks}, carried.writes)


class Feedback(Change):
    """u = law + u_new: the input keeps its name, and now stands for what is added to the law."""

    def __init__(self, signal: Signal, law: Readout | OutputPort) -> None:
        expect(signal, Signal, 'a signal, such as graph["u"]')
        law = on_states(law)
        if law.size != signal.size:
            raise ModelError(f"'{signal.name}' has size {signal.size}, but the law has {law.size}.")
        if law.gain(signal.output).any():
            raise ModelError(f"The law for '{signal.name}' cannot read '{signal.name}' itself.")
        self.signal, self.law, self._traced = signal, law, law

    @classmethod
    def _from_boundary(cls, signal: Signal, law: Readout, equations: Equations) -> "Feedback":
        """Return the change for a law that is written with a boundary condition's left side.

        The right side holds weights that are known only by their moments. The left side is kept
        for `to_old(pointwise=True)`, which gets the same weights from it with their jumps.
        """
        change = cls(signal, simplified(equations.resolve(law)))
        change._traced = law
        return change

    def _in_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        law = self._traced if pointwise else self.law
        return Readout.of(port) - law if port.key == self.signal.output.key else None

    def _in_new(self, port: OutputPort) -> Readout | None:
        return Readout.of(port) + self.law if port.key == self.signal.output.key else None

    def _carry(self, equations: Equations) -> Equations:
        return equations
