"""Linear combinations of ports."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..blocks.ports import OutputPort, Selection
from ..errors import ModelError, expect
from ..numerics.arrays import Array, frozen
from ..support.caches import remembered

# The relative error that a gain is taken to have after a few dozen operations.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Term:
    """One term of a readout: gain (d/dt)^derivative port.

    Attributes
    ----------
    port : output port
        What is read.
    gain : ndarray
        The matrix that multiplies it.
    noise : ndarray
        A bound on the error of each entry of the gain. It tells the remainder of a cancellation
        from a number that is merely small in the user's units.
    derivative : int
        How often the port is differentiated in time.
    """

    port: OutputPort
    gain: Array
    noise: Array
    derivative: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Readout:
    """A vector computed from a graph's ports: a sum of terms ``gain @ port``.

    Readouts add, subtract and scale, and ``matrix @ readout`` is a readout again. Start from
    `Readout.of`.

    Attributes
    ----------
    size : int
        The number of components.
    terms : tuple
        The terms, each with a `port`, a `gain` and a `derivative`.
    """

    size: int
    terms: tuple[Term, ...] = ()

    __array_ufunc__ = None  # so that numpy leaves `matrix @ readout` to us

    @classmethod
    def of(cls, port: OutputPort | Selection, derivative: int = 0) -> Readout:
        """Return the readout that gives one port, or a time derivative of it.

        Parameters
        ----------
        port : output port
            A port, or some of its components.
        derivative : int
            How often to differentiate it in time.

        Returns
        -------
        Readout
        """
        if isinstance(port, Selection):
            return port.matrix @ cls.of(cast(OutputPort, port.port), derivative)
        expect(port, OutputPort, "an output port")
        return cls(port.size, (Term(port, *_identity_and_noise(port.size), derivative),))

    def gain(self, port: OutputPort, derivative: int = 0) -> Array:
        """Return the matrix that multiplies a port, or a time derivative of it.

        Parameters
        ----------
        port : output port
            Any port but a weighted integral.
        derivative : int
            The order of the derivative.

        Returns
        -------
        ndarray
            Zero if the readout does not read that port.
        """
        gains = (t.gain for t in self if t.port.key == port.key and t.derivative == derivative)
        return sum(gains, np.zeros((self.size, port.size)))

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms)

    def __add__(self, other: Readout) -> Readout:
        if other.size != self.size:
            raise ModelError(f"Readouts of sizes {self.size} and {other.size} cannot be added.")
        return sum_of(self.size, [self, other])

    def __mul__(self, factor: float) -> Readout:
        terms = (Term(t.port, factor * t.gain, abs(factor) * t.noise, t.derivative) for t in self)
        return Readout(self.size, tuple(terms) if factor else ())

    __rmul__ = __mul__

    def __neg__(self) -> Readout:
        return self * -1

    def __sub__(self, other: Readout) -> Readout:
        return self + -other

    def __rmatmul__(self, matrix: Array) -> Readout:
        return multiplied(self, np.asarray(matrix))

    def __repr__(self) -> str:
        parts = [f"{'d/dt ' * term.derivative}{term.port}" for term in self]
        return f"<Readout of size {self.size}: {', '.join(parts) or 'zero'}>"


@remembered(32)
def _identity_and_noise(size: int) -> tuple[Array, Array]:
    return frozen(np.eye(size)), frozen(_ROUNDING * np.eye(size))


def sum_of(size: int, parts: Iterable[Readout]) -> Readout:
    """Return the sum of any number of readouts of one size."""
    return Readout(size, tuple([term for part in parts for term in part.terms]))


def multiplied(readout: Readout, matrix: Array, noise: Array | None = None) -> Readout:
    """Return matrix @ readout, for a matrix whose entries may be off by `noise`."""
    if matrix.ndim != 2 or matrix.shape[1] != readout.size:
        raise ModelError(f"A matrix of shape {matrix.shape} cannot multiply {readout}.")
    terms, sizes = [], abs(matrix)
    for term in readout.terms:
        error = sizes.dot(term.noise)
        if noise is not None:
            error = error + noise.dot(abs(term.gain))
        if np.count_nonzero(error):
            terms.append(Term(term.port, matrix.dot(term.gain), error, term.derivative))
    return Readout(len(matrix), tuple(terms))


def differentiated(readout: Readout, times: int = 1) -> Readout:
    """Return a time derivative of a readout."""
    terms = (Term(t.port, t.gain, t.noise, t.derivative + times) for t in readout)
    return Readout(readout.size, tuple(terms))


def terms_where(readout: Readout, keep: Callable[[Term], object]) -> Readout:
    """Return the part of a readout whose terms pass a test."""
    return Readout(readout.size, tuple(filter(keep, readout)))


def terms_of_order(readout: Readout, derivative: int) -> Readout:
    """Return the part of a readout that is differentiated a given number of times."""
    return terms_where(readout, lambda term: term.derivative == derivative)


def substituted(readout: Readout, meaning: Callable[[OutputPort], Readout | None]) -> Readout:
    """Replace each port by the readout that it stands for, where `meaning` gives one."""
    terms = []
    for term in readout.terms:
        inner = meaning(term.port)
        if inner is None:
            terms.append(term)
        else:
            product = multiplied(inner, term.gain, term.noise)
            terms += differentiated(product, term.derivative) if term.derivative else product
    return Readout(readout.size, tuple(terms))
