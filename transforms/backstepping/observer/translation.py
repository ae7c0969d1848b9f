"""Give the results of a feedback step on the dual graph the observer's names and meanings."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ....blocks.distributed.parabolic import ParabolicPDE
from ....blocks.distributed.transport import TransportPDE
from ....graph.graph import CouplingGraph
from ....numerics.functions.fitting import diagonal_power
from ....numerics.functions.profile import Profile
from ....support.breakdown import designing
from ...dual_step import Dual, apply_to_dual, as_observer_step
from ...step import Step
from ..roles import Roles


@dataclass(frozen=True)
class Translation:
    """What an observer step shows in the place of its feedback step's results and symbols.

    Attributes
    ----------
    results : mapping
        The results, under the observer's names.
    symbols : mapping
        By block name, the new symbol of each block whose coordinates the step changed.
    """

    results: Mapping[str, Any]
    symbols: Mapping[str, str]


class ObserverStep(Dual):
    """A `Dual` that has the paper's names for its results. A subclass writes `translate`."""

    @abstractmethod
    def translate(self, found: Mapping[str, Any], roles: Roles) -> Translation:
        """Return the results and the symbols in the observer's terms.

        Parameters
        ----------
        found : mapping
            The feedback step's results.
        roles : Roles
            The blocks of the dual graph.

        Returns
        -------
        Translation
        """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Apply the feedback step to the dual graph, and translate what it found.

        Parameters
        ----------
        graph : CouplingGraph
            The plant, or the graph after the observer's step before.

        Returns
        -------
        Step
        """
        feedback_step = apply_to_dual(self, graph)
        shown = self.translate(feedback_step.results, Roles.find(self, feedback_step.before))
        return as_observer_step(self.name, graph, feedback_step, shown.results, shown.symbols)


def weight_from_dual(source_profile: Profile, dual_pde: ParabolicPDE | TransportPDE) -> Profile:
    """Return the weight of an integral that a source profile on the dual graph stands for."""
    if isinstance(dual_pde, TransportPDE):
        return source_profile.T.reflected()
    return (source_profile.T @ diagonal_power(dual_pde.diffusion, -1)).reflected()


def source_from_dual(weight: Profile, dual_pde: ParabolicPDE | TransportPDE) -> Profile:
    """Return the source profile that the weight of an integral on the dual graph stands for."""
    if isinstance(dual_pde, TransportPDE):
        return weight.T.reflected()
    return (dual_pde.diffusion @ weight.T).reflected()
