"""Step a linear model without error in time."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm, matrix_balance

from ..numerics import legendre
from ..numerics.arrays import Array
from ..numerics.assembly import dense
from .forcing import Forcing
from .model import Model


def transition(A: Array, B: Array, width: float, terms: int = 1) -> tuple[Array, Array]:
    """Return Phi, Gamma with X(width) = Phi X(0) + Gamma c, for an input with Legendre coefficients c."""
    n, m = B.shape
    generator = np.zeros((n + terms * m,) * 2)
    # A large B would only make the exponential take needless squarings.
    sizes = np.maximum(abs(B * width).max(axis=0, initial=0), 1e-300)
    generator[:n, :n] = A * width
    generator[:n, n:] = np.kron(legendre.values(0.0, terms), B * width / sizes)
    generator[n:, n:] = np.kron(legendre.differentiation(terms), np.eye(m))
    balanced, (scaling, _) = matrix_balance(generator, permute=False, separate=True)
    flow = expm(balanced) * scaling[:, None] / scaling
    return flow[:n, :n], flow[:n, n:] * np.tile(sizes, terms)


class ExactStepper:
    """The matrix exponential, with the inputs as polynomials on each interval."""

    def __init__(self, model: Model, forcing: Forcing, times: Array) -> None:
        self._A, self._B, self._terms = dense(model.A), model.B[:, forcing.columns], forcing.terms
        self._times = forcing.refine(times)[0]
        self._series = forcing.series(self._times[:-1], self._times[1:]).reshape(
            len(self._times) - 1, -1
        )
        self._known: dict[str, tuple[Array, Array]] = {}

    def advance(self, X: Array, start: float, end: float) -> Iterator[tuple[float, Array]]:
        """Yield the time and the state after each interval; both ends are among the times."""
        first, last = np.searchsorted(self._times, [start, end])
        times = self._times[first : last + 1].tolist()
        for before, after, inputs in zip(times, times[1:], self._series[first:last], strict=False):
            key = f"{after - before:.9e}"  # an even grid's intervals differ only by rounding
            if key not in self._known:
                if len(self._known) > 200:
                    self._known.clear()
                self._known[key] = transition(self._A, self._B, after - before, self._terms)
            Phi, Gamma = self._known[key]
            X = Phi @ X + Gamma @ inputs if inputs.size else Phi @ X
            yield after, X
