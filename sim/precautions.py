"""What a simulation has learnt of its graph's laws, and does about it when it starts again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..blocks.distributed.derived.summed_capacity import with_summed_capacity
from ..blocks.distributed.nonlinear_pde import has_enthalpy
from ..errors import ResolutionWarning, warn
from ..graph.graph import CouplingGraph, extended
from ..numerics.arrays import Array
from .accuracy.law_scan import Path, lies_between_nodes, narrow_bands
from .modelling.bands import Band, has_crossed, variables_of
from .modelling.dynamics import Dynamics

_TRIED_STATES = 17  # over a PDE's range, to see what its capacity depends on
_NARROW = 0.01  # a band below this fraction of its values needs a stricter solver
_TRIED_IN_BAND = np.linspace(0, 1, 7)[1:-1]


@dataclass(frozen=True)
class Precautions:
    """How a graph is simulated.

    Attributes
    ----------
    graph : CouplingGraph
        The user's graph, in which an enthalpy may stand for a capacity.
    fronts : frozenset
        The PDEs that get finite elements, unless the user has chosen their functions.
    bands : tuple
        Those in which a law has a peak, and which no step may pass over.
    """

    graph: CouplingGraph
    fronts: frozenset[str]
    bands: tuple[Band, ...] = ()

    @classmethod
    def at_first(cls, graph: CouplingGraph) -> Precautions:
        """Return those that need no run: an enthalpy is there for a front."""
        return cls(
            graph, frozenset(name for name, block in graph.blocks.items() if has_enthalpy(block))
        )

    @property
    def has_enthalpy(self) -> bool:
        """Whether any front is stepped with an enthalpy."""
        return any(has_enthalpy(self.graph[name]) for name in self.fronts)

    def with_front(
        self, dynamics: Dynamics, name: str, path: Path, bands: list[Band]
    ) -> Precautions:
        """Return the precautions for a front in a PDE, whose capacity may peak in some bands."""
        block, graph = self.graph[name], self.graph
        if callable(block.capacity):
            states = _tried_states(dynamics, name, path, bands)
            summed = with_summed_capacity(block, states, float(path.t[-1]))
            graph = graph if summed is None else extended(graph, [summed])
        return replace(self, graph=graph, fronts=self.fronts | {name})

    def after_scan(
        self, dynamics: Dynamics, path: Path, steps: Callable[[], Path]
    ) -> tuple[Precautions, list[Band]]:
        """Return the precautions that a run calls for, and the bands against which none helps.

        `steps` gives the run's whole path, as a function, since that is seldom needed.
        """
        bands = narrow_bands(dynamics, path)
        for name in sorted({band.block for band in bands if band.law == "capacity"}):
            own = [band for band in bands if band.block == name and band.law == "capacity"]
            better = self.with_front(dynamics, name, path, own)
            if better.graph is not self.graph:
                return better, []
        unresolved = unresolved_bands(dynamics, bands, path)
        new = [band for band in bands if band not in unresolved and not self._covers(band)]
        whole = steps() if new else path
        skipped = [b for b in new if b.fraction < _NARROW or _was_skipped(dynamics, b, whole)]
        return replace(self, bands=(*self.bands, *new)) if skipped else self, unresolved

    def _covers(self, band: Band) -> bool:
        return any(
            own[:3] == band[:3] and own.low <= band.high and band.low <= own.high
            for own in self.bands
        )


class StartAgain(Exception):
    """A run has shown that it needs other `precautions`."""

    def __init__(self, precautions: Precautions) -> None:
        super().__init__()
        self.precautions = precautions


def _tried_states(dynamics: Dynamics, name: str, path: Path, bands: list[Band]) -> Array:
    """Return columns of x that span a PDE's range, with some inside each band."""
    values = np.hstack(
        [variables_of(dynamics, name, X, w) for X, w in zip(path.X, path.w, strict=True)]
    )
    states = [np.linspace(values.min(axis=1), values.max(axis=1), _TRIED_STATES).T]
    for band in bands:
        states.append(np.repeat(values[:, :1], len(_TRIED_IN_BAND), axis=1))
        states[-1][band.variable] = band.low + (band.high - band.low) * _TRIED_IN_BAND
    return np.hstack(states)


def _was_skipped(dynamics: Dynamics, band: Band, path: Path) -> bool:
    values = [variables_of(dynamics, band.block, X, w) for X, w in zip(path.X, path.w, strict=True)]
    own = np.array(values)[:, band.variable]
    return bool(has_crossed(band, own[:-1], own[1:]).any())


def unresolved_bands(dynamics: Dynamics, bands: list[Band], path: Path) -> list[Band]:
    """Return the bands of PDEs that are thinner in z than the nodes lie apart."""
    in_fields = [band for band in bands if band.block in dynamics.reacting]
    return [band for band in in_fields if lies_between_nodes(dynamics, band, path)]


def warn_of_band(band: Band) -> None:
    """Say that a result may have missed a peak."""
    advice = "Widen the peak, or raise `resolution`."
    if band.law == "capacity":
        advice = "Give its integral over x as `enthalpy`, which is conserved however narrow it is."
    warn(
        f"The {band.law} of block '{band.block}' has a peak between {band.low:.7g} and "
        f"{band.high:.7g}, which fits between two nodes. So the result may miss it, and be further "
        f"off than its `error` says. {advice}",
        ResolutionWarning,
    )
