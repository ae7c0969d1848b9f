"""Logs of plants that share no code with the package, with coloured noise and rounding.

`python tests/logged.py 200` fits that many of each kind, and prints how often twice a standard
error reaches the true value.
"""

import sys
import warnings

import numpy as np
import pdeblocks as pb
from heated import conduction
from scipy.linalg import expm
from scipy.signal import lfilter

EMPTY = pb.CouplingGraph()
COLUMNS = {"inputs": {"u": "power"}, "outputs": {"y": "T"}}


def coloured(rng, count, deviation, correlation):
    drawn = rng.normal(0, deviation * np.sqrt(1 - correlation**2), count)
    drawn[0] = rng.normal(0, deviation)
    return lfilter([1], [1, -correlation], drawn)


def steps(rng, count):
    """Return an input that is off at first, and then has one to four levels."""
    edges = np.sort(rng.choice(np.arange(count // 20, count * 2 // 3), rng.integers(1, 5), False))
    levels = np.append(0, rng.uniform(20, 100, len(edges)))
    return levels[np.searchsorted(edges, np.arange(count), "right")]


def heater(gain, lag, dead, room):
    wait, mass = pb.Delay("wait", dead), pb.ODE("mass", -1 / lag, gain / lag)
    graph = EMPTY.connect("u", wait.input).connect(wait.output, mass.input)
    return graph.connect(mass.output, "y").connect(pb.Constant("room", room).output, "y")


def heater_response(t, u, gain, lag, dead, room):
    rises = np.diff(u, prepend=0)
    since = (t[:, None] - t[rises != 0] - dead).clip(0)
    return room + gain * (1 - np.exp(-since / lag)) @ rises[rises != 0]


def wall(k, loss, rho_c=1e6):
    brick = pb.ParabolicPDE("brick", k, capacity=rho_c, length=0.02, right_bc=-loss / k)
    return EMPTY.connect("u", brick.flux_in(0), 10).connect(brick.at(0), "y")


def wall_response(t, u, k, loss):
    _, A, masses = conduction([(k, 1e6, 0.02)], loss)
    both = expm(
        t[1] * np.block([[A, np.eye(len(A), 1) * 10 / masses[0]], [np.zeros((1, len(A) + 1))]])
    )
    x, found = np.zeros(len(A)), []
    for value in u:
        found.append(x[0])
        x = both[:-1] @ np.append(x, value)
    return np.array(found)


def case(kind, seed):
    """Return a plant's maker, its true parameters and a log."""
    rng = np.random.default_rng([len(kind), seed])
    count = int(rng.integers(300, 1000))
    u = steps(rng, count)
    if kind == "heater":
        true = {
            "gain": rng.uniform(0.3, 1),
            "lag": rng.uniform(40, 120),
            "dead": rng.uniform(8, 25),
            "room": 21.0,
        }
        t = np.arange(count) + np.append(0, rng.uniform(-0.02, 0.02, count - 1))
        y = heater_response(t, u, **true)
    else:
        true, t = {"k": rng.uniform(0.3, 1.5), "loss": rng.uniform(10, 40)}, 8.0 * np.arange(count)
        y = wall_response(t, u, **true)
    correlation = 1 - 10 ** rng.uniform(-2, 0)
    y = y + coloured(rng, count, 0.2, correlation) + rng.normal(0, rng.uniform(0, 0.1), count)
    return globals()[kind], true, {"time": t, "power": u, "T": y.round(1)}


def outcome(kind, seed):
    """Return each error in standard errors, and whether the fit had any doubt."""
    make, true, log = case(kind, seed)
    guess = {name: value * (0.6, 1.5)[k % 2] for k, (name, value) in enumerate(true.items())}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pb.FitWarning)
        found = pb.fit(make, log, guess, **COLUMNS)
    errors = [(found.values[name] - true[name]) / found.standard_errors[name] for name in true]
    return *errors, bool(found.doubts)


if __name__ == "__main__":
    for kind in sys.argv[2:] or ("heater", "wall"):
        *errors, doubts = np.array([outcome(kind, seed) for seed in range(int(sys.argv[1]))]).T
        covered = ", ".join(f"{(abs(own) < 1.96).mean():.1%}" for own in errors)
        print(f"{kind}: covered {covered}; {doubts.sum():g} had a doubt")
