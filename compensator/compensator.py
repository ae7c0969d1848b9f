"""The controller as matrices, and the loop that it closes."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.lumped.conversions import to_state_space
from ..errors import DesignError, ModelError, expect
from ..graph.bundles import Signals, bundle_names, bundled
from ..graph.graph import CouplingGraph
from ..graph.signals import control_input, measured_output
from ..numerics.arrays import Array, as_real, frozen
from ..numerics.linalg.transfer_matrix import transfer
from ..sim.results.states import States
from ..support.breakdown import analysing
from .export.matrices import export
from .wiring import Controller, InputGains, Limits, wire_loop

_MATRICES = ("A", "B", "C", "D", "B_applied", "B_reference", "D_reference", "C_expected")


@dataclass(frozen=True, eq=False, repr=False)
class Compensator:
    """A linear controller from the plant's output y to its input u. A `Design` has one.

    It works on the plant's own signals, so all its signs are plus::

        xi' = A xi + B y + B_reference r + B_applied (u_applied - u)
        u   = C xi + D y + D_reference r

    Here r is the set-point, and u_applied the input that really reached the plant.

    Parameters
    ----------
    A, B, C, D : ndarray
        The matrices from y to u.
    B_applied : ndarray
        It keeps the observer on the plant's state while the input saturates.
    B_reference, D_reference : ndarray or None
        The gains of the set-point. They are None if no constant input holds y at every constant
        value, as for a plant with a zero at the origin.
    sample_time : float, optional
        The period of a sampled controller. Then xi[k+1] takes the place of xi', and u is held.
    uses_derivative : bool
        Whether B and D act on y stacked above y'.
    signals : pair of tuples, or None
        The plant's inputs and outputs that u and y gather, in order; None if each is one signal.
    names : tuple of str
        The names of y and of u.
    C_expected : ndarray, optional
        ``C_expected xi`` is the y that the controller expects. It is None if that is not known.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=5.0)
    >>> compensator = pb.design(plant, 2.0).compensator
    >>> loop = compensator.close_loop(plant, reference=True)
    >>> response = pb.simulate(loop, 8.0, inputs={"r": 1.5})
    >>> print(response["y"][0, -1].round(2))
    1.5
    """

    A: Array
    B: Array
    C: Array
    D: Array
    B_applied: Array
    B_reference: Array | None
    D_reference: Array | None
    sample_time: float | None = None
    uses_derivative: bool = False
    names: tuple[str, str] = ("y", "u")
    C_expected: Array | None = None
    signals: tuple[tuple[str, ...], tuple[str, ...]] | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, frozen(value))

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def poles(self) -> Array:
        """The eigenvalues of A."""
        return np.linalg.eigvals(self.A)

    @property
    def is_stable(self) -> bool:
        """Whether the compensator is stable by itself, with the loop open."""
        if self.sample_time:
            return bool(np.all(abs(self.poles) < 1))
        return bool(np.all(self.poles.real < 0))

    @analysing()
    def frequency_response(self, omega: ArrayLike) -> Array:
        """Return the transfer matrix from y to u.

        Parameters
        ----------
        omega : array_like
            Angular frequencies.

        Returns
        -------
        ndarray
            Complex, with the axes output, input, frequency.

        Raises
        ------
        ModelError
            If the compensator has a pole at one of the frequencies.
        """
        s = rate_operator(1j * as_real(omega, "omega").ravel(), self.sample_time)
        try:
            values = transfer(*rate_matrices(self), self.C, s) + self.D
        except np.linalg.LinAlgError:
            raise ModelError("The compensator has a pole at one of these frequencies.") from None
        if self.uses_derivative:
            from_y, from_rate = np.split(values, 2, axis=2)
            values = from_y + s[:, None, None] * from_rate
        return np.moveaxis(values, 0, -1)

    def to_control(self) -> Any:
        """Return the compensator from y to u for the package python-control.

        Returns
        -------
        control.StateSpace
            With labelled signals. Close its loop with positive feedback.
        """
        y, u = self.names
        u_size, y_size = signal_sizes(self)
        inputs = {y: y_size}
        if self.uses_derivative:
            inputs[f"d{y}"] = y_size
        matrices = self.A, self.B, self.C, self.D
        return to_state_space(matrices, self.sample_time, inputs=inputs, outputs={u: u_size})

    def export(self, path: str | PathLike[str], *, title: str = "") -> list[Path]:
        """Write the matrices for numpy or MATLAB, or a sampled compensator as C with its header.

        Parameters
        ----------
        path : str or path
            The file. Its ending chooses the kind: ".npz", ".mat" or ".c".
        title : str
            The comment at the top of the C code.

        Returns
        -------
        list of Path
            The files that were written.

        Raises
        ------
        ModelError
            For another ending, or for C from a compensator that is not sampled.
        """
        matrices = {name: getattr(self, name) for name in _MATRICES}
        present = {name: matrix for name, matrix in matrices.items() if matrix is not None}
        return export(path, present, self.sample_time, self.uses_derivative, title)

    def close_loop(
        self,
        plant: CouplingGraph,
        *,
        reference: bool = False,
        limits: Limits | None = None,
        about: States | None = None,
    ) -> CouplingGraph:
        """Return the plant with this controller as the block "compensator".

        Parameters
        ----------
        plant : CouplingGraph
            Any plant, linear or not, whose u and y have the controller's sizes.
        reference : bool
            Add the set-point as the input signal "r".
        limits : (lower, upper), optional
            Saturate the input, and tell the observer so. Each limit is a number or a list. The
            input before the saturation is the signal "u_demanded".
        about : SteadyState, optional
            The state at which the plant was linearised. The controller, and r, then work on
            deviations from it.

        Returns
        -------
        CouplingGraph

        Raises
        ------
        ModelError
            If the plant's signals have other sizes, or it uses a name that the loop needs.
        DesignError
            If a set-point is asked for, but this controller can have none.
        """
        plant, u, y = signals_of(plant, self)
        inputs = self._measurement_gains()
        if reference:
            inputs["reference"] = self._reference_gains()
        if limits is not None:
            inputs["excess"] = self._excess_gains()
        rest = None if about is None else self._at_rest(about, u, y)
        controller = Controller(self.A, self.C, inputs, self.sample_time)
        return wire_loop(plant, (u, y), controller, limits, rest)

    def _at_rest(self, about: States, u: str, y: str) -> tuple[Array, Array]:
        """Return u and y at an operating point."""
        inputs, outputs = self.signals or ([u], [y])
        return np.concatenate([about[n] for n in inputs]), np.concatenate(
            [about[n] for n in outputs]
        )

    def _measurement_gains(self) -> dict[str, InputGains]:
        if not self.uses_derivative:
            return {"y": InputGains(self.B, self.D)}
        B_y, B_rate = np.hsplit(self.B, 2)
        D_y, D_rate = np.hsplit(self.D, 2)
        return {"y": InputGains(B_y, D_y), "rate": InputGains(B_rate, D_rate)}

    def _reference_gains(self) -> InputGains:
        if self.B_reference is not None and self.D_reference is not None:
            return InputGains(self.B_reference, self.D_reference)
        n_inputs, n_outputs = signal_sizes(self)
        if n_outputs > n_inputs:
            raise DesignError(
                f"{n_inputs} input(s) cannot hold {n_outputs} outputs at their set-points."
            )
        raise DesignError(
            "The plant has a zero at the origin: no constant input holds y at every constant "
            "value, so there can be no set-point. Measure something that does not fade at rest."
        )

    def _excess_gains(self) -> InputGains:
        """Return how u_applied - u enters the controller."""
        if self.sample_time:
            # A sampled controller learns of the last period's saturation at the next instant.
            return InputGains(self.A @ self.B_applied, self.C @ self.B_applied)
        size = len(self.C)
        return InputGains(self.B_applied, np.zeros((size, size)))

    def __repr__(self) -> str:
        y, u = self.names
        timing = f", sampled every {self.sample_time:g}" if self.sample_time else ""
        return f"<Compensator of order {self.order} from {y} to {u}{timing}>"


def signal_sizes(compensator: Compensator) -> tuple[int, int]:
    """Return the sizes of the plant's u and y."""
    n_inputs, n_read = compensator.D.shape
    n_outputs = n_read // 2 if compensator.uses_derivative else n_read
    return n_inputs, n_outputs


def signals_of(plant: CouplingGraph, compensator: Compensator) -> tuple[CouplingGraph, str, str]:
    """Return a plant with a compensator's signals gathered, and the names of its u and y."""
    expect(plant, CouplingGraph, "a CouplingGraph")
    if compensator.signals:
        u, y = bundle_names(plant)
        plant = bundled(plant, Signals(*compensator.signals), u, y)
    else:
        u, y = control_input(plant), measured_output(plant)
    n_inputs, n_outputs = signal_sizes(compensator)
    if (plant[u].size, plant[y].size) != (n_inputs, n_outputs):
        raise ModelError(
            f"The compensator needs '{u}' of size {n_inputs} and '{y}' of size {n_outputs}."
        )
    return plant, u, y


def rate_matrices(compensator: Compensator) -> tuple[Array, Array]:
    """Return A and B of xi', or of (xi[k+1] - xi[k]) / sample_time."""
    A, B = compensator.A, compensator.B
    period = compensator.sample_time
    if period is None:
        return A, B
    return (A - np.eye(len(A))) / period, B / period


def rate_operator(s: Any, sample_time: float | None) -> Array:
    """Return what d/dt, or else the forward difference, multiplies exp(s t) by."""
    return np.asarray(np.expm1(s * sample_time) / sample_time if sample_time else s)
