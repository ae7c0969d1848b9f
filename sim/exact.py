"""Step a linear model without error in time."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm, matrix_balance

from ..numerics import legendre
from ..numerics.arrays import Array
from ..numerics.assembly import dense
from .dynamics import Dynamics
from .forcing import Forcing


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

    def __init__(self, dynamics: Dynamics, forcing: Forcing, times: Array) -> None:
        model, self._dynamics, self._forcing = dynamics.model, dynamics, forcing
        self._held = np.r_[np.zeros(0, int), *(model.free[block.name] for block in dynamics.static)]
        self._A, self._B = dense(model.A), model.B[:, np.r_[forcing.columns, self._held]]
        self._times = forcing.refine(times)[0]
        series = forcing.series(self._times[:-1], self._times[1:])
        self._series = np.pad(series, [(0, 0), (0, 0), (0, len(self._held))])
        self._known: dict[str, tuple[Array, Array]] = {}

    def _transition(self, width: float) -> tuple[Array, Array]:
        key = f"{width:.9e}"  # an even grid's intervals differ only by rounding
        if key not in self._known:
            if len(self._known) > 200:
                self._known.clear()
            self._known[key] = transition(self._A, self._B, width, self._forcing.terms)
        return self._known[key]

    def advance(self, X: Array, start: float, end: float) -> Iterator[tuple[float, Array]]:
        """Yield the time and the state after each interval; both ends are among the times."""
        first, last = np.searchsorted(self._times, [start, end])
        times, series = self._times[first : last + 1].tolist(), self._series[first:last]
        if len(self._held):
            middle = np.array([(start + end) / 2])
            w = self._dynamics.complete(start, X, self._forcing(middle)[0])
            series[:, 0, -len(self._held) :] = w[self._held]
        for before, after, inputs in zip(times, times[1:], series, strict=False):
            Phi, Gamma = self._transition(after - before)
            X = Phi @ X + Gamma @ inputs.ravel() if inputs.size else Phi @ X
            yield after, X
