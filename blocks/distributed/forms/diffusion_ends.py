"""The terms that integrating a diffusion by parts leaves at one end.

A Robin end supplies the slope there. A Dirichlet end is imposed by Nitsche's method: the weak form
gains terms in x - g that make it symmetric, and a penalty that makes it stable. That needs no
derivative of g, and keeps the model of a dual graph the transpose of the graph's.
"""

from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import Array
from .ends import End


@dataclass(frozen=True, eq=False)
class DiffusionEnd:
    """One end of a diffusion. Every array has an entry for each component.

    `outward` is +1 at the right end and -1 at the left. `peclet` is the coefficient of x_z over
    the conductivity, and `penalty` is large enough for Nitsche's method. `gives_slope` is false
    where the end's Robin condition says nothing of the slope, since that component has no
    diffusion.
    """

    end: End
    outward: int
    conductivity: Array
    peclet: Array
    penalty: Array
    gives_slope: Array

    def _penalty(self, side: int) -> Array:
        """Return the weight on x - g. Writing (+1) and reading (-1) share the advected flux."""
        return self.penalty + (abs(self.peclet) + side * self.outward * self.peclet) / 2

    def own_terms(self) -> tuple[Array, Array]:
        """Return a and b of the terms a p x + b (p x_z + p_z x)."""
        dirichlet = self.end.dirichlet
        on_values = np.where(dirichlet, -self._penalty(+1), self.outward * self.end.robin)
        return self.conductivity * on_values, self.conductivity * self.outward * dirichlet

    def input_terms(self) -> tuple[Array, Array]:
        """Return a and b of the terms (a p + b p_z) g."""
        dirichlet = self.end.dirichlet
        on_value = np.where(dirichlet, self._penalty(+1), self.outward)
        return self.conductivity * on_value, -self.conductivity * self.outward * dirichlet

    def slope(self) -> tuple[Array, Array, Array]:
        """Return a, b and c for which a x + b x_z + c g is the slope that the weak form uses."""
        dirichlet = self.end.dirichlet
        pull = self.outward * self._penalty(-1)
        on_value = np.where(dirichlet, -pull, self.end.robin * self.gives_slope)
        on_slope = dirichlet | ~self.gives_slope
        return on_value, on_slope.astype(float), np.where(dirichlet, pull, self.gives_slope)
