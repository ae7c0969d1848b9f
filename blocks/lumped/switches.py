"""Blocks whose output is either on or off."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError
from ...numerics.arrays import Array, as_count, as_positive, as_real, as_vector
from ..block import LumpedBlock, argument_of, remember_typed, store
from .gain import LARGEST_SIGNAL
from .timing import Held, Sampled


def _store_components(block: LumpedBlock, *keys: str) -> None:
    """Store some arguments with an entry for each component, and the block's sizes."""
    typed = {key: getattr(block, key) for key in ("size", *keys)}
    given = {key: as_real(typed[key], argument_of(block, key)) for key in keys}
    size = max(value.size for value in given.values()) if typed["size"] is None else typed["size"]
    size = as_count(size, argument_of(block, "The size"), 1, LARGEST_SIGNAL)
    vectors = {key: as_vector(value, argument_of(block, key), size) for key, value in given.items()}
    if (vectors["on"] == vectors["off"]).any():
        raise ModelError(f"`on` and `off` of block '{block.name}' must differ.")
    remember_typed(block, **typed)
    store(block, **vectors, size=size, n_inputs=size, n_outputs=size)


@dataclass(frozen=True, eq=False, repr=False)
class Relay(Held):
    """A switch with hysteresis. Fed with the error r - y, it is a thermostat.

    ::

        output = on   once input > threshold + hysteresis / 2
        output = off  once input < threshold - hysteresis / 2

    In between, it stays as it was. Its state is its output, and by default it starts off.

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    hysteresis : array_like
        The whole width of the band, which may be zero.
    off, on : array_like
        The two outputs.
    threshold : array_like
        The middle of the band.
    size : int, optional
        The number of switches; by default the length of any list above.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.

    Examples
    --------
    >>> room, switch = pb.ODE("room", -1.0), pb.Relay("switch", hysteresis=1.0, on=40.0)
    >>> graph = pb.CouplingGraph().connect("r", switch.input).connect(room.output, switch.input, -1)
    >>> response = pb.simulate(graph.connect(switch.output, room.input), 5.0, inputs={"r": 20.0})
    >>> late = response["room"][0, 200:]
    >>> print(late.min().round(1), late.max().round(1))
    19.5 20.5
    """

    # Until the block is built, these are as the user typed them. Then they are vectors.
    hysteresis: ArrayLike
    _: KW_ONLY
    off: ArrayLike = 0.0
    on: ArrayLike = 1.0
    threshold: ArrayLike = 0.0
    size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _store_components(self, "hysteresis", "off", "on", "threshold")
        if (np.asarray(self.hysteresis) < 0).any():
            raise ModelError(f"{argument_of(self, 'hysteresis')} must not be negative.")
        store(self, n_states=self.size)

    def sample(self, state: Array, u: Array, t: float = 0.0) -> Array:
        """Return the output after the relay has seen an input.

        Parameters
        ----------
        state : ndarray
            The output so far. Any other value than `on` counts as off.
        u : ndarray
            The input.
        t : float
            The time, which makes no difference here.

        Returns
        -------
        ndarray
        """
        is_on = (state == self.on) != (past_threshold(self, state, u) > 0)
        return np.where(is_on, self.on, self.off)

    def describe(self) -> str:
        """Return the kind of block, for messages and pictures.

        Returns
        -------
        str
        """
        return "relay"


def past_threshold(relay: Relay, state: Array, u: Array) -> Array:
    """Return by how much each input has passed the level at which it switches next."""
    direction = np.where(state == relay.on, -1.0, 1.0)
    return np.asarray(direction * (u - relay.threshold) - np.asarray(relay.hysteresis) / 2)


@dataclass(frozen=True, eq=False, repr=False)
class PWM(Sampled):
    """Pulse-width modulation: the output is on or off, and its mean is the input.

    At the times t = k period, it reads its input and switches on::

        duty = (input - off) / (on - off), limited to 0 and 1

    It switches off after the time ``duty * period``. With the default levels, the input is the duty
    itself. The block's state is the duty, followed by the output; a response has the output.

    Parameters
    ----------
    name : str
        The block's name, which is unique in a graph.
    period : float
        The time from one pulse to the next.
    off, on : array_like
        The two outputs.
    size : int, optional
        The number of switches; by default the length of any list above.
    symbol : str, optional
        Stands for the block's state in pictures, as matplotlib's mathtext.

    Examples
    --------
    >>> heater = pb.PWM("heater", period=4.0, on=200.0)
    >>> graph = pb.CouplingGraph().connect("u", heater.input).connect(heater.output, "power")
    >>> pb.simulate(graph, [0, 1, 2, 3, 4], inputs={"u": 75.0})["power"]
    array([[200., 200.,   0.,   0., 200.]])
    """

    period: float
    _: KW_ONLY
    # Until the block is built, these are as the user typed them. Then they are vectors.
    off: ArrayLike = 0.0
    on: ArrayLike = 1.0
    size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, period=as_positive(self.period, argument_of(self, "The period")))
        _store_components(self, "off", "on")
        store(self, n_states=2 * self.n_outputs)

    def sample(self, state: Array, u: Array, t: float = 0.0) -> Array:
        """Return the state at the start of a period: the duty, and the output.

        Parameters
        ----------
        state : ndarray
            The state just before the instant.
        u : ndarray
            The input at the instant.
        t : float
            The instant, which makes no difference here.

        Returns
        -------
        ndarray
        """
        duty = np.minimum(np.maximum((u - self.off) / np.subtract(self.on, self.off), 0.0), 1.0)
        return np.concatenate([duty, np.where(duty > 0, self.on, self.off)])

    def describe(self) -> str:
        """Return the period, for messages and pictures.

        Returns
        -------
        str
        """
        return f"PWM with a period of {self.period:g}"
