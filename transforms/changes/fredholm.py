"""A change of a PDE's state by an integral over the whole domain."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...errors import ModelError, expect
from ...numerics.arrays import Array, as_matrix
from ...numerics.functions import legendre
from ...numerics.functions.profile import Profile, from_series, trimmed
from .shift import Shift
from .volterra import KernelFunction

# The numbers of polynomials in each variable that are tried for the kernel, in turn.
_TERMS = (16, 32, 64)
# One is enough if the last `_TAIL` coefficients are below `_ACCURACY` times the largest.
_TAIL = 3
_ACCURACY = 1e-11
# A coefficient of N or W below this fraction is rounding, and is dropped.
_ROUNDING = 1e-14


class Fredholm(Shift):
    """Subtract from a PDE's state an integral of it over the whole domain::

        x_new(z) = x(z) - int_0^length K(z, s) x(s) ds

    The kernel need not solve any equation. Every term that it makes shows as a coupling, and terms
    that cancel are dropped. In a cylinder or a sphere, ds stands for s^m ds, as in `integral`.

    Parameters
    ----------
    pde : DistributedBlock
        Any linear block.
    kernel : callable
        A smooth function of two numbers z and s, which gives a number or a square matrix.
    tolerance : float
        Terms that cancel to this fraction are dropped.
    symbol : str
        The new state's symbol in drawings.

    Raises
    ------
    ModelError
        If the kernel is not smooth, or the change has no inverse.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=2.0)
    >>> change = pb.Fredholm(plant["pde"], lambda z, s: 0.3 * np.exp(-z * s))
    >>> pb.verify(pb.Step("blur", plant, change)).passed
    True
    """

    def __init__(
        self,
        pde: DistributedBlock,
        kernel: Callable[[float, float], ArrayLike],
        *,
        tolerance: float = 1e-8,
        symbol: str = "",
    ) -> None:
        expect(pde, DistributedBlock, "a PDE block")
        shapes, weights = _as_products(kernel, pde.size, pde.length)
        super().__init__(
            pde.source(shapes), pde.integral(weights), tolerance=tolerance, symbol=symbol
        )


def _series_of(kernel: KernelFunction, size: int, length: float) -> Array:
    """Return the kernel's Legendre coefficients: degree in z, row, degree in s, column."""
    for terms in _TERMS:
        nodes = length * legendre.gauss(terms)[0]
        values = np.array(
            [[as_matrix(kernel(z, s), "The kernel", size, size) for s in nodes] for z in nodes]
        )
        projection = legendre.projection(terms)
        series = np.einsum("az,bs,zsij->aibj", projection, projection, values, optimize=True)
        tail = max(abs(series[-_TAIL:]).max(), abs(series[:, :, -_TAIL:]).max())
        if tail <= _ACCURACY * abs(series).max():
            return series
    raise ModelError("The kernel must be smooth on the whole square. For s <= z, use Volterra.")


def _as_products(kernel: KernelFunction, size: int, length: float) -> tuple[Profile, Profile]:
    """Return N and W with as few columns and rows as it takes for K(z, s) = N(z) W(s)."""
    series = _series_of(kernel, size, length)
    terms = len(series)
    U, strengths, Vt = np.linalg.svd(series.reshape(terms * size, -1))
    rank = max(1, int(np.count_nonzero(strengths > _ACCURACY * strengths[0])))
    N = from_series((U[:, :rank] * strengths[:rank]).reshape(terms, size, rank), length)
    W = from_series(Vt[:rank].reshape(rank, terms, size).swapaxes(0, 1), length)
    return trimmed(N, _ROUNDING), trimmed(W, _ROUNDING)
