"""A sampled controller that is called once for each sample, as its C code is."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError
from ..numerics.arrays import Array, as_vector
from ..sim.waveforms import Waveform

if TYPE_CHECKING:
    from .controller import Controller

# u may pass a limit by this fraction of its size, which is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Sample:
    """What a `Controller` is given at one instant.

    Attributes
    ----------
    t : float
        The time: that of a simulation, or else counted from `RunningController.start`.
    y, reference : ndarray
        The measurement and the set-point.
    lower, upper : ndarray
        The limits of u, which are infinite where there are none.
    known : ndarray
        The measured disturbances, if the controller has any.
    programme : Waveform or None
        The set-point over time, if that is known. Read it with `ahead`.
    rate_limits : (lower, upper) or None
        Those that a follower is to take in the place of its own.
    """

    t: float
    y: Array
    reference: Array
    lower: Array
    upper: Array
    known: Array = field(default_factory=lambda: np.zeros(0))
    programme: Waveform | None = None
    rate_limits: tuple[Array, Array] | None = None

    def ahead(self, times: ArrayLike) -> Array:
        """Return the set-point at later times. Without a programme it stays as it is.

        Parameters
        ----------
        times : array_like
            Counted from this sample.

        Returns
        -------
        ndarray
            A row for each time.
        """
        later = self.t + np.append(0.0, times)
        if self.programme is None:
            return np.tile(self.reference, (len(later) - 1, 1))
        values = programme_at(self.programme, later, len(self.reference))
        return values[1:] + (self.reference - values[0])


def programme_at(programme: Waveform, times: Array, size: int) -> Array:
    """Return a row of set-points for each of some growing times."""
    try:
        return programme.on_run(times[0], times[-1], size).values(times)
    except ModelError as error:
        raise ModelError(f"The programme does not suit the set-point: {error}") from None


def as_limits(lower: ArrayLike, upper: ArrayLike, size: int) -> tuple[Array, Array]:
    """Return the limits of an input of this size, if some finite u lies within them."""
    try:
        low, high = np.full(size, lower, float), np.full(size, upper, float)
    except (TypeError, ValueError):
        raise ModelError(
            f"`lower` and `upper` must each be a number or a list of {size}."
        ) from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ModelError("`lower` must be a number, and not above `upper`.")
    return low, high


def as_rate_limits(lower: ArrayLike, upper: ArrayLike, size: int) -> tuple[Array, Array]:
    """Return the limits of an input's rate, if they allow it to stay as it is."""
    low, high = as_limits(lower, upper, size)
    if (low > 0).any() or (high < 0).any():
        raise ModelError("The lower limit of a rate must be negative, and the upper one positive.")
    return low, high


def checked_step(controller: Controller, state: Array, sample: Sample) -> tuple[Array, Array]:
    """Return the next state and u, if they have their sizes and u is within its limits."""
    what = f"`step` of {type(controller).__name__} at t = {sample.t:g}"
    result = controller.step(state.copy(), sample)
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise ModelError(f"{what} must return a pair: the next state, and u.")
    u = as_vector(result[1], f"The u from {what}", len(sample.lower))
    if (abs(u - u.clip(sample.lower, sample.upper)) > _ROUNDING * abs(u)).any():
        raise ModelError(f"The u from {what} is {u}. Clip it to sample.lower and sample.upper.")
    return as_vector(result[0], f"The state from {what}", controller.n_states), np.array(u)


class RunningController:
    """A sampled controller with its state and its clock. It is made by `Controller.running`.

    For a `Compensator` it does what the exported C code does, on the plant's own values. Unlike
    that, it raises an error for a sample or a limit that is NaN. Call `start` before the first
    `step`, unless the plant is at its operating point.

    Attributes
    ----------
    reference : array_like or Waveform
        The set-point; at first the operating point. A programme from `table` counts from `start`.
    lower, upper : array_like
        The limits of u; at first the controller's own, if it has any.
    state : ndarray
        The controller's state; at first zero.

    Examples
    --------
    >>> plant = pb.standard_plant(Lambda=1.0, A=-1.0, F1=-5.0, B=5.0, C1=1.0)
    >>> controller = pb.design(plant, 2.0, integral=True).sampled(0.01).compensator.running()
    >>> controller.reference = 25.0
    >>> controller.start(y=20.0, u=3.0)
    >>> print(controller.step(20.0).round(6))
    [3.]
    """

    # The arguments are the controller and its first state, under the names that were released.
    def __init__(self, matrices: Controller, start: ArrayLike = 0.0) -> None:
        self._controller = matrices
        self._samples = 0  # since the start
        self._n_inputs = sum(matrices.outputs.values())
        self._known = matrices.default_known  # as it was last given
        self.reference: ArrayLike | Waveform = matrices.default_reference
        self.lower: ArrayLike = matrices.default_limits[0]
        self.upper: ArrayLike = matrices.default_limits[1]
        self._keep(start)

    def start(self, y: ArrayLike, u: ArrayLike, known: ArrayLike | None = None) -> None:
        """Take over a plant that is near rest. A `step` with this y then gives this u.

        Parameters
        ----------
        y, u : array_like
            The present measurement and input.
        known : array_like, optional
            As for `step`; by default what was last given.
        """
        self._samples = 0
        self._keep(self._controller.start(self._sample(y, known), self._input(u)))

    def resume(self, y: ArrayLike, u: ArrayLike, known: ArrayLike | None = None) -> None:
        """Switch from `manual` to automatic. A `step` with this y then gives this u.

        Parameters
        ----------
        y, u : array_like
            The present measurement and input.
        known : array_like, optional
            As for `step`; by default what was last given.

        Raises
        ------
        ModelError
            If no state gives this u, as for a controller that does nothing.
        """
        self._keep(self._controller.resume(self.state, self._sample(y, known), self._input(u)))

    def manual(self, y: ArrayLike, u: ArrayLike, known: ArrayLike | None = None) -> None:
        """Follow the plant for one sample while u is set by hand.

        Parameters
        ----------
        y, u : array_like
            The measurement, and the input that is applied.
        known : array_like, optional
            As for `step`; by default what was last given.
        """
        self._keep(self._controller.manual(self.state, self._sample(y, known), self._input(u)))
        self._samples += 1

    def step(self, y: ArrayLike, known: ArrayLike | None = None) -> Array:
        """Return the input for one sample.

        Parameters
        ----------
        y : array_like
            The measurement.
        known : array_like, optional
            The measured disturbances, if the controller has any.

        Returns
        -------
        ndarray
            u, within the limits.
        """
        if known is None and self._controller.known:
            names = ", ".join(self._controller.known)
            raise ModelError(f"This controller knows {names}. Call step(y, known).")
        state, u = checked_step(self._controller, np.asarray(self.state), self._sample(y, known))
        self._keep(state)
        self._samples += 1
        return u

    def _keep(self, state: ArrayLike) -> None:
        self.state = np.array(as_vector(state, "The state", self._controller.n_states))

    def _input(self, u: ArrayLike) -> Array:
        return as_vector(u, "u", self._n_inputs)

    def _rate_limits(self) -> tuple[Array, Array] | None:
        return None

    def _sample(self, y: ArrayLike, known: ArrayLike | None) -> Sample:
        controller = self._controller
        t, size = self._samples * (controller.sample_time or 0.0), len(controller.default_reference)
        if known is not None and not controller.known:
            raise ModelError("This controller knows no disturbance, so `known` has no use.")
        if known is not None:
            self._known = as_vector(known, "known", len(self._known))
        programme = self.reference if isinstance(self.reference, Waveform) else None
        reference = programme_at(programme, np.array([t]), size)[0] if programme else self.reference
        return Sample(
            t,
            as_vector(y, "y", sum(controller.inputs.values())),
            as_vector(reference, "reference", size),
            *as_limits(self.lower, self.upper, self._n_inputs),
            self._known,
            programme,
            self._rate_limits(),
        )
