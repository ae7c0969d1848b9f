"""The steady Kalman filter for a plant whose inputs drift as random walks."""

from collections.abc import Mapping

import numpy as np

from ...errors import DesignError
from ...numerics.arrays import TINY, Array
from ...numerics.linalg.assembly import dense
from ...sim.modelling.model import Model
from ...sim.stepping.exponential.transitions import transition
from .filters import MOST_DOUBLINGS, Filter
from .request import Request

_HALVINGS = 6  # of the period, into parts within which a drift's step counts as one at the middle
_SETTLED = 1e-7  # the change of a variance from one doubling of the time to the next, as a fraction


def kalman_filter(
    request: Request, model: Model, period: float, noise: Array, drift: Mapping[str, Array]
) -> tuple[Filter, Array]:
    """Return the filter, and the deviation of each estimate. Each drift is a further state."""
    known, drifting = model.columns(request.known), model.columns(drift)
    C, D = model.read_signals([*request.measured, *request.estimated])
    walks = np.concatenate([np.zeros(0), *drift.values()]) * np.sqrt(period)  # in one period
    A = np.block(
        [
            [dense(model.A), model.B[:, drifting] * walks],
            [np.zeros((len(walks), model.size + len(walks)))],
        ]
    )
    B = np.pad(model.B[:, known], [(0, len(walks)), (0, 0)])
    C, D = np.hstack([C, D[:, drifting] * walks]), D[:, known]
    Phi, Gamma = transition(A, B, period)

    count = len(noise)
    of_y, of_estimates = C[:count], C[count:]
    P = _settled_covariance(request, Phi, _added_covariance(A, len(walks), period), C, noise)
    gain = np.linalg.solve(of_y @ P @ of_y.T + np.diag(noise**2), of_y @ P).T
    variances = np.einsum("ij,jk,ik->i", of_estimates, P - gain @ of_y @ P, of_estimates)

    # With the prediction xi, the estimate of the state is xi + gain (y - C xi - D known).
    on_state, on_v = np.eye(len(A)) - gain @ of_y, gain @ np.hstack([np.eye(count), -D[:count]])
    before_y = [(0, 0), (count, 0)]
    found = Filter(
        Phi @ on_state,
        Phi @ on_v + np.pad(Gamma, before_y),
        np.vstack([of_y, of_estimates @ on_state]),
        np.pad(D, before_y) + np.pad(of_estimates @ on_v, [(count, 0), (0, 0)]),
    )
    return found, np.sqrt(np.maximum(variances, 0))


def _added_covariance(A: Array, walks: int, period: float) -> Array:
    """Return what the walks, which are the last states, add to the covariance in one period."""
    Phi = transition(A, np.zeros((len(A), 0)), period / 2 ** (_HALVINGS + 1))[0]
    steps = Phi[:, len(A) - walks :]
    added = steps @ steps.T / 2**_HALVINGS
    for _ in range(_HALVINGS):
        Phi = Phi @ Phi
        added = added + Phi @ added @ Phi.T
    return np.asarray(added)


def _settled_covariance(
    request: Request, Phi: Array, added: Array, C: Array, noise: Array
) -> Array:
    """Return the covariance of the prediction, by the doubling form of Riccati's recursion.

    It may grow in directions that neither y nor any estimate sees, which does no harm.
    """
    seen = C[: len(noise)] / noise[:, None]
    A, G, P = Phi.T, seen.T @ seen, added
    variances = np.zeros(len(C))
    is_growing = np.ones(len(C), dtype=bool)
    for _ in range(MOST_DOUBLINGS):
        if not np.isfinite(A + G + P).all():
            break
        on_A, on_G = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G])), 2)
        A, G, P = A @ on_A, G + A @ on_G @ A.T, P + A.T @ P @ on_A
        G, P = (G + G.T) / 2, (P + P.T) / 2
        before, variances = variances, np.einsum("ij,jk,ik->i", C, P, C)
        is_growing = ~(abs(variances - before) <= _SETTLED * variances + TINY)
        if not is_growing.any():
            return np.asarray(P)
    labels = np.repeat(list(request.readouts), [own.size for own in request.readouts.values()])
    growing = labels[is_growing[len(noise) :]]
    raise DesignError(
        f"'{(growing if len(growing) else labels)[0]}' cannot be seen in "
        f"{', '.join(map(repr, request.measured))}: its error grows without end. Each input that "
        "drifts needs a measurement that tells it from the others, and so does what integrates "
        "or is unstable. Measure more. Or a `drift` is so small that the error would take more "
        f"than {2.0**MOST_DOUBLINGS:.0e} samples to settle."
    )
