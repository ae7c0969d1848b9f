"""The one shape of a controller that runs: named signals, a state, `start` and `step`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array, as_positive
from ..sim.waveforms import Waveform
from .running import RunningController, Sample
from .wiring import COMPUTING, CONTROLLER, Limits, wire_sampled_loop


class Controller(ABC):
    """A sampled controller. Derive from it to simulate and run one of your own.

    Give it a `sample_time`, and write `step`. The controller is a value, and its state is passed in
    and out. A simulation runs it more than once, so it must keep nothing between calls.

    Attributes
    ----------
    sample_time : float
        The period.
    inputs, outputs : dict
        The size of each of the plant's signals that it reads, and of each that it drives, by name.
        Its y and its u hold these in order. By default they are ``{"y": 1}`` and ``{"u": 1}``.
    known : dict
        The same for the measured disturbances that it reads; by default none.
    n_states : int
        The size of its state; by default 0.
    delay : float
        The time from reading y to applying u; by default 0.

    Examples
    --------
    An integrator that is switched on at t = 1:

    >>> class Late(pb.Controller):
    ...     sample_time, n_states = 0.1, 1
    ...     def step(self, state, sample):
    ...         change = (sample.t >= 1) * 0.1 * (sample.reference - sample.y)
    ...         u = np.clip(state + change, sample.lower, sample.upper)
    ...         return u, u
    >>> tank = pb.ODE("tank", A=-4.0, B=2.0)
    >>> plant = pb.CouplingGraph().connect("u", tank.input).connect(tank.output, "y")
    >>> loop = Late().close_loop(plant, reference=True)
    >>> print(pb.simulate(loop, [0, 1, 30], inputs={"r": 3.0})["y"].round(3))
    [[0. 0. 3.]]
    """

    sample_time: float | None
    inputs: Mapping[str, int] = {"y": 1}
    outputs: Mapping[str, int] = {"u": 1}
    known: Mapping[str, int] = {}
    n_states: int = 0
    delay: float = 0.0

    @property
    def default_reference(self) -> Array:
        """The set-point until one is given, which also gives its size: a zero for each y."""
        return np.zeros(sum(self.inputs.values()))

    @property
    def default_limits(self) -> tuple[ArrayLike, ArrayLike]:
        """The limits of u until some are given: none."""
        return -np.inf, np.inf

    @property
    def default_known(self) -> Array:
        """The known inputs until some are given: zeros."""
        return np.zeros(sum(self.known.values()))

    @property
    def default_input(self) -> Array:
        """The u that is applied before the first one has passed the `delay`: zeros."""
        return np.zeros(sum(self.outputs.values()))

    @abstractmethod
    def step(self, state: Array, sample: Sample) -> tuple[ArrayLike, ArrayLike]:
        """Act on one sample.

        Parameters
        ----------
        state : ndarray
            The state before this sample.
        sample : Sample
            The time `t`, `y`, the `reference`, and the limits `lower` and `upper`.

        Returns
        -------
        state, u : array_like
            The next state, and the input to hold. It must be within the limits.
        """

    def start(self, sample: Sample, u: Array) -> ArrayLike:
        """Return the state in which to take over a plant that is near rest; by default zero.

        Parameters
        ----------
        sample : Sample
            The present sample.
        u : ndarray
            The present input. For a start with no bump, a `step` on this sample gives it again.

        Returns
        -------
        array_like
        """
        return np.zeros(self.n_states)

    def manual(self, state: Array, sample: Sample, u: Array) -> ArrayLike:
        """Follow one sample while u is set by hand. By default, `step` with both limits at u.

        Parameters
        ----------
        state, sample, u
            As for `step` and `start`.

        Returns
        -------
        array_like
            The next state.
        """
        return self.step(state, replace(sample, lower=u, upper=u))[0]

    def resume(self, state: Array, sample: Sample, u: Array) -> ArrayLike:
        """Return the state in which to go on after `manual`; by default the same.

        Parameters
        ----------
        state, sample, u
            As for `step` and `start`.

        Returns
        -------
        array_like
        """
        return state

    def running(self) -> RunningController:
        """Return an object that keeps the state and the time, and is called for each sample.

        Returns
        -------
        RunningController

        Raises
        ------
        ModelError
            If the controller is not sampled.
        """
        if not getattr(self, "sample_time", None):
            raise ModelError("Only a sampled controller runs. Use design.sampled(sample_time).")
        as_positive(self.sample_time, "The controller's sample_time")
        return RunningController(self)

    def close_loop(
        self,
        plant: CouplingGraph,
        *,
        reference: bool | Waveform = False,
        limits: Limits | None = None,
    ) -> CouplingGraph:
        """Return the plant with this controller as the block "controller".

        Parameters
        ----------
        plant : CouplingGraph
            Any plant that has the controller's signals.
        reference : bool or Waveform
            True adds the set-point as the input signal "r". A programme from `table` drives "r".
        limits : (lower, upper), optional
            The limits of u, each a number or a list.

        Returns
        -------
        CouplingGraph
        """
        return wire_sampled_loop(plant, self, reference, limits)

    def initial_state(
        self,
        y: ArrayLike,
        u: ArrayLike,
        reference: ArrayLike | None = None,
        known: ArrayLike | None = None,
    ) -> dict[str, Array]:
        """Return the states with which a loop from `close_loop` begins after a `start`.

        Parameters
        ----------
        y, u : array_like
            The measurement and the input of a plant that is near rest.
        reference : array_like, optional
            The first set-point, if the loop has one.
        known : array_like, optional
            The first measured disturbances, if the controller has any.

        Returns
        -------
        dict
            By block, to be added to the `initial` of `simulate`.

        Raises
        ------
        ModelError
            If a compensator has too few states to give this u.
        """
        running = RunningController(self)
        if reference is not None:
            running.reference = reference
        running.start(y, u, known)
        u = np.resize(u, sum(self.outputs.values()))
        name, held = self._block_and_output(u)
        # The state of a sampled block ends with the output that it holds.
        states = {name: np.append(running.state, held) if self.sample_time else running.state}
        return states | ({COMPUTING: u - self.default_input} if self.delay else {})

    def _block_and_output(self, u: Array) -> tuple[str, Array]:
        """Return the name of the block in a loop, and its output while u is applied."""
        return CONTROLLER, u
