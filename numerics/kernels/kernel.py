"""Kernels on the triangle 0 <= s <= z <= length, as functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError
from ...support.figures import Panels
from ..arrays import Array
from ..functions.profile import END_SLACK, Profile
from .kernel_plot import Curve, plot_kernel, points_on_triangle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A point above the diagonal by less than this fraction of the length is on it, but for rounding.
_ON_DIAGONAL = 1e-14


class Kernel(ABC):
    """A matrix K(z, s) on the triangle 0 <= s <= z <= length.

    It defines a change of coordinates::

        e(z) = x(z) - int_0^z K(z, s) x(s) ds

    A design returns its kernels by name, as in ``design.feedback["K"]``. A subclass sets
    `diffusion`, and writes `values_inside` and `kinks`.

    Attributes
    ----------
    is_upper : bool
        If true, it lives on s >= z instead, as for a plant that is driven at z = 0.
    axis_note : str
        Its plot says this of its axes.
    diffusion : Profile
        The diffusion Lambda(z) of the PDE. It gives the kernel its size and its length. For
        transport, it is the identity.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1, A=10)
    >>> kernel = pb.Backstepping(2.0).apply(plant)["K"]
    >>> print(kernel(1.0, 0.5).round(3))
    [[-15.813]]
    """

    diffusion: Profile
    is_upper: bool = False
    axis_note: str = ""

    @abstractmethod
    def values_inside(self, z: Array, s: Array) -> Array:
        """Return the matrices at points that are known to lie in the triangle.

        Parameters
        ----------
        z, s : ndarray
            Flat lists of equal length, with 0 <= s <= z <= length.

        Returns
        -------
        ndarray
            Of shape ``(len(z), n, n)``.
        """

    @abstractmethod
    def kinks(self, row: int, column: int) -> list[Curve]:
        """Return the curves across which an entry is not smooth.

        Parameters
        ----------
        row, column : int
            The entry, counted from 0.

        Returns
        -------
        list of (ndarray, ndarray)
            The z and the s of points along each curve.
        """

    def __call__(self, z: ArrayLike, s: ArrayLike) -> Array:
        """Return the matrix at each (z, s). It is zero where s > z.

        Parameters
        ----------
        z, s : array_like
            Points from 0 to the length. They are broadcast against each other.

        Returns
        -------
        ndarray
            Of the broadcast shape, followed by ``(n, n)``.

        Raises
        ------
        ModelError
            If z or s lies outside the interval.
        """
        z, s = np.broadcast_arrays(np.asarray(z, dtype=float), np.asarray(s, dtype=float))
        length = self.diffusion.length
        if not (abs(np.array([z, s]) / length - 0.5) <= 0.5 + END_SLACK).all():
            raise ModelError(f"z and s must lie between 0 and {length:g}.")
        result = np.zeros(z.shape + self.diffusion.shape)
        inside = (z - s if self.is_upper else s - z) <= _ON_DIAGONAL * length
        clipped = np.maximum(s, z) if self.is_upper else np.minimum(s, z)
        if inside.any():
            result[inside] = self.values_inside(z[inside], clipped[inside])
        return result

    def dual(self) -> Kernel:
        """Return the kernel of the dual system.

        With the length L, it is::

            Lambda(L - z) K(L - s, L - z)' Lambda(L - s)^-1

        Returns
        -------
        Kernel
        """
        return DualKernel(self)

    def plot(self, *, ax: Panels | None = None, name: str = "K") -> Figure:
        """Draw each entry over the triangle, with its kinks as dashed lines.

        Parameters
        ----------
        ax : Panels, optional
            n x n axes; by default those of a new figure.
        name : str
            The symbol in the labels.

        Returns
        -------
        matplotlib.figure.Figure
        """
        z, s = points_on_triangle(self.diffusion.length)
        if self.is_upper:
            z, s = s, z
        kinks = {(i, j): self.kinks(i, j) for i, j in np.ndindex(self.diffusion.shape)}
        return plot_kernel(z, s, self(z, s), kinks, name, ax, self.axis_note)

    def __repr__(self) -> str:
        size = self.diffusion.shape[0]
        return f"<Kernel {size}x{size} on 0 <= s <= z <= {self.diffusion.length:g}>"


class DualKernel(Kernel):
    """The kernel of the adjoint operator, with z reflected."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.diffusion = kernel.diffusion.reflected()

    def values_inside(self, z: Array, s: Array) -> Array:
        """Return the transposed kernel at the reflected points, scaled by the diffusion."""
        length = self.diffusion.length
        diagonal = self.diffusion.diagonal
        scaling = diagonal(z)[:, :, None] / diagonal(s)[:, None, :]
        return np.asarray(
            self.kernel.values_inside(length - s, length - z).swapaxes(1, 2) * scaling
        )

    def kinks(self, row: int, column: int) -> list[Curve]:
        """Return the reflected kinks of the transposed entry."""
        length = self.diffusion.length
        return [(length - s, length - z) for z, s in self.kernel.kinks(column, row)]
