"""The step that prepares the near ODE for its decoupling."""

from dataclasses import dataclass

import numpy as np

from ....errors import ConvergenceError
from ....graph.graph import CouplingGraph
from ....numerics.linalg.eigen import balanced
from ....numerics.systems.normal_form import NormalForm
from ....support.breakdown import designing
from ...changes.lumped import Similarity
from ...step import Condition, Step, Transformation
from ..roles import HIGHEST_SAFE_DEGREE, Roles, too_many_lags

# Beyond this, rounding in T F T^-1 exceeds what tells a zero of the form from a small entry.
_WORST_CONDITION = 1e7


@dataclass(frozen=True)
class ActuatorNormalForm(Transformation):
    """Put the ODE at the input's end into its decoupling form, in which u enters only C1 w1.

    The change of coordinates is::

        w1_bar = T w1,    T = [C1; T1],    T1 B = 0

    For a higher relative degree, the derivatives of C1 w1 follow it in T. The results are ``T``,
    ``relative_degree``, and the blocks ``F11``, ``F12``, ``F21`` and ``F22`` of ``T F1 T^-1``.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Find T and rewrite the graph.

        Parameters
        ----------
        graph : CouplingGraph
            A graph with one ODE between the input and the PDE's right end.

        Returns
        -------
        Step
        """
        return _normal_form_step(Roles.find(self, graph), internal_first=False)


@dataclass(frozen=True)
class InternalStatesFirst(Transformation):
    """`ActuatorNormalForm` with the rows T1 first in T, as the paper orders the sensor's states.

    The blocks F11 to F22 keep the meaning that they have in `ActuatorNormalForm`.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Find T and rewrite the graph."""
        return _normal_form_step(Roles.find(self, graph), internal_first=True)


def _normal_form_step(roles: Roles, *, internal_first: bool) -> Step:
    form = roles.near_form()
    near = roles.near
    degrees = tuple(len(chain) for chain in form.chains)
    _check_digits(roles, form, max(degrees))

    F = form.T @ roles.matrix(near) @ np.linalg.inv(form.T)
    k = sum(degrees)  # the states that are not internal
    T = np.vstack([form.T[k:], form.T[:k]]) if internal_first else form.T
    results = {
        "T": T,
        "relative_degree": degrees,
        "F11": F[:k, :k],
        "F12": F[:k, k:],
        "F21": F[k:, :k],
        "F22": F[k:, k:],
    }
    if max(degrees) > 1:
        statement = f"'{near.name}' has the relative degree {', '.join(map(str, degrees))}."
    else:
        statement = f"{roles.terms.near_product} of '{near.name}' is invertible."
    change = Similarity(near, T, symbol=r"\bar{w}_1")
    conditions = [Condition(roles.terms.near_assumption, statement)]
    return Step(roles.step.name, roles.graph, change, results, conditions=conditions)


def _check_digits(roles: Roles, form: NormalForm, degree: int) -> None:
    """Refuse a high relative degree if T is ill-conditioned whatever the units of the states."""
    if degree <= HIGHEST_SAFE_DEGREE:
        return
    units = balanced(roles.matrix(roles.near))[1]
    T = form.T * units
    T = T / abs(T).max(axis=1, keepdims=True)
    if np.linalg.cond(T) > _WORST_CONDITION:
        raise ConvergenceError(
            f"Block '{roles.near.name}' has no accurate normal form. {too_many_lags(degree)}"
        )
