"""The controller as matrices, and the loop that it closes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..blocks.lumped.conversions import to_state_space
from ..blocks.lumped.gain import Constant
from ..blocks.lumped.nonlinear import Saturation
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.timing import SampledSystem
from ..errors import DesignError, ModelError, expect
from ..graph.graph import CouplingGraph
from ..graph.signals import control_input, measured_output
from ..numerics.arrays import Array, as_real, frozen
from ..numerics.linalg.eigen import transfer
from ..sim.states import States
from ..support.breakdown import analysing
from .export.matrices import export


@dataclass(frozen=True, eq=False, repr=False)
class Compensator:
    """xi' = A xi + B y,  u = C xi + D y, in the plant's own signals; note the plus signs.

    With a `sample_time`, xi[k+1] takes the place of xi', and u is held. With `uses_derivative`,
    the input is y above y'. A set-point r adds B_reference r and D_reference r; these are None if
    the plant has a zero at the origin. If the input that was applied is not u, their difference
    adds B_applied (u_applied - u), so that the observer follows the plant. `C_expected` xi is the y
    that the controller expects; it is None if that is not known.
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
        return bool(np.all(abs(self.poles) < 1 if self.sample_time else self.poles.real < 0))

    @analysing()
    def frequency_response(self, omega: Any) -> Array:
        """Return the transfer matrix from y to u, with the axes output, input, frequency."""
        s = rate_operator(1j * as_real(omega, "omega").ravel(), self.sample_time)
        try:
            values = transfer(*rate_matrices(self), self.C, s) + self.D
        except np.linalg.LinAlgError:
            raise ModelError("The compensator has a pole at one of these frequencies.") from None
        if self.uses_derivative:
            plain, by_rate = np.split(values, 2, axis=2)
            values = plain + s[:, None, None] * by_rate
        return np.moveaxis(values, 0, -1)

    def to_control(self) -> Any:
        """Return a labelled python-control StateSpace from y to u."""
        (y, u), (n_inputs, n_outputs) = self.names, signal_sizes(self)
        inputs = {y: n_outputs, f"d{y}": n_outputs} if self.uses_derivative else {y: n_outputs}
        matrices = self.A, self.B, self.C, self.D
        return to_state_space(matrices, self.sample_time, inputs=inputs, outputs={u: n_inputs})

    def export(self, path: str | PathLike[str], *, title: str = "") -> list[Path]:
        """Write the matrices as .npz or .mat, or a sampled compensator as .c with its header.

        Return the paths of the files that were written.
        """
        names = ("A", "B", "C", "D", "B_applied", "B_reference", "D_reference", "C_expected")
        matrices = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return export(path, matrices, self.sample_time, self.uses_derivative, title)

    def _reference(self) -> tuple[Array, Array]:
        if self.B_reference is None or self.D_reference is None:
            n_inputs, n_outputs = signal_sizes(self)
            if n_outputs > n_inputs:
                raise DesignError(
                    f"{n_inputs} input(s) cannot hold {n_outputs} outputs at their set-points."
                )
            raise DesignError(
                "The plant has a zero at the origin: no constant input holds y at every constant "
                "value, so there can be no set-point. Measure something that does not fade at rest."
            )
        return self.B_reference, self.D_reference

    def close_loop(
        self,
        plant: CouplingGraph,
        *,
        reference: bool = False,
        limits: Any = None,
        about: States | None = None,
    ) -> CouplingGraph:
        """Return the plant, linear or not, with this controller as the block "compensator".

        `reference` adds the set-point signal "r". `limits` = (lower, upper) saturates the input
        and tells the observer so. `about` is the steady state at which the plant was linearised:
        the controller, and r, then work on deviations from it.
        """
        (u, y), size = signals_of(plant, self), len(self.C)
        parts = [(self.B, self.D), self._reference()] if reference else [(self.B, self.D)]
        if limits is not None:
            # A sampled controller learns of the last period's saturation at the next instant.
            late = (self.A @ self.B_applied, self.C @ self.B_applied)
            parts.append(late if self.sample_time else (self.B_applied, np.zeros((size, size))))
        B, D = map(np.hstack, zip(*parts, strict=True))
        block: Any = ODE("compensator", self.A, B, self.C, D, symbol=r"\xi")
        if self.sample_time:
            block = SampledSystem(block.name, self.sample_time, self.A, B, self.C, D, symbol=r"\xi")
        widths = [b.shape[1] for b, _ in parts]
        if self.uses_derivative:
            widths[:1] = [plant[y].size] * 2
        slots = (block.input[a:b] for a, b in pairwise(accumulate(widths, initial=0)))
        demand = u if limits is None else f"{u}_demanded"
        for name in ["r"] * reference + [demand] * (limits is not None):
            if name in plant:
                raise ModelError(f"The loop needs the name '{name}', which the plant uses.")

        loop = plant.connect(y, measured := next(slots)).connect(block.output, demand)
        if self.uses_derivative:
            loop = loop.connect(y, next(slots), derivative=1)
        if reference:
            loop = loop.connect("r", next(slots))
        if about is not None:
            loop = loop.connect(Constant(f"{y}_steady", about[y]).output, measured, -1.0)
            loop = loop.connect(Constant(f"{u}_steady", about[u]).output, demand)
        if limits is not None:
            clip = _saturation(limits, size)
            loop = loop.connect(demand, clip.input).connect(clip.output, u)
            loop = loop.connect(clip.output, excess := next(slots)).connect(demand, excess, -1.0)
        return loop

    def __repr__(self) -> str:
        timing = f", sampled every {self.sample_time:g}" if self.sample_time else ""
        return (
            f"<Compensator of order {self.order} from {self.names[0]} to {self.names[1]}{timing}>"
        )


def signal_sizes(compensator: Compensator) -> tuple[int, int]:
    """Return the sizes of the plant's u and y."""
    n_inputs, n_read = compensator.D.shape
    return n_inputs, n_read // 2 if compensator.uses_derivative else n_read


def signals_of(plant: CouplingGraph, compensator: Compensator) -> tuple[str, str]:
    """Return the names of a plant's input and output, if their sizes fit a compensator."""
    expect(plant, CouplingGraph, "a CouplingGraph")
    u, y = control_input(plant), measured_output(plant)
    n_inputs, n_outputs = signal_sizes(compensator)
    if (plant[u].size, plant[y].size) != (n_inputs, n_outputs):
        raise ModelError(
            f"The compensator needs '{u}' of size {n_inputs} and '{y}' of size {n_outputs}."
        )
    return u, y


def rate_matrices(compensator: Compensator) -> tuple[Array, Array]:
    """Return A and B of xi', or of (xi[k+1] - xi[k]) / sample_time."""
    A, B, period = compensator.A, compensator.B, compensator.sample_time
    return (A, B) if period is None else ((A - np.eye(len(A))) / period, B / period)


def _saturation(limits: Any, size: int) -> Saturation:
    try:
        lower, upper = (np.broadcast_to(limit, size) for limit in limits)
    except (TypeError, ValueError):
        raise ModelError(
            f"limits must be (lower, upper), each a number or a list of {size}."
        ) from None
    return Saturation("saturation", lower, upper)


def rate_operator(s: Any, sample_time: float | None) -> Array:
    """Return what d/dt, or else the forward difference, multiplies exp(s t) by."""
    return np.asarray(np.expm1(s * sample_time) / sample_time if sample_time else s)
