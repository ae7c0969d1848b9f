"""All that the compensator needs of a state feedback or an observer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import DesignError, expect
from ...graph.dead_times import with_transports
from ...graph.graph import CouplingGraph
from ...graph.signals import control_view
from ...loops.plant_model import PlantModel, plant_model
from ...loops.spectrum_check import ERROR_OF_HALF, SpectrumCheck, badness, compare_spectra
from ...numerics.arrays import Array, as_matrix, format_numbers
from ...numerics.linalg.eigen import by_real_part, eigenvalues_near
from ...support.breakdown import designing
from ...transforms.step import Condition, Step

# A half is checked on these models in turn, until its eigenvalues are this accurate.
FINE_RESOLUTIONS = (24, 36, 54)
_RESOLUTIONS_FOR_WAVES = (48, 72)  # since short waves do not fade
_ACCURATE = 1e-5
# Errors within this factor of each other count as equal, and the smaller model is then taken.
SAME_ERROR = 2


class HalfDesign(ABC):
    """A state feedback or an observer: assigned eigenvalues, and a gain on any model.

    Derive from it to bring a method of your own. Write `assigned` and `gain`, set `is_observer`
    for an observer, and pass an instance to `design` as its `feedback` or `observer`. The plant
    may have any numbers of inputs and outputs.

    Parameters
    ----------
    plant : CouplingGraph
        A linear plant with the input "u" and the output "y".

    Attributes
    ----------
    is_observer : bool
        False for a state feedback.
    tolerance : float
        The relative error that is accepted in an assigned eigenvalue; 0.005. If it is infinite,
        only the decay rate is judged.
    plant : CouplingGraph
        As it was given.
    start : CouplingGraph
        The plant without its disturbances, and without the blocks that only watch it.
    steps : tuple of Step
        The transformations that led to the gain, if there were any.

    Examples
    --------
    The optimal feedback for a weight on the plant's norm:

    >>> from scipy.linalg import solve_continuous_are
    >>> class Optimal(pb.HalfDesign):
    ...     def gain(self, model):
    ...         P = solve_continuous_are(model.A, model.B, np.eye(len(model.A)), 1.0)
    ...         return -model.B.T @ P
    ...     @property
    ...     def assigned(self):
    ...         model = self.model(24)
    ...         values = np.linalg.eigvals(model.A + model.B @ self.gain(model))
    ...         return {"rod": values[values.real > -50]}
    >>> plant = pb.standard_plant(Lambda=1.0, A=2.0)
    >>> print(round(pb.design(plant, feedback=Optimal(plant)).decay_rate, 2))
    2.23
    """

    is_observer: bool = False
    tolerance: float = ERROR_OF_HALF
    steps: tuple[Step, ...] = ()
    pipes: tuple[str, ...] = ()  # the transport that backstepping has rewritten

    def __init__(self, plant: CouplingGraph) -> None:
        self.plant = plant
        self.start = with_transports(control_view(plant))

    @property
    @abstractmethod
    def assigned(self) -> Mapping[str, ArrayLike]:
        """The slow eigenvalues that the gain gives the plant, by the block that they belong to.

        The slowest must be among them, and a complex one comes with its conjugate.
        """

    @abstractmethod
    def gain(self, model: PlantModel) -> Array:
        """Return the gain on a model of the plant. It is asked for at several resolutions.

        Parameters
        ----------
        model : PlantModel
            Has the matrices `A`, `B` and `C`.

        Returns
        -------
        ndarray
            For a feedback, the K of u = K X; note the plus sign. For an observer, the L of
            X' = A X + B u + L (y - C X).
        """

    def model(self, resolution: int) -> PlantModel:
        """Return a model of the plant, like those that `gain` is given.

        Parameters
        ----------
        resolution : int
            The number of polynomials for each component of a PDE.

        Returns
        -------
        PlantModel
        """
        return plant_model(self.start, resolution)

    def closed_matrix(self, resolution: int) -> Array:
        """Return the matrix whose eigenvalues are to be the assigned ones.

        Parameters
        ----------
        resolution : int
            That of the model.

        Returns
        -------
        ndarray
            A + B K, or A - L C.
        """
        model = self.model(resolution)
        gain = checked_gain(self, model)
        return model.A - gain @ model.C if self.is_observer else model.A + model.B @ gain

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """What the method checked on its way. A design's summary repeats those that fail."""
        return ()

    @property
    def converged(self) -> bool:
        """Whether every solver met its tolerance, and the eigenvalues are the assigned ones."""
        solved = all(c.holds for c in self.conditions if c.name == "Convergence")
        return solved and has_its_eigenvalues(self)

    @property
    def diagnosis(self) -> str:
        """Why the gain may miss its eigenvalues, and what to try."""
        return "Check that `assigned` and `gain` agree, and the sign of the gain."

    @cached_property
    @designing()
    def spectrum(self) -> SpectrumCheck:
        """The assigned eigenvalues, beside those that the gain gives a fine model of the plant."""
        blocks, assigned = _listed(self)
        checks = []
        bounded = tuple(name for name in self.pipes if name in blocks)
        for resolution in _RESOLUTIONS_FOR_WAVES if self.pipes else FINE_RESOLUTIONS:
            found = eigenvalues_near(self.closed_matrix(resolution), -assigned.real.max())
            checks.append(
                replace(compare_spectra(blocks, assigned, found, bounded), resolution=resolution)
            )
            if checks[-1].error < _ACCURATE or self.tolerance == np.inf:
                break
        allowed = SAME_ERROR * min(map(badness, checks))
        return next(check for check in checks if badness(check) <= allowed)


def has_its_eigenvalues(half: HalfDesign) -> bool:
    """Say whether a half has the eigenvalues that it assigns, to its tolerance."""
    return badness(half.spectrum, half.tolerance) <= 1


def role_of(half: HalfDesign) -> str:
    """Name a half in a message."""
    return "the observer" if half.is_observer else "the state feedback"


def checked_gain(half: HalfDesign, model: PlantModel) -> Array:
    """Return a half's gain, if it is a real matrix of the right size."""
    rows, columns = model.C.T.shape if half.is_observer else model.B.T.shape
    return as_matrix(half.gain(model), f"The gain of {role_of(half)}", rows, columns)


def _listed(half: HalfDesign) -> tuple[tuple[str, ...], Array]:
    """Return the assigned eigenvalues in one list, and the block of each."""
    by_block = half.assigned
    expect(by_block, Mapping, "`assigned` to be a dict from names to eigenvalues")
    blocks = []
    eigenvalues = []
    for name, values in by_block.items():
        for value in by_real_part(np.ravel(values)):
            blocks.append(name)
            eigenvalues.append(value)
    assigned = np.array(eigenvalues)
    if not eigenvalues or not (assigned.real < 0).all():
        raise DesignError(
            f"The eigenvalues that {role_of(half)} assigns must be stable, and at least one, but "
            f"are [{format_numbers(assigned)}]."
        )
    return tuple(blocks), assigned
