"""A change of a PDE's state by an integral over the whole domain."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.distributed.parabolic import ParabolicPDE, require_plain
from ...errors import ModelError, expect
from ...numerics.arrays import as_matrix
from ...numerics.functions import legendre
from ...numerics.functions.profile import Profile, from_series, trimmed
from .shift import Shift

# The kernel is expanded in this many polynomials of each variable, until the last few are this
# small.
_TERMS = (16, 32, 64)
_TAIL = 3
_ACCURACY = 1e-11


class Fredholm(Shift):
    """Subtract from a PDE's state an integral of it over the whole domain::

        x_new(z) = x(z) - int_0^length K(z, s) x(s) ds

    Nothing is taken for granted of the kernel. Every term that it makes shows as a coupling, and
    terms that cancel are dropped.

    Parameters
    ----------
    pde : ParabolicPDE
        The block.
    kernel : callable
        A smooth function of two numbers z and s, which gives a number or a square matrix.
    tolerance : float
        Terms that cancel to this share are dropped.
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
        pde: ParabolicPDE,
        kernel: Callable[[float, float], ArrayLike],
        *,
        tolerance: float = 1e-8,
        symbol: str = "",
    ) -> None:
        expect(pde, ParabolicPDE, "a PDE block")
        require_plain(pde, "a Fredholm change")
        shapes, weights = _as_products(kernel, pde.size, pde.length)
        super().__init__(
            pde.source(shapes), pde.integral(weights), tolerance=tolerance, symbol=symbol
        )


def _as_products(
    kernel: Callable[[float, float], ArrayLike], size: int, length: float
) -> tuple[Profile, Profile]:
    """Return N and W with as few columns and rows as it takes for K(z, s) = N(z) W(s)."""
    for terms in _TERMS:
        nodes = length * legendre.gauss(terms)[0]
        values = np.array(
            [[as_matrix(kernel(z, s), "The kernel", size, size) for s in nodes] for z in nodes]
        )
        projection = legendre.projection(terms)
        series = np.einsum("az,bs,zsij->aibj", projection, projection, values, optimize=True)
        tail = max(abs(series[-_TAIL:]).max(), abs(series[:, :, -_TAIL:]).max())
        if tail <= _ACCURACY * abs(series).max():
            break
    else:
        raise ModelError("The kernel must be smooth on the whole square. For s <= z, use Volterra.")
    U, strengths, Vt = np.linalg.svd(series.reshape(terms * size, -1))
    rank = max(1, int(np.sum(strengths > _ACCURACY * strengths[0])))
    shapes = (U[:, :rank] * strengths[:rank]).reshape(terms, size, rank)
    weights = Vt[:rank].reshape(rank, terms, size).swapaxes(0, 1)
    return trimmed(from_series(shapes, length), 1e-14), trimmed(from_series(weights, length), 1e-14)
