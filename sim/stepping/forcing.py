"""All of a run's inputs together, and the instants between which they are polynomials."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks.lumped.gain import Constant
from ...errors import ModelError
from ...graph.graph import blocks_of
from ...numerics.arrays import Array
from ...numerics.functions import legendre
from ..model import Model
from ..waveforms import Piecewise, as_waveform

_TERMS = 6
_ACCURACY = 1e-9
_SEARCH_POINTS = 5001
_MOST_SPLITS = 200_000


class Forcing:
    """The part of a model's w that is known in advance."""

    def __init__(
        self, model: Model, inputs: Mapping[str, Any] | None, start: float, end: float
    ) -> None:
        if not isinstance(inputs, Mapping | None):
            raise ModelError('inputs must map the names of signals to values, as in {"u": 1.0}.')
        self._size, self._span = model.n_free, (start, end)
        self._parts: list[tuple[Array, Piecewise]] = []
        for block in blocks_of(model.graph, Constant):
            self._add(model.places([block.name]), block.name, block.value)
        for name, value in (inputs or {}).items():
            self._add(model.columns([name]), name, value)
        self.columns = np.concatenate([np.zeros(0, int), *(columns for columns, _ in self._parts)])
        degrees = [part.degree for _, part in self._parts]
        self.varying = [k for columns, part in self._parts if part.degree != 0 for k in columns]
        self.has_functions = None in degrees
        self.terms = max((_TERMS if d is None else d + 1 for d in degrees), default=1)
        self.shortest = min((part.shortest for _, part in self._parts), default=np.inf)
        breaks = np.concatenate([np.zeros(0), *(part.breaks for _, part in self._parts)])
        self.breaks = np.unique(breaks[(breaks > start) & (breaks < end)])

    def _add(self, columns: Array, name: str, value: Any) -> None:
        try:
            self._parts.append((columns, as_waveform(value).on_run(*self._span, len(columns))))
        except ModelError as error:
            raise ModelError(f"The input for '{name}' is not valid: {error}") from None

    def __call__(self, t: Array) -> Array:
        """Return w, with a row for each time."""
        free = np.zeros((len(t), self._size))
        for columns, part in self._parts:
            free[:, columns] = part.values(t)
        return free

    def series(self, starts: Array, ends: Array) -> Array:
        """Return the Legendre coefficients of the inputs on intervals: interval, degree, input."""
        t = starts[:, None] + (ends - starts)[:, None] * legendre.gauss(self.terms)[0]
        samples = self(t.ravel())[:, self.columns].reshape(*t.shape, len(self.columns))
        return legendre.projection(self.terms) @ samples

    def refine(self, times: Array) -> tuple[Array, Array]:
        """Halve intervals until every input function is a polynomial on each.

        Return the new times, and those among them at which a function jumps.
        """
        if not self.has_functions:
            return times, np.zeros(0)
        search = np.linspace(*self._span, _SEARCH_POINTS)[1:-1]
        known = self(search)[:, self.columns]
        size, narrowest = abs(known).max(axis=0), 1e-12 * abs(np.array(self._span)).max()
        starts, ends, added, jumps = times[:-1], times[1:], [times], [np.zeros(0)]
        while len(starts):
            series = self.series(starts, ends)
            size = np.maximum(size, abs(series[:, 0]).max(axis=0))
            owner = np.searchsorted(starts, search) - 1
            inside = (
                (owner >= 0)
                & (search > starts[owner] + narrowest)
                & (search < ends[owner] - narrowest)
            )
            edges = np.concatenate([starts + narrowest / 8, ends - narrowest / 8])
            owner = np.concatenate([np.tile(np.arange(len(starts)), 2), owner[inside]])
            local = (np.concatenate([edges, search[inside]]) - starts[owner]) / (ends - starts)[
                owner
            ]
            found = np.einsum("pk,pki->pi", legendre.values(local, self.terms), series[owner])
            wrong = (
                abs(found - np.vstack([self(edges)[:, self.columns], known[inside]]))
                > _ACCURACY * size
            )
            rough = np.isin(np.arange(len(starts)), owner[wrong.any(axis=1)])
            narrow = ends - starts < narrowest
            jumps.append(ends[rough & narrow])
            starts, ends = starts[rough & ~narrow], ends[rough & ~narrow]
            added.append(middles := (starts + ends) / 2)
            starts, ends = np.c_[starts, middles].ravel(), np.c_[middles, ends].ravel()
            if sum(map(len, added[1:])) > _MOST_SPLITS:
                raise ModelError(
                    "An input function is too rough to follow. If it draws random numbers or "
                    "interpolates data, use noise() or table() instead."
                )
        return np.unique(np.concatenate(added)), np.concatenate(jumps)
