"""The flux through those ends of a nonlinear PDE that do not give it, as a block in a model.

At a Dirichlet end, the flux is taken at the slope that Nitsche's method gives, which holds a
penalty on x - g. A term in the test function's slope comes with it, with the sign that is stable
for any penalty. A component that is carried has the flux of the side from which it comes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Array
from ...block import store
from ...lumped.nonlinear import StaticBlock
from ..forms.diffusing import DiffusingBlock, ends_of, outward
from ..forms.nonlinear_terms import evaluate_law, speeds
from ..forms.terms import Laws


class _Fixed(NamedTuple):
    """What is known of each column in which the flux is taken. Most have a row per component."""

    z: Array
    signs: Array  # outward
    is_given: Array
    robin: Array
    is_pulled: Array  # toward g, by Nitsche's method
    pulls: Array  # the factor on x - g that undoes the penalty in the slope
    places: Array  # of x, its slope and g in the block's input


@dataclass(frozen=True, eq=False, repr=False)
class EndFlux(StaticBlock):
    """Takes x, its slope and g at each of the `ends`, and then v. Gives two terms for each."""

    pde: DiffusingBlock
    laws: Laws
    ends: tuple[float, ...]
    penalties: tuple[float, ...]

    def __post_init__(self) -> None:
        count, size = len(self.ends), self.pde.size
        ends = [ends_of(self.pde)[z] for z in self.ends]
        is_given = np.array([end.dirichlet for end in ends]).T
        signs = np.array([outward(self.pde, z) for z in self.ends])
        # The flux is evaluated twice at each end, with a column for each time.
        columns = np.tile(np.arange(count), 2)
        if len(columns) == size:
            # A law's flat result could then mean components or points, so one column is added.
            columns = np.append(columns, 0)
        store(self, n_inputs=3 * size * count + self.laws.n_inputs, n_outputs=2 * size * count)
        fixed = _Fixed(
            np.array(self.ends)[columns],
            signs[columns],
            is_given[:, columns],
            np.array([end.robin for end in ends]).T[:, columns],
            (is_given & ~self.laws.carried[:, None])[:, columns],
            (signs * self.penalties)[columns] * (np.arange(len(columns)) >= count),
            np.arange(3 * size * count).reshape(count, 3, size).transpose(1, 2, 0)[..., columns],
        )
        store(self, _fixed=fixed, _carried=np.flatnonzero(self.laws.carried).tolist())

    def evaluate(self, t: float, u: Array) -> Array:
        """Return the flux and the factor of the test slope, end by end."""
        count, fixed = len(self.ends), vars(self)["_fixed"]
        (x, slope, g), v = u[fixed.places], u[3 * self.pde.size * count :]
        gap = (x - g) * fixed.is_pulled
        # Halfway to g, a conductivity is not zero even if it is so at x or at g. The second time,
        # the slope is the state's own.
        values, slopes = x - gap / 2, slope + fixed.pulls * gap
        flux = evaluate_law(self.pde, self.laws, "flux", fixed.z, t, values, slopes, v)
        first, second = flux[:, :count], flux[:, count : 2 * count]
        terms = np.array([first, (first - second) / self.penalties]) * fixed.is_pulled[:, :count]
        if vars(self)["_carried"]:
            terms[0] += self._upwind(t, values, slopes, g, v, flux)[:, :count]
        return np.asarray(terms.transpose(2, 0, 1).ravel())

    def _upwind(self, t: float, x: Array, x_z: Array, g: Array, v: Array, own: Array) -> Array:
        """Return what the carried components add to robin x + g. `own` is their flux at x."""
        fixed, carried = vars(self)["_fixed"], vars(self)["_carried"]
        is_given = fixed.is_given & self.laws.carried[:, None]
        outside = np.where(is_given, g, x)
        # Halfway to g, the speed is that of a jump between the two.
        between = (x + outside) / 2
        flows_in, pulls = np.zeros(x.shape, dtype=bool), np.zeros(x.shape)
        for i in carried:
            of_flux, of_reaction = speeds(self.pde, self.laws, i, fixed.z, t, between, x_z, v)
            flows_in[i] = fixed.signs * (of_flux + of_reaction) <= 0
            pulls[i] = of_reaction * (x - outside)[i]
        upwind = np.where(flows_in, outside, x)
        entering = evaluate_law(self.pde, self.laws, "flux", fixed.z, t, upwind, x_z, v)
        leaving = own - ~is_given * (fixed.robin * x + g)
        found = np.where(flows_in, is_given * (entering + pulls), leaving)
        return np.asarray(found * self.laws.carried[:, None])
