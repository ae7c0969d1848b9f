"""Edges, and linear combinations of ports."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..blocks.ports import InputPort, OutputPort, Selection
from ..errors import ModelError, expect
from ..numerics.arrays import Array, frozen

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Coupling:
    """An edge: `gain` times `source`, differentiated `derivative` times in t, adds to `target`."""

    source: OutputPort
    target: InputPort
    gain: Array
    derivative: int = 0
    _fits_any_size: bool = False  # a scalar gain between two signals

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", frozen(self.gain))

    def _is_like(self, other: Coupling) -> bool:
        """Say whether two edges are one, but for their blocks, which a joint may have changed."""
        ports = [(self.source, other.source), (self.target, other.target)]
        return (
            all(a.key == b.key for a, b in ports)
            and all(getattr(a, "profile", None) is getattr(b, "profile", None) for a, b in ports)
            and self.derivative == other.derivative
            and np.array_equal(self.gain, other.gain)
        )

    def __repr__(self) -> str:
        return f"{'d/dt ' * self.derivative}{self.source} -> {self.target}"


@dataclass(frozen=True, eq=False)
class Term:
    """gain (d/dt)^derivative port.

    `noise` bounds the error of each entry of the gain. It tells the remainder of a cancellation
    from a number that is merely small in the user's units.
    """

    port: OutputPort
    gain: Array
    noise: Array
    derivative: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Readout:
    """A vector computed from a graph's ports: a sum of terms `gain @ port`.

    Readouts add, subtract and scale, and `matrix @ readout` is a readout again.
    """

    size: int
    terms: tuple[Term, ...] = ()

    __array_ufunc__ = None  # so that numpy leaves `matrix @ readout` to us

    @classmethod
    def of(cls, port: Any, derivative: int = 0) -> Readout:
        """Return the readout that gives one port, or a time derivative of it."""
        if isinstance(port, Selection):
            return port.matrix @ cls.of(port.port, derivative)
        expect(port, OutputPort, "an output port")
        identity = np.eye(port.size)
        return cls(port.size, (Term(port, identity, _ROUNDING * identity, derivative),))

    @classmethod
    def _total(cls, size: int, parts: Iterable[Readout]) -> Readout:
        return cls(size, tuple(term for part in parts for term in part))

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms)

    def __add__(self, other: Readout) -> Readout:
        if other.size != self.size:
            raise ModelError(f"Readouts of sizes {self.size} and {other.size} cannot be added.")
        return Readout._total(self.size, [self, other])

    def __mul__(self, factor: float) -> Readout:
        return (factor * np.eye(self.size)) @ self

    __rmul__ = __mul__

    def __neg__(self) -> Readout:
        return self * -1

    def __sub__(self, other: Readout) -> Readout:
        return self + -other

    def __rmatmul__(self, matrix: Array) -> Readout:
        return self._times(np.asarray(matrix), np.zeros(np.shape(matrix)))

    def _times(self, matrix: Array, noise: Array) -> Readout:
        """Multiply by a matrix whose entries may be off by `noise`."""
        if matrix.ndim != 2 or matrix.shape[1] != self.size:
            raise ModelError(f"A matrix of shape {matrix.shape} cannot multiply {self}.")
        terms = (
            Term(t.port, matrix @ t.gain, abs(matrix) @ t.noise + noise @ abs(t.gain), t.derivative)
            for t in self
        )
        return Readout(len(matrix), tuple(term for term in terms if term.noise.any()))

    def _differentiated(self, times: int = 1) -> Readout:
        return Readout(self.size, tuple(replace(t, derivative=t.derivative + times) for t in self))

    def _where(self, keep: Callable[[Term], object]) -> Readout:
        return Readout(self.size, tuple(filter(keep, self)))

    def _of_order(self, derivative: int) -> Readout:
        return self._where(lambda term: term.derivative == derivative)

    def _substituted(self, meaning: Callable[[OutputPort], Readout | None]) -> Readout:
        """Replace each port by the readout that it stands for, where there is one."""

        def expand(term: Term) -> Readout:
            inner = meaning(term.port)
            if inner is None:
                return Readout(self.size, (term,))
            return inner._times(term.gain, term.noise)._differentiated(term.derivative)

        return Readout._total(self.size, map(expand, self))

    def gain(self, port: OutputPort, derivative: int = 0) -> Array:
        """Return the matrix that multiplies a port without a weight, or a derivative of it."""
        gains = (t.gain for t in self if t.port.key == port.key and t.derivative == derivative)
        return sum(gains, np.zeros((self.size, port.size)))

    def _into(self, target: InputPort) -> list[Coupling]:
        return [Coupling(t.port, target, t.gain, t.derivative) for t in self if t.gain.any()]

    def __repr__(self) -> str:
        parts = [f"{'d/dt ' * term.derivative}{term.port}" for term in self]
        return f"<Readout of size {self.size}: {', '.join(parts) or 'zero'}>"


def readout_of(coupling: Coupling) -> Readout:
    """Return what an edge adds to its target."""
    return coupling.gain @ Readout.of(coupling.source, coupling.derivative)
