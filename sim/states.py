"""States of a model, read by the names of its blocks and signals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..blocks.block import LumpedBlock
from ..blocks.distributed.galerkin import GalerkinPart
from ..blocks.lumped.timing import Delay, Sampled
from ..blocks.ports import OutputPort, Selection
from ..errors import ModelError
from ..graph.coupling import Readout
from ..graph.graph import CouplingGraph, unknown_name
from ..numerics.arrays import Array, as_real
from ..numerics.functions.profile import Profile
from ..support.breakdown import analysing
from .model import Model
from .resolution import check_initial
from .stepping.history import Past


class States:
    """X and w of a model: vectors, or matrices with a column for each time."""

    def __init__(self, model: Model, X: Array, w: Array) -> None:
        self._model, self._X, self._w = model, X, w

    @property
    def graph(self) -> CouplingGraph:
        """The graph that these states belong to."""
        return self._model.graph

    def __contains__(self, key: object) -> bool:
        port = key.port if isinstance(key, Selection) else key
        return (port.block.name if isinstance(port, OutputPort) else key) in self.graph

    def __iter__(self) -> Iterator[str]:
        return iter(self.graph)

    @analysing()
    def __getitem__(self, key: str | OutputPort | Selection | Readout) -> Array:
        """Return a signal or a block's state by name, or any output port, with components first.

        A PDE's state is given at 101 even points, and a block without a state gives its output.
        """
        if isinstance(key, str):
            block = self.graph[key]
            if not isinstance(block, LumpedBlock):
                return self.state(key)
            if block.n_states and not isinstance(block, Sampled):
                return self._X[self._model.states[key]].copy()
            key = block.output
        if isinstance(key, Selection):
            return np.asarray(key.matrix @ self[key.port])  # type: ignore[index]
        if not isinstance(key, OutputPort | Readout):
            raise ModelError(f"Expected a name or an output port, but got {key!r}.")
        readout = key if isinstance(key, Readout) else Readout.of(key)
        if any(term.derivative for term in readout):
            raise ModelError(f"{readout} holds a time derivative, which is not stored.")
        C, D = self._model.read(readout)
        return np.asarray(C @ self._X + D @ self._w)

    @analysing()
    def state(self, name: str, z: Any = None) -> Array:
        """Return a PDE's state at z, by default 101 even points: component, point, then time."""
        part = self._model.parts[self.graph[name].name]
        if not isinstance(part, GalerkinPart):
            raise ModelError(f"Block '{name}' is not a PDE. Its state is [{name!r}].")
        points = np.linspace(0, part.block.length, 101) if z is None else as_real(z, "z")
        for extreme in (points.min(initial=0), points.max(initial=0)):
            part.block._position(extreme)
        values = part.evaluate(self._X[self._model.states[name]], points.ravel())
        return values.reshape(part.block.size, *points.shape, *self._X.shape[1:])

    @analysing()
    def norm(self, *names: str) -> Array:
        """Return the paper's norm of the named blocks' states, by default of all.

        That is the root of the sum of |w|^2 for the ODEs and int x' Lambda^-1 x for the PDEs.
        """
        for name in names:
            if not self._model.parts[self.graph[name].name].size:
                raise ModelError(f"'{name}' has no state, so it has no norm.")
        chosen = [self._X[self._model.states[name]] for name in names] or [self._X]
        norms = [np.hypot.reduce(states, axis=0, initial=0) for states in chosen]
        return np.asarray(np.hypot.reduce(norms, axis=0))

    def _as_initial(self) -> dict[str, Any]:
        """Return the last instant in the form that `initial` takes."""
        model, pick = self._model, (...,) if self._X.ndim == 1 else (..., -1)
        initial: dict[str, Any] = {d.name: self[d.name][pick] for d in self.graph._all(Delay)}
        for name, part in model.parts.items():
            own = self._X[model.states[name]][pick]
            if isinstance(part, GalerkinPart):
                initial[name] = _profile(part, own)
            elif part.size:
                initial[name] = own
        return initial


def _profile(part: GalerkinPart, state: Array) -> Profile:
    basis, length = part.basis, part.block.length
    breaks, terms = (
        (np.linspace(0, length, basis.size), 2)
        if basis.is_sparse
        else (np.array([0, length]), basis.size)
    )
    return Profile._sample(lambda z: part.evaluate(state, z).swapaxes(0, 1), breaks, terms)


def initial_state(model: Model, initial: Any) -> tuple[Array, dict[str, Past]]:
    """Return X, and the past of each dead time, for values by block name; the rest is zero."""
    if isinstance(initial, States):
        initial = initial._as_initial()
    if not isinstance(initial, Mapping | None):
        raise ModelError('initial must map the names of blocks to states, as in {"rod": 1.0}.')
    X, past = np.zeros(model.size), {}
    delays = {delay.name: delay for delay in model.graph._all(Delay)}
    stateful = [name for name, part in model.parts.items() if part.size]
    for name, value in (initial or {}).items():
        if name in delays:
            past[name] = value if isinstance(value, Past) else Past(delays[name], value)
        elif name not in stateful:
            raise ModelError(unknown_name("block with a state named", name, [*stateful, *delays]))
        elif isinstance(part := model.parts[name], GalerkinPart):
            profile = part.initial_profile(value)
            X[model.states[name]] = part.project(profile)
            check_initial(part, profile, X[model.states[name]])
        else:
            X[model.states[name]] = part.project(value)
    return X, past
