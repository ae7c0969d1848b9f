"""The eigenvalues of a linear graph."""

import numpy as np

from ..blocks.distributed.derived.tilted import TiltedPart, peclet_number
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.distributed.forms.galerkin import FieldPart
from ..blocks.lumped.gain import Constant
from ..blocks.lumped.timing import Delay
from ..errors import ModelError
from ..graph.dead_times import with_transports, without_open_dead_times
from ..graph.graph import CouplingGraph, blocks_of
from ..numerics.arrays import as_count, format_number
from ..numerics.functions.legendre_basis import LegendreBasis
from ..numerics.linalg.assembly import dense
from ..numerics.linalg.eigenpairs import eigenpairs, rightmost_eigenpairs
from ..support.breakdown import analysing
from .accuracy.comparison import AMPLITUDES
from .accuracy.estimated import EstimatedArray, estimated
from .accuracy.first_bases import ChosenResolution, Resolution, first_bases, typical_rates
from .accuracy.problem import Problem
from .accuracy.search import Verdict, as_tolerance, search
from .accuracy.solving import Error, error_at_given_resolution, warn_if_far_too_low, warn_unless_met
from .accuracy.trial import Discrepancy, Level, Trial
from .analysis import require_matrices
from .modelling.model import Bases, MakePart, Model, discretise

# Finding all eigenvalues costs the cube of the size. In a model with more states than this, only a
# few are searched for, near those of a rough model.
_LARGEST_FULL_SPECTRUM = 2000
_LARGEST_FULL_WITH_FEM = 700  # the same limit for finite elements, whose matrices are sparse
_MOST_SEARCHED = 100
_ROUGH_RESOLUTION = 40
# From this Peclet number on, the condition exp(Peclet / 2) costs more than four digits.
_STRONG_ADVECTION = 20
# Under strong advection, two models can nearly agree on a wrong eigenvalue. So a spectrum is
# refused if they differ by this many tolerances.
_USELESS = 5
# Eigenvalues this near to each other are one multiple eigenvalue, if their error is a fair fraction
# of their distance.
_MULTIPLE = 0.03
_SPLIT = 0.05
# An eigenvalue near zero is measured against this fraction of the slowest PDE's own rate.
_FRACTION_OF_RATE = 1e-3


@analysing()
def spectrum(
    graph: CouplingGraph,
    count: int | None = None,
    *,
    resolution: Resolution = None,
    method: str = "legendre",
    tolerance: float | None = None,
) -> EstimatedArray:
    """Return the eigenvalues of a linear graph, with the largest real part first.

    The tolerance holds for the `count` eigenvalues. Without a count it holds for the unstable ones,
    or else the slowest. A multiple eigenvalue is judged by its mean. Of the others, only about the
    first half are those of the PDEs.

    Parameters
    ----------
    graph : CouplingGraph
        A linear graph. Constants in it are ignored. A dead time on a loop gives it infinitely many
        eigenvalues, and counts as a PDE of its name.
    count : int, optional
        How many; by default all of the model's. A model with over 2000 states needs a count of at
        most 100.
    resolution : int or dict, optional
        The number of polynomials or nodes for each component: for all PDEs, or by name. By default
        it is chosen to meet `tolerance`.
    method : {"legendre", "fem"}
        Whether a PDE is discretised by Legendre polynomials or by linear finite elements.
    tolerance : float, optional
        The error that is accepted, relative to each eigenvalue; by default 1e-4.

    Returns
    -------
    ndarray
        Complex numbers. It has the attributes `resolution` and `error`.

    Raises
    ------
    ModelError
        If a block is nonlinear or sampled; or if advection makes the eigenvalues so
        ill-conditioned that they cannot be found.

    Warns
    -----
    ResolutionWarning
        If the tolerance is out of reach, or a given resolution is far too low.

    Examples
    --------
    An insulated rod with x_t = x_zz + 2 x has the eigenvalues 2 - (k pi)^2.

    >>> rod = pb.ParabolicPDE("rod", diffusion=1.0, reaction=2.0)
    >>> pb.spectrum(pb.CouplingGraph().add(rod), 3).real.round(2)
    array([  2.  ,  -7.87, -37.48])
    """
    require_matrices(graph, "A spectrum", (Constant, Delay))
    graph = with_transports(without_open_dead_times(graph))
    tolerance = as_tolerance(tolerance)
    bases = first_bases(graph, resolution, method)
    is_chosen = resolution is None
    if count is not None:
        most = LegendreBasis.largest_chosen_size // 2 if is_chosen and bases else 0
        count = as_count(count, "count", 1, max(most, discretise(graph, bases).size))
        while bases and is_chosen and discretise(graph, bases).size < count:
            bases = {name: basis.finer() for name, basis in bases.items()}

    peclet = max(map(peclet_number, blocks_of(graph, DistributedBlock)), default=0)
    verdicts = []
    # A loop around a tube can undo the advection's symmetry, so the plain form is tried as well.
    for make_part in (TiltedPart, FieldPart) if peclet > _STRONG_ADVECTION else (FieldPart,):
        problem = _SpectrumProblem(graph, count, make_part)
        try:
            with np.errstate(all="ignore"):
                verdicts.append(_verdict(problem, bases, is_chosen, tolerance))
        except (ValueError, ArithmeticError):  # the weight of a tilt can overflow
            if make_part is FieldPart:
                raise
        if verdicts and verdicts[-1].is_met:
            break
    verdict = min(verdicts, key=lambda verdict: verdict.error.size)
    if not is_chosen:
        warn_if_far_too_low(problem, verdict.error, tolerance)
    elif peclet > _STRONG_ADVECTION and verdict.error.size > _USELESS * tolerance:
        raise ModelError(
            f"The spectrum is too ill-conditioned to be found: the Peclet number is {peclet:.3g}. "
            "Simulate the graph, or look at its frequency response."
        )
    else:
        warn_unless_met(problem, verdict, tolerance)
    chosen = ChosenResolution(verdict.trial.model.bases)
    return estimated(verdict.trial.result[:count], chosen, Error(verdict.error.size))


def _verdict(problem: Problem, bases: Bases, is_chosen: bool, tolerance: float) -> Verdict:
    if is_chosen or not bases:
        return search(problem, bases, tolerance)
    trial = problem.solve(Level(bases))
    error = error_at_given_resolution(problem, trial)
    return Verdict(trial, error, error.size <= tolerance, False)


class _SpectrumProblem(Problem):
    """The leading eigenvalues. A trial's columns are the eigenvectors of those that are checked."""

    what = "the spectrum"
    measure = AMPLITUDES
    has_boundary_data = False

    def __init__(self, graph: CouplingGraph, count: int | None, make_part: MakePart) -> None:
        super().__init__(graph)
        self._count, self._make_part = count, make_part
        self._rate = min(typical_rates(graph).values(), default=0.0)

    def solve(self, level: Level, checked: Trial | None = None) -> Trial:
        model = discretise(self.graph, level.bases, self._make_part)
        count = self._count if checked is None else checked.X.shape[1]
        may_search = count is not None and count <= _MOST_SEARCHED
        limit = _LARGEST_FULL_SPECTRUM
        if may_search and model.is_sparse and _has_fem(model):
            limit = _LARGEST_FULL_WITH_FEM
        if model.size <= limit or (checked is not None and not may_search):
            values, vectors = eigenpairs(dense(model.A), self._rate)
        elif count is not None and may_search:
            size = max(_ROUGH_RESOLUTION, 2 * count)
            rough = {
                n: type(b).even(min(size, b.size), b.length, b.start)
                for n, b in level.bases.items()
            }
            guesses = np.linalg.eigvals(dense(Model(self.graph, rough, self._make_part).A))
            values, vectors = rightmost_eigenpairs(model.A, guesses, count)
        else:
            raise ModelError(
                f"For a model with {model.size} states, give a count of at most {_MOST_SEARCHED}."
            )
        count = min(count or max(1, int(np.sum(values.real > 0))), len(values))
        return Trial(model, vectors[:, :count], np.zeros((model.n_free, count)), values)

    def compare(self, trial: Trial, check: Trial) -> Discrepancy:
        count = trial.X.shape[1]
        found, right = trial.result, check.result
        scales = np.maximum(abs(found[:count]), _FRACTION_OF_RATE * self._rate)
        errors = np.zeros(count)
        for k, (value, scale) in enumerate(zip(found, scales, strict=False)):
            # An error e splits an n-fold eigenvalue by e^(1/n), and only its mean is well defined.
            own = found[abs(found - value) <= _MULTIPLE * scale]
            others = right[abs(right - value) <= _MULTIPLE * scale]
            error = max(abs(right - value).min(), abs(value.real - right[k].real))
            if len(own) == len(others) > 1 and error > _SPLIT * abs(own - value).max():
                error = abs(own.mean() - others.mean())
            errors[k] = error / scale
        worst = int(errors.argmax())
        return Discrepancy(float(errors[worst]), f"the eigenvalue {format_number(found[worst])}")


def _has_fem(model: Model) -> bool:
    return any(basis.is_sparse for basis in model.bases.values())
