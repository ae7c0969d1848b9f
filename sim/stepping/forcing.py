"""All of a run's inputs together, and the instants between which they are polynomials."""

from collections.abc import Mapping

import numpy as np

from ...blocks.lumped.gain import Constant
from ...errors import ModelError
from ...graph.graph import blocks_of
from ...numerics.arrays import Array
from ...numerics.functions import legendre
from ..modelling.dynamics import dynamics_of
from ..modelling.model import Model
from ..waveforms import InputValue, Piecewise, as_waveform, sum_of_pieces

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

    `is_read` marks the places in w that reach a state or a block, and not only an output.

    Attributes
    ----------
    columns
        The places in w through which the states, or any other blocks, are fed.
    varying
        The places in w that change between two breaks.
    breaks : ndarray
        The known jumps and corners within the run.
    shortest : float
        The length of the shortest piece of any input.
    has_functions : bool
        Whether an input is a user's function, whose jumps are not known.
    terms : int
        The number of Legendre terms that describe every input on an interval.
    """

    def __init__(self, size: int, start: float, end: float, is_read: Array | None = None) -> None:
        self._size, self._span = size, (start, end)
        self._is_read = np.ones(size, dtype=bool) if is_read is None else is_read
        self._parts: list[tuple[Array, Piecewise]] = []
        self._read_parts: list[tuple[Array, Piecewise]] = []
        self.columns = np.zeros(0, dtype=int)
        self.varying: list[int] = []
        self.breaks = np.zeros(0)
        self.shortest, self.has_functions, self.terms = np.inf, False, 1

    def add_part(self, columns: Array, part: Piecewise) -> None:
        """Feed some further places in w. A copy that was made before stays as it is."""
        start, end = self._span
        self._parts = [*self._parts, (columns, part)]
        self.breaks = np.union1d(
            self.breaks, part.breaks[(part.breaks > start) & (part.breaks < end)]
        )
        self.shortest = min(self.shortest, part.shortest)
        if not self._is_read[columns].any():  # then it is needed only at the output times
            return
        self._read_parts = [*self._read_parts, (columns, part)]
        self.columns = np.append(self.columns, columns)
        self.varying = [*self.varying, *(columns if part.degree != 0 else ())]
        self.has_functions |= part.degree is None
        self.terms = max(self.terms, _TERMS if part.degree is None else part.degree + 1)

    def combination(self, D: Array) -> Piecewise:
        """Return D w, with the breaks of only those inputs that enter it."""
        parts = [(D[:, own], part) for own, part in self._parts if D[:, own].any()]

        def values(t: Array) -> Array:
            return sum(
                (part.values(t) @ gain.T for gain, part in parts), np.zeros((len(t), len(D)))
            )

        return sum_of_pieces(values, [part for _, part in parts])

    def __call__(self, t: Array) -> Array:
        """Return w, with a row for each time."""
        free = np.zeros((len(t), self._size))
        for columns, part in self._parts:
            free[:, columns] = part.values(t)
        return free

    def _read(self, t: Array) -> Array:
        """Return the `columns` of w, with a row for each time."""
        return np.hstack([np.zeros((len(t), 0)), *(part.values(t) for _, part in self._read_parts)])

    def series(self, starts: Array, ends: Array) -> Array:
        """Return the Legendre coefficients of the inputs on intervals: interval, degree, input."""
        nodes, _ = legendre.gauss(self.terms)
        t = starts[:, None] + (ends - starts)[:, None] * nodes
        samples = self._read(t.ravel()).reshape(*t.shape, len(self.columns))
        return legendre.projection(self.terms) @ samples

    def refine(self, times: Array) -> tuple[Array, Array]:
        """Halve intervals until every input function is a polynomial on each.

        Return the new times, and those among them at which a function jumps.
        """
        if not self.has_functions:
            return times, np.zeros(0)
        search = np.linspace(*self._span, _SEARCH_POINTS)[1:-1]
        searched = self._read(search)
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
        exact = np.vstack([self._read(edges), searched[is_inside]])
        local = (t - starts[intervals]) / (ends - starts)[intervals]
        found = np.einsum("pk,pki->pi", legendre.values(local, self.terms), series[intervals])
        return intervals, abs(found - exact)


def forcing_of(
    model: Model, inputs: Mapping[str, InputValue] | None, start: float, end: float
) -> Forcing:
    """Return the user's inputs to a model, and its constants, on one run."""
    if not isinstance(inputs, Mapping | None):
        raise ModelError('inputs must map the names of signals to values, as in {"u": 1.0}.')
    readers = [model.B, *(D for _, D in dynamics_of(model).inputs.values())]
    forcing = Forcing(model.n_free, start, end, np.count_nonzero(np.vstack(readers), axis=0) > 0)
    fed: list[tuple[Array, str, InputValue]]
    fed = [(model.places([b.name]), b.name, b.value) for b in blocks_of(model.graph, Constant)]
    fed += [(model.columns([name]), name, value) for name, value in (inputs or {}).items()]
    for columns, name, value in fed:
        try:
            forcing.add_part(columns, as_waveform(value).on_run(start, end, len(columns)))
        except ModelError as error:
            raise ModelError(f"The input for '{name}' is not valid: {error}") from None
    return forcing
