"""Kernels on the triangle 0 <= s <= z <= length, as functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import ModelError
from ..arrays import Array
from ..functions.profile import Profile

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Kernel(ABC):
    """A matrix K(z, s). `kernel(z, s)` broadcasts, appends two axes, and is zero for s > z."""

    diffusion: Profile

    @abstractmethod
    def _values(self, z: Array, s: Array) -> Array:
        """Return the matrices at flat lists of points inside the triangle."""

    @abstractmethod
    def kinks(self, row: int, column: int) -> list[tuple[Array, Array]]:
        """Return the curves, as points (z, s), across which an entry is not smooth."""

    def __call__(self, z: Any, s: Any) -> Array:
        """Return the matrix at each (z, s)."""
        z, s = np.broadcast_arrays(np.asarray(z, dtype=float), np.asarray(s, dtype=float))
        length = self.diffusion.length
        if not (abs(np.array([z, s]) / length - 0.5) <= 0.5 + 1e-9).all():
            raise ModelError(f"z and s must lie between 0 and {length:g}.")
        result = np.zeros(z.shape + self.diffusion.shape)
        inside = s <= z + 1e-14 * length
        if inside.any():
            result[inside] = self._values(z[inside], np.minimum(s, z)[inside])
        return result

    def dual(self) -> Kernel:
        """Return Lambda(L - z) K(L - s, L - z)' Lambda(L - s)^-1, the dual system's kernel."""
        return DualKernel(self)

    def plot(self, *, ax: Any = None, name: str = "K") -> Figure:
        """Draw each entry over the triangle, with its kinks as dashed lines; `ax` is n x n axes."""
        from .kernel_plot import plot_kernel

        return plot_kernel(self, name, ax)

    def __repr__(self) -> str:
        size = self.diffusion.shape[0]
        return f"<Kernel {size}x{size} on 0 <= s <= z <= {self.diffusion.length:g}>"


class DualKernel(Kernel):
    """The kernel of the adjoint operator, with z reflected."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.diffusion = kernel, kernel.diffusion.reflected()

    def _values(self, z: Array, s: Array) -> Array:
        length, diagonal = self.diffusion.length, self.diffusion.diagonal
        scaling = diagonal(z)[:, :, None] / diagonal(s)[:, None, :]
        return np.asarray(self.kernel._values(length - s, length - z).swapaxes(1, 2) * scaling)

    def kinks(self, row: int, column: int) -> list[tuple[Array, Array]]:
        """Return the reflected kinks of the transposed entry."""
        length = self.diffusion.length
        return [(length - s, length - z) for z, s in self.kernel.kinks(column, row)]
