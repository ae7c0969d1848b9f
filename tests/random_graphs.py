"""Random plants, each as a graph and as a collocation model that shares no code with the package.

`python tests/random_graphs.py 300` designs for so many and prints the tally.
"""

import sys
import warnings
from collections import Counter
from itertools import pairwise

import numpy as np
import pdeblocks as pb
from reference import chebyshev
from scipy.linalg import block_diag

POINTS = 26
UNKNOWNS = 260  # room for those of any plant here
INPUTS = 3


class Collocation:
    """Equations as rows over (unknowns, inputs). Each gives a rate, or else is zero."""

    def __init__(self):
        self.rows, self.is_rate = [], []
        self.identity = np.eye(UNKNOWNS + INPUTS)
        self.u = self.identity[UNKNOWNS:]

    def unknowns(self, count):
        start = len(self.rows)
        self.rows += [None] * count
        self.is_rate += [True] * count
        return self.identity[start : start + count]

    def rate(self, unknowns, rows):
        for unknown, row in zip(unknowns, rows, strict=True):
            self.rows[unknown.argmax()] = row

    def condition(self, unknown, row):
        self.rows[unknown.argmax()], self.is_rate[unknown.argmax()] = row, False

    def lag(self, row, time):
        state = self.unknowns(1)
        self.rate(state, (row - state) / time)
        return state[0]

    def dead_time(self, row, time):
        past = self.unknowns(POINTS)
        self.rate(past, -chebyshev(POINTS, time)[1] @ past)
        self.condition(past[0], past[0] - row)
        return past[-1]

    def matrices(self, inputs, outputs):
        rows, rates = np.array(self.rows), np.flatnonzero(self.is_rate)
        bound = np.flatnonzero(np.logical_not(self.is_rate))
        free = np.r_[rates, UNKNOWNS + np.arange(inputs)]
        whole = self.identity[:, free]
        whole[bound] = -np.linalg.solve(rows[np.ix_(bound, bound)], rows[np.ix_(bound, free)])
        A, B = np.hsplit(rows[rates] @ whole, [len(rates)])
        return A, B, (np.array(outputs) @ whole)[:, : len(rates)]


def interpolation(z, point):
    weights = (-1.0) ** np.arange(len(z)) * np.r_[0.5, np.ones(len(z) - 2), 0.5] / (point - z)
    return weights / weights.sum()


class Case:
    """One plant in both forms. `time` is its unit of time, and `u` and `y` are its signals."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.time, self.length = 10 ** self.between(-2, 4), 10 ** self.between(-2, 1)
        self.graph, self.model, self.outputs, self.count = pb.CouplingGraph(), Collocation(), [], 0
        self.kind = KINDS[seed % len(KINDS)]
        getattr(self, self.kind)()
        self.rate = self.between(0.5, 4) / self.time
        self.A, self.B, self.C = self.model.matrices(self.count, self.outputs)

    def between(self, low, high):
        return self.random.uniform(low, high)

    def actuator(self, port, gain=1.0):
        """Drive a port through a lag and perhaps a dead time, and return the row of what comes."""
        name, row = f"u{self.count}", self.model.u[self.count]
        self.count += 1
        source, row = self.delayed(name, row, f"{name} late")
        time = self.between(0.02, 0.2) * self.time
        lag = pb.ODE(f"{name} lag", -1 / time, 1 / time)
        self.graph = self.graph.connect(source, lag.input).connect(lag.output, port, gain)
        return gain * self.model.lag(row, time)

    def sensor(self, port, row):
        name, time = f"y{len(self.outputs)}", self.between(0.01, 0.1) * self.time
        source, row = self.delayed(port, row, f"{name} late")
        lag = pb.ODE(f"{name} lag", -1 / time, 1 / time)
        self.graph = self.graph.connect(source, lag.input).connect(lag.output, name)
        self.outputs.append(self.model.lag(row, time))

    def delayed(self, source, row, name, chance=0.25):
        if self.random.random() > chance or len(self.model.rows) > UNKNOWNS - 2 * POINTS:
            return source, row
        time = self.between(0.02, 0.25) * self.time
        delay = pb.Delay(name, time)
        self.graph = self.graph.connect(source, delay.input)
        return delay.output, self.model.dead_time(row, time)

    def rod(self, name, length, power=0, speed=1.0):
        """Return an insulated block, its unknowns, their grid and slope, and their rate."""
        capacity, growth = 10 ** self.between(0, 6), self.between(-2, 3) / self.time
        conductivity = speed * capacity * self.length**2 / self.time
        inner = self.between(0.2, 1) * length if power else 0.0
        block = pb.ParabolicPDE(
            name,
            conductivity,
            growth * capacity,
            capacity=capacity,
            length=inner + length,
            inner_radius=inner,
            geometry=("slab", "cylinder", "sphere")[power],
        )
        x, (z, D, D2) = self.model.unknowns(POINTS), chebyshev(POINTS, length)
        laplacian = D2 + power / (inner + z)[:, None] * D if power else D2
        self.model.rate(x, conductivity / capacity * laplacian @ x + growth * x)
        self.model.condition(x[0], D[0] @ x)
        self.model.condition(x[-1], D[-1] @ x)
        return block, x, inner + z, D @ x, conductivity, capacity

    def add(self, x, rows):
        for unknown, row in zip(x, rows, strict=True):
            if self.model.is_rate[unknown.argmax()]:
                self.model.rows[unknown.argmax()] = self.model.rows[unknown.argmax()] + row

    def sensor_inside(self, block, x, z):
        point = self.between(z[0], z[-1])
        self.sensor(block.at(point), interpolation(z, point) @ x)

    def zones(self):
        block, x, z, _, _, capacity = self.rod("rod", self.length, self.random.integers(3))
        for _ in range(self.random.integers(1, 4)):
            centre, width = self.between(z[0], z[-1]), self.between(0.15, 0.4) * self.length

            def shape(s, centre=centre, width=width):
                return np.exp(-(((s - centre) / width) ** 2)) / self.time

            heat = self.actuator(block.source(shape), capacity)
            self.add(x, np.outer(shape(z), heat) / capacity)
        for _ in range(self.random.integers(1, 4)):
            self.sensor_inside(block, x, z)

    def layers(self):
        count = self.random.integers(2, 5)
        lengths = self.length * self.random.dirichlet(np.full(count, 3))
        layers = [
            self.rod(f"layer {k}", length, speed=self.between(0.4, 3))
            for k, length in enumerate(lengths)
        ]
        for (first, x, _, slope, *_), (second, w, _, next_slope, *_) in pairwise(layers):
            ratio = 10 ** self.between(-1, 1)
            self.graph = self.graph.join(first, second, conductivity=(1, ratio))
            self.model.condition(x[-1], x[-1] - w[0])
            self.model.condition(w[0], slope[-1] - ratio * next_slope[0])
        block, x, _, slope, *_ = layers[0]
        self.model.condition(x[0], slope[0] - self.actuator(block.left, -1 / self.length))
        self.sensor_inside(*layers[self.random.integers(count)][:3])

    def species(self):
        """Diffusions that cross, advection that couples, and one valve."""
        length, pace = self.length, self.length**2 / self.time
        tilt = self.between(0.2, 0.6)
        diffusions = [lambda z, s=s: pace * (1 + s * (2 * z / length - 1)) for s in (tilt, -tilt)]
        advection = self.random.uniform(-1.5, 1.5, (2, 2)) * length / self.time
        reaction = self.random.uniform(-3, 3, (2, 2)) / self.time
        block = pb.ParabolicPDE("mix", diffusions, reaction, advection=advection, length=length)
        x, (z, D, D2) = self.model.unknowns(2 * POINTS), chebyshev(POINTS, length)
        operator = block_diag(*(diffusion(z)[:, None] * D2 for diffusion in diffusions))
        operator += np.kron(advection, D) + np.kron(reaction, np.eye(POINTS))
        self.model.rate(x, operator @ x)
        first, second = np.split(x, 2)
        for own in (first, second):
            self.model.condition(own[0], D[0] @ own)
            self.model.condition(own[-1], D[-1] @ own)
        self.model.condition(first[-1], D[-1] @ first - self.actuator(block.right[0], 1 / length))
        for k in range(self.random.integers(1, 3)):
            point = self.between(0, length)
            self.sensor(block.at(point)[k], interpolation(z, point) @ (first, second)[k])

    def jacket(self):
        block, x, z, _, _, capacity = self.rod("rod", self.length)
        speed = self.random.choice([-1, 1]) * self.between(3, 10) * self.length / self.time
        film = self.between(1, 4) / self.time
        pipe = pb.TransportPDE("jacket", speed, -film, length=self.length)
        self.graph = self.graph.exchange(block, pipe, film).exchange(pipe, block, film * capacity)
        w, D = self.model.unknowns(POINTS), chebyshev(POINTS, self.length)[1]
        self.model.rate(w, -speed * D @ w + film * (x - w))
        self.add(x, film * w)
        inlet = w[0 if speed > 0 else -1]
        self.model.condition(inlet, inlet - self.actuator(pipe.inlet))
        self.sensor_inside(block, x, z)

    def recycle(self):
        """A dead time inside: the value at one end comes back as a flux at the other."""
        block, x, z, slope, *_ = self.rod("rod", self.length)
        gain = self.between(-4, 2) / self.length
        source, row = self.delayed(block.at(0), x[0], "pipe", chance=1)
        self.graph = self.graph.connect(source, block.right, gain)
        self.model.condition(x[-1], slope[-1] - gain * row)
        self.model.condition(x[0], slope[0] - self.actuator(block.left, -1 / self.length))
        self.sensor_inside(block, x, z)


KINDS = ("zones", "layers", "species", "jacket", "recycle")


def response(A, B, C, omega):
    return np.array([C @ np.linalg.solve(1j * w * np.eye(len(A)) - A, B) for w in omega])


def loop_figures(A, B, C, control, omega):
    """Return the decay rate, the peak sensitivity and the noise gain of a compensator's loop."""
    loop = np.block([[A + B @ control.D @ C, B @ control.C], [control.B @ C, control.A]])
    G, K = response(A, B, C, omega), response(control.A, control.B, control.C, omega) + control.D
    S = np.linalg.inv(np.eye(len(C)) - G @ K)
    peaks = (np.linalg.norm(matrix, 2, axis=(1, 2)).max() for matrix in (S, K @ S))
    return -np.linalg.eigvals(loop).real.max(), *peaks


def weakest_path(case):
    """Return the least share that a slow mode has in the response, at its own distance from it."""
    values, vectors = np.linalg.eig(case.A)
    reach, sight = np.linalg.solve(vectors, case.B), case.C @ vectors
    typical = np.linalg.norm(response(case.A, case.B, case.C, [case.rate])[0], 2)
    paths = (
        np.linalg.norm(reach, axis=1) * np.linalg.norm(sight, axis=0) / (abs(values) + case.rate)
    )
    return (paths / typical)[values.real > -case.rate].min(initial=np.inf)


def outcome(seed):
    """Return "right" or "truly refused", or else what is wrong."""
    case = Case(seed)
    inputs = [f"u{k}" for k in range(case.count)]
    outputs = [f"y{k}" for k in range(len(case.outputs))]
    try:
        with warnings.catch_warnings(action="error"):
            design = pb.design(case.graph, case.rate, inputs=inputs, outputs=outputs)
    except pb.DesignError as error:
        return "truly refused" if weakest_path(case) < 1e-3 else f"refused: {error}"
    except pb.DesignWarning as warning:
        return f"warned: {warning}"
    stated = design.robustness
    omega = np.append(np.geomspace(0.01, 300, 120) * case.rate, stated.peak_frequency)
    rate, peak, _ = loop_figures(case.A, case.B, case.C, design.compensator, omega)
    if design.decay_rate < 0.9999 * case.rate or rate < 0.97 * design.decay_rate:
        return f"slow: {rate:.4g} for {design.decay_rate:.4g}"
    if abs(peak / stated.peak_sensitivity - 1) > 0.05:
        return f"misjudged: a peak of {peak:.4g} for {stated.peak_sensitivity:.4g}"
    return "right"


if __name__ == "__main__":
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        found = outcome(seed)
        tally[found.split(":")[0]] += 1
        if found != "right":
            print(seed, KINDS[seed % len(KINDS)], found)
    print(dict(tally))
