"""What a method of design is."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from ...errors import ConvergenceError, DesignError, ModelError
from ...graph.graph import CouplingGraph
from ...graph.signals import loop_view
from ...transforms.modal.modal_split import ModalSplit
from ...transforms.pipeline import Pipeline
from ..halves.chain_form import ModalForm
from ..halves.chain_half import ChainHalf
from ..halves.half_design import HalfDesign
from ..halves.pair import ControlledPlant, Pair
from ..halves.pairing import paired_halves
from ..models.observer_models import ObserverModels
from ..models.polynomial import PolynomialModels
from ..models.transport import TransportModels
from ..models.truncated import TruncatedModels

Half: TypeAlias = Pipeline | HalfDesign | None
"""A finished half, the steps that make it, or None for those that suit the other half."""


class Method(ABC):
    """A way from a plant and a decay rate to a state feedback and an observer.

    Derive from it, write `halves`, and pass an instance to `design` or `compare` as the `method`.
    Limits, the search for a rate, sampling and reduction then work as for the built-in methods.

    Attributes
    ----------
    name : str
        What `Design.method` says; by default "custom".

    Examples
    --------
    >>> class FastObserver(pb.Method):
    ...     name = "fast observer"
    ...     def halves(self, plant, decay_rate):
    ...         observer = pb.observer_pipeline(plant, 5 * decay_rate)
    ...         return pb.feedback_pipeline(plant, decay_rate), observer
    >>> pb.design(pb.standard_plant(Lambda=1.0, A=2.0), 1.0, method=FastObserver()).method
    'fast observer'
    """

    name: str = "custom"

    def objection(self, plant: CouplingGraph) -> str:
        """Say why the method does not apply to a plant. By default it applies to all.

        Parameters
        ----------
        plant : CouplingGraph
            A linear plant with the input "u" and the output "y".

        Returns
        -------
        str
            A sentence for the user, or nothing if the method applies.
        """
        return ""

    @abstractmethod
    def halves(self, plant: CouplingGraph, decay_rate: float) -> tuple[Half, Half]:
        """Design both halves, or raise a `DesignError`.

        Parameters
        ----------
        plant : CouplingGraph
            A plant to which there is no `objection`.
        decay_rate : float
            The rate that both halves must have at least.

        Returns
        -------
        feedback, observer : HalfDesign, Pipeline or None
            As `design` takes them.
        """

    def observer_models(self, plant: ControlledPlant, decay_rate: float) -> ObserverModels:
        """Make the halves, and return the observer's models. This interface is not public.

        Parameters
        ----------
        plant, decay_rate
            As for `halves`, with the signals that were picked.

        Returns
        -------
        ObserverModels
        """
        objection = self.objection(plant.graph)
        if objection:
            raise DesignError(objection)
        try:
            given = self.halves(plant.graph, decay_rate)
            if not isinstance(given, tuple | list) or len(given) != 2:
                raise ModelError("`halves` must return a pair: the feedback and the observer.")
            feedback, observer = paired_halves(plant.graph, decay_rate, *given)
        except (ConvergenceError, np.linalg.LinAlgError):
            # The split names a mode that no method could move, if that is the cause.
            ModalSplit(decay_rate).apply(loop_view(plant.graph))
            raise
        return models_of(Pair(plant, feedback, observer, self.name, decay_rate))


def models_of(pair: Pair, low_pass: float | None = None) -> ObserverModels:
    """Return the kind of models that the observer's gain is made for."""
    is_modal = isinstance(pair.observer, ChainHalf) and isinstance(pair.observer.form, ModalForm)
    if not is_modal and (pair.feedback.pipes or pair.observer.pipes):
        return TransportModels(pair, low_pass)
    return (TruncatedModels if is_modal else PolynomialModels)(pair, low_pass)
