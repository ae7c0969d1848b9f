"""The flux through the Dirichlet ends of a nonlinear PDE, as a block that a model adds.

The flux is taken at the slope that Nitsche's method gives, which holds a penalty on x - g. A term
in the test function's slope comes with it, with the sign that is stable for any penalty.
"""

from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import Array
from ...block import store
from ...lumped.nonlinear import StaticBlock
from ..forms.diffusing import DiffusingBlock, ends_of, outward
from ..forms.nonlinear_terms import evaluate_law
from ..forms.terms import Laws


@dataclass(frozen=True, eq=False, repr=False)
class EndFlux(StaticBlock):
    """Takes x, its slope and g at each of the `ends`, and then v. Gives two terms for each."""

    pde: DiffusingBlock
    laws: Laws
    ends: tuple[float, ...]
    penalties: tuple[float, ...]

    def __post_init__(self) -> None:
        count, size = len(self.ends), self.pde.size
        given = np.array([ends_of(self.pde)[z].dirichlet for z in self.ends]).T
        pulls = np.array([outward(self.pde, z) for z in self.ends]) * self.penalties
        # The flux is evaluated twice at each end, with a column for each time.
        columns = np.tile(np.arange(count), 2)
        if len(columns) == size:
            # A law's flat result could then mean components or points, so one column is added.
            columns = np.append(columns, 0)
        store(self, n_inputs=3 * size * count + self.laws.n_inputs, n_outputs=2 * size * count)
        store(self, _fixed=(given, pulls, columns, np.array(self.ends)[columns]))

    def evaluate(self, t: float, u: Array) -> Array:
        """Return the flux and the factor of the test slope, end by end."""
        count, size = len(self.ends), self.pde.size
        given, pulls, columns, z = vars(self)["_fixed"]
        x, slope, g = u[: 3 * size * count].reshape(count, 3, size).transpose(1, 2, 0)
        gap = (x - g) * given
        # Halfway to g, a conductivity is not zero even if it is so at x or at g.
        values, slopes = (x - gap / 2)[:, columns], slope[:, columns]
        slopes[:, count : 2 * count] += pulls * gap  # the state's own slope
        flux = evaluate_law(
            self.pde, self.laws, "flux", z, t, values, slopes, u[3 * size * count :]
        )
        tilt = (flux[:, :count] - flux[:, count : 2 * count]) / self.penalties
        return np.concatenate([flux[:, :count] * given, tilt * given]).T.ravel()
