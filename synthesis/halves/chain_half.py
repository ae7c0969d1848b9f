"""A half design that a pipeline of transformations has made."""

from collections.abc import Sequence

from ...blocks.lumped.ode import ODE
from ...errors import DesignError
from ...graph.graph import CouplingGraph
from ...loops.plant_model import PlantModel
from ...loops.spectrum_check import TOO_SENSITIVE
from ...numerics.arrays import Array
from ...numerics.linalg.assembly import dense
from ...transforms.backstepping.roles import HIGHEST_SAFE_DEGREE, too_many_lags
from ...transforms.chain import Chain, assigned_by, verdict_on
from ...transforms.step import Step
from .chain_form import form_of
from .half_design import HalfDesign, role_of

# The sensitivity of placed poles grows exponentially with their number for each input.
_MOST_POLES_PER_INPUT = 6


class ChainHalf(Chain, HalfDesign):
    """A chain that ends with a law: for the plant, or in an observer for the plant's dual."""

    def __init__(self, plant: CouplingGraph, start: CouplingGraph, steps: Sequence[Step]) -> None:
        super().__init__(start, steps)
        self.plant = plant
        self.form = form_of(start, self.steps, self.is_observer)
        self.tolerance = self.form.tolerance

    @property
    def assigned(self) -> dict[str, Array]:
        """The eigenvalues that the steps assign, by block."""
        has_any = any(len(values) for values in assigned_by(self.steps).values())
        if not has_any or not (self.form.law.terms or self._is_finished):
            raise DesignError(
                f"The pipeline for {role_of(self)} has no step that yields a law and assigns its "
                f"eigenvalues. {verdict_on(self)} `pipeline.run(plant)` returns it as it is."
            )
        return self.form.assigned(role_of(self))

    @property
    def _is_finished(self) -> bool:
        return not self.form.needs_cascade or self.graph.is_cascade()

    def closed_matrix(self, resolution: int) -> Array:
        """Return the matrix of the plant, or of its dual, under the law.

        Parameters
        ----------
        resolution : int
            That of the model.

        Returns
        -------
        ndarray
        """
        return dense(self.form.closed_model(resolution).A)

    def gain(self, model: PlantModel) -> Array:
        """Return the law as a matrix, with its time derivatives taken from the model.

        Parameters
        ----------
        model : PlantModel
            A model of the plant.

        Returns
        -------
        ndarray
            The K of u = K X, or the L of X' = A X + B u + L (y - C X).
        """
        return self.form.gain(model)

    @property
    def diagnosis(self) -> str:
        """Why the law may miss its eigenvalues, and what to try."""
        failed = [c for c in self.conditions if c.name == "Convergence" and not c.holds]
        if failed:
            return failed[0].statement
        if not self._is_finished:
            return (
                f"{verdict_on(self)} Its eigenvalues are the assigned ones only in a cascade, so "
                "add the step that removes this loop."
            )
        if max(self.results.get("relative_degree", [0])) > HIGHEST_SAFE_DEGREE:
            return too_many_lags(max(self["relative_degree"]))
        for name, poles in self.assigned.items():
            is_ode = isinstance(self.graph.blocks.get(name), ODE)
            if is_ode and len(poles) > _MOST_POLES_PER_INPUT * self.form.law.size:
                return (
                    f"The {len(poles)} poles of block '{name}' are too many to place accurately. "
                    "Merge its fast lags into one, or use ModalFeedback."
                )
        return TOO_SENSITIVE
