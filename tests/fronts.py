"""Fronts, narrow peaks and switches whose solutions are known.

`python tests/fronts.py 20` runs that many random cases of each kind, and prints the tally.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pdeblocks as pb
from scipy.optimize import brentq
from scipy.special import erf, erfc

EMPTY = pb.CouplingGraph()


@dataclass
class Melting:
    """A slab at 0 whose face is put to 1. Its capacity, conductivity and thickness are 1."""

    latent: float
    melting: float
    band: float

    def enthalpy(self, z, x):
        above = x - self.melting
        return x + self.latent * (
            np.clip(above / self.band + 0.5, 0, 1) if self.band else above > 0
        )

    def capacity(self, z, t, x, x_z, v):
        return 1 + self.latent / self.band * (abs(x - self.melting) < self.band / 2)

    def simulated(self, timepts, as_capacity=False, **options):
        storage = {"capacity": self.capacity} if as_capacity else {"enthalpy": self.enthalpy}
        slab = pb.NonlinearPDE("slab", lambda z, t, x, x_z, v: x_z, left_bc="dirichlet", **storage)
        return pb.simulate(EMPTY.connect("u", slab.left), timepts, inputs={"u": 1.0}, **options)

    def exact(self, z, t):
        """Return Neumann's solution, which is for no band and a slab without end."""
        hot, cold = 1 - self.melting, self.melting

        def balance(k):
            return np.exp(-k * k) * (hot / erf(k) - cold / erfc(k)) - self.latent * k * np.pi**0.5

        k, depth = brentq(balance, 1e-3, 3), z / 2 / np.sqrt(t)
        return np.where(depth < k, 1 - hot * erf(depth) / erf(k), cold * erfc(depth) / erfc(k))

    def error_of(self, response):
        z = np.linspace(0, 0.6, 1201)
        exact = self.exact(z[:, None], response.time[1:])
        return abs(response.state("slab", z)[0, :, 1:] - exact).max()


def _saturation(h):
    return (1 + (0.036 * np.maximum(-h, 0)) ** 1.56) ** (1 / 1.56 - 1)


def loam_content(h):
    """Return van Genuchten's water content of loam, for a head in cm."""
    return 0.078 + 0.352 * _saturation(h)


def loam_capacity(h):
    suction = 0.036 * np.maximum(-h, 0)
    return 0.352 * 0.036 * 0.56 * suction**0.56 * (1 + suction**1.56) ** (1 / 1.56 - 2)


def loam_conductivity(h):
    """Return Mualem's conductivity in cm/h."""
    s, m = _saturation(h), 1 - 1 / 1.56
    return 1.04 * np.sqrt(s) * (1 - (1 - s ** (1 / m)) ** m) ** 2


def infiltration(timepts, **options):
    """Return the response of 100 cm of loam at -100 cm, whose top is put to -10 cm."""
    soil = pb.NonlinearPDE(
        "soil",
        lambda z, t, x, x_z, v: loam_conductivity(x) * (x_z - 1),
        capacity=lambda z, t, x, x_z, v: loam_capacity(x),
        length=100.0,
        left_bc="dirichlet",
        right_bc="dirichlet",
    )
    graph = EMPTY.connect("top", soil.left).connect("bottom", soil.right)
    heads = {"top": -10.0, "bottom": -100.0}
    return pb.simulate(graph, timepts, initial={"soil": -100.0}, inputs=heads, **options)


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def melting(rng):
    """Neumann's problem, with an enthalpy that jumps or a capacity with a narrow peak."""
    as_capacity = bool(rng.integers(2))
    band = between(rng, 2e-5, 2e-4) if as_capacity else 0.0
    case = Melting(between(rng, 0.3, 10), rng.uniform(0.1, 0.6), band)
    response = case.simulated([0, 0.01, 0.02], as_capacity)
    return response.error, case.error_of(response), 2e-3


def wave(rng):
    """A steep wave in x_t = (x^n x_z)_z + source, whose source makes it a given tanh."""
    n, width, speed, low = rng.uniform(1.5, 3), between(rng, 0.02, 0.1), rng.uniform(0.2, 0.5), 0.1

    def exact(z, t):
        return low + (1 - np.tanh((z - 0.25 - speed * t) / width)) / 2

    def source(z, t, *_):
        x = exact(z, t)
        slope = -2 * (x - low) * (1 + low - x) / width
        bend = -2 * (1 + 2 * low - 2 * x) * slope / width
        return -speed * slope - 0.02 * (n * x ** (n - 1) * slope**2 + x**n * bend)

    ends = {"left_bc": "dirichlet", "right_bc": "dirichlet"}
    rod = pb.NonlinearPDE("rod", lambda z, t, x, x_z, v: 0.02 * abs(x) ** n * x_z, source, **ends)
    inputs = {"a": lambda t: exact(0.0, t), "b": lambda t: exact(1.0, t)}
    graph, z = EMPTY.connect("a", rod.left).connect("b", rod.right), np.linspace(0, 1, 1001)
    response = pb.simulate(
        graph, [0, 0.5, 1], initial={"rod": lambda z: exact(z, 0)}, inputs=inputs
    )
    true = abs(response.state("rod", z)[0] - exact(z[:, None], response.time)).max()
    return response.error, true, 1e-4


def peak(rng):
    """A mass with a peak in its capacity, which is heated steadily, in any units."""
    start, span, second = rng.uniform(-50, 300), between(rng, 1, 1000), between(rng, 1e-3, 1e4)
    place, band, latent = rng.uniform(0.05, 0.4), between(rng, 1e-4, 0.03), rng.uniform(0.1, 1)
    is_smooth = bool(rng.integers(2))

    def capacity(x):
        off = ((x - start) / span - place) / band
        return 1 + latent / band * (np.exp(-np.pi * off**2) if is_smooth else abs(off) < 0.5)

    def enthalpy(fraction):
        off = (fraction - place) / band
        melted = (1 + erf(np.pi**0.5 * off)) / 2 if is_smooth else np.clip(off + 0.5, 0, 1)
        return fraction + latent * melted

    mass = pb.NonlinearODE("mass", lambda t, x, u: span / second / capacity(x))
    times = np.linspace(0, second, rng.choice([2, 11, 501]))
    response = pb.simulate(EMPTY.add(mass), times, initial={"mass": start})
    exact = [brentq(lambda x, t=t: enthalpy(x) - enthalpy(0.0) - t, -1, 2) for t in times / second]
    return response.error, abs((response["mass"][0] - start) / span - exact).max() / exact[-1], 1e-4


def thermostat(rng):
    """A lag behind a dead time under a relay, whose course is a chain of exponentials."""
    lag, band, level = between(rng, 0.1, 1000), between(rng, 0.02, 0.2), rng.uniform(0.3, 0.7)
    dead = lag * between(rng, 0.001, 0.3)
    times = np.linspace(0, 6 * lag, 301)
    exact, t, y, is_on = np.zeros(len(times)), dead, 0.0, True
    while t < times[-1]:
        goal, threshold = (1.0, level + band / 2) if is_on else (0.0, level - band / 2)
        length = lag * np.log((goal - y) / (goal - threshold)) + dead
        exact = np.where(times >= t, goal + (y - goal) * np.exp(-(times - t).clip(0) / lag), exact)
        t, y, is_on = t + length, goal + (y - goal) * np.exp(-length / lag), not is_on
    relay, wait, room = (
        pb.Relay("relay", band),
        pb.Delay("wait", dead),
        pb.ODE("room", -1 / lag, 1 / lag),
    )
    graph = EMPTY.connect("r", relay.input).connect(room.output, relay.input, -1)
    graph = graph.connect(relay.output, wait.input).connect(wait.output, room.input)
    response = pb.simulate(graph, times, inputs={"r": level})
    return response.error, abs(response["room"][0] - exact).max() / exact.max(), 1e-4


def pulses(rng):
    """An insulated rod under a PWM. Its far end is a sum of responses to steps."""
    period, duty = between(rng, 0.01, 0.2), rng.uniform(0.05, 0.95)
    times, waves = np.linspace(0, 1, 51), np.pi * np.arange(1, 200)[:, None]

    def after_step(t):
        series = 2 * np.cos(waves) * np.exp(-(waves**2) * t.clip(1e-4)) / waves**2
        return np.where(t > 1e-4, t - 1 / 6 - series.sum(axis=0), 0)

    starts = np.arange(0, 1, period)
    exact = sum(after_step(times - t) - after_step(times - t - duty * period) for t in starts)
    pwm, rod = pb.PWM("pwm", period), pb.ParabolicPDE("rod", 1.0)
    graph = EMPTY.connect("u", pwm.input).connect(pwm.output, rod.flux_in(0))
    response = pb.simulate(graph, times, inputs={"u": duty})
    return response.error, abs(response[rod.at(1)][0] - exact).max() / exact.max(), 1e-4


KINDS = {kind.__name__: kind for kind in (melting, wave, peak, thermostat, pulses)}


def outcome(kind, seed):
    """Return whether a case warned, and its stated and its true error over the tolerance."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stated, true, tolerance = KINDS[kind](np.random.default_rng(seed))
    return bool(caught), stated / tolerance, true / tolerance


if __name__ == "__main__":
    for kind in sys.argv[2:] or KINDS:
        warned, stated, true = np.array([outcome(kind, seed) for seed in range(int(sys.argv[1]))]).T
        silent = true[warned == 0]
        print(
            f"{kind}: {warned.sum():g} warned; of the others {(silent > 1).sum()} are beyond the "
            f"tolerance, and the worst has {silent.max(initial=0):.2g} times it"
        )
