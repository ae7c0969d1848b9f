"""The two halves of a design, each of use by itself: the state feedback and the observer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...blocks.lumped.ode import ODE
from ...errors import DesignError
from ...graph.collect import simplified
from ...graph.coupling import Readout
from ...graph.dual import dual
from ...graph.equations import Equations
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array
from ...numerics.linalg.assembly import dense
from ...numerics.linalg.eigen import by_real_part, eigenvalues_near
from ...sim.model import Model
from ...support.breakdown import designing
from ...transforms.backstepping.roles import HIGHEST_SAFE_DEGREE, too_many_lags
from ...transforms.chain import Chain
from ...transforms.step import Step
from ..judging.spectrum_check import TOO_SENSITIVE, SpectrumCheck
from .injection import ObserverGains, error_graph, estimator_graph, injection

_FINE = (24, 36, 54)
# The sensitivity of placed poles grows exponentially with their number for each input.
_MOST_POLES_PER_INPUT = 6


class _Half(Chain):
    """A chain that ends with a law for `_system`, which is the plant or its dual."""

    _what: str

    def __init__(self, plant: CouplingGraph, start: CouplingGraph, steps: Sequence[Step]) -> None:
        super().__init__(start, steps)
        self.plant = plant

    @property
    def _system(self) -> CouplingGraph:
        return self.start

    def _trace_law(self, *, pointwise: bool = False) -> Readout:
        """Return the law in the system's own terms: its input, less the last graph's input."""
        system = self._system
        signal = Readout.of(system[system.inputs[0]].output)
        left = self._change().to_old(signal, pointwise=pointwise)
        return simplified(signal - Equations.of(system).resolve(left))

    @cached_property
    def _law(self) -> Readout:
        return self._trace_law()

    def _closed(self, graph: CouplingGraph) -> CouplingGraph:
        return graph._with(couplings=self._law._into(graph[self._system.inputs[0]].input))

    def _gain(self, resolution: int) -> tuple[Model, Array]:
        """Return the model of the closed system, and the law as a matrix on its states."""
        model = Model(self._closed(self._system), resolution)
        return model, model.read_signals(self._system.inputs)[0]

    @cached_property
    @designing()
    def _checked(self) -> tuple[SpectrumCheck, int]:
        """The spectrum, and the resolution at which it came out best."""
        pairs = [
            (name, value)
            for name, values in self._assigned.items()
            for value in by_real_part(values)
        ]
        if not pairs or not (self._law.terms or self.graph.is_cascade() or self._is_modal):
            raise DesignError(
                f"The pipeline for {self._what} has no step that yields a law and assigns its "
                f"eigenvalues. {self._verdict()} `pipeline.run(plant)` returns it as it is."
            )
        blocks, assigned = tuple(name for name, _ in pairs), np.array([value for _, value in pairs])
        attempts = []
        for resolution in _FINE:
            found = eigenvalues_near(dense(self._gain(resolution)[0].A), -assigned.real.max())
            attempts.append((SpectrumCheck._of(blocks, assigned, found), resolution))
            if attempts[-1][0].error < 1e-5:
                break
        least = min(check._badness() for check, _ in attempts)
        return next(pair for pair in attempts if pair[0]._badness() <= 2 * least)

    @property
    def spectrum(self) -> SpectrumCheck:
        """The assigned eigenvalues, beside those that the law gives a fine model of the plant."""
        return self._checked[0]

    @property
    def _is_modal(self) -> bool:
        return "modes" in self._assigned

    @property
    def _diagnosis(self) -> str:
        """Why the law may miss its eigenvalues, and what to try."""
        failed = [c for c in self.conditions if c.name == "Convergence" and not c.holds]
        if failed:
            return failed[0].statement
        if not self.graph.is_cascade() and not self._is_modal:
            return (
                f"{self._verdict()} Its eigenvalues are the assigned ones only in a cascade, so "
                "add the step that removes this loop."
            )
        if max(self.results.get("relative_degree", [0])) > HIGHEST_SAFE_DEGREE:
            return too_many_lags(max(self["relative_degree"]))
        for name, poles in self._assigned.items():
            is_ode = isinstance(self.graph.blocks.get(name), ODE)
            if is_ode and len(poles) > _MOST_POLES_PER_INPUT * self._law.size:
                return (
                    f"The {len(poles)} poles of block '{name}' are too many to place accurately. "
                    "Merge its fast lags into one, or use ModalFeedback."
                )
        return TOO_SENSITIVE

    @property
    def converged(self) -> bool:
        """Whether the kernels met their tolerance and the eigenvalues are the assigned ones."""
        kernels = all(c.holds for c in self.conditions if c.name == "Convergence")
        return kernels and self.spectrum._badness() <= 1


class StateFeedback(_Half):
    """A chain of feedback steps, with its law."""

    _what = "the state feedback"

    @property
    def law(self) -> Readout:
        """The input as a readout of the plant's ports, some of them differentiated in time."""
        return self._law

    @cached_property
    def closed_loop(self) -> CouplingGraph:
        """The plant under the law."""
        return self._closed(self.plant)


class Observer(_Half):
    """A chain of observer steps, with its gains: `observer["L"]` is `observer.gains.L`."""

    _what = "the observer"

    @property
    def _system(self) -> CouplingGraph:
        return dual(self.start)

    @cached_property
    def _injection(self) -> CouplingGraph:
        with designing():
            return injection(self.start, self._trace_law(pointwise=True))

    @cached_property
    def gains(self) -> ObserverGains:
        """The gains of the observer in the paper's structure, in the plant's own coordinates."""
        return ObserverGains._of(self._injection)

    def __contains__(self, name: object) -> bool:
        return name in ObserverGains.__dataclass_fields__ or super().__contains__(name)

    def __getitem__(self, name: str) -> Any:
        return (
            getattr(self.gains, name)
            if name in ObserverGains.__dataclass_fields__
            else super().__getitem__(name)
        )

    @cached_property
    def error_dynamics(self) -> CouplingGraph:
        """The graph of the estimation error, with the plant's names."""
        return error_graph(self.start, self._injection)

    @cached_property
    def with_plant(self) -> CouplingGraph:
        """The plant beside the observer, whose blocks and signals end in "_hat"."""
        return estimator_graph(self.plant, self._injection)
