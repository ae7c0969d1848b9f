"""The step that prepares the near ODE for its decoupling."""

from dataclasses import dataclass

import numpy as np

from ....errors import ConvergenceError
from ....graph.graph import CouplingGraph
from ....numerics.linalg.eigen import balanced
from ....numerics.linalg.normal_form import NormalForm
from ....support.breakdown import designing
from ...changes.lumped import Similarity
from ...step import Condition, Step, Transformation, terms_of
from ..roles import HIGHEST_SAFE_DEGREE, Roles, too_many_lags

# Beyond this, rounding in T F T^-1 exceeds what tells a zero of the form from a small entry.
_WORST_CONDITION = 1e7


@dataclass(frozen=True)
class ActuatorNormalForm(Transformation):
    """Put the near ODE into its decoupling form, w1_bar = T w1 with T = [C1; T1] and T1 B = 0.

    For a higher relative degree, the derivatives of C1 w1 follow it in T.
    Results: T, relative_degree, and the blocks F11, F12, F21, F22 of T F1 T^-1.
    """

    _internal_first = False

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Find T and rewrite the graph."""
        roles = Roles.find(self, graph)
        form, near, words = roles.near_form(), roles.near, terms_of(self)
        self._check_digits(roles, form)
        F = form.T @ roles.matrix(near) @ np.linalg.inv(form.T)
        k, degrees = len(F) - len(form.internal), tuple(map(len, form.chains))
        T = np.roll(form.T, -k, axis=0) if self._internal_first else form.T
        results = {"T": T, "relative_degree": degrees}
        results |= {"F11": F[:k, :k], "F12": F[:k, k:], "F21": F[k:, :k], "F22": F[k:, k:]}
        statement = f"{words.near_product} of '{near.name}' is invertible."
        if max(degrees) > 1:
            statement = f"'{near.name}' has the relative degree {', '.join(map(str, degrees))}."
        change = Similarity(near, T, symbol=r"\bar{w}_1")
        return Step(
            self.name,
            graph,
            change,
            results,
            conditions=[Condition(words.near_assumption, statement)],
        )

    @staticmethod
    def _check_digits(roles: Roles, form: NormalForm) -> None:
        degree = max(map(len, form.chains))
        T = form.T * balanced(roles.matrix(roles.near))[1]
        T = T / abs(T).max(axis=1, keepdims=True)
        if degree > HIGHEST_SAFE_DEGREE and np.linalg.cond(T) > _WORST_CONDITION:
            raise ConvergenceError(
                f"Block '{roles.near.name}' has no accurate normal form. {too_many_lags(degree)}"
            )
