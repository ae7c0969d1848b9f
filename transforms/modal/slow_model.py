"""A model of a graph that has all its slow modes, and is accurate where a controller will act."""

import numpy as np

from ...errors import DesignError
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.eigenpairs import eigenpairs
from ...sim.accuracy.comparison import AMPLITUDES
from ...sim.accuracy.first_bases import first_bases
from ...sim.accuracy.problem import Problem
from ...sim.accuracy.search import search
from ...sim.accuracy.trial import Discrepancy, Level, Trial
from ...sim.analysis import StateTransferProblem
from ...sim.modelling.model import Model, discretise

# Modes count as slow down to this multiple of the rate, so that one at the edge cannot come and go.
_BEYOND = 1.1
# Rounding scatters a multiple eigenvalue, as of a dozen equal lags, by up to this fraction.
_SCATTER = 0.2
# The relative errors of the model. The first search only has to find all slow modes. The second
# makes the response accurate, which a design relies on.
_MODE_TOLERANCE = 1e-3
_RESPONSE_TOLERANCE = 1e-7
# The response is checked at these multiples of the fastest slow mode, a little right of the axis.
_FREQUENCIES = np.array([0.1, 1.0, 5.0]) * (0.0123 + 1j)
# A count of slow modes that has grown in this many rounds in a row is taken to be infinite.
_ROUNDS_OF_GROWTH = 3


class _SlowModes(Problem):
    """The eigenvalues slower than a rate. A trial's columns are their vectors, and one more."""

    what = "the slow modes"
    measure = AMPLITUDES
    has_boundary_data = False

    def __init__(self, graph: CouplingGraph, rate: float) -> None:
        super().__init__(graph)
        self._rate = rate
        self._growth = 0  # the rounds in a row in which the finer model had more slow modes

    def solve(self, level: Level, checked: Trial | None = None) -> Trial:
        model = discretise(self.graph, level.bases)
        values, vectors = eigenpairs(dense(model.A), self._rate)
        count = self._count_nearly_slow(values)
        return Trial(model, vectors[:, : count + 1], np.zeros((model.n_free, count + 1)), values)

    def _count_nearly_slow(self, values: Array) -> int:
        return int(np.count_nonzero(values.real > -_BEYOND * self._rate))

    def compare(self, trial: Trial, check: Trial) -> Discrepancy:
        coarse, fine, rate = trial.result, check.result, self._rate
        coarse_slow = coarse[coarse.real > -rate]
        fine_slow = fine[fine.real > -rate]
        self._growth = self._growth + 1 if len(fine_slow) > len(coarse_slow) else 0
        if self._growth == _ROUNDS_OF_GROWTH:
            _refuse_endless(check, fine_slow, rate)
        if len(fine_slow) > self._count_nearly_slow(coarse):  # a mode is missing
            return Discrepancy(1.0, self.what)
        errors = [0.0]
        errors += [_error(value, coarse, fine, rate) for value in coarse_slow]
        errors += [_error(value, fine, coarse, rate) for value in fine_slow]
        return Discrepancy(max(errors), self.what)


def _error(value: complex, own: Array, other: Array, rate: float) -> float:
    """Return how far an eigenvalue, or the mean of a multiple one, is from its partner."""
    scale = max(abs(value), rate)
    cluster = own[abs(own - value) < _SCATTER * scale]
    partners = other[np.argsort(abs(other - cluster.mean()))[: len(cluster)]]
    return float(min(abs(other - value).min(), abs(cluster.mean() - partners.mean())) / scale)


def _refuse_endless(trial: Trial, slow: Array, rate: float) -> None:
    """Raise if the slow modes belong to blocks that diffusion does not smooth."""
    undamped = [
        f"'{name}'"
        for name, part in trial.model.fields.items()
        if part.terms.conductivity is None or not part.terms.conductivity.magnitude.diagonal().all()
    ]
    if not undamped:
        return
    real_part = float(np.median(slow.real))
    if real_part < 0:
        advice = f"Ask for a decay_rate below {-real_part:.3g}."
    else:
        advice = "Add a lag, or lower the loop's gain."
    raise DesignError(
        f"The plant has infinitely many modes slower than the decay rate {rate:g}, and no "
        f"controller of finite order moves them all. They crowd near the real part "
        f"{real_part:.3g}, and come from {' and '.join(undamped)}: a dead time or transport on a "
        f"loop with no lag, or a component that does not diffuse. {advice}"
    )


def slow_model(graph: CouplingGraph, rate: float) -> tuple[Model, Array]:
    """Return the model, and its eigenvalues with the largest real part first."""
    verdict = search(_SlowModes(graph, rate), first_bases(graph, None, "legendre"), _MODE_TOLERANCE)
    model, values = verdict.trial.model, verdict.trial.result
    if not verdict.is_met:
        slow = values[values.real > -rate]
        _refuse_endless(verdict.trial, slow, rate)
        raise DesignError(
            f"The plant's modes slower than the decay rate {rate:g} could not be found: there are "
            f"{len(slow)} or more, or they are too sensitive. Ask for a slower rate."
        )
    if graph.inputs and model.fields:
        reach = max(rate, abs(values[values.real > -rate]).max(initial=0))
        problem = StateTransferProblem(
            graph, reach * _FREQUENCIES, list(graph.inputs), list(graph.inputs)
        )
        model = search(problem, model.bases, _RESPONSE_TOLERANCE).trial.model
        values = eigenpairs(dense(model.A), rate)[0]
    return model, values
