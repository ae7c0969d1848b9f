"""The controller as matrices, and the loop that it closes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.lumped.conversions import to_state_space
from ..errors import ModelError, expect
from ..graph.bundles import Signals, bundle_names, bundled
from ..graph.graph import CouplingGraph
from ..graph.signals import control_input, measured_output
from ..numerics.arrays import Array, as_real, as_vector, frozen
from ..numerics.systems.transfer_matrix import transfer
from ..sim.results.states import States
from ..sim.waveforms import Waveform
from ..support.breakdown import analysing
from .controller import Controller
from .export.matrices import export
from .export.precision import precision_named
from .export.rounding import Origin
from .running import Sample
from .starting import Start, start_of
from .wiring import COMPENSATOR, Limits, wire_linear_loop

# `resume` has closed the gap between the demand and u if less than this fraction of it is left.
_ROUNDING = 1e-6
# Rounding moves the pole of an integrator by less than this fraction of the largest.
_ON_BOUNDARY = 1e-11


@dataclass(frozen=True, eq=False, repr=False)
class Compensator(Controller):
    """A linear controller from the plant's output y to its input u. A `Design` has one.

    Once sampled, it runs as any `Controller` does. It works on the plant's own signals, so
    all its signs are plus::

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
    names : tuple of str
        The names of y and of u.
    C_expected : ndarray, optional
        ``C_expected xi`` is the y that the controller expects. It is None if that is not known.
    signals : pair of tuples, or None
        The plant's inputs and outputs that u and y gather, in order; None if each is one signal.
    held : tuple of int, optional
        The entries of y that the set-point is for. By default, all.
    delay : float
        The time from reading y to applying u, which a sampled controller was designed for.
    u_operating, y_operating : ndarray, optional
        The operating point, which `about` sets. The matrices act on deviations from it.
    origin : optional
        A design puts its plant here, on which `export` judges the rounded controller.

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
    held: tuple[int, ...] | None = None
    delay: float = 0.0
    u_operating: Array | None = None
    y_operating: Array | None = None
    origin: Origin | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, frozen(value))
        (y, u), (n_inputs, n_outputs) = self.names, self.sizes
        vars(self).update(inputs={y: n_outputs}, outputs={u: n_inputs}, n_states=self.order)

    @property
    def sizes(self) -> tuple[int, int]:
        """The sizes of u and of y."""
        n_inputs, n_read = np.atleast_2d(self.D).shape
        return n_inputs, n_read // 2 if self.uses_derivative else n_read

    @property
    def operating_point(self) -> tuple[Array, Array]:
        """The u and the y that `about` has set, or else zeros."""
        u = np.zeros(self.sizes[0]) if self.u_operating is None else self.u_operating
        y = np.zeros(self.sizes[1]) if self.y_operating is None else self.y_operating
        return u, y

    @property
    def default_reference(self) -> Array:
        """The held entries of y at the operating point."""
        return self.operating_point[1][held_places(self)]

    @property
    def default_input(self) -> Array:
        """The u at the operating point."""
        return self.operating_point[0]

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
        poles = self.poles
        if self.sample_time:
            return bool(np.all(abs(poles) < 1 - _ON_BOUNDARY))
        return bool(np.all(poles.real < -_ON_BOUNDARY * abs(poles).max(initial=0)))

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
        inputs = dict(self.inputs)
        if self.uses_derivative:
            inputs[f"d{self.names[0]}"] = self.sizes[1]
        matrices = self.A, self.B, self.C, self.D
        return to_state_space(matrices, self.sample_time, inputs=inputs, outputs=dict(self.outputs))

    def export(
        self, path: str | PathLike[str], *, title: str = "", precision: str = "double"
    ) -> list[Path]:
        """Write the matrices for numpy or MATLAB, or a sampled compensator as C or as an FMU.

        Parameters
        ----------
        path : str or path
            The file. Its ending chooses the kind: ".npz", ".mat", ".c" or ".fmu".
        title : str
            The comment at the top of the C code.
        precision : {"double", "single"}
            The numbers that the code computes with. In "single" it has floats alone.

        Returns
        -------
        list of Path
            The files that were written.

        Raises
        ------
        ModelError
            For another ending, or for C from a compensator that is not sampled.
        DesignError
            If in single precision the loop would miss its limits, or y would be off by 1e-5 of the
            set-point.
        """
        return export(self, Path(path), title, precision_named(precision))

    def about(
        self, point: States | None = None, *, u: ArrayLike = 0.0, y: ArrayLike = 0.0
    ) -> Compensator:
        """Return the controller that works on the plant's own values, and not on deviations.

        Its loops, its `running` controller and its C code then take y, the set-point and the limits
        as they are, and give u as it is.

        Parameters
        ----------
        point : SteadyState, optional
            The state at which the plant was linearised.
        u, y : array_like
            The input and the output there, if you give no `point`.

        Returns
        -------
        Compensator
        """
        if point is not None:
            expect(point, States, "a SteadyState. For numbers, write about(u=..., y=...)")
            inputs, outputs = self.signals or (self.outputs, self.inputs)
            u = np.concatenate([point[name] for name in inputs])
            y = np.concatenate([point[name] for name in outputs])
        n_inputs, n_outputs = self.sizes
        return replace(
            self, u_operating=as_vector(u, "u", n_inputs), y_operating=as_vector(y, "y", n_outputs)
        )

    def step(self, state: Array, sample: Sample) -> tuple[Array, Array]:  # noqa: D102
        demand, following = self._law(state, sample)
        u = demand.clip(sample.lower, sample.upper)
        return following + self.B_applied @ (u - demand), u

    def start(self, sample: Sample, u: Array) -> Array:  # noqa: D102
        u_operating, y_operating = self.operating_point
        settled = self._start.from_y @ (sample.y - y_operating)
        return self.resume(settled + self._start.from_u @ (u - u_operating), sample, u)

    def resume(self, state: Array, sample: Sample, u: Array) -> Array:  # noqa: D102
        gap = u - self._law(state, sample)[0]
        change = self._start.from_gap @ gap
        if abs(self.C @ change - gap).max() > _ROUNDING * abs(gap).max():
            raise ModelError("No state of this controller gives that u. Give it integral action.")
        return state + change

    @cached_property
    def _start(self) -> Start:
        return start_of(self)

    def _law(self, state: Array, sample: Sample) -> tuple[Array, Array]:
        """Return the demand, and the next state if just that is applied."""
        u_operating, y_operating = self.operating_point
        y = sample.y - y_operating
        demand = u_operating + self.C @ state + self.D[:, : len(y)] @ y
        following = self.A @ state + self.B[:, : len(y)] @ y
        if self.B_reference is not None and self.D_reference is not None:
            reference = sample.reference - self.default_reference
            demand += self.D_reference @ reference
            following += self.B_reference @ reference
        return demand, following

    def _block_and_output(self, u: Array) -> tuple[str, Array]:
        return COMPENSATOR, u - self.operating_point[0]

    def close_loop(
        self,
        plant: CouplingGraph,
        *,
        reference: bool | Waveform = False,
        limits: Limits | None = None,
        about: States | None = None,
    ) -> CouplingGraph:
        """Return the plant with this controller as the block "compensator".

        Parameters
        ----------
        plant : CouplingGraph
            Any plant, linear or not, whose u and y have the controller's sizes.
        reference : bool or Waveform
            True adds the set-point as the input signal "r". A programme from `table` drives "r" at
            each sample.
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
        control = self if about is None else replace(self, names=(y, u)).about(about)
        return wire_linear_loop(
            plant, (u, y), control, reference, limits, takes_deviation=about is not None
        )

    def __repr__(self) -> str:
        y, u = self.names
        timing = f", sampled every {self.sample_time:g}" if self.sample_time else ""
        return f"<Compensator of order {self.order} from {y} to {u}{timing}>"


def held_places(compensator: Compensator) -> list[int]:
    """Return the entries of y that the set-point is for."""
    return list(compensator.held or range(compensator.sizes[1]))


def signals_of(plant: CouplingGraph, compensator: Compensator) -> tuple[CouplingGraph, str, str]:
    """Return a plant with a compensator's signals gathered, and the names of its u and y."""
    expect(plant, CouplingGraph, "a CouplingGraph")
    if compensator.signals:
        u, y = bundle_names(plant)
        plant = bundled(plant, Signals(*compensator.signals), u, y)
    else:
        u, y = control_input(plant), measured_output(plant)
    n_inputs, n_outputs = compensator.sizes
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
