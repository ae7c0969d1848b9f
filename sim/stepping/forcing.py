"""All of a run's inputs together, and the instants between which they are polynomials."""

from collections.abc import Mapping

import numpy as np

from ...blocks.lumped.gain import Constant
from ...errors import ModelError
from ...graph.graph import blocks_of
from ...numerics.arrays import Array
from ...numerics.functions import legendre
from ..modelling.model import Model
from ..waveforms import InputValue, Piecewise, as_waveform

# The Legendre terms for a user's function on one interval. Each is a further state when stepping.
_TERMS = 6
# How far such a series may miss the function, as a fraction of the function's size. It is well
# below the solvers' default tolerance.
_ACCURACY = 1e-9
# A function is also tested at this many even times, to find a pulse between the nodes of a series.
_SEARCH_POINTS = 5001
# An interval that is still rough at this fraction of the run's largest time holds a jump. Much
# narrower ones would be lost in the rounding of t.
_NARROWEST = 1e-12
# A function of random numbers is rough on every interval, so the halving needs an end.
_MOST_SPLITS = 200_000


class Forcing:
    """The part of a model's w that is known in advance: the inputs and the constants.

    Attributes
    ----------
    columns, varying
        The places in w that are fed, and those among them that change between two breaks.
    breaks : ndarray
        The known jumps and corners within the run.
    shortest : float
        The length of the shortest piece of any input.
    has_functions : bool
        Whether an input is a user's function, whose jumps are not known.
    terms : int
        The number of Legendre terms that describe every input on an interval.
    """

    def __init__(
        self, model: Model, inputs: Mapping[str, InputValue] | None, start: float, end: float
    ) -> None:
        if not isinstance(inputs, Mapping | None):
            raise ModelError('inputs must map the names of signals to values, as in {"u": 1.0}.')
        self._size = model.n_free
        self._span = (start, end)
        self._parts: list[tuple[Array, Piecewise]] = []
        for block in blocks_of(model.graph, Constant):
            self._add(model.places([block.name]), block.name, block.value)
        for name, value in (inputs or {}).items():
            self._add(model.columns([name]), name, value)

        self.columns = np.array([k for columns, _ in self._parts for k in columns], dtype=int)
        self.varying = [k for columns, part in self._parts if part.degree != 0 for k in columns]
        pieces = [part for _, part in self._parts]
        self.has_functions = any(part.degree is None for part in pieces)
        terms = [_TERMS if part.degree is None else part.degree + 1 for part in pieces]
        self.terms = max(terms, default=1)
        self.shortest = min((part.shortest for part in pieces), default=np.inf)
        breaks = np.concatenate([np.zeros(0), *(part.breaks for part in pieces)])
        self.breaks = np.unique(breaks[(breaks > start) & (breaks < end)])

    def _add(self, columns: Array, name: str, value: InputValue) -> None:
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
        nodes, _ = legendre.gauss(self.terms)
        t = starts[:, None] + (ends - starts)[:, None] * nodes
        samples = self(t.ravel())[:, self.columns].reshape(*t.shape, len(self.columns))
        return legendre.projection(self.terms) @ samples

    def refine(self, times: Array) -> tuple[Array, Array]:
        """Halve intervals until every input function is a polynomial on each.

        Return the new times, and those among them at which a function jumps.
        """
        if not self.has_functions:
            return times, np.zeros(0)
        search = np.linspace(*self._span, _SEARCH_POINTS)[1:-1]
        searched = self(search)[:, self.columns]
        size = abs(searched).max(axis=0)
        narrowest = _NARROWEST * abs(np.array(self._span)).max()

        starts, ends = times[:-1], times[1:]
        added, jumps = [], []
        while len(starts):
            series = self.series(starts, ends)
            size = np.maximum(size, abs(series[:, 0]).max(axis=0))
            intervals, errors = self._errors(starts, ends, series, search, searched, narrowest)
            is_rough = np.zeros(len(starts), dtype=bool)
            is_rough[intervals[(errors > _ACCURACY * size).any(axis=1)]] = True
            is_narrow = ends - starts < narrowest
            jumps.append(ends[is_rough & is_narrow])

            to_halve = is_rough & ~is_narrow
            starts, ends = starts[to_halve], ends[to_halve]
            middles = (starts + ends) / 2
            added.append(middles)
            starts = np.column_stack([starts, middles]).ravel()
            ends = np.column_stack([middles, ends]).ravel()
            if sum(map(len, added)) > _MOST_SPLITS:
                raise ModelError(
                    "An input function is too rough to follow. If it draws random numbers or "
                    "interpolates data, use noise() or table() instead."
                )
        return np.unique(np.concatenate([times, *added])), np.concatenate([np.zeros(0), *jumps])

    def _errors(
        self,
        starts: Array,
        ends: Array,
        series: Array,
        search: Array,
        searched: Array,
        narrowest: float,
    ) -> tuple[Array, Array]:
        """Test each interval's series near both its ends, and at the `search` times within it.

        `searched` holds the inputs at those times. Return the interval of each test, and a row
        with the error of each input.
        """
        # Just inside, since a function may jump exactly at an end.
        inset = narrowest / 8
        edges = np.concatenate([starts + inset, ends - inset])
        edge_intervals = np.tile(np.arange(len(starts)), 2)

        before = np.searchsorted(starts, search) - 1  # the last interval to start before each time
        is_inside = (search > starts[before] + narrowest) & (search < ends[before] - narrowest)
        is_inside &= before >= 0

        t = np.concatenate([edges, search[is_inside]])
        intervals = np.concatenate([edge_intervals, before[is_inside]])
        exact = np.vstack([self(edges)[:, self.columns], searched[is_inside]])
        local = (t - starts[intervals]) / (ends - starts)[intervals]
        found = np.einsum("pk,pki->pi", legendre.values(local, self.terms), series[intervals])
        return intervals, abs(found - exact)
