"""States of a model, read by the names of its blocks and signals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.distributed.forms.coefficients import position_on
from ...blocks.lumped.timing import Delay, Held, SampledLaw
from ...blocks.ports import OutputPort, Selection
from ...errors import ModelError
from ...graph.graph import CouplingGraph, blocks_of
from ...graph.readout import Readout
from ...numerics.arrays import Array, as_real
from ...support.breakdown import analysing
from ..accuracy.first_bases import ChosenResolution
from ..accuracy.solving import Error
from ..modelling.model import Model

DEFAULT_POINTS = 101


class Contents(NamedTuple):
    """A model with its X and w: vectors, or matrices with a column for each time."""

    model: Model
    X: Array
    w: Array


class States:
    """Every state and signal of a graph, read by name or by port.

    ``states["y"]`` is a signal, ``states["heater"]`` an ODE's state, and ``states[rod.at(0.3)]``
    a port. The components are the first axis. A PDE's name gives its state at 101 even points,
    and that of a block without a state gives its output.
    """

    def __init__(
        self, model: Model, X: Array, w: Array, carried: Mapping[str, Any] | None = None
    ) -> None:
        self._contents = Contents(model, X, w)
        self._carried = dict(carried or {})  # what a run that starts here needs beyond X
        self._error = Error(np.nan)

    @property
    def graph(self) -> CouplingGraph:
        """The graph that these states belong to."""
        return self._contents.model.graph

    @property
    def resolution(self) -> ChosenResolution:
        """The number of functions for each component, by the PDE's name.

        Its attribute `breaks` has the ends of the pieces. It can be given as a `resolution`.
        """
        return ChosenResolution(self._contents.model.bases)

    @property
    def error(self) -> float:
        """The estimated error: the largest in any state, signal or port, relative to its range.

        With a `resolution` of your own, the first look at it may take another run.
        """
        return self._error()

    def __contains__(self, key: object) -> bool:
        port = key.port if isinstance(key, Selection) else key
        return (port.block.name if isinstance(port, OutputPort) else key) in self.graph

    def __iter__(self) -> Iterator[str]:
        return iter(self.graph)

    @analysing()
    def __getitem__(self, key: str | OutputPort | Selection | Readout) -> Array:
        model, X, w = self._contents
        if isinstance(key, str):
            block = self.graph[key]
            if key in model.fields:
                return self.state(key)
            if block.n_states and not isinstance(block, Held):
                return X[model.states[key]].copy()
            key = block.output
        if isinstance(key, Selection):
            return np.asarray(key.matrix @ self[cast(OutputPort, key.port)])
        if not isinstance(key, OutputPort | Readout):
            raise ModelError(f"Expected a name or an output port, but got {key!r}.")
        readout = key if isinstance(key, Readout) else Readout.of(key)
        if any(term.derivative for term in readout):
            raise ModelError(f"{readout} holds a time derivative, which is not stored.")
        C, D = model.read(readout)
        return np.asarray(C @ X + D @ w)

    @analysing()
    def state(self, name: str, z: ArrayLike | None = None) -> Array:
        """Return a PDE's state at some points.

        Parameters
        ----------
        name : str
            The PDE's name.
        z : array_like, optional
            The points; by default 101 even ones.

        Returns
        -------
        ndarray
            With the axes component and point, and in a response then time.
        """
        model, X, _ = self._contents
        part = model.fields.get(self.graph[name].name)
        if part is None:
            raise ModelError(f"Block '{name}' is not a PDE. Its state is [{name!r}].")
        block = part.block
        points = (
            np.linspace(block.start, block.length, DEFAULT_POINTS) if z is None else as_real(z, "z")
        )
        for extreme in (points.min(initial=block.length), points.max(initial=block.start)):
            position_on(block, extreme)
        values = part.evaluate(X[model.states[name]], points.ravel())
        return values.reshape(block.size, *points.shape, *X.shape[1:])

    @analysing()
    def norm(self, *names: str) -> Array:
        """Return the paper's norm of the state.

        That is the root of the sum of w' w for the ODEs and int x' Lambda^-1 x dz for the PDEs.

        Parameters
        ----------
        *names : str
            The blocks to count; by default all but a `Controller`, whose state may hold anything.

        Returns
        -------
        ndarray
            One number, or in a response one for each time.
        """
        model, X, _ = self._contents
        for name in names:
            if not model.parts[self.graph[name].name].size:
                raise ModelError(f"'{name}' has no state, so it has no norm.")
        norms = [np.zeros(X.shape[1:])]
        usual = (n for n in names_with_state(self) if not isinstance(self.graph[n], SampledLaw))
        for name in names or usual:
            own = X[model.states[name]]
            if name in model.fields:
                norms.append(model.fields[name].norm(own))
            else:  # squares could overflow where the norm does not
                norms.append(np.hypot.reduce(own, axis=0, initial=0))
        return np.asarray(np.hypot.reduce(norms, axis=0))


def set_error(states: States, error: Error) -> None:
    """Tell a result how accurate it is."""
    states._error = error


def contents_of(states: States) -> Contents:
    """Return the model and the arrays behind a response or a steady state."""
    return states._contents


def names_with_state(states: States) -> list[str]:
    """Return the names of the blocks that have a state."""
    return [name for name, part in states._contents.model.parts.items() if part.size]


def as_initial(states: States) -> dict[str, Any]:
    """Return the last instant of a response, or a steady state, as values by block name."""
    model, X, _ = states._contents

    def last(values: Array) -> Array:
        return values if X.ndim == 1 else values[..., -1]

    initial: dict[str, Any] = {d.name: last(states[d.name]) for d in blocks_of(model.graph, Delay)}
    for name in names_with_state(states):
        own = last(X[model.states[name]])
        initial[name] = model.fields[name].profile(own) if name in model.fields else own
    return initial | states._carried
