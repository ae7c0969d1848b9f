"""Changes that touch only ODEs and signals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ...blocks.block import Signal
from ...blocks.lumped.ode import ODE
from ...blocks.ports import OutputPort
from ...errors import ModelError, expect
from ...graph.readout import Readout, multiplied, sum_of
from ...graph.rewriting.collect import simplified
from ...graph.rewriting.equations import Equations
from ...numerics.arrays import TINY, Array, as_matrix
from ...numerics.linalg.eigen import balanced
from .change import Change, on_states

# Relative error bounds, below which a gain counts as cancelled. They allow some dozens of
# roundings in an entry of T, and ten times as many in its inverse.
_ERROR_OF_T = 1e-14
_ERROR_OF_INVERSE = 1e-13


class Similarity(Change):
    """New coordinates for one ODE, or for several that become one.

    With w the state, or the states stacked in the order given::

        w_new = T w

    Parameters
    ----------
    odes : ODE or list of ODE
        The blocks. Several become one, which is named "first+second".
    T : array_like
        An invertible matrix. A scalar is a multiple of the identity.
    symbol : str
        The new state's symbol in drawings. By default, that of the first block.

    Raises
    ------
    ModelError
        If T is singular.
    """

    def __init__(self, odes: ODE | Sequence[ODE], T: ArrayLike = 1.0, *, symbol: str = "") -> None:
        self.old = list(odes) if isinstance(odes, Sequence) else [odes]
        for ode in self.old:
            expect(ode, ODE, "an ODE block")
        sizes = [ode.n_states for ode in self.old]
        self.T = as_matrix(T, "T", sum(sizes), sum(sizes))
        A = block_diag(*(ode.A for ode in self.old))
        inverse, T_noise, inverse_noise = _invert(self.T, old_units=balanced(A)[1])

        # Each old block has its own columns of T, and its own rows of the inverse.
        splits = np.cumsum(sizes)[:-1]
        self._columns = np.hsplit(self.T, splits)
        self._column_noise = np.hsplit(T_noise, splits)
        self._rows = np.vsplit(inverse, splits)
        self._row_noise = np.vsplit(inverse_noise, splits)

        name = "+".join(ode.name for ode in self.old)
        self.new = ODE(name, self.T @ A @ inverse, symbol=symbol or self.old[0].symbol)

    def _times_T(self, readouts: list[Readout]) -> Readout:
        """Return T times a stack of readouts, one for each old block."""
        parts = []
        for readout, columns, noise in zip(
            readouts, self._columns, self._column_noise, strict=True
        ):
            parts.append(multiplied(readout, columns, noise=noise))
        return sum_of(self.new.n_states, parts)

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return T w for the new state.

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
        if port.key != self.new.state.key:
            return None
        return self._times_T([Readout.of(ode.state) for ode in self.old])

    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Return an old block's part of the inverse of T, times the new state.

        Parameters
        ----------
        port : output port
            A port of the old graph.

        Returns
        -------
        Readout or None
        """
        for ode, rows, noise in zip(self.old, self._rows, self._row_noise, strict=True):
            if port.key == ode.state.key:
                return multiplied(Readout.of(self.new.state), rows, noise=noise)
        return None

    def carry_equations(self, equations: Equations) -> Equations:
        """Replace the old blocks by the new one, whose rate is T times theirs.

        Parameters
        ----------
        equations : Equations
            Those of the old graph.

        Returns
        -------
        Equations
        """
        # `block` refuses a name that the graph does not have.
        names = [equations.block(ode.name).name for ode in self.old]
        rate = self._times_T([equations.into(ode.rate) for ode in self.old])
        carried = equations.edited(
            remove=lambda port: port.block.name in names, add=[(self.new.rate, rate)]
        )
        blocks = {}
        for block in equations.blocks.values():
            kept = self.new if block.name in names else block
            blocks[kept.name] = kept
        return Equations(blocks, carried.writes)


def _invert(T: Array, old_units: Array) -> tuple[Array, Array, Array]:
    """Return the inverse of T, and bounds on the errors of the entries of T and of the inverse.

    T is scaled first, so that the units of the states do not decide what is singular or small.
    """
    new_units = np.maximum(abs(T * old_units).max(axis=1), TINY)
    scaled = T * old_units / new_units[:, None]
    if np.linalg.matrix_rank(scaled) < len(T):
        raise ModelError("T is singular, so it is no change of coordinates.")
    inverse = old_units[:, None] * np.linalg.inv(scaled) / new_units

    T_noise = np.where(T != 0, _ERROR_OF_T * np.outer(new_units, 1 / old_units), 0.0)
    propagated = abs(inverse) @ abs(T) @ abs(inverse)
    # An entry of the inverse that should be zero is only small against the rest of its column.
    column_sizes = np.outer(old_units, abs(inverse / old_units[:, None]).max(axis=0))
    return inverse, T_noise, _ERROR_OF_INVERSE * (propagated + column_sizes)


class Feedback(Change):
    """Close a loop with a control law.

    The input keeps its name, and then stands for what is added to the law::

        u = law + u_new

    Parameters
    ----------
    signal : Signal
        The input, such as ``graph["u"]``.
    law : Readout or output port
        What the input is set to. It has the input's size, and cannot read the input itself.
    """

    def __init__(self, signal: Signal, law: Readout | OutputPort) -> None:
        expect(signal, Signal, 'a signal, such as graph["u"]')
        law = on_states(law)
        if law.size != signal.size:
            raise ModelError(f"'{signal.name}' has size {signal.size}, but the law has {law.size}.")
        if law.gain(signal.output).any():
            raise ModelError(f"The law for '{signal.name}' cannot read '{signal.name}' itself.")
        self.signal = signal
        self.law = law
        self.traced_law = law  # the form for `pointwise`; see `feedback_from_boundary`

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return u - law for the new input.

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
        if port.key != self.signal.output.key:
            return None
        law = self.traced_law if pointwise else self.law
        return Readout.of(port) - law

    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Return the new input plus the law for the old input.

        Parameters
        ----------
        port : output port
            A port of the old graph.

        Returns
        -------
        Readout or None
        """
        if port.key != self.signal.output.key:
            return None
        return Readout.of(port) + self.law

    def carry_equations(self, equations: Equations) -> Equations:
        """Return the equations as they are, since no state changes.

        Parameters
        ----------
        equations : Equations
            Those of the old graph.

        Returns
        -------
        Equations
        """
        return equations


def feedback_from_boundary(signal: Signal, law: Readout, equations: Equations) -> Feedback:
    """Return the change for a law that reads the left side of a boundary condition.

    The change's law has the condition's right side in that place, whose weights are known only by
    their moments. The form with the left side is kept for ``to_old(pointwise=True)``, which gets
    the same weights from it with their jumps.
    """
    change = Feedback(signal, simplified(equations.resolve(law)))
    change.traced_law = law
    return change
