"""Check a step from its two graphs and its change of coordinates alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blocks.distributed.derived.recorded import RecordedBlock
from ..blocks.distributed.forms.distributed_block import DistributedBlock, terms_of_block
from ..blocks.lumped.ode import ODE
from ..blocks.ports import PointSource
from ..errors import ModelError, expect
from ..graph.graph import CouplingGraph, blocks_of, extended, unread_outputs
from ..graph.readout import Readout, terms_of_order
from ..graph.rewriting.dual import dual
from ..numerics.arrays import TINY, Array
from ..numerics.functions.profile import first_jump, from_series, tail_from
from ..numerics.systems.transfer_matrix import solve_shifted
from ..sim.accuracy.first_bases import first_bases, typical_rates
from ..sim.accuracy.search import search
from ..sim.analysis import StateTransferProblem
from ..sim.modelling.model import Model
from ..support.breakdown import designing
from .changes.change import Change
from .changes.field_terms import plain_integral
from .changes.modal_coordinates import ModalCoordinates
from .changes.restating import PdeRestatement
from .polynomial_model import polynomial_model
from .step import Step

# Polynomials for each component: so many that the residual is the step's, and not the model's.
_RESOLUTION = 64

# The modal method's models are refined until their responses have this relative error.
_TOLERANCE_OF_MODEL = 1e-7

# A PDE's state is compared by this many Legendre coefficients, all of which the model resolves.
_MOMENTS = 10

# In units of the plant's own rate. They lie in the right half plane, away from stable eigenvalues,
# and off the real axis, where the unstable ones mostly are.
_FREQUENCIES = np.array([0.6 + 1.1j, 2.3 + 3.7j, 0.9 + 11.3j])

# Without a PDE, the plant's own rate is the median of this many of its smallest eigenvalues.
_SLOW_MODES = 5

# At a high frequency, a model in modes gives a small response as a sum of large terms. So an error
# is taken relative to at least this fraction of those terms.
_FAINT = 1e-6

# A smaller relative jump of a coefficient is the error of a fit to a steep function.
_VISIBLE_JUMP = 1e-4


@dataclass(frozen=True)
class Verification:
    """What `verify` found for one step.

    Attributes
    ----------
    name : str
        The step's name.
    dynamics : float
        The largest relative difference between a motion of the new graph and what the change
        makes of the old graph's motion.
    inverse : float
        The largest relative error of a motion that is mapped to the new coordinates and back.
    tolerance : float
        The largest residual that passes.
    """

    name: str
    dynamics: float
    inverse: float
    tolerance: float

    @property
    def residual(self) -> float:
        """The larger of `dynamics` and `inverse`."""
        return max(self.dynamics, self.inverse)

    @property
    def passed(self) -> bool:
        """Whether the residual is within the tolerance."""
        return self.residual <= self.tolerance


def moments(pde: DistributedBlock, count: int) -> Readout:
    """Return the readout of the first Legendre coefficients, by component and then by degree."""
    series = np.eye(pde.size * count).reshape(-1, pde.size, count).transpose(2, 0, 1)
    return Readout.of(pde.integral(from_series(series / pde.length, pde.length)))


def _with_test_input(step: Step, change: PdeRestatement) -> tuple[CouplingGraph, CouplingGraph]:
    """Return both graphs with an input at the right end, since an observer's error has none."""
    name = "test input"
    before = step.before.connect(name, step.before[change.pde.name].right, add=True)
    driven = change.rewrite(before)
    added = [coupling for coupling in driven.couplings if coupling.source.block.name == name]
    return before, extended(step.after, [driven[name]], added)


def _weighted_moments(pde: DistributedBlock) -> Readout:
    """Return moments that fade toward a centre, where a state may be infinite."""
    plain = moments(pde, _MOMENTS)
    if not isinstance(pde, RecordedBlock):  # `integral` has the area of any other
        return plain
    return plain_integral(pde, plain.terms[0].port.profile @ pde.terms.weight)


def _probes(graph: CouplingGraph) -> list[Readout]:
    """Return a readout of each block's state, and of each output that no block reads."""
    probes = [_weighted_moments(pde) for pde in blocks_of(graph, DistributedBlock)]
    probes += [Readout.of(ode.state) for ode in blocks_of(graph, ODE)]
    probes += [Readout.of(graph[name].output) for name in unread_outputs(graph)]
    return probes


def _has_the_same_signals(before: CouplingGraph, after: CouplingGraph) -> bool:
    """Say whether the inputs are the same, and no output has lost what drove it."""
    kept = {name for name in before.outputs if name in after}
    return sorted(before.inputs) == sorted(after.inputs) and kept <= set(after.outputs)


class _Motion:
    """A model's response to the inputs ``amplitudes * exp(s t)``, one for each column."""

    def __init__(self, model: Model, s: complex, amplitudes: Array) -> None:
        self.model = model
        self.s = s
        self.w = np.zeros((model.n_free, amplitudes.shape[1]), dtype=complex)
        self.w[model.columns(sorted(model.graph.inputs))] = amplitudes
        self.X = solve_shifted(model.A, s, model.B @ self.w)

    def read(self, readout: Readout) -> Array:
        """Return the amplitudes of a readout."""
        total = np.zeros((readout.size, self.w.shape[1]), dtype=complex)
        for order in {term.derivative for term in readout}:
            C, D = self.model.read(terms_of_order(readout, order))
            total += self.s**order * (C @ self.X + D @ self.w)
        return total

    def rounding(self, readout: Readout) -> float:
        """Return the least size that a readout's error is taken relative to."""
        C = self.model.read(terms_of_order(readout, 0))[0]
        return _FAINT * float(np.linalg.norm(abs(C) @ abs(self.X)))


def _relative_difference(a: Array, b: Array, least: float = 0.0) -> float:
    """Return the distance of two arrays relative to the larger, or infinity after an overflow."""
    relative = np.linalg.norm(a - b) / np.max([np.linalg.norm(a), np.linalg.norm(b), least, TINY])
    return float(relative) if np.isfinite(relative) else np.inf


def _typical_rate(model: Model) -> float:
    """Return the slowest rate of diffusion, or without a PDE that of the slow eigenvalues."""
    rates = [part.terms.typical_rate() for part in model.fields.values()]
    if rates:
        return float(min(rates))
    median = float(np.median(np.sort(abs(np.linalg.eigvals(model.A)))[:_SLOW_MODES]))
    return 1.0 if median == 0 else median


def _has_corners(graph: CouplingGraph) -> bool:
    """Say whether a coefficient jumps, or a point source acts inside a domain."""
    for pde in blocks_of(graph, DistributedBlock):
        terms = terms_of_block(pde)
        inner = (tail_from(profile, pde.start) for profile in terms.profiles)
        if any(first_jump(profile, _VISIBLE_JUMP) is not None for profile in inner):
            return True
    targets: list[Any] = [c.target for c in graph.couplings if isinstance(c.target, PointSource)]
    return any(port.block.start < port.z < port.block.length for port in targets)


def _model_of(graph: CouplingGraph, change: Change) -> Model:
    """Return a fine model, which is refined for the modal method, and for layers and corners."""
    if not isinstance(change, ModalCoordinates) and not _has_corners(graph):
        return polynomial_model(graph, _RESOLUTION)
    names = sorted(graph.inputs)
    rate = min(typical_rates(graph).values(), default=0)
    bases = {name: basis.finer() for name, basis in first_bases(graph, None, "legendre").items()}
    if not bases:
        return Model(graph, bases)
    problem = StateTransferProblem(graph, _FREQUENCIES * rate, names, names)
    return search(problem, bases, _TOLERANCE_OF_MODEL).trial.model


def _residuals(before: CouplingGraph, after: CouplingGraph, change: Change) -> tuple[float, float]:
    """Return the residual of the dynamics and that of the inverse."""
    old_model, new_model = _model_of(before, change), _model_of(after, change)
    inputs = [Readout.of(before[name].output) for name in sorted(before.inputs)]
    unit_inputs = np.eye(sum(readout.size for readout in inputs))
    new_inputs = [change.to_old(readout) for readout in inputs]
    new_probes = [(probe, change.to_old(probe)) for probe in _probes(after)]
    old_probes = [
        (probe, change.to_old(change.to_new(probe))) for probe in _probes(before) + inputs
    ]

    dynamics, inverse = [], []
    for s in _FREQUENCIES * _typical_rate(old_model):
        old = _Motion(old_model, s, unit_inputs)
        new = _Motion(new_model, s, np.vstack([old.read(readout) for readout in new_inputs]))
        for probe, in_old_terms in new_probes:
            pair = new.read(probe), old.read(in_old_terms)
            dynamics.append(_relative_difference(*pair, new.rounding(probe)))
        for probe, there_and_back in old_probes:
            inverse.append(_relative_difference(old.read(probe), old.read(there_and_back)))
    return max(dynamics), max(inverse)


@designing()
def verify(step: Step, tolerance: float = 1e-5) -> Verification:
    """Check that a step's change maps the old graph's motions onto the new graph's, and back.

    Both graphs are discretised and driven at three complex frequencies. Each block's state in the
    new graph must equal what the change makes of the old state. Nothing that the step solved is
    used, so this works for any step. A mode that the input does not excite is not seen.

    Parameters
    ----------
    step : Step
        One step. A chain and a design have a method `verify` for all of theirs.
    tolerance : float
        The largest relative residual that passes.

    Returns
    -------
    Verification

    Raises
    ------
    ModelError
        If the step's graph has no input.

    Examples
    --------
    >>> step = pb.Backstepping(mu=2.0).apply(pb.standard_plant(Lambda=1, A=4))
    >>> pb.verify(step).passed
    True
    """
    expect(step, Step, "a Step; a chain or a design has a method `verify`")
    before, after = step.before, step.after
    if step.dual is not None:
        before, after = dual(before), dual(after)
    if not before.inputs and isinstance(step.change, PdeRestatement):
        before, after = _with_test_input(step, step.change)
    if not before.inputs:
        raise ModelError(
            f"The step '{step.name}' cannot be verified: its graph has no input to drive."
        )
    if not _has_the_same_signals(before, after) or not _probes(after):
        return Verification(step.name, np.inf, np.inf, tolerance)
    dynamics, inverse = _residuals(before, after, step.change)
    return Verification(step.name, dynamics, inverse, tolerance)
