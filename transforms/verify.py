"""Check a step from its two graphs and its change of coordinates alone."""

from dataclasses import dataclass

import numpy as np

from ..blocks.distributed.distributed_block import DistributedBlock
from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.lumped.ode import ODE
from ..errors import ModelError, expect
from ..graph.dual import dual
from ..graph.graph import CouplingGraph, blocks_of
from ..graph.readout import Readout, terms_of_order
from ..numerics.arrays import Array
from ..numerics.functions.profile import from_series
from ..sim.analysis import solve_shifted
from ..sim.model import Model
from ..support.breakdown import designing
from .step import Step

_RESOLUTION = 64
_MOMENTS = 10
_FREQUENCIES = np.array([0.6 + 1.1j, 2.3 + 3.7j, 0.9 + 11.3j])


@dataclass(frozen=True)
class Verification:
    """The relative residuals of one step: of its `dynamics`, and of its `inverse`."""

    name: str
    dynamics: float
    inverse: float
    tolerance: float

    @property
    def residual(self) -> float:
        """The larger of the two."""
        return max(self.dynamics, self.inverse)

    @property
    def passed(self) -> bool:
        """Whether the residual is within the tolerance."""
        return self.residual <= self.tolerance


def moments(pde: DistributedBlock, count: int) -> Readout:
    """Return the readout of the first Legendre coefficients, by component and then by degree."""
    series = np.eye(pde.size * count).reshape(-1, pde.size, count).transpose(2, 0, 1)
    return Readout.of(pde.integral(from_series(series / pde.length, pde.length)))


def _probes(graph: CouplingGraph) -> list[Readout]:
    """Return a readout of each block's state, and of each output that goes nowhere."""
    read = {coupling.source.block.name for coupling in graph.couplings}
    return [
        *(moments(pde, _MOMENTS) for pde in blocks_of(graph, ParabolicPDE)),
        *(Readout.of(ode.state) for ode in blocks_of(graph, ODE)),
        *(Readout.of(graph[name].output) for name in graph.outputs if name not in read),
    ]


def _has_the_same_signals(before: CouplingGraph, after: CouplingGraph) -> bool:
    """Say whether the inputs are the same, and no output has lost what drove it."""
    kept = {name for name in before.outputs if name in after}
    return sorted(before.inputs) == sorted(after.inputs) and kept <= set(after.outputs)


class _Motion:
    """A model's response to the input `fed` exp(s t)."""

    def __init__(self, model: Model, s: complex, fed: Array) -> None:
        self.model, self.s = model, s
        self.w = np.zeros((model.n_free, fed.shape[1]), dtype=complex)
        self.w[model.columns(sorted(model.graph.inputs))] = fed
        self.X = solve_shifted(model.A, s, model.B @ self.w)

    def __call__(self, readout: Readout) -> Array:
        total = np.zeros((readout.size, self.w.shape[1]), dtype=complex)
        for order in {term.derivative for term in readout}:
            C, D = self.model.read(terms_of_order(readout, order))
            total += self.s**order * (C @ self.X + D @ self.w)
        return total


def _difference(a: Array, b: Array) -> float:
    relative = np.linalg.norm(a - b) / np.max([np.linalg.norm(a), np.linalg.norm(b), 1e-300])
    return float(relative) if np.isfinite(relative) else np.inf


def _time_scale(model: Model) -> float:
    """Return a rate at which the slowest component is neither frozen nor at rest."""
    pdes = blocks_of(model.graph, ParabolicPDE)
    rates = [pde.diffusion.magnitude.diagonal().min() / pde.length**2 for pde in pdes]
    return float(min(rates) if rates else np.median(abs(np.linalg.eigvals(model.A))) or 1.0)


@designing()
def verify(step: Step, tolerance: float = 1e-5) -> Verification:
    """Check that a step's change maps the old graph's motions onto the new graph's, and back.

    Both graphs are discretised and driven at three complex frequencies. Each block's state in the
    new graph must equal what the change makes of the old state. Nothing that the step solved is
    used, so this works for any step. A mode that the input does not excite is not seen.
    """
    expect(step, Step, "a Step; a chain or a design has a method `verify`")
    before, after, change = step.before, step.after, step.change
    if step.dual:
        before, after = dual(before), dual(after)
    if not before.inputs:
        raise ModelError(
            f"The step '{step.name}' cannot be verified: its graph has no input to drive."
        )
    if not _has_the_same_signals(before, after) or not _probes(after):
        return Verification(step.name, np.inf, np.inf, tolerance)
    old_model, new_model = Model(before, _RESOLUTION), Model(after, _RESOLUTION)
    inputs = [Readout.of(before[name].output) for name in sorted(before.inputs)]
    new_inputs = [change.to_old(readout) for readout in inputs]
    forward = [(probe, change.to_old(probe)) for probe in _probes(after)]
    round_trip = [
        (probe, change.to_old(change.to_new(probe))) for probe in _probes(before) + inputs
    ]
    dynamics, inverse = [], []
    for s in _FREQUENCIES * _time_scale(old_model):
        old = _Motion(old_model, s, np.eye(sum(readout.size for readout in inputs)))
        new = _Motion(new_model, s, np.vstack([old(readout) for readout in new_inputs]))
        dynamics += [_difference(new(probe), old(mapped)) for probe, mapped in forward]
        inverse += [_difference(old(probe), old(back)) for probe, back in round_trip]
    return Verification(step.name, max(dynamics), max(inverse), tolerance)
