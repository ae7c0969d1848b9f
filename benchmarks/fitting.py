"""A fit, beside scipy's least squares on a model that is written by hand in numpy."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pdeblocks as pb
from common import Row, by_turns, pair, seconds
from scipy.linalg import expm
from scipy.optimize import least_squares

_RNG = np.random.default_rng(0)
_TIME = np.cumsum(np.append(0, _RNG.normal(1, 0.004, 599))).round(3)
_POWER = np.repeat([[0, 80, 20, 100, 0, 50], [0, 0, 60, 60, 100, 10]], 100, axis=1).astype(float)


def _heater(gain: float, lag: float, dead: float, room: float) -> pb.CouplingGraph:
    wait, mass = pb.Delay("wait", dead), pb.ODE("mass", -1 / lag, gain / lag)
    graph = pb.CouplingGraph().connect("u", wait.input).connect(wait.output, mass.input)
    return graph.connect(mass.output, "y").connect(pb.Constant("room", room).output, "y")


def _heater_by_hand(gain: float, lag: float, dead: float, room: float) -> Any:
    kept, x = np.exp(-np.diff(_TIME) / lag), np.zeros(len(_TIME))
    for k in range(len(kept)):
        x[k + 1] = kept[k] * x[k] + (1 - kept[k]) * gain * _POWER[0, k]
    return room + np.interp(_TIME - dead, _TIME, x)[None]


def _matrices(loss: float, link: float, lag: float, g1: float, g2: float) -> tuple[Any, Any]:
    masses = np.array([[-loss - link, link], [link, -loss - link]])
    A = np.block([[masses, np.zeros((2, 2))], [np.eye(2) / lag, -np.eye(2) / lag]])
    return A, np.eye(4, 2) * [g1, g2]


def _heaters(room1: float, room2: float, **others: float) -> pb.CouplingGraph:
    both = pb.ODE("both", *_matrices(**others), np.eye(2, 4, 2))
    graph = pb.CouplingGraph().connect("u", both.input).connect(both.output, "y")
    return graph.connect(pb.Constant("room", [room1, room2]).output, "y")


def _heaters_by_hand(room1: float, room2: float, **others: float) -> Any:
    """Take the rows as even, which spares all exponentials but one."""
    step = expm(np.vstack([np.hstack(_matrices(**others)), np.zeros((2, 6))]))
    flow, added, x = step[:4, :4], _POWER.T @ step[:4, 4:].T, np.zeros((len(_TIME), 4))
    for k in range(len(_TIME) - 1):
        x[k + 1] = flow @ x[k] + added[k]
    return (x[:, 2:] + [room1, room2]).T


def _beside(work: str, make: Any, by_hand: Any, true: dict[str, float]) -> Row:
    y = by_hand(**true)
    y += 0.3 * np.cumsum(_RNG.normal(0, 0.1, y.shape), axis=1)
    guess = {name: value * (0.6, 1.5)[k % 2] for k, (name, value) in enumerate(true.items())}
    log = {"time": _TIME, "u1": _POWER[0], "u2": _POWER[1]} | dict(
        zip(("y1", "y2"), y, strict=False)
    )
    inputs, outputs = {"u": ["u1", "u2"][: len(y)]}, {"y": ["y1", "y2"][: len(y)]}

    def residuals(values: Any) -> Any:
        return (y - by_hand(**dict(zip(true, values, strict=True)))).ravel()

    first = list(guess.values())
    runs = (
        partial(pb.fit, make, log, guess, inputs=inputs, outputs=outputs),
        partial(least_squares, residuals, first, x_scale=first),
    )
    return pair(work, *by_turns([partial(seconds, run, 1) for run in runs], 5))


def fits() -> Iterator[Row]:
    """Logs of 600 rows from a kit with one or two heaters, whose times jitter."""
    warnings.simplefilter("ignore", pb.FitWarning)
    true = {"gain": 0.36, "lag": 138.0, "dead": 14.0, "room": 22.0}
    yield _beside(
        "A gain, a lag, a dead time and an offset, beside a loop by hand",
        _heater,
        _heater_by_hand,
        true,
    )
    true = {"room1": 22, "room2": 20, "loss": 5e-3, "link": 2e-3, "lag": 18, "g1": 3e-3, "g2": 2e-3}
    yield _beside(
        "Seven parameters of two heaters, beside the same", _heaters, _heaters_by_hand, true
    )
